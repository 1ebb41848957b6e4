//! A relation: the same rows in as many indexes as the plans ask for.

use super::arrangement::{Arrangement, fill};
use super::index::{Groups, Index, Key};
use super::layout::Layout;
use super::lazy::Lazy;
use super::merge::{Merge, Scratch};
use super::ordered::{Order, Ordered};
use super::outbox::Outbox;
use super::set::Set;
use super::statistics::{Columns, Rows, Statistics};
use super::threads::{Builders, Threads};
use crate::control::lock;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::Blocks;
use rayon::prelude::*;
use smallvec::SmallVec;
use std::sync::{Arc, Mutex, OnceLock};

/// Gives `visit` each row of a group of the arrangement on column `from`, as a key and a cell of the
/// arrangement on column `to`.
#[inline]
fn rearranged(key: &[Code], set: &Set, from: usize, to: usize, mut visit: impl FnMut(&[Code], Code)) {
    if from == to {
        return set.each(|cell| visit(key, cell));
    }
    let mut moved = Key::from_slice(key);
    moved.insert(from, 0);
    let (cell, at) = (moved.remove(to), from - usize::from(to < from));
    set.each(|member| {
        moved[at] = member;
        visit(&moved, cell);
    });
}

/// Adds the rows of `source`, the arrangement on column `from`, to `target`, the one on column `to`.
fn rearrange(source: &Index, from: usize, target: &mut Index, to: usize, threads: Threads, scratch: &mut Scratch) {
    if let Some(mut outboxes) = (threads == Threads::All).then(|| super::transpose::transposed(source)).flatten() {
        target.merge(&mut outboxes, Merge::union(), scratch, None);
        return;
    }
    // In waves, since a row takes far more room in an outbox than in a set.
    const WAVE: usize = 1 << 20;
    const PIECE: usize = 1 << 12;
    let (mut wave, mut rows) = (SmallVec::<[_; 4]>::new(), 0);
    let mut flush = |wave: &[(&Groups, std::ops::Range<usize>)], rows: usize| {
        let mut outboxes = fill(source.width, wave, rows, threads, |(groups, positions), outbox| {
            for position in positions.clone() {
                let (key, set) = (groups.key(position, source.width), &groups.sets[position]);
                rearranged(key, set, from, to, |key, cell| outbox.push_row(key, cell, None));
            }
        });
        target.merge(&mut outboxes, Merge::union(), scratch, None);
    };
    for groups in source.parts() {
        let (mut start, mut size) = (0, 0);
        for (position, set) in groups.sets.iter().enumerate() {
            size += set.len();
            if size >= PIECE || position + 1 == groups.sets.len() {
                wave.push((groups, start..position + 1));
                rows += std::mem::take(&mut size);
                start = position + 1;
            }
            if rows >= WAVE {
                flush(&std::mem::take(&mut wave), std::mem::take(&mut rows));
            }
        }
    }
    flush(&wave, rows);
}

/// Loose rows, in outboxes for the arrangement on `column`.
fn sent(loose: Blocks, column: usize, threads: Threads) -> Vec<Outbox> {
    let (width, blocks) = (loose.width, loose.blocks);
    let send = |mut outbox: Outbox, mut block: Vec<Code>| {
        for row in block.chunks_exact_mut(width) {
            (column + 1..width).for_each(|at| row.swap(at - 1, at));
            outbox.push_row(&row[..width - 1], row[width - 1], None);
        }
        outbox
    };
    match blocks.len() {
        0 => Vec::new(),
        2.. if threads == Threads::All => {
            blocks.into_par_iter().fold(|| Outbox::merged_by(threads, width - 1), send).collect()
        }
        _ => vec![blocks.into_iter().fold(Outbox::merged_by(threads, width - 1), send)],
    }
}

/// A relation's life: its rows are loaded loose, the first plan to look one up arranges them, its stratum
/// adds to them through the primary arrangement, and later plans may ask for other indexes. Those are built
/// through a shared reference, so the strata that run side by side share them.
pub(crate) struct Relation {
    /// By the column that forms the sets.
    arrangements: Box<[OnceLock<Arrangement>]>,
    primary: OnceLock<usize>,
    ordered: Lazy<Order, Ordered>,
    /// The rows until they are arranged, and how many they were.
    loose: Mutex<Option<Arc<Blocks>>>,
    loaded: usize,
    /// Whether its stratum is adding to it.
    pub grows: bool,
    /// Whether it has two columns that can be swapped, so that its two arrangements are the same.
    pub symmetric: bool,
    /// What its columns stand for, if some are groups.
    pub layout: Option<Arc<Layout>>,
    statistics: OnceLock<Statistics>,
}

