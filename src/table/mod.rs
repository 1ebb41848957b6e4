//! Van Emden's table algebra, definition by definition. It is the specification of the fast engine.
//!
//! The paper grounds its relations. Here a row may keep its variables, and stands for all its ground
//! instances over an open universe, so `app(nil, Y, Y)` is one row.
//!
//! Once a limit has ended the work, each operation [gives up](crate::control::heed) with the rows that it has so far.
//! The evaluation then fails, so those are never seen.

pub(crate) mod iterate;
mod keep;
#[cfg(test)]
mod laws;
pub(crate) mod meaning;
pub(crate) mod rows;

use crate::control::heed::heed;
use crate::program::rules::variables_of;
use crate::term::unify::{Substitution, shifted, variable_bound};
use crate::term::{Term, Variable};
use rayon::prelude::*;
use rows::{Row, Rows};

/// A thread takes at least this many rows at a time. Fewer would not repay the handing over.
const ROWS_PER_TASK: usize = 256;

/// Rows whose columns are numbered (definition 2): the value of a procedure.
pub(crate) type Relation = Rows;

/// Rows whose columns are variables (definition 6): the value of a call or a body.
pub(crate) struct Table {
    /// In ascending order.
    variables: Vec<Variable>,
    rows: Rows,
}

/// Visits the solved form of `pattern = row` for each row that has one. The row's variables are renamed to those from
/// `first_free` on.
fn solve(rows: &Rows, pattern: &[Term], first_free: Variable, mut visit: impl FnMut(&Substitution)) {
    rows.each_candidate(pattern, |row| {
        let mut equations = Substitution::default();
        if pattern.iter().zip(row).all(|(term, cell)| equations.unify(term, &shifted(cell, first_free))) {
            visit(&equations);
        }
    });
}

impl Relation {
    /// `self : arguments`, the table of the ways in which the arguments match a row (definition 10).
    pub fn filter(&self, arguments: &[Term]) -> Table {
        let variables: Vec<Variable> = variables_of(arguments).into_iter().collect();
        let mut rows = Rows::default();
        solve(self, arguments, variable_bound(arguments), |solved| {
            rows.insert(variables.iter().map(|&variable| solved.apply(&Term::Variable(variable))).collect());
        });
        Table { variables, rows: rows.reduced() }
    }

    /// The value of a procedure whose clauses have these values (definition 12).
    pub fn union(relations: impl IntoIterator<Item = Relation>) -> Relation {
        let mut union = Relation::default();
        for relation in relations {
            union.extend(relation.as_slice().iter().cloned());
        }
        union.reduced()
    }
}

impl Table {
    /// ⊥, which has no rows.
    pub fn null() -> Table {
        Table { variables: Vec::new(), rows: Rows::default() }
    }

    /// ⊤, which has one row and no variables.
    pub fn unit() -> Table {
        Table { variables: Vec::new(), rows: [Row::new()].into_iter().collect() }
    }

    pub fn is_null(&self) -> bool {
        self.rows.len() == 0
    }

    /// The value of `variable` in `row`. One that is not in the table stands for any term, and so is a new variable,
    /// from `first_free` on.
    fn value(&self, row: &Row, variable: Variable, first_free: Variable) -> Term {
        match self.variables.binary_search(&variable) {
            Ok(column) => row[column].clone(),
            Err(_) => Term::Variable(first_free + variable),
        }
    }

    /// The rows of the cylinder on this table, in `variables` (definition 9).
    fn cylinder(&self, variables: &[Variable]) -> impl ParallelIterator<Item = Row> {
        let rows = self.rows.as_slice().par_iter().with_min_len(ROWS_PER_TASK);
        rows.filter(|_| heed().is_ok()).map(move |row| {
            let first_free = variable_bound(row);
            variables.iter().map(|&variable| self.value(row, variable, first_free)).collect()
        })
    }

    /// `self * other`, the solved forms of a row of each (definition 8).
    pub fn product(&self, other: &Table) -> Table {
        if self.is_null() || other.is_null() {
            return Table::null();
        }
        let mut variables = [&self.variables[..], &other.variables[..]].concat();
        variables.sort_unstable();
        variables.dedup();
        let column_of = |variable: &Variable| variables.partition_point(|earlier| earlier < variable);
        let others_columns: Vec<usize> = other.variables.iter().map(column_of).collect();
        let solved_forms = |row: Row| {
            let pattern: Row = others_columns.iter().map(|&column| row[column].clone()).collect();
            let mut found: Vec<Row> = Vec::new();
            solve(&other.rows, &pattern, variable_bound(&row), |solved| {
                found.push(row.iter().map(|term| solved.apply(term)).collect());
            });
            found
        };
        let by_task = self.cylinder(&variables).flat_map_iter(solved_forms).collect_vec_list();
        Table { rows: by_task.into_iter().flatten().collect::<Rows>().reduced(), variables }
    }

    /// `parameters / self`, the relation of the parameters under each row (definition 11).
    pub fn project(&self, parameters: &[Term]) -> Relation {
        let project = |row: &Row| {
            let first_free = variable_bound(row);
            parameters
                .iter()
                .map(|term| term.substitute(&mut |variable| self.value(row, variable, first_free)))
                .collect()
        };
        self.rows.as_slice().iter().map(project).collect::<Rows>().reduced()
    }

    /// Γ, the ground instances of the rows (definition 7). They are infinitely many as a rule, so this
    /// gives those whose variables take their values in `universe`.
    #[cfg(test)]
    pub fn grounding(&self, universe: &[Term]) -> std::collections::BTreeSet<Row> {
        self.rows.as_slice().iter().flat_map(|row| laws::instances(row, universe)).collect()
    }
}
