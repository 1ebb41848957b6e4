% The example in section 6.1 of van Emden's paper: two filterings, their product, and its projection.

p(a, f(b)).  p(f(a), b).  p(f(a), f(b)).  p(f(b), f(a)).

first(X, Y)      :- p(X, f(Y)).
second(X, Z)     :- p(f(X), Z).
product(X, Y, Z) :- p(X, f(Y)), p(f(X), Z).
clause(f(Y), Z)  :- p(X, f(Y)), p(f(X), Z).
