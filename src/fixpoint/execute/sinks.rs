//! Where the solutions of a plan go.

use super::guards::Failure;
use super::repeats::Repeats;
use super::{Flow, Frame, Halt, Run};
use crate::control::lock;
use crate::fixpoint::query::{Lowered, Register};
use crate::store::{Gatherer, Index, Outbox, Piece, Set};
use crate::term::fold::Accumulator;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Mutex;

/// What a fork of a sink leaves for its parent.
pub(super) enum Part {
    Nothing,
    Gathered(Set),
    Folded(Result<Accumulator, Failure>),
}

/// A task that fills a sink.
pub(super) type Work<'a> = &'a dyn Fn(&mut Frame, &mut dyn Sink) -> Flow;

/// The steps call it through a pointer, so that they are compiled once and not for each kind of sink.
pub(super) trait Sink: Sync {
    /// Takes the solution in the registers.
    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow;

    /// Takes a solution for each member of a set, which may be empty.
    fn whole(&mut self, run: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow;

    /// Takes some solutions that it only counts.
    fn count(&mut self, _: usize) {
        unreachable!("this sink does not count")
    }

    /// How many solutions it has had, if it counts them.
    fn solutions(&self) -> usize {
        0
    }

    /// Takes, for each value of `register` in `keys`, the set that `index` has for it.
    #[inline]
    fn compose(
        &mut self,
        run: &Run<'_>,
        frame: &mut Frame,
        register: Register,
        keys: Piece<'_>,
        index: &Index,
    ) -> Flow {
        keys.try_each(|code| {
            frame.registers[register] = code;
            index.get(&[code]).map_or(Continue(()), |set| self.whole(run, frame, set))
        })
    }

    /// Takes `cells` for each value of `register` in `keys`, if it can do better than one key at a time.
    fn takes_rectangle(&mut self, _register: Register, _keys: &Set, _cells: &Set) -> bool {
        false
    }

    /// The members that would not be new.
    fn known(&self, _: &Frame) -> Option<&Set> {
        None
    }

    /// As [`Sink::whole`], for a set that has none of the known members.
    fn unknown(&mut self, run: &Run<'_>, frame: &mut Frame, set: Set) -> Flow {
        self.whole(run, frame, &set)
    }

    /// Whether it wants only the union of the sets that it is given.
    fn gathers(&self) -> bool {
        false
    }

    /// Into how many tasks for each thread a loop may be cut, each with a fork of its own. More tasks balance better,
    /// but each fork may cost something to join. With 0 it does not fork.
    fn tasks_per_thread(&self) -> usize {
        0
    }

    /// Has `work` fill a fork of it.
    fn fork(&self, _: &mut Frame, _work: Work<'_>) -> Part {
        unreachable!("this sink does not fork")
    }

    fn join(&mut self, _: Part) {}
}

/// The outboxes of one relation that no thread is filling.
pub(crate) type Mailbox = Mutex<Vec<Outbox>>;

/// Sends the rows of a rule's head on their way.
pub(crate) struct Emit<'a> {
    outbox: Outbox,
    mailbox: &'a Mailbox,
    key: &'a [Register],
    cell: Register,
    /// Rows that need not be sent.
    known: Option<&'a Index>,
    /// For a set of keys, the cells that each of them is to get.
    rectangles: Option<Box<Repeats>>,
}

impl<'a> Emit<'a> {
    #[inline]
    pub fn new(outbox: Outbox, mailbox: &'a Mailbox, rule: &'a Lowered<'a>, known: Option<&'a Index>) -> Emit<'a> {
        Emit { outbox, mailbox, key: &rule.key, cell: rule.cell, known, rectangles: None }
    }

    #[inline]
    pub fn into_outbox(mut self) -> Outbox {
        if let Some(mut rectangles) = self.rectangles {
            rectangles.drain(|keys, cells| keys.each(|key| self.outbox.push_unknown(&[key], &cells, self.known)));
        }
        self.outbox
    }
}

