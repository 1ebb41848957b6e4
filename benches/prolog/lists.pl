% List work: reversal by appending, and merge sort.
cat([], B, B).
cat([X|A], B, [X|C]) :- cat(A, B, C).
flip([], []).
flip([X|Xs], R) :- flip(Xs, F), cat(F, [X], R).

halve([], [], []).
halve([X|Xs], [X|A], B) :- halve(Xs, B, A).
blend([], B, B) :- !.
blend(A, [], A) :- !.
blend([X|A], [Y|B], [X|C]) :- X =< Y, !, blend(A, [Y|B], C).
blend(A, [Y|B], [Y|C]) :- blend(A, B, C).
order([], []) :- !.
order([X], [X]) :- !.
order(L, S) :- halve(L, A, B), order(A, SA), order(B, SB), blend(SA, SB, S).

noise(0, _, []) :- !.
noise(N, Seed, [Seed|Rest]) :- M is N - 1, Next is Seed * 48271 mod 2147483647, noise(M, Next, Rest).

main(X) :- noise(5000, 1, Short), flip(Short, [Last|_]), noise(100000, Last, Long), order(Long, [X|_]).
