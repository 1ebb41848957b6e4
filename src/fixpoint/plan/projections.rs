//! Dropping variables early. A [part](super::parts) of a body runs apart, as a test for existence, a gathering or a mask;
//! and rows that differ only in variables which nothing reads any more are merged.

use super::costs::{self, STEP, guess};
use super::partial::{Effect, Knowledge, Partial};
use super::planner::{Planner, Task};
use super::policy::{policy, steps};
use crate::fixpoint::query::{Guard, Register};
use crate::fixpoint::step::{Action, Memo, Step};
use std::rc::Rc;

/// What a plan within another is for.
#[derive(Clone, Copy)]
enum Purpose {
    Exists,
    Gather(Register),
    Mask(Register),
}

impl Purpose {
    /// A number that no other purpose has.
    fn tag(self) -> usize {
        match self {
            Purpose::Exists => 0,
            Purpose::Gather(register) => 2 * register + 1,
            Purpose::Mask(register) => 2 * register + 2,
        }
    }
}

/// A memo, and how much it is expected to save.
pub(super) struct Remembering {
    pub memo: Memo,
    /// How many keys it may be asked about, for each time that it is asked.
    keys_per_lookup: f64,
}

impl Remembering {
    /// The share of the rows that it will not know.
    pub fn misses(&self) -> f64 {
        self.keys_per_lookup.min(1.0)
    }
}

