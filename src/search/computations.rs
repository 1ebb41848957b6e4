//! Arithmetic, comparisons, ranges and aggregates as goals.

use super::goal::Goal;
use super::run::{Run, Site};
use super::state::State;
use super::stream::{Paced, Stream};
use crate::control::room::Doubling;
use crate::program::Computation;
use crate::program::rules::{Variables, variables_of};
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Expression, Fault};
use crate::term::{Term, Variable, canonical};
use hashbrown::HashSet;

pub(super) type Outcome = Result<Paced<State>, Fault>;

/// A term's instance, where the `values` are those of the `variables`, which are in ascending order.
fn instance(term: &Term, variables: &[Variable], values: &[Term]) -> Term {
    term.substitute(&mut |variable| values[variables.partition_point(|&other| other < variable)].clone())
}

/// An answer for each value. Each counts as work, so that an endless range lets other branches go on.
pub(super) fn each_value(state: State, term: Term, values: impl Iterator<Item = Term> + 'static) -> Paced<State> {
    let run = state.run.clone();
    run.patiently(Stream::of(values.map(Ok)).concat_map(move |value| match state.run.step() {
        Ok(()) => Stream::cons(None, state.clone().unified(&term, &value)),
        Err(error) => Stream::fault(error),
    }))
}

/// The outcomes of a computation, each of whose terms stands for what `instance` makes of it.
fn computed(computation: &Computation, instance: impl Fn(&Term) -> Term, state: State) -> Outcome {
    let resolved = |term: &Term| state.resolved(&instance(term));
    let value = |expression: &Expression| expression.evaluate(&resolved, &state.run.counters);
    match computation {
        Computation::Is(result, expression) => {
            let (result, value) = (resolved(result), value(expression)?);
            Ok(state.unified(&result, &value))
        }
        Computation::Compare(comparison, left, right) => {
            let holds = comparison.holds(&value(left)?, &value(right)?)?;
            Ok(state.only_if(holds))
        }
        Computation::Range { kind, bounds, value: member } => {
            let range = kind.values(&bounds.iter().map(value).collect::<Result<Vec<_>, _>>()?)?;
            Ok(match resolved(member) {
                free @ Term::Variable(_) => each_value(state, free, range),
                member => state.only_if(range.contains(&member)),
            })
        }
    }
}

/// The fold of `value` over a list of solutions, each of whose arguments are the values of the `variables`.
fn total(
    fold: Fold,
    value: &Expression,
    variables: &[Variable],
    solutions: &Term,
    run: &Run,
) -> Result<Option<Term>, Fault> {
    let value = if run.is_logical { value.clone() } else { fold.as_prolog_has(value) };
    let mut total = Accumulator::new(fold);
    let mut seen = HashSet::new();
    for solution in solutions.elements().unwrap_or_default() {
        if run.is_stopped() || run.alarm.make_room(seen.growth()).is_err() {
            break;
        }
        // Where the search is Prolog's, a solution counts once for each of its proofs.
        if run.is_logical && !seen.insert(canonical([solution.clone()])) {
            continue;
        }
        let (_, values) = solution.functor().unwrap_or_default();
        total.add(value.evaluate(&|term| instance(term, variables, values), &run.counters)?)?;
    }
    total.finish()
}

impl Site {
    /// A goal that consults no clause. Its faults are reported at this site.
    pub fn primitive(self, arguments: Vec<Term>, outcome: impl Fn(Vec<Term>, State) -> Outcome + 'static) -> Goal {
        Goal::primitive(arguments, move |arguments, state| {
            let run = state.run.clone();
            let outcome = outcome(arguments, state);
            // It takes no step, and yet can do any amount of work.
            run.alarm.check()?;
            outcome.map_err(|fault| self.fault(&run, &fault))
        })
    }

    /// The goal's arguments are the computation's variables.
    pub fn compute(self, computation: &Computation) -> Goal {
        let computation = computation.clone();
        let variables = Vec::from_iter(variables_of([&computation.to_term()]));
        let arguments = variables.iter().copied().map(Term::Variable).collect();
        self.primitive(arguments, move |values, state| {
            computed(&computation, |term| instance(term, &variables, &values), state)
        })
    }

    /// The goal that `result` is the fold of `value` over a list of `solutions`, each with the values of the `variables`.
    pub fn fold(self, fold: Fold, value: &Expression, variables: &Variables, solutions: Term, result: Term) -> Goal {
        let value = value.clone();
        let variables = Vec::from_iter(variables.iter().copied());
        self.primitive(vec![solutions, result], move |arguments, state| {
            let (solutions, result) = (state.walk(&arguments[0]), &arguments[1]);
            Ok(match total(fold, &value, &variables, solutions, &state.run)? {
                Some(total) => state.unified(result, &total),
                None => Stream::default(),
            })
        })
    }
}
