//! Sets of codes, in the form that suits their size and density.

use super::bits;
use super::buffers::{with_buffer, with_cells};
use super::lanes::{Lanes, PerLane};
use super::membership::lanes_within_their_sets;
use super::piece::{Bitmap, Patch, Piece, bit_of, word_of};
use crate::control::cache::prefetch;
use crate::control::probe::reached;
use crate::term::dictionary::{Code, narrow};
use std::ops::Range;
use std::sync::Arc;

/// How many codes fit in a set itself.
pub(super) const FEW: usize = 5;
/// How many words of a bitmap one chunk covers. It is also the most that a sorted array holds, which
/// bounds the cost of an insertion.
pub(super) const CHUNK: usize = 1024;
/// A set becomes a bitmap when it has a code a word, and stays one until it has fewer than this share.
pub(super) const SLACK: usize = 4;
/// The most words that a set keeps as patches, which bounds the cost of a lookup.
const PATCHES: usize = 256;

/// Whether the words that are not empty, out of a span, are few enough to list.
#[inline]
pub(super) fn is_patchy(occupied: usize, span: usize) -> bool {
    /// A patch takes one and a half words, so that the list is then at most half the size of the bitmap.
    const WORDS_PER_PATCH: usize = 3;
    occupied * WORDS_PER_PATCH <= span && occupied <= PATCHES
}

#[derive(Clone)]
pub(crate) enum Set {
    Few {
        len: u8,
        cells: [Code; FEW],
    },
    /// The first `len` cells, ascending. The rest are room to grow.
    Sorted {
        len: u32,
        cells: Box<[Code]>,
    },
    /// `words[0]` is the number of the first word, and the bitmap follows.
    Bits {
        len: u32,
        words: Box<[u64]>,
    },
    /// Codes that lie in a few clusters, far apart. It is cheap to clone, and takes another form when it grows.
    Patches {
        len: u32,
        patches: Arc<[Patch]>,
    },
    /// A large and sparse set: a part in one of the four forms above for each chunk that has codes.
    Chunks(Box<Chunks>),
    /// A set that several keys have. It is copied when one of them changes it.
    Shared(Arc<Set>),
}

#[derive(Clone, Default)]
pub(crate) struct Chunks {
    pub(super) len: usize,
    /// The number of each chunk, ascending.
    pub(super) numbers: Vec<usize>,
    pub(super) parts: Vec<Set>,
}