/// Whether a test for existence ends at its first solution. It does not while a fault may follow, nor before a set
/// has been made whole.
fn stops_early(steps: &[Step<'_>]) -> bool {
    let makes_set = |step: &Step<'_>| matches!(step.action, Action::Gather { .. } | Action::Mask { .. });
    !steps[0].may_fault && !steps.iter().any(makes_set)
}

impl<'q, 's> Partial<'q, 's> {
    /// Tests that the part on the registers `inside` has a solution.
    pub fn exists(&mut self, planner: &Planner<'s>, inside: &[Register]) {
        let mut start = self.split_off(inside, self.within());
        let remembering =
            if start.pending_count() > 1 { self.memo_for(planner, &start, Purpose::Exists) } else { None };
        start.run_behind(remembering.as_ref());
        let inner = planner.complete(start, &Task::exists());
        let steps = inner.steps(&self.registers);
        let solutions = inner.rows / self.rows;
        let share_run = if stops_early(&steps) { guess::before_first(solutions) } else { 1.0 };
        let remembering =
            remembering.filter(|_| planner.is_wary() || policy().remembers_test(inner.cost * share_run / self.rows));
        self.adopt(&inner, share_run * remembering.as_ref().map_or(1.0, Remembering::misses));
        let memo = remembering.map(|it| Memo { solutions_last: planner.request.only_grows, ..it.memo });
        let action = Action::Exists { steps, guard: None, memo };
        self.push(planner, action, Effect::new(costs::START_EXISTS, solutions.min(1.0)));
        self.release(inside);
    }

    /// Holds the values that the part on the registers `inside` gives `register`.
    pub fn gather(&mut self, planner: &Planner<'s>, task: &Task, inside: &[Register], register: Register) {
        let mut start = self.split_off(inside, self.within());
        start.release(&[register]);
        start.registers[register] = Knowledge::default();
        let remembering = self.memo_for(planner, &start, Purpose::Gather(register));
        let remembering = remembering.filter(|it| planner.is_wary() || policy().remembers_sets(it.misses()));
        let known_at_start = start.registers.clone();
        start.run_behind(remembering.as_ref());
        let inner = planner.complete(start, &Task::gather(register, task.depth + 1));
        let misses = remembering.as_ref().map_or(1.0, Remembering::misses);
        self.adopt(&inner, misses);

        let found = inner.registers[register];
        let solutions = inner.rows / self.rows;
        let size = (solutions.max(1.0) * found.held.max(1.0)).min(found.domain.max(1.0));
        let arrival = self.hold(register, size, found.domain);
        let sorting = if found.is_held() { 0.0 } else { costs::sort_gathered(size) };
        let effect = Effect {
            coming: if remembering.is_some() { costs::RECALL } else { STEP },
            passing: (costs::gather(size, found.domain) + sorting) * misses + arrival.work,
            fanout: solutions.min(1.0),
        };
        let memo = remembering.map(|it| it.memo);
        self.push(planner, Action::Gather { steps: inner.steps(&known_at_start), hold: arrival.hold, memo }, effect);
        self.release(inside);
    }

    /// Narrows the set held for `register` to the members that pass its [tests](Self::tests_of).
    pub fn mask(&mut self, planner: &Planner<'s>, task: &Task, register: Register) {
        let tests = self.tests_of(task, register);
        if tests.is_empty() {
            return;
        }
        let Knowledge { held, domain, .. } = self.registers[register];
        let mut members = self.within();
        members.push(planner, Action::Each(register), Effect::new(0.0, held));
        let mut start = self.split_off(&tests.inside, members.within());
        self.guards.retain(|guard| !tests.guards.iter().any(|&test| std::ptr::eq(test, *guard)));
        start.guards.extend(tests.guards);

        let remembering = self.memo_for(planner, &start, Purpose::Mask(register));
        let Remembering { memo, keys_per_lookup } = remembering.expect("no set is held within a mask");
        let most_untested = if planner.life_of(&memo) > steps::LASTING_MEMO { guess::UNTESTED_IF_LASTING } else { 1.0 };
        let untested = (keys_per_lookup * domain / held).min(most_untested);
        let inner = planner.complete(start, &Task::exists());
        self.adopt(&inner, untested);

        let kept = held * (inner.rows / members.rows).min(1.0);
        self.registers[register].held = kept.max(1.0);
        self.registers[register].repeats = 0.0;
        let action = Action::Mask { steps: inner.steps(&members.registers), register, memo };
        self.push(planner, action, Effect::new(costs::mask(held, domain, untested), kept.min(1.0)));
    }

    /// Merges the rows that differ only in registers which nothing reads any more, if a loop is still to come.
    pub fn merge_repeats(&mut self, planner: &Planner<'s>, task: &Task) {
        if self.atoms.is_empty() || !(planner.is_wary() || policy().looks_for_repeats(self.rows)) {
            return;
        }
        let is_read = self.read_later(task);
        let (read, unread): (Vec<Register>, Vec<Register>) = (0..is_read.len()).partition(|&at| is_read[at]);
        let reads_set = read.iter().any(|&register| self.registers[register].is_held());
        let is_stale = |&register: &Register| self.registers[register].varies() && !self.registers[register].merged;
        if reads_set || !unread.iter().any(is_stale) {
            return;
        }
        for (known, is_read) in self.registers.iter_mut().zip(is_read) {
            known.merged = known.bound && !is_read;
        }
        let inputs = self.varying(read.into_iter());
        let effect = self.effect_of_merging(&inputs);
        self.push(planner, Action::Distinct(planner.memo_for_one_run(inputs)), effect);
    }

    /// Drops the rows that agree with one of an earlier round in all that is still read, once some of the delta's
    /// values are not. What such a row would lead to is either known, or rests on a new row of another call, whose own
    /// variant finds it. So in `p(Y) :- p(X), e(X, Y), q(_)`, only the first row of `q` is joined with all of `p`.
    pub fn merge_with_earlier_rounds(&mut self, planner: &Planner<'s>, task: &Task) {
        if planner.lasting_delta.is_empty() || self.atoms.is_empty() || self.atoms.iter().any(|it| it.version.delta) {
            return;
        }
        let is_read = self.read_later(task);
        let is_dropped = |register: Register| !is_read[register] && !self.registers[register].constant;
        let has_had_values = |register: Register| self.is_bound(register) || planner.lasting_delta.contains(&register);
        let dropped = Vec::from_iter((0..is_read.len()).filter(|&it| is_dropped(it) && has_had_values(it)));
        if self.held_registers().any(|register| is_read[register])
            || !planner.lasting_delta.iter().any(|&cell| is_dropped(cell))
            || dropped.iter().all(|&register| self.registers[register].merged_with_earlier)
        {
            return;
        }
        for register in dropped {
            self.registers[register].merged_with_earlier = true;
        }
        let inputs = self.varying((0..is_read.len()).filter(|&register| is_read[register]));
        self.link(Action::Distinct(planner.memo_for_one_plan(inputs)), Effect::new(0.0, 1.0));
    }

    /// By register, whether something that is pending reads it, or the end of the plan does.
    fn read_later(&self, task: &Task) -> Vec<bool> {
        let mut is_read = vec![false; self.registers.len()];
        for register in self.pending().chain(task.live.iter().copied()) {
            is_read[register] = true;
        }
        is_read
    }

    /// The estimate for keeping one row for each value of some registers. If few repeats are expected it has no effect,
    /// and the step is only kept where a repeat would be dear.
    fn effect_of_merging(&self, registers: &[Register]) -> Effect {
        let different = match &self.sample {
            Some(sample) => sample.different(registers, self.rows),
            None => self.combinations(registers) * guess::MORE_COMBINATIONS,
        };
        let share = policy().share_that_differ(different / self.rows);
        if share < steps::MOSTLY_REPEATED {
            Effect { coming: costs::DISTINCT, passing: costs::DISTINCT, fanout: share }
        } else {
            Effect::new(0.0, 1.0)
        }
    }

    /// Moves the atoms and guards on the registers `inside` to the start of a plan within this one.
    fn split_off(&mut self, inside: &[Register], mut start: Self) -> Self {
        (start.atoms, self.atoms) = self.atoms.iter().copied().partition(|reading| reading.atom.mentions_any(inside));
        (start.guards, self.guards) = self.guards.iter().copied().partition(|guard| guard.mentions_any(inside));
        start
    }

    /// Forgets the sets that are held for some registers.
    fn release(&mut self, registers: &[Register]) {
        if !registers.iter().any(|&register| self.registers[register].is_held()) {
            return;
        }
        for &register in registers {
            self.registers[register].held = 0.0;
        }
        self.sample = self.sample.take().map(|sample| Rc::new(sample.without(registers)));
    }

    /// A memo for the outcomes of the plan that begins at `start`, if they depend on bound registers alone.
    fn memo_for(&self, planner: &Planner<'s>, start: &Self, purpose: Purpose) -> Option<Remembering> {
        if start.pending().any(|register| start.registers[register].is_held()) {
            return None;
        }
        let inputs = self.varying(start.pending());
        let memo = if start.is_steady(purpose) && !planner.drops_rows() {
            let within = start.guards.iter().flat_map(|guard| guard.slots_within());
            let growing = planner.growing(start.atoms.iter().map(|reading| reading.atom.slot).chain(within));
            let identity = [purpose.tag()].into_iter().chain(start.pending_addresses()).collect();
            planner.lasting_memo(inputs, growing, identity)
        } else {
            planner.memo_for_one_run(inputs)
        };
        Some(self.remembering(planner, memo))
    }

    /// Whether what is pending has the same outcome in a later round, if the relations that it reads stay the same.
    fn is_steady(&self, purpose: Purpose) -> bool {
        // A value that is not in the dictionary now may be in a later round.
        let may_find_more = |guard: &Guard| matches!(purpose, Purpose::Gather(_)) && guard.only_looks_up();
        !self.atoms.iter().any(|reading| reading.version.delta)
            && !self.guards.iter().any(|guard| guard.is_volatile() || may_find_more(guard))
    }

    /// What a memo would save at this point.
    pub fn remembering(&self, planner: &Planner<'s>, memo: Memo) -> Remembering {
        let keys_per_lookup = self.combinations(&memo.inputs) / self.rows / planner.life_of(&memo);
        Remembering { memo, keys_per_lookup }
    }

    /// Notes that only the rows which a memo does not know come here, so that no memo within counts on the same repeats.
    /// Its inputs are given as many more values as would make those repeats vanish.
    fn run_behind(&mut self, remembering: Option<&Remembering>) {
        /// It keeps the domains finite.
        const LEAST_MISSES: f64 = 1e-9;
        let Some(remembering) = remembering.filter(|it| it.misses() < 1.0) else { return };
        let inputs = &remembering.memo.inputs;
        let growth = remembering.misses().max(LEAST_MISSES).powf(-1.0 / inputs.len().max(1) as f64);
        for &input in inputs {
            self.registers[input].domain = self.registers[input].domain.max(1.0) * growth;
        }
    }
}
