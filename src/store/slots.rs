//! From a key's 32-bit tag to the position of its group.

use super::piece::{Patch, Piece};
use crate::control::cache::{prefetch, zeros};
use crate::term::dictionary::narrow;

/// The position of a tag that is not there. It is past the end of any list.
const NOWHERE: usize = usize::MAX;

/// A hashed table grows when this many eighths of its slots are taken.
const CROWDED_EIGHTHS: usize = 5;

const LEAST_SLOTS: usize = 16;

/// Tags have a place each if that takes no more than so many places for one, while they may grow and once they cannot.
const PLACES_PER_TAG: usize = 12;
const PLACES_PER_FINAL_TAG: usize = 6;

/// So many places are too few to matter, however few tags they are for.
const FREE_PLACES: usize = 256;

/// Positions are stored plus one, so that 0 is a free slot.
#[derive(Clone)]
pub(super) enum Slots {
    /// For tags that are the key itself and came one after another: the position follows with no read.
    Consecutive { first: u32, count: u32 },
    /// For tags that are the key itself and lie densely: a lookup is one read, with no hashing.
    Direct { first: u32, positions: Vec<u32> },
    /// Open addressing. A slot holds the tag above the position, so a miss reads no key, and one
    /// address can be prefetched.
    Hashed(Vec<u64>),
}

impl Default for Slots {
    fn default() -> Slots {
        Slots::Consecutive { first: 0, count: 0 }
    }
}

#[inline]
fn home(tag: u32, slots: usize) -> usize {
    ((u64::from(tag.wrapping_mul(0x9e37_79b1)) * slots as u64) >> 32) as usize
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "the two halves of a slot")]
fn halves(slot: u64) -> (u32, u32) {
    ((slot >> 32) as u32, slot as u32)
}

#[inline]
fn place(slots: &mut [u64], tag: u32, stored: u32) {
    let mut at = home(tag, slots.len());
    while slots[at] != 0 {
        at = (at + 1) & (slots.len() - 1);
    }
    slots[at] = u64::from(tag) << 32 | u64::from(stored);
}

/// Free slots that so many tags would not crowd.
fn room_for(count: usize) -> Vec<u64> {
    zeros((count * 8 / CROWDED_EIGHTHS + 2).next_power_of_two().max(LEAST_SLOTS))
}

/// Free slots for so many tags, and for more to come.
fn room_beyond(count: usize) -> Vec<u64> {
    zeros((count * 2).next_power_of_two().max(LEAST_SLOTS))
}

impl Slots {
    /// Empty slots with room for these tags, each of which is a whole key.
    pub fn for_tags(tags: &super::set::Set) -> Slots {
        let ends = tags.nth(0).zip(tags.nth(tags.len().saturating_sub(1)));
        if ends.is_some_and(|(first, last)| (last - first) as usize + 1 == tags.len()) {
            return Slots::default();
        }
        let words = tags.span();
        if words.len() * 64 <= tags.len() * PLACES_PER_TAG {
            Slots::Direct { first: narrow(words.start * 64), positions: zeros(words.len() * 64) }
        } else {
            Slots::Hashed(room_beyond(tags.len()))
        }
    }

    /// Empty slots with room for so many tags that are hashes.
    pub fn for_hashes(count: usize) -> Slots {
        Slots::Hashed(room_for(count))
    }

    /// Gives up the room that was kept for more than its `count` tags.
    pub fn trim(&mut self, count: usize) {
        let Slots::Direct { first, positions } = self else { return };
        let start = positions.iter().position(|&stored| stored != 0).unwrap_or(0);
        let end = positions.iter().rposition(|&stored| stored != 0).map_or(0, |last| last + 1);
        *self = if end - start <= PLACES_PER_FINAL_TAG * count {
            Slots::Direct { first: *first + narrow(start), positions: positions[start..end].to_vec() }
        } else {
            Slots::hashed(room_for(count), &self.entries())
        };
    }

    fn hashed(mut slots: Vec<u64>, entries: &[(u32, u32)]) -> Slots {
        for &(tag, stored) in entries {
            place(&mut slots, tag, stored);
        }
        Slots::Hashed(slots)
    }

