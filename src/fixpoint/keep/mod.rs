//! Which of a round's rows a relation takes in: all, the best, those that it chooses, their joins, or their classes.

mod choice;
mod equivalence;
mod halves;
mod lattice;

pub(super) use equivalence::pairs_of_classes;
pub(super) use halves::{Half, Halves, Meeting};

use crate::program::{Keep, ProcedureId};
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Building, Index, Merge, Outbox, Relation, Scratch};
use choice::Choices;
use equivalence::Partition;
use lattice::Joins;

/// The rows in some outboxes, each once.
pub(super) fn distinct(outboxes: &mut [Outbox], width: usize, scratch: &mut Scratch) -> Index {
    let mut index = Index::new(width);
    index.merge(outboxes, Merge::union(), scratch, None);
    index
}

/// What a round does to a relation that does not take its rows as they come.
struct Changes {
    /// The rows that it loses.
    outdated: Option<Index>,
    new: Vec<Outbox>,
}

/// How a relation takes rows in, with what it must remember for that.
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
            Keep::Equivalence if context.history.is_some() => Admission::Equivalence(Partition::with_links()),
            Keep::Equivalence => Admission::Equivalence(Partition::default()),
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
        let Context { dictionary, alarm, .. } = *context;
        let building = Building { dictionary, alarm };
        let width = all.width() - 1;
        let delta = tracked.then_some(delta);
        let mut changes = match self {
            Admission::Merge(how) => {
                all.absorb(outboxes, *how, delta, building, scratch);
                return Ok(());
            }
            Admission::Choice(choices) => {
                Changes { outdated: None, new: choices.choose(&distinct(outboxes, width, scratch), dictionary) }
            }
            Admission::Join(joins) => joins.join(distinct(outboxes, width, scratch), all.column(), context, scratch)?,
            Admission::Equivalence(partition) => partition.join(&distinct(outboxes, width, scratch), all),
        };
        if let Some(outdated) = &changes.outdated {
            all.remove(outdated, dictionary, scratch);
        }
        all.absorb(&mut changes.new, Merge::union(), delta, building, scratch);
        Ok(())
    }
}
