//! Dropping variables early. A part of a body whose variables nothing else reads runs apart, as a test for existence,
//! a gathering or a mask; and rows that differ only in variables which nothing reads any more are merged.

use super::estimate::{STEP, set_work};
use super::partial::{Effect, Knowledge, Partial};
use super::planner::{Planner, Task};
use crate::fixpoint::query::{Guard, Register, Test};
use crate::fixpoint::step::{Action, Hold, Memo, Registers};
use crate::store::Slot;
use smallvec::SmallVec;

/// Registers without values that atoms and guards connect, other than through one register, the pivot.
pub(super) struct Component {
    pub inside: Registers,
    /// Whether it is connected to the pivot.
    pub reaches: bool,
}

fn root(parents: &mut [usize], mut at: usize) -> usize {
    while parents[at] != at {
        (parents[at], at) = (parents[parents[at]], parents[at]);
    }
    at
}

impl<'q, 's> Partial<'q, 's> {
    /// The components that have no register which the end of the plan needs.
    pub fn components(&self, task: &Task, pivot: Option<Register>) -> Vec<Component> {
        let count = self.registers.len();
        let (mut parents, mut seen, mut beside) = (Vec::from_iter(0..count), vec![false; count], Registers::new());
        let mut connect = |registers: &mut dyn Iterator<Item = Register>| {
            let (mut first, mut has_pivot) = (None, false);
            for register in registers.filter(|&register| !self.is_bound(register)) {
                if Some(register) == pivot {
                    has_pivot = true;
                    continue;
                }
                seen[register] = true;
                let own = root(&mut parents, register);
                parents[own] = root(&mut parents, *first.get_or_insert(register));
            }
            beside.extend(first.filter(|_| has_pivot));
        };
        self.atoms.iter().for_each(|reading| connect(&mut reading.atom.cells.iter().copied()));
        self.guards.iter().for_each(|guard| connect(&mut guard.registers()));
        let live: Registers = task.live.iter().map(|&register| root(&mut parents, register)).collect();
        let mut members: Vec<(usize, Register)> =
            (0..count).filter(|&at| seen[at]).map(|at| (root(&mut parents, at), at)).collect();
        members.retain(|member| !live.contains(&member.0));
        members.sort_unstable();
        let component = |members: &[(usize, Register)]| {
            let inside: Registers = members.iter().map(|member| member.1).collect();
            Component { reaches: beside.iter().any(|register| inside.contains(register)), inside }
        };
        members.chunk_by(|a, b| a.0 == b.0).map(component).collect()
    }

    /// Whether the atoms and guards on the registers `inside` can give them all values, when the pivot is `given`,
    /// and otherwise the pivot too.
    pub fn is_self_sufficient(&self, inside: &[Register], pivot: Option<Register>, given: bool) -> bool {
        let mut known: Vec<bool> = self.registers.iter().map(|known| known.bound).collect();
        inside.iter().for_each(|&register| known[register] = self.registers[register].held > 0.0);
        pivot.into_iter().for_each(|register| known[register] = given);
        let atoms = self.atoms.iter().filter(|reading| reading.atom.cells.iter().any(|cell| inside.contains(cell)));
        atoms.flat_map(|reading| &reading.atom.cells).for_each(|&cell| known[cell] = true);
        let mut guards: Vec<&&Guard> =
            self.guards.iter().filter(|guard| guard.registers().any(|register| inside.contains(&register))).collect();
        let runs = |guard: &Guard, known: &[bool]| {
            guard.inputs.iter().all(|&input| known[input])
                || (guard.is_reversible() && guard.output.is_some_and(|output| known[output]))
        };
        while let Some(at) = guards.iter().position(|guard| runs(guard, &known)) {
            guards.swap_remove(at).registers().for_each(|register| known[register] = true);
        }
        guards.is_empty() && pivot.is_none_or(|register| known[register])
    }

    /// Moves the atoms and guards on the registers `inside` to a plan within this one.
    fn split_off(&mut self, inside: &[Register], mut inner: Self) -> Self {
        let touches = |register: Register| inside.contains(&register);
        (inner.atoms, self.atoms) =
            self.atoms.iter().copied().partition(|reading| reading.atom.cells.iter().copied().any(touches));
        (inner.guards, self.guards) = self.guards.iter().copied().partition(|guard| guard.registers().any(touches));
        inner
    }

    /// The growing relations that are still to be read, unless the outcome may differ even while those stay the same.
    fn dependencies(&self, planner: &Planner<'s>) -> Option<SmallVec<[Slot; 2]>> {
        let is_steady =
            !self.atoms.iter().any(|reading| reading.version.delta) && !self.guards.iter().any(|it| it.is_volatile());
        let slots = self.atoms.iter().map(|reading| reading.atom.slot);
        (is_steady && !planner.drops_rows())
            .then(|| slots.filter(|&slot| planner.estimates.store.grows(slot)).collect())
    }