impl Sink for Emit<'_> {
    #[inline]
    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow {
        if let Some((fault, span)) = frame.failure.as_deref() {
            return run.halt(Halt::Fault(run.rule.rule.fault(run.environment.context.program, fault, *span)));
        }
        (frame.ticks, frame.given) = (frame.ticks + 1, frame.given + 1);
        frame.with_key(
            self.key,
            #[inline(always)]
            |key| self.outbox.push_row(key, frame.registers[self.cell], self.known),
        );
        Continue(())
    }

    #[inline]
    fn whole(&mut self, _: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow {
        (frame.ticks, frame.given) = (frame.ticks + 3 + set.work(), frame.given + 1);
        frame.with_key(self.key, |key| match set.only() {
            // The merge looks up single rows in batches, which is faster than doing it here.
            Some(cell) => self.outbox.push_row(key, cell, self.known),
            None => self.outbox.push_unknown(key, set, self.known),
        });
        Continue(())
    }

    #[inline]
    fn takes_rectangle(&mut self, register: Register, keys: &Set, cells: &Set) -> bool {
        if self.key != [register] || keys.len() < 2 {
            return false;
        }
        let rectangles = self.rectangles.get_or_insert_default();
        rectangles.wants(keys).then(|| rectangles.entry(0, keys).0.unite(cells)).is_some()
    }

    fn known(&self, frame: &Frame) -> Option<&Set> {
        frame.get(self.known?, self.key)
    }

    fn unknown(&mut self, _: &Run<'_>, frame: &mut Frame, set: Set) -> Flow {
        frame.with_key(self.key, |key| self.outbox.push_set(key, set, self.known));
        Continue(())
    }

    fn tasks_per_thread(&self) -> usize {
        8
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        let outbox = lock(self.mailbox).pop().unwrap_or_else(|| Outbox::new(self.key.len()));
        let mut fork = Emit { outbox, rectangles: None, ..*self };
        let _ = work(frame, &mut fork);
        let outbox = fork.into_outbox();
        lock(self.mailbox).push(outbox);
        Part::Nothing
    }
}

/// Collects the values of one register.
pub(super) struct Gather {
    register: Register,
    gatherer: Box<Gatherer>,
}

impl Gather {
    #[inline]
    pub fn new(register: Register, frame: &mut Frame) -> Gather {
        Gather { register, gatherer: frame.gatherers.pop().unwrap_or_default() }
    }

    #[inline]
    pub fn take(mut self, known: Option<&Set>, frame: &mut Frame) -> Set {
        let set = self.gatherer.take(known);
        self.release(frame);
        set
    }

    #[inline]
    pub fn release(self, frame: &mut Frame) {
        frame.gatherers.push(self.gatherer);
    }

    /// The union of the sets that `index` has for `keys`.
    pub fn image(&mut self, keys: &Set, index: &Index) -> Set {
        keys.pieces().for_each(|piece| self.gatherer.add_images(piece, index));
        self.gatherer.take(None)
    }
}

impl Sink for Gather {
    fn compose(&mut self, _: &Run<'_>, _: &mut Frame, _: Register, keys: Piece<'_>, index: &Index) -> Flow {
        self.gatherer.add_images(keys, index);
        Continue(())
    }

    #[inline]
    fn row(&mut self, _: &Run<'_>, frame: &mut Frame) -> Flow {
        self.gatherer.add_cells(&[frame.registers[self.register]]);
        Continue(())
    }

    #[inline]
    fn whole(&mut self, _: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow {
        frame.ticks += set.work() / 2;
        self.gatherer.add(set);
        Continue(())
    }

    fn gathers(&self) -> bool {
        true
    }

    fn tasks_per_thread(&self) -> usize {
        4
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        let mut fork = Gather::new(self.register, frame);
        let _ = work(frame, &mut fork);
        Part::Gathered(fork.take(None, frame))
    }

    fn join(&mut self, part: Part) {
        if let Part::Gathered(set) = part {
            self.gatherer.add(&set);
        }
    }
}

/// Stops at the first solution. One with a fault decides nothing while there may be one without.
#[derive(Default)]
pub(super) struct Exists {
    thorough: bool,
    found: bool,
    failure: Option<Failure>,
}

impl Exists {
    pub fn new(thorough: bool) -> Exists {
        Exists { thorough, ..Exists::default() }
    }

    pub fn finish(self) -> Result<bool, Failure> {
        self.failure.filter(|_| !self.found).map_or(Ok(self.found), Err)
    }
}

impl Sink for Exists {
    fn row(&mut self, _: &Run<'_>, frame: &mut Frame) -> Flow {
        self.found = frame.failure.is_none();
        self.failure = self.failure.take().or_else(|| frame.failure.clone());
        if self.found && !self.thorough { Break(()) } else { Continue(()) }
    }

    fn whole(&mut self, run: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow {
        if set.is_empty() { Continue(()) } else { self.row(run, frame) }
    }
}

/// Stops at the first solution, and keeps its set if it has one.
#[derive(Default)]
pub(super) struct Capture(pub Option<Option<Set>>);

impl Sink for Capture {
    fn row(&mut self, _: &Run<'_>, _: &mut Frame) -> Flow {
        self.0 = Some(None);
        Break(())
    }

    fn whole(&mut self, _: &Run<'_>, _: &mut Frame, set: &Set) -> Flow {
        self.0 = Some(Some(set.clone()));
        Break(())
    }
}
