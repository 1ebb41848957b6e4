//! The meaning of a clause under an interpretation (definition 12), extended to conditions.
//!
//! A condition may fault, as a division by zero does. So that the order of a body does not matter, a
//! fault counts only for a row that every call matches and no other condition rejects.

use super::rows::{Row, gathered, until_stopped};
use super::{ROWS_PER_TASK, Relation, Table};
use crate::control::heed::{heed, make_room};
use crate::control::room::Doubling;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule};
use crate::program::{Call, Computation};
use crate::report::error::{Result, Span};
use crate::run::context::Context;
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Expression, Fault};
use crate::term::unify::{Substitution, shifted, variable_bound};
use crate::term::{Term, Variable, deeper};
use hashbrown::HashSet;
use rayon::prelude::*;

/// A relation for each procedure.
pub(crate) type Interpretation = Vec<Relation>;

/// A fault, and the condition that it is in.
#[derive(Clone)]
pub(crate) struct Failure {
    fault: Fault,
    span: Span,
}

/// What a condition gives, unless it faults.
type Judged<T> = std::result::Result<T, Failure>;

/// One row of a body's table, on its way through the conditions.
#[derive(Clone)]
pub(crate) struct Solution {
    pub equations: Substitution,
    /// The first variable that neither the clause nor any row so far has.
    first_free: Variable,
    /// The first fault that the row has met.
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
        let mut pairs = terms.iter().zip(row);
        let matches = pairs.all(|(term, cell)| solution.equations.unify(term, &shifted(cell, self.first_free)));
        matches.then_some(solution)
    }

    /// The solution in which a table's variables, which are free in this one, have the values of one of its rows.
    fn with_row(&self, table: &Table, row: &Row) -> Solution {
        let mut solution = self.clone();
        for (&variable, term) in table.variables.iter().zip(row) {
            solution.equations.unify(&Term::Variable(variable), &shifted(term, self.first_free));
        }
        solution.first_free += variable_bound(row);
        solution
    }

    fn unified(&self, term: &Term, value: &Term) -> Option<Solution> {
        let mut solution = self.clone();
        solution.equations.unify(term, value).then_some(solution)
    }

    fn only_if(&self, holds: bool) -> Option<Solution> {
        holds.then(|| self.clone())
    }

    pub fn value(&self, variable: Variable) -> Term {
        self.equations.apply(&Term::Variable(variable))
    }

    pub fn instances(&self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.equations.apply(term)).collect()
    }
}

/// One call of a body, by its position, and the rows that it is to read in place of its procedure's.
#[derive(Clone, Copy)]
pub(crate) struct Delta<'a> {
    pub call: usize,
    pub rows: &'a Relation,
}

