% The distance from each of some sources to each node, as a minimum within the recursion.
:- input(road/3), input(source/1).
:- output(distance/3).
:- table distance(_, _, min).

distance(S, S, 0) :- source(S).
distance(S, Y, E) :- distance(S, X, D), road(X, Y, W), E is D + W.
