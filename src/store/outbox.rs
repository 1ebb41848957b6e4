//! Rows on their way into an index. Each thread fills an outbox of its own, with no lock.

use super::index::{Address, Groups, Index, SHARDS};
use super::merge::{Merge, Scratch};
use super::set::{FEW, Set};
use super::threads::Threads;
use crate::term::dictionary::{Code, narrow};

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
        self.bytes += key.len() * 4 + 4;
    }

    #[inline]
    fn push_set(&mut self, key: &[Code], set: Set) {
        self.bytes += key.len() * 4 + size_of::<Set>() + set.heap_size();
        self.sets.push(key, set);
    }

    /// Drops the rows that are `known`, and if that is not enough, those that repeat.
    fn compact(&mut self, width: usize, known: Option<&Index>) {
        crate::control::probe::reached("compaction");
        let old = std::mem::take(self);
        let is_known = |row: &&[Code]| {
            known.and_then(|known| known.get(&row[..width])).is_some_and(|set| set.contains(row[width]))
        };
        old.rows
            .chunks_exact(width + 1)
            .filter(|row| !is_known(row))
            .for_each(|row| self.push_row(&row[..width], row[width]));
        self.sets = old.sets;
        if self.bytes * 4 <= old.bytes && self.sets.sets.is_empty() {
            return;
        }
        // The sets of a key are united first, so that what is known is taken out once.
        let mut distinct = Index::new(width);
        Merge::union().absorb(&mut distinct.shards, false, width, [&mut *self], &mut Scratch::default(), None);
        let Groups { keys, sets } = std::mem::take(&mut distinct.shards[0].groups);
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
}

/// How full the one bucket may be before the rows are worth sharing among threads.
const SPLIT_BYTES: usize = 32 << 10;

/// How many keys' sets an outbox can find again.
const RECENT: usize = 4096;

pub(crate) struct Outbox {
    width: usize,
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
        self.buckets.iter().map(|bucket| bucket.bytes).sum()
    }

    /// How many rows and bytes it holds.
    pub fn size(&self) -> (usize, usize) {
        let rows = |bucket: &Bucket| {
            bucket.rows.len() / (self.width + 1) + bucket.sets.sets.iter().map(Set::len).sum::<usize>()
        };
        (self.buckets.iter().map(rows).sum(), self.bytes())
    }

    /// An outbox that drops repeated rows now and then, so that its size follows the result and not
    /// the number of derivations.
    pub fn new(width: usize) -> Outbox {
        Outbox { width, buckets: vec![Bucket::default()], limit: SPLIT_BYTES, compacts: true, recent: Vec::new() }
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
        self.buckets.len() == 1 && self.buckets[0].bytes == 0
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
    pub fn push_unknown(&mut self, key: &[Code], set: &Set, known: Option<&Index>) {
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
        self.limit = self.limit.max(self.buckets[shard].bytes * 3);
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
        self.limit = if self.compacts { 16 * SPLIT_BYTES } else { usize::MAX };
    }
}
