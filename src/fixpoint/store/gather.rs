//! The union of many sets, gathered in a scratch bitmap that stays in cache.

use super::algebra::{clear, sift};
use super::bits;
use super::piece::{Bitmap, Piece, bit_of, word_of};
use super::set::Set;
use crate::term::dictionary::Code;
use std::ops::Range;

/// Between uses every word is zero. Each bit set lies in `dense` or has its code in `cells`, so that
/// taking the result costs what was put in, however large the bitmap.
#[derive(Default)]
pub(crate) struct Gatherer {
    /// The number of `words[0]`.
    first: usize,
    words: Vec<u64>,
    /// The first `count` are codes that were set one by one, each once.
    cells: Vec<Code>,
    count: usize,
    dense: Range<usize>,
}

impl Gatherer {
    #[inline]
    fn cover(&mut self, span: &Range<usize>) {
        if span.start < self.first || span.end > self.first + self.words.len() {
            self.grow(span);
        }
    }

    #[cold]
    fn grow(&mut self, span: &Range<usize>) {
        let idle = self.count == 0 && self.dense.is_empty();
        let own = if idle && span.start.abs_diff(self.first) > 1 << 18 || self.words.is_empty() {
            self.words.clear();
            span.clone()
        } else {
            self.first..self.first + self.words.len()
        };
        let spare = own.len() + 64;
        let start = if span.start < own.start { span.start.saturating_sub(spare) } else { own.start };
        let end = if span.end > own.end { span.end + spare } else { own.end };
        let mut words = vec![0; end - start];
        words[own.start - start..][..self.words.len()].copy_from_slice(&self.words);
        (self.first, self.words) = (start, words);
    }

    #[inline]
    pub fn add_cells(&mut self, cells: &[Code]) {
        if cells.is_empty() {
            return;
        }
        self.cover(&Piece::Cells(cells).span());
        if self.cells.len() < self.count + cells.len() {
            self.cells.resize((self.count + cells.len()) * 2, 0);
        }
        let mut count = self.count;
        for &cell in cells {
            let word = &mut self.words[word_of(cell) - self.first];
            self.cells[count] = cell;
            count += usize::from(*word & bit_of(cell) == 0);
            *word |= bit_of(cell);
        }
        self.count = count;
    }

    #[inline]
    pub fn add(&mut self, set: &Set) {
        for piece in set.pieces() {
            match piece {
                Piece::Cells(cells) => self.add_cells(cells),
                Piece::Bits(bitmap) => self.add_bitmap(bitmap),
            }
        }
    }

    #[inline]
    fn add_bitmap(&mut self, bitmap: Bitmap<'_>) {
        let span = bitmap.span();
        let dense = if self.dense.is_empty() {
            span.clone()
        } else {
            self.dense.start.min(span.start)..self.dense.end.max(span.end)
        };
        if dense.len() > self.dense.len() + 4 * span.len() + 256 {
            return Piece::Bits(bitmap).each(|code| self.add_cells(&[code]));
        }
        self.cover(&span);
        self.dense = dense;
        bits::or(&mut self.words[span.start - self.first..], bitmap.words);
    }

    /// What was gathered, less the codes that are `known`. The gatherer is empty again.
    pub fn take(&mut self, known: Option<&Set>) -> Set {
        let cells = &mut self.cells[..std::mem::take(&mut self.count)];
        let mut dense = std::mem::take(&mut self.dense);
        if cells.len() > 32 || !dense.is_empty() {
            let start = cells.iter().map(|&cell| word_of(cell)).chain(dense.clone().next()).min().unwrap_or(0);
            let end = cells.iter().map(|&cell| word_of(cell) + 1).chain([dense.end]).max().unwrap_or(0);
            // Reading the bitmap gives the codes in order, and is cheaper than a sort unless they lie far apart.
            if end - start <= dense.len() * 2 + cells.len() * 4 + 64 {
                dense = start..end;
                return Self::take_words(dense.start, &mut self.words[start - self.first..end - self.first], known);
            }
        }
        let mut apart = 0;
        for at in 0..cells.len() {
            let cell = cells[at];
            if !dense.contains(&word_of(cell)) {
                self.words[word_of(cell) - self.first] = 0;
                cells[apart] = cell;
                apart += 1;
            }
        }
        let new = known.map_or(apart, |known| sift(&mut cells[..apart], known, false));
        cells[..new].sort_unstable();
        let mut set = Set::from_sorted(&cells[..new]);
        if !dense.is_empty() {
            let words = &mut self.words[dense.start - self.first..dense.end - self.first];
            set.add_new(&Self::take_words(dense.start, words, known));
        }
        set
    }

    fn take_words(first: usize, words: &mut [u64], known: Option<&Set>) -> Set {
        known.inspect(|known| clear(first, words, known));
        let set = Set::from_bitmap(Bitmap { first, words });
        words.fill(0);
        set
    }
}
