//! Seeded random programs whose rules compare columns: searches on several axes, aggregates over them, subsumption on two
//! orders, and equivalences whose rules are run in halves.

use super::bottom_up::{assert_reached, compare};
use super::seeds;
use crate::ErrorKind;
use crate::control::probe::Probe;
use fastrand::Rng;
use std::fmt::Write;

/// A hole in a rule, and what may fill it. A filling may have further holes.
type Hole = (&'static str, &'static [&'static str]);

/// In Soufflé's notation. `p(k, x, y, z)` is given, and `%T` is the type of all its columns but the first.
const TYPED_RULES: [&str; 6] = [
    ".decl found(x: %T, u: %T, w: %T)\n.decl any(x: %T, y: %T)
     found(x, u, w) :- p(k, x, y, _), p(%key, u, v, w), %bounds.
     any(x, y) :- p(k, x, y, z), p(%key, u, v, w), %bounds, %test.
     any(x, y) :- p(k, x, y, z), p(_, u, v, w), u %c x, v %c y, w %c z, u < x + 4, k = 1.",
    ".decl counted(x: %T, y: %T, n: number)\n.decl summed(x: %T, y: %T, s: %T)\n.decl averaged(x: %T, m: float)
     counted(x, y, n) :- p(k, x, y, z), n = count : { p(%key, u, v, w), %bounds, %test }.
     counted(x, z, n) :- p(k, x, y, z), n = count : { p(%key, u, v, _), u %c x, v %c y }.
     summed(x, y, s) :- p(k, x, y, z), s = sum %value : { p(%key, u, v, w), %bounds, %test }.
     averaged(x, m) :- p(k, x, y, z), m = mean w : { p(%key, u, v, w), %bounds }.",
    ".decl best(x: %T, y: %T, m: %T)\n.decl joined(x: %T, s: %T)
     best(x, y, m) :- p(k, x, y, z), m = %f %value : { p(%key, u, v, w), %bounds, %test }.
     best(x, z, m) :- p(k, x, y, z), m = %f d : { p(%key, u, v, w), %bounds, %test, d = %moved }.
     joined(x, s) :- p(k, x, y, z), s = sum %value : { p(j, u, v, w), tag(j, t), t != 0, %bounds }.",
    ".decl kept(k: number, x: %T, y: %T, z: %T) btree_delete\n.decl seen(x: %T, u: %T)
     kept(k, x, y, z) :- p(k, x, y, z), k < 2.
     kept(k + 1, u, y, w) :- kept(k, x, y, _), kept(%key, u, v, w), %bounds, k < 3.
     kept(k, x, y, z) <= kept(%key, u, v, w) :- u <= x, v %c y, %test.
     seen(x, u) :- p(k, x, y, _), kept(%key, u, v, _), %bounds.",
    ".decl least(x: %T, y: %T) btree_delete\n.decl grown(x: %T, y: %T)
     least(x, y) :- p(0, x, y, _).
     least(x, z) :- p(_, x, y, z), least(u, v), %bounds.
     least(x, y) <= least(x, z) :- z < y.
     grown(x, y) :- p(1, x, y, z), z %c y.
     grown(x, z) :- p(_, x, y, z), grown(u, v), u >= x - 1, u <= x + 1, v %c y.",
    ".decl same, alike(x: %T, y: %T) eqrel\n.decl linked(x: %T, y: %T)
     same(x, y) :- p(0, x, y, z), z %c x, x > y + 9.
     same(u, v) :- same(x, y), p(k, x, u, _), p(%key, y, v, _), %pair.
     alike(u, v) :- p(k, u, y, _), p(%key, v, _, y), u < 5, %pair.
     alike(u, v) :- linked(u, x), alike(x, y), p(2, y, _, v), %pair.
     linked(x, z) :- alike(x, y), p(1, y, _, z).",
];

const TYPED_HOLES: [Hole; 8] = [
    ("%bounds", &["%bound", "%bound, %bound", "%bound, %bound", "%bound, %bound, %bound"]),
    ("%bound", &["u %c x", "v %c y", "u %c y", "x %c v", "u - x %c 3", "y - v %c 2", "v * 3 %c x", "u + 5 %c y"]),
    ("%test", &["true", "true", "w != z", "u != x", "w > 3", "w * 2 != u", "!p(0, w, _, _)", "w + u < z"]),
    ("%value", &["w", "u", "w * v", "v - w"]),
    ("%moved", &["u - x", "y - w", "w * z", "v + 7"]),
    ("%pair", &["true", "u != v", "u %c v"]),
    ("%key", &["k", "_", "1"]),
    ("%f", &["min", "max"]),
];

/// In Prolog's notation, where the columns of `p` may have values of any kind, and so any comparison may fault.
const UNTYPED_RULES: [&str; 3] = [
    "folded(X, Y, N) :- p(K, X, Y, Z), aggregate_all(%fold, (p(%key, U, V, W), %bounds, %test), N).",
    "found(X, U) :- p(K, X, Y, Z), p(%key, U, V, W), %bounds, %test.
     alone(X, Y) :- p(K, X, Y, Z), \\+ (p(%key, U, V, W), %bounds, %test).",
    ":- subsumed(kept(K, X, Y, Z), (kept(%key, U, V, W), %bounds, X-Y-Z \\= U-V-W)).
     kept(K, X, Y, Z) :- p(K, X, Y, Z).",
];

const UNTYPED_HOLES: [Hole; 5] = [
    ("%bounds", &["%bound", "%bound, %bound"]),
    ("%bound", &["U %c X", "V %c Y", "U @%c X", "V @%c Y", "U - X %c 3", "Y %c V + 2"]),
    ("%test", &["true", "true", "W \\= Z", "W @> 3", "W > 3", "\\+ p(0, W, _, _)"]),
    ("%fold", &["count", "sum(W)", "sum(W / 2)", "sum(60 // W)", "max(W)", "min(U)", "min(W - Z)", "max(X - U)"]),
    ("%key", &["K", "_", "1"]),
];

fn pick<T: Copy>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.usize(..choices.len())]
}

