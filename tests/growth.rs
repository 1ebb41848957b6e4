//! Large programs of each kind are read. A stage that is quadratic in one of these would take minutes.

use emden::Program;

const SIZE: usize = 20_000;

fn repeated(part: impl Fn(usize) -> String, between: &str) -> String {
    (0..SIZE).map(part).collect::<Vec<_>>().join(between)
}

fn lines(line: impl Fn(usize) -> String) -> String {
    repeated(line, "\n")
}

/// Reads a program, and gives its number of procedures.
fn procedures(text: &str) -> usize {
    Program::parse(text).unwrap().procedures().count()
}

#[test]
fn many_instances_and_components() {
    let instances = lines(|at| format!(".comp C{at} : Base {{}} .init i{at} = C{at}"));
    assert_eq!(procedures(&format!(".comp Base {{ .decl r(x: number) inline r(1). }}\n{instances}")), SIZE);
}

#[test]
fn many_branches_each_with_a_rule() {
    let branches = repeated(|at| format!("B{at} {{}}"), " | ");
    let rules = lines(|at| format!("r(ord($B{at}())) :- t($B{at}())."));
    assert_eq!(procedures(&format!(".type T = {branches}\n.decl t(x: T) .decl r(x: number)\n{rules}")), 2);
}

#[test]
fn many_subtypes_in_a_union_and_in_a_chain() {
    // Every other subtype of `symbol` is in the union.
    let types = lines(|at| format!(".type S{at} <: symbol .type C{} <: C{at} .type O{at} <: symbol", at + 1));
    let rules = lines(|at| format!(".decl s{at}(x: S{at}) u(x) :- s{at}(x), u(x)."));
    let union = repeated(|at| format!("S{at}"), " | ");
    assert_eq!(
        procedures(&format!(".type C0 <: number\n{types}\n.type U = {union}\n.decl u(x: U)\n{rules}")),
        SIZE + 1
    );
}

#[test]
fn many_alternatives() {
    let alternatives = repeated(|at| format!("x = {at}"), " ; ");
    assert_eq!(procedures(&format!(".decl e, r(x: number)\nr(x) :- e(x), ({alternatives}).")), 2);
    assert_eq!(procedures(&format!("r(X) :- e(X), ({}).", alternatives.replace('x', "X"))), 2);
}

#[test]
fn many_warnings_on_one_line() {
    let program = Program::parse(&repeated(|at| format!("p({at}) :- q(Lone)."), " ")).unwrap();
    let last = program.warnings()[SIZE - 1].place().unwrap();
    assert!(last.column > 20 * SIZE && last.text.len() < 20_000 && last.to_string().contains("p(19999) :- q(Lone)."));
}
