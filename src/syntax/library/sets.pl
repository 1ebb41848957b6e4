% Ordered sets, and association lists.

list_to_ord_set(List, Set) :- sort(List, Set).
is_ordset(List) :- is_list(List), sort(List, Set), Set == List.
ord_empty([]).
ord_memberchk(X, [First|Rest]) :- ( X @> First -> ord_memberchk(X, Rest) ; X == First ).
ord_add_element(Set, X, More) :- ord_union(Set, [X], More).
ord_insert(Set, X, More) :- ord_union(Set, [X], More).
ord_del_element(Set, X, Fewer) :- ord_subtract(Set, [X], Fewer).
ord_selectchk(X, Set, Fewer) :- ord_memberchk(X, Set), ord_subtract(Set, [X], Fewer).
ord_union(Sets, Union) :- append(Sets, All), sort(All, Union).
ord_union(Xs, Ys, Union) :- '$combined'(Xs, Ys, keep(yes, yes, yes), Union).
ord_intersection(Xs, Ys, Both) :- '$combined'(Xs, Ys, keep(no, yes, no), Both).
ord_subtract(Xs, Ys, Rest) :- '$combined'(Xs, Ys, keep(yes, no, no), Rest).
ord_symdiff(Xs, Ys, Either) :- '$combined'(Xs, Ys, keep(yes, no, yes), Either).
ord_subset(Part, Whole) :- ord_subtract(Part, Whole, []).
ord_disjoint(Xs, Ys) :- ord_intersection(Xs, Ys, []).
ord_intersect(Xs, Ys) :- ord_intersection(Xs, Ys, [_|_]).

% Keep says whether to keep what only the first set has, what both have, and what only the second has.
'$combined'(Xs, Ys, Keep, Set) :-
    Keep = keep(Left, Both, Right),
    (   Xs == [] -> ( Right == yes -> Set = Ys ; Set = [] )
    ;   Ys == [] -> ( Left == yes -> Set = Xs ; Set = [] )
    ;   Xs = [X|Xr], Ys = [Y|Yr], compare(Order, X, Y),
        (   Order == (<) -> '$kept'(Left, X, Set, Rest), '$combined'(Xr, Ys, Keep, Rest)
        ;   Order == (>) -> '$kept'(Right, Y, Set, Rest), '$combined'(Xs, Yr, Keep, Rest)
        ;   '$kept'(Both, X, Set, Rest), '$combined'(Xr, Yr, Keep, Rest)
        )
    ).
'$kept'(yes, X, [X|Rest], Rest).
'$kept'(no, _, Rest, Rest).

% An association is t, or t(Key, Value, Height, Smaller, Greater), in which the heights of the sides differ by at most 1.
empty_assoc(t).
is_assoc(Assoc) :- nonvar(Assoc), ( Assoc == t -> true ; Assoc = t(_, _, _, _, _) ).
get_assoc(Key, t(Own, Held, _, Smaller, Greater), Value) :-
    ( Key @< Own -> get_assoc(Key, Smaller, Value) ; Key @> Own -> get_assoc(Key, Greater, Value) ; Value = Held ).
put_assoc(Key, Assoc, Value, New) :- '$put'(Assoc, Key, Value, New).
'$put'(t, Key, Value, t(Key, Value, 1, t, t)).
'$put'(t(Own, Held, Height, Smaller, Greater), Key, Value, New) :-
    (   Key @< Own -> '$put'(Smaller, Key, Value, Side), '$balanced'(Own, Held, Side, Greater, New)
    ;   Key @> Own -> '$put'(Greater, Key, Value, Side), '$balanced'(Own, Held, Smaller, Side, New)
    ;   New = t(Key, Value, Height, Smaller, Greater)
    ).
del_assoc(Key, t(Own, Held, _, Smaller, Greater), Value, New) :-
    (   Key @< Own -> del_assoc(Key, Smaller, Value, Side), '$balanced'(Own, Held, Side, Greater, New)
    ;   Key @> Own -> del_assoc(Key, Greater, Value, Side), '$balanced'(Own, Held, Smaller, Side, New)
    ;   Value = Held,
        ( del_min_assoc(Greater, Next, Its, Side) -> '$balanced'(Next, Its, Smaller, Side, New) ; New = Smaller )
    ).
