% What node 0 reaches in a large sparse graph, what it does not, and the well-connected nodes.
:- input(edge/2).
:- output(reached/1), output(stranded/1), output(hub/2).

reached(Y) :- edge(0, Y).
reached(Y) :- reached(X), edge(X, Y).

stranded(X) :- edge(X, _), \+ reached(X).

hub(X, N) :- reached(X), aggregate_all(count, edge(X, _), N), N >= 10.
