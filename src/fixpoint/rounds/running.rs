//! The first half of a round: running the variants that are due, which leaves their rows in the mailboxes.

use super::{Rounds, chosen, outboxes};
use crate::control::lock;
use crate::fixpoint::execute::{Mailbox, TASK};
use crate::fixpoint::keep::{Half, distinct};
use crate::fixpoint::query::Numbered;
use crate::fixpoint::variant::{Role, Variant};
use crate::report::error::Result;
use crate::run::profile::Tally;
use crate::store::{Index, Outbox, Slot, Version};
use rayon::prelude::*;
use std::sync::Mutex;
use std::time::Instant;

/// Variants run side by side if they have this much work together, in about nanoseconds. Less is done before another
/// thread has woken.
const WORTH_SHARING: f64 = 3.0 * TASK;

/// How much a mailbox holds.
#[derive(Default)]
struct Mail {
    rows: usize,
    bytes: usize,
}

impl Rounds<'_, '_> {
    #[inline]
    pub(super) fn run_due(&mut self) -> Result<()> {
        self.due.sort_unstable();
        self.run_feeders()?;
        match &self.environment.context.tally {
            Some(tally) => self.run_timed(tally),
            None => self.run_together(),
        }
    }

    /// Runs the feeders that are due, one after another, since each may need the numbers of those before it. So it does
    /// the halves of rules, whose rows go to no mailbox either.
    #[inline]
    fn run_feeders(&mut self) -> Result<()> {
        let mut count = 0;
        while let Some(&variant) = self.due.get(count) {
            match self.variants[variant].role {
                Role::Feeds(numbered) => self.feed(variant, numbered)?,
                Role::Meets { meeting, half } => self.meet(variant, meeting, half)?,
                Role::Adds { .. } | Role::Drops => break,
            }
            count += 1;
        }
        if count > 0 {
            self.due.drain(..count);
        }
        Ok(())
    }

    /// Runs a variant and gives its rows, unless it can have none that are new.
    fn run_apart(&mut self, variant: usize) -> Result<Option<Index>> {
        let variant = &mut self.variants[variant];
        if variant.outlook(&self.environment.store).is_none() {
            return Ok(None);
        }
        let width = variant.rule.head.key.len();
        let mut outbox = Outbox::new(width);
        let mut mailbox = Mailbox::default();
        variant.run(&self.environment, &mut self.frame, &mut outbox, &mailbox, &[])?;
        let outboxes = outboxes(&mut mailbox);
        outboxes.push(outbox);
        Ok(Some(distinct(outboxes, width, &mut self.scratch)))
    }

    /// Runs a feeder, and numbers what it gives.
    fn feed(&mut self, variant: usize, numbered: Numbered) -> Result<()> {
        if let Some(rows) = self.run_apart(variant)? {
            self.environment.numbering.add(numbered, rows, self.environment.context);
        }
        Ok(())
    }

    /// Runs one half of a rule of an equivalence, and mails the pairs that its rows make with the other's.
    fn meet(&mut self, variant: usize, meeting: usize, half: Half) -> Result<()> {
        let Variant { target, rule, .. } = self.variants[variant];
        let context = self.environment.context;
        let start = context.tally.as_ref().map(|tally| (tally, Instant::now()));
        let Some(rows) = self.run_apart(variant)? else { return Ok(()) };
        let mailbox = outboxes(&mut self.mailboxes[target]);
        let mut links = mailbox.pop().unwrap_or_else(|| Outbox::new(1));
        self.meetings[meeting].add(half, &rows, context.dictionary, &mut links);
        mailbox.push(links);
        self.list(target);
        if let Some((tally, start)) = start {
            lock(tally).charge(rule.rule, start.elapsed(), rows.rows, 0);
        }
        Ok(())
    }

    fn mail(&mut self, member: Slot) -> Mail {
        let mut mail = Mail::default();
        for outbox in outboxes(&mut self.mailboxes[member]) {
            mail.rows += outbox.rows();
            mail.bytes += outbox.bytes();
        }
        mail
    }

    /// For a profile the variants take turns, so that the clock is one rule's. One that fails is charged too.
    fn run_timed(&mut self, tally: &Mutex<Tally>) -> Result<()> {
        for variant in std::mem::take(&mut self.due) {
            let Variant { target, rule, .. } = self.variants[variant];
            let before = self.mail(target);
            let start = Instant::now();
            self.due.push(variant);
            let outcome = self.run_together();
            let time = start.elapsed();
            let after = self.mail(target);
            let rows = after.rows.saturating_sub(before.rows);
            lock(tally).charge(rule.rule, time, rows, after.bytes.saturating_sub(before.bytes));
            outcome?;
        }
        Ok(())
    }

    #[inline]
    fn run_together(&mut self) -> Result<()> {
        let work = self.drop_futile();
        if self.due.len() > 1 && work > WORTH_SHARING && self.environment.threads > 1 {
            self.run_side_by_side()?;
        } else {
            self.run_in_turn()?;
        }
        while let Some(variant) = self.due.pop() {
            let Variant { target, rule, .. } = self.variants[variant];
            self.list(target);
            for (slot, _) in &rule.followers {
                self.list(*slot);
            }
        }
        Ok(())
    }

    /// Leaves out the variants that can give nothing new, and guesses the work of the others.
    #[inline]
    fn drop_futile(&mut self) -> f64 {
        let mut work = 0.0;
        let mut kept = 0;
        for at in 0..self.due.len() {
            if let Some(guess) = self.variants[self.due[at]].outlook(&self.environment.store) {
                work += guess;
                self.due[kept] = self.due[at];
                kept += 1;
            }
        }
        self.due.truncate(kept);
        work
    }

    #[inline]
    fn run_in_turn(&mut self) -> Result<()> {
        let Rounds { environment, members, mailboxes, variants, due, frame, .. } = self;
        for &at in due.iter() {
            let target = variants[at].target;
            let new_outbox = || members[target].admission.outbox(&environment.store[Version::all(target)]);
            let mut outbox = outboxes(&mut mailboxes[target]).pop().unwrap_or_else(new_outbox);
            let outcome = variants[at].run(environment, frame, &mut outbox, &mailboxes[target], mailboxes);
            outboxes(&mut mailboxes[target]).push(outbox);
            outcome?;
        }
        Ok(())
    }

    /// Of several faults, the first rule's is told.
    fn run_side_by_side(&mut self) -> Result<()> {
        let Rounds { environment, members, mailboxes, variants, due, .. } = self;
        let run = |variant: &mut Variant<'_>| {
            let target = variant.target;
            let mailbox = &mailboxes[target];
            let new_outbox = || members[target].admission.outbox(&environment.store[Version::all(target)]);
            let mut outbox = lock(mailbox).pop().unwrap_or_else(new_outbox);
            environment.with_frame(|frame| variant.run(environment, frame, &mut outbox, mailbox, mailboxes))?;
            lock(mailbox).push(outbox);
            Ok(())
        };
        chosen(variants, due).into_par_iter().with_max_len(1).map(run).reduce(|| Ok(()), Result::and)
    }
}
