//! Union, intersection and difference of sets. Each costs about as much as its smaller operand.

use super::bits;
use super::buffers::{with_buffer, with_cells};
use super::piece::{Bitmap, Patch, Piece, bit_of, gallop, overlap, word_of};
use super::set::{CHUNK, Chunks, FEW, Form, SLACK, Set};
use crate::term::dictionary::{Code, narrow};
use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::Arc;

/// Going through two lists side by side beats a search for each cell of one, unless the other is this many times as long.
const SEARCH_RATIO: usize = 8;

/// With fewer cells, finding the part of a set that they fall in takes longer than searching all of it.
const WORTH_NARROWING: usize = 16;

/// The most words of a bitmap that is made on the stack for one operation.
const SCRATCH_WORDS: usize = 256;

/// Which of some codes are kept: those that another set has, or those that it lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Inside,
    Outside,
}

impl Side {
    #[inline(always)]
    fn keeps(self, is_inside: bool) -> bool {
        is_inside == (self == Side::Inside)
    }
}

/// Moves the cells on one side of `other` to the front, and counts them.
#[inline]
pub(super) fn sift(cells: &mut [Code], other: &Set, side: Side) -> usize {
    match other.form() {
        Form::Flat(Piece::Bits(bitmap)) => sift_by(cells, |cell| side.keeps(bitmap.contains(cell))),
        Form::Flat(Piece::Cells(others)) if others.len() < cells.len() * SEARCH_RATIO && cells.is_sorted() => {
            sift_side_by_side(cells, others, side)
        }
        Form::Flat(Piece::Cells(others)) if others.len() > FEW && cells.len() > 1 => {
            sift_by_searches(cells, others, side)
        }
        Form::Chunks(chunks) if cells.len() > WORTH_NARROWING && cells.is_sorted() => {
            sift_by_chunks(cells, chunks, side)
        }
        _ => sift_by(cells, |cell| side.keeps(other.contains(cell))),
    }
}

/// Each cell is written whether it passes or not, so that there is no branch on that.
#[inline(always)]
fn sift_by(cells: &mut [Code], passes: impl Fn(Code) -> bool) -> usize {
    let mut kept = 0;
    for at in 0..cells.len() {
        let cell = cells[at];
        cells[kept] = cell;
        kept += usize::from(passes(cell));
    }
    kept
}

/// Both lists ascend. As in [`sift_by`], there is no branch on their cells.
#[inline(always)]
fn sift_side_by_side(cells: &mut [Code], others: &[Code], side: Side) -> usize {
    let mut kept = 0;
    let mut at = 0;
    let mut other_at = 0;
    while at < cells.len() && other_at < others.len() {
        let (cell, other) = (cells[at], others[other_at]);
        cells[kept] = cell;
        kept += usize::from(if side == Side::Inside { cell == other } else { cell < other });
        at += usize::from(cell <= other);
        other_at += usize::from(other <= cell);
    }
    if side == Side::Outside {
        cells.copy_within(at.., kept);
        kept += cells.len() - at;
    }
    kept
}

/// `others` ascend, and there are some. A binary search waits for each read before it knows the next, so several
/// advance together.
fn sift_by_searches(cells: &mut [Code], others: &[Code], side: Side) -> usize {
    /// So many searches stay in registers.
    const TOGETHER: usize = 4;
    let mut kept = 0;
    for first in (0..cells.len()).step_by(TOGETHER) {
        let count = TOGETHER.min(cells.len() - first);
        let wanted: [Code; TOGETHER] = std::array::from_fn(|at| cells[first + at.min(count - 1)]);
        let mut starts = [0; TOGETHER];
        let mut left = others.len();
        while left > 1 {
            let half = left / 2;
            for (start, &cell) in starts.iter_mut().zip(&wanted) {
                *start = select_unpredictable(others[*start + half] <= cell, *start + half, *start);
            }
            left -= half;
        }
        for (&start, &cell) in starts.iter().zip(&wanted).take(count) {
            cells[kept] = cell;
            kept += usize::from(side.keeps(others[start] == cell));
        }
    }
    kept
}

/// The cells ascend. Each part is found once, for all the cells that fall in it.
fn sift_by_chunks(cells: &mut [Code], chunks: &Chunks, side: Side) -> usize {
    let mut kept = 0;
    let mut start = 0;
    while let Some(&first) = cells.get(start) {
        let number = word_of(first) / CHUNK;
        let end = start + cells[start..].partition_point(|&cell| word_of(cell) / CHUNK == number);
        let count = sift(&mut cells[start..end], chunks.part(number).unwrap_or(Set::EMPTY), side);
        cells.copy_within(start..start + count, kept);
        kept += count;
        start = end;
    }
    kept
}

