//! One shard of a [row index](super::row_index): from a key's hash to the numbers of the rows that have the key.
//!
//! A slot is four bytes. Its low bits say where the rows are, and the bits that this leaves over are a *tag*, taken
//! from the hash. The keys themselves are only in the rows. Eight slots form a bucket, whose tags are compared at once.

use super::table::RowId;
use crate::control::cache::{prefetch, zeros};
use crate::term::dictionary::narrow;

const SLOTS: usize = 8;

/// How many keys a bucket has on average when the shard must grow, and when it is made for a known number of keys.
/// At six, one bucket in seven overflows into the next.
const CROWDED: usize = 6;
const ROOMY: usize = 5;

/// Lists start at multiples of this, which keeps their addresses below the number of rows.
const LIST_UNIT: usize = 4;

/// Slots fill from the first on. 0 is a free one.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Bucket([u32; SLOTS]);

impl Bucket {
    /// A bit for each slot whose bits under `mask` are `wanted`.
    #[inline(always)]
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "the compiler does not find these instructions, which take a third of the time")]
    fn matching(&self, mask: u32, wanted: u32) -> u32 {
        use std::arch::x86_64::*;
        // SAFETY: SSE2 is part of x86-64, and the two loads cover the bucket, which is aligned.
        unsafe {
            let mask = _mm_set1_epi32(mask.cast_signed());
            let wanted = _mm_set1_epi32(wanted.cast_signed());
            let half = |at: usize| {
                let slots = _mm_load_si128(self.0.as_ptr().add(at).cast());
                _mm_movemask_ps(_mm_castsi128_ps(_mm_cmpeq_epi32(_mm_and_si128(slots, mask), wanted)))
            };
            (half(0) | half(4) << 4).cast_unsigned()
        }
    }

    #[inline(always)]
    #[cfg(not(target_arch = "x86_64"))]
    fn matching(&self, mask: u32, wanted: u32) -> u32 {
        (0..SLOTS).fold(0, |bits, at| bits | u32::from(self.0[at] & mask == wanted) << at)
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.0[SLOTS - 1] != 0
    }
}

/// Where a key's rows are: nowhere, in one row, or in a list. It is the low bits of a slot.
#[derive(Clone, Copy)]
pub(super) struct Link(u32);

impl Link {
    #[inline(always)]
    fn to_row(row: RowId) -> Link {
        Link((row + 1) << 1)
    }

    #[inline(always)]
    fn to_list(start: usize) -> Link {
        Link(narrow((start / LIST_UNIT) << 1 | 1))
    }

    #[inline(always)]
    pub fn is_some(self) -> bool {
        self.0 != 0
    }

    #[inline(always)]
    fn list(self) -> Option<usize> {
        (self.0 & 1 == 1).then_some((self.0 >> 1) as usize * LIST_UNIT)
    }

    /// Its row, if it leads to just one.
    #[inline(always)]
    pub fn row(self) -> Option<RowId> {
        (self.0 & 1 == 0).then_some((self.0 >> 1).wrapping_sub(1))
    }
}

#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Buckets {
    buckets: Vec<Bucket>,
    /// The bits of a slot that are its link.
    link_mask: u32,
    pub keys: usize,
    /// For each key with several rows, their number and then the rows. A list that fills a power of two moves to the end.
    lists: Vec<u32>,
    /// The most rows that one key has, if that is more than one.
    pub longest: usize,
}

/// A slot's position, counted through all the buckets.
pub(super) type Place = usize;

impl Buckets {
    /// Slots that are found by position, and have no tags.
    pub fn direct(slots: usize) -> Buckets {
        Buckets::blank(slots.div_ceil(SLOTS), u32::MAX)
    }

    /// Room for so many keys, with rows whose numbers are below `rows`.
    pub fn hashed(keys: usize, rows: usize) -> Buckets {
        let links = (2 * rows + 4).next_power_of_two();
        Buckets::blank(keys / ROOMY + 1, u32::try_from(links - 1).unwrap_or(u32::MAX))
    }

