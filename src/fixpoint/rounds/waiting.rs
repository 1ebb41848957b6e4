//! Rows that wait for their turn, from which the best are taken many at a time.
//!
//! It is a quicksort that is done only as far as it is needed (Paredes and Navarro's quickheap, 2006). The rows lie in
//! piles with no order within them, and a pile is split only when it is the best and has more rows than are wanted.

use crate::term::dictionary::{Code, Dictionary};
use std::cmp::Ordering;

/// How many values the one to split a pile at is chosen from.
const SAMPLE: usize = 9;

/// Which values are the better ones.
#[derive(Clone, Copy)]
pub(super) struct Preference<'a> {
    pub dictionary: &'a Dictionary,
    /// How a better value compares with a worse one.
    pub better: Ordering,
}

impl Preference<'_> {
    #[inline]
    pub fn is_better(self, value: Code, other: Code) -> bool {
        self.dictionary.compare(value, other) == self.better
    }

    fn best_first(self, a: Code, b: Code) -> Ordering {
        let order = self.dictionary.compare(a, b);
        if self.better == Ordering::Less { order } else { order.reverse() }
    }
}

/// Rows of one width, whose first cells are their values.
pub(super) struct Waiting<'a> {
    preference: Preference<'a>,
    width: usize,
    /// The worst first. There is at least one.
    piles: Vec<Vec<Code>>,
    /// Between each pile and the next, the value that all the later piles' are better than.
    bounds: Vec<Code>,
    len: usize,
}

impl<'a> Waiting<'a> {
    pub fn new(preference: Preference<'a>, width: usize) -> Waiting<'a> {
        Waiting { preference, width, piles: vec![Vec::new()], bounds: Vec::new(), len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn push(&mut self, row: &[Code]) {
        let pile = self.bounds.partition_point(|&bound| self.preference.is_better(row[0], bound));
        self.piles[pile].extend(row.iter().copied());
        self.len += 1;
    }

    /// Takes about `wanted` of the best rows, end to end. It takes all those with the best value, however many they are.
    pub fn take_best(&mut self, wanted: usize) -> Vec<Code> {
        let wanted_cells = wanted.max(1).saturating_mul(self.width);
        let mut taken = Vec::new();
        while self.len > 0 && taken.len() <= wanted_cells / 2 {
            let more = self.take_from_best_pile(wanted_cells - taken.len());
            self.len -= more.len() / self.width;
            if taken.is_empty() {
                taken = more;
            } else {
                taken.extend(more);
            }
        }
        taken
    }

    /// Takes the best pile if it has no more cells than `room`. Otherwise it takes the rows with the best value, or
    /// just splits the pile.
    fn take_from_best_pile(&mut self, room: usize) -> Vec<Code> {
        let last = self.bounds.len();
        if self.piles[last].len() <= room {
            let pile = std::mem::take(&mut self.piles[last]);
            self.bounds.pop();
            self.piles.truncate(last.max(1));
            return pile;
        }
        let preference = self.preference;
        let middle = self.middle_value(&self.piles[last]);
        let better = extract(&mut self.piles[last], self.width, |value| preference.is_better(value, middle));
        if better.is_empty() {
            return extract(&mut self.piles[last], self.width, |value| value == middle);
        }
        self.piles.push(better);
        self.bounds.push(middle);
        Vec::new()
    }

    /// About the median of the values in a pile that has some.
    fn middle_value(&self, pile: &[Code]) -> Code {
        let rows = pile.len() / self.width;
        let mut sample: [Code; SAMPLE] = std::array::from_fn(|at| pile[at * rows / SAMPLE * self.width]);
        sample.sort_unstable_by(|&a, &b| self.preference.best_first(a, b));
        sample[SAMPLE / 2]
    }
}

/// Takes the rows whose values pass out of a pile.
fn extract(pile: &mut Vec<Code>, width: usize, passes: impl Fn(Code) -> bool) -> Vec<Code> {
    let mut kept = pile.len();
    // Each row is swapped whether it passes or not, so that there is no branch on its value.
    for start in (0..pile.len() / width).rev().map(|row| row * width) {
        let goes = passes(pile[start]);
        for cell in 0..width {
            pile.swap(start + cell, kept - width + cell);
        }
        kept -= width * usize::from(goes);
    }
    pile.split_off(kept)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_row_is_taken_before_a_better_one_and_none_is_lost() {
        let dictionary = crate::term::interner::Interner::new().finish(&mut [], &[]);
        let mut random = fastrand::Rng::with_seed(1);
        for (better, values) in [(Ordering::Less, 3), (Ordering::Less, 5000), (Ordering::Greater, 200)] {
            let preference = Preference { dictionary: &dictionary, better };
            let mut waiting = Waiting::new(preference, 2);
            let mut model = std::collections::BTreeSet::new();
            let mut serial = 0;
            for turn in 0.. {
                for _ in 0..if turn < 200 { random.usize(..60) } else { 0 } {
                    serial += 1;
                    let row = [random.u32(..values), serial];
                    waiting.push(&row);
                    model.insert(row);
                }
                let had_rows = !model.is_empty();
                let taken = waiting.take_best(random.usize(..40));
                assert_eq!(!taken.is_empty(), had_rows);
                assert!(taken.chunks(2).all(|row| model.remove(row)));
                assert!(taken.chunks(2).all(|row| model.iter().all(|left| !preference.is_better(left[0], row[0]))));
                assert_eq!(waiting.len(), model.len());
                if turn > 200 && model.is_empty() {
                    break;
                }
            }
        }
    }
}
