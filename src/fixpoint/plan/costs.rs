//! The cost model: what a step, an index or a piece of planning costs, and what is guessed where nothing is known.
//!
//! All costs are *work*, which is about nanoseconds on one core. Only their ratios matter. What the planner does
//! with them is in [`policy`](super::policy).

/// Going from one step to the next, for one row.
pub(super) const STEP: f64 = 3.0;
/// Handing one row to an outbox, and its share of the merge.
pub(super) const EMIT: f64 = 18.0;
/// Passing over one row of a flat relation. They lie end to end, so none misses the cache.
pub(super) const READ_ROW: f64 = 1.5;
/// Passing over one group of an arrangement.
pub(super) const READ_GROUP: f64 = 2.0;
/// Taking up a group that a scan has met: its key is bound, and its set is held.
pub(super) const ENTER_GROUP: f64 = 1.7 * STEP;
/// Taking one member out of a set.
pub(super) const READ_MEMBER: f64 = 2.0;
/// Testing that a value is in the set that is held for it.
pub(super) const WITHIN: f64 = 2.0 * STEP;
/// Counting the members of a set, which knows its size.
pub(super) const COUNT_SET: f64 = 1.0;

/// Copying a code, or comparing two.
pub(super) const ON_CODES: f64 = 1.0;
/// A formula on integers, which runs on whole columns.
pub(super) const ON_INTEGERS: f64 = 2.0 * STEP;
/// Any other formula. It decodes its operands and encodes its result, row by row.
pub(super) const ON_TERMS: f64 = 100.0;
/// Finding or making a compound term from its fields.
pub(super) const MAKE_TERM: f64 = 30.0;
/// Reading the fields of a compound term.
pub(super) const SPLIT_TERM: f64 = 10.0;
/// Finding or making the number of some grouped columns.
pub(super) const MAKE_TUPLE: f64 = 10.0;

/// Starting a test for existence, beyond the plan within it.
pub(super) const START_EXISTS: f64 = 2.0 * STEP;
/// Starting an aggregate and encoding its result, beyond the plans within it.
pub(super) const START_AGGREGATE: f64 = 4.0 * STEP;
/// Finding a gathered set in a memo.
pub(super) const RECALL: f64 = 3.0 * STEP;
/// Looking for a row among those that have come before, and again for noting it there.
pub(super) const DISTINCT: f64 = 10.0;
/// What a call that is still to run is taken to cost for each row, when unfinished plans are compared.
pub(super) const PENDING_CALL: f64 = 10.0;
/// How many members of a set that moves whole cost as much as one row: half the bits of a word.
pub(super) const MEMBERS_PER_ROW: f64 = 32.0;

/// An index with more keys than this does not stay in cache.
pub(super) const KEYS_IN_CACHE: f64 = 100_000.0;

/// One lookup in an index of so many keys. Misses of the cache overlap in a batch, so a large index is only twice as dear.
pub(super) fn lookup(keys: f64) -> f64 {
    const IN_CACHE: f64 = 5.0;
    const IN_MEMORY: f64 = 12.0;
    if keys > KEYS_IN_CACHE { IN_MEMORY } else { IN_CACHE }
}

/// Searching an ordered index in which the key has so many rows: a binary search for each bound, and with several axes
/// a way down the tree.
pub(super) fn search(bounds: usize, axes: usize, rows: f64) -> f64 {
    const START_BOUND: f64 = 30.0;
    const HALVING: f64 = 5.0;
    const LEVEL_OF_TREE: f64 = 10.0;
    let tree = if axes > 1 { rows.log2() * LEVEL_OF_TREE } else { 0.0 };
    bounds as f64 * (START_BOUND + rows.log2() * HALVING) + tree
}

/// One pass over a set of `size` codes out of `domain`: as an array or as a bitmap, whichever is cheaper.
pub(super) fn pass_over_set(size: f64, domain: f64) -> f64 {
    const START: f64 = 2.0;
    const FOR_EACH_CODE: f64 = 1.5;
    const START_BITMAP: f64 = 6.0;
    /// A vector instruction takes 256 bits, in a little more than a nanosecond.
    const BITS_PER_WORK: f64 = 200.0;
    let as_array = size * FOR_EACH_CODE;
    let as_bitmap = domain / BITS_PER_WORK + START_BITMAP;
    START + as_array.min(as_bitmap).max(size / BITS_PER_WORK)
}

