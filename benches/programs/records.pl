% Every route of up to five legs as a term, and then the routes that double back.
:- input(edge/2).
:- output(route/3), output(returning/2).

route(Y, 1, leg(X, Y)) :- edge(X, Y).
route(Z, M, then(R, Z)) :- route(Y, N, R), N < 5, edge(Y, Z), M is N + 1.

returning(Z, R) :- route(Z, _, then(then(R, Y), Z)), edge(Z, Y).
