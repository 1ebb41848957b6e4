% A borrow check of the facts that the Rust compiler writes for one function.
:- input(cfg_edge/2), input(var_used_at/2), input(var_defined_at/2), input(use_of_var_derefs_origin/2).
:- input(universal_region/1), input(subset_base/3).
:- input(loan_issued_at/3), input(loan_killed_at/2), input(loan_invalidated_at/2).
:- output(flows/3), output(holds/3), output(violation/2).

live_variable(V, P) :- var_used_at(V, P).
live_variable(V, P) :- live_variable(V, Q), cfg_edge(P, Q), \+ var_defined_at(V, P).

live_origin(O, P) :- live_variable(V, P), use_of_var_derefs_origin(V, O).
live_origin(O, P) :- universal_region(O), (cfg_edge(P, _) ; cfg_edge(_, P)).

flows(A, B, P) :- subset_base(A, B, P).
flows(A, C, P) :- flows(A, B, P), flows(B, C, P), A \= C.
flows(A, B, Q) :- flows(A, B, P), cfg_edge(P, Q), live_origin(A, Q), live_origin(B, Q).

holds(O, L, P) :- loan_issued_at(O, L, P).
holds(B, L, P) :- holds(A, L, P), flows(A, B, P).
holds(O, L, Q) :- holds(O, L, P), \+ loan_killed_at(L, P), cfg_edge(P, Q), live_origin(O, Q).

violation(L, P) :- loan_invalidated_at(P, L), holds(O, L, P), live_origin(O, P).
