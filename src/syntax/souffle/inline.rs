//! `inline` relations. One whose rules ground their own variables stays a procedure, which an engine
//! may unfold. The rest are put in the place of their calls.

use crate::program::rules::rules;
use crate::program::strata::CallGraph;
use crate::program::{Body, Clause, GoalKind, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::unify::shifted;
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;

/// How many variables a clause may come to have.
const MAX_VARIABLES: usize = 100_000;

fn expand(
    body: &mut Body,
    variables: &mut Vec<Symbol>,
    inlined: &HashMap<ProcedureId, Vec<Clause>>,
) -> Result<(), Problem> {
    for goal in &mut body.goals {
        match &mut goal.kind {
            GoalKind::Not(inner) | GoalKind::Aggregate { body: inner, .. } => {
                deeper(|| expand(inner, variables, inlined))?
            }
            GoalKind::Call(call) if inlined.contains_key(&call.procedure) => {
                // An underscore that is passed is now in each branch, so it needs a name.
                call.arguments.iter().for_each(|argument| {
                    argument.each_variable(&mut |at| {
                        if &*variables[at] == "_" {
                            variables[at] = format!("_{at}").into()
                        }
                    })
                });
                let mut branches = Vec::new();
                for clause in &inlined[&call.procedure] {
                    let (offset, span) = (variables.len(), goal.span);
                    if offset > MAX_VARIABLES {
                        return Err(
                            span.invalid(format!("inlining gives this rule more than {MAX_VARIABLES} variables"))
                        );
                    }
                    branches.push(clause.called_with(&call.arguments, &|term| shifted(term, offset), span));
                    variables.extend(clause.variables.iter().cloned());
                }
                goal.kind = GoalKind::Or(branches);
            }
            _ => {}
        }
    }
    Ok(())
}

/// Replaces the calls of those `inline` procedures that cannot stand alone.
pub(super) fn inline(program: &mut Program, inline: &[ProcedureId]) -> Result<(), Problem> {
    let mut graph = CallGraph::new(program, &[]);
    graph.calls.iter_mut().for_each(|calls| calls.retain(|call| inline.contains(&call.callee)));
    let mut order = Vec::new();
    crate::program::graph::components(
        graph.calls.len(),
        inline.iter().copied(),
        |caller, at| graph.calls[caller].get(at).map(|call| call.callee),
        |members| order.push(members.to_vec()),
    );
    let mut inlined = HashMap::new();
    let others: Vec<ProcedureId> = (0..program.procedures.len()).filter(|id| !inline.contains(id)).collect();
    for members in &order {
        let procedure = &mut program.procedures[members[0]];
        if members.len() > 1 || graph.calls[members[0]].iter().any(|call| call.callee == members[0]) {
            return Err(procedure.span.invalid(format!(
                "{} cannot be inlined: it depends on itself through inline relations",
                procedure.name
            )));
        }
        procedure
            .clauses
            .iter_mut()
            .try_for_each(|clause| expand(&mut clause.body, &mut clause.variables, &inlined))?;
        if !procedure
            .clauses
            .iter()
            .all(|clause| rules(members[0], clause).is_ok_and(|rules| rules.iter().all(|rule| rule.ground)))
        {
            inlined.insert(members[0], std::mem::take(&mut procedure.clauses));
            procedure.is_unfolded = true;
        }
        procedure.inline = true;
    }
    for id in others.into_iter().filter(|_| !inlined.is_empty()) {
        let procedure = &mut program.procedures[id];
        for clause in procedure.clauses.iter_mut().chain(&mut procedure.subsumptions) {
            expand(&mut clause.body, &mut clause.variables, &inlined)?;
        }
    }
    Ok(())
}
