//! `choice-domain`, where the earlier rule wins.
//!
//! Of the rows that one round derives, an engine chooses the least. Soufflé takes those of a file first, and
//! then runs the rules in order, which fallback rules rely on. So the choice is made in a procedure whose
//! first column is the number of the rule, and the relation is that without the column.

use super::depths;
use crate::program::strata::CallGraph;
use crate::program::{Clause, GoalKind, Keep, Procedure, ProcedureId, Program};
use crate::term::Term;

/// Has a clause call `ranked`, with any rank, wherever it calls `id`.
fn redirect(clause: &mut Clause, id: ProcedureId, ranked: ProcedureId) {
    clause.body.walk_mut(&mut |goal, _| match &mut goal.kind {
        GoalKind::Call(call) if call.procedure == id => {
            call.procedure = ranked;
            call.arguments.insert(0, Term::Variable(clause.variables.len()));
            clause.variables.push("_".into());
        }
        _ => {}
    });
}

/// Moves the rules of `id` to a ranked procedure, which is the result, and its files to an intake.
fn rank(program: &mut Program, id: ProcedureId, keys: &[Vec<usize>]) -> ProcedureId {
    let Procedure { name, arity, span, inputs, columns, size_limit, .. } = program.procedures[id].clone_heading();
    let deep = depths::deep_columns(&program.procedures[id], keys, &program.conventions.structures);
    let intake = program.mention(&format!("{name} as given"), arity, span);
    let ranked = program.mention(&format!("{name} by rule"), arity + 1, span);

    let mut projection = Clause::calling(id, arity, span);
    redirect(&mut projection, id, ranked);
    let procedure = &mut program.procedures[id];
    let rules = std::mem::replace(&mut procedure.clauses, vec![projection]);
    (procedure.keep, procedure.inputs, procedure.size_limit, procedure.intake) =
        (Keep::All, Vec::new(), None, Some(intake));

    let procedure = &mut program.procedures[intake];
    (procedure.inputs, procedure.columns, procedure.declared) = (inputs, columns, true);

    let procedure = &mut program.procedures[ranked];
    procedure.clauses = std::iter::once(Clause::calling(intake, arity, span)).chain(rules).collect();
    for (clause, number) in procedure.clauses.iter_mut().zip(0..) {
        let rank = depths::rank(clause, number, &deep);
        clause.parameters.insert(0, rank);
    }
    procedure.keep = Keep::Choice(keys.iter().map(|key| key.iter().map(|column| column + 1).collect()).collect());
    procedure.size_limit = size_limit;
    ranked
}

/// Has each choice among the rows of several rules prefer the earlier, and each among lists or trees the shallower.
pub(super) fn prefer_earlier_rules(program: &mut Program) {
    let has_rivals = |procedure: &Procedure, keys: &[Vec<usize>]| {
        let is_deep = !depths::deep_columns(procedure, keys, &program.conventions.structures).is_empty();
        (procedure.clauses.len() + procedure.inputs.len().min(1) > 1 || is_deep) && procedure.subsumptions.is_empty()
    };
    let keys = |(id, procedure): (ProcedureId, &Procedure)| match &procedure.keep {
        Keep::Choice(keys) if has_rivals(procedure, keys) => Some((id, keys.clone())),
        _ => None,
    };
    let choices: Vec<(ProcedureId, Vec<Vec<usize>>)> = program.procedures.iter().enumerate().filter_map(keys).collect();
    let graph = CallGraph::new(program, &Vec::from_iter(choices.iter().map(|choice| choice.0)));
    let mut recursions = graph.components;
    for (id, keys) in choices {
        let (ranked, Some(component)) = (rank(program, id, &keys), graph.component_of[id]) else { continue };
        // A recursion reads the ranked rows, so that it takes no more rounds than it did.
        for member in &mut recursions[component] {
            *member = if *member == id { ranked } else { *member };
            let Procedure { clauses, subsumptions, .. } = &mut program.procedures[*member];
            clauses.iter_mut().chain(subsumptions).for_each(|clause| redirect(clause, id, ranked));
        }
    }
}
