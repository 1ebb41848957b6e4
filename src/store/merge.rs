//! Emptying outboxes into an index. One thread owns each shard, so there are no locks.

use super::gather::Gatherer;
use super::index::{Address, GroupId, Groups, Index, SHARDS, Shard, group_id};
use super::outbox::{Bucket, Outbox};
use super::set::{FEW, Set};
use super::slots::Slots;
use super::threads::Threads;
use crate::control::cache::prefetch;
use crate::term::dictionary::{Code, Dictionary};
use std::cell::RefCell;
use std::cmp::Ordering;

/// Rows are looked up this many at a time, so that their cache misses overlap.
const BATCH: usize = 64;

/// How cells that arrive for one key combine.
#[derive(Clone, Copy)]
pub(crate) struct Merge<'a> {
    /// If given, a key has one cell, which yields to a cell that is in this order to it.
    best: Option<(&'a Dictionary, Ordering)>,
    /// Whether the rows that yield are wanted, for other indexes to drop.
    pub(super) lists_replaced: bool,
}

/// What a merge changed.
#[derive(Default)]
pub(super) struct Changes {
    rows: usize,
    groups: usize,
    /// How many cells yielded to better ones, and which, if they are listed.
    lost: usize,
    pub replaced: Groups,
}

/// Buffers that last from one merge to the next.
#[derive(Default)]
pub(crate) struct Scratch {
    /// A group's id above a cell that is not in its set.
    cells: Vec<u64>,
    sets: Vec<(GroupId, Set)>,
    /// The groups that this merge made. All their cells are new.
    fresh: Vec<GroupId>,
    run: Vec<Code>,
    gatherer: Gatherer,
}

#[expect(clippy::cast_possible_truncation, reason = "the two halves of a pair")]
fn halves(pair: u64) -> (GroupId, Code) {
    ((pair >> 32) as GroupId, pair as Code)
}

/// Asks the cache for what the sets that come some way after the `next` few will read, and then for what they
/// will change.
#[inline]
fn warm_ahead(shards: &[Shard], sets: &[(GroupId, Set)], next: usize) {
    let held = |id: GroupId| &shards[id as usize % SHARDS].groups.sets[id as usize / SHARDS];
    for (id, set) in sets.iter().skip(12).take(next) {
        set.warm();
        held(*id).warm();
    }
    sets.iter().skip(6).take(next).take(1).for_each(|(id, set)| held(*id).warm_under(set));
}

