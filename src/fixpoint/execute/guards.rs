//! The steps that compute: arithmetic, terms, ranges, negations and aggregates, and their faults.
//!
//! A fault is real only on a row that every call matches and no other condition rejects. A plan that
//! computes early cannot tell, so it drops the row and marks the run as suspect. The rule is then run
//! by a cautious plan, which computes last and carries a fault to the end of the row.

use super::sinks::{Exists, Folding, Sink};
use super::{Flow, Frame, Held, Run, with_key};
use crate::error::Span;
use crate::fixpoint::plan::query::{Aggregate, Formula, Guard, Register, Test};
use crate::fixpoint::plan::step::{Action, Step};
use crate::fixpoint::store::{Key, Piece, Set};
use crate::term::dictionary::Code;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Fault, Function};
use crate::term::range::Range;
use crate::term::{Term, deeper};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::ops::ControlFlow::Continue;
use std::sync::atomic::Ordering;

pub(super) type Failure = Box<(Fault, Span)>;

/// In a register whose computation faulted.
const SPOILT: Code = Code::MAX;

/// How many results of aggregates a thread keeps.
const REMEMBERED: usize = 1 << 20;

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
    /// The value of a formula, if it and every part of it is an integer.
    #[inline]
    pub(super) fn integer(&self, formula: &Formula, frame: &Frame) -> Option<i64> {
        let operand = |formula: &Formula| match formula {
            Formula::Register(register) => self.context.dictionary.as_integer(frame.registers[*register]),
            _ => self.nested_integer(formula, frame),
        };
        match formula {
            Formula::Register(_) => operand(formula),
            Formula::Apply(Function::Text(_), _) => None,
            Formula::Apply(function, arguments) => match &arguments[..] {
                [a, b] => function.on_integers(operand(a)?, operand(b)?),
                [a] => function.on_integers(operand(a)?, 0),
                _ => None,
            },
        }
    }

    #[inline(never)]
    fn nested_integer(&self, formula: &Formula, frame: &Frame) -> Option<i64> {
        self.integer(formula, frame)
    }

    #[inline]
    fn operand(&self, formula: &Formula, frame: &Frame) -> Result<Cow<'_, Term>, Fault> {
        match formula {
            Formula::Register(register) => Ok(self.context.dictionary.term(frame.registers[*register])),
            Formula::Apply(function, arguments) => deeper(|| {
                if let Function::Text(function) = function {
                    let mut values = SmallVec::<[_; 3]>::new();
                    arguments
                        .iter()
                        .try_for_each(|argument| self.operand(argument, frame).map(|value| values.push(value)))?;
                    return function.apply(&values);
                }
                if let Some(integer) = self.integer(formula, frame) {
                    return Ok(Term::Integer(integer));
                }
                let values: Result<SmallVec<[Term; 3]>, _> = arguments.iter().map(|a| self.value(a, frame)).collect();
                function.apply(&values?, self.context)
            })
            .map(Cow::Owned),
        }
    }

    #[inline]
    pub(super) fn value(&self, formula: &Formula, frame: &Frame) -> Result<Term, Fault> {
        self.operand(formula, frame).map(Cow::into_owned)
    }

    #[inline]
    fn compare(&self, comparison: Comparison, left: &Formula, right: &Formula, frame: &Frame) -> Result<bool, Fault> {
        if let (Comparison::Terms(order), Formula::Register(a), Formula::Register(b)) = (comparison, left, right) {
            return Ok(order.accepts(self.context.dictionary.compare(frame.registers[*a], frame.registers[*b])));
        }
        match (self.integer(left, frame), self.integer(right, frame)) {
            (Some(a), Some(b)) => Ok(comparison.order().accepts(a.cmp(&b))),
            _ => comparison.holds(&*self.operand(left, frame)?, &*self.operand(right, frame)?),
        }
    }

    /// Gives an equation's or a shape's inputs their values from its output, or tests those that they have.
    #[inline]
    pub(super) fn invert(&self, guard: &Guard, binds: &[bool], frame: &mut Frame) -> bool {
        let whole = guard.output.map_or(SPOILT, |output| frame.registers[output]);
        let mut take = |at: usize, part: Code| {
            if binds[at] {
                frame.registers[guard.inputs[at]] = part;
            }
            frame.registers[guard.inputs[at]] == part
        };
        match guard.test {
            Test::Equal => take(0, whole),
            _ => self.context.dictionary.parts(whole).is_some_and(|parts| {
                parts.len() == binds.len() && parts.iter().enumerate().all(|(at, part)| take(at, part))
            }),
        }
    }

    /// Asks the cache for what an action [on terms](Action::is_on_terms) will read.
    #[inline]
    pub(super) fn warm_term(&self, action: &Action<'_>, registers: &[Code]) {
        let dictionary = self.context.dictionary;
        match action {
            Action::Apply { guard, .. } => with_key(registers, &guard.inputs, |parts| dictionary.warm_compound(parts)),
            Action::Invert { guard, .. } => {
                guard.output.into_iter().for_each(|whole| dictionary.warm_parts(registers[whole]))
            }
            _ => {}
        }
    }

    /// Visits the values of a register, a block at a time. First the cache is asked for what the `next` action will
    /// read if it is on terms, or else for the values themselves, and then for their arguments, if `depth` is above 1.
    #[inline(never)]
    pub(super) fn each_on_terms(
        &self,
        (register, piece): (Register, Piece<'_>),
        next: &Action<'_>,
        depth: u8,
        frame: &mut Frame,
        mut visit: impl FnMut(Code, &mut Frame) -> Flow,
    ) -> Flow {
        const BLOCK: usize = 32;
        crate::probe::reached("terms ahead");
        let (dictionary, mut block, mut count) = (self.context.dictionary, [0; BLOCK], 0);
        let mut run = |block: &[Code]| {
            for &code in block {
                frame.registers[register] = code;
                if next.is_on_terms() { self.warm_term(next, &frame.registers) } else { dictionary.warm_parts(code) }
            }
            for parts in block.iter().take_while(|_| depth > 1).filter_map(|&code| dictionary.parts(code)) {
                parts.iter().skip(1).for_each(|argument| dictionary.warm_parts(argument));
            }
            block.iter().try_for_each(|&code| visit(code, frame))
        };
        piece.try_each(|code| {
            (block[count], count) = (code, (count + 1) % BLOCK);
            if count == 0 { run(&block) } else { Continue(()) }
        })?;
        run(&block[..count])
    }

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
    fn aggregate(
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
        // A result that lacks a faulty row is not kept. Another thread's fault shows only in the suspicion.
        if let Some(key) = key.filter(|_| frame.faults == faults && !self.suspect.load(Ordering::Relaxed)) {
            if frame.remembered.len() == REMEMBERED {
                frame.remembered.clear();
            }
            frame.remembered.insert(key, result);
        }
        Ok(result)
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
