//! The steps that test or compute, and their faults.
//!
//! A fault is real only on a row that every call matches and no other condition rejects. A plan that
//! computes early cannot tell, so it drops the row and marks the run as suspect. The rule is then run
//! by a cautious plan, which computes last and carries a fault to the end of the row.

use super::sinks::{Exists, Sink};
use super::{Flow, Frame, Held, Run};
use crate::error::Span;
use crate::fixpoint::plan::query::{Register, Test};
use crate::fixpoint::plan::step::{Action, Step};
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::function::Fault;
use crate::term::range::Range;
use std::ops::ControlFlow::Continue;
use std::sync::atomic::Ordering;

pub(super) type Failure = Box<(Fault, Span)>;

/// In a register whose computation faulted.
pub(super) const SPOILT: Code = Code::MAX;

pub(super) enum Outcome {
    Passes(bool),
    /// The register is to take each of the values.
    Values(Register, Box<Range>),
}

/// Whether a step must be passed over because it reads a spoilt register. What it would write is spoilt too.
#[cold]
pub(super) fn skip_if_spoilt(action: &Action<'_>, frame: &mut Frame) -> bool {
    let writes = action.writes();
    let is_spoilt = |register: Register| !writes.contains(&register) && frame.registers[register] == SPOILT;
    let skips = match action {
        Action::Member { key, cell, .. } => key.iter().chain([cell]).copied().any(is_spoilt),
        Action::Exists { guard: Some(guard), .. } | Action::Apply { guard, .. } | Action::Invert { guard, .. } => {
            guard.registers().any(is_spoilt)
        }
        _ => false,
    };
    writes.iter().filter(|_| skips).for_each(|&register| frame.registers[register] = SPOILT);
    skips
}

impl Run<'_> {
    /// Runs an [`Action::Exists`] or an [`Action::Apply`].
    #[inline]
    pub(super) fn guard(
        &self,
        action: &Action<'_>,
        held: Option<&Held<'_>>,
        frame: &mut Frame,
    ) -> Result<Outcome, Failure> {
        let &Action::Apply { guard, binds, ref plans, remembers } = action else {
            let negated = matches!(action, Action::Exists { guard: Some(_), .. });
            return self.exists(action, held, frame).map(|found| Outcome::Passes(found != negated));
        };
        let (dictionary, here) = (self.context.dictionary, |fault| Box::new((fault, guard.span)));
        let (input, output) = (|at: usize| frame.registers[guard.inputs[at]], guard.output.unwrap_or_default());
        let result = match &guard.test {
            Test::Differ => return Ok(Outcome::Passes(input(0) != input(1))),
            Test::Compare(comparison, left, right) => {
                return self.compare(*comparison, left, right, frame).map(Outcome::Passes).map_err(here);
            }
            Test::Equal => Some(input(0)),
            Test::Shape { stored: true } => Some(frame.with_key(&guard.inputs, |parts| dictionary.compound(parts))),
            Test::Shape { stored: false } => frame.with_key(&guard.inputs, |parts| dictionary.known_compound(parts)),
            Test::Is(formula) => Some(match self.integer(formula, frame) {
                Some(value) if binds => dictionary.integer(value),
                Some(value) => {
                    return Ok(Outcome::Passes(dictionary.as_integer(frame.registers[output]) == Some(value)));
                }
                None => dictionary.encode(&self.value(formula, frame).map_err(here)?),
            }),
            Test::Range(kind, bounds) => {
                let bounds: Result<Vec<Term>, Fault> = bounds.iter().map(|bound| self.value(bound, frame)).collect();
                let range = bounds.and_then(|bounds| kind.values(&bounds)).map_err(here)?;
                return Ok(match binds {
                    true => Outcome::Values(output, Box::new(range)),
                    false => Outcome::Passes(range.contains(&dictionary.decode(frame.registers[output]))),
                });
            }
            Test::Aggregate(aggregate) => self.aggregate(guard, aggregate, plans, remembers, frame)?,
            Test::Not(_) => unreachable!("a negation is a test for existence"),
        };
        if let Some(code) = result.filter(|_| binds) {
            frame.registers[output] = code;
        }
        Ok(Outcome::Passes(result == Some(frame.registers[output])))
    }

    fn exists(&self, action: &Action<'_>, held: Option<&Held<'_>>, frame: &mut Frame) -> Result<bool, Failure> {
        let (mut exists, outer) =
            (Exists::new(matches!(action, Action::Exists { thorough: true, .. })), frame.failure.take());
        let _ = self.run(&action.plans_within()[0], held, frame, &mut exists);
        frame.failure = outer;
        exists.finish(frame)
    }

    #[inline(never)]
    pub(super) fn generate<S: Sink>(
        &self,
        register: Register,
        mut values: Range,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        values.try_for_each(|value| {
            frame.registers[register] = self.context.dictionary.encode(&value);
            self.run(rest, held, frame, sink)?;
            self.go_on()
        })
    }

    /// Goes on after a step has faulted.
    #[cold]
    pub(super) fn fail<S: Sink>(
        &self,
        failure: Failure,
        action: &Action<'_>,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        frame.faults += 1;
        if !self.cautious {
            self.suspect.store(true, Ordering::Relaxed);
            return Continue(());
        }
        action.writes().iter().for_each(|&register| frame.registers[register] = SPOILT);
        let earlier = frame.failure.clone();
        frame.failure.get_or_insert(failure);
        let flow = self.run(rest, held, frame, sink);
        frame.failure = earlier;
        flow
    }
}
