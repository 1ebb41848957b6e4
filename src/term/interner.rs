//! Building a [`Dictionary`] from rows that many threads read at once.
//!
//! Readers give each value a provisional code. When all rows are in, the values are numbered again in
//! order of first occurrence, column by column. That makes the codes the same on every run, and puts
//! the values of one column side by side, where a bitmap holds them best.

use super::Term;
use super::cells::{AHEAD, Shard};
use super::dictionary::{Code, Dictionary, FIRST_ENTRY, Recoded};
use super::positions::SHARDS;
use crate::control::cache::{prefetch, zeros};
use crate::control::lock;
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

/// One column of one block.
type Piece<'a> = std::iter::StepBy<std::slice::Iter<'a, Code>>;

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

/// The different cells of these columns of blocks, in order of first occurrence, and a bit for each.
/// They are `count` provisional codes at most, and the integers below `small`.
fn distinct(pieces: &[Piece<'_>], count: usize, small: Code) -> (Vec<Code>, Vec<u64>) {
    let (words, cells) = ((count + small as usize).div_ceil(64), pieces.iter().map(Piece::len).sum::<usize>());
    // Few cells touch few of the bitmap's pages.
    let mut seen: Vec<u64> = if cells * 8 < words { vec![0; words] } else { zeros(words) };
    let mut order = Vec::with_capacity(cells.min(2 * count));
    for cells in pieces {
        let mut length = order.len();
        order.resize(length + cells.len(), 0);
        for &cell in cells.clone().filter(|&&cell| cell >= FIRST_ENTRY || cell < small) {
            let (word, bit) = bit_of(cell, count);
            (order[length], length) = (cell, length + usize::from(seen[word] & bit == 0));
            seen[word] |= bit;
        }
        order.truncate(length);
    }
    (order, seen)
}

#[inline]
fn bit_of(cell: Code, count: usize) -> (usize, u64) {
    let at = cell.checked_sub(FIRST_ENTRY).map_or(count + cell as usize, |at| at as usize);
    (at / 64, 1 << (at % 64))
}

/// As [`distinct`]. Each thread takes a stretch of the pieces, and then drops what an earlier stretch has.
fn first_occurrences(pieces: &[Piece<'_>], count: usize, small: Code) -> Vec<Code> {
    let cells: usize = pieces.iter().map(Piece::len).sum();
    // The stretches' bitmaps take no more than a byte for each cell.
    let stretches = rayon::current_num_threads().min(1 + cells * 8 / (count + small as usize + 1));
    let (mut before, length) = (0, cells.div_ceil(stretches).max(1));
    let stretches = pieces.chunk_by(|piece, _| {
        before += piece.len();
        (before - piece.len()) / length == before / length
    });
    let (mut orders, mut seen): (Vec<_>, Vec<_>) =
        Vec::from_iter(stretches).into_par_iter().map(|pieces| distinct(pieces, count, small)).unzip();
    for at in 2..seen.len() {
        let (earlier, own) = seen.split_at_mut(at - 1);
        own[0].iter_mut().zip(&earlier[at - 2]).for_each(|(word, earlier)| *word |= earlier);
    }
    orders.par_iter_mut().skip(1).zip(&seen).for_each(|(order, earlier)| {
        order.retain(|&cell| {
            let (word, bit) = bit_of(cell, count);
            earlier[word] & bit == 0
        });
    });
    orders.concat()
}

impl Interner {
    pub fn new() -> Interner {
        Interner { shards: (0..SHARDS).map(Shard::new).map(Mutex::new).collect() }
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
        let mut shards: Vec<Shard> = self.shards.iter().map(|shard| std::mem::take(&mut *lock(shard))).collect();
        let mut columns: Vec<(usize, usize)> = (0..relations.len())
            .filter(|&relation| !relations[relation].blocks.is_empty() && !relations[relation].nullary)
            .flat_map(|relation| (0..relations[relation].width).map(move |column| (relation, column)))
            .collect();
        columns.sort_by_cached_key(|place| (!leading.contains(place), relations[place.0].len()));

        let spread = |&(relation, column): &(usize, usize)| Spread::of(&relations[relation], column);
        let (mut recoded, mut small) = (Recoded::None, 0);
        if leading.iter().any(|place| spread(place).is_sparse(&relations[place.0], place.1)) {
            let all = columns.iter().map(spread).fold(Spread::EMPTY, Spread::with);
            small = all.high + 1;
            recoded = match all.high as usize {
                high if high < all.cells * 4 + (1 << 18) => Recoded::Direct(vec![0; high + 1]),
                _ => Recoded::Hashed(Default::default()),
            };
        }
        let longest = shards.iter().map(|shard| shard.len()).max().unwrap_or(0);
        if longest == 0 && matches!(recoded, Recoded::None) {
            columns.clear();
        }

        let pieces = columns.iter().flat_map(|&(relation, column)| {
            let Blocks { blocks, width, .. } = &relations[relation];
            blocks.iter().map(move |block| block.get(column..).unwrap_or_default().iter().step_by(*width))
        });
        let order = first_occurrences(&Vec::from_iter(pieces), longest * SHARDS, small);
        let numbering = || {
            let mut codes = vec![0; longest * SHARDS];
            for (&cell, code) in order.iter().zip(FIRST_ENTRY..) {
                match (cell.checked_sub(FIRST_ENTRY), &mut recoded) {
                    (Some(at), _) => codes[at as usize] = code,
                    (None, Recoded::Direct(codes)) => codes[cell as usize] = code,
                    (None, Recoded::Hashed(codes)) => _ = codes.insert(cell, code),
                    (None, Recoded::None) => {}
                }
            }
            codes
        };
        // Each shard's text is freed as soon as it is copied, so that the values are never held twice.
        let (codes, mut terms): (_, Vec<Vec<Term>>) =
            rayon::join(numbering, || shards.par_iter_mut().map(Shard::take_terms).collect());
        let place = |cell: Code| cell.checked_sub(FIRST_ENTRY).map(|at| (at as usize % SHARDS, at as usize / SHARDS));
        let value = |(at, &cell): (usize, &Code)| {
            order.get(at + AHEAD).and_then(|&later| place(later)).inspect(|&(shard, at)| prefetch(&terms[shard][at]));
            place(cell).map_or(Term::Integer(cell.into()), |(shard, at)| {
                std::mem::replace(&mut terms[shard][at], Term::Integer(0))
            })
        };
        let loaded: Vec<Term> = order.iter().enumerate().map(value).collect();
        drop(terms);
        // A compound term is coded from its parts, below. Its place here stays unused.
        let compounds = loaded.iter().zip(FIRST_ENTRY..).filter(|(value, _)| matches!(value, Term::Compound(_)));
        let compounds: Vec<(Code, Term)> = compounds.map(|(value, code)| (code, value.clone())).collect();
        let recoding = relations.par_iter_mut().filter(|relation| !relation.nullary && !order.is_empty());
        recoding.flat_map(|relation| &mut relation.blocks).for_each(|block| {
            for at in 0..block.len() {
                block
                    .get(at + AHEAD)
                    .inspect(|later| prefetch(codes.as_ptr().wrapping_add(later.saturating_sub(FIRST_ENTRY) as usize)));
                let cell = block[at];
                block[at] = cell.checked_sub(FIRST_ENTRY).map_or_else(|| recoded.code(cell), |at| codes[at as usize]);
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
    fn first_occurrences_do_not_depend_on_the_threads() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cell = |_| random.u32(..700) + if random.bool() { FIRST_ENTRY } else { 0 };
        let blocks: Vec<Vec<Code>> = (0..60).map(|length| (0..length * 3 % 70).map(&mut cell).collect()).collect();
        let pieces: Vec<Piece<'_>> = blocks.iter().map(|block| block.iter().step_by(1)).collect();
        for (threads, small) in [(1, 0), (1, 700), (2, 700), (3, 0), (7, 700)] {
            let (mut expected, mut seen) = (blocks.concat(), hashbrown::HashSet::new());
            expected.retain(|&cell| (small > 0 || cell >= FIRST_ENTRY) && seen.insert(cell));
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            assert_eq!(pool.install(|| first_occurrences(&pieces, 700, small)), expected);
        }
    }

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
