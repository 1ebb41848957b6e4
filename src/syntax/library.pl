% Procedures that a query may call unless its program defines them.

append([], Back, Back).
append([X|Front], Back, [X|Both]) :- append(Front, Back, Both).

% The rest of the list comes first, so that indexing leaves no choice at the last element.
member(X, [First|Rest]) :- '$member'(Rest, X, First).
'$member'(_, X, X).
'$member'([Next|Rest], X, _) :- '$member'(Rest, X, Next).

memberchk(X, List) :- member(X, List), !.

length(List, N) :- integer(N), !, N >= 0, '$of_length'(N, List).
length(List, N) :- ( var(N) -> '$count'(List, 0, N) ; _ is N /\ 0, fail ).
'$of_length'(0, List) :- !, List = [].
'$of_length'(N, [_|Rest]) :- M is N - 1, '$of_length'(M, Rest).
'$count'([], N, N).
'$count'([_|Rest], Before, N) :- After is Before + 1, '$count'(Rest, After, N).

reverse(List, Reversed) :- '$reverse'(List, [], Reversed).
'$reverse'([], Done, Done).
'$reverse'([X|Rest], Done, Reversed) :- '$reverse'(Rest, [X|Done], Reversed).

select(X, [X|Rest], Rest).
select(X, [Other|List], [Other|Rest]) :- select(X, List, Rest).

permutation(List, Permuted) :- length(List, N), length(Permuted, N), '$permute'(Permuted, List).
'$permute'([], []).
'$permute'([X|Permuted], List) :- select(X, List, Rest), '$permute'(Permuted, Rest).

nth0(N, List, X) :- '$nth'(List, 0, N, X).
nth1(N, List, X) :- '$nth'(List, 1, N, X).
'$nth'([First|Rest], At, N, X) :-
    (   At == N -> X = First
    ;   var(N), N = At, X = First
    ;   Next is At + 1, '$nth'(Rest, Next, N, X)
    ).

last([X], X).
last([_, Next|Rest], X) :- last([Next|Rest], X).

numlist(Low, High, List) :- findall(N, between(Low, High, N), List).

sum_list(List, Sum) :- '$sum'(List, 0, Sum).
'$sum'([], Sum, Sum).
'$sum'([X|Rest], Before, Sum) :- After is Before + X, '$sum'(Rest, After, Sum).

maplist(_, []).
maplist(Goal, [X|Xs]) :- call(Goal, X), maplist(Goal, Xs).
maplist(_, [], []).
maplist(Goal, [X|Xs], [Y|Ys]) :- call(Goal, X, Y), maplist(Goal, Xs, Ys).
maplist(_, [], [], []).
maplist(Goal, [X|Xs], [Y|Ys], [Z|Zs]) :- call(Goal, X, Y, Z), maplist(Goal, Xs, Ys, Zs).

once(Goal) :- call(Goal), !.
ignore(Goal) :- ( call(Goal) -> true ; true ).
forall(Condition, Goal) :- \+ (call(Condition), \+ call(Goal)).
unify_with_occurs_check(X, X).

phrase(Body, List) :- phrase(Body, List, []).
phrase(Body, _, _) :- var(Body), !, call(Body).
phrase((A, B), List, Rest) :- !, phrase(A, List, Middle), phrase(B, Middle, Rest).
phrase((If -> Then ; Else), List, Rest) :- !,
    ( phrase(If, List, Middle) -> phrase(Then, Middle, Rest) ; phrase(Else, List, Rest) ).
phrase((A ; B), List, Rest) :- !, ( phrase(A, List, Rest) ; phrase(B, List, Rest) ).
phrase(\+ A, List, Rest) :- !, \+ phrase(A, List, _), List = Rest.
phrase({Goal}, List, Rest) :- !, call(Goal), List = Rest.
phrase(Words, List, Rest) :- is_list(Words), !, append(Words, Rest, List).
phrase(Text, List, Rest) :- string(Text), !, atom_codes(Text, Codes), append(Codes, Rest, List).
phrase(Nonterminal, List, Rest) :- call(Nonterminal, List, Rest).

atom_concat(A, B, Both) :- nonvar(A), nonvar(B), !,
    atom_codes(A, Front), atom_codes(B, Back), append(Front, Back, Codes), atom_codes(Both, Codes).
atom_concat(A, B, Both) :- atom_codes(Both, Codes), append(Front, Back, Codes), atom_codes(A, Front), atom_codes(B, Back).

succ(A, B) :- ( integer(A) -> B is A + 1 ; B > 0, A is B - 1 ).
print(Term) :- writeq(Term).
writeln(Term) :- write(Term), nl.
