//! Hash tables of rows, to which rows are only added.

use crate::control::cache::prefetch;
use crate::term::dictionary::{Code, narrow};

/// In the first cell of a slot: it is free.
const FREE: Code = Code::MAX;
/// How many rows ahead a slot is asked for.
pub(super) const AHEAD: usize = 12;

/// A hash and one more word. It is the same on every machine.
#[inline(always)]
#[expect(clippy::cast_possible_truncation, reason = "the halves of the product are folded")]
pub(super) fn mixed(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// Its high bits choose a slot, and its low bits a worker.
#[inline(always)]
pub(super) fn hash(key: &[Code]) -> u64 {
    let word = |a: Code, b: Code| u64::from(a) << 32 | u64::from(b);
    let (pairs, rest) = key.as_chunks();
    let hash = pairs.iter().fold(0, |hash, &[a, b]| mixed(hash, word(a, b)));
    mixed(hash, rest.first().map_or(0, |&last| last.into()))
}

/// Does `work` with a number that the compiler knows, if it is small.
macro_rules! by_width {
    ($number:expr, |$width:ident| $work:expr) => {
        match $number {
            1 => by_width!(@ 1, $width, $work),
            2 => by_width!(@ 2, $width, $work),
            3 => by_width!(@ 3, $width, $work),
            4 => by_width!(@ 4, $width, $work),
            $width => $work,
        }
    };
    (@ $number:literal, $width:ident, $work:expr) => {{
        let $width = $number;
        $work
    }};
}
pub(super) use by_width;

/// Slots that each start with a key, by linear probing.
struct Slots {
    cells: Vec<Code>,
    /// There are two to this power.
    bits: u32,
    used: usize,
}

impl Slots {
    fn new(bits: u32, width: usize) -> Slots {
        Slots { cells: vec![FREE; width << bits], bits, used: 0 }
    }

    #[inline(always)]
    fn start(&self, key: &[Code]) -> usize {
        usize::try_from(hash(key) >> (64 - self.bits)).unwrap_or(0)
    }

    #[inline(always)]
    fn warm(&self, key: &[Code], width: usize) {
        prefetch(self.cells.as_ptr().wrapping_add(self.start(key) * width));
    }

    /// Where the slot of a key starts, or else a free one for it.
    #[inline(always)]
    fn find(&self, key: &[Code], width: usize) -> Result<usize, usize> {
        let mut at = self.start(key);
        loop {
            let slot = &self.cells[at * width..][..key.len()];
            if slot.iter().zip(key).all(|(a, b)| a == b) {
                return Ok(at * width);
            } else if slot[0] == FREE {
                return Err(at * width);
            }
            at = (at + 1) & ((1 << self.bits) - 1);
        }
    }

    /// Counts a slot that has been filled.
    #[inline(always)]
    fn count(&mut self, key: usize, width: usize) {
        self.used += 1;
        if self.used * 10 > 7 << self.bits {
            self.grow(key, width);
        }
    }

    #[cold]
    fn grow(&mut self, key: usize, width: usize) {
        let mut larger = Slots { used: self.used, ..Slots::new(self.bits + 1, width) };
        for slot in self.cells.chunks_exact(width).filter(|slot| slot[0] != FREE) {
            let (Ok(at) | Err(at)) = larger.find(&slot[..key], width);
            larger.cells[at..at + width].iter_mut().zip(slot).for_each(|(new, &old)| *new = old);
        }
        *self = larger;
    }
}

pub(super) struct Set {
    slots: Slots,
    width: usize,
}

impl Set {
    pub fn new(width: usize) -> Set {
        Set { slots: Slots::new(3, width), width }
    }

    /// Adds some rows, and appends the new ones to `new`.
    pub fn insert(&mut self, rows: &[Code], new: &mut Vec<Code>) {
        by_width!(self.width, |width| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                rows.get((at + AHEAD) * width..(at + AHEAD + 1) * width).inspect(|later| self.slots.warm(later, width));
                if let Err(free) = self.slots.find(row, width) {
                    self.slots.cells[free..free + width].copy_from_slice(row);
                    self.slots.count(width, width);
                    new.extend_from_slice(row);
                }
            }
        });
    }
}

/// Drops repeated rows where that is only to spare work, and only while enough of them repeat to pay for the memory.
/// Otherwise it watches a sample.
pub(super) struct Sieve {
    set: Set,
    is_sampling: bool,
    /// The cells that the set has been given and has passed, since they were last compared.
    given: usize,
    passed: usize,
}

impl Sieve {
    /// After how many rows it looks at the share of repeats, and of how many rows a sample has one.
    const TRIAL: usize = 1 << 13;
    const SAMPLE: u64 = 32;

