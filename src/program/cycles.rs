//! Recursions: finding them, and refusing those that pass through a negation or an aggregate.

use super::strata::{CallGraph, Dependency};
use super::{ProcedureId, Program};
use crate::report::error::Problem;
use hashbrown::HashMap;
use std::collections::VecDeque;

/// How many of a cycle's calls an error points at.
const MAX_CALLS_SHOWN: usize = 50;

/// A call, with the procedure that makes it.
#[derive(Clone, Copy)]
struct Step {
    caller: ProcedureId,
    call: Dependency,
}

fn cycle_problem(program: &Program, cycle: &[Step]) -> Problem {
    let procedures = std::iter::once(cycle[0].caller).chain(cycle.iter().map(|step| step.call.callee));
    let names: Vec<String> = procedures.map(|id| program.procedures[id].to_string()).collect();
    let mut problem =
        cycle[0].call.span.invalid(format!("negation or aggregation through recursion: {}", names.join(" -> ")));
    for (at, step) in cycle.iter().enumerate().skip(1).take(MAX_CALLS_SHOWN) {
        let verb = if step.call.closed { "negates or aggregates" } else { "calls" };
        problem = problem.note(step.call.span, format!("{} {verb} {} here", names[at], names[at + 1]));
    }
    problem.help(
        "a procedure must be complete before it is negated or aggregated, unless other calls say for which values",
    )
}

impl CallGraph {
    /// The graph of all of a program's procedures.
    pub fn whole(program: &Program) -> CallGraph {
        CallGraph::new(program, &Vec::from_iter(0..program.procedures.len()))
    }

    /// Whether two needed procedures are computed together.
    pub fn are_together(&self, a: ProcedureId, b: ProcedureId) -> bool {
        self.component_of[a] == self.component_of[b]
    }

    /// Whether a needed procedure calls itself, directly or not.
    pub fn is_recursive(&self, id: ProcedureId) -> bool {
        self.calls[id].iter().any(|call| self.are_together(id, call.callee))
    }

    /// The first call among a component's members that negates or aggregates one of them.
    fn closing_step(&self, members: &[ProcedureId]) -> Option<Step> {
        members.iter().find_map(|&caller| {
            let call = self.calls[caller].iter().find(|call| call.closed && self.are_together(caller, call.callee))?;
            Some(Step { caller, call: *call })
        })
    }

    /// A shortest cycle that begins with a call within a component.
    fn cycle_from(&self, first: Step) -> Vec<Step> {
        let mut reached_by = HashMap::<_, _>::from([(first.call.callee, first)]);
        let mut queue = VecDeque::from([first.call.callee]);
        while let Some(caller) = queue.pop_front() {
            for &call in self.calls[caller].iter().filter(|call| self.are_together(caller, call.callee)) {
                if !reached_by.contains_key(&call.callee) {
                    reached_by.insert(call.callee, Step { caller, call });
                    queue.push_back(call.callee);
                }
            }
        }
        let earlier = |step: &Step| (step.call.callee != first.call.callee).then(|| reached_by[&step.caller]);
        let mut cycle: Vec<Step> = std::iter::successors(Some(reached_by[&first.caller]), earlier).collect();
        cycle.reverse();
        cycle
    }

    /// An error for each recursion that passes through a negation or an aggregate, unless its members are excused.
    pub fn unstratified(&self, program: &Program, is_excused: impl Fn(&[ProcedureId]) -> bool) -> Vec<Problem> {
        let refusal = |members: &Vec<ProcedureId>| {
            let first = self.closing_step(members).filter(|_| !is_excused(members))?;
            Some(cycle_problem(program, &self.cycle_from(first)))
        };
        self.components.iter().filter_map(refusal).collect()
    }
}
