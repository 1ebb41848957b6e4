//! Lowering atoms and constraints.
//!
//! As in Soufflé, 0.0 and -0.0 are two values, which a join tells apart, and a comparison finds equal.

use super::{Lowered, Lowering};
use crate::program::{Body, Call, Computation, Goal, GoalKind};
use crate::report::error::Span;
use crate::syntax::souffle::ast::{Expr, Form, Literal, Name, Predicate};
use crate::syntax::souffle::scopes::{Names, grounded};
use crate::syntax::souffle::types::FLOAT;
use crate::term::Term;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::text::{TextFunction, check_pattern};
use crate::term::word::Operation;

/// Each comparison, and its negation.
const ORDERS: [(&str, Order, Order); 6] = [
    ("<", Order::Less, Order::GreaterOrEqual),
    ("<=", Order::LessOrEqual, Order::Greater),
    (">", Order::Greater, Order::LessOrEqual),
    (">=", Order::GreaterOrEqual, Order::Less),
    ("=", Order::Equal, Order::Unequal),
    ("!=", Order::Unequal, Order::Equal),
];

impl<'a> Lowering<'a> {
    /// Which literals of the innermost body are equations that compare floats, and neither bind nor join them.
    fn comparing_equations(&self) -> Vec<bool> {
        let Some((body, outer)) = self.bodies.split_last() else { return Vec::new() };
        let is_called = |side: &Expr| {
            let mut arguments = body.iter().filter(|literal| literal.is_call()).flat_map(|call| call.parts(false));
            side.variable().is_some() && arguments.any(|argument| argument.form == side.form)
        };
        let mut compares = vec![false; body.len()];
        for (at, literal) in body.iter().enumerate().rev().filter(|(_, literal)| literal.is_equation()) {
            if self.inference.sort(&literal.arguments[0]) != FLOAT || literal.arguments.iter().all(is_called) {
                continue;
            }
            let given = outer.iter().fold(Names::new(), |given, body| grounded(body, &given, None));
            let others = (0..body.len()).filter(|&other| other != at && !compares[other]);
            let known = grounded(&Vec::from_iter(others.map(|other| body[other].clone())), &given, None);
            let has_value =
                |part: &Expr| part.form != Form::Wildcard && part.variable().is_none_or(|name| known.contains(name));
            // What an aggregate needs may come from this very equation.
            let needs = |part: &Expr| {
                part.variable().is_some_and(|name| !known.contains(name) && grounded(body, &given, None).contains(name))
            };
            compares[at] = literal.parts(false).all(has_value) && !literal.parts(true).any(needs);
        }
        compares
    }

    /// A variable that is the float `value`, or either zero if that is zero.
    fn equal_float(&mut self, value: Term, span: Span) -> Term {
        if matches!(value, Term::Float(constant) if constant != 0.0) {
            return value;
        }
        let (equal, operand) = (self.intermediate(), || Expression::Term(value.clone()));
        let negated = Expression::Apply(Function::Word(Operation::Negate, self.word(FLOAT)), vec![operand()]);
        let is_zero =
            Computation::Compare(Comparison::Numbers(Order::Equal), operand(), Expression::Term(Term::Float(0.0)));
        let cases = [
            vec![GoalKind::Unify(equal.clone(), value.clone())],
            vec![GoalKind::Compute(is_zero), GoalKind::Compute(Computation::Is(equal.clone(), negated))],
        ];
        let body = |case: Vec<GoalKind>| Body { goals: case.into_iter().map(|kind| Goal { kind, span }).collect() };
        self.add(GoalKind::Or(cases.map(body).into()), span);
        equal
    }

    fn atom(&mut self, name: &Name, literal: &Literal, mut arguments: Vec<Term>) -> GoalKind {
        for (term, argument) in arguments.iter_mut().zip(&literal.arguments).filter(|_| !literal.negated) {
            if self.inference.sort(argument) == FLOAT && !matches!(argument.form, Form::Variable(_) | Form::Wildcard) {
                *term = self.equal_float(term.clone(), argument.span);
            }
        }
        let procedure = self.program.mention(&name.text, arguments.len(), literal.span);
        let kind = GoalKind::Call(Call { procedure, arguments });
        if literal.negated { GoalKind::Not(Body { goals: vec![Goal { kind, span: literal.span }] }) } else { kind }
    }

    /// `match` or `contains`.
    fn text_test(&mut self, name: &str, literal: &Literal, [first, second]: [Term; 2]) -> GoalKind {
        let mut pattern = Expression::Term(first.clone());
        if name == "match" && !first.is_ground() {
            pattern = Expression::Apply(Function::Pattern, vec![pattern]);
        } else if let Some(fault) = (name == "match").then(|| check_pattern(&first).err()).flatten() {
            self.program.warn(literal.span.invalid(fault.to_string()).help("the constraint never holds"));
        }
        let function = Function::Text(if name == "match" { TextFunction::Match } else { TextFunction::Contains });
        let test = Expression::Apply(function, vec![pattern, Expression::Term(second)]);
        GoalKind::Compute(Computation::Is(Term::Integer((!literal.negated).into()), test))
    }

    fn literal(&mut self, literal: &'a Literal, compares: bool) -> Lowered<()> {
        let (terms, span) = (self.terms(&literal.arguments)?, literal.span);
        let kind = match (&literal.predicate, &terms[..]) {
            (Predicate::Relation(name), _) => self.atom(name, literal, terms),
            (Predicate::Constraint(name), [a, b]) => {
                let (order, sort) =
                    (ORDERS.iter().find(|order| order.0 == *name), self.inference.sort(&literal.arguments[0]));
                match order.map(|order| if literal.negated { order.2 } else { order.1 }) {
                    Some(Order::Equal) if !compares => GoalKind::Unify(a.clone(), b.clone()),
                    Some(Order::Unequal) if sort != FLOAT => GoalKind::Differ(a.clone(), b.clone()),
                    Some(order) => {
                        let [a, b] = [a, b].map(|side| Expression::Term(self.sortable(side.clone(), sort, span)));
                        let how = if sort == FLOAT { Comparison::Numbers(order) } else { Comparison::Terms(order) };
                        GoalKind::Compute(Computation::Compare(how, a, b))
                    }
                    None => self.text_test(name, literal, [a.clone(), b.clone()]),
                }
            }
            _ if literal.negated => GoalKind::Or(Vec::new()),
            _ => return Ok(()),
        };
        self.add(kind, span);
        Ok(())
    }

    pub(super) fn body(&mut self, body: &'a [Literal]) -> Lowered<()> {
        self.bodies.push(body);
        body.iter()
            .zip(self.comparing_equations())
            .try_for_each(|(literal, compares)| self.literal(literal, compares))?;
        // The rule's own body stays, for the aggregates in its head.
        self.bodies.truncate((self.bodies.len() - 1).max(1));
        Ok(())
    }
}
