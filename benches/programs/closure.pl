% Which nodes a directed graph leads to from which.
:- input(edge/2).
:- output(path/2).

path(X, Y) :- edge(X, Y).
path(X, Z) :- path(X, Y), edge(Y, Z).
