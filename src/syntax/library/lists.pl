% Lists, and goals applied to their elements.

append(Lists, List) :- must_be(list, Lists), '$joined'(Lists, List).
'$joined'([], []).
'$joined'([First|Lists], List) :- append(First, Rest, List), '$joined'(Lists, Rest).
prefix(Part, Whole) :- append(Part, _, Whole).
nextto(X, Y, List) :- append(_, [X, Y|_], List).
same_length([], []).
same_length([_|Xs], [_|Ys]) :- same_length(Xs, Ys).
selectchk(X, List, Rest) :- select(X, List, Found), !, Rest = Found.
select(X, [X|Rest], Y, [Y|Rest]).
select(X, [Other|Xs], Y, [Other|Ys]) :- select(X, Xs, Y, Ys).
nth0(N, List, X, Rest) :- ( integer(N) -> N >= 0, length(Front, N) ; true ), append(Front, [X|Back], List), append(Front, Back, Rest), length(Front, N).
nth1(N, List, X, Rest) :- ( integer(N) -> Before is N - 1, nth0(Before, List, X, Rest) ; nth0(Before, List, X, Rest), N is Before + 1 ).

flatten(Nested, Flat) :- '$flatten'(Nested, Found, []), Flat = Found.
'$flatten'(Term, Flat, Rest) :-
    (   var(Term) -> Flat = [Term|Rest]
    ;   Term == [] -> Flat = Rest
    ;   Term = [First|Others] -> '$flatten'(First, Flat, Middle), '$flatten'(Others, Middle, Rest)
    ;   Flat = [Term|Rest]
    ).

sumlist(List, Sum) :- sum_list(List, Sum).
max_list([First|Rest], Max) :- foldl('$max', Rest, First, Max).
min_list([First|Rest], Min) :- foldl('$min', Rest, First, Min).
'$max'(X, Held, Max) :- Max is max(Held, X).
'$min'(X, Held, Min) :- Min is min(Held, X).
max_member(Max, List) :- msort(List, Sorted), last(Sorted, Found), Max = Found.
min_member(Min, List) :- msort(List, [Found|_]), Min = Found.

delete([], _, []).
delete([X|Xs], Unwanted, Kept) :- ( X \= Unwanted -> Kept = [X|Rest] ; Kept = Rest ), delete(Xs, Unwanted, Rest).
subtract(List, Unwanted, Kept) :- exclude('$among'(Unwanted), List, Kept).
intersection(List, Wanted, Kept) :- include('$among'(Wanted), List, Kept).
union(Front, Back, Both) :- subtract(Front, Back, New), append(New, Back, Both).
subset(Part, Whole) :- maplist('$among'(Whole), Part).
'$among'(List, X) :- memberchk(X, List).
is_set(List) :- is_list(List), sort(List, Set), same_length(List, Set).
list_to_set(List, Set) :-
    foldl('$numbered', List, Numbered, 0, _), sort(1, @<, Numbered, Firsts), sort(2, @<, Firsts, InOrder), pairs_keys(InOrder, Set).
'$numbered'(X, X-At, At, Next) :- Next is At + 1.
clumped(List, Counts) :- pairs_keys(Pairs, List), group_pairs_by_key(Pairs, Groups), maplist('$counted', Groups, Counts).
'$counted'(X-Run, X-Count) :- length(Run, Count).

% Of the elements with equal keys, those orders that drop any keep the first.
sort(Key, Order, List, Sorted) :-
    must_be(oneof([@<, @=<, @>, @>=]), Order),
    map_list_to_pairs('$key'(Key), List, Pairs),
    (   memberchk(Order, [@<, @=<]) -> keysort(Pairs, InOrder)
    ;   reverse(Pairs, Backwards), keysort(Backwards, Rising), reverse(Rising, InOrder)
    ),
    (   memberchk(Order, [@<, @>]) -> group_pairs_by_key(InOrder, Groups), maplist('$first', Groups, Sorted)
    ;   pairs_values(InOrder, Sorted)
    ).
