//! Semi-naive evaluation of one stratum.
//!
//! A round [runs](running) the rules against relations that do not change meanwhile, and then [merges](merging) what
//! they gave. So the rounds are the iterates of the table algebra, and no result depends on the threads. The next round
//! runs only the [readers](readers) of the new rows. A recursion that keeps the least value of each key may take
//! [the least rows first](least_first), which ends in the same relation.

mod least_first;
mod merging;
mod monotone;
mod readers;
mod running;
mod setup;
mod waiting;

use super::carry::Carrier;
use super::environment::Environment;
use super::execute::{Frame, Mailbox};
use super::keep::{Admission, Meeting, pairs_of_classes};
use super::query::Lowering;
use super::variant::Variant;
use crate::control::lock;
use crate::control::probe::planted;
use crate::program::ProcedureId;
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::report::error::{ErrorKind, Result};
use crate::run::context::Ending;
use crate::run::history::Record;
use crate::store::{Outbox, Relation, Scratch, Slot, Version};
use least_first::LeastFirst;
use readers::Readers;
use setup::Rules;
use std::sync::PoisonError;
use std::time::Instant;

/// What became of a stratum.
pub(super) enum Outcome {
    /// The relations of its procedures.
    Computed(Vec<Relation>, Ending),
    /// Its rules were expected to give more rows than were allowed, or did.
    TooLarge,
}

/// A procedure of the stratum.
struct Member<'a> {
    procedure: ProcedureId,
    /// The stored column that forms its sets.
    column: usize,
    admission: Admission<'a>,
    readers: Readers,
    /// Whether it is on the list of those to merge.
    is_listed: bool,
}

/// The variants that find the subsumed rows. They run after each merge.
#[derive(Default)]
struct Subsumption {
    /// Those that find the new rows which any row subsumes.
    of_new_rows: Vec<usize>,
    /// Those that find the rows which the new ones that are left subsume.
    by_new_rows: Vec<usize>,
    /// The members that they drop rows from.
    members: Vec<Slot>,
}

struct Rounds<'a, 'q> {
    environment: Environment<'a>,
    stratum: &'a Stratum<'a>,
    members: Vec<Member<'a>>,
    /// By member.
    mailboxes: Vec<Mailbox>,
    /// The feeders' come first, and then those of the halves of rules.
    variants: Vec<Variant<'q>>,
    subsumption: Subsumption,
    /// For each rule that runs in halves.
    meetings: Vec<Meeting>,
    /// The variants to run next.
    due: Vec<usize>,
    /// The members that may have rows to merge or a delta to forget. After a merge, those that gained rows.
    listed: Vec<Slot>,
    frame: Frame,
    scratch: Scratch,
}

/// Where the rounds stopped.
enum End {
    /// The store has the members' rows.
    Complete,
    /// At the last round allowed. These are the members' rows then, and the store has one round more.
    Partial(Vec<Relation>),
}

#[inline]
fn outboxes(mailbox: &mut Mailbox) -> &mut Vec<Outbox> {
    mailbox.get_mut().unwrap_or_else(PoisonError::into_inner)
}

/// The items at some positions, which ascend.
fn chosen<'i, T>(items: &'i mut [T], positions: &[usize]) -> Vec<&'i mut T> {
    let mut rest = items.iter_mut();
    let mut passed = 0;
    let mut chosen = Vec::with_capacity(positions.len());
    for &position in positions {
        chosen.push(rest.nth(position - passed).expect("each position has an item"));
        passed = position + 1;
    }
    chosen
}

impl Rounds<'_, '_> {
    #[inline]
    fn list(&mut self, member: Slot) {
        if !self.members[member].is_listed {
            self.members[member].is_listed = true;
            self.listed.push(member);
        }
    }

    fn rows_of(&self, member: Slot) -> usize {
        match &self.members[member].admission {
            Admission::Equivalence(partition) => partition.pairs,
            _ => self.environment.store[Version::all(member)].len(),
        }
    }

    fn rows(&self) -> usize {
        (0..self.members.len()).map(|member| self.rows_of(member)).sum()
    }

