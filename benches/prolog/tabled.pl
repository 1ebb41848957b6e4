% A left-recursive closure over a graph with cycles.
:- table edge/2, path/2.
edge(X, Y) :- between(0, 999, X), between(1, 3, K), Y is (X * 7 + 31 * K * K) mod 1000.
path(X, Y) :- edge(X, Y).
path(X, Z) :- path(X, Y), edge(Y, Z).

main(N) :- findall(x, path(_, _), All), length(All, N).
