//! Aggregates: folding the solutions of a plan within a plan, and remembering the results.

use super::batch::Batch;
use super::guards::{ABSENT, Failure, Verdict, deliver};
use super::memos::Outcome;
use super::sinks::{Part, Sink, Work};
use super::{Flow, Frame, Run, Worker};
use crate::control::probe::reached;
use crate::fixpoint::query::{Aggregate, Branch, Formula, Guard, Register};
use crate::fixpoint::step::{Action, Memo, Step};
use crate::report::error::Span;
use crate::store::{Key, Lane, PerLane, Set, lane_at};
use crate::term::fold::{Accumulator, Fold};
use std::ops::ControlFlow::{self, Continue};

/// How many results for shared sets a thread keeps.
const REMEMBERED: usize = 1 << 20;

/// An aggregate under way for one owner, or its first fault.
pub(super) type Total = Result<Accumulator, Failure>;

/// Folds the values of an aggregate's solutions.
struct Folding<'a> {
    aggregate: &'a Aggregate,
    span: Span,
    /// By owner.
    totals: Vec<Total>,
    /// The branch that is running.
    branch: usize,
    /// With several branches, the solutions so far: the owner of each, its variables and their values.
    seen: hashbrown::HashSet<(Lane, &'a [Register], Key)>,
}

impl<'a> Folding<'a> {
    fn new(aggregate: &'a Aggregate, span: Span, owners: usize) -> Folding<'a> {
        let totals = (0..owners).map(|_| Ok(Accumulator::new(aggregate.fold))).collect();
        Folding { aggregate, span, totals, branch: 0, seen: Default::default() }
    }

    fn fail(&mut self, owner: Lane, failure: Failure) {
        let total = &mut self.totals[usize::from(owner)];
        if total.is_ok() {
            *total = Err(failure);
        }
    }

    fn is_new(&mut self, solution: &'a [Register], batch: &Batch, lane: usize) -> bool {
        let values = || solution.iter().map(|&register| batch.column(register)[lane]).collect();
        self.aggregate.branches.len() == 1 || self.seen.insert((batch.owner(lane), solution, values()))
    }
}

impl Sink for Folding<'_> {
    fn rows(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch) -> Flow {
        if let Some(failure) = &frame.failure {
            batch.by_owner().for_each(|(owner, _)| self.fail(owner, failure.clone()));
            return Continue(());
        }
        if self.only_counts() {
            batch.by_owner().for_each(|(owner, lanes)| self.count(owner, lanes.len()));
            return Continue(());
        }
        let Branch { solution, value, .. } = &self.aggregate.branches[self.branch];
        let mut integers = PerLane::new();
        let are_integers = run.integers(value, batch, &mut integers).is_some();
        for lane in 0..batch.len() {
            let owner = batch.owner(lane);
            if !self.is_new(solution, batch, lane) {
                continue;
            }
            let Ok(total) = &mut self.totals[usize::from(owner)] else { continue };
            if self.aggregate.fold == Fold::Count {
                total.count(1);
            } else if are_integers {
                total.add_integer(integers[lane]);
            } else if let Err(fault) = run.value(value, batch.row(lane)).and_then(|value| total.add(value)) {
                self.fail(owner, Box::new((fault, self.span)));
            }
        }
        Continue(())
    }

    fn sets(&mut self, _: &Run<'_>, _: &mut Frame, batch: &Batch, sets: &[&Set]) -> Flow {
        sets.iter().enumerate().for_each(|(lane, set)| self.count(batch.owner(lane), set.len()));
        Continue(())
    }

    fn only_counts(&self) -> bool {
        self.aggregate.fold == Fold::Count && self.aggregate.branches.len() == 1
    }

    fn count(&mut self, owner: Lane, solutions: usize) {
        if let Ok(total) = &mut self.totals[usize::from(owner)] {
            total.count(solutions);
        }
    }

    fn solutions(&self, owner: Lane) -> usize {
        self.totals[usize::from(owner)].as_ref().map_or(usize::MAX, Accumulator::len)
    }

    /// Forks of several branches would not know each other's solutions.
    fn tasks_per_thread(&self) -> usize {
        if self.aggregate.branches.len() == 1 { 8 } else { 0 }
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        reached("shared aggregate");
        let mut fork = Folding::new(self.aggregate, self.span, self.totals.len());
        let _ = work(frame, &mut fork);
        Part::Folded(fork.totals)
    }

