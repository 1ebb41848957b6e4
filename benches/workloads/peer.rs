//! The same programs in Ascent, with `u32` columns and join orders chosen by hand.
#![allow(clippy::all, clippy::cast_possible_truncation, unsafe_code, reason = "the code that Ascent generates")]

use ascent::Dual;
use std::collections::HashMap;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

/// Reads tab-separated files. Text is interned.
struct Loader<'a> {
    folder: &'a Path,
    symbols: HashMap<String, u32, hashbrown::DefaultHashBuilder>,
}

trait Row {
    fn of(cell: impl FnMut() -> u32) -> Self;
}

impl Row for (u32,) {
    fn of(mut cell: impl FnMut() -> u32) -> Self {
        (cell(),)
    }
}

impl Row for (u32, u32) {
    fn of(mut cell: impl FnMut() -> u32) -> Self {
        (cell(), cell())
    }
}

impl Row for (u32, u32, u32) {
    fn of(mut cell: impl FnMut() -> u32) -> Self {
        (cell(), cell(), cell())
    }
}

impl Loader<'_> {
    fn rows<R: Row, C: FromIterator<R>>(&mut self, relation: &str) -> C {
        let text = std::fs::read_to_string(self.folder.join(format!("{relation}.facts"))).expect("the input exists");
        let mut code = |cell: &str| {
            cell.parse().ok().or_else(|| self.symbols.get(cell).copied()).unwrap_or_else(|| {
                let code = self.symbols.len() as u32;
                *self.symbols.entry(cell.into()).or_insert(code)
            })
        };
        let row = |line: &str| {
            let mut cells = line.split('\t');
            R::of(|| code(cells.next().expect("the row is whole")))
        };
        text.lines().map(row).collect()
    }
}

/// Defines a function that runs a program in Ascent's serial or parallel form, and prints its outputs' sizes.
macro_rules! peer {
    ($name:ident($($input:ident),*) -> ($($output:ident),*) $(then $finish:ident)? { $($rules:tt)* }) => {
        fn $name(loader: &mut Loader<'_>, parallel: bool) {
            ascent::ascent! { struct Serial; $($rules)* }
            ascent::ascent_par! { struct Parallel; $($rules)* }
            if parallel {
                peer!(@run Parallel, loader, ($($input),*), ($($output),*) $(, $finish)?);
            } else {
                peer!(@run Serial, loader, ($($input),*), ($($output),*) $(, $finish)?);
            }
        }
    };
    (@run $form:ident, $loader:ident, ($($input:ident),*), ($($output:ident),*) $(, $finish:ident)?) => {{
        let mut program = $form::default();
        $(program.$input = $loader.rows(stringify!($input));)*
        program.run();
        $(println!("{}\t{}", stringify!($output), program.$output.len());)*
        $($finish(program.path.iter());)?
        std::mem::forget(program);
    }};
}

fn export_if_asked<'a>(rows: impl Iterator<Item = &'a (u32, u32)>) {
    if let Some(folder) = std::env::var_os("PEER_EXPORT") {
        let mut file =
            BufWriter::new(std::fs::File::create(Path::new(&folder).join("path.csv")).expect("the file can be made"));
        rows.for_each(|(from, to)| writeln!(file, "{from}\t{to}").expect("the file can be written"));
    }
}

peer!(closure(edge) -> (path) then export_if_asked {
    relation edge(u32, u32); relation path(u32, u32);
    path(x, y) <-- edge(x, y);
    path(x, z) <-- path(x, y), edge(y, z);
});

peer!(generation(edge) -> (peer) {
    relation edge(u32, u32); relation peer(u32, u32);
    peer(l, r) <-- edge(p, l), edge(p, r), if l != r;
    peer(l, r) <-- peer(p, q), edge(p, l), edge(q, r);
});

peer!(cliques(edge) -> (triangle, clique) {
    relation edge(u32, u32); relation triangle(u32, u32, u32); relation clique(u32, u32, u32, u32);
    triangle(a, b, c) <-- edge(a, b), edge(b, c), edge(a, c);
    clique(a, b, c, d) <-- edge(a, b), edge(b, c), edge(a, c), edge(c, d), edge(a, d), edge(b, d);
});

peer!(points_to(address_of, assign, load, store) -> (points_to) {
    relation address_of(u32, u32); relation assign(u32, u32); relation load(u32, u32); relation store(u32, u32);
    relation points_to(u32, u32);
    points_to(p, o) <-- address_of(p, o);
    points_to(p, o) <-- assign(p, q), points_to(q, o);
    points_to(p, o) <-- load(p, q), points_to(q, cell), points_to(cell, o);
    points_to(cell, o) <-- store(p, q), points_to(p, cell), points_to(q, o);
});

