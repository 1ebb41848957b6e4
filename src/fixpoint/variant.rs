//! A rule as semi-naive evaluation runs it: with one call reading only the delta, and a plan that is checked by
//! running it.
//!
//! A variant looks for a new plan on two occasions:
//!
//! - Between runs, when its plan has used up its *allowance* of work, which is a share of all the work before it.
//! - Within a run that far outlasts its estimate. If a better plan is found, the run is halted and starts anew.
//!
//! Each search gets a budget in proportion to the work so far. A new plan is *on trial*: if it does more work than the old
//! one would have, the old one comes back. So planning stays a small part of the work, and a bad plan is not kept for long.
//! The figures are in [`tenure`].

use super::environment::Environment;
use super::execute::{Address, Emit, Faults, Following, Frame, Halt, Mailbox, Run, TASK};
use super::keep::Half;
use super::plan::policy::{PLANNING_SHARE, policy, tenure};
use super::plan::{Adopted, Discredited, Estimates, Plan, Request};
use super::query::{Atom, Guard, Lowered, Numbered};
use crate::control::lock;
use crate::control::probe::reached;
use crate::program::{Keep, ProcedureId};
use crate::report::error::Result;
use crate::store::{Outbox, Store, Version};
use crate::term::dictionary::Code;
use std::sync::Mutex;

/// The guess at the work of a variant that has not run yet. It must plan too, so it is worth a task of its own.
const FIRST_OUTLOOK: f64 = 2.0 * TASK;

/// A finished relation of at most so many rows is read through, to learn whether a rule can use any of them.
const FEW_ROWS: usize = 16;

/// What becomes of a variant's rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// They are added to the relation.
    Adds {
        /// Whether it can take them a set at a time.
        whole: bool,
        /// Whether it stores the rows themselves, so that those which it has need not be sent.
        stored: bool,
    },
    /// They are dropped from the relation, since others subsume them.
    Drops,
    /// They are given numbers.
    Feeds(Numbered),
    /// They are one half of a rule of an equivalence, and go to the meeting that has this number.
    Meets { meeting: usize, half: Half },
}

pub(super) struct Variant<'q> {
    pub rule: &'q Lowered<'q>,
    /// The position in the stratum of the procedure that it gives rows to.
    pub target: usize,
    pub role: Role,
    /// The atom that reads the delta.
    delta: Option<usize>,
    /// The relations of the stratum that it reads, in the order of its atoms.
    changing: Vec<Version>,
    /// Whether one of the finished relations that it calls has no row for it.
    is_futile: bool,
    /// The addresses of its guards that have faulted.
    delayed: Vec<usize>,
    current: Option<Adopted<'q>>,
    /// While the current plan is on trial, the one before it.
    proven: Option<Adopted<'q>>,
    /// The work that the current plan may do before another is looked for.
    allowance: f64,
    /// The work of all its plans so far.
    total: f64,
    /// The work of its last run for each row of the delta.
    pace: f64,
    /// A mean of the sizes of the delta, in which the latest count most.
    usual_delta: f64,
}

/// What one run of the current plan is held to.
struct Expectation {
    /// The most work that its estimate accounts for.
    work: f64,
    /// The work after which it is reviewed.
    budget: f64,
    /// If the plan is on trial, the most work that its account may show at the end.
    trial_limit: Option<f64>,
}

/// How one run of the current plan ended.
struct Attempt<'q> {
    work: f64,
    halt: Option<Halt>,
    /// The plan that it was halted for.
    successor: Option<Box<Adopted<'q>>>,
}

/// Whether a relation is plainly without a row that has an atom's constants. Options are often kept in such relations.
fn plainly_lacks(store: &Store<'_>, atom: &Atom, rule: &Lowered<'_>) -> bool {
    let relation = &store[Version::all(atom.slot)];
    if relation.len() > FEW_ROWS {
        return false;
    }
    let fits = |row: &[Code]| {
        atom.cells.iter().zip(row).all(|(&cell, &code)| !rule.is_constant(cell) || rule.initial[cell] == code)
    };
    let mut has_one = false;
    relation.each_stored_row(|row| has_one |= fits(row));
    !has_one
}

