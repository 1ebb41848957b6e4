//! Ordinary rules that a plain join makes quadratic or worse. Each derives `out`.

pub struct Idiom {
    pub name: &'static str,
    /// The file's extension, which tells the notation.
    pub extension: &'static str,
    /// The program, with `SIZE` for the size.
    pub text: String,
    pub flags: &'static [&'static str],
    /// The rows of `out` at a size.
    pub rows: fn(usize) -> usize,
}

impl Idiom {
    pub fn at(&self, size: usize) -> String {
        self.text.replace("SIZE", &size.to_string())
    }
}

fn souffle(name: &'static str, rows: fn(usize) -> usize, rules: &str) -> Idiom {
    let text = format!(".decl id(i: number)\nid(i) :- i = range(0, SIZE).\n{rules}\n.printsize out\n");
    Idiom { name, extension: "dl", text, flags: &[], rows }
}

fn prolog(name: &'static str, rows: fn(usize) -> usize, rules: &str) -> Idiom {
    let text = format!("id(0).\nid(J) :- id(I), J is I + 1, J < SIZE.\n{rules}\n");
    Idiom { name, extension: "pl", text, flags: &[], rows }
}

fn comparisons() -> Vec<Idiom> {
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
        Idiom { flags: &["--word-size", "64"], ..souffle("window of 64-bit unsigned", |n| 2 * n - 3, &wide) },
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

fn structures() -> Vec<Idiom> {
    let links: Vec<String> = (0..100).map(|i| format!("link(x{i}, x{})", i + 1).replace("x100", "_")).collect();
    let long = format!(
        ".decl link(i: number, j: number)\nlink(i, i + 1) :- i = range(0, 150 + SIZE / 100).\n.decl out(i: number)
         out(x0) :- {}.",
        links.join(", ")
    );
    vec![
        souffle(
            "fields",
            |n| n - 2,
            ".type Arc = [from: number, to: number]\n.decl arc(a: Arc)\narc([i, i + 2]) :- id(i).
             .decl out(i: number, k: number)\nout(i, k) :- arc([i, j]), arc([j, k]).",
        ),
        souffle(
            "nested fields",
            |n| n - 1,
            ".type Site = [line: number, column: number]\n.type Jump = [from: Site, to: Site]\n.decl jump(j: Jump)
             jump([[i, 1], [i + 1, 2]]) :- id(i).\n.decl out(i: number, k: number)
             out(i, k) :- jump([[i, _], [j, _]]), jump([[j, _], [k, _]]).",
        ),
        souffle(
            "branches",
            |n| n + 1,
            ".type Move = Halt {} | Hop { from: number, to: number }\n.decl move(m: Move)\nmove($Halt()).
             move($Hop(i, i + 1)) :- id(i).\n.decl out(i: number)\nout(0).\nout(j) :- out(i), move($Hop(i, j)).",
        ),
        prolog(
            "fields in Prolog",
            |n| n - 1,
            "arc(a(I, J)) :- id(I), J is I + 1.\nout(I, K) :- arc(a(I, J)), arc(a(J, K)).",
        ),
        souffle(
            "growing class",
            |n| n + 1,
            ".decl alike(i: number, j: number) eqrel\nalike(0, 0).\nalike(i, i + 1) :- alike(i, i), id(i).
             .decl out(i: number)\nout(i) :- alike(i, 0).",
        ),
        souffle(
            "recursion at an offset",
            |n| n + 2,
            ".decl out(i: number)\nout(0). out(1).\nout(i + 2) :- out(i), out(i + 1), i < SIZE.",
        ),
        souffle(
            "inline relation",
            |n| n - 3,
            ".decl apart(i: number, j: number) inline\napart(i, j) :- id(i), id(j), i != j.\n.decl out(i: number)
             out(i) :- id(i), apart(i, i + 3).",
        ),
        souffle(
            "choice over a product",
            |n| n / 100,
            ".decl few(i: number)\nfew(i) :- id(i), i < SIZE / 100.\n.decl out(i: number, j: number) choice-domain i
             out(i, j) :- few(i), few(j).",
        ),
        souffle("body of 100 calls", |n| 51 + n / 100, &long),
    ]
}

pub fn all() -> Vec<Idiom> {
    comparisons().into_iter().chain(structures()).collect()
}