/// The product of tables. It is commutative (theorem 1), so small tables that share variables go first.
fn product(tables: impl Iterator<Item = Table>) -> Table {
    let mut tables: Vec<Table> = tables.collect();
    let mut product = Table::unit();
    loop {
        let is_apart = |table: &Table| !table.variables.iter().any(|variable| product.variables.contains(variable));
        let next = (0..tables.len()).min_by_key(|&at| (is_apart(&tables[at]), tables[at].rows.len()));
        let Some(next) = next else { return product };
        product = product.product(&tables.swap_remove(next));
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Meaning<'a> {
    pub context: &'a Context<'a>,
    pub interpretation: &'a Interpretation,
}

impl Meaning<'_> {
    /// The relation that a rule denotes: the product of its filtered calls, restricted by its conditions and projected on
    /// its parameters.
    pub fn of_rule(&self, rule: &Rule<'_>, delta: Option<Delta<'_>>) -> Result<Relation> {
        let filtered = |(at, call): (usize, &Call)| match delta {
            Some(delta) if delta.call == at => delta.rows.filter(&call.arguments),
            _ => self.interpretation[call.procedure].filter(&call.arguments),
        };
        let calls = product(rule.body.calls.iter().enumerate().map(filtered));
        let relation = self.restrict(rule, calls)?.project(&rule.parameters);
        self.context.check(rule)?;
        Ok(relation)
    }

    /// The rows of `table` that meet the rule's conditions, with the values that those give.
    fn restrict(&self, rule: &Rule<'_>, table: Table) -> Result<Table> {
        if rule.body.conditions.is_empty() {
            return Ok(table);
        }
        let start = Solution::new(rule.clause.variables.len());
        // A row's conditions may be as dear as a whole rule, so the tasks are smaller than a product's.
        let rows = table.rows.as_slice().par_iter().with_min_len(ROWS_PER_TASK / 4).filter(|_| heed().is_ok());
        // The ways of each row stay where they are: a range may give so many that a copy would pass the limit.
        let ways = rows.map(|row| self.conditions(&rule.body, start.with_row(&table, row)));
        let by_task = ways.filter(|ways| !ways.is_empty()).collect_vec_list();
        self.context.check(rule)?;
        let solutions = || by_task.iter().flatten().flatten();
        if let Some(Failure { fault, span }) = solutions().find_map(|solution| solution.failure.as_ref()) {
            return Err(rule.fault(self.context.program, fault, *span));
        }
        let variables: Vec<Variable> = rule.body.binds.iter().copied().collect();
        let rows = solutions().map(|solution| variables.iter().map(|&variable| solution.value(variable)).collect());
        Ok(Table { rows: rows.collect(), variables })
    }

    /// The ways in which all of a body's conditions hold. A row that faults goes on with its fault.
    fn conditions(&self, body: &Conjunction, start: Solution) -> Vec<Solution> {
        let mut solutions = vec![start];
        for condition in &body.conditions {
            for mut solution in until_stopped(std::mem::take(&mut solutions)) {
                match self.condition(condition, &solution) {
                    Ok(ways) if solutions.is_empty() => solutions = ways,
                    Ok(ways) => solutions.extend(ways),
                    Err(failure) => {
                        solution.failure.get_or_insert(failure);
                        solutions.push(solution);
                    }
                }
            }
        }
        solutions
    }

    /// The solutions of a body within a condition.
    fn within(&self, body: &Conjunction, outer: &Solution) -> Vec<Solution> {
        let outer = Solution { failure: None, ..outer.clone() };
        let filtered = |call: &Call| self.interpretation[call.procedure].filter(&outer.instances(&call.arguments));
        let table = product(body.calls.iter().map(filtered));
        let rows = until_stopped(table.rows.as_slice());
        deeper(|| gathered(rows.flat_map(|row| self.conditions(body, outer.with_row(&table, row)))))
    }

    /// The ways in which a condition holds under a solution.
    pub fn condition(&self, condition: &Condition, solution: &Solution) -> Judged<Vec<Solution>> {
        let span = condition.span;
        if !condition.needs.iter().all(|&variable| solution.value(variable).is_ground()) {
            return Err(Failure { fault: Fault::Unbound, span });
        }
        let at_most_one = match &condition.kind {
            ConditionKind::Compute(computation) => {
                return self.computation(computation, solution).map_err(|fault| Failure { fault, span });
            }
            ConditionKind::Match(known, pattern) => solution.unified(pattern, known),
            ConditionKind::Not(body) => solution.only_if(!self.has_solution(body, solution)?),
            ConditionKind::Aggregate { fold, value, branches, result } => {
                self.total(*fold, value, branches, solution, span)?.and_then(|total| solution.unified(result, &total))
            }
        };
        Ok(Vec::from_iter(at_most_one))
    }

    fn evaluate(&self, expression: &Expression, solution: &Solution) -> std::result::Result<Term, Fault> {
        expression.evaluate(&|term| solution.equations.apply(term), self.context)
    }

    fn computation(&self, computation: &Computation, solution: &Solution) -> std::result::Result<Vec<Solution>, Fault> {
        let value = |expression| self.evaluate(expression, solution);
        let at_most_one = match computation {
            Computation::Is(result, expression) => solution.unified(result, &value(expression)?),
            Computation::Compare(comparison, left, right) => {
                solution.only_if(comparison.holds(&value(left)?, &value(right)?)?)
            }
            Computation::Range { kind, bounds, value: member } => {
                let range = kind.values(&bounds.iter().map(value).collect::<std::result::Result<Vec<_>, _>>()?)?;
                let member = solution.equations.apply(member);
                if !member.is_ground() {
                    return Ok(gathered(until_stopped(range).filter_map(|number| solution.unified(&member, &number))));
                }
                solution.only_if(range.contains(&member))
            }
        };
        Ok(Vec::from_iter(at_most_one))
    }

    /// Whether a negated body holds. One sound solution settles that, whatever faults the others have.
    fn has_solution(&self, body: &Conjunction, outer: &Solution) -> Judged<bool> {
        let solutions = self.within(body, outer);
        if solutions.iter().any(|solution| solution.failure.is_none()) {
            return Ok(true);
        }
        solutions.into_iter().find_map(|solution| solution.failure).map_or(Ok(false), Err)
    }

    /// The fold of a value over the distinct solutions of some branches. The least of no values is none.
    fn total(
        &self,
        fold: Fold,
        value: &Expression,
        branches: &[Conjunction],
        outer: &Solution,
        span: Span,
    ) -> Judged<Option<Term>> {
        let here = |fault| Failure { fault, span };
        let mut total = Accumulator::new(fold);
        let mut seen = HashSet::new();
        for branch in branches {
            for solution in self.within(branch, outer) {
                if let Some(failure) = solution.failure {
                    return Err(failure);
                }
                let values: Vec<_> =
                    branch.binds.iter().map(|&variable| (variable, solution.value(variable))).collect();
                if !values.iter().all(|(_, value)| value.is_ground()) {
                    return Err(here(Fault::Unbound));
                }
                if make_room(seen.growth()).is_err() {
                    return Ok(None);
                }
                if seen.insert(values) {
                    total.add(self.evaluate(value, &solution).map_err(here)?).map_err(here)?;
                }
            }
        }
        total.finish().map_err(here)
    }
}
