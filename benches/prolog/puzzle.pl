% Backtracking search: the ways to put eleven queens on a board.
pick(X, [X|Xs], Xs).
pick(X, [Y|Ys], [Y|Zs]) :- pick(X, Ys, Zs).
clear([], _, _).
clear([P|Ps], Q, D) :- abs(P - Q) =\= D, E is D + 1, clear(Ps, Q, E).
place([], Board, Board).
place(Free, Placed, Board) :- pick(Q, Free, Rest), clear(Placed, Q, 1), place(Rest, [Q|Placed], Board).

main(N) :- findall(Board, place([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [], Board), All), length(All, N).
