//! Whether a relation is closed under a rule: every instance whose body holds has its head in the relation.
//!
//! A *case* is a way in which the first few goals give the head its values. If the relation has that row, the rest of
//! the body is of no concern, unless it can show that the row is founded.

use super::relation::Relation;
use super::sample::scattered;
use crate::allegory::step::{Halt, Plan, Rest, Search, View};
use rayon::prelude::*;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;

/// The steps of a first try, in which most rules end, and of all the samples of a rule that does not.
const FIRST_STEPS: u64 = 20_000;
const STEPS: u64 = 2_000_000;
/// The steps for the aggregates of one rule, which cannot be sampled.
pub(super) const RESERVE: u64 = 50_000_000;
/// Each call is tried as the driver on this many of its rows, with this many steps for each.
const TRIALS: usize = 40;
const TRIAL_STEPS: u64 = 2_000;

#[derive(Default)]
pub(super) struct Closure {
    pub cases: usize,
    /// Whether they were all that there are.
    pub is_complete: bool,
    /// What to say of an instance whose head is missing.
    pub fault: Option<String>,
}

struct Test<'r> {
    relation: &'r Relation<'r>,
    plan: &'r Plan<'r>,
    search: Search<'r>,
    closure: Closure,
}

fn case<'r>(
    relation: &Relation<'r>,
    plan: &Plan<'r>,
    search: &mut Search<'r>,
    rest: Rest,
    closure: &mut Closure,
) -> ControlFlow<Halt> {
    let (table, row, view) = (relation.table, search.head(), search.view);
    closure.cases += 1;
    // Looking for the head misses the cache, where a step mostly reads the next row.
    search.steps = search.steps.saturating_sub(2);
    if let Some(position) = row.as_ref().and_then(|row| table.position(row)) {
        let rank = if relation.is_founded(position) { 0 } else { table.rows.round(position) };
        if rank > 0 && search.rank() < rank {
            search.view.below = rank;
            let flow = search.complete(rest, &mut |_| Break(Halt::Found));
            search.view = view;
            match flow {
                Break(Halt::Found) => relation.mark(position),
                flow => return flow,
            }
        }
        return Continue(());
    } else if row.is_some_and(|row| table.has(&row)) {
        return Continue(());
    }
    let flow = search.complete(rest, &mut |search| {
        let row = search.new_head();
        if !relation.is_displaced(&row) {
            let instance = relation.show_instance(plan, &search.instance());
            closure.fault = Some(format!("  {} is missing, though it follows by {instance}", relation.show(&row)));
        }
        Break(Halt::Found)
    });
    if flow == Break(Halt::Found) && closure.fault.is_none() { Continue(()) } else { flow }
}

impl<'r> Test<'r> {
    fn new(relation: &'r Relation<'r>, plan: &'r Plan<'r>, reserve: u64) -> Test<'r> {
        let mut search = Search::new(plan);
        (search.view, search.reserve) = (View { below: relation.horizon, with_dropped: false }, reserve);
        Test { relation, plan, search, closure: Closure::default() }
    }

    /// Searches with at most so many steps. Tells whether it came to the end, and how many it took.
    fn run(&mut self, driver: Option<(usize, Range<usize>)>, steps: u64) -> (bool, u64) {
        let Test { relation, plan, search, closure } = self;
        search.steps = steps;
        let ended = closure.fault.is_none()
            && search.heads(driver, &mut |search, rest| case(relation, plan, search, rest, closure)).is_continue();
        (ended, steps - search.steps)
    }

    /// Tries each call as the driver. Gives the cheapest, its number of rows, and a guess of the steps for all of them.
    fn audition(&mut self, seed: u64) -> Option<(usize, usize, f64)> {
        let each = self.plan.drivers().into_iter().filter_map(|driver| {
            self.run(Some((driver, 0..0)), TRIAL_STEPS);
            let (width, mut steps) = (self.search.width?, 0);
            for row in scattered(width, seed).take(TRIALS) {
                self.search.offset = row;
                let (ended, taken) = self.run(Some((driver, row..row + 1)), TRIAL_STEPS);
                steps += if ended { taken } else { 16 * taken };
            }
            Some((driver, width, steps as f64 * width as f64 / width.clamp(1, TRIALS) as f64))
        });
        each.min_by(|a, b| a.2.total_cmp(&b.2))
    }

    fn sample(&mut self, driver: usize, width: usize, guess: f64, seed: u64) -> bool {
        let (mut left, mut ended) = (STEPS, true);
        for (done, row) in scattered(width, seed.wrapping_add(1)).enumerate() {
            if left == 0 {
                return false;
            }
            // No row may take so much that few others are tried.
            let most = if guess < STEPS as f64 / 4.0 { left / 2 } else { left / (width - done).min(500) as u64 };
            self.search.offset = row ^ done << 8;
            let outcome = self.run(Some((driver, row..row + 1)), most.max(TRIAL_STEPS));
            (left, ended) = (left.saturating_sub(outcome.1.max(1)), ended && outcome.0);
        }
        ended
    }
}

/// Tests a sample of a rule's instances, or all if that is cheap or `whole`.
pub(super) fn test<'r>(relation: &'r Relation<'r>, plan: &'r Plan<'r>, seed: u64, whole: bool) -> Closure {
    let mut test = Test::new(relation, plan, if whole { u64::MAX } else { RESERVE });
    let is_complete = test.run(None, FIRST_STEPS).0
        || match test.audition(seed) {
            None => test.run(None, if whole { u64::MAX } else { STEPS }).0,
            Some((driver, width, guess)) if !whole => test.sample(driver, width, guess, seed),
            Some(_) if test.closure.fault.is_some() => false,
            Some((driver, width, _)) => {
                let size = width.div_ceil(512).max(1);
                let part = |test: &mut Test<'r>, start: usize| {
                    let ended = test.run(Some((driver, start..start + size)), u64::MAX).0;
                    Some(std::mem::take(&mut test.closure)).filter(|_| !ended)
                };
                let starts = (0..width).into_par_iter().step_by(size);
                let unfinished = starts.map_init(|| Test::new(relation, plan, u64::MAX), part).find_map_first(|it| it);
                return match unfinished {
                    Some(closure) => Closure { fault: closure.fault, ..test.closure },
                    None => Closure { is_complete: true, ..test.closure },
                };
            }
        };
    Closure { is_complete, ..test.closure }
}
