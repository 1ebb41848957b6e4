//! How a relation's rows are spread over their values, estimated from a sample.
//!
//! The main figure is the chance that two rows agree in some columns. It shows both a skew towards a few
//! values and columns that vary together, which counts of distinct values hide. Those counts tell how
//! long a scan is.

use super::index::{Groups, Index};
use super::relation::Relation;
use super::set::Set;
use crate::term::dictionary::{Code, lock};
use rayon::prelude::*;
use std::sync::Mutex;

/// Some of a relation's first 64 columns, as bits.
pub(crate) type Columns = u64;

#[derive(Clone, Copy)]
struct Spread {
    /// That two rows agree.
    chance: f64,
    different: f64,
}

#[derive(Default)]
pub(super) struct Statistics {
    /// The size of the relation when the sample was taken.
    rows: usize,
    sample: Vec<Code>,
    /// The share of the large sets met that were like no other.
    variety: Option<f64>,
    spreads: Mutex<Vec<(Columns, Spread)>>,
}

/// Different positions below `size`, in ascending order: enough that two rows which agree are likely among them.
fn positions(size: usize) -> Vec<usize> {
    let count = (2 * size.isqrt()).clamp(300, 8000);
    if size <= count {
        return (0..size).collect();
    }
    let draws =
        std::iter::successors(Some(size as u64), |state| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1)));
    let scaled = |state: u64| usize::try_from((u128::from(state) * size as u128) >> 64).unwrap_or(0);
    let mut positions: Vec<usize> = draws.skip(2).take(count).map(scaled).collect();
    positions.sort_unstable();
    positions.dedup();
    positions
}

/// Gives `take` the items at ascending `positions` of a sequence that is stored in parts of the given sizes.
fn pick<P>(parts: impl Iterator<Item = (P, usize)>, mut positions: &[usize], mut take: impl FnMut(&P, usize)) {
    let mut start = 0;
    for (part, size) in parts {
        while let Some((position, rest)) = positions.split_first().filter(|next| *next.0 < start + size) {
            take(&part, position - start);
            positions = rest;
        }
        start += size;
    }
}

/// A sample of the rows of an index whose sets are `column`, and the fingerprints of the large sets that they are
/// in. Every set is read to find them, so the shards of a large index are shared among the threads.
fn sample_of(index: &Index, column: usize) -> (Vec<Code>, Vec<u64>) {
    let (positions, parts) = (positions(index.rows), Vec::from_iter(index.parts()));
    let share = if index.is_large() { 1 } else { parts.len() };
    let size = |groups: &&Groups| groups.sets.iter().map(Set::len).sum::<usize>();
    let sizes: Vec<usize> =
        if parts.len() == 1 { vec![index.rows] } else { parts.par_iter().with_min_len(share).map(size).collect() };
    let starts: Vec<usize> =
        sizes.iter().scan(0, |start, size| Some(std::mem::replace(start, *start + size))).collect();
    let within = |((groups, start), size): ((&Groups, usize), usize)| {
        let [first, end] = [start, start + size].map(|bound| positions.partition_point(|&at| at < bound));
        let own: Vec<usize> = positions[first..end].iter().map(|at| at - start).collect();
        let (mut sample, mut large, mut last) = (Vec::new(), Vec::new(), std::ptr::null());
        pick(groups.iter(index.width).map(|group| (group, group.1.len())), &own, |&(key, set), at| {
            sample.extend(key[..column].iter().copied().chain(set.nth(at)).chain(key[column..].iter().copied()));
            if set.len() > 64 && !std::ptr::eq(std::mem::replace(&mut last, set), set) {
                large.push(set.fingerprint());
            }
        });
        (sample, large)
    };
    let (samples, large): (Vec<_>, Vec<_>) =
        parts.into_par_iter().zip(starts).zip(sizes).with_min_len(share).map(within).unzip();
    (samples.concat(), large.concat())
}

impl Relation {
    /// Takes a new sample if the size has changed much since the last, or if the rows are `replaced`.
    pub fn refresh_statistics(&mut self, replaced: bool) {
        let (rows, width, mut sample) = (self.len(), self.width(), Vec::new());
        if !replaced && rows <= self.statistics.rows * 2 && self.statistics.rows <= rows * 2 {
            return;
        }
        let mut large = Vec::new();
        match self.primary() {
            _ if width == 1 => {}
            None => {
                let blocks = self.loose.blocks.iter().map(|block| (block, block.len() / width));
                pick(blocks, &positions(rows), |block, at| sample.extend(&block[at * width..][..width]));
            }
            Some((column, index)) => (sample, large) = sample_of(index, column),
        }
        let different: hashbrown::HashSet<&u64> = large.iter().collect();
        let variety = (large.len() > 16).then(|| different.len() as f64 / large.len() as f64);
        self.statistics = Statistics { rows, sample, variety, spreads: Mutex::default() };
    }

    /// The share of the large sets in `column` that would be left if equal ones counted once.
    pub fn variety(&self, column: usize) -> f64 {
        self.statistics.variety.filter(|_| self.primary().is_some_and(|primary| primary.0 == column)).unwrap_or(1.0)
    }

    /// About how many rows agree with a given row in `columns`, that one included.
    pub fn alike(&self, columns: Columns) -> f64 {
        let rows = self.len().max(1) as f64;
        if columns == 0 || columns.count_ones() as usize == self.width() {
            return if columns == 0 { rows } else { 1.0 };
        }
        1.0 + (rows - 1.0) * self.spread(columns).chance
    }

    /// About how many different values the rows have in `columns`, which are not all of them.
    pub fn different(&self, columns: Columns) -> f64 {
        if columns == 0 { 1.0 } else { self.spread(columns).different }
    }

    fn spread(&self, columns: Columns) -> Spread {
        let (Statistics { sample, spreads, .. }, width, rows) =
            (&self.statistics, self.width(), self.len().max(1) as f64);
        let mut known = lock(spreads);
        known.iter().find(|entry| entry.0 == columns).map(|entry| entry.1).unwrap_or_else(|| {
            let mix = |hash: u64, (column, &cell): (usize, &Code)| match columns
                .checked_shr(column.try_into().unwrap_or(64))
            {
                Some(bits) if bits & 1 == 1 => {
                    (hash.rotate_left(29) ^ u64::from(cell)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
                }
                _ => hash,
            };
            let mut keys: Vec<u64> =
                sample.chunks_exact(width).map(|row| row.iter().enumerate().fold(1, mix)).collect();
            keys.sort_unstable();
            let pairs = |count: usize| (count * count.saturating_sub(1)) as f64;
            // With no sample, each column is taken to cut the rows by the same factor.
            let guess = rows.powf(-0.8 * f64::from(columns.count_ones()) / (width - 1) as f64);
            let chance = if keys.len() < 2 {
                guess
            } else {
                keys.chunk_by(|a, b| a == b).map(|run| pairs(run.len())).sum::<f64>() / pairs(keys.len())
            };
            // Chao's estimate of the values that the sample missed, from those that it met once and twice.
            let runs = || keys.chunk_by(|a, b| a == b).map(<[u64]>::len);
            let [once, twice] = [1, 2].map(|times| runs().filter(|&run| run == times).count() as f64);
            let unsampled = (1.0 - keys.len() as f64 / rows).max(0.0);
            let missed = unsampled * once * (once - 1.0) / (2.0 * twice + 2.0);
            let spread = Spread { chance, different: (runs().count() as f64 + missed).min(rows) };
            known.push((columns, spread));
            spread
        })
    }
}