    /// What tells a step that runs `inner` from any that does something else.
    fn identity(inner: &Self, kind: usize) -> impl Iterator<Item = usize> {
        let atoms = inner.atoms.iter().map(|reading| std::ptr::from_ref(reading.atom).addr());
        [kind].into_iter().chain(atoms).chain(inner.guards.iter().map(|&guard| std::ptr::from_ref(guard).addr()))
    }

    /// A memo for the outcomes of `inner`, if they depend on bound registers alone, and the share of the rows that
    /// it would not know.
    fn memo_for(&self, planner: &Planner<'s>, inner: &Self, kind: usize, may_last: bool) -> Option<(Memo, f64)> {
        if inner.pending().any(|register| inner.registers[register].held > 0.0) {
            return None;
        }
        let inputs = self.varying(inner.pending());
        let memo = planner.memo(inner.dependencies(planner).filter(|_| may_last), inputs, Self::identity(inner, kind));
        let misses = self.combinations(&memo.inputs) / self.rows / planner.life_of(&memo);
        Some((memo, misses))
    }

    /// Notes that only the rows which a memo does not know come here, so that no memo within counts on the same repeats.
    fn run_behind(&mut self, memo: Option<&(Memo, f64)>) {
        if let Some((Memo { inputs, .. }, misses)) = memo.filter(|memo| memo.1 < 1.0) {
            let growth = misses.max(1e-9).powf(-1.0 / inputs.len().max(1) as f64);
            inputs
                .iter()
                .for_each(|&input| self.registers[input].domain = self.registers[input].domain.max(1.0) * growth);
        }
    }

    /// Tests that the part on the registers `inside` has a solution.
    pub fn exists(&mut self, planner: &Planner<'s>, inside: &[Register]) {
        let mut inner = self.split_off(inside, self.within());
        let is_simple = inner.atoms.len() + inner.guards.len() < 2;
        let memo = if is_simple { None } else { self.memo_for(planner, &inner, 0, true) };
        inner.run_behind(memo.as_ref());
        let inner = planner.complete(inner, &Task::exists());
        let (steps, solutions) = (inner.steps(&self.registers), inner.rows / self.rows);
        // The first solution ends it, but not before a set has been made whole.
        let makes_set = steps.iter().any(|step| matches!(step.action, Action::Gather { .. } | Action::Mask { .. }));
        let share = if steps[0].may_fault || makes_set { 1.0 } else { solutions.max(1.0).sqrt().recip() };
        let memo = memo.filter(|_| {
            crate::control::probe::random_estimate()
                .map_or(inner.cost * share / self.rows > 80.0, |random| random < 0.5)
        });
        self.adopt(&inner, share * memo.as_ref().map_or(1.0, |memo| memo.1.min(1.0)));
        let action = Action::Exists { steps, guard: None, memo: memo.map(|memo| memo.0) };
        self.push(planner, action, Effect::new(STEP * 2.0, solutions.min(1.0)));
        self.release(inside);
    }

    /// Forgets the sets that are held for registers which a plan within has used up.
    fn release(&mut self, inside: &[Register]) {
        if inside.iter().any(|&register| self.registers[register].held > 0.0) {
            inside.iter().for_each(|&register| self.registers[register].held = 0.0);
            self.sample = self.sample.take().map(|sample| sample.without(inside).into());
        }
    }

    /// Holds the values that the part on the registers `inside` gives `register`.
    pub fn gather(&mut self, planner: &Planner<'s>, task: &Task, inside: &[Register], register: Register) {
        let mut inner = self.split_off(inside, self.within());
        inner.registers[register] = Knowledge::default();
        if self.registers[register].held > 0.0 {
            inner.sample = inner.sample.map(|sample| sample.without(&[register]).into());
        }
        // A value that is not in the dictionary now may be in a later round.
        let looks_up = inner.guards.iter().any(|guard| matches!(guard.test, Test::Shape { stored: false, .. }));
        let memo = self.memo_for(planner, &inner, 2 * register + 1, !looks_up);
        let memo = memo.filter(|memo| crate::control::probe::random_estimate().unwrap_or(memo.1) < 0.5);
        let start = inner.registers.clone();
        inner.run_behind(memo.as_ref());
        let inner = planner.complete(inner, &Task::gather(register, task.depth + 1));
        let misses = memo.as_ref().map_or(1.0, |memo| memo.1.min(1.0));
        self.adopt(&inner, misses);
        let (found, solutions) = (inner.registers[register], inner.rows / self.rows);
        let size = (solutions.max(1.0) * found.held.max(1.0)).min(found.domain.max(1.0));
        let meeting = self.hold(register, size, found.domain);
        // Values that come one by one may lie far apart, and must then be sorted.
        let sorting = if found.held == 0.0 { size * STEP * 3.0 } else { 0.0 };
        let passing = (25.0 + set_work(size, found.domain) * 2.0 + sorting) * misses + meeting;
        let (steps, hold) = (inner.steps(&start), Hold { register, meets: meeting > 0.0 });
        let coming = if memo.is_some() { STEP * 3.0 } else { STEP };
        let action = Action::Gather { steps, hold, memo: memo.map(|memo| memo.0) };
        self.push(planner, action, Effect { coming, passing, fanout: solutions.min(1.0) });
        self.release(inside);
    }

