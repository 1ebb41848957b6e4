% Shortest paths and connected components, each as a minimum within a recursion.

:- input(ferry(from: atom, to: atom, minutes: integer)).
:- output(quickest(to, minutes)).
:- output(network(port, first_port)).

link(A, B, T) :- ferry(A, B, T) ; ferry(B, A, T).

:- table quickest(_, min).
quickest('North Pier', 0).
quickest(B, T) :- quickest(A, S), link(A, B, Leg), T is S + Leg.

:- table network(_, min).
network(A, A) :- link(A, _, _).
network(B, First) :- network(A, First), link(A, B, _).