impl Relation {
    pub fn new(loose: Blocks) -> Relation {
        Relation {
            arrangements: (0..loose.width).map(|_| OnceLock::new()).collect(),
            primary: OnceLock::new(),
            ordered: Lazy::default(),
            loaded: loose.len(),
            loose: Mutex::new(Some(Arc::new(loose))),
            grows: false,
            symmetric: false,
            layout: None,
            statistics: OnceLock::new(),
        }
    }

    /// The relation with the rows of `index`, whose sets are `column`.
    pub fn of_index(index: Index, column: usize) -> Relation {
        let mut relation = Relation::new(Blocks::of_arity(index.width + 1));
        (relation.arrangements[column], relation.primary) = (Arrangement::new(index).into(), column.into());
        relation.loose = Mutex::new(None);
        relation
    }

    /// Has the rows of `index`, whose sets are `column`, in place of its own.
    pub fn replace_rows(&mut self, index: Index, column: usize) {
        *self = Relation { layout: self.layout.take(), grows: self.grows, ..Relation::of_index(index, column) };
    }

    /// A stand-in with this many rows, for a plan that is shown and not run.
    pub fn assumed(width: usize, column: usize, rows: usize) -> Relation {
        let groups = if width == 1 { 1 } else { rows.isqrt() * 8 };
        Relation::of_index(Index { rows, groups, ..Index::new(width - 1) }, column)
    }

    pub fn width(&self) -> usize {
        self.arrangements.len()
    }

    /// The number of rows. While they are loose, one that repeats counts each time.
    #[inline]
    pub fn len(&self) -> usize {
        self.primary().map_or(self.loaded, |(_, index)| index.rows)
    }

    #[inline]
    pub fn primary(&self) -> Option<(usize, &Index)> {
        self.primary.get().and_then(|&column| Some((column, &self.arrangement(column)?.index)))
    }