    /// Completes the stratum in one pass if that pays, and tells whether it did.
    fn carry(&mut self, carrier: &Carrier<'_>) -> Result<bool> {
        let Some(tally) = &self.environment.context.tally else {
            return carrier.complete(&mut self.environment, &mut self.frame);
        };
        let start = Instant::now();
        let before = self.rows();
        let outcome = carrier.complete(&mut self.environment, &mut self.frame);

        // The recursive rules share the cost equally.
        let is_recursive = |rule: &&Rule<'_>| rule.body.calls.iter().any(|call| self.stratum.has(call.procedure));
        let rules: Vec<_> = self.stratum.rules.iter().filter(is_recursive).collect();
        let time = start.elapsed().div_f64(rules.len() as f64);
        let gained = self.rows().saturating_sub(before) / rules.len();
        for rule in rules {
            lock(tally).charge(rule, time, gained, 0);
        }
        outcome
    }

    fn record_new_rows(&self, slot: Slot, record: &mut Record) {
        let Environment { store, round, .. } = &self.environment;
        let member = &self.members[slot];
        if !member.is_listed {
            return;
        }
        let Admission::Equivalence(partition) = &member.admission else {
            return store[Version::delta(slot)].each_row(|row| record.add_codes(row, *round));
        };
        for &[key, cell] in partition.links.iter().flatten() {
            // A link is stored key first. Its cell goes back to the column of the sets.
            let as_derived = if member.column == 0 { [cell, key] } else { [key, cell] };
            record.add_codes(&as_derived, *round);
        }
    }

    /// Puts the last round's rows in the history, and tells whether the row that is to be proved was among them.
    #[inline]
    fn record(&self) -> bool {
        let Environment { context, round, .. } = &self.environment;
        context.record(self.stratum, *round, |member, record| self.record_new_rows(member, record))
    }

    /// Drops the subsumed rows and records the round. Tells whether it has brought the row that is to be proved.
    #[inline]
    fn settle_round(&mut self) -> Result<bool> {
        if self.stratum.subsumptions.is_empty() {
            return Ok(self.record());
        }
        let history = self.environment.context.history.as_ref();
        if history.is_some_and(|history| lock(history).with_subsumed) {
            // The subsumed rows are recorded before they go. The goal may be among them, so it cannot end the rounds.
            self.record();
            self.subsume()?;
            return Ok(false);
        }
        self.subsume()?;
        Ok(self.record())
    }

    fn copy_relations(&self) -> Vec<Relation> {
        self.environment.store.own.iter().map(|[all, _]| all.copy()).collect()
    }

    fn is_at_size_limit(&self) -> bool {
        let rows_of = |procedure| self.stratum.position(procedure).map_or(0, |member| self.rows_of(member));
        self.stratum.is_at_size_limit(self.environment.context.program, rows_of)
    }

    /// Makes the readers of the new rows due.
    #[inline]
    fn begin_next_round(&mut self) {
        self.environment.round += 1;
        let Environment { store, round, .. } = &self.environment;
        for &member in &self.listed {
            self.members[member].readers.wake(&store[Version::delta(member)], *round, &mut self.due);
        }
    }

    fn iterate(&mut self, carrier: Option<Carrier<'_>>, mut least_first: Option<LeastFirst<'_>>) -> Result<End> {
        let context = self.environment.context;
        let is_recursive = self.stratum.is_recursive();
        let needs_delta = is_recursive || !self.stratum.subsumptions.is_empty() || context.history.is_some();
        let has_size_limit =
            self.stratum.procedures.iter().any(|&procedure| context.program.procedures[procedure].size_limit.is_some());
        loop {
            let round = self.environment.round;
            self.run_due()?;
            // The round after the last one allowed is merged too, to learn whether it would add anything.
            let last_allowed = context.is_past_last_round(round).then(|| self.copy_relations());
            self.merge(needs_delta || last_allowed.is_some())?;
            if let Some(least_first) = &mut least_first {
                self.pass_on_least(least_first);
            }
            let has_goal = self.settle_round()?;
            context.end_round(round, || self.rows());

            let has_more = !self.listed.is_empty() || least_first.as_ref().is_some_and(LeastFirst::holds_rows);
            if has_goal || !has_more || (round == 2 && planted("the fixpoint stops early")) {
                return Ok(End::Complete);
            }
            if let Some(relations) = last_allowed {
                return Ok(End::Partial(relations));
            }
            if !is_recursive || (has_size_limit && self.is_at_size_limit()) {
                return Ok(End::Complete);
            }
            // Trying costs a pass over the relation, so it is tried ever more seldom.
            if let Some(carrier) = carrier.as_ref().filter(|_| round.is_power_of_two())
                && self.carry(carrier)?
            {
                return Ok(End::Complete);
            }
            self.begin_next_round();
        }
    }

