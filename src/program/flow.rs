//! Which input columns the values of each column and variable come from.

use super::strata::CallGraph;
use super::{Clause, GoalKind, ProcedureId, Program};
use crate::term::{Term, Variable};
use std::collections::BTreeSet;

/// A column of a procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Origin {
    pub procedure: ProcedureId,
    pub column: usize,
}

/// Where some values come from.
#[derive(Clone, Default)]
pub(crate) struct Origins {
    /// The input columns whose values they may be.
    pub read: BTreeSet<Origin>,
    /// Whether they may be values that the program writes or computes.
    pub has_others: bool,
}

impl Origins {
    fn others() -> Origins {
        Origins { read: BTreeSet::new(), has_others: true }
    }

    /// Adds more, and tells whether any were new.
    fn add(&mut self, more: &Origins) -> bool {
        let before = (self.read.len(), self.has_others);
        self.read.extend(&more.read);
        self.has_others |= more.has_others;
        before != (self.read.len(), self.has_others)
    }
}

pub(crate) struct Flow {
    by_procedure: Vec<Vec<Origins>>,
}

impl Flow {
    /// For the procedures of a graph. `is_read` tells those that have inputs.
    pub fn new(program: &Program, graph: &CallGraph, is_read: impl Fn(ProcedureId) -> bool) -> Flow {
        let mut flow = Flow { by_procedure: Vec::new() };
        for (procedure, heading) in program.procedures.iter().enumerate() {
            let mut columns = vec![Origins::default(); heading.arity];
            if is_read(procedure) {
                for (column, origins) in columns.iter_mut().enumerate() {
                    origins.read.insert(Origin { procedure, column });
                }
            }
            flow.by_procedure.push(columns);
        }
        for members in &graph.components {
            while flow.follow_clauses(program, members) {}
        }
        flow
    }

    /// Passes origins from the bodies of some procedures to their heads, and tells whether any were new.
    fn follow_clauses(&mut self, program: &Program, procedures: &[ProcedureId]) -> bool {
        let mut has_grown = false;
        for &id in procedures {
            for clause in &program.procedures[id].clauses {
                for (column, parameter) in clause.parameters.iter().enumerate() {
                    let origins = match parameter {
                        Term::Variable(variable) => self.of_variable(clause, *variable),
                        _ => Origins::others(),
                    };
                    has_grown |= self.by_procedure[id][column].add(&origins);
                }
            }
        }
        has_grown
    }

    /// The origins of each column of a procedure.
    pub fn of_columns(&self, procedure: ProcedureId) -> &[Origins] {
        &self.by_procedure[procedure]
    }

    /// The origins of each column in which a call of the clause has the variable, or one that is said to be equal to it.
    pub fn meeting(&self, clause: &Clause, variable: Variable) -> Vec<&Origins> {
        let mut same = vec![Term::Variable(variable)];
        clause.body.walk(&mut |goal, _| {
            if let Some([a @ Term::Variable(_), b @ Term::Variable(_)]) = goal.sides()
                && same.contains(a) != same.contains(b)
            {
                same.extend([a.clone(), b.clone()]);
            }
        });
        let mut found = Vec::new();
        clause.body.walk(&mut |goal, _| {
            if let GoalKind::Call(call) = &goal.kind {
                let columns = call.arguments.iter().zip(self.of_columns(call.procedure));
                found.extend(columns.filter(|(argument, _)| same.contains(argument)).map(|(_, origins)| origins));
            }
        });
        found
    }

    /// The origins of a variable's values.
    pub fn of_variable(&self, clause: &Clause, variable: Variable) -> Origins {
        let columns = self.meeting(clause, variable);
        if columns.is_empty() {
            return Origins::others();
        }
        let mut origins = Origins::default();
        for column in columns {
            origins.add(column);
        }
        origins
    }
}
