//! The flat form of a relation: each row once, in a table, with an index for each set of columns that plans look up.

use super::arrangement::cells_of;
use super::lanes::{Column, Keys, LANES, PerLane};
use super::lazy::Lazy;
use super::partition::{Run, WORTH_SHARING};
use super::repeats::{count_keys, drop_repeats, retain_rows};
use super::row_index::RowIndex;
use super::statistics::Columns;
use super::table::{PAGE, RowId, Table};
use super::threads::Threads;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::term::dictionary::{Code, narrow};
use std::ops::Range;
use std::sync::Arc;

/// An index can be by any of this many first columns, or by all the columns.
pub(crate) const INDEXABLE: usize = Columns::BITS as usize - 1;

/// So many rows are taken in by all threads, and fewer one by one.
const MANY_ARRIVALS: Threshold = Threshold { usual: WORTH_SHARING, in_tests: 12 };

/// Some rows of a table, which all differ. A relation has the whole table, and its delta shares the end of it.
pub(crate) struct Flat {
    table: Arc<Table>,
    rows: Range<usize>,
    indexes: Lazy<Columns, RowIndex>,
    /// Whether rows may be added.
    grows: bool,
}

impl Flat {
    /// One that is to grow from nothing.
    pub fn empty(width: usize) -> Flat {
        Flat { grows: true, ..Flat::of_table(Table::new(width)) }
    }

    /// The rows of a table in which none repeats.
    pub fn of_table(table: Table) -> Flat {
        Flat { rows: 0..table.len(), table: Arc::new(table), indexes: Lazy::default(), grows: false }
    }

    /// The different rows of some blocks.
    pub fn of_blocks(blocks: Vec<Vec<Code>>, width: usize) -> Flat {
        let mut table = Table::new(width);
        for block in blocks {
            table.extend(&block);
        }
        if let Some(ordered) = table.in_order_of_ids() {
            reached("ordered by ids");
            table = ordered;
        } else {
            let mut pages = table.take_pages();
            drop_repeats(&mut pages, width, Threads::All);
            table.adopt(pages);
        }
        table.trim();
        Flat::of_table(table)
    }

    pub(super) fn growing(self, grows: bool) -> Flat {
        Flat { grows, ..self }
    }

    /// The same rows, with no index.
    pub fn copy(&self) -> Flat {
        Flat { table: self.table.clone(), rows: self.rows.clone(), indexes: Lazy::default(), grows: self.grows }
    }

