//! A relation's rows in the standard order of terms, which no thread's timing affects.
//!
//! Each column's values are [ranked](super::ranks) once. From then on the rows are sorted and read as ranks.

use super::index::Groups;
pub(crate) use super::ranks::Rank;
use super::ranks::{Ranks, rank_columns};
use super::relation::Rows as Form;
use super::{Gatherer, GroupId, Index, Key, Relation, Stored, Threads};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use rayon::prelude::*;
use std::borrow::Cow;
use std::ops::Range;

/// A relation of two columns is dense if it has this many rows for each value of one of them: a word of a bitmap.
const DENSE: usize = 64;

enum Rows<'a> {
    /// The arrangement on the last column, and its groups in order.
    Sets(Cow<'a, Index>, Vec<GroupId>),
    /// Each row's ranks side by side in one number, the first highest. The shorter numbers take half the room and the
    /// time to sort.
    Short(Vec<u64>),
    Long(Vec<u128>),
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

/// Some of a relation's rows, which one thread packs.
enum Stretch<'a> {
    Flat(&'a [Code]),
    /// With the column that forms their sets.
    Groups(&'a Groups, usize),
}

/// Turns stored rows into numbers that sort as the rows should.
struct Packer<'p> {
    stored: &'p [Stored],
    ranks: &'p [Ranks],
    /// By column, how many bits the later ones take.
    shifts: Vec<u32>,
}

impl Packer<'_> {
    /// The bits that a cell of a stored column gives.
    #[inline]
    fn bits(&self, at: usize, cell: Code) -> u128 {
        let placed = |column: usize, code: Code| u128::from(self.ranks[column].of(code)) << self.shifts[column];
        match &self.stored[at] {
            Stored::Plain(column) => placed(*column, cell),
            Stored::Group(tuples, columns) => {
                columns.iter().zip(tuples.fields(cell)).map(|(&column, &code)| placed(column, code)).sum()
            }
        }
    }

    fn len(&self, stretch: &Stretch<'_>) -> usize {
        match stretch {
            Stretch::Flat(cells) => cells.len() / self.stored.len(),
            Stretch::Groups(groups, _) => groups.sets.iter().map(|set| set.len()).sum(),
        }
    }

    fn each_number(&self, stretch: &Stretch<'_>, mut visit: impl FnMut(u128)) {
        match *stretch {
            Stretch::Flat(cells) => {
                for row in cells.chunks_exact(self.stored.len()) {
                    visit(row.iter().enumerate().map(|(at, &cell)| self.bits(at, cell)).sum());
                }
            }
            Stretch::Groups(groups, sets) => {
                for (key, set) in groups.iter(self.stored.len() - 1).filter(|(_, set)| !set.is_empty()) {
                    let of_cell = |(at, &cell): (usize, &Code)| self.bits(at + usize::from(at >= sets), cell);
                    let of_key: u128 = key.iter().enumerate().map(of_cell).sum();
                    set.each(|cell| visit(of_key | self.bits(sets, cell)));
                }
            }
        }
    }

    /// The numbers of all a relation's rows, in order. They must fit the type.
    fn sorted<N: TryFrom<u128> + Copy + Default + Ord + Send>(&self, relation: &Relation) -> Vec<N> {
        let stretches: Vec<Stretch<'_>> = match relation.rows() {
            Form::Flat(flat) => flat.runs().map(|(_, cells)| Stretch::Flat(cells)).collect(),
            Form::Arranged(sets, index) => index.parts().map(|groups| Stretch::Groups(groups, sets)).collect(),
        };
        let mut numbers = vec![N::default(); relation.len()];
        let mut rest = &mut numbers[..];
        let mut tasks = Vec::new();
        for stretch in stretches {
            let places = rest.split_off_mut(..self.len(&stretch)).expect("a relation counts its rows");
            tasks.push((stretch, places));
        }
        Threads::All.for_rows(relation.len()).each(tasks, |(stretch, places)| {
            let mut filled = 0;
            self.each_number(&stretch, |number| {
                places[filled] = N::try_from(number).unwrap_or_default();
                filled += 1;
            });
        });
        numbers.par_sort_unstable();
        numbers
    }
}

