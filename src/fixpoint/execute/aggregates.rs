//! Aggregates: folding the solutions of a plan within a plan, and remembering the results.

use super::guards::Failure;
use super::sinks::Sink;
use super::{Flow, Frame, Run};
use crate::error::Span;
use crate::fixpoint::plan::query::{Aggregate, Formula, Guard, Register};
use crate::fixpoint::plan::step::{Action, Step};
use crate::fixpoint::store::{Key, Set};
use crate::term::dictionary::Code;
use crate::term::fold::{Accumulator, Fold};
use std::ops::ControlFlow::{Break, Continue};

/// How many results of aggregates a thread keeps.
const REMEMBERED: usize = 1 << 20;

/// Folds the values of an aggregate's solutions.
struct Folding<'a> {
    aggregate: &'a Aggregate,
    span: Span,
    total: Accumulator,
    /// The branch that is running.
    branch: usize,
    /// With several branches, the solutions so far: the variables of each and their values.
    seen: hashbrown::HashSet<(&'a [Register], Key)>,
    failure: Option<Failure>,
}

impl<'a> Folding<'a> {
    fn new(aggregate: &'a Aggregate, span: Span) -> Folding<'a> {
        Folding {
            aggregate,
            span,
            total: Accumulator::new(aggregate.fold),
            branch: 0,
            seen: Default::default(),
            failure: None,
        }
    }
}

impl Sink for Folding<'_> {
    const FORKS: bool = true;
    type Part = Result<Accumulator, Failure>;

    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow {
        let solution = &self.aggregate.branches[self.branch].1[..];
        let outcome = match &frame.failure {
            Some(failure) => Err(failure.clone()),
            None if self.aggregate.branches.len() > 1
                && !self.seen.insert((solution, frame.with_key(solution, Key::from_slice))) =>
            {
                Ok(())
            }
            None if self.aggregate.fold == Fold::Count => {
                self.total.count(1);
                Ok(())
            }
            None => match run.integer(&self.aggregate.value, frame) {
                Some(integer) => {
                    self.total.add_integer(integer);
                    Ok(())
                }
                None => run
                    .value(&self.aggregate.value, frame)
                    .and_then(|value| self.total.add(value))
                    .map_err(|fault| Box::new((fault, self.span))),
            },
        };
        if let Err(failure) = outcome {
            self.failure.get_or_insert(failure);
        }
        if self.failure.is_some() { Break(()) } else { Continue(()) }
    }

    fn whole(&mut self, _: &Run<'_>, _: &mut Frame, set: &Set) -> Flow {
        self.total.count(set.len());
        Continue(())
    }

    /// Forks of several branches would not know each other's solutions.
    fn may_fork(&self) -> bool {
        self.aggregate.branches.len() == 1
    }

    fn fork(&self, _: &mut Frame) -> Self {
        crate::probe::reached("shared aggregate");
        Folding::new(self.aggregate, self.span)
    }

    fn finish(self, _: &mut Frame) -> Self::Part {
        self.failure.map_or(Ok(self.total), Err)
    }

    fn join(&mut self, part: Self::Part) {
        match part {
            Ok(total) => self.total.join(total),
            Err(failure) => _ = self.failure.get_or_insert(failure),
        }
    }
}

impl Run<'_> {
    /// The address of the set that an aggregate's values are, if several keys share it, as the members of a class
    /// or of a cycle do. They then share the result.
    fn shared_values(&self, aggregate: &Aggregate, plans: &[Vec<Step<'_>>], frame: &Frame) -> Option<usize> {
        let ([steps], &Formula::Register(value)) = (plans, &aggregate.value) else { return None };
        let [probe, each, row] = &steps[..] else { return None };
        match (&probe.action, &each.action, &row.action) {
            (Action::Probe { source, key, hold }, &Action::Each(register), Action::Row)
                if [hold.register, register] == [value; 2] =>
            {
                self.look_up(*source, key, frame)?.shared_address().inspect(|_| crate::probe::reached("shared values"))
            }
            _ => None,
        }
    }

    #[inline(never)]
    pub(super) fn aggregate(
        &self,
        guard: &Guard,
        aggregate: &Aggregate,
        plans: &[Vec<Step<'_>>],
        remembers: bool,
        frame: &mut Frame,
    ) -> Result<Option<Code>, Failure> {
        // The size of one set needs no run through it.
        if let ([only], Fold::Count) = (plans, aggregate.fold)
            && let [Step { action: Action::Probe { source, key, .. }, .. }, Step { action: Action::Whole(_), .. }] =
                &only[..]
        {
            return Ok(Some(
                self.context.dictionary.integer(self.look_up(*source, key, frame).map_or(0, Set::len) as i64),
            ));
        }
        let place = std::ptr::from_ref(guard).addr();
        let key = match self.shared_values(aggregate, plans, frame) {
            Some(set) => Some((place, set, Key::new())),
            None => remembers.then(|| (place, 0, frame.with_key(&guard.inputs, Key::from_slice))),
        };
        if let Some(&result) = key.as_ref().and_then(|key| frame.remembered.get(key)) {
            return Ok(result);
        }
        let mut folding = Folding::new(aggregate, guard.span);
        let (outer, faults) = (frame.failure.take(), frame.faults);
        let _ = plans.iter().enumerate().try_for_each(|(branch, steps)| {
            folding.branch = branch;
            self.run(steps, None, frame, &mut folding)
        });
        frame.failure = outer;
        let total = folding.finish(frame)?.finish().map_err(|fault| Box::new((fault, guard.span)))?;
        let result = total.map(|total| self.context.dictionary.encode(&total));
        // A result that lacks a faulty row is not kept.
        if let Some(key) = key.filter(|_| frame.faults == faults) {
            if frame.remembered.len() == REMEMBERED {
                frame.remembered.clear();
            }
            frame.remembered.insert(key, result);
        }
        Ok(result)
    }
}
