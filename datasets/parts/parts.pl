% What each assembly of a bicycle costs, from its bill of materials.
:- input(uses(assembly: atom, component: atom, qty: integer)).
:- input(price(part: atom, unit_price: number)).
:- output(assembly(name, cost)).

cost(Part, Cost) :- price(Part, Cost).
cost(Part, Cost) :- uses(Part, _, _), aggregate_all(sum(Qty * Each), (uses(Part, Piece, Qty), cost(Piece, Each)), Cost).

assembly(Part, Cost) :- uses(Part, _, _), cost(Part, Cost).
