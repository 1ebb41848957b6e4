//! Turning a dense relation of two columns round, 64 by 64 bits at a time. It is twenty times as fast
//! as moving its rows one by one.

use super::index::Index;
use super::outbox::Outbox;
use super::piece::{Bitmap, Piece, bit_of, word_of};
use super::set::Set;
use super::threads::Threads;
use crate::term::dictionary::{Code, narrow};
use std::ops::Range;

type Square = [u64; 64];

const BLANK: Square = [0; 64];

/// Swaps the rows and columns of a square of bits, by swapping ever smaller blocks.
fn turn(square: &mut Square) {
    let mut mask: u64 = 0xffff_ffff;
    for size in [32, 16, 8, 4, 2, 1] {
        for pair in square.chunks_exact_mut(2 * size) {
            let (upper, lower) = pair.split_at_mut(size);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let swapped = (*upper >> size ^ *lower) & mask;
                *upper ^= swapped << size;
                *lower ^= swapped;
            }
        }
        mask ^= mask << (size / 2);
    }
}

/// A relation with fewer rows, or fewer for each key, is moved a row at a time.
const LEAST_ROWS: usize = 4096;
const LEAST_ROWS_PER_KEY: usize = 8;

/// The rows of the keys in one word, turned round.
struct Band {
    /// The number of that word.
    word: usize,
    /// One for each word of the cells. It has a word of keys for each of those 64 cells.
    squares: Vec<Square>,
}

impl Band {
    /// The keys of `groups` lie in one word, and their sets in the words `cells`.
    fn new(groups: &[(Code, &Set)], cells: &Range<usize>) -> Band {
        let mut squares = vec![BLANK; cells.len()];
        for &(key, set) in groups {
            let row = key as usize % 64;
            for piece in set.pieces() {
                if let Piece::Cells(codes) = piece {
                    for &code in codes {
                        squares[word_of(code) - cells.start][row] |= bit_of(code);
                    }
                }
                for patch in piece.patches() {
                    squares[patch.number as usize - cells.start][row] = patch.bits;
                }
            }
        }
        for square in squares.iter_mut().filter(|square| **square != BLANK) {
            turn(square);
        }
        Band { word: word_of(groups[0].0), squares }
    }
}

/// A whole relation, turned round.
struct Turned {
    /// The words that its keys and its cells lay in.
    keys: Range<usize>,
    cells: Range<usize>,
    bands: Vec<Band>,
}

impl Turned {
    /// Sends the set of keys for each of the cells in one word.
    fn send(&self, word: usize, outbox: &mut Outbox) {
        let width = self.keys.len();
        let mut bitmaps = vec![0; 64 * width];
        for band in &self.bands {
            for (row, &bits) in band.squares[word - self.cells.start].iter().enumerate() {
                bitmaps[row * width + band.word - self.keys.start] = bits;
            }
        }
        for (row, words) in bitmaps.chunks_exact(width).enumerate() {
            let keys = Set::from_bitmap(Bitmap { first: self.keys.start, words });
            outbox.push_set(&[narrow(word * 64 + row)], keys, None);
        }
    }
}

/// The rows of `source` with key and cell swapped, if they are dense enough for this to pay.
pub(super) fn transposed(source: &Index) -> Option<Vec<Outbox>> {
    if source.width != 1 || source.rows < LEAST_ROWS.max(source.groups * LEAST_ROWS_PER_KEY) {
        return None;
    }
    let filled = source.iter().filter(|(_, set)| !set.is_empty());
    let mut groups: Vec<(Code, &Set)> = filled.map(|(key, set)| (key[0], set)).collect();
    groups.sort_unstable_by_key(|(key, _)| *key);
    let cells = groups.iter().map(|(_, set)| set.span()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?;
    let keys = word_of(groups.first()?.0)..word_of(groups.last()?.0) + 1;
    // The squares must not have more words than there are rows.
    if keys.len() * cells.len() * 64 > source.rows {
        return None;
    }
    crate::control::probe::reached("transposition");
    let by_word = groups.chunk_by(|(a, _), (b, _)| word_of(*a) == word_of(*b));
    let bands = Threads::All.map(by_word, |groups| Band::new(groups, &cells));
    let words = Vec::from_iter(cells.clone());
    let turned = Turned { keys, cells, bands };
    let shares = words.chunks(words.len().div_ceil(2 * Threads::All.count()));
    Some(Threads::All.map(shares, |words| {
        let mut outbox = Outbox::for_distinct_rows(1);
        for &word in words {
            turned.send(word, &mut outbox);
        }
        outbox
    }))
}
