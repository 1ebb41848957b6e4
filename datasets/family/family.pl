% Facts and rules in one file. With no output named, every procedure that has a rule is one.

parent(victoria, edward_vii).  parent(victoria, alice).
parent(edward_vii, george_v).  parent(alice, alexandra).
parent(george_v, george_vi).   parent(alexandra, alexei).

ancestor(A, D) :- parent(A, D).
ancestor(A, D) :- parent(A, C), ancestor(C, D).

same_generation(X, Y) :- parent(P, X), parent(P, Y), X \= Y.
same_generation(X, Y) :- parent(P, X), same_generation(P, Q), parent(Q, Y).

youngest(X) :- parent(_, X), \+ parent(X, _).
