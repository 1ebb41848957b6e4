//! The steps that test or compute, and their faults.
//!
//! A fault is real only on a row that every call matches and no other condition rejects. A plan that
//! computes early cannot tell, so it halts and names the guard. The rule is then run by a cautious plan,
//! in which that guard comes last and carries a fault to the end of the row.

use super::sinks::Sink;
use super::{Faults, Flow, Frame, Held, Run};
use crate::fixpoint::query::{Guard, Register, Test};
use crate::fixpoint::step::{Action, Step};
use crate::report::error::Span;
use crate::store::Shape;
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::function::Fault;
use crate::term::range::Range;
use std::ops::ControlFlow::{self, Break, Continue};

pub(super) type Failure = Box<(Fault, Span)>;

/// In a register whose computation faulted.
pub(super) const POISON: Code = Code::MAX;

pub(super) enum Outcome {
    Passes(bool),
    /// The register is to take each of the values.
    Values(Register, Box<Range>),
}

/// Whether a step must be passed over because it reads a poisoned register. What it would write is poisoned too.
#[cold]
pub(super) fn skip_if_poisoned(action: &Action<'_>, frame: &mut Frame) -> bool {
    let writes = action.writes();
    let is_poisoned = |register: Register| !writes.contains(&register) && frame.registers[register] == POISON;
    let skips = match action {
        Action::Member { key, cell, .. } => key.iter().chain([cell]).copied().any(is_poisoned),
        Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
            guard.registers().any(is_poisoned)
        }
        _ => false,
    };
    writes.iter().filter(|_| skips).for_each(|&register| frame.registers[register] = POISON);
    skips
}

/// Gives a guard's output its result, or tests that it has it.
#[inline]
fn deliver(guard: &Guard, binds: bool, result: Option<Code>, frame: &mut Frame) -> Outcome {
    let output = &mut frame.registers[guard.output.unwrap_or_default()];
    if let Some(code) = result.filter(|_| binds) {
        *output = code;
    }
    Outcome::Passes(result == Some(*output))
}

impl Run<'_> {
    /// Runs an [`Action::Exists`] or an [`Action::Apply`]. It breaks with its fault, or with nothing if the run has halted.
    #[inline]
    pub(super) fn guard(
        &self,
        action: &Action<'_>,
        held: Option<&Held<'_>>,
        frame: &mut Frame,
    ) -> ControlFlow<Option<Failure>, Outcome> {
        match action {
            Action::Exists { steps, guard, memo } => {
                self.exists(steps, guard.is_some(), memo.as_ref(), held, frame).map_continue(Outcome::Passes)
            }
            Action::Apply { guard, binds, plans, memo } => match &guard.test {
                Test::Aggregate(aggregate) => {
                    let result = self.aggregate(guard, aggregate, plans, memo.as_ref(), frame)?;
                    Continue(deliver(guard, *binds, result, frame))
                }
                _ => self.apply(guard, *binds, frame).map_or_else(|failure| Break(Some(failure)), Continue),
            },
            _ => unreachable!("the other steps cannot fault"),
        }
    }

    /// Runs a guard that has no plan within.
    #[inline]
    pub(super) fn apply(&self, guard: &Guard, binds: bool, frame: &mut Frame) -> Result<Outcome, Failure> {
        let (dictionary, here) = (self.dictionary, |fault| Box::new((fault, guard.span)));
        let (input, output) = (|at: usize| frame.registers[guard.inputs[at]], guard.output.unwrap_or_default());
        let result = match &guard.test {
            Test::Differ => return Ok(Outcome::Passes(input(0) != input(1))),
            Test::Compare(comparison, left, right) => {
                return self.compare(*comparison, left, right, frame).map(Outcome::Passes).map_err(here);
            }
            Test::Equal => Some(input(0)),
            Test::Shape { shape, stored } => frame.with_key(&guard.inputs, |fields| match (shape, stored) {
                (Shape::Term(..), true) => Some(dictionary.compound(fields)),
                (Shape::Term(..), false) => dictionary.known_compound(fields),
                (Shape::Tuple(tuples), true) => Some(tuples.number(fields)),
                (Shape::Tuple(tuples), false) => tuples.find(fields),
            }),
            Test::Is(formula) => Some(match self.integer(formula, frame) {
                Some(value) if binds => dictionary.integer(value),
                Some(value) => {
                    return Ok(Outcome::Passes(dictionary.as_integer(frame.registers[output]) == Some(value)));
                }
                None => {
                    frame.ticks += 8;
                    let value = self.value(formula, frame).map_err(here)?;
                    if !binds {
                        return Ok(Outcome::Passes(*dictionary.term(frame.registers[output]) == value));
                    }
                    dictionary.encode(&value)
                }
            }),
            Test::Range(kind, bounds) => {
                let bounds: Result<Vec<Term>, Fault> = bounds.iter().map(|bound| self.value(bound, frame)).collect();
                let range = bounds.and_then(|bounds| kind.values(&bounds)).map_err(here)?;
                return Ok(match binds {
                    true => Outcome::Values(output, Box::new(range)),
                    false => Outcome::Passes(range.contains(&dictionary.decode(frame.registers[output]))),
                });
            }
            Test::Number(numbered) => frame.with_key(&guard.inputs, |inputs| {
                self.environment.numbering.get(*numbered, inputs, self.environment.context)
            }),
            Test::Not(_) | Test::Aggregate(_) => unreachable!("these have plans within"),
        };
        Ok(deliver(guard, binds, result, frame))
    }

    #[inline(never)]
    pub(super) fn generate(
        &self,
        register: Register,
        mut values: Range,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        values.try_for_each(|value| {
            frame.registers[register] = self.dictionary.encode(&value);
            self.run(rest, held, frame, sink)?;
            self.go_on(frame)
        })
    }

    /// Goes on after a step has faulted.
    #[cold]
    pub(super) fn fail(
        &self,
        failure: Failure,
        action: &Action<'_>,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let (Action::Apply { guard, .. } | Action::Exists { guard: Some(guard), .. }) = action else {
            unreachable!("only a cautious plan carries a fault, and it runs no part of a body apart")
        };
        if !matches!(self.faults, Faults::Heeded(delayed) if delayed.contains(&std::ptr::from_ref(*guard).addr())) {
            return self.suspect(guard);
        }
        action.writes().iter().for_each(|&register| frame.registers[register] = POISON);
        let earlier = frame.failure.clone();
        frame.failure.get_or_insert(failure);
        let flow = self.run(rest, held, frame, sink);
        frame.failure = earlier;
        flow
    }
}
