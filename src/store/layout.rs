//! How a relation's columns are stored, when some of them together are one value.
//!
//! With `(h, v)` and `(c, x)` grouped, the row `(h, v, c, x)` is stored as two numbers, one for each pair.

use super::tuples::{Tuples, WIDEST};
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
            let mut packed = Vec::with_capacity(block.len() / self.arity * self.stored.len());
            for row in block.chunks_exact(self.arity) {
                packed.extend(self.stored.iter().map(|stored| match stored {
                    Stored::Plain(column) => row[*column],
                    Stored::Group(tuples, columns) => {
                        let fields: [Code; WIDEST] = std::array::from_fn(|at| columns.get(at).map_or(0, |&at| row[at]));
                        tuples.number(&fields)
                    }
                }));
            }
            packed
        };
        let mut packed = Blocks::of_arity(self.stored.len());
        packed.blocks = rows.blocks.into_par_iter().map(pack).collect();
        packed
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
