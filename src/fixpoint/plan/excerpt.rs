//! The rows of a relation that a sample looks up. Reading all its rows for them is several times cheaper than
//! building an index that the plan may never use.

use super::sample::Sample;
use crate::fixpoint::query::Register;
use crate::store::{Index, Key, Relation, Rows, Set};
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;

/// A column of a relation, and the register whose value it is looked up by.
pub(super) type Given = (usize, Register);

/// A set of keys that may seem to have a few more than it does. It has one bit for each value of a 16-bit hash.
struct Sieve(Box<[u64; 1024]>);

impl Sieve {
    /// The word and the bit of a key.
    fn place(key: impl IntoIterator<Item = Code>) -> (usize, u64) {
        let mix = |hash: u64, cell: Code| (hash.rotate_left(29) ^ u64::from(cell)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = key.into_iter().fold(1, mix) >> 48;
        ((hash / 64) as usize, 1 << (hash % 64))
    }

    /// The keys that the rows of a sample have in the `given` columns.
    fn of(sample: &Sample<'_>, given: &[Given]) -> Sieve {
        let mut sieve = Sieve(Box::new([0; 1024]));
        for row in &sample.rows {
            let (word, bit) = Sieve::place(given.iter().map(|&(_, register)| row.registers[register]));
            sieve.0[word] |= bit;
        }
        sieve
    }

    fn may_have(&self, key: impl IntoIterator<Item = Code>) -> bool {
        let (word, bit) = Sieve::place(key);
        self.0[word] & bit != 0
    }
}

/// The values that a sample asks for in the column that forms a relation's sets.
struct Members {
    set: Set,
    sieve: Sieve,
}

impl Members {
    fn of(sample: &Sample<'_>, given: Given) -> Members {
        let mut values = Vec::from_iter(sample.rows.iter().map(|row| row.registers[given.1]));
        values.sort_unstable();
        values.dedup();
        Members { set: Set::from_sorted(&values), sieve: Sieve::of(sample, &[given]) }
    }

    /// Whether a set plainly has none of them. Most sets have one member, and this spares intersecting those.
    fn plainly_miss(&self, set: &Set) -> bool {
        set.only().is_some_and(|only| !self.sieve.may_have([only]))
    }
}

/// An excerpt that is being made.
struct Sifting<'a> {
    given: &'a [Given],
    keys: Sieve,
    /// The rows so far, end to end.
    cells: Vec<Code>,
    most_cells: usize,
}

impl Sifting<'_> {
    fn is_too_large(&self) -> bool {
        self.cells.len() > self.most_cells
    }

    fn consider(&mut self, row: &[Code]) {
        if !self.is_too_large() && self.keys.may_have(self.given.iter().map(|&(column, _)| row[column])) {
            self.cells.extend_from_slice(row);
        }
    }

    /// Considers the rows of an index whose sets are `column`, in the groups that may have some for the sample.
    fn consider_groups(&mut self, index: &Index, column: usize, sample: &Sample<'_>) {
        let (in_sets, in_key): (Vec<Given>, Vec<Given>) = self.given.iter().partition(|&&(own, _)| own == column);
        let keys = Sieve::of(sample, &in_key);
        let members = in_sets.first().map(|&given| Members::of(sample, given));
        let mut row = Key::new();
        for (key, set) in index.iter() {
            let given_cells = in_key.iter().map(|&(own, _)| key[own - usize::from(own > column)]);
            if !keys.may_have(given_cells) || members.as_ref().is_some_and(|members| members.plainly_miss(set)) {
                continue;
            }
            row.clear();
            row.extend(key[..column].iter().chain([&0]).chain(&key[column..]).copied());
            let asked_for = members.as_ref().map(|members| set.intersection(&members.set));
            asked_for.as_ref().unwrap_or(set).each(|cell| {
                row[column] = cell;
                self.consider(&row);
            });
            if self.is_too_large() {
                return;
            }
        }
    }
}

/// The rows of a relation that agree with some row of the sample in the `given` columns, and perhaps a few more.
/// There is no excerpt if they are more than `most`.
pub(super) fn excerpt(relation: &Relation, given: &[Given], sample: &Sample<'_>, most: usize) -> Option<Relation> {
    let width = relation.width();
    let mut sifting = Sifting { given, keys: Sieve::of(sample, given), cells: Vec::new(), most_cells: most * width };
    match relation.rows() {
        Rows::Flat(flat) => {
            for row in flat.iter() {
                sifting.consider(row);
                if sifting.is_too_large() {
                    break;
                }
            }
        }
        Rows::Arranged(column, index) => sifting.consider_groups(index, column, sample),
    }
    if sifting.is_too_large() {
        return None;
    }
    let mut rows = Blocks::of_arity(width);
    rows.blocks.push(sifting.cells);
    Some(Relation::new(rows))
}
