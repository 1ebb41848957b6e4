//! The least change to a safe clause's order after which each condition has its values when it runs.

use crate::control::heed::heed;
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

/// The variables that a goal other than an equation reads.
fn reads(goal: &Goal) -> Variables {
    let mut variables = Variables::new();
    let mut add = |variable| {
        variables.insert(variable);
    };
    match &goal.kind {
        GoalKind::Call(_) => {}
        GoalKind::Compute(computation) => {
            for input in computation.inputs() {
                input.each_variable(&mut add);
            }
        }
        GoalKind::Aggregate { value, body, .. } => {
            value.each_variable(&mut add);
            for inner in &body.goals {
                inner.each_variable(&mut add);
            }
        }
        _ => goal.each_variable(&mut add),
    }
    variables
}

/// Whether a goal can do without the `awaited` variables. An equation needs only one of its sides.
fn is_ready(goal: &Goal, awaited: &Variables) -> bool {
    match &goal.kind {
        GoalKind::Unify(left, right) => [left, right].into_iter().any(|side| variables_of([side]).is_disjoint(awaited)),
        _ => reads(goal).is_disjoint(awaited),
    }
}

/// The position of the first goal that waits for no other. Failing that, an equation can run without values.
fn next(waiting: &[&Goal], bound: &Variables) -> usize {
    let to_come: Variables = waiting.iter().flat_map(|goal| gives(goal)).collect();
    let awaited = &to_come - bound;
    let ready = waiting.iter().position(|goal| is_ready(goal, &awaited));
    ready.or_else(|| waiting.iter().position(|goal| matches!(goal.kind, GoalKind::Unify(..)))).unwrap_or(0)
}

fn conjunction(mut waiting: Vec<&Goal>, mut bound: Variables) -> Option<Body> {
    let mut goals = Vec::new();
    while !waiting.is_empty() {
        heed().ok()?;
        let mut goal = waiting.remove(next(&waiting, &bound)).clone();
        for inner in goal.bodies_mut() {
            *inner = deeper(|| body(inner, &bound))?;
        }
        bound.extend(gives(&goal));
        goals.push(goal);
    }
    Some(Body { goals })
}

/// Each way through a body's disjunctions gets an order of its own.
fn body(written: &Body, bound: &Variables) -> Option<Body> {
    let ways = branches(written).ok()?.into_iter().map(|way| conjunction(way, bound.clone()));
    Some(Body { goals: vec![Goal { kind: GoalKind::Or(ways.collect::<Option<_>>()?), span: Default::default() }] })
}

/// The body in such an order, unless the clause relies on its caller for values, or on Prolog's order.
pub(super) fn ordered(procedure: ProcedureId, clause: &Clause) -> Option<Body> {
    let is_safe = rules(procedure, clause).is_ok();
    if is_safe { body(&clause.body, &Variables::new()) } else { None }
}
