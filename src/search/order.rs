//! The least change to a safe clause's order after which each condition has its values when it runs.

use crate::program::rules::{Variables, branches, rules, variables_of};
use crate::program::{Body, Clause, Goal, GoalKind, ProcedureId};
use crate::term::deeper;

/// The variables that have values once the goal has run.
fn gives(goal: &Goal) -> Variables {
    match &goal.kind {
        GoalKind::Call(call) => variables_of(&call.arguments),
        GoalKind::Unify(left, right) => variables_of([left, right]),
        GoalKind::Compute(computation) => variables_of(computation.output()),
        GoalKind::Aggregate { result, .. } => variables_of([result]),
        _ => Variables::new(),
    }
}

/// Whether a goal can do without the `awaited` variables.
fn is_ready(goal: &Goal, awaited: &Variables) -> bool {
    let mut ready = true;
    let mut need = |variable| ready &= !awaited.contains(&variable);
    match &goal.kind {
        GoalKind::Call(_) => {}
        GoalKind::Unify(left, right) => {
            return [left, right].iter().any(|side| variables_of([*side]).is_disjoint(awaited));
        }
        GoalKind::Compute(computation) => computation.inputs().iter().for_each(|input| input.each_variable(&mut need)),
        GoalKind::Aggregate { value, body, .. } => {
            value.each_variable(&mut need);
            body.goals.iter().for_each(|goal| goal.each_variable(&mut need));
        }
        _ => goal.each_variable(&mut need),
    }
    ready
}

fn body(source: &Body, bound: &Variables) -> Option<Body> {
    let mut ways = Vec::new();
    for mut waiting in branches(source).ok()? {
        let (mut goals, mut bound) = (Vec::new(), bound.clone());
        while !waiting.is_empty() {
            let awaited = &waiting.iter().flat_map(|goal| gives(goal)).collect::<Variables>() - &bound;
            let equation = || waiting.iter().position(|goal| matches!(goal.kind, GoalKind::Unify(..)));
            let next = waiting.iter().position(|goal| is_ready(goal, &awaited)).or_else(equation);
            let mut goal = waiting.remove(next.unwrap_or(0)).clone();
            for inner in goal.bodies_mut() {
                *inner = deeper(|| body(inner, &bound))?;
            }
            bound.extend(gives(&goal));
            goals.push(goal);
        }
        ways.push(Body { goals });
    }
    Some(Body { goals: vec![Goal { kind: GoalKind::Or(ways), span: Default::default() }] })
}

/// The body in such an order, unless the clause relies on its caller for values, or on Prolog's order.
pub(super) fn ordered(procedure: ProcedureId, clause: &Clause) -> Option<Body> {
    rules(procedure, clause).ok().and_then(|_| body(&clause.body, &Variables::new()))
}
