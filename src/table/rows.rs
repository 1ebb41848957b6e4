//! Sets of rows that may hold variables.

use crate::control::lock;
use crate::term::unify::subsumes;
use crate::term::{Term, canonical, hash_of};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::sync::{Arc, Mutex};

/// A tuple of terms, which stands for all its ground instances. Its variables are its own.
pub(crate) type Row = Vec<Term>;

/// Rows by their terms in some columns.
#[derive(Clone, Default)]
struct Index {
    columns: Vec<usize>,
    ground: HashMap<u64, SmallVec<[usize; 2]>>,
    /// The rows with a variable in one of the columns.
    others: Vec<usize>,
}

impl Index {
    fn key(&self, row: &[Term]) -> Option<u64> {
        let mut terms = self.columns.iter().map(|&column| &row[column]);
        terms.try_fold(0, |key: u64, term| term.is_ground().then(|| hash_of(&(key, term))))
    }

    fn add(&mut self, row: &[Term], position: usize) {
        match self.key(row) {
            Some(key) => self.ground.entry(key).or_default().push(position),
            None => self.others.push(position),
        }
    }

    fn alike(&self, row: &[Term]) -> &[usize] {
        self.key(row).and_then(|key| self.ground.get(&key)).map_or(&[], |positions| positions)
    }
}

fn ground_columns(row: &[Term]) -> Vec<usize> {
    (0..row.len()).filter(|&column| row[column].is_ground()).collect()
}

/// A set of rows. No row is subsumed by an earlier one, and after [`Rows::reduced`] by any other.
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
        let columns = ground_columns(&row);
        let shape = self.by_shape.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            self.by_shape.push(Index { columns, ..Index::default() });
            self.by_shape.len() - 1
        });
        self.by_shape[shape].add(&row, self.rows.len());
        lock(&self.lookups).iter_mut().for_each(|index| Arc::make_mut(index).add(&row, self.rows.len()));
        self.rows.push(row);
        true
    }

    /// The same ground instances, without the rows that others subsume.
    pub fn reduced(self) -> Rows {
        let is_needed = |row: &&Row| self.subsuming(row).all(|general| general == *row);
        if self.is_ground() { self } else { self.rows.iter().filter(is_needed).cloned().collect() }
    }

    /// Visits some rows, among which are all that unify with `pattern`.
    pub fn each_candidate(&self, pattern: &[Term], mut visit: impl FnMut(&Row)) {
        let columns = ground_columns(pattern);
        if columns.is_empty() {
            return self.rows.iter().for_each(visit);
        }
        let index = {
            let mut lookups = lock(&self.lookups);
            lookups.iter().find(|index| index.columns == columns).cloned().unwrap_or_else(|| {
                let mut index = Index { columns, ..Index::default() };
                self.rows.iter().enumerate().for_each(|(position, row)| index.add(row, position));
                lookups.push(Arc::new(index));
                lookups[lookups.len() - 1].clone()
            })
        };
        index.alike(pattern).iter().chain(&index.others).for_each(|&position| visit(&self.rows[position]));
    }
}

impl FromIterator<Row> for Rows {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Rows {
        let mut set = Rows::default();
        rows.into_iter().for_each(|row| _ = set.insert(row));
        set
    }
}
