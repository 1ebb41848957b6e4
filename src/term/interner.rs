//! Building a [`Dictionary`] from rows that many threads read at once.
//!
//! Readers give each value a provisional code. When all rows are in, the values are numbered again in
//! order of first occurrence, column by column. That makes the codes the same on every run, and puts
//! the values of one column side by side, where a bitmap holds them best.

use super::Term;
use super::cells::Shard;
use super::dictionary::{Code, Dictionary, FIRST_ENTRY, Recoded, lock, narrow};
use super::positions::SHARDS;
use rayon::prelude::*;
use std::sync::Mutex;

/// Rows of codes laid end to end, in blocks. A row of no columns is stored as the one code 0.
#[derive(Default, Clone)]
pub(crate) struct Blocks {
    pub width: usize,
    pub blocks: Vec<Vec<Code>>,
    /// Whether the rows have no columns, so that their codes stand for no value and must stay as they are.
    nullary: bool,
}

impl Blocks {
    pub fn of_arity(arity: usize) -> Blocks {
        Blocks { width: arity.max(1), blocks: Vec::new(), nullary: arity == 0 }
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(Vec::len).sum::<usize>() / self.width
    }

    pub fn rows(&self) -> impl Iterator<Item = &[Code]> {
        self.blocks.iter().flat_map(|block| block.chunks_exact(self.width))
    }
}

pub(crate) struct Interner {
    pub(super) shards: Vec<Mutex<Shard>>,
}

/// The small integers in one column.
#[derive(Clone, Copy)]
struct Spread {
    cells: usize,
    low: Code,
    high: Code,
}

impl Spread {
    const EMPTY: Spread = Spread { cells: 0, low: Code::MAX, high: 0 };

