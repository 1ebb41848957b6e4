% Nonterminals for grammars over lists of codes.

eos([], []).
remainder(Rest, Rest, []).
string([]) --> [].
string([Code|Codes]) --> [Code], string(Codes).
string_without(Ends, Codes) --> { string_codes(Ends, Stops) }, '$while'('$not_in'(Stops), Codes).
'$not_in'(Stops, Code) :- \+ memberchk(Code, Stops).
'$is'(Type, Code) :- nonvar(Code), code_type(Code, Type).
'$while'(Test, Codes) --> ( [Code], { call(Test, Code) } -> { Codes = [Code|More] }, '$while'(Test, More) ; { Codes = [] } ).

white --> [Code], { '$is'(white, Code) }.
whites --> '$while'('$is'(white), _).
blank --> [Code], { '$is'(space, Code) }.
blanks --> '$while'('$is'(space), _).
nonblank(Code) --> [Code], { code_type(Code, graph) }.
nonblanks(Codes) --> '$while'('$is'(graph), Codes).
eol --> ( "\n" -> [] ; "\r\n" -> [] ; eos ).
blanks_to_nl --> ( eol -> [] ; blank, blanks_to_nl ).
alpha_to_lower(Lower) --> [Code], { '$is'(alpha, Code), ( code_type(Code, upper(Own)) -> Lower = Own ; Lower = Code ) }.
atom(Atom) --> { atom_codes(Atom, Codes) }, string(Codes).

digit(Code) --> [Code], { code_type(Code, digit) }.
digits(Codes) --> ( { is_list(Codes) } -> string(Codes) ; '$while'('$is'(digit), Codes) ).
xdigit(Weight) --> [Code], { code_type(Code, xdigit(Weight)) }.
integer(N, List, Rest) :- ( integer(N), var(List) -> atom(N, List, Rest) ; '$signed'(Codes, [], List, Rest), number_codes(N, Codes) ).
float(F, List, Rest) :- ( float(F), var(List) -> atom(F, List, Rest) ; number(N, List, Rest), F is float(N) ).
number(N, List, Rest) :- ( number(N), var(List) -> atom(N, List, Rest) ; '$number'(Codes, List, Rest), number_codes(N, Codes) ).
'$number'(Codes) -->
    '$signed'(Codes, Fraction),
    ( ".", '$digits'(Places, Exponent) -> { Fraction = [0'.|Places] } ; { Fraction = Exponent } ),
    ( ( "e" ; "E" ), '$signed'(Power, []) -> { Exponent = [0'e|Power] } ; { Exponent = [] } ).
'$signed'(Codes, Tail) --> ( "-" -> { Codes = [0'-|Digits] } ; "+" -> { Codes = Digits } ; { Codes = Digits } ), '$digits'(Digits, Tail).
'$digits'(Codes, Tail) --> '$while'('$is'(digit), [First|Rest]), { append([First|Rest], Tail, Codes) }.

sequence(Each, [X|Xs]) --> call(Each, X), sequence(Each, Xs).
sequence(_, []) --> [].
sequence(Each, Between, [X|Xs]) --> call(Each, X), ( phrase(Between) -> { Xs = [_|_] }, sequence(Each, Between, Xs) ; { Xs = [] } ).
sequence(_, _, []) --> [].
optional(Match, Otherwise) --> ( phrase(Match) -> [] ; phrase(Otherwise) ).
