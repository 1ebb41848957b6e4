//! The union of many sets, gathered in a scratch bitmap that stays in cache.

use super::algebra::{Side, clear, mask, sift};
use super::bits;
use super::buffers::with_buffer;
use super::index::Index;
use super::piece::{Bitmap, Patch, Piece, bit_of, word_of};
use super::set::{FEW, Set, is_patchy};
use crate::term::dictionary::Code;
use std::ops::Range;

/// How many sets are found before any is read.
const BATCH: usize = 64;

/// The bitmap may cover this many words, which is 4 million codes, or else a few for each thing that it has been given.
const FREELY_COVERED: usize = 1 << 16;
const COVERED_FOR_EACH: usize = 4;

/// The least words that the bitmap grows by, beyond those that are needed.
const LEAST_SPARE: usize = 64;

/// Some cells are set with no list of them if they are at least so many, add no more than so many dense words for each,
/// and leave no more than so many dense words in all.
const LEAST_UNLISTED: usize = 4;
const WORDS_PER_UNLISTED: usize = 8;
const WIDEST_UNLISTED: usize = 512;

/// The dense words may grow by this many for a piece, and by so many more for each of its words or patches.
const FREE_GROWTH: usize = 256;
const GROWTH_PER_WORD: usize = 4;
const GROWTH_PER_PATCH: usize = 16;

/// Fewer listed cells are sorted, wherever they lie.
const FEW_LISTED: usize = 32;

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
    /// The codes that the bitmap could not take. They may repeat.
    far: Vec<Code>,
}

/// Reading the bitmap gives the codes in order. This is how many words can be read in the time that it takes to read the
/// dense ones alone and to sort the listed cells.
#[inline]
fn words_worth_reading(dense: usize, listed: usize) -> usize {
    const WORDS_PER_SORTED_CELL: usize = 4;
    const WORDS_PER_SORT: usize = 64;
    2 * dense + WORDS_PER_SORTED_CELL * listed + WORDS_PER_SORT
}

impl Gatherer {
    /// Makes the bitmap cover some words, for `more` codes or words, and tells whether it could.
    #[inline]
    fn cover(&mut self, span: &Range<usize>, more: usize) -> bool {
        (span.start >= self.first && span.end <= self.first + self.words.len()) || self.grow(span, more)
    }

    #[cold]
    fn grow(&mut self, span: &Range<usize>, more: usize) -> bool {
        let is_idle = self.count == 0 && self.dense.is_empty();
        let reach = (self.first + self.words.len()).max(span.end) - self.first.min(span.start);
        // An empty bitmap can be moved in place of being grown.
        if is_idle && (self.words.is_empty() || reach > FREELY_COVERED) {
            self.first = span.start.saturating_sub(self.words.len().saturating_sub(span.len()) / 2);
        }
        let own = self.first..self.first + self.words.len();
        let both = own.start.min(span.start)..own.end.max(span.end);
        let given = self.count + self.dense.len() + self.far.len() + more;
        if both == own {
            return true;
        }
        if both.len() > FREELY_COVERED.max(COVERED_FOR_EACH * given) {
            return false;
        }
        let spare = own.len() + LEAST_SPARE;
        let start = if span.start < own.start { span.start.saturating_sub(spare) } else { own.start };
        let end = if span.end > own.end { span.end + spare } else { own.end };
        let mut words = vec![0; end - start];
        words[own.start - start..][..self.words.len()].copy_from_slice(&self.words);
        self.first = start;
        self.words = words;
        true
    }

