//! What a loop runs through for one row: codes, the numbers of rows, or the ids of groups.

use crate::store::{Index, Piece, SHARDS, Set};
use crate::term::dictionary::{Dictionary, narrow};
use crate::term::range::Range as Numbers;
use std::ops::{ControlFlow, Range};

#[derive(Clone)]
pub(super) enum List<'a> {
    Slice(&'a [u32]),
    Span(Range<u32>),
    Set(&'a Set),
    Piece(Piece<'a>),
    /// The groups of an index at these positions.
    Groups(&'a Index, Range<usize>),
    Numbers(Box<Numbers>, &'a Dictionary),
}

/// A range, in parts of `size`.
fn parts_of(whole: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = whole.end;
    whole.step_by(size).map(move |start| start..end.min(start + size))
}

impl<'a> List<'a> {
    /// How many items it has. For a piece or for numbers this is rough.
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            List::Slice(items) => items.len(),
            List::Span(items) => items.len(),
            List::Set(set) => set.len(),
            List::Piece(piece) => piece.span().len(),
            List::Groups(_, positions) => positions.len(),
            List::Numbers(numbers, _) => numbers.size(),
        }
    }

    #[inline]
    pub fn has_exact_len(&self) -> bool {
        !matches!(self, List::Piece(_) | List::Numbers(..))
    }

    #[inline(always)]
    pub fn try_each<B>(&self, mut visit: impl FnMut(u32) -> ControlFlow<B>) -> ControlFlow<B> {
        match self {
            List::Slice(items) => items.iter().copied().try_for_each(visit),
            List::Span(items) => items.clone().try_for_each(visit),
            List::Set(set) => set.pieces().try_for_each(|piece| piece.try_each(&mut visit)),
            List::Piece(piece) => piece.try_each(visit),
            List::Groups(index, positions) => index
                .ids_within(positions.clone())
                .try_for_each(|(first, count)| (0..count).try_for_each(|at| visit(first + narrow(at * SHARDS)))),
            List::Numbers(numbers, dictionary) => {
                numbers.clone().try_for_each(|value| visit(dictionary.encode(&value)))
            }
        }
    }

    /// The same items, in lists of about `size`.
    pub fn split(self, size: usize) -> Vec<List<'a>> {
        match self {
            List::Slice(items) => items.chunks(size).map(List::Slice).collect(),
            List::Span(items) => parts_of(items.start as usize..items.end as usize, size)
                .map(|part| List::Span(narrow(part.start)..narrow(part.end)))
                .collect(),
            List::Set(set) => {
                let mut pieces = Vec::new();
                set.pieces().for_each(|piece| piece.split(size, &mut pieces));
                pieces.into_iter().map(List::Piece).collect()
            }
            List::Piece(_) => vec![self],
            List::Groups(index, positions) => parts_of(positions, size).map(|part| List::Groups(index, part)).collect(),
            List::Numbers(numbers, dictionary) => {
                numbers.split(size).into_iter().map(|part| List::Numbers(Box::new(part), dictionary)).collect()
            }
        }
    }
}
