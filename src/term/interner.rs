//! Building a [`Dictionary`] from rows that many threads read at once.
//!
//! Readers give each value a provisional code. When all rows are in, the values are numbered again in
//! order of first occurrence, column by column. That makes the codes the same on every run, and puts
//! the values of one column side by side, where a bitmap holds them best.

use super::Term;
use super::dictionary::{Code, Dictionary, FIRST_ENTRY, Hashed, Positions, Recoded, SHARDS, lock, narrow};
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

#[derive(Default)]
struct Shard {
    values: Vec<Term>,
    positions: Positions,
}

pub(crate) struct Interner {
    shards: Vec<Mutex<Shard>>,
}

enum Value<'a> {
    Integer(i64),
    Atom(&'a str),
    Other(Box<Term>),
}

/// One reader's cells. Those that need the interner wait, so that each lock is taken once for them all.
pub(crate) struct Cells<'a> {
    codes: Vec<Code>,
    waiting: Vec<Vec<(Hashed, usize, Value<'a>)>>,
}

/// Reads what the lookups of some hashes will: the slots, then the values, then their texts. No read in a
/// pass waits for another, so their cache misses overlap.
fn warm(values: &[Term], positions: &Positions, hashes: impl Iterator<Item = Hashed>) {
    if values.len() < 1024 {
        return;
    }
    let guesses: Vec<u32> = hashes.map(|hash| positions.guess(hash)).collect();
    let found = || guesses.iter().map(|&at| &values[at as usize]);
    if found().filter(|value| matches!(value, Term::Atom(_))).count() > 0 {
        let start = |value: &Term| if let Term::Atom(text) = value { text.bytes().next().unwrap_or(0) } else { 0 };
        std::hint::black_box(found().fold(0, |all, value| all ^ start(value)));
    }
}

impl<'a> Cells<'a> {
    pub fn with_capacity(cells: usize) -> Cells<'a> {
        Cells { codes: Vec::with_capacity(cells), waiting: Vec::new() }
    }

    #[inline]
    fn defer(&mut self, hash: Hashed, value: Value<'a>) {
        if self.waiting.is_empty() {
            self.waiting.resize_with(SHARDS, || Vec::with_capacity(self.codes.capacity() / SHARDS / 2));
        }
        self.waiting[hash.shard()].push((hash, self.codes.len(), value));
        self.codes.push(0);
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        match Code::try_from(value) {
            Ok(small) if small < FIRST_ENTRY => self.codes.push(small),
            _ => self.defer(Hashed::of(&value), Value::Integer(value)),
        }
    }

    #[inline]
    pub fn atom(&mut self, name: &'a str) {
        self.defer(Hashed::of(name), Value::Atom(name));
    }

    pub fn term(&mut self, term: Term) {
        match term {
            Term::Integer(value) => self.integer(value),
            _ => self.defer(Hashed::of(&term), Value::Other(Box::new(term))),
        }
    }

    /// The provisional codes.
    pub fn finish(mut self, interner: &Interner) -> Vec<Code> {
        // Each thread starts at another shard, so that they do not queue behind one another.
        let first = rayon::current_thread_index().unwrap_or(0) * SHARDS / rayon::current_num_threads();
        for number in (0..self.waiting.len()).map(|turn| (first + turn) % SHARDS) {
            let Shard { values, positions } = &mut *lock(&interner.shards[number]);
            warm(values, positions, self.waiting[number].iter().map(|entry| entry.0));
            for (hash, cell, value) in self.waiting[number].drain(..) {
                let is_it = |at: u32| match (&value, &values[at as usize]) {
                    (Value::Integer(a), Term::Integer(b)) => a == b,
                    (Value::Atom(a), Term::Atom(b)) => **a == **b,
                    (Value::Other(a), b) => **a == *b,
                    _ => false,
                };
                let at = positions.find(hash, is_it).unwrap_or_else(|| {
                    let at = narrow(values.len());
                    positions.add(hash, at);
                    values.push(match value {
                        Value::Integer(value) => Term::Integer(value),
                        Value::Atom(name) => Term::atom(name),
                        Value::Other(term) => *term,
                    });
                    at
                });
                self.codes[cell] = narrow(FIRST_ENTRY as usize + at as usize * SHARDS + number);
            }
        }
        self.codes.shrink_to_fit();
        self.codes
    }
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
        let mut recoded = Recoded::None;
        if leading.iter().any(|place| spread(place).is_sparse(&relations[place.0], place.1)) {
            let all = columns.iter().map(spread).fold(Spread::EMPTY, Spread::with);
            recoded = match all.high as usize {
                high if high < all.cells * 4 + (1 << 18) => Recoded::Direct(vec![0; high + 1]),
                _ => Recoded::Hashed(Default::default()),
            };
        }
        let longest = shards.iter().map(|shard| shard.values.len()).max().unwrap_or(0);
        if longest == 0 && matches!(recoded, Recoded::None) {
            columns.clear();
        }

        let order = first_occurrences(relations, &columns, longest * SHARDS, &mut recoded);
        let (mut codes, mut compounds) = (vec![0; longest * SHARDS], Vec::new());
        let loaded = Vec::from_iter(order.iter().zip(FIRST_ENTRY..).map(|(&cell, code)| {
            let Some(at) = cell.checked_sub(FIRST_ENTRY).map(|at| at as usize) else {
                return Term::Integer(cell.into());
            };
            let value = std::mem::replace(&mut shards[at % SHARDS].values[at / SHARDS], Term::Integer(0));
            codes[at] = code;
            // A compound term is coded from its parts, below. Its place here stays unused.
            compounds.extend(matches!(value, Term::Compound(_)).then(|| (code, value.clone())));
            value
        }));
        let recoding = relations.par_iter_mut().filter(|relation| !relation.nullary && !order.is_empty());
        recoding.flat_map(|relation| &mut relation.blocks).for_each(|block| {
            for cell in block {
                *cell = cell.checked_sub(FIRST_ENTRY).map_or_else(|| recoded.code(*cell), |at| codes[at as usize]);
            }
        });
        let renumbered = shards.into_par_iter().enumerate().map(|(number, mut shard)| {
            shard.positions.renumber(|at| codes[at as usize * SHARDS + number].saturating_sub(FIRST_ENTRY));
            shard.positions
        });
        let dictionary = Dictionary::new(loaded, renumbered.collect(), recoded);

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
