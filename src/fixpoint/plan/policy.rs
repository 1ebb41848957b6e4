//! The planner's policy: how much to spend on planning, and when an estimate is reason enough to act.
//!
//! No choice here can change a result, only the time that it takes. The tests hold the engine to that by swapping in
//! another [`Policy`], which decides at random. Work is in the units of [`costs`].
//!
//! A *plan within* is a part of a body that runs apart: a test for a solution, a *gathering* of one variable's values into a
//! set, or a *mask* that tests each member of a set. An *excerpt* is the rows of a relation that match a sample, copied so
//! that sampling needs no index of the whole. A *trial* in sampling runs one step for real on the sample, and has nothing to
//! do with a plan that is *on trial*.

use super::costs;
use crate::fixpoint::step::Source;
use crate::store::RowIndex;

/// The share of the work that it may save which a search may cost.
pub(in crate::fixpoint) const PLANNING_SHARE: f64 = 1.0 / 20.0;

/// How the search for one plan spends its budget.
pub(super) mod search {
    use super::costs;

    /// The most work that one search gets. Beyond it, searches have not found better plans.
    pub const MOST_BUDGET: f64 = 200_000_000.0;
    /// The least budget that is worth sampling with. A smaller one would not take a sample through a whole plan.
    pub const SAMPLING_BUDGET: f64 = 400_000.0;
    /// For how many runs a plan's cost justifies a search. The estimate is too unsure to count on more.
    pub const RUNS_COUNTED: f64 = 2.0;
    /// The share of what is left of the budget that a plan within another gets, since it is one of many that are tried.
    pub const SHARE_WITHIN: f64 = 1.0 / 16.0;
    /// How many times the cost of its first dive a search may go on for, if the plan found is far dearer still.
    pub const AFTER_FIRST_DIVE: f64 = 4.0;

    /// How many calls are tried as the next one. It keeps a step of the search cheap in a long body.
    pub const CANDIDATES: usize = 10;
    /// How many of them may have no connection to the plan so far, and so make a product.
    pub const UNCONNECTED: usize = 2;
    /// For how many registers a gathering is tried at one point.
    pub const GATHERED: usize = 2 * CANDIDATES;
    /// How deep gatherings may lie within each other. Each level multiplies the search.
    pub const DEEPEST_GATHERING: usize = 2;
    /// The same for masks, which have fewer choices.
    pub const DEEPEST_MASK: usize = 3;
    /// With at most so many columns, an arrangement on any of them is tried.
    pub const NARROW_RELATION: usize = 3;

    /// A dive ends where it reaches a state for more than this share of what an earlier one paid.
    pub const SAME_STATE: f64 = 0.95;
    /// A later plan must cost less than this share of the best so far, since among many estimates some are low by chance.
    pub const CLEARLY_BETTER: f64 = 0.85;
    /// A turn is forgotten once the way to it costs this share of the best plan.
    pub const HOPELESS_TURN: f64 = 0.9;
    /// A turn that promises to cost so many times the best plan is tried last.
    pub const UNPROMISING_TURN: f64 = 4.0;
    /// A plan that begins as a discredited one does is taken to cost so many times what that has done so far.
    pub const DISCREDIT: f64 = 2.0;

    /// The budget for another search, if the best plan so far justifies clearly more than the `last` one had.
    pub fn next_budget(last: f64, justified: f64) -> Option<f64> {
        const LEAST_GROWTH: f64 = 3.0;
        const LEAST_BUDGET: f64 = 20.0 * costs::planning::MOVE;
        /// An estimate may be wild, so the budget does not leap to what it would justify.
        const MOST_GROWTH: f64 = 16.0;
        const FIRST_LEAP: f64 = 4.0 * SAMPLING_BUDGET;
        if justified < (LEAST_GROWTH * last).max(LEAST_BUDGET) {
            return None;
        }
        Some(justified.min((last * MOST_GROWTH).max(FIRST_LEAP)))
    }
}

