//! An index: a map from keys, which are rows less one column, to the sets of cells in that column.

use super::lanes::{Keys, PerLane};
use super::piece::{Patch, Piece};
use super::set::Set;
use super::slots::Slots;
use super::threads::Threads;
use crate::control::cache::prefetch;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::term::dictionary::{Code, narrow};
use std::ops::Range;
use std::sync::OnceLock;

/// A row less one column.
pub(crate) type Key = smallvec::SmallVec<[Code; 8]>;

/// A large index is cut into this many shards, each of which one thread at a time updates.
pub(crate) const SHARDS: usize = 64;

/// A group's position in its shard, times [`SHARDS`], plus the shard's number.
pub(crate) type GroupId = u32;

/// Keys laid end to end, and the set of each. A set may be empty once rows have been dropped.
#[derive(Clone, Default)]
pub(crate) struct Groups {
    pub keys: Vec<Code>,
    pub sets: Vec<Set>,
}

impl Groups {
    #[inline]
    pub fn key(&self, position: usize, width: usize) -> &[Code] {
        &self.keys[position * width..][..width]
    }

    #[inline(always)]
    pub(super) fn warm_key(&self, position: usize, width: usize) {
        prefetch(self.keys.as_ptr().wrapping_add(position * width));
    }

    #[inline(always)]
    fn has_key_at(&self, position: usize, key: &[Code]) -> bool {
        self.key(position, key.len()).iter().zip(key).all(|(a, b)| a == b)
    }

    #[inline]
    pub fn push(&mut self, key: &[Code], set: Set) {
        key.iter().for_each(|&cell| self.keys.push(cell));
        self.sets.push(set);
    }

    pub fn iter(&self, width: usize) -> impl Iterator<Item = (&[Code], &Set)> {
        self.sets.iter().enumerate().map(move |(position, set)| (self.key(position, width), set))
    }

    pub fn append(&mut self, other: &mut Groups) {
        self.keys.append(&mut other.keys);
        self.sets.append(&mut other.sets);
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.sets.clear();
    }

    /// Gives up the room for more groups, unless that is an eighth or less.
    fn trim(&mut self) {
        // The allocator would keep a block that is over half full, so the contents move to new ones.
        if self.sets.capacity() - self.sets.len() > self.sets.capacity() / 8 {
            self.keys = self.keys.clone();
            let mut sets = Vec::with_capacity(self.sets.len());
            sets.append(&mut self.sets);
            self.sets = sets;
        }
    }
}

/// Whether the keys of a finished index will be looked up. If not, its slots go until a lookup needs them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lookups {
    Expected,
    Unlikely,
}

#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct Shard {
    pub groups: Groups,
    pub slots: Slots,
    /// In an index that is not searchable, the slots, once a lookup has needed them.
    pub late_slots: OnceLock<Slots>,
    /// How many groups there were before the merge that is under way.
    pub settled: usize,
}

/// Where a key belongs.
#[derive(Clone, Copy, Default)]
pub(super) struct Address {
    pub shard: usize,
    pub tag: u32,
}

impl Address {
    /// A key of one cell is not hashed: runs of 64 codes go to a shard, which keeps neighbours together. Its tag is the
    /// code without the six bits that choose the shard.
    #[inline(always)]
    #[expect(clippy::cast_possible_truncation, reason = "parts of a hash")]
    pub fn of(key: &[Code], sharded: bool) -> Address {
        match *key {
            [] => Address::default(),
            [code] if sharded => Address { shard: (code as usize >> 6) % SHARDS, tag: code >> 12 << 6 | code & 63 },
            [code] => Address { shard: 0, tag: code },
            _ => {
                let mix = |hash: u64, &cell: &Code| {
                    (hash.rotate_left(29) ^ u64::from(cell)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
                };
                let hash = key.iter().fold(0x243f_6a88_85a3_08d3, mix);
                Address { shard: if sharded { (hash >> 58) as usize } else { 0 }, tag: (hash >> 26) as u32 }
            }
        }
    }

    /// The same address among some shards: all of an index's, or just its own.
    #[inline(always)]
    pub fn among(self, shards: &[Shard]) -> Address {
        Address { shard: self.shard & (shards.len() - 1), ..self }
    }

    /// The key of one cell that has this tag, in the shard of the key `other`.
    pub fn key_beside(other: Code, tag: u32) -> Code {
        tag >> 6 << 12 | other & 0xfc0 | tag & 63
    }
}

impl Shard {
    #[inline(always)]
    pub fn find(&self, key: &[Code], tag: u32) -> Option<usize> {
        self.find_in(&self.slots, key, tag)
    }