#[inline]
fn sifted(cells: &[Code], other: &Set, side: Side) -> Set {
    with_buffer(cells.len(), |buffer| {
        buffer.copy_from_slice(cells);
        let kept = sift(buffer, other, side);
        Set::from_sorted(&buffer[..kept])
    })
}

/// As [`sift`], a word at a time. It counts the patches that are not empty then.
#[inline]
pub(super) fn mask(patches: &mut [Patch], other: &Set, side: Side) -> usize {
    #[inline(always)]
    fn by(patches: &mut [Patch], side: Side, word: impl Fn(usize) -> u64) -> usize {
        let flip = if side == Side::Inside { 0 } else { u64::MAX };
        // In a loop of their own, the reads of the other set do not wait for each other.
        patches.iter_mut().for_each(|patch| patch.bits &= word(patch.number as usize) ^ flip);
        let mut kept = 0;
        for at in 0..patches.len() {
            let patch = patches[at];
            patches[kept] = patch;
            kept += usize::from(patch.bits != 0);
        }
        kept
    }
    let span = Piece::Patches(patches).span();
    match other.form() {
        Form::Flat(Piece::Bits(bitmap)) => by(patches, side, |number| bitmap.word(number)),
        Form::Flat(Piece::Cells(cells))
            if cells.len() < SEARCH_RATIO * patches.len() && span.len() <= SCRATCH_WORDS =>
        {
            with_buffer(span.len(), |words| {
                if let Piece::Cells(cells) = Piece::Cells(cells).within(&span) {
                    bits::set_cells(span.start, words, cells);
                }
                by(patches, side, |number| words[number - span.start])
            })
        }
        Form::Flat(piece) => by(patches, side, |number| piece.word(number)),
        Form::Chunks(chunks) => {
            by(patches, side, |number| chunks.part(number / CHUNK).map_or(0, |part| part.piece().word(number)))
        }
    }
}

fn masked(patches: &[Patch], other: &Set, side: Side) -> Set {
    with_buffer(patches.len(), |buffer| {
        buffer.copy_from_slice(patches);
        let kept = mask(buffer, other, side);
        Set::from_patches(&buffer[..kept])
    })
}

/// Clears the codes of `other` in the bitmap `words`, whose first word has the number `first`.
pub(super) fn clear(first: usize, words: &mut [u64], other: &Set) {
    let span = first..first + words.len();
    match other.form() {
        Form::Flat(piece) => match piece.within(&span) {
            Piece::Cells(cells) => cells.iter().for_each(|&cell| words[word_of(cell) - first] &= !bit_of(cell)),
            Piece::Bits(Bitmap { words: [], .. }) => {}
            Piece::Bits(bitmap) => bits::and_not(&mut words[bitmap.first - first..], bitmap.words),
            Piece::Patches(patches) => {
                patches.iter().for_each(|patch| words[patch.number as usize - first] &= !patch.bits)
            }
        },
        Form::Chunks(chunks) => chunks.parts_within(&span).iter().for_each(|part| clear(first, words, part)),
    }
}

fn edited(bitmap: Bitmap<'_>, edit: impl FnOnce(&mut [u64])) -> Set {
    with_buffer(bitmap.words.len(), |words| {
        words.copy_from_slice(bitmap.words);
        edit(words);
        Set::from_bitmap(Bitmap { first: bitmap.first, words })
    })
}

/// Merges `more` into the first `len` of `cells`, from the back. None of `more` is among those.
fn merge_into(cells: &mut [Code], mut len: usize, more: &[Code]) {
    let mut left = more.len();
    if len > left * SEARCH_RATIO {
        for &cell in more.iter().rev() {
            let at = cells[..len].partition_point(|&other| other < cell);
            cells.copy_within(at..len, at + left);
            len = at;
            left -= 1;
            cells[at + left] = cell;
        }
    }
    while left > 0 && len > 0 {
        let (old, new) = (cells[len - 1], more[left - 1]);
        cells[len + left - 1] = old.max(new);
        len -= usize::from(old > new);
        left -= usize::from(old <= new);
    }
    cells[..left].copy_from_slice(&more[..left]);
}

fn hull(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.min(b.start)..a.end.max(b.end)
}

