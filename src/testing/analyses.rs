//! Seeded random programs in Soufflé's notation, shaped like program analyses: contexts in wide relations, ranges,
//! fields of records, inline relations and numbered values.

use fastrand::Rng;
use std::fmt::Write;

/// Declarations, and clauses with their goals between bars, which are shuffled.
///
/// Each `%` with a letter is filled at random: `%c` by an ordering, `%s` by a sign, `%k` by a small number and
/// `%f` by `min` or `max`. `%T` is one numeric type for the whole program, and `%V` turns a number into it.
/// The relations `n`, `e`, `d`, `w` and `name` are given. One whose name begins with `_` is no output.
const SHAPES: [&[&str]; 10] = [
    &[
        ".decl pt(h: number, o: number, c: number, x: number)",
        ".decl heap(h: number, o: number, g: number, b: number)",
        ".decl flat(o: number, x: number)",
        ".decl many(c: number, x: number, k: number)",
        "pt(c, x, c, x) :- w(c, x, _, _) | n(x)",
        "pt(h, o, c, x) :- w(c, x, b, y) | pt(h, o, b, y)",
        "heap(h, o, g, b) :- e(x, y) | pt(h, o, c, x) | pt(g, b, c, y)",
        "pt(h, o, c, x) :- d(x, y) | pt(g, b, c, y) | heap(h, o, g, b)",
        "pt(h, o, c, x) :- w(b, y, c, x) | pt(h, o, b, y) | e(o, t) | d(t, x)",
        "flat(o, x) :- pt(_, o, %k, x) | !pt(%k, o, _, x)",
        "many(c, x, k) :- w(c, x, _, _) | k = count : { pt(_, _, c, x) }",
    ],
    &[
        ".decl v(k: number, t: %T)",
        ".decl near(t: %T, u: %T)",
        ".decl next(k: number, t: %T, u: %T)",
        ".decl rank(t: %T, r: number)",
        ".decl lone(t: %T)",
        "v(y % 3, %V(x)) :- e(x, y)",
        "near(t, u) :- v(_, t) | v(_, u) | t %c u | u %c t %s %k | u < t + 9 | t < u + 9",
        "near(t, u) :- v(k, t) | v(k, u) | u - t %c %k | u - t < 12 | t - u < 3",
        "near(t, u) :- v(%k, t) | v(_, u) | u = t %s %k",
        "next(k, t, u) :- v(k, t) | u = %f z : { v(k, z) | z %c t %s %k }",
        "rank(t, r) :- v(_, t) | r = count : { v(%k, z) | z %c t }",
        "rank(t, r) :- v(0, t) | r = sum k : { v(k, z) | z %c t | z != t + 1 }",
        "lone(t) :- v(k, t) | v(k, u) | u %c t %s %k",
    ],
    &[
        ".decl v(t: number)",
        ".decl grown(t: number)",
        ".decl words(s: symbol, t: symbol)",
        ".decl wrapped(t: number, u: number)",
        "v(2147483647 - x) :- n(x) | x < 20",
        "v(x - 2147483647) :- n(x) | x < 20",
        "v(x) :- n(x) | x < 20",
        "wrapped(t, u) :- v(t) | v(u) | u %s %k %c t",
        "wrapped(t, u) :- v(t) | v(u) | u - t %c 2147483640 | t %c u",
        "grown(x) :- n(x) | x % 16 = 0",
        "grown(y) :- grown(x) | e(y, _) | y > x | y < x + 3",
        "grown(x + 1) :- grown(x) | grown(y) | y > x | y < x + 20 | x < 70",
        "grown(y) :- d(y, z) | grown(x) | x >= z | x <= z + %k",
        "words(s, u) :- name(x, s) | n(x) | name(_, u) | u %c cat(s, \"1\") | u < cat(s, \"3\") | u > s",
    ],
    &[
        ".type Pair = [a: number, b: number]",
        ".type Link = [from: Pair, to: Pair]",
        ".type Step = Stop {} | Go { a: number, b: number } | Skip { p: Pair }",
        ".decl pair(p: Pair)",
        ".decl link(l: Link, k: number)",
        ".decl step(s: Step)",
        ".decl met(a: number, b: number)",
        ".decl reached(a: number)",
        "pair([x, y]) :- e(x, y)",
        "pair(nil) :- n(_)",
        "pair([x, z]) :- pair([x, y]) | pair([y, z]) | n(y)",
        "link([[a, b], [c, x]], a % 2) :- w(a, b, c, x)",
        "link([nil, p], 1) :- pair(p)",
        "step($Go(x, y)) :- d(x, y)",
        "step($Skip(p)) :- pair(p) | p = [x, _] | n(x)",
        "step($Stop()) :- n(_)",
        "met(a, y) :- link([[a, _], [_, x]], k) | link([[_, x], [_, y]], k) | !pair([a, y])",
        "met(a, k) :- n(a) | k = count : { pair([b, a]) | b %c a }",
        "reached(a) :- n(a) | a % 5 = 0",
        "reached(b) :- reached(a) | step($Go(a, b))",
        "reached(b) :- reached(a) | step($Skip([b, a]))",
    ],
    // The engines may number values differently, so only what holds for every numbering is an output.
    &[
        ".decl _least(k: number, s: symbol)",
        ".decl _before(s: symbol, t: symbol)",
        ".decl _ticket(x: number, t: number)",
        ".decl _tickets(t: number)",
        ".decl sizes(k: number, size: number)",
        ".decl same(x: number, y: number)",
        ".decl built(s: symbol)",
        "_least(k, s) :- e(k, _) | o = %f ord(t) : { e(k, x) | name(x, t) } | name(_, s) | ord(s) = o",
        "_before(s, t) :- d(k, x) | d(k, y) | name(x, s) | name(y, t) | ord(s) %c ord(t)",
        "_ticket(x, autoinc()) :- e(x, _) | n(x)",
        "_tickets(t) :- _ticket(_, t)",
        "sizes(k, size) :- n(k) | size = count : { _least(k, _) }",
        "sizes(-1, size) :- size = count : { _before(_, _) }",
        "sizes(-2, size) :- size = count : { _ticket(_, _) } - count : { _tickets(_) }",
        "same(x, y) :- e(x, y) | name(x, s) | name(z, t) | d(y, z) | ord(cat(s, \"\")) != ord(t)",
        "built(s) :- name(x, s) | n(x)",
        "built(u) :- built(s) | strlen(s) < 5 | u = cat(s, \"x\") | ord(u) != ord(s)",
    ],
    &[
        ".decl _hop(x: number, y: number) inline",
        ".decl _far(x: number, y: number) inline",
        ".decl _sibling(x: number, y: number)",
        ".decl r(x: number, y: number)",
        ".decl s(x: number, k: number)",
        "_hop(x, y) :- e(x, y) | x %c y",
        "_hop(x, x + 1) :- n(x)",
        "_hop(%k, y) :- d(y, _) | y < 9",
        "_far(x, z) :- _hop(x, y) | _hop(y, z) | !d(x, z)",
        "_sibling(x, y) :- w(c, x, _, _) | w(c, y, _, _)",
        "r(x, y) :- n(x) | _far(x, y)",
        "r(x, z) :- r(x, y) | _hop(y, z) | n(z) | z < x + 9 | z > x - 9",
        "r(x, y) :- d(x, y) | !_hop(y, x) | _sibling(x, y)",
        "s(x, k) :- n(x) | k = count : { _hop(x, _) }",
    ],
    &[
        ".decl r(x: number, y: number)",
        ".decl s(x: number, y: number)",
        "r(x, y) :- e(x, y)",
        "r(x, z) :- e(x, y) | r(y, z) | z != %k | z % 7 %c 5",
        "s(x, y) :- d(x, y)",
        "s(x, z) :- s(x, y) | e(y, z) | z != %k | x % 5 != %k",
    ],
    // Several conclusions from one body, and relations that repeat or only copy each other.
    &[
        ".decl live(m: number)",
        ".decl edge(i: number, m: number)",
        ".decl back(m: number, i: number, k: number)",
        ".decl _one(x: number, y: number)",
        ".decl _same(x: number, y: number)",
        ".decl _other(x: number, y: number)",
        ".decl _copy(x: number, y: number)",
        ".decl twice(x: number, y: number)",
        ".decl again(x: number, y: number)",
        ".decl turned(x: number, y: number)",
        "live(m) :- n(m) | m % 3 = 0",
        "edge(i, m) :- live(c) | e(c, i) | d(i, m) | i != m",
        "live(t) :- live(a) | e(a, b) | d(b, t) | b != t",
        "back(m, i, %k) :- live(c) | e(c, i) | d(i, m) | i != m",
        "live(i) :- live(c) | e(c, i) | d(i, m) | i != m",
        "live(i) :- back(m, i, _) | edge(m, _)",
        "_one(x, y) :- e(x, y)",
        "_one(x, z) :- _one(x, y) | d(y, z)",
        "_same(a, b) :- _copy(a, b)",
        "_same(a, c) :- _same(a, b) | d(b, c)",
        "_other(x, y) :- e(x, y) | x %c y",
        "_copy(x, y) :- e(x, y)",
        "twice(x, y) :- _one(x, y) | !_other(x, y)",
        "again(x, y) :- _same(x, y) | !_other(x, y)",
        "turned(y, x) :- _same(x, y)",
    ],
    // Subtyping and dispatch: filters on a set that many keys share, over relations that grow.
    &[
        ".decl kind(o: number, t: number)",
        ".decl fits(t: number, u: number)",
        ".decl pt(o: number, x: number)",
        ".decl called(x: number, m: number)",
        "kind(o, o % 5) :- n(o)",
        "kind(o, t % 7) :- pt(o, x) | d(x, t) | x % 4 = 0",
        "fits(t % 7, u % 4) :- e(t, u) | t < 12",
        "pt(x, x) :- n(x)",
        "pt(o, y) :- pt(o, x) | e(x, y) | kind(o, t) | fits(t, y % 4)",
        "pt(o, y) :- pt(o, x) | called(x, m) | d(m, y)",
        "called(x, m) :- pt(o, x) | kind(o, t) | w(t, x, _, m)",
        "called(x, m) :- pt(o, x) | pt(o, m) | e(x, m) | w(_, x, _, y) | pt(_, y)",
    ],
    &[
        ".decl path(a: number, b: number)",
        ".decl one(a: number, b: number) choice-domain a",
        ".decl both(a: number, b: number) choice-domain a, b",
        ".decl class(a: number, b: number) eqrel",
        "path(a, i) :- e(a, b) | d(b, c) | e(c, f) | w(_, f, _, g) | n(g) | e(g, h) | d(h, i) | w(_, a, _, _) | a != i",
        "path(a, i) :- path(a, b) | d(b, c) | e(c, f) | n(f) | e(_, a) | w(_, f, _, i) | !n(c)",
        "one(a, b) :- n(a) | d(b, _) | b < 40 | a %c b",
        "one(b, c) :- one(a, b) | e(a, c)",
        "both(a, b) :- one(a, c) | e(c, b)",
        "class(a, b) :- e(a, b) | n(a)",
        "class(b, c) :- class(a, a) | d(a, b) | d(b, c) | n(c)",
    ],
];

