//! Plans: a rule's filters, products and projection, fused into nested loops over sets.
//!
//! The joins follow Ngo, Ré and Rudra's generic join, in which a variable shared by several calls is an
//! intersection. A plan is made when a round needs it, from the sizes that the relations have then.

mod columns;
mod estimate;
mod partial;
pub(super) mod query;
mod search;
pub(super) mod show;
pub(super) mod step;

pub(crate) use columns::leading_columns;
pub(super) use columns::{adapt_columns, set_columns};
pub(super) use estimate::Estimates;

use super::store::{Scratch, Store};
use partial::{Knowledge, Partial};
use query::{Lowered, Register};
use search::{Planner, Task};
use step::{Action, Hold, Need, Step};

pub(super) struct Plan<'q> {
    pub steps: Vec<Step<'q>>,
    needs: Vec<Need>,
    /// The estimated work, in about nanoseconds.
    pub cost: f64,
}

/// How a rule is to be run.
#[derive(Clone, Copy)]
pub(super) struct Manner {
    /// The atom that reads only the new rows of its relation.
    pub news: Option<usize>,
    /// Whether the relation can take a set of rows at a time.
    pub whole: bool,
    /// Whether every fault met must be a real one, on a row that all the calls match.
    pub cautious: bool,
}

/// How deep `steps` read into the term in a register: 1 to build on it or take it apart, 2 to go on to its arguments.
fn term_depth(register: Register, steps: &[Step<'_>]) -> u8 {
    let mut on_terms = steps.iter().map(|step| &step.action).filter(|action| action.is_on_terms());
    let reads = |action: &Action<'_>, register: Register| match action {
        Action::Apply { guard, .. } => guard.inputs.contains(&register),
        Action::Invert { guard, .. } => guard.output == Some(register),
        _ => false,
    };
    match on_terms.find(|action| reads(action, register)) {
        Some(Action::Invert { guard, .. }) => {
            1 + u8::from(on_terms.any(|later| guard.inputs.iter().skip(1).any(|&argument| reads(later, argument))))
        }
        found => u8::from(found.is_some()),
    }
}

/// Tells the loops what to ask the cache for. A scan runs the steps after it in batches, up to the last lookup
/// that they can reach.
fn look_ahead(steps: &mut [Step<'_>]) {
    for at in 0..steps.len() {
        let (step, later) = steps[at..].split_at_mut(1);
        match &mut step[0].action {
            Action::Gather { steps, .. } => look_ahead(steps),
            &mut Action::Each(register) => step[0].term_depth = term_depth(register, later),
            Action::Scan(scan) if scan.part == 0 && !scan.hold.meets => {
                let is_lookup = |step: &Step<'_>| match &step.action {
                    Action::Scan(scan) => (scan.part != 0).then_some(true),
                    Action::Probe { .. } | Action::Member { .. } | Action::Exclude { .. } => Some(true),
                    _ if step.action.is_on_terms() => Some(true),
                    Action::Each(_) | Action::Within(_) | Action::Invert { .. } => Some(false),
                    Action::Apply { plans, .. } => plans.is_empty().then_some(false),
                    _ => None,
                };
                let lookups = later.iter().map_while(is_lookup).enumerate().filter(|(_, is_lookup)| *is_lookup);
                scan.batched = lookups.last().map_or(0, |(last, _)| last + 1);
            }
            _ => {}
        }
    }
}

impl<'q> Plan<'q> {
    /// Makes the indexes that it reads, or brings them up to date.
    #[inline]
    pub fn ensure(&self, store: &mut Store, scratch: &mut Scratch) {
        self.needs
            .iter()
            .for_each(|need| store[need.source.version].ensure(need.source.column, need.part, need.searched, scratch));
    }

    pub fn new(rule: &'q Lowered<'q>, manner: Manner, estimates: Estimates<'_>) -> Plan<'q> {
        let mut registers = vec![Knowledge::default(); rule.initial.len()];
        rule.constants
            .iter()
            .for_each(|&constant| registers[constant] = Knowledge { bound: true, domain: 1.0, ..Knowledge::default() });
        let start = Partial::start(registers.clone()).with_query(&rule.query, manner.news);
        let best =
            Planner::new(estimates, manner.cautious).plan(start, &Task::rows(&rule.key, rule.cell, manner.whole));
        let mut steps = best.steps(&registers);
        // A relation of one column is one set, which threads can share only by gathering their parts.
        if rule.key.is_empty() && best.rows > 500.0 && manner.whole && !manner.cautious {
            let gather = Action::Gather { steps, hold: Hold { register: rule.cell, meets: false } };
            steps = [gather, Action::Whole(rule.cell)].map(|action| Step { action, weight: 1.0, term_depth: 0 }).into();
        }
        look_ahead(&mut steps);
        let mut needs = Vec::new();
        step::collect_needs(&steps, &mut needs);
        Plan { steps, needs, cost: best.cost }
    }
}
