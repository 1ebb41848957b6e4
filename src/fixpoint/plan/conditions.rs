//! The steps that a plan takes without a choice: the tests and computations whose inputs have values.

use super::estimate::STEP;
use super::lookups::simple_negation;
use super::partial::{Effect, Partial, Reading};
use super::planner::{Planner, Task};
use super::ranges::{extreme, shorten};
use crate::fixpoint::query::{Aggregate, Guard, Query, Register, Test};
use crate::fixpoint::step::{Action, Memo};
use crate::store::Shape;
use crate::term::fold::Fold;
use crate::term::function::Function;

impl<'q, 's> Partial<'q, 's> {
    /// A memo for the outcomes of a guard that has plans within, and the share of the rows that it would not know.
    fn memo_of(&self, planner: &Planner<'s>, guard: &Guard) -> (Memo, f64) {
        let inputs = self.varying(guard.inputs.iter().copied());
        let lasts = (!guard.is_volatile()).then(Default::default);
        let memo = planner.memo(lasts, inputs, [std::ptr::from_ref(guard).addr()]);
        let misses = self.combinations(&memo.inputs) / self.rows / planner.life_of(&memo);
        (memo, misses.min(1.0))
    }

    fn negate(&mut self, planner: &Planner<'s>, guard: &'q Guard, query: &'q Query) {
        let given = |reading: &Reading<'_>| reading.atom.cells.iter().all(|&cell| self.is_bound(cell));
        if let Some(reading) = simple_negation(guard).filter(given) {
            return self.member(planner, reading, false);
        }
        let inner = planner.complete(self.within().with_query(query, None), &Task::exists());
        let share = (inner.rows / self.rows).max(1.0).sqrt().recip();
        let (memo, misses) = match inner.cost * share / self.rows > 80.0 && !planner.is_cautious() {
            true => Some(self.memo_of(planner, guard)).map_or((None, 1.0), |(memo, misses)| (Some(memo), misses)),
            false => (None, 1.0),
        };
        self.adopt(&inner, share * misses);
        let action = Action::Exists { steps: inner.steps(&self.registers), guard: Some(guard), memo };
        self.push(planner, action, Effect::new(STEP, 0.7));
    }

    fn aggregate(&mut self, planner: &Planner<'s>, guard: &'q Guard, aggregate: &'q Aggregate, binds: bool) {
        let ((memo, misses), mut plans, mut cost) = (self.memo_of(planner, guard), Vec::new(), 0.0);
        for branch in &aggregate.branches {
            let live = branch.solution.iter().copied().chain(branch.value.registers()).collect();
            let mut task = Task::fold(live, aggregate.fold == Fold::Count && aggregate.branches.len() == 1);
            task.extreme = extreme(aggregate, &branch.value, |register| planner.is_top_bit(register));
            let mut start = self.within();
            start.rows *= misses;
            let inner = planner.complete(start.with_query(&branch.query, None), &task);
            self.adopt(&inner, 1.0);
            cost += inner.cost;
            let mut steps = inner.steps(&self.registers);
            if !planner.is_cautious() {
                shorten(&mut steps, aggregate.fold, &task);
            }
            plans.push(steps);
        }
        let memo = (cost / (self.rows * misses) > 40.0 || memo.inputs.is_empty()).then_some(memo);
        let effect = Effect::new(STEP * 4.0, if binds { 1.0 } else { 0.5 });
        self.push(planner, Action::Apply { guard, binds, plans, memo }, effect);
    }

    /// Runs a guard whose inputs have values.
    pub fn apply(&mut self, planner: &Planner<'s>, guard: &'q Guard) {
        let binds = guard.output.is_some_and(|output| !self.is_bound(output));
        let on_terms = |function, _: &[_]| !matches!(function, Function::Word(..) | Function::Arithmetic(_));
        let (work, fanout) = match &guard.test {
            Test::Not(query) => return self.negate(planner, guard, query),
            Test::Aggregate(aggregate) => return self.aggregate(planner, guard, aggregate, binds),
            Test::Range(..) if binds => (STEP * 50.0, 50.0),
            Test::Shape { shape, stored } => {
                (if matches!(shape, Shape::Term(..)) { 30.0 } else { 10.0 }, if *stored && binds { 1.0 } else { 0.5 })
            }
            Test::Differ => (1.0, 0.95),
            Test::Equal => (1.0, if binds { 1.0 } else { 0.1 }),
            test => {
                let is_dear = guard.formulas().iter().any(|formula| formula.applies(on_terms));
                let is_equation = matches!(test, Test::Is(_) | Test::Number(_));
                (
                    if is_dear { 100.0 } else { STEP * 2.0 },
                    if binds {
                        1.0
                    } else if is_equation {
                        0.2
                    } else {
                        0.5
                    },
                )
            }
        };
        if let Some(output) = guard.output.filter(|_| binds) {
            let inputs = self.varying(guard.inputs.iter().copied());
            let values =
                if matches!(guard.test, Test::Range(..)) { 0.0 } else { self.combinations(&inputs).min(self.rows) };
            self.registers[output].domain = self.registers[output].domain.max(values);
        }
        self.push(planner, Action::Apply { guard, binds, plans: Vec::new(), memo: None }, Effect::new(work, fanout));
    }

