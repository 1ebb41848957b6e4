% Complete subgraphs of three and of four nodes. Each edge goes from the lower node to the higher.
:- input(edge/2).
:- output(triangle/3), output(clique/4).

triangle(A, B, C) :- edge(A, B), edge(B, C), edge(A, C).
clique(A, B, C, D) :- edge(A, B), edge(B, C), edge(A, C), edge(C, D), edge(A, D), edge(B, D).
