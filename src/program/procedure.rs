//! Procedures, and which of their rows they keep.

use super::files::{Column, Input};
use super::{Clause, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Problem, Span};
use crate::term::Symbol;
use crate::term::function::{Fault, Function, Stateful};
use std::fmt;

/// The clauses for one name and arity. Its value is a relation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Procedure {
    pub name: Symbol,
    pub arity: usize,
    pub clauses: Vec<Clause>,
    pub inputs: Vec<Input>,
    /// Empty unless the program declares the columns.
    pub columns: Vec<Column>,
    /// Whether it exists, empty, even without a clause or a file.
    pub declared: bool,
    pub tabled: bool,
    /// Whether the program asks for it to be computed where it is called, and not stored.
    pub inline: bool,
    /// Whether its clauses have been put in the place of its calls, and are gone.
    pub is_unfolded: bool,
    pub keep: Keep,
    /// A row for which one of these clauses holds is dropped, and never seen by a call.
    pub subsumptions: Vec<Clause>,
    /// The recursion stops once the relation has this many rows.
    pub size_limit: Option<usize>,
    /// The column that a query's table joins, and the procedure that joins two values.
    pub merge: Option<(usize, ProcedureId)>,
    pub roll_up: Option<RollUp>,
    /// The procedure that takes this one's files and added clauses, if another does.
    pub intake: Option<ProcedureId>,
    /// For a procedure of a module, unless the program imports it.
    pub private: Option<Privacy>,
    /// Where it is first mentioned.
    pub span: Span,
}

/// A procedure's part in a [roll-up](super::rollup).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RollUp {
    /// The keys for which a member may have rows.
    Keys,
    /// It is in the recursion, with this clock.
    Member {
        clock: ProcedureId,
    },
    Clock,
    /// Its clauses give each key with what that needs, and its rows are each key with its level.
    Level,
}

/// Why the program cannot call a procedure.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Privacy {
    pub module: Symbol,
    /// What the module calls it.
    pub name: Symbol,
    pub exported: bool,
}

/// Which of the rows derived for a procedure it keeps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Keep {
    All,
    /// Of the rows that differ only in `column`, the one that is least there, or greatest.
    Best {
        column: usize,
        greatest: bool,
    },
    /// For each of these lists of columns, one row for each value: the first derived, and of those
    /// derived in one round, the least.
    Choice(Vec<Vec<usize>>),
    /// All, and the pairs that make the relation reflexive, symmetric and transitive.
    Equivalence,
    /// For each value of the leading columns, one row. Each of the last columns has the least upper bound of the
    /// values derived for it, by the function of the embedding program that is named here.
    Join(Vec<Symbol>),
}

impl Procedure {
    /// One of which nothing is known but that it is mentioned at `span`.
    pub fn new(name: Symbol, arity: usize, span: Span) -> Procedure {
        Procedure {
            name,
            arity,
            clauses: Vec::new(),
            inputs: Vec::new(),
            columns: Vec::new(),
            declared: false,
            tabled: false,
            inline: false,
            is_unfolded: false,
            keep: Keep::All,
            subsumptions: Vec::new(),
            size_limit: None,
            merge: None,
            roll_up: None,
            intake: None,
            private: None,
            span,
        }
    }

    /// Its clauses and its subsumptions.
    pub fn all_clauses(&self) -> impl Iterator<Item = &Clause> {
        self.clauses.iter().chain(&self.subsumptions)
    }

    /// Whether `name` is its name, or its `name/arity`.
    pub fn is_called(&self, name: &str) -> bool {
        self.private.is_none() && (*self.name == *name || self.to_string() == name)
    }

    /// The fault of calling it at `span`, if it is private or has no rows of its own.
    pub fn refusal(&self, span: Span) -> Option<Problem> {
        if self.is_unfolded {
            let cause = format!("{self} is inline and has no rows of its own: its callers give it values");
            return Some(span.invalid(cause));
        }
        let Privacy { module, name, exported } = self.private.as_ref()?;
        let own = format!("{name}/{}", self.arity);
        Some(if *exported {
            span.invalid(format!("{own} of the module {module} is not imported here")).help("name it in `use_module`")
        } else {
            span.invalid(format!("{own} is private to the module {module}")).help("the module would have to export it")
        })
    }

    /// Whether the program says what it is, and does not merely call it.
    pub fn is_defined(&self) -> bool {
        self.declared || !self.clauses.is_empty() || !self.inputs.is_empty()
    }

    /// Whether a row, once derived, may be dropped or turned away.
    pub fn is_selective(&self) -> bool {
        matches!(self.keep, Keep::Best { .. } | Keep::Choice(_) | Keep::Join(_)) || !self.subsumptions.is_empty()
    }

    /// Whether a clause applies a function that is `wanted`.
    pub fn applies(&self, wanted: impl Fn(Function) -> bool) -> bool {
        self.all_clauses().flat_map(|clause| &clause.body.goals).any(|goal| goal.applies(&wanted))
    }

    /// Whether evaluating one of its clauses twice may give other rows.
    pub fn is_stateful(&self) -> bool {
        self.applies(|function| matches!(function, Function::Stateful(Stateful::Counter | Stateful::Round)))
    }

    /// The error for a fault in joining its rows.
    pub fn join_fault(&self, program: &Program, fault: &Fault) -> Error {
        program.locate(self.span.problem(ErrorKind::Evaluation, format!("{fault}, in joining the rows of {self}")))
    }

    /// Whether it gives numbers to values, or reads those that have been given.
    pub fn numbers_values(&self) -> bool {
        self.applies(|function| {
            matches!(function, Function::Stateful(Stateful::Ordinal | Stateful::Counter) | Function::AtomOfOrdinal)
        })
    }

    pub fn counts_rounds(&self) -> bool {
        self.applies(|function| function == Function::Stateful(Stateful::Round))
    }

    /// A copy without the clauses, which may be very many.
    pub fn clone_heading(&self) -> Procedure {
        Procedure {
            name: self.name.clone(),
            clauses: Vec::new(),
            inputs: self.inputs.clone(),
            columns: self.columns.clone(),
            keep: self.keep.clone(),
            subsumptions: Vec::new(),
            private: self.private.clone(),
            ..*self
        }
    }

    /// Whether it has every row that its clauses give, and no other, however the work is cut into rounds.
    pub fn is_plain(&self) -> bool {
        self.keep == Keep::All && self.merge.is_none() && !self.depends_on_rounds()
    }

    /// Whether its rows depend on how the work is cut into rounds.
    pub fn depends_on_rounds(&self) -> bool {
        self.is_selective() || self.size_limit.is_some() || self.roll_up.is_some() || self.is_stateful()
    }
}

/// `name/arity`.
impl fmt::Display for Procedure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.arity)
    }
}
