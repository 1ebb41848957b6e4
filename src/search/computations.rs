//! Arithmetic, comparisons, ranges and aggregates as goals.

use super::goal::Goal;
use super::run::Site;
use super::state::State;
use super::stream::{Paced, Stream};
use crate::program::Computation;
use crate::program::rules::{Variables, variables_of};
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Expression, Fault};
use crate::term::{Term, Variable, canonical};

pub(super) type Outcome = Result<Paced<State>, Fault>;

/// A term's instance, where the `values` are those of the `variables`.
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

impl Site {
    pub fn primitive(self, arguments: Vec<Term>, outcome: impl Fn(Vec<Term>, State) -> Outcome + 'static) -> Goal {
        Goal::primitive(arguments, move |arguments, state| {
            let run = state.run.clone();
            outcome(arguments, state).map_err(|fault| self.fault(&run, &fault))
        })
    }

    pub fn compute(self, computation: &Computation) -> Goal {
        let (computation, variables) = (computation.clone(), Vec::from_iter(variables_of([&computation.to_term()])));
        self.primitive(variables.iter().copied().map(Term::Variable).collect(), move |values, state| {
            let leaf = |term: &Term| state.resolved(&instance(term, &variables, &values));
            let value = |expression: &Expression| expression.evaluate(&leaf, &state.run.counters);
            Ok(match &computation {
                Computation::Is(result, expression) => state.clone().unified(&leaf(result), &value(expression)?),
                Computation::Compare(comparison, left, right) => {
                    state.clone().only_if(comparison.holds(&value(left)?, &value(right)?)?)
                }
                Computation::Range { kind, bounds, value: member } => {
                    let range = kind.values(&bounds.iter().map(value).collect::<Result<Vec<_>, _>>()?)?;
                    match leaf(member) {
                        free @ Term::Variable(_) => each_value(state, free, range),
                        member => state.only_if(range.contains(&member)),
                    }
                }
            })
        })
    }

    /// The fold of `value` over the members of a list, each of which has the values of the `variables`.
    pub fn fold(self, fold: Fold, value: &Expression, variables: &Variables, list_and_result: [Term; 2]) -> Goal {
        let (value, variables) = (value.clone(), Vec::from_iter(variables.iter().copied()));
        self.primitive(list_and_result.into(), move |arguments, state| {
            let (mut total, mut seen) = (Accumulator::new(fold), hashbrown::HashSet::new());
            // Where the search is Prolog's, every solution counts.
            let value = if state.run.logical { value.clone() } else { fold.as_prolog_has(&value) };
            for solution in state.walk(&arguments[0]).elements().unwrap_or_default() {
                if !state.run.logical || seen.insert(canonical([solution.clone()])) {
                    let values = solution.functor().unwrap_or_default().1;
                    total.add(value.evaluate(&|term| instance(term, &variables, values), &state.run.counters)?)?;
                }
            }
            Ok(total.finish()?.map(|total| state.unified(&arguments[1], &total)).unwrap_or_default())
        })
    }
}
