//! Semi-naive evaluation of one stratum.
//!
//! A round runs the rules against relations that do not change meanwhile, and then merges what they
//! gave. So the rounds are the iterates of the table algebra, and no result depends on the threads.

use super::carry::Carrier;
use super::environment::Environment;
use super::execute::{Frame, Mailbox, TASK};
use super::keep::{Admission, distinct, pairs_of_classes};
use super::query::{Feeder, Lowered, Lowering};
use super::variant::{Role, Variant};
use crate::control::lock;
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId};
use crate::report::error::{ErrorKind, Result};
use crate::run::context::Ending;
use crate::store::{Outbox, Relation, Scratch, Slot, Version};
use rayon::prelude::*;
use std::sync::PoisonError;
use std::time::Instant;

/// A procedure of the stratum.
struct Member<'a> {
    procedure: ProcedureId,
    /// The stored column that forms its sets.
    column: usize,
    admission: Admission<'a>,
    /// The variants that read its delta.
    readers: Vec<usize>,
    /// Whether it is on the list of those to merge.
    listed: bool,
}

impl Member<'_> {
    fn is_equivalence(&self) -> bool {
        matches!(self.admission, Admission::Equivalence(_))
    }
}

#[inline]
fn outboxes(mailbox: &mut Mailbox) -> &mut Vec<Outbox> {
    mailbox.get_mut().unwrap_or_else(PoisonError::into_inner)
}

struct Rounds<'a, 'q> {
    environment: Environment<'a>,
    stratum: &'a Stratum<'a>,
    members: Vec<Member<'a>>,
    /// By member.
    mailboxes: Vec<Mailbox>,
    /// The feeders' come first.
    variants: Vec<Variant<'q>>,
    /// The variants to run next, and the members that may have rows to merge or a delta to forget.
    due: Vec<usize>,
    listed: Vec<Slot>,
    frame: Frame,
    scratch: Scratch,
}

/// The items at some positions, which ascend.
fn chosen<'i, T>(mut items: &'i mut [T], positions: &[usize]) -> Vec<&'i mut T> {
    let mut taken = 0;
    let take = |&at: &usize| {
        let item = items.split_off_mut(..=at - std::mem::replace(&mut taken, at + 1));
        item.and_then(<[T]>::last_mut).expect("the positions ascend")
    };
    positions.iter().map(take).collect()
}

impl<'a, 'q> Rounds<'a, 'q> {
    fn list(&mut self, member: Slot) {
        if !std::mem::replace(&mut self.members[member].listed, true) {
            self.listed.push(member);
        }
    }

    /// Runs the feeders that are due, one after another, and numbers what each gives.
    fn feed(&mut self) -> Result<()> {
        self.due.sort_unstable();
        let count = self.due.iter().take_while(|&&at| matches!(self.variants[at].role, Role::Feeds(_))).count();
        for at in self.due.drain(..count) {
            let (variant, environment, mailbox) = (&mut self.variants[at], &mut self.environment, Mailbox::default());
            let (Role::Feeds(numbered), Some(_)) = (variant.role, variant.outlook(&environment.store)) else {
                continue;
            };
            let width = variant.rule.head.key.len();
            let mut outboxes = vec![Outbox::new(width)];
            variant.run(environment, &mut self.frame, &mut outboxes[0], &mailbox, &[])?;
            outboxes.extend(mailbox.into_inner().unwrap_or_default());
            environment.numbering.add(numbered, distinct(&mut outboxes, width, &mut self.scratch), environment.context);
        }
        Ok(())
    }

