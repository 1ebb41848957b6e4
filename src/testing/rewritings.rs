//! The fast engine's rewritings against the table algebra, which takes the rules as they are written.

use super::analyses::analysis_of;
use super::bottom_up::{assert_reached, compare};
use super::programs::{Features, small};
use super::seeds;
use crate::ErrorKind;
use crate::control::probe::Probe;
use fastrand::Rng;
use std::fmt::Write;

/// Joins on what is computed from a row, in the form that [`analysis_of`] takes.
const KEYS: [&[&str]; 4] = [
    &[
        ".decl same(x: number, y: number)",
        ".decl grown(x: number)",
        ".decl many(x: number, k: number)",
        "same(x, u) :- e(x, y) | d(u, v) | x + y = u %s v",
        "same(x, u) :- w(c, x, _, y) | w(c, u, _, v) | x * y %c u + v | u + v < x * y + 3 | !n(v) | v != %k",
        "same(x, y) :- name(x, s) | name(y, t) | substr(s, %k, 2) = substr(t, 1, 1)",
        "same(x, u) :- e(x, y) | d(u, v) | 60 / y = 60 / v | y != 0 | d(v, _) | v > 0",
        "grown(x) :- n(x) | x % 9 = 0",
        "grown(u) :- grown(x) | e(u, v) | (u + v) % 37 = x + %k",
        "grown(u) :- grown(x) | d(u, v) | u <= x | x < u + v % 3",
        "many(x, k) :- e(x, _) | k = count : { d(u, v) | u * v % 11 = x % 11 }",
        "many(x, k) :- e(x, y) | k = sum u : { w(_, u, b, v) | u + v - x %c y + b }",
    ],
    &[
        ".decl v(k: number, t: %T)",
        ".decl near(t: %T, u: %T)",
        ".decl close(t: %T, k: number)",
        "v(y % 3, %V(x)) :- e(x, y)",
        "near(t, u) :- v(_, t) | v(_, u) | max(t - u, u - t) %c 3",
        "near(t, u) :- v(k, t) | v(k, u) | %f(t, 9) %c %f(u, t %s 2)",
        "near(t, u) :- v(0, t) | v(_, u) | max(t - u, u - t) = 2",
        "close(t, k) :- v(_, t) | k = count : { v(_, u) | %f(t, u) %c %f(u + 3, 20) }",
    ],
    &[
        ".decl text(s: symbol)",
        ".decl starts(s: symbol, t: symbol)",
        ".decl longest(s: symbol, n: number)",
        ".decl grown(s: symbol)",
        "text(cat(s, t)) :- name(x, s) | e(x, y) | name(y, t)",
        "text(substr(cat(s, \"é\"), 0, x % 5)) :- name(x, s)",
        "starts(s, t) :- text(s) | text(t) | substr(t, 0, strlen(s)) = s",
        "starts(s, t) :- name(x, s) | text(t) | substr(t, 0, x % 4) = s",
        "longest(t, n) :- text(t) | n = %f strlen(s) : { name(_, s) | s = substr(t, 0, strlen(s)) }",
        "grown(\"s%k\") :- n(_)",
        "grown(substr(t, 2, 3)) :- grown(s) | text(t) | substr(t, 0, strlen(s)) = s | strlen(t) > 3",
    ],
    &[
        ".type Pair = [a: number, b: number]",
        ".decl pair(p: Pair)",
        ".decl near(a: number, c: number)",
        ".decl seen(k: number, x: number)",
        ".decl grown(x: number)",
        "pair([x, y]) :- e(x, y)",
        "pair(nil) :- n(_)",
        "near(a, c) :- pair([a, _]) | pair([c, b]) | a %c c | c < a + 3 | b != %k",
        "near(a, k) :- pair([a, b]) | k = count : { pair([c, _]) | c %c b }",
        "grown(x) :- n(x) | x % 8 < 3",
        "seen(x % 3, y) :- grown(x) | d(x, y)",
        "grown(y) :- grown(x) | e(x, y) | seen(y % 3, _)",
        "grown(y) :- grown(x) | d(x, y) | grown(z) | w(%k, z, _, _)",
        "grown(c) :- grown(x) | pair([c, _]) | c > x | c < x + 2 | seen(k, z) | n(z) | k = x % 4",
    ],
];

fn model_of(text: &str, seed: u64, probe: &mut Probe) -> Result<String, ErrorKind> {
    compare(text, seed, probe, |evaluation| evaluation)
}

#[test]
fn derived_columns_and_bounds_change_no_row() {
    let mut probe = Probe::default();
    for seed in seeds(48) {
        let text = analysis_of(seed, &KEYS);
        assert!(model_of(&text, seed, &mut probe).unwrap().lines().count() > 10, "{text}");
    }
    assert_reached(&probe, "derived column, split comparison, prefix as a range, rows of earlier rounds");
    assert_reached(&probe, "lasting solutions, wary plan");
}

