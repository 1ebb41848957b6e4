//! Hash tables of rows, to which rows are only added.

use crate::control::cache::prefetch;
use crate::control::room::Allowance;
use crate::report::error::Result;
use crate::term::dictionary::{Code, narrow};

/// In the first cell of a slot: it is free.
const FREE: Code = Code::MAX;
/// How many rows ahead a slot is asked for.
pub(super) const AHEAD: usize = 12;
/// A table starts with two to this power slots, and doubles when so many tenths are used. Past that, probes grow long.
const FIRST_BITS: u32 = 3;
const FULL_TENTHS: usize = 7;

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
    fn find(&self, key: &[Code], width: usize) -> std::result::Result<usize, usize> {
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
    fn count(&mut self, key: usize, width: usize, allowance: &Allowance) -> Result<()> {
        self.used += 1;
        if self.used * 10 > FULL_TENTHS << self.bits { self.grow(key, width, allowance) } else { Ok(()) }
    }

    #[cold]
    fn grow(&mut self, key: usize, width: usize, allowance: &Allowance) -> Result<()> {
        let _room = allowance.promise(2 * size_of_val(&self.cells[..]))?;
        let mut larger = Slots { used: self.used, ..Slots::new(self.bits + 1, width) };
        for slot in self.cells.chunks_exact(width).filter(|slot| slot[0] != FREE) {
            let (Ok(at) | Err(at)) = larger.find(&slot[..key], width);
            for (new, &old) in larger.cells[at..at + width].iter_mut().zip(slot) {
                *new = old;
            }
        }
        *self = larger;
        Ok(())
    }
}

pub(super) struct Set {
    slots: Slots,
    width: usize,
}

impl Set {
    pub fn new(width: usize) -> Set {
        Set { slots: Slots::new(FIRST_BITS, width), width }
    }

    /// Adds some rows, and appends the new ones to `new`.
    pub fn insert(&mut self, rows: &[Code], new: &mut Vec<Code>, allowance: &Allowance) -> Result<()> {
        by_width!(self.width, |width| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                if let Some(later) = rows.get((at + AHEAD) * width..(at + AHEAD + 1) * width) {
                    self.slots.warm(later, width);
                }
                if let Err(free) = self.slots.find(row, width) {
                    self.slots.cells[free..free + width].copy_from_slice(row);
                    self.slots.count(width, width, allowance)?;
                    new.extend_from_slice(row);
                }
            }
        });
        Ok(())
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

    /// Appends some rows to `passed`, less any repeats that it drops.
    pub fn insert(&mut self, rows: &[Code], passed: &mut Vec<Code>, allowance: &Allowance) -> Result<()> {
        let width = self.set.width;
        if self.is_sampling {
            let sampled = rows.chunks_exact(width).filter(|row| (hash(row) >> 8).is_multiple_of(Sieve::SAMPLE));
            self.sift(&Vec::from_iter(sampled.flatten().copied()), &mut Vec::new(), allowance)?;
            passed.extend_from_slice(rows);
        } else {
            self.sift(rows, passed, allowance)?;
        }
        self.review();
        Ok(())
    }

    fn sift(&mut self, rows: &[Code], passed: &mut Vec<Code>, allowance: &Allowance) -> Result<()> {
        let before = passed.len();
        self.set.insert(rows, passed, allowance)?;
        self.given += rows.len();
        self.passed += passed.len() - before;
        Ok(())
    }

    /// It stops sifting when under a quarter of the rows are repeats, and starts again when half of a sample are.
    fn review(&mut self) {
        let width = self.set.width;
        if self.is_sampling && self.given > width * Sieve::TRIAL / 16 {
            self.is_sampling = self.passed * 2 > self.given;
            self.given = 0;
            self.passed = 0;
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
        Index {
            slots: Slots::new(FIRST_BITS, key + 2),
            key,
            rest: width - key,
            rests: Vec::new(),
            left: vec![Vec::new(); 33],
        }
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
    fn place(&mut self, count: usize, allowance: &Allowance) -> Result<usize> {
        if let Some(vacant) = self.left[count.ilog2() as usize].pop() {
            return Ok(vacant as usize);
        }
        let _room = allowance.promise(count * self.rest * size_of::<Code>())?;
        let place = self.rests.len() / self.rest;
        self.rests.resize(self.rests.len() + count * self.rest, 0);
        Ok(place)
    }

    /// Adds the rest of a row to the key whose count and place are at `entry` among the slots' cells.
    fn append(&mut self, entry: usize, new: &[Code], allowance: &Allowance) -> Result<()> {
        let (rest, count, held) = (self.rest, self.slots.cells[entry] as usize, self.slots.cells[entry + 1]);
        let mut place = held as usize;
        if rest == 0 || (rest == 1 && count == 0) {
            self.slots.cells[entry..entry + 2].copy_from_slice(&[1, new.first().copied().unwrap_or(0)]);
            return Ok(());
        } else if count == 0 {
            place = self.place(1, allowance)?;
        } else if count == 1 && rest == 1 {
            place = self.place(2, allowance)?;
            self.rests[place] = held;
        } else if count.is_power_of_two() {
            place = self.place(2 * count, allowance)?;
            self.rests.copy_within(held as usize * rest..(held as usize + count) * rest, place * rest);
            self.left[count.ilog2() as usize].push(held);
        }
        for (cell, &code) in self.rests[(place + count) * rest..].iter_mut().zip(new) {
            *cell = code;
        }
        self.slots.cells[entry..entry + 2].copy_from_slice(&[narrow(count + 1), narrow(place)]);
        Ok(())
    }

    pub fn insert(&mut self, rows: &[Code], allowance: &Allowance) -> Result<()> {
        let width = self.key + self.rest;
        by_width!(self.key, |key| {
            for (at, row) in rows.chunks_exact(width).enumerate() {
                if let Some(later) = rows.get((at + AHEAD) * width..(at + AHEAD) * width + key) {
                    self.warm(later);
                }
                match self.slots.find(&row[..key], key + 2) {
                    Ok(slot) => self.append(slot + key, &row[key..], allowance)?,
                    Err(slot) => {
                        self.slots.cells[slot..slot + key].copy_from_slice(&row[..key]);
                        self.slots.cells[slot + key] = 0;
                        self.append(slot + key, &row[key..], allowance)?;
                        self.slots.count(key, key + 2, allowance)?;
                    }
                }
            }
        });
        Ok(())
    }
}
