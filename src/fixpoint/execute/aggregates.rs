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
use crate::term::Term;
use crate::term::fold::{Accumulator, Fold};
use std::ops::ControlFlow::{self, Continue};

/// How many results for shared sets a thread keeps, which take some 50 MB.
const REMEMBERED: usize = 1 << 20;

/// A fork of a fold costs little to join, so a loop is cut finely enough to balance well.
const TASKS_PER_THREAD: usize = 8;

/// An aggregate under way for one owner, or its first fault.
pub(super) type Total = Result<Accumulator, Failure>;

/// A solution of an aggregate that has several branches. It counts once, however many of them give it.
#[derive(PartialEq, Eq, Hash)]
struct Solution<'a> {
    owner: Lane,
    variables: &'a [Register],
    values: Key,
}

/// Folds the values of an aggregate's solutions.
pub(super) struct Folding<'a> {
    fold: Fold,
    span: Span,
    /// By owner.
    totals: Vec<Total>,
    /// That of the branch which is running.
    value: &'a Formula,
    /// Its variables, if there are other branches.
    variables: Option<&'a [Register]>,
    seen: hashbrown::HashSet<Solution<'a>>,
}

impl<'a> Folding<'a> {
    /// One for solutions that all differ.
    pub fn new(fold: Fold, value: &'a Formula, span: Span, owners: usize) -> Folding<'a> {
        let totals = (0..owners).map(|_| Ok(Accumulator::new(fold))).collect();
        Folding { fold, span, totals, value, variables: None, seen: Default::default() }
    }

    /// Takes the next solutions as those of one branch among several.
    fn turn_to(&mut self, branch: &'a Branch) {
        self.value = &branch.value;
        self.variables = Some(&branch.solution);
    }

    pub fn into_totals(self) -> Vec<Total> {
        self.totals
    }

    fn fail(&mut self, owner: Lane, failure: Failure) {
        let total = &mut self.totals[usize::from(owner)];
        if total.is_ok() {
            *total = Err(failure);
        }
    }

    /// Notes a row's solution, and tells whether it is new.
    #[inline]
    fn note_solution(&mut self, batch: &Batch, lane: usize) -> bool {
        let Some(variables) = self.variables else { return true };
        let values = variables.iter().map(|&register| batch.column(register)[lane]).collect();
        self.seen.insert(Solution { owner: batch.owner(lane), variables, values })
    }

    fn add_values(&mut self, run: &Run<'_>, batch: &Batch) {
        let mut integers = PerLane::new();
        let are_integers = run.integers(self.value, batch, &mut integers).is_some();
        for lane in 0..batch.len() {
            let owner = batch.owner(lane);
            if !self.note_solution(batch, lane) {
                continue;
            }
            let Ok(total) = &mut self.totals[usize::from(owner)] else { continue };
            if self.fold == Fold::Count {
                total.count(1);
            } else if are_integers {
                total.add_integer(integers[lane]);
            } else if let Err(fault) = run.value(self.value, batch.row(lane)).and_then(|value| total.add(value)) {
                self.fail(owner, Box::new((fault, self.span)));
            }
        }
    }
}

impl Sink for Folding<'_> {
    fn rows(&mut self, run: &Run<'_>, frame: &mut Frame, batch: &Batch) -> Flow {
        if let Some(failure) = &frame.failure {
            for (owner, _) in batch.by_owner() {
                self.fail(owner, failure.clone());
            }
        } else if self.only_counts() {
            for (owner, lanes) in batch.by_owner() {
                self.count(owner, lanes.len());
            }
        } else {
            self.add_values(run, batch);
        }
        Continue(())
    }

    fn sets(&mut self, _: &Run<'_>, _: &mut Frame, batch: &Batch, sets: &[&Set]) -> Flow {
        for (lane, set) in sets.iter().enumerate() {
            self.count(batch.owner(lane), set.len());
        }
        Continue(())
    }

    fn only_counts(&self) -> bool {
        self.fold == Fold::Count && self.variables.is_none()
    }

    fn count(&mut self, owner: Lane, solutions: usize) {
        if let Ok(total) = &mut self.totals[usize::from(owner)] {
            total.count(solutions);
        }
    }

    fn add_summary(&mut self, owner: Lane, solutions: usize, values: &[Term]) {
        let Ok(total) = &mut self.totals[usize::from(owner)] else { return };
        total.count(solutions - values.len());
        if let Err(fault) = values.iter().try_for_each(|value| total.add(value.clone())) {
            self.fail(owner, Box::new((fault, self.span)));
        }
    }

    fn solutions(&self, owner: Lane) -> usize {
        self.totals[usize::from(owner)].as_ref().map_or(usize::MAX, Accumulator::len)
    }

    /// Forks of several branches would not know each other's solutions.
    fn tasks_per_thread(&self) -> usize {
        if self.variables.is_none() { TASKS_PER_THREAD } else { 0 }
    }

    fn fork(&self, frame: &mut Frame, work: Work<'_>) -> Part {
        reached("shared aggregate");
        let mut fork = Folding::new(self.fold, self.value, self.span, self.totals.len());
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
        // An aggregate whose body plainly fails has no branch, and so no value.
        let no_value = Formula::Register(0);
        let value = aggregate.branches.first().map_or(&no_value, |first| &first.value);
        let mut folding = Folding::new(aggregate.fold, value, guard.span, lanes.len());
        for (branch, steps) in aggregate.branches.iter().zip(plans) {
            if plans.len() > 1 {
                folding.turn_to(branch);
            }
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

    /// Gives an aggregate's output its result in each row if it `binds` that, and otherwise tests it.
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
