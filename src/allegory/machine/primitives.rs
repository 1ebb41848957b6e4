//! Running a primitive in full: a computation, a built-in, or a step of a collection. Its arguments come as followed cells.

use super::Machine;
use super::cell::{Cell, Tag};
use super::code::{Address, FAIL, Primitive};
use super::stacks::Alternative;
use crate::allegory::units::{Callee, PrimitiveCall};
use crate::builtins::{column_after, written};
use crate::control::probe::planted;
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::report::error::{Error, Result};
use crate::term::function::{Comparison, Expression, Fault};
use crate::term::{Term, deeper};
use smallvec::SmallVec;

/// Up to this many arguments are gathered in an array, which is faster than any list that can grow.
const FEW_ARGUMENTS: usize = 4;

/// Whether a primitive holds, unless it faults.
pub(super) type Outcome = std::result::Result<bool, Fault>;

impl Machine<'_> {
    /// Runs a primitive within its clause.
    #[inline(never)]
    pub(super) fn run_primitive(&mut self, primitive: &Primitive) -> Result<bool> {
        if let Some(place) = primitive.fresh_result {
            let result = self.heap.variable();
            self.set(place, result);
        }
        let operands = &primitive.arguments;
        if operands.len() > FEW_ARGUMENTS {
            let arguments: Vec<Cell> = operands.iter().map(|&operand| self.operand(operand)).collect();
            return self.perform_primitive(&primitive.call, &arguments);
        }
        let mut arguments = [Cell::default(); FEW_ARGUMENTS];
        for (argument, &operand) in arguments.iter_mut().zip(operands) {
            *argument = self.operand(operand);
        }
        self.perform_primitive(&primitive.call, &arguments[..operands.len()])
    }

    /// Enters a primitive that may open a choice or call a goal. Its arguments are in the registers.
    pub(super) fn call_primitive(&mut self, call: &PrimitiveCall, arity: usize) -> Result<Address> {
        let arguments: SmallVec<[Cell; 8]> = self.registers[..arity].iter().map(|&it| self.heap.follow(it)).collect();
        if let Callee::Builtin(Builtin::Call) = call.callee {
            let unit = self.prepare_goal(arguments[0], &arguments[1..], call)?;
            return deeper(|| self.enter(unit));
        }
        let holds = self.perform_primitive(call, &arguments)?;
        Ok(self.proceed_if(holds))
    }

    fn perform_primitive(&mut self, call: &PrimitiveCall, arguments: &[Cell]) -> Result<bool> {
        let outcome = match (&call.callee, arguments) {
            (Callee::Compute { computation, defers }, _) => self.compute(computation, *defers, arguments),
            (Callee::Builtin(Builtin::Raise), &[fault]) => return self.raise_deferred(fault),
            (&Callee::Builtin(builtin @ (Builtin::Write | Builtin::Writeq | Builtin::Nl)), _) => {
                self.write(builtin, arguments.first().copied())?;
                Ok(true)
            }
            (&Callee::Builtin(builtin @ (Builtin::Throw | Builtin::Halt)), &[ball]) if !ball.is(Tag::Pointer) => {
                return Err(self.throw(builtin, ball));
            }
            (&Callee::Builtin(builtin), _) => self.builtin(builtin, arguments),
            (Callee::Differ, &[a, b]) => {
                Ok(!self.heap.are_unifiable(a, b) || planted("the machine ignores a difference"))
            }
            (Callee::Held, &[value]) => Ok(self.held().is_some_and(|held| self.unify_with_term(value, &held))),
            (&Callee::Open(fold), _) => {
                self.open_collection(fold);
                Ok(true)
            }
            (Callee::Collect, [value, solution @ ..]) => self.collect(*value, solution),
            (Callee::Close, &[result]) => self.close_collection(result),
            _ => unreachable!("the other callees have instructions of their own"),
        };
        // One primitive can do any amount of work, so the machine does not wait for its next pause.
        self.alarm.check()?;
        outcome.or_else(|fault| self.raise_or_defer(&fault, call, arguments))
    }

    pub(super) fn unify_with_term(&mut self, cell: Cell, term: &Term) -> bool {
        let built = self.heap.build(term, &mut Vec::new());
        self.heap.unify(cell, built)
    }

    /// A fault is an error, unless its computation defers it. Then it holds, and its last argument is bound to the
    /// fault's number. Only a row's first fault is kept, since that argument is bound after it.
    #[cold]
    fn raise_or_defer(&mut self, fault: &Fault, call: &PrimitiveCall, arguments: &[Cell]) -> Result<bool> {
        let error = self.fault(fault, call);
        let (Callee::Compute { defers: true, .. }, Some(&holder)) = (&call.callee, arguments.last()) else {
            return Err(error);
        };
        let is_same = |other: &Error| other.message() == error.message() && other.place() == error.place();
        let number = self.deferred.iter().rposition(is_same).unwrap_or(self.deferred.len());
        if number == self.deferred.len() {
            self.deferred.push(error);
        }
        self.heap.unify(holder, Cell::new(Tag::Integer, number));
        Ok(true)
    }

    /// The last step of a clause that defers its faults. The row has passed every other condition, so a fault counts.
    fn raise_deferred(&self, holder: Cell) -> Result<bool> {
        match self.deferred.get(holder.value()) {
            Some(error) if holder.is(Tag::Integer) => Err(error.clone()),
            _ => Ok(true),
        }
    }

    /// The error by which `throw/1` or `halt/1` leaves the loop of instructions.
    fn throw(&self, builtin: Builtin, ball: Cell) -> Error {
        let ball = self.heap.read(ball);
        let error = builtin.ending(&ball);
        self.ball.set(Some(ball));
        error
    }

    fn write(&mut self, builtin: Builtin, argument: Option<Cell>) -> Result<()> {
        let term = argument.map(|cell| self.heap.read(cell));
        self.alarm.check()?;
        let text = written(builtin, term, &self.units.program.operators);
        self.column = column_after(self.column, &text);
        self.output.write_all(text.as_bytes()).map_err(|cause| Error::file("write", "the output", &cause))
    }

    /// The value of an expression whose variables are positions among the `arguments`.
    fn value(&self, expression: &Expression, arguments: &[Cell]) -> std::result::Result<Term, Fault> {
        expression.evaluate(&|leaf| leaf.substitute(&mut |at| self.heap.read(arguments[at])), &self.counters)
    }

    fn compute(&mut self, computation: &Computation, defers: bool, arguments: &[Cell]) -> Outcome {
        match computation {
            Computation::Is(_, expression) => {
                let value = self.value(expression, arguments)?;
                Ok(self.unify_with_term(arguments[0], &value))
            }
            Computation::Compare(Comparison::Terms(order), Expression::Term(_), Expression::Term(_)) => {
                // A side that an earlier fault has left without a value must not decide anything.
                if defers && !arguments[..2].iter().all(|&side| self.heap.is_ground(side)) {
                    return Err(Fault::Unbound);
                }
                Ok(order.accepts(self.heap.compare(arguments[0], arguments[1])))
            }
            Computation::Compare(comparison, a, b) => {
                comparison.holds(&self.value(a, arguments)?, &self.value(b, arguments)?)
            }
            Computation::Range { kind, bounds, .. } => {
                let values = bounds.iter().map(|bound| self.value(bound, arguments));
                let range = kind.values(&values.collect::<std::result::Result<Vec<_>, _>>()?)?;
                let member = arguments[bounds.len()];
                if !member.is(Tag::Pointer) {
                    return Ok(range.contains(&self.heap.read(member)));
                }
                // Failing into this choice gives the first value, as it does each later one.
                self.load(&[member]);
                self.push_choice(Alternative::Values(Box::new(range)), 1);
                Ok(false)
            }
        }
    }

    /// Gives the variable in the first register the next value of the latest choice's range.
    pub(super) fn retry_range(&mut self) -> Address {
        let next = match self.choices.last_mut().map(|choice| &mut choice.alternative) {
            Some(Alternative::Values(range)) => range.next(),
            _ => None,
        };
        let Some(value) = next else {
            self.pop_choice();
            return FAIL;
        };
        let holds = self.unify_with_term(self.registers[0], &value);
        self.proceed_if(holds)
    }
}
