//! Aggregates: folding the solutions of a plan within a plan, and remembering the results.

use super::guards::Failure;
use super::sinks::{Part, Sink, Work};
use super::{Flow, Frame, Run};
use crate::fixpoint::query::{Aggregate, Branch, Formula, Guard, Register};
use crate::fixpoint::step::{Action, Memo, Step};
use crate::report::error::Span;
use crate::store::{Key, Set};
use crate::term::dictionary::Code;
use crate::term::fold::{Accumulator, Fold};
use std::ops::ControlFlow::{self, Break, Continue};

/// How many results for shared sets a thread keeps.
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

    fn finish(self) -> Result<Accumulator, Failure> {
        self.failure.map_or(Ok(self.total), Err)
    }
}

impl Sink for Folding<'_> {
    fn row(&mut self, run: &Run<'_>, frame: &mut Frame) -> Flow {
        let Branch { solution, value, .. } = &self.aggregate.branches[self.branch];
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
            None => match run.integer(value, frame) {
                Some(integer) => {
                    self.total.add_integer(integer);
                    Ok(())
                }
                None => run
                    .value(value, frame)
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

    fn count(&mut self, solutions: usize) {
        self.total.count(solutions);
    }

    fn solutions(&self) -> usize {
        self.total.len()
    }

    /// Forks of several branches would not know each other's solutions.
    fn tasks_per_thread(&self) -> usize {
        if self.aggregate.branches.len() == 1 { 8 } else { 0 }
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        crate::control::probe::reached("shared aggregate");
        let mut fork = Folding::new(self.aggregate, self.span);
        let _ = work(frame, &mut fork);
        Part::Folded(fork.finish())
    }

    fn join(&mut self, part: Part) {
        match part {
            Part::Folded(Ok(total)) => self.total.join(total),
            Part::Folded(Err(failure)) => _ = self.failure.get_or_insert(failure),
            _ => {}
        }
    }
}

impl Run<'_> {
    /// The address of the set that an aggregate's values are, if several keys share it, as the members of a class
    /// or of a cycle do. They then share the result.
    fn shared_values(&self, aggregate: &Aggregate, plans: &[Vec<Step<'_>>], frame: &Frame) -> Option<usize> {
        let ([steps], &Formula::Register(value)) = (plans, &aggregate.branches.first()?.value) else { return None };
        let [probe, each, row] = &steps[..] else { return None };
        match (&probe.action, &each.action, &row.action) {
            (Action::Probe { source, key, hold }, &Action::Each(register), Action::Row)
                if [hold.register, register] == [value; 2] =>
            {
                self.look_up(*source, key, frame)?
                    .shared_address()
                    .inspect(|_| crate::control::probe::reached("shared values"))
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
        memo: Option<&Memo>,
        frame: &mut Frame,
    ) -> ControlFlow<Option<Failure>, Option<Code>> {
        // The size of one set needs no run through it.
        if let ([only], Fold::Count) = (plans, aggregate.fold)
            && let [Step { action: Action::Probe { source, key, .. }, .. }, Step { action: Action::Whole(_), .. }] =
                &only[..]
        {
            return Continue(Some(
                self.dictionary.integer(self.look_up(*source, key, frame).map_or(0, Set::len) as i64),
            ));
        }
        // The result, as a set of one code or of none.
        let fold = |frame: &mut Frame| {
            let (mut folding, outer) = (Folding::new(aggregate, guard.span), frame.failure.take());
            let _ = plans.iter().enumerate().try_for_each(|(branch, steps)| {
                folding.branch = branch;
                self.run(steps, None, frame, &mut folding)
            });
            frame.failure = outer;
            self.go_on(frame).map_break(|()| None)?;
            match folding.finish().and_then(|total| total.finish().map_err(|fault| Box::new((fault, guard.span)))) {
                Ok(total) => {
                    Continue(total.map_or_else(Set::default, |total| Set::one(self.dictionary.encode(&total))))
                }
                Err(failure) => Break(Some(failure)),
            }
        };
        let Some(set) = self.shared_values(aggregate, plans, frame) else {
            return Continue(frame.remembered(memo, self.store, fold)?.only());
        };
        let key = (std::ptr::from_ref(guard).addr(), set);
        if !frame.shared_results.contains_key(&key) {
            let result = fold(frame)?;
            if frame.shared_results.len() == REMEMBERED {
                frame.shared_results.clear();
            }
            frame.shared_results.insert(key, result);
        }
        Continue(frame.shared_results[&key].only())
    }
}