fn filled(rules: &str, holes: &[Hole], orderings: Hole, rng: &mut Rng) -> String {
    let mut text = rules.to_owned();
    for (hole, fillings) in holes.iter().chain([&orderings]) {
        while text.contains(hole) {
            text = text.replacen(hole, pick(fillings, rng), 1);
        }
    }
    text
}

/// Some dozens of facts of `p`, which is enough for a tree of several leaves. `value` gives the cells of a column.
fn facts(rng: &mut Rng, value: impl Fn(usize, &mut Rng) -> String) -> String {
    let mut text = String::new();
    for _ in 0..rng.usize(30..70) {
        let [x, y, z] = [0, 1, 2].map(|column| value(column, rng));
        writeln!(text, "p({}, {x}, {y}, {z}).", rng.u8(..3)).unwrap();
    }
    text
}

/// A program in Soufflé's notation. A few of its values lie where words wrap around, or where floats round.
fn typed(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let (kind, rare): (_, &[&str]) = match rng.u8(..3) {
        0 => ("number", &["-1", "-7", "2147483646", "-2147483647"]),
        1 => ("unsigned", &["4294967295", "2147483648", "(0 - 2)"]),
        _ => ("float", &["0.25", "-0.0", "-1.5", "0.1", "16777216.0"]),
    };
    let rarity = pick(&[6, 40, u32::MAX], &mut rng);
    let value =
        |_, rng: &mut Rng| if rng.u32(..rarity) == 0 { pick(rare, rng).into() } else { rng.u8(..20).to_string() };
    let mut text = String::from(".decl p(k: number, x: %T, y: %T, z: %T)\n.decl tag(k: number, t: number)\n");
    text += "tag(0, 0). tag(0, 1). tag(0, 2). tag(1, 1).\n";
    text += &facts(&mut rng, value);
    let rules = TYPED_RULES[usize::try_from(seed).unwrap() % TYPED_RULES.len()];
    text += &filled(rules, &TYPED_HOLES, ("%c", &["<", "<=", ">", ">="]), &mut rng);
    for declaration in rules.split(".decl ").skip(1) {
        write!(text, "\n.output {}", declaration.split('(').next().unwrap()).unwrap();
    }
    text.replace("%T", kind)
}

/// A program in Prolog's notation, with numbers of both kinds or dates, and a few values that are neither.
fn untyped(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let rare: &[&str] =
        pick(&[&["2.5", "-0.0", "3.0", "0.1"][..], &["none", "1 + 2"], &["9223372036854775807"]], &mut rng);
    let rarity = pick(&[8, 100, u32::MAX], &mut rng);
    let date_column = rng.usize(..8);
    let value = |column, rng: &mut Rng| match rng.u32(..rarity) {
        0 => pick(rare, rng).into(),
        _ if column == date_column => format!("'2024-02-{}'", rng.u8(10..30)),
        _ => rng.i8(-3..20).to_string(),
    };
    let facts = facts(&mut rng, value);
    let rules = UNTYPED_RULES[[0, 0, 1, 2][usize::try_from(seed).unwrap() % 4]];
    facts + &filled(rules, &UNTYPED_HOLES, ("%c", &["<", "=<", ">", ">="]), &mut rng)
}

#[test]
fn comparisons_of_typed_columns_have_one_model() {
    let mut probe = Probe::default();
    for seed in seeds(120) {
        let text = typed(seed);
        compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap_or_else(|kind| panic!("{kind:?}:\n{text}"));
    }
    assert_reached(&probe, "tree search, thin region, region with gaps, halved search, extreme");
    assert_reached(&probe, "first along an axis, counted rectangle");
    assert_reached(&probe, "totals, formula of extremes");
    assert_reached(&probe, "merged layers, row out of an ordered index, halves");
}

#[test]
fn comparisons_that_may_fault_have_one_outcome() {
    let mut probe = Probe::default();
    let outcomes =
        Vec::from_iter(seeds(120).map(|seed| compare(&untyped(seed), seed, &mut probe, |evaluation| evaluation)));
    assert!(outcomes.contains(&Err(ErrorKind::Evaluation)));
    assert!(2 * outcomes.iter().flatten().count() > outcomes.len());
    assert_reached(&probe, "tree search, totals, formula of extremes, irregular row, cautious");
}

#[test]
fn deep_terms_are_numbered_in_the_same_order_however_they_are_sorted() {
    let text = "l(0, []). l(M, [H | T]) :- l(N, T), N < 6, M is N + 1, between(0, 1, H).
        numbered(L, O) :- l(_, L), L \\= [], O is ord(L).";
    let program = crate::Program::parse(text).unwrap();
    let expected = super::printed(&program.evaluation()).unwrap();
    let mut probe = Probe::default();
    probe.estimates = Some(Rng::with_seed(1));
    assert_eq!(probe.during(|| super::printed(&program.evaluation())).unwrap(), expected);
    assert_reached(&probe, "ranked terms");
}
