//! Hashing values, and finding them by their hashes.

use super::{Term, hash_of};
use crate::control::cache::{prefetch, zeros};

/// How many locks share the work of interning.
pub(super) const SHARDS: usize = 64;

const EXACT_BITS: u64 = (1 << 38) - 1;
/// Two odd multipliers, and their inverses.
const MIXERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9];
const UNMIXERS: [u64; 2] = [0xf1de_83e1_9937_733d, 0x96de_1b17_3f11_9089];

/// The bytes of a name that has at most 15, under its length. They are read in pieces that overlap, since a copy
/// of so few would cost more than all else.
#[inline]
pub(super) fn packed(name: &str) -> Option<u128> {
    let (bytes, length) = (name.as_bytes(), name.len());
    let content = match length {
        0..4 => bytes.iter().rev().fold(0, |content, &byte| content << 8 | u128::from(byte)),
        4..8 => {
            u128::from(u32::from_le_bytes(*bytes.first_chunk()?))
                | u128::from(u32::from_le_bytes(*bytes.last_chunk()?)) << (8 * (length - 4))
        }
        8..16 => {
            u128::from(u64::from_le_bytes(*bytes.first_chunk()?))
                | u128::from(u64::from_le_bytes(*bytes.last_chunk()?)) << (8 * (length - 8))
        }
        _ => return None,
    };
    Some((length as u128) << 120 | content)
}

/// A hash, cut into the choice of a shard and what the shard keeps.
#[derive(Clone, Copy)]
pub(super) struct Hashed(u64);

impl Hashed {
    #[inline]
    pub fn of(value: &(impl std::hash::Hash + ?Sized)) -> Hashed {
        Hashed(hash_of(value))
    }

    /// The hash of an integer of at most 38 bits, whose shard and kept part are no other such integer's.
    #[inline]
    pub fn exact(value: i64) -> Option<Hashed> {
        let bits = Some(value.wrapping_add(1 << 37).cast_unsigned()).filter(|&bits| bits <= EXACT_BITS)?;
        let mixed = bits.wrapping_mul(MIXERS[0]) & EXACT_BITS;
        let mixed = (mixed ^ mixed >> 19).wrapping_mul(MIXERS[1]) & EXACT_BITS;
        Some(Hashed(mixed >> 32 << 58 | mixed))
    }

    /// The integer whose [exact](Hashed::exact) hash has these parts.
    #[inline]
    pub fn integer(shard: usize, kept: u32) -> i64 {
        let mixed = ((shard as u64) << 32 | u64::from(kept)).wrapping_mul(UNMIXERS[1]) & EXACT_BITS;
        ((mixed ^ mixed >> 19).wrapping_mul(UNMIXERS[0]) & EXACT_BITS).cast_signed() - (1 << 37)
    }

    #[inline]
    pub fn of_term(term: &Term) -> Hashed {
        let own = match term {
            Term::Integer(value) => Hashed::exact(*value),
            Term::Atom(name) => packed(name).map(|bytes| Hashed::of(&bytes)),
            _ => None,
        };
        own.unwrap_or_else(|| Hashed::of(term))
    }

    #[inline]
    pub fn shard(self) -> usize {
        (self.0 >> 58) as usize
    }

    #[expect(clippy::cast_possible_truncation, reason = "the low half is the part kept")]
    #[inline]
    pub fn kept(self) -> u32 {
        self.0 as u32
    }
}

/// How many slots a guess reads.
const GUESSED: usize = 3;

/// The slots grow when this many eighths of them are taken.
const CROWDED_EIGHTHS: usize = 5;

/// Positions of values by their hashes, by open addressing. A slot has a hash and a position plus one,
/// so a lookup reads one place before the value, and growing reads no value.
#[derive(Default)]
pub(super) struct Positions {
    slots: Vec<[u32; 2]>,
    used: usize,
}

/// The slot, of so many, where the search for a hash starts.
#[inline]
pub(super) fn home(kept: u32, slots: usize) -> usize {
    ((u64::from(kept) * slots as u64) >> 32) as usize
}

impl Positions {
    /// Asks the cache for what a [guess](Self::guess) reads.
    #[inline]
    pub fn warm(&self, kept: u32) {
        let first = self.slots.as_ptr().wrapping_add(home(kept, self.slots.len()));
        prefetch(first);
        prefetch(first.wrapping_add(GUESSED - 1));
    }

    /// The position, plus one, that has this hash and is where one would look first, or else 0. There is no
    /// branch on what is read, so that the reads for many values overlap. If two have the hash, it is any number.
    #[inline]
    pub fn guess(&self, kept: u32) -> u32 {
        let at = home(kept, self.slots.len());
        let stored = |slot: &[u32; 2]| std::hint::select_unpredictable(slot[0] == kept, slot[1], 0);
        self.slots.get(at..at + GUESSED).map_or(0, |slots| slots.iter().map(stored).fold(0, |all, one| all | one))
    }

    #[inline]
    pub fn find(&self, wanted: u32, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        let mut at = home(wanted, self.slots.len());
        loop {
            let [kept, stored] = *self.slots.get(at)?;
            let position = stored.checked_sub(1)?;
            if kept == wanted && is_it(position) {
                return Some(position);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    #[inline]
    fn place(&mut self, slot: [u32; 2]) {
        let mut at = home(slot[0], self.slots.len());
        while self.slots[at][1] != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.slots[at] = slot;
    }

    #[inline]
    pub fn add(&mut self, kept: u32, position: u32) {
        self.used += 1;
        if self.used * 8 > self.slots.len() * CROWDED_EIGHTHS {
            let larger = zeros((self.slots.len() * 2).max(8));
            let outgrown = std::mem::replace(&mut self.slots, larger);
            for slot in outgrown.into_iter().filter(|&[_, stored]| stored != 0) {
                self.place(slot);
            }
        }
        self.place([kept, position + 1]);
    }
}
