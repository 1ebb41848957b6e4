//! Computing a relation once, however many names it has.
//!
//! The instances of a component repeat each other's rules, and hand relations on by rules that only copy. Where two strata
//! have the same rules over the same relations, the later one is dropped and its callers read the earlier. That may make
//! their strata the same in turn, as value numbering does in a compiler.

use super::renaming::each_call_mut;
use super::signature::Signature;
use super::{are_ground, marked};
use crate::control::probe::reached;
use crate::program::rules::Conjunction;
use crate::program::strata::Stratum;
use crate::program::{Call, ProcedureId, Program};
use crate::term::{Term, hash_of};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

/// Whether a stratum's rows follow from its signature. They do not if it reads files or counts.
fn is_self_contained(program: &Program, stratum: &Stratum<'_>) -> bool {
    stratum.procedures.iter().map(|&id| &program.procedures[id]).all(|procedure| {
        procedure.is_defined()
            && procedure.inputs.is_empty()
            && procedure.size_limit.is_none()
            && procedure.roll_up.is_none()
            && !procedure.is_stateful()
    })
}

fn all_columns(arity: usize) -> Vec<Term> {
    (0..arity).map(Term::Variable).collect()
}

/// The procedure that a stratum only copies.
fn copied(program: &Program, stratum: &Stratum<'_>) -> Option<ProcedureId> {
    let (&[id], [rule]) = (&stratum.procedures[..], &stratum.rules[..]) else { return None };
    let ([call], []) = (&rule.body.calls[..], &rule.body.conditions[..]) else { return None };
    let procedure = &program.procedures[id];
    let parameters = &rule.parameters;
    let are_free = (0..parameters.len())
        .all(|at| matches!(parameters[at], Term::Variable(_)) && !parameters[..at].contains(&parameters[at]));
    let has_no_more = procedure.is_plain() && !procedure.clauses.iter().any(|clause| clause.is_fact());
    (are_free && has_no_more && call.arguments == *parameters && call.procedure != id).then_some(call.procedure)
}

/// Gives a stratum, in place of its rules, one for each of its wanted procedures that copies the original.
fn reduce_to_copies(stratum: &mut Stratum<'_>, originals: &[ProcedureId], is_wanted: &[bool]) {
    let mut rules = std::mem::take(&mut stratum.rules);
    rules.retain(|rule| is_wanted[rule.procedure]);
    rules.sort_by_key(|rule| rule.procedure);
    rules.dedup_by_key(|rule| rule.procedure);
    for rule in &mut rules {
        rule.variables = rule.parameters.len();
        rule.parameters = all_columns(rule.variables);
        let call = Call { procedure: originals[rule.procedure], arguments: all_columns(rule.variables) };
        rule.body = Conjunction { calls: vec![call], conditions: Vec::new(), binds: (0..rule.variables).collect() };
    }
    stratum.rules = rules;
    stratum.subsumptions.clear();
}

/// The strata that have been seen, by the hashes of their signatures. Only the first with each hash is kept.
#[derive(Default)]
struct Seen(HashMap<u64, usize>);

impl Seen {
    /// The procedures of an earlier stratum with the same signature. If there is none, this one is noted.
    fn twins_of(
        &mut self,
        program: &Program,
        stratum: &Stratum<'_>,
        earlier: &[Stratum<'_>],
    ) -> Option<Vec<ProcedureId>> {
        let signature = Signature::of(program, stratum);
        match self.0.entry(hash_of(&signature)) {
            Entry::Occupied(first) => {
                let first = &earlier[*first.get()];
                (Signature::of(program, first) == signature).then(|| first.procedures.clone())
            }
            Entry::Vacant(free) => {
                free.insert(earlier.len());
                None
            }
        }
    }
}

/// Has all the calls of relations that are equal read the first of them, and drops the rules of the others.
pub(crate) fn share_equals(program: &Program, strata: &mut [Stratum<'_>], wanted: &[ProcedureId]) {
    if !are_ground(program, strata) {
        return;
    }
    let is_wanted = marked(program, wanted);
    // A relation that picks among its rows might pick otherwise among a copy of them and its own facts.
    let may_be_copied = |&id: &ProcedureId| !is_wanted[id] || program.procedures[id].is_plain();
    let mut originals: Vec<ProcedureId> = (0..program.procedures.len()).collect();
    let mut seen = Seen::default();
    for number in 0..strata.len() {
        let (earlier, [stratum, ..]) = strata.split_at_mut(number) else { break };
        for rule in stratum.rules.iter_mut().chain(&mut stratum.subsumptions) {
            each_call_mut(&mut rule.body, &mut |call| call.procedure = originals[call.procedure]);
        }
        if !is_self_contained(program, stratum) || !stratum.procedures.iter().all(may_be_copied) {
            continue;
        }
        let equals = match copied(program, stratum) {
            Some(original) => Some(vec![original]),
            None => seen.twins_of(program, stratum, earlier),
        };
        let Some(equals) = equals else { continue };
        reached("equal relations");
        for (&id, original) in stratum.procedures.iter().zip(equals) {
            originals[id] = original;
        }
        reduce_to_copies(stratum, &originals, &is_wanted);
    }
}