impl<'q> Variant<'q> {
    pub fn new(
        rule: &'q Lowered<'q>,
        target: usize,
        role: Role,
        delta: Option<usize>,
        store: &Store<'_>,
    ) -> Variant<'q> {
        let atoms = &rule.query.atoms;
        let versions = atoms.iter().enumerate().map(|(at, atom)| Version { slot: atom.slot, delta: Some(at) == delta });
        Variant {
            rule,
            target,
            role,
            delta,
            changing: versions.filter(|version| store.grows(version.slot)).collect(),
            is_futile: atoms.iter().any(|atom| !store.grows(atom.slot) && plainly_lacks(store, atom, rule)),
            delayed: Vec::new(),
            current: None,
            proven: None,
            allowance: 0.0,
            total: 0.0,
            pace: TASK,
            usual_delta: 0.0,
        }
    }

    /// A guess at this round's work, or `None` if the rule can give nothing new.
    #[inline]
    pub fn outlook(&self, store: &Store<'_>) -> Option<f64> {
        let reads_nothing = self.changing.iter().any(|&version| store[version].len() == 0);
        if self.is_futile || reads_nothing || self.is_covered(store) {
            return None;
        }
        Some(if self.current.is_some() { self.pace * self.delta_size(store) } else { FIRST_OUTLOOK })
    }

    /// Makes its first plan, and tells how many rows that expects.
    pub fn expected_rows(&mut self, environment: &Environment<'_>, frame: &mut Frame) -> f64 {
        if self.outlook(&environment.store).is_some() {
            self.usual_delta = 1.0;
            self.replan(environment, frame);
        }
        self.current.as_ref().map_or(0.0, |current| current.plan.rows)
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
        let store = &environment.store;
        let rule = self.rule;
        let relation = &store[Version::all(self.target)];
        let skips_known = matches!(self.role, Role::Adds { stored: true, .. }) && relation.len() > 0;
        let known = skips_known.then_some(relation);
        let followers = Vec::from_iter(rule.followers.iter().map(|(slot, head)| {
            let relation = &store[Version::all(*slot)];
            Following { address: Address { head, mailbox: &mailboxes[*slot], known: Some(relation) }, relation }
        }));

        let delta = self.delta_size(store);
        self.note_delta(delta);
        self.ensure_plan(environment, frame);
        // The rows of a halted run are right, so they stay in the outbox.
        let mut wasted = 0.0;
        loop {
            let expectation = self.expectation(delta, wasted);
            let sink = Emit::new(outbox, Address { head: &rule.head, mailbox, known }, &followers);
            let Attempt { work, halt, successor } = self.attempt(environment, frame, sink, &expectation);
            self.record_run(delta, work, halt.is_some());
            environment.check(rule.rule)?;
            match (halt, successor) {
                (None, _) => {
                    if self.has_failed_trial(work, &expectation) {
                        self.revert(environment);
                    }
                    return Ok(());
                }
                (Some(Halt::Fault(error)), _) => return Err(error),
                (Some(Halt::Suspect(guard)), _) => self.delay(guard, environment, frame),
                (Some(Halt::Stopped), None) => self.revert(environment),
                (Some(Halt::Stopped), Some(successor)) => {
                    reached("replanning");
                    wasted = work;
                    self.replace_halted(*successor, environment);
                }
            }
        }
    }

    /// Ends its work. The indexes of its last plan count as read, so later strata find them.
    pub fn finish(mut self, environment: &Environment<'_>) {
        for need in self.current.iter().flat_map(|current| &current.plan.needs) {
            need.touch(&environment.store);
        }
        self.retire_all(environment);
    }

    #[inline]
    fn delta_size(&self, store: &Store<'_>) -> f64 {
        self.delta.map_or(1, |at| store[Version::delta(self.rule.query.atoms[at].slot)].len()) as f64
    }

    /// Whether an earlier call's rows are all new. The variant for that call then gives all that this one would.
    /// Those that drop rows run in two stages, so one of them cannot stand in for another.
    #[inline]
    fn is_covered(&self, store: &Store<'_>) -> bool {
        let mut earlier = self.changing.iter().take_while(|version| !version.delta);
        let is_all_new = |&version: &Version| store[version].len() == store[Version::delta(version.slot)].len();
        self.delta.is_some() && self.role != Role::Drops && earlier.any(is_all_new)
    }

    #[inline]
    fn note_delta(&mut self, size: f64) {
        let weight = if self.current.is_some() { tenure::WEIGHT_OF_LATEST } else { 1.0 };
        self.usual_delta += (size - self.usual_delta) * weight;
    }

    #[inline]
    fn current(&self) -> &Adopted<'q> {
        self.current.as_ref().expect("a plan is made before a run")
    }

    /// Sees to it that there is a current plan, and that it may go on.
    #[inline]
    fn ensure_plan(&mut self, environment: &Environment<'_>, frame: &mut Frame) {
        let store = &environment.store;
        if self.current.iter().chain(&self.proven).any(|adopted| adopted.is_outdated(store)) {
            self.retire_all(environment);
        }
        let Some(current) = &mut self.current else { return self.replan(environment, frame) };
        if tenure::skips_look(current.account.runs, self.usual_delta) {
            return;
        }
        self.total += current.charge_upkeep(store);
        let has_its_indexes = current.keep_indexes(store);
        let rebuilding = if has_its_indexes { 0.0 } else { self.rebuilding(environment) };
        if !policy().keeps_plan(self.work_left(store), rebuilding) {
            self.replan(environment, frame);
        }
    }

    /// How much of its allowance the current plan has not used.
    #[inline]
    fn work_left(&self, store: &Store<'_>) -> f64 {
        let account = self.current().account;
        let is_delta_small = 2.0 * self.delta_size(store) * (account.runs as f64) < account.delta;
        let patience = if is_delta_small { tenure::PATIENCE_WITH_SMALL_DELTA } else { 1.0 };
        self.allowance * patience - account.work
    }

    /// The work to build the indexes that the current plan has lost since it was made.
    #[cold]
    fn rebuilding(&self, environment: &Environment<'_>) -> f64 {
        let current = self.current();
        self.estimates(environment).missing(&current.plan.needs) - current.missing
    }

    /// What a run on a delta of this size is held to, after a halted run has `wasted` some work. It is reviewed after the
    /// larger of what its estimate allows and what its plan has left. A rule with only one plan is never reviewed.
    #[inline]
    fn expectation(&self, delta: f64, wasted: f64) -> Expectation {
        let current = self.current();
        let work = tenure::TOLERANCE * current.cost_for(delta);
        let trial_limit = self.proven.as_ref().map(|proven| {
            tenure::TRIAL_MARGIN * proven.account.scaled_to(current.account.with_run(delta)) + tenure::LEAST_WORK
        });
        let granted = trial_limit.unwrap_or(self.allowance * tenure::SHARE_FOR_ONE_RUN) - current.account.work;
        let usual = work.max(granted).max(tenure::LEAST_WORK);
        let has_other_plans = self.rule.query.has_choice() && !current.plan.is_one_step();
        let budget =
            if has_other_plans { policy().run_budget(usual).max(tenure::AFTER_HALT * wasted) } else { f64::INFINITY };
        Expectation { work, budget, trial_limit }
    }

    /// Runs the current plan once. When that passes its budget, a plan on trial is halted, and any other is halted if
    /// a better one is found.
    #[inline]
    fn attempt(
        &self,
        environment: &Environment<'_>,
        frame: &mut Frame,
        sink: Emit<'_>,
        expectation: &Expectation,
    ) -> Attempt<'q> {
        let current = self.current();
        let successor = Mutex::new(None);
        // It gives the work at which to review again, or `None` to halt the run.
        let review = |work: f64| {
            if expectation.trial_limit.is_some() {
                return None;
            }
            let Some(better) = self.better_plan(environment, work) else { return Some(tenure::NEXT_REVIEW * work) };
            *lock(&successor) = Some(Box::new(better));
            None
        };
        let faults = if matches!(self.role, Role::Feeds(_)) { Faults::Ignored } else { Faults::Heeded(&self.delayed) };
        let counts = environment.context.tally.is_some().then(|| current.counts());
        let run = Run::new(environment, self.rule, faults, expectation.budget, counts).reviewed_by(&review);
        let (work, halt) = run.start(&current.plan.steps, frame, sink);
        Attempt { work, halt, successor: successor.into_inner().unwrap_or_default() }
    }

    #[inline]
    fn record_run(&mut self, delta: f64, work: f64, halted: bool) {
        self.total += work;
        self.pace = work / delta;
        if let Some(current) = &mut self.current {
            current.record_run(delta, work, halted);
        }
    }

    /// Whether the current plan is on trial and, with a run that took this `work`, has done worse than the one before.
    #[inline]
    fn has_failed_trial(&self, work: f64, expectation: &Expectation) -> bool {
        expectation.trial_limit.is_some_and(|limit| self.current().account.work > limit)
            && work > tenure::BLAMELESS * expectation.work
    }

    fn estimates<'e>(&self, environment: &'e Environment<'e>) -> Estimates<'e> {
        match self.delta {
            Some(_) => Estimates::in_round(&environment.store, environment.round),
            None => Estimates::for_one_run(&environment.store),
        }
    }

    /// Whether nothing that the rule has read or given is ever taken back, and the same rows always give it the same.
    fn only_grows(&self, environment: &Environment<'_>) -> bool {
        let Lowered { rule, query, followers, .. } = self.rule;
        let keeps_all = |id: ProcedureId| {
            let procedure = &environment.context.program.procedures[id];
            procedure.keep == Keep::All && procedure.subsumptions.is_empty() && procedure.roll_up.is_none()
        };
        matches!(self.role, Role::Adds { .. })
            && followers.is_empty()
            && keeps_all(rule.procedure)
            && query.atoms.iter().all(|atom| !environment.store.grows(atom.slot) || keeps_all(atom.procedure))
            && !query.guards.iter().any(Guard::is_volatile)
    }

    /// Looks for a plan, with an effort that suits the work so far, of which `running` is in a run that is under way.
    #[cold]
    fn search(&self, environment: &Environment<'_>, frame: &mut Frame, running: f64) -> Adopted<'q> {
        let work_of_current = self.current.as_ref().map_or(0.0, |current| current.account.work);
        let spent = work_of_current.max(self.total * tenure::WORK_CREDITED) + running;
        let delta = self.delta_size(&environment.store);
        let [least_scale, most_scale] = tenure::DELTA_SCALE;
        let delta_scale = (self.usual_delta / delta).clamp(least_scale, most_scale);
        let outlasting = self.current.as_ref().filter(|it| running > tenure::DISCREDITED * it.cost_for(delta));
        let request = Request {
            delta: self.delta,
            delta_scale,
            whole: !matches!(self.role, Role::Adds { whole: false, .. }),
            drops: self.role == Role::Drops,
            only_grows: self.only_grows(environment),
            delayed: &self.delayed,
            budget: spent * PLANNING_SHARE..f64::INFINITY,
            discredited: outlasting.map(|current| Discredited::new(&current.plan, running, current.cost_for(delta))),
            alarm: environment.context.alarm,
        };
        let estimates = self.estimates(environment);
        let trial = Run::trial(environment, self.rule);
        let plan = Plan::new(self.rule, &request, estimates, &environment.memos, Some((&trial, frame)));
        let missing = estimates.missing(&plan.needs);
        Adopted::new(plan, delta * delta_scale, missing, &environment.store)
    }

    /// A plan for which a run that has done this `work` is worth halting.
    #[cold]
    fn better_plan(&self, environment: &Environment<'_>, work: f64) -> Option<Adopted<'q>> {
        let new = environment.with_frame(|frame| self.search(environment, frame, work));
        let promise = new.cost_for(self.delta_size(&environment.store)) + new.missing;
        let is_better = policy().halts_for(promise, work) && !new.plan.is_like(&self.current().plan);
        is_better.then_some(new)
    }

    /// Makes a plan the current one, with a new allowance, and gives the one that was.
    fn take_up(&mut self, new: Adopted<'q>) -> Option<Adopted<'q>> {
        let found_same_plan = self.current.as_ref().is_some_and(|old| old.plan.is_like(&new.plan));
        let patience = if found_same_plan { tenure::PATIENCE_AFTER_SAME_PLAN } else { tenure::PATIENCE };
        let worth_the_search = new.plan.effort / PLANNING_SHARE;
        self.allowance = worth_the_search.max(self.total * patience).max(tenure::LEAST_WORK);
        self.current.replace(new)
    }

    /// Takes up a new plan between runs. It is on trial against the old one, if that is different and has a record.
    #[cold]
    fn replan(&mut self, environment: &Environment<'_>, frame: &mut Frame) {
        let new = self.search(environment, frame, 0.0);
        let old = self.take_up(new);
        let earlier = self.proven.take();
        self.retire(earlier, environment);
        match old {
            Some(old) if old.account.runs > 1 && !old.plan.is_like(&self.current().plan) => self.proven = Some(old),
            old => self.retire(old, environment),
        }
    }

    /// Takes up a plan in the place of one whose run was halted.
    #[cold]
    fn replace_halted(&mut self, new: Adopted<'q>, environment: &Environment<'_>) {
        let halted = self.take_up(new);
        self.retire(halted, environment);
    }

    /// Takes up a plan in which a guard that has faulted waits for all the calls, to learn whether the fault is real.
    #[cold]
    fn delay(&mut self, guard: usize, environment: &Environment<'_>, frame: &mut Frame) {
        reached("cautious");
        self.delayed.push(guard);
        let earlier = self.proven.take();
        self.retire(earlier, environment);
        let cautious = self.search(environment, frame, 0.0);
        self.replace_halted(cautious, environment);
    }

    /// Takes up the plan before the current one again.
    #[cold]
    fn revert(&mut self, environment: &Environment<'_>) {
        reached("reverting");
        let failed = std::mem::replace(&mut self.current, self.proven.take());
        self.retire(failed, environment);
        if let Some(proven) = &mut self.current {
            proven.restart();
        }
    }

    fn retire(&self, adopted: Option<Adopted<'q>>, environment: &Environment<'_>) {
        if let Some(adopted) = adopted {
            adopted.retire(self.rule, environment.context);
        }
    }

    #[cold]
    fn retire_all(&mut self, environment: &Environment<'_>) {
        for adopted in [self.current.take(), self.proven.take()] {
            self.retire(adopted, environment);
        }
    }
}
