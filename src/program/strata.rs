//! The order of evaluation: which procedures are needed, and which are computed together.

use super::disjunctions::{Recursion, compact_rules};
use super::rules::{Rule, rules};
use super::{Clause, GoalKind, ProcedureId, Program, RollUp};
use crate::report::error::{Problem, Span};
use std::collections::{BTreeMap, BTreeSet};

/// A call of one procedure by another.
#[derive(Clone, Copy)]
pub(crate) struct Dependency {
    pub callee: ProcedureId,
    /// Whether it is under a negation or an aggregate, so that the callee must be complete first.
    pub closed: bool,
    pub span: Span,
}

/// The calls among the procedures that some roots need.
pub(crate) struct CallGraph {
    pub calls: Vec<Vec<Dependency>>,
    /// The sets of procedures that call each other, callees first.
    pub components: Vec<Vec<ProcedureId>>,
    /// The position in `components` of each needed procedure.
    pub component_of: Vec<Option<usize>>,
}

impl CallGraph {
    pub fn new(program: &Program, roots: &[ProcedureId]) -> CallGraph {
        let calls_of = |procedure: &super::Procedure| {
            let mut calls = Vec::new();
            for clause in procedure.all_clauses() {
                clause.body.walk(&mut |goal, closed| {
                    if let GoalKind::Call(call) = &goal.kind {
                        calls.push(Dependency { callee: call.procedure, closed, span: goal.span });
                    }
                });
            }
            calls
        };
        let mut calls: Vec<Vec<Dependency>> = program.procedures.iter().map(calls_of).collect();
        // A roll-up's clock ticks in the rounds of its members.
        for (callee, procedure) in program.procedures.iter().enumerate() {
            if let Some(RollUp::Member { clock }) = procedure.roll_up {
                calls[clock].push(Dependency { callee, closed: false, span: procedure.span });
            }
        }
        let mut components = Vec::new();
        let successor = |caller: usize, at: usize| calls[caller].get(at).map(|call| call.callee);
        crate::program::graph::components(calls.len(), roots.iter().copied(), successor, |members| {
            components.push(members.to_vec());
        });
        let mut component_of = vec![None; calls.len()];
        for (number, members) in components.iter_mut().enumerate() {
            members.sort_unstable();
            members.iter().for_each(|&member| component_of[member] = Some(number));
        }
        CallGraph { calls, components, component_of }
    }

    pub fn needed(&self) -> impl Iterator<Item = ProcedureId> {
        (0..self.calls.len()).filter(|&procedure| self.component_of[procedure].is_some())
    }

    /// By procedure, whether it is one that is `marked`, or calls one, directly or not.
    pub fn resting_on(&self, marked: impl Fn(ProcedureId) -> bool) -> Vec<bool> {
        let mut rests = vec![false; self.calls.len()];
        for members in &self.components {
            let does = members.iter().any(|&id| marked(id) || self.calls[id].iter().any(|call| rests[call.callee]));
            members.iter().for_each(|&id| rests[id] = does);
        }
        rests
    }

    /// Refuses a negation or an aggregate of a procedure that depends on the result.
    pub fn check_stratified(&self, program: &Program) -> Result<(), Problem> {
        let is_layered = |members: &[ProcedureId]| members.iter().any(|&id| program.procedures[id].roll_up.is_some());
        self.unstratified(program, is_layered).into_iter().next().map_or(Ok(()), Err)
    }

    /// As [`CallGraph::check_stratified`], for an engine that can take roll-ups as they are written.
    pub fn check_stratified_by_keys(&self, program: &Program) -> Result<(), Problem> {
        let is_roll_up = |members: &[ProcedureId]| super::rollup::is_roll_up(program, members);
        self.unstratified(program, is_roll_up).into_iter().next().map_or(Ok(()), Err)
    }

    /// The fewest layers that can each be iterated as a whole. A definite program is one layer.
    fn layers(&self, program: &Program) -> Vec<Vec<ProcedureId>> {
        let is_apart =
            |members: &Vec<ProcedureId>| members.iter().any(|&id| program.procedures[id].depends_on_rounds());
        let apart: Vec<bool> = self.components.iter().map(is_apart).collect();
        let mut level = vec![0; self.components.len()];
        let mut layers = BTreeMap::<_, Vec<ProcedureId>>::new();
        for (number, members) in self.components.iter().enumerate() {
            for call in members.iter().flat_map(|&member| &self.calls[member]) {
                if let Some(callee) = self.component_of[call.callee].filter(|&callee| callee != number) {
                    level[number] = level[number].max(level[callee] + usize::from(call.closed || apart[callee]));
                }
            }
            layers.entry((level[number], apart[number].then_some(number))).or_default().extend(members);
        }
        layers.into_values().collect()
    }
}

