% Points-to analysis of an object-oriented program. A context is the last two call sites, C and D;
% an object is its allocation site H with the call site G under which it was made.
:- input(alloc/3), input(assign/2), input(cast/3), input(load/3), input(store/3).
:- input(static_load/3), input(static_store/2), input(array_load/2), input(array_store/2).
:- input(static_call/3), input(virtual_call/3), input(actual/3), input(formal/3), input(result/2), input(returns/2).
:- input(this/2), input(type_of/2), input(dispatch/3), input(subtype/2), input(throw/2), input(catch/3), input(entry/1).
:- output(points_to/5), output(field/5), output(call_edge/6), output(throws/5), output(escapes/4), output(failed_cast/5).

reachable(0, 0, M) :- entry(M).
reachable(E, F, M) :- call_edge(_, _, _, E, F, M).

points_to(C, D, V, C, H) :- reachable(C, D, M), alloc(M, V, H).
points_to(C, D, To, G, H) :- points_to(C, D, From, G, H), assign(From, To).
points_to(C, D, To, G, H) :- points_to(C, D, From, G, H), cast(From, To, T), type_of(H, S), subtype(S, T).
points_to(E, F, To, G, H) :- flow(C, D, From, E, F, To), points_to(C, D, From, G, H).
points_to(C, D, To, G, H) :- loaded(B, A, Field, C, D, To), field(B, A, Field, G, H).
points_to(C, D, To, G, H) :- reachable(C, D, M), static_load(M, Field, To), static_field(Field, G, H).
points_to(C, D, To, G, H) :- points_to(C, D, Base, B, A), array_load(Base, To), element(B, A, G, H).
points_to(E, F, This, G, H) :- receiver(_, _, _, G, H, E, F, M), this(M, This).
points_to(C, D, V, G, H) :- raised(C, D, I, G, H), catch(I, T, V), type_of(H, S), subtype(S, T).

loaded(B, A, Field, C, D, To) :- points_to(C, D, Base, B, A), load(Base, Field, To).
stored(C, D, From, B, A, Field) :- points_to(C, D, Base, B, A), store(Base, Field, From).
field(B, A, Field, G, H) :- stored(C, D, From, B, A, Field), points_to(C, D, From, G, H).
static_field(Field, G, H) :- points_to(_, _, From, G, H), static_store(From, Field).
element(B, A, G, H) :- points_to(C, D, Base, B, A), array_store(Base, From), points_to(C, D, From, G, H).

receiver(C, D, I, G, H, I, C, M) :- points_to(C, D, Base, G, H), virtual_call(Base, Name, I), type_of(H, T), dispatch(T, Name, M).
call_edge(C, D, I, E, F, M) :- receiver(C, D, I, _, _, E, F, M).
call_edge(C, D, I, I, C, M) :- reachable(C, D, Caller), static_call(Caller, I, M).
flow(C, D, From, E, F, To) :- call_edge(C, D, I, E, F, M), actual(I, N, From), formal(M, N, To).
flow(E, F, From, C, D, To) :- call_edge(C, D, I, E, F, M), result(I, To), returns(M, From).

throws(C, D, M, G, H) :- points_to(C, D, V, G, H), throw(V, M).
raised(C, D, I, G, H) :- call_edge(C, D, I, E, F, M), throws(E, F, M, G, H).

escapes(G, H, Field, 0) :- static_field(Field, G, H).
escapes(G, H, Field, 1) :- escapes(B, A, _, _), field(B, A, Field, G, H).
failed_cast(C, D, To, G, H) :- points_to(C, D, From, G, H), cast(From, To, T), type_of(H, S), \+ subtype(S, T).
