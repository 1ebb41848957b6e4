//! Rows and goals as text for people, in the notation of their program.

use super::souffle::write::{Writer, without_flips};
use crate::program::{ProcedureId, Program};
use crate::term::write::{ARGUMENT, Style};
use crate::term::{Symbol, Term, Variable};

pub(crate) struct Printer<'a> {
    pub(super) program: &'a Program,
    /// The variables' names, by their numbers.
    names: &'a [Symbol],
}

impl<'a> Printer<'a> {
    pub fn new(program: &'a Program, names: &'a [Symbol]) -> Printer<'a> {
        Printer { program, names }
    }

    pub(super) fn name(&self, variable: Variable) -> String {
        let unnamed = || if self.names.is_empty() { crate::term::write::letter_name(variable) } else { "_".into() };
        self.names.get(variable).map_or_else(unnamed, |name| name.to_string())
    }

    /// A goal, which is given as the term that Prolog writes for it.
    pub fn goal(&self, goal: &Term) -> String {
        if self.program.declarations.is_some() {
            return Writer(self).goal(goal);
        }
        let name = |variable| self.name(variable);
        Style { operators: &self.program.operators, ..Style::naming(&name) }.text(goal, ARGUMENT)
    }

    pub fn row(&self, procedure: ProcedureId, row: &[Term]) -> String {
        self.goal(&Term::compound(self.program.procedures[procedure].name.clone(), row.iter().cloned()))
    }

    /// The goals of one body as they were written. Those that only its reading has added are `None`.
    pub fn as_written(&self, goals: Vec<Term>) -> Vec<Option<Term>> {
        if self.program.declarations.is_some() { without_flips(goals) } else { goals.into_iter().map(Some).collect() }
    }
}
