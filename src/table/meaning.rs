//! The meaning of a clause under an interpretation (definition 12), extended to conditions.
//!
//! A condition may fault, as a division by zero does. So that the order of a body does not matter, a
//! fault counts only for a row that every call matches and no other condition rejects.

use super::rows::{Row, Rows};
use super::{Relation, Table};
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule};
use crate::program::{Computation, ProcedureId};
use crate::report::error::{Result, Span};
use crate::run::context::Context;
use crate::term::fold::Accumulator;
use crate::term::function::{Expression, Fault};
use crate::term::unify::{Substitution, shifted, variable_bound};
use crate::term::{Term, Variable, deeper};
use rayon::prelude::*;

/// A relation for each procedure.
pub(crate) type Interpretation = Vec<Relation>;

type Failure = (Fault, Span);

/// One row of a body's table, on its way through the conditions.
#[derive(Clone)]
pub(crate) struct Solution {
    pub equations: Substitution,
    first_free: Variable,
    failure: Option<Failure>,
}

impl Solution {
    /// No equations yet, for a clause with this many variables.
    pub fn new(variables: usize) -> Solution {
        Solution { equations: Substitution::default(), first_free: variables, failure: None }
    }

    /// The solution under which `terms` are an instance of `row`.
    pub fn matching(&self, terms: &[Term], row: &[Term]) -> Option<Solution> {
        let mut solution = Solution { first_free: self.first_free + variable_bound(row), ..self.clone() };
        terms
            .iter()
            .zip(row)
            .all(|(term, cell)| solution.equations.unify(term, &shifted(cell, self.first_free)))
            .then_some(solution)
    }

    fn with_row(&self, table: &Table, row: &Row) -> Solution {
        let mut solution = self.clone();
        for (&variable, term) in table.variables.iter().zip(row) {
            solution.equations.unify(&Term::Variable(variable), &shifted(term, self.first_free));
        }
        solution.first_free += variable_bound(row);
        solution
    }

    fn unified(mut self, term: &Term, value: &Term) -> Option<Solution> {
        self.equations.unify(term, value).then_some(self)
    }

    pub fn value(&self, variable: Variable) -> Term {
        self.equations.apply(&Term::Variable(variable))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Meaning<'a> {
    pub context: &'a Context<'a>,
    pub interpretation: &'a Interpretation,
}

impl Meaning<'_> {
    /// The relation that a rule denotes. `changed` gives one of its calls another relation.
    pub fn of_rule(&self, rule: &Rule<'_>, changed: Option<(usize, &Relation)>) -> Result<Relation> {
        let relation = |position: usize, procedure: ProcedureId| match changed {
            Some((at, relation)) if at == position => relation,
            _ => &self.interpretation[procedure],
        };
        let calls = rule.body.calls.iter().enumerate();
        let body = self.product(calls.map(|(at, call)| relation(at, call.procedure).filter(&call.arguments)));
        let body = if rule.body.conditions.is_empty() { body } else { self.restrict(rule, &body)? };
        self.context.check(rule)?;
        Ok(body.project(&rule.parameters))
    }

    /// The product of tables. It is commutative (theorem 1), so small tables that share variables go first.
    fn product(&self, tables: impl Iterator<Item = Table>) -> Table {
        let (mut product, mut tables) = (Table::unit(), tables.collect::<Vec<_>>());
        loop {
            let is_apart = |table: &Table| !table.variables.iter().any(|v| product.variables.contains(v));
            let Some(next) = (0..tables.len()).min_by_key(|&at| (is_apart(&tables[at]), tables[at].rows.len())) else {
                return product;
            };
            product = product.product(&tables.swap_remove(next), &|| self.context.alarm.is_raised());
        }
    }

    /// The rows of `table` that meet the rule's conditions, with the values that those give.
    fn restrict(&self, rule: &Rule<'_>, table: &Table) -> Result<Table> {
        let start = Solution::new(rule.clause.variables.len());
        let rows = table.rows.as_slice().par_iter().with_min_len(64);
        let solutions: Vec<Solution> =
            rows.flat_map_iter(|row| self.conditions(&rule.body, start.with_row(table, row))).collect();
        if let Some((fault, span)) = solutions.iter().find_map(|solution| solution.failure.as_ref()) {
            return Err(rule.fault(self.context.program, fault, *span));
        }
        let variables: Vec<Variable> = rule.body.binds.iter().copied().collect();
        let rows =
            solutions.iter().map(|solution| variables.iter().map(|&variable| solution.value(variable)).collect());
        Ok(Table { rows: rows.collect::<Rows>(), variables })
    }

