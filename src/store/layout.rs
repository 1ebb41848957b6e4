//! How a relation's columns are stored, when some of them together are one value.
//!
//! With `(h, v)` and `(c, x)` grouped, the row `(h, v, c, x)` is stored as two numbers, one for each pair.

use super::lanes::{Keys, LANES, PerLane};
use super::tuples::Tuples;
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use rayon::prelude::*;
use smallvec::SmallVec;
use std::sync::Arc;

/// One stored column.
#[derive(Clone)]
pub(crate) enum Stored {
    Plain(usize),
    /// These columns, as the fields of a tuple.
    Group(Arc<Tuples>, SmallVec<[usize; 4]>),
}

#[derive(Clone)]
pub(crate) struct Layout {
    pub arity: usize,
    pub stored: Vec<Stored>,
}

impl Layout {
    /// The rows as they are stored.
    pub fn packed(&self, rows: Blocks) -> Blocks {
        let pack = |block: Vec<Code>| {
            let mut packed = vec![0; block.len() / self.arity * self.stored.len()];
            let mut columns = vec![[0; LANES]; self.arity];
            for (rows, packed) in block.chunks(LANES * self.arity).zip(packed.chunks_mut(LANES * self.stored.len())) {
                self.pack(&Keys::of_rows(rows, &mut columns), packed);
            }
            packed
        };
        let mut packed = Blocks::of_arity(self.stored.len());
        packed.blocks = rows.blocks.into_par_iter().map(pack).collect();
        packed
    }

    fn pack(&self, rows: &Keys<'_>, packed: &mut [Code]) {
        for (at, stored) in self.stored.iter().enumerate() {
            let mut cells = PerLane::new();
            match stored {
                Stored::Plain(column) => cells.extend(rows.columns[*column][..rows.len].iter().copied()),
                Stored::Group(tuples, columns) => {
                    let columns = columns.iter().map(|&column| rows.columns[column]).collect();
                    tuples.number_all(&Keys { columns, len: rows.len }, &mut cells);
                }
            }
            packed.chunks_exact_mut(self.stored.len()).zip(cells).for_each(|(row, cell)| row[at] = cell);
        }
    }

    /// Puts the values of a stored row in their columns of `row`.
    #[inline]
    pub fn unpack(&self, cells: &[Code], row: &mut [Code]) {
        for (stored, &cell) in self.stored.iter().zip(cells) {
            match stored {
                Stored::Plain(column) => row[*column] = cell,
                Stored::Group(tuples, columns) => {
                    columns.iter().zip(tuples.fields(cell)).for_each(|(&column, &field)| row[column] = field);
                }
            }
        }
    }
}
