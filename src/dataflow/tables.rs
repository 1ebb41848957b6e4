//! Filter, product and project, as operators of a dataflow.

use super::activity::Activity;
use super::row::{self, Row};
use super::values::{FAULT, Scalar, UNNAMED, Values};
use crate::program::rules::{Condition, Conjunction, Rule, Variables, output, variables_of};
use crate::program::{Call, ProcedureId};
use crate::term::function::Counters;
use crate::term::{Term, Variable, canonical};
use differential_dataflow::VecCollection;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::implementations::ValSpine;
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::rc::Rc;
use std::sync::Arc;
use timely::order::Product;

/// A commit, and a round within it. Every stratum has this time, so that the operators are compiled once.
pub(super) type Time = Product<u32, u32>;
pub(super) type Rows<'s> = VecCollection<'s, Time, Row>;
/// Keys and values.
pub(super) type Pairs<'s> = VecCollection<'s, Time, (Row, Row)>;
type Index<'s> = Arranged<'s, TraceAgent<ValSpine<Row, Row, Time, isize>>>;

/// Rows whose columns are variables. A row may count more than once.
#[derive(Clone)]
pub(super) struct Table<'s> {
    pub rows: Rows<'s>,
    pub layout: Vec<Variable>,
}

/// The rules of one stratum on their way into a scope.
pub(super) struct Lowering<'s> {
    pub relations: HashMap<ProcedureId, Rows<'s>>,
    /// One row with no cells.
    pub unit: Rows<'s>,
    pub state: Rc<Counters>,
    pub activity: Arc<Activity>,
    /// By procedure, the shape of the call with its key and value, and the width of the key.
    pub indexes: HashMap<(ProcedureId, Vec<Term>, usize), Index<'s>>,
}

pub(super) fn variables_in<'a>(conditions: impl IntoIterator<Item = &'a Condition>) -> Variables {
    conditions.into_iter().flat_map(|condition| &condition.needs | &variables_of(output(condition))).collect()
}

/// The conditions that can be tried before the remaining calls, and the variables that then have values.
/// They only spare work: each is tried again in its place, where a fault counts.
fn hints(body: &Conjunction, bound: &Variables) -> (Vec<Scalar>, Variables) {
    let (mut hints, mut known) = (Vec::new(), bound.clone());
    for condition in &body.conditions {
        if let Some(scalar) =
            Scalar::of(condition).filter(|scalar| !scalar.is_range() && condition.needs.is_subset(&known))
        {
            hints.push(scalar);
            known.extend(variables_of(output(condition)));
        }
    }
    (hints, known)
}

/// The operator is compiled once for each pair of types, and not for each closure, which shortens the build.
pub(super) fn flat_map<'s, D: Clone + 'static, I: IntoIterator<Item: Clone + 'static>>(
    rows: VecCollection<'s, Time, D>,
    make: impl Fn(D) -> I + 'static,
) -> VecCollection<'s, Time, I::Item> {
    let make: Box<dyn Fn(D) -> SmallVec<[I::Item; 1]>> = Box::new(move |row| make(row).into_iter().collect());
    rows.flat_map(make)
}

impl<'s> Table<'s> {
    /// The table with `make`'s rows in place of each of its own.
    pub fn map<I: IntoIterator<Item: Clone + 'static>>(
        &self,
        make: impl Fn(Values<'_>) -> I + 'static,
    ) -> VecCollection<'s, Time, I::Item> {
        let layout = self.layout.clone();
        flat_map(self.rows.clone(), move |row| make(Values::new(&layout, [&row])))
    }
}

