//! The loop that every step with many results shares: each row of a batch fans out into a row for each item of a list.
//!
//! The new rows go on a batch at a time. A list that holds enough work is shared among the threads, so a key with very
//! many rows is split like any other work.

use super::batch::{Batch, Parent};
use super::list::List;
use super::sinks::Part;
use super::{At, Flow, TASK, Worker};
use crate::control::probe::reached;
use crate::control::tuning::Decision;
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Pattern, Scan};
use crate::store::{Index, LANES, Lane, Lanes, PerLane, Piece, SHARDS, Set, Table};
use crate::term::dictionary::{Code, narrow};
use rayon::prelude::*;
use std::ops::ControlFlow::{Break, Continue};

/// A loop is shared if it has work for this many tasks.
const LEAST_TASKS: f64 = 3.0;

/// Only the tests do, whose loops are all short.
const SHARE_ANY_LOOP: Decision = Decision { chance_in_tests: 0.3 };

/// Where one solution is enough, the second try at a list takes this many items, and each later one four times as many.
const SECOND_TRY: usize = 8;

/// How many items can be checked in the time that a step takes for one row.
pub(super) const CHECKS_PER_TICK: usize = 4;

/// What the items of a loop are, and so how they give registers their values.
#[derive(Clone, Copy)]
pub(super) enum Items<'a> {
    Values(Register),
    Rows(&'a Table, &'a Pattern),
    Groups(&'a Index, &'a Scan),
}

impl<'a> Items<'a> {
    /// The cells of an item that must equal registers.
    #[inline]
    pub fn checks(self) -> &'a [(usize, Register)] {
        match self {
            Items::Values(_) => &[],
            Items::Rows(_, pattern) | Items::Groups(_, Scan { pattern, .. }) => &pattern.checks,
        }
    }

    /// Asks the cache for the cells of some items.
    #[inline]
    fn warm(self, items: &[u32]) {
        match self {
            Items::Values(_) => {}
            Items::Rows(table, _) => items.iter().for_each(|&row| table.warm(row)),
            Items::Groups(index, _) => items.iter().for_each(|&id| index.warm_group(id)),
        }
    }

    #[inline(always)]
    fn cells(self, item: u32) -> &'a [Code] {
        match self {
            Items::Values(_) => &[],
            Items::Rows(table, _) => table.row(item),
            Items::Groups(index, _) => index.group(item).0,
        }
    }
}

/// What is wanted of the rows that a loop makes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Demand {
    All,
    /// They are solutions, and only their number matters.
    Number,
    /// One solution for each owner is enough.
    OneSolution,
}

/// A list of which only the first items have been tried.
struct Remainder<'a> {
    lane: Lane,
    list: List<'a>,
    tried: usize,
}

pub(super) struct Fan<'f, 'q> {
    at: At<'f, 'q>,
    parent: Parent<'f>,
    kind: Items<'f>,
    checks: &'f [(usize, Register)],
    demand: Demand,
    /// A list with this many items is shared among the threads.
    least_shared: usize,
    /// The rows that are waiting to go on: the lane that each comes from, and its item.
    origins: Lanes,
    items: PerLane<u32>,
    remainders: Vec<Remainder<'f>>,
}

impl<'f, 'q> Fan<'f, 'q> {
    #[inline(always)]
    pub fn new(worker: &Worker<'_, '_>, at: At<'f, 'q>, parent: Parent<'f>, kind: Items<'f>) -> Fan<'f, 'q> {
        let checks = kind.checks();
        let are_solutions = at.is_last() && checks.is_empty() && !matches!(kind, Items::Groups(..));
        let demand = if worker.sink.wants_one_solution() {
            Demand::OneSolution
        } else if are_solutions && worker.sink.only_counts() && worker.frame.failure.is_none() {
            Demand::Number
        } else {
            Demand::All
        };
        Fan {
            at,
            parent,
            kind,
            checks,
            demand,
            least_shared: worker.least_shared(at.step.weight),
            origins: Lanes::default(),
            items: PerLane::new(),
            remainders: Vec::new(),
        }
    }