/// Intersecting two sets: room for the result, a pass to find it and one to write it.
pub(super) fn intersect(smaller: f64, domain: f64) -> f64 {
    const ALLOCATE: f64 = 12.0;
    ALLOCATE + pass_over_set(smaller, domain) * 2.0
}

/// Taking one value out of a set. The set is copied only if it has the value.
pub(super) fn remove_member(size: f64, domain: f64) -> f64 {
    const SHARE_COPIED: f64 = 0.25;
    STEP + pass_over_set(size, domain) * SHARE_COPIED
}

/// Making a set of the values that a plan within gives: a pass to write a scratch bitmap and one to read it.
pub(super) fn gather(size: f64, domain: f64) -> f64 {
    const ALLOCATE: f64 = 25.0;
    ALLOCATE + pass_over_set(size, domain) * 2.0
}

/// What gathering costs more for values that come one by one. They may lie far apart, and must then be sorted.
pub(super) fn sort_gathered(size: f64) -> f64 {
    size * STEP * 3.0
}

/// Masking a set, where a share `untested` of the sets have members that the plan within has yet to be tried on.
pub(super) fn mask(size: f64, domain: f64, untested: f64) -> f64 {
    const FIND_MEMO: f64 = 30.0;
    const START_TESTS: f64 = 60.0;
    const NOTE_MEMBER: f64 = 12.0;
    FIND_MEMO + 2.0 * pass_over_set(size, domain) + untested * (START_TESTS + size * NOTE_MEMBER)
}

/// Handing a set to an outbox, which may copy it and merge it with others: three passes.
pub(super) fn send_set(size: f64, domain: f64) -> f64 {
    3.0 * pass_over_set(size, domain)
}

/// A set of up to so many members is delivered row by row.
pub(super) const DELIVERED_AS_ROWS: f64 = 3.0;

/// Building indexes, and keeping those of a growing relation up to date.
pub(super) mod index {
    /// Setting up an empty index.
    pub const START: f64 = 300.0;
    /// Setting up an ordered index, or a layer of one.
    pub const START_ORDERED: f64 = 500.0;
    /// Putting one row in an index.
    pub const INSERT: f64 = 30.0;
    /// Putting one row in an index of a flat relation, which holds only its number.
    pub const INSERT_NUMBER: f64 = 18.0;
    /// Putting one row on one axis of an ordered index, with its share of the sorting.
    pub const INSERT_ORDERED: f64 = 2.0 * INSERT;
    /// The same while the relation grows, since the index's layers are merged again and again.
    pub const INSERT_ORDERED_GROWING: f64 = 4.0 * INSERT;
    /// What a new key adds to putting a row in an arrangement: its cells, its slot and its set, which take some 40 bytes.
    pub const NEW_GROUP: f64 = 40.0;

    /// What a round costs an arrangement, however few its new rows are: their merge.
    pub const VISIT_ARRANGEMENT: f64 = 500.0;
    /// The same for a directory.
    pub const VISIT_DIRECTORY: f64 = 100.0;
    /// The same for an index of a flat relation.
    pub const VISIT_ROWS: f64 = 200.0;
    /// How much dearer a row of a second arrangement is taken to be while the relation grows. It is likely to grow
    /// faster yet, and the arrangement doubles its memory.
    pub const SECOND_ARRANGEMENT: f64 = 2.0;

    /// Putting `rows` of a relation of two columns in its other arrangement. `pairs` is how many it could have.
    /// A large and dense one is turned round by words, and not by rows.
    pub fn turn_pairs(rows: f64, pairs: impl FnOnce() -> f64) -> f64 {
        const LEAST_ROWS: f64 = 4096.0;
        const PAIRS_PER_ROW: f64 = 32.0;
        const INSERT_BY_WORDS: f64 = INSERT / 8.0;
        let is_dense = rows > LEAST_ROWS && rows * PAIRS_PER_ROW > pairs();
        rows * if is_dense { INSERT_BY_WORDS } else { INSERT }
    }
}

