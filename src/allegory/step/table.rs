//! A relation's rows, spelled out in the order of their ranks. A row's *rank* is the round in which it arrived.

use super::index::{Index, Key, Path, Shape, hash};
use crate::control::limits::Alarm;
use crate::control::{lock, sort};
use crate::report::error::Result;
use crate::run::classes::Classes;
use crate::run::history::Record;
use crate::term::dictionary::{Code, Dictionary, narrow};
use hashbrown::{HashMap, HashTable};
use std::cmp::Ordering;
use std::sync::{Arc, Mutex, OnceLock};

/// The place of an index, which the first thread to need it fills. Only a limit can make that fail.
pub(super) type Slot = Arc<OnceLock<Result<Index>>>;

/// What a table's rows are to its relation.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contents {
    Rows,
    /// The pairs that the rules of an equivalence gave. The relation is their closure.
    Links,
}

pub(crate) struct Table {
    /// Each row once, with its earliest rank. The order is the same on every run, and so is any sample.
    pub rows: Record,
    /// By position, whether the row was dropped in the end. It is empty if none can be.
    pub dropped: Vec<bool>,
    /// The closure, if the rows are links.
    pub classes: Option<Classes>,
    by_row: HashTable<u32>,
    indexes: Mutex<HashMap<Shape, Slot>>,
}

/// An order of rows that does not depend on the threads, as the codes of computed values do.
fn stable_order(a: &[Code], b: &[Code], dictionary: &Dictionary) -> Ordering {
    let Some((&a, &b)) = a.iter().zip(b).find(|(a, b)| a != b) else { return Ordering::Equal };
    if dictionary.is_computed(a.min(b)) { dictionary.compare(a, b) } else { a.cmp(&b) }
}

impl Table {
    pub fn new(record: &Record, contents: Contents, dictionary: &Dictionary, alarm: &Alarm) -> Result<Table> {
        let mut table = Table {
            rows: Record::new(record.arity),
            dropped: Vec::new(),
            classes: None,
            by_row: HashTable::with_capacity(record.len()),
            indexes: Mutex::default(),
        };
        // Rows are scattered over the hash table, so its first few take all its pages.
        let _room = alarm.make_room(table.by_row.allocation_size() + size_of_val(&record.cells[..]))?;
        table.rows.cells.reserve_exact(record.cells.len());
        let in_order = |&a: &u32, &b: &u32| stable_order(record.row(a as usize), record.row(b as usize), dictionary);
        for rank in 0..=record.last_round() {
            let mut positions: Vec<u32> = record.positions(&(rank..rank + 1)).map(narrow).collect();
            sort::in_pieces(&mut positions, alarm, &in_order)?;
            for position in positions {
                alarm.check()?;
                table.add(record.row(position as usize), rank);
            }
        }
        if contents == Contents::Links {
            table.classes = Some(Classes::new(&table.rows));
        }
        Ok(table)
    }

    /// Adds a row, unless it has come before.
    #[inline]
    fn add(&mut self, row: &[Code], rank: usize) {
        if self.position(row).is_none() {
            self.by_row.insert_unique(hash(row), narrow(self.rows.len()), |&at| hash(self.rows.row(at as usize)));
            self.rows.add_codes(row, rank);
        }
    }

    /// Where a row is, even if it was dropped.
    #[inline]
    pub fn position(&self, row: &[Code]) -> Option<usize> {
        let is_it = |&at: &u32| self.rows.row(at as usize).iter().eq(row);
        self.by_row.find(hash(row), is_it).map(|&at| at as usize)
    }

    #[inline]
    pub fn is_dropped(&self, position: usize) -> bool {
        self.dropped.get(position).is_some_and(|&dropped| dropped)
    }

    /// Whether the finished relation has a row.
    pub fn has(&self, row: &[Code]) -> bool {
        match &self.classes {
            Some(classes) => classes.link(row[0], row[1]).is_some(),
            None => self.position(row).is_some_and(|at| !self.is_dropped(at)),
        }
    }

    /// Visits the rows of the finished relation, until a visit fails.
    pub fn try_each_row(&self, mut visit: impl FnMut(&[Code]) -> Result<()>) -> Result<()> {
        const ALL_LINKS: usize = usize::MAX;
        let Some(classes) = &self.classes else {
            let mut kept = (0..self.rows.len()).filter(|&at| !self.is_dropped(at));
            return kept.try_for_each(|at| visit(self.rows.row(at)));
        };
        for &member in classes.members(ALL_LINKS) {
            for &other in classes.class(member, ALL_LINKS) {
                visit(&[member, other])?;
            }
        }
        Ok(())
    }

    /// The size of the finished relation.
    pub fn len(&self) -> usize {
        match &self.classes {
            Some(classes) => classes.pairs(),
            None => self.rows.len() - self.dropped.iter().filter(|&&dropped| dropped).count(),
        }
    }

    /// The place of an index, which [`Table::index`] fills. It lasts while anyone holds it.
    pub(super) fn slot(&self, shape: &Shape) -> Slot {
        lock(&self.indexes).entry(shape.clone()).or_default().clone()
    }

    #[inline]
    pub(super) fn index<'s>(
        &self,
        slot: &'s Slot,
        shape: &Shape,
        dictionary: &Dictionary,
        alarm: &Alarm,
    ) -> Result<&'s Index> {
        slot.get_or_init(|| Index::new(&self.rows, shape, dictionary, alarm)).as_ref().map_err(Clone::clone)
    }

    pub fn by_columns<'t>(
        &'t self,
        columns: &[usize],
        dictionary: &'t Dictionary,
        alarm: &Alarm,
    ) -> Result<Agreeing<'t>> {
        let shape = Shape { paths: columns.iter().map(|&column| Path::from_slice(&[column])).collect(), sorting: None };
        let slot = self.slot(&shape);
        self.index(&slot, &shape, dictionary, alarm)?;
        Ok(Agreeing { table: self, dictionary, columns: columns.to_vec(), slot })
    }

    pub fn index_bytes(&self) -> usize {
        lock(&self.indexes).values().filter_map(|slot| slot.get()?.as_ref().ok()).map(Index::bytes).sum()
    }

    /// Drops the indexes that nothing is using.
    pub fn sweep(&self) {
        lock(&self.indexes).retain(|_, slot| Arc::strong_count(slot) > 1);
    }
}

/// A table's rows, by their values in some columns.
pub(crate) struct Agreeing<'t> {
    table: &'t Table,
    dictionary: &'t Dictionary,
    columns: Vec<usize>,
    slot: Slot,
}

impl Agreeing<'_> {
    /// The positions of the rows that agree with this one in the columns, in ascending order.
    pub fn with(&self, row: &[Code]) -> &[u32] {
        let Some(Ok(index)) = self.slot.get() else { unreachable!("the index was built before this was made") };
        let key: Key = self.columns.iter().map(|&column| row[column]).collect();
        index.find(&key, i128::MIN..i128::MAX, &self.table.rows, self.dictionary)
    }
}
