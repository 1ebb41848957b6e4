//! Where the solutions of a plan go.

use super::aggregates::Total;
use super::batch::Batch;
use super::guards::Failure;
use super::memos::Outcome;
use super::{Flow, Frame, Run};
use crate::fixpoint::query::Register;
use crate::store::{Gatherer, Index, LANES, Lane, PerLane, Set};
use crate::term::Term;
use std::ops::ControlFlow::{Break, Continue};

/// What a fork of a sink leaves for its parent.
pub(super) enum Part {
    Nothing,
    Gathered(Vec<(Lane, Set)>),
    Folded(Vec<Total>),
}

/// A task that fills a sink.
pub(super) type Work<'a> = &'a dyn Fn(&mut Frame, &mut dyn Sink) -> Flow;

/// The steps call it through a pointer, so that they are compiled once and not for each kind of sink.
pub(super) trait Sink: Sync {
    /// Takes each row of a batch as a solution.
    fn rows(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch) -> Flow;

    /// Takes a solution for each member of each row's set, which is not empty.
    fn sets(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch, sets: &[&Set]) -> Flow;

    /// Whether it wants no more solutions for an owner that has one.
    fn wants_one_solution(&self) -> bool {
        false
    }

    /// Whether it may be told the number of some solutions in place of them.
    fn only_counts(&self) -> bool {
        false
    }

    fn count(&mut self, _owner: Lane, _solutions: usize) {
        unreachable!("this sink does not count")
    }

    /// Takes so many solutions of an aggregate. Folding these few values has the effect of folding all of theirs.
    fn add_summary(&mut self, _owner: Lane, _solutions: usize, _values: &[Term]) {
        unreachable!("this sink does not fold")
    }

    /// How many solutions it has had for an owner, if it keeps track.
    fn solutions(&self, _owner: Lane) -> usize {
        0
    }

    /// Whether it wants only the union of the sets that it is given.
    fn gathers(&self) -> bool {
        false
    }

    /// Takes the set that `index` has for each of `keys`, if it gathers.
    fn take_image(&mut self, _: &mut Frame, _owner: Lane, _keys: &Set, _index: &Index) {
        unreachable!("this sink does not gather")
    }

    /// Takes `cells` for each value of `register` in `keys`, if it can do better than one key at a time.
    fn takes_rectangle(&mut self, _register: Register, _keys: &Set, _cells: &Set) -> bool {
        false
    }

    /// Whether it takes [`Sink::unknown_sets`].
    fn leaves_out_known(&self) -> bool {
        false
    }

    /// The index of the members that would not be new, and the registers of its key.
    fn known(&self) -> Option<(&Index, &[Register])> {
        None
    }

    /// As [`Sink::sets`], for sets that have none of the known members, and that may be empty.
    fn unknown_sets(&mut self, _: &mut Frame, _: &Batch, _: Vec<Set>) {
        unreachable!("this sink wants every member")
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

/// Collects the values of one register, for each owner. An owner's rows mostly come together, so one scratch bitmap
/// serves them all in turn.
pub(super) struct Gather<'k> {
    register: Register,
    gatherer: Box<Gatherer>,
    /// Whose values the gatherer has.
    owner: Option<Lane>,
    /// By owner, the values that are to be left out. It is empty if there are none.
    known: &'k [&'k Set],
    gathered: Vec<(Lane, Set)>,
}

impl<'k> Gather<'k> {
    #[inline]
    pub fn new(register: Register, known: &'k [&'k Set], frame: &mut Frame) -> Gather<'k> {
        Gather {
            register,
            gatherer: frame.gatherers.pop().unwrap_or_default(),
            owner: None,
            known,
            gathered: Vec::new(),
        }
    }

    #[inline]
    fn gatherer_of(&mut self, owner: Lane) -> &mut Gatherer {
        if self.owner != Some(owner) {
            self.close();
            self.owner = Some(owner);
        }
        &mut self.gatherer
    }

    fn close(&mut self) {
        if let Some(owner) = self.owner.take() {
            let known = self.known.get(usize::from(owner)).copied().filter(|known| !known.is_empty());
            self.gathered.push((owner, self.gatherer.take(known)));
        }
    }

    fn into_parts(mut self, frame: &mut Frame) -> Vec<(Lane, Set)> {
        self.close();
        frame.gatherers.push(self.gatherer);
        self.gathered
    }

    /// The values of each of so many owners.
    pub fn finish(self, owners: usize, frame: &mut Frame) -> Vec<Set> {
        let mut sets = vec![Set::default(); owners];
        for (owner, set) in self.into_parts(frame) {
            match &mut sets[usize::from(owner)] {
                own if own.is_empty() => *own = set,
                own => own.unite(&set),
            }
        }
        sets
    }
}

