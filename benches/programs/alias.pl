% Which expressions may hold the same value or name the same cell, by three non-linear recursions.
:- input(flow/2), input(dereference/2).
:- output(reaches/2), output(same_value/2), output(same_cell/2).

expression(E) :- flow(E, _) ; flow(_, E).

reaches(E, E) :- expression(E).
reaches(A, B) :- flow(A, B).
reaches(A, C) :- flow(A, B), same_cell(B, C).
reaches(A, C) :- reaches(A, B), reaches(B, C).

same_cell(E, E) :- expression(E).
same_cell(A, B) :- dereference(P, A), same_value(P, Q), dereference(Q, B).

same_value(A, B) :- reaches(S, A), reaches(S, B).
same_value(A, B) :- reaches(S, A), same_cell(S, T), reaches(T, B).
