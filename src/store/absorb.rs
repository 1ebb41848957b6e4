//! One thread's part in a merge: moving the rows of some buckets into the shards that it owns.
//!
//! A key that is new gets its group at once. What arrives for a key that has a set is put aside and sorted by group, so
//! that each set is changed once, however many rows it gains.

use super::gather::Gatherer;
use super::index::{Address, GroupId, Groups, Index, SHARDS, Shard, group_id};
use super::membership::are_within;
use super::merge::Merge;
use super::outbox::Bucket;
use super::set::{FEW, Set};
use super::slots::Slots;
use crate::control::cache::prefetch;
use crate::term::dictionary::Code;
use arrayvec::ArrayVec;

/// Rows are looked up this many at a time, so that their cache misses overlap.
const BATCH: usize = 64;

/// How many sets before its turn the cache is asked for a set, and then for the part of it that will change.
const FAR_AHEAD: usize = 12;
const NEAR_AHEAD: usize = 6;

/// An empty shard that is sent fewer cells takes its keys as they come.
const WORTH_ORDERING: usize = 4096;

/// What a merge changed.
#[derive(Default)]
pub(super) struct Changes {
    pub rows: usize,
    pub groups: usize,
    /// How many cells yielded to better ones, and which, if they are listed.
    pub lost: usize,
    pub replaced: Groups,
}

impl Changes {
    pub fn add(&mut self, mut more: Changes) {
        self.rows += more.rows;
        self.groups += more.groups;
        self.lost += more.lost;
        self.replaced.append(&mut more.replaced);
    }
}

/// A cell that is not yet in its group's set. It is one number, so that it sorts fast, by group and then by cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival(u64);

#[expect(clippy::cast_possible_truncation, reason = "the two halves of the number")]
impl Arrival {
    #[inline]
    fn new(group: GroupId, cell: Code) -> Arrival {
        Arrival(u64::from(group) << Code::BITS | u64::from(cell))
    }

    #[inline]
    fn group(self) -> GroupId {
        (self.0 >> Code::BITS) as GroupId
    }

    #[inline]
    fn cell(self) -> Code {
        self.0 as Code
    }
}

/// Buffers that last from one merge to the next.
#[derive(Default)]
pub(crate) struct Scratch {
    /// What has been put aside for groups that have sets.
    cells: Vec<Arrival>,
    sets: Vec<(GroupId, Set)>,
    /// The groups that this merge made. All their cells are new.
    fresh: Vec<GroupId>,
    /// The cells for one group.
    run: Vec<Code>,
    gatherer: Gatherer,
}

pub(super) struct Absorption<'a> {
    how: Merge<'a>,
    /// All of an index's, or the one that the rows are for.
    shards: &'a mut [Shard],
    /// Whether the index is cut into shards.
    is_sharded: bool,
    /// The cells in a key.
    width: usize,
    scratch: &'a mut Scratch,
    changes: Changes,
}

/// The shard of a group, and its position there.
#[inline]
fn place_of(shards: &mut [Shard], group: GroupId) -> (&mut Shard, usize) {
    (&mut shards[group as usize % SHARDS], group as usize / SHARDS)
}

#[inline]
fn set_of(shards: &[Shard], group: GroupId) -> &Set {
    &shards[group as usize % SHARDS].groups.sets[group as usize / SHARDS]
}

/// Asks the cache for what the sets that come some way after the `next` few will read, and then for what they
/// will change.
#[inline]
fn warm_ahead(shards: &[Shard], sets: &[(GroupId, Set)], next: usize) {
    let held = |group: GroupId| set_of(shards, group);
    for (group, set) in sets.iter().skip(FAR_AHEAD).take(next) {
        set.warm();
        held(*group).warm_for_search();
    }
    if let Some((group, set)) = sets.get(NEAR_AHEAD).filter(|_| next > 0) {
        held(*group).warm_under(set);
    }
}

