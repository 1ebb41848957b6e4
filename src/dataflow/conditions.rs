//! Conditions as operators of a dataflow. A negation or an aggregate is decided once for each different
//! value of the variables that it needs, and the verdicts are joined back to the rows.

use super::row::{self, ABSENT, Row};
use super::tables::{Lowering, Pairs, Table, flat_map, variables_in};
use super::values::{FAULT, Scalar, UNNAMED, Values, fault_term};
use crate::program::rules::{Condition, ConditionKind, Conjunction, Variables, output};
use crate::report::error::Span;
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Expression, Fault};
use crate::term::{Term, Variable, deeper};

/// The verdict on a key, as a cell for its result and one for its fault. There is none if the condition fails.
/// Each of the `solutions` has a cell for its fault, and then one for its value. With no `fold`, it is a negation.
fn verdict<'a>(fold: Option<Fold>, solutions: impl Iterator<Item = &'a Row>, span: Span) -> Option<Row> {
    let (mut total, mut fault) = (Accumulator::new(fold.unwrap_or(Fold::Count)), None);
    for mut cells in solutions.map(Row::cells) {
        match (cells.next(), cells.next()) {
            (None, _) => {}
            (Some(ABSENT), None) => return None,
            (Some(ABSENT), Some(value)) => {
                fault = fault.or(total.add(row::term(value)).err().map(|fault| fault_term(&fault, span)))
            }
            (Some(cell), _) => fault = fault.or_else(|| Some(row::term(cell))),
        }
    }
    let absent = Term::Variable(UNNAMED);
    match fault.map_or_else(|| total.finish().map_err(|fault| fault_term(&fault, span)), Err) {
        Ok(total) => Some(Row::of([&total?, &absent])),
        Err(fault) => Some(Row::of([&absent, &fault])),
    }
}

impl<'s> Lowering<'s> {
    /// The solutions of a body under each key, in the form that [`verdict`] reads. Those of an aggregate, which
    /// has a `value`, end with what tells them apart.
    fn solutions(&mut self, keys: &Table<'s>, body: &Conjunction, value: Option<&Expression>, span: Span) -> Pairs<'s> {
        let own = Vec::from_iter(body.binds.iter().copied().filter(|_| value.is_some()));
        let table = deeper(|| self.body(Some(keys.clone()), body, &keys.layout.iter().chain(&own).copied().collect()));
        let (key, value, state) = (keys.layout.clone(), value.cloned(), self.state.clone());
        table.map(move |mut values| {
            let value = value.as_ref().filter(|_| !values.has(FAULT)).map(|value| values.evaluate(value, &state));
            value
                .iter()
                .filter_map(|value| value.as_ref().err())
                .for_each(|fault| values.fail(&fault_term(fault, span)));
            let mut solution = values.row(&[FAULT]);
            if let Some(Ok(value)) = value {
                solution.push_term(&value);
                for &variable in &own {
                    solution.push_term(&Term::Integer(variable as i64));
                    values.write(variable, &mut solution);
                }
            }
            Some((values.row(&key), solution))
        })
    }

    fn nested(&mut self, table: &Table<'s>, condition: &Condition, layout: Vec<Variable>) -> Table<'s> {
        let (needs, span) = (Vec::from_iter(condition.needs.iter().copied()), condition.span);
        let (fold, value) = match &condition.kind {
            ConditionKind::Aggregate { fold, value, .. } => (Some(*fold), Some(value)),
            _ => (None, None),
        };
        let rest: Vec<Variable> = table.layout.iter().copied().filter(|variable| !needs.contains(variable)).collect();
        let joined = [&needs[..], &rest, &[UNNAMED, UNNAMED]].concat();
        let (key, missing, kept) = (needs.clone(), needs.clone(), layout.clone());
        let ready = table.map(move |values| {
            key.iter().all(|&variable| values.has(variable)).then(|| (values.row(&key), values.row(&rest)))
        });
        // A row lacks a value only after a fault, and goes on with that.
        let unready = table.map(move |mut values| {
            (!missing.iter().all(|&variable| values.has(variable)))
                .then(|| (values.fail(&fault_term(&Fault::Unbound, span)), values.row(&kept)).1)
        });

        let keys = Table { rows: flat_map(ready.clone(), |(key, _)| [key]).distinct(), layout: needs };
        let mut solutions = flat_map(keys.rows.clone(), |key| [(key, Row::default())]);
        for body in condition.within() {
            solutions = solutions.concat(self.solutions(&keys, body, value, span));
        }
        let verdicts = reduce(
            solutions,
            Box::new(move |solutions| verdict(fold, solutions.iter().map(|solution| solution.0), span)),
        );

        let (result, kept) = (output(condition).cloned(), layout.clone());
        let judge = move |mut values: Values<'_>| {
            let holds = match values.cells[..] {
                [.., total, ABSENT] => result.as_ref().is_none_or(|result| values.bind(result, &row::term(total))),
                _ => (values.fail(&row::term(values.cells[values.cells.len() - 1])), true).1,
            };
            holds.then(|| values.row(&kept))
        };
        Table { rows: self.join(ready, verdicts.arrange_by_key(), joined, Box::new(judge)).concat(unready), layout }
    }

    /// The rows of a table that meet some conditions, with the `wanted` variables and the fault.
    pub fn conditions(&mut self, mut table: Table<'s>, mut conditions: &[Condition], wanted: &Variables) -> Table<'s> {
        while let Some(first) = conditions.first() {
            let scalars: Vec<Scalar> = conditions.iter().map_while(Scalar::of).collect();
            conditions = &conditions[scalars.len().max(1)..];
            let layout: Vec<Variable> = (wanted | &variables_in(conditions)).into_iter().chain([FAULT]).collect();
            if scalars.is_empty() {
                table = self.nested(&table, first, layout);
                continue;
            }
            let (state, activity, kept) = (self.state.clone(), self.activity.clone(), layout.clone());
            let rows = table.map(move |values| {
                let mut rows = smallvec::SmallVec::<[Row; 1]>::new();
                Scalar::solve(&scalars, values, &state, &mut |solution| {
                    rows.extend(solution.map(|values| values.row(&kept)));
                    !activity.is_stopped()
                });
                if activity.is_stopped() { Default::default() } else { rows }
            });
            table = Table { rows, layout };
        }
        table
    }
}

type Choose = dyn Fn(&[(&Row, isize)]) -> Option<Row>;

/// For each key, what `choose` makes of its different values.
pub(super) fn reduce<'s>(pairs: Pairs<'s>, choose: Box<Choose>) -> Pairs<'s> {
    pairs.reduce(move |_, values, chosen| chosen.extend(choose(values).map(|row| (row, 1))))
}
