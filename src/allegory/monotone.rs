//! Whether a recursion by `min` or `max` has the same rows in whatever order they are derived.
//!
//! It has if a better value in a recursive call can only give a better one in the head, as in
//! `d(Y, N) :- d(X, M), e(X, Y, W), N is M + W`. Then a goal need compute only the rows that it asks about.
//!
//! A clause's *values* are the variables that carry the compared number: those that its recursive calls give in their
//! moded columns, and those that are computed from them.

use super::order::{variables_in, variables_in_expression};
use crate::program::rules::{Variables, variables_of};
use crate::program::{Clause, Computation, Goal, GoalKind, Keep, ProcedureId, Program};
use crate::term::Term;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function, Order};
use std::cmp::Ordering;

/// The values of one clause.
#[derive(Default)]
struct Values {
    variables: Variables,
    /// The positions of the goals that give them.
    sources: Vec<usize>,
}

impl Values {
    fn are_read_by(&self, expression: &Expression) -> bool {
        !variables_in_expression(expression).is_disjoint(&self.variables)
    }

    /// How many of some terms have a value in them.
    fn count_in(&self, terms: &[Term]) -> usize {
        terms.iter().filter(|&term| !variables_of([term]).is_disjoint(&self.variables)).count()
    }

    /// Whether an expression never falls when a value rises.
    fn are_followed_by(&self, expression: &Expression) -> bool {
        use Arithmetic::*;
        match expression {
            _ if !self.are_read_by(expression) => true,
            Expression::Term(term) => matches!(term, Term::Variable(_)),
            Expression::Apply(Function::Arithmetic(Value | Add | Min | Max), operands) => {
                operands.iter().all(|operand| self.are_followed_by(operand))
            }
            Expression::Apply(Function::Arithmetic(Subtract), operands) => {
                self.are_followed_by(&operands[0]) && !self.are_read_by(&operands[1])
            }
            Expression::Apply(..) => false,
        }
    }
}

struct Recursion<'a> {
    program: &'a Program,
    members: &'a [ProcedureId],
    /// How a better value compares with a worse one.
    better: Ordering,
}

impl Recursion<'_> {
    /// Where a goal puts a value, given those that are known so far.
    fn value_given_by<'g>(&self, goal: &'g Goal, known: &Values) -> Option<&'g Term> {
        match &goal.kind {
            GoalKind::Call(call) if self.members.contains(&call.procedure) => {
                let Keep::Best { column, .. } = self.program.procedures[call.procedure].keep else { return None };
                Some(&call.arguments[column])
            }
            GoalKind::Compute(Computation::Is(result, expression)) if known.are_read_by(expression) => Some(result),
            _ => None,
        }
    }

    /// A body's values, if each is a variable with one source. A constant or a second source would be a test of
    /// equality, which a better value would fail.
    fn values_in(&self, goals: &[Goal]) -> Option<Values> {
        let mut values = Values::default();
        loop {
            let mut others = (0..goals.len()).filter(|at| !values.sources.contains(at));
            let Some((at, term)) = others.find_map(|at| Some((at, self.value_given_by(&goals[at], &values)?))) else {
                return Some(values);
            };
            let &Term::Variable(variable) = term else { return None };
            if !values.variables.insert(variable) {
                return None;
            }
            values.sources.push(at);
        }
    }

    /// Whether a comparison of `own` with `other` that holds of some values also holds of better ones.
    fn is_bound_on(&self, values: &Values, own: &Expression, order: Order, other: &Expression) -> bool {
        let accepts_only_better = order.accepts(self.better) && !order.accepts(self.better.reverse());
        accepts_only_better && values.are_followed_by(own) && !values.are_read_by(other)
    }

    /// Whether the goal at a position can only gain by better values.
    fn gains(&self, at: usize, goal: &Goal, values: &Values) -> bool {
        let is_source = values.sources.contains(&at);
        match &goal.kind {
            GoalKind::Call(call) => values.count_in(&call.arguments) == usize::from(is_source),
            GoalKind::Compute(Computation::Is(_, expression)) if is_source => values.are_followed_by(expression),
            _ if variables_in(goal).is_disjoint(&values.variables) => true,
            GoalKind::Compute(Computation::Compare(how, a, b)) => {
                self.is_bound_on(values, a, how.order(), b) || self.is_bound_on(values, b, how.order().reversed(), a)
            }
            _ => false,
        }
    }

    /// Whether a goal has a recursive call within it, as in a disjunction, where this analysis does not look.
    fn hides_a_call(&self, goal: &Goal) -> bool {
        let mut found = false;
        for body in goal.bodies() {
            body.walk(&mut |inner, _| {
                found |= matches!(&inner.kind, GoalKind::Call(call) if self.members.contains(&call.procedure));
            });
        }
        found
    }

    /// Whether a clause is monotone, whose own moded argument is in this `column`.
    fn is_monotone(&self, clause: &Clause, column: usize) -> bool {
        let goals = &clause.body.goals;
        let Some(values) = self.values_in(goals) else { return false };
        let passes_one_on = matches!(&clause.parameters[column], Term::Variable(it) if values.variables.contains(it));
        let has_none_elsewhere = values.count_in(&clause.parameters) == usize::from(passes_one_on);
        has_none_elsewhere
            && goals.iter().enumerate().all(|(at, goal)| !self.hides_a_call(goal) && self.gains(at, goal, &values))
    }
}

/// Whether the procedures of a recursion all keep their least rows, or all their greatest, and are monotone.
pub(super) fn are_monotone(program: &Program, members: &[ProcedureId]) -> bool {
    let Keep::Best { greatest, .. } = program.procedures[members[0]].keep else { return false };
    let recursion = Recursion { program, members, better: if greatest { Ordering::Greater } else { Ordering::Less } };
    members.iter().map(|&id| &program.procedures[id]).all(|procedure| match procedure.keep {
        Keep::Best { column, greatest: own } if own == greatest => {
            procedure.clauses.iter().all(|clause| recursion.is_monotone(clause, column))
        }
        _ => false,
    })
}
