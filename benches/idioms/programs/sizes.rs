//! Programs that are themselves large. The size is how many rules, instances, branches or alternatives they have.

use super::{Idiom, repeated, souffle};

const SIZE: usize = 20_000;

fn large(name: &'static str, rows: fn(usize) -> usize, text: fn(usize) -> String) -> Idiom {
    Idiom::new(name, "dl", rows, Box::new(text)).of_size(SIZE)
}

const NUMBERS: &str = ".decl id(i: number)\nid(i) :- i = range(0, SIZE).\n.decl out(x: number)";

fn states(size: usize) -> String {
    let rules = repeated("out(# + 1, x + 1) :- out(#, x).", 0..size, "\n");
    format!(".decl out(i: number, x: number)\nout(0, 0).\n{rules}")
}

fn selections(size: usize) -> String {
    let rules = repeated("out(x) :- pair(#, x).", 0..size, "\n");
    format!("{NUMBERS}\n.decl pair(i: number, x: number)\npair(i, 2 * i) :- id(i).\n{rules}")
}

fn instances(size: usize) -> String {
    let each = repeated(".init c# = Cell\nc#.given(#).\nout(x) :- c#.next(x).", 0..size, "\n");
    format!(
        ".decl out(x: number)
         .comp Cell {{\n.decl given(x: number)\n.decl next(x: number)\nnext(x + 1) :- given(x).\n}}\n{each}"
    )
}

fn branches(size: usize) -> String {
    let kinds = repeated("B# { x: number }", 0..size, " | ");
    let rules = repeated("value($B#(#)).\nout(x) :- value($B#(x)).", 0..size, "\n");
    format!(".type Kind = {kinds}\n.decl value(v: Kind)\n.decl out(x: number)\n{rules}")
}

fn subtypes(size: usize) -> String {
    let types = repeated(".type T# <: number", 0..size, "\n");
    let rules = repeated(".decl r#(x: T#)\nr#(#).\nout(x) :- r#(x).", 0..size, "\n");
    format!("{types}\n.type All = {}\n.decl out(x: All)\n{rules}", repeated("T#", 0..size, " | "))
}

fn alternatives(size: usize) -> String {
    format!("{NUMBERS}\nout(x) :- id(x), ({}).", repeated("x = #", 0..size, " ; "))
}

fn excluded(size: usize) -> String {
    format!("{NUMBERS}\nout(x) :- id(x), x < 10, !({}).", repeated("x = #", 1..size, " ; "))
}

fn alternatives_in_prolog(size: usize) -> String {
    format!("id(X) :- between(1, SIZE, X).\nout(X) :- id(X), ({}).", repeated("X = #", 1..=size, " ; "))
}

fn views(size: usize) -> String {
    let rules =
        Vec::from_iter((0..size).map(|at| format!(".decl v{}(x: number)\nv{}(x + 1) :- v{at}(x).", at + 1, at + 1)));
    format!(".decl v0(x: number)\nv0(0).\n{}\n.decl out(x: number)\nout(x) :- v{size}(x).", rules.join("\n"))
}

pub fn all() -> Vec<Idiom> {
    let idle = repeated(".decl r#(x: number)\nr#(x) :- out(x), x = #.\nout(x) :- r#(x).", 0..1000, "\n");
    let deep = format!(".decl out(x: number)\nout(0).\nout(x + 1) :- out(x), x < SIZE.\n{idle}");
    vec![
        souffle("idle rules", |n| n + 1, &deep).of_size(SIZE).too_dear_for_tables(),
        large("many states", |n| n + 1, states),
        large("many selections", |n| n, selections),
        large("many instances", |n| n, instances),
        large("many branches", |n| n, branches),
        large("many subtypes", |n| n, subtypes),
        large("many alternatives", |n| n, alternatives),
        large("many alternatives, negated", |_| 1, excluded),
        Idiom { extension: "pl", ..large("many alternatives in Prolog", |n| n, alternatives_in_prolog) },
        large("many views", |_| 1, views),
    ]
}
