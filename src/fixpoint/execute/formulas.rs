//! The values of formulas over registers.

use super::Run;
use super::batch::{Batch, Row};
use crate::fixpoint::query::Formula;
use crate::store::PerLane;
use crate::term::dictionary::FIRST_ENTRY;
use crate::term::function::{Comparison, Fault, Function};
use crate::term::word::Operation;
use crate::term::{Term, deeper};
use smallvec::SmallVec;
use std::borrow::Cow;

/// Applies a function to each of `values` and the one beside it in `others`, unless it has no integer for some.
fn apply_to_all(function: Function, values: &mut [i64], others: &[i64]) -> Option<()> {
    #[inline(always)]
    fn by(values: &mut [i64], others: &[i64], function: impl Fn(i64, i64) -> Option<i64>) -> Option<()> {
        for (value, &other) in values.iter_mut().zip(others) {
            *value = function(*value, other)?;
        }
        Some(())
    }
    // The commonest functions have loops of their own, in which they are not chosen anew for each row.
    match function {
        Function::Word(_, word) if word.is_float() => None,
        Function::Word(Operation::Add, word) => by(values, others, |a, b| Some(word.wrap(a.wrapping_add(b)))),
        Function::Word(Operation::Subtract, word) => by(values, others, |a, b| Some(word.wrap(a.wrapping_sub(b)))),
        Function::Word(Operation::Multiply, word) => by(values, others, |a, b| Some(word.wrap(a.wrapping_mul(b)))),
        Function::Word(Operation::BitAnd, word) => by(values, others, |a, b| Some(word.wrap(a & b))),
        Function::Word(Operation::BitXor, word) => by(values, others, |a, b| Some(word.wrap(a ^ b))),
        _ => by(values, others, |a, b| function.on_integers(a, b)),
    }
}

impl Run<'_> {
    /// Finds the value of a formula in each row, if it and every part of it is an integer in all of them.
    pub(super) fn integers(&self, formula: &Formula, batch: &Batch, values: &mut PerLane<i64>) -> Option<()> {
        match formula {
            Formula::Register(register) => {
                let codes = batch.values(*register);
                let are_their_own_codes = codes.iter().fold(0, |all, code| all | code) < FIRST_ENTRY;
                if are_their_own_codes {
                    values.extend(codes.iter().map(|&code| i64::from(code)));
                } else {
                    for &code in codes {
                        values.push(self.dictionary.as_integer(code)?);
                    }
                }
                Some(())
            }
            // A library's function is called just once for a row, so it is left to `integer`.
            Formula::Apply(function @ (Function::Word(..) | Function::Arithmetic(_)), arguments) => deeper(|| {
                let mut others = PerLane::new();
                match &arguments[..] {
                    [_] => others.extend(std::iter::repeat_n(0, batch.len())),
                    [_, second] => self.integers(second, batch, &mut others)?,
                    _ => return None,
                }
                self.integers(&arguments[0], batch, values)?;
                apply_to_all(*function, values, &others)
            }),
            Formula::Apply(..) => None,
        }
    }

    /// The value of a formula, if it and every part of it is an integer.
    #[inline]
    pub(super) fn integer(&self, formula: &Formula, row: Row<'_>) -> Option<i64> {
        let operand = |formula: &Formula| match formula {
            Formula::Register(register) => self.dictionary.as_integer(row.get(*register)),
            _ => self.nested_integer(formula, row),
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

    /// The same out of line, so that the outermost level can be inlined.
    #[inline(never)]
    fn nested_integer(&self, formula: &Formula, row: Row<'_>) -> Option<i64> {
        self.integer(formula, row)
    }

    /// The value of a formula. That of a register is borrowed from the dictionary, where it can be.
    #[inline]
    fn operand(&self, formula: &Formula, row: Row<'_>) -> Result<Cow<'_, Term>, Fault> {
        match formula {
            Formula::Register(register) => Ok(self.dictionary.term(row.get(*register))),
            Formula::Apply(function, arguments) => deeper(|| {
                if let Function::Text(function) = function {
                    return function.apply(&self.operands(arguments, row)?);
                }
                if let Some(integer) = self.integer(formula, row) {
                    return Ok(Term::Integer(integer));
                }
                if let Function::Native(function) = function {
                    return function.call(&self.operands(arguments, row)?);
                }
                let values: Result<SmallVec<[Term; 3]>, _> = arguments.iter().map(|a| self.value(a, row)).collect();
                function.apply(&values?, self.environment)
            })
            .map(Cow::Owned),
        }
    }

    #[inline(always)]
    fn operands(&self, formulas: &[Formula], row: Row<'_>) -> Result<SmallVec<[Cow<'_, Term>; 3]>, Fault> {
        let mut values = SmallVec::new();
        for formula in formulas {
            values.push(self.operand(formula, row)?);
        }
        Ok(values)
    }

    #[inline]
    pub(super) fn value(&self, formula: &Formula, row: Row<'_>) -> Result<Term, Fault> {
        self.operand(formula, row).map(Cow::into_owned)
    }

    #[inline]
    pub(super) fn compare(
        &self,
        comparison: Comparison,
        left: &Formula,
        right: &Formula,
        row: Row<'_>,
    ) -> Result<bool, Fault> {
        if let (Comparison::Terms(order), Formula::Register(a), Formula::Register(b)) = (comparison, left, right) {
            return Ok(order.accepts(self.dictionary.compare(row.get(*a), row.get(*b))));
        }
        match (self.integer(left, row), self.integer(right, row)) {
            (Some(a), Some(b)) => Ok(comparison.order().accepts(a.cmp(&b))),
            _ => comparison.holds(&*self.operand(left, row)?, &*self.operand(right, row)?),
        }
    }
}
