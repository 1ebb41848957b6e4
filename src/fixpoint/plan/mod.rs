//! Plans: a rule's filters, products and projection, fused into nested loops over sets.
//!
//! Take `path(X, Z) :- edge(X, Y), path(Y, Z)`, in a round whose delta of `path` has 1,000 rows for 10 values of `Y`,
//! where `edge` has a million rows and five for each `Y`. A plan can begin with either call:
//!
//! ```text
//! scan the delta of path    10 keys      scan edge                  200,000 keys
//! probe edge by Y           10 sets      probe the delta by Y       10 sets
//! each X                    50           each X                     50
//! whole Z                   50 unions    whole Z                    50 unions
//! ```
//!
//! Both send the whole set of `Z` to the key `X`. The left one wins, unless it would have to build the index of `edge` by
//! `Y` for this round alone.
//!
//! [`moves`] lists what can come next, [`partial`] takes a move and adds its cost, by [`estimate`] or by [`sample`], and
//! [`search`] picks among the moves. The result is a list of [steps](super::step).
//!
//! The joins follow Ngo, Ré and Rudra's generic join, in which a variable shared by several calls is an
//! intersection. A plan is made when a round needs it, from the relations as they are then. The effort spent on
//! it is in proportion to the work that it may save: a cheap rule gets a greedy search by statistics, and a dear one a
//! wide search by running the steps on samples.

mod budget;
mod conditions;
mod estimate;
mod lookups;
mod moves;
mod partial;
mod planner;
mod projections;
mod ranges;
mod sample;
mod search;
pub(super) mod show;

pub(super) use estimate::Estimates;

use super::execute::{Frame, Run};
use super::liveness::{mark_live, value_of};
use super::query::{Lowered, Register};
use crate::control::limits::Alarm;
use crate::control::lock;
use crate::control::probe::random_estimate;
use partial::{Knowledge, Partial};
use planner::{Planner, Task};
use sample::{Sample, Sampler};
use search::MOVE;

use super::step::{Action, Hold, Need, Step};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The least budget that is worth sampling with, and the most that a plan gets, in about nanoseconds.
const SAMPLING: f64 = 400_000.0;
const MOST: f64 = 200_000_000.0;
/// The share of the work that it may save which a search may cost.
pub(super) const PLANNING: f64 = 1.0 / 20.0;

pub(super) struct Plan<'q> {
    pub steps: Vec<Step<'q>>,
    /// How many steps there are, with those within others.
    pub length: usize,
    pub needs: Vec<Need>,
    /// The estimated work of one run, and what the search took, in about nanoseconds.
    pub cost: f64,
    pub effort: f64,
    /// How many rows it is estimated to give, counting those that repeat.
    pub rows: f64,
}

/// The first two indexes that a plan reads. Plans that share them mostly share the errors in their estimates.
pub(super) type Opening = [Option<Need>; 2];

pub(super) fn opening(steps: &[Step<'_>]) -> Opening {
    let mut needs = steps.iter().filter_map(|step| step.action.need());
    [needs.next(), needs.next()]
}

/// What a plan is asked for.
pub(super) struct Request<'a> {
    /// The atom that reads the delta of its relation.
    pub delta: Option<usize>,
    /// The size that the delta usually has, as a share of its size now. The plan is for that.
    pub usual_delta: f64,
    /// Whether the relation can take a set of rows at a time.
    pub whole: bool,
    /// Whether the rule says which rows to drop.
    pub drops: bool,
    /// The addresses of the guards that have faulted. They wait until every call has matched, to learn whether the
    /// faults are real.
    pub delayed: &'a [usize],
    /// How much the search may cost, whatever the plan would cost, and at most.
    pub budget: std::ops::Range<f64>,
    /// How a plan begins that has far outlasted its estimate, and the work that it has done so far.
    pub discredited: Option<(Opening, f64)>,
    pub alarm: &'a Alarm,
}

/// The numbers of a stratum's memos.
#[derive(Default)]
pub(super) struct Memos {
    lasting: Mutex<hashbrown::HashMap<Vec<usize>, usize>>,
    count: AtomicUsize,
}

impl Memos {
    /// A new number, unless this identity has one.
    fn number(&self, identity: Option<Vec<usize>>) -> usize {
        let new = || self.count.fetch_add(1, Ordering::Relaxed);
        identity.map_or_else(new, |identity| *lock(&self.lasting).entry(identity).or_insert_with(new))
    }
}