peer!(alias(flow, dereference) -> (reaches, same_value, same_cell) {
    relation flow(u32, u32); relation dereference(u32, u32); relation expression(u32);
    relation reaches(u32, u32); relation same_value(u32, u32); relation same_cell(u32, u32);
    expression(a), expression(b) <-- flow(a, b);
    reaches(e, e), same_cell(e, e) <-- expression(e);
    reaches(a, b) <-- flow(a, b);
    reaches(a, c) <-- flow(a, b), same_cell(b, c);
    reaches(a, c) <-- reaches(a, b), reaches(b, c);
    same_cell(a, b) <-- dereference(p, a), same_value(p, q), dereference(q, b);
    same_value(a, b) <-- reaches(s, a), reaches(s, b);
    same_value(a, b) <-- same_cell(s, t), reaches(s, a), reaches(t, b);
});

peer!(borrow(
    cfg_edge, var_used_at, var_defined_at, use_of_var_derefs_origin, universal_region, subset_base, loan_issued_at,
    loan_killed_at, loan_invalidated_at
) -> (flows, holds, violation) {
    relation cfg_edge(u32, u32); relation var_used_at(u32, u32); relation var_defined_at(u32, u32);
    relation use_of_var_derefs_origin(u32, u32); relation universal_region(u32); relation subset_base(u32, u32, u32);
    relation loan_issued_at(u32, u32, u32); relation loan_killed_at(u32, u32); relation loan_invalidated_at(u32, u32);
    relation live_variable(u32, u32); relation live_origin(u32, u32); relation flows(u32, u32, u32);
    relation holds(u32, u32, u32); relation violation(u32, u32);
    live_variable(v, p) <-- var_used_at(v, p);
    live_variable(v, p) <-- live_variable(v, q), cfg_edge(p, q), !var_defined_at(v, p);
    live_origin(o, p) <-- live_variable(v, p), use_of_var_derefs_origin(v, o);
    live_origin(o, p), live_origin(o, q) <-- universal_region(o), cfg_edge(p, q);
    flows(a, b, p) <-- subset_base(a, b, p);
    flows(a, c, p) <-- flows(a, b, p), flows(b, c, p), if a != c;
    flows(a, b, q) <-- flows(a, b, p), cfg_edge(p, q), live_origin(a, q), live_origin(b, q);
    holds(o, l, p) <-- loan_issued_at(o, l, p);
    holds(b, l, p) <-- holds(a, l, p), flows(a, b, p);
    holds(o, l, q) <-- holds(o, l, p), !loan_killed_at(l, p), cfg_edge(p, q), live_origin(o, q);
    violation(l, p) <-- loan_invalidated_at(p, l), holds(o, l, p), live_origin(o, p);
});

peer!(reach(edge) -> (reached, stranded, hub) {
    relation edge(u32, u32); relation reached(u32); relation stranded(u32); relation hub(u32, usize);
    reached(y) <-- edge(0, y);
    reached(y) <-- reached(x), edge(x, y);
    stranded(x) <-- edge(x, _), !reached(x);
    hub(x, n) <-- reached(x), agg n = distinct(y) in edge(x, y), if n >= 10;
});

/// Ascent keeps the rows that an input repeats, so they are told apart here.
fn distinct<'a>(values: impl Iterator<Item = (&'a u32,)>) -> impl Iterator<Item = usize> {
    let mut values: smallvec::SmallVec<[u32; 16]> = values.map(|value| *value.0).collect();
    values.sort_unstable();
    values.dedup();
    std::iter::once(values.len())
}

peer!(chain(next) -> (visited) {
    relation next(u32, u32); relation visited(u32);
    visited(0);
    visited(y) <-- visited(x), next(x, y);
});

peer!(shortest(road, source) -> (distance) {
    relation road(u32, u32, u32); relation source(u32); lattice distance(u32, u32, Dual<u32>);
    distance(s, s, Dual(0)) <-- source(s);
    distance(s, y, Dual(d + w)) <-- distance(s, x, ?Dual(d)), road(x, y, w);
});

#[derive(PartialEq, Eq, Hash)]
enum Route {
    Leg(u32, u32),
    Then(Arc<Route>, u32),
}

peer!(records(edge) -> (route, returning) {
    relation edge(u32, u32); relation route(u32, u32, Arc<Route>); relation returning(u32, Arc<Route>);
    route(y, 1, Arc::new(Route::Leg(*x, *y))) <-- edge(x, y);
    route(z, n + 1, Arc::new(Route::Then(r.clone(), *z))) <-- route(y, n, r), if *n < 5, edge(y, z);
    returning(z, r.clone()) <-- route(z, _, whole), if let Route::Then(part, _) = &**whole, if let Route::Then(r, y) = &**part, edge(z, y);
});

