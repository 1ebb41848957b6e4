//! Running the steps after a scan on many rows at a time.
//!
//! In a wide or sparse relation most sets have one cell, and a row's lookups each wait for memory. Here a step
//! goes through a whole batch, first asking the cache and then reading, so that the waits overlap. A row that
//! meets a large set leaves the batch, and goes on alone from that step.

use super::guards::Outcome;
use super::sinks::Sink;
use super::{Flow, Frame, Held, Run, get, with_key};
use crate::control::probe::{planted, random_estimate, reached};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Scan, Step};
use crate::store::{GroupId, Groups, Index, Set};
use crate::term::dictionary::Code;
use std::ops::ControlFlow::Continue;
use std::ops::Range;

/// How many groups start a batch, and how many rows it may grow to.
const START: usize = 128;
const MOST: usize = 1024;
/// A set of more cells is run through by one row alone.
const SMALL: usize = 12;
const REGISTERS: usize = 23;
const SETS: usize = 4;

/// One row.
#[derive(Clone, Copy)]
struct Lane<'a> {
    registers: [Code; REGISTERS],
    /// The group that a directory gave it.
    group: GroupId,
    sets: [&'a Set; SETS],
}

struct Batch<'a, 'h> {
    lanes: Vec<Lane<'a>>,
    /// The positions of the lanes that are still under way.
    live: Vec<usize>,
    /// The register that each of a lane's sets is held for.
    held: [Option<Register>; SETS],
    outer: Option<&'h Held<'h>>,
}

