//! `debug_delta`: the rows of a recursive relation, each with the number of the round that gave it.

use super::ast::{Attribute, Declaration, Name};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, Goal, GoalKind, Keep, ProcedureId, Program};
use crate::report::error::Span;
use crate::report::problems::Problems;
use crate::term::function::{Expression, Function, Stateful};
use crate::term::word::{Operation, Word};
use crate::term::{Symbol, Term};
use hashbrown::HashMap;

/// The attributes of a relation that follows the one with these, as is said at `span`.
fn delta_attributes(original: &[Attribute], span: Span) -> Vec<Attribute> {
    let round = Attribute {
        name: Name::implied("<iteration>", span),
        kind: Name::implied("unsigned", span),
        is_lattice: false,
    };
    original.iter().map(|attribute| Attribute { is_lattice: false, ..attribute.clone() }).chain([round]).collect()
}

/// Gives each such relation the attributes of the one that it follows, and one more. One that follows nothing is dropped.
pub(super) fn add_attributes(relations: &mut Vec<Declaration>, problems: &mut Problems) {
    let originals = relations.iter().enumerate().filter(|(_, relation)| relation.follows.is_none());
    let positions: HashMap<Symbol, usize> = originals.map(|(at, relation)| (relation.name.text.clone(), at)).collect();
    for at in 0..relations.len() {
        let Some(Name { text, span, .. }) = relations[at].follows.clone() else { continue };
        match positions.get(&text) {
            Some(&original) => relations[at].attributes = delta_attributes(&relations[original].attributes, span),
            None => {
                problems.report(span.invalid(format!("undefined relation {text}")).for_lack_of(&text));
                problems.excuse(&relations[at].name.text);
            }
        }
    }
    relations.retain(|relation| relation.follows.is_none() || !relation.attributes.is_empty());
}

/// The clause that copies each row of `original` in the round after it came, with the number of that round.
fn copying(original: ProcedureId, arity: usize, span: Span) -> Clause {
    let mut copy = Clause::calling(original, arity, span);
    let operands =
        vec![Expression::applying(Function::Stateful(Stateful::Round), []), Expression::Term(Term::Integer(1))];
    let before = Expression::Apply(Function::Word(Operation::Subtract, Word::U32), operands);
    copy.body.goals.push(Goal { kind: GoalKind::Compute(Computation::Is(Term::Variable(arity), before)), span });
    copy.parameters.push(Term::Variable(arity));
    copy.variables.push("Iteration".into());
    copy
}

/// A clause of the original that calls `delta` and never holds. It makes the two one recursion.
fn linking(delta: ProcedureId, arity: usize, span: Span) -> Clause {
    let mut link = Clause::calling(delta, arity + 1, span);
    link.parameters.pop();
    link.body.goals.push(Goal { kind: GoalKind::Or(Vec::new()), span });
    link
}

/// Makes each such relation a part of the recursion that it follows.
pub(super) fn add_rules(relations: &[Declaration], program: &mut Program, problems: &mut Problems) {
    let mut graph = None;
    for Declaration { name, attributes, follows, .. } in relations {
        let Some(Name { text: followed, span, .. }) = follows else { continue };
        let arity = attributes.len() - 1;
        let delta = program.mention(&name.text, arity + 1, *span);
        let original = program.mention(followed, arity, *span);
        if let Some(clause) = program.procedures[delta].clauses.first() {
            problems.report(clause.span.invalid(format!("{} is a debug_delta, so it can have no rules", name.text)));
        } else if graph.get_or_insert_with(|| CallGraph::whole(program)).is_recursive(original) {
            program.procedures[delta].clauses = vec![copying(original, arity, *span)];
            program.procedures[delta].keep = Keep::Choice(vec![(0..arity).collect()]);
            program.procedures[original].clauses.push(linking(delta, arity, *span));
        }
    }
}