/// How samples are taken, and how far they are believed. A *share* is of what the budget has left for sampling.
pub(super) mod sampling {
    /// A dive that is under way goes on sampling until it has spent so many times the budget.
    pub const OVERDRAFT: f64 = 2.0;
    /// Until then, each step may count on this part of the budget.
    pub const RESERVE: f64 = 0.25;

    /// The share that may go to an index for a lookup, when an excerpt could serve too.
    pub const FOR_INDEX: f64 = 1.0 / 32.0;
    /// The share that may go to an index of a finished relation, when nothing else can serve. The plan may well use it.
    pub const FOR_LASTING_INDEX: f64 = 1.0 / 8.0;
    /// The share that may go to an ordered index, for which there is no excerpt.
    pub const FOR_ORDERED_INDEX: f64 = 1.0 / 4.0;
    /// The share that may go to reading a relation for an excerpt.
    pub const FOR_SIFTING: f64 = 1.0 / 6.0;
    /// The share that may go to the rows of an excerpt.
    pub const FOR_EXCERPT: f64 = 1.0 / 8.0;
    /// The share that an excerpt is charged if it turns out too large. Its rows were copied, but never indexed.
    pub const FOR_FAILED_EXCERPT: f64 = 1.0 / 32.0;
    /// The share that may go to running a step for real, and again to the indexes that it needs.
    pub const FOR_TRIAL: f64 = 1.0 / 16.0;
    /// The most work that running a step for real may take for each row that a sample may have.
    pub const TRIAL_PER_ROW: f64 = 1500.0;
    /// With fewer rows tried, a trial says nothing.
    pub const LEAST_TRIED: usize = 4;
    /// A sample's rows are in the order of their origins, so a trial that may stop early takes every so-manieth first.
    pub const TRIAL_STRIDE: usize = 7;
    /// How many times more rows are drawn where most will fail a check.
    pub const OVERDRAW: usize = 16;

    /// How many rows a sample may have, so that the greedy search takes about a fifth of the budget.
    #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
    pub fn size(budget: f64, calls: usize) -> usize {
        const WORK_PER_ROW: f64 = 500.0;
        /// A greedy search tries each call at each point, and some of them in several ways.
        const EXPONENT_OF_CALLS: f64 = 2.3;
        const FEWEST: usize = 48;
        const MOST: usize = 2048;
        let size = budget / WORK_PER_ROW / (calls as f64 + 1.0).powf(EXPONENT_OF_CALLS);
        (size as usize).clamp(FEWEST, MOST)
    }

    /// How many of the `wanted` rows are drawn from `lists` that have `total` items. Each list that gives a row may have
    /// to be walked, so fewer are drawn from many long ones.
    pub fn draws(wanted: usize, lists: usize, total: usize) -> usize {
        const FEW: usize = 32;
        /// A draw walks a list of `total / lists` items on average. All of them together may walk so many for each wanted row.
        const ITEMS_WALKED_PER_ROW: usize = 2048;
        if lists <= FEW {
            return wanted;
        }
        (ITEMS_WALKED_PER_ROW * wanted * lists / total.max(1)).clamp(FEW.min(wanted), wanted)
    }

    /// An estimate from what `sampled` of some `rows` gave, and from the `guess` of the statistics. A few rows are
    /// likely to lack the rare ones that give most, so they only go part of the way to lower a guess.
    pub fn blend(found: f64, guess: f64, sampled: usize, rows: f64) -> f64 {
        /// A sample of so many rows goes half the way.
        const HALF_BELIEVED: f64 = 4.0;
        let has_most_rows = sampled as f64 > rows / 2.0;
        let doubt = if has_most_rows { 0.0 } else { HALF_BELIEVED / (HALF_BELIEVED + sampled as f64) };
        found * (guess / found).max(1.0).powf(doubt)
    }
}

