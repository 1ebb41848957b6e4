//! What a thread remembers of the steps that it has taken, by the values that they depend on. Each thread has memos of
//! its own, so they take no lock.

use super::Worker;
use super::batch::Batch;
use super::guards::Failure;
use crate::control::budget;
use crate::control::probe::reached;
use crate::fixpoint::step::Memo;
use crate::store::{Lanes, PerLane, RowId, RowIndex, Set, Store, Table, lane_at};
use crate::term::dictionary::Code;
use std::ops::ControlFlow::{self, Continue};

/// However many threads there are, each may remember this many bytes.
const LEAST_ROOM: usize = 256 << 10;
/// How many lookups show whether a memo pays.
const TRIAL: usize = 4096;
/// About how many bytes a key takes in the index.
const SLOT_BYTES: usize = 10;

/// What a plan within gave for one row: its values, its one result, or any one code if it had a solution.
pub(super) type Outcome = Result<Set, Failure>;

/// What is known of the members that a mask has been shown.
#[derive(Default)]
pub(super) struct Tested {
    pub passed: Set,
    pub failed: Set,
}

/// The memo of one step. Its keys are numbered as they come, and it has one of the two lists, or neither, by number.
pub(super) struct Remembered {
    keys: Table,
    index: RowIndex,
    outcomes: Vec<Outcome>,
    /// Whether each of those outcomes has a solution.
    has_only_solutions: bool,
    pub tested: Vec<Tested>,
    /// The last round that changed a relation which they depend on.
    round: usize,
    /// The bytes of what the lists hold.
    pub bytes: usize,
    lookups: usize,
    hits: usize,
    /// How many more rows pass it by, since it has had too few hits.
    resting: usize,
}

impl Remembered {
    fn new(width: usize, round: usize) -> Remembered {
        Remembered {
            keys: Table::new(width),
            index: RowIndex::hashed(0..width),
            outcomes: Vec::new(),
            has_only_solutions: true,
            tested: Vec::new(),
            round,
            bytes: 0,
            lookups: 0,
            hits: 0,
            resting: 0,
        }
    }

    fn size(&self) -> usize {
        self.bytes + self.keys.len() * (SLOT_BYTES + size_of::<Code>() * self.keys.width())
    }

    fn forget(&mut self) {
        *self = Remembered::new(self.keys.width(), self.round);
    }

    #[inline]
    fn is_resting(&mut self, rows: usize) -> bool {
        self.resting = self.resting.saturating_sub(rows);
        self.resting > 0
    }

    #[inline]
    fn note_lookups(&mut self, lookups: usize, misses: usize) {
        self.lookups += lookups;
        self.hits += lookups - misses;
        if self.lookups >= TRIAL {
            self.resting = if self.hits * 16 < self.lookups { 4 * TRIAL } else { 0 };
            (self.lookups, self.hits) = (0, 0);
        }
    }

    /// Finds the number of each row's key, and gives the rows whose keys were new.
    pub fn number_keys(&mut self, memo: &Memo, batch: &Batch, numbers: &mut PerLane<RowId>) -> Lanes {
        /// With fewer keys it stays in a core's cache.
        const IN_CACHE: usize = 16 << 10;
        let keys = batch.keys(&memo.inputs);
        if self.keys.len() > IN_CACHE {
            keys.each(|_, key| self.index.warm(key));
        }
        let mut new = Lanes::default();
        keys.each(
            #[inline(always)]
            |lane, key| {
                let before = self.keys.len();
                numbers.push(self.index.number(&mut self.keys, key));
                if self.keys.len() > before {
                    new.push(lane_at(lane));
                }
            },
        );
        new
    }
}

/// One thread's memos, by their numbers.
#[derive(Default)]
pub(super) struct Tables {
    lasting: hashbrown::HashMap<usize, Box<Remembered>>,
    /// Those that hold for one run.
    passing: hashbrown::HashMap<usize, Box<Remembered>>,
    /// How many rows have come to them since their sizes were last added up.
    unchecked: usize,
}