fn number(steps: &mut [Step<'_>], count: &mut usize) {
    for step in steps {
        (step.number, *count) = (*count, *count + 1);
        step.action.plans_within_mut().iter_mut().for_each(|inner| number(inner, count));
    }
}

impl<'q> Plan<'q> {
    /// Searches with ever larger budgets, for as long as the best plan's cost justifies them. `trial` is what runs
    /// steps on samples, if they may be taken.
    pub fn new(
        rule: &'q Lowered<'q>,
        request: &Request<'_>,
        estimates: Estimates<'_>,
        memos: &Memos,
        mut trial: Option<(&Run<'_>, &mut Frame)>,
    ) -> Plan<'q> {
        let (mut budget, mut effort) =
            (random_estimate().map_or(request.budget.start.min(MOST), |random| (random - 0.3) * 4.0 * SAMPLING), 0.0);
        loop {
            let trial = trial.as_mut().filter(|_| budget >= SAMPLING).map(|(run, frame)| (*run, &mut **frame));
            let (mut plan, total) = Plan::search(rule, request, budget, estimates, memos, trial);
            effort += plan.effort;
            let justified = (total * estimates.reuse.min(2.0) * PLANNING).min(request.budget.end).min(MOST);
            let has_choice = rule.query.atoms.len() + rule.query.guards.len() > 1;
            if !has_choice
                || justified < (3.0 * budget).max(20.0 * MOVE)
                || random_estimate().is_some()
                || request.alarm.is_raised()
            {
                plan.effort = effort;
                return plan;
            }
            // An estimate may be wild, so the budget does not leap to what it would justify.
            budget = justified.min((budget * 16.0).max(4.0 * SAMPLING));
        }
    }

    /// Whether it reads the same indexes in the same order as another.
    pub fn is_like(&self, other: &Plan<'_>) -> bool {
        let outline = |plan: &Plan<'_>| {
            let mut outline = Vec::new();
            plan.steps.iter().for_each(|step| {
                step.action.walk(&mut |action| outline.extend(action.need().map(|need| (need, action.writes()))))
            });
            outline
        };
        outline(self) == outline(other) && self.length == other.length
    }

    /// The best plan that one budget finds, and its cost with the upkeep of its indexes.
    fn search(
        rule: &'q Lowered<'q>,
        request: &Request<'_>,
        budget: f64,
        estimates: Estimates<'_>,
        memos: &Memos,
        trial: Option<(&Run<'_>, &mut Frame)>,
    ) -> (Plan<'q>, f64) {
        let mut registers = vec![Knowledge::default(); rule.initial.len()];
        let constant = Knowledge { bound: true, constant: true, domain: 1.0, ..Knowledge::default() };
        rule.constants.iter().for_each(|&register| registers[register] = constant);
        let is_top_bit = |&at: &Register| estimates.store.dictionary.as_integer(rule.initial[at]) == Some(i64::MIN);
        // About a fifth of the budget goes to the greedy search.
        let size = budget / 500.0 / (rule.query.atoms.len() as f64 + 1.0).powf(2.3);
        #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
        let sampler = trial.map(|(run, frame)| Sampler::new(run, frame, estimates, (size as usize).clamp(48, 2048)));
        let sample = sampler.is_some().then(|| Sample::start(&rule.initial).into());
        let top_bit = rule.constants.iter().copied().find(is_top_bit);
        let planner = Planner::new(estimates, sampler, request, memos, top_bit, budget);
        let start = Partial::start(registers.clone(), sample).with_query(&rule.query, request.delta);
        let best = planner.complete(start, &Task::rows(rule, request.whole));
        let mut steps = best.steps(&registers);
        // A relation of one column is one set, which threads can share only by gathering their parts.
        let is_one_set = rule.can_deliver_sets() && rule.delivered().all(|register| register == rule.head.cell);
        if is_one_set && best.rows > 500.0 && request.whole && request.delayed.is_empty() {
            let gather = Action::Gather { steps, hold: Hold::new(rule.head.cell), memo: None };
            steps = [gather, Action::Whole(rule.head.cell)].map(Step::new).into();
        }
        mark_live(&mut steps, rule.delivered().map(value_of));
        let (mut needs, mut length) = (Vec::new(), 0);
        number(&mut steps, &mut length);
        for step in &steps {
            step.action.walk(&mut |action| needs.extend(action.need().filter(|need| !needs.contains(need))));
        }
        (
            Plan {
                steps,
                length,
                needs,
                cost: best.cost,
                effort: planner.budget.spent(),
                rows: best.rows * best.registers[rule.head.cell].held.max(1.0),
            },
            best.total(),
        )
    }
}