#[test]
fn derived_columns_and_bounds_neither_add_nor_hide_a_fault() {
    let facts = "n(X) :- between(1, 40, X). odd(X) :- n(X). odd(a). zero(X) :- between(0, 40, X). :- output(p/2).";
    let cases = [
        ("zero(X), zero(Y), 60 // X =:= 60 // Y", false),
        ("zero(X), zero(Y), 60 // X =:= 60 // Y, X > 0, n(Y)", true),
        ("zero(X), zero(Y), 60 // X =:= 60 // Y, X + Y > 41", true),
        ("n(X), odd(Y), max(X + 50, Y) < 9", false),
        ("n(X), n(Y), max(X, Y + 1) < min(Y + 3, X + 2)", true),
        ("n(X), odd(Y), abs(X - Y) < 2", false),
        ("n(X), odd(Y), sub_atom(Y, 0, _, _, X)", true),
    ];
    let mut probe = Probe::default();
    for (seed, (body, has_model)) in (0..).zip(cases) {
        assert_eq!(model_of(&format!("{facts} p(X, Y) :- {body}."), seed, &mut probe).is_ok(), has_model, "{body}");
    }
    assert_reached(&probe, "derived column, faulty column, split comparison");
}

#[test]
fn disjunctions_as_tests_change_no_row_and_no_fault() {
    let mut probe = Probe::default();
    for seed in seeds(60) {
        let text = small(seed, Features { disjunctions: true, faults: seed % 2 == 0, ..Features::default() });
        let outcome = model_of(&text, seed, &mut probe);
        assert!(matches!(outcome, Ok(_) | Err(ErrorKind::Evaluation)), "{text}");
    }
    assert_reached(&probe, "disjunction as a test, disjunction that may fault, recursive disjunction");
}

/// A recursion of `p(Key, From, To)` that is no output, and a few calls of it that have constants.
fn asked_recursion(seed: u64) -> String {
    const STARTS: [&str; 4] =
        ["p(K, X, Y) :- e(K, X, Y).", "p(0, X, X) :- n(X).", "p(K, 2, Y) :- e(K, Y, _).", "p(1, 3, 4). p(0, 5, 1)."];
    const RECURSIONS: [&str; 12] = [
        "p(K, X, Z) :- p(K, X, Y), e(K, Y, Z).",
        "p(K, X, Z) :- p(K, X, Y), e(_, Y, Z), X \\= Z.",
        "p(L, X, Z) :- p(_, X, Y), e(L, Y, Z).",
        "p(K, X, Z) :- e(K, X, Y), p(K, Y, Z).",
        "p(K, X, Z) :- e(_, X, Y), \\+ n(Y), p(K, Y, Z).",
        "p(K, X, Z) :- e(_, X, Y), p(K, Y, Z), n(Z).",
        "p(1, X, Z) :- e(_, Y, X), p(1, Y, Z).",
        "p(K, X, Z) :- p(K, X, Y), p(K, Y, Z).",
        "p(K, X, Z) :- p(K, Y, Z), p(K, X, Y).",
        "p(K, X, Y) :- e(K, X, A), p(K, A, B), e(K, Y, B).",
        "p(K, X, Y) :- p(K, Y, X), n(X).",
        "q(Y, X) :- p(0, X, Y). p(1, X, Z) :- q(Y, X), e(_, Y, Z).",
    ];
    const CALLS: [&str; 7] = [
        "out(K, Y) :- p(K, FROM).",
        "out(0, Y) :- p(0, FROM).",
        "out(K, Y) :- e(K, Y, _), \\+ p(K, FROM).",
        "out(K, N) :- n(K), aggregate_all(count, (n(Y), p(_, FROM)), N).",
        "out(K, Y) :- listed(S), p(K, SEEDED).",
        "view(K, S, Y) :- p(K, SEEDED), \\+ n(Y). out(K, Y) :- view(K, 1, Y).",
        "out(K, Y) :- out(K, X), e(_, X, Y), p(K, FROM).",
    ];
    let mut rng = Rng::with_seed(seed);
    let mut text = String::from(":- output(out/2). listed(2). listed(6). n(0). n(3).\n");
    for _ in 0..14 {
        write!(text, "e({}, {}, {}). ", rng.u8(..2), rng.u8(..9), rng.u8(..9)).unwrap();
    }
    writeln!(text, "n({}).\n{}", rng.u8(..9), STARTS[0]).unwrap();
    for (choices, count) in [(&STARTS[..], rng.u8(..2)), (&RECURSIONS[..], rng.u8(1..3)), (&CALLS[..], rng.u8(1..3))] {
        for _ in 0..count {
            let node = rng.u8(..9);
            let [from, seeded] = if seed.is_multiple_of(2) {
                [format!("{node}, Y"), "S, Y".into()]
            } else {
                [format!("Y, {node}"), "Y, S".into()]
            };
            writeln!(text, "{}", rng.choice(choices).unwrap().replace("FROM", &from).replace("SEEDED", &seeded))
                .unwrap();
        }
    }
    text
}

#[test]
fn a_recursion_has_all_the_rows_that_are_asked_of_it() {
    let mut probe = Probe::default();
    let mut rows = 0;
    for seed in seeds(200) {
        rows += model_of(&asked_recursion(seed), seed, &mut probe).unwrap().lines().count();
    }
    assert!(rows > 200, "the programs gave only {rows} rows");
    assert_reached(&probe, "kept constant, reversed recursion, magic set");
}

#[test]
fn relations_that_are_no_outputs_give_their_callers_the_same_rows() {
    let mut probe = Probe::default();
    for seed in seeds(120) {
        let text = small(seed, Features { one_output: true, selection: seed % 2 == 0, ..Features::default() });
        model_of(&text, seed, &mut probe).unwrap();
    }
    assert_reached(&probe, "kept constant");
}
