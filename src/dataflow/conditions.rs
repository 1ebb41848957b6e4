//! Conditions as operators of a graph. An aggregate, or a negation of more than a call, is decided once for each
//! different value of the variables that it needs, and the verdicts are joined back to the rows.

use super::codes::{ABSENT, Codes, MARK};
use super::graph::{Cell, NodeId, Operator};
use super::scalars::{FAULT, Scalar, UNNAMED, fault_term};
use super::tables::{Lowering, Table, layout_of, variables_in};
use crate::program::Computation;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Variables, output};
use crate::report::error::Span;
use crate::term::dictionary::Code;
use crate::term::fold::{Accumulator, Fold};
use crate::term::function::{Comparison, Expression, Fault, Order};
use crate::term::{Term, Variable, deeper};

/// Stand for the cells of a solution's value, and of a verdict's result and fault.
const VALUE: Variable = UNNAMED - 1;
const FAILURE: Variable = UNNAMED - 2;

/// The verdict on a key, as a cell for its result and one for its fault. There is none if the condition fails.
/// Each of the `solutions` is a cell for its fault, and then one for its value. With no `fold`, it is a negation.
fn verdict(
    fold: Option<Fold>,
    solutions: impl Iterator<Item = [Code; 2]>,
    span: Span,
    codes: &Codes,
) -> Option<[Code; 2]> {
    let (mut total, mut faults) = (Accumulator::new(fold.unwrap_or(Fold::Count)), Vec::new());
    for solution in solutions {
        match solution {
            [MARK, _] => {}
            [ABSENT, _] if fold.is_none() => return None,
            [ABSENT, value] => {
                if let Err(fault) = total.add(codes.term(value)) {
                    faults.push(fault_term(&fault, span));
                }
            }
            [fault, _] => faults.push(codes.term(fault)),
        }
    }
    match faults.into_iter().min().map_or_else(|| total.finish().map_err(|fault| fault_term(&fault, span)), Err) {
        Ok(total) => Some([codes.written(&total?), ABSENT]),
        Err(fault) => Some([ABSENT, codes.written(&fault)]),
    }
}

