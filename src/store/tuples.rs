//! Dense numbers for the combinations of values that some columns have together.

use super::lanes::{Keys, Lanes, PerLane};
use crate::control::cache::prefetch;
use crate::control::lock;
use crate::term::dictionary::{Code, narrow};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock};

/// How many columns may form one value.
pub(crate) const WIDEST: usize = 4;

/// The first table doubles so often that the last has room for all the codes.
const FIRST_SLOTS: usize = 1 << 10;
const LEVELS: usize = 24;

/// Tuples of one width, numbered from 0 as they appear. The order depends on the threads, and nothing shows it.
/// Only a batch with new tuples takes the lock.
#[derive(Default)]
pub(crate) struct Tuples {
    fields: boxcar::Vec<[Code; WIDEST]>,
    /// Hash tables of growing size, of which `level` is the one in use. A slot holds a part of the hash above the
    /// tuple's number plus one. An outgrown table stays, for the threads that are reading it.
    tables: [OnceLock<Box<[AtomicU64]>>; LEVELS],
    level: AtomicUsize,
    adding: Mutex<()>,
}

#[inline]
fn padded(fields: &[Code]) -> [Code; WIDEST] {
    std::array::from_fn(|at| fields.get(at).copied().unwrap_or(0))
}

/// A hash of 32 bits.
#[inline]
fn tag_of([a, b, c, d]: [Code; WIDEST]) -> u64 {
    let [first, second] = [(a, b), (c, d)].map(|(high, low)| u64::from(high) << 32 | u64::from(low));
    let mixed = (first ^ second.wrapping_mul(0xd6e8_feb8_6659_fd93)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32
}

/// The slots that a tag may be in, in order.
#[inline]
fn slots_of(table: &[AtomicU64], tag: u64) -> impl Iterator<Item = &AtomicU64> {
    (usize::try_from(tag).unwrap_or(0)..).map(|at| &table[at & (table.len() - 1)])
}

/// The numbers of the tuples that have a tag.
#[inline]
#[expect(clippy::cast_possible_truncation, reason = "the lower half of a slot")]
fn tagged(table: &[AtomicU64], tag: u64) -> impl Iterator<Item = Code> {
    let filled = slots_of(table, tag).map(|slot| slot.load(Acquire)).take_while(|&slot| slot != 0);
    filled.filter(move |slot| slot >> 32 == tag).map(|slot| slot as Code - 1)
}

fn place(table: &[AtomicU64], slot: u64) {
    let free = slots_of(table, slot >> 32).find(|free| free.load(Relaxed) == 0);
    free.expect("half of the slots stay free").store(slot, Release);
}

impl Tuples {
    pub fn len(&self) -> usize {
        self.fields.count()
    }

    /// The fields of a tuple, with zeros after them.
    #[inline]
    pub fn fields(&self, number: Code) -> &[Code; WIDEST] {
        &self.fields[number as usize]
    }

    #[inline]
    fn find(&self, fields: &[Code]) -> Option<Code> {
        let fields = padded(fields);
        let table = self.tables[self.level.load(Acquire)].get()?;
        tagged(table, tag_of(fields)).find(|&number| *self.fields(number) == fields)
    }

    /// Finds the number of each lane's tuple, or else gives it the number `absent`.
    pub fn find_all(&self, tuples: &Keys<'_>, absent: Code, numbers: &mut PerLane<Code>) {
        let Some(table) = self.tables[self.level.load(Acquire)].get() else {
            return numbers.extend(std::iter::repeat_n(absent, tuples.len));
        };
        let mut tags = PerLane::new();
        tuples.map_into(&mut tags, |fields| tag_of(padded(fields)));
        tags.iter().filter_map(|&tag| slots_of(table, tag).next()).for_each(|slot| prefetch(slot));
        numbers.extend(tags.iter().map(|&tag| tagged(table, tag).next().unwrap_or(absent)));
        numbers.iter().filter(|&&number| number != absent).for_each(|&number| prefetch(self.fields(number)));
        tuples.each(
            #[inline(always)]
            |lane, fields| {
                if numbers[lane] != absent && *self.fields(numbers[lane]) != padded(fields) {
                    numbers[lane] = self.find(fields).unwrap_or(absent);
                }
            },
        );
    }

    /// Finds the number of each lane's tuple. Those that are new are added, all under one lock.
    pub fn number_all(&self, tuples: &Keys<'_>, numbers: &mut PerLane<Code>) {
        const NEW: Code = Code::MAX;
        self.find_all(tuples, NEW, numbers);
        let new = Lanes::passing(tuples.len, |lane| numbers[lane] == NEW);
        if !new.is_empty() {
            let _adding = lock(&self.adding);
            tuples.each_of(new.positions(), |lane, fields| numbers[lane] = self.add(fields));
        }
    }

    /// The number of a tuple that may be new. The caller holds the lock.
    #[inline(never)]
    fn add(&self, fields: &[Code]) -> Code {
        if let Some(number) = self.find(fields) {
            return number;
        }
        let blank = |size: usize| std::iter::repeat_with(AtomicU64::default).take(size).collect();
        let level = self.level.load(Relaxed);
        let mut table = self.tables[level].get_or_init(|| blank(FIRST_SLOTS));
        if self.len() * 2 >= table.len() {
            let larger = self.tables[level + 1].get_or_init(|| blank(table.len() * 2));
            table.iter().map(|slot| slot.load(Relaxed)).filter(|&slot| slot != 0).for_each(|slot| place(larger, slot));
            self.level.store(level + 1, Release);
            table = larger;
        }
        let number = narrow(self.fields.push(padded(fields)));
        place(table, tag_of(padded(fields)) << 32 | u64::from(number + 1));
        number
    }
}