/// When a step is worth its own cost.
pub(super) mod steps {
    /// A plan within is remembered if it takes more work than this for a row, which is several lookups in the memo.
    pub const DEAR_TEST: f64 = 80.0;
    /// The same for an aggregate, whose result would have to be encoded again too.
    pub const DEAR_AGGREGATE: f64 = 40.0;
    /// A memo that holds for more rounds than this is taken to know most of what it is asked.
    pub const LASTING_MEMO: f64 = 2.0;
    /// Rows are expected to repeat if fewer than this share of them differ.
    pub const MOSTLY_REPEATED: f64 = 0.6;
    /// Repeats that are only suspected are looked for where each would take more work than this.
    pub const DEAR_REPEAT: f64 = 250.0;
    /// With more rows than this, a relation that is one set is gathered by all threads.
    pub const ROWS_TO_GATHER: f64 = 500.0;
}

/// How long a plan is kept, and when a run is given up for another plan.
pub(in crate::fixpoint) mod tenure {
    /// The least work that a plan does before another is looked for. It is what some searches cost.
    pub const LEAST_WORK: f64 = 200_000.0;
    /// The work that a new plan may do before the next search, as a share of all the work before it.
    pub const PATIENCE: f64 = 0.75;
    /// The same after a search that found nothing new, which is not soon made again.
    pub const PATIENCE_AFTER_SAME_PLAN: f64 = 3.0;
    /// How many times longer a plan is kept while the delta is under half its usual size, and would make a poor sample.
    pub const PATIENCE_WITH_SMALL_DELTA: f64 = 2.0;
    /// The share of all the work so far that earns a search its budget, if the current plan has done less.
    pub const WORK_CREDITED: f64 = 0.5;

    /// A run is expected to take at most so many times its estimate.
    pub const TOLERANCE: f64 = 2.5;
    /// However low its estimate, a run may use this share of what its plan may do.
    pub const SHARE_FOR_ONE_RUN: f64 = 1.0 / 3.0;
    /// A run that has taken so many times its estimate discredits the way that its plan begins.
    pub const DISCREDITED: f64 = 4.0;
    /// A run that is let go on is looked at again when it has done so many times the work.
    pub const NEXT_REVIEW: f64 = 4.0;
    /// A run gets at least so many times the work of one that was halted for it, so that halted runs are a minor part.
    pub const AFTER_HALT: f64 = 3.0;
    /// A plan on trial may take so many times the work that the one before it would have.
    pub const TRIAL_MARGIN: f64 = 2.0;
    /// A run that took less than this share of its tolerated work does not fail the trial: the plan did about what it
    /// promised, and any plan would have found that delta dear.
    pub const BLAMELESS: f64 = 0.5;

    /// How much the latest delta counts in the usual size of the delta. The last half dozen rounds make up most of it.
    pub const WEIGHT_OF_LATEST: f64 = 0.15;
    /// The least and the most that a plan's delta is, as a multiple of the one that the sample is taken from.
    pub const DELTA_SCALE: [f64; 2] = [1.0 / 16.0, 4.0];

    /// Whether a run goes without a look at its plan. A long recursion of few rows would spend much of its time on those.
    #[inline]
    pub fn skips_look(runs: u64, usual_delta: f64) -> bool {
        const LONG: u64 = 64;
        const FEW_ROWS: f64 = 4.0;
        const RUNS_PER_LOOK: u64 = 32;
        !runs.is_multiple_of(RUNS_PER_LOOK) && runs > LONG && usual_delta < FEW_ROWS
    }
}

/// The decisions that lead into different code. Each method's own body is the choice that is best for speed.
pub(in crate::fixpoint) trait Policy {
    /// The budget of the first search for a plan, given what the work so far has `earned`.
    fn first_budget(&self, earned: f64) -> f64 {
        earned.min(search::MOST_BUDGET)
    }

    /// Whether a budget grows when the plan that it has found is dear.
    fn extends_budgets(&self) -> bool {
        true
    }

    /// Which of so many moves is taken without comparing them, if any is.
    fn forced_move(&self, moves: usize) -> Option<usize> {
        (moves == 1).then_some(0)
    }

