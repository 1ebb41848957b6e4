//! The different values in each column of a relation, in the standard order of terms.

use super::relation::Rows;
use super::{Gatherer, Relation, Stored};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use rayon::prelude::*;

/// A value's position among those of its column.
pub(crate) type Rank = u32;

/// The rank of each code in one column.
pub(super) enum Ranks {
    /// With a place for each code from `first` on.
    Direct {
        first: Code,
        ranks: Vec<Rank>,
    },
    Hashed(hashbrown::HashMap<Code, Rank>),
}

impl Ranks {
    /// `codes` are in the order of their terms.
    fn new(codes: &[Code]) -> Ranks {
        /// A list may have this many places for each code, and so many more.
        const PLACES_PER_CODE: usize = 16;
        const FREE_PLACES: usize = 4096;
        let (first, last) = codes.iter().fold((Code::MAX, 0), |(low, high), &code| (low.min(code), high.max(code)));
        let span = last.saturating_sub(first) as usize + 1;
        if span > codes.len() * PLACES_PER_CODE + FREE_PLACES {
            return Ranks::Hashed(codes.iter().copied().zip(0..).collect());
        }
        let mut ranks = vec![0; span];
        for (code, rank) in codes.iter().zip(0..) {
            ranks[(code - first) as usize] = rank;
        }
        Ranks::Direct { first, ranks }
    }

    #[inline]
    pub fn of(&self, code: Code) -> Rank {
        match self {
            Ranks::Direct { first, ranks } => ranks[(code - first) as usize],
            Ranks::Hashed(ranks) => ranks[&code],
        }
    }
}

/// The different cells of a stored column.
fn different_cells(relation: &Relation, column: usize) -> Vec<Code> {
    let mut seen = Gatherer::default();
    match relation.rows() {
        Rows::Flat(flat) => flat.iter().for_each(|row| seen.add_cells(&[row[column]])),
        Rows::Arranged(sets, index) if sets == column => index.iter().for_each(|(_, set)| seen.add(set)),
        Rows::Arranged(sets, index) => {
            for (key, _) in index.iter().filter(|(_, set)| !set.is_empty()) {
                seen.add_cells(&[key[column - usize::from(column > sets)]]);
            }
        }
    }
    seen.take(None).to_vec()
}

/// The different codes of each column that the stored one `at` stands for, with that column's position.
fn different_codes(relation: &Relation, at: usize, stored: &Stored) -> Vec<(usize, Vec<Code>)> {
    let cells = different_cells(relation, at);
    let (tuples, columns) = match stored {
        Stored::Plain(column) => return vec![(*column, cells)],
        Stored::Group(tuples, columns) => (tuples, columns),
    };
    let mut seen = Gatherer::default();
    let mut codes = Vec::new();
    for (field, &column) in columns.iter().enumerate() {
        for &number in &cells {
            seen.add_cells(&[tuples.fields(number)[field]]);
        }
        codes.push((column, seen.take(None).to_vec()));
    }
    codes
}

/// The terms for some codes in their order, and the rank of each code.
fn ranked(mut codes: Vec<Code>, dictionary: &Dictionary) -> (Vec<Term>, Ranks) {
    dictionary.sort(&mut codes);
    let mut decoded = Default::default();
    let terms = codes.iter().map(|&code| dictionary.decode_sharing(code, &mut decoded)).collect();
    (terms, Ranks::new(&codes))
}

/// For each column of a relation that is `stored` so, its different values in order, and the ranks of their codes.
pub(super) fn rank_columns(
    relation: &Relation,
    stored: &[Stored],
    dictionary: &Dictionary,
) -> (Vec<Vec<Term>>, Vec<Ranks>) {
    let codes_of = |(at, stored)| different_codes(relation, at, stored);
    let mut columns: Vec<(usize, Vec<Code>)> = stored.par_iter().enumerate().flat_map_iter(codes_of).collect();
    columns.sort_unstable_by_key(|(column, _)| *column);
    columns.into_par_iter().map(|(_, codes)| ranked(codes, dictionary)).unzip()
}
