//! What is wrong only in view of the whole program. Soufflé refuses it in the relations that no output needs too.

use super::ast::{Literal, Reach, Rule, as_written};
use crate::control::heed::heed;
use crate::program::disjunctions::{Recursion, compact_rules};
use crate::program::rules::variables_of;
use crate::program::strata::CallGraph;
use crate::program::{Clause, ProcedureId, Program};
use crate::report::error::Problem;
use crate::report::problems::Problems;

/// The procedure of an atom.
pub(super) fn procedure_of(literal: &Literal, program: &Program) -> Option<ProcedureId> {
    program.find(&literal.relation()?.text, literal.arguments.len())
}

fn check_counter(rule: &Rule, program: &Program, graph: &CallGraph) -> Result<(), Problem> {
    let component = |literal: &Literal| graph.component_of[procedure_of(literal, program)?];
    let is_recursive = rule.calls().any(|call| component(call) == component(&rule.head));
    match rule.parts(Reach::Everywhere).find(|part| is_recursive && part.is_counter()) {
        Some(counter) => Err(counter.span.invalid("autoinc in a recursive rule would never let it end")),
        None => Ok(()),
    }
}

fn check_each_way(id: ProcedureId, clause: &Clause, program: &Program) -> Result<(), Problem> {
    for rule in compact_rules(program, id, clause, Recursion { members: &[], only_grows: true })? {
        if let Some(&variable) = variables_of(&rule.parameters).difference(&rule.body.binds).next() {
            let name = clause.variable_name(variable);
            return Err(clause.span.invalid(format!("ungrounded variable {}", as_written(&name))));
        }
    }
    Ok(())
}

/// A rule that is grounded as it is written may not be once the relations that it calls are inlined.
pub(super) fn check_grounded(id: ProcedureId, clause: &Clause, program: &Program) -> Result<(), Problem> {
    match clause.without_many_disjunctions() {
        Some(rest) if check_each_way(id, &rest, program).is_ok() => Ok(()),
        _ => check_each_way(id, clause, program),
    }
}

pub(super) fn check(program: &Program, written: &[Rule], problems: &mut Problems) -> Result<(), Problem> {
    let graph = CallGraph::whole(program);
    for problem in graph.unstratified(program, |_| false) {
        problems.report(problem);
        problems.check_room()?;
    }
    for rule in written.iter().filter(|rule| !rule.is_fact()) {
        problems.ok(check_counter(rule, program, &graph));
        problems.check_room()?;
    }
    for (id, procedure) in program.procedures.iter().enumerate() {
        for clause in procedure.all_clauses().filter(|clause| !clause.is_fact()) {
            heed()?;
            problems.ok(check_grounded(id, clause, program));
            problems.check_room()?;
        }
    }
    Ok(())
}