impl<'a> Merge<'a> {
    pub fn union() -> Merge<'a> {
        Merge { best: None, lists_replaced: false }
    }

    pub fn best(dictionary: &'a Dictionary, greatest: bool) -> Merge<'a> {
        Merge { best: Some((dictionary, if greatest { Ordering::Greater } else { Ordering::Less })), ..Merge::union() }
    }

    pub fn is_union(self) -> bool {
        self.best.is_none()
    }

    fn prefers(self, cell: Code, other: Code) -> bool {
        self.best.is_some_and(|(dictionary, order)| dictionary.compare(cell, other) == order)
    }

    /// Finds the group of each single row, and stores or sets aside those that are new.
    #[inline(always)]
    fn place_rows(
        self,
        shards: &mut [Shard],
        sharded: bool,
        width: usize,
        rows: &[Code],
        scratch: &mut Scratch,
    ) -> usize {
        let (mask, mut added) = (shards.len() - 1, 0);
        if rows.is_empty() {
            return 0;
        }
        let mut places = [(Address::default(), 0); BATCH];
        for batch in rows.chunks(BATCH * (width + 1)) {
            for (row, (address, _)) in batch.chunks_exact(width + 1).zip(&mut places) {
                *address = Address::of(&row[..width], sharded);
                address.shard &= mask;
                shards[address.shard].slots.prefetch(address.tag);
            }
            for (address, _) in places.iter().take(batch.len() / (width + 1)).filter(|_| width > 1) {
                let Shard { slots, groups, .. } = &shards[address.shard];
                slots
                    .find(address.tag, |_| true)
                    .into_iter()
                    .for_each(|position| prefetch(&groups.keys[position * width]));
            }
            for (row, (address, position)) in batch.chunks_exact(width + 1).zip(&mut places) {
                let shard = &mut shards[address.shard];
                *position = shard.find(&row[..width], address.tag).unwrap_or_else(|| {
                    scratch.fresh.push(group_id(address.shard, shard.groups.sets.len()));
                    shard.add(&row[..width], address.tag, Set::default())
                });
                prefetch(&shard.groups.sets[*position]);
            }
            for (row, &(address, position)) in batch.chunks_exact(width + 1).zip(&places) {
                let (shard, cell) = (&mut shards[address.shard], row[width]);
                let (fresh, set) = (position >= shard.settled, &mut shard.groups.sets[position]);
                match set.only().filter(|_| self.best.is_some()) {
                    Some(held) if !self.prefers(cell, held) => {}
                    Some(_) if fresh => *set = Set::one(cell),
                    None if fresh && set.len() < FEW => added += usize::from(set.insert(cell)),
                    None if set.contains(cell) => {}
                    _ => scratch.cells.push(u64::from(group_id(address.shard, position)) << 32 | u64::from(cell)),
                }
            }
        }
        added
    }

    /// Moves the buckets' rows into `shards`, which are all of an index's or the one that the rows are
    /// for. The rows that were not there yet go to `delta` too, a group for each key.
    pub(super) fn absorb<'b>(
        self,
        shards: &mut [Shard],
        sharded: bool,
        width: usize,
        buckets: impl IntoIterator<Item = &'b mut Bucket>,
        scratch: &mut Scratch,
        mut delta: Option<&mut Groups>,
    ) -> Changes {
        let mut changes = Changes::default();
        for bucket in buckets {
            // Compaction makes sets of the cells that arrive for one key, and here they must compete.
            if self.best.is_some() {
                for (key, set) in std::mem::take(&mut bucket.sets).iter(width) {
                    set.each(|cell| bucket.rows.extend(key.iter().chain([&cell])));
                }
            }
            // With the width a constant, the loops over a key's cells unroll.
            changes.rows += match width {
                0 => self.place_rows(shards, sharded, 0, &bucket.rows, scratch),
                1 => self.place_rows(shards, sharded, 1, &bucket.rows, scratch),
                2 => self.place_rows(shards, sharded, 2, &bucket.rows, scratch),
                3 => self.place_rows(shards, sharded, 3, &bucket.rows, scratch),
                4 => self.place_rows(shards, sharded, 4, &bucket.rows, scratch),
                _ => self.place_rows(shards, sharded, width, &bucket.rows, scratch),
            };
            for (position, set) in bucket.sets.sets.drain(..).enumerate() {
                let key = &bucket.sets.keys[position * width..][..width];
                let Address { shard: number, tag } = Address::of(key, sharded);
                let number = number & (shards.len() - 1);
                match shards[number].find(key, tag) {
                    Some(position) => scratch.sets.push((group_id(number, position), set)),
                    None => {
                        changes.rows += set.len();
                        scratch.fresh.push(group_id(number, shards[number].add(key, tag, set)));
                    }
                }
            }
            bucket.rows.clear();
            bucket.sets.clear();
            bucket.bytes = 0;
        }

        let Scratch { cells, sets, fresh, run, gatherer } = scratch;
        if !(cells.is_empty() && sets.is_empty()) {
            cells.sort_unstable();
            cells.dedup();
            sets.sort_unstable_by_key(|entry| entry.0);
            let (mut cells, mut sets) = (cells.drain(..).map(halves).peekable(), sets.drain(..));
            let first_id = |sets: &[(GroupId, Set)]| sets.first().map(|entry| entry.0);
            while let Some(id) = cells.peek().map(|entry| entry.0).into_iter().chain(first_id(sets.as_slice())).min() {
                let arrivals = sets.as_slice().iter().take_while(|entry| entry.0 == id).count();
                warm_ahead(shards, sets.as_slice(), arrivals);
                let (shard, position) = (&mut shards[id as usize % SHARDS], id as usize / SHARDS);
                let (key, held) = (&shard.groups.keys[position * width..][..width], &mut shard.groups.sets[position]);
                run.clear();
                run.extend(std::iter::from_fn(|| cells.next_if(|entry| entry.0 == id)).map(|entry| entry.1));
                let mut new = Set::from_sorted(run);
                if self.best.is_some() {
                    new = run
                        .iter()
                        .copied()
                        .reduce(|a, b| if self.prefers(b, a) { b } else { a })
                        .map(Set::one)
                        .unwrap_or(new);
                    let old = std::mem::take(held);
                    changes.lost += old.len();
                    if self.lists_replaced {
                        changes.replaced.push(key, old);
                    }
                }
                let mut arrived = sets.by_ref().take(arrivals).map(|entry| entry.1);
                if let Some(first) = arrived.next() {
                    new = if new.is_empty() && arrivals == 1 {
                        first.without(held)
                    } else {
                        [new, first].into_iter().chain(arrived).for_each(|set| gatherer.add(&set));
                        gatherer.take(Some(held))
                    };
                }
                changes.rows += new.len();
                held.add_new(&new);
                if let Some(delta) = delta.as_mut().filter(|_| position < shard.settled && !new.is_empty()) {
                    delta.push(key, new);
                }
            }
        }
        changes.groups = fresh.len();
        for id in fresh.drain(..) {
            let (shard, position) = (&mut shards[id as usize % SHARDS], id as usize / SHARDS);
            shard.settled = position + 1;
            if let Some(delta) = &mut delta {
                delta.push(shard.groups.key(position, width), shard.groups.sets[position].clone());
            }
        }
        changes
    }
}

