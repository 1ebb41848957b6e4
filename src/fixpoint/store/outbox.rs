//! Rows on their way into an index. Each thread fills an outbox of its own, with no lock.

use super::index::{Address, Groups, Index, SHARDS};
use super::merge::{Merge, Scratch};
use super::set::Set;
use crate::term::dictionary::Code;

/// The rows for one shard, or for all while they are few. They may repeat.
#[derive(Default)]
pub(super) struct Bucket {
    /// Single rows: a key, then its cell.
    pub rows: Vec<Code>,
    pub sets: Groups,
    pub bytes: usize,
}

impl Bucket {
    #[inline]
    fn push_row(&mut self, key: &[Code], cell: Code) {
        self.rows.reserve(key.len() + 1);
        key.iter().for_each(|&cell| self.rows.push(cell));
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
        crate::probe::reached("compaction");
        let old = std::mem::take(self);
        let is_known = |row: &&[Code]| {
            known.and_then(|known| known.get(&row[..width])).is_some_and(|set| set.contains(row[width]))
        };
        old.rows
            .chunks_exact(width + 1)
            .filter(|row| !is_known(row))
            .for_each(|row| self.push_row(&row[..width], row[width]));
        for (position, set) in old.sets.sets.into_iter().enumerate() {
            self.push_set(&old.sets.keys[position * width..][..width], set);
        }
        if self.bytes * 4 > old.bytes {
            let mut distinct = Index::new(width);
            Merge::union().absorb(&mut distinct.shards, false, width, [&mut *self], &mut Scratch::default(), None);
            let Groups { keys, sets } = std::mem::take(&mut distinct.shards[0].groups);
            for (position, set) in sets.into_iter().enumerate() {
                let key = &keys[position * width..][..width];
                match set.only() {
                    Some(cell) => self.push_row(key, cell),
                    None => self.push_set(key, set),
                }
            }
        }
    }
}

/// How full the one bucket may be before the rows are worth sharing among threads.
const SPLIT_BYTES: usize = 32 << 10;

pub(crate) struct Outbox {
    width: usize,
    /// One, or [`SHARDS`].
    pub(super) buckets: Vec<Bucket>,
    /// A bucket fuller than this is split or compacted.
    limit: usize,
    compacts: bool,
}

impl Outbox {
    /// An outbox that drops repeated rows now and then, so that its size follows the result and not
    /// the number of derivations.
    pub fn new(width: usize) -> Outbox {
        Outbox { width, buckets: vec![Bucket::default()], limit: SPLIT_BYTES, compacts: true }
    }

    /// An outbox for rows that seldom repeat.
    pub fn for_distinct_rows(width: usize) -> Outbox {
        Outbox { compacts: false, ..Outbox::new(width) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.buckets.len() == 1 && self.buckets[0].bytes == 0
    }

    #[inline]
    fn push(&mut self, key: &[Code], known: Option<&Index>, add: impl FnOnce(&mut Bucket)) {
        let shard = if self.buckets.len() == 1 { 0 } else { Address::of(key, true).shard };
        add(&mut self.buckets[shard]);
        if self.buckets[shard].bytes > self.limit {
            self.relieve(shard, known);
        }
    }

    #[inline]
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
        self.limit = if self.compacts { 4 * SPLIT_BYTES } else { usize::MAX };
    }
}
