//! Lowering functors and casts.

use super::{Lowered, Lowering};
use crate::program::files::branch_name;
use crate::program::{Body, Computation, Goal, GoalKind};
use crate::report::error::Span;
use crate::syntax::souffle::ast::{Expr, Form, Name};
use crate::syntax::souffle::intrinsics::{self, Overload};
use crate::syntax::souffle::types::{FLOAT, NUMBER, SYMBOL, TypeId};
use crate::term::Term;
use crate::term::function::{Expression, Function, Stateful};
use crate::term::range::RangeKind;
use crate::term::word::Operation;

impl<'a> Lowering<'a> {
    /// The number of the sort `to` that has the bits of one of the sort `from`.
    fn same_bits(&self, value: Expression, from: TypeId, to: TypeId) -> Expression {
        Expression::Apply(Function::Word(Operation::Bits(self.word(from)), self.word(to)), vec![value])
    }

    /// Adds the goal that `value` is the one of some `branches` that is at `position`.
    fn enumerate(&mut self, branches: &[&str], value: &Term, position: &Term, span: Span) {
        let equation = |term: &Term, constant| Goal { kind: GoalKind::Unify(term.clone(), constant), span };
        let case = |(branch, at): (&&str, i64)| Body {
            goals: vec![equation(value, Term::Atom(branch_name(branch))), equation(position, Term::Integer(at))],
        };
        self.add(GoalKind::Or(branches.iter().zip(0..).map(case).collect()), span);
    }

    /// The number that identifies a value. An enumeration's are the positions of its branches.
    fn ordinal(&mut self, part: &'a Expr) -> Lowered<Expression> {
        let (sort, value) = (self.sort(part), self.term(part)?);
        let position = match (self.types.enumeration(sort), &part.form) {
            (None, _) if sort <= FLOAT => return Ok(self.same_bits(Expression::Term(value), sort, NUMBER)),
            (None, _) => return Ok(Expression::applying(Function::Stateful(Stateful::Ordinal), [value])),
            (Some(branches), Form::Branch(name)) => {
                Term::Integer(branches.partition_point(|&other| other < &*name.text) as i64)
            }
            (Some(branches), _) => {
                let position = self.intermediate();
                self.enumerate(branches, &value, &position, part.span);
                position
            }
        };
        Ok(Expression::Term(position))
    }

    pub(super) fn cast(&mut self, part: &'a Expr) -> Lowered<Expression> {
        let operand = &part.arguments[0];
        let (from, to) = (self.sort(operand), self.sort(part));
        let is_record = |sort| self.types.fields(sort).is_some();
        let is_integer = from < FLOAT;
        if from == to || (is_record(from) && is_record(to)) {
            self.expression(operand)
        } else if from <= FLOAT && to <= FLOAT {
            let value = self.expression(operand)?;
            Ok(self.same_bits(value, from, to))
        } else if to <= FLOAT {
            let ordinal = self.ordinal(operand)?;
            Ok(self.same_bits(ordinal, NUMBER, to))
        } else if is_integer && to == SYMBOL {
            Ok(Expression::Apply(Function::AtomOfOrdinal, vec![self.expression(operand)?]))
        } else if let Some(branches) = self.types.enumeration(to).filter(|_| is_integer) {
            let position = self.term(operand)?;
            let value = self.intermediate();
            self.enumerate(branches, &value, &position, part.span);
            Ok(Expression::Term(value))
        } else {
            let [from, to] = [from, to].map(|sort| self.types.name(sort));
            Err(part.span.invalid(format!("type mismatch: a {from} cannot be cast to {to}")))
        }
    }

    fn range(&mut self, part: &'a Expr) -> Lowered<Expression> {
        let bounds = self.terms(&part.arguments)?.into_iter().map(Expression::Term).collect();
        let (kind, value) = (RangeKind::Word(self.word(self.sort(part))), self.intermediate());
        self.add(GoalKind::Compute(Computation::Range { kind, bounds, value: value.clone() }), part.span);
        Ok(Expression::Term(value))
    }

    /// The overload of the functor `name` for the types of an expression and its arguments.
    fn overload(&self, name: &str, part: &Expr) -> Lowered<&'static Overload> {
        let takes = |(parameter, argument): (&Option<TypeId>, _)| parameter.is_none_or(|it| it == self.sort(argument));
        let suits = |overload: &&Overload| {
            overload.result == self.sort(part) && overload.parameters.iter().zip(&part.arguments).all(takes)
        };
        let none = || part.span.invalid(format!("type mismatch: `{name}` has no overload for these types"));
        intrinsics::overloads(name, self.types.width).iter().find(suits).ok_or_else(none)
    }

    pub(super) fn intrinsic(&mut self, name: &str, part: &'a Expr) -> Lowered<Expression> {
        match name {
            "ord" => return self.ordinal(&part.arguments[0]),
            intrinsics::RANGE => return self.range(part),
            _ => {}
        }
        let mut arguments = self.expressions(&part.arguments)?;
        Ok(match self.overload(name, part)?.function {
            None => arguments.remove(0),
            Some(function) if intrinsics::is_folding(name) => {
                let whole = arguments.into_iter().reduce(|left, right| Expression::Apply(function, vec![left, right]));
                // Only `cat` may have no arguments.
                whole.unwrap_or(Expression::Term(Term::atom("")))
            }
            Some(function) => Expression::Apply(function, arguments),
        })
    }

    pub(super) fn user_defined(&mut self, name: &Name, part: &'a Expr) -> Lowered<Expression> {
        let arguments = self.expressions(&part.arguments)?;
        Ok(match self.program.functions.get(&name.text).and_then(|function| function.native) {
            Some(native) => Expression::Apply(Function::Native(native), arguments),
            None => Expression::foreign(&name.text, arguments),
        })
    }

    pub(super) fn user_defined_aggregate(&mut self, name: &Name, part: &'a Expr) -> Lowered<Expression> {
        let arguments = std::iter::once(Term::Atom(name.text.clone())).chain(self.terms(&part.arguments)?);
        Ok(Expression::applying(Function::Reduce, arguments))
    }
}
