//! A plan that a variant has taken up, and the account of its runs.

use super::show::{Observed, as_run};
use super::{Plan, costs};
use crate::control::lock;
use crate::fixpoint::query::Lowered;
use crate::fixpoint::step::{Need, Source};
use crate::run::context::Context;
use crate::store::{Slot, Store, Version};
use std::sync::Mutex;

/// What some runs of one plan have done.
#[derive(Clone, Copy, Default)]
pub(in crate::fixpoint) struct Account {
    pub work: f64,
    pub runs: u64,
    /// The rows of the deltas that they have read.
    pub delta: f64,
}

impl Account {
    /// The account with one more run, of which the work is not known yet.
    #[inline]
    pub fn with_run(self, delta: f64) -> Account {
        Account { work: self.work, runs: self.runs + 1, delta: self.delta + delta }
    }

    /// The most that this plan would have taken for the runs of another, whether its work goes by runs or by the delta.
    pub fn scaled_to(self, other: Account) -> f64 {
        self.work * (other.runs as f64 / self.runs as f64).max(other.delta / self.delta)
    }
}

/// A growing relation that a plan reads, and how often it had changed its form when the plan was made.
struct Form {
    slot: Slot,
    reforms: usize,
}

/// The forms of the relations that a plan reads, within its aggregates and negations too.
fn forms_read(plan: &Plan<'_>, store: &Store<'_>) -> Vec<Form> {
    let mut slots = Vec::new();
    for step in &plan.steps {
        step.action.walk(&mut |action| slots.extend(action.version().map(|version| version.slot)));
    }
    slots.retain(|&slot| store.grows(slot));
    slots.into_iter().map(|slot| Form { slot, reforms: store[Version::all(slot)].reforms }).collect()
}

/// Whether an arrangement is the form in which its relation is stored, and so costs nothing to keep.
#[inline]
fn is_primary(source: Source, store: &Store<'_>) -> bool {
    store[Version::all(source.version.slot)].primary().is_some_and(|(column, _)| column == source.column)
}

/// Whether an index is dropped when it goes unread for some rounds.
#[inline]
fn may_be_dropped(need: &Need, store: &Store<'_>) -> bool {
    let is_of_growing = need.version().is_some_and(|version| store.grows(version.slot) && !version.delta);
    is_of_growing && !matches!(*need, Need::Arrangement(source, 0) if is_primary(source, store))
}

pub(in crate::fixpoint) struct Adopted<'q> {
    pub plan: Plan<'q>,
    /// The size of the delta that it was made for.
    pub delta: f64,
    /// The work to build the indexes that it lacked when it was made.
    pub missing: f64,
    /// Its runs since it was last taken up.
    pub account: Account,
    forms: Vec<Form>,
    /// The rows that its second arrangements had when their upkeep was last charged.
    followed: Option<usize>,
    /// The work of all its runs, and what they have shown, for the profile.
    work: f64,
    observed: Observed,
}

impl<'q> Adopted<'q> {
    pub fn new(plan: Plan<'q>, delta: f64, missing: f64, store: &Store<'_>) -> Adopted<'q> {
        let observed = Observed { counts: Mutex::new(vec![0; plan.length]), ..Observed::default() };
        let forms = forms_read(&plan, store);
        Adopted { plan, delta, missing, account: Account::default(), forms, followed: None, work: 0.0, observed }
    }

    /// The estimated work of a run on a delta of this size. A smaller delta is not counted on to save any.
    #[inline]
    pub fn cost_for(&self, delta: f64) -> f64 {
        self.plan.cost * (delta / self.delta).max(1.0)
    }

    /// Whether a relation that it reads has changed its form since it was made.
    #[inline]
    pub fn is_outdated(&self, store: &Store<'_>) -> bool {
        self.forms.iter().any(|form| store[Version::all(form.slot)].reforms != form.reforms)
    }

    /// Keeps its indexes of growing relations from being dropped, and tells whether they are all still there.
    #[inline]
    pub fn keep_indexes(&self, store: &Store<'_>) -> bool {
        let mut has_all = true;
        for need in self.plan.needs.iter().filter(|need| may_be_dropped(need, store)) {
            need.touch(store);
            has_all &= need.is_met(store);
        }
        has_all
    }

    /// Charges it for the rows that its second arrangements have gained since the last time, and gives that work.
    #[inline]
    pub fn charge_upkeep(&mut self, store: &Store<'_>) -> f64 {
        let rows_followed = |need: &Need| match *need {
            Need::Arrangement(source, _) if store.grows(source.version.slot) && !is_primary(source, store) => {
                store[Version::all(source.version.slot)].len()
            }
            _ => 0,
        };
        let followed: usize = self.plan.needs.iter().map(rows_followed).sum();
        let gained = followed.saturating_sub(self.followed.unwrap_or(followed));
        self.followed = Some(followed);
        let upkeep = costs::FOLLOW_ROW * gained as f64;
        self.account.work += upkeep;
        upkeep
    }

    /// Enters a run on a delta of this size.
    #[inline]
    pub fn record_run(&mut self, delta: f64, work: f64, halted: bool) {
        self.account = self.account.with_run(delta);
        self.account.work += work;
        self.work += work;
        self.observed.runs += 1;
        self.observed.scale += delta / self.delta;
        self.observed.halted = halted;
    }

    /// Opens a new account, for a plan that is taken up again.
    pub fn restart(&mut self) {
        self.account = Account::default();
        self.followed = None;
    }

    /// Where its runs count the rows that reach each step.
    #[inline]
    pub fn counts(&self) -> &Mutex<Vec<usize>> {
        &self.observed.counts
    }

    /// Gives it up. It goes to the profile, if one is wanted.
    pub fn retire(self, rule: &Lowered<'_>, context: &Context<'_>) {
        if let Some(tally) = &context.tally {
            let text = as_run(rule, &self.plan, self.observed, context);
            lock(tally).add_plan(rule.rule, self.work, text);
        }
    }
}
