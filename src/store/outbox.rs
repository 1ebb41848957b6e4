//! Rows on their way into a relation. Each thread fills an outbox of its own, with no lock.
//!
//! For a flat relation, single rows are piled up as they come. Sets, and all the rows for a relation of sets, are sorted
//! into buckets by their keys, so that one thread can merge each shard.

use super::absorb::{Absorption, Scratch};
use super::index::{Address, Groups, Index, Key, SHARDS};
use super::lanes::Keys;
use super::merge::Merge;
use super::relation::{Relation, SHARING_FOR_SETS};
use super::repeats::{count_keys, drop_repeats};
use super::set::{FEW, Set};
use super::table::Table;
use super::threads::Threads;
use crate::control::budget;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::term::dictionary::{Code, narrow};

/// What a compaction has left may grow to this many times its size before the next, which keeps their cost linear.
const GROWTH: usize = 3;
const GROWTH_AFTER_NO_GAIN: usize = 8;

/// A compaction has gained something if it has dropped one row in so many.
const LEAST_GAIN: usize = 8;

/// The rows for one shard, or for all while they are few. They may repeat.
#[derive(Default)]
pub(super) struct Bucket {
    /// Single rows: a key, then its cell.
    pub rows: Vec<Code>,
    pub sets: Groups,
    pub bytes: usize,
}

impl Bucket {
    #[inline(always)]
    fn push_row(&mut self, key: &[Code], cell: Code) {
        crate::control::cache::prefetch_tail(&self.rows);
        self.rows.reserve(key.len() + 1);
        key.iter().for_each(|&code| self.rows.push(code));
        self.rows.push(cell);
        self.bytes += size_of_val(key) + size_of::<Code>();
    }

    #[inline]
    fn push_set(&mut self, key: &[Code], set: Set) {
        self.bytes += size_of_val(key) + size_of::<Set>() + set.heap_size();
        self.sets.push(key, set);
    }

    /// Forgets its rows, and keeps their room.
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.sets.clear();
        self.bytes = 0;
    }

    /// Turns its sets into single rows. Here and below, `width` is the number of cells in a key.
    pub fn spell_out_sets(&mut self, width: usize) {
        for (key, set) in self.sets.iter(width) {
            set.each(|cell| self.rows.extend(key.iter().chain([&cell])));
        }
        self.sets.clear();
    }

    pub fn drop_known_rows(&mut self, width: usize, known: Option<&Index>) {
        let Some(known) = known else { return };
        let rows = std::mem::take(&mut self.rows);
        self.bytes -= size_of_val(&rows[..]);
        for row in rows.chunks_exact(width + 1) {
            let (key, cell) = (&row[..width], row[width]);
            if !known.get(key).is_some_and(|set| set.contains(cell)) {
                self.push_row(key, cell);
            }
        }
    }

    /// Leaves one row or one set for each key. What is `known` is taken out of the sets.
    pub fn unite_by_key(&mut self, width: usize, known: Option<&Index>) {
        let mut united = Index::new(width);
        let mut arrived = std::mem::take(self);
        Absorption::of_index(&mut united, Merge::union(), &mut Scratch::default()).absorb([&mut arrived], None);
        let Groups { keys, sets } = std::mem::take(&mut united.shards[0].groups);
        for (position, set) in sets.into_iter().enumerate() {
            let key = &keys[position * width..][..width];
            let held = known.filter(|_| set.len() > 1).and_then(|known| known.get(key));
            let new = if let Some(held) = held { set.without(held) } else { set };
            match new.only() {
                Some(cell) => self.push_row(key, cell),
                None if new.is_empty() => {}
                None => self.push_set(key, new),
            }
        }
    }

    /// Drops the rows that are `known`, and if that is not enough, those that repeat.
    fn compact(&mut self, width: usize, known: Option<&Index>) {
        /// It is enough if no more than one in so many bytes is left.
        const ENOUGH: usize = 4;
        reached("compaction");
        let before = self.bytes;
        self.drop_known_rows(width, known);
        if self.bytes * ENOUGH > before || !self.sets.sets.is_empty() {
            self.unite_by_key(width, known);
        }
    }
}

/// Single rows for a flat relation. They may repeat.
struct Pile {
    rows: Table,
    /// The column that would form the relation's sets.
    column: usize,
    /// With more rows than this, it is compacted.
    limit: usize,
}