    #[inline(always)]
    fn passes(&self, lane: Lane, item: u32) -> bool {
        let agrees = |cells: &[Code]| {
            self.checks.iter().all(|&(cell, register)| cells[cell] == self.parent.column(register)[usize::from(lane)])
        };
        self.checks.is_empty() || agrees(self.kind.cells(item))
    }

    /// Makes a row from a lane and one item.
    #[inline(always)]
    pub fn push(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, item: u32) -> Flow {
        if self.passes(lane, item) { self.push_checked(worker, lane, item) } else { Continue(()) }
    }

    #[inline(always)]
    fn push_checked(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, item: u32) -> Flow {
        if self.origins.is_full() {
            self.flush(worker)?;
        }
        self.origins.push(lane);
        self.items.push(item);
        Continue(())
    }

    /// Makes a row from a lane and each member of a set.
    #[inline(always)]
    pub fn spread_set(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, set: &'f Set) -> Flow {
        match set.only() {
            Some(item) => self.push(worker, lane, item),
            None if set.is_empty() => Continue(()),
            None => self.spread(worker, lane, List::Set(set)),
        }
    }

    /// Makes a row from a lane and each item of a list.
    pub fn spread(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, list: List<'f>) -> Flow {
        match self.demand {
            Demand::OneSolution => self.try_first(worker, lane, list),
            Demand::Number if list.has_exact_len() => {
                worker.sink.count(self.parent.owner(lane.into()), list.len());
                Continue(())
            }
            _ if list.len() >= self.least_shared => self.share(worker, lane, list),
            _ => self.take_all(worker, lane, &list),
        }
    }

    fn take_all(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, list: &List<'_>) -> Flow {
        if self.checks.is_empty() {
            return self.push_list(worker, lane, list);
        }
        self.each_passing(lane, list, |fan, item| fan.push_checked(worker, lane, item))?;
        worker.frame.ticks += list.len() / CHECKS_PER_TICK;
        worker.go_on()
    }

    /// Makes a row from a lane and each item of a list, with no checks. Most lists are copied a stretch at a time.
    #[inline(always)]
    fn push_list(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, list: &List<'_>) -> Flow {
        match list {
            List::Slice(items) => self.push_stretch(worker, lane, items.iter().copied()),
            List::Span(items) => self.push_stretch(worker, lane, items.clone()),
            List::Set(set) => set.pieces().try_for_each(|piece| self.push_piece(worker, lane, piece)),
            List::Piece(piece) => self.push_piece(worker, lane, *piece),
            _ => list.try_each(|item| self.push_checked(worker, lane, item)),
        }
    }

    #[inline(always)]
    fn push_stretch(
        &mut self,
        worker: &mut Worker<'_, '_>,
        lane: Lane,
        mut items: impl ExactSizeIterator<Item = u32>,
    ) -> Flow {
        while items.len() > self.items.remaining_capacity() {
            let room = self.items.remaining_capacity();
            self.origins.repeat(lane, room);
            self.items.extend(items.by_ref().take(room));
            self.flush(worker)?;
        }
        self.origins.repeat(lane, items.len());
        self.items.extend(items);
        Continue(())
    }

    fn push_piece(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, piece: Piece<'_>) -> Flow {
        if let Piece::Cells(cells) = piece {
            return self.push_stretch(worker, lane, cells.iter().copied());
        }
        for patch in piece.patches().filter(|patch| patch.bits != 0) {
            // A batch that is nearly full is as good as a full one, and then no word is split between two.
            if self.items.remaining_capacity() < u64::BITS as usize {
                self.flush(worker)?;
            }
            self.items.extend(patch.codes());
            self.origins.repeat(lane, self.items.len() - self.origins.len());
        }
        Continue(())
    }