    fn blank(buckets: usize, link_mask: u32) -> Buckets {
        Buckets { buckets: zeros(buckets), link_mask, keys: 0, lists: Vec::new(), longest: 0 }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.buckets[..]) + size_of_val(&self.lists[..])
    }

    /// Whether it has room for more keys, with rows whose numbers are below `rows`.
    #[inline(always)]
    pub fn has_room(&self, more: usize, rows: usize) -> bool {
        self.keys + more <= self.buckets.len() * CROWDED && 2 * rows + 2 < self.link_mask as usize
    }

    #[inline(always)]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    /// The low bits of a hash, above a link. Its high bits choose the bucket.
    #[inline(always)]
    fn tag(&self, hash: u32) -> u32 {
        hash.wrapping_mul(self.link_mask.wrapping_add(1))
    }

    #[inline(always)]
    pub fn warm_hash(&self, hash: u32) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.home(hash)));
    }

    #[inline(always)]
    pub fn warm_place(&self, place: Place) {
        prefetch(self.buckets.as_ptr().wrapping_add(place / SLOTS));
    }

    #[inline(always)]
    pub fn warm_list(&self, link: Link) {
        prefetch(self.lists.as_ptr().wrapping_add(link.list().unwrap_or(0)));
    }

    #[inline(always)]
    pub fn link_at(&self, place: Place) -> Link {
        Link(self.buckets[place / SLOTS].0[place % SLOTS] & self.link_mask)
    }

    /// The first link with this hash's tag. It may be another key's, but if there is none, the key is absent.
    #[inline(always)]
    pub fn candidate(&self, hash: u32) -> Link {
        let tag = self.tag(hash);
        let mut at = self.home(hash);
        loop {
            let bucket = &self.buckets[at];
            let matching = bucket.matching(!self.link_mask, tag);
            let slot = bucket.0[matching.trailing_zeros() as usize % SLOTS];
            // Whether the key is there cannot be foreseen, so the only branch is on the rare overflow.
            if (matching != 0) | !bucket.is_full() {
                return Link(std::hint::select_unpredictable(matching != 0, slot & self.link_mask, 0));
            }
            at = self.after(at);
        }
    }

    /// The slot of the key whose first row `is_it` accepts, or else the free slot where that key belongs.
    #[inline(always)]
    pub fn find(&self, hash: u32, is_it: impl Fn(RowId) -> bool) -> Place {
        let tag = self.tag(hash);
        let mut at = self.home(hash);
        loop {
            let bucket = &self.buckets[at];
            let mut matching = bucket.matching(!self.link_mask, tag);
            while matching != 0 {
                let slot = matching.trailing_zeros() as usize % SLOTS;
                let link = Link(bucket.0[slot] & self.link_mask);
                if !link.is_some() || is_it(self.rows(link).0) {
                    return at * SLOTS + slot;
                }
                matching &= matching - 1;
            }
            if !bucket.is_full() {
                return at * SLOTS + bucket.matching(u32::MAX, 0).trailing_zeros() as usize;
            }
            at = self.after(at);
        }
    }

    /// The first row of a link that leads somewhere, and all its rows if it has several.
    #[inline(always)]
    pub fn rows(&self, link: Link) -> (RowId, &[RowId]) {
        match link.list() {
            None => ((link.0 >> 1) - 1, &[]),
            Some(start) => {
                let rows = &self.lists[start + 1..][..self.lists[start] as usize];
                (rows[0], rows)
            }
        }
    }

    #[inline(always)]
    fn set(&mut self, place: Place, hash: u32, link: Link) {
        self.buckets[place / SLOTS].0[place % SLOTS] = self.tag(hash) | link.0;
    }

    /// Gives a row to the key in a slot, which may be free.
    #[inline(always)]
    pub fn add(&mut self, place: Place, hash: u32, row: RowId) {
        let held = self.link_at(place);
        if held.is_some() {
            let list = self.lengthen(held, row);
            self.set(place, hash, list);
        } else {
            self.set(place, hash, Link::to_row(row));
            self.keys += 1;
        }
    }

    #[inline]
    fn lengthen(&mut self, held: Link, row: RowId) -> Link {
        let end = self.lists.len();
        let Some(mut start) = held.list() else {
            self.lists.extend([2, self.rows(held).0, row, 0]);
            self.longest = self.longest.max(2);
            return Link::to_list(end);
        };
        let used = self.lists[start] as usize + 1;
        if used.is_power_of_two() {
            if start + used < end {
                self.lists.extend_from_within(start..start + used);
                start = end;
            }
            self.lists.resize(start + 2 * used, 0);
        }
        self.lists[start] += 1;
        self.lists[start + used] = row;
        self.longest = self.longest.max(used);
        Link::to_list(start)
    }

    /// Moves to slots with room for `keys` keys and `rows` rows. `hashes` gives the hash of the key of each of some rows.
    #[cold]
    pub fn resize(&mut self, keys: usize, rows: usize, hashes: impl Fn(&mut [u32])) {
        const TOGETHER: usize = 64;
        let mut resized = Buckets::hashed(keys, rows);
        let slots = self.buckets.iter().flat_map(|bucket| bucket.0);
        let links: Vec<Link> = slots.filter(|&slot| slot != 0).map(|slot| Link(slot & self.link_mask)).collect();
        for links in links.chunks(TOGETHER) {
            let mut found: arrayvec::ArrayVec<u32, TOGETHER> = links.iter().map(|&link| self.rows(link).0).collect();
            hashes(&mut found);
            for (&link, hash) in links.iter().zip(found) {
                let mut at = resized.home(hash);
                while resized.buckets[at].is_full() {
                    at = resized.after(at);
                }
                let free = resized.buckets[at].matching(u32::MAX, 0).trailing_zeros() as usize;
                resized.set(at * SLOTS + free, hash, link);
            }
        }
        self.buckets = resized.buckets;
        self.link_mask = resized.link_mask;
    }

    /// Gives up the room that the lists have kept. No row can be added afterwards.
    pub fn trim(&mut self) {
        if self.lists.is_empty() {
            return;
        }
        let mut lists = Vec::with_capacity(self.lists.len());
        for slot in self.buckets.iter_mut().flat_map(|bucket| &mut bucket.0) {
            if let Some(start) = Link(*slot & self.link_mask).list() {
                *slot = *slot & !self.link_mask | Link::to_list(lists.len()).0;
                lists.extend_from_slice(&self.lists[start..][..=self.lists[start] as usize]);
                lists.resize(lists.len().next_multiple_of(LIST_UNIT), 0);
            }
        }
        self.lists = lists.as_slice().into();
    }
}