impl<'a> Absorption<'a> {
    #[inline]
    pub fn of_index(index: &'a mut Index, how: Merge<'a>, scratch: &'a mut Scratch) -> Absorption<'a> {
        let is_sharded = index.is_sharded();
        let changes = Changes::default();
        Absorption { how, shards: &mut index.shards, is_sharded, width: index.width, scratch, changes }
    }

    pub fn of_shard(shard: &'a mut Shard, width: usize, how: Merge<'a>, scratch: &'a mut Scratch) -> Absorption<'a> {
        let shards = std::slice::from_mut(shard);
        Absorption { how, shards, is_sharded: true, width, scratch, changes: Changes::default() }
    }

    /// Gives an empty shard the keys of many rows in ascending order, if they are single cells, so that going through
    /// keys in order reads memory in order. It also spares the shard from growing step by step.
    pub fn add_keys_in_order(&mut self, mail: &[Bucket]) {
        let ([shard], 1) = (&mut *self.shards, self.width) else { return };
        let cells: usize = mail.iter().map(|bucket| bucket.rows.len()).sum();
        if !shard.groups.sets.is_empty() || cells <= WORTH_ORDERING {
            return;
        }
        // A row is a key and a cell. Within a shard a key's tag determines the key, and sorts as it does. So the gatherer
        // sorts the tags and drops their repeats, and any key of the shard turns a tag back into its key.
        let keys = mail.iter().flat_map(|bucket| bucket.rows.iter().step_by(2).copied());
        let any_key = keys.clone().next().unwrap_or_default();
        for key in keys {
            self.scratch.gatherer.add_cells(&[Address::of(&[key], true).tag]);
        }
        let tags = self.scratch.gatherer.take(None);
        shard.groups.keys.reserve_exact(tags.len());
        shard.groups.sets.reserve_exact(tags.len());
        shard.slots = Slots::for_tags(&tags);
        tags.each(|tag| {
            let position = shard.add(&[Address::key_beside(any_key, tag)], tag, Set::default());
            self.scratch.fresh.push(group_id(0, position));
        });
    }

    /// Empties the buckets. The rows that were not there yet go to `delta` too, a group for each key.
    pub fn absorb<'b>(
        mut self,
        buckets: impl IntoIterator<Item = &'b mut Bucket>,
        mut delta: Option<&mut Groups>,
    ) -> Changes {
        for bucket in buckets {
            self.place_bucket(bucket);
        }
        if !self.how.is_union() {
            self.replace_by_best(delta.as_deref_mut());
        } else if !(self.scratch.cells.is_empty() && self.scratch.sets.is_empty()) {
            self.grow_sets(delta.as_deref_mut());
        }
        self.settle_fresh_groups(delta);
        self.changes
    }

    fn place_bucket(&mut self, bucket: &mut Bucket) {
        // Compaction makes sets of the cells that arrive for one key, and here they must compete.
        if !self.how.is_union() {
            bucket.spell_out_sets(self.width);
        }
        // With the width a constant, the loops over a key's cells unroll.
        match self.width {
            _ if bucket.rows.is_empty() => {}
            0 => self.place_rows(0, &bucket.rows),
            1 => self.place_rows(1, &bucket.rows),
            2 => self.place_rows(2, &bucket.rows),
            3 => self.place_rows(3, &bucket.rows),
            4 => self.place_rows(4, &bucket.rows),
            width => self.place_rows(width, &bucket.rows),
        }
        for (position, set) in bucket.sets.sets.drain(..).enumerate() {
            self.place_set(&bucket.sets.keys[position * self.width..][..self.width], set);
        }
        bucket.clear();
    }

    #[inline]
    fn place_set(&mut self, key: &[Code], set: Set) {
        let Address { shard, tag } = Address::of(key, self.is_sharded).among(self.shards);
        match self.shards[shard].find(key, tag) {
            Some(position) => self.scratch.sets.push((group_id(shard, position), set)),
            None => {
                self.changes.rows += set.len();
                let position = self.shards[shard].add(key, tag, set);
                self.scratch.fresh.push(group_id(shard, position));
            }
        }
    }

    /// Finds the group of each single row, and stores or puts aside those that are new.
    #[inline(always)]
    fn place_rows(&mut self, width: usize, rows: &[Code]) {
        let mut addresses = [Address::default(); BATCH];
        let mut positions = [0; BATCH];
        for batch in rows.chunks(BATCH * (width + 1)) {
            let rows = batch.chunks_exact(width + 1);
            let addresses = &mut addresses[..rows.len()];
            for (row, address) in rows.clone().zip(&mut *addresses) {
                *address = Address::of(&row[..width], self.is_sharded).among(self.shards);
                self.shards[address.shard].slots.prefetch(address.tag);
            }
            if width > 1 {
                self.warm_keys(addresses, width);
            }
            for ((row, &address), position) in rows.clone().zip(&*addresses).zip(&mut positions) {
                *position = self.find_or_make_group(&row[..width], address);
            }
            let cells: ArrayVec<Code, BATCH> = rows.map(|row| row[width]).collect();
            self.place_cells(addresses, &positions, &cells);
        }
    }

    /// Places each cell in the group at its address and position. The sets that are too large to lie in their groups are
    /// searched last, and all together.
    fn place_cells(&mut self, addresses: &[Address], positions: &[usize], cells: &[Code]) {
        let mut groups = ArrayVec::<GroupId, BATCH>::new();
        let mut wanted = ArrayVec::<Code, BATCH>::new();
        let mut added = 0;
        for ((address, &position), &cell) in addresses.iter().zip(positions).zip(cells) {
            if matches!(self.shards[address.shard].groups.sets[position], Set::Few { .. }) {
                added += usize::from(self.place_in_tiny_set(address.shard, position, cell));
            } else {
                groups.push(group_id(address.shard, position));
                wanted.push(cell);
            }
        }
        self.changes.rows += added;
        if groups.is_empty() {
            return;
        }
        let sets: ArrayVec<&Set, BATCH> = groups.iter().map(|&group| set_of(self.shards, group)).collect();
        let is_known = are_within(&sets, &wanted);
        drop(sets);
        for at in (0..groups.len()).filter(|&at| !is_known[at]) {
            self.put_aside(groups[at], wanted[at]);
        }
    }

    #[inline(always)]
    fn put_aside(&mut self, group: GroupId, cell: Code) {
        // The delta will want the key, and a lookup of one cell has not read it.
        let (shard, position) = place_of(self.shards, group);
        shard.groups.warm_key(position, self.width);
        self.scratch.cells.push(Arrival::new(group, cell));
    }

    #[inline(always)]
    fn warm_keys(&self, addresses: &[Address], width: usize) {
        for address in addresses {
            let Shard { slots, groups, .. } = &self.shards[address.shard];
            if let Some(position) = slots.find(address.tag, |_| true) {
                groups.warm_key(position, width);
            }
        }
    }

    /// The position of a key's group in its shard.
    #[inline(always)]
    fn find_or_make_group(&mut self, key: &[Code], address: Address) -> usize {
        let shard = &mut self.shards[address.shard];
        let position = match shard.find(key, address.tag) {
            Some(position) => position,
            None => {
                self.scratch.fresh.push(group_id(address.shard, shard.groups.sets.len()));
                shard.add(key, address.tag, Set::default())
            }
        };
        prefetch(&shard.groups.sets[position]);
        position
    }

    /// Puts a cell in a fresh group's set while that has room, and tells whether the set grew. Any other cell that would
    /// change its set is put aside.
    #[inline(always)]
    fn place_in_tiny_set(&mut self, shard: usize, position: usize, cell: Code) -> bool {
        let is_fresh = position >= self.shards[shard].settled;
        let set = &mut self.shards[shard].groups.sets[position];
        let rival = set.only().filter(|_| !self.how.is_union());
        match rival {
            // It is no better than the cell that the key has.
            Some(rival) if !self.how.prefers(cell, rival) => {}
            // No delta has that cell yet, so it is replaced in place.
            Some(_) if is_fresh => *set = Set::one(cell),
            None if is_fresh && set.len() < FEW => return set.insert(cell),
            None if set.contains(cell) => {}
            // It must reach the delta, or the set must grow.
            _ => self.put_aside(group_id(shard, position), cell),
        }
        false
    }

    /// Gives each group all that was put aside for it.
    fn grow_sets(&mut self, mut delta: Option<&mut Groups>) {
        let mut all_cells = std::mem::take(&mut self.scratch.cells);
        let mut all_sets = std::mem::take(&mut self.scratch.sets);
        all_cells.sort_unstable();
        all_cells.dedup();
        all_sets.sort_unstable_by_key(|(group, _)| *group);
        let mut cells = &all_cells[..];
        let mut sets = &mut all_sets[..];
        while let Some(group) = cells.first().map(|it| it.group()).into_iter().chain(sets.first().map(|it| it.0)).min()
        {
            let own_cells;
            (own_cells, cells) = cells.split_at(cells.iter().take_while(|it| it.group() == group).count());
            let count = sets.iter().take_while(|it| it.0 == group).count();
            warm_ahead(self.shards, sets, count);
            let own_sets;
            (own_sets, sets) = sets.split_at_mut(count);

            let new = self.new_cells(group, own_cells, own_sets);
            self.add_new(group, new, delta.as_deref_mut());
        }
        all_cells.clear();
        all_sets.clear();
        self.scratch.cells = all_cells;
        self.scratch.sets = all_sets;
    }

    /// What a group's set lacks of some sets, which it takes, together with some cells that it is known to lack.
    #[inline]
    fn new_cells(&mut self, group: GroupId, cells: &[Arrival], sets: &mut [(GroupId, Set)]) -> Set {
        let Scratch { run, gatherer, .. } = self.scratch;
        let (shard, position) = place_of(self.shards, group);
        let held = &shard.groups.sets[position];
        run.clear();
        run.extend(cells.iter().map(|arrival| arrival.cell()));
        match sets {
            [] => Set::from_sorted(run),
            [(_, only)] if run.is_empty() => std::mem::take(only).without(held),
            _ => {
                gatherer.add_cells(run);
                for (_, set) in sets {
                    gatherer.add(&std::mem::take(set));
                }
                gatherer.take(Some(held))
            }
        }
    }

    /// Gives each group the best of the cells that were put aside for it, all of which are better than its own.
    fn replace_by_best(&mut self, mut delta: Option<&mut Groups>) {
        let better = |best: Code, cell: Code| if self.how.prefers(cell, best) { cell } else { best };
        self.scratch.cells.sort_unstable();
        for rivals in self.scratch.cells.chunk_by(|a, b| a.group() == b.group()) {
            let best = rivals[1..].iter().map(|rival| rival.cell()).fold(rivals[0].cell(), better);
            let (shard, position) = place_of(self.shards, rivals[0].group());
            let old = std::mem::replace(&mut shard.groups.sets[position], Set::one(best));
            let key = shard.groups.key(position, self.width);
            self.changes.rows += 1;
            self.changes.lost += old.len();
            if self.how.lists_replaced {
                self.changes.replaced.push(key, old);
            }
            if let Some(delta) = &mut delta {
                delta.push(key, Set::one(best));
            }
        }
        self.scratch.cells.clear();
    }

    #[inline]
    fn add_new(&mut self, group: GroupId, new: Set, delta: Option<&mut Groups>) {
        let (shard, position) = place_of(self.shards, group);
        self.changes.rows += new.len();
        shard.groups.sets[position].add_new(&new);
        // A fresh group goes to the delta whole, at the end.
        if let Some(delta) = delta.filter(|_| position < shard.settled && !new.is_empty()) {
            delta.push(shard.groups.key(position, self.width), new);
        }
    }

    fn settle_fresh_groups(&mut self, mut delta: Option<&mut Groups>) {
        self.changes.groups = self.scratch.fresh.len();
        for group in self.scratch.fresh.drain(..) {
            let (shard, position) = place_of(self.shards, group);
            shard.settled = position + 1;
            if let Some(delta) = &mut delta {
                delta.push(shard.groups.key(position, self.width), shard.groups.sets[position].clone());
            }
        }
    }
}
