//! The steps that read relations.

use super::batch::{Batch, Parent};
use super::fan::{CHECKS_PER_TICK, Fan, Items};
use super::list::List;
use super::{At, Flow, Run, Worker};
use crate::control::probe::reached;
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Hold, Lookup, Scan, Source};
use crate::store::{Arrangement, Column, Flat, Hit, Index, LANES, Lanes, PerLane, RowId, Set, Version};
use crate::store::{lane_at, lanes_within_their_sets};
use smallvec::SmallVec;
use std::ops::ControlFlow::Break;

/// How many rows before its turn the cache is asked for a row's set.
const SETS_AHEAD: usize = 4;

impl<'a> Run<'a> {
    #[inline]
    pub(super) fn arrangement(&self, source: Source) -> &'a Arrangement {
        self.store[source.version].ensure(source.column)
    }

    #[inline]
    fn flat(&self, version: Version) -> &'a Flat {
        self.store[version].flat().expect("a plan is made again when a relation changes its form")
    }

    /// Finds the set that an arrangement has for each row.
    #[inline]
    pub(super) fn find_sets(&self, source: Source, key: &[Register], batch: &Batch, sets: &mut PerLane<&'a Set>) {
        self.arrangement(source).index.look_up(&batch.keys(key), sets);
    }

    #[inline]
    fn find_rows(&self, lookup: &Lookup, batch: &Batch, hits: &mut PerLane<Hit<'a>>) {
        let flat = self.flat(lookup.version);
        flat.ensure_index(lookup.part).look_up(flat.table(), &batch.keys(&lookup.key), hits);
    }
}

impl Worker<'_, '_> {
    /// Runs through the rows of a flat relation that agree with each row of the batch.
    #[inline(never)]
    pub(super) fn join_rows(&mut self, at: At<'_, '_>, lookup: &Lookup, batch: &mut Batch) -> Flow {
        let flat = self.run.flat(lookup.version);
        let kind = Items::Rows(flat.table(), &lookup.pattern);
        if lookup.part == 0 {
            return self.spread_each_over(at, kind, List::Span(flat.ids()), batch);
        }
        let mut hits = PerLane::new();
        self.run.find_rows(lookup, batch, &mut hits);
        if lookup.pattern.checks.is_empty() && hits.iter().all(|hit| hit.several.is_empty()) {
            return self.extend_rows(at, kind, hits.iter().map(|hit| (hit.lane, hit.first)), batch);
        }
        let mut fan = Fan::new(self, at, Parent::Own(batch), kind);
        for hit in &hits {
            match hit.several {
                [] => fan.push(self, hit.lane, hit.first)?,
                several => fan.spread(self, hit.lane, List::Slice(several))?,
            }
        }
        fan.finish(self)
    }

    /// Takes the product of a batch and one list.
    fn spread_each_over(&mut self, at: At<'_, '_>, kind: Items<'_>, list: List<'_>, batch: &mut Batch) -> Flow {
        if let (1, 1, []) = (batch.len(), list.len(), kind.checks()) {
            let only = list.try_each(Break).break_value();
            return self.extend_rows(at, kind, only.into_iter().map(|item| (0, item)), batch);
        }
        let lanes = 0..batch.len();
        let mut fan = Fan::new(self, at, Parent::Own(batch), kind);
        for lane in lanes {
            fan.spread(self, lane_at(lane), list.clone())?;
        }
        fan.finish(self)
    }

    /// The rows of the batch that some row of a flat relation agrees with, or if that is not `wanted`, the others.
    #[inline(never)]
    pub(super) fn with_row(&mut self, lookup: &Lookup, wanted: bool, batch: &Batch) -> Lanes {
        let flat = self.run.flat(lookup.version);
        let checks = &lookup.pattern.checks[..];
        let mut checked = 0;
        let wanted_cells: SmallVec<[(usize, &Column); 4]> =
            checks.iter().map(|&(cell, register)| (cell, batch.column(register))).collect();
        let mut agrees = |row: RowId, lane: usize| {
            checked += 1;
            let row = flat.table().row(row);
            wanted_cells.iter().all(|&(cell, wanted)| row[cell] == wanted[lane])
        };
        let mut has_row = [false; LANES];
        if lookup.part == 0 {
            (0..batch.len()).for_each(|lane| has_row[lane] = flat.ids().any(|row| agrees(row, lane)));
        } else {
            let mut hits = PerLane::new();
            self.run.find_rows(lookup, batch, &mut hits);
            for hit in &hits {
                let lane = usize::from(hit.lane);
                has_row[lane] = checks.is_empty() || hit.rows().iter().any(|&row| agrees(row, lane));
            }
        }
        self.frame.ticks += checked / CHECKS_PER_TICK;
        batch.passing(|lane| has_row[lane] == wanted)
    }

    /// Runs through the groups of an arrangement that agree with each row of the batch.
    #[inline(never)]
    pub(super) fn scan(&mut self, at: At<'_, '_>, scan: &Scan, batch: &mut Batch) -> Flow {
        let arrangement = self.run.arrangement(scan.source);
        let index = &arrangement.index;
        let kind = Items::Groups(index, scan);
        if scan.part == 0 {
            return self.spread_each_over(at, kind, List::Groups(index, 0..index.groups), batch);
        }
        reached("directory");
        let mut ids = PerLane::new();
        arrangement.ensure_directory(scan.part).look_up(&batch.keys(&scan.lookup), &mut ids);
        self.spread_sets(at, kind, &ids, batch)
    }

    /// Makes rows from each row of a batch and the members of its set.
    #[inline]
    pub(super) fn spread_sets(&mut self, at: At<'_, '_>, kind: Items<'_>, sets: &[&Set], batch: &mut Batch) -> Flow {
        if kind.checks().is_empty() && sets.iter().all(|set| set.only().is_some() || set.is_empty()) {
            let items = sets.iter().enumerate().filter_map(|(lane, set)| Some((lane_at(lane), set.only()?)));
            return self.extend_rows(at, kind, items, batch);
        }
        let mut fan = Fan::new(self, at, Parent::Own(batch), kind);
        for (lane, set) in sets.iter().enumerate() {
            if let Some(later) = sets.get(lane + SETS_AHEAD) {
                later.warm();
            }
            fan.spread_set(self, lane_at(lane), set)?;
        }
        fan.finish(self)
    }

    /// Holds the set that an index has for each row.
    #[inline(never)]
    pub(super) fn probe(
        &mut self,
        at: At<'_, '_>,
        index: &Index,
        key: &[Register],
        hold: Hold,
        batch: &mut Batch,
    ) -> Flow {
        let mut sets = PerLane::new();
        index.look_up(&batch.keys(key), &mut sets);
        self.hold(at, hold, &sets, batch)
    }

    /// The rows of the batch that an arrangement has, or if that is not `wanted`, the others.
    #[inline(never)]
    pub(super) fn members(
        &self,
        source: Source,
        key: &[Register],
        cell: Register,
        wanted: bool,
        batch: &Batch,
    ) -> Lanes {
        let cells = batch.column(cell);
        if key.is_empty() {
            let set = self.run.arrangement(source).index.get(&[]).unwrap_or(Set::EMPTY);
            return set.lanes_within(&cells[..batch.len()], wanted);
        }
        let mut sets = PerLane::new();
        self.run.find_sets(source, key, batch, &mut sets);
        lanes_within_their_sets(&sets, cells, wanted)
    }
}