del_min_assoc(Assoc, Key, Value, New) :- min_assoc(Assoc, Key, Value), del_assoc(Key, Assoc, _, New).
del_max_assoc(Assoc, Key, Value, New) :- max_assoc(Assoc, Key, Value), del_assoc(Key, Assoc, _, New).
min_assoc(t(Own, Held, _, Smaller, _), Key, Value) :- ( Smaller == t -> Key = Own, Value = Held ; min_assoc(Smaller, Key, Value) ).
max_assoc(t(Own, Held, _, _, Greater), Key, Value) :- ( Greater == t -> Key = Own, Value = Held ; max_assoc(Greater, Key, Value) ).
'$height'(t, 0).
'$height'(t(_, _, Height, _, _), Height).
'$node'(Key, Value, Smaller, Greater, t(Key, Value, Height, Smaller, Greater)) :-
    '$height'(Smaller, S), '$height'(Greater, G), Height is max(S, G) + 1.
'$leaning'(Smaller, Greater, By) :- '$height'(Smaller, S), '$height'(Greater, G), By is G - S.
'$balanced'(Key, Value, Smaller, Greater, Tree) :-
    '$leaning'(Smaller, Greater, By),
    (   By < -1
    ->  Smaller = t(K, V, _, A, B), '$leaning'(A, B, Own),
        ( Own > 0 -> '$lift_greater'(K, V, A, B, Side) ; Side = Smaller ), '$lift_smaller'(Key, Value, Side, Greater, Tree)
    ;   By > 1
    ->  Greater = t(K, V, _, A, B), '$leaning'(A, B, Own),
        ( Own < 0 -> '$lift_smaller'(K, V, A, B, Side) ; Side = Greater ), '$lift_greater'(Key, Value, Smaller, Side, Tree)
    ;   '$node'(Key, Value, Smaller, Greater, Tree)
    ).
'$lift_smaller'(Key, Value, t(K, V, _, A, B), C, Tree) :- '$node'(Key, Value, B, C, Side), '$node'(K, V, A, Side, Tree).
'$lift_greater'(Key, Value, A, t(K, V, _, B, C), Tree) :- '$node'(Key, Value, A, B, Side), '$node'(K, V, Side, C, Tree).

list_to_assoc(Pairs, Assoc) :-
    pairs_keys(Pairs, Keys), ( is_set(Keys) -> foldl('$put_pair', Pairs, t, Assoc) ; domain_error(unique_key_pairs, Pairs) ).
ord_list_to_assoc(Pairs, Assoc) :- list_to_assoc(Pairs, Assoc).
'$put_pair'(Key-Value, Assoc, New) :- '$put'(Assoc, Key, Value, New).
assoc_to_list(Assoc, Pairs) :- '$pairs'(Assoc, Pairs, []).
'$pairs'(t, Pairs, Pairs).
'$pairs'(t(Key, Value, _, Smaller, Greater), Pairs, Rest) :- '$pairs'(Smaller, Pairs, [Key-Value|Later]), '$pairs'(Greater, Later, Rest).
assoc_to_keys(Assoc, Keys) :- assoc_to_list(Assoc, Pairs), pairs_keys(Pairs, Keys).
assoc_to_values(Assoc, Values) :- assoc_to_list(Assoc, Pairs), pairs_values(Pairs, Values).
gen_assoc(Key, Assoc, Value) :- assoc_to_list(Assoc, Pairs), member(Key-Value, Pairs).
map_assoc(Goal, Assoc) :- assoc_to_values(Assoc, Values), maplist(Goal, Values).
map_assoc(Goal, Assoc, New) :-
    assoc_to_list(Assoc, Pairs), pairs_keys_values(Pairs, Keys, Values), maplist(Goal, Values, Others),
    pairs_keys_values(Changed, Keys, Others), foldl('$put_pair', Changed, t, New).