'$key'(At, Term, Key) :- ( At == 0 -> Key = Term ; arg(At, Term, Key) ).
'$first'(_-[First|_], First).
predsort(Order, List, Sorted) :-
    length(List, N),
    (   N < 2 -> Sorted = List
    ;   Half is N // 2, length(Front, Half), append(Front, Back, List),
        predsort(Order, Front, Xs), predsort(Order, Back, Ys), '$merged'(Xs, Ys, Order, Sorted)
    ), !.
'$merged'([], Ys, _, Ys).
'$merged'([X|Xs], Others, Order, Merged) :-
    (   Others = [Y|Ys]
    ->  call(Order, Delta, X, Y),
        (   Delta = (<) -> Merged = [X|Rest], '$merged'(Xs, Others, Order, Rest)
        ;   Delta = (>) -> Merged = [Y|Rest], '$merged'([X|Xs], Ys, Order, Rest)
        ;   Delta = (=), '$merged'([X|Xs], Ys, Order, Merged)
        )
    ;   Merged = [X|Xs]
    ).

include(Goal, List, Kept) :- partition(Goal, List, Kept, _).
exclude(Goal, List, Kept) :- partition(Goal, List, _, Kept).
partition(Goal, List, Yes, No) :- '$partition'(List, Goal, Yes, No).
'$partition'([], _, [], []).
'$partition'([X|Xs], Goal, Yes, No) :-
    ( call(Goal, X) -> Yes = [X|Ys], No = Ns ; Yes = Ys, No = [X|Ns] ), '$partition'(Xs, Goal, Ys, Ns).
partition(Goal, List, Less, Equal, Greater) :-
    map_list_to_pairs(Goal, List, Pairs), maplist('$with_key'(Pairs), [<, =, >], [Less, Equal, Greater]).
'$with_key'(Pairs, Key, Values) :- convlist('$value_of'(Key), Pairs, Values).
'$value_of'(Key, Key-Value, Value).
convlist(Goal, Xs, Ys) :- foldl('$converted'(Goal), Xs, Ys, []).
'$converted'(Goal, X, Ys, Rest) :- ( call(Goal, X, Y) -> Ys = [Y|Rest] ; Ys = Rest ).
foldl(Goal, Xs, Start, End) :- '$fold'(Xs, Goal, Start, End).
foldl(Goal, Xs, Ys, Start, End) :- '$fold'(Xs, Ys, Goal, Start, End).
foldl(Goal, Xs, Ys, Zs, Start, End) :- '$fold'(Xs, Ys, Zs, Goal, Start, End).
'$fold'([], _, End, End).
'$fold'([X|Xs], Goal, Start, End) :- call(Goal, X, Start, Next), '$fold'(Xs, Goal, Next, End).
'$fold'([], [], _, End, End).
'$fold'([X|Xs], [Y|Ys], Goal, Start, End) :- call(Goal, X, Y, Start, Next), '$fold'(Xs, Ys, Goal, Next, End).
'$fold'([], [], [], _, End, End).
'$fold'([X|Xs], [Y|Ys], [Z|Zs], Goal, Start, End) :- call(Goal, X, Y, Z, Start, Next), '$fold'(Xs, Ys, Zs, Goal, Next, End).

pairs_keys_values([], [], []).
pairs_keys_values([Key-Value|Pairs], [Key|Keys], [Value|Values]) :- pairs_keys_values(Pairs, Keys, Values).
pairs_keys(Pairs, Keys) :- pairs_keys_values(Pairs, Keys, _).
pairs_values(Pairs, Values) :- pairs_keys_values(Pairs, _, Values).
transpose_pairs(Pairs, Sorted) :- pairs_keys_values(Pairs, Keys, Values), pairs_keys_values(Swapped, Values, Keys), keysort(Swapped, Sorted).
map_list_to_pairs(Goal, List, Pairs) :- maplist(Goal, List, Keys), pairs_keys_values(Pairs, Keys, List).
group_pairs_by_key([], []).
group_pairs_by_key([Key-Value|Pairs], [Key-[Value|Values]|Groups]) :- '$run'(Pairs, Key, Values, Rest), group_pairs_by_key(Rest, Groups).
'$run'(Pairs, Key, Values, Rest) :-
    ( Pairs = [Other-Value|More], Other == Key -> Values = [Value|Later], '$run'(More, Key, Later, Rest) ; Values = [], Rest = Pairs ).
