//! The steps that remember what their plans within gave: tests for existence, gatherings and masks, and the step that
//! drops repeated rows. Each thread has memos of its own, so they take no lock.

use super::guards::Failure;
use super::sinks::{Exists, Gather, Sink};
use super::{Flow, Frame, Held, Run, held_for, with_key};
use crate::control::probe::reached;
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Hold, Memo, Step};
use crate::store::{Index, Key, Set, Store};
use std::ops::ControlFlow::{self, Break, Continue};

/// How many bytes one memo may hold before it is emptied.
const ROOM: usize = 24 << 20;
/// How many lookups show whether a memo pays.
const TRIAL: usize = 4096;

/// The outcomes of one step.
pub(super) struct Table {
    known: Index,
    /// For a mask, the members that failed, where `known` has those that passed.
    failed: Index,
    /// The last round that changed a relation which they depend on.
    round: usize,
    bytes: usize,
    lookups: usize,
    hits: usize,
    /// How many more rows pass it by, since it has had too few hits.
    resting: usize,
}

impl Table {
    fn new(width: usize, round: usize) -> Table {
        Table { known: Index::new(width), failed: Index::new(width), round, bytes: 0, lookups: 0, hits: 0, resting: 0 }
    }

    #[inline]
    fn is_resting(&mut self) -> bool {
        self.resting = self.resting.saturating_sub(1);
        self.resting > 0
    }

    #[inline]
    fn note_lookup(&mut self, is_hit: bool) {
        (self.lookups, self.hits) = (self.lookups + 1, self.hits + usize::from(is_hit));
        if self.lookups == TRIAL {
            (self.resting, self.lookups, self.hits) = (if self.hits * 16 < TRIAL { 4 * TRIAL } else { 0 }, 0, 0);
        }
    }

    /// Counts what is about to be added, and first forgets everything if there is no room for it.
    #[inline]
    fn make_room(&mut self, bytes: usize) {
        if self.bytes > ROOM {
            *self = Table::new(self.known.width, self.round);
        }
        self.bytes += bytes + 4 * self.known.width + 40;
    }
}

/// One thread's memos, by their numbers.
#[derive(Default)]
pub(super) struct Tables {
    lasting: hashbrown::HashMap<usize, Box<Table>>,
    /// Those that hold for one run.
    passing: hashbrown::HashMap<usize, Box<Table>>,
}

impl Tables {
    #[inline]
    pub fn begin_run(&mut self) {
        if !self.passing.is_empty() {
            self.passing.clear();
        }
    }

    #[inline]
    fn of(&mut self, memo: &Memo, store: &Store<'_>) -> &mut Table {
        let tables = if memo.lasts.is_some() { &mut self.lasting } else { &mut self.passing };
        let round = memo.lasts.iter().flatten().map(|&slot| store.changed[slot]).max().unwrap_or(0);
        let table = tables.entry(memo.number).or_insert_with(|| Box::new(Table::new(memo.inputs.len(), round)));
        if table.round != round {
            reached("outdated memo");
            **table = Table::new(memo.inputs.len(), round);
        }
        table
    }
}

impl Frame {
    /// The outcome for the registers' values, from the memo or else from `work`.
    #[inline]
    pub(super) fn remembered<B>(
        &mut self,
        memo: Option<&Memo>,
        store: &Store<'_>,
        work: impl FnOnce(&mut Frame) -> ControlFlow<B, Set>,
    ) -> ControlFlow<B, Set> {
        let Some((memo, table)) = memo.map(|memo| (memo, self.memos.of(memo, store))) else { return work(self) };
        if table.is_resting() {
            return work(self);
        }
        let known = super::get(&self.registers, &table.known, &memo.inputs).cloned();
        table.note_lookup(known.is_some());
        if let Some(known) = known {
            reached("memo");
            return Continue(known);
        }
        let (outcome, table) = (work(self)?, self.memos.of(memo, store));
        table.make_room(outcome.heap_size());
        let outcome = outcome.shared();
        with_key(&self.registers, &memo.inputs, |key| *table.known.entry(key) = outcome.clone());
        Continue(outcome)
    }

    /// Whether no earlier row is known to have had these values.
    #[inline]
    pub(super) fn is_first(&mut self, memo: &Memo, store: &Store<'_>) -> bool {
        let table = self.memos.of(memo, store);
        if table.is_resting() {
            return true;
        }
        let before = table.known.groups;
        with_key(&self.registers, &memo.inputs, |key| table.known.id_of(key));
        let is_new = table.known.groups > before;
        table.note_lookup(!is_new);
        if is_new {
            table.make_room(0);
        }
        is_new
    }
}

