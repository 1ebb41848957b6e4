//! What the parts of one search share: what is asked for, the estimates, and the budget.

use super::budget::Budget;
use super::costs::{EMIT, STEP, guess};
use super::estimate::Estimates;
use super::sampler::Sampler;
use super::shortcuts::Folded;
use super::{Memos, Request};
use crate::fixpoint::query::{Guard, Lowered, Register};
use crate::fixpoint::step::{Memo, Registers};
use crate::store::Slot;
use smallvec::SmallVec;

/// What a plan is to deliver.
pub(super) struct Task {
    /// The registers that must have values at the end.
    pub live: Registers,
    /// The one among them that may end as a held set.
    pub cell: Option<Register>,
    /// Whether any register may, since only the number of solutions matters.
    pub counts: bool,
    /// What an aggregate makes of its solutions, if they are for one.
    pub folded: Option<Folded>,
    /// The work to take one solution.
    pub delivery: f64,
    /// How many plans it lies within. A test for existence or an aggregate counts as one, however deep it lies.
    pub depth: usize,
}

impl Task {
    /// The rows of a rule's heads. They may come as sets if its relation takes them `whole`.
    pub fn rows(rule: &Lowered<'_>, whole: bool) -> Task {
        let cell = (whole && rule.can_deliver_sets()).then_some(rule.head.cell);
        let delivery = EMIT * (1 + rule.followers.len()) as f64;
        Task { live: rule.delivered().collect(), cell, delivery, depth: 0, ..Task::exists() }
    }

    /// Any one solution.
    pub fn exists() -> Task {
        Task { live: Registers::new(), cell: None, counts: false, folded: None, delivery: 0.0, depth: 1 }
    }

    /// The solutions of a branch of an aggregate.
    pub fn fold(live: Registers, counts: bool, folded: Folded) -> Task {
        Task { live, counts, folded: Some(folded), delivery: STEP, ..Task::exists() }
    }

    /// The values of one register.
    pub fn gather(register: Register, depth: usize) -> Task {
        Task { live: [register].into_iter().collect(), cell: Some(register), delivery: STEP, depth, ..Task::exists() }
    }

    /// Whether it is for a whole rule, and not for a plan within another.
    pub fn is_outermost(&self) -> bool {
        self.depth == 0
    }
}

pub(super) struct Planner<'s> {
    pub estimates: Estimates<'s>,
    pub sampler: Option<Sampler<'s>>,
    pub request: &'s Request<'s>,
    memos: &'s Memos,
    /// The cells of the atom that reads the delta, if a row that an earlier round has had need not be followed again.
    pub lasting_delta: &'s [Register],
    pub budget: Budget<'s>,
}

impl<'s> Planner<'s> {
    pub fn new(
        rule: &'s Lowered<'s>,
        request: &'s Request<'s>,
        estimates: Estimates<'s>,
        sampler: Option<Sampler<'s>>,
        memos: &'s Memos,
        budget: f64,
    ) -> Planner<'s> {
        let delta = request.delta.filter(|_| request.only_grows);
        let lasting_delta = delta.map_or(&[][..], |at| &rule.query.atoms[at].cells);
        Planner { estimates, sampler, request, memos, lasting_delta, budget: Budget::new(budget, request.alarm) }
    }

    /// Whether a guard has faulted, so that every fault met must be a real one, on a row that all the calls match.
    pub fn is_cautious(&self) -> bool {
        !self.request.delayed.is_empty()
    }

    /// Whether a guard must wait until every call has matched.
    pub fn is_delayed(&self, guard: &Guard) -> bool {
        self.request.delayed.contains(&guard.address())
    }

    /// Whether the rule is a subsumption, which runs between the changes of one round.
    pub fn drops_rows(&self) -> bool {
        self.request.drops
    }

    /// The size of a usual delta, as a share of the one at hand.
    pub fn delta_scale(&self) -> f64 {
        self.request.delta_scale
    }

    /// Whether a run has shown the estimates to be worthless, as they are round a hub. The plan then remembers all that
    /// it can, whatever that is expected to save, so no part of a body runs twice for the same values.
    pub fn is_wary(&self) -> bool {
        self.request.discredited.as_ref().is_some_and(|it| it.is_grave)
    }

    fn memo(&self, number: usize, inputs: Registers, lasts: Option<SmallVec<[Slot; 2]>>) -> Memo {
        Memo { number, inputs, lasts, solutions_last: false, may_rest: !self.is_wary() }
    }

    /// A memo that holds for one run.
    pub fn memo_for_one_run(&self, inputs: Registers) -> Memo {
        self.memo(self.memos.new_number(), inputs, None)
    }

    /// A memo that holds for all the runs of one plan, and for no other plan.
    pub fn memo_for_one_plan(&self, inputs: Registers) -> Memo {
        self.memo(self.memos.new_number(), inputs, Some(SmallVec::new()))
    }

    /// Those of some slots whose relations are growing.
    pub fn growing(&self, slots: impl IntoIterator<Item = Slot>) -> SmallVec<[Slot; 2]> {
        slots.into_iter().filter(|&slot| self.estimates.store.grows(slot)).collect()
    }

    /// A memo that holds until one of the relations in `slots` changes. All plans share it for the step that
    /// `identity` tells from all others.
    pub fn lasting_memo(&self, inputs: Registers, slots: SmallVec<[Slot; 2]>, mut identity: Vec<usize>) -> Memo {
        identity.extend(&inputs);
        self.memo(self.memos.number_of(identity), inputs, Some(slots))
    }

    /// For how many rounds a memo is expected to hold.
    pub fn life_of(&self, memo: &Memo) -> f64 {
        let Some(slots) = &memo.lasts else { return 1.0 };
        let changed = &self.estimates.store.changed;
        let quiet = |slot: Slot| self.estimates.round.saturating_sub(1 + changed[slot]);
        slots.iter().map(|&slot| guess::rounds_unchanged(quiet(slot))).fold(self.estimates.reuse, f64::min)
    }
}