    #[inline(always)]
    fn find_in(&self, slots: &Slots, key: &[Code], tag: u32) -> Option<usize> {
        slots.find(tag, |position| key.len() <= 1 || self.groups.has_key_at(position, key))
    }

    #[cold]
    fn new_slots(&self, width: usize, sharded: bool) -> Slots {
        let count = self.groups.sets.len();
        let mut slots = if width > 1 && count > 0 { Slots::for_hashes(count) } else { Slots::default() };
        for (position, (key, _)) in self.groups.iter(width).enumerate() {
            slots.add(Address::of(key, sharded).tag, position, width <= 1);
        }
        slots
    }

    /// Adds a group for a key that has none, and gives its position.
    #[inline]
    pub fn add(&mut self, key: &[Code], tag: u32, set: Set) -> usize {
        let position = self.groups.sets.len();
        self.slots.add(tag, position, key.len() <= 1);
        self.groups.push(key, set);
        position
    }
}

#[derive(Clone)]
pub(crate) struct Index {
    /// The number of cells in a key.
    pub width: usize,
    pub rows: usize,
    pub groups: usize,
    /// One, or [`SHARDS`].
    pub(super) shards: Vec<Shard>,
    /// Whether the slots are filled in. A round's new rows are mostly scanned, and then need none.
    pub(super) searchable: bool,
}

#[inline]
pub(super) fn group_id(shard: usize, position: usize) -> GroupId {
    narrow(position * SHARDS + shard)
}

impl Index {
    pub fn new(width: usize) -> Index {
        Index { width, rows: 0, groups: 0, shards: vec![Shard::default()], searchable: true }
    }

    #[inline]
    pub(super) fn is_sharded(&self) -> bool {
        self.shards.len() > 1
    }

