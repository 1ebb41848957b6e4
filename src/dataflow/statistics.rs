//! What the order of joins is chosen by: a relation's size, and a sample of its rows.
//!
//! All workers must choose alike, so the sample is the rows of the least hashes, and the arithmetic is exact or IEEE's.

use super::graph::{Test, passes};
use super::hashed::{hash, mixed};
use crate::term::dictionary::Code;
use hashbrown::HashMap;
use std::cell::RefCell;

const SAMPLE: usize = 1024;
/// How many rows are taken to share a value in a relation that has not been computed.
const CROWD: f64 = 30.0;

pub(super) struct Statistics {
    pub rows: f64,
    width: usize,
    sample: Vec<Code>,
    spreads: RefCell<HashMap<Vec<usize>, Spread>>,
}

/// The values in some columns.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub distinct: f64,
    /// One over the chance that two rows agree. Common values make it less than `distinct`.
    pub effective: f64,
}

/// The sample of some different rows. That of several samples is that of all their rows.
pub(super) fn sample(rows: &[Code], width: usize) -> Vec<Code> {
    let (mut chosen, mut bound) = (Vec::new(), u64::MAX);
    for row in rows.chunks_exact(width) {
        let rank = mixed(hash(row), 1);
        if rank <= bound {
            chosen.push((rank, row));
        }
        if chosen.len() == 2 * SAMPLE {
            bound = chosen.select_nth_unstable(SAMPLE).1.0;
            chosen.truncate(SAMPLE);
        }
    }
    chosen.sort_unstable();
    chosen.iter().take(SAMPLE).flat_map(|row| row.1).copied().collect()
}

impl Statistics {
    /// With no sample, it is a guess.
    pub fn new(rows: f64, width: usize, sample: Vec<Code>) -> Statistics {
        Statistics { rows: rows.max(1.0), width, sample, spreads: RefCell::default() }
    }

    fn sampled(&self) -> std::slice::ChunksExact<'_, Code> {
        self.sample.chunks_exact(self.width)
    }

    /// About how many rows pass some tests.
    pub fn passing(&self, tests: &[Test]) -> f64 {
        if tests.is_empty() || self.sample.is_empty() {
            return self.rows;
        }
        let passing = self.sampled().filter(|row| passes(tests, row)).count() as f64;
        (self.rows * passing.max(0.3) / self.sampled().len() as f64).max(1.0)
    }

    pub fn spread(&self, columns: Vec<usize>) -> Spread {
        let (rows, size) = (self.rows, self.sampled().len() as f64);
        if self.sample.is_empty() {
            let free = self.width.saturating_sub(columns.len()) as f64 / self.width as f64;
            return Spread { distinct: rows, effective: (rows / (1.0 + CROWD * free)).max(1.0) };
        }
        *self.spreads.borrow_mut().entry(columns).or_insert_with_key(|columns| {
            let value = |row: &[Code]| columns.iter().fold(0, |hash, &at| mixed(hash, row[at].into()));
            let mut values = Vec::from_iter(self.sampled().map(value));
            values.sort_unstable();
            let counts = Vec::from_iter(values.chunk_by(u64::eq).map(<[u64]>::len));
            let [once, twice] = [1, 2].map(|times| counts.iter().filter(|&&count| count == times).count() as f64);
            // Chao's estimate of the values that were not seen.
            let unseen = if size < rows { once * (once - 1.0) / (2.0 * (twice + 1.0)) } else { 0.0 };
            let distinct = if once == size { rows } else { (counts.len() as f64 + unseen).min(rows) };
            let pairs = counts.iter().map(|count| count * (count - 1)).sum::<usize>() as f64;
            let companions = (rows - 1.0) * pairs / (size * (size - 1.0)).max(1.0);
            Spread { distinct, effective: (rows / (1.0 + companions)).min(distinct) }
        })
    }
}
