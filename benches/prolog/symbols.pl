% Taking terms apart: a small interpreter of a program held as facts, and a grammar.
rule(plus(z, Y, Y), true).
rule(plus(s(X), Y, s(Z)), plus(X, Y, Z)).
rule(times(z, _, z), true).
rule(times(s(X), Y, Z), (times(X, Y, W), plus(Y, W, Z))).
prove(true) :- !.
prove((A, B)) :- !, prove(A), prove(B).
prove(Goal) :- rule(Goal, Body), prove(Body).

numeral(0, z) :- !.
numeral(N, s(T)) :- M is N - 1, numeral(M, T).
size(T, N) :- functor(T, _, 0), !, N = 0.
size(T, N) :- arg(1, T, A), size(A, M), N is M + 1.

sum(V) --> [N], rest(N, V).
rest(A, V) --> [+, N], !, { B is A + N }, rest(B, V).
rest(V, V) --> [].
tokens(0, [0]) :- !.
tokens(N, [N, +|Rest]) :- M is N - 1, tokens(M, Rest).

main(X) :- numeral(900, N), prove(times(N, N, P)), size(P, S), tokens(S, Ts), sum(X, Ts, []).
