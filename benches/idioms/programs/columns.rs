//! Joins on what is computed from a row: a part of a text, a sum, a field, a distance.

use super::{Idiom, prolog, repeated, souffle};

/// The texts `1000000-a` and so on in `s`, those with `-b` in `t`, and the bare numbers in `k`. All are under a key too.
const TEXTS: &str = ".decl s(x: symbol)\n.decl t(x: symbol)\n.decl k(x: symbol)
    .decl sk(g: number, x: symbol)\n.decl tk(g: number, x: symbol)\n.decl kk(g: number, x: symbol)
    s(cat(n, \"-a\")), sk(i % 3, cat(n, \"-a\")) :- id(i), n = to_string(1000000 + i).
    t(cat(n, \"-b\")), tk(i % 3, cat(n, \"-b\")) :- id(i), n = to_string(1000000 + i).
    k(n), kk(i % 3, n) :- id(i), n = to_string(1000000 + i).";

/// The same in Prolog's notation, where `t` has only the even numbers.
const ATOMS: &str = "k(X) :- id(I), N is 1000000 + I, atom_number(X, N).
    s(X) :- k(K), atom_concat(K, '-a', X).
    t(X) :- id(I), I mod 2 =:= 0, N is 1000000 + I, atom_concat(N, '-b', X).";

fn on_texts(name: &'static str, rows: fn(usize) -> usize, columns: &str, rules: &str) -> Idiom {
    souffle(name, rows, &format!("{TEXTS}\n.decl out({columns})\n{rules}"))
}

fn on_atoms(name: &'static str, rows: fn(usize) -> usize, rules: &str) -> Idiom {
    prolog(name, rows, &format!("{ATOMS}\n{rules}"))
}

fn substrings() -> Vec<Idiom> {
    let (one, two) = ("x: symbol", "x: symbol, y: symbol");
    vec![
        on_texts("substring", |n| n, two, "out(x, y) :- s(x), t(y), substr(x, 0, 7) = substr(y, 0, 7)."),
        on_texts(
            "substring, counted",
            |n| n,
            one,
            "out(x) :- s(x), count : { t(y), substr(x, 0, 7) = substr(y, 0, 7) } = 1.",
        ),
        on_texts(
            "substring in a recursion",
            |n| n,
            one,
            "out(\"1000000-b\").\nout(y) :- out(x), t(y), to_number(substr(y, 0, 7)) = to_number(substr(x, 0, 7)) + 1.",
        ),
        on_texts(
            "substring under a key",
            |n| n,
            two,
            "out(x, y) :- sk(g, x), tk(g, y), substr(x, 0, 7) = substr(y, 0, 7).",
        ),
        on_texts(
            "number in a text, in a window",
            |n| 2 * n - 3,
            two,
            "out(x, y) :- k(x), k(y), to_number(x) < to_number(y), to_number(y) <= to_number(x) + 2.",
        ),
        on_atoms(
            "substring in Prolog",
            |n| n / 2,
            "out(X, Y) :- s(X), t(Y), sub_atom(X, 0, 7, _, K), sub_atom(Y, 0, 7, _, K).",
        ),
        on_atoms(
            "substring, negated",
            |n| n / 2,
            "out(X) :- s(X), sub_atom(X, 0, 7, _, K), \\+ (t(Y), sub_atom(Y, 0, 7, _, K)).",
        ),
        prolog(
            "number in a text, among other texts",
            |n| n,
            "text(none).\ntext(X) :- id(I), atom_number(X, I).
             out(X, Y) :- text(X), text(Y), atom_number(X, A), atom_number(Y, B), A + 1 =:= B + 1.",
        ),
    ]
}

fn prefixes() -> Vec<Idiom> {
    let (one, two) = ("x: symbol", "x: symbol, y: symbol");
    vec![
        on_texts("prefix", |n| n, two, "out(x, y) :- k(x), t(y), substr(y, 0, strlen(x)) = x."),
        on_texts("prefix, counted", |n| n, one, "out(x) :- k(x), count : { t(y), substr(y, 0, strlen(x)) = x } = 1."),
        on_texts(
            "longest prefix",
            |n| n,
            "y: symbol, n: number",
            "out(y, n) :- t(y), n = max strlen(x) : { k(x), substr(y, 0, strlen(x)) = x }.",
        ),
        on_texts(
            "prefix in a recursion",
            |n| n + 1,
            one,
            "out(\"1000000\").
             out(to_string(to_number(substr(y, 0, 7)) + 1)) :- out(x), t(y), x = substr(y, 0, strlen(x)).",
        ),
        on_texts("prefix under a key", |n| n, two, "out(x, y) :- kk(g, x), tk(g, y), substr(y, 0, strlen(x)) = x."),
        on_atoms("prefix in Prolog", |n| n / 2, "out(X, Y) :- k(X), t(Y), sub_atom(Y, 0, _, _, X)."),
        on_atoms("prefix, negated", |n| n / 2, "out(X) :- k(X), \\+ (t(Y), atom_concat(X, _, Y))."),
    ]
}

fn sums() -> Vec<Idiom> {
    let pairs = |kind: &str, value: &str| {
        format!(
            ".decl a(x: {kind}, y: {kind})\na({value}(i), {value}(2 * i)) :- id(i).\n.decl out(x: {kind}, u: {kind})
             out(x, u) :- a(x, y), a(u, v), x + y = u + v."
        )
    };
    let blocks = ".decl block(start: number, size: number)\nblock(10 * i, 15) :- id(i).";
    vec![
        souffle("sum of two columns", |n| n, &pairs("number", "")),
        souffle("sum of two unsigned columns", |n| n, &pairs("unsigned", "to_unsigned")).with_wide_words(),
        souffle(
            "remainder",
            |n| n,
            ".decl far(i: number)\nfar(i + SIZE) :- id(i).\n.decl out(i: number, j: number)
             out(i, j) :- id(i), far(j), i % SIZE = j % SIZE.",
        ),
        souffle(
            "start and size, overlapping",
            |n| 3 * n - 2,
            &format!(
                "{blocks}\n.decl out(a: number, b: number)\nout(a, b) :- block(a, s), block(b, t), a < b + t, b < a + s."
            ),
        ),
        souffle(
            "start and size, in a recursion",
            |n| n + 1,
            &format!(
                "{blocks}\n.decl out(x: number)\nout(7).\nout(a + s + 2) :- out(x), block(a, s), a <= x, x < a + s."
            ),
        ),
        prolog(
            "sum of two columns in Prolog",
            |n| n,
            "a(I, J) :- id(I), J is 2 * I.\nout(X, U) :- a(X, Y), a(U, V), X + Y =:= U + V.",
        ),
    ]
}

fn fields() -> Vec<Idiom> {
    let on_records = |name, rows, rules: &str| {
        let records = ".type Item = [at: number, group: number]\n.decl item(i: Item)\nitem([3 * i, i % 2]) :- id(i).";
        souffle(name, rows, &format!("{records}\n.decl out(a: number, c: number)\n{rules}"))
    };
    let terms = "item(i(A, I)) :- id(I), A is 3 * I.";
    vec![
        on_records("window on a field", |n| n - 1, "out(a, c) :- item([a, _]), item([c, _]), a < c, c < a + 5."),
        on_records(
            "window on a field, under a key",
            |n| n - 2,
            "out(a, c) :- item([a, g]), item([c, g]), a < c, c < a + 8.",
        ),
        on_records("rank by a field", |n| n, "out(a, r) :- item([a, _]), r = count : { item([c, _]), c < a }."),
        on_records(
            "window on a field, in a recursion",
            |n| n,
            "out(0, 0).\nout(a, c) :- out(_, a), item([c, _]), a < c, c < a + 5.",
        ),
        prolog(
            "window on a field in Prolog",
            |n| n - 1,
            &format!("{terms}\nout(A, C) :- item(i(A, _)), item(i(C, _)), A < C, C < A + 5."),
        ),
        prolog(
            "greatest field, by negation",
            |_| 1,
            &format!("{terms}\nout(A) :- item(i(A, _)), \\+ (item(i(C, _)), C > A)."),
        ),
    ]
}

fn distances() -> Vec<Idiom> {
    let near = |kind: &str, value: &str, rules: &str| {
        format!(".decl at(x: {kind})\nat({value}) :- id(i).\n.decl out(x: {kind}, y: {kind})\n{rules}")
    };
    let pairs = "out(x, y) :- at(x), at(y), max(x - y, y - x) < 4.";
    let points = "at(X) :- id(I), X is 3 * I.";
    vec![
        souffle("distance", |n| 3 * n - 2, &near("number", "3 * i", pairs)),
        souffle("distance of floats", |n| 3 * n - 2, &near("float", "to_float(3 * i)", pairs)),
        souffle(
            "distance, counted",
            |n| n,
            &near("number", "3 * i", "out(x, c) :- at(x), c = count : { at(y), 4 > max(x - y, y - x) }."),
        ),
        souffle(
            "distance in a recursion",
            |n| n,
            &near("number", "3 * i", "out(0, 0).\nout(y, 0) :- out(x, _), at(y), d = max(x - y, y - x), d <= 3."),
        ),
        souffle(
            "distance under a key",
            |n| 2 * n - 4,
            ".decl at(k: number, x: number)\nat(i % 2, i) :- id(i).\n.decl out(x: number, y: number)
             out(x, y) :- at(k, x), at(k, y), max(x - y, y - x) = 2.",
        ),
        souffle(
            "overlap by max and min",
            |n| 3 * n - 2,
            ".decl span(l: unsigned, h: unsigned)\nspan(10 * to_unsigned(i), 10 * to_unsigned(i) + 15) :- id(i).
             .decl out(l: unsigned, m: unsigned)\nout(l, m) :- span(l, h), span(m, k), max(l, m) < min(h, k).",
        )
        .with_wide_words(),
        prolog("distance in Prolog", |n| 3 * n - 2, &format!("{points}\nout(X, Y) :- at(X), at(Y), abs(X - Y) < 4.")),
        prolog(
            "distance, negated",
            |n| n,
            &format!("{points}\nout(X) :- at(X), \\+ (at(Y), Y \\= X, abs(X - Y) < 3)."),
        ),
        prolog(
            "overlap by max and min in Prolog",
            |n| 3 * n - 2,
            "span(L, H) :- id(I), L is 10 * I, H is L + 15.\nout(L, M) :- span(L, H), span(M, K), max(L, M) < min(H, K).",
        ),
    ]
}

fn offsets() -> Vec<Idiom> {
    let calls = |count: usize| repeated("id(y#), y# = x + #", 1..=count, ", ");
    let of_numbers = |name, rows, rules: String| souffle(name, rows, &format!(".decl out(x: number)\n{rules}"));
    let in_prolog = repeated("id(Y#), Y# is X + #", 1..=12, ", ");
    let idioms = [
        of_numbers("12 offsets", |n| n - 12, format!("out(x) :- {}, id(x).", calls(12))),
        of_numbers("40 offsets", |n| n - 40, format!("out(x) :- {}, id(x).", calls(40))),
        of_numbers("12 offsets, counted", |_| 1, format!("out(n) :- n = count : {{ {}, id(x) }}.", calls(12))),
        of_numbers("12 offsets in a recursion", |n| n - 11, format!("out(0).\nout(y1) :- {}, out(x).", calls(12))),
        of_numbers(
            "12 offsets under a key",
            |n| n - 24,
            format!(
                ".decl at(k: number, x: number)\nat(i % 2, i) :- id(i).\nout(x) :- {}, at(k, x).",
                repeated("at(k, y#), y# = x + 2 * #", 1..=12, ", ")
            ),
        ),
        of_numbers(
            "12 remainders",
            |n| n,
            format!("out(x) :- {}, id(x).", repeated("id(y#), y# = (x + #) % SIZE", 1..=12, ", ")),
        ),
        prolog("12 offsets in Prolog", |n| n - 12, &format!("out(X) :- {in_prolog}, id(X).")),
        prolog("12 offsets, negated", |_| 12, &format!("out(X) :- id(X), \\+ ({in_prolog}).")),
    ];
    idioms.map(Idiom::too_dear_for_tables).into()
}

pub fn all() -> Vec<Idiom> {
    [substrings, prefixes, sums, fields, distances, offsets].into_iter().flat_map(|family| family()).collect()
}
