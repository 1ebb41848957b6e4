//! Finding the rows that occur more than once, in a small part of the time that it takes to read them.

use crate::control::cache::{prefetch, zeros};
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use rayon::prelude::*;

/// How many hashes before its turn the cache is asked for a hash's word.
const AHEAD: usize = 32;
/// How many rows are hashed at a time.
const CHUNK: usize = 1 << 12;
/// Every thread hashes every row, so more than this many gain little.
const MOST_SHARES: usize = 4;
/// The size of the filter of all rows, which must be small, and of the filter of the few suspects, which must be sharp.
const BITS_FOR_A_ROW: usize = 8;
const BITS_FOR_A_SUSPECT: usize = 32;

#[inline(always)]
fn hash(row: &[Code]) -> u64 {
    let mix = |hash: u64, word: u64| (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    match *row {
        [a, b] => mix(mix(0, a.into()), b.into()),
        _ => row.iter().fold(0, |hash, &code| mix(hash, code.into())),
    }
}

/// A Bloom filter in which a hash has three bits of one word.
struct Filter {
    words: Vec<u64>,
}

impl Filter {
    fn new(hashes: usize, bits_each: usize) -> Filter {
        Filter { words: zeros(hashes * bits_each / 64 + 1) }
    }

    /// A hash's word, and its bits there.
    #[inline(always)]
    fn place(&self, hash: u64) -> (usize, u64) {
        let word = ((hash >> 32) * self.words.len() as u64) >> 32;
        (usize::try_from(word).unwrap_or(0), 1 << (hash >> 26 & 63) | 1 << (hash >> 20 & 63) | 1 << (hash >> 14 & 63))
    }

    /// Adds a hash, and tells whether it may have been there.
    #[inline(always)]
    fn add(&mut self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        let old = self.words[word];
        self.words[word] = old | bits;
        old & bits == bits
    }

    #[inline(always)]
    fn may_have(&self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        self.words[word] & bits == bits
    }
}

/// The hashes that may occur more than once, of those that fall to one of so many `shares`, which are a power of two.
fn repeated_hashes(rows: &Blocks, share: u64, shares: u64) -> Vec<u64> {
    let mut seen = Filter::new(rows.len() >> shares.ilog2(), BITS_FOR_A_ROW);
    let (mut own, mut found) = (vec![0; CHUNK + 1], Vec::new());
    for chunk in rows.blocks.iter().flat_map(|block| block.chunks(rows.width * CHUNK)) {
        // Every hash is written, and only this share's are counted, which spares a branch.
        let mut count = 0;
        for hash in chunk.chunks_exact(rows.width).map(hash) {
            own[count] = hash;
            count += usize::from(hash >> 12 & (shares - 1) == share);
        }
        for at in 0..count {
            if let Some(&later) = own.get(at + AHEAD) {
                prefetch(&seen.words[seen.place(later).0]);
            }
            if seen.add(own[at]) {
                found.push(own[at]);
            }
        }
    }
    found
}

/// Every occurrence of each row that repeats, and of a few others.
pub(super) fn suspects(rows: &Blocks) -> Vec<&[Code]> {
    let shares = 1u64 << rayon::current_num_threads().min(MOST_SHARES).ilog2();
    let hashes: Vec<u64> =
        (0..shares).into_par_iter().flat_map_iter(|share| repeated_hashes(rows, share, shares)).collect();
    if hashes.is_empty() {
        return Vec::new();
    }
    let mut filter = Filter::new(hashes.len(), BITS_FOR_A_SUSPECT);
    for hash in hashes {
        filter.add(hash);
    }
    let is_suspect = |row: &&[Code]| filter.may_have(hash(row));
    rows.blocks.par_iter().flat_map_iter(|block| block.chunks_exact(rows.width).filter(is_suspect)).collect()
}