impl Lowering<'_> {
    /// The rows of a table that meet a condition, if that needs no terms, and so cannot fault.
    pub fn test(&mut self, table: &Table, condition: &Condition) -> Option<NodeId> {
        match &condition.kind {
            ConditionKind::Compute(Computation::Compare(
                Comparison::Terms(order @ (Order::Equal | Order::Unequal)),
                a,
                b,
            )) => {
                let cell = |side: &Expression| match side {
                    &Expression::Term(Term::Variable(variable)) => Some(table.cell(variable)),
                    Expression::Term(term) if term.is_ground() => Some(Cell::Constant(self.codes.settled(term))),
                    _ => None,
                };
                let test = (cell(a)?, cell(b)?, *order == Order::Equal);
                Some(self.graph.apply(Operator::Filter(vec![test]), &[table.node]))
            }
            ConditionKind::Not(Conjunction { calls, conditions, .. }) if calls.len() == 1 && conditions.is_empty() => {
                let negated = self.filter(&calls[0]);
                let key = layout_of(negated.among(&condition.needs));
                let index = self.index(&negated, &key, &Variables::new());
                let rest = table.named().filter(|variable| !key.contains(variable));
                let rows = self.project(table, key.iter().copied().chain(rest).collect());
                let node = self.graph.apply(Operator::Exclude, &[rows.node, index.node]);
                Some(self.project(&Table { node, ..rows }, table.layout.clone()).node)
            }
            _ => None,
        }
    }

    /// The solutions of a body under each key: its fault, its value, and what tells it from the others, as in `layout`.
    fn solutions(&mut self, keys: &Table, body: &Conjunction, condition: &Condition, layout: Vec<Variable>) -> NodeId {
        let value =
            if let ConditionKind::Aggregate { value, .. } = &condition.kind { Some(value.clone()) } else { None };
        let wanted = &keys.variables() | &body.binds.iter().copied().filter(|_| value.is_some()).collect();
        let table = deeper(|| self.body(Some(keys.clone()), body, &wanted));
        let span = condition.span;
        let mut reads = Variables::new();
        if let Some(value) = &value {
            value.each_variable(&mut |variable| {
                reads.insert(variable);
            });
        }
        let solutions = self.map(&table, (&reads, layout), move |mut values, layout, rows| {
            match value.as_ref().filter(|_| !values.has(FAULT)).map(|value| values.evaluate(value)) {
                Some(Ok(value)) => {
                    values.bind(&Term::Variable(VALUE), &value);
                }
                Some(Err(fault)) => values.fail(&fault_term(&fault, span)),
                None => {}
            }
            values.write(layout, rows);
        });
        solutions.node
    }

    /// The verdict on each row of `keys`.
    fn verdicts(&mut self, keys: &Table, condition: &Condition) -> Table {
        let fold = if let ConditionKind::Aggregate { fold, .. } = condition.kind { Some(fold) } else { None };
        let own = condition.within().iter().filter(|_| fold.is_some()).flat_map(|body| &body.binds);
        let own = &own.copied().collect() - &keys.variables();
        let layout = Vec::from_iter(keys.layout.iter().copied().chain([FAULT, VALUE]).chain(own));
        let (key, width, span, codes) = (keys.layout.len(), layout.len(), condition.span, self.codes.clone());
        let mark = (0..width).map(|at| if at < key { Cell::Column(at) } else { Cell::Constant(MARK) });
        let mut solutions = vec![self.graph.project(keys.node, mark.collect())];
        solutions.extend(condition.within().iter().map(|body| self.solutions(keys, body, condition, layout.clone())));
        let kernel = self.graph.kernel(vec![key, key + 1], move |group, rows| {
            let solutions = group.chunks_exact(width).map(|row| [row[key], row[key + 1]]);
            rows.extend(verdict(fold, solutions, span, &codes).into_iter().flatten());
        });
        let solutions = self.graph.apply(Operator::Union, &solutions);
        let node = self.graph.add(Operator::Reduce { key, kernel }, &[solutions], key + 2);
        Table { node, layout: [&keys.layout[..], &[VALUE, FAILURE]].concat(), ..*keys }
    }

    fn nested(&mut self, table: &Table, condition: &Condition, layout: Vec<Variable>) -> Table {
        let (needs, span) = (Vec::from_iter(condition.needs.iter().copied()), condition.span);
        let is_there = needs.iter().map(|&variable| (table.cell(variable), Cell::Constant(ABSENT), false));
        let may_lack = table.layout.contains(&FAULT);
        let ready = self.graph.apply(Operator::Filter(is_there.filter(|_| may_lack).collect()), &[table.node]);
        let ready = Table { node: ready, ..table.clone() };
        let keys = self.project(&ready, layout_of(needs.clone())).node;
        let keys = self.graph.apply(Operator::Distinct, &[keys]);
        let keys = Table { node: keys, layout: layout_of(needs.clone()), repeats: false, rows: table.rows };
        let verdicts = self.verdicts(&keys, condition);
        let joined = table.named().chain([VALUE, FAILURE]).collect();
        let (joined, result) = (self.join([&verdicts, &ready], joined), output(condition).cloned());
        let reads = &variables_in([condition]) - &condition.needs;
        let judged = self.map(
            &joined,
            (&(&reads | &[VALUE, FAILURE].into()), layout.clone()),
            move |mut values, layout, rows| {
                let holds = match values.cells[..] {
                    [.., total, ABSENT] => {
                        result.as_ref().is_none_or(|result| values.bind(result, &values.codes.term(total)))
                    }
                    _ => {
                        values.fail(&values.instance(&Term::Variable(FAILURE)));
                        true
                    }
                };
                if holds {
                    values.write(layout, rows);
                }
            },
        );
        // A row lacks a value only after a fault, and goes on with that.
        let unready = may_lack.then(|| {
            self.map(table, (&Variables::new(), layout), move |mut values, layout, rows| {
                if !needs.iter().all(|&variable| values.has(variable)) {
                    values.fail(&fault_term(&Fault::Unbound, span));
                    values.write(layout, rows);
                }
            })
        });
        let all = Vec::from_iter([judged.node].into_iter().chain(unready.map(|table| table.node)));
        Table { node: self.graph.apply(Operator::Union, &all), rows: table.rows, ..judged }
    }

    /// The rows of a table that meet some conditions, with the `wanted` variables and the fault.
    pub fn conditions(&mut self, mut table: Table, mut conditions: &[&Condition], wanted: &Variables) -> Table {
        while let Some(first) = conditions.first() {
            let scalars: Vec<Scalar> = conditions.iter().copied().map_while(Scalar::of).collect();
            let (tried, later) = conditions.split_at(scalars.len().max(1));
            let layout = Vec::from_iter((wanted | &variables_in(later.iter().copied())).into_iter().chain([FAULT]));
            let repeats = table.repeats || !table.variables().iter().all(|variable| layout.contains(variable));
            conditions = later;
            table = if !scalars.is_empty() {
                let activity = self.activity.clone();
                self.map(&table, (&variables_in(tried.iter().copied()), layout), move |values, layout, rows| {
                    Scalar::solve(&scalars, values, &mut |solution| {
                        if let Some(values) = solution {
                            values.write(layout, rows);
                        }
                        !activity.is_stopped()
                    });
                })
            } else if let Some(node) = self.test(&table, first) {
                Table { node, ..table }
            } else {
                self.nested(&table, first, layout)
            };
            table.repeats = repeats;
        }
        table
    }
}
