//! How a relation's rows are spread over their values, estimated from a sample.
//!
//! The main figure is the chance that two rows agree in some columns. It shows both a skew towards a few
//! values and columns that vary together, which counts of distinct values hide. Those counts tell how
//! long a scan is.

use super::index::Index;
use super::relation::Rows;
use crate::control::lock;
use crate::term::dictionary::{Code, narrow};
use std::sync::Mutex;

/// Some of a relation's first 64 columns, as bits.
pub(crate) type Columns = u64;

#[derive(Clone, Copy)]
pub(super) struct Spread {
    /// That two rows agree.
    pub chance: f64,
    pub different: f64,
}

pub(super) struct Statistics {
    /// The size of the relation when the sample was taken.
    rows: usize,
    sample: Vec<Code>,
    /// The share of the large sets met that were like no other.
    pub variety: Option<f64>,
    spreads: Mutex<Vec<(Columns, Spread)>>,
}

/// Different positions below `size`, in ascending order: enough that two rows which agree are likely among them.
fn positions(size: usize) -> Vec<usize> {
    let count = (2 * size.isqrt()).clamp(128, 8000);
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

/// Of a sequence that is stored in parts of the given sizes, gives `take` each part that some of the ascending
/// `positions` fall in, with those positions and the part's first.
pub(crate) fn pick<P>(
    parts: impl Iterator<Item = (P, usize)>,
    mut positions: &[usize],
    mut take: impl FnMut(&P, &[usize], usize),
) {
    let mut start = 0;
    for (part, size) in parts {
        let Some(&next) = positions.first() else { return };
        if next < start + size {
            let own;
            (own, positions) = positions.split_at(positions.partition_point(|&at| at < start + size));
            take(&part, own, start);
        }
        start += size;
    }
}

/// A sample of the rows of an index whose sets are `column`, and the fingerprints of the large sets that they are in.
fn sample_of(index: &Index, column: usize) -> (Vec<Code>, Vec<u64>) {
    let (mut sample, mut large) = (Vec::new(), Vec::new());
    let mut take = |&(key, set): &(&[Code], &super::Set), at: &[usize], start: usize| {
        set.each_at(at.iter().map(|at| at - start), |cell| {
            sample.extend(key[..column].iter().chain([&cell]).chain(&key[column..]))
        });
        large.extend((set.len() > 64 && index.width == 1).then(|| set.fingerprint()));
    };
    let positions = positions(index.rows);
    // Where nearly every set has one cell, the sets need not be read to find the rows.
    if index.rows.abs_diff(index.groups) * 32 <= index.groups && index.rows > positions.len() {
        let parts = index.parts().map(|groups| (groups, groups.sets.len()));
        pick(parts, &positions, |groups, at, start| {
            at.iter().for_each(|at| take(&(groups.key(at - start, index.width), &groups.sets[at - start]), &[0], 0))
        });
    } else {
        pick(index.iter().map(|group| (group, group.1.len())), &positions, take);
    }
    (sample, large)
}

impl Statistics {
    /// Of a relation with this many rows.
    pub fn new(source: Rows<'_>, rows: usize) -> Statistics {
        let (sample, large) = match source {
            Rows::Flat(flat) => {
                let row = |position: usize| flat.table().row(flat.ids().start + narrow(position));
                (positions(rows).into_iter().flat_map(row).copied().collect(), Vec::new())
            }
            Rows::Arranged(column, index) => sample_of(index, column),
        };
        let different: hashbrown::HashSet<&u64> = large.iter().collect();
        let variety = (large.len() > 16).then(|| different.len() as f64 / large.len() as f64);
        Statistics { rows, sample, variety, spreads: Mutex::default() }
    }

    /// Whether a relation that now has so many rows needs a new sample.
    pub fn is_stale(&self, rows: usize) -> bool {
        rows > self.rows * 2 || self.rows > rows * 2
    }

    /// For a relation that now has this many rows and columns.
    pub fn spread(&self, columns: Columns, rows: usize, width: usize) -> Spread {
        let (Statistics { sample, spreads, .. }, rows) = (self, rows.max(1) as f64);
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
