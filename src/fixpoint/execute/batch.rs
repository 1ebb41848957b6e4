//! The rows that go through a step together, as a column for each register.

use crate::fixpoint::liveness::{ColumnId, OWNER, handle_of, value_of};
use crate::fixpoint::query::Register;
use crate::store::{Column, Keys, LANES, Lane, Lanes, PerLane, Set, lane_at};
use crate::term::dictionary::{Code, narrow};
use std::cell::RefCell;

/// Without the gap, the first cells of all the columns would compete for a few lines of the cache.
#[derive(Clone)]
#[repr(C, align(64))]
struct Spaced {
    cells: Column,
    gap: [u8; 64],
}

/// The room for a batch's columns. A rule may have hundreds of registers of which few matter at a time, so a column is
/// given a place only when it is first written.
#[derive(Default)]
struct Storage {
    /// By column, its place. Those that have none read the first, which means nothing.
    places: Vec<u32>,
    columns: Vec<Spaced>,
    /// How many of the places are taken.
    taken: usize,
}

impl Storage {
    #[inline(always)]
    fn get(&self, column: ColumnId) -> &Column {
        &self.columns[self.places[column] as usize].cells
    }

    #[inline(always)]
    fn get_mut(&mut self, column: ColumnId) -> &mut Column {
        if self.places[column] == 0 {
            self.places[column] = self.take_place();
        }
        &mut self.columns[self.places[column] as usize].cells
    }

    #[inline(always)]
    fn take_place(&mut self) -> u32 {
        if self.taken == self.columns.len() {
            self.add_column();
        }
        self.taken += 1;
        narrow(self.taken - 1)
    }

    #[cold]
    fn add_column(&mut self) {
        self.columns.push(Spaced { cells: [0; LANES], gap: [0; 64] });
    }
}

thread_local! {
    /// The room of the batches that this thread has done with.
    static SPARE: RefCell<Vec<Storage>> = const { RefCell::new(Vec::new()) };
}

/// Only the columns that [liveness](crate::fixpoint::liveness) names have meaning. A step that is given a batch may
/// change it as it likes.
pub(super) struct Batch {
    columns: Storage,
    len: usize,
}

impl Drop for Batch {
    #[inline]
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.columns)));
    }
}

impl Batch {
    /// One for a rule that has `width` columns.
    #[inline]
    fn new(width: usize, len: usize) -> Batch {
        let mut columns = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        columns.places.clear();
        columns.places.resize(width, 0);
        columns.taken = 0;
        columns.take_place();
        Batch { columns, len }
    }

    /// One row, with these values in those of the registers that are `wanted`. Each set held for it is the first.
    #[inline]
    pub fn of_row(registers: &[Code], wanted: &[ColumnId]) -> Batch {
        let mut batch = Batch::new(value_of(registers.len()), 1);
        for &column in wanted {
            let register = column / 2;
            batch.columns.get_mut(column)[0] = if column == value_of(register) { registers[register] } else { 0 };
        }
        batch
    }

    /// A new batch with some columns of some rows.
    #[inline]
    pub fn gathered(&self, lanes: &[Lane], columns: &[ColumnId]) -> Batch {
        let mut batch = Batch::new(self.columns.places.len(), lanes.len());
        for &column in columns {
            let from = self.columns.get(column);
            let to = &mut batch.columns.get_mut(column)[..lanes.len()];
            if self.len == 1 {
                to.fill(from[0]);
            } else {
                to.iter_mut().zip(lanes).for_each(|(cell, &lane)| *cell = from[usize::from(lane)]);
            }
        }
        batch
    }

    /// As [`Batch::gathered`], for a plan within. Each row's owner is its position among `lanes`.
    #[inline]
    pub fn within(&self, lanes: &[Lane], columns: &[ColumnId]) -> Batch {
        let mut batch = self.gathered(lanes, columns.strip_prefix(&[OWNER]).unwrap_or(columns));
        batch.number_rows(OWNER);
        batch
    }

    /// Keeps the rows in `lanes`, which ascend strictly.
    #[inline]
    pub fn keep(&mut self, lanes: &[Lane], columns: &[ColumnId]) {
        if lanes.len() == self.len {
            return;
        }
        self.len = lanes.len();
        for &column in columns {
            let cells = self.columns.get_mut(column);
            for (at, &lane) in (0..LANES).zip(lanes) {
                cells[at] = cells[usize::from(lane)];
            }
        }
    }

