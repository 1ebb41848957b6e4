//! Records, equivalences, choices and the other constructs that have machinery of their own.

use super::{Idiom, prolog, souffle};

pub fn all() -> Vec<Idiom> {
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
        souffle(
            "characters of one text",
            |n| n,
            ".decl text(n: number, x: symbol)\ntext(1, \"a\").\ntext(2 * n, cat(x, x)) :- text(n, x), n < SIZE.
             .decl out(i: number, c: symbol)\nout(i, substr(x, i, 1)) :- text(n, x), n >= SIZE, id(i), i < strlen(x).",
        ),
        souffle(
            "unification of classes",
            |n| n,
            ".decl to(x: number, y: number)\nto(i, SIZE + i) :- id(i).\n.decl same(x: number, y: number) eqrel
             same(i, i + 1) :- id(i), i < SIZE - 1.\nsame(u, v) :- same(x, y), to(x, u), to(y, v).
             .decl out(x: number)\nout(x) :- same(SIZE, x).",
        )
        .too_dear_for_tables(),
        souffle(
            "ord of lists",
            |n| n + 1,
            ".type List = [head: number, tail: List]\n.decl list(n: number, x: List)\nlist(0, nil).
             list(n + 1, [0, x]) :- list(n, x), n < SIZE.\n.decl out(n: number)\nout(ord(x)) :- list(_, x).",
        )
        .numbered(),
        souffle(
            "shortest paths by subsumption",
            |n| n + 2,
            ".decl road(x: number, y: number, w: number)\nroad(i, i + 1, 1), road(i, i + 2, 3) :- id(i).
             .decl out(x: number, d: number) btree_delete\nout(0, 0).\nout(y, d + w) :- out(x, d), road(x, y, w).
             out(x, d) <= out(x, c) :- c < d.",
        )
        .of_size(20_000),
    ]
}
