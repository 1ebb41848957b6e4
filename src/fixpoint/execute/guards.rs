//! The steps that test or compute, and their faults.
//!
//! A fault is real only on a row that every call matches and no other condition rejects. A plan that
//! computes early cannot tell, so it halts and names the guard. The rule is then run by a cautious plan,
//! in which that guard comes last and carries a fault to the end of the row.

use super::batch::{Batch, Parent, Row};
use super::fan::{Fan, Items};
use super::list::List;
use super::{At, Faults, Flow, Run, Worker};
use crate::fixpoint::environment::Environment;
use crate::fixpoint::query::{Formula, Guard, Numbered, Register, Test};
use crate::fixpoint::step::Action;
use crate::report::error::Span;
use crate::store::{Lane, Lanes, PerLane, lane_at};
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::function::{Comparison, Fault};
use crate::term::range::{Range, RangeKind};
use std::cmp::Ordering::{Equal, Greater, Less};
use std::ops::ControlFlow::{self, Continue};

pub(super) type Failure = Box<(Fault, Span)>;

/// In a register whose computation faulted.
const POISON: Code = Code::MAX;

/// The result of a computation that has none.
pub(super) const ABSENT: Code = Code::MAX - 1;

/// What a guard made of the rows of a batch. Those that are in neither list were rejected.
#[derive(Default)]
pub(super) struct Verdict {
    pub passed: Lanes,
    pub failures: Vec<(Lane, Failure)>,
}

impl From<Lanes> for Verdict {
    #[inline]
    fn from(passed: Lanes) -> Verdict {
        Verdict { passed, failures: Vec::new() }
    }
}

/// Whether a step must be passed over because it reads a poisoned register. What it would write is poisoned too.
/// The rows of the batch all come from one that faulted, so the first speaks for them all.
#[cold]
pub(super) fn skip_if_poisoned(action: &Action<'_>, batch: &mut Batch) -> bool {
    let writes = action.writes();
    let is_poisoned = |register: Register| !writes.contains(&register) && batch.column(register)[0] == POISON;
    let skips = match action {
        Action::Member { key, cell, .. } => key.iter().chain([cell]).copied().any(is_poisoned),
        Action::HasRow { lookup, .. } => lookup.given().any(|(_, register)| is_poisoned(register)),
        Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
            guard.registers().any(is_poisoned)
        }
        _ => false,
    };
    if skips {
        poison(&writes, batch);
    }
    skips
}

fn poison(registers: &[Register], batch: &mut Batch) {
    for &register in registers {
        batch.values_mut(register).fill(POISON);
    }
}

/// Gives a guard's output its result in each row, or tests that it has it.
#[inline]
pub(super) fn deliver(guard: &Guard, binds: bool, results: &[Code], batch: &mut Batch) -> Lanes {
    let output = batch.values_mut(guard.output.unwrap_or_default());
    if binds {
        output.copy_from_slice(results);
        Lanes::passing(results.len(), |lane| results[lane] != ABSENT)
    } else {
        Lanes::passing(results.len(), |lane| results[lane] == output[lane])
    }
}

