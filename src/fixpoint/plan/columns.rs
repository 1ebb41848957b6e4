//! Which column of each derived relation forms its sets.

use crate::fixpoint::store::{Store, Version};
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

/// How well each column of a stratum's procedures suits being their sets. A column gains where a rule hands
/// it on whole, above all through a recursion, and loses where a recursion looks rows up by it.
fn scores(program: &Program, stratum: &Stratum<'_>) -> Vec<Vec<isize>> {
    let mut scores: Vec<Vec<isize>> =
        stratum.procedures.iter().map(|&id| vec![0; program.procedures[id].arity]).collect();
    for rule in &stratum.rules {
        let recursive = || rule.body.calls.iter().filter(|call| stratum.has(call.procedure));
        for (column, score) in scores[stratum.position(rule.procedure).unwrap_or_default()].iter_mut().enumerate() {
            let Some(variable) = whole_variable(rule, column).map(Term::Variable) else { continue };
            let stays = recursive().any(|call| call.procedure == rule.procedure && call.arguments[column] == variable);
            let passes = recursive().any(|call| call.arguments.contains(&variable));
            *score +=
                1 + 3 * isize::from(recursive().next().is_some()) + 2 * isize::from(passes) + 2 * isize::from(stays);
        }
        for call in recursive().filter(|_| recursive().count() > 1) {
            let is_joined =
                |argument: &Term| rule.body.calls.iter().filter(|other| other.arguments.contains(argument)).count() > 1;
            let own = &mut scores[stratum.position(call.procedure).unwrap_or_default()];
            let penalty = if call.arguments.len() > 3 { 12 } else { 1 };
            own.iter_mut()
                .zip(&call.arguments)
                .filter(|pair| is_joined(pair.1))
                .for_each(|(score, _)| *score -= penalty);
        }
    }
    scores
}

/// The set column of each procedure, going by the rules alone. Of equals it is the last.
pub(crate) fn set_columns(program: &Program, strata: &[Stratum<'_>]) -> Vec<usize> {
    let mut columns = vec![0; program.procedures.len()];
    for (&id, scores) in strata.iter().flat_map(|stratum| stratum.procedures.iter().zip(scores(program, stratum))) {
        columns[id] = match program.procedures[id].keep {
            Keep::Best { column, .. } => column,
            Keep::Equivalence => 1,
            _ => (0..scores.len()).max_by_key(|&column| scores[column]).unwrap_or(0),
        };
    }
    columns
}

/// Changes the set column of a procedure whose first rows, going by the large relations that they come
/// from, would make far larger sets in another column that suits the rules nearly as well.
pub(crate) fn adapt_columns(stratum: &Stratum<'_>, store: &mut Store, columns: &mut [usize], program: &Program) {
    const MANY: usize = 20_000;
    let copies = |rule: &&Rule<'_>| {
        matches!(&rule.body.calls[..], [only] if !stratum.has(only.procedure))
            && program.procedures[rule.procedure].keep == Keep::All
    };
    let mut sources: Vec<&Rule<'_>> = stratum
        .rules
        .iter()
        .filter(copies)
        .filter(|rule| store[Version::all(rule.body.calls[0].procedure)].len() > MANY)
        .collect();
    sources.sort_by_key(|rule| store[Version::all(rule.body.calls[0].procedure)].len());
    let scores = if sources.is_empty() { Vec::new() } else { scores(program, stratum) };
    for rule in sources.into_iter().filter(|rule| rule.parameters.len() < 64 && rule.body.calls[0].arguments.len() < 64)
    {
        let (call, own, scores) = (
            &rule.body.calls[0],
            columns[rule.procedure],
            &scores[stratum.position(rule.procedure).unwrap_or_default()],
        );
        let source = &mut store[Version::all(call.procedure)];
        source.refresh_statistics(false);
        let size = |column: usize| {
            let at = whole_variable(rule, column)
                .and_then(|variable| call.arguments.iter().position(|argument| *argument == Term::Variable(variable)));
            at.map_or(1.0, |at| source.alike(((1 << call.arguments.len()) - 1) ^ (1 << at)))
        };
        let suitable =
            (0..scores.len()).filter(|&column| scores[column] * 3 > scores[own] * 2 && size(column) > 16.0 * size(own));
        columns[rule.procedure] = suitable.max_by(|&a, &b| size(a).total_cmp(&size(b))).unwrap_or(own);
    }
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