    /// Visits the items of a list that pass the checks, of which there are some. Where the items lie side by side, a
    /// tight loop looks for the cell of the first check.
    #[inline(always)]
    fn each_passing(&mut self, lane: Lane, list: &List<'_>, mut visit: impl FnMut(&mut Self, u32) -> Flow) -> Flow {
        let (cell, register) = self.checks[0];
        let wanted = self.parent.column(register)[usize::from(lane)];
        let kind = self.kind;
        let mut consider = |item: u32| if self.passes(lane, item) { visit(self, item) } else { Continue(()) };
        let mut search = |cells: &[Code], width: usize, item_at: &dyn Fn(usize) -> u32| {
            let mut matching = cells.chunks_exact(width).enumerate().filter(|(_, cells)| cells[cell] == wanted);
            matching.try_for_each(|(at, _)| consider(item_at(at)))
        };
        match (kind, list) {
            (Items::Rows(table, _), List::Span(ids)) => table
                .runs(ids.start as usize..ids.end as usize)
                .try_for_each(|(first, rows)| search(rows, table.width(), &|at| narrow(first + at))),
            (_, List::Groups(index, positions)) => {
                index.ids_within(positions.clone()).try_for_each(|(first, count)| {
                    search(index.keys_from(first, count), index.width, &|at| first + narrow(at * SHARDS))
                })
            }
            _ => list.try_each(consider),
        }
    }

    /// Takes the first item of a list. The others wait until it is known whether that led to a solution.
    fn try_first(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, list: List<'f>) -> Flow {
        if self.is_solved(worker, lane) {
            return Continue(());
        }
        let mut tried = 0;
        let first = list.try_each(|item| {
            tried += 1;
            if self.passes(lane, item) { Break(item) } else { Continue(()) }
        });
        worker.frame.ticks += tried / CHECKS_PER_TICK;
        let Break(item) = first else { return worker.go_on() };
        if !self.at.is_last() || matches!(self.kind, Items::Groups(..)) {
            self.remainders.push(Remainder { lane, list, tried });
        }
        self.push_checked(worker, lane, item)
    }

    fn is_solved(&self, worker: &Worker<'_, '_>, lane: Lane) -> bool {
        self.solutions(worker, lane) > 0
    }

    /// How many solutions the sink has had for a lane's owner.
    pub fn solutions(&self, worker: &Worker<'_, '_>, lane: Lane) -> usize {
        worker.sink.solutions(self.parent.owner(lane.into()))
    }

    /// Takes the rest of a list in ever larger portions, until its owner has a solution.
    fn try_rest(&mut self, worker: &mut Worker<'_, '_>, Remainder { lane, list, tried }: Remainder<'_>) -> Flow {
        if self.is_solved(worker, lane) {
            return Continue(());
        }
        let mut seen = 0;
        let mut portion = SECOND_TRY;
        let mut next_look = tried + portion;
        let outcome = list.try_each(|item| {
            seen += 1;
            if seen > tried {
                self.push(worker, lane, item).map_break(Break)?;
            }
            if seen == next_look {
                worker.frame.ticks += portion / CHECKS_PER_TICK;
                self.flush(worker).map_break(Break)?;
                portion = (4 * portion).min(LANES);
                next_look += portion;
                if self.is_solved(worker, lane) {
                    return Break(Continue(()));
                }
            }
            Continue(())
        });
        outcome.break_value().unwrap_or(Continue(()))
    }

    /// Runs through a list on all the threads. Each task has a frame and a fork of the sink of its own.
    #[cold]
    fn share(&mut self, worker: &mut Worker<'_, '_>, lane: Lane, list: List<'f>) -> Flow {
        reached("fork");
        self.flush(worker)?;
        let most = worker.run.threads * worker.sink.tasks_per_thread();
        let tasks = (list.len() / self.least_shared).saturating_mul(3).min(most);
        let size = list.len().div_ceil(tasks);
        let parts = list.split(size);
        let (run, sink, parent) = (worker.run, &*worker.sink, &*self.parent);
        let (at, kind) = (self.at, self.kind);
        let task = |lists: &[List<'_>]| {
            run.environment.with_frame(|frame| {
                run.enter(frame);
                let part = sink.fork(frame, &|frame, sink| {
                    let worker = &mut Worker { run, frame, sink };
                    worker.go_on()?;
                    let mut fan = Fan::new(worker, at, Parent::Shared(parent), kind);
                    lists.iter().try_for_each(|list| fan.take_all(worker, lane, list))?;
                    fan.finish(worker)
                });
                run.leave(frame);
                part
            })
        };
        let parts: Vec<Part> = parts.par_chunks((parts.len() / tasks).max(1)).with_max_len(1).map(task).collect();
        parts.into_iter().for_each(|part| worker.sink.join(part));
        // The tasks' work was counted in other frames, so this one cannot tell that it is time for a look.
        run.report(worker.frame);
        worker.go_on()
    }

