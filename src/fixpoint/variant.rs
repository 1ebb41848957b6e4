//! A rule as semi-naive evaluation runs it: with one call reading only the delta, and a plan that is checked by
//! running it.
//!
//! A variant counts the work that its plan does. When that reaches a share of all its work so far, it plans again,
//! with a budget in proportion. So does a run that far outlasts its estimate, and it starts anew if that finds a better plan.
//! A new plan is on trial: if it does more work than the old one would have, the old one comes back. So planning stays
//! a small part of the work, and a bad plan is not kept for long.

use super::environment::Environment;
use super::execute::{Address, Emit, Faults, Following, Frame, Halt, Mailbox, Run, TASK};
use super::plan::show::Observed;
use super::plan::{Estimates, PLANNING, Plan, Request, opening};
use super::query::{Atom, Lowered, Numbered, Register};
use super::step::{Need, Source};
use crate::control::lock;
use crate::control::probe::{random_estimate, reached};
use crate::report::error::Result;
use crate::store::{Outbox, Slot, Store, Version};
use crate::term::dictionary::Code;
use std::sync::Mutex;

/// The least work, in about nanoseconds, that a plan does before another is looked for.
const LEAST: f64 = 200_000.0;

/// What becomes of a variant's rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// They are added to the relation, a set at a time if it can take them `whole`. Those that it is known to have
    /// need not be sent, if it is `stored` as the rows are.
    Adds {
        whole: bool,
        stored: bool,
    },
    Drops,
    Feeds(Numbered),
}

/// What a plan has done since it was taken up.
#[derive(Clone, Copy, Default)]
struct Account {
    work: f64,
    runs: f64,
    delta: f64,
}

impl Account {
    /// The most that the plan would have taken for these other runs, whether its work goes by runs or by the delta.
    fn for_as_much_as(self, other: Account) -> f64 {
        self.work * (other.runs / self.runs).max(other.delta / self.delta)
    }
}

/// The growing relations that a plan reads, within its aggregates and negations too, each with how often it had
/// changed its form when the plan was made.
struct Forms(Vec<(Slot, usize)>);

impl Forms {
    fn of(plan: &Plan<'_>, store: &Store<'_>) -> Forms {
        let mut slots = Vec::new();
        for step in &plan.steps {
            step.action.walk(&mut |action| slots.extend(action.version().map(|version| version.slot)));
        }
        slots.retain(|&slot| store.grows(slot));
        Forms(slots.into_iter().map(|slot| (slot, store[Version::all(slot)].reforms)).collect())
    }

    #[inline]
    fn have_changed(&self, store: &Store<'_>) -> bool {
        self.0.iter().any(|&(slot, reforms)| store[Version::all(slot)].reforms != reforms)
    }
}

struct Chosen<'q> {
    plan: Plan<'q>,
    /// The size of the delta, and the work to build the missing indexes, when it was made.
    delta: f64,
    missing: f64,
    account: Account,
    forms: Forms,
    /// The rows in the relations whose second arrangements it keeps growing.
    followed: usize,
    /// All its work, and the rows at each step.
    work: f64,
    observed: Observed,
}

pub(super) struct Variant<'q> {
    pub rule: &'q Lowered<'q>,
    /// The position in the stratum of the procedure that it gives rows to.
    pub target: usize,
    pub role: Role,
    /// The atom that reads the delta.
    delta: Option<usize>,
    /// The relations of the stratum that it reads, whose sizes change.
    changing: Vec<Version>,
    /// Whether one of the other relations that it calls has no row for it.
    futile: bool,
    /// The addresses of its guards that have faulted.
    delayed: Vec<usize>,
    current: Option<Chosen<'q>>,
    /// While the current plan is on trial, the one before it.
    proven: Option<Chosen<'q>>,
    /// The work that the current plan may do before another is looked for.
    allowance: f64,
    /// All its work so far, and that of its last run for each row of the delta.
    total: f64,
    pace: f64,
    /// A mean of the sizes of the delta, in which the latest count most.
    usual_delta: f64,
}

/// Whether a relation is plainly without a row that has an atom's constants. Options are often kept in such relations.
fn lacks(store: &Store<'_>, atom: &Atom, rule: &Lowered<'_>) -> bool {
    let (relation, mut has) = (&store[Version::all(atom.slot)], false);
    let fits = |(cell, &code): (&Register, &Code)| !rule.constants.contains(cell) || rule.initial[*cell] == code;
    relation.len() <= 16 && {
        relation.each_stored_row(|row| has |= atom.cells.iter().zip(row).all(fits));
        !has
    }
}

