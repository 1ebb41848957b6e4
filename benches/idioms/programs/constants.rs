//! One node's part of a closure that is no output.

use super::{Idiom, prolog, souffle};

const FIRST_EDGE: &str = "path(x, z) :- e(x, y), path(y, z).";
const LAST_EDGE: &str = "path(x, z) :- path(x, y), e(y, z).";
const BOTH_HALVES: &str = "path(x, z) :- path(x, y), path(y, z).";

/// A closure of a chain of edges by one recursive rule, and what is asked of it.
fn closure(name: &'static str, rows: fn(usize) -> usize, recursion: &str, asking: &str) -> Idiom {
    let rules = format!(
        ".decl e(x: number, y: number)\ne(i, i + 1) :- id(i).\n.decl path(x: number, y: number)
         path(x, y) :- e(x, y).\n{recursion}\n.decl out(x: number)\n{asking}"
    );
    souffle(name, rows, &rules)
}

pub fn all() -> Vec<Idiom> {
    let from_first = "out(y) :- path(0, y).";
    let to_last = "out(x) :- path(x, SIZE).";
    let idioms = [
        closure("closure from a node", |n| n, LAST_EDGE, from_first),
        closure("closure to a node", |n| n, LAST_EDGE, to_last),
        closure("closure by its first edge, from a node", |n| n, FIRST_EDGE, from_first),
        closure("closure by halves, from a node", |n| n, BOTH_HALVES, from_first).too_dear_for_tables(),
        closure("closure by halves, to a node", |n| n, BOTH_HALVES, to_last).too_dear_for_tables(),
        closure("closure from two nodes", |n| n - 5, FIRST_EDGE, "out(y) :- path(0, y), path(5, y)."),
        closure("closure from listed nodes", |n| n - 2, FIRST_EDGE, ".decl s(x: number)\ns(2). s(7).\nout(y) :- s(x), path(x, y)."),
        closure("closure from a node, negated", |_| 6, LAST_EDGE, "out(y) :- id(y), !path(5, y)."),
        closure("closure from a node, counted", |_| 1, LAST_EDGE, "out(n) :- n = count : { path(0, _) }, n = SIZE."),
        closure("closure from a node, in a recursion", |n| n / 2 + 1, LAST_EDGE, "out(0).\nout(y) :- out(x), y = x + 2, path(0, y)."),
        closure(
            "closure from a node, through a view",
            |n| n / 2,
            LAST_EDGE,
            ".decl even(x: number, y: number)\neven(x, y) :- path(x, y), y % 2 = 0.\nout(y) :- even(0, y).",
        ),
        souffle(
            "closure from a node, under a key",
            |n| n / 2,
            ".decl e(k: number, x: symbol, y: symbol)\ne(i % 2, to_string(i), to_string(i + 2)) :- id(i).
             .decl path(k: number, x: symbol, y: symbol)\npath(k, x, y) :- e(k, x, y).
             path(k, x, z) :- e(k, x, y), path(k, y, z).\n.decl out(k: number, y: symbol)\nout(k, y) :- path(k, \"0\", y).",
        ),
        souffle(
            "distances from a node",
            |n| n,
            ".decl e(x: number, y: number)\ne(i, i + 1) :- id(i).\n.decl far(x: number, y: number, d: number) btree_delete
             far(x, y, 1) :- e(x, y).\nfar(x, z, d + 1) :- far(x, y, d), e(y, z).\nfar(x, y, d) <= far(x, y, c) :- c < d.
             .decl out(y: number, d: number)\nout(y, d) :- far(0, y, d).",
        ),
        prolog(
            "closure from a node in Prolog",
            |n| n / 2,
            "e(I, J) :- id(I), J is I + 1.\nodd(X, Y) :- e(X, Y).\nodd(X, Z) :- even(X, Y), e(Y, Z).
             even(X, Z) :- odd(X, Y), e(Y, Z).\nout(Y) :- odd(0, Y).",
        ),
        prolog(
            "generation of a node",
            |n| n - 1,
            "parent(I, root) :- id(I).\nparent(c(I), I) :- id(I).
             same(X, Y) :- parent(X, P), parent(Y, P), X \\= Y.\nsame(X, Y) :- parent(X, P), same(P, Q), parent(Y, Q).
             out(Y) :- same(c(0), Y).",
        ),
    ];
    idioms.map(|idiom| idiom.of_size(100_000)).into()
}
