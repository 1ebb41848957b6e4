% Nodes at the same depth under some ancestor.
:- input(edge/2).
:- output(peer/2).

peer(L, R) :- edge(P, L), edge(P, R), L \= R.
peer(L, R) :- edge(P, L), peer(P, Q), edge(Q, R).
