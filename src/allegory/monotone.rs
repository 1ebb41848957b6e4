//! Whether a recursion by `min` or `max` has the same rows in whatever order they are derived. It has if a better value in a
//! recursive call can only give a better one in the head. Then a goal need compute only the rows that it asks about.

use super::order::variables_in;
use crate::program::rules::{Variables, variables_of};
use crate::program::{Clause, Computation, GoalKind, Keep, ProcedureId, Program};
use crate::term::Term;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function, Order};
use std::cmp::Ordering;

fn reads(expression: &Expression, values: &Variables) -> bool {
    let mut found = false;
    expression.each_variable(&mut |variable| found |= values.contains(&variable));
    found
}

/// Whether an expression never falls when one of the `values` rises.
fn follows(expression: &Expression, values: &Variables) -> bool {
    use Arithmetic::*;
    match expression {
        _ if !reads(expression, values) => true,
        Expression::Term(term) => matches!(term, Term::Variable(_)),
        Expression::Apply(Function::Arithmetic(Value | Add | Min | Max), all) => {
            all.iter().all(|it| follows(it, values))
        }
        Expression::Apply(Function::Arithmetic(Subtract), both) => {
            follows(&both[0], values) && !reads(&both[1], values)
        }
        Expression::Apply(..) => false,
    }
}

fn is_monotone(program: &Program, members: &[ProcedureId], own: usize, greatest: bool, clause: &Clause) -> Option<()> {
    let (mut values, goals) = (Variables::new(), &clause.body.goals);
    let moded = |kind: &GoalKind| match kind {
        GoalKind::Call(call) if members.contains(&call.procedure) => match program.procedures[call.procedure].keep {
            Keep::Best { column, .. } => Some(call.arguments[column].clone()),
            _ => None,
        },
        GoalKind::Compute(Computation::Is(result, _)) => Some(result.clone()),
        _ => None,
    };
    let is_source = |kind: &GoalKind, values: &Variables| !matches!(kind, GoalKind::Compute(Computation::Is(_, it)) if !reads(it, values));
    // Each value has one source, and is no constant that another value would fail to match.
    let mut sources = Vec::new();
    while let Some((at, term)) = (0..goals.len())
        .filter(|at| !sources.contains(at) && is_source(&goals[*at].kind, &values))
        .find_map(|at| Some((at, moded(&goals[at].kind)?)))
    {
        let Term::Variable(variable) = term else { return None };
        values.insert(variable).then(|| sources.push(at))?;
    }
    let counts = |terms: &[Term]| terms.iter().filter(|term| !variables_of([*term]).is_disjoint(&values)).count();
    let passes = |order: Order, own: &Expression, other: &Expression| {
        let (better, worse) =
            if greatest { (Ordering::Greater, Ordering::Less) } else { (Ordering::Less, Ordering::Greater) };
        follows(own, &values) && !reads(other, &values) && order.accepts(better) && !order.accepts(worse)
    };
    let mut is_nested = false;
    goals.iter().flat_map(|goal| goal.bodies()).for_each(|body| {
        body.walk(&mut |goal, _| {
            is_nested |= matches!(&goal.kind, GoalKind::Call(it) if members.contains(&it.procedure))
        })
    });
    let suits = |(at, goal): (usize, &crate::program::Goal)| match &goal.kind {
        GoalKind::Call(call) => counts(&call.arguments) == usize::from(sources.contains(&at)),
        GoalKind::Compute(Computation::Is(_, expression)) if sources.contains(&at) => follows(expression, &values),
        _ if variables_in(goal).is_disjoint(&values) => true,
        GoalKind::Compute(Computation::Compare(how, a, b)) => {
            passes(how.order(), a, b) || passes(how.order().reversed(), b, a)
        }
        _ => false,
    };
    let in_head = counts(&clause.parameters)
        == usize::from(matches!(&clause.parameters[own], Term::Variable(it) if values.contains(it)));
    (in_head && !is_nested && goals.iter().enumerate().all(suits)).then_some(())
}

/// Whether the procedures of a recursion all keep their least rows, or all their greatest, and are monotone.
pub(super) fn are_monotone(program: &Program, members: &[ProcedureId]) -> bool {
    let Keep::Best { greatest: first, .. } = program.procedures[members[0]].keep else { return false };
    members.iter().map(|&id| &program.procedures[id]).all(|procedure| match procedure.keep {
        Keep::Best { column, greatest } if greatest == first => {
            procedure.clauses.iter().all(|clause| is_monotone(program, members, column, greatest, clause).is_some())
        }
        _ => false,
    })
}
