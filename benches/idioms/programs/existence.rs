//! Parts of a body of which it only matters that they have a solution.

use super::{Idiom, prolog, repeated, souffle};

fn round_a_hub() -> Vec<Idiom> {
    let hub = |name, rows, rules: &str| {
        let edges = ".decl e(x: number, y: number)\ne(0, i), e(i, 0) :- id(i).\n.decl out(x: number)";
        souffle(name, rows, &format!("{edges}\n{rules}")).too_dear_for_tables()
    };
    let edges = "e(0, I) :- id(I).\ne(I, 0) :- id(I).";
    vec![
        hub("path round a hub", |n| n, "out(x) :- e(x, y), e(y, z), e(z, w), e(w, _)."),
        hub(
            "path round a hub, to one node",
            |n| n,
            ".decl last(x: number)\nlast(SIZE - 1).\nout(x) :- e(x, y), e(y, z), e(z, w), e(w, v), last(v).",
        ),
        hub(
            "path round a hub, in vain",
            |_| 0,
            ".decl far(x: number)\nfar(i + SIZE) :- id(i).\nout(x) :- e(x, y), e(y, z), e(z, w), e(w, v), far(v).",
        ),
        hub(
            "path round a hub, in a recursion",
            |n| n,
            "out(0).\nout(x + 1) :- out(x), e(x + 1, y), e(y, z), e(z, w), e(w, _).",
        ),
        hub("path round a hub, for a maximum", |_| 1, "out(m) :- m = max x : { e(x, y), e(y, z), e(z, w), e(w, _) }."),
        souffle(
            "path round a hub, under a key",
            |n| n,
            ".decl e(k: number, x: symbol, y: symbol)
             e(i % 2, \"hub\", to_string(i)), e(i % 2, to_string(i), \"hub\") :- id(i).\n.decl out(x: symbol)
             out(x) :- e(k, x, y), e(k, y, z), e(k, z, w), e(k, w, _), x != \"hub\".",
        )
        .too_dear_for_tables(),
        prolog("path round a hub in Prolog", |n| n, &format!("{edges}\nout(X) :- e(X, Y), e(Y, Z), e(Z, W), e(W, _)."))
            .too_dear_for_tables(),
        prolog(
            "path round a hub, negated",
            |n| n,
            &format!("{edges}\nout(X) :- id(X), \\+ (e(X, Y), e(Y, Z), e(Z, W), e(W, V), V < 0)."),
        )
        .too_dear_for_tables(),
    ]
}

fn in_a_growing_relation() -> Vec<Idiom> {
    let growing = |name, rules: &str| {
        let chain = ".decl e(x: number, y: number)\ne(i, i + 1) :- id(i).\n.decl out(x: number)\nout(0).";
        souffle(name, |n| n + 1, &format!("{chain}\n{rules}"))
    };
    vec![
        growing(
            "existence while growing",
            ".decl seen(x: number)\nseen(x) :- out(x).\nout(y) :- out(x), e(x, y), seen(_).",
        ),
        growing(
            "existence while growing, under a key",
            ".decl seen(k: number, x: symbol)\nseen(x % 3, to_string(x)) :- out(x).
             out(y) :- out(x), e(x, y), seen(x % 3, _).",
        ),
        growing(
            "existence while growing, through a join",
            ".decl kind(x: number, k: number)\nkind(i, i % 3) :- id(i).
             out(y) :- out(x), e(x, y), kind(x, k), out(z), kind(z, k).",
        )
        .too_dear_for_tables(),
        growing("existence while growing, with a test", "out(y) :- out(x), e(x, y), out(z), z % 2 = 0, !e(z, z).")
            .too_dear_for_tables(),
        prolog(
            "existence while growing, in Prolog",
            |n| n + 1,
            "out(0).\nseen(s(X)) :- out(X).\nout(Y) :- out(X), id(X), Y is X + 1, seen(s(_)).",
        ),
    ]
}

fn disjunctions() -> Vec<Idiom> {
    let tests = repeated("(b(x, #) ; b(#, x))", 10..25, ", ");
    let of_numbers = |name, rows, rules: String| {
        let table = ".decl b(x: number, y: number)\nb(i, y) :- id(i), y = range(10, 25).\n.decl out(x: number)";
        souffle(name, rows, &format!("{table}\n{rules}"))
    };
    let table = "b(I, Y) :- id(I), between(10, 24, Y).";
    let in_prolog = repeated("(b(X, #) ; b(#, X))", 10..25, ", ");
    let idioms = [
        of_numbers("15 disjunctions", |n| n, format!("out(x) :- id(x), {tests}.")),
        of_numbers("15 disjunctions in a recursion", |n| n + 1, format!("out(0).\nout(x + 1) :- out(x), {tests}.")),
        of_numbers(
            "15 disjunctions on the recursion",
            |n| n,
            format!("out(x) :- id(x), {}.", repeated("(x < # ; out(x - #))", 1..=15, ", ")),
        ),
        of_numbers(
            "30 disjunctions of comparisons",
            |n| n - 30,
            format!("out(x) :- id(x), {}.", repeated("(x < # ; x > #)", 1..=30, ", ")),
        ),
        prolog("15 disjunctions in Prolog", |n| n, &format!("{table}\nout(X) :- id(X), {in_prolog}.")),
        prolog(
            "15 disjunctions, negated",
            |n| n,
            &format!("{table}\nout(X) :- id(X), \\+ (id(X), {in_prolog}, b(X, 9))."),
        ),
        prolog(
            "15 disjunctions, counted",
            |_| 1,
            &format!("{table}\nout(N) :- aggregate_all(count, (id(X), {in_prolog}), N), N =:= SIZE."),
        ),
        prolog(
            "30 disjunctions of comparisons in Prolog",
            |n| n - 30,
            &format!("out(X) :- id(X), {}.", repeated("(X < # ; X > #)", 1..=30, ", ")),
        ),
    ];
    idioms.map(|idiom| idiom.of_size(20_000).too_dear_for_tables()).into()
}

pub fn all() -> Vec<Idiom> {
    [round_a_hub, in_a_growing_relation, disjunctions].into_iter().flat_map(|family| family()).collect()
}