    pub fn rows(&self) -> Rows<'_> {
        let loose = lock(&self.loose).clone();
        loose.map(Rows::Loose).unwrap_or_else(|| {
            let column = *self.primary.wait();
            Rows::Arranged(column, &self.arrangements[column].wait().index)
        })
    }

    #[inline]
    pub fn arrangement(&self, column: usize) -> Option<&Arrangement> {
        self.arrangements[column].get()
    }

    /// The arrangement on `column`, which is built if there is none.
    #[inline]
    pub fn ensure(&self, column: usize, builders: &Builders) -> &Arrangement {
        self.arrangement(column).unwrap_or_else(|| self.arrange(column, builders))
    }

    #[cold]
    fn arrange(&self, column: usize, builders: &Builders) -> &Arrangement {
        let fitted = |index: Index, threads: Threads| {
            let mut arrangement = Arrangement::new(index);
            (!self.grows).then(|| arrangement.settle(threads));
            arrangement
        };
        self.primary.get_or_init(|| {
            let arrangement =
                builders.build(self.loaded, |threads| fitted(self.arrange_loose(column, threads), threads));
            self.arrangements[column].get_or_init(|| arrangement);
            column
        });
        let build = || builders.build(self.len(), |threads| fitted(self.rearranged(column, threads), threads));
        self.arrangements[column].get_or_init(build)
    }

    fn arrange_loose(&self, column: usize, threads: Threads) -> Index {
        let mut index = Index::new(self.width() - 1);
        index.merge(&mut self.take_loose(column, threads), Merge::union(), &mut Scratch::default(), None);
        index
    }

    /// Takes the loose rows, in outboxes for the arrangement on `column`.
    pub fn take_loose(&self, column: usize, threads: Threads) -> Vec<Outbox> {
        let loose = lock(&self.loose).take();
        loose.map_or(Vec::new(), |loose| sent(Arc::unwrap_or_clone(loose), column, threads))
    }

    /// A new index of the arranged rows, whose sets are `column`.
    pub fn rearranged(&self, column: usize, threads: Threads) -> Index {
        let mut index = Index::new(self.width() - 1);
        match self.primary() {
            Some((_, source)) if self.symmetric => index = source.clone(),
            Some((primary, source)) => rearrange(source, primary, &mut index, column, threads, &mut Scratch::default()),
            None => {}
        }
        index
    }

    #[inline]
    pub fn ordered(&self, order: Order) -> Option<&Ordered> {
        self.ordered.get(&order)
    }

    /// The ordered index, which is built if there is none.
    #[inline]
    pub fn ensure_ordered(&self, order: Order, dictionary: &Dictionary) -> &Ordered {
        let build = || {
            let mut ordered = Ordered::default();
            ordered.add(|visit| self.each_stored_row(visit), order, dictionary);
            ordered
        };
        self.ordered(order).unwrap_or_else(|| self.ordered.get_or_build(&order, build))
    }

    /// Notes that it will grow no more.
    pub fn settle(&mut self) {
        // An ordered index may have values whose rows are gone, and a search of a finished relation would trust them.
        self.ordered.retain(&mut |_, _| false);
        self.grows = false;
        self.arrangements.iter_mut().filter_map(OnceLock::get_mut).for_each(|it| it.settle(Threads::All));
    }

    /// Drops the indexes of a finished relation that no plan has read since the last sweep.
    pub fn sweep(&mut self) {
        self.ordered.retain(&mut |_, ordered| !ordered.idle.outlasts_sweep());
        for (column, slot) in self.arrangements.iter_mut().enumerate() {
            let is_primary = self.primary.get() == Some(&column);
            slot.get_mut().into_iter().for_each(Arrangement::sweep);
            if slot.get_mut().is_some_and(|arrangement| arrangement.idle.outlasts_sweep() && !is_primary) {
                crate::control::probe::reached("swept index");
                slot.take();
            }
        }
    }

    /// Notes that a plan reads an ordered index.
    pub fn touch_ordered(&self, order: Order) {
        self.ordered(order).inspect(|ordered| ordered.idle.end());
    }

    /// Takes the primary index. The relation is of no use until its rows are replaced.
    pub fn take_primary(&mut self) -> Index {
        let width = self.width() - 1;
        let primary = self.primary.get().and_then(|&column| self.arrangements[column].take());
        primary.map_or_else(|| Index::new(width), |primary| primary.index)
    }

    /// About how many bytes it holds.
    pub fn bytes(&self) -> usize {
        let indexes = self.arrangements.iter().filter_map(OnceLock::get).map(Arrangement::bytes).sum::<usize>();
        let loose = if self.primary().is_none() { 4 * self.loaded * self.width() } else { 0 };
        indexes + loose + self.ordered.values().map(|ordered| 16 * ordered.len()).sum::<usize>()
    }

    /// Drops it, on all threads.
    pub fn free(self) {
        self.arrangements.into_iter().filter_map(OnceLock::into_inner).for_each(Arrangement::free);
    }

    /// The finished relation: its rows in one arrangement, each once.
    pub fn finished(mut self) -> Relation {
        if self.primary().is_none() {
            let column = self.width() - 1;
            self.arrangements[column] = Arrangement::new(self.arrange_loose(column, Threads::All)).into();
            self.primary = column.into();
        }
        self.only_primary();
        self
    }

    /// The primary index, with all others dropped.
    #[inline]
    pub fn only_primary(&mut self) -> Option<&mut Index> {
        let primary = *self.primary.get()?;
        self.ordered.retain(&mut |_, _| false);
        self.statistics.take();
        let others = self.arrangements.iter_mut().enumerate().filter(|(column, _)| *column != primary);
        others.filter_map(|(_, other)| other.take()).for_each(Arrangement::free);
        let arrangement = self.arrangements[primary].get_mut()?;
        arrangement.free_directories();
        Some(&mut arrangement.index)
    }

    /// Adds the rows in `outboxes`. `delta`, if given, comes to hold just those that were not here.
    /// Both relations have the primary arrangement that the outboxes are for.
    #[inline]
    pub fn absorb(
        &mut self,
        outboxes: &mut [Outbox],
        mut how: Merge<'_>,
        mut delta: Option<&mut Relation>,
        dictionary: &Dictionary,
        scratch: &mut Scratch,
    ) {
        let Some(&primary) = self.primary.get() else { return };
        let has_others = self.arrangements.iter().filter_map(OnceLock::get).count() > 1;
        how.lists_replaced = has_others;
        let Some(arrangement) = self.arrangements[primary].get_mut() else { return };
        let added = delta.as_deref_mut().and_then(Relation::only_primary);
        let replaced = arrangement.index.merge(outboxes, how, scratch, added);
        let Some(delta) = delta else {
            self.only_primary();
            return;
        };
        arrangement.update_directories(scratch);
        let rows = arrangement.index.rows;
        if self.statistics.get().is_some_and(|statistics| statistics.is_stale(rows)) {
            self.statistics.take();
        }
        if has_others {
            self.follow(&replaced, delta.primary().map(|(_, added)| added), scratch);
        }
        if !self.ordered.is_empty() {
            self.ordered.retain(&mut |&order, ordered| {
                ordered.idle.is_short(delta.len(), rows)
                    && (ordered.add(|visit| delta.each_stored_row(visit), order, dictionary), true).1
            });
        }
    }

    /// Makes the changes to the primary arrangement in the others that are still in use, and drops the rest.
    fn follow(&mut self, removed: &Groups, added: Option<&Index>, scratch: &mut Scratch) {
        let (Some(&primary), width) = (self.primary.get(), self.width() - 1) else { return };
        for (column, slot) in self.arrangements.iter_mut().enumerate() {
            let Some(arrangement) = slot.get_mut().filter(|_| column != primary) else { continue };
            if !arrangement.idle.is_short(added.map_or(0, |added| added.rows), arrangement.index.rows / 2) {
                slot.take().into_iter().for_each(Arrangement::free);
                continue;
            }
            for (key, set) in removed.iter(width) {
                rearranged(key, set, primary, column, |key, cell| {
                    arrangement.index.update(key, |held| held.difference(&Set::one(cell)));
                });
            }
            if let Some(added) = added {
                rearrange(added, primary, &mut arrangement.index, column, Threads::All, scratch);
            }
            arrangement.update_directories(scratch);
        }
    }

    /// Drops the rows of `doomed`, which is arranged as the primary is.
    pub fn remove(&mut self, doomed: &Index, scratch: &mut Scratch) {
        let Some(primary) = self.primary.get().and_then(|&column| self.arrangements[column].get_mut()) else { return };
        let (index, mut removed) = (&mut primary.index, Groups::default());
        index.make_searchable();
        for (key, set) in doomed.iter() {
            if index.get(key).is_some() {
                index.update(key, |held| held.difference(set));
                removed.push(key, set.clone());
            }
        }
        self.follow(&removed, None, scratch);
    }

    /// Visits each row as it is stored, in no particular order. While they are loose, a row may repeat.
    pub fn each_stored_row(&self, mut visit: impl FnMut(&[Code])) {
        let (column, index) = match self.rows() {
            Rows::Loose(blocks) => return blocks.rows().for_each(visit),
            Rows::Arranged(column, index) => (column, index),
        };
        let mut row = Key::from_elem(0, self.width());
        let row = &mut row[..];
        for (key, set) in index.iter() {
            key.iter().enumerate().for_each(|(at, &cell)| row[at + usize::from(at >= column)] = cell);
            set.each(|cell| {
                row[column] = cell;
                visit(row);
            });
        }
    }

    /// As [`Self::each_stored_row`], with the groups of columns taken apart.
    pub fn each_row(&self, mut visit: impl FnMut(&[Code])) {
        let Some(layout) = &self.layout else { return self.each_stored_row(visit) };
        let mut row = vec![0; layout.arity];
        self.each_stored_row(|stored| {
            layout.unpack(stored, &mut row);
            visit(&row);
        });
    }
}