    fn invert(&mut self, planner: &Planner<'s>, guard: &'q Guard) {
        let is_new = |(at, &input): (usize, &Register)| !self.is_bound(input) && !guard.inputs[..at].contains(&input);
        let binds: smallvec::SmallVec<[bool; 8]> = guard.inputs.iter().enumerate().map(is_new).collect();
        let whole = self.registers[guard.output.unwrap_or_default()];
        let first = usize::from(matches!(guard.test, Test::Shape { shape: Shape::Term(..), .. }));
        let tests = !whole.narrowed && binds[first..].contains(&false);
        for (&input, _) in guard.inputs.iter().zip(&binds).filter(|input| *input.1) {
            self.registers[input].domain = self.registers[input].domain.max(whole.domain);
        }
        let work = match &guard.test {
            Test::Shape { shape: Shape::Term(..), .. } => 10.0,
            Test::Shape { .. } => STEP,
            _ => 1.0,
        };
        self.push(planner, Action::Invert { guard, binds }, Effect::new(work, if tests { 0.2 } else { 1.0 }));
    }

    /// How soon a guard should run, if it can now: tests before what computes, and cheap before dear.
    fn urgency(&self, planner: &Planner<'s>, task: &Task, guard: &Guard) -> Option<u8> {
        let binds = guard.output.is_some_and(|output| !self.is_bound(output));
        if guard.is_reversible() && !binds {
            return Some(0);
        }
        if !guard.inputs.iter().all(|&input| self.is_bound(input)) {
            return None;
        }
        let is_open = |reading: &Reading<'_>| {
            reading.atom.cells.iter().any(|&cell| !self.is_bound(cell) && Some(cell) != task.cell)
        };
        let is_for_the_end = || self.pending().filter(|&other| Some(other) == guard.output).count() == 1;
        match guard.test {
            Test::Equal | Test::Differ => Some(0),
            _ if planner.is_delayed(guard) => {
                let is_held = |register: Register| self.registers[register].held > 0.0;
                (self.atoms.is_empty() && !self.guards.iter().any(|guard| guard.registers().any(is_held))).then_some(1)
            }
            // A library's function waits for every call and test that may reject its arguments.
            _ if guard.may_fault && guard.is_native() => {
                let varying = self.varying(guard.inputs.iter().copied());
                let may_reject = |reading: &Reading<'_>| reading.atom.cells.iter().any(|cell| varying.contains(cell));
                let waits =
                    self.atoms.iter().any(may_reject) || (binds && is_for_the_end() && self.atoms.iter().any(is_open));
                (!waits).then_some(3)
            }
            // A value is not made for a row that a call may yet reject.
            Test::Shape { stored: true, .. } => (!self.atoms.iter().any(is_open)).then_some(4),
            Test::Is(_) if binds && is_for_the_end() => (!self.atoms.iter().any(is_open)).then_some(4),
            Test::Range(..) if binds => None,
            Test::Not(_) | Test::Aggregate(_) => Some(2 + u8::from(binds)),
            _ => Some(1 + u8::from(binds)),
        }
    }

    /// Takes every step that can only narrow the rows or add a value to them.
    pub fn settle(&mut self, planner: &Planner<'s>, task: &Task) {
        loop {
            let urgencies = self.guards.iter().enumerate();
            let ready = urgencies.filter_map(|(at, guard)| Some((self.urgency(planner, task, guard)?, at))).min();
            let given =
                self.atoms.iter().position(|reading| reading.atom.cells.iter().all(|&cell| self.is_bound(cell)));
            match (ready, given) {
                (None | Some((2.., _)), Some(at)) => {
                    let reading = self.atoms.remove(at);
                    self.member(planner, reading, true);
                }
                (Some((_, at)), _) => {
                    let guard = self.guards.remove(at);
                    let inverts = guard.is_reversible() && guard.output.is_some_and(|output| self.is_bound(output));
                    if inverts { self.invert(planner, guard) } else { self.apply(planner, guard) }
                }
                (None, None) => return,
            }
        }
    }
}