    /// Puts each row's position in a column.
    #[inline]
    pub fn number_rows(&mut self, column: ColumnId) {
        self.columns.get_mut(column).iter_mut().zip(0..narrow(self.len)).for_each(|(cell, position)| *cell = position);
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.min(LANES)
    }

    #[inline(always)]
    pub fn column(&self, register: Register) -> &Column {
        self.columns.get(value_of(register))
    }

    #[inline(always)]
    pub fn values(&self, register: Register) -> &[Code] {
        &self.column(register)[..self.len()]
    }

    #[inline(always)]
    pub fn values_mut(&mut self, register: Register) -> &mut [Code] {
        let len = self.len();
        &mut self.columns.get_mut(value_of(register))[..len]
    }

    #[inline(always)]
    pub fn owner(&self, lane: usize) -> Lane {
        lane_at(self.columns.get(OWNER)[lane] as usize % LANES)
    }

    /// The stretches of rows that have one owner, each with that owner.
    pub fn by_owner(&self) -> impl Iterator<Item = (Lane, std::ops::Range<usize>)> {
        let mut start = 0;
        self.columns.get(OWNER)[..self.len()].chunk_by(|a, b| a == b).map(move |run| {
            start += run.len();
            (lane_at(run[0] as usize), start - run.len()..start)
        })
    }

    #[inline(always)]
    pub fn keys(&self, registers: &[Register]) -> Keys<'_> {
        let mut keys = Keys { columns: Default::default(), len: self.len() };
        registers.iter().for_each(|&register| keys.columns.push(self.column(register)));
        keys
    }

    #[inline(always)]
    pub fn row(&self, lane: usize) -> Row<'_> {
        Row { batch: self, lane }
    }

    /// The rows that pass.
    #[inline(always)]
    pub fn passing(&self, passes: impl FnMut(usize) -> bool) -> Lanes {
        Lanes::passing(self.len(), passes)
    }

    /// Adds to `sets` the set that is held for a register in each row.
    #[inline]
    pub fn find_held<'h>(&self, register: Register, held: Option<&Held<'h>>, sets: &mut PerLane<&'h Set>) {
        let mut chain = std::iter::successors(held, |held| held.earlier);
        let held = chain.find(|held| held.register == register).expect("a plan reads only the sets that it holds");
        let handles = &self.columns.get(handle_of(register))[..self.len()];
        sets.extend(handles.iter().map(|&handle| held.sets[handle as usize]));
    }
}

/// One row of a batch.
#[derive(Clone, Copy)]
pub(super) struct Row<'b> {
    batch: &'b Batch,
    lane: usize,
}

impl Row<'_> {
    #[inline(always)]
    pub fn get(self, register: Register) -> Code {
        self.batch.column(register)[self.lane]
    }
}

/// The sets held for registers, the latest first. They live on the stack of the steps that hold them, and a row says by
/// its handle which of them is its own.
pub(super) struct Held<'h> {
    pub register: Register,
    pub sets: &'h [&'h Set],
    pub earlier: Option<&'h Held<'h>>,
}

/// The batch that a step makes rows from. The last rows that it makes may take the place of its own.
pub(super) enum Parent<'b> {
    Own(&'b mut Batch),
    /// One that several threads read.
    Shared(&'b Batch),
}

impl std::ops::Deref for Parent<'_> {
    type Target = Batch;

    #[inline(always)]
    fn deref(&self) -> &Batch {
        match self {
            Parent::Own(batch) => batch,
            Parent::Shared(batch) => batch,
        }
    }
}

impl Parent<'_> {
    /// Gives `then` a batch with some columns of the rows in `lanes`. If those are the last that are wanted, and none
    /// repeats, no new batch is made.
    #[inline]
    pub fn pass_on<R>(
        &mut self,
        lanes: &[Lane],
        columns: &[ColumnId],
        are_last: bool,
        then: impl FnOnce(&mut Batch) -> R,
    ) -> R {
        let ascend = || lanes.iter().zip(&lanes[1..]).fold(true, |so_far, (a, b)| so_far & (a < b));
        let mut child;
        let batch = match self {
            Parent::Own(batch) if are_last && ascend() => {
                batch.keep(lanes, columns);
                &mut **batch
            }
            _ => {
                child = self.gathered(lanes, columns);
                &mut child
            }
        };
        then(batch)
    }
}