impl<'a> Batch<'a, '_> {
    /// Keeps the lanes that pass, with no branch on whether they do.
    #[inline(always)]
    fn retain(&mut self, mut passes: impl FnMut(&mut Lane<'a>) -> bool) {
        let mut kept = 0;
        for at in 0..self.live.len() {
            self.live[kept] = self.live[at];
            kept += usize::from(passes(&mut self.lanes[self.live[at]]));
        }
        self.live.truncate(kept);
    }

    fn place_of(&self, register: Register) -> Option<usize> {
        self.held.iter().position(|&held| held == Some(register))
    }

    fn place_for(&self, register: Register) -> Option<usize> {
        self.place_of(register).or_else(|| self.held.iter().position(Option::is_none))
    }

    /// Readies the cache for a lookup by each lane. If the key is `needed`, those that surely lack it are dropped.
    fn warm(&mut self, index: &Index, key: &[Register], needed: bool) {
        self.live.iter().for_each(|&at| {
            with_key(
                &self.lanes[at].registers,
                key,
                #[inline(always)]
                |key| index.warm_slot(key),
            )
        });
        self.retain(|lane| {
            with_key(
                &lane.registers,
                key,
                #[inline(always)]
                |key| index.warm_key(key),
            ) | !needed
        });
    }

    /// Makes a lane for each member of each lane's set, and gives it to `take`. A lane whose set is too large for
    /// that goes to `leave`.
    #[inline(always)]
    fn expand(
        &mut self,
        set_of: impl Fn(&Lane<'a>) -> Option<&'a Set>,
        take: impl Fn(&mut Lane<'a>, Code),
        mut leave: impl FnMut(&Self, usize) -> Flow,
    ) -> Flow {
        let (mut kept, first_new) = (0, self.lanes.len());
        for turn in 0..self.live.len() {
            let at = self.live[turn];
            let Some(set) = set_of(&self.lanes[at]) else { continue };
            if let Some(cell) = set.only() {
                take(&mut self.lanes[at], cell);
                (self.live[kept], kept) = (at, kept + 1);
            } else if set.len() > SMALL
                || self.lanes.len() + set.len() > MOST
                || random_estimate().is_some_and(|random| random < 0.3)
            {
                reached("leaving a batch");
                leave(self, at)?;
            } else {
                set.each(|cell| {
                    self.lanes.push(self.lanes[at]);
                    self.lanes.last_mut().into_iter().for_each(|lane| take(lane, cell));
                });
            }
        }
        self.live.truncate(kept);
        self.live.extend(first_new..self.lanes.len());
        Continue(())
    }
}

/// Gives a lane a group's key and set, and tells whether it goes on with them.
#[inline(always)]
fn enter<'a>(lane: &mut Lane<'a>, scan: &Scan, (key, set): (&[Code], &'a Set), place: usize) -> bool {
    lane.sets[place] = set;
    scan.pattern.bind(key, &mut lane.registers) && !set.is_empty()
}

impl<'a> Run<'a> {
    #[inline]
    pub(super) fn suits_batches(&self, scan: &Scan, index: &Index, groups: usize, frame: &Frame) -> bool {
        let pays = random_estimate().map_or(groups >= 8 && index.rows <= 4 * index.groups, |random| random < 0.7);
        pays && groups > 0 && scan.batched > 0 && !self.cautious && frame.registers.len() <= REGISTERS
    }

    /// Runs the steps on one lane alone.
    #[inline]
    fn alone(
        &self,
        batch: &Batch<'_, '_>,
        at: usize,
        steps: &[Step<'_>],
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let (lane, count) = (&batch.lanes[at], frame.registers.len());
        frame.registers.copy_from_slice(&lane.registers[..count]);
        let link = |place: usize, earlier| Held {
            register: batch.held[place].unwrap_or(Register::MAX),
            set: lane.sets[place],
            earlier,
        };
        let fourth = link(3, batch.outer);
        let third = link(2, Some(&fourth));
        let second = link(1, Some(&third));
        self.run(steps, Some(&link(0, Some(&second))), frame, sink)
    }

    /// Takes a batch through the first of `steps`, and tells whether it could. If not, the live lanes have yet to take it.
    fn advance(
        &self,
        batch: &mut Batch<'a, '_>,
        steps: &[Step<'_>],
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> std::ops::ControlFlow<(), bool> {
        match &steps[0].action {
            Action::Probe { source, key, hold } => {
                let index = &self.arrangement(*source).index;
                batch.warm(index, key, true);
                let Some(place) = batch.place_for(hold.register).filter(|_| !hold.meets) else {
                    return Continue(false);
                };
                batch.held[place] = Some(hold.register);
                batch.retain(|lane| {
                    get(&lane.registers, index, key)
                        .inspect(|&set| lane.sets[place] = set)
                        .is_some_and(|set| !set.is_empty())
                });
            }
            Action::Scan(scan) => {
                let arrangement = self.arrangement(scan.source);
                if scan.part == 0 {
                    return Continue(false);
                }
                let directory = arrangement.ensure_directory(scan.part, self.store.builders);
                batch.warm(directory, &scan.lookup, true);
                let Some(place) = batch.place_for(scan.hold.register).filter(|_| !scan.hold.meets) else {
                    return Continue(false);
                };
                let take = |lane: &mut Lane<'a>, id| (lane.group = id, arrangement.index.warm_group(id)).1;
                batch.expand(
                    |lane| get(&lane.registers, directory, &scan.lookup),
                    take,
                    |batch, at| self.alone(batch, at, steps, frame, sink),
                )?;
                batch.held[place] = Some(scan.hold.register);
                batch.retain(|lane| enter(lane, scan, arrangement.index.group(lane.group), place));
            }
            Action::Member { source, key, cell, wanted } if !planted("the fixpoint ignores a negation") => {
                let index = &self.arrangement(*source).index;
                batch.warm(index, key, *wanted);
                batch.retain(|lane| {
                    get(&lane.registers, index, key).is_some_and(|set| set.contains(lane.registers[*cell])) == *wanted
                });
            }
            Action::Exclude { source, key, .. } => {
                batch.warm(&self.arrangement(*source).index, key, false);
                return Continue(false);
            }
            &Action::Each(register) => {
                let Some(place) = batch.place_of(register) else { return Continue(false) };
                let take = |lane: &mut Lane<'a>, cell| lane.registers[register] = cell;
                batch.expand(
                    |lane| Some(lane.sets[place]),
                    take,
                    |batch, at| self.alone(batch, at, steps, frame, sink),
                )?;
                batch.held[place] = None;
            }
            &Action::Within(register) => {
                let Some(place) = batch.place_of(register) else { return Continue(false) };
                batch.retain(|lane| lane.sets[place].contains(lane.registers[register]));
                batch.held[place] = None;
            }
            action @ (Action::Invert { .. } | Action::Apply { .. }) => {
                if action.is_on_terms() {
                    batch.live.iter().for_each(|&at| self.warm_term(action, &batch.lanes[at].registers));
                }
                let (count, mut leaving) = (frame.registers.len(), Vec::new());
                for at in std::mem::take(&mut batch.live) {
                    frame.registers.copy_from_slice(&batch.lanes[at].registers[..count]);
                    let outcome = match action {
                        Action::Invert { guard, binds } => Continue(Outcome::Passes(self.invert(guard, binds, frame))),
                        _ => self.guard(action, None, frame),
                    };
                    match outcome {
                        Continue(Outcome::Passes(false)) => {}
                        Continue(Outcome::Passes(true)) => {
                            (batch.lanes[at].registers[..count].copy_from_slice(&frame.registers), batch.live.push(at))
                                .1
                        }
                        _ => leaving.push(at),
                    }
                }
                leaving.into_iter().try_for_each(|at| self.alone(batch, at, steps, frame, sink))?;
            }
            _ => return Continue(false),
        }
        Continue(true)
    }

    /// Runs the steps after a scan for some of its groups.
    pub(super) fn in_batches(
        &self,
        scan: &Scan,
        (groups, positions): (&'a Groups, Range<usize>),
        steps: &[Step<'_>],
        outer: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        reached("batch");
        let width = self.arrangement(scan.source).index.width;
        let mut start = Lane { registers: [0; REGISTERS], group: 0, sets: [&groups.sets[positions.start]; SETS] };
        start.registers[..frame.registers.len()].copy_from_slice(&frame.registers);
        let mut batch = Batch {
            lanes: Vec::with_capacity(2 * START),
            live: Vec::with_capacity(2 * START),
            held: [None; SETS],
            outer,
        };
        for first in positions.clone().step_by(START) {
            let count = START.min(positions.end - first);
            batch.held = [Some(scan.hold.register), None, None, None];
            // The registers that a step writes are not read before it, so the last batch's lanes will do.
            batch.lanes.resize(count, start);
            batch.live.clear();
            for (at, lane) in batch.lanes.iter_mut().enumerate() {
                let set = &groups.sets[first + at];
                if enter(lane, scan, (groups.key(first + at, width), set), 0) {
                    batch.live.push(at);
                }
            }
            let mut done = 0;
            while done < scan.batched && !batch.live.is_empty() {
                let rows = batch.live.len();
                if !self.advance(&mut batch, &steps[done..], frame, sink)? {
                    break;
                }
                self.count(&steps[done], rows, frame);
                (frame.ticks, done) = (frame.ticks + rows, done + 1);
            }
            batch.live.iter().try_for_each(|&at| self.alone(&batch, at, &steps[done..], frame, sink))?;
            self.go_on(frame)?;
        }
        Continue(())
    }
}