    #[inline]
    pub fn table(&self) -> &Table {
        &self.table
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The numbers of its rows.
    #[inline]
    pub fn ids(&self) -> Range<RowId> {
        narrow(self.rows.start)..narrow(self.rows.end)
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        self.table.runs(self.rows.clone())
    }

    pub fn iter(&self) -> impl Iterator<Item = &[Code]> {
        self.runs().flat_map(|run| run.1.chunks_exact(self.table.width()))
    }

    /// About how many different keys it would have with sets in `column`.
    pub(super) fn count_keys(&self, column: usize) -> f64 {
        count_keys(&Vec::from_iter(self.runs()), self.table.width(), column, Threads::All)
    }

    pub fn bytes(&self) -> usize {
        self.len() * self.table.width() * size_of::<Code>() + self.indexes.values().map(RowIndex::bytes).sum::<usize>()
    }

    /// What stands for all its columns.
    fn whole(&self) -> Columns {
        if self.table.width() > INDEXABLE { Columns::MAX } else { (1 << self.table.width()) - 1 }
    }

    #[inline]
    pub fn index(&self, columns: Columns) -> Option<&RowIndex> {
        self.indexes.get(&columns)
    }

    /// The indexes that it has, each with its columns.
    pub fn indexes(&self) -> impl Iterator<Item = (Columns, &RowIndex)> {
        self.indexes.iter().map(|(&columns, index)| (columns, index)).filter(|index| index.0 != Columns::MAX)
    }

    fn build(&self, columns: Columns) -> RowIndex {
        let columns: Vec<usize> =
            if columns == Columns::MAX { (0..self.table.width()).collect() } else { cells_of(columns).collect() };
        RowIndex::new(&self.table, self.rows.clone(), &columns, self.grows, Threads::All)
    }

    /// The index by some columns, which is built if there is none.
    #[inline]
    pub fn ensure_index(&self, columns: Columns) -> &RowIndex {
        self.index(columns).unwrap_or_else(|| self.indexes.get_or_build(&columns, || self.build(columns)))
    }

    /// Notes that a plan reads an index.
    #[inline]
    pub fn touch(&self, columns: Columns) {
        if let Some(index) = self.index(columns) {
            index.idle.end();
        }
    }

    /// Drops the rows of some pages that it has. It does nothing if it has not yet had to tell new rows from old.
    pub(super) fn drop_known(&self, pages: &mut [Vec<Code>], threads: Threads) {
        let Some(index) = self.index(self.whole()) else { return };
        let width = self.table.width();
        threads.each(pages, |page| {
            let mut columns: Vec<Column> = vec![[0; LANES]; width];
            let mut is_known = [false; PAGE];
            for (rows, is_known) in page.chunks(LANES * width).zip(is_known.chunks_mut(LANES)) {
                let mut hits = PerLane::new();
                index.look_up(&self.table, &Keys::of_rows(rows, &mut columns), &mut hits);
                hits.iter().for_each(|hit| is_known[usize::from(hit.lane)] = true);
            }
            retain_rows(page, width, |position| !is_known[position]);
        });
    }

    /// Empties some tables into its own, and gives the rows that were new. They share its table, so the rows that it
    /// gave before should have been dropped. Its indexes do not have the new rows until it [catches up](Self::catch_up).
    pub(super) fn absorb(&mut self, arrivals: &mut [&mut Table]) -> Flat {
        let before = self.len();
        if arrivals.iter().map(|table| table.len()).sum::<usize>() < MANY_ARRIVALS.get() {
            self.absorb_few(arrivals);
        } else {
            self.absorb_many(arrivals);
        }
        self.rows.end = self.table.len();
        Flat { rows: before..self.len(), grows: false, ..self.copy() }
    }

    fn absorb_few(&mut self, arrivals: &mut [&mut Table]) {
        /// The slots of so many rows are asked for together, so that their cache misses overlap.
        const TOGETHER: usize = 64;
        if arrivals.iter().all(|arrived| arrived.len() == 0) {
            return;
        }
        self.ensure_index(self.whole());
        let index = self.indexes.get_mut(&self.whole()).expect("it has just been built");
        let table = Arc::make_mut(&mut self.table);
        let width = table.width();
        for arrived in arrivals {
            for rows in arrived.runs(0..arrived.len()).flat_map(|run| run.1.chunks(TOGETHER * width)) {
                rows.chunks_exact(width).for_each(|row| index.warm(row));
                for row in rows.chunks_exact(width) {
                    index.number(table, row);
                }
            }
            arrived.clear();
        }
    }

    fn absorb_many(&mut self, arrivals: &mut [&mut Table]) {
        reached("shared flat merge");
        let mut pages: Vec<Vec<Code>> = arrivals.iter_mut().flat_map(|table| table.take_pages()).collect();
        if self.len() > 0 {
            self.ensure_index(self.whole());
            self.drop_known(&mut pages, Threads::All);
        }
        drop_repeats(&mut pages, self.table.width(), Threads::All);
        Arc::make_mut(&mut self.table).adopt(pages);
    }

    /// Enters the new rows in the indexes that are still in use, and drops the others.
    pub(super) fn catch_up(&mut self) {
        let whole = self.whole();
        let table = &self.table;
        self.indexes.retain(&mut |&columns, index| {
            let stays = columns == whole || index.idle.is_short(table.len() - index.len(), table.len());
            if stays {
                index.catch_up(table, Threads::All);
            }
            stays
        });
    }

    pub(super) fn drop_indexes(&mut self) {
        self.indexes = Lazy::default();
    }

    /// Notes that it will get no more rows. The index by all the columns has then done its work.
    pub(super) fn settle(&mut self) {
        let whole = self.whole();
        self.grows = false;
        self.indexes.retain(&mut |&columns, _| columns != whole);
        Arc::get_mut(&mut self.table).into_iter().for_each(Table::trim);
    }

    /// Drops the indexes that no plan has read since the last sweep, and trims the others.
    pub(super) fn sweep(&mut self) {
        self.indexes.retain(&mut |_, index| !index.idle.outlasts_sweep());
        self.indexes.each_mut(|_, index| index.trim(Threads::All));
    }
}
