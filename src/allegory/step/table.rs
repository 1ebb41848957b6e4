//! A relation's rows, spelled out in the order of their ranks, and hash indexes on them.

use crate::control::lock;
use crate::run::classes::Classes;
use crate::run::history::Record;
use crate::term::dictionary::{Code, Dictionary, narrow};
use hashbrown::{HashMap, HashTable};
use rayon::prelude::*;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

/// A column, and then the positions of the arguments that lead to a part of its term.
pub(super) type Path = SmallVec<[usize; 2]>;
pub(crate) type Key = SmallVec<[Code; 8]>;

#[inline]
fn hash(codes: impl Iterator<Item = Code>) -> u64 {
    let mixed =
        codes.fold(0, |hash: u64, code| (hash.rotate_left(26) ^ u64::from(code)).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    mixed ^ mixed >> 32
}

/// The part of a row at a path. A row that has no such part gets a code that no value has.
#[inline]
fn part(row: &[Code], path: &[usize], dictionary: &Dictionary) -> Code {
    let descend =
        |code, &at: &usize| dictionary.parts(code).filter(|parts| at + 1 < parts.len()).map(|it| it.get(at + 1));
    path[1..].iter().try_fold(row[path[0]], descend).unwrap_or(Code::MAX)
}

/// A column of integers, and the bits to flip in each so that they sort as a comparison has them.
pub(super) type Sorting = (usize, i64);

/// What an index groups the rows by, and what it sorts each group by if not by position.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub paths: Vec<Path>,
    pub sorting: Option<Sorting>,
}

/// The positions of a table's rows, in groups.
pub(super) struct Index {
    paths: Vec<Path>,
    /// Where each group starts and ends among the positions.
    groups: HashTable<(u32, u32)>,
    positions: Vec<u32>,
    /// Beside each position, what it is sorted by. It is empty unless those are all integers.
    values: Vec<i64>,
}

impl Index {
    fn new(rows: &Record, Shape { paths, sorting }: Shape, dictionary: &Dictionary) -> Index {
        let (width, mut numbers, mut keys, mut ends) =
            (paths.len(), HashTable::<u32>::new(), Vec::new(), Vec::<u32>::new());
        let (mut key, mut group_of) = (Key::new(), Vec::<u32>::with_capacity(rows.len()));
        for at in 0..rows.len() {
            key.clear();
            paths.iter().for_each(|path| key.push(part(rows.row(at), path, dictionary)));
            let key_of = |&group: &u32| keys[group as usize * width..][..width].iter().copied();
            let (is_it, code) = (|group: &u32| key_of(group).eq(key.iter().copied()), hash(key.iter().copied()));
            let known = group_of.last().filter(|last| is_it(last)).or_else(|| numbers.find(code, is_it)).copied();
            let group =
                known.unwrap_or_else(|| *numbers.insert_unique(code, narrow(ends.len()), |it| hash(key_of(it))).get());
            if known.is_none() {
                keys.extend_from_slice(&key);
                ends.push(0);
            }
            ends[group as usize] += 1;
            group_of.push(group);
        }
        drop(numbers);
        let key_of = |group: usize| keys[group * width..][..width].iter().copied();
        let (mut groups, mut positions, mut placed) = (HashTable::with_capacity(ends.len()), vec![0; rows.len()], 0);
        for (group, end) in ends.iter_mut().enumerate() {
            (*end, placed) = (placed, placed + *end);
            groups.insert_unique(hash(key_of(group)), (*end, placed), |_| unreachable!("the table has room"));
        }
        for (at, group) in (0..).zip(group_of) {
            positions[ends[group as usize] as usize] = at;
            ends[group as usize] += 1;
        }
        let value =
            |at: usize| sorting.and_then(|(column, flip)| Some(dictionary.as_integer(rows.row(at)[column])? ^ flip));
        let mut values: Vec<i64> = (0..rows.len()).map(value).collect::<Option<_>>().unwrap_or_default();
        if !values.is_empty() {
            groups.iter().for_each(|it| positions[it.0 as usize..it.1 as usize].sort_by_key(|&at| values[at as usize]));
            values = positions.iter().map(|&at| values[at as usize]).collect();
        }
        Index { paths, groups, positions, values }
    }

    /// The positions of the rows with a key. If they are sorted, they are just those with values `within` a range.
    #[inline]
    pub fn find(&self, key: &[Code], within: Range<i128>, rows: &Record, dictionary: &Dictionary) -> &[u32] {
        let is_it = |group: &(u32, u32)| {
            let row = rows.row(self.positions[group.0 as usize] as usize);
            self.paths.iter().zip(key).all(|(path, &code)| part(row, path, dictionary) == code)
        };
        let group = self.groups.find(hash(key.iter().copied()), is_it);
        let (start, end) = group.map_or((0, 0), |group| (group.0 as usize, group.1 as usize));
        let Some(values) = self.values.get(start..end) else { return &self.positions[start..end] };
        let [low, high] = [within.start, within.end].map(|bound| values.partition_point(|&it| i128::from(it) < bound));
        &self.positions[start + low..start + high.max(low)]
    }