    /// Whether moves with plans within are tried, each of which takes a search of its own.
    fn tries_plans_within(&self, budget_left: f64) -> bool {
        budget_left > 0.0
    }

    /// Whether a sample may have an index built, where an excerpt could serve.
    fn samples_by_index(&self) -> bool {
        true
    }

    /// Whether a scan uses a directory, and does not read every group.
    fn uses_directory(&self, reading_all: f64, price: f64) -> bool {
        reading_all > price
    }

    /// Whether a lookup in a flat relation uses an index, and does not read every row.
    fn uses_row_index(&self, reading_all: f64, price: f64) -> bool {
        reading_all >= price
    }

    /// Whether an index by fewer columns than a lookup has is near enough to spare building another.
    fn makes_do_with(&self, index: &RowIndex) -> bool {
        /// How many rows a lookup may have to pass over at worst, and on average.
        const MOST_PASSED_OVER: usize = 32;
        const MEAN_PASSED_OVER: f64 = 1.0;
        let passed_over = index.len() as f64 / index.keys().max(1) as f64 - 1.0;
        index.longest() <= MOST_PASSED_OVER && passed_over <= MEAN_PASSED_OVER
    }

    /// Whether a flat relation may be arranged as sets too. The answer for one source must not change within a search.
    fn arranges(&self, _source: Source, earns_its_room: bool) -> bool {
        earns_its_room
    }

    /// Whether the outcomes of a test for existence are remembered.
    fn remembers_test(&self, work_per_row: f64) -> bool {
        work_per_row > steps::DEAR_TEST
    }

    /// Whether gathered sets are remembered, if the memo would not know this share of them. They take much room.
    fn remembers_sets(&self, misses: f64) -> bool {
        const MOST_MISSES: f64 = 0.5;
        misses < MOST_MISSES
    }

    /// Whether the rows that reach a point are remembered from round to round, if each leads to so much work. That
    /// takes room for as long as the plan lasts.
    fn remembers_rows(&self, work_per_row: f64) -> bool {
        const DEAR_ROW: f64 = 2000.0;
        work_per_row > DEAR_ROW
    }

    /// Whether repeats are looked for among so many rows.
    fn looks_for_repeats(&self, rows: f64) -> bool {
        const FEWEST_ROWS: f64 = 16.0;
        rows >= FEWEST_ROWS
    }

    /// The share of some rows that are taken to differ, given the estimate.
    fn share_that_differ(&self, estimate: f64) -> f64 {
        estimate
    }

    /// Whether a plan goes on, given the work that it may still do and that of building the indexes which it has lost.
    fn keeps_plan(&self, work_left: f64, rebuilding: f64) -> bool {
        work_left > 0.0 && rebuilding < work_left
    }

    /// The work after which a run is reviewed, given what is `usual` for its estimate.
    fn run_budget(&self, usual: f64) -> f64 {
        usual
    }

    /// Whether a run that has done this work, where far less was expected, shows that estimates fail for its rule.
    fn distrusts_estimates(&self, work: f64, expected: f64) -> bool {
        /// Ordinary errors are smaller, and a short run is not worth the room of many memos.
        const FAR_BEYOND: f64 = 16.0;
        const LONG_RUN: f64 = 20_000_000.0;
        work > (FAR_BEYOND * expected).max(LONG_RUN)
    }

    /// Whether a run is halted for another plan. That must promise to take less than this one has already.
    fn halts_for(&self, promise: f64, work_so_far: f64) -> bool {
        promise <= work_so_far
    }
}

/// The policy that takes each choice as [`Policy`] states it.
struct Tuned;

impl Policy for Tuned {}

/// The policy in force. Outside tests there is just one, so its methods are inlined.
#[inline(always)]
pub(in crate::fixpoint) fn policy() -> &'static dyn Policy {
    #[cfg(test)]
    if crate::control::probe::is_erratic() {
        return &super::erratic::Erratic;
    }
    &Tuned
}
