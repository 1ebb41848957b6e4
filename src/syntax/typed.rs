//! Goals and clauses that come after a program has been read. They are in Prolog's notation or, for a Soufflé program,
//! in that one.

use super::prolog::modules::Modules;
use super::prolog::reader::TermReader;
use super::souffle::later::{Style, Typed};
use super::{prolog, with_plain_line_ends};
use crate::program::link::link;
use crate::program::{Goal, GoalKind, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Problem, Result};
use crate::term::{Symbol, Term};

type Read<T> = std::result::Result<T, Problem>;

/// Reads a text in the notation that it shows, or else in the one in which it has a meaning. `are_symbols` tells
/// whether the inputs have any of some names.
fn in_either<T>(
    program: &Program,
    (name, text, is_goal): (&str, &str, bool),
    are_symbols: &dyn Fn(&[Symbol]) -> bool,
    as_prolog: impl FnOnce(&mut Program, usize) -> Read<T>,
    as_souffle: impl FnOnce(Typed, &mut Program) -> Read<T>,
) -> Result<(Program, T)> {
    let mut first = program.clone();
    let base = first.sources.add(name, text.into());
    let mut second = if first.declarations.is_some() { first.clone() } else { Program::new() };
    let (prolog, typed) = (as_prolog(&mut first, base), Typed::parse(&mut second, text, base, is_goal));
    let is_unread = matches!(&prolog, Err(problem) if problem.error.kind() == ErrorKind::Syntax);
    let is_souffle = |typed: &Read<Typed>| match typed.as_ref().map(Typed::style) {
        _ if prolog.is_err() => true,
        Ok(Style::Souffle) => true,
        Ok(Style::Names(names)) => !are_symbols(&names),
        Ok(Style::Prolog) | Err(_) => false,
    };
    // A rule whose names are all in lower case would derive nothing as Prolog, so its fault as Soufflé is told.
    let is_meant = |typed: &Read<Typed>| typed.as_ref().is_ok_and(Typed::is_rule_with_variables);
    let souffle =
        typed.filter(is_souffle).map(|typed| (is_meant(&typed), typed.and_then(|it| as_souffle(it, &mut second))));
    match (prolog, souffle) {
        (_, Some((_, Ok(read)))) => Ok((second, read)),
        (Ok(_), Some((true, Err(problem)))) => Err(second.locate(problem)),
        (Err(own), Some((_, Err(problem))))
            if is_unread && (problem.error.kind() != ErrorKind::Syntax || problem.span.start > own.span.start) =>
        {
            Err(second.locate(problem))
        }
        (Ok(read), _) => Ok((first, read)),
        (Err(problem), _) => Err(first.locate(problem)),
    }
}

/// A program with a goal added, as a procedure whose parameters are the goal's named variables.
pub(crate) struct Posed {
    pub program: Program,
    pub procedure: ProcedureId,
    pub names: Vec<Symbol>,
    pub text: String,
}

impl Posed {
    pub fn new(program: &Program, text: &str, are_symbols: &dyn Fn(&[Symbol]) -> bool) -> Result<Posed> {
        let text = text.trim().strip_prefix("?-").unwrap_or(text);
        let as_prolog = |grown: &mut Program, base| {
            prolog::read_goal(grown, TermReader::about(program, text, base, &program.operators))
        };
        let (program, (procedure, names)) =
            in_either(program, ("<goal>", text, true), are_symbols, as_prolog, Typed::pose)?;
        Ok(Posed { program, procedure, names, text: text.trim().into() })
    }

    /// Has the goal start by giving a variable a ground value.
    pub fn bind(&mut self, name: &str, value: &Term) -> Result<()> {
        let at = self.names.iter().position(|known| **known == *name);
        let at = at.ok_or_else(|| Error::new(ErrorKind::Program, format!("the goal has no variable {name}")))?;
        if !value.is_ground() {
            return Err(Error::new(ErrorKind::Data, format!("the value for {name} has a variable")));
        }
        for clause in &mut self.program.procedures[self.procedure].clauses {
            let kind = GoalKind::Unify(clause.parameters[at].clone(), value.clone());
            clause.body.goals.insert(0, Goal { kind, span: clause.span });
        }
        Ok(())
    }

    pub fn free(&self) -> Vec<Term> {
        (0..self.names.len()).map(Term::Variable).collect()
    }
}

/// A program with the clauses and directives of a text added.
pub(crate) fn with_clauses(program: &Program, text: &str) -> Result<Program> {
    let (text, mut modules) = (with_plain_line_ends(text), Modules::new(&program.conventions.facts.join("<added>")));
    let as_prolog = |grown: &mut Program, base| {
        prolog::read(grown, &text, base, &mut modules).and_then(|interface| link(grown, &interface.imports))
    };
    Ok(in_either(program, ("<added>", &text, false), &|_| true, as_prolog, Typed::add)?.0)
}
