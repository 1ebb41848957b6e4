//! Hashing rows, and dealing them out by their hashes to shards, each of which one thread then has to itself.

use super::table::RowId;
use super::threads::Threads;
use crate::term::dictionary::{Code, narrow};

/// The hash of some cells. Its low half finds a slot, and its high half a shard.
#[inline(always)]
#[expect(clippy::cast_possible_truncation, reason = "the two halves of a product")]
pub(super) fn hash_cells(cells: impl Iterator<Item = Code>) -> u64 {
    cells.fold(0x243f_6a88_85a3_08d3, |hash: u64, cell| {
        let product = u128::from(hash ^ u64::from(cell)) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    })
}

/// Where a key belongs.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub shard: u32,
    /// What finds its slot in that shard.
    pub hash: u32,
}

impl Spot {
    /// The spot of a hash among a number of shards that is a power of two.
    #[inline(always)]
    #[expect(clippy::cast_possible_truncation, reason = "the two halves of a hash")]
    pub fn hashed(hash: u64, shards: usize) -> Spot {
        Spot { shard: ((hash >> 32) as usize & (shards - 1)) as u32, hash: hash as u32 }
    }
}

/// A row on its way to a shard.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub hash: u32,
    pub row: RowId,
}

/// The entries for one stretch of the rows, by shard.
struct Stretch {
    entries: Vec<Entry>,
    /// Where each shard's entries end.
    ends: Vec<u32>,
}

/// Rows that lie end to end, and the number of the first.
pub(super) type Run<'a> = (usize, &'a [Code]);

impl Stretch {
    fn new(runs: &[Run<'_>], width: usize, shards: usize, locate: &impl Fn(&[Code]) -> Spot) -> Stretch {
        let mut spots = Vec::with_capacity(runs.iter().map(|run| run.1.len() / width).sum());
        for (_, rows) in runs {
            spots.extend(rows.chunks_exact(width).map(locate));
        }
        let mut next = vec![0; shards];
        for spot in &spots {
            next[spot.shard as usize] += 1;
        }
        let mut start = 0;
        for place in &mut next {
            let count = *place;
            *place = start;
            start += count;
        }
        let mut entries = vec![Entry::default(); spots.len()];
        let mut spots = spots.iter();
        for &(first, rows) in runs {
            for (row, spot) in (narrow(first)..narrow(first + rows.len() / width)).zip(&mut spots) {
                let place: &mut u32 = &mut next[spot.shard as usize];
                entries[*place as usize] = Entry { hash: spot.hash, row };
                *place += 1;
            }
        }
        Stretch { entries, ends: next }
    }
}

/// How many runs one stretch has at most. Its entries then stay in a core's cache while they are sorted.
const STRETCH: usize = 16;

/// Rows, dealt out to shards.
pub(super) struct Partition(Vec<Stretch>);

impl Partition {
    pub fn new(
        runs: &[Run<'_>],
        width: usize,
        shards: usize,
        threads: Threads,
        locate: impl Fn(&[Code]) -> Spot + Sync,
    ) -> Partition {
        let length = runs.len().div_ceil(threads.count()).clamp(1, STRETCH);
        Partition(threads.map(runs.chunks(length), |runs| Stretch::new(runs, width, shards, &locate)))
    }

    /// The entries of one shard, in the order of their rows.
    pub fn of(&self, shard: usize) -> impl Iterator<Item = &[Entry]> + Clone {
        self.0.iter().map(move |stretch| {
            let start = shard.checked_sub(1).map_or(0, |before| stretch.ends[before]);
            &stretch.entries[start as usize..stretch.ends[shard] as usize]
        })
    }
}

/// With fewer rows, a pass takes less time than waking another thread.
pub(super) const WORTH_SHARING: usize = 4096;

/// How many shards suit so many rows: enough that each stays in a core's cache, and that every thread has a few.
pub(super) fn shards_for(rows: usize, threads: usize) -> usize {
    /// The most and the fewest rows that a shard is made for.
    const IN_CACHE: usize = 32 << 10;
    const SMALLEST: usize = 512;
    /// With more shards, dealing rows out to them would miss the cache.
    const MOST: usize = 2048;
    let for_threads = if threads > 1 && rows >= WORTH_SHARING { (4 * threads).min(rows / SMALLEST) } else { 1 };
    (rows / IN_CACHE).max(for_threads).next_power_of_two().min(MOST)
}
