% The same in Prolog's notation, where any arithmetic may fault, and with dates.
:- output(rank/2).      :- output(of_others/2).  :- output(running/2).  :- output(squares/2).
:- output(halves/2).    :- output(peak/2).       :- output(next/2).     :- output(overlap/2).
:- output(covering/2).  :- output(bare/1).       :- output(jump/1).     :- output(near/2).
:- output(skyline/2).   :- output(outer/2).      :- output(member/1).   :- output(week/2).
:- output(so_far/2).    :- output(by_kind/2).

id(I) :- between(1, SIZE, I).
score(I, S) :- id(I), S is I * 31 mod SIZE // 2 - 9.
rank(I, N) :- score(I, S), aggregate_all(count, (score(_, T), T > S), N).
of_others(I, N) :- score(I, S), aggregate_all(count, (score(J, T), T >= S, J \= I), N).
running(I, N) :- id(I), aggregate_all(sum(S), (score(J, S), J =< I), N).
squares(I, N) :- id(I), aggregate_all(sum(Q), (score(J, S), J =< I, Q is S * (S mod 7)), N).
halves(I, N) :- id(I), aggregate_all(sum(S / 2), (score(J, S), J =< I), N).
peak(I, N) :- id(I), aggregate_all(max(S), (score(J, S), J =< I), N).
next(I, N) :- score(I, S), aggregate_all(min(T), (score(_, T), T > S), N).

% Rows that no sum reads have values which could not be added.
reading(size, I, I) :- id(I).
reading(colour, I, red) :- id(I), I mod 50 =:= 0.
by_kind(I, N) :- id(I), aggregate_all(sum(V), (reading(size, J, V), J < I), N).

span(L, H) :- id(I), L is 10 * I, H is L + 5 + I mod 3 * 5.
point(X) :- id(I), X is 10 * I + 7.
overlap(L, M) :- span(L, H), span(M, K), L < K, M < H.
covering(X, N) :- point(X), aggregate_all(count, (span(L, H), L =< X, X < H), N).
bare(X) :- point(X), \+ (span(L, H), L =< X, X < H).
jump(11).
jump(Y) :- jump(X), span(L, H), L =< X, X < H, Y is L + 11.

stairs(I, Y) :- id(I), Y is SIZE - I - I mod 2 * 3.
near(X, U) :- stairs(X, Y), stairs(U, V), U >= X - 2, U =< X + 2, V >= Y - 2, V =< Y + 2.
skyline(X, Y) :- stairs(X, Y), \+ (stairs(U, V), U > X, V > Y).

:- subsumed(outer(L, H), (outer(M, K), M =< L, H =< K, L-H \= M-K)).
outer(L, H) :- span(L, H).

:- equivalence(same/2).
tag(I, K) :- id(I), K is I mod 3.
same(X, Y) :- tag(X, K), tag(Y, K), X \= Y.
member(X) :- same(1, X).

paid(D, S) :- score(I, S), D is '1900-01-01' + I.
week(D, N) :- paid(D, _), aggregate_all(count, (paid(E, _), E >= D, E - D < 7), N).
so_far(D, N) :- paid(D, _), aggregate_all(sum(S), (paid(E, S), E =< D), N).
