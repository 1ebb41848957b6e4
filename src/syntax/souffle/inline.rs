//! `inline` relations. One whose rules ground their own variables stays a procedure, which an engine
//! may unfold. The rest are put in the place of their calls.

use super::whole::check_grounded;
use crate::control::heed::heed;
use crate::program::graph::components;
use crate::program::strata::CallGraph;
use crate::program::{Body, Call, Clause, GoalKind, Procedure, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::report::problems::Problems;
use crate::term::unify::shifted;
use crate::term::{Symbol, deeper};
use hashbrown::{HashMap, HashSet};

/// How many variables a clause may come to have.
const MAX_VARIABLES: usize = 100_000;

/// The clauses of the procedures that cannot stand alone.
#[derive(Default)]
struct Unfolded(HashMap<ProcedureId, Vec<Clause>>);

/// The disjunction that takes the place of a call at `span`, whose procedure has these clauses.
fn unfold(call: &Call, clauses: &[Clause], variables: &mut Vec<Symbol>, span: Span) -> Result<GoalKind, Problem> {
    // An underscore that is passed is now in each branch, so it needs a name.
    for argument in &call.arguments {
        argument.each_variable(&mut |at| {
            if &*variables[at] == "_" {
                variables[at] = format!("_{at}").into();
            }
        });
    }
    let mut branches = Vec::new();
    for clause in clauses {
        heed()?;
        let offset = variables.len();
        if offset > MAX_VARIABLES {
            return Err(span.invalid(format!("inlining gives this rule more than {MAX_VARIABLES} variables")));
        }
        branches.push(clause.called_with(&call.arguments, &|term| shifted(term, offset), span));
        variables.extend(clause.variables.iter().cloned());
    }
    Ok(GoalKind::Or(branches))
}

impl Unfolded {
    fn expand_body(&self, body: &mut Body, variables: &mut Vec<Symbol>) -> Result<(), Problem> {
        for goal in &mut body.goals {
            for inner in goal.bodies_mut() {
                deeper(|| self.expand_body(inner, variables))?;
            }
            if let Some(call) = goal.call()
                && let Some(clauses) = self.0.get(&call.procedure)
            {
                goal.kind = unfold(call, clauses, variables, goal.span)?;
            }
        }
        Ok(())
    }

    fn expand(&self, procedure: &mut Procedure) -> Result<(), Problem> {
        for clause in procedure.clauses.iter_mut().chain(&mut procedure.subsumptions) {
            self.expand_body(&mut clause.body, &mut clause.variables)?;
        }
        Ok(())
    }
}

/// The inline procedures, each after those that it calls. `None` if some call each other, which is reported.
fn callees_first(
    program: &Program,
    inline: &HashSet<ProcedureId>,
    problems: &mut Problems,
) -> Option<Vec<ProcedureId>> {
    let mut calls = CallGraph::new(program, &[]).calls;
    calls.iter_mut().for_each(|own| own.retain(|call| inline.contains(&call.callee)));
    let roots = (0..calls.len()).filter(|id| inline.contains(id));
    let (mut order, mut has_cycle) = (Vec::new(), false);
    let successor = |caller: usize, at: usize| calls[caller].get(at).map(|call| call.callee);
    components(calls.len(), roots, successor, |members| {
        let first = members[0];
        if members.len() > 1 || calls[first].iter().any(|call| call.callee == first) {
            let Procedure { name, span, .. } = &program.procedures[first];
            problems.report(
                span.invalid(format!("{name} cannot be inlined: it depends on itself through inline relations")),
            );
            has_cycle = true;
        }
        order.push(first);
    });
    (!has_cycle).then_some(order)
}

/// Replaces the calls of those `inline` procedures that cannot stand alone.
pub(super) fn inline(
    program: &mut Program,
    inline: &HashSet<ProcedureId>,
    problems: &mut Problems,
) -> Result<(), Problem> {
    let Some(order) = callees_first(program, inline, problems) else {
        // Their clauses may need their callers' values, and would only add errors to that one.
        inline.iter().for_each(|&id| program.procedures[id].clauses.clear());
        return Ok(());
    };
    let mut unfolded = Unfolded::default();
    for id in order {
        let procedure = &mut program.procedures[id];
        procedure.inline = true;
        unfolded.expand(procedure)?;
        if !program.procedures[id].clauses.iter().all(|clause| check_grounded(id, clause, program).is_ok()) {
            let procedure = &mut program.procedures[id];
            procedure.is_unfolded = true;
            unfolded.0.insert(id, std::mem::take(&mut procedure.clauses));
        }
    }
    for procedure in program.procedures.iter_mut().filter(|procedure| !procedure.inline) {
        unfolded.expand(procedure)?;
    }
    Ok(())
}