    /// Adds codes that lie too far from the others for the bitmap to cover them all.
    #[cold]
    fn add_far(&mut self, cells: &[Code]) {
        crate::control::probe::reached("far cells");
        if self.far.len() + cells.len() > self.far.capacity() {
            self.far.sort_unstable();
            self.far.dedup();
            self.far.reserve(self.far.len() + cells.len());
        }
        self.far.extend_from_slice(cells);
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
        if !self.cover(span, cells.len()) {
            return self.add_far(cells);
        }
        // Cells that lie close together are not worth a list: their words are read back instead.
        let dense = self.widened(span);
        let widest = (self.dense.len() + WORDS_PER_UNLISTED * cells.len()).min(WIDEST_UNLISTED);
        if dense.len() <= widest && cells.len() >= LEAST_UNLISTED {
            self.dense = dense;
            return bits::set_cells(self.first, &mut self.words, cells);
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
                Piece::Patches(patches) => self.add_patches(patches),
            }
        }
    }

    /// Adds the set that `index` has for each of `keys`. The sets of a batch are found before any is
    /// read, so that their cache misses overlap.
    pub fn add_images(&mut self, keys: Piece<'_>, index: &Index) {
        let mut batch = [Set::EMPTY; BATCH];
        let mut found = 0;
        index.get_each(
            keys,
            #[inline(always)]
            |set| {
                batch[found % BATCH] = set.unwrap_or(Set::EMPTY);
                crate::control::cache::prefetch(set.unwrap_or(Set::EMPTY));
                found += usize::from(set.is_some());
                if found == BATCH {
                    self.add_all(&batch);
                    found = 0;
                }
            },
        );
        self.add_all(&batch[..found]);
    }

    pub fn add_sets(&mut self, sets: &[&Set]) {
        match sets {
            [only] => self.add(only),
            _ => sets.chunks(BATCH).for_each(|sets| self.add_all(sets)),
        }
    }

    /// Adds cells that come in any order.
    #[inline]
    pub fn add_scattered(&mut self, cells: &[Code]) {
        let (low, high) = bits::bounds(cells);
        self.add_within(cells, &(word_of(low)..word_of(high) + 1));
    }

    /// The cells of the tiny sets are copied out whole and then set in one loop, with no branch on each set's size.
    #[inline(never)]
    fn add_all(&mut self, sets: &[&Set]) {
        let mut tiny = [0; BATCH * FEW];
        let mut count = 0;
        for set in sets {
            match set {
                Set::Few { len, cells } => {
                    tiny[count..count + FEW].copy_from_slice(cells);
                    count += usize::from(*len);
                }
                _ => self.add(set),
            }
        }
        self.add_scattered(&tiny[..count]);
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

    /// Makes the dense words cover a piece, unless they would grow by much more than `worth`. Then it adds the
    /// piece's codes one by one. The result is whether the piece has yet to be added.
    #[inline]
    fn make_room(&mut self, piece: Piece<'_>, worth: usize) -> bool {
        let span = piece.span();
        let dense = self.widened(&span);
        if dense.len() > self.dense.len() + worth + FREE_GROWTH || !self.cover(&span, worth) {
            piece.each(|code| self.add_cells(&[code]));
            return false;
        }
        self.dense = dense;
        true
    }

    #[inline]
    fn add_bitmap(&mut self, bitmap: Bitmap<'_>) {
        if self.make_room(Piece::Bits(bitmap), GROWTH_PER_WORD * bitmap.words.len()) {
            bits::or(&mut self.words[bitmap.first - self.first..], bitmap.words);
        }
    }

    #[inline]
    fn add_patches(&mut self, patches: &[Patch]) {
        if self.make_room(Piece::Patches(patches), GROWTH_PER_PATCH * patches.len()) {
            let (first, words) = (self.first, &mut self.words[..]);
            patches.iter().for_each(|patch| words[patch.number as usize - first] |= patch.bits);
        }
    }

    /// What was gathered, less the codes that are `known`. The gatherer is empty again.
    pub fn take(&mut self, known: Option<&Set>) -> Set {
        let mut set = self.take_near(known);
        if !self.far.is_empty() {
            self.far.sort_unstable();
            self.far.dedup();
            let new = known.map_or(self.far.len(), |known| sift(&mut self.far, known, Side::Outside));
            set.unite(&Set::from_sorted(&self.far[..new]));
            self.far.clear();
        }
        set
    }

    fn take_near(&mut self, known: Option<&Set>) -> Set {
        let cells = &mut self.cells[..std::mem::take(&mut self.count)];
        let dense = std::mem::take(&mut self.dense);
        if cells.len() > FEW_LISTED || !dense.is_empty() {
            let start = cells.iter().map(|&cell| word_of(cell)).chain(dense.clone().next()).min().unwrap_or(0);
            let end = cells.iter().map(|&cell| word_of(cell) + 1).chain([dense.end]).max().unwrap_or(0);
            if end - start <= words_worth_reading(dense.len(), cells.len()) {
                return Self::take_words(start, &mut self.words[start - self.first..end - self.first], known);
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
        let new = known.map_or(apart, |known| sift(&mut cells[..apart], known, Side::Outside));
        cells[..new].sort_unstable();
        let mut set = Set::from_sorted(&cells[..new]);
        if !dense.is_empty() {
            let words = &mut self.words[dense.start - self.first..dense.end - self.first];
            set.add_new(&Self::take_words(dense.start, words, known));
        }
        set
    }

    fn take_words(first: usize, words: &mut [u64], known: Option<&Set>) -> Set {
        let occupied = bits::occupied(words);
        if is_patchy(occupied, words.len()) {
            return with_buffer(occupied, |patches| {
                bits::take_patches(first, words, patches);
                let kept = known.map_or(occupied, |known| mask(patches, known, Side::Outside));
                Set::from_patches(&patches[..kept])
            });
        }
        if let Some(known) = known {
            clear(first, words, known);
        }
        let set = Set::from_bitmap(Bitmap { first, words });
        words.fill(0);
        set
    }
}
