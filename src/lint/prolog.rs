//! The errors of a Prolog program that its reading leaves to the engines.
//!
//! Much that `run` refuses is right for `query`. So a program is held to the rules of a least model only as far as its
//! named outputs need, or else if nothing in it is for `query` alone.

use crate::control::heed::heed;
use crate::control::limits::Alarm;
use crate::job::Job;
use crate::program::rules::rules;
use crate::program::strata::CallGraph;
use crate::program::{Clause, Goal, GoalKind, Procedure, ProcedureId, Program};
use crate::report::error::Problem;
use crate::report::problems::Problems;
use crate::syntax::library;
use crate::term::Term;
use std::collections::BTreeSet;

/// The warning of what `run` refuses, and `query` may well run.
const NEEDS_QUERY: &str = "needs-query";

fn needs_query(problem: Problem) -> Problem {
    problem.named(NEEDS_QUERY).help("`emden run` refuses this; `emden query` may run it")
}

/// The procedures that a clause, a directive's goal or an output refers to.
fn used(program: &Program) -> BTreeSet<ProcedureId> {
    let mut used: BTreeSet<ProcedureId> = program.outputs.iter().map(|output| output.procedure).collect();
    for clause in program.procedures.iter().flat_map(Procedure::all_clauses).chain(&program.script) {
        clause.body.walk(&mut |goal, _| used.extend(goal.call().map(|call| call.procedure)));
    }
    used
}

/// Reports each procedure that is used and has no clause and no file. Gives those that the library has instead.
fn check_known(job: &Job<'_>, is_module: bool, problems: &mut Problems) -> Result<Vec<ProcedureId>, Problem> {
    let alarm = Alarm::default();
    let loader = job.loader(&alarm);
    let mut borrowed = Vec::new();
    for id in used(job.program) {
        heed()?;
        let procedure = &job.program.procedures[id];
        let Err(error) = loader.inputs(procedure) else { continue };
        if library::find(&procedure.name, procedure.arity).is_some() {
            borrowed.push(id);
        } else if !is_module {
            problems.report(Problem { span: procedure.span, error }.for_lack_of(&procedure.name));
            problems.check_room()?;
        }
    }
    Ok(borrowed)
}

fn is_for_query_alone(procedure: &Procedure) -> bool {
    let mut is_impure = procedure.merge.is_some();
    for clause in procedure.all_clauses() {
        clause.body.walk(&mut |goal, _| is_impure |= matches!(goal.kind, GoalKind::Cut | GoalKind::Builtin(..)));
    }
    is_impure
}

/// Whether a clause is unsafe even if its caller gives all the parameters their values.
fn is_unsafe_for_any_caller(id: ProcedureId, clause: &Clause) -> bool {
    let mut called = clause.clone();
    called.body.goals.push(Goal::calling(id, clause.parameters.clone(), clause.span));
    rules(id, &called).is_err()
}

/// Whether a procedure takes terms apart, so that a recursion through a negation may come to an end.
fn descends(procedure: &Procedure) -> bool {
    let is_pattern = |term: &Term| matches!(term, Term::Compound(_)) && !term.is_ground();
    procedure.clauses.iter().any(|clause| clause.parameters.iter().any(is_pattern))
}

/// Why a program is held to the rules of a least model.
#[derive(Clone, Copy, PartialEq)]
enum Intent {
    /// It names its outputs, so any breach is an error.
    Declared,
    /// It has nothing impure, and may yet be meant for `query`.
    Guessed,
}

/// Reports what keeps the procedures of a graph from having a least model, or else gives it as warnings.
fn check_model(
    program: &Program,
    graph: &CallGraph,
    intent: Intent,
    problems: &mut Problems,
) -> Result<Vec<Problem>, Problem> {
    let mut warnings = Vec::new();
    for id in graph.needed() {
        for clause in program.procedures[id].all_clauses().filter(|clause| !clause.is_fact()) {
            heed()?;
            if clause.without_many_disjunctions().is_some_and(|rest| rules(id, &rest).is_ok()) {
                continue;
            }
            match rules(id, clause) {
                Ok(_) => {}
                Err(problem) if intent == Intent::Declared || is_unsafe_for_any_caller(id, clause) => {
                    problems.report(problem)
                }
                Err(problem) => warnings.push(needs_query(problem)),
            }
            problems.check_room()?;
        }
    }
    let any =
        |members: &[ProcedureId], test: fn(&Procedure) -> bool| members.iter().any(|&id| test(&program.procedures[id]));
    let is_roll_up = |members: &[ProcedureId]| any(members, |procedure| procedure.roll_up.is_some());
    let may_end = |members: &[ProcedureId]| intent == Intent::Guessed && any(members, descends);
    for problem in graph.unstratified(program, |members| is_roll_up(members) || may_end(members)) {
        problems.report(problem);
    }
    let doubtful = graph.unstratified(program, |members| is_roll_up(members) || !may_end(members));
    warnings.extend(doubtful.into_iter().map(needs_query));
    Ok(warnings)
}

/// Reports a program's errors, and gives its warnings. A module's undefined procedures are its parameters.
pub(super) fn check(job: &Job<'_>, is_module: bool, problems: &mut Problems) -> Result<Vec<Problem>, Problem> {
    let job = job.bottom_up();
    let program = job.program;
    let borrowed = check_known(&job, is_module, problems)?;
    if is_module || program.outputs.is_empty() {
        let is_pure =
            borrowed.is_empty() && program.script.is_empty() && !program.procedures.iter().any(is_for_query_alone);
        return if is_pure {
            check_model(program, &CallGraph::whole(program), Intent::Guessed, problems)
        } else {
            Ok(Vec::new())
        };
    }
    let graph = CallGraph::new(program, &Vec::from_iter(program.outputs.iter().map(|output| output.procedure)));
    for id in borrowed.into_iter().filter(|&id| graph.component_of[id].is_some()) {
        let procedure = &program.procedures[id];
        let cause = format!("{procedure} is in the library of queries, and has no finite least model");
        problems.report(procedure.span.invalid(cause).help("`emden query` runs such procedures"));
    }
    check_model(program, &graph, Intent::Declared, problems)
}