peer!(wide(
    alloc, assign, cast, load, store, static_load, static_store, array_load, array_store, static_call, virtual_call,
    actual, formal, result, returns, this, type_of, dispatch, subtype, throw, catch, entry
) -> (points_to, field, call_edge, throws, escapes, failed_cast) {
    relation alloc(u32, u32, u32); relation assign(u32, u32); relation cast(u32, u32, u32); relation load(u32, u32, u32);
    relation store(u32, u32, u32); relation static_load(u32, u32, u32); relation static_store(u32, u32);
    relation array_load(u32, u32); relation array_store(u32, u32); relation static_call(u32, u32, u32);
    relation virtual_call(u32, u32, u32); relation actual(u32, u32, u32); relation formal(u32, u32, u32);
    relation result(u32, u32); relation returns(u32, u32); relation this(u32, u32); relation type_of(u32, u32);
    relation dispatch(u32, u32, u32); relation subtype(u32, u32); relation throw(u32, u32); relation catch(u32, u32, u32);
    relation entry(u32); relation reachable(u32, u32, u32); relation points_to(u32, u32, u32, u32, u32);
    relation loaded(u32, u32, u32, u32, u32, u32); relation stored(u32, u32, u32, u32, u32, u32);
    relation field(u32, u32, u32, u32, u32); relation static_field(u32, u32, u32); relation element(u32, u32, u32, u32);
    relation receiver(u32, u32, u32, u32, u32, u32, u32, u32); relation call_edge(u32, u32, u32, u32, u32, u32);
    relation flow(u32, u32, u32, u32, u32, u32); relation throws(u32, u32, u32, u32, u32);
    relation raised(u32, u32, u32, u32, u32); relation escapes(u32, u32, u32, u32); relation failed_cast(u32, u32, u32, u32, u32);
    reachable(0, 0, m) <-- entry(m);
    reachable(e, f, m) <-- call_edge(_, _, _, e, f, m);
    points_to(c, d, v, c, h) <-- reachable(c, d, m), alloc(m, v, h);
    points_to(c, d, to, g, h) <-- points_to(c, d, from, g, h), assign(from, to);
    points_to(c, d, to, g, h) <-- points_to(c, d, from, g, h), cast(from, to, t), type_of(h, s), subtype(s, t);
    points_to(e, f, to, g, h) <-- flow(c, d, from, e, f, to), points_to(c, d, from, g, h);
    points_to(c, d, to, g, h) <-- loaded(b, a, name, c, d, to), field(b, a, name, g, h);
    points_to(c, d, to, g, h) <-- static_field(name, g, h), static_load(m, name, to), reachable(c, d, m);
    points_to(c, d, to, g, h) <-- points_to(c, d, base, b, a), array_load(base, to), element(b, a, g, h);
    points_to(e, f, own, g, h) <-- receiver(_, _, _, g, h, e, f, m), this(m, own);
    points_to(c, d, v, g, h) <-- raised(c, d, i, g, h), catch(i, t, v), type_of(h, s), subtype(s, t);
    loaded(b, a, name, c, d, to) <-- points_to(c, d, base, b, a), load(base, name, to);
    stored(c, d, from, b, a, name) <-- points_to(c, d, base, b, a), store(base, name, from);
    field(b, a, name, g, h) <-- stored(c, d, from, b, a, name), points_to(c, d, from, g, h);
    static_field(name, g, h) <-- points_to(_, _, from, g, h), static_store(from, name);
    element(b, a, g, h) <-- points_to(c, d, base, b, a), array_store(base, from), points_to(c, d, from, g, h);
    receiver(c, d, i, g, h, i, c, m) <-- points_to(c, d, base, g, h), virtual_call(base, name, i), type_of(h, t), dispatch(t, name, m);
    call_edge(c, d, i, e, f, m) <-- receiver(c, d, i, _, _, e, f, m);
    call_edge(c, d, i, i, c, m) <-- reachable(c, d, caller), static_call(caller, i, m);
    flow(c, d, from, e, f, to) <-- call_edge(c, d, i, e, f, m), actual(i, n, from), formal(m, n, to);
    flow(e, f, from, c, d, to) <-- call_edge(c, d, i, e, f, m), result(i, to), returns(m, from);
    throws(c, d, m, g, h) <-- points_to(c, d, v, g, h), throw(v, m);
    raised(c, d, i, g, h) <-- call_edge(c, d, i, e, f, m), throws(e, f, m, g, h);
    escapes(g, h, name, 0) <-- static_field(name, g, h);
    escapes(g, h, name, 1) <-- escapes(b, a, _, _), field(b, a, name, g, h);
    failed_cast(c, d, to, g, h) <-- points_to(c, d, from, g, h), cast(from, to, t), type_of(h, s), !subtype(s, t);
});

pub fn run(program: &str, folder: &Path, parallel: bool) {
    let run = match program {
        "closure" => closure,
        "generation" => generation,
        "cliques" => cliques,
        "points_to" => points_to,
        "alias" => alias,
        "borrow" => borrow,
        "reach" => reach,
        "chain" => chain,
        "shortest" => shortest,
        "records" => records,
        "wide" => wide,
        _ => panic!("there is no program {program}"),
    };
    run(&mut Loader { folder, symbols: HashMap::default() }, parallel);
}
