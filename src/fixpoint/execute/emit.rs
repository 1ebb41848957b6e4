//! Sending the rows of a rule's heads on their way.

use super::batch::Batch;
use super::repeats::Repeats;
use super::sinks::{Part, Sink, Work};
use super::{Flow, Frame, Halt, Run};
use crate::control::lock;
use crate::fixpoint::query::{Head, Register};
use crate::store::{Index, Outbox, Relation, Set};
use std::ops::ControlFlow::Continue;
use std::sync::Mutex;

/// What it costs to send a row and to merge it.
const SENDING_TICKS: usize = 3;

/// The outboxes of one relation that no thread is filling.
pub(crate) type Mailbox = Mutex<Vec<Outbox>>;

/// Where the rows of one head go.
#[derive(Clone, Copy)]
pub(crate) struct Address<'a> {
    pub head: &'a Head,
    pub mailbox: &'a Mailbox,
    /// The relation whose rows need not be sent.
    pub known: Option<&'a Relation>,
}

impl Address<'_> {
    fn send_rows(self, outbox: &mut Outbox, frame: &mut Frame, batch: &Batch) {
        frame.ticks += SENDING_TICKS * batch.len();
        frame.given += batch.len();
        let mut rows = batch.keys(&self.head.key);
        rows.columns.push(batch.column(self.head.cell));
        outbox.push_lanes(rows, self.known);
    }

    fn send_sets(self, outbox: &mut Outbox, frame: &mut Frame, batch: &Batch, sets: &[&Set]) {
        /// A smaller list is cheaper to copy than to share.
        const WORTH_SHARING: usize = 64;
        frame.given += batch.len();
        let keys = batch.keys(&self.head.key);
        let mut start = 0;
        for run in sets.chunk_by(|a, b| std::ptr::eq(*a, *b)) {
            let mut set = run[0];
            frame.ticks += run.len() * (2 * SENDING_TICKS + set.work());
            // Keys that get one list share one copy of it.
            let shared;
            if run.len() > 1 && !set.is_bitmap() && set.heap_size() > WORTH_SHARING {
                shared = set.clone().shared();
                set = &shared;
            }
            keys.each_of(start..start + run.len(), |_, key| outbox.push_group(key, set, self.known));
            start += run.len();
        }
    }

    /// Lends one of the mailbox's outboxes, or else a new one.
    fn with_outbox(self, new: impl FnOnce() -> Outbox, work: impl FnOnce(&mut Outbox)) {
        let mut outbox = lock(self.mailbox).pop().unwrap_or_else(new);
        work(&mut outbox);
        lock(self.mailbox).push(outbox);
    }
}

/// A rule that takes its rows from the one that is running.
pub(crate) struct Following<'a> {
    pub address: Address<'a>,
    pub relation: &'a Relation,
}

pub(crate) struct Emit<'a> {
    outbox: &'a mut Outbox,
    address: Address<'a>,
    followers: &'a [Following<'a>],
    /// An outbox for each follower, once there have been rows.
    borrowed: Vec<Outbox>,
    /// For a set of keys, the cells that each of them is to get.
    rectangles: Option<Box<Repeats>>,
}

impl<'a> Emit<'a> {
    #[inline]
    pub fn new(outbox: &'a mut Outbox, address: Address<'a>, followers: &'a [Following<'a>]) -> Emit<'a> {
        Emit { outbox, address, followers, borrowed: Vec::new(), rectangles: None }
    }

    /// Each follower, with the outbox that this sink fills for it.
    fn each_follower(&mut self) -> impl Iterator<Item = (Address<'a>, &mut Outbox)> {
        for Following { address, relation } in &self.followers[self.borrowed.len()..] {
            self.borrowed.push(lock(address.mailbox).pop().unwrap_or_else(|| relation.outbox()));
        }
        self.followers.iter().map(|follower| follower.address).zip(&mut self.borrowed)
    }

    /// Sends what it has held back.
    #[inline]
    pub fn finish(mut self) {
        if let Some(mut rectangles) = self.rectangles.take() {
            rectangles.drain(|keys, cells| keys.each(|key| self.outbox.push_group(&[key], &cells, self.address.known)));
        }
        for (follower, outbox) in self.followers.iter().zip(self.borrowed) {
            lock(follower.address.mailbox).push(outbox);
        }
    }
}

impl Sink for Emit<'_> {
    fn rows(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch) -> Flow {
        if let Some((fault, span)) = frame.failure.as_deref() {
            return run.halt(Halt::Fault(run.rule.rule.fault(run.environment.context.program, fault, *span)));
        }
        self.address.send_rows(self.outbox, frame, batch);
        self.each_follower().for_each(|(address, outbox)| address.send_rows(outbox, frame, batch));
        Continue(())
    }

    fn sets(&mut self, _: &Run<'_>, frame: &mut Frame, batch: &Batch, sets: &[&Set]) -> Flow {
        let whole = self.address.head.cell;
        self.address.send_sets(self.outbox, frame, batch, sets);
        for (address, outbox) in self.each_follower() {
            if address.head.cell == whole {
                address.send_sets(outbox, frame, batch, sets);
            } else {
                address.send_rows(outbox, frame, batch);
            }
        }
        Continue(())
    }

    #[inline]
    fn takes_rectangle(&mut self, register: Register, keys: &Set, cells: &Set) -> bool {
        if self.address.head.key != [register] || !self.followers.is_empty() {
            return false;
        }
        let rectangles = self.rectangles.get_or_insert_default();
        let is_taken = rectangles.wants(keys);
        if is_taken {
            rectangles.entry(0, keys).0.unite(cells);
        }
        is_taken
    }

    fn leaves_out_known(&self) -> bool {
        self.followers.is_empty()
    }

    fn known(&self) -> Option<(&Index, &[Register])> {
        Some((self.address.known?.primary()?.1, &self.address.head.key))
    }

    fn unknown_sets(&mut self, frame: &mut Frame, batch: &Batch, mut sets: Vec<Set>) {
        frame.given += batch.len();
        let Address { head, known, .. } = self.address;
        batch.keys(&head.key).each(|lane, key| self.outbox.push_new_group(key, std::mem::take(&mut sets[lane]), known));
    }

    fn tasks_per_thread(&self) -> usize {
        8
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        self.address.with_outbox(
            || self.outbox.like(),
            |outbox| {
                let mut fork = Emit::new(outbox, self.address, self.followers);
                let _ = work(frame, &mut fork);
                fork.finish();
            },
        );
        Part::Nothing
    }
}