impl<'a> Listing<'a> {
    /// `relation` is finished.
    pub fn new(relation: &'a Relation, dictionary: &Dictionary) -> Listing<'a> {
        let plain: Vec<Stored> = (0..relation.width()).map(Stored::Plain).collect();
        let stored = relation.layout.as_ref().map_or(&plain, |layout| &layout.stored);
        let (values, ranks) = rank_columns(relation, stored, dictionary);
        let widths = values.iter().map(|values| usize::BITS - values.len().leading_zeros()).collect();
        let mut listing = Listing { values, ranks, widths, rows: Rows::Wide(Vec::new()) };
        listing.rows = listing.sorted(relation, stored);
        listing
    }

    fn sorted(&self, relation: &'a Relation, stored: &[Stored]) -> Rows<'a> {
        let last = self.values.len() - 1;
        if let Some((sets, index)) = relation.primary().filter(|_| relation.layout.is_none()) {
            if sets == last {
                return self.by_groups(Cow::Borrowed(index));
            }
            // It is turned round by words, in far less room than its rows would take.
            if last == 1 && index.rows > DENSE * index.groups.min(self.values[0].len()) {
                return self.by_groups(Cow::Owned(relation.rearranged(last, Threads::All)));
            }
        }
        let shifts = (0..=last).map(|column| self.widths[column + 1..].iter().sum()).collect();
        let packer = Packer { stored, ranks: &self.ranks, shifts };
        match self.widths.iter().sum::<u32>() {
            0..=u64::BITS => Rows::Short(packer.sorted(relation)),
            bits if bits < u128::BITS => Rows::Long(packer.sorted(relation)),
            _ => self.wide(relation),
        }
    }

    fn ranks_of<'k>(&'k self, codes: &'k [Code]) -> impl Iterator<Item = Rank> + 'k {
        codes.iter().zip(&self.ranks).map(|(&code, ranks)| ranks.of(code))
    }

    /// As many of a key's first ranks as fit in one number.
    fn prefix(&self, key: &[Code]) -> u64 {
        let mut prefix = 0;
        let mut room = u64::BITS;
        for (rank, &width) in self.ranks_of(key).zip(&self.widths) {
            let Some(left) = room.checked_sub(width) else { break };
            prefix |= u64::from(rank) << left;
            room = left;
        }
        prefix
    }

    /// `index` is the arrangement on the last column.
    fn by_groups(&self, index: Cow<'a, Index>) -> Rows<'a> {
        let key = |id: GroupId| index.group(id).0;
        let filled = index.ids().filter(|&id| !index.group(id).1.is_empty());
        // With the prefix beside each id, most comparisons read nothing else.
        let mut order: Vec<(u64, GroupId)> = filled.map(|id| (self.prefix(key(id)), id)).collect();
        order.par_sort_unstable_by(|&(prefix, id), &(other_prefix, other)| {
            prefix.cmp(&other_prefix).then_with(|| self.ranks_of(key(id)).cmp(self.ranks_of(key(other))))
        });
        let order = order.into_iter().map(|(_, id)| id).collect();
        Rows::Sets(index, order)
    }

    fn wide(&self, relation: &Relation) -> Rows<'a> {
        let mut ranks = Vec::with_capacity(relation.len() * self.ranks.len());
        relation.each_row(|row| ranks.extend(self.ranks_of(row)));
        let mut rows: Vec<&[Rank]> = ranks.chunks_exact(self.ranks.len()).collect();
        rows.par_sort_unstable();
        Rows::Wide(rows.concat())
    }

    pub fn len(&self) -> usize {
        match &self.rows {
            Rows::Sets(index, _) => index.rows,
            Rows::Short(rows) => rows.len(),
            Rows::Long(rows) => rows.len(),
            Rows::Wide(ranks) => ranks.len() / self.ranks.len(),
        }
    }

    /// Stretches of it that each have about `size` rows.
    pub fn parts(&self, size: usize) -> Vec<Range<usize>> {
        let Rows::Sets(index, order) = &self.rows else {
            return (0..self.len()).step_by(size).map(|start| start..self.len().min(start + size)).collect();
        };
        let mut parts = Vec::new();
        let mut start = 0;
        let mut rows = 0;
        for (position, &id) in order.iter().enumerate() {
            rows += index.group(id).1.len();
            if rows >= size || position + 1 == order.len() {
                parts.push(start..position + 1);
                start = position + 1;
                rows = 0;
            }
        }
        parts
    }

    /// Gives `visit` the rows of a part that differ only in their last cells: the ranks of the others, and then
    /// those of the last in ascending order.
    pub fn each_group(&self, part: Range<usize>, mut visit: impl FnMut(&[Rank], &[Rank])) {
        match &self.rows {
            Rows::Sets(index, order) => self.each_set(index, &order[part], visit),
            Rows::Short(rows) => self.each_packed(&rows[part], visit),
            Rows::Long(rows) => self.each_packed(&rows[part], visit),
            Rows::Wide(ranks) => {
                let width = self.ranks.len();
                for row in ranks[part.start * width..part.end * width].chunks_exact(width) {
                    visit(&row[..width - 1], &row[width - 1..]);
                }
            }
        }
    }

    #[expect(clippy::cast_possible_truncation, reason = "a rank's bits")]
    fn each_packed<N: Into<u128> + Copy>(&self, rows: &[N], mut visit: impl FnMut(&[Rank], &[Rank])) {
        let lowest = |bits: u128, width: u32| (bits & ((1 << width) - 1)) as Rank;
        let last = self.widths.len() - 1;
        let of_key = |row: &N| (*row).into() >> self.widths[last];
        let mut key = Key::from_elem(0, last);
        let mut cells = Vec::new();
        for group in rows.chunk_by(|a, b| of_key(a) == of_key(b)) {
            let mut rest = of_key(&group[0]);
            for (rank, &width) in key.iter_mut().zip(&self.widths).rev() {
                *rank = lowest(rest, width);
                rest >>= width;
            }
            cells.clear();
            cells.extend(group.iter().map(|&row| lowest(row.into(), self.widths[last])));
            visit(&key, &cells);
        }
    }

    fn each_set(&self, index: &Index, groups: &[GroupId], mut visit: impl FnMut(&[Rank], &[Rank])) {
        let of_last = &self.ranks[index.width];
        let mut key = Key::new();
        let mut cells = Vec::new();
        let mut sorter = Gatherer::default();
        for (codes, set) in groups.iter().map(|&id| index.group(id)) {
            key.clear();
            key.extend(self.ranks_of(codes));
            cells.clear();
            set.each(|code| cells.push(of_last.of(code)));
            if !cells.is_sorted() {
                for rank in cells.drain(..) {
                    sorter.add_cells(&[rank]);
                }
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

    fn terms_of(&self, part: Range<usize>) -> Vec<Vec<Term>> {
        let mut rows = Vec::new();
        self.each_group(part, |key, cells| {
            for cell in cells {
                let ranks = key.iter().chain([cell]);
                rows.push(ranks.zip(&self.values).map(|(&rank, values)| values[rank as usize].clone()).collect());
            }
        });
        rows
    }

    /// The rows, as terms.
    pub fn into_rows(self) -> impl Iterator<Item = Vec<Term>> {
        /// How many are made at a time.
        const PART: usize = 256;
        self.parts(PART).into_iter().flat_map(move |part| self.terms_of(part))
    }
}
