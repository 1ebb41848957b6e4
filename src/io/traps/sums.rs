//! Following a value that is added up back to the calls that it comes from.

use crate::program::{Body, Call, Goal, GoalKind};
use crate::term::Variable;
use std::collections::BTreeSet;

pub(super) type Variables = BTreeSet<Variable>;

pub(super) fn variables_of(goal: &Goal) -> Variables {
    let mut variables = Variables::new();
    goal.each_variable(&mut |variable| _ = variables.insert(variable));
    variables
}

/// The goals of a body that give its variables values: those under no negation and no aggregate.
pub(super) fn open_goals(body: &Body) -> Vec<&Goal> {
    let mut goals = Vec::new();
    body.walk(&mut |goal, is_closed| {
        if !is_closed {
            goals.push(goal);
        }
    });
    goals
}

pub(super) fn call_of(goal: &Goal) -> Option<&Call> {
    if let GoalKind::Call(call) = &goal.kind { Some(call) } else { None }
}

/// The variables that a goal's result is computed from, if its result is among the `wanted`.
fn operands(goal: &Goal, wanted: &Variables) -> Variables {
    let mut results = Variables::new();
    match &goal.kind {
        GoalKind::Compute(computation) => {
            if let Some(output) = computation.output() {
                output.each_variable(&mut |variable| _ = results.insert(variable));
            }
        }
        GoalKind::Unify(..) => results = variables_of(goal),
        _ => {}
    }
    if results.is_disjoint(wanted) { Variables::new() } else { variables_of(goal) }
}

/// Some variables, with all that their values are computed from.
pub(super) fn with_operands(goals: &[&Goal], mut variables: Variables) -> Variables {
    loop {
        let more: Variables = goals.iter().flat_map(|goal| operands(goal, &variables)).collect();
        if more.is_subset(&variables) {
            return variables;
        }
        variables.extend(more);
    }
}

/// The columns in which a call has any of these variables.
pub(super) fn columns_with(call: &Call, variables: &Variables) -> Vec<usize> {
    let has_any = |column: &usize| {
        let mut found = false;
        call.arguments[*column].each_variable(&mut |variable| found |= variables.contains(&variable));
        found
    };
    (0..call.arguments.len()).filter(has_any).collect()
}
