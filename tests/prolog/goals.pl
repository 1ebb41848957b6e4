% Goals whose answers are held against SWI-Prolog's. `swipl -g main -t halt goals.pl` prints answers.txt.

main :- forall(goal(Goal, X), ( catch(findall(X, Goal, Xs), error(Xs, _), true), writeq(Xs), nl )).

age(ann, 31). age(bob, 17). age(cy, 31).
likes(ann, tea). likes(bob, tea). likes(ann, jam). likes(ann, tea).
edge(a, b). edge(b, c). edge(a, c).
route(X, Y) :- edge(X, Y).
route(X, Z) :- edge(X, Y), route(Y, Z).
greeting --> [hello], name.
name --> [world] ; [you].
kind(X, variable) :- var(X), !.
kind(X, integer) :- integer(X), !.
kind(X, atom) :- atom(X), !.
kind([_|_], list) :- !.
kind(_, other).
sign(X, negative) :- X < 0.
sign(0, zero).
sign(X, positive) :- X > 0.
same(X, X) :- integer(X).
same(_, last).

:- table coins(_, min).
coins(0, 0).
coins(N, K) :- member(V, [1, 3, 4]), V =< N, M is N - V, coins(M, J), K is J + 1.

:- table best(_, _, max).
best([], _, 0).
best([_|Items], Room, Worth) :- best(Items, Room, Worth).
best([Size-Own|Items], Room, Worth) :- Size =< Room, Left is Room - Size, best(Items, Left, Rest), Worth is Rest + Own.

:- table distance(_, _, min).
distance([], Ys, D) :- length(Ys, D).
distance(Xs, [], D) :- length(Xs, D).
distance([X|Xs], [X|Ys], D) :- distance(Xs, Ys, D).
distance([X|Xs], [Y|Ys], D) :- ( distance(Xs, Ys, E) ; distance([X|Xs], Ys, E) ; distance(Xs, [Y|Ys], E) ), D is E + 1.

:- table trail(_, _, lattice(shorter/3)).
trail(X, Y, [X, Y]) :- edge(X, Y).
trail(X, Z, [X|Rest]) :- edge(X, Y), trail(Y, Z, Rest).
shorter(A, B, C) :- length(A, M), length(B, N), ( M =< N -> C = A ; C = B ).

:- table entered/1 as subsumptive.
:- table source/1.
entered(Y) :- edge(_, Y).
source(X) :- edge(X, _), tnot(entered(X)).

% Aggregates
goal(aggregate_all(sum(X), member(X, [5, 5, 3]), S), S).
goal(aggregate_all(count, member(a, [a, b, a, a]), N), N).
goal(aggregate_all(max(X), member(X, [1+2, 2]), M), M).
goal(aggregate_all(max(A, P), age(P, A), M), M).
goal(aggregate_all(bag(X), likes(X, _), L), L).
goal(aggregate_all(set(X), likes(X, _), L), L).
goal(aggregate(count, X^likes(P, X), N), P-N).
goal(findall(X, route(a, X), L), L).
goal(setof(P, age(P, A), L), A-L).
goal(setof(A-P, age(P, A), L), L).
goal(bagof(P, A^age(P, A), L), L).
goal(bagof(X, likes(P, X), L), P-L).
goal(bagof(X, fail, L), X-L).
% Tables
goal(coins(6, K), K).
goal(best([3-4, 4-5, 2-3, 5-8], 9, W), W).
goal(distance([k, i, t, t, e, n], [s, i, t, t, i, n, g], D), D).
goal(trail(a, c, T), T).
goal(source(X), X).
% Clauses and control
goal(( member(X, [_, 1, a, [b], 2.5, "s"]), kind(X, K) ), K).
goal(( member(X, [-1, 0, 2]), sign(X, S) ), S).
goal(sign(a, S), S).
goal(same(_, 1), yes).
goal(same(1, X), X).
goal(once(between(1, inf, X)), X).
goal(phrase(greeting, [hello, X]), X).
goal(catch(throw(ball(1)), ball(X), true), X).
goal(catch(catch(throw(a), b, X = inner), a, X = outer), X).
goal(catch(( member(X, [1, 2]), X > 1 ), _, true), X).
goal(X is 1 // 0, X).
goal(X is foo + 1, X).
goal(X is _ + 1, X).
goal(atom_length(_, X), X).
goal(must_be(integer, a), yes).
% Operators, arithmetic and order
goal(X is 1 xor 3 * 2, X).
goal(lists:append/3 = M:_, M).
goal(( T = (1 + 2 ** 3 - a:b:c), T =.. L ), L).
goal(( E = 2 * (3 + 4) - 5 mod 3, X is E ), X).
goal(( X is 7 / 2, Y is -7 // 2, Z is -7 mod 2, W is 4 / 2 ), [X, Y, Z, W]).
goal(msort([b, 1, f(x), 2.0, a, g(a, b), 0.5, f(a)], L), L).
goal(( compare(A, 1, 1.0), compare(B, a, a), compare(C, f(a), g) ), [A, B, C]).
goal(sort(0, @>=, [1, 3, 2, 3], L), L).
goal(predsort([O, A, B]>>compare(O, B, A), [1, 3, 2, 3], L), L).
% Text
goal(atom_concat(X, Y, ab), X+Y).
goal(sub_atom(banana, B, _, _, an), B).
goal(atomic_list_concat(L, ',', 'a,b,,c'), L).
goal(atomic_list_concat([a, 1, "s"], '-', A), A).
goal(split_string("a, b; c", ",;", " ", L), L).
goal(( string_upper("été", U), string_length(U, N), string_chars(U, L) ), U-N-L).
goal(( number_string(N, "42"), atom_number('1.5', F) ), N-F).
goal(term_to_atom(T, 'f(1 + 2)'), T).
goal(( member(C, [a, 'B', '1', ' ']), char_type(C, alpha) ), C).
goal(format(atom(A), "~w ~a ~q ~d ~2f ~s~n", [f('X'), b, 'C d', 12, 3.14159, [0'h, 0'i]]), A).
goal(format(atom(A), "~w~t~8|~w~t~6+~D", [ab, cd, 1234567]), A).
goal(format(atom(A), "~`-t~5|~c~8r~e", [65, 64, 1.5]), A).
% Lists, pairs, sets and trees
goal(foldl([X, A, B]>>(B is A + X), [1, 2, 3], 0, S), S).
goal(( include([X]>>(X > 1), [1, 2, 3], A), exclude(==(a), [a, b], B), partition(integer, [1, a], C, D) ), [A, B, C, D]).
goal(( sum_list([1, 2.5], S), max_list([1, 3], M), min_member(X, [b, a]), last([1, 2], L) ), [S, M, X, L]).
goal(( flatten([a, [b, [c]], []], F), list_to_set([b, a, b], S), delete([a, b, a], a, D) ), [F, S, D]).
goal(( subtract([1, 2, 3], [2], S), union([1, 2], [2, 3], U), intersection([1, 2], [2, 3], I) ), [S, U, I]).
goal(nth1(N, [a, b], X), N-X).
goal(select(b, [a, b, c], x, L), L).
goal(( msort([b, a, b], M), clumped(M, C) ), C).
goal(( pairs_keys_values(P, [a, a, b], [1, 2, 3]), group_pairs_by_key(P, G), transpose_pairs(P, T) ), G-T).
goal(( list_to_ord_set([c, a], A), ord_union(A, [b], U), ord_subtract(U, [a], S) ), U-S).
goal(( list_to_assoc([b-2, a-1], A), put_assoc(c, A, 3, B), get_assoc(a, B, V), assoc_to_list(B, L) ), V-L).