/// Gives an empty shard the keys of many rows in ascending order, so that going through keys in order reads
/// memory in order. It also spares the shard from growing step by step.
fn add_keys_in_order(shard: &mut Shard, mail: &[Bucket], scratch: &mut Scratch) {
    if shard.groups.sets.is_empty() && mail.iter().map(|bucket| bucket.rows.len()).sum::<usize>() > 4096 {
        let rows = || mail.iter().flat_map(|bucket| bucket.rows.chunks_exact(2));
        rows().for_each(|row| scratch.gatherer.add_cells(&[Address::of(&row[..1], true).tag]));
        let (tags, sample) = (scratch.gatherer.take(None), rows().next().map_or(0, |row| row[0]));
        shard.groups.keys.reserve_exact(tags.len());
        shard.groups.sets.reserve_exact(tags.len());
        shard.slots = Slots::for_tags(&tags);
        tags.each(|tag| {
            scratch.fresh.push(group_id(0, shard.add(&[Address::key_beside(sample, tag)], tag, Set::default())))
        });
    }
}

impl Changes {
    fn add(&mut self, mut more: Changes) {
        self.rows += more.rows;
        self.groups += more.groups;
        self.lost += more.lost;
        self.replaced.keys.append(&mut more.replaced.keys);
        self.replaced.sets.append(&mut more.replaced.sets);
    }
}

