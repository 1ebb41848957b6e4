% The packages of a small Debian 12 system, and what each one depends on.

:- input(package(name: atom, kilobytes: integer)).    % package.csv, by the names in its header
:- input(depends/2).                                  % depends.csv, which has no header

:- output(circular/1).
:- output(footprint(package, dependencies, megabytes)).

% What a package needs, directly or through others.
needs(P, Q) :- depends(P, Q).
needs(P, R) :- needs(P, Q), depends(Q, R).

circular(P) :- needs(P, P).

% The packages that nothing depends on and that bring in at least 30 others, with the size of those.
footprint(P, Count, Megabytes) :-
    package(P, _),
    \+ depends(_, P),
    aggregate_all(count, needs(P, _), Count),
    Count >= 30,
    aggregate_all(sum(Size), (needs(P, Q), package(Q, Size)), Kilobytes),
    Megabytes is Kilobytes // 1024.
