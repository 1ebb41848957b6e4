//! The warnings of relations that can have no rows, whatever the facts are.

use crate::program::strata::CallGraph;
use crate::program::{Body, GoalKind, Procedure, ProcedureId, Program};
use crate::report::error::Problem;
use crate::term::deeper;
use hashbrown::HashSet;

/// How many of a recursion's relations a warning names.
const MAX_NAMED: usize = 5;

/// The relations of a Soufflé program that have no rule, no fact and no input.
pub(super) fn without_source(program: &Program) -> Vec<Problem> {
    let intakes: HashSet<ProcedureId> = program.procedures.iter().filter_map(|procedure| procedure.intake).collect();
    let has_source = |it: &Procedure| it.is_unfolded || !it.clauses.is_empty() || !it.inputs.is_empty();
    let warning = |Procedure { name, span, .. }: &Procedure| {
        let problem = span.invalid(format!("the relation {name} has no rules, facts or input, so it is empty"));
        problem.help(format!("`.input {name}` reads it from a file")).named("no-rules-nor-facts")
    };
    let procedures = program.procedures.iter().enumerate();
    procedures.filter(|(id, it)| !has_source(it) && !intakes.contains(id)).map(|(_, it)| warning(it)).collect()
}

/// Whether a body may hold while the procedures that are `empty` have no rows.
fn may_hold(body: &Body, is_empty: &impl Fn(ProcedureId) -> bool) -> bool {
    let within = |inner: &Body| deeper(|| may_hold(inner, is_empty));
    body.goals.iter().all(|goal| match &goal.kind {
        GoalKind::Call(call) => !is_empty(call.procedure),
        // With no branch it fails, which is plainly meant.
        GoalKind::Or(branches) => branches.is_empty() || branches.iter().any(within),
        _ => true,
    })
}

/// The recursions in which every rule needs a row of the recursion itself.
pub(super) fn without_base_case(program: &Program, graph: &CallGraph) -> Vec<Problem> {
    let can_start = |&id: &ProcedureId| {
        let procedure = &program.procedures[id];
        let is_member = |callee| graph.are_together(id, callee);
        !procedure.inputs.is_empty() || procedure.clauses.iter().any(|clause| may_hold(&clause.body, &is_member))
    };
    let warning = |members: &Vec<ProcedureId>| {
        let names = Vec::from_iter(members.iter().take(MAX_NAMED).map(|&id| program.procedures[id].to_string()));
        let others = if members.len() > MAX_NAMED { " and others" } else { "" };
        let first = members.iter().find_map(|&id| program.procedures[id].clauses.first())?;
        let cause = format!("the recursion of {}{others} has no base case, so it derives nothing", names.join(", "));
        Some(
            first
                .span
                .invalid(cause)
                .help("add a fact, an input, or a rule that is not recursive")
                .named("no-base-case"),
        )
    };
    let recursions = graph.components.iter().filter(|members| graph.is_recursive(members[0]));
    recursions.filter(|members| !members.iter().any(can_start)).filter_map(warning).collect()
}
