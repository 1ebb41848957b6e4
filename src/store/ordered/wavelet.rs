//! Counting the points in a rectangle, in one step for each bit of a place. The tree would read all the nodes along the
//! rectangle's edge, which for a million scattered points is some hundred times as much.
//!
//! This is the wavelet matrix of Claude and Navarro. It takes a list of numbers, and has a level for each of their
//! bits, from the highest. A level notes that bit of each number, and hands the numbers on with those whose bit is 0
//! first. The numbers of a stretch that have the same bit are then again a stretch, in the next level.

use super::building::Building;
use super::region::Stretch;
use crate::term::dictionary::narrow;

const WORD: usize = u64::BITS as usize;

/// The bits of some numbers that follow each other, and how many are 1 before them.
#[derive(Clone, Copy)]
struct Word {
    bits: u64,
    ones_before: u32,
}

struct Level {
    /// The last has room for at least one more bit.
    words: Vec<Word>,
    zeros: u32,
}

impl Level {
    fn new(numbers: &[u32], bit: u32) -> Level {
        let mut words = Vec::with_capacity(numbers.len() / WORD + 1);
        let mut ones = 0;
        for start in (0..=numbers.len()).step_by(WORD) {
            let own = &numbers[start..numbers.len().min(start + WORD)];
            let bits = own.iter().rfold(0, |bits: u64, number| bits << 1 | u64::from(number >> bit & 1));
            words.push(Word { bits, ones_before: ones });
            ones += bits.count_ones();
        }
        Level { words, zeros: narrow(numbers.len()) - ones }
    }

    #[inline]
    fn ones_before(&self, position: u32) -> u32 {
        let word = self.words[position as usize / WORD];
        word.ones_before + (word.bits & ((1 << (position % u64::BITS)) - 1)).count_ones()
    }
}

pub(super) struct Wavelet {
    /// By bit, from the lowest.
    levels: Vec<Level>,
}

impl Wavelet {
    /// That of some numbers which are all less than their count. Gives `None` if the alarm has cut it short.
    pub fn new(mut numbers: Vec<u32>, building: Building<'_>) -> Option<Wavelet> {
        let mut levels = Vec::new();
        let mut next = vec![0; numbers.len()];
        for bit in (0..=numbers.len().ilog2()).rev() {
            if building.is_stopped() {
                return None;
            }
            let level = Level::new(&numbers, bit);
            let mut ends = [0, level.zeros as usize];
            for &number in &numbers {
                let end = &mut ends[(number >> bit & 1) as usize];
                next[*end] = number;
                *end += 1;
            }
            std::mem::swap(&mut numbers, &mut next);
            levels.push(level);
        }
        levels.reverse();
        Some(Wavelet { levels })
    }

    pub fn bytes(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(&level.words[..])).sum()
    }

    /// How many of the numbers at some positions are within a stretch.
    #[inline]
    pub fn count(&self, positions: Stretch, within: Stretch) -> usize {
        (self.count_less(positions.clone(), within.end) - self.count_less(positions, within.start)) as usize
    }

    #[inline]
    fn count_less(&self, positions: Stretch, bound: u32) -> u32 {
        // These are the numbers that agree with the bound in all the bits so far.
        let (mut start, mut end) = (positions.start, positions.end);
        let mut less = 0;
        let mut bit = self.levels.len();
        while start < end && bit > 0 && bound > 0 {
            bit -= 1;
            let level = &self.levels[bit];
            let (ones_to_start, ones_to_end) = (level.ones_before(start), level.ones_before(end));
            if bound >> bit & 1 == 1 {
                less += (end - start) - (ones_to_end - ones_to_start);
                (start, end) = (level.zeros + ones_to_start, level.zeros + ones_to_end);
            } else {
                (start, end) = (start - ones_to_start, end - ones_to_end);
            }
        }
        less
    }
}