impl Run<'_> {
    fn range(&self, kind: RangeKind, bounds: &[Formula], row: Row<'_>) -> Result<Range, Fault> {
        let bounds: Vec<Term> = bounds.iter().map(|bound| self.value(bound, row)).collect::<Result<_, _>>()?;
        kind.values(&bounds)
    }

    /// Whether a guard with formulas holds in a row that has values for all its registers.
    #[inline]
    pub(super) fn holds(&self, guard: &Guard, row: Row<'_>) -> Result<bool, Fault> {
        let output = || row.get(guard.output.unwrap_or_default());
        match &guard.test {
            Test::Compare(comparison, left, right) => self.compare(*comparison, left, right, row),
            Test::Is(formula) => Ok(match self.integer(formula, row) {
                Some(value) => self.dictionary.as_integer(output()) == Some(value),
                None => self.value(formula, row)? == *self.dictionary.term(output()),
            }),
            Test::Range(kind, bounds) => {
                Ok(self.range(*kind, bounds, row)?.contains(&self.dictionary.decode(output())))
            }
            _ => unreachable!("the other guards have no formulas"),
        }
    }

    /// The rows in which a comparison holds, if both its sides are integers in all of them.
    fn compare_integers(
        &self,
        comparison: Comparison,
        left: &Formula,
        right: &Formula,
        batch: &Batch,
    ) -> Option<Lanes> {
        let (mut lefts, mut rights) = (PerLane::new(), PerLane::new());
        self.integers(left, batch, &mut lefts)?;
        self.integers(right, batch, &mut rights)?;
        // The test has no branch, so that it runs on vectors.
        let [less, equal, greater] = [Less, Equal, Greater].map(|ordering| comparison.order().accepts(ordering));
        let accepts = |a: i64, b: i64| (less & (a < b)) | (equal & (a == b)) | (greater & (a > b));
        Some(batch.passing(|lane| accepts(lefts[lane], rights[lane])))
    }

    /// Finds the number that `ord` or `autoinc` has for the inputs in each row.
    fn numbers(&self, numbered: Numbered, inputs: &[Register], batch: &Batch, numbers: &mut PerLane<Code>) {
        let Environment { numbering, context, .. } = self.environment;
        batch.keys(inputs).each(|_, inputs| numbers.push(numbering.get(numbered, inputs, context).unwrap_or(ABSENT)));
    }

    /// Runs a guard with formulas on one row, whatever its values are, and tells whether the row passes.
    #[inline]
    fn apply_to_row(&self, guard: &Guard, binds: bool, batch: &mut Batch, lane: usize) -> Result<bool, Fault> {
        match &guard.test {
            Test::Is(formula) if binds => {
                let value = self.value(formula, batch.row(lane))?;
                batch.values_mut(guard.output.unwrap_or_default())[lane] = self.dictionary.encode(&value);
                Ok(true)
            }
            _ => self.holds(guard, batch.row(lane)),
        }
    }

    /// Runs an equation whose formula is an integer in all the rows.
    fn equate_integers(&self, formula: &Formula, output: Register, binds: bool, batch: &mut Batch) -> Option<Lanes> {
        let mut values = PerLane::new();
        self.integers(formula, batch, &mut values)?;
        let codes = batch.values_mut(output);
        if binds {
            for (code, &value) in codes.iter_mut().zip(&values) {
                *code = self.dictionary.integer(value);
            }
            return Some(Lanes::all(codes.len()));
        }
        Some(Lanes::passing(codes.len(), |lane| self.dictionary.as_integer(codes[lane]) == Some(values[lane])))
    }
}

impl Worker<'_, '_> {
    /// Runs an [`Action::Exists`] or an [`Action::Apply`].
    #[inline]
    pub(super) fn guard(&mut self, at: At<'_, '_>, batch: &mut Batch) -> ControlFlow<(), Verdict> {
        match &at.step.action {
            Action::Exists { steps, guard, memo } => self.exists(at, steps, guard.is_some(), memo.as_ref(), batch),
            Action::Apply { guard, binds, plans, memo } => match &guard.test {
                Test::Aggregate(aggregate) => self.aggregate((guard, aggregate), *binds, plans, memo.as_ref(), batch),
                _ => self.apply(guard, *binds, batch),
            },
            _ => unreachable!("the other steps cannot fault"),
        }
    }

