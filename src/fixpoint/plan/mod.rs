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
//! [`search`] picks among the moves. The result is a list of [steps](super::step). What each thing is taken to cost is in
//! [`costs`], and every threshold is in [`policy`].
//!
//! The joins follow Ngo, Ré and Rudra's generic join, in which a variable shared by several calls is an
//! intersection. A plan is made when a round needs it, from the relations as they are then. The effort spent on
//! it is in proportion to the work that it may save: a cheap rule gets a greedy search by statistics, and a dear one a
//! wide search by running the steps on samples.

mod adopted;
mod budget;
mod conditions;
mod costs;
#[cfg(test)]
mod erratic;
mod estimate;
mod excerpt;
mod finish;
mod lookups;
mod moves;
mod partial;
mod parts;
mod planner;
pub(super) mod policy;
mod projections;
mod ranges;
mod sample;
mod sampler;
mod search;
mod shortcuts;
pub(super) mod show;

pub(super) use adopted::Adopted;
pub(super) use estimate::Estimates;
pub(super) use ranges::is_monotone;

use super::execute::{Frame, Run};
use super::liveness::{mark_live, value_of};
use super::query::Lowered;
use super::step::{Action, Hold, Need, Registers, Step};
use crate::control::limits::Alarm;
use crate::control::lock;
use partial::Partial;
use planner::{Planner, Task};
use policy::{PLANNING_SHARE, policy};
use sampler::Sampler;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(super) struct Plan<'q> {
    pub steps: Vec<Step<'q>>,
    /// How many steps there are, with those within others.
    pub length: usize,
    /// The indexes that it reads, each once.
    pub needs: Vec<Need>,
    /// The estimated work of one run.
    pub cost: f64,
    /// One run's share of the work on its indexes.
    upkeep: f64,
    /// The work that the search for it took.
    pub effort: f64,
    /// How many rows it is estimated to give, counting those that repeat.
    pub rows: f64,
}

/// The first two indexes that a plan reads. Plans that share them mostly share the errors in their estimates.
type Opening = [Option<Need>; 2];

fn opening(steps: &[Step<'_>]) -> Opening {
    let mut needs = steps.iter().filter_map(|step| step.action.need());
    [needs.next(), needs.next()]
}

/// A way to begin that a run has shown to be far dearer than its estimate.
pub(super) struct Discredited {
    opening: Opening,
    /// What that run has done so far.
    work: f64,
    /// Whether that is so far beyond the estimate that no other estimate is to be trusted either.
    is_grave: bool,
}

impl Discredited {
    /// For a plan whose run has done this `work`, where it was `expected` to do far less.
    pub fn new(plan: &Plan<'_>, work: f64, expected: f64) -> Discredited {
        Discredited { opening: opening(&plan.steps), work, is_grave: policy().distrusts_estimates(work, expected) }
    }
}

/// What a plan is asked for.
pub(super) struct Request<'a> {
    /// The atom that reads the delta of its relation.
    pub delta: Option<usize>,
    /// The size that the delta usually has, as a share of its size now. The plan is for that.
    pub delta_scale: f64,
    /// Whether the relation can take a set of rows at a time.
    pub whole: bool,
    /// Whether the rule says which rows to drop.
    pub drops: bool,
    /// Whether the rows that the rule has read and given in earlier rounds are all still there, and would lead to the
    /// same again.
    pub only_grows: bool,
    /// The addresses of the guards that have faulted. They wait until every call has matched, to learn whether the
    /// faults are real.
    pub delayed: &'a [usize],
    /// The work that the search may take: the start whatever the plan would cost, and the end at most.
    pub budget: std::ops::Range<f64>,
    pub discredited: Option<Discredited>,
    pub alarm: &'a Alarm,
}

impl<'a> Request<'a> {
    /// The request for a rule that reads no delta, and that nothing is known about.
    pub fn plain(alarm: &'a Alarm) -> Request<'a> {
        Request {
            delta: None,
            delta_scale: 1.0,
            whole: true,
            drops: false,
            only_grows: false,
            delayed: &[],
            budget: 0.0..f64::INFINITY,
            discredited: None,
            alarm,
        }
    }
}

/// The numbers of a stratum's memos.
#[derive(Default)]
pub(super) struct Memos {
    /// Those of the steps whose outcomes outlast a run, by what tells each step from all that do something else.
    lasting: Mutex<hashbrown::HashMap<Vec<usize>, usize>>,
    count: AtomicUsize,
}

impl Memos {
    fn new_number(&self) -> usize {
        self.count.fetch_add(1, Ordering::Relaxed)
    }

