% What Prolog's everyday procedures mean in a least model. Each clause is means(Goal, Inputs, Body): where the rest of a
% body gives the Inputs their values, the Body takes the Goal's place. The first that suits is taken.

means(member(X, List), [List], (N is list_length(List), between(1, N, At), X is list_element(List, At))).
means(length(List, N), [List], N is list_length(List)).
means(nth1(At, List, X), [List], (N is list_length(List), between(1, N, At), X is list_element(List, At))).
means(nth0(At, List, X), [List], (N is list_length(List) - 1, between(0, N, At), X is list_element(List, At + 1))).

means(atom(X), [X], (Kind is kind_of(X), Kind == atom)).
means(string(X), [X], (Kind is kind_of(X), Kind == string)).
means(integer(X), [X], (Kind is kind_of(X), Kind == integer)).
means(float(X), [X], (Kind is kind_of(X), Kind == float)).
means(number(X), [X], (Kind is kind_of(X), Kind \== atom, Kind \== string, Kind \== compound)).

means(atom_number(Text, N), [Text], (1 is is_number(Text), N is to_number(Text))).
means(atom_number(Text, N), [N], Text is to_atom(N)).
means(number_string(N, Text), [Text], (1 is is_number(Text), N is to_number(Text))).
means(number_string(N, Text), [N], Text is to_string(N)).
means(atom_string(Atom, String), [Atom], String is to_string(Atom)).
means(atom_string(Atom, String), [String], Atom is to_atom(String)).
means(atom_length(Text, N), [Text], N is characters(Text)).
means(string_length(Text, N), [Text], N is characters(Text)).

means(upcase_atom(Text, Upper), [Text], Upper is to_atom(upper(Text))).
means(downcase_atom(Text, Lower), [Text], Lower is to_atom(lower(Text))).
means(string_upper(Text, Upper), [Text], Upper is to_string(upper(Text))).
means(string_lower(Text, Lower), [Text], Lower is to_string(lower(Text))).
means(normalize_space(atom(Trimmed), Text), [Text], Trimmed is to_atom(squeeze(Text))).
means(normalize_space(string(Trimmed), Text), [Text], Trimmed is to_string(squeeze(Text))).

means(atom_concat(A, B, Both), [A, B], Both is cat(to_atom(A), to_atom(B))).
means(atom_concat(A, B, Both), [A, Both], (sub_atom(Both, 0, _, N, A), sub_atom(Both, _, N, 0, B))).
means(atom_concat(A, B, Both), [B, Both], (sub_atom(Both, N, _, 0, B), sub_atom(Both, 0, N, _, A))).
means(string_concat(A, B, Both), [A, B], Both is to_string(cat(to_atom(A), to_atom(B)))).
means(string_concat(A, B, Both), [A, Both], (sub_string(Both, 0, _, N, A), sub_string(Both, _, N, 0, B))).
means(string_concat(A, B, Both), [B, Both], (sub_string(Both, N, _, 0, B), sub_string(Both, 0, N, _, A))).

means(sub_atom(Text, Before, N, After, Part), [Text, Part],
      (N is characters(Part), '$span'(Text, Before, N, After), Same is to_atom(Part), Same is to_atom(slice(Text, Before, N)))).
means(sub_atom(Text, Before, N, After, Part), [Text],
      (Most is characters(Text), between(0, Most, N), '$span'(Text, Before, N, After), Part is to_atom(slice(Text, Before, N)))).
means(sub_string(Text, Before, N, After, Part), [Text, Part], sub_atom(Text, Before, N, After, Part)).
means(sub_string(Text, Before, N, After, Part), [Text], (sub_atom(Text, Before, N, After, Atom), Part is to_string(Atom))).

% The places that a part of N characters can have.
means('$span'(Text, Before, N, After), [Text, After], (Before is characters(Text) - N - After, Before >= 0, After >= 0)).
means('$span'(Text, Before, N, After), [Text], (Rest is characters(Text) - N, between(0, Rest, Before), After is Rest - Before)).