/// What the planner asks.
impl Relation {
    fn statistics(&self) -> &Statistics {
        self.statistics.get_or_init(|| Statistics::new(self.rows(), self.len(), self.width()))
    }

    /// Some rows, drawn at random.
    pub fn sample(&self) -> std::slice::ChunksExact<'_, Code> {
        self.statistics().sample.chunks_exact(self.width())
    }

    /// The share of the large sets in `column` that would be left if equal ones counted once.
    pub fn variety(&self, column: usize) -> f64 {
        let is_primary = self.width() > 1 && self.primary().is_some_and(|primary| primary.0 == column);
        is_primary.then(|| self.statistics().variety).flatten().unwrap_or(1.0)
    }

    /// About how many rows agree with a given row in `columns`, that one included.
    pub fn alike(&self, columns: Columns) -> f64 {
        let rows = self.len().max(1) as f64;
        if columns == 0 || columns.count_ones() as usize == self.width() {
            return if columns == 0 { rows } else { 1.0 };
        }
        1.0 + (rows - 1.0) * self.statistics().spread(columns, self.len(), self.width()).chance
    }

    /// About how many different values the rows have in `columns`, which are not all of them.
    pub fn different(&self, columns: Columns) -> f64 {
        if columns == 0 { 1.0 } else { self.statistics().spread(columns, self.len(), self.width()).different }
    }
}