    fn conditions(&self, body: &Conjunction, start: Solution) -> Vec<Solution> {
        body.conditions.iter().fold(vec![start], |solutions, condition| {
            let each = |mut solution: Solution| {
                self.condition(condition, &solution).unwrap_or_else(|failure| {
                    solution.failure.get_or_insert(failure);
                    vec![solution]
                })
            };
            solutions.into_iter().flat_map(each).collect()
        })
    }

    /// The solutions of a body within a condition.
    fn within(&self, body: &Conjunction, outer: &Solution) -> Vec<Solution> {
        let outer = Solution { failure: None, ..outer.clone() };
        let table = self.product(body.calls.iter().map(|call| {
            let arguments: Vec<Term> = call.arguments.iter().map(|term| outer.equations.apply(term)).collect();
            self.interpretation[call.procedure].filter(&arguments)
        }));
        let rows = table.rows.as_slice().iter();
        deeper(|| rows.flat_map(|row| self.conditions(body, outer.with_row(&table, row))).collect())
    }

    fn evaluate(&self, expression: &Expression, solution: &Solution) -> std::result::Result<Term, Fault> {
        expression.evaluate(&|term| solution.equations.apply(term), self.context)
    }

    /// The ways in which a condition holds under a solution.
    pub fn condition(&self, condition: &Condition, solution: &Solution) -> std::result::Result<Vec<Solution>, Failure> {
        let here = |fault| (fault, condition.span);
        if !condition.needs.iter().all(|&variable| solution.value(variable).is_ground()) {
            return Err(here(Fault::Unbound));
        }
        let value = |expression| self.evaluate(expression, solution).map_err(here);
        let giving = |term: &Term, value: &Term| solution.clone().unified(term, value);
        let only_if = |holds: bool| holds.then(|| solution.clone());
        let outcome = match &condition.kind {
            ConditionKind::Match(known, pattern) => giving(pattern, known),
            ConditionKind::Compute(Computation::Is(result, expression)) => giving(result, &value(expression)?),
            ConditionKind::Compute(Computation::Compare(comparison, left, right)) => {
                only_if(comparison.holds(&value(left)?, &value(right)?).map_err(here)?)
            }
            ConditionKind::Compute(Computation::Range { kind, bounds, value: member }) => {
                let bounds = bounds.iter().map(value).collect::<std::result::Result<Vec<_>, _>>()?;
                let (range, member) = (kind.values(&bounds).map_err(here)?, solution.equations.apply(member));
                if !member.is_ground() {
                    let range = range.take_while(|_| !self.context.alarm.is_raised());
                    return Ok(range.filter_map(|value| giving(&member, &value)).collect());
                }
                only_if(range.contains(&member))
            }
            ConditionKind::Not(body) => {
                match self.within(body, solution).into_iter().min_by_key(|s| s.failure.is_some()) {
                    Some(Solution { failure: Some(failure), .. }) => return Err(failure),
                    counterexample => only_if(counterexample.is_none()),
                }
            }
            ConditionKind::Aggregate { fold, value, branches, result } => {
                let (mut total, mut seen) = (Accumulator::new(*fold), hashbrown::HashSet::new());
                for branch in branches {
                    for inner in self.within(branch, solution) {
                        inner.failure.clone().map_or(Ok(()), Err)?;
                        let values: Vec<_> =
                            branch.binds.iter().map(|&variable| (variable, inner.value(variable))).collect();
                        if !values.iter().all(|(_, value)| value.is_ground()) {
                            return Err(here(Fault::Unbound));
                        }
                        if seen.insert(values) {
                            self.evaluate(value, &inner).and_then(|value| total.add(value)).map_err(here)?;
                        }
                    }
                }
                total.finish().map_err(here)?.and_then(|total| giving(result, &total))
            }
        };
        Ok(outcome.into_iter().collect())
    }
}
