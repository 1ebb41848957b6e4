//! The steps that hold a set for a register, narrow it, or run through it.

use super::batch::{Batch, Held, Parent};
use super::fan::{Fan, Items};
use super::{At, Flow, Worker};
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::fixpoint::liveness::handle_of;
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Hold, Source, Step};
use crate::store::{Index, Lanes, PerLane, Set, lane_at, lanes_within_their_sets};
use std::borrow::Cow;
use std::ops::ControlFlow::{self, Continue};

/// The sets that a step makes go on once they have this many bytes, while they are still in the cache.
pub(super) const MADE_BYTES: usize = 24 << 10;

/// What making a set costs, however small it is.
pub(super) const MAKING_TICKS: usize = 4;

/// The arrangement that the rest of a plan looks a register up in, if it does no more than deliver what it finds.
fn composed_with(register: Register, rest: &[Step<'_>]) -> Option<Source> {
    let [probe, end] = rest else { return None };
    let (Action::Probe { source, key, hold }, &Action::Whole(whole)) = (&probe.action, &end.action) else {
        return None;
    };
    (key[..] == [register] && !hold.meets && hold.register == whole).then_some(*source)
}

impl Worker<'_, '_> {
    /// Runs the rest of the plan with one more set held for each row. The rows whose sets are empty are dropped.
    #[inline]
    pub(super) fn hold(&mut self, at: At<'_, '_>, hold: Hold, sets: &[&Set], batch: &mut Batch) -> Flow {
        if hold.meets {
            return self.intersect(at, hold.register, sets, batch);
        }
        // A set that is run through at once need not be held, unless the steps are being counted.
        if let [step @ Step { action: Action::Each(register), .. }, rest @ ..] = at.rest
            && *register == hold.register
            && !self.run.watchful
        {
            return self.run_through(At { step, rest, held: at.held }, *register, sets, batch);
        }
        let filled = batch.passing(|lane| !sets[lane].is_empty());
        if filled.is_empty() {
            return Continue(());
        }
        batch.number_rows(handle_of(hold.register));
        batch.keep(&filled, &at.step.live.after);
        self.run_steps(at.rest, Some(&Held { register: hold.register, sets, earlier: at.held }), batch)
    }

    /// As [`Self::hold`], for sets that `make` gives a lane at a time.
    #[inline(always)]
    pub(super) fn hold_made<'s>(
        &mut self,
        at: At<'_, '_>,
        register: Register,
        batch: &mut Batch,
        mut make: impl FnMut(&mut Self, &Batch, usize) -> ControlFlow<(), Cow<'s, Set>>,
    ) -> Flow {
        let count = batch.len();
        self.frame.ticks += count;
        let mut parent = Parent::Own(batch);
        let mut lanes = Lanes::default();
        let mut made = PerLane::new();
        let mut bytes = 0;
        for lane in 0..count {
            let set = make(self, &parent, lane)?;
            if set.is_empty() {
                continue;
            }
            if let Cow::Owned(set) = &set {
                bytes += set.heap_size();
            }
            lanes.push(lane_at(lane));
            made.push(set);
            if bytes > (Threshold { usual: MADE_BYTES, in_tests: 0 }).get() && lane + 1 < count {
                self.pass_on_made(at, register, &mut parent, &lanes, &made, false)?;
                lanes.truncate(0);
                made.clear();
                bytes = 0;
            }
        }
        self.pass_on_made(at, register, &mut parent, &lanes, &made, true)
    }

    #[inline(never)]
    fn pass_on_made(
        &mut self,
        at: At<'_, '_>,
        register: Register,
        parent: &mut Parent<'_>,
        lanes: &Lanes,
        made: &[Cow<'_, Set>],
        are_last: bool,
    ) -> Flow {
        if !made.is_empty() {
            let mut sets = PerLane::new();
            sets.extend(made.iter().map(|set| &**set));
            parent.pass_on(lanes, &at.step.live.after, are_last, |batch| {
                batch.number_rows(handle_of(register));
                self.run_steps(at.rest, Some(&Held { register, sets: &sets, earlier: at.held }), batch)
            })?;
        }
        self.go_on()
    }

    /// The members of two sets that are in both.
    #[inline]
    pub(super) fn meet<'s>(&mut self, earlier: &'s Set, set: &Set) -> Cow<'s, Set> {
        reached("intersection");
        if let Some(only) = earlier.only() {
            return Cow::Borrowed(if set.contains(only) { earlier } else { Set::EMPTY });
        }
        if set.is_empty() {
            return Cow::Borrowed(Set::EMPTY);
        }
        self.frame.ticks += MAKING_TICKS + earlier.work().min(set.work());
        Cow::Owned(earlier.intersection(set))
    }

    #[inline(never)]
    fn intersect(&mut self, at: At<'_, '_>, register: Register, sets: &[&Set], batch: &mut Batch) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        if held.iter().all(|set| set.only().is_some()) {
            return self.keep_members(at, &held, sets, batch);
        }
        self.hold_made(at, register, batch, |worker, _, lane| {
            if let Some(later) = sets.get(lane + 2) {
                later.warm();
            }
            Continue(worker.meet(held[lane], sets[lane]))
        })
    }

    /// An intersection with held sets of one member each. They stay as they are, or their rows are dropped.
    fn keep_members(&mut self, at: At<'_, '_>, held: &[&Set], sets: &[&Set], batch: &mut Batch) -> Flow {
        self.frame.ticks += batch.len();
        let members = PerLane::from_iter(held.iter().filter_map(|set| set.only()));
        let kept = lanes_within_their_sets(sets, &members, true);
        if !kept.is_empty() {
            batch.keep(&kept, &at.step.live.after);
            self.run_steps(at.rest, at.held, batch)?;
        }
        self.go_on()
    }

    /// Takes the set of one key out of each row's held set.
    #[inline(never)]
    pub(super) fn exclude(
        &mut self,
        at: At<'_, '_>,
        source: Source,
        key: &[Register],
        register: Register,
        batch: &mut Batch,
    ) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        let mut excluded = PerLane::new();
        self.run.find_sets(source, key, batch, &mut excluded);
        self.hold_made(at, register, batch, |worker, _, lane| {
            if excluded[lane].is_empty() {
                return Continue(Cow::Borrowed(held[lane]));
            }
            let left = held[lane].difference(excluded[lane]);
            worker.frame.ticks += MAKING_TICKS + left.work();
            Continue(Cow::Owned(left))
        })
    }

    /// Takes one register's value out of another's held set.
    #[inline(never)]
    pub(super) fn without(&mut self, at: At<'_, '_>, value: Register, register: Register, batch: &mut Batch) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        self.hold_made(at, register, batch, |worker, batch, lane| {
            let value = batch.column(value)[lane];
            if !held[lane].contains(value) {
                return Continue(Cow::Borrowed(held[lane]));
            }
            let left = held[lane].difference(&Set::one(value));
            worker.frame.ticks += MAKING_TICKS + left.work();
            Continue(Cow::Owned(left))
        })
    }

    /// The rows whose values of a register are in the sets held for it.
    #[inline(never)]
    pub(super) fn within(&self, at: At<'_, '_>, register: Register, batch: &Batch) -> Lanes {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        lanes_within_their_sets(&held, batch.column(register), true)
    }

    /// Gives a register each value of its held set.
    #[inline(never)]
    pub(super) fn each(&mut self, at: At<'_, '_>, register: Register, batch: &mut Batch) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        self.run_through(at, register, &held, batch)
    }

    /// Gives a register each value of each row's set, which may be empty.
    #[inline]
    fn run_through(&mut self, at: At<'_, '_>, register: Register, sets: &[&Set], batch: &mut Batch) -> Flow {
        if let Some(source) = composed_with(register, at.rest).filter(|_| self.sink.gathers()) {
            return self.compose(at, register, sets, &self.run.arrangement(source).index, batch);
        }
        match at.rest {
            [Step { action: Action::Whole(whole), .. }] => self.pair_up(at, register, sets, *whole, batch),
            _ => self.spread_sets(at, Items::Values(register), sets, batch),
        }
    }

    /// Gives each member of one set all of another, which is held for `whole`. The sink may take the two as they are.
    #[inline(never)]
    fn pair_up(
        &mut self,
        at: At<'_, '_>,
        register: Register,
        sets: &[&Set],
        whole: Register,
        batch: &mut Batch,
    ) -> Flow {
        let mut cells = PerLane::new();
        batch.find_held(whole, at.held, &mut cells);
        let mut left = PerLane::new();
        for (&keys, cells) in sets.iter().zip(cells) {
            let is_taken = keys.len() > 1 && self.sink.takes_rectangle(register, keys, cells);
            if is_taken {
                self.frame.ticks += keys.len() / 3;
            }
            left.push(if is_taken { Set::EMPTY } else { keys });
        }
        self.spread_sets(at, Items::Values(register), &left, batch)
    }

    /// The inner loop of a composition, with no steps between a key and its set. Its outcome is remembered for sets
    /// that many keys have.
    fn compose(&mut self, at: At<'_, '_>, register: Register, held: &[&Set], index: &Index, batch: &mut Batch) -> Flow {
        reached("composition");
        let least_shared = self.least_shared(at.step.weight);
        let sets_weight = 1 + index.rows / index.groups.max(1) / 64;
        for (lane, keys) in held.iter().enumerate().filter(|(_, keys)| !keys.is_empty()) {
            if keys.len() / 8 >= least_shared {
                let mut fan = Fan::new(self, at, Parent::Shared(batch), Items::Values(register));
                fan.spread_set(self, lane_at(lane), keys)?;
                fan.finish(self)?;
            } else {
                self.frame.ticks += keys.len() * sets_weight;
                self.sink.take_image(self.frame, batch.owner(lane), keys, index);
                self.go_on()?;
            }
        }
        Continue(())
    }

    /// Ends the plan with a solution for each member of each row's held set.
    #[inline(never)]
    pub(super) fn deliver_sets(&mut self, at: At<'_, '_>, register: Register, batch: &Batch) -> Flow {
        let mut held = PerLane::new();
        batch.find_held(register, at.held, &mut held);
        self.sink.sets(self.run, self.frame, batch, &held)
    }
}
