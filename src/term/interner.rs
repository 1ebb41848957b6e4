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
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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

    fn pieces(&self, column: usize) -> impl Iterator<Item = Piece<'_>> {
        self.blocks.iter().map(move |block| block.get(column..).unwrap_or_default().iter().step_by(self.width))
    }
}

pub(crate) struct Interner {
    pub(super) shards: Vec<Mutex<Shard>>,
    is_large: AtomicBool,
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
        /// A bitmap over a shorter span is small, and so are the sets of fewer cells.
        const SHORT_SPAN: usize = 2048;
        const FEW_CELLS: usize = 64;
        /// Integers lie densely if there is one in so many.
        const DENSE: usize = 8;
        if self.cells > 0 && self.cells < relation.len() {
            // The codes of the column's other values lie far above them.
            return true;
        }
        let span = self.high.saturating_sub(self.low) as usize;
        if span < SHORT_SPAN || self.cells < FEW_CELLS {
            return false;
        }
        if span >= self.cells * DENSE {
            return true;
        }
        let mut seen = vec![0u64; span / 64 + 1];
        let mut different = 0;
        for offset in relation.rows().map(|row| (row[column] - self.low) as usize) {
            different += usize::from(seen[offset / 64] >> (offset % 64) & 1 == 0);
            seen[offset / 64] |= 1 << (offset % 64);
            if different * DENSE > span {
                return false;
            }
        }
        true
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
            order[length] = cell;
            length += usize::from(seen[word] & bit == 0);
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

/// Cuts pieces into stretches of about so many cells.
fn stretches<'p, 'b>(pieces: &'p [Piece<'b>], length: usize) -> Vec<&'p [Piece<'b>]> {
    let mut stretches = Vec::new();
    let mut start = 0;
    let mut cells = 0;
    for (at, piece) in pieces.iter().enumerate() {
        cells += piece.len();
        if cells >= length || at + 1 == pieces.len() {
            stretches.push(&pieces[start..=at]);
            start = at + 1;
            cells = 0;
        }
    }
    stretches
}