    /// Runs the variants that are due, which leaves their rows in the mailboxes.
    fn run_due(&mut self) -> Result<()> {
        if self.variants.first().is_some_and(|first| matches!(first.role, Role::Feeds(_))) {
            self.feed()?;
        }
        let Some(tally) = &self.environment.context.tally else { return self.run_together() };
        // For a profile they take turns, so that the clock is one rule's.
        for at in std::mem::take(&mut self.due) {
            let (start, target) = (Instant::now(), self.variants[at].target);
            let mail = |this: &mut Self| {
                outboxes(&mut this.mailboxes[target])
                    .iter()
                    .map(Outbox::size)
                    .fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1))
            };
            let before = mail(self);
            self.due.push(at);
            self.run_together()?;
            let (time, after) = (start.elapsed(), mail(self));
            let (rows, bytes) = (after.0.saturating_sub(before.0), after.1.saturating_sub(before.1));
            lock(tally).charge(self.variants[at].rule.rule, time, rows, bytes);
        }
        Ok(())
    }

    fn run_together(&mut self) -> Result<()> {
        let Rounds { environment, members, mailboxes, variants, due, frame, .. } = self;
        let mut work = 0.0;
        due.retain(|&at| variants[at].outlook(&environment.store).inspect(|guess| work += guess).is_some());
        due.sort_unstable();
        let new_outbox = |target: Slot| members[target].admission.outbox(&environment.store[Version::all(target)]);
        if due.len() > 1 && work > 3.0 * TASK && environment.threads > 1 {
            let run = |variant: &mut Variant<'_>| {
                let mailbox = &mailboxes[variant.target];
                let mut outbox = lock(mailbox).pop().unwrap_or_else(|| new_outbox(variant.target));
                environment.with_frame(|frame| variant.run(environment, frame, &mut outbox, mailbox, mailboxes))?;
                lock(mailbox).push(outbox);
                Ok(())
            };
            // Of several faults, the first rule's is told.
            let outcomes = chosen(variants, due).into_par_iter().with_max_len(1).map(run);
            outcomes.reduce(|| Ok(()), Result::and)?;
        } else {
            for &at in due.iter() {
                let target = variants[at].target;
                let mut outbox = outboxes(&mut mailboxes[target]).pop().unwrap_or_else(|| new_outbox(target));
                variants[at].run(environment, frame, &mut outbox, &mailboxes[target], mailboxes)?;
                outboxes(&mut mailboxes[target]).push(outbox);
            }
        }
        while let Some(at) = self.due.pop() {
            let Variant { target, rule, .. } = self.variants[at];
            self.list(target);
            rule.followers.iter().for_each(|follower| self.list(follower.0));
        }
        Ok(())
    }

    /// Merges the mail of the listed members. Those that gained rows stay on the list.
    fn merge(&mut self, tracks_delta: bool) -> Result<()> {
        let Rounds { environment, members, mailboxes, listed, scratch, .. } = self;
        let (context, own) = (environment.context, &mut environment.store.own);
        let merge = |member: &mut Member<'_>,
                     mailbox: &mut Mailbox,
                     relations: &mut [Relation; 2],
                     scratch: &mut Scratch|
         -> Result<()> {
            let start = context.tally.as_ref().map(|tally| (tally, Instant::now()));
            let outboxes = outboxes(mailbox);
            member.admission.admit(outboxes, relations, tracks_delta, context, scratch)?;
            start.inspect(|(tally, start)| lock(tally).relation(member.procedure).time += start.elapsed());
            member.listed = relations[1].len() > 0;
            // The room that a large round needed would only slow the small ones.
            if outboxes.len() > 1 && relations[1].len() < 8 {
                outboxes.clear();
            }
            Ok(())
        };
        let bytes = |mailbox: &mut Mailbox| outboxes(mailbox).iter().map(Outbox::bytes).sum::<usize>();
        let is_shared = listed.len() > 1 && environment.threads > 1 && context.tally.is_none();
        listed.sort_unstable();
        if is_shared && listed.iter().map(|&at| bytes(&mut mailboxes[at])).sum::<usize>() > 8192 {
            let each = (chosen(members, listed), chosen(mailboxes, listed), chosen(own, listed))
                .into_par_iter()
                .with_max_len(1);
            let outcomes =
                each.map(|(member, mailbox, relations)| merge(member, mailbox, relations, &mut Scratch::default()));
            outcomes.reduce(|| Ok(()), Result::and)?;
        } else {
            listed.iter().try_for_each(|&at| merge(&mut members[at], &mut mailboxes[at], &mut own[at], scratch))?;
        }
        listed.retain(|&at| members[at].listed);
        listed.iter().for_each(|&at| environment.store.changed[at] = environment.round);
        environment.store.update_fields();
        Ok(())
    }

    /// Drops the subsumed rows: first the new ones, and then the old ones that those left subsume.
    fn subsume(&mut self, phases: &[Vec<usize>; 2]) -> Result<()> {
        for phase in phases {
            self.due.clone_from(phase);
            self.run_due()?;
            let Environment { store, round, .. } = &mut self.environment;
            for ((mailbox, relations), changed) in self.mailboxes.iter_mut().zip(&mut store.own).zip(&mut store.changed)
            {
                let doomed = distinct(outboxes(mailbox), relations[0].width() - 1, &mut self.scratch);
                for relation in relations.iter_mut().filter(|_| doomed.rows > 0) {
                    relation.remove(&doomed, &mut self.scratch);
                    *changed = *round;
                }
            }
        }
        self.listed.retain(|&at| {
            self.members[at].listed = self.environment.store[Version::delta(at)].len() > 0;
            self.members[at].listed
        });
        Ok(())
    }

    /// Completes the stratum in one pass, if that pays. Its recursive rules share the cost equally.
    fn carry(&mut self, carrier: &Carrier<'_>) -> Result<bool> {
        let (start, before, stratum) = (Instant::now(), self.rows(), self.stratum);
        let complete = carrier.complete(&mut self.environment, &mut self.frame)?;
        if let Some(tally) = &self.environment.context.tally {
            let is_recursive = |rule: &&crate::program::rules::Rule<'_>| {
                rule.body.calls.iter().any(|call| stratum.has(call.procedure))
            };
            let rules: Vec<_> = stratum.rules.iter().filter(is_recursive).collect();
            let (time, gained) = (start.elapsed().div_f64(rules.len() as f64), (self.rows() - before) / rules.len());
            rules.into_iter().for_each(|rule| lock(tally).charge(rule, time, gained, 0));
        }
        Ok(complete)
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

    /// Puts the last round's rows in the history, and tells whether the row that is to be proved was among them.
    fn record(&self) -> bool {
        let Environment { context, store, round, .. } = &self.environment;
        context.record(self.stratum, *round, |member, record| match &self.members[member].admission {
            _ if !self.members[member].listed => {}
            Admission::Equivalence(partition) => {
                let as_derived =
                    |&[key, cell]: &[_; 2]| if self.members[member].column == 0 { [cell, key] } else { [key, cell] };
                partition.links.iter().flatten().for_each(|link| record.add_codes(&as_derived(link), *round))
            }
            _ => store[Version::delta(member)].each_row(|row| record.add_codes(row, *round)),
        })
    }

    /// Sets up a procedure's relations, with its facts in the mailbox.
    fn enrol(&mut self, procedure: ProcedureId, facts: Relation, column: usize) {
        let (admission, width) = (Admission::new(procedure, self.environment.context), facts.width() - 1);
        let drops_rows = self.stratum.subsumptions.iter().any(|rule| rule.procedure == procedure);
        let empty = || {
            let mut relation = match admission.only_adds() && !drops_rows {
                true => Relation::growing(width + 1, column),
                false => Relation::growing_in_sets(width + 1, column),
            };
            relation.layout.clone_from(&facts.layout);
            relation
        };
        self.environment.store.own.push([empty(), empty()]);
        self.environment.store.changed.push(0);
        self.mailboxes.push(Mailbox::new(facts.into_outboxes(column)));
        self.members.push(Member { procedure, column, admission, readers: Vec::new(), listed: false });
        self.list(self.members.len() - 1);
    }

    /// Adds a variant of a rule for each of its calls that can read a delta. One that `drops` rows, or feeds one that
    /// does, belongs to one of the `phases` of subsumption.
    fn add_variants(&mut self, rule: &'q Lowered<'q>, role: Role, mut phases: Option<&mut [Vec<usize>; 2]>) {
        let (store, target) = (&self.environment.store, self.stratum.position(rule.rule.procedure).unwrap_or_default());
        let own: Vec<usize> =
            (0..rule.query.atoms.len()).filter(|&at| store.grows(rule.query.atoms[at].slot)).collect();
        for delta in own.iter().copied().map(Some).chain(own.is_empty().then_some(None)) {
            let at = self.variants.len();
            match (delta, &mut phases) {
                (_, Some(phases)) if role != Role::Drops => phases.iter_mut().for_each(|phase| phase.push(at)),
                // A subsumption's first call is the row that it drops.
                (Some(atom), Some(phases)) => phases[atom.min(1)].push(at),
                (Some(atom), None) => self.members[rule.query.atoms[atom].slot].readers.push(at),
                (None, _) => self.due.push(at),
            }
            self.variants.push(Variant::new(rule, target, role, delta, store));
        }
    }

    /// Runs the rounds, and gives the members' rows if they are not the ones in the store.
    fn iterate(&mut self, phases: &[Vec<usize>; 2], carrier: Option<Carrier<'_>>) -> Result<Option<Vec<Relation>>> {
        let (stratum, context) = (self.stratum, self.environment.context);
        let (recursive, subsumes) = (stratum.is_recursive(), !stratum.subsumptions.is_empty());
        let limited = stratum.procedures.iter().any(|&id| context.program.procedures[id].size_limit.is_some());
        loop {
            let round = self.environment.round;
            self.run_due()?;
            // The round after the last one allowed is made on a copy, to learn whether it would add anything.
            let copy = |[all, _]: &[Relation; 2]| all.copy();
            let before: Option<Vec<_>> =
                context.is_past_last_round(round).then(|| self.environment.store.own.iter().map(copy).collect());
            self.merge(recursive || subsumes || before.is_some() || context.history.is_some())?;
            let records_first = subsumes && context.history.as_ref().is_some_and(|history| lock(history).with_subsumed);
            records_first.then(|| self.record());
            if subsumes {
                self.subsume(phases)?;
            }
            context.end_round(round, || self.rows());
            let found = !records_first && self.record();
            if found
                || self.listed.is_empty()
                || (round == 2 && crate::control::probe::planted("the fixpoint stops early"))
            {
                return Ok(None);
            }
            let rows_of = |id| stratum.position(id).map_or(0, |member| self.rows_of(member));
            if before.is_some() || !recursive || (limited && stratum.is_at_size_limit(context.program, rows_of)) {
                return Ok(before);
            }
            if let Some(carrier) = carrier.as_ref().filter(|_| round.is_power_of_two())
                && self.carry(carrier)?
            {
                return Ok(None);
            }
            for &member in &self.listed {
                self.due.extend_from_slice(&self.members[member].readers);
            }
            self.environment.round += 1;
        }
    }
}

