//! A hash table of codes that many threads search and add to at once.
//!
//! A search writes nothing that another thread reads, and an addition is one compare-and-swap. Only growing takes a lock:
//! the thread that grows a shard closes its free slots, copies the others, and then puts the copy in their place.

use super::dictionary::Code;
use super::positions::{Hashed, home};
use crate::control::cache::prefetch;
use crate::control::lock;
use arc_swap::ArcSwap;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};

/// Enough that few threads wait while one shard grows.
const SHARDS: usize = 256;

const FIRST_SLOTS: usize = 16;

/// A shard grows when this many eighths of its slots are taken.
const CROWDED_EIGHTHS: usize = 5;

/// Only one addition in so many is counted, so that the threads seldom write to the count.
const COUNTED: u32 = 8;

/// A slot has the kept part of a hash above a code. No code in the table is 0, which leaves these two.
const FREE: u64 = 0;
const CLOSED: u64 = 1 << Code::BITS;

#[inline]
fn slot_of(kept: u32, code: Code) -> u64 {
    u64::from(kept) << Code::BITS | u64::from(code)
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "the two halves of a slot")]
fn halves(slot: u64) -> (u32, Code) {
    ((slot >> Code::BITS) as u32, slot as Code)
}

/// How a search of one shard's slots ended.
enum Search {
    Found(Code),
    Added(Code),
    Absent,
    /// They are full, or are being copied to larger ones.
    Outgrown,
}

/// Their number is a power of two.
struct Slots(Box<[AtomicU64]>);

impl Slots {
    fn new(count: usize) -> Slots {
        Slots(std::iter::repeat_with(AtomicU64::default).take(count).collect())
    }

    /// The slots that a hash may be in, in order.
    #[inline]
    fn along(&self, kept: u32) -> impl Iterator<Item = &AtomicU64> {
        let count = self.0.len();
        let first = home(kept, count);
        (first..first + count).map(move |at| &self.0[at & (count - 1)])
    }

    #[inline]
    fn search(&self, kept: u32, is_it: impl Fn(Code) -> bool, mut new: impl FnMut() -> Option<Code>) -> Search {
        for place in self.along(kept) {
            let mut slot = place.load(Acquire);
            if slot == FREE {
                let Some(code) = new() else { return Search::Absent };
                match place.compare_exchange(FREE, slot_of(kept, code), AcqRel, Acquire) {
                    Ok(_) => return Search::Added(code),
                    Err(taken) => slot = taken,
                }
            }
            if slot == CLOSED {
                break;
            }
            let (own, code) = halves(slot);
            if own == kept && is_it(code) {
                return Search::Found(code);
            }
        }
        Search::Outgrown
    }

    /// Closes them, and gives twice as many with the same codes.
    fn grown(&self) -> Slots {
        let larger = Slots::new(2 * self.0.len());
        for place in &self.0 {
            let Err(slot) = place.compare_exchange(FREE, CLOSED, AcqRel, Acquire) else { continue };
            let free = larger.along(halves(slot).0).find(|place| place.load(Relaxed) == FREE);
            free.expect("half of the new slots stay free").store(slot, Relaxed);
        }
        larger
    }
}

/// What the threads write, on a cache line apart from what they only read.
#[derive(Default)]
#[repr(align(64))]
struct Growth {
    /// About how many codes the shard has.
    count: AtomicUsize,
    under_way: Mutex<()>,
}

struct Shard {
    slots: ArcSwap<Slots>,
    /// Where the slots were last seen, and their number. It is for hints to the cache, and is never read through.
    start: AtomicPtr<AtomicU64>,
    length: AtomicUsize,
    growth: Growth,
}

impl Shard {
    fn new() -> Shard {
        let slots = ArcSwap::from_pointee(Slots::new(FIRST_SLOTS));
        Shard { slots, start: AtomicPtr::default(), length: AtomicUsize::new(0), growth: Growth::default() }
    }

    /// Makes sure that it has more slots than `outgrown`.
    #[cold]
    fn grow(&self, outgrown: usize) {
        let _under_way = lock(&self.growth.under_way);
        let slots = self.slots.load_full();
        if slots.0.len() == outgrown {
            let larger = slots.grown();
            self.start.store(larger.0.as_ptr().cast_mut(), Relaxed);
            self.length.store(larger.0.len(), Relaxed);
            self.slots.store(Arc::new(larger));
        }
    }

    /// Counts an addition to so many slots.
    #[inline]
    fn count(&self, kept: u32, slots: usize) {
        // The lowest bits have chosen the shard.
        if !(kept >> u8::BITS).is_multiple_of(COUNTED) {
            return;
        }
        let count = self.growth.count.fetch_add(COUNTED as usize, Relaxed);
        if count * 8 > slots * CROWDED_EIGHTHS {
            self.grow(slots);
        }
    }
}

pub(super) struct CodesByHash {
    shards: Box<[Shard]>,
}

impl CodesByHash {
    pub fn new() -> CodesByHash {
        CodesByHash { shards: std::iter::repeat_with(Shard::new).take(SHARDS).collect() }
    }

    #[inline]
    fn shard(&self, hash: Hashed) -> &Shard {
        &self.shards[hash.kept() as usize % SHARDS]
    }

    /// The code that `is_it` accepts among those with this hash, or else the one that `new` gives, which is then added.
    /// `new` may be asked again, and its code goes unused if another thread has meanwhile added one that is accepted.
    #[inline]
    pub fn find_or_add(
        &self,
        hash: Hashed,
        is_it: impl Fn(Code) -> bool,
        mut new: impl FnMut() -> Option<Code>,
    ) -> Option<Code> {
        let shard = self.shard(hash);
        loop {
            let slots = shard.slots.load();
            match slots.search(hash.kept(), &is_it, &mut new) {
                Search::Found(code) => return Some(code),
                Search::Absent => return None,
                Search::Added(code) => {
                    shard.count(hash.kept(), slots.0.len());
                    return Some(code);
                }
                Search::Outgrown => shard.grow(slots.0.len()),
            }
        }
    }

    /// About how many slots it has.
    #[inline]
    pub fn size(&self) -> usize {
        self.shards[0].length.load(Relaxed) * SHARDS
    }

    /// Asks the cache for the slot that a search reads first.
    #[inline]
    pub fn warm(&self, hash: Hashed) {
        let shard = self.shard(hash);
        prefetch(shard.start.load(Relaxed).wrapping_add(home(hash.kept(), shard.length.load(Relaxed))));
    }
}