/// As [`distinct`]. Each thread takes a stretch of the pieces, and then drops what an earlier stretch has.
fn first_occurrences(pieces: &[Piece<'_>], count: usize, small: Code) -> Vec<Code> {
    let cells: usize = pieces.iter().map(Piece::len).sum();
    // The stretches' bitmaps take no more than a byte for each cell.
    let threads = rayon::current_num_threads().min(1 + cells * 8 / (count + small as usize + 1));
    let stretches = stretches(pieces, cells.div_ceil(threads));
    let (mut orders, mut seen): (Vec<_>, Vec<_>) =
        stretches.into_par_iter().map(|pieces| distinct(pieces, count, small)).unzip();
    // Each bitmap comes to have what the earlier ones have too.
    for at in 1..seen.len() {
        let (earlier, later) = seen.split_at_mut(at);
        for (word, earlier) in later[0].iter_mut().zip(&earlier[at - 1]) {
            *word |= earlier;
        }
    }
    orders.par_iter_mut().skip(1).zip(&seen).for_each(|(order, earlier)| {
        order.retain(|&cell| {
            let (word, bit) = bit_of(cell, count);
            earlier[word] & bit == 0
        });
    });
    orders.concat()
}

/// A column of a relation, by their positions.
type Place = (usize, usize);

/// The columns that have values, in the order in which those are numbered: the `leading` ones, and then the others.
/// Those of small relations come first, since they are more likely to list the values of one kind.
fn columns_in_order(relations: &[Blocks], leading: &[Place]) -> Vec<Place> {
    let leading: hashbrown::HashSet<&Place> = leading.iter().collect();
    let mut columns = Vec::new();
    for (at, relation) in relations.iter().enumerate().filter(|(_, it)| !it.blocks.is_empty() && !it.nullary) {
        columns.extend((0..relation.width).map(|column| (at, column)));
    }
    columns.sort_by_cached_key(|place| (!leading.contains(place), relations[place.0].len()));
    columns
}

/// Room for new codes for the small integers in `columns`, and a number above them all. None gets a new code unless they
/// lie sparsely in a `leading` column.
fn room_to_recode(relations: &[Blocks], columns: &[Place], leading: &[Place]) -> (Recoded, Code) {
    /// A list with a place for each integer may have this many places for each cell, and so many more.
    const PLACES_PER_CELL: usize = 4;
    const FREE_PLACES: usize = 1 << 18;
    let spread = |&(relation, column): &Place| Spread::of(&relations[relation], column);
    if !leading.iter().any(|place| spread(place).is_sparse(&relations[place.0], place.1)) {
        return (Recoded::None, 0);
    }
    let all = columns.iter().map(spread).fold(Spread::EMPTY, Spread::with);
    let recoded = if (all.high as usize) < all.cells * PLACES_PER_CELL + FREE_PLACES {
        Recoded::Direct(vec![0; all.high as usize + 1])
    } else {
        Recoded::Hashed(Default::default())
    };
    (recoded, all.high + 1)
}

/// Numbers the cells in `order`. The result has the code of each of `count` provisional ones, and `recoded` comes to
/// have those of the small integers.
fn number(order: &[Code], count: usize, recoded: &mut Recoded) -> Vec<Code> {
    let mut codes = vec![0; count];
    for (&cell, code) in order.iter().zip(FIRST_ENTRY..) {
        match cell.checked_sub(FIRST_ENTRY) {
            Some(provisional) => codes[provisional as usize] = code,
            None => recoded.set(cell, code),
        }
    }
    codes
}

/// The values of the cells in `order`, out of those of each shard.
fn values_in_order(order: &[Code], mut terms: Vec<Vec<Term>>) -> Vec<Term> {
    let place = |cell: Code| cell.checked_sub(FIRST_ENTRY).map(|at| (at as usize % SHARDS, at as usize / SHARDS));
    let mut values = Vec::with_capacity(order.len());
    for (at, &cell) in order.iter().enumerate() {
        if let Some((shard, position)) = order.get(at + AHEAD).and_then(|&later| place(later)) {
            prefetch(&terms[shard][position]);
        }
        values.push(match place(cell) {
            Some((shard, position)) => std::mem::replace(&mut terms[shard][position], Term::Integer(0)),
            None => Term::Integer(cell.into()),
        });
    }
    values
}

fn blocks_of_values(relations: &mut [Blocks]) -> impl ParallelIterator<Item = &mut Vec<Code>> {
    relations.par_iter_mut().filter(|relation| !relation.nullary).flat_map(|relation| &mut relation.blocks)
}

/// Gives the cells of a block their final codes.
fn recode(block: &mut [Code], codes: &[Code], recoded: &Recoded) {
    for at in 0..block.len() {
        if let Some(later) = block.get(at + AHEAD) {
            prefetch(codes.as_ptr().wrapping_add(later.saturating_sub(FIRST_ENTRY) as usize));
        }
        block[at] = match block[at].checked_sub(FIRST_ENTRY) {
            Some(provisional) => codes[provisional as usize],
            None => recoded.code(block[at]),
        };
    }
}

/// A compound term is coded from its parts, so the place that it was given among the loaded values stays unused.
fn recode_compounds(relations: &mut [Blocks], compounds: &[(Code, Term)], dictionary: &Dictionary) {
    if compounds.is_empty() {
        return;
    }
    let coded: hashbrown::HashMap<Code, Code> =
        compounds.iter().map(|(place, term)| (*place, dictionary.encode(term))).collect();
    blocks_of_values(relations).for_each(|block| {
        for cell in block {
            *cell = coded.get(cell).copied().unwrap_or(*cell);
        }
    });
}

impl Interner {
    pub fn new() -> Interner {
        Interner { shards: (0..SHARDS).map(Shard::new).map(Mutex::new).collect(), is_large: false.into() }
    }

    /// Whether it has outgrown the cache.
    pub fn is_large(&self) -> bool {
        self.is_large.load(Relaxed)
    }

    pub(super) fn note_size(&self, shard: &Shard) {
        /// About how many values fit in the cache.
        const IN_CACHE: usize = 300_000;
        if shard.len() * SHARDS > IN_CACHE && !self.is_large() {
            self.is_large.store(true, Relaxed);
        }
    }

    /// Turns the provisional codes in `relations` into those of the dictionary returned.
    ///
    /// `leading` names, by relation and column, the values that sets will be made of. They are numbered
    /// first. Small integers stand for themselves unless they lie sparsely in one of those columns.
    pub fn finish(self, relations: &mut [Blocks], leading: &[Place]) -> Dictionary {
        let mut shards: Vec<Shard> = self.shards.iter().map(|shard| std::mem::take(&mut *lock(shard))).collect();
        let provisional = shards.iter().map(Shard::len).max().unwrap_or(0) * SHARDS;
        let columns = columns_in_order(relations, leading);
        let (mut recoded, small) = room_to_recode(relations, &columns, leading);
        let pieces = Vec::from_iter(columns.iter().flat_map(|&(relation, column)| relations[relation].pieces(column)));
        let has_values = provisional > 0 || small > 0;
        let order = if has_values { first_occurrences(&pieces, provisional, small) } else { Vec::new() };

        // Each shard's text is freed as soon as it is copied, so that the values are never held twice.
        let (codes, terms) = rayon::join(
            || number(&order, provisional, &mut recoded),
            || shards.par_iter_mut().map(Shard::take_terms).collect(),
        );
        let (loaded, ()) = rayon::join(
            || values_in_order(&order, terms),
            || {
                if !order.is_empty() {
                    blocks_of_values(relations).for_each(|block| recode(block, &codes, &recoded));
                }
            },
        );

        let compounds = (FIRST_ENTRY..).zip(&loaded).filter(|(_, value)| matches!(value, Term::Compound(_)));
        let compounds: Vec<(Code, Term)> = compounds.map(|(code, value)| (code, value.clone())).collect();
        let positions = shards.into_iter().map(|shard| shard.positions).collect();
        let dictionary = Dictionary::new(loaded, positions, codes, recoded);
        recode_compounds(relations, &compounds, &dictionary);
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
