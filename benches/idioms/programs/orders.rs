//! Comparisons, which an ordered index turns into searches.

use super::{Idiom, prolog, souffle};

fn on_one_column() -> Vec<Idiom> {
    let close = |kind: &str, value: &str, condition: &str| {
        format!(
            ".decl at(t: {kind})\nat({value}) :- id(i).\n.decl out(t: {kind}, u: {kind})
             out(t, u) :- at(t), at(u), {condition}."
        )
    };
    let next = |kind: &str, value: &str| {
        format!(
            ".decl at(t: {kind})\nat({value}) :- id(i).\n.decl out(t: {kind}, u: {kind})
             out(t, u) :- at(t), u = min v : {{ at(v), t < v }}."
        )
    };
    let wide = close("unsigned", "to_unsigned(i) * 5 + 18000000000000000000", "t < u, u <= t + 10");
    vec![
        souffle("window", |n| 2 * n - 3, &close("number", "5 * i - 40", "t < u, u <= t + 10")),
        souffle("window as a difference", |n| 2 * n - 3, &close("number", "5 * i", "t < u, u - t <= 10")),
        souffle("window of floats", |n| 2 * n - 3, &close("float", "to_float(i) / 2", "t < u, u <= t + 1.25")),
        souffle("window of 64-bit unsigned", |n| 2 * n - 3, &wide).with_wide_words(),
        souffle("window of text", |n| n, &close("symbol", "to_string(i + 10000000)", "t <= u, u < cat(t, \"z\")")),
        souffle(
            "window under a key",
            |n| n - 3,
            ".decl at(k: number, t: number)\nat(i % 3, i) :- id(i).\n.decl out(t: number, u: number)
             out(t, u) :- at(k, t), at(k, u), t < u, u < t + 5.",
        ),
        souffle(
            "intervals",
            |n| 3 * n - 3,
            ".decl job(from: number, to: number)\njob(4 * i, 4 * i + 9) :- id(i).\n.decl out(a: number, b: number)
             out(a, b) :- job(a, to), job(b, _), b >= a, to > b.",
        ),
        souffle("successor", |n| n - 1, &next("number", "7 * i")),
        souffle("successor of floats", |n| n - 1, &next("float", "to_float(i) / 4")),
        souffle("rank", |n| n, ".decl out(r: number)\nout(r) :- id(i), r = count : { id(j), j <= i }."),
        souffle(
            "greatest by negation",
            |_| 1,
            ".decl passed(i: number)\npassed(i) :- id(i), id(j), i < j.\n.decl out(i: number)
             out(i) :- id(i), !passed(i).",
        ),
        prolog("window in Prolog", |n| 2 * n - 3, "out(T, U) :- id(T), id(U), T < U, U =< T + 2."),
    ]
}

const SPANS: &str = ".decl span(low: number, high: number)\nspan(10 * i, 10 * i + 15) :- id(i).";

fn on_several_columns() -> Vec<Idiom> {
    vec![
        souffle(
            "box",
            |n| 6 * n - 4,
            ".decl at(x: number, y: number)\nat(-10, i), at(i, -10) :- id(i).
             .decl out(x: number, y: number, u: number, v: number)
             out(x, y, u, v) :- at(x, y), at(u, v), u >= x - 1, u <= x + 1, v >= y - 1, v <= y + 1.",
        ),
        souffle(
            "overlap of two relations",
            |n| 2 * n - 1,
            ".decl a(low: number, high: number)\na(10 * i, 10 * i + 8) :- id(i).
             .decl b(low: number, high: number)\nb(10 * i + 5, 10 * i + 13) :- id(i).
             .decl out(a: number, b: number)\nout(l, m) :- a(l, h), b(m, k), l < k, m < h.",
        ),
        souffle(
            "stabbing count",
            |n| n,
            &format!(
                "{SPANS}\n.decl out(x: number, n: number)
                 out(x, n) :- id(i), x = 10 * i + 7, n = count : {{ span(l, h), l <= x, x < h }}."
            ),
        ),
        souffle(
            "stabbing in a recursion",
            |n| n + 1,
            &format!("{SPANS}\n.decl out(x: number)\nout(7).\nout(h + 2) :- out(x), span(l, h), l <= x, x < h."),
        ),
        souffle(
            "rank by score",
            |n| n,
            ".decl score(i: number, s: number)\nscore(i, i * 7 % SIZE) :- id(i).\n.decl out(i: number, r: number)
             out(i, r) :- score(i, s), r = count : { score(_, t), t > s }.",
        ),
        souffle(
            "running sum",
            |n| n,
            ".decl paid(t: number, v: number)\npaid(i, i * 7 % 101) :- id(i).\n.decl out(t: number, s: number)
             out(t, s) :- paid(t, _), s = sum v : { paid(u, v), u <= t }.",
        ),
        souffle(
            "skyline",
            |n| n,
            ".decl at(x: number, y: number)\nat(i, SIZE - i) :- id(i).\n.decl beaten(x: number, y: number)
             beaten(x, y) :- at(x, y), at(u, v), u > x, v > y.
             .decl out(x: number, y: number)\nout(x, y) :- at(x, y), !beaten(x, y).",
        ),
        souffle(
            "containment by subsumption",
            |n| n,
            ".decl out(l: number, h: number) btree_delete
             out(10 * i, 10 * i + 8), out(10 * i + 1, 10 * i + 3) :- id(i).\nout(l, h) <= out(m, k) :- m <= l, h <= k.",
        ),
    ]
}

pub fn all() -> Vec<Idiom> {
    on_one_column().into_iter().chain(on_several_columns()).collect()
}
