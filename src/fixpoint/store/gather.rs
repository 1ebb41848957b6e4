//! The union of many sets, gathered in a scratch bitmap that stays in cache.

use super::algebra::{clear, sift};
use super::bits;
use super::index::Index;
use super::piece::{Bitmap, Piece, bit_of, word_of};
use super::set::{FEW, Set};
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
        self.add_within(cells, &Piece::Cells(cells).span());
    }

    #[inline]
    fn add_within(&mut self, cells: &[Code], span: &Range<usize>) {
        if cells.is_empty() {
            return;
        }
        self.cover(span);
        // Cells that lie close together are not worth a list: their words are read back instead.
        let dense = self.widened(span);
        if dense.len() <= self.dense.len() + 8 * cells.len() && dense.len() <= 512 && cells.len() > 3 {
            self.dense = dense;
            return cells.iter().for_each(|&cell| self.words[word_of(cell) - self.first] |= bit_of(cell));
        }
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

    /// Adds the set that `index` has for each of `keys`. The sets of a batch are found before any is
    /// read, so that their cache misses overlap.
    pub fn add_images(&mut self, keys: Piece<'_>, index: &Index) {
        const NONE: &Set = &Set::Few { len: 0, cells: [0; FEW] };
        let (mut batch, mut found) = ([NONE; 32], 0);
        keys.each(
            #[inline(always)]
            |key| {
                batch[found] = index.get(&[key]).unwrap_or(NONE);
                crate::cache::prefetch(batch[found]);
                found += usize::from(!std::ptr::eq(batch[found], NONE));
                if found == batch.len() {
                    self.add_all(&batch[..std::mem::take(&mut found)]);
                }
            },
        );
        self.add_all(&batch[..found]);
    }

    /// The cells of the tiny sets are copied out whole and then set in one loop, with no branch on each set's size.
    fn add_all(&mut self, sets: &[&Set]) {
        let (mut tiny, mut count) = ([0; 32 * FEW], 0);
        for set in sets {
            match set {
                Set::Few { len, cells } => {
                    tiny[count..count + FEW].copy_from_slice(cells);
                    count += usize::from(*len);
                }
                _ => self.add(set),
            }
        }
        let (low, high) =
            tiny[..count].iter().fold((Code::MAX, 0), |(low, high), &cell| (low.min(cell), high.max(cell)));
        self.add_within(&tiny[..count], &(word_of(low)..word_of(high) + 1));
    }

    /// The dense words, if they were to cover `span` too.
    #[inline]
    fn widened(&self, span: &Range<usize>) -> Range<usize> {
        if self.dense.is_empty() {
            span.clone()
        } else {
            self.dense.start.min(span.start)..self.dense.end.max(span.end)
        }
    }

    #[inline]
    fn add_bitmap(&mut self, bitmap: Bitmap<'_>) {
        let span = bitmap.span();
        let dense = self.widened(&span);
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
