//! What is written reads back as the same thing.

use super::programs::{Features, small};
use super::seeds;
use crate::program::{Procedure, Program};
use crate::syntax::prolog::reader::TermReader;
use crate::term::operators::Operators;
use crate::term::write::{Style, letter_name};
use crate::term::{Term, canonical};
use fastrand::Rng;

/// A procedure, with each call's procedure by name and not by position.
fn describe(program: &Program, procedure: &Procedure) -> String {
    let clauses: Vec<_> = procedure.all_clauses().map(|it| (&it.parameters, program.body_term(&it.body))).collect();
    let layouts: Vec<_> = procedure.inputs.iter().map(|input| &input.layout).collect();
    let Procedure { columns, declared, tabled, keep, size_limit, .. } = procedure;
    format!("{procedure} {clauses:?} {layouts:?} {columns:?} {declared} {tabled} {keep:?} {size_limit:?}")
}

/// What a program says, whatever the order in which it first names its procedures.
fn content(program: &Program) -> Vec<String> {
    let mut lines: Vec<String> = program.procedures.iter().map(|procedure| describe(program, procedure)).collect();
    lines.sort();
    for output in &program.outputs {
        lines.push(format!("{} {:?} {:?}", program.procedures[output.procedure], output.columns, output.layout));
    }
    lines
}

#[test]
fn the_procedural_notation_reads_back_as_the_same_program() {
    let unusual = r#"
        :- input(person(name: atom, 'Born in': integer), [file('a b.csv'), separator(';'), empty(skip)]).
        :- output(age(name, years)). :- limitsize(age/2, 10). :- op(700, xfx, likes).
        X likes Y :- ( X == Y -> !, write(-(1)) ; \+ \+ X = - 1 ; call(Y), Y ).
        age(N, A) :- person(N, B), A is max(2 ** -1, -(B)) - (1 - 2), (fail ; true).
        'odd name'([a|T], "x\n", {a, b}, (p :- q), -, [-]) :- T = [].
        greeting --> [hello], ( name ; "you" ), !, { true }.
    "#;
    let features = Features { faults: true, selection: true, variables: true, ..Features::default() };
    for text in seeds(200).map(|seed| small(seed, features)).chain([unusual.into(), String::new()]) {
        let program = Program::parse(&text).unwrap();
        let again = Program::parse(&program.to_procedural()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(content(&again), content(&program));
    }
}

fn term(rng: &mut Rng, depth: u8) -> Term {
    let names = [
        "a", "mod", "-", "+", "\\+", ",", ";", ":-", "=", "^", ".", "[]", "{}", "|", "A b", "", "it's", "é", "dynamic",
        "*", "/*",
    ];
    let name = names[rng.usize(..names.len())];
    match rng.u8(..if depth == 0 { 5 } else { 10 }) {
        0 => Term::Variable(rng.usize(..30)),
        1 => Term::Integer([0, 1, -1, i64::MIN, i64::MAX][rng.usize(..5)]),
        2 => Term::Float([0.5, -0.0, 1e100, -1e-7, f64::INFINITY, f64::NEG_INFINITY][rng.usize(..6)]),
        3 => Term::atom(name),
        4 => Term::String("\"\\\t\u{1}".into()),
        _ => Term::compound(name, (0..rng.u8(1..=3)).map(|_| term(rng, depth - 1)).collect::<Vec<_>>()),
    }
}

#[test]
fn a_written_term_reads_back_as_itself() {
    for seed in seeds(20_000) {
        let original = term(&mut Rng::with_seed(seed), 3);
        let text = Style { spaced: seed % 2 == 0, ..Style::naming(&letter_name) }.text(&original, 999);
        let read = TermReader::new(&text, 0, Operators::standard()).and_then(|mut reader| reader.whole());
        let read = read.unwrap_or_else(|problem| panic!("{text}: {}", problem.error));
        assert!(canonical([read.term]) == canonical([original]), "{text}");
    }
}
