//! A relation's rows in the standard order of terms, which no thread's timing affects.

use crate::fixpoint::store::{Gatherer, GroupId, Index, Relation};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use rayon::prelude::*;
use std::ops::Range;

/// A value's position among those of its column.
pub(crate) type Rank = u32;

enum Ranks {
    Direct { first: Code, ranks: Vec<Rank> },
    Hashed(hashbrown::HashMap<Code, Rank>),
}

impl Ranks {
    fn new(codes: &[Code]) -> Ranks {
        let (first, last) = codes.iter().fold((Code::MAX, 0), |(low, high), &code| (low.min(code), high.max(code)));
        let span = last.saturating_sub(first) as usize + 1;
        if span > codes.len() * 16 + 4096 {
            return Ranks::Hashed(codes.iter().copied().zip(0..).collect());
        }
        let mut ranks = vec![0; span];
        codes.iter().zip(0..).for_each(|(code, rank)| ranks[(code - first) as usize] = rank);
        Ranks::Direct { first, ranks }
    }

    #[inline]
    fn of(&self, code: Code) -> Rank {
        match self {
            Ranks::Direct { first, ranks } => ranks[(code - first) as usize],
            Ranks::Hashed(ranks) => ranks[&code],
        }
    }
}

enum Rows<'a> {
    Borrowed(&'a Index),
    Rearranged(Index),
}

pub(crate) struct Listing<'a> {
    /// The different values of each column, in order.
    pub values: Vec<Vec<Term>>,
    ranks: Vec<Ranks>,
    /// The arrangement on the last column, and its groups in order.
    rows: Rows<'a>,
    order: Vec<GroupId>,
}

impl<'a> Listing<'a> {
    pub fn new(relation: &'a Relation, dictionary: &Dictionary) -> Listing<'a> {
        let last = relation.width() - 1;
        let rows = relation
            .arrangement(last)
            .map_or_else(|| Rows::Rearranged(relation.rearranged(last)), |found| Rows::Borrowed(&found.index));
        let mut listing = Listing { values: Vec::new(), ranks: Vec::new(), rows, order: Vec::new() };
        let index = listing.index();
        let column = |column: usize| {
            let mut seen = Gatherer::default();
            for (key, set) in index.iter().filter(|group| !group.1.is_empty()) {
                if column == last { seen.add(set) } else { seen.add_cells(&[key[column]]) }
            }
            let mut codes = seen.take(None).to_vec();
            codes.par_sort_unstable_by(|&a, &b| dictionary.compare(a, b));
            let mut decoded = Default::default();
            (
                codes.iter().map(|&code| dictionary.decode_sharing(code, &mut decoded)).collect::<Vec<Term>>(),
                Ranks::new(&codes),
            )
        };
        let (values, ranks): (Vec<_>, Vec<Ranks>) = (0..=last).into_par_iter().map(column).unzip();
        let key = |id: GroupId| index.group(id).0.iter().zip(&ranks).map(|(&code, ranks)| ranks.of(code));
        // The first ranks of each key are packed beside its id, so that most comparisons read nothing else.
        let widths: Vec<u32> = values.iter().map(|values| usize::BITS - values.len().leading_zeros()).collect();
        let packed = |id: GroupId| {
            let room = |used: &mut u32, (rank, width): (Rank, &u32)| {
                (*used += width, (*used <= 64).then(|| u64::from(rank) << (64 - *used))).1
            };
            (key(id).zip(&widths).scan(0, room).sum::<u64>(), id)
        };
        let mut order: Vec<(u64, GroupId)> =
            index.ids().filter(|&id| !index.group(id).1.is_empty()).map(packed).collect();
        order.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))));
        listing.order = order.into_iter().map(|entry| entry.1).collect();
        (listing.values, listing.ranks) = (values, ranks);
        listing
    }

    fn index(&self) -> &Index {
        match &self.rows {
            Rows::Borrowed(index) => index,
            Rows::Rearranged(index) => index,
        }
    }

    pub fn len(&self) -> usize {
        self.index().rows
    }

    /// The positions of the groups, in runs that are each a fair task for a thread.
    pub fn parts(&self) -> Vec<Range<usize>> {
        const ROWS: usize = 1 << 15;
        let (mut parts, mut start, mut rows) = (Vec::new(), 0, 0);
        for (position, &id) in self.order.iter().enumerate() {
            rows += self.index().group(id).1.len();
            if rows >= ROWS || position + 1 == self.order.len() {
                parts.push(start..position + 1);
                (start, rows) = (position + 1, 0);
            }
        }
        parts
    }

    /// Gives `visit` the ranks of each group's key, and those of its last cells in ascending order.
    pub fn each_group(&self, part: Range<usize>, mut visit: impl FnMut(&[Rank], &[Rank])) {
        let (mut key, mut cells, mut sorter) = (Vec::new(), Vec::new(), Gatherer::default());
        let last = &self.ranks[self.ranks.len() - 1];
        for (codes, set) in self.order[part].iter().map(|&id| self.index().group(id)) {
            key.clear();
            key.extend(codes.iter().zip(&self.ranks).map(|(&code, ranks)| ranks.of(code)));
            cells.clear();
            set.each(|code| cells.push(last.of(code)));
            if !cells.is_sorted() {
                cells.iter().for_each(|&rank| sorter.add_cells(&[rank]));
                cells.clear();
                sorter.take(None).each(|rank| cells.push(rank));
            }
            visit(&key, &cells);
        }
    }

    /// The rows, as terms.
    pub fn into_rows(self) -> impl Iterator<Item = Vec<Term>> {
        (0..self.order.len()).flat_map(move |position| {
            let mut rows = Vec::new();
            self.each_group(position..position + 1, |key, cells| {
                let row = |cell| {
                    key.iter()
                        .chain([cell])
                        .zip(&self.values)
                        .map(|(&rank, values)| values[rank as usize].clone())
                        .collect()
                };
                rows.extend(cells.iter().map(row));
            });
            rows
        })
    }
}
