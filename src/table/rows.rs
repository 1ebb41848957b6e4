//! Sets of rows that may hold variables.

use crate::control::heed::{heed, make_room};
use crate::control::lock;
use crate::control::room::Doubling;
use crate::term::unify::subsumes;
use crate::term::{Term, canonical, hash_of};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::sync::{Arc, Mutex};

/// A tuple of terms, which stands for all its ground instances. Its variables are its own.
pub(crate) type Row = Vec<Term>;

/// Some items, or fewer if a limit ends the work.
pub(super) fn until_stopped<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    items.into_iter().take_while(|_| heed().is_ok())
}

/// Some items in a list, or fewer if a limit ends the work. A full list is copied to grow, so that needs room too.
pub(super) fn gathered<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut list = Vec::new();
    for item in until_stopped(items) {
        if list.len() == list.capacity() && make_room(size_of_val(list.as_slice())).is_err() {
            break;
        }
        list.push(item);
    }
    list
}

/// The positions of rows, by their terms in some columns.
#[derive(Clone, Default)]
struct Index {
    columns: Vec<usize>,
    /// By a hash of those terms, if they are ground. Rows with one hash may still differ.
    ground: HashMap<u64, SmallVec<[usize; 2]>>,
    /// The rows with a variable in one of the columns.
    others: Vec<usize>,
}

impl Index {
    fn on(columns: Vec<usize>) -> Index {
        Index { columns, ..Index::default() }
    }

    fn key(&self, row: &[Term]) -> Option<u64> {
        let mut terms = self.columns.iter().map(|&column| &row[column]);
        terms.try_fold(0, |key: u64, term| term.is_ground().then(|| hash_of(&(key, term))))
    }

    fn add(&mut self, row: &[Term], position: usize) {
        if make_room(self.ground.growth()).is_err() {
            return;
        }
        match self.key(row) {
            Some(key) => self.ground.entry(key).or_default().push(position),
            None => self.others.push(position),
        }
    }

    /// The rows that may have the same ground terms in the columns.
    fn alike(&self, row: &[Term]) -> &[usize] {
        self.key(row).and_then(|key| self.ground.get(&key)).map_or(&[], |positions| positions)
    }
}

fn ground_columns(row: &[Term]) -> Vec<usize> {
    (0..row.len()).filter(|&column| row[column].is_ground()).collect()
}

/// A set of rows. No row is subsumed by an earlier one, and after [`Rows::reduced`] none is by any other.
#[derive(Default)]
pub(crate) struct Rows {
    rows: Vec<Row>,
    /// Each row, under the columns in which it is ground: a row can subsume only those that agree there.
    by_shape: Vec<Index>,
    /// All rows, under each list of columns that has been asked for.
    lookups: Mutex<Vec<Arc<Index>>>,
}

impl Rows {
    pub fn as_slice(&self) -> &[Row] {
        &self.rows
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_ground(&self) -> bool {
        self.rows.iter().flatten().all(Term::is_ground)
    }

    /// The rows of which this one is an instance.
    fn subsuming<'a>(&'a self, row: &'a [Term]) -> impl Iterator<Item = &'a Row> {
        let alike = self.by_shape.iter().flat_map(|index| index.alike(row));
        alike.map(|&position| &self.rows[position]).filter(|general| subsumes(general, row))
    }

    /// Whether every ground instance of `row` is an instance of a row here.
    pub fn covers(&self, row: &[Term]) -> bool {
        self.subsuming(row).next().is_some()
    }

    /// Adds a row, and tells whether it said anything new.
    pub fn insert(&mut self, row: Row) -> bool {
        let row = canonical(row);
        if self.covers(&row) {
            return false;
        }
        let position = self.rows.len();
        self.shape(ground_columns(&row)).add(&row, position);
        for index in lock(&self.lookups).iter_mut() {
            Arc::make_mut(index).add(&row, position);
        }
        self.rows.push(row);
        true
    }

    /// The index of the rows that are ground in just these columns.
    fn shape(&mut self, columns: Vec<usize>) -> &mut Index {
        let at = self.by_shape.iter().position(|index| index.columns == columns).unwrap_or(self.by_shape.len());
        if at == self.by_shape.len() {
            self.by_shape.push(Index::on(columns));
        }
        &mut self.by_shape[at]
    }

    /// The rows that pass a test.
    pub fn those(&self, is_wanted: impl Fn(&Row) -> bool) -> Rows {
        until_stopped(&self.rows).filter(|row| is_wanted(row)).cloned().collect()
    }

    /// The same ground instances, without the rows that others subsume.
    pub fn reduced(self) -> Rows {
        if self.is_ground() { self } else { self.those(|row| self.subsuming(row).all(|general| general == row)) }
    }

    /// The index of all the rows on some columns, which is made at the first need.
    fn lookup(&self, columns: Vec<usize>) -> Arc<Index> {
        let mut lookups = lock(&self.lookups);
        if let Some(known) = lookups.iter().find(|index| index.columns == columns) {
            return known.clone();
        }
        let mut index = Index::on(columns);
        for (position, row) in until_stopped(&self.rows).enumerate() {
            index.add(row, position);
        }
        let index = Arc::new(index);
        lookups.push(index.clone());
        index
    }

    /// Visits some rows, among which are all that unify with `pattern`.
    pub fn each_candidate(&self, pattern: &[Term], mut visit: impl FnMut(&Row)) {
        let columns = ground_columns(pattern);
        if columns.is_empty() {
            until_stopped(&self.rows).for_each(visit);
            return;
        }
        let index = self.lookup(columns);
        for &position in until_stopped(index.alike(pattern).iter().chain(&index.others)) {
            visit(&self.rows[position]);
        }
    }
}

impl Extend<Row> for Rows {
    fn extend<I: IntoIterator<Item = Row>>(&mut self, rows: I) {
        for row in until_stopped(rows) {
            self.insert(row);
        }
    }
}

impl FromIterator<Row> for Rows {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Rows {
        let mut set = Rows::default();
        set.extend(rows);
        set
    }
}