    /// Plans the rules, and tells how many rows they expect to give.
    fn expected_rows(&mut self) -> f64 {
        let mut rows = 0.0;
        for variant in &mut self.variants {
            rows += variant.expected_rows(&self.environment, &mut self.frame);
        }
        rows
    }

    /// Lends the evaluation's numbers of `ord` to this stratum, or gives them back.
    fn swap_ordinals(&mut self) {
        let context = self.environment.context;
        if self.stratum.numbers_values(context.program) {
            std::mem::swap(&mut self.environment.numbering.ordinals, &mut lock(&context.ordinals));
        }
    }

    /// Gives up the plans, which go to the profile if one is wanted.
    fn retire_plans(&mut self) {
        for variant in self.variants.drain(..) {
            variant.finish(&self.environment);
        }
    }

    /// Notes in the profile how large the relations had grown when the work was cut short.
    fn measure_unfinished(&self) {
        let Some(tally) = &self.environment.context.tally else { return };
        let mut tally = lock(tally);
        for (slot, member) in self.members.iter().enumerate() {
            let cost = tally.relation(member.procedure);
            cost.rows = self.rows_of(slot);
            cost.memory = self.environment.store[Version::all(slot)].bytes();
        }
    }

    fn into_outcome(self, end: End) -> Outcome {
        let mut grown = Vec::new();
        for [all, delta] in self.environment.store.own {
            delta.free();
            grown.push(all);
        }
        let (relations, ending) = match end {
            End::Complete => (grown, Ending::Complete),
            End::Partial(earlier) => (earlier, Ending::Partial),
        };
        let mut finished = Vec::new();
        for (member, mut relation) in self.members.iter().zip(relations) {
            if matches!(member.admission, Admission::Equivalence(_)) {
                relation = pairs_of_classes(relation);
            }
            relation.settle();
            finished.push(relation);
        }
        Outcome::Computed(finished, ending)
    }
}

/// Computes a stratum's relations from their `facts`, which count as the first round's rows. `columns` are those that
/// form their sets, and the environment's store has the finished relations that the rules call. If there is a `most`,
/// the rules may give no more rows than that.
pub(super) fn compute<'a>(
    mut environment: Environment<'a>,
    mut lowering: Lowering<'a>,
    facts: Vec<Relation>,
    columns: &[usize],
    most: Option<f64>,
) -> Result<Outcome> {
    let stratum = lowering.stratum;
    let context = environment.context;
    let mut rules = Rules::new(&mut lowering, columns, environment.context);
    rules.add_keys(&mut environment, stratum.procedures.len())?;
    let mut rounds = Rounds::new(environment, stratum, &rules, facts, columns);
    if let Some(most) = most {
        if rounds.expected_rows() > most {
            return Ok(Outcome::TooLarge);
        }
        rounds.environment.limit_rows(most);
    }

    let carrier = Carrier::new(context, stratum, &rules.alone, columns);
    let least_first = LeastFirst::new(&rounds.environment, stratum, &rules.alone, columns);
    rounds.swap_ordinals();
    let end = rounds.iterate(carrier, least_first);
    rounds.swap_ordinals();
    // Passing the limit on rows stops a run as a cancellation does.
    if end.as_ref().is_err_and(|error| error.kind() == ErrorKind::Cancelled) && rounds.environment.is_overfull() {
        return Ok(Outcome::TooLarge);
    }
    rounds.retire_plans();
    if end.is_err() {
        rounds.measure_unfinished();
    }
    let end = end?;

    if let Some(history) = &context.history {
        let numbering = &rounds.environment.numbering;
        let counted = rules.feeders.iter().flatten().filter_map(|feeder| numbering.counted(feeder, context));
        lock(history).counted.extend(counted);
    }
    Ok(rounds.into_outcome(end))
}