impl Set {
    pub fn intersection(&self, other: &Set) -> Set {
        match (self.form(), other.form()) {
            (Form::Flat(Piece::Cells(a)), Form::Flat(Piece::Cells(b))) if b.len() < a.len() => {
                sifted(b, self, Side::Inside)
            }
            (Form::Flat(Piece::Cells(cells)), _) => sifted_within(cells, other),
            (_, Form::Flat(Piece::Cells(cells))) => sifted_within(cells, self),
            (Form::Flat(Piece::Patches(a)), Form::Flat(Piece::Patches(b))) if b.len() < a.len() => {
                masked(b, self, Side::Inside)
            }
            (Form::Flat(Piece::Patches(patches)), _) => masked(patches, other, Side::Inside),
            (_, Form::Flat(Piece::Patches(patches))) => masked(patches, self, Side::Inside),
            (Form::Flat(Piece::Bits(a)), Form::Flat(Piece::Bits(b))) => {
                let common = overlap(&a.span(), &b.span());
                edited(a.within(&common), |words| bits::and(words, b.within(&common).words))
            }
            (Form::Chunks(a), Form::Chunks(b)) if b.len < a.len => parts_meeting(b, self),
            (Form::Chunks(chunks), _) => parts_meeting(chunks, other),
            (_, Form::Chunks(chunks)) => parts_meeting(chunks, self),
        }
    }

    pub fn difference(&self, other: &Set) -> Set {
        match (self.form(), other.form()) {
            (Form::Flat(Piece::Cells(cells)), _) => sifted(cells, other, Side::Outside),
            (Form::Flat(Piece::Patches(patches)), _) => masked(patches, other, Side::Outside),
            (Form::Flat(Piece::Bits(a)), Form::Flat(Piece::Bits(b)))
                if b.within(&a.span()).words.len() == a.words.len()
                    && bits::is_subset(a.words, b.within(&a.span()).words) =>
            {
                Set::default()
            }
            (Form::Flat(Piece::Bits(bitmap)), _) => edited(bitmap, |words| clear(bitmap.first, words, other)),
            (Form::Chunks(chunks), _) => Set::from_parts(chunks.parts.iter().map(|part| part.difference(other))),
        }
    }

    /// As [`Set::difference`], and makes no copy of a sorted array.
    pub fn without(mut self, other: &Set) -> Set {
        let Set::Sorted { len, cells } = &mut self else { return self.difference(other) };
        let kept = sift(&mut cells[..*len as usize], other, Side::Outside);
        *len = narrow(kept);
        if kept > FEW { self } else { Set::from_sorted(&cells[..kept]) }
    }

    /// Whether uniting `other` with it costs no more than reading `other`.
    #[inline]
    pub fn takes_in_place(&self, other: &Set) -> bool {
        matches!(self, Set::Bits { .. }) || matches!(other.form(), Form::Flat(Piece::Bits(_)))
    }

    /// Adds any codes.
    pub fn unite(&mut self, other: &Set) {
        match (&*self, other.form()) {
            _ if self.is_empty() => *self = other.clone(),
            (Set::Bits { .. }, Form::Flat(Piece::Bits(_))) => self.add_new(other),
            _ => self.add_new(&other.difference(self)),
        }
    }

    /// Adds one code, and tells whether it is new.
    #[inline]
    pub fn insert(&mut self, code: Code) -> bool {
        match self {
            Set::Few { len: 0, .. } => *self = Set::one(code),
            Set::Few { len, cells } if usize::from(*len) < FEW => {
                let held = &cells[..usize::from(*len)];
                if held.iter().fold(false, |found, &cell| found | (cell == code)) {
                    return false;
                }
                // Each cell takes the lesser of itself and the greatest so far, which needs no branch.
                let mut greatest = code;
                for cell in &mut cells[..usize::from(*len)] {
                    let own = *cell;
                    *cell = own.min(greatest);
                    greatest = own.max(greatest);
                }
                cells[usize::from(*len)] = greatest;
                *len += 1;
            }
            Set::Bits { len, words } if (word_of(code) as u64).wrapping_sub(words[0]) < words.len() as u64 - 1 => {
                let word = &mut words[usize::try_from(word_of(code) as u64 - words[0]).unwrap_or(0) + 1];
                let is_new = *word & bit_of(code) == 0;
                *word |= bit_of(code);
                *len += u32::from(is_new);
                return is_new;
            }
            _ if self.contains(code) => return false,
            _ => self.add_new(&Set::one(code)),
        }
        true
    }

