//! Which of a round's rows a relation takes in: all, the best, those that it chooses, their joins, or their classes.

mod choice;
mod equivalence;
mod lattice;

pub(super) use equivalence::pairs_of_classes;

use crate::program::{Keep, ProcedureId};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Index, Key, Merge, Outbox, Relation, Scratch};
use crate::term::dictionary::Code;
use choice::Choices;
use equivalence::Partition;
use lattice::Joins;

/// The rows in some outboxes, each once.
pub(super) fn distinct(outboxes: &mut [Outbox], width: usize, scratch: &mut Scratch) -> Index {
    let mut index = Index::new(width);
    index.merge(outboxes, Merge::union(), scratch, None);
    index
}

/// Puts a row in the outbox of a relation whose sets are of this column.
fn post(row: &[Code], column: usize, outbox: &mut Outbox) {
    let mut key = Key::from_slice(row);
    let cell = key.remove(column);
    outbox.push_row(&key, cell, None);
}

pub(super) enum Admission<'a> {
    Merge(Merge<'a>),
    Choice(Choices<'a>),
    Join(Joins<'a>),
    Equivalence(Partition),
}

impl<'a> Admission<'a> {
    pub fn new(procedure: ProcedureId, context: &Context<'a>) -> Admission<'a> {
        match &context.program.procedures[procedure].keep {
            Keep::All => Admission::Merge(Merge::union()),
            Keep::Best { greatest, .. } => Admission::Merge(Merge::best(context.dictionary, *greatest)),
            Keep::Choice(keys) => Admission::Choice(Choices::new(keys)),
            Keep::Join(lubs) => Admission::Join(Joins::new(procedure, lubs)),
            Keep::Equivalence => Admission::Equivalence(Partition::new(context.history.is_some())),
        }
    }

    /// Whether a row that it has taken in stays.
    pub fn only_adds(&self) -> bool {
        match self {
            Admission::Merge(how) => how.is_union(),
            Admission::Choice(_) => true,
            Admission::Join(_) | Admission::Equivalence(_) => false,
        }
    }

    /// An empty outbox for the rows that rules derive for a relation.
    pub fn outbox(&self, relation: &Relation) -> Outbox {
        if matches!(self, Admission::Merge(_)) { relation.outbox() } else { Outbox::new(relation.width() - 1) }
    }

    /// Empties the outboxes into a relation. Its delta comes to hold what that added, if it is `tracked`.
    #[inline]
    pub fn admit(
        &mut self,
        outboxes: &mut [Outbox],
        [all, delta]: &mut [Relation; 2],
        tracked: bool,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (dictionary, width, delta) = (context.dictionary, all.width() - 1, tracked.then_some(delta));
        let (superseded, mut new) = match self {
            Admission::Merge(how) => {
                all.absorb(outboxes, *how, delta, dictionary, scratch);
                return Ok(());
            }
            Admission::Choice(choices) => (None, choices.choose(&distinct(outboxes, width, scratch), dictionary)),
            Admission::Join(joins) => {
                let [mut superseded, new] = joins.join(distinct(outboxes, width, scratch), all.column(), context)?;
                (Some(distinct(&mut superseded, width, scratch)), new)
            }
            Admission::Equivalence(partition) => partition.join(&distinct(outboxes, width, scratch), all),
        };
        superseded.inspect(|rows| all.remove(rows, scratch));
        all.absorb(&mut new, Merge::union(), delta, dictionary, scratch);
        Ok(())
    }
}