impl Tables {
    #[inline]
    pub fn begin_run(&mut self) {
        if !self.passing.is_empty() {
            self.passing.clear();
        }
    }

    /// As [`Self::of`], for a step that is about to take some rows. Now and then it first empties that memo if it is among the
    /// largest and the thread's memos have outgrown their room. No other is emptied, since its step may be under way.
    #[inline]
    pub fn for_rows(&mut self, memo: &Memo, store: &Store<'_>, rows: usize) -> &mut Remembered {
        self.unchecked += rows;
        if self.unchecked >= TRIAL {
            self.unchecked = 0;
            let own = self.of(memo, store).size();
            let sizes = self.lasting.values().chain(self.passing.values()).map(|table| table.size());
            let (total, largest) = sizes.fold((0, 0), |(total, largest), size| (total + size, size.max(largest)));
            if total > budget::share_of(budget::REMEMBERING, LEAST_ROOM) && 2 * own >= largest {
                self.of(memo, store).forget();
            }
        }
        self.of(memo, store)
    }

    #[inline]
    pub fn of(&mut self, memo: &Memo, store: &Store<'_>) -> &mut Remembered {
        let tables = if memo.lasts.is_some() { &mut self.lasting } else { &mut self.passing };
        let round = memo.lasts.iter().flatten().map(|&slot| store.changed[slot]).max().unwrap_or(0);
        let table = tables.entry(memo.number).or_insert_with(|| Box::new(Remembered::new(memo.inputs.len(), round)));
        if table.round != round {
            table.round = round;
            if memo.solutions_last && table.has_only_solutions {
                reached("lasting solutions");
            } else {
                reached("outdated memo");
                table.forget();
            }
        }
        table
    }
}

impl Worker<'_, '_> {
    /// The outcome for each row of a batch, from the memo or else from `work`, which gives those for some of the rows.
    pub(super) fn remembered(
        &mut self,
        memo: Option<&Memo>,
        batch: &Batch,
        work: impl FnOnce(&mut Self, &Lanes) -> ControlFlow<(), Vec<Outcome>>,
    ) -> ControlFlow<(), Vec<Outcome>> {
        let store = self.run.store;
        let Some(memo) =
            memo.filter(|memo| !(memo.may_rest && self.frame.memos.of(memo, store).is_resting(batch.len())))
        else {
            return work(self, &Lanes::all(batch.len()));
        };
        let table = self.frame.memos.for_rows(memo, store, batch.len());
        // A run that halted has left keys without outcomes.
        if table.outcomes.len() < table.keys.len() {
            table.forget();
        }
        let mut numbers = PerLane::new();
        let new = table.number_keys(memo, batch, &mut numbers);
        table.note_lookups(batch.len(), new.len());
        if new.len() < batch.len() {
            reached("memo");
        }
        let outcomes = if new.is_empty() { Vec::new() } else { work(self, &new)? };
        let table = self.frame.memos.of(memo, store);
        for outcome in outcomes {
            table.bytes += size_of::<Outcome>() + outcome.as_ref().map_or(0, Set::heap_size);
            table.has_only_solutions &= outcome.as_ref().is_ok_and(|solutions| !solutions.is_empty());
            table.outcomes.push(outcome.map(Set::shared));
        }
        Continue(numbers.iter().map(|&number| table.outcomes[number as usize].clone()).collect())
    }

    /// The rows of a batch whose values no earlier row is known to have had.
    #[inline(never)]
    pub(super) fn first_of_their_kind(&mut self, memo: &Memo, batch: &Batch) -> Lanes {
        let table = self.frame.memos.for_rows(memo, self.run.store, batch.len());
        if memo.may_rest && table.is_resting(batch.len()) {
            return Lanes::all(batch.len());
        }
        let new = table.number_keys(memo, batch, &mut PerLane::new());
        table.note_lookups(batch.len(), new.len());
        new
    }
}
