% A recursion that takes a round for each row.
:- input(next/2).
:- output(visited/1).

visited(0).
visited(Y) :- visited(X), next(X, Y).
