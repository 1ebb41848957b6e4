//! `debug_delta`: the rows of a recursive relation, each with the number of the round that gave it.

use super::ast::{Attribute, Declaration, Name};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, Goal, GoalKind, Keep, Program};
use crate::report::error::Problem;
use crate::term::Term;
use crate::term::function::{Expression, Function, Stateful};
use crate::term::word::{Operation, Word};

/// Gives each such relation the attributes of the one that it follows, and one more.
pub(super) fn add_attributes(relations: &mut [Declaration]) -> Result<(), Problem> {
    for at in 0..relations.len() {
        let Some(followed) = &relations[at].follows else { continue };
        let original = relations.iter().find(|other| other.name.text == followed.text && other.follows.is_none());
        let original =
            original.ok_or_else(|| followed.span.invalid(format!("undefined relation {}", followed.text)))?;
        let [name, kind] = ["<iteration>", "unsigned"].map(|text| Name { text: text.into(), span: followed.span });
        let attributes = original.attributes.iter().cloned().chain([Attribute { name, kind, is_lattice: false }]);
        relations[at].attributes = attributes.map(|attribute| Attribute { is_lattice: false, ..attribute }).collect();
    }
    Ok(())
}

/// Makes each such relation a part of the recursion that it follows. It copies each row in the round after.
pub(super) fn add_rules(relations: &[Declaration], program: &mut Program) -> Result<(), Problem> {
    for (relation, followed) in relations.iter().filter_map(|relation| Some((relation, relation.follows.as_ref()?))) {
        let (arity, span) = (relation.attributes.len() - 1, followed.span);
        let (delta, original) =
            (program.mention(&relation.name.text, arity + 1, span), program.mention(&followed.text, arity, span));
        if let Some(clause) = program.procedures[delta].clauses.first() {
            return Err(clause
                .span
                .invalid(format!("{} is a debug_delta, so it can have no rules", relation.name.text)));
        }
        let graph = CallGraph::new(program, &[original]);
        if graph.calls[original].iter().all(|call| graph.component_of[call.callee] != graph.component_of[original]) {
            continue;
        }
        let mut copy = Clause::calling(original, arity, span);
        let operands = vec![
            Expression::Apply(Function::Stateful(Stateful::Round), Vec::new()),
            Expression::Term(Term::Integer(1)),
        ];
        let before = Expression::Apply(Function::Word(Operation::Subtract, Word::U32), operands);
        copy.body.goals.push(Goal { kind: GoalKind::Compute(Computation::Is(Term::Variable(arity), before)), span });
        copy.parameters.push(Term::Variable(arity));
        copy.variables.push("Iteration".into());
        (program.procedures[delta].clauses, program.procedures[delta].keep) =
            (vec![copy], Keep::Choice(vec![(0..arity).collect()]));

        // A clause that never holds closes the cycle.
        let mut link = Clause::calling(delta, arity + 1, span);
        link.parameters.pop();
        link.body.goals.push(Goal { kind: GoalKind::Or(Vec::new()), span });
        program.procedures[original].clauses.push(link);
    }
    Ok(())
}
