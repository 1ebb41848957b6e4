% Exceptions, all-solutions procedures, lambdas and terms.

% Left gets a value when the goal exits, and Caught when a ball comes back to the guard.
catch(Goal, Catcher, Recovery) :-
    '$guard'(Catcher, Left, Caught),
    ( var(Caught) -> call(Goal), '$unguard'(Left) ; call(Recovery) ).
throw(Ball) :- '$throw'(Ball).
halt :- '$halt'(0).
halt(Status) :- must_be(integer, Status), '$halt'(Status).
repeat :- between(1, inf, _).
apply(Goal, Extra) :- Call =.. [call, Goal|Extra], call(Call).
assertion(Goal) :- ( \+ \+ catch(Goal, _, fail) -> true ; throw(error(assertion_failed(Goal), _)) ).

type_error(Type, Found) :- throw(error(type_error(Type, Found), _)).
domain_error(Domain, Found) :- throw(error(domain_error(Domain, Found), _)).
existence_error(Kind, Sought) :- throw(error(existence_error(Kind, Sought), _)).
instantiation_error(_) :- throw(error(instantiation_error, _)).
must_be(Type, X) :-
    (   is_of_type(Type, X) -> true
    ;   var(X) -> instantiation_error(X)
    ;   memberchk(Type, [nonneg, positive_integer]), \+ integer(X) -> type_error(integer, X)
    ;   ( Type = oneof(_) ; Type = between(_, _), number(X) ) -> domain_error(Type, X)
    ;   Type = list(Each), is_list(X) -> maplist(must_be(Each), X)
    ;   type_error(Type, X)
    ).
is_of_type(any, _).
is_of_type(atom, X) :- atom(X).
is_of_type(atomic, X) :- atomic(X).
is_of_type(callable, X) :- callable(X).
is_of_type(compound, X) :- compound(X).
is_of_type(var, X) :- var(X).
is_of_type(nonvar, X) :- nonvar(X).
is_of_type(ground, X) :- ground(X).
is_of_type(boolean, X) :- ( X == true -> true ; X == false ).
is_of_type(integer, X) :- integer(X).
is_of_type(float, X) :- float(X).
is_of_type(number, X) :- number(X).
is_of_type(string, X) :- string(X).
is_of_type(nonneg, X) :- integer(X), X >= 0.
is_of_type(positive_integer, X) :- integer(X), X > 0.
is_of_type(between(Low, High), X) :- number(X), X >= Low, X =< High.
is_of_type(oneof(Values), X) :- nonvar(X), memberchk(X, Values).
is_of_type(list, X) :- is_list(X).
is_of_type(list(Each), X) :- is_list(X), maplist(is_of_type(Each), X).

findall(Template, Goal, List, Tail) :- findall(Template, Goal, Found), append(Found, Tail, List).

'^'(_, Goal) :- call(Goal).
setof(Template, Goal, Set) :- bagof(Template, Goal, Bag), sort(Bag, Set).
bagof(Template, Quantified, Bag) :-
    '$unquantified'(Quantified, Goal, Template, Local),
    term_variables(Local, Bound),
    term_variables(Bound-Goal, All),
    append(Bound, Free, All),
    (   Free == []
    ->  findall(Template, Goal, Found), Found \== [], Bag = Found
    ;   findall(Free-Template, Goal, Pairs),
        % Witnesses that are variants of each other are made equal, so that they sort together.
        '$aligned'(Pairs, _),
        keysort(Pairs, Sorted),
        group_pairs_by_key(Sorted, Groups),
        member(Free-Bag, Groups)
    ).
'$unquantified'(Term, Goal, Before, Local) :-
    (   nonvar(Term), Term = Variables^Inner -> '$unquantified'(Inner, Goal, Variables-Before, Local)
    ;   Goal = Term, Local = Before
    ).
'$aligned'([], _).
'$aligned'([Witness-_|Pairs], Shared) :- term_variables(Witness, Own), append(Own, _, Shared), '$aligned'(Pairs, Shared).