/// Whether a test for existence must go on after its first solution, since a later row may fault.
#[inline]
fn is_thorough(steps: &[Step<'_>]) -> bool {
    let repeats = |step: &Step<'_>| step.action.is_loop() || matches!(step.action, Action::Apply { binds: true, .. });
    steps[0].may_fault && steps.iter().position(repeats).is_some_and(|first| steps[first + 1].may_fault)
}

impl Run<'_> {
    /// Whether a plan within has a solution. It breaks with its fault, or with nothing if the run has halted.
    #[inline]
    fn has_solution(
        &self,
        steps: &[Step<'_>],
        thorough: bool,
        held: Option<&Held<'_>>,
        frame: &mut Frame,
    ) -> ControlFlow<Option<Failure>, bool> {
        let (mut exists, outer) = (Exists::new(thorough), frame.failure.take());
        let _ = self.run(steps, held, frame, &mut exists);
        frame.failure = outer;
        self.go_on(frame).map_break(|()| None)?;
        exists.finish().map_or_else(|failure| Break(Some(failure)), Continue)
    }

    pub(super) fn exists(
        &self,
        steps: &[Step<'_>],
        negated: bool,
        memo: Option<&Memo>,
        held: Option<&Held<'_>>,
        frame: &mut Frame,
    ) -> ControlFlow<Option<Failure>, bool> {
        let thorough = !negated && is_thorough(steps);
        let found = match memo {
            None => self.has_solution(steps, thorough, held, frame)?,
            Some(_) => {
                let as_set = |found| if found { Set::one(0) } else { Set::default() };
                !frame
                    .remembered(memo, self.store, |frame| {
                        self.has_solution(steps, thorough, held, frame).map_continue(as_set)
                    })?
                    .is_empty()
            }
        };
        Continue(found != negated)
    }

    pub(super) fn gather(
        &self,
        (inner, hold, memo): (&[Step<'_>], Hold, Option<&Memo>),
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let gathered = |frame: &mut Frame| {
            let mut gather = Gather::new(hold.register, frame);
            self.run(inner, held, frame, &mut gather)?;
            Continue(gather)
        };
        let goes_whole = matches!(rest, [Step { action: Action::Whole(whole), .. }] if *whole == hold.register);
        if goes_whole && !hold.meets && memo.is_none() {
            // What the output has already is taken out in the scratch bitmap, and never copied.
            let set = gathered(frame)?.take(sink.known(frame), frame);
            return if set.is_empty() { Continue(()) } else { sink.unknown(self, frame, set) };
        }
        let set = frame.remembered(memo, self.store, |frame| Continue::<(), _>(gathered(frame)?.take(None, frame)))?;
        self.holding(hold, &set, rest, held, frame, sink)
    }

    pub(super) fn mask(
        &self,
        (inner, register, memo): (&[Step<'_>], Register, &Memo),
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let (set, key) = (held_for(held, register), frame.with_key(&memo.inputs, Key::from_slice));
        frame.ticks += 3 + set.work();
        let table = frame.memos.of(memo, self.store);
        let mut dropped = table.known.get(&key).map_or_else(|| set.clone(), |passed| set.difference(passed));
        if dropped.is_empty() {
            return self.run(rest, held, frame, sink);
        }
        let untested = table.failed.get(&key).map_or_else(|| dropped.clone(), |failed| dropped.difference(failed));
        if !untested.is_empty() {
            let (thorough, mut outcomes) = (is_thorough(inner), [Vec::new(), Vec::new()]);
            untested.pieces().try_for_each(|piece| {
                piece.try_each(|code| {
                    frame.registers[register] = code;
                    outcomes[usize::from(self.has_solution(inner, thorough, None, frame).map_break(drop)?)].push(code);
                    Continue(())
                })
            })?;
            let ([failed, passed], table) =
                (outcomes.map(|codes| Set::from_sorted(&codes)), frame.memos.of(memo, self.store));
            table.make_room(2 * untested.len());
            for (index, more) in [(&mut table.failed, &failed), (&mut table.known, &passed)] {
                if !more.is_empty() {
                    index.entry(&key).unite(more);
                }
            }
            dropped = dropped.without(&passed);
        }
        if dropped.len() == set.len() {
            return Continue(());
        }
        self.holding(Hold::new(register), &set.difference(&dropped), rest, held, frame, sink)
    }
}
