//! Where the solutions of a plan go.

use super::guards::Failure;
use super::repeats::Repeats;
use super::{Flow, Frame, Run};
use crate::fixpoint::plan::query::{Lowered, Register};
use crate::fixpoint::store::{Gatherer, Index, Outbox, Piece, Set};
use crate::term::dictionary::lock;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Mutex;

pub(super) trait Sink: Sized + Sync {
    /// Whether several threads can fill it, each a fork of its own.
    const FORKS: bool = false;
    /// More tasks balance better, but each fork may cost something to join.
    const TASKS_PER_THREAD: usize = 8;
    /// Whether it wants only the union of the sets that it is given.
    const GATHERS: bool = false;
    /// What a fork leaves for its parent.
    type Part: Send;

    /// Takes the solution in the registers.
    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow;

    /// Takes a solution for each member of a set, which may be empty.
    fn whole(&mut self, run: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow;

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

    /// The members that would be no news.
    fn known(&self, _: &Frame) -> Option<&Set> {
        None
    }

    /// As [`Sink::whole`], for a set that has none of the known members.
    fn unknown(&mut self, run: &Run<'_>, frame: &mut Frame, set: Set) -> Flow {
        self.whole(run, frame, &set)
    }

    /// Whether this one can, of a kind that [forks](Sink::FORKS).
    fn may_fork(&self) -> bool {
        Self::FORKS
    }

    fn fork(&self, _: &mut Frame) -> Self {
        unreachable!("this sink does not fork")
    }

    fn finish(self, frame: &mut Frame) -> Self::Part;

    fn join(&mut self, _: Self::Part) {}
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
    const FORKS: bool = true;
    type Part = ();

    #[inline]
    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow {
        if let Some((fault, span)) = frame.failure.as_deref() {
            run.context.alarm.raise(run.rule.rule.fault(run.context.program, fault, *span));
            return Break(());
        }
        frame.with_key(
            self.key,
            #[inline(always)]
            |key| self.outbox.push_row(key, frame.registers[self.cell], self.known),
        );
        Continue(())
    }

    #[inline]
    fn whole(&mut self, _: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow {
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

    fn fork(&self, _: &mut Frame) -> Self {
        Emit {
            outbox: lock(self.mailbox).pop().unwrap_or_else(|| Outbox::new(self.key.len())),
            rectangles: None,
            ..*self
        }
    }

    fn finish(self, _: &mut Frame) {
        let (mailbox, outbox) = (self.mailbox, self.into_outbox());
        lock(mailbox).push(outbox);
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
    const FORKS: bool = true;
    const TASKS_PER_THREAD: usize = 4;
    const GATHERS: bool = true;
    type Part = Set;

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
    fn whole(&mut self, _: &Run<'_>, _: &mut Frame, set: &Set) -> Flow {
        self.gatherer.add(set);
        Continue(())
    }

    fn fork(&self, frame: &mut Frame) -> Self {
        Gather::new(self.register, frame)
    }

    fn finish(self, frame: &mut Frame) -> Set {
        self.take(None, frame)
    }

    fn join(&mut self, part: Set) {
        self.gatherer.add(&part);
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
}

impl Sink for Exists {
    type Part = Result<bool, Failure>;

    fn row(&mut self, _: &Run<'_>, frame: &mut Frame) -> Flow {
        self.found = frame.failure.is_none();
        self.failure = self.failure.take().or_else(|| frame.failure.clone());
        if self.found && !self.thorough { Break(()) } else { Continue(()) }
    }

    fn whole(&mut self, run: &Run<'_>, frame: &mut Frame, set: &Set) -> Flow {
        if set.is_empty() { Continue(()) } else { self.row(run, frame) }
    }

    fn finish(self, _: &mut Frame) -> Self::Part {
        self.failure.filter(|_| !self.found).map_or(Ok(self.found), Err)
    }
}
