//! A program in which the round that brings a row is the height of its shortest proof.
//!
//! In an ordinary run each stratum counts its rounds from 1. So the procedures that a proof may go through are copied
//! into one stratum. Negations and aggregates still consult the originals, which are complete by then.

use crate::program::rules::rules;
use crate::program::strata::{CallGraph, Stratum};
use crate::program::{GoalKind, Procedure, ProcedureId, Program};
use crate::report::error::Result;
use std::collections::BTreeSet;

/// Which procedures are copied.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Copying {
    /// Those whose rows do not depend on how the work is cut into rounds.
    WherePossible,
    /// None, since that would change the numbers of `ord`.
    Nothing,
}

pub(super) struct Ranked {
    /// The original's procedures, and then the copies.
    pub program: Program,
    /// By procedure, the one whose rounds are recorded in its place: its copy, or else itself.
    pub recorded: Vec<ProcedureId>,
    /// Each copy's original, in the order of the copies.
    pub copied: Vec<ProcedureId>,
    /// The procedures that a proof may go through and that are not copied. They are recorded in their own strata.
    pub apart: Vec<ProcedureId>,
    /// The procedures that are negated or aggregated.
    pub closed: BTreeSet<ProcedureId>,
}

/// The procedures that a root reaches by plain calls, and those that any of these negates or aggregates.
fn open_and_closed(graph: &CallGraph, root: ProcedureId) -> (BTreeSet<ProcedureId>, BTreeSet<ProcedureId>) {
    let mut open = BTreeSet::from([root]);
    let mut closed = BTreeSet::new();
    let mut unvisited = vec![root];
    while let Some(caller) = unvisited.pop() {
        for call in &graph.calls[caller] {
            if call.closed {
                closed.insert(call.callee);
            } else if open.insert(call.callee) {
                unvisited.push(call.callee);
            }
        }
    }
    (open, closed)
}

/// A copy of a procedure whose plain calls go to the `recorded` procedures.
fn copy_of(procedure: &Procedure, recorded: &[ProcedureId]) -> Procedure {
    let mut clauses = procedure.clauses.clone();
    for clause in &mut clauses {
        clause.body.walk_mut(&mut |goal, is_closed| {
            if !is_closed && let GoalKind::Call(call) = &mut goal.kind {
                call.procedure = recorded[call.procedure];
            }
        });
    }
    Procedure { clauses, ..procedure.clone_heading() }
}

impl Ranked {
    pub fn new(original: &Program, graph: &CallGraph, root: ProcedureId, copying: Copying) -> Ranked {
        let can_copy = |members: &Vec<ProcedureId>| {
            copying == Copying::WherePossible && members.iter().all(|&id| original.procedures[id].is_plain())
        };
        let is_copied: Vec<bool> = graph.components.iter().map(can_copy).collect();
        let (open, closed) = open_and_closed(graph, root);
        let (copied, apart): (Vec<_>, Vec<_>) =
            open.into_iter().partition(|&id| graph.component_of[id].is_some_and(|component| is_copied[component]));

        let first_copy = original.procedures.len();
        let mut recorded: Vec<ProcedureId> = (0..first_copy + copied.len()).collect();
        for (&id, copy) in copied.iter().zip(first_copy..) {
            recorded[id] = copy;
        }
        let mut program = original.clone();
        program.procedures.extend(copied.iter().map(|&id| copy_of(&original.procedures[id], &recorded)));
        Ranked { program, recorded, copied, apart, closed }
    }

    /// The stratum of all the copies, if there are any.
    pub fn copies(&self) -> Result<Option<Stratum<'_>>> {
        let procedures: Vec<ProcedureId> = self.copied.iter().map(|&id| self.recorded[id]).collect();
        let mut all_rules = Vec::new();
        for &id in &procedures {
            for clause in self.program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact()) {
                all_rules.extend(rules(id, clause).map_err(|problem| self.program.locate(problem))?);
            }
        }
        Ok((!procedures.is_empty()).then(|| Stratum { procedures, rules: all_rules, subsumptions: Vec::new() }))
    }
}
