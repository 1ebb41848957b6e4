//! What a finding rests on. A relation is tested against the claimed rows of those that it calls, so it is only as sure
//! as they are.

use super::confirm::Confirmation;
use super::report::{Coverage, Finding, Verdict, abridged};
use crate::program::strata::CallGraph;
use crate::program::{Keep, Procedure, ProcedureId};
use hashbrown::HashMap;
use std::collections::BTreeSet;

pub(super) type Findings = HashMap<ProcedureId, Finding>;

/// What a check takes from the run on trust, to test a procedure with.
fn assumptions(procedure: &Procedure) -> Vec<&'static str> {
    let mut taken = Vec::new();
    if procedure.numbers_values() {
        taken.push("numbers for ord and autoinc");
    }
    if matches!(procedure.keep, Keep::Choice(_)) {
        taken.push("choices");
    }
    if procedure.counts_rounds() || procedure.size_limit.is_some() {
        taken.push("rounds");
    }
    taken
}

/// By component of the call graph, the procedures in it or below it that are `weak`.
fn weak_below(graph: &CallGraph, is_weak: impl Fn(ProcedureId) -> bool) -> Vec<BTreeSet<ProcedureId>> {
    let mut below: Vec<BTreeSet<ProcedureId>> = Vec::new();
    for members in &graph.components {
        let mut weak: BTreeSet<ProcedureId> = members.iter().copied().filter(|&id| is_weak(id)).collect();
        let callees =
            members.iter().flat_map(|&id| &graph.calls[id]).filter_map(|call| graph.component_of[call.callee]);
        // A call within this component finds no entry yet, and needs none.
        weak.extend(callees.filter_map(|component| below.get(component)).flatten());
        below.push(weak);
    }
    below
}

/// What one agreement rests on.
struct Grounds {
    phrases: Vec<String>,
    /// Whether any is a relation that failed its own test, or could not be tested.
    are_unconfirmed: bool,
}

impl Confirmation<'_> {
    /// The grounds of a procedure, from the `weak` ones that it needs. `assumed` has the assumptions of each.
    fn grounds(
        &self,
        id: ProcedureId,
        weak: &BTreeSet<ProcedureId>,
        assumed: &[Vec<&str>],
        findings: &Findings,
    ) -> Grounds {
        let mut phrases = Vec::new();
        if self.subject.goal.is_some() {
            phrases.push("the rules as they are rewritten for the goal".into());
        }
        let (followed, own): (Vec<ProcedureId>, Vec<ProcedureId>) =
            weak.iter().partition(|it| self.followed.contains(it));
        let taken: BTreeSet<&str> = own.iter().flat_map(|&other| &assumed[other]).copied().collect();
        phrases.extend(taken.iter().map(|what| format!("the run's {what}")));
        if !followed.is_empty() {
            phrases.push("the files' choices".into());
        }

        let others = || weak.iter().filter(|&&other| other != id).filter_map(|other| findings.get(other));
        let unconfirmed: Vec<&str> =
            others().filter(|it| it.verdict != Verdict::Agreement).map(|it| &*it.name).collect();
        let sampled: Vec<&str> = others().filter(|it| it.coverage == Coverage::Sampled).map(|it| &*it.name).collect();
        if !unconfirmed.is_empty() {
            phrases.push(format!("the unconfirmed {}", abridged(&unconfirmed)));
        } else if !sampled.is_empty() {
            phrases.push(format!("the sampled {}", abridged(&sampled)));
        }
        Grounds { phrases, are_unconfirmed: !unconfirmed.is_empty() }
    }

    /// Says of each agreement what it rests on that is not certain. One that rests on a failure becomes undecided.
    pub(super) fn qualify(&self, graph: &CallGraph, findings: &mut Findings) {
        let assumed: Vec<Vec<&str>> = self.claim.program.procedures.iter().map(assumptions).collect();
        let is_partial =
            |finding: &Finding| finding.verdict != Verdict::Agreement || finding.coverage == Coverage::Sampled;
        let below = weak_below(graph, |id| !assumed[id].is_empty() || findings.get(&id).is_some_and(is_partial));

        // All are worked out before any finding changes, so that each names only the relations that failed by themselves.
        let mut all_grounds = HashMap::new();
        for (&id, _) in findings.iter().filter(|(_, finding)| finding.verdict == Verdict::Agreement) {
            let weak = &below[graph.component_of[id].unwrap_or_default()];
            all_grounds.insert(id, self.grounds(id, weak, &assumed, findings));
        }
        for (id, finding) in findings {
            let Some(grounds) = all_grounds.get(id).filter(|grounds| !grounds.phrases.is_empty()) else { continue };
            finding.method += &format!("; rests on {}", grounds.phrases.join(", on "));
            if grounds.are_unconfirmed {
                finding.verdict = Verdict::Undecided;
            }
        }
    }
}
