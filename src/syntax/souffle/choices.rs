//! `choice-domain`, where the earlier rule wins.
//!
//! Of the rows that one round derives, an engine chooses the least. Soufflé takes those of a file first, and
//! then runs the rules in order, which fallback rules rely on. So the choice is made in a procedure whose
//! first column is the number of the rule, and the relation is that without the column.

use super::depths::{self, Depths};
use super::helpers::Helper;
use crate::program::strata::CallGraph;
use crate::program::{Clause, GoalKind, Keep, Procedure, ProcedureId, Program};
use crate::term::Term;
use hashbrown::HashMap;

/// A relation in which rows of different ranks may be rivals.
struct Choice {
    id: ProcedureId,
    keys: Vec<Vec<usize>>,
    /// The columns whose depths count in a row's rank.
    deep: Vec<usize>,
}

impl Choice {
    fn of(id: ProcedureId, procedure: &Procedure, depths: &Depths) -> Option<Choice> {
        let Keep::Choice(keys) = &procedure.keep else { return None };
        let deep = depths.deep_columns(procedure, keys);
        let sources = procedure.clauses.len() + usize::from(!procedure.inputs.is_empty());
        let has_rivals = (sources > 1 || !deep.is_empty()) && procedure.subsumptions.is_empty();
        has_rivals.then(|| Choice { id, keys: keys.clone(), deep })
    }

    /// Moves its rules to a ranked procedure, which is the result, and its files to an intake.
    fn rank(&self, program: &mut Program) -> ProcedureId {
        let Procedure { name, arity, span, inputs, columns, size_limit, .. } =
            program.procedures[self.id].clone_heading();
        let intake = program.mention(&Helper::Intake.name_for(&name), arity, span);
        let ranked = program.mention(&Helper::Ranked.name_for(&name), arity + 1, span);

        let mut projection = Clause::calling(self.id, arity, span);
        redirect(&mut projection, |_| Some(ranked));
        let relation = &mut program.procedures[self.id];
        let rules = std::mem::replace(&mut relation.clauses, vec![projection]);
        relation.keep = Keep::All;
        relation.inputs.clear();
        relation.size_limit = None;
        relation.intake = Some(intake);

        let procedure = &mut program.procedures[intake];
        procedure.inputs = inputs;
        procedure.columns = columns;
        procedure.declared = true;

        let procedure = &mut program.procedures[ranked];
        procedure.clauses = std::iter::once(Clause::calling(intake, arity, span)).chain(rules).collect();
        for (clause, number) in procedure.clauses.iter_mut().zip(0..) {
            let rank = depths::rank(clause, number, &self.deep);
            clause.parameters.insert(0, rank);
        }
        let shifted = |key: &Vec<usize>| key.iter().map(|column| column + 1).collect();
        procedure.keep = Keep::Choice(self.keys.iter().map(shifted).collect());
        procedure.size_limit = size_limit;
        ranked
    }
}

/// Has each call of a clause go to the ranked procedure that `ranked` gives for it, with any rank.
fn redirect(clause: &mut Clause, ranked: impl Fn(ProcedureId) -> Option<ProcedureId>) {
    clause.body.walk_mut(&mut |goal, _| {
        if let GoalKind::Call(call) = &mut goal.kind
            && let Some(procedure) = ranked(call.procedure)
        {
            call.procedure = procedure;
            call.arguments.insert(0, Term::Variable(clause.variables.len()));
            clause.variables.push("_".into());
        }
    });
}

/// Has each choice among the rows of several rules prefer the earlier, and each among lists or trees the shallower.
pub(super) fn prefer_earlier_rules(program: &mut Program) {
    let depths = Depths::new(&program.conventions.structures);
    let procedures = program.procedures.iter().enumerate();
    let choices: Vec<Choice> = procedures.filter_map(|(id, procedure)| Choice::of(id, procedure, &depths)).collect();
    let graph = CallGraph::new(program, &Vec::from_iter(choices.iter().map(|choice| choice.id)));
    let mut ranked = HashMap::new();
    for choice in &choices {
        ranked.insert(choice.id, choice.rank(program));
    }
    // A recursion reads the ranked rows, so that it takes no more rounds than it did.
    for member in graph.needed() {
        let is_own = |callee: ProcedureId| graph.component_of.get(callee) == Some(&graph.component_of[member]);
        let Procedure { clauses, subsumptions, .. } = &mut program.procedures[*ranked.get(&member).unwrap_or(&member)];
        for clause in clauses.iter_mut().chain(subsumptions) {
            redirect(clause, |callee| ranked.get(&callee).copied().filter(|_| is_own(callee)));
        }
    }
}
