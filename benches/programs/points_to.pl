% Andersen's analysis of the statements p = &o, p = q, p = *q and *p = q.
:- input(address_of/2), input(assign/2), input(load/2), input(store/2).
:- output(points_to/2).

points_to(P, O) :- address_of(P, O).
points_to(P, O) :- assign(P, Q), points_to(Q, O).
points_to(P, O) :- load(P, Q), points_to(Q, Cell), points_to(Cell, O).
points_to(Cell, O) :- store(P, Q), points_to(P, Cell), points_to(Q, O).