    fn with(self, other: Spread) -> Spread {
        Spread { cells: self.cells + other.cells, low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn of(relation: &Blocks, column: usize) -> Spread {
        let in_block = |block: &Vec<Code>| {
            let small = block.iter().skip(column).step_by(relation.width).filter(|&&code| code < FIRST_ENTRY);
            small.fold(Spread::EMPTY, |spread, &code| spread.with(Spread { cells: 1, low: code, high: code }))
        };
        relation.blocks.par_iter().map(in_block).reduce(|| Spread::EMPTY, Spread::with)
    }

    /// Whether a bitmap over these integers as they stand would be mostly gaps.
    fn is_sparse(self, relation: &Blocks, column: usize) -> bool {
        let span = self.high.saturating_sub(self.low) as usize;
        if self.cells > 0 && self.cells < relation.len() {
            // The codes of the column's other values lie far above them.
            return true;
        } else if span < 2048 || self.cells < 64 {
            return false;
        }
        let (mut seen, mut distinct) = (vec![0u64; span.min(self.cells * 8) / 64 + 1], 0);
        let small = relation.rows().map(|row| row[column]).filter(|&code| code < FIRST_ENTRY);
        let dense = span < self.cells * 8
            && small.map(|code| (code - self.low) as usize).any(|at| {
                distinct += usize::from(seen[at / 64] >> (at % 64) & 1 == 0);
                seen[at / 64] |= 1 << (at % 64);
                distinct * 8 > span
            });
        !dense
    }
}

/// The provisional codes, which are `count` at most, and the small integers that are to be `recoded`, in order of
/// first occurrence. This is the one pass on one thread, so it only keeps a bit for each code.
fn first_occurrences(
    relations: &[Blocks],
    columns: &[(usize, usize)],
    count: usize,
    recoded: &mut Recoded,
) -> Vec<Code> {
    let (mut order, mut seen) = (Vec::new(), vec![0u64; count.div_ceil(64)]);
    for &(relation, column) in columns {
        for block in &relations[relation].blocks {
            let (cells, mut length) = (block.iter().skip(column).step_by(relations[relation].width), order.len());
            order.resize(length + cells.len(), 0);
            for &cell in cells {
                order[length] = cell;
                let code = match (cell.checked_sub(FIRST_ENTRY), &mut *recoded) {
                    (Some(at), _) => {
                        let (word, bit) = (&mut seen[at as usize / 64], 1 << (at % 64));
                        (length, *word) = (length + usize::from(*word & bit == 0), *word | bit);
                        continue;
                    }
                    (None, Recoded::None) => continue,
                    (None, Recoded::Direct(codes)) => &mut codes[cell as usize],
                    (None, Recoded::Hashed(codes)) => codes.entry(cell).or_insert(0),
                };
                if *code == 0 {
                    (*code, length) = (narrow(FIRST_ENTRY as usize + length), length + 1);
                }
            }
            order.truncate(length);
        }
    }
    order
}

impl Interner {
    pub fn new() -> Interner {
        Interner { shards: std::iter::repeat_with(Mutex::default).take(SHARDS).collect() }
    }

    /// Whether it has outgrown the cache.
    pub fn is_large(&self) -> bool {
        lock(&self.shards[0]).len() * SHARDS > 300_000
    }

    /// Turns the provisional codes in `relations` into those of the dictionary returned.
    ///
    /// `leading` names, by relation and column, the values that sets will be made of. They are numbered
    /// first. Small integers stand for themselves unless they lie sparsely in one of those columns.
    pub fn finish(self, relations: &mut [Blocks], leading: &[(usize, usize)]) -> Dictionary {
        let shards: Vec<Shard> = self.shards.iter().map(|shard| std::mem::take(&mut *lock(shard))).collect();
        let mut columns: Vec<(usize, usize)> = (0..relations.len())
            .filter(|&relation| !relations[relation].blocks.is_empty() && !relations[relation].nullary)
            .flat_map(|relation| (0..relations[relation].width).map(move |column| (relation, column)))
            .collect();
        columns.sort_by_cached_key(|place| (!leading.contains(place), relations[place.0].len()));

        let spread = |&(relation, column): &(usize, usize)| Spread::of(&relations[relation], column);
        let mut recoded = Recoded::None;
        if leading.iter().any(|place| spread(place).is_sparse(&relations[place.0], place.1)) {
            let all = columns.iter().map(spread).fold(Spread::EMPTY, Spread::with);
            recoded = match all.high as usize {
                high if high < all.cells * 4 + (1 << 18) => Recoded::Direct(vec![0; high + 1]),
                _ => Recoded::Hashed(Default::default()),
            };
        }
        let longest = shards.iter().map(|shard| shard.len()).max().unwrap_or(0);
        if longest == 0 && matches!(recoded, Recoded::None) {
            columns.clear();
        }

        let order = first_occurrences(relations, &columns, longest * SHARDS, &mut recoded);
        let value = |&cell: &Code| match cell.checked_sub(FIRST_ENTRY) {
            Some(at) => shards[at as usize % SHARDS].term(at as usize / SHARDS),
            None => Term::Integer(cell.into()),
        };
        let numbering = || {
            let mut codes = vec![0; longest * SHARDS];
            order
                .iter()
                .zip(FIRST_ENTRY..)
                .filter(|(cell, _)| **cell >= FIRST_ENTRY)
                .for_each(|(cell, code)| codes[(cell - FIRST_ENTRY) as usize] = code);
            codes
        };
        let (codes, loaded): (_, Vec<Term>) =
            rayon::join(numbering, || order.par_iter().with_min_len(4096).map(value).collect());
        // A compound term is coded from its parts, below. Its place here stays unused.
        let compounds = loaded.iter().zip(FIRST_ENTRY..).filter(|(value, _)| matches!(value, Term::Compound(_)));
        let compounds: Vec<(Code, Term)> = compounds.map(|(value, code)| (code, value.clone())).collect();
        let recoding = relations.par_iter_mut().filter(|relation| !relation.nullary && !order.is_empty());
        recoding.flat_map(|relation| &mut relation.blocks).for_each(|block| {
            for cell in block {
                *cell = cell.checked_sub(FIRST_ENTRY).map_or_else(|| recoded.code(*cell), |at| codes[at as usize]);
            }
        });
        let dictionary =
            Dictionary::new(loaded, shards.into_iter().map(|shard| shard.positions).collect(), codes, recoded);
        if !compounds.is_empty() {
            let coded: hashbrown::HashMap<Code, Code> =
                compounds.iter().map(|(place, term)| (*place, dictionary.encode(term))).collect();
            relations.par_iter_mut().flat_map(|relation| &mut relation.blocks).for_each(|block| {
                block.iter_mut().for_each(|cell| *cell = coded.get(cell).copied().unwrap_or(*cell));
            });
        }
        dictionary
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::cells::Cells;

    #[test]
    fn a_column_of_small_and_large_integers_gets_neighbouring_codes() {
        let (interner, mut cells, values) = (Interner::new(), Cells::with_capacity(4), [7, -5, 1 << 40, 3]);
        values.into_iter().for_each(|value| cells.integer(value));
        let mut relations = [Blocks { blocks: vec![cells.finish(&interner)], ..Blocks::of_arity(1) }];
        let dictionary = interner.finish(&mut relations, &[(0, 0)]);
        assert_eq!(relations[0].blocks[0], [0, 1, 2, 3].map(|at| FIRST_ENTRY + at));
        assert_eq!(relations[0].blocks[0], values.map(|value| dictionary.integer(value)));
    }
}