    fn bytes(&self) -> usize {
        self.groups.allocation_size() + 4 * self.positions.len() + 8 * self.values.len()
    }
}

/// An order of codes that does not depend on the threads that made them.
fn stable_order(a: &[Code], b: &[Code], dictionary: &Dictionary) -> Ordering {
    a.iter().zip(b).find(|(a, b)| a != b).map_or(Ordering::Equal, |(&a, &b)| match dictionary.is_computed(a.min(b)) {
        true => dictionary.compare(a, b),
        false => a.cmp(&b),
    })
}

pub(crate) struct Table {
    /// Each row once, with its earliest rank. The order is the same on every run, and so is any sample.
    pub rows: Record,
    /// By position, whether the row was dropped in the end. It is empty if none can be.
    pub dropped: Vec<bool>,
    /// For an equivalence, whose rows here are its links.
    pub classes: Option<Classes>,
    by_row: HashTable<u32>,
    indexes: Mutex<HashMap<Shape, Arc<OnceLock<Index>>>>,
}

/// A table's rows, by their values in some columns.
pub(crate) struct Agreeing<'t> {
    table: &'t Table,
    shape: Shape,
    index: Arc<OnceLock<Index>>,
}

impl Agreeing<'_> {
    /// The positions of the rows that agree with this one in the columns, in ascending order.
    pub fn with(&self, row: &[Code], dictionary: &Dictionary) -> &[u32] {
        let key: Key = self.shape.paths.iter().map(|path| row[path[0]]).collect();
        self.table.index(&self.index, &self.shape, dictionary).find(&key, 0..0, &self.table.rows, dictionary)
    }
}

impl Table {
    pub fn new(record: &Record, is_equivalence: bool, dictionary: &Dictionary) -> Table {
        let (mut rows, mut by_row) = (Record::new(record.arity), HashTable::with_capacity(record.len()));
        rows.cells.reserve_exact(record.cells.len());
        for round in 0..=record.last_round() {
            let mut order: Vec<u32> = record.positions(&(round..round + 1)).map(narrow).collect();
            order.par_sort_unstable_by(|&a, &b| {
                stable_order(record.row(a as usize), record.row(b as usize), dictionary)
            });
            for row in order.into_iter().map(|at| record.row(at as usize)) {
                let (code, held) = (hash(row.iter().copied()), |&at: &u32| rows.row(at as usize));
                if by_row.find(code, |at| held(at) == row).is_none() {
                    by_row.insert_unique(code, narrow(rows.len()), |at| hash(held(at).iter().copied()));
                    rows.add_codes(row, round);
                }
            }
        }
        let classes = is_equivalence.then(|| Classes::new(&rows));
        Table { rows, dropped: Vec::new(), classes, by_row, indexes: Mutex::default() }
    }

    #[inline]
    pub fn position(&self, row: &[Code]) -> Option<usize> {
        let is_it = |&at: &u32| self.rows.row(at as usize).iter().eq(row);
        self.by_row.find(hash(row.iter().copied()), is_it).map(|&at| at as usize)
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

    /// Visits the rows of the finished relation.
    pub fn each_row(&self, mut visit: impl FnMut(&[Code])) {
        let Some(classes) = &self.classes else {
            return (0..self.rows.len()).filter(|&at| !self.is_dropped(at)).for_each(|at| visit(self.rows.row(at)));
        };
        for &member in classes.members(usize::MAX) {
            classes.class(member, usize::MAX).iter().for_each(|&other| visit(&[member, other]));
        }
    }

    /// The size of the finished relation.
    pub fn len(&self) -> usize {
        let kept = || self.rows.len() - self.dropped.iter().filter(|&&dropped| dropped).count();
        self.classes.as_ref().map_or_else(kept, Classes::pairs)
    }

    /// The place of an index, which [`Table::index`] fills. It lasts while anyone holds it.
    pub(super) fn slot(&self, shape: &Shape) -> Arc<OnceLock<Index>> {
        lock(&self.indexes).entry(shape.clone()).or_default().clone()
    }

    #[inline]
    pub(super) fn index<'s>(&self, slot: &'s OnceLock<Index>, shape: &Shape, dictionary: &Dictionary) -> &'s Index {
        slot.get_or_init(|| Index::new(&self.rows, shape.clone(), dictionary))
    }

    pub fn by_columns(&self, columns: &[usize]) -> Agreeing<'_> {
        let shape = Shape { paths: columns.iter().map(|&column| Path::from_slice(&[column])).collect(), sorting: None };
        Agreeing { table: self, index: self.slot(&shape), shape }
    }

    pub fn index_bytes(&self) -> usize {
        lock(&self.indexes).values().filter_map(|slot| slot.get()).map(Index::bytes).sum()
    }

    /// Drops the indexes that nothing is using.
    pub fn sweep(&self) {
        lock(&self.indexes).retain(|_, slot| Arc::strong_count(slot) > 1);
    }
}
