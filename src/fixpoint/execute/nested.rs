//! The steps that run a part of the body apart: tests for existence, gatherings and masks.
//!
//! The plan within runs once for a whole batch. Each of its rows has an *owner*, the outer row that it is for.

use super::batch::{Batch, Held};
use super::guards::Verdict;
use super::memos::{Outcome, Tested};
use super::sets::{MADE_BYTES, MAKING_TICKS};
use super::sinks::{Exists, Gather, Sink};
use super::{At, Flow, Frame, Run, Worker};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Hold, Memo, Step};
use crate::store::{LANES, Lane, Lanes, PerLane, Set, lane_at};
use crate::term::dictionary::Code;
use std::borrow::Cow;
use std::ops::ControlFlow::{self, Continue};

/// How many rows a gathering takes first.
const FIRST_GATHERED: usize = 16;
/// While their sets prove small, each later portion is so many times as large.
const GATHERED_GROWTH: usize = 4;

/// A plan within, and the register whose values it is run for.
#[derive(Clone, Copy)]
struct Inner<'p, 'q> {
    steps: &'p [Step<'q>],
    register: Register,
}

/// Whether a test for existence must go on after its first solution, since a later row may fault.
#[inline]
fn is_thorough(steps: &[Step<'_>]) -> bool {
    let repeats = |step: &Step<'_>| step.action.is_loop() || matches!(step.action, Action::Apply { binds: true, .. });
    steps[0].may_fault && steps.iter().position(repeats).is_some_and(|first| steps[first + 1].may_fault)
}

impl Run<'_> {
    /// Runs a plan within, whose solutions go to a sink of its own. What that has is incomplete if this breaks.
    pub(super) fn run_within(
        &self,
        frame: &mut Frame,
        steps: &[Step<'_>],
        held: Option<&Held<'_>>,
        mut batch: Batch,
        sink: &mut dyn Sink,
    ) -> Flow {
        let outer = frame.failure.take();
        // The sink breaks too, once it has all that it wants.
        let _ = Worker { run: self, frame, sink }.run_steps(steps, held, &mut batch);
        frame.failure = outer;
        self.go_on(frame)
    }

    /// For each of some rows, the values that a plan within gives a register, less those that are `known` for it.
    fn gathered(
        &self,
        frame: &mut Frame,
        at: At<'_, '_>,
        Inner { steps, register }: Inner<'_, '_>,
        batch: &Batch,
        lanes: &[Lane],
        known: &[&Set],
    ) -> ControlFlow<(), Vec<Set>> {
        frame.ticks += lanes.len() * MAKING_TICKS;
        let mut gather = Gather::new(register, known, frame);
        self.run_within(frame, steps, at.held, batch.within(lanes, &steps[0].live.before), &mut gather)?;
        Continue(gather.finish(lanes.len(), frame))
    }
}

impl Worker<'_, '_> {
    /// The rows for which a plan within has a solution, or if it is `negated`, those for which it has none.
    #[inline(never)]
    pub(super) fn exists(
        &mut self,
        at: At<'_, '_>,
        steps: &[Step<'_>],
        negated: bool,
        memo: Option<&Memo>,
        batch: &Batch,
    ) -> ControlFlow<(), Verdict> {
        if let [Step { action: Action::Rows(lookup), .. }, Step { action: Action::Row, .. }] = steps
            && memo.is_none()
            && !self.run.watchful
        {
            return Continue(self.with_row(lookup, !negated, batch).into());
        }
        let thorough = !negated && is_thorough(steps);
        let search = |worker: &mut Self, lanes: &Lanes| -> ControlFlow<(), Exists> {
            let mut exists = Exists::new(lanes.len(), thorough);
            let inner = batch.within(lanes, &steps[0].live.before);
            worker.run.run_within(worker.frame, steps, at.held, inner, &mut exists)?;
            Continue(exists)
        };
        if memo.is_none() && !self.run.cautious {
            let exists = search(self, &Lanes::all(batch.len()))?;
            return Continue(batch.passing(|lane| exists.has_solution(lane) != negated).into());
        }
        let outcomes =
            self.remembered(memo, batch, |worker, lanes| search(worker, lanes).map_continue(Exists::outcomes))?;
        let mut verdict = Verdict::default();
        for (lane, outcome) in outcomes.into_iter().enumerate() {
            match outcome {
                Ok(solutions) if solutions.is_empty() == negated => verdict.passed.push(lane_at(lane)),
                Ok(_) => {}
                Err(failure) => verdict.failures.push((lane_at(lane), failure)),
            }
        }
        Continue(verdict)
    }

    /// Ends the plan with the values that a plan within gives a register. What the output has already is taken out in
    /// the scratch bitmap, and never copied.
    fn gather_unknown(&mut self, at: At<'_, '_>, inner: Inner<'_, '_>, batch: &Batch) -> Flow {
        let mut known = PerLane::new();
        if let Some((index, key)) = self.sink.known() {
            index.look_up(&batch.keys(key), &mut known);
        }
        let sets = self.run.gathered(self.frame, at, inner, batch, &Lanes::all(batch.len()), &known)?;
        drop(known);
        self.sink.unknown_sets(self.frame, batch, sets);
        Continue(())
    }

    /// Holds, for each row, the values that a plan within gives a register.
    #[inline(never)]
    pub(super) fn gather(
        &mut self,
        at: At<'_, '_>,
        steps: &[Step<'_>],
        hold: Hold,
        memo: Option<&Memo>,
        batch: &mut Batch,
    ) -> Flow {
        let inner = Inner { steps, register: hold.register };
        let goes_whole = matches!(at.rest, [Step { action: Action::Whole(whole), .. }] if *whole == hold.register);
        if memo.is_some() {
            self.gather_remembered(at, inner, hold, memo, batch)
        } else if goes_whole && !hold.meets && self.sink.leaves_out_known() {
            self.gather_unknown(at, inner, batch)
        } else {
            self.gather_in_portions(at, inner, hold, batch)
        }
    }

    /// Gathers for the rows that the memo does not know.
    fn gather_remembered(
        &mut self,
        at: At<'_, '_>,
        inner: Inner<'_, '_>,
        hold: Hold,
        memo: Option<&Memo>,
        batch: &mut Batch,
    ) -> Flow {
        let outcomes = self.remembered(memo, batch, |worker, lanes| {
            let sets = worker.run.gathered(worker.frame, at, inner, batch, lanes, &[])?;
            Continue(sets.into_iter().map(Outcome::Ok).collect())
        })?;
        let mut sets = PerLane::new();
        sets.extend(outcomes.iter().map(|outcome| outcome.as_ref().unwrap_or(Set::EMPTY)));
        self.hold(at, hold, &sets, batch)
    }

    /// Gathers for a few rows at a time, so that the sets of a whole batch are never in memory together if they are large.
    fn gather_in_portions(&mut self, at: At<'_, '_>, inner: Inner<'_, '_>, hold: Hold, batch: &mut Batch) -> Flow {
        let all = Lanes::all(batch.len());
        let mut held = PerLane::new();
        if hold.meets {
            batch.find_held(hold.register, at.held, &mut held);
        }
        let mut ready = Vec::new().into_iter();
        let mut portion = FIRST_GATHERED;
        self.hold_made(at, hold.register, batch, |worker, batch, lane| {
            if ready.len() == 0 {
                let lanes = &all[lane..all.len().min(lane + portion)];
                let sets = worker.run.gathered(worker.frame, at, inner, batch, lanes, &[])?;
                if sets.iter().map(Set::heap_size).sum::<usize>() < MADE_BYTES {
                    portion *= GATHERED_GROWTH;
                }
                ready = sets.into_iter();
            }
            let set = ready.next().unwrap_or_default();
            Continue(if hold.meets { worker.meet(held[lane], &set) } else { Cow::Owned(set) })
        })
    }

    /// Tries a plan within on each member of a set, with the other values of one row.
    fn test_members(
        &mut self,
        Inner { steps, register }: Inner<'_, '_>,
        members: &Set,
        batch: &Batch,
        lane: usize,
    ) -> ControlFlow<(), Tested> {
        let mut passed: Vec<Code> = Vec::new();
        let mut failed: Vec<Code> = Vec::new();
        for codes in members.to_vec().chunks(LANES) {
            let mut inner = batch.within(&[lane_at(lane); LANES][..codes.len()], &steps[0].live.before);
            inner.values_mut(register).copy_from_slice(codes);
            let mut exists = Exists::new(codes.len(), is_thorough(steps));
            self.run.run_within(self.frame, steps, None, inner, &mut exists)?;
            for (owner, &code) in codes.iter().enumerate() {
                if exists.has_solution(owner) { passed.push(code) } else { failed.push(code) }
            }
        }
        Continue(Tested { passed: Set::from_sorted(&passed), failed: Set::from_sorted(&failed) })
    }

    /// Keeps those members of each row's held set for which a plan within has a solution.
    #[inline(never)]
    pub(super) fn mask(
        &mut self,
        at: At<'_, '_>,
        steps: &[Step<'_>],
        register: Register,
        memo: &Memo,
        batch: &mut Batch,
    ) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        let mut numbers = PerLane::new();
        let table = self.frame.memos.for_rows(memo, self.run.store, batch.len());
        let new = table.number_keys(memo, batch, &mut numbers).len();
        table.tested.resize_with(table.tested.len() + new, Tested::default);
        table.bytes += new * size_of::<Tested>();
        self.hold_made(at, register, batch, |worker, batch, lane| {
            let set = held[lane];
            let inner = Inner { steps, register };
            let failing = worker.failing_members(inner, set, memo, numbers[lane] as usize, batch, lane)?;
            Continue(match failing.len() {
                0 => Cow::Borrowed(set),
                count if count == set.len() => Cow::Borrowed(Set::EMPTY),
                _ => Cow::Owned(set.difference(&failing)),
            })
        })
    }

    /// The members of one row's set for which a plan within has no solution. It is only tried on those that the memo
    /// does not know for the key with this `number`.
    #[inline]
    fn failing_members(
        &mut self,
        inner: Inner<'_, '_>,
        set: &Set,
        memo: &Memo,
        number: usize,
        batch: &Batch,
        lane: usize,
    ) -> ControlFlow<(), Set> {
        /// About what a member takes in a memo, whose sets are arrays or bitmaps.
        const MEMBER_BYTES: usize = 2;
        let store = self.run.store;
        self.frame.ticks += 2 * MAKING_TICKS + set.work();
        let known = &self.frame.memos.of(memo, store).tested[number];
        let not_passed = set.difference(&known.passed);
        if not_passed.is_empty() {
            return Continue(not_passed);
        }
        let untested = not_passed.difference(&known.failed);
        if untested.is_empty() {
            return Continue(not_passed);
        }
        let Tested { passed, failed } = self.test_members(inner, &untested, batch, lane)?;
        let table = self.frame.memos.of(memo, store);
        table.bytes += MEMBER_BYTES * untested.len();
        table.tested[number].passed.unite(&passed);
        table.tested[number].failed.unite(&failed);
        Continue(not_passed.without(&passed))
    }
}
