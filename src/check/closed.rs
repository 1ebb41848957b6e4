//! Whether a relation is closed under a rule: every instance whose body holds has its head in the relation.
//!
//! A *case* is a way in which the first few goals give the head its values. If the relation has that row, the rest of
//! the body is of no concern, unless it can show that the row is founded.
//!
//! A rule with too many cases to try at once is cut up by the rows of one of its calls, the *driver*. Some of those
//! rows are sampled, or all are shared among the threads.

use super::Extent;
use super::relation::Relation;
use super::sample::scattered;
use crate::allegory::step::{Halt, Plan, Rest, Search, View, Window};
use rayon::prelude::*;
use std::ops::ControlFlow::{self, Break, Continue};

const UNLIMITED: u64 = u64::MAX;
/// The steps of a first try, in which most rules end.
const FIRST_STEPS: u64 = 20_000;
/// The steps for all the samples of a rule that does not, which is about a tenth of a second.
const SAMPLING_STEPS: u64 = 2_000_000;
/// The steps for the aggregates of one rule, which cannot be sampled.
const AGGREGATE_STEPS: u64 = 50_000_000;
/// What a case costs beside its search. Looking for the head misses the cache, where a step mostly reads the next row.
const STEPS_PER_CASE: u64 = 2;

/// Each call is tried as the driver on this many of its rows, with this many steps for each.
const TRIALS: usize = 40;
const TRIAL_STEPS: u64 = 2_000;
/// A trial that does not end is guessed to need this many times its steps.
const UNFINISHED_FACTOR: u64 = 16;
/// The steps of a dear rule are shared so that at least this many of its driver's rows are sampled.
const LEAST_SAMPLED: usize = 500;
/// The driver's rows are shared out in about this many parts, so that the threads end together.
const PARTS: usize = 512;

/// The steps that a search may spend on aggregates.
pub(super) fn reserve_for(extent: Extent) -> u64 {
    match extent {
        Extent::Samples => AGGREGATE_STEPS,
        Extent::Whole => UNLIMITED,
    }
}

/// What the test of one rule has found.
#[derive(Default)]
pub(super) struct Closure {
    pub cases: usize,
    /// Whether they were all that there are.
    pub is_complete: bool,
    /// What to say of an instance whose head is missing.
    pub fault: Option<String>,
}

/// A call to cut a rule up by.
struct Driver {
    call: usize,
    rows: usize,
    /// A guess of the steps for all its rows.
    steps: f64,
}

impl Driver {
    fn window(&self, first: usize, length: usize) -> Option<Window> {
        Some(Window { driver: self.call, rows: first..first + length })
    }
}

/// How a search with a number of steps went.
struct Spent {
    steps: u64,
    has_ended: bool,
}

/// The judge of a rule's cases.
struct Cases<'r> {
    relation: &'r Relation<'r>,
    plan: &'r Plan<'r>,
    closure: Closure,
}

impl<'r> Cases<'r> {
    fn judge(&mut self, search: &mut Search<'r>, rest: Rest) -> ControlFlow<Halt> {
        self.closure.cases += 1;
        search.steps = search.steps.saturating_sub(STEPS_PER_CASE);
        let table = self.relation.table;
        if let Some(row) = search.head() {
            if let Some(position) = table.position(&row) {
                return self.try_to_found(position, search, rest);
            }
            // An equivalence has more pairs than its table has links.
            if table.has(&row) {
                return Continue(());
            }
        }
        self.refute(search, rest)
    }

    /// The head's row is there. If this case can show it founded, that spares a search for it later.
    fn try_to_found(&self, position: usize, search: &mut Search<'r>, rest: Rest) -> ControlFlow<Halt> {
        if self.relation.is_founded(position) {
            return Continue(());
        }
        let rank = self.relation.table.rows.round(position);
        if search.rank() >= rank {
            return Continue(());
        }
        let view = search.view;
        search.view.below = rank;
        let flow = search.complete(rest, &mut |_| Break(Halt::Found));
        search.view = view;
        if flow != Break(Halt::Found) {
            return flow;
        }
        self.relation.mark_founded(position);
        Continue(())
    }

    /// The head's row is not there. So the rest of the body must fail, or another row must have taken its place.
    fn refute(&mut self, search: &mut Search<'r>, rest: Rest) -> ControlFlow<Halt> {
        let Cases { relation, plan, closure } = self;
        let flow = search.complete(rest, &mut |search| {
            let row = search.new_head();
            if !relation.is_displaced(&row) {
                let instance = relation.show_instance(plan, &search.instance());
                closure.fault = Some(format!("  {} is missing, though it follows by {instance}", relation.show(&row)));
            }
            Break(Halt::Found)
        });
        let is_displaced = flow == Break(Halt::Found) && closure.fault.is_none();
        if is_displaced { Continue(()) } else { flow }
    }
}

/// One thread's test of a rule.
struct Test<'r> {
    search: Search<'r>,
    cases: Cases<'r>,
}