    /// Runs a guard that has no plan within.
    #[inline(never)]
    fn apply(&mut self, guard: &Guard, binds: bool, batch: &mut Batch) -> ControlFlow<(), Verdict> {
        let run = self.run;
        let mut results = PerLane::new();
        let passed = match &guard.test {
            Test::Differ => {
                let [left, right] = [0, 1].map(|at| batch.column(guard.inputs[at]));
                Some(batch.passing(|lane| left[lane] != right[lane]))
            }
            Test::Equal => {
                results.extend(batch.values(guard.inputs[0]).iter().copied());
                Some(deliver(guard, binds, &results, batch))
            }
            Test::Shape { shape, stored } => {
                run.assemble(shape, *stored, &batch.keys(&guard.inputs), &mut results);
                Some(deliver(guard, binds, &results, batch))
            }
            Test::Number(numbered) => {
                run.numbers(*numbered, &guard.inputs, batch, &mut results);
                Some(deliver(guard, binds, &results, batch))
            }
            Test::Compare(comparison, left, right) => run.compare_integers(*comparison, left, right, batch),
            Test::Is(formula) => run.equate_integers(formula, guard.output.unwrap_or_default(), binds, batch),
            Test::Range(..) => None,
            Test::Not(_) | Test::Aggregate(_) => unreachable!("these have plans within"),
        };
        match passed {
            Some(passed) => Continue(passed.into()),
            None => self.apply_to_terms(guard, binds, batch),
        }
    }

    /// Runs a guard with formulas on one row after another, whatever their values are.
    fn apply_to_terms(&mut self, guard: &Guard, binds: bool, batch: &mut Batch) -> ControlFlow<(), Verdict> {
        /// What working with terms costs for each row, beyond a step on integers.
        const TICKS: usize = 12;
        let mut verdict = Verdict::default();
        for lane in 0..batch.len() {
            match self.run.apply_to_row(guard, binds, batch, lane) {
                Ok(true) => verdict.passed.push(lane_at(lane)),
                Ok(false) => {}
                Err(fault) => verdict.failures.push((lane_at(lane), Box::new((fault, guard.span)))),
            }
            self.frame.ticks += TICKS;
            self.go_on()?;
        }
        Continue(verdict)
    }

    /// Gives a range's output each of its numbers.
    #[inline(never)]
    pub(super) fn generate(&mut self, at: At<'_, '_>, guard: &Guard, batch: &mut Batch) -> Flow {
        let Test::Range(kind, bounds) = &guard.test else { unreachable!("only a range generates") };
        let mut ranges = Vec::new();
        let mut failures = Vec::new();
        for lane in 0..batch.len() {
            match self.run.range(*kind, bounds, batch.row(lane)) {
                Ok(range) => ranges.push((lane_at(lane), Box::new(range))),
                Err(fault) => failures.push((lane_at(lane), Box::new((fault, guard.span)))),
            }
        }
        self.fail(at, failures, batch)?;
        let mut fan = Fan::new(self, at, Parent::Own(batch), Items::Values(guard.output.unwrap_or_default()));
        for (lane, range) in ranges {
            fan.spread(self, lane, List::Numbers(range, self.run.dictionary))?;
        }
        fan.finish(self)
    }

    /// Goes on with the rows in which a step has faulted, if there are any.
    #[inline]
    pub(super) fn fail(&mut self, at: At<'_, '_>, failures: Vec<(Lane, Failure)>, batch: &Batch) -> Flow {
        if failures.is_empty() { Continue(()) } else { self.carry_faults(at, failures, batch) }
    }

    /// Takes each such row through the rest of the plan alone, with its fault, if the guard is one that has been
    /// delayed for that. Otherwise the run halts, so that it can be.
    #[cold]
    fn carry_faults(&mut self, at: At<'_, '_>, failures: Vec<(Lane, Failure)>, batch: &Batch) -> Flow {
        let (Action::Apply { guard, .. } | Action::Exists { guard: Some(guard), .. }) = at.step.action else {
            unreachable!("only a cautious plan carries a fault, and it runs no part of a body apart")
        };
        if !matches!(self.run.faults, Faults::Heeded(delayed) if delayed.contains(&guard.address())) {
            return self.run.suspect(guard);
        }
        let earlier = self.frame.failure.clone();
        for (lane, failure) in failures {
            let mut alone = batch.gathered(&[lane], &at.step.live.carried);
            poison(&at.step.action.writes(), &mut alone);
            self.frame.failure.get_or_insert(failure);
            let flow = self.run_steps(at.rest, at.held, &mut alone);
            self.frame.failure.clone_from(&earlier);
            flow?;
        }
        Continue(())
    }
}
