//! What the traps are looked for in.

use crate::program::files::ColumnType;
use crate::program::flow::{Flow, Origin, Origins};
use crate::program::strata::CallGraph;
use crate::program::{Clause, ProcedureId, Program};
use crate::report::error::{ErrorKind, Problem, Span};
use crate::term::dictionary::{Code, Dictionary, FIRST_ENTRY};
use crate::term::interner::Blocks;
use crate::term::{Term, Variable};
use std::borrow::Cow;

/// What a procedure is read from.
pub(in crate::io) struct Table {
    pub name: String,
    /// Whether it is a file, and the program has not said what its last record is.
    pub may_have_totals: bool,
}

/// The rows that have been loaded.
pub(in crate::io) struct Inputs<'a> {
    pub program: &'a Program,
    pub dictionary: &'a Dictionary,
    /// By procedure.
    pub rows: &'a [Blocks],
    /// The procedures that have inputs.
    pub tables: hashbrown::HashMap<ProcedureId, Table>,
}

/// Those, with the ways that their values take through the rules.
pub(super) struct Traced<'a> {
    pub inputs: &'a Inputs<'a>,
    pub needed: &'a [ProcedureId],
    pub graph: &'a CallGraph,
    pub flow: &'a Flow,
}

impl<'a> Traced<'a> {
    /// The clauses that have a body, each with its procedure.
    pub fn rules(&self) -> impl Iterator<Item = (ProcedureId, &'a Clause)> {
        let procedures = &self.inputs.program.procedures;
        let clauses = self.needed.iter().flat_map(|&id| procedures[id].all_clauses().map(move |clause| (id, clause)));
        clauses.filter(|(_, clause)| !clause.body.goals.is_empty())
    }
}

/// `name` is what `--wno` calls it.
pub(super) fn warning(name: &'static str, span: Span, message: String, help: impl Into<String>) -> Problem {
    span.problem(ErrorKind::Data, message).help(help).named(name)
}

impl<'a> Inputs<'a> {
    pub(super) fn declared(&self, origin: Origin) -> ColumnType {
        let columns = &self.program.procedures[origin.procedure].columns;
        columns.get(origin.column).map_or(ColumnType::Any, |column| column.kind)
    }

    pub(super) fn describe(&self, origin: Origin) -> String {
        let procedure = &self.program.procedures[origin.procedure];
        let name = match procedure.columns.get(origin.column) {
            Some(column) => format!("`{}`", column.name),
            None => (origin.column + 1).to_string(),
        };
        let kind = self.declared(origin);
        format!("column {name} of {procedure} ({})", if kind == ColumnType::Any { "untyped" } else { kind.name() })
    }

    /// The different values of a column, in the order of its rows. Of the small integers it gives only the first.
    pub(super) fn values(&self, origin: Origin) -> impl Iterator<Item = Cow<'a, Term>> {
        let dictionary = self.dictionary;
        // The small integers share the first flag, and all compound terms the last.
        let mut seen = vec![false; dictionary.loaded() + 2];
        self.rows[origin.procedure].rows().filter_map(move |row| {
            let code = row[origin.column];
            let flag = code.checked_sub(FIRST_ENTRY).map_or(0, |entry| 1 + dictionary.loaded().min(entry as usize));
            let was_seen = std::mem::replace(&mut seen[flag], true);
            (!was_seen).then(|| dictionary.term(code))
        })
    }

    /// Every loaded value but the small integers, whatever its column.
    pub(super) fn all_values(&self) -> impl Iterator<Item = &'a Term> {
        let dictionary = self.dictionary;
        (FIRST_ENTRY..).take(dictionary.loaded()).filter_map(|code| dictionary.entry(code))
    }

    /// A row as a fact.
    pub(super) fn fact(&self, id: ProcedureId, row: &[Code]) -> String {
        let values = row.iter().map(|&code| self.dictionary.decode(code));
        Term::compound(self.program.procedures[id].name.clone(), values).abridged()
    }
}

/// The origins of a clause's variables. Each takes a walk through the body, which may be very long, so they are kept.
pub(super) struct VariableOrigins<'a> {
    flow: &'a Flow,
    clause: &'a Clause,
    known: hashbrown::HashMap<Variable, Origins>,
}

impl<'a> VariableOrigins<'a> {
    pub fn new(flow: &'a Flow, clause: &'a Clause) -> VariableOrigins<'a> {
        VariableOrigins { flow, clause, known: hashbrown::HashMap::new() }
    }

    pub fn of(&mut self, variable: Variable) -> &Origins {
        self.known.entry(variable).or_insert_with(|| self.flow.of_variable(self.clause, variable))
    }
}
