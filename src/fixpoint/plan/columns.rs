//! Which column of each derived relation forms its sets.

use crate::program::rules::{ConditionKind, Rule};
use crate::program::strata::Stratum;
use crate::program::{Computation, Keep, ProcedureId, Program};
use crate::term::function::{Comparison, Order};
use crate::term::{Term, Variable};

/// The variable in `column` of the head, if the rule can hand on its values a set at a time: nothing
/// computes with it or takes it apart.
fn whole_variable(rule: &Rule<'_>, column: usize) -> Option<Variable> {
    let &Term::Variable(variable) = rule.parameters.get(column)? else { return None };
    let is_plain_in = |terms: &[Term]| {
        let mut occurrences = 0;
        terms.iter().for_each(|term| term.each_variable(&mut |other| occurrences += usize::from(other == variable)));
        occurrences == usize::from(terms.contains(&Term::Variable(variable)))
    };
    let subtracts = |kind: &ConditionKind| match kind {
        ConditionKind::Not(inner) => inner.calls.len() == 1 && inner.conditions.is_empty(),
        ConditionKind::Compute(Computation::Compare(comparison, ..)) => {
            *comparison == Comparison::Terms(Order::Unequal)
        }
        _ => false,
    };
    let body = &rule.body;
    let plain = is_plain_in(&rule.parameters) && body.calls.iter().all(|call| is_plain_in(&call.arguments));
    let called = body.calls.iter().any(|call| call.arguments.contains(&Term::Variable(variable)));
    let unused =
        body.conditions.iter().all(|condition| !condition.needs.contains(&variable) || subtracts(&condition.kind));
    (plain && called && unused).then_some(variable)
}

/// The set column of each procedure. It is the one that most rules hand on whole, and above all one
/// that passes through a recursion unchanged. Of equals it is the last.
pub(crate) fn set_columns(program: &Program, strata: &[Stratum<'_>]) -> Vec<usize> {
    let mut scores: Vec<Vec<usize>> = program.procedures.iter().map(|procedure| vec![0; procedure.arity]).collect();
    for (stratum, rule) in strata.iter().flat_map(|stratum| stratum.rules.iter().map(move |rule| (stratum, rule))) {
        let recursive = || rule.body.calls.iter().filter(|call| stratum.has(call.procedure));
        for (column, score) in scores[rule.procedure].iter_mut().enumerate() {
            let Some(variable) = whole_variable(rule, column).map(Term::Variable) else { continue };
            let stays = recursive().any(|call| call.procedure == rule.procedure && call.arguments[column] == variable);
            let passes = recursive().any(|call| call.arguments.contains(&variable));
            *score +=
                1 + 3 * usize::from(recursive().next().is_some()) + 2 * usize::from(passes) + 2 * usize::from(stays);
        }
    }
    let column = |(procedure, scores): (&crate::program::Procedure, Vec<usize>)| match procedure.keep {
        Keep::Best { column, .. } => column,
        Keep::Equivalence => 1,
        _ => (0..scores.len()).max_by_key(|&column| scores[column]).unwrap_or(0),
    };
    program.procedures.iter().zip(scores).map(column).collect()
}

/// The columns whose values end up in the sets of a derived relation.
pub(crate) fn leading_columns(program: &Program, strata: &[Stratum<'_>]) -> Vec<(ProcedureId, usize)> {
    let columns = set_columns(program, strata);
    let mut rules: Vec<Vec<&Rule<'_>>> = program.procedures.iter().map(|_| Vec::new()).collect();
    strata.iter().flat_map(|stratum| &stratum.rules).for_each(|rule| rules[rule.procedure].push(rule));
    let derived = strata.iter().filter(|stratum| !stratum.rules.is_empty()).flat_map(|stratum| &stratum.procedures);
    let mut pending: Vec<(ProcedureId, usize)> = derived.map(|&id| (id, columns[id])).collect();
    let mut found = std::collections::BTreeSet::new();
    while let Some((procedure, column)) = pending.pop() {
        for rule in rules[procedure].iter().take(if found.insert((procedure, column)) { usize::MAX } else { 0 }) {
            let Some(variable @ Term::Variable(_)) = rule.parameters.get(column) else { continue };
            for call in &rule.body.calls {
                pending.extend(
                    call.arguments.iter().position(|argument| argument == variable).map(|at| (call.procedure, at)),
                );
            }
        }
    }
    found.into_iter().collect()
}
