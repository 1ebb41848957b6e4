//! Borrowed runs of a set: what the kernels work on, whatever form the set has.

use crate::term::dictionary::{Code, narrow};
use std::ops::{ControlFlow, Range};

/// Bit `b` of `words[i]` is the code `(first + i) * 64 + b`.
#[derive(Clone, Copy)]
pub(crate) struct Bitmap<'a> {
    pub first: usize,
    pub words: &'a [u64],
}

/// One word of a bitmap, with its number.
#[derive(Clone, Copy, Default, Hash)]
#[repr(C, packed(4))]
pub(crate) struct Patch {
    pub number: u32,
    pub bits: u64,
}

impl Patch {
    /// Its codes, in ascending order.
    #[inline(always)]
    pub fn codes(self) -> impl Iterator<Item = Code> {
        let mut rest = self.bits;
        std::iter::from_fn(move || {
            let lowest = std::num::NonZero::new(rest)?.trailing_zeros();
            rest &= rest - 1;
            Some(self.number * 64 + lowest)
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Piece<'a> {
    /// In ascending order.
    Cells(&'a [Code]),
    Bits(Bitmap<'a>),
    /// In ascending order, and none empty.
    Patches(&'a [Patch]),
}

/// The number of the word that holds a code's bit.
#[inline]
pub(super) fn word_of(code: Code) -> usize {
    code as usize / 64
}

#[inline]
pub(super) fn bit_of(code: Code) -> u64 {
    1 << (code % 64)
}

/// The words that two spans have in common.
#[inline]
pub(super) fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

impl<'a> Bitmap<'a> {
    #[inline]
    pub fn span(self) -> Range<usize> {
        self.first..self.first + self.words.len()
    }

    #[inline]
    pub fn word(self, number: usize) -> u64 {
        self.words.get(number.wrapping_sub(self.first)).copied().unwrap_or(0)
    }

    #[inline]
    pub fn contains(self, code: Code) -> bool {
        self.word(word_of(code)) & bit_of(code) != 0
    }

    /// The part that lies in `span`.
    #[inline]
    pub fn within(self, span: &Range<usize>) -> Bitmap<'a> {
        let common = overlap(&self.span(), span);
        Bitmap {
            first: common.start,
            words: self.words.get(common.start - self.first..common.end - self.first).unwrap_or(&[]),
        }
    }

    /// Without the empty words at each end.
    #[inline]
    pub fn trimmed(self) -> Bitmap<'a> {
        let end = self.words.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
        let start = self.words[..end].iter().position(|&word| word != 0).unwrap_or(0);
        Bitmap { first: self.first + start, words: &self.words[start..end] }
    }
}

impl<'a> Piece<'a> {
    /// The words that its codes fall in.
    #[inline]
    pub fn span(self) -> Range<usize> {
        match self {
            Piece::Cells([first, .., last]) => word_of(*first)..word_of(*last) + 1,
            Piece::Cells([only]) => word_of(*only)..word_of(*only) + 1,
            Piece::Cells([]) | Piece::Patches([]) => 0..0,
            Piece::Bits(bitmap) => bitmap.span(),
            Piece::Patches(patches) => patches[0].number as usize..patches[patches.len() - 1].number as usize + 1,
        }
    }

    /// The bits of its codes that fall in one word.
    #[inline]
    pub fn word(self, number: usize) -> u64 {
        match self {
            Piece::Cells(cells) => {
                let rest = cells[cells.partition_point(|&cell| word_of(cell) < number)..].iter();
                rest.take_while(|&&cell| word_of(cell) == number).fold(0, |bits, &cell| bits | bit_of(cell))
            }
            Piece::Bits(bitmap) => bitmap.word(number),
            Piece::Patches(patches) => {
                patches.binary_search_by_key(&number, |patch| patch.number as usize).map_or(0, |at| patches[at].bits)
            }
        }
    }

    /// Its words in order, unless it is a list of cells.
    #[inline(always)]
    pub fn patches(self) -> impl Iterator<Item = Patch> {
        (0..).map_while(move |at| match self {
            Piece::Cells(_) => None,
            Piece::Bits(Bitmap { first, words }) => {
                words.get(at).map(|&bits| Patch { number: narrow(first + at), bits })
            }
            Piece::Patches(patches) => patches.get(at).copied(),
        })
    }

    /// The part that lies in the words `span`.
    pub fn within(self, span: &Range<usize>) -> Piece<'a> {
        match self {
            Piece::Cells(cells) => {
                let at = |word: usize| cells.partition_point(|&cell| word_of(cell) < word);
                Piece::Cells(&cells[at(span.start)..at(span.end)])
            }
            Piece::Bits(bitmap) => Piece::Bits(bitmap.within(span)),
            Piece::Patches(patches) => {
                let at = |word: usize| patches.partition_point(|patch| (patch.number as usize) < word);
                Piece::Patches(&patches[at(span.start)..at(span.end)])
            }
        }
    }

    /// Visits the codes in ascending order.
    #[inline(always)]
    pub fn try_each<B>(self, mut visit: impl FnMut(Code) -> ControlFlow<B>) -> ControlFlow<B> {
        if let Piece::Cells(cells) = self {
            return cells.iter().try_for_each(|&cell| visit(cell));
        }
        for Patch { number, bits: mut rest } in self.patches() {
            while rest != 0 {
                visit(number * 64 + rest.trailing_zeros())?;
                rest &= rest - 1;
            }
        }
        ControlFlow::Continue(())
    }

    #[inline]
    pub fn each(self, mut visit: impl FnMut(Code)) {
        let _ = self.try_each(
            #[inline(always)]
            |code| {
                visit(code);
                ControlFlow::<()>::Continue(())
            },
        );
    }

    /// The same codes, in pieces of at most `size` cells or words' worth of them.
    pub fn split(self, size: usize, into: &mut Vec<Piece<'a>>) {
        if let Piece::Cells(cells) = self {
            return into.extend(cells.chunks(size).map(Piece::Cells));
        }
        let mut rest = self.span();
        let mut codes = 0;
        for patch in self.patches() {
            let end = patch.number as usize + 1;
            codes += patch.bits.count_ones() as usize;
            if codes >= size || end == rest.end {
                into.push(self.within(&(rest.start..end)));
                rest.start = end;
                codes = 0;
            }
        }
    }
}

/// The first position in `cells` whose code is not below `code`, found in time logarithmic in that position.
#[inline]
pub(super) fn gallop(cells: &[Code], code: Code) -> usize {
    let mut end = 1;
    while end < cells.len() && cells[end - 1] < code {
        end *= 2;
    }
    end / 2 + cells[end / 2..end.min(cells.len())].partition_point(|&cell| cell < code)
}
