//! How a relation's rows are spread over their values, estimated from a sample.
//!
//! The main figure is the chance that two rows agree in some columns. It shows both a skew towards a few
//! values and columns that vary together, which counts of distinct values hide. Those counts tell how
//! long a scan is.

use super::arrangement::cells_of;
use super::flat::Flat;
use super::index::Index;
use super::partition::hash_cells;
use super::relation::Rows;
use super::set::Set;
use crate::control::lock;
use crate::term::dictionary::{Code, narrow};
use std::sync::Mutex;

/// Some of a relation's first 64 columns, as bits.
pub(crate) type Columns = u64;

#[derive(Clone, Copy)]
pub(super) struct Spread {
    /// The chance that two rows agree.
    pub chance: f64,
    /// How many different values the rows have.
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

/// Bounds on the rows in a sample. Between them it has twice the square root of all the rows, so that two which agree
/// are likely among them.
const LEAST_SAMPLE: usize = 128;
const LARGEST_SAMPLE: usize = 8000;

/// A set with more cells is large enough that it matters whether other keys have the same.
const LARGE_SET: usize = 64;

/// Fewer large sets in the sample say nothing about their variety.
const LEAST_LARGE_SETS: usize = 16;

/// With no sample, a whole key is taken to cut the rows to this power of their number less, each column by as much.
const GUESSED_CUT: f64 = 0.8;

/// Different positions below `size`, in ascending order. They are the same in every run.
fn positions(size: usize) -> Vec<usize> {
    /// Knuth's multiplier for a linear congruential generator.
    const MULTIPLIER: u64 = 6_364_136_223_846_793_005;
    let count = (2 * size.isqrt()).clamp(LEAST_SAMPLE, LARGEST_SAMPLE);
    if size <= count {
        return (0..size).collect();
    }
    let draws = std::iter::successors(Some(size as u64), |state| Some(state.wrapping_mul(MULTIPLIER).wrapping_add(1)));
    let scaled = |state: u64| usize::try_from((u128::from(state) * size as u128) >> u64::BITS).unwrap_or(0);
    // The first draws are small, as the seed is.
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

/// Some of a relation's rows.
#[derive(Default)]
struct Sample {
    cells: Vec<Code>,
    /// The fingerprints of the large sets that they are in.
    large_sets: Vec<u64>,
}

impl Sample {
    fn of_flat(flat: &Flat) -> Sample {
        let row = |position: usize| flat.table().row(flat.ids().start + narrow(position));
        Sample { cells: positions(flat.len()).into_iter().flat_map(row).copied().collect(), large_sets: Vec::new() }
    }

    /// The sets of `index` are `column`.
    fn of_index(index: &Index, column: usize) -> Sample {
        /// Nearly every set has one cell if the rows and the keys differ by no more than one in so many.
        const NEARLY: usize = 32;
        let mut sample = Sample::default();
        let positions = positions(index.rows);
        if index.rows.abs_diff(index.groups) * NEARLY <= index.groups && index.rows > positions.len() {
            // The sets need not be read to find the rows.
            let parts = index.parts().map(|groups| (groups, groups.sets.len()));
            pick(parts, &positions, |groups, own, start| {
                for at in own.iter().map(|at| at - start) {
                    sample.take(groups.key(at, index.width), &groups.sets[at], column, [0]);
                }
            });
        } else {
            let groups = index.iter().map(|(key, set)| ((key, set), set.len()));
            pick(groups, &positions, |(key, set), own, start| {
                sample.take(key, set, column, own.iter().map(|at| at - start));
            });
        }
        sample
    }

    /// Takes the rows at some positions in a group.
    fn take(&mut self, key: &[Code], set: &Set, column: usize, positions: impl IntoIterator<Item = usize>) {
        set.each_at(positions, |cell| self.cells.extend(key[..column].iter().chain([&cell]).chain(&key[column..])));
        if set.len() > LARGE_SET && key.len() == 1 {
            self.large_sets.push(set.fingerprint());
        }
    }
}

/// The hash of a row's cells in some columns.
fn hash_of(row: &[Code], columns: Columns) -> u64 {
    hash_cells(cells_of(columns).filter_map(|column| row.get(column).copied()))
}

/// How many pairs so many things make, in either order.
fn pairs(count: usize) -> f64 {
    (count * count.saturating_sub(1)) as f64
}

impl Statistics {
    /// Of a relation with this many rows.
    pub fn new(source: Rows<'_>, rows: usize) -> Statistics {
        let Sample { cells, large_sets } = match source {
            Rows::Flat(flat) => Sample::of_flat(flat),
            Rows::Arranged(column, index) => Sample::of_index(index, column),
        };
        let different = hashbrown::HashSet::<&u64>::from_iter(&large_sets).len();
        let variety = (large_sets.len() > LEAST_LARGE_SETS).then(|| different as f64 / large_sets.len() as f64);
        Statistics { rows, sample: cells, variety, spreads: Mutex::default() }
    }

    /// Whether a relation that now has so many rows needs a new sample.
    pub fn is_stale(&self, rows: usize) -> bool {
        rows > self.rows * 2 || self.rows > rows * 2
    }

    /// For a relation that now has this many rows and columns.
    pub fn spread(&self, columns: Columns, rows: usize, width: usize) -> Spread {
        let mut known = lock(&self.spreads);
        if let Some(&(_, spread)) = known.iter().find(|(own, _)| *own == columns) {
            return spread;
        }
        let spread = self.estimate(columns, rows.max(1) as f64, width);
        known.push((columns, spread));
        spread
    }

    fn estimate(&self, columns: Columns, rows: f64, width: usize) -> Spread {
        let mut hashes: Vec<u64> = self.sample.chunks_exact(width).map(|row| hash_of(row, columns)).collect();
        hashes.sort_unstable();
        // How often the sample has each of its values.
        let counts: Vec<usize> = hashes.chunk_by(|a, b| a == b).map(<[u64]>::len).collect();
        let chance = if hashes.len() < 2 {
            rows.powf(-GUESSED_CUT * f64::from(columns.count_ones()) / (width - 1) as f64)
        } else {
            counts.iter().copied().map(pairs).sum::<f64>() / pairs(hashes.len())
        };
        // Chao's estimate of the values that the sample missed, from those that it met once and twice.
        let [once, twice] = [1, 2].map(|times| counts.iter().filter(|&&count| count == times).count() as f64);
        let unsampled = (1.0 - hashes.len() as f64 / rows).max(0.0);
        let missed = unsampled * once * (once - 1.0) / (2.0 * twice + 2.0);
        Spread { chance, different: (counts.len() as f64 + missed).min(rows) }
    }
}