    /// Adds codes that are not in it yet. Only between two bitmaps may some be there already.
    pub fn add_new(&mut self, new: &Set) {
        if new.is_empty() {
            return;
        }
        if self.is_empty() {
            *self = new.clone();
            return;
        }
        let total = self.len() + new.len();
        let own = self.span();
        let both = hull(&own, &new.span());
        match (&mut *self, new.form()) {
            (Set::Few { len, cells }, Form::Flat(Piece::Cells(more))) if total <= FEW => {
                merge_into(cells, usize::from(*len), more);
                *len = u8::try_from(total).unwrap_or(u8::MAX);
            }
            (Set::Bits { .. }, _) if both == own => self.set_bits(new),
            (Set::Shared(_), _) => {
                if let Set::Shared(set) = std::mem::take(self) {
                    *self = Arc::unwrap_or_clone(set);
                }
                self.add_new(new);
            }
            (Set::Bits { .. }, _) if both.len() <= total * SLACK => {
                self.widen(&with_room_to_grow(&own, &both));
                self.set_bits(new);
            }
            _ if both.len() <= total => {
                self.widen(&both);
                self.set_bits(new);
            }
            (Set::Chunks(chunks), _) => new.pieces().for_each(|piece| chunks.add_new(piece)),
            (Set::Sorted { len, cells }, Form::Flat(piece)) if total <= CHUNK => {
                if total > cells.len() {
                    let mut grown = vec![0; (total + total / 2).min(CHUNK)];
                    grown[..cells.len()].copy_from_slice(cells);
                    *cells = grown.into();
                }
                with_cells(piece, new.len(), |more| merge_into(cells, *len as usize, more));
                *len = narrow(total);
            }
            _ => *self = self.merged_with(new),
        }
    }

    /// The union, made anew in the form that suits it.
    fn merged_with(&self, other: &Set) -> Set {
        let more = other.difference(self).to_vec();
        let mut cells = self.to_vec();
        let len = cells.len();
        cells.resize(len + more.len(), 0);
        merge_into(&mut cells, len, &more);
        Set::from_sorted(&cells)
    }

    /// Becomes a bitmap over `span`, which covers its codes.
    fn widen(&mut self, span: &Range<usize>) {
        let old = std::mem::replace(self, Set::Bits { len: 0, words: Set::blank(span) });
        self.set_bits(&old);
    }

    /// Adds codes to a bitmap that covers them.
    #[inline]
    fn set_bits(&mut self, more: &Set) {
        let first = self.span().start;
        let Set::Bits { len, words } = self else { unreachable!("the set has been made a bitmap") };
        for piece in more.pieces() {
            let added = match piece {
                Piece::Cells(cells) => {
                    bits::set_cells(first, &mut words[1..], cells);
                    cells.len()
                }
                Piece::Bits(bitmap) => bits::or_counting(&mut words[1 + bitmap.first - first..], bitmap.words),
                Piece::Patches(patches) => {
                    patches.iter().for_each(|patch| words[1 + patch.number as usize - first] |= patch.bits);
                    bits::count_patches(patches)
                }
            };
            *len += narrow(added);
        }
    }
}

/// The words for a bitmap that has outgrown its `own` and needs the `wider` ones. A quarter more on each side that
/// grew makes growth cheap on average. They stay within their chunks, since the set may be a part.
fn with_room_to_grow(own: &Range<usize>, wider: &Range<usize>) -> Range<usize> {
    let spare = wider.len() / 4;
    let start = if wider.start < own.start { wider.start.saturating_sub(spare) } else { wider.start };
    let end = if wider.end > own.end { wider.end + spare } else { wider.end };
    start.max(wider.start / CHUNK * CHUNK)..end.min(wider.end.next_multiple_of(CHUNK))
}

/// The cells that are in `other`, passing over those outside its span.
#[inline]
fn sifted_within(cells: &[Code], other: &Set) -> Set {
    if cells.len() <= WORTH_NARROWING {
        return sifted(cells, other, Side::Inside);
    }
    let span = other.span();
    let start = gallop(cells, narrow(span.start * 64));
    sifted(&cells[start..][..cells[start..].partition_point(|&cell| word_of(cell) < span.end)], other, Side::Inside)
}

fn parts_meeting(chunks: &Chunks, other: &Set) -> Set {
    Set::from_parts(chunks.parts_within(&other.span()).iter().map(|part| match other.form() {
        Form::Flat(_) => part.intersection(other),
        Form::Chunks(others) => {
            others.part(part.span().start / CHUNK).map(|o| part.intersection(o)).unwrap_or_default()
        }
    }))
}

impl Chunks {
    fn add_new(&mut self, mut piece: Piece<'_>) {
        while !piece.span().is_empty() {
            let span = piece.span();
            let number = span.start / CHUNK;
            let new = match piece.within(&(span.start..(number + 1) * CHUNK)) {
                Piece::Cells(cells) => Set::from_sorted(cells),
                Piece::Bits(bitmap) => Set::from_bitmap(bitmap),
                Piece::Patches(patches) => Set::from_patches(patches),
            };
            piece = piece.within(&((number + 1) * CHUNK..usize::MAX));
            self.len += new.len();
            match self.numbers.binary_search(&number) {
                Ok(at) => self.parts[at].add_new(&new),
                Err(_) if new.is_empty() => {}
                Err(at) => {
                    self.numbers.insert(at, number);
                    self.parts.insert(at, new);
                }
            }
        }
    }
}
