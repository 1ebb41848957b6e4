//! How many different values each column of a relation has, estimated from a sample.

use super::relation::Relation;
use crate::term::dictionary::Code;

const SAMPLE: usize = 2048;

pub(super) struct Statistics {
    /// The size of the relation when the sample was taken.
    rows: usize,
    distinct: Vec<f64>,
}

impl Statistics {
    pub fn uniform(rows: usize, width: usize, distinct: usize) -> Statistics {
        Statistics { rows, distinct: vec![distinct as f64; width] }
    }
}

/// About `count` different positions below `size`, in ascending order, or all of them.
fn positions(size: usize, count: usize) -> Vec<usize> {
    if size <= count {
        return (0..size).collect();
    }
    let draws =
        std::iter::successors(Some(size as u64), |state| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1)));
    let mut positions: Vec<usize> = draws.skip(2).take(count).map(|state| (state >> 33) as usize % size).collect();
    positions.sort_unstable();
    positions.dedup();
    positions
}

/// The items at ascending `positions` of a sequence that is stored in parts of the given sizes.
fn pick<P: Copy>(parts: impl Iterator<Item = (P, usize)>, positions: &[usize]) -> Vec<(P, usize)> {
    let (mut picked, mut start) = (Vec::new(), 0);
    for (part, size) in parts {
        let inside = positions[picked.len()..].iter().take_while(|&&position| position < start + size);
        picked.extend(inside.map(|position| (part, position - start)).collect::<Vec<_>>());
        start += size;
    }
    picked
}

/// Chao's estimate of the number of different values among `population`, from how many were seen once and twice.
fn estimate(mut sample: Vec<Code>, population: usize) -> f64 {
    sample.sort_unstable();
    let (mut seen, mut once, mut twice) = (0.0, 0.0, 0.0);
    for run in sample.chunk_by(|a, b| a == b) {
        seen += 1.0;
        once += f64::from(run.len() == 1);
        twice += f64::from(run.len() == 2);
    }
    let most = seen * population as f64 / sample.len().max(1) as f64;
    (seen + once * once / (2.0 * twice + 1.0)).min(most).max(1.0)
}

impl Relation {
    /// Takes a new sample if the size has changed much since the last.
    pub fn refresh_statistics(&mut self) {
        let (rows, width) = (self.len(), self.width());
        if self.statistics.as_ref().is_some_and(|old| rows <= old.rows * 2 && old.rows <= rows * 2) {
            return;
        }
        let distinct = match self.primary() {
            None => {
                let blocks = self.loose.blocks.iter().map(|block| (block, block.len() / width));
                let picked = pick(blocks, &positions(rows, SAMPLE));
                let column =
                    |column| estimate(picked.iter().map(|(block, at)| block[at * width + column]).collect(), rows);
                (0..width).map(column).collect()
            }
            Some((set_column, index)) => {
                let sample = |count| {
                    pick(index.parts().map(|groups| (groups, groups.sets.len())), &positions(index.groups, count))
                };
                let picked = sample(SAMPLE);
                let cell = |cell| picked.iter().map(|(groups, at)| groups.key(*at, index.width)[cell]).collect();
                let mut distinct: Vec<f64> = (0..index.width).map(|at| estimate(cell(at), index.groups)).collect();
                let sets = sample((SAMPLE * index.groups / rows.max(1)).clamp(8, SAMPLE));
                let largest = sets.iter().map(|(groups, at)| groups.sets[*at].len()).max().unwrap_or(0);
                let mut cells = Vec::new();
                if largest <= 8 * SAMPLE {
                    sets.iter().for_each(|(groups, at)| groups.sets[*at].each(|code| cells.push(code)));
                }
                distinct.insert(set_column, estimate(cells, rows).max(largest as f64));
                distinct
            }
        };
        self.statistics = Some(Statistics { rows, distinct });
    }

    /// About how many different values `column` has.
    pub fn distinct(&self, column: usize) -> f64 {
        let rows = self.len() as f64;
        self.statistics.as_ref().map_or(rows, |statistics| statistics.distinct[column].min(rows)).max(1.0)
    }
}