impl Pile {
    /// A pile of this many bytes is still in a core's cache when it is first compacted.
    const FIRST_LIMIT: usize = 512 << 10;

    fn new(width: usize, column: usize) -> Pile {
        let limit = Threshold { usual: Pile::FIRST_LIMIT / size_of::<Code>() / width, in_tests: 16 }.get();
        Pile { rows: Table::new(width), column, limit }
    }

    /// Adds the rows of a group.
    #[inline]
    fn push(&mut self, key: &[Code], set: &Set) {
        let mut row = Key::new();
        row.extend(key[..self.column].iter().chain([&0]).chain(&key[self.column..]).copied());
        set.each(|cell| {
            row[self.column] = cell;
            self.rows.push(&row);
        });
    }

    /// Drops the rows that are `known` or that repeat.
    fn compact(&mut self, known: Option<&Relation>) {
        reached("compacted pile");
        let before = self.rows.len();
        let mut pages = self.rows.take_pages();
        if let Some(known) = known.and_then(Relation::flat) {
            known.drop_known(&mut pages, Threads::One);
        }
        drop_repeats(&mut pages, self.rows.width(), Threads::One);
        self.rows.adopt(pages);
        // The merge does this work again, so it is seldom done where it gains little.
        let has_gained = before - self.rows.len() > before / LEAST_GAIN;
        let growth = if has_gained { GROWTH } else { GROWTH_AFTER_NO_GAIN };
        self.limit = self.limit.max(self.rows.len() * growth);
    }

    /// Whether its rows would take less room as sets.
    fn suits_sets(&self) -> bool {
        let runs = Vec::from_iter(self.rows.runs(0..self.rows.len()));
        let keys = count_keys(&runs, self.rows.width(), self.column, Threads::One);
        /// A pile of which compaction has left less than this share of its limit is small in either form.
        const NEGLIGIBLE: usize = 32;
        self.rows.len() > self.limit / NEGLIGIBLE && self.rows.len() as f64 >= SHARING_FOR_SETS * keys
    }
}

/// How full the one bucket may be before the rows are worth sharing among threads.
const SPLIT_BYTES: usize = 32 << 10;

/// How full each of an outbox's many buckets may be before it is first compacted.
fn bucket_limit() -> usize {
    budget::share_of(budget::SENDING / SHARDS, SPLIT_BYTES / 4).min(16 * SPLIT_BYTES)
}

/// How many keys' sets an outbox can find again.
const RECENT: usize = 4096;

pub(crate) struct Outbox {
    /// The number of cells in a key.
    width: usize,
    /// Where single rows go, unless they go to the buckets.
    pile: Option<Pile>,
    /// Whether it has given up its pile, since the rows there had few keys.
    pub(super) prefers_sets: bool,
    /// One, or [`SHARDS`].
    pub(super) buckets: Vec<Bucket>,
    /// A bucket fuller than this is split or compacted.
    limit: usize,
    compacts: bool,
    /// By a key of one cell, where a set for it may be in its bucket.
    recent: Vec<u32>,
}

impl Outbox {
    /// One for rows that seldom repeat, which is merged by these threads.
    pub(super) fn merged_by(threads: Threads, width: usize) -> Outbox {
        if threads == Threads::All { Outbox::for_distinct_rows(width) } else { Outbox::for_one_thread(width) }
    }

    pub fn bytes(&self) -> usize {
        let piled = self.pile.as_ref().map_or(0, |pile| pile.rows.bytes());
        piled + self.buckets.iter().map(|bucket| bucket.bytes).sum::<usize>()
    }

    /// How many rows it holds, and in how many groups. A single row is a group.
    pub(super) fn rows_and_groups(&self) -> (usize, usize) {
        let piled = self.pile.as_ref().map_or(0, |pile| pile.rows.len());
        self.buckets.iter().fold((piled, piled), |(rows, groups), bucket| {
            let single = bucket.rows.len() / (self.width + 1);
            let sets = &bucket.sets.sets;
            (rows + single + sets.iter().map(Set::len).sum::<usize>(), groups + single + sets.len())
        })
    }

    pub fn rows(&self) -> usize {
        self.rows_and_groups().0
    }