impl Sink for Gather<'_> {
    fn rows(&mut self, _: &Run<'_>, _: &mut Frame, batch: &Batch) -> Flow {
        let values = batch.values(self.register);
        batch.by_owner().for_each(|(owner, lanes)| self.gatherer_of(owner).add_scattered(&values[lanes]));
        Continue(())
    }

    fn sets(&mut self, _: &Run<'_>, frame: &mut Frame, batch: &Batch, sets: &[&Set]) -> Flow {
        for (owner, lanes) in batch.by_owner() {
            // Rows that come from one earlier row often have one set.
            let mut different = PerLane::new();
            different.extend(sets[lanes].chunk_by(|a, b| std::ptr::eq(*a, *b)).map(|same| same[0]));
            frame.ticks += different.iter().map(|set| set.work()).sum::<usize>() / 2;
            self.gatherer_of(owner).add_sets(&different);
        }
        Continue(())
    }

    fn gathers(&self) -> bool {
        true
    }

    fn take_image(&mut self, frame: &mut Frame, owner: Lane, keys: &Set, index: &Index) {
        let gatherer = self.gatherer_of(owner);
        if !frame.images.wants(keys) {
            return keys.pieces().for_each(|piece| gatherer.add_images(piece, index));
        }
        let (image, is_known) = frame.images.entry(std::ptr::from_ref(index).addr(), keys);
        if !is_known {
            let mut own = frame.gatherers.pop().unwrap_or_default();
            keys.pieces().for_each(|piece| own.add_images(piece, index));
            *image = own.take(None);
            frame.gatherers.push(own);
        }
        frame.ticks += image.work() / 2;
        gatherer.add(image);
    }

    fn tasks_per_thread(&self) -> usize {
        4
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        let mut fork = Gather::new(self.register, self.known, frame);
        let _ = work(frame, &mut fork);
        Part::Gathered(fork.into_parts(frame))
    }

    fn join(&mut self, part: Part) {
        if let Part::Gathered(sets) = part {
            sets.into_iter().for_each(|(owner, set)| self.gatherer_of(owner).add(&set));
        }
    }
}

/// Notes which owners have a solution. One with a fault decides nothing while there may be one without.
pub(super) struct Exists {
    owners: usize,
    /// Whether it wants all the solutions even so.
    thorough: bool,
    found: [bool; LANES],
    /// How many owners have none yet.
    open: usize,
    failures: Vec<(Lane, Failure)>,
}

impl Exists {
    pub fn new(owners: usize, thorough: bool) -> Exists {
        Exists { owners, thorough, found: [false; LANES], open: owners, failures: Vec::new() }
    }

    #[inline]
    pub fn has_solution(&self, owner: usize) -> bool {
        self.found[owner]
    }

    pub fn outcomes(self) -> Vec<Outcome> {
        let outcome = |&found: &bool| Ok(if found { Set::one(0) } else { Set::default() });
        let mut outcomes: Vec<Outcome> = self.found[..self.owners].iter().map(outcome).collect();
        for (owner, failure) in self.failures.into_iter().filter(|failure| !self.found[usize::from(failure.0)]) {
            outcomes[usize::from(owner)] = Err(failure);
        }
        outcomes
    }
}

impl Sink for Exists {
    fn rows(&mut self, _: &Run<'_>, frame: &mut Frame, batch: &Batch) -> Flow {
        if let Some(failure) = &frame.failure {
            let owner = batch.owner(0);
            if self.failures.iter().all(|earlier| earlier.0 != owner) {
                self.failures.push((owner, failure.clone()));
            }
            return Continue(());
        }
        for lane in 0..batch.len() {
            let was_found = std::mem::replace(&mut self.found[usize::from(batch.owner(lane))], true);
            self.open -= usize::from(!was_found);
        }
        if self.open == 0 && !self.thorough { Break(()) } else { Continue(()) }
    }

    fn sets(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch, _: &[&Set]) -> Flow {
        self.rows(run, frame, batch)
    }

    fn wants_one_solution(&self) -> bool {
        !self.thorough
    }

    fn solutions(&self, owner: Lane) -> usize {
        usize::from(self.found[usize::from(owner)])
    }
}
