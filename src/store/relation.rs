//! A relation: its rows, flat or in sets, and the indexes that plans ask for.

use super::absorb::Scratch;
use super::arrangement::Arrangement;
use super::flat::Flat;
use super::index::{Groups, Index, Key};
use super::layout::Layout;
use super::lazy::Lazy;
use super::merge::Merge;
use super::ordered::{Building, Order, Ordered};
use super::outbox::Outbox;
use super::rearrange::{each_turned, flattened, rearrange};
use super::set::Set;
use super::statistics::{Columns, Statistics};
use super::table::Table;
use super::threads::{Built, Threads};
use crate::control::probe::reached;
use crate::control::tuning::Decision;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::Blocks;
use smallvec::SmallVec;
use std::sync::{Arc, OnceLock};

/// With this many rows for each key, sets take less room than flat rows and their index, and they move faster.
pub(crate) const SHARING_FOR_SETS: f64 = 3.0;

/// With fewer than this, a relation of sets becomes flat again. The gap keeps it from going to and fro.
pub(crate) const SHARING_FOR_FLAT: f64 = 1.5;

/// The form of a smaller relation matters little, and its rows tell little about those to come.
const LEAST_TO_REFORM: usize = 64;

/// Whether to look at a growing relation's rows again, and whether to change its form.
const REVIEW: Decision = Decision { chance_in_tests: 1.0 };
const REFORM: Decision = Decision { chance_in_tests: 0.3 };