pub(super) enum Form<'a> {
    Flat(Piece<'a>),
    Chunks(&'a Chunks),
}

impl Default for Set {
    fn default() -> Set {
        Set::Few { len: 0, cells: [0; FEW] }
    }
}

impl Chunks {
    pub(super) fn part(&self, number: usize) -> Option<&Set> {
        self.numbers.binary_search(&number).ok().map(|at| &self.parts[at])
    }

    /// The parts that reach into the words `span`.
    pub(super) fn parts_within(&self, span: &Range<usize>) -> &[Set] {
        let at = |number: usize| self.numbers.partition_point(|&other| other < number);
        &self.parts[at(span.start / CHUNK)..at(span.end.div_ceil(CHUNK))]
    }
}

impl Set {
    pub const EMPTY: &'static Set = &Set::Few { len: 0, cells: [0; FEW] };

    #[inline]
    pub fn one(code: Code) -> Set {
        Set::Few { len: 1, cells: [code; FEW] }
    }

    /// The set of `cells`, which ascend strictly.
    #[inline]
    pub fn from_sorted(cells: &[Code]) -> Set {
        match u8::try_from(cells.len()) {
            Ok(len) if cells.len() <= FEW => {
                Set::Few { len, cells: std::array::from_fn(|at| cells.get(at).copied().unwrap_or(0)) }
            }
            _ => Set::from_many(cells),
        }
    }

    fn from_many(cells: &[Code]) -> Set {
        let span = Piece::Cells(cells).span();
        if span.len() <= cells.len() {
            let mut words = Set::blank(&span);
            bits::set_cells(span.start, &mut words[1..], cells);
            Set::Bits { len: narrow(cells.len()), words }
        } else if cells.len() <= CHUNK {
            Set::Sorted { len: narrow(cells.len()), cells: cells.into() }
        } else {
            let runs = cells.chunk_by(|&a, &b| word_of(a) / CHUNK == word_of(b) / CHUNK);
            Set::from_parts(runs.map(Set::from_sorted))
        }
    }

    /// The words of an empty [`Set::Bits`] over `span`.
    pub(super) fn blank(span: &Range<usize>) -> Box<[u64]> {
        let mut words = vec![0; 1 + span.len()];
        words[0] = span.start as u64;
        words.into()
    }

    pub fn from_bitmap(bitmap: Bitmap<'_>) -> Set {
        let bitmap = bitmap.trimmed();
        let len = bits::count(bitmap.words);
        if len > FEW && bitmap.words.len() <= len {
            return Set::Bits { len: narrow(len), words: [&[bitmap.first as u64], bitmap.words].concat().into() };
        }
        with_buffer(len + 4, |cells| {
            bits::positions(bitmap.first, bitmap.words, cells);
            Set::from_sorted(&cells[..len])
        })
    }

    /// The set of `patches`, which ascend and are not empty.
    pub(super) fn from_patches(patches: &[Patch]) -> Set {
        let (piece, len) = (Piece::Patches(patches), bits::count_patches(patches));
        let span = piece.span();
        if len > FEW && len >= 2 * patches.len() && is_patchy(patches.len(), span.len()) {
            Set::Patches { len: narrow(len), patches: patches.into() }
        } else if len > FEW && span.len() <= len {
            let mut words = Set::blank(&span);
            patches.iter().for_each(|patch| words[1 + patch.number as usize - span.start] = patch.bits);
            Set::Bits { len: narrow(len), words }
        } else {
            with_cells(piece, len, Set::from_sorted)
        }
    }

    /// The union of sets that each lie in one chunk, and come in ascending order of chunk.
    pub(super) fn from_parts(parts: impl Iterator<Item = Set>) -> Set {
        let mut chunks = Chunks::default();
        for part in parts.filter(|part| !part.is_empty()) {
            chunks.len += part.len();
            chunks.numbers.push(part.span().start / CHUNK);
            chunks.parts.push(part);
        }
        let set = Set::Chunks(Box::new(chunks));
        if set.len() <= CHUNK { Set::from_sorted(&set.to_vec()) } else { set }
    }

    /// The same set, cheap to clone.
    pub fn shared(self) -> Set {
        if matches!(self, Set::Few { .. } | Set::Patches { .. } | Set::Shared(_)) {
            self
        } else {
            Set::Shared(Arc::new(self))
        }
    }

    /// What tells a set that several keys have from all others, for as long as they have it.
    #[inline]
    pub fn shared_address(&self) -> Option<usize> {
        match self {
            Set::Shared(set) => Some(Arc::as_ptr(set).addr()),
            Set::Patches { patches, .. } => Some(patches.as_ptr().addr()),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn unshared(&self) -> &Set {
        if let Set::Shared(set) = self { set } else { self }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self.unshared() {
            Set::Few { len, .. } => usize::from(*len),
            Set::Sorted { len, .. } | Set::Bits { len, .. } | Set::Patches { len, .. } => *len as usize,
            Set::Chunks(chunks) => chunks.len,
            Set::Shared(_) => unreachable!("a shared set is not shared again"),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        match self {
            Set::Few { len, .. } => *len == 0,
            _ => self.len() == 0,
        }
    }

    #[inline]
    pub fn is_bitmap(&self) -> bool {
        matches!(self.unshared(), Set::Bits { .. })
    }

    /// Its code, if it has exactly one.
    #[inline]
    pub fn only(&self) -> Option<Code> {
        if let Set::Few { len: 1, cells } = self { Some(cells[0]) } else { None }
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "the header was a word's number")]
    pub(super) fn form(&self) -> Form<'_> {
        reached(match self {
            Set::Few { .. } => "few",
            Set::Sorted { .. } => "sorted",
            Set::Bits { .. } => "bitmap",
            Set::Patches { .. } => "patches",
            Set::Chunks(_) => "chunks",
            Set::Shared(_) => "shared",
        });
        Form::Flat(match self.unshared() {
            Set::Few { len, cells } => Piece::Cells(&cells[..usize::from(*len)]),
            Set::Sorted { len, cells } => Piece::Cells(&cells[..*len as usize]),
            Set::Bits { words, .. } => Piece::Bits(Bitmap { first: words[0] as usize, words: &words[1..] }),
            Set::Patches { patches, .. } => Piece::Patches(patches),
            Set::Chunks(chunks) => return Form::Chunks(chunks),
            Set::Shared(_) => unreachable!("a shared set is not shared again"),
        })
    }

    /// Its codes, in ascending runs.
    #[inline]
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        let parts =
            if let Set::Chunks(chunks) = self.unshared() { &chunks.parts[..] } else { std::slice::from_ref(self) };
        parts.iter().map(Set::piece)
    }

    /// The codes of a set that is not in chunks.
    #[inline]
    pub(super) fn piece(&self) -> Piece<'_> {
        match self.form() {
            Form::Flat(piece) => piece,
            Form::Chunks(_) => unreachable!("a chunk is not in chunks"),
        }
    }

    /// Words that its codes lie within.
    #[inline]
    pub fn span(&self) -> Range<usize> {
        match self.form() {
            Form::Flat(piece) => piece.span(),
            Form::Chunks(Chunks { parts, .. }) => match (parts.first(), parts.last()) {
                (Some(first), Some(last)) => first.piece().span().start..last.piece().span().end,
                _ => 0..0,
            },
        }
    }

    /// About how long it takes to go through it in a union or a difference, in units of four nanoseconds.
    #[inline]
    pub fn work(&self) -> usize {
        match self.unshared() {
            Set::Bits { words, .. } => words.len() / 6,
            Set::Patches { patches, .. } => patches.len(),
            _ => self.len() * 3 / 4,
        }
    }

    /// About how many bytes it holds outside itself.
    #[inline]
    pub fn heap_size(&self) -> usize {
        match self {
            Set::Few { .. } | Set::Shared(_) => 0,
            Set::Sorted { cells, .. } => cells.len() * 4,
            Set::Bits { words, .. } => words.len() * 8,
            Set::Patches { patches, .. } => size_of_val(&**patches),
            Set::Chunks(chunks) => chunks.len * 4,
        }
    }

    /// The part of it that would have a code. That is all of it, unless it is in chunks.
    #[inline]
    pub(super) fn part_for(&self, code: Code) -> &Set {
        match self.unshared() {
            Set::Chunks(chunks) => chunks.part(word_of(code) / CHUNK).unwrap_or(Set::EMPTY),
            whole => whole,
        }
    }

    #[inline]
    pub fn contains(&self, code: Code) -> bool {
        match self.form() {
            Form::Flat(Piece::Cells(cells)) if cells.len() <= FEW => {
                cells.iter().fold(false, |found, &cell| found | (cell == code))
            }
            Form::Flat(Piece::Cells(cells)) => cells.binary_search(&code).is_ok(),
            Form::Flat(Piece::Bits(bitmap)) => bitmap.contains(code),
            Form::Flat(piece) => piece.word(word_of(code)) & bit_of(code) != 0,
            Form::Chunks(chunks) => chunks.part(word_of(code) / CHUNK).is_some_and(|part| part.contains(code)),
        }
    }

    /// The positions of those of some cells that are in it, or if that is not `wanted`, of the others.
    pub fn lanes_within(&self, cells: &[Code], wanted: bool) -> Lanes {
        match self.form() {
            Form::Flat(Piece::Cells(own)) if own.len() > FEW && cells.len() > 1 => {
                let sets = PerLane::from_iter(std::iter::repeat_n(self, cells.len()));
                lanes_within_their_sets(&sets, cells, wanted)
            }
            Form::Flat(Piece::Bits(bitmap)) => Lanes::passing(cells.len(), |at| bitmap.contains(cells[at]) == wanted),
            _ => Lanes::passing(cells.len(), |at| self.contains(cells[at]) == wanted),
        }
    }

    /// Asks the cache for the start of what it holds outside itself.
    #[inline]
    pub fn warm(&self) {
        let (start, bytes): (*const u8, usize) = match self {
            Set::Few { .. } | Set::Chunks(_) | Set::Shared(_) => return,
            Set::Sorted { len, cells } => (cells.as_ptr().cast(), *len as usize * 4),
            Set::Bits { words, .. } => (words.as_ptr().cast(), 0),
            Set::Patches { patches, .. } => (patches.as_ptr().cast(), size_of_val(&**patches)),
        };
        [0, 64, 128, 192, 256].into_iter().for_each(|offset: usize| prefetch(start.wrapping_add(offset.min(bytes))));
    }

    /// Asks the cache for what a search of it reads first.
    #[inline]
    pub fn warm_for_search(&self) {
        /// The places that the first three steps of a binary search may read cut the cells into so many parts.
        const PARTS: usize = 8;
        let Set::Sorted { len, cells } = self else { return self.warm() };
        for part in 0..PARTS {
            prefetch(cells.as_ptr().wrapping_add(*len as usize * part / PARTS));
        }
    }

    /// Asks the cache for the words of a bitmap that a set in patches falls on.
    #[inline]
    pub fn warm_under(&self, other: &Set) {
        if let (Set::Bits { words, .. }, Set::Patches { patches, .. }) = (self, other) {
            let origin = words.as_ptr().wrapping_add(1).wrapping_sub(self.span().start);
            patches.iter().for_each(|patch| prefetch(origin.wrapping_add(patch.number as usize)));
        }
    }

    /// Visits the codes in ascending order.
    #[inline]
    pub fn each(&self, mut visit: impl FnMut(Code)) {
        self.pieces().for_each(|piece| piece.each(&mut visit));
    }

    /// The code at a position, from 0.
    pub fn nth(&self, position: usize) -> Option<Code> {
        let mut found = None;
        self.each_at([position], |code| found = Some(code));
        found
    }

    /// Visits the codes at some positions, which ascend.
    pub fn each_at(&self, positions: impl IntoIterator<Item = usize>, mut visit: impl FnMut(Code)) {
        let mut positions = positions.into_iter().peekable();
        // The position of the first code that has not been passed.
        let mut start = 0;
        for piece in self.pieces() {
            if let Piece::Cells(cells) = piece {
                while let Some(position) = positions.next_if(|&position| position < start + cells.len()) {
                    visit(cells[position - start]);
                }
                start += cells.len();
            }
            for patch in piece.patches() {
                let count = patch.bits.count_ones() as usize;
                while let Some(position) = positions.next_if(|&position| position < start + count) {
                    visit(patch.codes().nth(position - start).expect("the word has so many bits"));
                }
                start += count;
                if positions.peek().is_none() {
                    return;
                }
            }
        }
    }

    /// A hash that equal sets share, if they are in the same form.
    pub fn fingerprint(&self) -> u64 {
        let of = |piece: Piece<'_>| match piece {
            Piece::Cells(cells) => crate::term::hash_of(cells),
            Piece::Bits(bitmap) => crate::term::hash_of(bitmap.trimmed().words),
            Piece::Patches(patches) => crate::term::hash_of(patches),
        };
        self.pieces().map(of).fold(0, u64::wrapping_add)
    }

    pub fn to_vec(&self) -> Vec<Code> {
        let mut cells = Vec::with_capacity(self.len());
        self.each(|code| cells.push(code));
        cells
    }
}