    /// What only tests the members of the set held for `register`, and does not read the delta: the registers
    /// of the parts that do, and the guards that do on their own.
    pub fn tests_of(&self, task: &Task, register: Register) -> (Registers, Vec<&'q Guard>) {
        let is_test = |inside: &Registers| {
            let touches = |register: Register| inside.contains(&register);
            inside.iter().all(|&register| self.registers[register].held == 0.0)
                && !self.atoms.iter().any(|it| it.version.delta && it.atom.cells.iter().copied().any(touches))
                && !self.guards.iter().any(|guard| guard.registers().any(touches) && guard.is_volatile())
                && self.is_self_sufficient(inside, Some(register), true)
        };
        let parts = self.components(task, Some(register)).into_iter().filter(|component| component.reaches);
        let is_alone = |guard: &&Guard| {
            guard.registers().any(|other| other == register)
                && guard.registers().all(|other| other == register || self.is_bound(other))
                && !guard.is_volatile()
        };
        (
            parts.map(|part| part.inside).filter(is_test).flatten().collect(),
            self.guards.iter().copied().filter(is_alone).collect(),
        )
    }

    /// Narrows the set held for `register` to the members that pass its [tests](Self::tests_of).
    pub fn mask(&mut self, planner: &Planner<'s>, task: &Task, register: Register) {
        let (inside, alone) = self.tests_of(task, register);
        if inside.is_empty() && alone.is_empty() {
            return;
        }
        let Knowledge { held, domain, .. } = self.registers[register];
        let mut members = self.within();
        members.push(planner, Action::Each(register), Effect::new(0.0, held));
        let mut inner = self.split_off(&inside, members.within());
        self.guards.retain(|guard| !alone.iter().any(|other| std::ptr::eq(*other, *guard)));
        inner.guards.extend(alone);
        let Some((memo, misses)) = self.memo_for(planner, &inner, 2 * register + 2, true) else {
            unreachable!("no set is held within a mask")
        };
        let misses = (misses * domain / held).min(if planner.life_of(&memo) > 2.0 { 0.3 } else { 1.0 });
        let inner = planner.complete(inner, &Task::exists());
        let passing = (inner.rows / members.rows).min(1.0);
        self.adopt(&inner, misses);
        (self.registers[register].held, self.registers[register].repeats) = ((held * passing).max(1.0), 0.0);
        let coming = 30.0 + 2.0 * set_work(held, domain) + misses * (60.0 + held * 12.0);
        let action = Action::Mask { steps: inner.steps(&members.registers), register, memo };
        self.push(planner, action, Effect::new(coming, (held * passing).min(1.0)));
    }

    /// Merges the rows that differ only in registers which nothing reads any more, if a loop is still to come.
    pub fn merge_repeats(&mut self, planner: &Planner<'s>, task: &Task) {
        if self.atoms.is_empty() || self.rows < crate::control::probe::random_estimate().map_or(16.0, |_| 0.0) {
            return;
        }
        let mut read = vec![false; self.registers.len()];
        self.pending().chain(task.live.iter().copied()).for_each(|register| read[register] = true);
        let is_stale = |(known, &read): (&Knowledge, &bool)| known.bound && !known.constant && !known.merged && !read;
        let holds = self.registers.iter().zip(&read).any(|(known, &read)| read && known.held > 0.0);
        if holds || !self.registers.iter().zip(&read).any(is_stale) {
            return;
        }
        let inputs = self.varying((0..read.len()).filter(|&register| read[register]));
        self.registers.iter_mut().zip(&read).for_each(|(known, read)| known.merged = known.bound && !read);
        let different = match &self.sample {
            Some(sample) => sample.different(&inputs, self.rows),
            None => self.combinations(&inputs) * 2.0,
        };
        let share = crate::control::probe::random_estimate().unwrap_or(different / self.rows);
        let effect =
            if share < 0.6 { Effect { coming: 10.0, passing: 10.0, fanout: share } } else { Effect::new(0.0, 1.0) };
        self.push(planner, Action::Distinct(planner.memo(None, inputs, [])), effect);
    }
}