/// The rows of a relation, in the form that it keeps them in.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a> {
    Flat(&'a Flat),
    /// The primary arrangement, and the column that forms its sets.
    Arranged(usize, &'a Index),
}

/// What decides the form of a growing relation.
#[derive(Clone, Copy)]
struct Review {
    /// The size at which its rows are next looked at.
    due: usize,
    /// How many rows it had for each key when they were last looked at.
    sharing: f64,
}

/// A relation's life: it starts flat, and its stratum adds to it. Once its rows prove to share their keys, it keeps them
/// as sets instead, in its *primary* arrangement. In either form plans may ask for other indexes. Those are built through
/// a shared reference, so the strata that run side by side share them.
pub(crate) struct Relation {
    /// The rows, unless they are in the arrangement on `column`.
    flat: Option<Flat>,
    /// The column that forms its sets, or that would.
    column: usize,
    /// By the column that forms the sets.
    arrangements: Box<[Built<Arrangement>]>,
    ordered: Lazy<Order, Ordered>,
    /// `None` if it keeps the form that it has.
    review: Option<Review>,
    /// How often it has changed its form. A plan for one form cannot run on the other.
    pub reforms: usize,
    /// Whether its stratum is adding to it.
    grows: bool,
    /// Whether it has two columns that can be swapped, so that its two arrangements are the same.
    pub symmetric: bool,
    /// What its columns stand for, if some are groups.
    pub layout: Option<Arc<Layout>>,
    statistics: OnceLock<Statistics>,
}

impl Relation {
    fn blank(width: usize, column: usize) -> Relation {
        Relation {
            flat: None,
            column,
            arrangements: (0..width).map(|_| Built::default()).collect(),
            ordered: Lazy::default(),
            review: None,
            reforms: 0,
            grows: false,
            symmetric: false,
            layout: None,
            statistics: OnceLock::new(),
        }
    }

    /// The finished relation of some rows, which may repeat.
    pub fn new(rows: Blocks) -> Relation {
        Relation { flat: Some(Flat::of_blocks(rows.blocks, rows.width)), ..Relation::blank(rows.width, rows.width - 1) }
    }

    /// The relation with the rows of `index`, whose sets are `column`.
    pub fn of_index(index: Index, column: usize) -> Relation {
        let mut relation = Relation::blank(index.width + 1, column);
        relation.arrangements[column] = Arrangement::new(index).into();
        relation
    }

    /// An empty relation that is to grow, and that keeps sets of `column` whatever its rows.
    pub fn growing_in_sets(width: usize, column: usize) -> Relation {
        Relation { grows: true, ..Relation::of_index(Index::new(width - 1), column) }
    }

    /// An empty relation that is to grow, in the form that its rows turn out to suit. None of them can be dropped.
    pub fn growing(width: usize, column: usize) -> Relation {
        // A relation of one column has one key.
        if width == 1 {
            return Relation::growing_in_sets(width, column);
        }
        let review = Some(Review { due: LEAST_TO_REFORM, sharing: 1.0 });
        Relation { flat: Some(Flat::empty(width)), review, grows: true, ..Relation::blank(width, column) }
    }

    /// A stand-in with this many rows, for a plan that is shown and not run.
    pub fn assumed(width: usize, column: usize, rows: usize) -> Relation {
        let groups = if width == 1 { 1 } else { rows.isqrt() * 8 };
        Relation::of_index(Index { rows, groups, ..Index::new(width - 1) }, column)
    }

    /// The same rows, with no other index.
    pub fn copy(&self) -> Relation {
        let relation = match self.rows() {
            Rows::Flat(flat) => Relation { flat: Some(flat.copy()), ..Relation::blank(self.width(), self.column) },
            Rows::Arranged(column, index) => Relation::of_index(index.clone(), column),
        };
        Relation { layout: self.layout.clone(), ..relation }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.arrangements.len()
    }

    #[inline]
    pub fn column(&self) -> usize {
        self.column
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        match self.rows() {
            Rows::Flat(flat) => flat.len(),
            Rows::Arranged(_, index) => index.rows,
        }
    }

    #[inline(always)]
    pub fn rows(&self) -> Rows<'_> {
        match (&self.flat, self.arrangement(self.column)) {
            (Some(flat), _) => Rows::Flat(flat),
            (None, Some(primary)) => Rows::Arranged(self.column, &primary.index),
            (None, None) => unreachable!("a relation has its rows in one form"),
        }
    }

    #[inline]
    pub fn flat(&self) -> Option<&Flat> {
        self.flat.as_ref()
    }

    /// The arrangement that has its rows, with its column, unless it is flat.
    #[inline]
    pub fn primary(&self) -> Option<(usize, &Index)> {
        if let Rows::Arranged(column, index) = self.rows() { Some((column, index)) } else { None }
    }

    #[inline]
    fn is_primary(&self, column: usize) -> bool {
        self.flat.is_none() && column == self.column
    }

    /// An empty outbox for its form.
    pub fn outbox(&self) -> Outbox {
        let width = self.width() - 1;
        if self.flat.is_some() { Outbox::flat(width, self.column) } else { Outbox::new(width) }
    }

    /// Puts its rows in outboxes, for a relation whose sets are `column` or would be.
    pub fn into_outboxes(self, column: usize) -> Vec<Outbox> {
        if self.len() == 0 {
            return Vec::new();
        }
        let mut outbox = Outbox::flat(self.width() - 1, column);
        let pile = outbox.piled(column);
        self.each_stored_row(|row| pile.push(row));
        vec![outbox]
    }

    /// About how many bytes it holds.
    pub fn bytes(&self) -> usize {
        let arranged = self.arrangements.iter().filter_map(Built::get).map(Arrangement::bytes).sum::<usize>();
        let ordered = self.ordered.values().map(Ordered::bytes).sum::<usize>();
        self.flat.as_ref().map_or(0, Flat::bytes) + arranged + ordered
    }

    /// Drops it, on all threads.
    pub fn free(self) {
        self.arrangements.into_iter().filter_map(|mut built| built.take()).for_each(Arrangement::free);
    }

    /// Visits each row as it is stored, in no particular order.
    pub fn each_stored_row(&self, mut visit: impl FnMut(&[Code])) {
        let (column, index) = match self.rows() {
            Rows::Flat(flat) => return flat.iter().for_each(visit),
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

/// The indexes that plans ask for.
impl Relation {
    #[inline]
    pub fn arrangement(&self, column: usize) -> Option<&Arrangement> {
        self.arrangements[column].get()
    }

    /// The arrangement on `column`, which is built if there is none.
    #[inline]
    pub fn ensure(&self, column: usize) -> &Arrangement {
        self.arrangement(column).unwrap_or_else(|| self.arrange(column))
    }

    #[cold]
    fn arrange(&self, column: usize) -> &Arrangement {
        self.arrangements[column].get_or_build(|| {
            let mut arrangement = Arrangement::new(self.rearranged(column, Threads::All));
            if !self.grows {
                arrangement.settle(Threads::All);
            }
            arrangement
        })
    }

    /// A new index of the rows, whose sets are `column`.
    pub fn rearranged(&self, column: usize, threads: Threads) -> Index {
        if let Some((_, source)) = self.primary().filter(|_| self.symmetric) {
            return source.clone();
        }
        let mut index = Index::new(self.width() - 1);
        rearrange(self.rows(), &mut index, column, threads, &mut Scratch::default());
        index
    }

    #[inline]
    pub fn ordered(&self, order: Order) -> Option<&Ordered> {
        self.ordered.get(&order)
    }

    /// The ordered index, which is built if there is none.
    #[inline]
    pub fn ensure_ordered(&self, order: Order, building: Building<'_>) -> &Ordered {
        let build = || {
            let mut ordered = Ordered::new(order);
            ordered.add(&|visit| self.each_stored_row(visit), building);
            ordered
        };
        self.ordered(order).unwrap_or_else(|| self.ordered.get_or_build(&order, build))
    }

    /// Notes that a plan reads an ordered index.
    pub fn touch_ordered(&self, order: Order) {
        if let Some(ordered) = self.ordered(order) {
            ordered.idle.end();
        }
    }

    /// Drops the indexes of a finished relation that no plan has read since the last sweep.
    pub fn sweep(&mut self) {
        self.ordered.retain(&mut |_, ordered| !ordered.idle.outlasts_sweep());
        self.flat.iter_mut().for_each(Flat::sweep);
        for column in 0..self.width() {
            let is_primary = self.is_primary(column);
            let Some(arrangement) = self.arrangements[column].get_mut() else { continue };
            arrangement.sweep();
            if arrangement.idle.outlasts_sweep() && !is_primary {
                reached("swept index");
                self.arrangements[column].take();
            }
        }
    }

    /// Drops all but the rows themselves.
    #[inline]
    pub fn drop_indexes(&mut self) {
        self.ordered.retain(&mut |_, _| false);
        self.statistics.take();
        self.flat.iter_mut().for_each(Flat::drop_indexes);
        for column in 0..self.width() {
            if self.is_primary(column) {
                self.arrangements[column].get_mut().into_iter().for_each(Arrangement::free_directories);
            } else if let Some(other) = self.arrangements[column].take() {
                other.free();
            }
        }
    }
}

/// Its changes of form.
impl Relation {
    fn become_sets(&mut self) {
        if self.flat.is_none() {
            return;
        }
        reached("flat to sets");
        if self.arrangement(self.column).is_none() {
            self.arrangements[self.column] = Arrangement::new(self.rearranged(self.column, Threads::All)).into();
        }
        self.flat = None;
        self.reforms += 1;
    }

    fn become_flat(&mut self) {
        let Some((column, index)) = self.primary() else { return };
        reached("sets to flat");
        self.flat = Some(Flat::of_table(flattened(index, column)).growing(self.grows));
        self.arrangements[column].take().into_iter().for_each(Arrangement::free);
        self.reforms += 1;
    }

    /// Whether it keeps sets that mostly have one cell.
    fn has_sparse_sets(&self) -> bool {
        let Some((_, index)) = self.primary().filter(|_| self.width() > 1 && !self.symmetric) else { return false };
        let is_sparse = index.rows >= LEAST_TO_REFORM && (index.rows as f64) < SHARING_FOR_FLAT * index.groups as f64;
        REFORM.given(is_sparse)
    }

    /// Whether the rows in some outboxes and those of this flat relation together share their keys.
    fn suits_sets(&self, outboxes: &[Outbox], sharing: f64) -> bool {
        let arriving = outboxes.iter().map(Outbox::rows_and_groups);
        let (rows, groups) = arriving.fold((0, 0), |(rows, groups), more| (rows + more.0, groups + more.1));
        let (rows, keys) = (self.len() + rows, self.len() as f64 / sharing + groups as f64);
        let is_shared = rows >= LEAST_TO_REFORM && rows as f64 >= SHARING_FOR_SETS * keys;
        REFORM.given(is_shared) || outboxes.iter().any(|it| it.prefers_sets)
    }

    /// Takes the form that suits its rows and those that are about to come. Its own are looked at each time they double.
    #[inline]
    fn reform_for(&mut self, outboxes: &[Outbox]) {
        let Some(mut review) = self.review else { return };
        let is_due = REVIEW.given(self.len() >= review.due);
        if is_due {
            review.due = 2 * self.len();
        }
        match &self.flat {
            Some(flat) if is_due || outboxes.iter().any(|outbox| outbox.has_buckets() || outbox.prefers_sets) => {
                if is_due {
                    review.sharing = (flat.len() as f64 / flat.count_keys(self.column)).max(1.0);
                }
                if self.suits_sets(outboxes, review.sharing) {
                    review.due = 2 * self.len().max(LEAST_TO_REFORM);
                    self.become_sets();
                }
            }
            None if is_due && self.has_sparse_sets() => {
                review.sharing = 1.0;
                self.become_flat();
            }
            _ => {}
        }
        self.review = Some(review);
    }

    /// Notes that it will grow no more.
    pub fn settle(&mut self) {
        // An ordered index that has grown has several layers. One that is built anew is quicker to search.
        self.ordered.retain(&mut |_, _| false);
        self.grows = false;
        if self.has_sparse_sets() {
            self.become_flat();
        }
        self.flat.iter_mut().for_each(Flat::settle);
        self.arrangements.iter_mut().filter_map(Built::get_mut).for_each(|it| it.settle(Threads::All));
    }

    /// Takes its rows, as sets of its own column, and leaves it empty.
    pub fn take_sets(&mut self) -> Index {
        self.become_sets();
        self.drop_indexes();
        let empty = Index::new(self.width() - 1);
        std::mem::replace(self.primary_mut(), empty)
    }

    /// Has the rows of `index`, whose sets are its own column, in place of its own.
    pub fn replace_rows(&mut self, index: Index) {
        self.take_sets();
        *self.primary_mut() = index;
    }

    /// Makes a delta that keeps sets hold these groups, whose keys all differ.
    pub fn replace_delta(&mut self, parts: impl IntoIterator<Item = Groups>) {
        self.drop_indexes();
        self.primary_mut().refill(parts);
    }

    #[inline]
    fn primary_mut(&mut self) -> &mut Index {
        &mut self.arrangements[self.column].get_mut().expect("the relation keeps sets").index
    }
}

/// Its growth.
impl Relation {
    /// Adds the rows in `outboxes`. `delta`, if given, comes to hold just those that were not here.
    #[inline]
    pub fn absorb(
        &mut self,
        outboxes: &mut [Outbox],
        how: Merge<'_>,
        mut delta: Option<&mut Relation>,
        building: Building<'_>,
        scratch: &mut Scratch,
    ) {
        self.reform_for(outboxes);
        if let Some(delta) = &mut delta {
            delta.drop_indexes();
        }
        let replaced = match self.flat {
            Some(_) => {
                self.absorb_flat(outboxes, delta.as_deref_mut());
                Groups::default()
            }
            None => self.absorb_sets(outboxes, how, delta.as_deref_mut(), scratch),
        };
        match delta {
            Some(delta) => self.update_indexes(&replaced, delta, building, scratch),
            None => self.drop_indexes(),
        }
    }

    fn absorb_flat(&mut self, outboxes: &mut [Outbox], mut delta: Option<&mut Relation>) {
        let column = self.column;
        if let Some(delta) = &mut delta {
            // It shares the table, which must have one owner to grow.
            delta.flat = None;
            delta.arrangements[column].take().into_iter().for_each(Arrangement::free);
        }
        let mut arrivals: SmallVec<[&mut Table; 4]> = outboxes.iter_mut().map(|outbox| outbox.piled(column)).collect();
        let added = self.flat.as_mut().map(|flat| flat.absorb(&mut arrivals));
        if let Some(delta) = delta {
            delta.flat = added;
        }
    }

    /// Gives the rows that better ones replaced, if other indexes must drop them.
    #[inline]
    fn absorb_sets(
        &mut self,
        outboxes: &mut [Outbox],
        mut how: Merge<'_>,
        mut delta: Option<&mut Relation>,
        scratch: &mut Scratch,
    ) -> Groups {
        if let Some(delta) = delta.as_mut().filter(|delta| delta.flat.is_some()) {
            delta.flat = None;
            delta.arrangements[self.column] = Arrangement::new(Index::new(self.width() - 1)).into();
        }
        how.lists_replaced = self.has_other_arrangements() || self.has_ordered();
        self.primary_mut().merge(outboxes, how, scratch, delta.map(Relation::primary_mut))
    }

    #[inline]
    fn has_other_arrangements(&self) -> bool {
        (0..self.width()).any(|column| !self.is_primary(column) && self.arrangement(column).is_some())
    }

    #[inline]
    fn has_ordered(&self) -> bool {
        self.ordered.values().next().is_some()
    }

    /// Makes a merge's changes in the indexes that are still in use, and drops the others.
    #[inline]
    fn update_indexes(&mut self, replaced: &Groups, delta: &Relation, building: Building<'_>, scratch: &mut Scratch) {
        let rows = self.len();
        match (&mut self.flat, self.arrangements[self.column].get_mut()) {
            (Some(flat), _) => flat.catch_up(),
            (None, primary) => primary.into_iter().for_each(|primary| primary.update_directories(scratch)),
        }
        if self.statistics.get().is_some_and(|statistics| statistics.is_stale(rows)) {
            self.statistics.take();
        }
        if self.has_other_arrangements() {
            self.follow(replaced, Some(delta), scratch);
        }
        if self.has_ordered() {
            self.ordered.retain(&mut |_, ordered| ordered.idle.is_short(delta.len(), rows));
            self.remove_from_ordered(replaced, building.dictionary);
            self.ordered.each_mut(|_, ordered| ordered.add(&|visit| delta.each_stored_row(visit), building));
        }
    }

    /// Takes some rows that it had out of its ordered indexes, and drops those that would lose too many.
    fn remove_from_ordered(&mut self, removed: &Groups, dictionary: &Dictionary) {
        let rows = removed.sets.iter().map(Set::len).sum();
        self.ordered.retain(&mut |_, ordered| ordered.outlasts_losing(rows));
        let (width, column) = (self.width() - 1, self.column);
        self.ordered.each_mut(|_, ordered| {
            for (key, set) in removed.iter(width) {
                let mut row = Key::from_slice(key);
                row.insert(column, 0);
                set.each(|cell| {
                    row[column] = cell;
                    ordered.remove(&row, dictionary);
                });
            }
        });
    }

    /// Makes the changes to its rows in the other arrangements that are still in use, and drops the rest.
    fn follow(&mut self, removed: &Groups, added: Option<&Relation>, scratch: &mut Scratch) {
        let width = self.width() - 1;
        for column in 0..=width {
            let is_primary = self.is_primary(column);
            let slot = &mut self.arrangements[column];
            let Some(arrangement) = slot.get_mut().filter(|_| !is_primary) else { continue };
            if !arrangement.idle.is_short(added.map_or(0, Relation::len), arrangement.index.rows / 2) {
                slot.take().into_iter().for_each(Arrangement::free);
                continue;
            }
            for (key, set) in removed.iter(width) {
                each_turned(key, set, self.column, column, |key, cell| {
                    arrangement.index.update(key, |held| held.difference(&Set::one(cell)));
                });
            }
            if let Some(added) = added {
                rearrange(added.rows(), &mut arrangement.index, column, Threads::All, scratch);
            }
            arrangement.update_directories(scratch);
        }
    }

    /// Drops the rows of `doomed` from a relation that grows in sets. They are arranged alike.
    pub fn remove(&mut self, doomed: &Index, dictionary: &Dictionary, scratch: &mut Scratch) {
        let index = self.primary_mut();
        let mut removed = Groups::default();
        index.make_searchable();
        for (key, set) in doomed.iter() {
            if let Some(held) = index.get(key) {
                removed.push(key, held.intersection(set));
                index.update(key, |held| held.difference(set));
            }
        }
        self.remove_from_ordered(&removed, dictionary);
        self.follow(&removed, None, scratch);
    }
}

/// What the planner asks.
impl Relation {
    fn statistics(&self) -> &Statistics {
        self.statistics.get_or_init(|| Statistics::new(self.rows(), self.len()))
    }

    /// The share of the large sets in `column` that would be left if equal ones counted once.
    pub fn variety(&self, column: usize) -> f64 {
        let is_known = self.width() > 1 && self.is_primary(column);
        is_known.then(|| self.statistics().variety).flatten().unwrap_or(1.0)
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