'$aggregate_all'(bag(X), Goal, Bag) :- findall(X, Goal, Bag).
'$aggregate_all'(set(X), Goal, Set) :- findall(X, Goal, Bag), sort(Bag, Set).
'$aggregate_all'(count(_), Goal, Count) :- aggregate_all(count, Goal, Count).
'$aggregate_all'(max(X, With), Goal, max(Best, Its)) :- findall(X-With, Goal, Pairs), '$best'(>, Pairs, Best-Its).
'$aggregate_all'(min(X, With), Goal, min(Best, Its)) :- findall(X-With, Goal, Pairs), '$best'(<, Pairs, Best-Its).
'$best'(Order, Pairs, Best) :- maplist('$valued', Pairs, [First|Rest]), foldl('$better'(Order), Rest, First, Best).
'$valued'(X-With, Value-With) :- Value is evaluated(X).
'$better'(Order, X-With, Held-Its, Best) :- ( compare(Order, X, Held) -> Best = X-With ; Best = Held-Its ).
aggregate(Spec, Goal, Result) :- bagof(Spec, Goal, Specs), '$folded'(Specs, Result).
'$folded'(Specs, Result) :-
    Specs = [First|_], functor(First, Name, Arity), functor(Spec, Name, Arity),
    call(aggregate_all(Spec, member(Spec, Specs), Result)).

% Params>>Body is copied before each call, but for the variables of Free in Free/Params.
'>>'(Params, Body) :- '$lambda'(Params, Body, []).
'>>'(Params, Body, A) :- '$lambda'(Params, Body, [A]).
'>>'(Params, Body, A, B) :- '$lambda'(Params, Body, [A, B]).
'>>'(Params, Body, A, B, C) :- '$lambda'(Params, Body, [A, B, C]).
'>>'(Params, Body, A, B, C, D) :- '$lambda'(Params, Body, [A, B, C, D]).
'>>'(Params, Body, A, B, C, D, E) :- '$lambda'(Params, Body, [A, B, C, D, E]).
'$lambda'(Params, Body, Arguments) :-
    copy_term(Params-Body, Own-Goal),
    ( Params = Free/_ -> Own = Free/Names ; Names = Own ),
    '$pass'(Names, Arguments, Goal).
'$pass'([], Extra, Goal) :- ( Extra == [] -> call(Goal) ; apply(Goal, Extra) ).
'$pass'([Name|Names], Arguments, Goal) :-
    (   Arguments = [Argument|Rest] -> Name = Argument, '$pass'(Names, Rest, Goal)
    ;   domain_error(lambda_parameters, [Name|Names])
    ).

term_variables(Term, Variables) :- '$variables'(Term, Found, []), list_to_set(Found, Variables).
'$variables'(Term, Found, Rest) :-
    (   var(Term) -> Found = [Term|Rest]
    ;   ground(Term) -> Found = Rest
    ;   Term =.. [_|Arguments], foldl('$variables', Arguments, Found, Rest)
    ).
subsumes_term(General, Special) :-
    \+ \+ ( term_variables(Special, Before), General = Special, term_variables(Before, After), Before == After ).
'=@='(A, B) :- copy_term(A, C), copy_term(B, D), subsumes_term(C, D), subsumes_term(D, C).
'\\=@='(A, B) :- \+ '=@='(A, B).
compound_name_arguments(Term, Name, Arguments) :- Term =.. [Name|Arguments].
compound_name_arity(Term, Name, Arity) :- functor(Term, Name, Arity).

plus(A, B, Sum) :- ( var(Sum) -> Sum is A + B ; var(B) -> B is Sum - A ; A is Sum - B ).
divmod(A, B, Quotient, Remainder) :- Quotient is A div B, Remainder is A mod B.
pow(Base, Exponent, Power) :- Power is Base ** Exponent.

% No clause can change, so a table never goes out of date.
abolish_all_tables.