fn filled(template: &str, rng: &mut Rng) -> String {
    let holes: [(&str, &[&str]); 4] =
        [("%c", &["<", "<=", ">", ">="]), ("%s", &["+", "-"]), ("%k", &["0", "1", "2"]), ("%f", &["min", "max"])];
    let mut text = template.to_owned();
    for (hole, fillings) in holes {
        while text.contains(hole) {
            text = text.replacen(hole, fillings[rng.usize(..fillings.len())], 1);
        }
    }
    text
}

/// The goals in a random order. Those within braces stay there.
fn shuffled(body: &str, rng: &mut Rng) -> String {
    let mut goals: Vec<String> = Vec::new();
    for goal in body.split(" | ") {
        match goals.last_mut().filter(|last| last.matches('{').count() > last.matches('}').count()) {
            Some(open) => write!(open, ", {goal}").unwrap(),
            None => goals.push(goal.into()),
        }
    }
    rng.shuffle(&mut goals);
    goals.join(", ")
}

/// The given relations, over a few dozen nodes whose edges stay within groups.
fn facts(nodes: u64, rng: &mut Rng) -> String {
    const GROUP: u64 = 8;
    let mut text = String::from(
        ".decl n(x: number)\n.decl e(x: number, y: number)\n.decl d(x: number, y: number)\n\
         .decl w(c: number, x: number, b: number, y: number)\n.decl name(x: number, s: symbol)\n",
    );
    for node in 0..nodes {
        let near = |rng: &mut Rng| node / GROUP * GROUP + rng.u64(..GROUP);
        write!(text, "name({node}, \"s{}\"). ", node * 7 % (nodes - 2)).unwrap();
        for _ in 0..rng.u8(..2) {
            write!(text, "n({node}). ").unwrap();
        }
        for (name, most) in [("e", 4), ("d", 3)] {
            for _ in 0..rng.u8(..most) {
                write!(text, "{name}({node}, {}). ", near(rng)).unwrap();
            }
        }
        for _ in 0..rng.u8(..4) {
            write!(text, "w({}, {node}, {}, {}). ", rng.u8(..3), rng.u8(..3), near(rng)).unwrap();
        }
        text.push('\n');
    }
    text
}

pub(crate) fn analysis(seed: u64) -> String {
    analysis_of(seed, &SHAPES)
}

/// A program that has one of some shapes, which are written as [`SHAPES`] are.
pub(super) fn analysis_of(seed: u64, shapes: &[&[&str]]) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut text = facts(24 + seed % 5 * 8, &mut rng);
    let types = [("number", "(-20) + "), ("unsigned", "to_unsigned"), ("float", "0.5 * to_float")];
    let (kind, conversion) = types[rng.usize(..types.len())];
    for line in shapes[usize::try_from(seed).unwrap() % shapes.len()] {
        let line = filled(&line.replace("%T", kind).replace("%V", conversion), &mut rng);
        match line.split_once(" :- ") {
            Some((head, body)) => writeln!(text, "{head} :- {}.", shuffled(body, &mut rng)).unwrap(),
            None => writeln!(text, "{line}").unwrap(),
        }
        let declared = line.strip_prefix(".decl ").and_then(|rest| rest.split('(').next());
        if let Some(name) = declared.filter(|name| !name.starts_with('_')) {
            writeln!(text, ".output {name}").unwrap();
        }
    }
    text
}
