//! The second half of a round: the members take in their mail, and drop the rows that are subsumed.

use super::{Member, Rounds, chosen, outboxes};
use crate::control::lock;
use crate::fixpoint::environment::Environment;
use crate::fixpoint::execute::Mailbox;
use crate::fixpoint::keep::distinct;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Outbox, Relation, Scratch, Version};
use rayon::prelude::*;
use std::time::Instant;

/// Members are merged side by side if they have this many bytes of mail together. Fewer are merged before another
/// thread has woken.
const WORTH_SHARING: usize = 8 << 10;

/// After a round that gave fewer new rows, the outboxes of a larger one are given up. They would only slow the small ones.
const FEW_ROWS: usize = 8;

impl Member<'_> {
    /// Empties its mailbox into its relation. It stays listed if that gains rows.
    #[inline]
    fn take_in(
        &mut self,
        mailbox: &mut Mailbox,
        relations: &mut [Relation; 2],
        tracks_delta: bool,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let outboxes = outboxes(mailbox);
        let clock = context.tally.as_ref().map(|tally| (tally, Instant::now()));
        self.admission.admit(outboxes, relations, tracks_delta, context, scratch)?;
        if let Some((tally, start)) = clock {
            lock(tally).relation(self.procedure).time += start.elapsed();
        }
        let [_, delta] = relations;
        self.is_listed = delta.len() > 0;
        if outboxes.len() > 1 && delta.len() < FEW_ROWS {
            outboxes.clear();
        }
        Ok(())
    }
}

impl Rounds<'_, '_> {
    /// Merges the mail of the listed members. Those that gain rows stay on the list.
    #[inline]
    pub(super) fn merge(&mut self, tracks_delta: bool) -> Result<()> {
        let is_shared = self.is_merge_worth_sharing();
        let Rounds { environment, members, mailboxes, listed, scratch, .. } = self;
        let Environment { context, store, round, .. } = environment;
        // Of several faults, the first member's is told.
        listed.sort_unstable();
        if is_shared {
            let each = (chosen(members, listed), chosen(mailboxes, listed), chosen(&mut store.own, listed));
            let outcomes = each.into_par_iter().with_max_len(1).map(|(member, mailbox, relations)| {
                member.take_in(mailbox, relations, tracks_delta, context, &mut Scratch::default())
            });
            outcomes.reduce(|| Ok(()), Result::and)?;
        } else {
            for &at in listed.iter() {
                members[at].take_in(&mut mailboxes[at], &mut store.own[at], tracks_delta, context, scratch)?;
            }
        }
        listed.retain(|&at| members[at].is_listed);
        for &at in listed.iter() {
            store.changed[at] = *round;
        }
        store.update_fields();
        Ok(())
    }

    #[inline]
    fn is_merge_worth_sharing(&mut self) -> bool {
        if self.listed.len() < 2 || self.environment.threads == 1 || self.environment.context.tally.is_some() {
            return false;
        }
        let mut bytes = 0;
        for &member in &self.listed {
            bytes += outboxes(&mut self.mailboxes[member]).iter().map(Outbox::bytes).sum::<usize>();
        }
        bytes > WORTH_SHARING
    }

    /// Drops the subsumed rows: first the new ones, and then the old ones that those left subsume.
    pub(super) fn subsume(&mut self) -> Result<()> {
        self.due.clone_from(&self.subsumption.of_new_rows);
        self.drop_what_is_found()?;
        self.due.clone_from(&self.subsumption.by_new_rows);
        self.drop_what_is_found()?;
        for &member in &self.listed {
            self.members[member].is_listed = self.environment.store[Version::delta(member)].len() > 0;
        }
        self.listed.retain(|&member| self.members[member].is_listed);
        Ok(())
    }

    /// Runs the variants that are due, and takes their rows out of the relations and their deltas.
    fn drop_what_is_found(&mut self) -> Result<()> {
        self.run_due()?;
        let Environment { store, round, .. } = &mut self.environment;
        for &member in &self.subsumption.members {
            let key_width = store[Version::all(member)].width() - 1;
            let doomed = distinct(outboxes(&mut self.mailboxes[member]), key_width, &mut self.scratch);
            if doomed.rows == 0 {
                continue;
            }
            for relation in &mut store.own[member] {
                relation.remove(&doomed, store.dictionary, &mut self.scratch);
            }
            store.changed[member] = *round;
        }
        Ok(())
    }
}