    pub fn new(width: usize) -> Sieve {
        Sieve { set: Set::new(width), is_sampling: false, given: 0, passed: 0 }
    }

    pub fn insert(&mut self, rows: &[Code], passed: &mut Vec<Code>) {
        let (width, before) = (self.set.width, passed.len());
        if self.is_sampling {
            let sampled = rows.chunks_exact(width).filter(|row| (hash(row) >> 8).is_multiple_of(Sieve::SAMPLE));
            let sampled = Vec::from_iter(sampled.flatten().copied());
            self.set.insert(&sampled, passed);
            (self.given, self.passed) = (self.given + sampled.len(), self.passed + passed.len() - before);
            passed.splice(before.., rows.iter().copied());
        } else {
            self.set.insert(rows, passed);
            (self.given, self.passed) = (self.given + rows.len(), self.passed + passed.len() - before);
        }
        if self.is_sampling && self.given > width * Sieve::TRIAL / 16 {
            (self.is_sampling, self.given, self.passed) = (self.passed * 2 > self.given, 0, 0);
        } else if !self.is_sampling && self.given > width * Sieve::TRIAL && self.passed * 4 > self.given * 3 {
            *self = Sieve { is_sampling: true, ..Sieve::new(width) };
        }
    }
}

/// Rows by key. A slot has the key, the number of its rows, and where the rest of each is. The rests of one key lie
/// side by side, and move to a place twice as large when they have filled theirs.
pub(super) struct Index {
    slots: Slots,
    key: usize,
    /// The width of a row after its key.
    rest: usize,
    rests: Vec<Code>,
    /// By the logarithm of their size, the places that have been left.
    left: Vec<Vec<u32>>,
}

impl Index {
    pub fn new(key: usize, width: usize) -> Index {
        Index { slots: Slots::new(3, key + 2), key, rest: width - key, rests: Vec::new(), left: vec![Vec::new(); 33] }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.used == 0
    }

    #[inline(always)]
    pub fn warm(&self, key: &[Code]) {
        self.slots.warm(key, key.len() + 2);
    }

    /// The number of the rows with a key, and the rests of those.
    #[inline(always)]
    pub fn get(&self, key: &[Code]) -> (usize, &[Code]) {
        let Ok(at) = self.slots.find(key, key.len() + 2) else { return (0, &[]) };
        let entry = &self.slots.cells[at + key.len()..][..2];
        match entry[0] as usize {
            // A single cell is kept in the slot itself.
            1 if self.rest == 1 => (1, &entry[1..]),
            count => (count, &self.rests[entry[1] as usize * self.rest..][..count * self.rest]),
        }
    }

    /// A place for this many rests, which is a power of two.
    fn place(&mut self, count: usize) -> usize {
        self.left[count.ilog2() as usize].pop().map_or_else(
            || {
                self.rests.resize(self.rests.len() + count * self.rest, 0);
                self.rests.len() / self.rest - count
            },
            |place| place as usize,
        )
    }

    fn append(&mut self, entry: usize, new: &[Code]) {
        let (rest, count, held) = (self.rest, self.slots.cells[entry] as usize, self.slots.cells[entry + 1]);
        let mut place = held as usize;
        if rest == 0 || (rest == 1 && count == 0) {
            self.slots.cells[entry..entry + 2].copy_from_slice(&[1, new.first().copied().unwrap_or(0)]);
            return;
        } else if count == 0 {
            place = self.place(1);
        } else if count == 1 && rest == 1 {
            place = self.place(2);
            self.rests[place] = held;
        } else if count.is_power_of_two() {
            place = self.place(2 * count);
            self.rests.copy_within(held as usize * rest..(held as usize + count) * rest, place * rest);
            self.left[count.ilog2() as usize].push(held);
        }
        self.rests[(place + count) * rest..].iter_mut().zip(new).for_each(|(cell, &code)| *cell = code);
        self.slots.cells[entry..entry + 2].copy_from_slice(&[narrow(count + 1), narrow(place)]);
    }

    pub fn insert(&mut self, rows: &[Code]) {
        let width = self.key + self.rest;
        by_width!(self.key, |key| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                rows.get((at + AHEAD) * width..(at + AHEAD) * width + key).inspect(|later| self.warm(later));
                match self.slots.find(&row[..key], key + 2) {
                    Ok(slot) => self.append(slot + key, &row[key..]),
                    Err(slot) => {
                        self.slots.cells[slot..slot + key].copy_from_slice(&row[..key]);
                        self.slots.cells[slot + key] = 0;
                        self.append(slot + key, &row[key..]);
                        self.slots.count(key, key + 2);
                    }
                }
            }
        });
    }
}
