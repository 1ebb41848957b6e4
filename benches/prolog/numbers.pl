% Arithmetic and deep recursion: Ackermann's function, and the longest Collatz run.
ack(0, N, R) :- !, R is N + 1.
ack(M, 0, R) :- !, L is M - 1, ack(L, 1, R).
ack(M, N, R) :- K is N - 1, ack(M, K, Inner), L is M - 1, ack(L, Inner, R).

steps(1, S, S) :- !.
steps(N, A, S) :- ( N mod 2 =:= 0 -> M is N // 2 ; M is 3 * N + 1 ), B is A + 1, steps(M, B, S).
longest(0, Best, Best) :- !.
longest(N, SoFar, Best) :- steps(N, 0, S), Next is max(S, SoFar), M is N - 1, longest(M, Next, Best).

main(X) :- ack(3, 8, A), longest(30000, 0, B), X is A + B.
