% Atoms, strings and output. '$text'(Operation, Result) is in conversions.rs.

format(Format) :- format(Format, []).
format(Format, Arguments) :- '$column'(Column), '$text'(format(Format, Arguments, Column), Text), write(Text).
format(To, Format, Arguments) :-
    (   compound(To) -> '$text'(format(Format, Arguments, 0), Text), '$deliver'(To, Text)
    ;   '$stream'(To), format(Format, Arguments)
    ).
'$deliver'(atom(Atom), Text) :- !, Atom is to_atom(Text).
'$deliver'(string(String), Text) :- !, String is to_string(Text).
'$deliver'(codes(Codes), Text) :- !, atom_codes(Text, Codes).
'$deliver'(chars(Chars), Text) :- !, atom_chars(Text, Chars).
'$deliver'(Sink, _) :- domain_error(output_sink, Sink).
'$stream'(Stream) :- ( ( Stream == user_output ; Stream == user_error ) -> true ; existence_error(stream, Stream) ).
write(Stream, Term) :- '$stream'(Stream), write(Term).
writeln(Stream, Term) :- '$stream'(Stream), writeln(Term).
nl(Stream) :- '$stream'(Stream), nl.
put_char(Char) :- char_code(Char, _), write(Char).
tab(Count) :- N is Count, forall(between(1, N, _), write(' ')).
write_canonical(Term) :- format('~k', [Term]).
flush_output.
flush_output(Stream) :- '$stream'(Stream).

text_to_string(Text, String) :- '$text'(string(Text), String).
string_chars(String, Chars) :- ( nonvar(String) -> text_to_string(String, Text), atom_chars(Text, Chars) ; text_to_string(Chars, String) ).
string_codes(String, Codes) :- ( nonvar(String) -> text_to_string(String, Text), atom_codes(Text, Codes) ; text_to_string(Codes, String) ).
string_to_atom(String, Atom) :- ( nonvar(String) -> text_to_string(String, Text), Atom is to_atom(Text) ; text_to_string(Atom, String) ).
string_length(String, Length) :- text_to_string(String, Text), atom_length(Text, Length).
string_code(At, String, Code) :- At > 0, Before is At - 1, sub_atom(String, Before, 1, _, Char), char_code(Char, Code).
number_string(Number, String) :-
    ( nonvar(String) -> text_to_string(String, Text), Trimmed is trim(Text), atom_number(Trimmed, Number) ; String is to_string(Number) ).
name(Name, Codes) :- ( nonvar(Name) -> atom_codes(Name, Codes) ; atom_codes(Atom, Codes), ( atom_number(Atom, Name) -> true ; Name = Atom ) ).
term_to_atom(Term, Atom) :- ( var(Atom) -> format(atom(Atom), '~q', [Term]) ; '$text'(term(Atom), Term) ).
term_string(Term, String) :- ( var(String) -> format(string(String), '~q', [Term]) ; '$text'(term(String), Term) ).
upcase_atom(Text, Upper) :- Upper is to_atom(upper(Text)).
downcase_atom(Text, Lower) :- Lower is to_atom(lower(Text)).
string_upper(Text, Upper) :- text_to_string(Text, String), Upper is upper(String).
string_lower(Text, Lower) :- text_to_string(Text, String), Lower is lower(String).
normalize_space(To, Text) :- text_to_string(Text, String), Squeezed is squeeze(String), format(To, '~w', [Squeezed]).

atom_concat(A, B, Both) :- '$concat'(atom, A, B, Both).
string_concat(A, B, Both) :- '$concat'(string, A, B, Both).
text_concat(A, B, Both) :- ( ( string(A) ; string(B) ; string(Both) ) -> string_concat(A, B, Both) ; atom_concat(A, B, Both) ).
'$concat'(Kind, A, B, Both) :-
    (   nonvar(A), nonvar(B) -> Text is cat(to_atom(A), to_atom(B)), '$as'(Kind, Text, Both)
    ;   nonvar(B) -> '$part'(Kind, Both, Length, _, 0, B), '$part'(Kind, Both, 0, Length, _, A)
    ;   '$part'(Kind, Both, 0, Length, _, A), '$part'(Kind, Both, Length, _, 0, B)
    ).
% A result that is given already may be any text with those characters.
'$as'(Kind, Text, Result) :-
    (   nonvar(Result) -> Same is to_atom(Text), Same is to_atom(Result)
    ;   Kind == atom -> Result is to_atom(Text)
    ;   Result is to_string(Text)
    ).
sub_atom(Text, Before, Length, After, Part) :- '$part'(atom, Text, Before, Length, After, Part).
sub_string(Text, Before, Length, After, Part) :- '$part'(string, Text, Before, Length, After, Part).
'$part'(Kind, Text, Before, Length, After, Part) :-
    Size is characters(Text),
    ( nonvar(Part) -> Length is characters(Part) ; true ),
    (   nonvar(Before) -> true
    ;   nonvar(Length), nonvar(After) -> Before is Size - Length - After
    ;   nonvar(Part) -> '$text'(places(Text, Part), Places), member(Before, Places)
    ;   between(0, Size, Before)
    ),
    Rest is Size - Before,
    ( nonvar(Length) -> true ; nonvar(After) -> Length is Rest - After ; between(0, Rest, Length) ),
    After is Rest - Length, Before >= 0, Length >= 0, After >= 0,
    Slice is slice(Text, Before, Length), '$as'(Kind, Slice, Part).

atomic_list_concat(Parts, Atom) :- '$text'(join(Parts, ''), Text), '$as'(atom, Text, Atom).
atomic_list_concat(Parts, Between, Atom) :-
    (   ground(Parts) -> '$text'(join(Parts, Between), Text), '$as'(atom, Text, Atom)
    ;   '$text'(split(Atom, Between), Parts)
    ).
atomics_to_string(Parts, String) :- atomics_to_string(Parts, '', String).
atomics_to_string(Parts, Between, String) :- '$text'(join(Parts, Between), Text), '$as'(string, Text, String).
split_string(String, Separators, Padding, Parts) :- '$text'(fields(String, Separators, Padding), Parts).

char_type(Char, Type) :- '$class'(char, Char, Type).
code_type(Code, Type) :- '$class'(code, Code, Type).
% Without a character, those of ASCII are tried.
'$class'(Kind, Given, Type) :-
    (   var(Given) -> between(0, 127, Code), ( Kind == code -> Given = Code ; char_code(Given, Code) )
    ;   true
    ),
    '$text'(classes(Kind, Given), Types),
    (   nonvar(Type), Type =.. [Name, Other], nonvar(Other), \+ memberchk(Name, [digit, xdigit])
    ->  '$text'(character(Kind, Other), Same), Sought =.. [Name, Same], memberchk(Sought, Types)
    ;   nonvar(Type) -> memberchk(Type, Types)
    ;   member(Type, Types)
    ).
