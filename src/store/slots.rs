//! From a key's 32-bit tag to the position of its group.

use super::piece::{Patch, Piece};
use crate::control::cache::{prefetch, zeros};
use crate::term::dictionary::narrow;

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

fn room_for(count: usize) -> Vec<u64> {
    zeros((count * 8 / 5 + 2).next_power_of_two().max(16))
}

impl Slots {
    /// Empty slots with room for these tags, each of which is a whole key.
    pub fn for_tags(tags: &super::set::Set) -> Slots {
        match tags.span() {
            _ if tags
                .nth(tags.len().saturating_sub(1))
                .zip(tags.nth(0))
                .is_some_and(|(last, first)| (last - first) as usize + 1 == tags.len()) =>
            {
                Slots::default()
            }
            span if span.len() * 64 <= tags.len() * 12 => {
                Slots::Direct { first: narrow(span.start * 64), positions: zeros(span.len() * 64) }
            }
            _ => Slots::Hashed(zeros((tags.len() * 2).next_power_of_two().max(16))),
        }
    }

    /// Empty slots with room for so many tags that are hashes.
    pub fn for_hashes(count: usize) -> Slots {
        Slots::Hashed(room_for(count))
    }

    /// Gives up the room that was kept for more than its `count` tags.
    pub fn trim(&mut self, count: usize) {
        if let Slots::Direct { first, positions } = self {
            let start = positions.iter().position(|&stored| stored != 0).unwrap_or(0);
            let end = positions.iter().rposition(|&stored| stored != 0).map_or(0, |last| last + 1);
            let (first, positions) = (*first + narrow(start), &positions[start..end]);
            if positions.len() <= 6 * count {
                *self = Slots::Direct { first, positions: positions.to_vec() };
            } else {
                let (mut slots, entries) = (room_for(count), (first..).zip(positions).filter(|entry| *entry.1 != 0));
                entries.for_each(|(tag, &stored)| place(&mut slots, tag, stored));
                *self = Slots::Hashed(slots);
            }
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
    /// missing gives `usize::MAX`.
    #[inline(always)]
    pub fn find_each(&self, base: u32, bits: u64, mut visit: impl FnMut(usize)) {
        let tags = Piece::Patches(&[Patch { number: base / 64, bits }]);
        match self {
            Slots::Direct { first, positions } => tags.each(
                #[inline(always)]
                |tag| {
                    visit(
                        (positions.get(tag.wrapping_sub(*first) as usize).map_or(0, |&stored| stored) as usize)
                            .wrapping_sub(1),
                    )
                },
            ),
            _ => tags.each(
                #[inline(always)]
                |tag| visit(self.find(tag, |_| true).unwrap_or(usize::MAX)),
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
                (*first, *count) = (tag - *count, stored)
            }
            Slots::Direct { first, positions } if (tag.wrapping_sub(*first) as usize) < positions.len() => {
                positions[(tag - *first) as usize] = stored;
            }
            Slots::Hashed(slots) if position * 8 < slots.len() * 5 => place(slots, tag, stored),
            _ => self.grow(tag, stored, exact),
        }
    }

    #[cold]
    fn grow(&mut self, tag: u32, stored: u32, exact: bool) {
        let mut entries: Vec<(u32, u32)> = match &*self {
            Slots::Consecutive { first, count } => (0..*count).map(|at| (first + at, at + 1)).collect(),
            Slots::Direct { first, positions } => {
                (*first..).zip(positions.iter().copied()).filter(|e| e.1 != 0).collect()
            }
            Slots::Hashed(slots) => slots.iter().filter(|&&slot| slot != 0).map(|&slot| halves(slot)).collect(),
        };
        entries.push((tag, stored));
        let (low, high) = entries.iter().fold((tag, tag), |(low, high), entry| (low.min(entry.0), high.max(entry.0)));
        let span = (high - low) as usize + 1;
        *self = if exact && span <= entries.len() * 12 + 256 {
            let spare = span / 2 + 8;
            let first = low.saturating_sub(narrow(spare));
            let mut positions = zeros((high - first) as usize + spare);
            entries.iter().for_each(|&(tag, stored)| positions[(tag - first) as usize] = stored);
            Slots::Direct { first, positions }
        } else {
            let mut slots = zeros((entries.len() * 2).next_power_of_two().max(16));
            entries.iter().for_each(|&(tag, stored)| place(&mut slots, tag, stored));
            Slots::Hashed(slots)
        };
    }
}
