//! A relation's rows in the standard order of terms, which no thread's timing affects.

use super::relation::Rows as Form;
use super::{Gatherer, GroupId, Index, Key, Relation, Stored, Threads};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use rayon::prelude::*;
use std::borrow::Cow;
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
    /// The arrangement on the last column, and its groups in order.
    Sets(Cow<'a, Index>, Vec<GroupId>),
    /// Each row's ranks side by side, the first highest.
    Packed(Vec<u128>),
    /// The ranks of rows that are too wide for that, end to end.
    Wide(Vec<Rank>),
}

pub(crate) struct Listing<'a> {
    /// The different values of each column, in order.
    pub values: Vec<Vec<Term>>,
    ranks: Vec<Ranks>,
    /// How many bits a rank of each column takes.
    widths: Vec<u32>,
    rows: Rows<'a>,
}

/// The different cells of a stored column.
fn cells(relation: &Relation, column: usize) -> Vec<Code> {
    let mut seen = Gatherer::default();
    match relation.rows() {
        Form::Flat(flat) => flat.iter().for_each(|row| seen.add_cells(&[row[column]])),
        Form::Arranged(sets, index) if sets == column => index.iter().for_each(|(_, set)| seen.add(set)),
        Form::Arranged(sets, index) => {
            for (key, _) in index.iter().filter(|group| !group.1.is_empty()) {
                seen.add_cells(&[key[column - usize::from(column > sets)]]);
            }
        }
    }
    seen.take(None).to_vec()
}

/// The terms for some codes in their order, and the rank of each code.
fn ranked(mut codes: Vec<Code>, dictionary: &Dictionary) -> (Vec<Term>, Ranks) {
    dictionary.sort(&mut codes);
    let mut decoded = Default::default();
    (codes.iter().map(|&code| dictionary.decode_sharing(code, &mut decoded)).collect(), Ranks::new(&codes))
}