    fn number_of(&self, identity: Vec<usize>) -> usize {
        *lock(&self.lasting).entry(identity).or_insert_with(|| self.new_number())
    }
}

/// Numbers some steps and those within them, from `first` on, and gives the next free number.
fn number_steps(steps: &mut [Step<'_>], first: usize) -> usize {
    let mut next = first;
    for step in steps {
        step.number = next;
        next += 1;
        for inner in step.action.plans_within_mut() {
            next = number_steps(inner, next);
        }
    }
    next
}

fn needs_of(steps: &[Step<'_>]) -> Vec<Need> {
    let mut needs = Vec::new();
    for step in steps {
        step.action.walk(&mut |action| {
            if let Some(need) = action.need().filter(|need| !needs.contains(need)) {
                needs.push(need);
            }
        });
    }
    needs
}

/// Whether a rule's rows are best gathered before they are sent. A relation of one column is one set, which threads
/// can share only by gathering their parts.
fn is_one_large_set(rule: &Lowered<'_>, request: &Request<'_>, rows: f64) -> bool {
    let is_one_set = rule.can_deliver_sets() && rule.delivered().all(|register| register == rule.head.cell);
    is_one_set && rows > policy::steps::ROWS_TO_GATHER && request.whole && request.delayed.is_empty()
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
        let mut budget = policy().first_budget(request.budget.start);
        let mut earlier_effort = 0.0;
        loop {
            let sampler = match &mut trial {
                Some((run, frame)) if budget >= policy::search::SAMPLING_BUDGET => {
                    Some(Sampler::new(run, frame, estimates, policy::sampling::size(budget, rule.query.atoms.len())))
                }
                _ => None,
            };
            let mut plan = Plan::search(rule, &Planner::new(rule, request, estimates, sampler, memos, budget));
            plan.effort += earlier_effort;
            let may_go_on = rule.query.has_choice() && policy().extends_budgets() && !request.alarm.is_raised();
            let justified = plan.justified_budget(estimates).min(request.budget.end);
            match policy::search::next_budget(budget, justified) {
                Some(larger) if may_go_on => budget = larger,
                _ => return plan,
            }
            earlier_effort = plan.effort;
        }
    }

    /// The best plan that one budget finds.
    fn search(rule: &'q Lowered<'q>, planner: &Planner<'_>) -> Plan<'q> {
        let request = planner.request;
        let start = Partial::first(rule, planner);
        let known_at_start = start.registers.clone();
        let best = planner.complete(start, &Task::rows(rule, request.whole));
        let mut steps = best.steps(&known_at_start);
        if is_one_large_set(rule, request, best.rows) {
            let gather = Action::Gather { steps, hold: Hold::new(rule.head.cell), memo: None };
            steps = vec![Step::new(gather), Step::new(Action::Whole(rule.head.cell))];
        }
        mark_live(&mut steps, rule.delivered().map(value_of));
        Plan {
            length: number_steps(&mut steps, 0),
            needs: needs_of(&steps),
            steps,
            cost: best.cost,
            upkeep: best.upkeep,
            effort: planner.budget.spent(),
            rows: best.rows * best.registers[rule.head.cell].held.max(1.0),
        }
    }

    /// What it is worth spending to find a better plan than this.
    fn justified_budget(&self, estimates: Estimates<'_>) -> f64 {
        let runs = estimates.reuse.min(policy::search::RUNS_COUNTED);
        ((self.cost + self.upkeep) * runs * PLANNING_SHARE).min(policy::search::MOST_BUDGET)
    }

    /// Whether it has just one step before its end.
    #[inline]
    pub fn is_one_step(&self) -> bool {
        self.length <= 2
    }

    /// Whether it reads the same indexes in the same order as another.
    pub fn is_like(&self, other: &Plan<'_>) -> bool {
        self.length == other.length && self.outline() == other.outline()
    }

    /// Each index that it reads, with the registers that get their values from that.
    fn outline(&self) -> Vec<(Need, Registers)> {
        let mut outline = Vec::new();
        for step in &self.steps {
            step.action.walk(&mut |action| outline.extend(action.need().map(|need| (need, action.writes()))));
        }
        outline
    }
}
