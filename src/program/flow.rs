//! Which input columns the values of each column and variable come from.

use super::strata::CallGraph;
use super::{Clause, GoalKind, ProcedureId, Program};
use crate::term::{Term, Variable};
use std::collections::BTreeSet;

/// A column of a procedure with inputs. `None` stands for values that the program writes or computes.
pub(crate) type Origins = BTreeSet<Option<(ProcedureId, usize)>>;

/// By procedure and column.
pub(crate) struct Flow(pub Vec<Vec<Origins>>);

impl Flow {
    /// For the procedures of a graph. `is_read` tells those that have inputs.
    pub fn new(program: &Program, graph: &CallGraph, is_read: impl Fn(ProcedureId) -> bool) -> Flow {
        let own = |(id, it): (ProcedureId, &super::Procedure)| {
            (0..it.arity).map(|at| Origins::from_iter(is_read(id).then_some(Some((id, at))))).collect()
        };
        let mut flow = Flow(program.procedures.iter().enumerate().map(own).collect());
        for members in &graph.components {
            let mut has_grown = true;
            while std::mem::take(&mut has_grown) {
                for (id, clause) in
                    members.iter().flat_map(|&id| program.procedures[id].clauses.iter().map(move |it| (id, it)))
                {
                    for (at, parameter) in clause.parameters.iter().enumerate() {
                        let origins = if let Term::Variable(it) = parameter {
                            flow.of_variable(clause, *it)
                        } else {
                            [None].into()
                        };
                        origins.into_iter().for_each(|origin| has_grown |= flow.0[id][at].insert(origin));
                    }
                }
            }
        }
        flow
    }

    /// The origins of each column in which a call of the clause has the variable, or one that is said to be equal to it.
    pub fn meeting(&self, clause: &Clause, variable: Variable) -> Vec<&Origins> {
        let (mut same, mut found) = (vec![Term::Variable(variable)], Vec::new());
        clause.body.walk(&mut |goal, _| match goal.sides() {
            Some([a @ Term::Variable(_), b @ Term::Variable(_)]) if same.contains(a) || same.contains(b) => {
                same.extend([a.clone(), b.clone()])
            }
            _ => {}
        });
        clause.body.walk(&mut |goal, _| {
            if let GoalKind::Call(call) = &goal.kind {
                found.extend(
                    call.arguments.iter().zip(&self.0[call.procedure]).filter(|it| same.contains(it.0)).map(|it| it.1),
                );
            }
        });
        found
    }

    pub fn of_variable(&self, clause: &Clause, variable: Variable) -> Origins {
        let columns = self.meeting(clause, variable);
        if columns.is_empty() { [None].into() } else { columns.into_iter().flatten().copied().collect() }
    }
}