impl<'a> Listing<'a> {
    /// `relation` is finished.
    pub fn new(relation: &'a Relation, dictionary: &Dictionary) -> Listing<'a> {
        let plain: Vec<Stored> = (0..relation.width()).map(Stored::Plain).collect();
        let stored = relation.layout.as_ref().map_or(&plain, |layout| &layout.stored);
        let codes_of = |(at, stored): (usize, &Stored)| match (stored, cells(relation, at)) {
            (Stored::Plain(column), codes) => vec![(*column, codes)],
            (Stored::Group(tuples, columns), numbers) => {
                let mut seen = Gatherer::default();
                let field = |(field, &column): (usize, &usize)| {
                    numbers.iter().for_each(|&number| seen.add_cells(&[tuples.fields(number)[field]]));
                    (column, seen.take(None).to_vec())
                };
                columns.iter().enumerate().map(field).collect()
            }
        };
        let mut columns: Vec<(usize, Vec<Code>)> = stored.par_iter().enumerate().flat_map_iter(codes_of).collect();
        columns.sort_unstable_by_key(|column| column.0);
        let (values, ranks): (Vec<_>, Vec<_>) =
            columns.into_par_iter().map(|(_, codes)| ranked(codes, dictionary)).unzip();
        let widths: Vec<u32> = values.iter().map(|values| usize::BITS - values.len().leading_zeros()).collect();
        let mut listing = Listing { values, ranks, widths, rows: Rows::Packed(Vec::new()) };
        let last = listing.values.len() - 1;
        listing.rows = match relation.primary().filter(|_| relation.layout.is_none()) {
            Some((sets, index)) if sets == last => listing.in_order(Cow::Borrowed(index)),
            // A dense relation of two columns is turned round by words, in far less room.
            Some((_, index)) if last == 1 && index.rows > 64 * index.groups.min(listing.values[0].len()) => {
                listing.in_order(Cow::Owned(relation.rearranged(last, Threads::All)))
            }
            _ if listing.widths.iter().sum::<u32>() < u128::BITS => listing.packed(relation, stored),
            _ => listing.wide(relation),
        };
        listing
    }

    fn in_order(&self, index: Cow<'a, Index>) -> Rows<'a> {
        let key = |id: GroupId| index.group(id).0.iter().zip(&self.ranks).map(|(&code, ranks)| ranks.of(code));
        // The first ranks of each key are packed beside its id, so that most comparisons read nothing else.
        let packed = |id: GroupId| {
            let room = |used: &mut u32, (rank, width): (Rank, &u32)| {
                (*used += width, (*used <= 64).then(|| u64::from(rank) << (64 - *used))).1
            };
            (key(id).zip(&self.widths).scan(0, room).sum::<u64>(), id)
        };
        let mut order: Vec<(u64, GroupId)> =
            index.ids().filter(|&id| !index.group(id).1.is_empty()).map(packed).collect();
        order.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))));
        let order = order.into_iter().map(|entry| entry.1).collect();
        Rows::Sets(index, order)
    }

    fn packed(&self, relation: &Relation, stored: &[Stored]) -> Rows<'a> {
        let shifts: Vec<u32> = (0..self.widths.len()).map(|column| self.widths[column + 1..].iter().sum()).collect();
        let placed = |column: usize, code: Code| u128::from(self.ranks[column].of(code)) << shifts[column];
        let bits = |at: usize, cell: Code| match &stored[at] {
            Stored::Plain(column) => placed(*column, cell),
            Stored::Group(tuples, columns) => {
                columns.iter().zip(tuples.fields(cell)).map(|(&at, &code)| placed(at, code)).sum()
            }
        };
        let mut rows = Vec::with_capacity(relation.len());
        match relation.rows() {
            Form::Flat(flat) => {
                let packed = |row: &[Code]| row.iter().enumerate().map(|(at, &cell)| bits(at, cell)).sum::<u128>();
                rows.extend(flat.iter().map(packed));
            }
            Form::Arranged(sets, index) => {
                for (key, set) in index.iter().filter(|group| !group.1.is_empty()) {
                    let key = key.iter().enumerate().map(|(at, &cell)| bits(at + usize::from(at >= sets), cell));
                    let key: u128 = key.sum();
                    set.each(|cell| rows.push(key | bits(sets, cell)));
                }
            }
        }
        rows.par_sort_unstable();
        Rows::Packed(rows)
    }

    fn wide(&self, relation: &Relation) -> Rows<'a> {
        let mut ranks = Vec::with_capacity(relation.len() * self.ranks.len());
        relation.each_row(|row| ranks.extend(row.iter().zip(&self.ranks).map(|(&code, ranks)| ranks.of(code))));
        let mut rows: Vec<&[Rank]> = ranks.chunks_exact(self.ranks.len()).collect();
        rows.par_sort_unstable();
        Rows::Wide(rows.concat())
    }

    pub fn len(&self) -> usize {
        match &self.rows {
            Rows::Sets(index, _) => index.rows,
            Rows::Packed(rows) => rows.len(),
            Rows::Wide(ranks) => ranks.len() / self.ranks.len(),
        }
    }

    /// Stretches of it that each have about `size` rows.
    pub fn parts(&self, size: usize) -> Vec<Range<usize>> {
        let Rows::Sets(index, order) = &self.rows else {
            return (0..self.len()).step_by(size).map(|start| start..self.len().min(start + size)).collect();
        };
        let (mut parts, mut start, mut rows) = (Vec::new(), 0, 0);
        for (position, &id) in order.iter().enumerate() {
            rows += index.group(id).1.len();
            if rows >= size || position + 1 == order.len() {
                parts.push(start..position + 1);
                (start, rows) = (position + 1, 0);
            }
        }
        parts
    }

    /// Gives `visit` the rows of a part that differ only in their last cells: the ranks of the others, and then
    /// those of the last in ascending order.
    #[expect(clippy::cast_possible_truncation, reason = "a rank's bits")]
    pub fn each_group(&self, part: Range<usize>, mut visit: impl FnMut(&[Rank], &[Rank])) {
        let (mut key, mut cells, last) = (Key::new(), Vec::new(), self.ranks.len() - 1);
        let (index, order) = match &self.rows {
            Rows::Sets(index, order) => (index, order),
            Rows::Wide(ranks) => {
                let rows = ranks.chunks_exact(last + 1).skip(part.start).take(part.len());
                return rows.for_each(|row| visit(&row[..last], &row[last..]));
            }
            Rows::Packed(rows) => {
                let lowest = |bits: u128, width: u32| (bits & ((1 << width) - 1)) as Rank;
                key.resize(last, 0);
                for group in rows[part].chunk_by(|a, b| (a ^ b) >> self.widths[last] == 0) {
                    let mut rest = group[0] >> self.widths[last];
                    for (rank, &width) in key.iter_mut().zip(&self.widths).rev() {
                        (*rank, rest) = (lowest(rest, width), rest >> width);
                    }
                    cells.clear();
                    cells.extend(group.iter().map(|&row| lowest(row, self.widths[last])));
                    visit(&key, &cells);
                }
                return;
            }
        };
        let mut sorter = Gatherer::default();
        for (codes, set) in order[part].iter().map(|&id| index.group(id)) {
            key.clear();
            key.extend(codes.iter().zip(&self.ranks).map(|(&code, ranks)| ranks.of(code)));
            cells.clear();
            set.each(|code| cells.push(self.ranks[last].of(code)));
            if !cells.is_sorted() {
                cells.iter().for_each(|&rank| sorter.add_cells(&[rank]));
                cells.clear();
                sorter.take(None).each(|rank| cells.push(rank));
            }
            visit(&key, &cells);
        }
    }

    /// By column, the ranks in the rows of a part.
    #[cfg(feature = "parquet")]
    pub fn columns(&self, part: Range<usize>) -> Vec<Vec<Rank>> {
        let mut columns = vec![Vec::new(); self.values.len()];
        self.each_group(part, |key, cells| {
            key.iter().zip(&mut columns).for_each(|(&rank, column)| column.resize(column.len() + cells.len(), rank));
            columns[key.len()].extend_from_slice(cells);
        });
        columns
    }

    /// The rows, as terms.
    pub fn into_rows(self) -> impl Iterator<Item = Vec<Term>> {
        self.parts(256).into_iter().flat_map(move |part| {
            let mut rows = Vec::new();
            self.each_group(part, |key, cells| {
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
