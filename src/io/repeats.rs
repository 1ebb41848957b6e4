//! Finding the rows that occur more than once, in a small part of the time that it takes to read them.

use crate::control::cache::{prefetch, zeros};
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use rayon::prelude::*;

const AHEAD: usize = 32;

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

/// Every occurrence of each row that repeats, and of a few others.
pub(super) fn suspects(rows: &Blocks) -> Vec<&[Code]> {
    // Each thread takes the rows of some hashes.
    let (width, shares) = (rows.width, 1u64 << rayon::current_num_threads().min(4).ilog2());
    let repeated = |share: u64| {
        let (mut seen, mut own, mut found) = (Filter::new(rows.len() >> shares.ilog2(), 8), Vec::new(), Vec::new());
        for block in rows.blocks.iter().flat_map(|block| block.chunks(width << 12)) {
            let mut count = 0;
            own.resize(block.len() / width + 1, 0);
            for hash in block.chunks_exact(width).map(hash) {
                (own[count], count) = (hash, count + usize::from(hash >> 12 & (shares - 1) == share));
            }
            for at in 0..count {
                own.get(at + AHEAD).inspect(|&&later| prefetch(&seen.words[seen.place(later).0]));
                found.extend(seen.add(own[at]).then_some(own[at]));
            }
        }
        found
    };
    let found: Vec<u64> = (0..shares).into_par_iter().flat_map_iter(repeated).collect();
    let mut filter = Filter::new(found.len(), 32);
    found.iter().for_each(|&hash| _ = filter.add(hash));
    let blocks = rows.blocks.par_iter().filter(|_| !found.is_empty());
    blocks.flat_map_iter(|block| block.chunks_exact(width).filter(|row| filter.may_have(hash(row)))).collect()
}
