% Building terms: a search tree of pseudo-random keys, and its height.
put(nil, K, t(nil, K, nil)).
put(t(L, N, R), K, T) :-
    (   K < N -> T = t(M, N, R), put(L, K, M)
    ;   K > N -> T = t(L, N, M), put(R, K, M)
    ;   T = t(L, N, R)
    ).
fill(0, _, T, T) :- !.
fill(N, Seed, T0, T) :- put(T0, Seed, T1), M is N - 1, Next is Seed * 48271 mod 2147483647, fill(M, Next, T1, T).
height(nil, 0).
height(t(L, _, R), H) :- height(L, A), height(R, B), H is max(A, B) + 1.

main(H) :- fill(150000, 1, nil, T), height(T, H).
