//! A relation: the same rows in as many indexes as the plans ask for.

use super::arrangement::{Arrangement, Part, fill};
use super::index::{Groups, Index};
use super::merge::{Merge, Scratch};
use super::outbox::Outbox;
use super::set::Set;
use super::statistics::Statistics;
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use rayon::prelude::*;
use smallvec::SmallVec;

pub(crate) type Key = SmallVec<[Code; 8]>;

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
fn rearrange(source: &Index, from: usize, target: &mut Index, to: usize, scratch: &mut Scratch) {
    if let Some(mut outboxes) = super::transpose::transposed(source) {
        target.merge(&mut outboxes, Merge::union(), scratch, None);
        return;
    }
    // In waves, since a row takes far more room in an outbox than in a set.
    const WAVE: usize = 1 << 20;
    const PIECE: usize = 1 << 12;
    let (mut wave, mut rows) = (SmallVec::<[_; 4]>::new(), 0);
    let mut flush = |wave: &[(&Groups, std::ops::Range<usize>)], rows: usize| {
        let mut outboxes = fill(source.width, wave, rows, |(groups, positions), outbox| {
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

/// A relation's life: its rows are loaded loose, the first plan to read it arranges them, its stratum
/// adds to them through the primary arrangement, and later plans may ask for other arrangements.
pub(crate) struct Relation {
    /// By the column that forms the sets.
    arrangements: Vec<Option<Arrangement>>,
    primary: Option<usize>,
    /// Whether it has two columns that can be swapped, so that its two arrangements are the same.
    pub symmetric: bool,
    /// Rows that are in no arrangement yet. They may repeat.
    pub(super) loose: Blocks,
    pub(super) statistics: Statistics,
}

impl Relation {
    pub fn new(loose: Blocks) -> Relation {
        Relation {
            arrangements: (0..loose.width).map(|_| None).collect(),
            primary: None,
            symmetric: false,
            loose,
            statistics: Statistics::default(),
        }
    }

    /// The relation with the rows of `index`, whose sets are `column`.
    pub fn of_index(index: Index, column: usize) -> Relation {
        let mut relation = Relation::new(Blocks::of_arity(index.width + 1));
        (relation.arrangements[column], relation.primary) = (Some(Arrangement::new(index)), Some(column));
        relation
    }

    /// Stands in for a relation of this many rows, for a plan that is shown and not run.
    pub fn assume(&mut self, column: usize, rows: usize) {
        let groups = if self.width() == 1 { 1 } else { rows.isqrt() * 8 };
        *self = Relation::of_index(Index { rows, groups, ..Index::new(self.width() - 1) }, column);
    }

    pub fn width(&self) -> usize {
        self.arrangements.len()
    }

    /// The number of rows. While they are loose, one that repeats counts each time.
    #[inline]
    pub fn len(&self) -> usize {
        self.primary().map_or_else(|| self.loose.len(), |(_, index)| index.rows)
    }

    #[inline]
    pub fn primary(&self) -> Option<(usize, &Index)> {
        self.primary.and_then(|column| Some((column, &self.arrangement(column)?.index)))
    }

    #[inline]
    pub fn arrangement(&self, column: usize) -> Option<&Arrangement> {
        self.arrangements[column].as_ref()
    }

    /// Takes the loose rows, in outboxes for the arrangement on `column`.
    pub fn take_loose(&mut self, column: usize) -> Vec<Outbox> {
        let (width, blocks) = (self.loose.width, std::mem::take(&mut self.loose.blocks));
        let send = |mut outbox: Outbox, mut block: Vec<Code>| {
            for row in block.chunks_exact_mut(width) {
                (column + 1..width).for_each(|at| row.swap(at - 1, at));
                outbox.push_row(&row[..width - 1], row[width - 1], None);
            }
            outbox
        };
        match blocks.len() {
            0 | 1 => blocks.into_iter().map(|block| send(Outbox::for_distinct_rows(width - 1), block)).collect(),
            _ => blocks.into_par_iter().fold(|| Outbox::for_distinct_rows(width - 1), send).collect(),
        }
    }

    /// Makes the arrangement on `column` if there is none, and readies it for lookups by `part` of its key.
    #[inline]
    pub fn ensure(&mut self, column: usize, part: Part, searched: bool, scratch: &mut Scratch) {
        if self.arrangements[column].is_none() {
            self.arrange(column, scratch);
        }
        if let Some(arrangement) = &mut self.arrangements[column] {
            arrangement.idle = 0;
            if searched && !arrangement.index.searchable {
                arrangement.index.make_searchable();
            }
            if part != 0 {
                arrangement.ensure_directory(part, scratch);
            }
        }
    }

    fn arrange(&mut self, column: usize, scratch: &mut Scratch) {
        let mut index = self.rearranged(column);
        index.merge(&mut self.take_loose(column), Merge::union(), scratch, None);
        self.primary.get_or_insert(column);
        self.arrangements[column] = Some(Arrangement::new(index));
    }

    /// A new index of the arranged rows, whose sets are `column`.
    pub fn rearranged(&self, column: usize) -> Index {
        let mut index = Index::new(self.width() - 1);
        match self.primary() {
            Some((_, source)) if self.symmetric => index = source.clone(),
            Some((primary, source)) => rearrange(source, primary, &mut index, column, &mut Scratch::default()),
            None => {}
        }
        index
    }

    pub fn into_primary(mut self) -> Index {
        let width = self.width() - 1;
        self.primary
            .and_then(|column| self.arrangements[column].take())
            .map_or_else(|| Index::new(width), |primary| primary.index)
    }

    /// About how many bytes it holds.
    pub fn bytes(&self) -> usize {
        self.arrangements.iter().flatten().map(Arrangement::bytes).sum::<usize>() + 4 * self.loose.len() * self.width()
    }

    /// Drops it, on all threads.
    pub fn free(self) {
        self.arrangements.into_iter().flatten().for_each(Arrangement::free);
    }

    /// The finished relation: its rows in one arrangement, each once.
    pub fn finished(mut self) -> Relation {
        let column = self.primary.unwrap_or(self.width() - 1);
        self.ensure(column, 0, true, &mut Scratch::default());
        self.only_primary();
        self
    }

    /// The primary index, with the other arrangements and all directories dropped.
    pub fn only_primary(&mut self) -> Option<&mut Index> {
        let primary = self.primary?;
        let others = self.arrangements.iter_mut().enumerate().filter(|(column, _)| *column != primary);
        others.filter_map(|(_, other)| other.take()).for_each(Arrangement::free);
        let arrangement = self.arrangements[primary].as_mut()?;
        arrangement.free_directories();
        Some(&mut arrangement.index)
    }

    /// Adds the rows in `outboxes`. `news`, if given, comes to hold just those that were not here.
    /// Both relations have the primary arrangement that the outboxes are for.
    #[inline]
    pub fn absorb(
        &mut self,
        outboxes: &mut [Outbox],
        mut how: Merge<'_>,
        news: Option<&mut Relation>,
        scratch: &mut Scratch,
    ) {
        let Some(primary) = self.primary else { return };
        let (mut news, has_others) =
            (news.and_then(Relation::only_primary), self.arrangements.iter().flatten().count() > 1);
        how.lists_replaced = has_others;
        let Some(arrangement) = &mut self.arrangements[primary] else { return };
        let replaced = arrangement.index.merge(outboxes, how, scratch, news.as_deref_mut());
        match news {
            Some(_) if !has_others => {}
            Some(news) => self.follow(&replaced, Some(news), scratch),
            None => drop(self.only_primary()),
        }
    }

    /// Makes the changes to the primary arrangement in the others. One that no plan has read for as
    /// long as it would take to build again is dropped.
    fn follow(&mut self, removed: &Groups, added: Option<&Index>, scratch: &mut Scratch) {
        let (Some(primary), width) = (self.primary, self.width() - 1) else { return };
        for (column, slot) in self.arrangements.iter_mut().enumerate() {
            let Some(arrangement) = slot.as_mut().filter(|_| column != primary) else { continue };
            if arrangement.idle > arrangement.index.rows / 4 + 64 {
                slot.take().into_iter().for_each(Arrangement::free);
                continue;
            }
            for (key, set) in removed.iter(width) {
                rearranged(key, set, primary, column, |key, cell| {
                    arrangement.index.update(key, |held| held.difference(&Set::one(cell)));
                });
            }
            if let Some(added) = added {
                arrangement.idle += added.rows;
                rearrange(added, primary, &mut arrangement.index, column, scratch);
            }
        }
    }

    fn primary_mut(&mut self) -> Option<&mut Index> {
        let index = &mut self.arrangements[self.primary?].as_mut()?.index;
        index.make_searchable();
        Some(index)
    }

    /// Drops the rows of `doomed`, which is arranged as the primary is.
    pub fn remove(&mut self, doomed: &Index, scratch: &mut Scratch) {
        let Some(index) = self.primary_mut() else { return };
        let mut removed = Groups::default();
        for (key, set) in doomed.iter() {
            if index.get(key).is_some() {
                index.update(key, |held| held.difference(set));
                removed.push(key, set.clone());
            }
        }
        self.follow(&removed, None, scratch);
    }

    /// Visits each row, in no particular order. While they are loose, a row may repeat.
    pub fn each_row(&self, mut visit: impl FnMut(&[Code])) {
        let Some((column, index)) = self.primary() else { return self.loose.rows().for_each(visit) };
        for (key, set) in index.iter() {
            let mut row = Key::from_slice(key);
            row.insert(column, 0);
            set.each(|cell| {
                row[column] = cell;
                visit(&row);
            });
        }
    }
}