    /// Sends the rows that are waiting through the rest of the plan.
    pub fn flush(&mut self, worker: &mut Worker<'_, '_>) -> Flow {
        self.pass_on(worker, false)
    }

    /// Sends all that is left through the rest of the plan.
    #[inline]
    pub fn finish(&mut self, worker: &mut Worker<'_, '_>) -> Flow {
        if !self.remainders.is_empty() {
            self.flush(worker)?;
            for remainder in std::mem::take(&mut self.remainders) {
                self.try_rest(worker, remainder)?;
            }
        }
        self.pass_on(worker, true)
    }

    #[inline(never)]
    fn pass_on(&mut self, worker: &mut Worker<'_, '_>, are_last: bool) -> Flow {
        let Fan { at, parent, kind, origins, items, .. } = self;
        if !items.is_empty() {
            worker.frame.ticks += items.len() / 2;
            kind.warm(items);
            parent.pass_on(origins, &at.step.live.carried, are_last, |batch| worker.bind(*at, *kind, items, batch))?;
            origins.truncate(0);
            items.clear();
        }
        worker.go_on()
    }
}

impl<'q> At<'_, 'q> {
    /// Whether each row that this step passes on is a solution.
    #[inline]
    pub fn is_last(self) -> bool {
        matches!(self.rest[0].action, Action::Row)
    }
}

impl Worker<'_, '_> {
    /// How many items a loop must have to be worth sharing, if each takes this much work.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
    pub(super) fn least_shared(&self, weight: f64) -> usize {
        if self.run.threads == 1 || self.sink.tasks_per_thread() == 0 {
            return usize::MAX;
        }
        if SHARE_ANY_LOOP.given(false) { 2 } else { ((LEAST_TASKS * TASK / weight) as usize).max(2) }
    }

    /// A loop in which no row has more than one item, as where the key is unique. The rows stay where they are.
    #[inline(always)]
    pub(super) fn extend_rows(
        &mut self,
        at: At<'_, '_>,
        kind: Items<'_>,
        found: impl Iterator<Item = (Lane, u32)>,
        batch: &mut Batch,
    ) -> Flow {
        let mut lanes = PerLane::new();
        let mut items = PerLane::new();
        for (lane, item) in found {
            lanes.push(lane);
            items.push(item);
        }
        if items.is_empty() {
            return Continue(());
        }
        self.frame.ticks += items.len() / 2;
        kind.warm(&items);
        batch.keep(&lanes, &at.step.live.carried);
        self.bind(at, kind, &items, batch)
    }

    /// Gives each row of a batch the values of its item, and runs the rest of the plan.
    fn bind(&mut self, at: At<'_, '_>, kind: Items<'_>, items: &[u32], batch: &mut Batch) -> Flow {
        let mut take = |rows: &[&[Code]]| {
            for &(cell, register) in &at.step.live.binds {
                batch.values_mut(register).iter_mut().zip(rows).for_each(|(value, row)| *value = row[cell]);
            }
        };
        let mut rows = PerLane::new();
        match kind {
            Items::Values(register) => batch.values_mut(register).copy_from_slice(items),
            Items::Rows(table, _) => {
                rows.extend(items.iter().map(|&row| table.row(row)));
                take(&rows);
            }
            Items::Groups(index, scan) => {
                let mut sets = PerLane::new();
                for (key, set) in items.iter().map(|&id| index.group(id)) {
                    rows.push(key);
                    sets.push(set);
                }
                take(&rows);
                return self.hold(at, scan.hold, &sets, batch);
            }
        }
        self.run_steps(at.rest, at.held, batch)
    }
}