impl<'s> Lowering<'s> {
    /// What `make` gives for each way in which a call's arguments match a row.
    fn filter<D: Clone + 'static>(
        &self,
        call: &Call,
        make: impl Fn(&Values<'_>) -> D + 'static,
    ) -> VecCollection<'s, Time, D> {
        let (mut layout, mut constants, mut patterns) = (Vec::new(), Vec::new(), Vec::new());
        for (column, argument) in call.arguments.iter().enumerate() {
            layout.push(match argument {
                Term::Variable(variable) if !layout.contains(variable) => *variable,
                _ if argument.is_ground() => (constants.push((column, Row::of([argument]))), UNNAMED).1,
                _ => (patterns.push((column, argument.clone())), UNNAMED).1,
            });
        }
        Table { rows: self.relations[&call.procedure].clone(), layout }.map(move |mut values| {
            let matches = constants.iter().all(|(column, constant)| values.cells[*column] == constant.bytes())
                && patterns.iter().all(|(column, pattern)| values.bind(pattern, &row::term(values.cells[*column])));
            matches.then(|| make(&values))
        })
    }

    fn index(&mut self, call: &Call, key: &[Variable], value: &[Variable]) -> Index<'s> {
        let shape =
            canonical(call.arguments.iter().cloned().chain(key.iter().chain(value).copied().map(Term::Variable)));
        let name = (call.procedure, shape, key.len());
        if !self.indexes.contains_key(&name) {
            let (key, value) = (key.to_vec(), value.to_vec());
            let index = self.filter(call, move |values| (values.row(&key), values.row(&value))).arrange_by_key();
            self.indexes.insert(name.clone(), index);
        }
        self.indexes[&name].clone()
    }

    /// What `make` gives for each pair of rows with one key. The `layout` is of the key and the two values.
    pub fn join(
        &self,
        left: Pairs<'s>,
        right: Index<'s>,
        layout: Vec<Variable>,
        make: Box<dyn Fn(Values<'_>) -> Option<Row>>,
    ) -> Rows<'s> {
        let activity = self.activity.clone();
        left.arrange_by_key().join_core(right, move |key: &Row, left: &Row, right: &Row| {
            if activity.is_stopped() { None } else { make(Values::new(&layout, [key, left, right])) }
        })
    }

    /// The product of a table and a call, on the variables that are `kept`. It is joined on the `known`
    /// variables too, which the hints compute. A row for which they fault is joined without those.
    fn product(
        &mut self,
        table: &Table<'s>,
        call: &Call,
        (hints, known): (Vec<Scalar>, Variables),
        kept: &Variables,
    ) -> Table<'s> {
        let (bound, called) = (Variables::from_iter(table.layout.iter().copied()), variables_of(&call.arguments));
        let layout = Vec::from_iter(&(&bound | &called) & kept);
        let computes_key = &known & &called != &bound & &called;
        let mut part = |given: &Variables, takes: fn(bool) -> bool| {
            let key = given & &called;
            let [key, left, right] =
                [&key, &(&(&bound & kept) - &key), &(&(&called & kept) - &key)].map(|set| Vec::from_iter(set.clone()));
            let (index, joined) = (self.index(call, &key, &right), [&key[..], &left, &right].concat());
            let (hints, state, layout) = (hints.clone(), self.state.clone(), layout.clone());
            let pairs = table.map(move |mut values| {
                let outcome = hints
                    .iter()
                    .map(|hint| hint.test(&mut values, &state))
                    .find(|outcome| !matches!(outcome, Ok(Ok(true))));
                (!matches!(outcome, Some(Ok(_))) && takes(outcome.is_some()))
                    .then(|| (values.row(&key), values.row(&left)))
            });
            self.join(pairs, index, joined, Box::new(move |values| Some(values.row(&layout))))
        };
        let rows = if computes_key {
            part(&known, |faults| !faults).concat(part(&bound, |faults| faults))
        } else {
            part(&bound, |_| true)
        };
        Table { rows, layout }
    }

    /// The solutions of a body, on the `wanted` variables, for each row of `given`.
    pub fn body(&mut self, mut given: Option<Table<'s>>, body: &Conjunction, wanted: &Variables) -> Table<'s> {
        let (mut calls, needed) = (Vec::from_iter(&body.calls), wanted | &variables_in(&body.conditions));
        let mut repeats = false;
        while !calls.is_empty() {
            let bound: Variables = given.iter().flat_map(|table| table.layout.iter().copied()).collect();
            let (hints, known) = hints(body, &bound);
            // No sizes are known, and they change, so the next call is the one that is most closely tied.
            let tie = |call: &Call| {
                let variables = variables_of(&call.arguments);
                let is_loose = !variables.is_empty() && variables.is_disjoint(&known);
                (
                    is_loose,
                    !variables.is_subset(&known),
                    !call.arguments.iter().any(Term::is_ground),
                    usize::MAX - (&variables & &known).len(),
                )
            };
            let call = calls.remove((0..calls.len()).min_by_key(|&at| tie(calls[at])).unwrap_or(0));
            let (called, kept) =
                (variables_of(&call.arguments), &needed | &variables_of(calls.iter().flat_map(|call| &call.arguments)));
            repeats |= !(&bound | &called).is_subset(&kept);
            given = Some(match given {
                None => {
                    let (layout, columns) = (Vec::from_iter(&called & &kept), Vec::from_iter(&called & &kept));
                    Table { rows: self.filter(call, move |values| values.row(&columns)), layout }
                }
                Some(table) => {
                    let table = self.product(&table, call, (hints, known), &kept);
                    // Counts multiply along a body, and would overflow.
                    let reduces = !calls.is_empty() && std::mem::take(&mut repeats);
                    Table { rows: if reduces { table.rows.distinct() } else { table.rows }, ..table }
                }
            });
        }
        let table = given.unwrap_or_else(|| Table { rows: self.unit.clone(), layout: Vec::new() });
        self.conditions(table, &body.conditions, wanted)
    }

    /// The rows that a rule gives, and its faults, each after the numbers of its stratum and its procedure.
    pub fn rule(&mut self, rule: &Rule<'_>, stratum: usize) -> (Rows<'s>, Option<Rows<'s>>) {
        let (table, parameters) =
            (self.body(None, &rule.body, &variables_of(&rule.parameters)), rule.parameters.clone());
        let rows = table.map(move |values| {
            (!values.has(FAULT)).then(|| {
                let mut row = Row::default();
                parameters.iter().for_each(|parameter| match parameter {
                    Term::Variable(variable) => values.write(*variable, &mut row),
                    _ => row.push_term(&values.instance(parameter)),
                });
                row
            })
        });
        let [stratum, procedure] = [stratum, rule.procedure].map(|number| Term::Integer(number as i64));
        let fault = move |values: Values<'_>| {
            values.has(FAULT).then(|| Row::of([&stratum, &procedure, &values.instance(&Term::Variable(FAULT))]))
        };
        (rows, (!rule.body.conditions.is_empty()).then(|| table.map(fault)))
    }
}