/// A rule's part in a join that several share.
#[derive(Clone)]
enum Sharing<'p> {
    Alone,
    /// It is run as this rule, which has the heads of its followers too.
    Leads(Box<Lowered<'p>>),
    Follows,
}

/// The part of each of the stratum's rules, which are lowered `alone`. One that may fault or that numbers values stays so.
fn share_joins<'p>(lowering: &mut Lowering<'p>, alone: &[Lowered<'p>], columns: &[usize]) -> Vec<Sharing<'p>> {
    let stratum = lowering.stratum;
    let may_share = |at: usize| alone[at].query.guards.iter().all(|guard| !guard.may_fault && !guard.is_volatile());
    let mut parts = vec![Sharing::Alone; stratum.rules.len()];
    for (at, followers) in lowering.schema.followers(lowering.program, stratum, columns, may_share).iter().enumerate() {
        if !followers.is_empty() {
            parts[at] = Sharing::Leads(Box::new(lowering.rule(&stratum.rules[at], followers, columns)));
            followers.iter().for_each(|follower| parts[follower.rule] = Sharing::Follows);
        }
    }
    parts
}

/// Computes a stratum's relations from their `facts`, which count as the first round's rows. `columns` are those that
/// form their sets, and the environment's store has the finished relations that the rules call.
/// Nothing is computed if the rules are expected to give more rows than `most`, or turn out to.
pub(super) fn compute<'a>(
    environment: Environment<'a>,
    mut lowering: Lowering<'a>,
    facts: Vec<Relation>,
    columns: &[usize],
    most: Option<f64>,
) -> Result<Option<(Vec<Relation>, Ending)>> {
    let (stratum, context) = (lowering.stratum, environment.context);
    let mut lower = |rule| lowering.rule(rule, &[], columns);
    let rules: Vec<Lowered<'_>> = stratum.rules.iter().chain(&stratum.subsumptions).map(&mut lower).collect();
    let feeders: Vec<Vec<Feeder<'_>>> = rules.iter().map(Lowered::feeders).collect();
    let shared = share_joins(&mut lowering, &rules, columns);
    let (members, mailboxes, variants, due, listed, frame, scratch) = Default::default();
    let mut rounds = Rounds { environment, stratum, members, mailboxes, variants, due, listed, frame, scratch };
    for ((&procedure, facts), &column) in stratum.procedures.iter().zip(facts).zip(columns) {
        rounds.enrol(procedure, facts, column);
    }
    let (mut phases, adding) = ([Vec::new(), Vec::new()], stratum.rules.len());
    for (number, feeder) in feeders.iter().enumerate().flat_map(|(number, own)| own.iter().map(move |it| (number, it)))
    {
        rounds.add_variants(&feeder.rule, Role::Feeds(feeder.numbered), (number >= adding).then_some(&mut phases));
    }
    for (rule, part) in rules.iter().zip(&shared) {
        let rule = match part {
            Sharing::Alone => rule,
            Sharing::Leads(with_followers) => with_followers,
            Sharing::Follows => continue,
        };
        let keep = &context.program.procedures[rule.rule.procedure].keep;
        let role = Role::Adds { whole: !matches!(keep, Keep::Best { .. }), stored: *keep != Keep::Equivalence };
        rounds.add_variants(rule, role, None);
    }
    rules[adding..].iter().for_each(|rule| rounds.add_variants(rule, Role::Drops, Some(&mut phases)));

    let Rounds { environment, variants, frame, .. } = &mut rounds;
    if most.is_some_and(|most| variants.iter_mut().map(|it| it.expected_rows(environment, frame)).sum::<f64>() > most) {
        return Ok(None);
    }
    let numbers = stratum.numbers_values(context.program);
    if numbers {
        rounds.environment.numbering.ordinals = std::mem::take(&mut lock(&context.ordinals));
    }
    #[expect(clippy::cast_possible_truncation, reason = "the cast saturates")]
    let room = most.map(|most| (most as isize).into());
    rounds.environment.room = room;
    let earlier = match rounds.iterate(&phases, Carrier::new(context, stratum, &rules, columns)) {
        Err(error) if error.kind() == ErrorKind::Cancelled && rounds.environment.is_overfull() => return Ok(None),
        earlier => earlier?,
    };
    let Rounds { mut environment, members, variants, .. } = rounds;
    if numbers {
        *lock(&context.ordinals) = std::mem::take(&mut environment.numbering.ordinals);
    }
    if let Some(history) = &context.history {
        lock(history)
            .counted
            .extend(feeders.iter().flatten().filter_map(|it| environment.numbering.counted(it, context)));
    }
    variants.into_iter().for_each(|variant| variant.finish(&environment));
    let ending = if earlier.is_some() { Ending::Partial } else { Ending::Complete };
    let mut earlier = earlier.into_iter().flatten();
    let finish = |(member, [mut all, delta]): (&Member<'_>, [Relation; 2])| {
        delta.free();
        all = earlier.next().unwrap_or(all);
        all = if member.is_equivalence() { pairs_of_classes(all) } else { all };
        all.settle();
        all
    };
    Ok(Some((members.iter().zip(environment.store.own).map(finish).collect(), ending)))
}
