//! Lowering atoms and constraints.
//!
//! As in Soufflé, 0.0 and -0.0 are two values, which a join tells apart, and a comparison finds equal.

use super::{Lowered, Lowering};
use crate::program::{Body, Call, Computation, Goal, GoalKind};
use crate::report::error::Span;
use crate::syntax::souffle::ast::{Form, Literal, Name, Predicate, Reach, Ways};
use crate::syntax::souffle::scopes::{Names, grounded, has_value};
use crate::syntax::souffle::types::FLOAT;
use crate::term::Term;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::text::{TextFunction, check_pattern};
use crate::term::word::Operation;

/// What a comparison accepts, if it is one. Soufflé negates `<` to `>=`, which for NaN is not its opposite.
fn order_of(literal: &Literal) -> Option<Order> {
    let Predicate::Constraint(name) = literal.predicate else { return None };
    let (plain, negated) = match name {
        "<" => (Order::Less, Order::GreaterOrEqual),
        "<=" => (Order::LessOrEqual, Order::Greater),
        ">" => (Order::Greater, Order::LessOrEqual),
        ">=" => (Order::GreaterOrEqual, Order::Less),
        "=" => (Order::Equal, Order::Unequal),
        "!=" => (Order::Unequal, Order::Equal),
        _ => return None,
    };
    Some(if literal.negated { negated } else { plain })
}

/// What an equation does.
#[derive(Clone, Copy, PartialEq)]
enum Equality {
    /// It binds or joins, and so tells the two zeros apart.
    Identity,
    /// It compares two floats that have their values from elsewhere.
    Numeric,
}

/// Whether both sides of an equation are variables that the calls of `body` have.
fn joins(equation: &Literal, body: &[Literal]) -> bool {
    let called = || body.iter().filter(|literal| literal.is_call()).flat_map(|call| call.variables(Reach::Outer));
    equation.arguments.iter().all(|side| side.variable().is_some_and(|name| called().any(|other| other == name)))
}

/// Whether both sides of an equation of `body` have their values from the `others` of its literals.
fn only_compares(equation: &Literal, others: &[Literal], body: &[Literal], given: &Names) -> bool {
    let (known, known_with_it) = (grounded(others, given), grounded(body, given));
    // What an aggregate needs may come from this very equation.
    let needs_it =
        equation.variables(Reach::Everywhere).any(|name| known_with_it.contains(name) && !known.contains(name));
    !needs_it && equation.parts(Reach::Outer).all(|part| has_value(part, &known))
}

impl<'a> Lowering<'a> {
    /// What each literal of a body would do as an equation. The body lies within those that are being lowered.
    fn equalities(&self, body: &[Literal]) -> Vec<Equality> {
        let mut equalities = vec![Equality::Identity; body.len()];
        for (at, literal) in body.iter().enumerate().rev() {
            if !literal.is_equation() || self.sort(&literal.arguments[0]) != FLOAT || joins(literal, body) {
                continue;
            }
            let given = self.bodies.iter().fold(Names::new(), |given, outer| grounded(outer, &given));
            let others = (0..body.len()).filter(|&other| other != at && equalities[other] == Equality::Identity);
            let others: Vec<Literal> = others.map(|other| body[other].clone()).collect();
            if only_compares(literal, &others, body, &given) {
                equalities[at] = Equality::Numeric;
            }
        }
        equalities
    }

    /// A variable that is the float `value`, or either zero if that is zero.
    fn equal_float(&mut self, value: Term, span: Span) -> Term {
        if matches!(value, Term::Float(constant) if constant != 0.0) {
            return value;
        }
        let equal = self.intermediate();
        let operand = || Expression::Term(value.clone());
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
        for (term, argument) in arguments.iter_mut().zip(&literal.arguments) {
            let is_computed = !matches!(argument.form, Form::Variable(_) | Form::Wildcard);
            if is_computed && !literal.negated && self.sort(argument) == FLOAT {
                *term = self.equal_float(term.clone(), argument.span);
            }
        }
        let procedure = self.program.mention(&name.text, arguments.len(), literal.span);
        let kind = GoalKind::Call(Call { procedure, arguments });
        if literal.negated { GoalKind::Not(Body { goals: vec![Goal { kind, span: literal.span }] }) } else { kind }
    }

    /// The pattern of a `match` at `span`. A constant is checked now, and any other when it has its value.
    fn pattern(&mut self, pattern: Term, span: Span) -> Expression {
        if !pattern.is_ground() {
            return Expression::applying(Function::Pattern, [pattern]);
        }
        if let Err(fault) = check_pattern(&pattern) {
            let problem = span.invalid(fault.to_string()).help("the constraint never holds");
            self.program.warn(problem.named("invalid-pattern"));
        }
        Expression::Term(pattern)
    }

    /// `match` or `contains`.
    fn text_test(&mut self, literal: &Literal, [first, second]: [Term; 2]) -> GoalKind {
        let (function, first) = match literal.predicate {
            Predicate::Constraint("match") => (TextFunction::Match, self.pattern(first, literal.span)),
            _ => (TextFunction::Contains, Expression::Term(first)),
        };
        let test = Expression::Apply(Function::Text(function), vec![first, Expression::Term(second)]);
        GoalKind::Compute(Computation::Is(Term::Integer((!literal.negated).into()), test))
    }

    fn constraint(&mut self, literal: &Literal, [a, b]: [Term; 2], equality: Equality) -> GoalKind {
        let sort = self.sort(&literal.arguments[0]);
        match order_of(literal) {
            Some(Order::Equal) if equality == Equality::Identity => GoalKind::Unify(a, b),
            Some(Order::Unequal) if sort != FLOAT => GoalKind::Differ(a, b),
            Some(order) => {
                let [a, b] = [a, b].map(|side| Expression::Term(self.sortable(side, sort, literal.span)));
                let how = if sort == FLOAT { Comparison::Numbers(order) } else { Comparison::Terms(order) };
                GoalKind::Compute(Computation::Compare(how, a, b))
            }
            None => self.text_test(literal, [a, b]),
        }
    }

    fn literal(&mut self, literal: &'a Literal, equality: Equality) -> Lowered<()> {
        let terms = self.terms(&literal.arguments)?;
        let kind = match (literal.relation(), &terms[..]) {
            (Some(name), _) => self.atom(name, literal, terms),
            (None, [a, b]) => self.constraint(literal, [a.clone(), b.clone()], equality),
            // What is left is `false` and `true`.
            (None, _) if literal.negated => GoalKind::Or(Vec::new()),
            (None, _) => return Ok(()),
        };
        self.add(kind, literal.span);
        Ok(())
    }

    pub(super) fn body(&mut self, body: &'a [Literal]) -> Lowered<()> {
        let equalities = self.equalities(body);
        self.bodies.push(body);
        for (literal, equality) in body.iter().zip(equalities) {
            self.literal(literal, equality)?;
        }
        // The rule's own body stays, for the aggregates in its head.
        if self.bodies.len() > 1 {
            self.bodies.pop();
        }
        Ok(())
    }

    /// Adds a disjunction that has been kept whole.
    pub(super) fn test(&mut self, test: &'a Ways) -> Lowered<()> {
        let mut branches = Vec::new();
        for way in test {
            let (branch, ()) = self.within(|this| this.body(way))?;
            branches.push(branch);
        }
        self.add(GoalKind::Or(branches), test[0][0].span);
        Ok(())
    }
}
