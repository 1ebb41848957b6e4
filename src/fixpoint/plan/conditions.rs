//! The steps that a plan takes without a choice: the tests and computations whose inputs have values.

use super::costs::{self, STEP, guess};
use super::lookups::{Membership, simple_negation};
use super::partial::{Effect, Partial, Reading};
use super::planner::{Planner, Task};
use super::policy;
use super::projections::Remembering;
use super::shortcuts::Folded;
use crate::fixpoint::query::{Aggregate, Branch, Guard, Query, Register, Test};
use crate::fixpoint::step::Action;
use crate::store::Shape;
use crate::term::fold::Fold;
use smallvec::SmallVec;

/// How soon a guard runs, of those that can: tests before what computes, and cheap before dear.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    /// It only compares, copies or takes apart codes.
    Free,
    /// It tests by a formula.
    Test,
    /// It computes a value, or tests by a plan within. A call that has all its values goes before this and the rest.
    Computation,
    /// It gives a value by a plan within, or calls a library.
    Dear,
    /// It makes a value that only the head needs.
    Last,
}

/// The estimate for a guard that has no plan within. It `binds` its output, or else only tests.
fn effect_of(guard: &Guard, binds: bool) -> Effect {
    let unless_binding = |passing: f64| if binds { 1.0 } else { passing };
    match &guard.test {
        Test::Range(..) if binds => Effect::new(STEP * guess::RANGE_LENGTH, guess::RANGE_LENGTH),
        Test::Shape { shape, stored } => {
            let work = if matches!(shape, Shape::Term(..)) { costs::MAKE_TERM } else { costs::MAKE_TUPLE };
            Effect::new(work, if *stored { unless_binding(guess::PASS_TEST) } else { guess::PASS_TEST })
        }
        Test::Differ => Effect::new(costs::ON_CODES, guess::PASS_DIFFER),
        Test::Equal => Effect::new(costs::ON_CODES, unless_binding(guess::PASS_EQUAL)),
        test => {
            let is_arithmetic = guard.formulas().iter().all(|formula| formula.is_arithmetic());
            let work = if is_arithmetic { costs::ON_INTEGERS } else { costs::ON_TERMS };
            let is_equation = matches!(test, Test::Is(_) | Test::Number(_));
            Effect::new(work, unless_binding(if is_equation { guess::PASS_EQUATION } else { guess::PASS_TEST }))
        }
    }
}

/// What the plan of one branch of an aggregate is to deliver.
fn task_of(aggregate: &Aggregate, branch: &Branch) -> Task {
    // An extreme is the same however often a value comes, so the rest of a solution need only exist.
    let ignores_repeats = matches!(aggregate.fold, Fold::Min | Fold::Max) && aggregate.branches.len() == 1;
    let told_apart = if ignores_repeats { &[] } else { &branch.solution[..] };
    let live = told_apart.iter().copied().chain(branch.value.registers()).collect();
    let counts = aggregate.fold == Fold::Count && aggregate.branches.len() == 1;
    Task::fold(live, counts, Folded::new(aggregate, branch))
}

impl<'q, 's> Partial<'q, 's> {
    /// Takes every step that can only narrow the rows or add a value to them.
    pub fn settle(&mut self, planner: &Planner<'s>, task: &Task) {
        let has_implied = self.guards.iter().any(|guard| guard.is_implied);
        loop {
            if has_implied {
                self.drop_implied(planner);
            }
            let guard = self.most_urgent_guard(planner, task);
            let is_guard_first = guard.is_some_and(|(urgency, _)| urgency < Urgency::Computation);
            if !is_guard_first && let Some(at) = self.atoms.iter().position(|reading| self.has_cells(reading.atom)) {
                let reading = self.atoms.remove(at);
                self.member(planner, reading, Membership::Required);
                continue;
            }
            let Some((_, at)) = guard else { return };
            let guard = self.guards.remove(at);
            if guard.is_reversible() && !self.lacks_output(guard) {
                self.invert(planner, guard);
            } else {
                self.apply(planner, guard);
            }
        }
    }

