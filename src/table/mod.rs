//! Van Emden's table algebra, definition by definition. It is the specification of the fast engine.
//!
//! The paper grounds its relations. Here a row may keep its variables, and stands for all its ground
//! instances over an open universe, so `app(nil, Y, Y)` is one row.

pub(crate) mod iterate;
mod keep;
#[cfg(test)]
mod laws;
pub(crate) mod meaning;
pub(crate) mod rows;

use crate::program::rules::variables_of;
use crate::term::unify::{Substitution, shifted, variable_bound};
use crate::term::{Term, Variable};
use rayon::prelude::*;
use rows::{Row, Rows};

/// Rows whose columns are numbered (definition 2): the value of a procedure.
pub(crate) type Relation = Rows;

/// Rows whose columns are variables (definition 6): the value of a call or a body.
pub(crate) struct Table {
    /// In ascending order.
    variables: Vec<Variable>,
    rows: Rows,
}

/// Gives `each` the solved form of `pattern = row` for each row where there is one.
fn solve(rows: &Rows, pattern: &[Term], first_free: Variable, mut each: impl FnMut(&Substitution)) {
    rows.each_candidate(pattern, |row| {
        let mut equations = Substitution::default();
        if pattern.iter().zip(row).all(|(term, cell)| equations.unify(term, &shifted(cell, first_free))) {
            each(&equations);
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
            relation.as_slice().iter().for_each(|row| _ = union.insert(row.clone()));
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

    /// The value of `variable` in `row`. One that is not in the table stands for any term.
    fn value(&self, row: &Row, variable: Variable, first_free: Variable) -> Term {
        match self.variables.binary_search(&variable) {
            Ok(column) => row[column].clone(),
            Err(_) => Term::Variable(first_free + variable),
        }
    }

    /// The rows of the cylinder on this table, in `variables` (definition 9).
    fn cylinder(&self, variables: &[Variable]) -> impl IndexedParallelIterator<Item = Row> {
        self.rows.as_slice().par_iter().with_min_len(256).map(move |row| {
            let first_free = variable_bound(row);
            variables.iter().map(|&variable| self.value(row, variable, first_free)).collect()
        })
    }

    /// `self * other`, the solved forms of a row of each (definition 8). Once `halt` says so, the
    /// result is cut short.
    pub fn product(&self, other: &Table, halt: &(impl Fn() -> bool + Sync)) -> Table {
        if self.is_null() || other.is_null() {
            return Table::null();
        }
        let mut variables = [&self.variables[..], &other.variables[..]].concat();
        variables.sort_unstable();
        variables.dedup();
        let columns: Vec<usize> = other.variables.iter().map(|v| variables.partition_point(|w| w < v)).collect();
        let solutions = self.cylinder(&variables).filter(|_| !halt()).flat_map_iter(|row| {
            let pattern: Row = columns.iter().map(|&column| row[column].clone()).collect();
            let mut solutions: Vec<Row> = Vec::new();
            solve(&other.rows, &pattern, variable_bound(&row), |solved| {
                solutions.push(row.iter().map(|term| solved.apply(term)).collect());
            });
            solutions
        });
        let rows: Rows = solutions.collect::<Vec<Row>>().into_iter().take_while(|_| !halt()).collect();
        Table { rows: rows.reduced(), variables }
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