impl<'r> Test<'r> {
    fn new(relation: &'r Relation<'r>, plan: &'r Plan<'r>, extent: Extent) -> Test<'r> {
        let mut search = Search::new(plan, reserve_for(extent));
        search.view = View { below: relation.horizon, with_dropped: false };
        Test { search, cases: Cases { relation, plan, closure: Closure::default() } }
    }

    /// Judges the cases of a window, or all, with at most so many steps. After a fault it does nothing.
    fn run(&mut self, window: Option<Window>, steps: u64) -> Spent {
        let Test { search, cases } = self;
        if cases.closure.fault.is_some() {
            return Spent { steps: 0, has_ended: false };
        }
        search.steps = steps;
        let flow = search.heads(window, &mut |search, rest| cases.judge(search, rest));
        Spent { steps: steps - search.steps, has_ended: flow.is_continue() }
    }

    /// Tries a call as the driver on a few of its rows. It cannot be one if all its rows are alike to the rule.
    fn audition(&mut self, call: usize, seed: u64) -> Option<Driver> {
        self.run(Some(Window { driver: call, rows: 0..0 }), TRIAL_STEPS);
        let driver = Driver { call, rows: self.search.driver_rows?, steps: 0.0 };
        let mut steps = 0;
        for row in scattered(driver.rows, seed).take(TRIALS) {
            self.search.offset = row;
            let spent = self.run(driver.window(row, 1), TRIAL_STEPS);
            steps += if spent.has_ended { spent.steps } else { UNFINISHED_FACTOR * spent.steps };
        }
        let tried = driver.rows.clamp(1, TRIALS);
        Some(Driver { steps: steps as f64 * driver.rows as f64 / tried as f64, ..driver })
    }

    fn cheapest_driver(&mut self, seed: u64) -> Option<Driver> {
        let calls = self.cases.plan.drivers();
        calls.into_iter().filter_map(|call| self.audition(call, seed)).min_by(|a, b| a.steps.total_cmp(&b.steps))
    }

    /// Tries the driver's rows in a scattered order while the steps last. Tells whether that covered every case.
    fn sample(&mut self, driver: &Driver, seed: u64) -> bool {
        let may_finish = driver.steps < SAMPLING_STEPS as f64 / 4.0;
        let mut steps_left = SAMPLING_STEPS;
        let mut all_ended = true;
        for (done, row) in scattered(driver.rows, seed.wrapping_add(1)).enumerate() {
            if steps_left == 0 || self.cases.relation.claim.alarm.is_raised() {
                return false;
            }
            // No row may take so much that few others are tried, unless there seem to be steps for all.
            let shares = if may_finish { 2 } else { (driver.rows - done).min(LEAST_SAMPLED) as u64 };
            // The other calls start somewhere else for each sample.
            self.search.offset = row ^ done << 8;
            let spent = self.run(driver.window(row, 1), (steps_left / shares).max(TRIAL_STEPS));
            steps_left = steps_left.saturating_sub(spent.steps.max(1));
            all_ended &= spent.has_ended;
        }
        all_ended
    }

    /// Tries all the driver's rows on all threads. Tells whether that covered every case, and keeps the first fault.
    fn share_out(&mut self, driver: &Driver) -> bool {
        let Cases { relation, plan, ref mut closure } = self.cases;
        if closure.fault.is_some() {
            return false;
        }
        let length = driver.rows.div_ceil(PARTS).max(1);
        let unfinished_part = |test: &mut Test<'r>, first: usize| {
            let has_ended = test.run(driver.window(first, length), UNLIMITED).has_ended;
            let found = std::mem::take(&mut test.cases.closure);
            if has_ended { None } else { Some(found) }
        };
        let parts = (0..driver.rows).into_par_iter().step_by(length);
        let each = parts.map_init(|| Test::new(relation, plan, Extent::Whole), unfinished_part);
        let Some(unfinished) = each.find_map_first(|unfinished| unfinished) else { return true };
        closure.fault = unfinished.fault;
        false
    }

    /// Tells whether every case has been judged.
    fn cover(&mut self, seed: u64, extent: Extent) -> bool {
        if self.run(None, FIRST_STEPS).has_ended {
            return true;
        }
        match (self.cheapest_driver(seed), extent) {
            (Some(driver), Extent::Samples) => self.sample(&driver, seed),
            (Some(driver), Extent::Whole) => self.share_out(&driver),
            (None, Extent::Samples) => self.run(None, SAMPLING_STEPS).has_ended,
            (None, Extent::Whole) => self.run(None, UNLIMITED).has_ended,
        }
    }
}

/// Tests a sample of a rule's instances, or all if that is cheap or is asked for.
pub(super) fn test<'r>(relation: &'r Relation<'r>, plan: &'r Plan<'r>, seed: u64, extent: Extent) -> Closure {
    let mut test = Test::new(relation, plan, extent);
    let is_complete = test.cover(seed, extent);
    Closure { is_complete, ..test.cases.closure }
}
