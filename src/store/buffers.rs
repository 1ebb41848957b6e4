//! Room for a few codes or words, which the operations on sets borrow.

use super::piece::Piece;
use crate::term::dictionary::Code;

/// Gives `work` a buffer of at least `size` zeros, on the stack if it is small.
#[inline]
pub(super) fn with_buffer<T: Copy + Default, R>(size: usize, work: impl FnOnce(&mut [T]) -> R) -> R {
    match size {
        0..=16 => work(&mut [T::default(); 16][..size]),
        17..=64 => work(&mut [T::default(); 64][..size]),
        65..=256 => work(&mut [T::default(); 256][..size]),
        _ => work(&mut vec![T::default(); size]),
    }
}

/// Gives `work` the codes of a piece, which are `len`, side by side.
#[inline]
pub(super) fn with_cells<R>(piece: Piece<'_>, len: usize, work: impl FnOnce(&[Code]) -> R) -> R {
    if let Piece::Cells(cells) = piece {
        return work(cells);
    }
    with_buffer(len, |cells| {
        let mut count = 0;
        piece.each(|code| {
            cells[count] = code;
            count += 1;
        });
        work(cells)
    })
}