    /// Drops the implied guards that can no longer be searched by. A cautious plan has none, since it must meet every
    /// fault.
    fn drop_implied(&mut self, planner: &Planner<'s>) {
        let mut guards = std::mem::take(&mut self.guards);
        guards.retain(|guard| !guard.is_implied || !(planner.is_cautious() || self.has_inputs(guard)));
        self.guards = guards;
    }

    /// The position of the first of the most urgent guards that should run now.
    fn most_urgent_guard(&self, planner: &Planner<'s>, task: &Task) -> Option<(Urgency, usize)> {
        let mut most_urgent = None;
        for (at, guard) in self.guards.iter().enumerate() {
            match self.urgency(planner, task, guard) {
                Some(Urgency::Free) => return Some((Urgency::Free, at)),
                Some(urgency) if most_urgent.is_none_or(|(most, _)| urgency < most) => {
                    most_urgent = Some((urgency, at))
                }
                _ => {}
            }
        }
        most_urgent
    }

    /// How soon a guard should run, unless it cannot yet or had better wait.
    fn urgency(&self, planner: &Planner<'s>, task: &Task, guard: &Guard) -> Option<Urgency> {
        let binds = self.lacks_output(guard);
        if guard.is_reversible() && !binds {
            return Some(Urgency::Free);
        }
        if !self.has_inputs(guard) {
            return None;
        }
        let is_for_the_head = || binds && !self.reads_output_of(guard);
        match guard.test {
            Test::Equal | Test::Differ => Some(Urgency::Free),
            _ if planner.is_delayed(guard) => self.have_all_calls_matched().then_some(Urgency::Test),
            // A library's function waits for every call and test that may reject its arguments.
            _ if guard.may_fault && guard.is_native() => {
                let waits = self.may_reject_inputs_of(guard) || (is_for_the_head() && self.has_loop_ahead(task));
                (!waits).then_some(Urgency::Dear)
            }
            // A value is not made for a row that a call may yet reject.
            Test::Shape { stored: true, .. } => (!self.has_loop_ahead(task)).then_some(Urgency::Last),
            Test::Is(_) if is_for_the_head() => (!self.has_loop_ahead(task)).then_some(Urgency::Last),
            Test::Range(..) if binds => None,
            Test::Not(_) | Test::Aggregate(_) => Some(if binds { Urgency::Dear } else { Urgency::Computation }),
            _ => Some(if binds { Urgency::Computation } else { Urgency::Test }),
        }
    }

    /// Whether each row is one that all the calls match, with a value for all that the guards read of them.
    fn have_all_calls_matched(&self) -> bool {
        self.atoms.is_empty() && !self.pending().any(|register| self.registers[register].is_held())
    }

    fn may_reject_inputs_of(&self, guard: &Guard) -> bool {
        let inputs = self.varying(guard.inputs.iter().copied());
        self.atoms.iter().any(|reading| reading.atom.mentions_any(&inputs))
    }

    /// Whether a call lacks a value other than that of the head's set.
    fn has_loop_ahead(&self, task: &Task) -> bool {
        let is_open = |&cell: &Register| !self.is_bound(cell) && Some(cell) != task.cell;
        self.atoms.iter().any(|reading| reading.atom.cells.iter().any(is_open))
    }

    /// Runs a guard whose inputs have values.
    pub fn apply(&mut self, planner: &Planner<'s>, guard: &'q Guard) {
        match &guard.test {
            Test::Not(query) => self.negate(planner, guard, query),
            Test::Aggregate(aggregate) => self.aggregate(planner, guard, aggregate),
            _ => self.compute(planner, guard),
        }
    }