impl<'q> Variant<'q> {
    pub fn new(
        rule: &'q Lowered<'q>,
        target: usize,
        role: Role,
        delta: Option<usize>,
        store: &Store<'_>,
    ) -> Variant<'q> {
        let version = |(at, slot)| Version { slot, delta: Some(at) == delta };
        let read = rule.query.atoms.iter().map(|atom| atom.slot).enumerate().map(version);
        let changing = read.filter(|version| store.grows(version.slot)).collect();
        let futile = rule.query.atoms.iter().any(|atom| !store.grows(atom.slot) && lacks(store, atom, rule));
        Variant {
            rule,
            target,
            role,
            delta,
            changing,
            futile,
            delayed: Vec::new(),
            current: None,
            proven: None,
            allowance: 0.0,
            total: 0.0,
            pace: TASK,
            usual_delta: 0.0,
        }
    }

    #[inline]
    fn delta_size(&self, store: &Store<'_>) -> f64 {
        self.delta.map_or(1, |at| store[Version::delta(self.rule.query.atoms[at].slot)].len()) as f64
    }

    /// A guess at this round's work, or `None` if the rule can give nothing new.
    #[inline]
    pub fn outlook(&self, store: &Store<'_>) -> Option<f64> {
        let mut past_delta = false;
        for &version in &self.changing {
            let size = store[version].len();
            // While an earlier call's rows are all new, the variant for that call covers this one.
            let covered = !past_delta && !version.delta && size == store[Version::delta(version.slot)].len();
            if size == 0 || (covered && self.delta.is_some() && self.role != Role::Drops) {
                return None;
            }
            past_delta |= version.delta;
        }
        (!self.futile).then(|| if self.current.is_some() { self.pace * self.delta_size(store) } else { 2.0 * TASK })
    }

    fn estimates<'e>(&self, environment: &'e Environment<'e>) -> Estimates<'e> {
        let reuse = if self.delta.is_some() { environment.round.clamp(8, 64) as f64 } else { 1.0 };
        Estimates { store: &environment.store, reuse }
    }

    /// The work to build the indexes that a plan lacks, other than those of the delta.
    fn missing(&self, plan: &Plan<'_>, environment: &Environment<'_>) -> f64 {
        let lasts = |need: &&Need| need.version().is_none_or(|version| !version.delta);
        plan.needs.iter().filter(lasts).map(|need| self.estimates(environment).building(need)).sum()
    }

    /// Gives up the plans that were made for other forms of the relations.
    #[inline]
    fn drop_outdated_plans(&mut self, environment: &Environment<'_>) {
        if self.current.iter().chain(&self.proven).any(|chosen| chosen.forms.have_changed(&environment.store)) {
            [self.current.take(), self.proven.take()].into_iter().for_each(|chosen| self.retire(chosen, environment));
        }
    }

    /// Keeps the plan's indexes from being dropped, and tells whether it may go on.
    #[inline]
    fn renews(&mut self, environment: &Environment<'_>) -> bool {
        let (Some(current), store) = (&mut self.current, &environment.store) else { return false };
        // A long recursion of few rows would spend much of its time here.
        #[expect(clippy::cast_possible_truncation, reason = "a count")]
        if !(current.account.runs as u64).is_multiple_of(32) && current.account.runs > 64.0 && self.usual_delta < 4.0 {
            return true;
        }
        let (mut followed, mut is_complete) = (0, true);
        for need in &current.plan.needs {
            match *need {
                Need::Arrangement(Source { version, column }, part) if store.grows(version.slot) => {
                    let all = &store[Version::all(version.slot)];
                    let is_primary = all.primary().is_some_and(|primary| primary.0 == column);
                    followed += if is_primary { 0 } else { all.len() };
                    if version.delta || (is_primary && part == 0) {
                        continue;
                    }
                }
                Need::Rows(version, _) | Need::Ordered(version, _) if store.grows(version.slot) && !version.delta => {}
                _ => continue,
            }
            need.touch(store);
            is_complete &= need.is_met(store);
        }
        let upkeep = 15.0 * followed.saturating_sub(std::mem::replace(&mut current.followed, followed)) as f64;
        (current.account.work, self.total) = (current.account.work + upkeep, self.total + upkeep);
        let (Account { work, runs, delta }, missing) = (current.account, current.missing);
        // A delta that is unusually small would make a poor sample.
        let left = self.allowance * if self.delta_size(store) * runs * 2.0 < delta { 2.0 } else { 1.0 } - work;
        let more = || self.current.as_ref().map_or(0.0, |current| self.missing(&current.plan, environment) - missing);
        random_estimate().map_or(left > 0.0 && (is_complete || more() < left), |random| random < 0.7)
    }

    /// Looks for a plan, with an effort that suits the work so far, of which `running` is in a run that is under way.
    #[cold]
    fn search(&self, environment: &Environment<'_>, frame: &mut Frame, running: f64) -> Chosen<'q> {
        let spent = self.current.as_ref().map_or(0.0, |current| current.account.work).max(self.total / 2.0) + running;
        let size = self.delta_size(&environment.store);
        let usual_delta = (self.usual_delta / size).clamp(1.0 / 16.0, 4.0);
        let discredited = self.current.as_ref().filter(|it| running > 4.0 * it.plan.cost * (size / it.delta).max(1.0));
        let request = Request {
            delta: self.delta,
            usual_delta,
            whole: !matches!(self.role, Role::Adds { whole: false, .. }),
            drops: self.role == Role::Drops,
            delayed: &self.delayed,
            budget: spent * PLANNING..f64::INFINITY,
            discredited: discredited.map(|current| (opening(&current.plan.steps), running)),
            alarm: environment.context.alarm,
        };
        let trial = Some((&Run::trial(environment, self.rule), frame));
        let plan = Plan::new(self.rule, &request, self.estimates(environment), &environment.memos, trial);
        let (delta, missing) = (size * usual_delta, self.missing(&plan, environment));
        let observed = Observed { counts: Mutex::new(vec![0; plan.length]), ..Observed::default() };
        let forms = Forms::of(&plan, &environment.store);
        Chosen { plan, delta, missing, forms, account: Account::default(), followed: usize::MAX, work: 0.0, observed }
    }

    /// Takes up a plan. It is on trial against the current one, unless that has `halted`.
    #[cold]
    fn adopt(&mut self, new: Chosen<'q>, halted: bool, environment: &Environment<'_>) {
        // A search that has found nothing new is not soon made again.
        let patience = if self.current.as_ref().is_some_and(|old| old.plan.is_like(&new.plan)) { 3.0 } else { 0.75 };
        self.allowance = (new.plan.effort / PLANNING).max(self.total * patience).max(LEAST);
        let is_rival = |old: &Chosen<'_>| old.account.runs > 1.0 && !old.plan.is_like(&new.plan);
        let (retired, kept) = match self.current.take() {
            old if halted => (old, self.proven.take()),
            Some(old) if is_rival(&old) => (self.proven.take(), Some(old)),
            old => (old, None),
        };
        let earlier = std::mem::replace(&mut self.proven, kept);
        self.current = Some(new);
        [retired, earlier].into_iter().for_each(|chosen| self.retire(chosen, environment));
    }

    fn replan(&mut self, environment: &Environment<'_>, frame: &mut Frame, halted: bool) {
        self.adopt(self.search(environment, frame, 0.0), halted, environment);
    }

    /// Makes its first plan, and tells how many rows that expects.
    pub fn expected_rows(&mut self, environment: &Environment<'_>, frame: &mut Frame) -> f64 {
        if self.outlook(&environment.store).is_some() {
            self.usual_delta = 1.0;
            self.replan(environment, frame, false);
        }
        self.current.as_ref().map_or(0.0, |current| current.plan.rows)
    }

    /// Takes up the plan before the current one again.
    #[cold]
    fn revert(&mut self, environment: &Environment<'_>) {
        reached("reverting");
        let mut proven = self.proven.take();
        proven.iter_mut().for_each(|proven| (proven.account, proven.followed) = (Account::default(), usize::MAX));
        let failed = std::mem::replace(&mut self.current, proven);
        self.retire(failed, environment);
    }

    /// Gives up a plan, which goes to the profile if one is wanted.
    fn retire(&self, chosen: Option<Chosen<'q>>, environment: &Environment<'_>) {
        if let Some((chosen, tally)) = chosen.zip(environment.context.tally.as_ref()) {
            let text = super::plan::show::as_run(self.rule, &chosen.plan, chosen.observed, environment.context);
            lock(tally).add_plan(self.rule.rule, chosen.work, text);
        }
    }

    pub fn finish(mut self, environment: &Environment<'_>) {
        self.current.iter().flat_map(|current| &current.plan.needs).for_each(|need| need.touch(&environment.store));
        [self.current.take(), self.proven.take()].into_iter().for_each(|chosen| self.retire(chosen, environment));
    }

    /// Runs it for this round. The rows go to `outbox`, and to others in `mailbox`. Those of its followers go to
    /// their own `mailboxes`, which are by slot.
    #[inline]
    pub fn run(
        &mut self,
        environment: &Environment<'_>,
        frame: &mut Frame,
        outbox: &mut Outbox,
        mailbox: &Mailbox,
        mailboxes: &[Mailbox],
    ) -> Result<()> {
        let (store, rule) = (&environment.store, self.rule);
        let known = Some(&store[Version::all(self.target)]);
        let known = known.filter(|known| matches!(self.role, Role::Adds { stored: true, .. }) && known.len() > 0);
        let followers = Vec::from_iter(rule.followers.iter().map(|(slot, head)| {
            let relation = &store[Version::all(*slot)];
            Following { address: Address { head, mailbox: &mailboxes[*slot], known: Some(relation) }, relation }
        }));
        let (delta, mut wasted) = (self.delta_size(store), 0.0);
        self.usual_delta += (delta - self.usual_delta) * if self.current.is_some() { 0.15 } else { 1.0 };
        self.drop_outdated_plans(environment);
        if !self.renews(environment) {
            self.replan(environment, frame, false);
        }
        loop {
            let Some(current) = &self.current else { unreachable!("a plan has been made") };
            let Account { work: before, runs, delta: read } = current.account;
            let (scale, mut account) =
                (delta / current.delta, Account { work: before, runs: runs + 1.0, delta: read + delta });
            let on_trial = self.proven.as_ref().map(|proven| 2.0 * proven.account.for_as_much_as(account) + LEAST);
            let expected = 2.5 * current.plan.cost * scale.max(1.0);
            let usual = expected.max(LEAST).max(on_trial.unwrap_or(self.allowance / 3.0) - before);
            let budget = random_estimate().map_or(usual, |random| random * 2000.0).max(3.0 * wasted);
            // A run is only halted for another plan that promises to take less than it has already.
            let better = Mutex::new(None);
            let review = |work: f64| {
                let new = on_trial
                    .is_none()
                    .then(|| environment.with_frame(|frame| self.search(environment, frame, work)))?;
                let promise = random_estimate()
                    .map_or(new.plan.cost * (delta / new.delta).max(1.0) + new.missing, |random| 2.0 * random * work);
                let stays = promise > work || new.plan.is_like(&current.plan);
                *lock(&better) = (!stays).then_some(new);
                stays.then_some(4.0 * work)
            };
            let has_choice = rule.query.atoms.len() + rule.query.guards.len() > 1 && current.plan.length > 2;
            let faults =
                if matches!(self.role, Role::Feeds(_)) { Faults::Ignored } else { Faults::Heeded(&self.delayed) };
            let counts = environment.context.tally.is_some().then_some(&current.observed.counts);
            let run = Run::new(environment, rule, faults, if has_choice { budget } else { f64::INFINITY }, counts);
            let sink = Emit::new(outbox, Address { head: &rule.head, mailbox, known }, &followers);
            let (work, halt) = run.reviewed_by(&review).start(&current.plan.steps, frame, sink);
            account.work = before + work;
            (self.total, self.pace) = (self.total + work, work / delta);
            if let Some(Chosen { account: own, work: total, observed, .. }) = &mut self.current {
                (*own, *total) = (account, *total + work);
                (observed.runs, observed.scale, observed.halted) =
                    (observed.runs + 1, observed.scale + scale, halt.is_some());
            }
            environment.check(rule.rule)?;
            let Some(halt) = halt else {
                // A run that took what its estimate said was as dear for any plan.
                if on_trial.is_some_and(|limit| account.work > limit && work > expected / 2.0) {
                    self.revert(environment);
                }
                return Ok(());
            };
            match (halt, better.into_inner().unwrap_or_default()) {
                (Halt::Fault(error), _) => return Err(error),
                (Halt::Suspect(guard), _) => {
                    reached("cautious");
                    self.delayed.push(guard);
                    self.proven = None;
                    self.replan(environment, frame, true);
                }
                (Halt::Stopped, None) => self.revert(environment),
                (Halt::Stopped, Some(new)) => {
                    reached("replanning");
                    wasted = work;
                    self.adopt(new, true, environment);
                }
            }
        }
    }
}