    fn join(&mut self, part: Part) {
        let Part::Folded(totals) = part else { return };
        for (owner, more) in totals.into_iter().enumerate() {
            match (&mut self.totals[owner], more) {
                (Ok(total), Ok(more)) => total.join(more),
                (_, Err(failure)) => self.fail(lane_at(owner), failure),
                (Err(_), Ok(_)) => {}
            }
        }
    }
}

/// An aggregate, with the guard that it is the test of.
type Guarded<'g> = (&'g Guard, &'g Aggregate);

impl<'a> Worker<'_, 'a> {
    /// Finds the set that an aggregate's values are in each row, if they are one set as it is stored.
    fn stored_values(
        &self,
        aggregate: &Aggregate,
        plans: &[Vec<Step<'_>>],
        batch: &Batch,
        sets: &mut PerLane<&'a Set>,
    ) {
        if let ([steps], [Branch { value: Formula::Register(value), .. }]) = (plans, &aggregate.branches[..])
            && let [probe, each, row] = &steps[..]
            && let (Action::Probe { source, key, hold }, Action::Each(register), Action::Row) =
                (&probe.action, &each.action, &row.action)
            && [hold.register, *register] == [*value; 2]
        {
            self.run.find_sets(*source, key, batch, sets);
        }
    }

    /// The result for each of some rows, as a set of one code or of none.
    fn fold(
        &mut self,
        (guard, aggregate): Guarded<'_>,
        plans: &[Vec<Step<'_>>],
        lanes: &[Lane],
        batch: &Batch,
    ) -> ControlFlow<(), Vec<Outcome>> {
        let mut folding = Folding::new(aggregate, guard.span, lanes.len());
        for (branch, steps) in plans.iter().enumerate() {
            folding.branch = branch;
            self.run.run_within(self.frame, steps, None, batch.within(lanes, &steps[0].live.before), &mut folding)?;
        }
        let outcome = |total: Total| {
            let result = total?.finish().map_err(|fault| Box::new((fault, guard.span)))?;
            Ok(result.map_or_else(Set::default, |result| Set::one(self.run.dictionary.encode(&result))))
        };
        Continue(folding.totals.into_iter().map(outcome).collect())
    }

    /// As [`Self::fold`]. Keys that share one set, as the members of a class or of a cycle do, share the result.
    fn fold_sharing(
        &mut self,
        guarded: Guarded<'_>,
        plans: &[Vec<Step<'_>>],
        lanes: &[Lane],
        batch: &Batch,
    ) -> ControlFlow<(), Vec<Outcome>> {
        let mut sets = PerLane::new();
        self.stored_values(guarded.1, plans, batch, &mut sets);
        if sets.iter().all(|set| set.shared_address().is_none()) {
            return self.fold(guarded, plans, lanes, batch);
        }
        reached("shared values");
        let guard = std::ptr::from_ref(guarded.0).addr();
        let mut outcomes = Vec::with_capacity(lanes.len());
        for &lane in lanes {
            let key = sets[usize::from(lane)].shared_address().map(|set| (guard, set));
            if let Some(known) = key.and_then(|key| self.frame.shared_results.get(&key)) {
                outcomes.push(Ok(known.clone()));
                continue;
            }
            outcomes.extend(self.fold(guarded, plans, &[lane], batch)?);
            if let (Some(key), Some(Ok(result))) = (key, outcomes.last()) {
                if self.frame.shared_results.len() == REMEMBERED {
                    self.frame.shared_results.clear();
                }
                self.frame.shared_results.insert(key, result.clone());
            }
        }
        Continue(outcomes)
    }

    #[inline(never)]
    pub(super) fn aggregate(
        &mut self,
        guarded: Guarded<'_>,
        binds: bool,
        plans: &[Vec<Step<'_>>],
        memo: Option<&Memo>,
        batch: &mut Batch,
    ) -> ControlFlow<(), Verdict> {
        let outcomes =
            self.remembered(memo, batch, |worker, lanes| worker.fold_sharing(guarded, plans, lanes, batch))?;
        let mut results = PerLane::new();
        let mut failures = Vec::new();
        for (lane, outcome) in outcomes.into_iter().enumerate() {
            results.push(outcome.as_ref().ok().and_then(Set::only).unwrap_or(ABSENT));
            if let Err(failure) = outcome {
                failures.push((lane_at(lane), failure));
            }
        }
        Continue(Verdict { passed: deliver(guarded.0, binds, &results, batch), failures })
    }
}