    fn compute(&mut self, planner: &Planner<'s>, guard: &'q Guard) {
        let binds = self.lacks_output(guard);
        if let Some(output) = guard.output.filter(|_| binds && !guard.is_range()) {
            let inputs = self.varying(guard.inputs.iter().copied());
            self.widen_domain(output, self.combinations(&inputs).min(self.rows));
        }
        self.push(planner, Action::Apply { guard, binds, plans: Vec::new(), memo: None }, effect_of(guard, binds));
    }

    /// Runs an equation or a shape whose output has a value.
    fn invert(&mut self, planner: &Planner<'s>, guard: &'q Guard) {
        let is_new = |(at, input): (usize, &Register)| !self.is_bound(*input) && !guard.inputs[..at].contains(input);
        let binds: SmallVec<[bool; 8]> = guard.inputs.iter().enumerate().map(is_new).collect();
        let whole = self.registers[guard.output.unwrap_or_default()];
        for (&input, _) in guard.inputs.iter().zip(&binds).filter(|&(_, &binds)| binds) {
            self.widen_domain(input, whole.domain);
        }
        let work = match &guard.test {
            Test::Shape { shape: Shape::Term(..), .. } => costs::SPLIT_TERM,
            Test::Shape { .. } => STEP,
            _ => costs::ON_CODES,
        };
        let tests_a_field = !whole.narrowed && binds[guard.first_field()..].contains(&false);
        let passing = if tests_a_field { guess::PASS_EQUATION } else { 1.0 };
        self.push(planner, Action::Invert { guard, binds }, Effect::new(work, passing));
    }

    /// A memo for the outcomes of a guard that has plans within.
    fn memo_of(&self, planner: &Planner<'s>, guard: &Guard) -> Remembering {
        let inputs = self.varying(guard.inputs.iter().copied());
        let memo = if guard.is_volatile() {
            planner.memo_for_one_run(inputs)
        } else {
            planner.lasting_memo(inputs, planner.growing(guard.slots_within()), vec![guard.address()])
        };
        self.remembering(planner, memo)
    }

    fn negate(&mut self, planner: &Planner<'s>, guard: &'q Guard, query: &'q Query) {
        if let Some(reading) = simple_negation(guard).filter(|reading: &Reading<'_>| self.has_cells(reading.atom)) {
            return self.member(planner, reading, Membership::Forbidden);
        }
        let inner = planner.complete(self.within().with_query(query), &Task::exists());
        let share_run = guess::before_first(inner.rows / self.rows);
        let is_dear = planner.is_wary() || inner.cost * share_run / self.rows > policy::steps::DEAR_TEST;
        let remembering = (is_dear && !planner.is_cautious()).then(|| self.memo_of(planner, guard));
        self.adopt(&inner, share_run * remembering.as_ref().map_or(1.0, Remembering::misses));
        let memo = remembering.map(|it| it.memo);
        let action = Action::Exists { steps: inner.steps(&self.registers), guard: Some(guard), memo };
        self.push(planner, action, Effect::new(STEP, guess::PASS_NEGATION));
    }

    fn aggregate(&mut self, planner: &Planner<'s>, guard: &'q Guard, aggregate: &'q Aggregate) {
        let binds = self.lacks_output(guard);
        let remembering = self.memo_of(planner, guard);
        let rows_folded = self.rows * remembering.misses();
        let mut plans = Vec::new();
        let mut cost = 0.0;
        for branch in &aggregate.branches {
            let task = task_of(aggregate, branch);
            let start = Partial { rows: rows_folded, ..self.within() };
            let inner = planner.complete(start.with_query(&branch.query), &task);
            self.adopt(&inner, 1.0);
            cost += inner.cost;
            plans.push(inner.steps(&self.registers));
        }
        let memo = remembering.memo;
        let is_worth_remembering = cost / rows_folded > policy::steps::DEAR_AGGREGATE || memo.inputs.is_empty();
        let effect = Effect::new(costs::START_AGGREGATE, if binds { 1.0 } else { guess::PASS_TEST });
        self.push(planner, Action::Apply { guard, binds, plans, memo: is_worth_remembering.then_some(memo) }, effect);
    }
}