thread_local! {
    /// What this thread merges its shards with.
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Index {
    /// Empties the outboxes into this index. `delta`, if given, comes to hold just the rows that are
    /// new. The result is the rows that better ones replaced, if `how` lists them.
    pub fn merge(
        &mut self,
        outboxes: &mut [Outbox],
        how: Merge<'_>,
        scratch: &mut Scratch,
        mut delta: Option<&mut Index>,
    ) -> Groups {
        outboxes.iter_mut().for_each(Outbox::give_up_pile);
        if let ([outbox], Some(delta), None) = (&mut *outboxes, &mut delta, how.best)
            && self.merge_one_row(outbox, delta)
        {
            return Groups::default();
        }
        let is_shared = Outbox::are_worth_sharing(outboxes);
        if let Some(delta) = &mut delta {
            delta.reset(if is_shared { SHARDS } else { 1 });
        }
        let changes = if is_shared {
            self.merge_by_shards(outboxes, how, delta.as_deref_mut())
        } else {
            let buckets = outboxes.iter_mut().map(|outbox| &mut outbox.buckets[0]);
            let (sharded, delta) = (self.is_sharded(), delta.as_mut().map(|delta| &mut delta.shards[0].groups));
            how.absorb(&mut self.shards, sharded, self.width, buckets, scratch, delta)
        };
        self.rows = self.rows + changes.rows - changes.lost;
        self.groups += changes.groups;
        if let Some(delta) = delta {
            (delta.rows, delta.searchable) = (changes.rows, false);
            delta.groups = delta.parts().map(|groups| groups.sets.len()).sum();
        }
        changes.replaced
    }

    /// Merges an outbox if it has just one row, for a key that has a set, and tells whether it did. A long recursion of
    /// few rows spends its time here.
    #[inline]
    fn merge_one_row(&mut self, outbox: &mut Outbox, delta: &mut Index) -> bool {
        let ([bucket], [own]) = (&mut outbox.buckets[..], &mut delta.shards[..]) else { return false };
        let Some((&cell, key)) = bucket.rows.split_last() else { return false };
        if key.len() != self.width || !bucket.sets.sets.is_empty() {
            return false;
        }
        let Some(set) = self.get_mut(key) else { return false };
        own.groups.clear();
        own.late_slots.take();
        if set.insert(cell) {
            own.groups.push(key, Set::one(cell));
        }
        (delta.rows, delta.groups, delta.searchable) = (own.groups.sets.len(), own.groups.sets.len(), false);
        self.rows += delta.rows;
        bucket.rows.clear();
        bucket.bytes = 0;
        true
    }

    /// Empties a delta, which is to be filled by so many shards.
    fn reset(&mut self, shards: usize) {
        self.free_sets();
        self.shards.truncate(1);
        self.shards[0].groups.clear();
        self.shards[0].late_slots.take();
        self.shards.resize_with(shards, Shard::default);
    }

    fn merge_by_shards(&mut self, outboxes: &mut [Outbox], how: Merge<'_>, delta: Option<&mut Index>) -> Changes {
        crate::control::probe::reached("parallel merge");
        let width = self.width;
        if !self.is_sharded() {
            self.shard();
        }
        Threads::All.each(outboxes.iter_mut().filter(|it| !it.is_empty() && it.buckets.len() == 1), Outbox::split);
        let mut mail: Vec<Vec<Bucket>> = (0..SHARDS).map(|_| Vec::new()).collect();
        for outbox in outboxes.iter_mut().filter(|outbox| !outbox.is_empty()) {
            let buckets = std::mem::replace(outbox, Outbox::new(width)).buckets;
            buckets.into_iter().zip(&mut mail).for_each(|(bucket, mail)| mail.push(bucket));
        }
        let mut targets = delta.into_iter().flat_map(|delta| &mut delta.shards).map(|shard| &mut shard.groups);
        let tasks = self.shards.chunks_mut(1).zip(mail).map(|(shard, mail)| (shard, mail, targets.next()));
        let each = Threads::All.map(tasks, |(shard, mut mail, delta)| {
            SCRATCH.with_borrow_mut(|scratch| {
                if width == 1 {
                    add_keys_in_order(&mut shard[0], &mail, scratch);
                }
                how.absorb(shard, true, width, &mut mail, scratch, delta)
            })
        });
        let mut changes = Changes::default();
        each.into_iter().for_each(|more| changes.add(more));
        changes
    }
}
