//! One resolution step against stored rows, which is all that it takes to confirm a model.
//!
//! A [`table`] holds a relation's rows, with [`index`]es of the machine's own. [`rule`] is the machine's own reading of
//! a clause, and its [`plan`] lists the goals that can run next. The [`search`] takes the one with the fewest rows, anew
//! for each set of [`bindings`].

mod bindings;
mod index;
mod plan;
mod rule;
mod search;
mod table;

pub(crate) use plan::Plan;
pub(crate) use rule::{Origin, Rule, Unread};
pub(crate) use search::{Halt, Rest, RowId, Search, View, Window};
pub(crate) use table::{Agreeing, Contents, Table};

use crate::control::limits::Alarm;
use crate::program::{ProcedureId, Program};
use crate::run::history::Counted;
use crate::term::Term;
use crate::term::dictionary::Dictionary;
use crate::term::function::{Fault, Functions, State, Stateful};
use crate::term::ordinals::Ordinals;

/// A model that is claimed for a program, with the numbers that its run gave to values.
pub(crate) struct Claim<'a> {
    pub program: &'a Program,
    pub dictionary: &'a Dictionary,
    /// By procedure. The call of one that has none is resolved with its clauses.
    pub tables: Vec<Option<Table>>,
    /// What `ord` and `autoinc` gave.
    pub ordinals: Ordinals,
    pub counted: Vec<Counted>,
    /// Whether any value is a compound term. Prolog's arithmetic would take one for an expression.
    pub has_compounds: bool,
    pub alarm: &'a Alarm,
}

impl Claim<'_> {
    pub fn table(&self, procedure: ProcedureId) -> &Table {
        self.tables[procedure].as_ref().expect("the procedure is stored")
    }
}

impl State for Claim<'_> {
    fn functions(&self) -> &Functions {
        &self.program.functions
    }

    /// Only `ord` comes here: the others are goals of their own. A value that the run did not number gets a number
    /// that no other has, so that an instance which the run overlooked still has a head.
    fn value(&self, _: Stateful, arguments: &[Term]) -> i64 {
        let code = self.dictionary.encode(&arguments[0]);
        self.ordinals.get(code, self.dictionary).unwrap_or(code.into())
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        self.ordinals.term(ordinal, self.dictionary)
    }

    fn tolerates(&self, _: &Fault) -> bool {
        true
    }
}
