//! The values of formulas over registers.

use super::{Frame, Run};
use crate::fixpoint::query::Formula;
use crate::term::function::{Comparison, Fault, Function};
use crate::term::{Term, deeper};
use smallvec::SmallVec;
use std::borrow::Cow;

impl Run<'_> {
    /// The value of a formula, if it and every part of it is an integer.
    #[inline]
    pub(super) fn integer(&self, formula: &Formula, frame: &Frame) -> Option<i64> {
        let operand = |formula: &Formula| match formula {
            Formula::Register(register) => self.dictionary.as_integer(frame.registers[*register]),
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
            Formula::Register(register) => Ok(self.dictionary.term(frame.registers[*register])),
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
                function.apply(&values?, self.environment)
            })
            .map(Cow::Owned),
        }
    }

    #[inline]
    pub(super) fn value(&self, formula: &Formula, frame: &Frame) -> Result<Term, Fault> {
        self.operand(formula, frame).map(Cow::into_owned)
    }

    #[inline]
    pub(super) fn compare(
        &self,
        comparison: Comparison,
        left: &Formula,
        right: &Formula,
        frame: &Frame,
    ) -> Result<bool, Fault> {
        if let (Comparison::Terms(order), Formula::Register(a), Formula::Register(b)) = (comparison, left, right) {
            return Ok(order.accepts(self.dictionary.compare(frame.registers[*a], frame.registers[*b])));
        }
        match (self.integer(left, frame), self.integer(right, frame)) {
            (Some(a), Some(b)) => Ok(comparison.order().accepts(a.cmp(&b))),
            _ => comparison.holds(&*self.operand(left, frame)?, &*self.operand(right, frame)?),
        }
    }
}