    /// An outbox that drops repeated rows now and then, so that its size follows the result and not
    /// the number of derivations.
    pub fn new(width: usize) -> Outbox {
        Outbox {
            width,
            pile: None,
            prefers_sets: false,
            buckets: vec![Bucket::default()],
            limit: SPLIT_BYTES,
            compacts: true,
            recent: Vec::new(),
        }
    }

    /// As [`Outbox::new`], for a flat relation whose sets would be `column`.
    pub fn flat(width: usize, column: usize) -> Outbox {
        Outbox { pile: Some(Pile::new(width + 1, column)), ..Outbox::new(width) }
    }

    /// An empty outbox for the same relation.
    pub fn like(&self) -> Outbox {
        self.pile.as_ref().map_or_else(|| Outbox::new(self.width), |pile| Outbox::flat(self.width, pile.column))
    }

    /// An outbox for rows that seldom repeat.
    pub fn for_distinct_rows(width: usize) -> Outbox {
        Outbox { compacts: false, ..Outbox::new(width) }
    }

    /// An outbox whose merge is not shared among threads, however many rows it has.
    pub(super) fn for_one_thread(width: usize) -> Outbox {
        Outbox { limit: usize::MAX, ..Outbox::new(width) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.has_buckets() && self.pile.as_ref().is_none_or(|pile| pile.rows.len() == 0)
    }

    /// Whether some outboxes have so many rows that threads should share their merge.
    #[inline]
    pub(super) fn are_worth_sharing(outboxes: &[Outbox]) -> bool {
        let bytes = outboxes.iter().filter(|outbox| outbox.limit != usize::MAX).map(|outbox| outbox.buckets[0].bytes);
        outboxes.iter().any(|outbox| outbox.buckets.len() > 1) || bytes.sum::<usize>() > 2 * SPLIT_BYTES
    }

    /// Whether any of its rows may be in buckets.
    #[inline]
    pub(super) fn has_buckets(&self) -> bool {
        self.buckets.len() > 1 || self.buckets[0].bytes > 0
    }

    /// Sends a row for each lane: its key, and its cell in the last column.
    pub fn push_lanes(&mut self, mut rows: Keys<'_>, known: Option<&Relation>) {
        let Some(pile) = &mut self.pile else {
            let known = sets_of(known);
            return rows.each(
                #[inline(always)]
                |_, row| self.push_row(&row[..row.len() - 1], row[row.len() - 1], known),
            );
        };
        rows.columns[pile.column..].rotate_right(1);
        pile.rows.push_lanes(&rows);
        self.tend_pile(known);
    }

    /// Sends a row for each member of a set that is not `known`.
    #[inline]
    pub fn push_group(&mut self, key: &[Code], set: &Set, known: Option<&Relation>) {
        match (&mut self.pile, set.only()) {
            _ if set.is_empty() => {}
            (Some(pile), _) if set.len() <= FEW => {
                pile.push(key, set);
                self.tend_pile(known);
            }
            // The merge looks up single rows in batches, which is faster than doing it here.
            (_, Some(cell)) => self.push_row(key, cell, sets_of(known)),
            _ => self.push_unknown(key, set, sets_of(known)),
        }
    }

    /// As [`Self::push_group`], for a set that has none of the members that a relation of sets knows.
    #[inline]
    pub fn push_new_group(&mut self, key: &[Code], set: Set, known: Option<&Relation>) {
        if set.len() <= FEW { self.push_group(key, &set, known) } else { self.push_set(key, set, sets_of(known)) }
    }

    #[inline]
    fn tend_pile(&mut self, known: Option<&Relation>) {
        let Some(pile) = self.pile.as_mut().filter(|pile| pile.rows.len() > pile.limit) else { return };
        pile.compact(known);
        if pile.suits_sets() {
            self.prefers_sets = true;
            self.give_up_pile();
        }
    }

    /// Moves the pile's rows to the buckets, where all later ones go too.
    #[inline]
    pub(super) fn give_up_pile(&mut self) {
        let Some(Pile { mut rows, column, .. }) = self.pile.take() else { return };
        for mut page in rows.take_pages() {
            for row in page.chunks_exact_mut(self.width + 1) {
                row[column..].rotate_left(1);
                self.push_row(&row[..self.width], row[self.width], None);
            }
        }
    }

    /// Moves all its rows to the pile of a flat relation whose sets would be `column`, and gives that.
    pub(super) fn piled(&mut self, column: usize) -> &mut Table {
        let width = self.width;
        if self.has_buckets() {
            let mut pile = self.pile.take().unwrap_or_else(|| Pile::new(width + 1, column));
            for bucket in std::mem::take(&mut self.buckets) {
                bucket.rows.chunks_exact(width + 1).for_each(|row| pile.push(&row[..width], &Set::one(row[width])));
                bucket.sets.iter(width).for_each(|(key, set)| pile.push(key, set));
            }
            *self = Outbox { pile: Some(pile), ..Outbox::new(width) };
        }
        self.prefers_sets = false;
        &mut self.pile.get_or_insert_with(|| Pile::new(width + 1, column)).rows
    }

    #[inline(always)]
    fn push(&mut self, key: &[Code], known: Option<&Index>, add: impl FnOnce(&mut Bucket)) {
        let shard = if self.buckets.len() == 1 { 0 } else { Address::of(key, true).shard };
        add(&mut self.buckets[shard]);
        if self.buckets[shard].bytes > self.limit {
            self.relieve(shard, known);
        }
    }

    #[inline(always)]
    pub fn push_row(&mut self, key: &[Code], cell: Code, known: Option<&Index>) {
        self.push(key, known, |bucket| bucket.push_row(key, cell));
    }

    #[inline]
    pub fn push_set(&mut self, key: &[Code], set: Set, known: Option<&Index>) {
        match set.only() {
            Some(cell) => self.push_row(key, cell, known),
            None if set.is_empty() => {}
            None => self.push(key, known, |bucket| bucket.push_set(key, set)),
        }
    }

    /// Sends the members of `set` that are not `known`. A set that is waiting for the same key takes them
    /// in place, which spares a copy.
    #[inline]
    fn push_unknown(&mut self, key: &[Code], set: &Set, known: Option<&Index>) {
        // A list is cheaper to send than to look up: the merge reads the known set once for them all.
        if !set.is_bitmap() {
            return self.push_set(key, set.clone(), known);
        }
        let remembered = key.first().filter(|_| key.len() == 1).map(|&code| code as usize % RECENT);
        let shard = if self.buckets.len() == 1 || remembered.is_none() { 0 } else { Address::of(key, true).shard };
        if let Some(&at) = remembered.and_then(|slot| self.recent.get(slot))
            && let Groups { keys, sets } = &mut self.buckets[shard].sets
            && keys.get(at as usize) == key.first()
            && sets[at as usize].takes_in_place(set)
        {
            return sets[at as usize].unite(set);
        }
        let new = known.and_then(|known| known.get(key)).map_or_else(|| set.clone(), |known| set.difference(known));
        if let Some(slot) = remembered.filter(|_| new.len() > FEW) {
            self.recent.resize(RECENT, 0);
            self.recent[slot] = narrow(self.buckets[shard].sets.sets.len());
        }
        self.push_set(key, new, known);
    }

    #[cold]
    fn relieve(&mut self, shard: usize, known: Option<&Index>) {
        if self.buckets.len() == 1 {
            return self.split();
        }
        // If this bucket gains little, the limit rises, and spares the others the attempt.
        self.buckets[shard].compact(self.width, known);
        self.limit = self.limit.max(self.buckets[shard].bytes * GROWTH);
    }

    pub(super) fn split(&mut self) {
        if self.buckets.len() > 1 {
            return;
        }
        let buckets = std::iter::repeat_with(Bucket::default).take(SHARDS).collect();
        let Bucket { rows, sets: Groups { keys, sets }, .. } =
            std::mem::replace(&mut self.buckets, buckets).swap_remove(0);
        let width = self.width;
        for row in rows.chunks_exact(width + 1) {
            self.buckets[Address::of(&row[..width], true).shard].push_row(&row[..width], row[width]);
        }
        for (position, set) in sets.into_iter().enumerate() {
            let key = &keys[position * width..][..width];
            self.buckets[Address::of(key, true).shard].push_set(key, set);
        }
        self.limit = if self.compacts { bucket_limit() } else { usize::MAX };
    }
}

/// The index in which a relation of sets has its rows.
#[inline]
fn sets_of(relation: Option<&Relation>) -> Option<&Index> {
    relation?.primary().map(|(_, index)| index)
}
