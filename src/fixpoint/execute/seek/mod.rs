//! The step that searches an ordered index for the rows within some bounds.
//!
//! For each row of the batch, [`bounds`] turns the comparisons into regions of the index. What is then taken from them
//! depends on what the plan is for: every row, the first that leads to a solution, their number, or their [`totals`].

mod bounds;
mod monotone;
mod totals;

use super::batch::{Batch, Parent};
use super::fan::{Fan, Items};
use super::list::List;
use super::{At, Flow, Frame, Halt, Run, Worker};
use crate::control::probe::reached;
use crate::fixpoint::step::{Extreme, Seek, Wanted};
use crate::store::{Building, Direction, Lane, Ordered, Region, RowId, Stretch, Table, lane_at};
use crate::term::dictionary::Code;
use monotone::{Chain, cut};
use smallvec::SmallVec;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;

/// Where the first rows may be enough, each try takes this many times as many as the last. The rows that are taken for
/// nothing are then few beside those that were needed, and so are the tries.
const GROWTH: usize = 4;

/// One row of the batch, and the regions of the index that its bounds leave.
#[derive(Clone, Copy)]
struct Found<'f> {
    lane: Lane,
    regions: &'f [Region<'f>],
}

impl Found<'_> {
    /// Visits the numbers of the rows in stretches, which are the same each time. Gives the ticks that finding them took.
    #[inline]
    fn try_each<B>(self, mut visit: impl FnMut(Stretch) -> ControlFlow<B>) -> (ControlFlow<B>, usize) {
        let mut ticks = 0;
        let flow = self.regions.iter().try_for_each(|region| region.try_each(&mut ticks, &mut visit));
        (flow, ticks)
    }
}

/// A row of the batch that has no solution yet, and some rows of the index that have not been tried for it.
struct Unsolved {
    lane: Lane,
    /// Where its regions are among those of the batch.
    regions: Range<usize>,
}

/// The rows that a search has found, for the planner to take a sample of.
pub(crate) struct Matches<'a> {
    table: &'a Table,
    stretches: Vec<Stretch>,
}

impl<'a> Matches<'a> {
    pub fn len(&self) -> usize {
        self.stretches.iter().map(Stretch::len).sum()
    }

    /// The cells of the row at a position.
    pub fn row(&self, mut position: usize) -> &'a [Code] {
        for stretch in &self.stretches {
            match stretch.clone().nth(position) {
                Some(row) => return self.table.row(row),
                None => position -= stretch.len(),
            }
        }
        unreachable!("a position is less than the number of rows")
    }
}

