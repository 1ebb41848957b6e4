% What most programs use. It is kept short, since it is read whenever any of it is called.

append([], Back, Back).
append([X|Front], Back, [X|Both]) :- append(Front, Back, Both).

% The rest of the list comes first, so that indexing leaves no choice at the last element.
member(X, [First|Rest]) :- '$member'(Rest, X, First).
'$member'(_, X, X).
'$member'([Next|Rest], X, _) :- '$member'(Rest, X, Next).

memberchk(X, List) :- member(X, List), !.

length(List, N) :- integer(N), !, N >= 0, '$of_length'(N, List).
length(List, N) :- ( var(N) -> '$count'(List, 0, N) ; must_be(integer, N) ).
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

numlist(Low, High, List) :- _ is Low /\ High, High >= Low - 1, ( Low =< High -> '$numbers'(Low, High, List) ; List = [] ).
'$numbers'(High, High, List) :- !, List = [High].
'$numbers'(Low, High, [Low|Rest]) :- Next is Low + 1, '$numbers'(Next, High, Rest).

sum_list(List, Sum) :- '$sum'(List, 0, Sum).
'$sum'([], Sum, Sum).
'$sum'([X|Rest], Before, Sum) :- After is Before + X, '$sum'(Rest, After, Sum).

% The list comes first, so that indexing leaves no choice.
maplist(Goal, Xs) :- '$map'(Xs, Goal).
maplist(Goal, Xs, Ys) :- '$map'(Xs, Ys, Goal).
maplist(Goal, Xs, Ys, Zs) :- '$map'(Xs, Ys, Zs, Goal).
maplist(Goal, Ws, Xs, Ys, Zs) :- '$map'(Ws, Xs, Ys, Zs, Goal).
'$map'([], _).
'$map'([X|Xs], Goal) :- call(Goal, X), '$map'(Xs, Goal).
'$map'([], [], _).
'$map'([X|Xs], [Y|Ys], Goal) :- call(Goal, X, Y), '$map'(Xs, Ys, Goal).
'$map'([], [], [], _).
'$map'([X|Xs], [Y|Ys], [Z|Zs], Goal) :- call(Goal, X, Y, Z), '$map'(Xs, Ys, Zs, Goal).
'$map'([], [], [], [], _).
'$map'([W|Ws], [X|Xs], [Y|Ys], [Z|Zs], Goal) :- call(Goal, W, X, Y, Z), '$map'(Ws, Xs, Ys, Zs, Goal).

once(Goal) :- call(Goal), !.
ignore(Goal) :- ( call(Goal) -> true ; true ).
forall(Condition, Goal) :- \+ (call(Condition), \+ call(Goal)).
unify_with_occurs_check(X, X).

phrase(Body, List) :- ( var(List) -> true ; List = [_|_] -> true ; must_be(list, List) ), phrase(Body, List, []).
phrase(Body, _, _) :- var(Body), !, call(Body).
phrase((A, B), List, Rest) :- !, phrase(A, List, Middle), phrase(B, Middle, Rest).
phrase((If -> Then ; Else), List, Rest) :- !,
    ( phrase(If, List, Middle) -> phrase(Then, Middle, Rest) ; phrase(Else, List, Rest) ).
phrase((A ; B), List, Rest) :- !, ( phrase(A, List, Rest) ; phrase(B, List, Rest) ).
phrase(\+ A, List, Rest) :- !, \+ phrase(A, List, _), List = Rest.
phrase(!, List, Rest) :- !, List = Rest.
phrase({Goal}, List, Rest) :- !, call(Goal), List = Rest.
phrase(Words, List, Rest) :- is_list(Words), !, append(Words, Rest, List).
phrase(Text, List, Rest) :- string(Text), !, atom_codes(Text, Codes), append(Codes, Rest, List).
phrase(Nonterminal, List, Rest) :- call(Nonterminal, List, Rest).

succ(A, B) :-
    (   integer(A) -> ( A >= 0 -> B is A + 1 ; must_be(nonneg, A) )
    ;   nonvar(A) -> must_be(integer, A)
    ;   must_be(nonneg, B), B > 0, A is B - 1
    ).
print(Term) :- writeq(Term).
writeln(Term) :- write(Term), nl.
