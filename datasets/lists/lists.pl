% Figure 1 of van Emden's paper, in its procedural notation. The least model is infinite, and its rows
% hold variables: run it with --max-rounds 3.

{ app{ (nil, Y, Y) :- {}
     , (U.X, Y, U.Z) :- {app(X, Y, Z)}
     }
, mem{ (X, Y) :- {app(_, X._, Y)}
     }
}