impl<'a> Run<'a> {
    #[inline]
    fn building(&self) -> Building<'a> {
        Building { dictionary: self.dictionary, alarm: self.environment.context.alarm }
    }

    /// The index that a step searches. The run halts if the alarm is raised, which may have cut the index short.
    #[inline]
    fn index_of(&self, seek: &Seek<'_>) -> ControlFlow<(), &'a Ordered> {
        let building = self.building();
        let index = self.store[seek.version].ensure_ordered(seek.order, building);
        if building.alarm.is_raised() {
            self.halt(Halt::Stopped)?;
        }
        Continue(index)
    }

    /// All that a search finds for the first row of a batch.
    pub(super) fn matches(&self, seek: &Seek<'_>, batch: &Batch, frame: &mut Frame) -> ControlFlow<(), Matches<'a>> {
        let index = self.index_of(seek)?;
        let mut regions = Vec::new();
        self.add_regions(seek, index, batch, 0, frame, &mut regions)?;
        let mut stretches = Vec::new();
        let (flow, ticks) = Found { lane: 0, regions: &regions }.try_each(|stretch| {
            stretches.push(stretch);
            Continue(())
        });
        frame.ticks += ticks;
        flow.map_continue(|()| Matches { table: index.rows(), stretches })
    }
}

impl Worker<'_, '_> {
    /// Runs through the rows of an ordered index that lie within the bounds of each row of a batch.
    #[inline(never)]
    pub(super) fn seek<'q>(&mut self, at: At<'_, 'q>, seek: &Seek<'q>, batch: &Batch) -> Flow {
        let index = self.run.index_of(seek)?;
        let mut fan = Fan::new(self, at, Parent::Shared(batch), Items::Rows(index.rows(), &seek.pattern));
        if self.sink.wants_one_solution() {
            return self.seek_one_solution(at, seek, index, batch, &mut fan);
        }
        let mut regions = Vec::new();
        for lane in 0..batch.len() {
            regions.clear();
            self.run.add_regions(seek, index, batch, lane, self.frame, &mut regions)?;
            let found = Found { lane: lane_at(lane), regions: &regions };
            if regions.is_empty() || self.add_totals(at, seek, index, batch, found) {
                continue;
            }
            let taken = match &seek.wanted {
                Wanted::Each => self.take_each(found, &mut fan)?,
                Wanted::Number => {
                    self.take_number(found, batch);
                    0
                }
                Wanted::Extreme(extreme) => {
                    self.take_extreme(at, extreme, seek.axis_of(extreme.register), found, batch, &mut fan)?
                }
            };
            totals::note_rows_taken(seek, taken);
        }
        fan.finish(self)
    }

    /// Sends all the rows on, and tells how many they were.
    #[inline]
    fn take_each(&mut self, found: Found<'_>, fan: &mut Fan<'_, '_>) -> ControlFlow<(), usize> {
        let mut taken = 0;
        let (flow, ticks) = found.try_each(|rows| {
            taken += rows.len();
            match rows.len() {
                1 => fan.push(self, found.lane, rows.start),
                _ => fan.spread(self, found.lane, List::Span(rows)),
            }
        });
        self.frame.ticks += ticks;
        flow.map_continue(|()| taken)
    }

    /// Tells the sink how many rows there are, and sends none on.
    fn take_number(&mut self, found: Found<'_>, batch: &Batch) {
        let building = self.run.building();
        let solutions = found.regions.iter().map(|region| region.count(&mut self.frame.ticks, building)).sum();
        self.sink.count(batch.owner(found.lane.into()), solutions);
    }

    /// Sends on the rows that may give the least or the greatest value, and tells how many they were. That is the first
    /// with a solution, from the better end of each stretch over which the value only rises or only falls.
    fn take_extreme(
        &mut self,
        at: At<'_, '_>,
        extreme: &Extreme,
        axis: usize,
        found: Found<'_>,
        batch: &Batch,
        fan: &mut Fan<'_, '_>,
    ) -> ControlFlow<(), usize> {
        reached("extreme");
        let chain = Chain::new(self.run, &extreme.value, extreme.register, batch.row(found.lane.into()));
        let mut taken = 0;
        for region in found.regions {
            let mut waiting: SmallVec<[Stretch; 4]> = region.places(axis).iter().collect();
            while let Some(places) = waiting.pop() {
                let values = &region.values(axis)[places.start as usize..places.end as usize];
                let rises = chain.rises(values);
                if rises.is_none()
                    && let Some(halves) = cut(values, places.start)
                {
                    waiting.extend(halves);
                    continue;
                }
                let direction = if rises == Some(extreme.is_greatest) { Direction::Down } else { Direction::Up };
                let mut ticks = 0;
                let rows = region.rows_along(axis, places, direction, &mut ticks);
                taken += self.take_until_solved(at, found.lane, rows, fan)?;
                self.frame.ticks += ticks;
            }
        }
        Continue(taken)
    }

    /// Sends rows on until one has led to a solution, and tells how many that took.
    fn take_until_solved(
        &mut self,
        at: At<'_, '_>,
        lane: Lane,
        mut rows: impl Iterator<Item = RowId>,
        fan: &mut Fan<'_, '_>,
    ) -> ControlFlow<(), usize> {
        if at.is_last() {
            return rows.next().map_or(Continue(()), |row| fan.push(self, lane, row)).map_continue(|()| 1);
        }
        fan.flush(self)?;
        let solutions = fan.solutions(self, lane);
        let mut taken = 0;
        let mut next_look = 1;
        for row in rows {
            fan.push(self, lane, row)?;
            taken += 1;
            if taken == next_look {
                fan.flush(self)?;
                if fan.solutions(self, lane) != solutions {
                    break;
                }
                next_look *= GROWTH;
            }
        }
        Continue(taken)
    }

    /// Sends on one row for each row of the batch, and then ever more for those that still lack a solution.
    fn seek_one_solution(
        &mut self,
        at: At<'_, '_>,
        seek: &Seek<'_>,
        index: &Ordered,
        batch: &Batch,
        fan: &mut Fan<'_, '_>,
    ) -> Flow {
        let mut regions = Vec::with_capacity(batch.len());
        let mut unsolved = Vec::with_capacity(batch.len());
        for lane in (0..batch.len()).map(lane_at) {
            let start = regions.len();
            if fan.solutions(self, lane) == 0 {
                self.run.add_regions(seek, index, batch, lane.into(), self.frame, &mut regions)?;
                unsolved.push(Unsolved { lane, regions: start..regions.len() });
            }
        }
        let mut portion = 0..1;
        while !unsolved.is_empty() {
            for own in std::mem::take(&mut unsolved) {
                let found = Found { lane: own.lane, regions: &regions[own.regions.clone()] };
                if fan.solutions(self, own.lane) == 0 && self.take_portion(found, &portion, fan)? && !at.is_last() {
                    unsolved.push(own);
                }
            }
            fan.flush(self)?;
            portion = portion.end..portion.end * GROWTH;
        }
        Continue(())
    }

    /// Sends on the rows at some positions among those that were found, and tells whether there may be more.
    fn take_portion(
        &mut self,
        found: Found<'_>,
        portion: &Range<usize>,
        fan: &mut Fan<'_, '_>,
    ) -> ControlFlow<(), bool> {
        let mut seen = 0;
        let (flow, ticks) = found.try_each(|rows| {
            let mut wanted = rows.clone().take(portion.end - seen).skip(portion.start.saturating_sub(seen));
            wanted.try_for_each(|row| fan.push(self, found.lane, row)).map_break(Break)?;
            seen += rows.len();
            if seen >= portion.end { Break(Continue(true)) } else { Continue(()) }
        });
        self.frame.ticks += ticks;
        flow.break_value().unwrap_or(Continue(false))
    }
}