    #[inline(always)]
    fn slots<'s>(&self, shard: &'s Shard) -> &'s Slots {
        match self.searchable {
            true => &shard.slots,
            false => shard.late_slots.get_or_init(|| shard.new_slots(self.width, self.is_sharded())),
        }
    }

    #[inline(always)]
    pub fn get(&self, key: &[Code]) -> Option<&Set> {
        if key.is_empty() {
            return self.shards[0].groups.sets.first();
        }
        let Address { shard, tag } = Address::of(key, self.is_sharded());
        let shard = &self.shards[shard];
        shard.find_in(self.slots(shard), key, tag).map(|position| &shard.groups.sets[position])
    }

    /// Looks up keys of one cell. Those in one word of a bitmap share the way to their shard's slots.
    #[inline(always)]
    pub fn get_each<'i>(&'i self, keys: Piece<'_>, mut visit: impl FnMut(Option<&'i Set>)) {
        if let Piece::Cells(keys) = keys {
            return keys.iter().for_each(|&key| visit(self.get(&[key])));
        }
        for Patch { number, bits } in keys.patches().filter(|patch| patch.bits != 0) {
            let Address { shard, tag } = Address::of(&[number * 64], self.is_sharded());
            let (slots, sets) = (self.slots(&self.shards[shard]), &self.shards[shard].groups.sets[..]);
            slots.find_each(
                tag,
                bits,
                #[inline(always)]
                |position| visit(sets.get(position)),
            );
        }
    }

    #[inline]
    pub fn group(&self, id: GroupId) -> (&[Code], &Set) {
        let (groups, position) = (&self.shards[id as usize % SHARDS].groups, id as usize / SHARDS);
        (groups.key(position, self.width), &groups.sets[position])
    }

    pub fn parts(&self) -> impl ExactSizeIterator<Item = &Groups> {
        self.shards.iter().map(|shard| &shard.groups)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[Code], &Set)> {
        self.parts().flat_map(|groups| groups.iter(self.width))
    }

    /// About how many bytes it holds. A set that several keys share counts once.
    pub fn bytes(&self) -> usize {
        let own = |Shard { groups, slots, late_slots, .. }: &Shard| {
            let slots = slots.bytes() + late_slots.get().map_or(0, Slots::bytes);
            size_of::<Code>() * groups.keys.capacity() + size_of::<Set>() * groups.sets.capacity() + slots
        };
        let mut bytes: usize = self.shards.iter().map(own).sum();
        let mut counted = hashbrown::HashSet::new();
        for set in self.iter().map(|(_, set)| set.unshared()) {
            if counted.insert(std::ptr::from_ref(set)) {
                bytes += set.heap_size();
            }
        }
        bytes
    }

    pub fn ids(&self) -> impl Iterator<Item = GroupId> {
        self.parts().enumerate().flat_map(|(shard, groups)| (0..groups.sets.len()).map(move |at| group_id(shard, at)))
    }

    #[inline]
    pub(super) fn get_mut(&mut self, key: &[Code]) -> Option<&mut Set> {
        let Address { shard, tag } = Address::of(key, self.is_sharded());
        let shard = &mut self.shards[shard];
        shard.find(key, tag).map(|position| &mut shard.groups.sets[position])
    }

    /// Finds the set of each lane's key. That of a key which is not there is empty.
    pub fn look_up<'i>(&'i self, keys: &Keys<'_>, sets: &mut PerLane<&'i Set>) {
        /// An index with fewer keys stays in a core's cache, so that asking for its memory ahead only costs time.
        const IN_CACHE: usize = 4096;
        if self.groups > IN_CACHE && keys.len > 1 {
            keys.each(
                #[inline(always)]
                |_, key| self.warm_slot(key),
            );
            if self.width > 1 {
                keys.each(
                    #[inline(always)]
                    |_, key| self.warm_key(key),
                );
            }
        }
        keys.each(
            #[inline(always)]
            |_, key| {
                let set = self.get(key).unwrap_or(Set::EMPTY);
                prefetch(set);
                sets.push(set);
            },
        );
    }

    /// Asks the cache for the slot that a lookup of `key` reads.
    #[inline(always)]
    fn warm_slot(&self, key: &[Code]) {
        let Address { shard, tag } = Address::of(key, self.is_sharded());
        self.slots(&self.shards[shard]).prefetch(tag);
    }

    /// Asks the cache for the cells that a lookup of `key` will compare it with.
    #[inline(always)]
    fn warm_key(&self, key: &[Code]) {
        let Address { shard, tag } = Address::of(key, self.is_sharded());
        let shard = &self.shards[shard];
        if let Some(position) = self.slots(shard).find(tag, |_| true) {
            shard.groups.warm_key(position, key.len());
        }
    }

    /// The ids of the groups at some positions, counted through all the shards, as a first id and a number for each shard.
    pub fn ids_within(&self, positions: Range<usize>) -> impl Iterator<Item = (GroupId, usize)> {
        let mut end = 0;
        self.parts().enumerate().filter_map(move |(shard, groups)| {
            let start = end;
            end += groups.sets.len();
            let own = positions.start.max(start)..positions.end.min(end);
            (!own.is_empty()).then(|| (group_id(shard, own.start - start), own.len()))
        })
    }

    /// The keys of so many groups of one shard, end to end.
    pub fn keys_from(&self, first: GroupId, count: usize) -> &[Code] {
        let keys = &self.shards[first as usize % SHARDS].groups.keys;
        &keys[first as usize / SHARDS * self.width..][..count * self.width]
    }

    #[inline]
    pub fn warm_group(&self, id: GroupId) {
        let (key, set) = self.group(id);
        prefetch(key.as_ptr());
        prefetch(set);
    }

    /// The set of a key, which is empty if the key is new. The count of rows does not follow changes to it.
    #[inline]
    pub fn entry(&mut self, key: &[Code]) -> &mut Set {
        let id = self.id_of(key) as usize;
        &mut self.shards[id % SHARDS].groups.sets[id / SHARDS]
    }

    /// The id of a key's group, which is made, with an empty set, if the key is new.
    #[inline]
    pub fn id_of(&mut self, key: &[Code]) -> GroupId {
        let Address { shard: number, tag } = Address::of(key, self.is_sharded());
        let shard = &mut self.shards[number];
        if let Some(position) = shard.find(key, tag) {
            return group_id(number, position);
        }
        self.groups += 1;
        shard.settled += 1;
        group_id(number, shard.add(key, tag, Set::default()))
    }

    /// Moves every set to the end of `sets`, and gives where those of each shard start.
    pub fn take_sets(&mut self, sets: &mut Vec<Set>) -> Vec<usize> {
        let mut starts = Vec::new();
        for shard in &mut self.shards {
            starts.push(sets.len());
            sets.extend(shard.groups.sets.iter_mut().map(std::mem::take));
        }
        starts
    }

    /// Where [`Index::take_sets`], which gave `starts`, put the set of a group.
    pub fn number_of(starts: &[usize], id: GroupId) -> usize {
        starts[id as usize % SHARDS] + id as usize / SHARDS
    }

    /// Gives the groups new sets, in the order in which they were taken.
    pub fn put_sets(&mut self, sets: &mut impl Iterator<Item = Set>) {
        self.shards.iter_mut().flat_map(|shard| &mut shard.groups.sets).zip(sets).for_each(|(place, set)| *place = set);
        self.rows = self.iter().map(|group| group.1.len()).sum();
    }

    /// Replaces the set of a key, which is empty if the key is new.
    pub fn update(&mut self, key: &[Code], change: impl FnOnce(&Set) -> Set) {
        let set = self.entry(key);
        let changed = change(set);
        let (gained, lost) = (changed.len(), set.len());
        *set = changed;
        self.rows = self.rows + gained - lost;
    }

    pub(super) fn make_searchable(&mut self) {
        if self.searchable {
            return;
        }
        self.searchable = true;
        let (width, sharded) = (self.width, self.is_sharded());
        Threads::All.for_rows(self.groups).each(&mut self.shards, |shard| {
            shard.slots = shard.late_slots.take().unwrap_or_else(|| shard.new_slots(width, sharded));
            shard.settled = shard.groups.sets.len();
        });
    }

    /// Gives up the room that was kept for more rows.
    pub(super) fn trim(&mut self, lookups: Lookups, threads: Threads) {
        /// An index with fewer keys has little room to give up.
        const WORTH_TRIMMING: Threshold = Threshold { usual: 1024, in_tests: 0 };
        if self.groups < WORTH_TRIMMING.get() {
            return;
        }
        reached("trimming");
        self.searchable &= lookups == Lookups::Expected;
        let threads = if self.is_large() { threads } else { Threads::One };
        threads.each(&mut self.shards, |Shard { groups, slots, .. }| {
            match lookups {
                Lookups::Expected => slots.trim(groups.sets.len()),
                Lookups::Unlikely => *slots = Slots::default(),
            }
            groups.trim();
        });
    }

    /// Whether a pass over its sets is worth sharing among threads.
    #[inline]
    pub(super) fn is_large(&self) -> bool {
        /// A pass takes about as long for a key as for this many cells of a set.
        const CELLS_PER_KEY: usize = 8;
        const KEYS_WORTH_SHARING: usize = 20_000;
        self.groups + self.rows / CELLS_PER_KEY > KEYS_WORTH_SHARING
    }

    /// Frees the sets of a large index on all threads, before it is dropped or filled anew.
    #[inline]
    pub(super) fn free_sets(&mut self) {
        if self.is_large() {
            Threads::All.each(&mut self.shards, |shard| shard.groups.clear());
        }
    }

    /// Cuts the index into shards. The ids of its groups change.
    pub(super) fn shard(&mut self) {
        let whole = std::mem::replace(&mut self.shards, vec![Shard::default(); SHARDS]).swap_remove(0).groups;
        for (position, set) in whole.sets.into_iter().enumerate() {
            let key = &whole.keys[position * self.width..][..self.width];
            self.shards[Address::of(key, true).shard].groups.push(key, set);
        }
        self.searchable = false;
        self.make_searchable();
    }
}
