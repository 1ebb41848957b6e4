//! Which relations need not be stored if they turn out large.
//!
//! A plain join that is far larger than the relations which it joins is most likely read only in small part. If few
//! rules call it, its own rules can be [unfolded](super::unfold) there instead.

use super::marked;
use crate::program::rules::{ConditionKind, Rule};
use crate::program::strata::Stratum;
use crate::program::{Clause, ProcedureId, Program};

/// How many calls of an avoided relation there may be. Each repeats a part of its join.
const MOST_CALLS: usize = 16;
/// How many rules it may have. Each multiplies the rules that call it.
const MOST_RULES: usize = 2;

/// How the procedures are called.
struct Calls {
    /// By procedure, how many calls could be unfolded.
    unfoldable: Vec<usize>,
    /// By procedure, whether something needs its stored rows.
    must_be_stored: Vec<bool>,
}

impl Calls {
    fn new(program: &Program, strata: &[Stratum<'_>], wanted: &[ProcedureId]) -> Calls {
        let mut calls =
            Calls { unfoldable: vec![0; program.procedures.len()], must_be_stored: marked(program, wanted) };
        for stratum in strata {
            for rule in &stratum.subsumptions {
                calls.keep_stored(rule.body.callees());
            }
            for own_rules in stratum.rules.chunk_by(|a, b| a.procedure == b.procedure) {
                let numbers_values = program.procedures[own_rules[0].procedure].numbers_values();
                for rule in own_rules {
                    if numbers_values { calls.keep_stored(rule.body.callees()) } else { calls.count(rule) }
                }
            }
        }
        calls
    }

    fn keep_stored(&mut self, callees: Vec<ProcedureId>) {
        for callee in callees {
            self.must_be_stored[callee] = true;
        }
    }

    /// Counts the calls of a rule. Of those within conditions, only the ones under a plain negation can be unfolded.
    fn count(&mut self, rule: &Rule<'_>) {
        let mut unfoldable = Vec::from_iter(&rule.body.calls);
        for condition in &rule.body.conditions {
            match &condition.kind {
                ConditionKind::Not(inner) if inner.conditions.is_empty() => unfoldable.extend(&inner.calls),
                _ => self.keep_stored(condition.within().iter().flat_map(|inner| inner.callees()).collect()),
            }
        }
        for call in unfoldable {
            self.unfoldable[call.procedure] += 1;
        }
    }

    fn can_all_be_unfolded(&self, procedure: ProcedureId) -> bool {
        !self.must_be_stored[procedure] && self.unfoldable[procedure] <= MOST_CALLS
    }
}

/// The procedure of a stratum that is a union of a few joins, and nothing else.
fn plain_join(program: &Program, stratum: &Stratum<'_>) -> Option<ProcedureId> {
    let &[id] = &stratum.procedures[..] else { return None };
    let procedure = &program.procedures[id];
    let rules = &stratum.rules;
    let only_joins = rules.len() <= MOST_RULES
        && rules.iter().all(|rule| rule.body.conditions.is_empty())
        && rules.iter().any(|rule| rule.body.calls.len() > 1);
    let has_only_rules = || procedure.inputs.is_empty() && !procedure.clauses.iter().any(Clause::is_fact);
    (only_joins && has_only_rules() && procedure.is_plain() && !stratum.is_recursive()).then_some(id)
}

/// By stratum, whether it is one plain join whose calls could all be unfolded, at little cost.
pub(crate) fn avoidable(program: &Program, strata: &[Stratum<'_>], wanted: &[ProcedureId]) -> Vec<bool> {
    let calls = Calls::new(program, strata, wanted);
    let mut avoidable = vec![false; strata.len()];
    // By procedure, its stratum if that is a candidate.
    let mut home = vec![None; program.procedures.len()];
    for (number, stratum) in strata.iter().enumerate() {
        if let Some(id) = plain_join(program, stratum).filter(|&id| calls.can_all_be_unfolded(id)) {
            avoidable[number] = true;
            home[id] = Some(number);
        }
        // No rule calls more than one, and none is made from another, so that the rules do not multiply.
        let allowed = if avoidable[number] { 0 } else { 1 };
        for rule in &stratum.rules {
            let called = rule.body.callees().into_iter().filter_map(|id| home[id]).filter(|&at| avoidable[at]);
            for earlier in Vec::from_iter(called.skip(allowed)) {
                avoidable[earlier] = false;
            }
        }
    }
    avoidable
}