/// Procedures that are iterated together, once every earlier stratum is complete.
pub(crate) struct Stratum<'p> {
    pub procedures: Vec<ProcedureId>,
    /// The rules of their clauses. Ground facts are not among them: those are loaded as rows.
    pub rules: Vec<Rule<'p>>,
    /// The rules that say which rows to drop.
    pub subsumptions: Vec<Rule<'p>>,
}

impl Stratum<'_> {
    /// Where a procedure is among the stratum's own.
    pub fn position(&self, procedure: ProcedureId) -> Option<usize> {
        self.procedures.binary_search(&procedure).ok()
    }

    pub fn has(&self, procedure: ProcedureId) -> bool {
        self.position(procedure).is_some()
    }

    pub fn is_at_size_limit(&self, program: &Program, size: impl Fn(ProcedureId) -> usize) -> bool {
        self.procedures.iter().any(|&id| program.procedures[id].size_limit.is_some_and(|limit| size(id) >= limit))
    }

    /// The procedures that its rules call, each once.
    pub fn callees(&self) -> Vec<ProcedureId> {
        let rules = self.rules.iter().chain(&self.subsumptions);
        rules.flat_map(|rule| rule.body.callees()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The procedures of earlier strata that its rules call, in ascending order.
    pub fn finished_callees(&self) -> Vec<ProcedureId> {
        self.callees().into_iter().filter(|&callee| !self.has(callee)).collect()
    }

    /// Whether it can be computed on codes: it gives ground rows from ground rows, and drops none from an equivalence.
    pub fn is_ground(&self, program: &Program) -> bool {
        let is_equivalence = |rule: &Rule<'_>| program.procedures[rule.procedure].keep == super::Keep::Equivalence;
        self.rules.iter().all(|rule| rule.ground) && !self.subsumptions.iter().any(is_equivalence)
    }

    pub fn numbers_values(&self, program: &Program) -> bool {
        self.procedures.iter().any(|&id| program.procedures[id].numbers_values())
    }

    pub fn is_recursive(&self) -> bool {
        self.rules.iter().flat_map(|rule| &rule.body.calls).any(|call| self.has(call.procedure))
    }
}

/// The strata that the procedures in `graph` need, in order.
///
/// They are as small as can be, unless `whole`: then the procedures that can advance together do, so
/// that the rounds of a stratum are the iterates of van Emden's operator.
pub(crate) fn strata<'p>(program: &'p Program, graph: &CallGraph, whole: bool) -> Result<Vec<Stratum<'p>>, Problem> {
    let groups = if whole { graph.layers(program) } else { graph.components.clone() };
    let strata =
        groups.into_iter().map(|procedures| stratum_of(program, procedures, |id, clause, _| rules(id, clause)));
    let strata = strata.collect::<Result<_, _>>()?;
    graph.check_stratified(program)?;
    Ok(strata)
}

/// The smallest strata, with [disjunctions as tests](super::disjunctions) if no relation can have a row with variables.
pub(crate) fn compact_strata<'p>(program: &'p Program, graph: &CallGraph) -> Result<Vec<Stratum<'p>>, Problem> {
    let mut compact = Vec::new();
    for procedures in &graph.components {
        let only_grows = procedures.iter().all(|&id| program.procedures[id].is_plain());
        let stratum = stratum_of(program, procedures.clone(), |id, clause, members| {
            compact_rules(program, id, clause, Recursion { members, only_grows })
        })?;
        if !stratum.is_ground(program) {
            return strata(program, graph, false);
        }
        compact.push(stratum);
    }
    graph.check_stratified(program)?;
    Ok(compact)
}

/// The stratum of some procedures. `rules_of` is given each clause, with its procedure and all of those.
fn stratum_of<'p>(
    program: &'p Program,
    mut procedures: Vec<ProcedureId>,
    rules_of: impl Fn(ProcedureId, &'p Clause, &[ProcedureId]) -> Result<Vec<Rule<'p>>, Problem>,
) -> Result<Stratum<'p>, Problem> {
    procedures.sort_unstable();
    let mut stratum = Stratum { procedures, rules: Vec::new(), subsumptions: Vec::new() };
    for &id in &stratum.procedures {
        let procedure = &program.procedures[id];
        for clause in procedure.clauses.iter().filter(|clause| !clause.is_fact()) {
            stratum.rules.extend(rules_of(id, clause, &stratum.procedures)?);
        }
        for clause in &procedure.subsumptions {
            stratum.subsumptions.extend(rules_of(id, clause, &stratum.procedures)?);
        }
    }
    Ok(stratum)
}