    /// Each tag, with its position plus one.
    fn entries(&self) -> Vec<(u32, u32)> {
        match self {
            Slots::Consecutive { first, count } => (0..*count).map(|at| (first + at, at + 1)).collect(),
            Slots::Direct { first, positions } => {
                (*first..).zip(positions.iter().copied()).filter(|&(_, stored)| stored != 0).collect()
            }
            Slots::Hashed(slots) => slots.iter().filter(|&&slot| slot != 0).map(|&slot| halves(slot)).collect(),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Slots::Consecutive { .. } => 0,
            Slots::Direct { positions, .. } => size_of_val(&positions[..]),
            Slots::Hashed(slots) => size_of_val(&slots[..]),
        }
    }

    #[inline]
    pub fn prefetch(&self, tag: u32) {
        match self {
            Slots::Consecutive { .. } => {}
            Slots::Direct { first, positions } => {
                positions.get(tag.wrapping_sub(*first) as usize).map_or((), |place| prefetch(place))
            }
            Slots::Hashed(slots) => prefetch(&slots[home(tag, slots.len())]),
        }
    }

    /// The position with this tag that `is_it` accepts.
    #[inline(always)]
    pub fn find(&self, tag: u32, is_it: impl Fn(usize) -> bool) -> Option<usize> {
        match self {
            Slots::Consecutive { first, count } => {
                Some(tag.wrapping_sub(*first)).filter(|at| at < count).map(|at| at as usize)
            }
            Slots::Direct { first, positions } => {
                (*positions.get(tag.wrapping_sub(*first) as usize)? as usize).checked_sub(1)
            }
            Slots::Hashed(slots) => {
                let mut at = home(tag, slots.len());
                loop {
                    let (found, stored) = halves(slots[at]);
                    let position = (stored as usize).checked_sub(1)?;
                    if found == tag && is_it(position) {
                        return Some(position);
                    }
                    at = (at + 1) & (slots.len() - 1);
                }
            }
        }
    }

    /// Looks up, for each of `bits`, the tag that lies so far above `base`. The tags are whole keys. One that is
    /// missing gives [`NOWHERE`].
    #[inline(always)]
    pub fn find_each(&self, base: u32, bits: u64, mut visit: impl FnMut(usize)) {
        let tags = Piece::Patches(&[Patch { number: base / 64, bits }]);
        match self {
            // There is no branch on whether a tag is there.
            Slots::Direct { first, positions } => tags.each(
                #[inline(always)]
                |tag| {
                    let stored = positions.get(tag.wrapping_sub(*first) as usize).copied().unwrap_or(0);
                    visit((stored as usize).wrapping_sub(1));
                },
            ),
            _ => tags.each(
                #[inline(always)]
                |tag| visit(self.find(tag, |_| true).unwrap_or(NOWHERE)),
            ),
        }
    }

    /// Enters the next position: `position` is also the number entered so far. `exact` says that a
    /// tag is the whole key.
    #[inline]
    pub fn add(&mut self, tag: u32, position: usize, exact: bool) {
        let stored = narrow(position + 1);
        match self {
            Slots::Consecutive { first, count }
                if exact && (*count == 0 || tag.checked_sub(*first) == Some(*count)) =>
            {
                *first = tag - *count;
                *count = stored;
            }
            Slots::Direct { first, positions } if (tag.wrapping_sub(*first) as usize) < positions.len() => {
                positions[(tag - *first) as usize] = stored;
            }
            Slots::Hashed(slots) if position * 8 < slots.len() * CROWDED_EIGHTHS => place(slots, tag, stored),
            _ => self.grow(tag, stored, exact),
        }
    }

    #[cold]
    fn grow(&mut self, tag: u32, stored: u32, exact: bool) {
        /// The least room that is kept on either side of the tags.
        const LEAST_SPARE: usize = 8;
        let mut entries = self.entries();
        entries.push((tag, stored));
        let (low, high) = entries.iter().fold((tag, tag), |(low, high), &(tag, _)| (low.min(tag), high.max(tag)));
        let span = (high - low) as usize + 1;
        if !exact || span > entries.len() * PLACES_PER_TAG + FREE_PLACES {
            *self = Slots::hashed(room_beyond(entries.len()), &entries);
            return;
        }
        let spare = span / 2 + LEAST_SPARE;
        let first = low.saturating_sub(narrow(spare));
        let mut positions = zeros((high - first) as usize + spare);
        for (tag, stored) in entries {
            positions[(tag - first) as usize] = stored;
        }
        *self = Slots::Direct { first, positions };
    }
}
