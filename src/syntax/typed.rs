//! Goals and clauses that come after a program has been read. They are in Prolog's notation or, for a Soufflé program,
//! in that one.

use super::draft::{Findings, Text};
use super::encoding::with_plain_line_ends;
use super::files::Files;
use super::prolog;
use super::prolog::modules::Modules;
use super::souffle::later::{Declared, Expected, Style, Typed};
use crate::program::declarations::{Declarations, Question, SymbolTest};
use crate::program::link::link;
use crate::program::{Goal, GoalKind, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Problem, Result};
use crate::term::{Symbol, Term};

/// What messages call a goal, and added clauses, in place of a file's name.
const GOAL: &str = "<goal>";
const ADDED: &str = "<added>";

type Read<T> = std::result::Result<T, Problem>;

/// A copy of a program to which a text has been added in one notation, and how that went.
struct Attempt<T> {
    program: Program,
    outcome: Read<T>,
}

impl<T> Attempt<T> {
    fn new(program: &Program, name: &str, text: &str, read: impl FnOnce(&mut Program, Text<'_>) -> Read<T>) -> Self {
        let mut program = program.clone();
        let text = Text::added_to(&mut program, name, text);
        Attempt { outcome: read(&mut program, text), program }
    }

    fn finish(self) -> Result<(Program, T)> {
        match self.outcome {
            Ok(read) => Ok((self.program, read)),
            Err(problem) => Err(self.program.locate(problem)),
        }
    }
}

fn goal_as_prolog(program: &Program, text: &str) -> Attempt<Question> {
    Attempt::new(program, GOAL, text, prolog::read_goal)
}

fn clauses_as_prolog(program: &Program, text: &str) -> Attempt<()> {
    let mut modules = Modules::new(&program.conventions.facts.join(ADDED), Files::Disk);
    Attempt::new(program, ADDED, text, |grown, text| {
        let mut findings = Findings::default();
        let interface = prolog::read(grown, text, &mut modules, &mut findings)?;
        findings.problems.finish(&grown.sources)?;
        link(grown, &interface.imports)
    })
}

/// Whether a text that has a meaning in Prolog's notation is in Soufflé's all the same.
fn shows_souffle(typed: &Typed, are_symbols: SymbolTest<'_>) -> bool {
    match typed.style() {
        Style::Souffle => true,
        Style::Names(names) => !are_symbols(&names),
        Style::Prolog => false,
    }
}

/// Whether a text that has an error in both notations is more likely meant as Soufflé's.
fn has_come_further(as_souffle: &Problem, as_prolog: &Problem) -> bool {
    let is_syntax = |problem: &Problem| problem.error.kind() == ErrorKind::Syntax;
    is_syntax(as_prolog) && (!is_syntax(as_souffle) || as_souffle.span.start > as_prolog.span.start)
}

/// Takes a text in the notation that it shows, or else in the one in which it has a meaning.
fn in_either<T>(
    as_prolog: Attempt<T>,
    parsed: Attempt<Typed>,
    are_symbols: SymbolTest<'_>,
    add: impl FnOnce(Typed, &mut Program) -> Read<T>,
) -> Result<(Program, T)> {
    let Attempt { mut program, outcome: typed } = parsed;
    if as_prolog.outcome.is_ok() && !typed.as_ref().is_ok_and(|typed| shows_souffle(typed, are_symbols)) {
        return as_prolog.finish();
    }
    // A rule whose names are all in lower case would derive nothing as Prolog, so its fault as Soufflé is told.
    let is_meant = typed.as_ref().is_ok_and(Typed::is_rule_with_variables);
    let outcome = typed.and_then(|typed| add(typed, &mut program));
    let prefers_souffle = match (&outcome, &as_prolog.outcome) {
        (Ok(_), _) => true,
        (Err(_), Ok(_)) => is_meant,
        (Err(problem), Err(other)) => has_come_further(problem, other),
    };
    if prefers_souffle { Attempt { program, outcome }.finish() } else { as_prolog.finish() }
}

impl Declarations for Declared {
    fn with_goal(&self, program: &Program, text: &str, are_symbols: SymbolTest<'_>) -> Result<(Program, Question)> {
        let parsed = Attempt::new(program, GOAL, text, |copy, text| self.parse(copy, text, Expected::Goal));
        in_either(goal_as_prolog(program, text), parsed, are_symbols, Typed::pose)
    }

    fn with_clauses(&self, program: &Program, text: &str) -> Result<Program> {
        let parsed = Attempt::new(program, ADDED, text, |copy, text| self.parse(copy, text, Expected::Items));
        let (grown, ()) = in_either(clauses_as_prolog(program, text), parsed, &|_| true, Typed::add)?;
        Ok(grown)
    }

    fn fact(&self, program: &Program, text: &str) -> Option<(ProcedureId, Vec<Term>)> {
        let mut parsed = Attempt::new(program, "<fact>", text, |copy, text| self.parse(copy, text, Expected::Goal));
        parsed.outcome.ok()?.fact(&mut parsed.program)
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
    pub fn new(program: &Program, text: &str, are_symbols: SymbolTest<'_>) -> Result<Posed> {
        let text = text.trim().strip_prefix("?-").unwrap_or(text);
        let (program, Question { procedure, names }) = match &program.declarations {
            Some(declarations) => declarations.with_goal(program, text, are_symbols)?,
            None => goal_as_prolog(program, text).finish()?,
        };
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
    let text = with_plain_line_ends(text);
    match &program.declarations {
        Some(declarations) => declarations.with_clauses(program, &text),
        None => clauses_as_prolog(program, &text).finish().map(|(grown, ())| grown),
    }
}
