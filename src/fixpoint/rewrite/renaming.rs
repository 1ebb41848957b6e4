//! Changing the variables or the calls of a body, at any depth.

use crate::program::Call;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Variables, variables_of};
use crate::term::{Term, Variable, deeper};

/// The body with each variable replaced by its `value`.
pub(super) fn renamed(body: &Conjunction, value: &impl Fn(Variable) -> Term) -> Conjunction {
    let term = |term: &Term| term.substitute(&mut |variable| value(variable));
    let variables = |old: &Variables| variables_of(&Vec::from_iter(old.iter().map(|&variable| value(variable))));
    let condition = |condition: &Condition| {
        let kind = match &condition.kind {
            ConditionKind::Match(known, pattern) => ConditionKind::Match(term(known), term(pattern)),
            ConditionKind::Compute(computation) => ConditionKind::Compute(computation.map_terms(&term)),
            ConditionKind::Not(inner) => ConditionKind::Not(deeper(|| renamed(inner, value))),
            ConditionKind::Aggregate { fold, value: folded, branches, result } => ConditionKind::Aggregate {
                fold: *fold,
                value: folded.map_terms(&term),
                branches: branches.iter().map(|branch| deeper(|| renamed(branch, value))).collect(),
                result: term(result),
            },
        };
        Condition { kind, needs: variables(&condition.needs), span: condition.span }
    };
    let call = |call: &Call| Call { procedure: call.procedure, arguments: call.arguments.iter().map(term).collect() };
    Conjunction {
        calls: body.calls.iter().map(call).collect(),
        conditions: body.conditions.iter().map(condition).collect(),
        binds: variables(&body.binds),
    }
}

/// Visits each call of a body, those under its negations and aggregates too.
pub(super) fn each_call_mut(body: &mut Conjunction, visit: &mut impl FnMut(&mut Call)) {
    for call in &mut body.calls {
        visit(call);
    }
    for condition in &mut body.conditions {
        let within = match &mut condition.kind {
            ConditionKind::Not(inner) => std::slice::from_mut(inner),
            ConditionKind::Aggregate { branches, .. } => branches,
            _ => &mut [],
        };
        for inner in within {
            deeper(|| each_call_mut(inner, visit));
        }
    }
}