/// What a plan that is running is charged for each row that a second arrangement has had to follow.
pub(super) const FOLLOW_ROW: f64 = 15.0;

/// The planner's own work, which it counts against its budget.
pub(super) mod planning {
    /// Trying one move, in a rule of few registers.
    pub const MOVE: f64 = 1500.0;
    /// Ranking one move that was passed over.
    pub const RANK_TURN: f64 = 10.0;
    /// Taking one row of a sample through one step.
    pub const SAMPLE_ROW: f64 = 70.0;
    /// Testing whether a row or a group belongs in an excerpt.
    pub const SIFT: f64 = 4.0;
    /// Copying a row to an excerpt, and indexing it there.
    pub const EXCERPT_ROW: f64 = 40.0;

    /// Trying one move. What is known of each register is copied for it.
    pub fn try_move(registers: usize) -> f64 {
        const REGISTERS_PER_MOVE: f64 = 64.0;
        MOVE * (1.0 + registers as f64 / REGISTERS_PER_MOVE)
    }
}

/// What is taken to be so where statistics say nothing. A sample corrects these in a plan that is dear enough.
pub(super) mod guess {
    use std::ops::RangeInclusive;

    /// The share of the rows that pass a negation.
    pub const PASS_NEGATION: f64 = 0.7;
    /// The share that pass a test that two values differ.
    pub const PASS_DIFFER: f64 = 0.95;
    /// The share that pass a test that two registers are equal.
    pub const PASS_EQUAL: f64 = 0.1;
    /// The share that pass a test that a computed value, or a field, equals a given one.
    pub const PASS_EQUATION: f64 = 0.2;
    /// The share that pass any other test.
    pub const PASS_TEST: f64 = 0.5;
    /// The share whose value is in the set that is held for it.
    pub const PASS_WITHIN: RangeInclusive<f64> = 0.05..=1.0;
    /// How many rows a search tries before it has found the least or the greatest that has a solution.
    pub const TRIED_FOR_EXTREME: f64 = 4.0;
    /// How many numbers a range gives.
    pub const RANGE_LENGTH: f64 = 50.0;
    /// How many compound terms have the same value in a field.
    pub const TERMS_PER_FIELD: f64 = 8.0;

    /// The share of the smaller of two sets that is in the other. Columns that a program joins overlap more than
    /// chance would have them.
    pub const OVERLAP: RangeInclusive<f64> = 0.5..=1.0;
    /// For the same reason, a key of several columns is found at least this often, as a share of how often its rarest
    /// cell is.
    pub const FOUND_TOGETHER: f64 = 0.3;
    /// The least share of the lookups that find their key.
    pub const LEAST_FOUND: f64 = 0.01;

    /// The least share of the held sets that are like no earlier one.
    pub const LEAST_VARIETY: f64 = 0.05;
    /// The share of the groups of a delta whose keys are new to the relation.
    pub const NEW_KEYS: f64 = 0.3;
    /// The greatest share of the sets that have untested members, for a mask whose memo outlasts some rounds.
    pub const UNTESTED_IF_LASTING: f64 = 0.3;
    /// How many times more combinations some registers are taken to have than their statistics say, before rows are
    /// merged on the strength of that.
    pub const MORE_COMBINATIONS: f64 = 2.0;

    /// Estimates of rows stay within this, so that they can be divided by and multiplied.
    pub const ROWS: RangeInclusive<f64> = 1e-6..=1e100;

    /// The nearest to `value` that is within `range`.
    pub fn within(range: RangeInclusive<f64>, value: f64) -> f64 {
        value.clamp(*range.start(), *range.end())
    }

    /// The share of a plan that runs before its first solution, of so many for each row. Solutions come in clusters,
    /// so that is more than one in so many.
    pub fn before_first(solutions: f64) -> f64 {
        solutions.max(1.0).sqrt().recip()
    }

    /// For how many more rounds a relation will stay as it is, if it has for `quiet` rounds: twice as long again.
    pub fn rounds_unchanged(quiet: usize) -> f64 {
        (1 + 2 * quiet) as f64
    }

    /// How many rounds will share an index that is built in this round of a recursion: as many as have passed, within reason.
    pub fn rounds_to_come(round: usize) -> f64 {
        round.clamp(8, 64) as f64
    }
}
