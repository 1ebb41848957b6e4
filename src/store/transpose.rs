//! Turning a dense relation of two columns round, 64 by 64 bits at a time. It is twenty times as fast
//! as moving its rows one by one.

use super::index::Index;
use super::outbox::Outbox;
use super::piece::{Bitmap, Piece, bit_of, word_of};
use super::set::Set;
use super::threads::Threads;
use crate::term::dictionary::narrow;

/// Swaps the rows and columns of a square of bits, by swapping ever smaller blocks.
fn turn(square: &mut [u64; 64]) {
    let mut mask: u64 = 0xffff_ffff;
    for size in [32, 16, 8, 4, 2, 1] {
        for pair in square.chunks_exact_mut(2 * size) {
            let (upper, lower) = pair.split_at_mut(size);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let swapped = (*upper >> size ^ *lower) & mask;
                (*upper, *lower) = (*upper ^ swapped << size, *lower ^ swapped);
            }
        }
        mask ^= mask << (size / 2);
    }
}

/// The rows of `source` with key and cell swapped, if they are dense enough for this to pay.
pub(super) fn transposed(source: &Index) -> Option<Vec<Outbox>> {
    if source.width != 1 || source.rows < 4096 || source.rows < source.groups * 8 {
        return None;
    }
    let mut groups: Vec<(u32, &Set)> =
        source.iter().filter(|group| !group.1.is_empty()).map(|(key, set)| (key[0], set)).collect();
    let cells = groups.iter().map(|group| group.1.span()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?;
    groups.sort_unstable_by_key(|group| group.0);
    let keys = word_of(groups[0].0)..word_of(groups[groups.len() - 1].0) + 1;
    if keys.len() * cells.len() * 64 > source.rows {
        return None;
    }
    crate::control::probe::reached("transposition");
    let bands: Vec<&[(u32, &Set)]> = groups.chunk_by(|a, b| word_of(a.0) == word_of(b.0)).collect();
    let squares = |band: &&[(u32, &Set)]| {
        let mut squares = vec![[0u64; 64]; cells.len()];
        for (row, piece) in
            band.iter().flat_map(|&(key, set)| set.pieces().map(move |piece| (key as usize % 64, piece)))
        {
            match piece {
                Piece::Cells(codes) => {
                    codes.iter().for_each(|&code| squares[word_of(code) - cells.start][row] |= bit_of(code))
                }
                _ => piece.patches().for_each(|patch| squares[patch.number as usize - cells.start][row] = patch.bits),
            }
        }
        squares.iter_mut().filter(|square| **square != [0; 64]).for_each(turn);
        (word_of(band[0].0) - keys.start, squares)
    };
    let turned: Vec<(usize, Vec<[u64; 64]>)> = Threads::All.map(&bands, squares);
    let send = |mut outbox: Outbox, word: usize| {
        let mut rows = vec![0; 64 * keys.len()];
        for (band, squares) in &turned {
            squares[word - cells.start]
                .iter()
                .enumerate()
                .for_each(|(row, &bits)| rows[row * keys.len() + band] = bits);
        }
        for (row, words) in rows.chunks_exact(keys.len()).enumerate() {
            outbox.push_set(&[narrow(word * 64 + row)], Set::from_bitmap(Bitmap { first: keys.start, words }), None);
        }
        outbox
    };
    let words = Vec::from_iter(cells.clone());
    let shares = words.chunks(words.len().div_ceil(2 * Threads::All.count()));
    Some(Threads::All.map(shares, |words| words.iter().copied().fold(Outbox::for_distinct_rows(1), send)))
}
