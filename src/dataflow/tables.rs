//! Filter, product and project, as operators of a graph.

use super::activity::Activity;
use super::codes::Codes;
use super::graph::{Cell, Graph, NodeId, Operator, Test};
use super::order::{Part, Plan, Planner};
use super::scalars::{Outcome, Scalar, UNNAMED, Values};
use super::statistics::Statistics;
use crate::program::rules::{Condition, Conjunction, Rule, Variables, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, ProcedureId};
use crate::term::dictionary::Code;
use crate::term::{Term, Variable, canonical, deeper};
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

/// A body keeps its plan unless that costs this many times the best. The estimates are too rough to tell less.
const WORTH_CHANGING: f64 = 1.2;

/// Rows whose columns are variables.
#[derive(Clone)]
pub(super) struct Table {
    pub node: NodeId,
    pub layout: Vec<Variable>,
    /// Whether a row may be there more than once.
    pub repeats: bool,
    /// About how many rows it has.
    pub rows: f64,
}

/// The plans of a stratum's bodies, which outlast a graph.
#[derive(Clone, Default)]
pub(super) struct Plans {
    by_body: HashMap<*const Conjunction, Rc<Plan>>,
    /// By the latest estimates, what they cost, and what those would that they have replaced.
    pub cost: f64,
    pub former_cost: f64,
}

/// The rules of one stratum on their way into a graph.
pub(super) struct Lowering<'a> {
    pub graph: Graph,
    pub stratum: &'a Stratum<'a>,
    pub statistics: &'a HashMap<ProcedureId, Rc<Statistics>>,
    pub plans: &'a mut Plans,
    /// The procedures that will never have a row, so that the rules that call them are left out.
    pub empty: &'a HashSet<ProcedureId>,
    pub codes: Rc<Codes>,
    pub activity: Arc<Activity>,
    /// The matches of compound terms, by their input and the shapes of their arguments.
    pub matches: HashMap<(NodeId, Vec<Term>), NodeId>,
}

/// A body while its calls are joined.
struct Joining<'b> {
    body: &'b Conjunction,
    /// The tables of its parts.
    parts: Vec<Table>,
    wanted: &'b Variables,
    /// The conditions that remain to be tried.
    waiting: Vec<&'b Condition>,
}

pub(super) fn variables_in<'a>(conditions: impl IntoIterator<Item = &'a Condition>) -> Variables {
    conditions.into_iter().flat_map(|condition| &condition.needs | &variables_of(output(condition))).collect()
}

/// Whether a condition consults no relation, and has at most one solution.
fn is_hint(condition: &Condition) -> bool {
    Scalar::of(condition).is_some_and(|scalar| !scalar.is_range())
}

/// Whether a rule calls one of the `empty` procedures, and so gives nothing.
pub(super) fn is_idle(rule: &Rule<'_>, empty: &HashSet<ProcedureId>) -> bool {
    rule.body.calls.iter().any(|call| empty.contains(&call.procedure))
}

/// The conditions that can be tried on some variables, and the variables that then have values.
/// They only spare work: each is tried again in its place, where a fault counts.
fn hints<'b>(conditions: &[&'b Condition], bound: &Variables) -> (Vec<&'b Condition>, Variables) {
    let (mut hints, mut known) = (Vec::new(), bound.clone());
    for &condition in conditions {
        if is_hint(condition) && condition.needs.is_subset(&known) {
            hints.push(condition);
            known.extend(variables_of(output(condition)));
        }
    }
    (hints, known)
}

/// Whether some hints may reject a row that has the `known` variables, other than by those that have been `tried`.
fn has_new_test(hints: &[&Condition], mut known: Variables, tried: &[&Condition]) -> bool {
    for &hint in hints {
        let only_computes = matches!(output(hint), Some(Term::Variable(result)) if !known.contains(result));
        if !only_computes && !tried.iter().any(|&other| std::ptr::eq(other, hint)) {
            return true;
        }
        known.extend(variables_of(output(hint)));
    }
    false
}

/// A layout for some variables. It has a column even if they are none.
pub(super) fn layout_of(variables: impl IntoIterator<Item = Variable>) -> Vec<Variable> {
    let mut layout = Vec::from_iter(variables);
    if layout.is_empty() {
        layout.push(UNNAMED);
    }
    layout
}

impl Table {
    /// Its variables, in the order of their columns.
    pub fn named(&self) -> impl Iterator<Item = Variable> {
        self.layout.iter().copied().filter(|&variable| variable != UNNAMED)
    }

    pub fn variables(&self) -> Variables {
        self.named().collect()
    }

    pub fn cell(&self, variable: Variable) -> Cell {
        let column = self.layout.iter().position(|&other| other == variable && variable != UNNAMED);
        column.map_or(Cell::NOTHING, Cell::Column)
    }

    /// Those of some variables that it has, in its own order, so that alike calls in two rules make the same node.
    pub fn among(&self, variables: &Variables) -> Vec<Variable> {
        self.layout.iter().copied().filter(|variable| variables.contains(variable)).collect()
    }
}

impl Lowering<'_> {
    /// The table of the rows that `write` appends for each row. It `reads` the terms of some variables only.
    pub fn map(
        &mut self,
        table: &Table,
        (reads, layout): (&Variables, Vec<Variable>),
        write: impl Fn(Values<'_>, &[Variable], &mut Vec<Code>) + 'static,
    ) -> Table {
        let (given, made, codes) = (table.layout.clone(), layout.clone(), self.codes.clone());
        let reads = (0..given.len()).filter(|&at| reads.contains(&given[at])).collect();
        let kernel = self.graph.kernel(reads, move |row, rows| write(Values::new(&given, row, &codes), &made, rows));
        Table { node: self.graph.add(Operator::Map(kernel), &[table.node], layout.len()), layout, ..*table }
    }

    pub fn project(&mut self, table: &Table, layout: Vec<Variable>) -> Table {
        let node = self.graph.project(table.node, layout.iter().map(|&variable| table.cell(variable)).collect());
        let repeats = table.repeats || table.variables().iter().any(|variable| !layout.contains(variable));
        Table { node, layout, repeats, rows: table.rows }
    }

    /// The tests that a call's constants and repeated variables make, the variable of each column, and its other terms.
    fn shape(&self, call: &Call) -> (Vec<Test>, Vec<Variable>, Vec<(usize, Term)>) {
        let (mut tests, mut layout, mut patterns) = (Vec::new(), Vec::new(), Vec::new());
        for (column, argument) in call.arguments.iter().enumerate() {
            let earlier = call.arguments[..column].iter().position(|other| other == argument).map(Cell::Column);
            let same = earlier.or_else(|| argument.is_ground().then(|| Cell::Constant(self.codes.settled(argument))));
            let mut variable = UNNAMED;
            match (same, argument) {
                (Some(cell), _) => tests.push((Cell::Column(column), cell, true)),
                (None, &Term::Variable(own)) => variable = own,
                (None, _) => patterns.push((column, argument.clone())),
            }
            layout.push(variable);
        }
        (tests, layout_of(layout), patterns)
    }

    /// The ways in which a call's arguments match a row.
    pub fn filter(&mut self, call: &Call) -> Table {
        let ((tests, layout, patterns), id) = (self.shape(call), call.procedure);
        let source = if self.stratum.has(id) { Operator::Recursive(id) } else { Operator::Given(id) };
        let (rows, node) = (self.statistics[&id].passing(&tests), self.graph.add(source, &[], layout.len()));
        let table = Table { node: self.graph.apply(Operator::Filter(tests), &[node]), layout, repeats: false, rows };
        if patterns.is_empty() {
            return table;
        }
        let mut all = Vec::new();
        for argument in &call.arguments {
            argument.each_variable(&mut |variable| {
                if !all.contains(&variable) {
                    all.push(variable);
                }
            });
        }
        let (given, made, codes) = (table.layout.clone(), all.clone(), self.codes.clone());
        let reads = patterns.iter().map(|pattern| pattern.0).collect();
        let node = *self.matches.entry((table.node, canonical(call.arguments.iter().cloned()))).or_insert_with(|| {
            let kernel = self.graph.kernel(reads, move |row, rows| {
                let mut values = Values::new(&given, row, &codes);
                if patterns.iter().all(|(column, pattern)| values.bind(pattern, &codes.term(row[*column]))) {
                    values.write(&made, rows);
                }
            });
            self.graph.add(Operator::Map(kernel), &[table.node], all.len())
        });
        Table { node, layout: all, ..table }
    }

    /// An index of a table on a key, with those of its other variables that are `kept`.
    pub fn index(&mut self, table: &Table, key: &[Variable], kept: &Variables) -> Table {
        let rest = table.among(kept).into_iter().filter(|variable| !key.contains(variable));
        let rows = self.project(table, key.iter().copied().chain(rest).collect());
        let node = self.graph.apply(Operator::Index { key: key.len(), distinct: rows.repeats }, &[rows.node]);
        Table { node, repeats: false, ..rows }
    }

    /// The variables that an index of a table is to have. One of a whole relation of the recursion can serve many rules,
    /// so that has them all, unless those that are `kept` have far fewer values.
    fn indexed(&self, table: &Table, key: &[Variable], kept: &Variables) -> Variables {
        let Operator::Recursive(id) = self.graph.nodes[table.node].operator else { return kept.clone() };
        let is_used = |&at: &usize| kept.contains(&table.layout[at]) || key.contains(&table.layout[at]);
        let (statistics, used) = (&self.statistics[&id], Vec::from_iter((0..table.layout.len()).filter(is_used)));
        let is_whole = used.len() > key.len() && statistics.spread(used).distinct * 2.0 > statistics.rows;
        if is_whole { table.variables() } else { kept.clone() }
    }

    /// The join of two tables on the variables that they share, with a column for each of `layout`.
    pub fn join(&mut self, mut sides: [&Table; 2], layout: Vec<Variable>) -> Table {
        // In a batch, the index that comes first is built first, and the other is not kept.
        sides.sort_by(|a, b| a.rows.total_cmp(&b.rows));
        let (key, kept) = (layout_of(sides[1].among(&sides[0].variables())), layout.iter().copied().collect());
        let [left, right] = sides.map(|side| self.index(side, &key, &self.indexed(side, &key, &kept)));
        let both = Table { layout: [&left.layout, &right.layout[key.len()..]].concat(), ..left };
        let cells = layout.iter().map(|&variable| both.cell(variable)).collect();
        let node = self.graph.add(Operator::Join(cells), &[left.node, right.node], layout.len());
        Table { node, repeats: !both.variables().is_subset(&kept), layout, rows: sides[1].rows }
    }

    /// The rows of a table that pass some hints, or for which those fault, or both, as `takes` says of a fault.
    fn hinted(&mut self, table: &Table, hints: &[&Condition], more: &Variables, takes: fn(bool) -> bool) -> Table {
        let scalars: Vec<Scalar> = hints.iter().copied().filter_map(Scalar::of).collect();
        let layout = layout_of(table.named().chain(more.iter().copied()));
        self.map(table, (&variables_in(hints.iter().copied()), layout), move |mut values, layout, rows| {
            let outcome =
                scalars.iter().map(|it| it.test(&mut values)).find(|outcome| !matches!(outcome, Ok(Outcome::Holds)));
            if !matches!(outcome, Some(Ok(_))) && takes(outcome.is_some()) {
                values.write(layout, rows);
            }
        })
    }

    /// The product of two tables, on the variables that are `kept`. It is joined on what the hints compute from one of
    /// them too. A row for which they fault is joined without that.
    fn product(&mut self, [a, b]: [&Table; 2], conditions: &[&Condition], kept: &Variables) -> Table {
        let (small, large) = if a.rows <= b.rows { (a, b) } else { (b, a) };
        let own = large.among(kept).into_iter().filter(|variable| !small.layout.contains(variable));
        let layout = layout_of(small.among(kept).into_iter().chain(own));
        let computing = [[small, large], [large, small]].into_iter().find_map(|[a, b]| {
            let (hints, known) = hints(conditions, &a.variables());
            Some((a, b, hints, &(&known - &a.variables()) & &b.variables())).filter(|found| !found.3.is_empty())
        });
        let Some((a, b, hints, key)) = computing else { return self.join([a, b], layout) };
        let sides = [
            self.hinted(a, &hints, &key, |faults| !faults),
            self.hinted(a, &hints, &Variables::new(), |faults| faults),
        ];
        let [sound, faulty] = [(&sides[0], a.rows), (&sides[1], 0.0)]
            .map(|(side, rows)| self.join([&Table { rows, ..side.clone() }, b], layout.clone()));
        Table { node: self.graph.apply(Operator::Union, &[sound.node, faulty.node]), repeats: true, ..sound }
    }

    /// The table of a plan, less the rows that can be rejected by now.
    fn planned(&mut self, plan: &Plan, joining: &mut Joining<'_>) -> Table {
        let (mut table, mut tried) = (joining.parts[plan.parts[0]].clone(), Vec::new());
        if let Some(sides) = &plan.sides {
            let sides = sides.each_ref().map(|side| deeper(|| self.planned(side, joining)));
            let others = joining.parts.iter().enumerate().filter(|part| !plan.parts.contains(&part.0));
            let mut kept = joining.wanted | &variables_in(joining.waiting.iter().copied());
            kept.extend(others.flat_map(|part| part.1.variables()));
            tried.extend(sides.iter().flat_map(|side| hints(&joining.waiting, &side.variables()).0));
            table = self.product(sides.each_ref(), &joining.waiting, &kept);
        }
        let bound = table.variables();
        for condition in std::mem::take(&mut joining.waiting) {
            if condition.needs.is_subset(&bound)
                && let Some(passing) = self.test(&table, condition)
            {
                table.node = passing;
            } else {
                joining.waiting.push(condition);
            }
        }
        let (hints, _) = hints(&joining.waiting, &bound);
        if plan.parts.len() < joining.parts.len() && has_new_test(&hints, bound, &tried) {
            table = self.hinted(&table, &hints, &Variables::new(), |_| true);
        }
        Table { rows: plan.rows, ..table }
    }

    /// The order of a body's joins. That of an earlier graph stays, unless another is far better.
    fn plan(&mut self, joining: &Joining<'_>) -> Rc<Plan> {
        let Joining { body, parts, wanted, .. } = joining;
        let part = |(at, table): (usize, &Table)| {
            let (mut columns, rows) = (Vec::new(), table.rows);
            let Some(call) = body.calls.get(at) else {
                let statistics = Rc::new(Statistics::new(rows, table.layout.len(), Vec::new()));
                return Part { statistics, rows, columns: table.layout.iter().copied().zip(0..).collect() };
            };
            for (column, argument) in call.arguments.iter().enumerate() {
                argument.each_variable(&mut |variable| columns.push((variable, column)));
            }
            Part { statistics: self.statistics[&call.procedure].clone(), rows, columns }
        };
        let parts = Vec::from_iter(parts.iter().enumerate().map(part));
        let scalars = body.conditions.iter().filter(|it| is_hint(it));
        let links = Vec::from_iter(scalars.map(|condition| (condition.needs.clone(), variables_of(output(condition)))));
        let mut planner = Planner::new(&parts, &(*wanted | &variables_in(&body.conditions)), &links);
        let (best, name) = (planner.best(), std::ptr::from_ref(*body));
        let former = self.plans.by_body.get(&name).map_or_else(|| best.clone(), |former| planner.revised(former));
        let plan = if best.cost * WORTH_CHANGING < former.cost { best } else { former.clone() };
        self.plans.cost += plan.cost;
        self.plans.former_cost += former.cost;
        self.plans.by_body.insert(name, plan.clone());
        plan
    }

    /// The solutions of a body for each row of `given`. They have the `wanted` variables, and the fault if there may be one.
    pub fn body(&mut self, given: Option<Table>, body: &Conjunction, wanted: &Variables) -> Table {
        let mut parts = Vec::from_iter(body.calls.iter().map(|call| self.filter(call)).chain(given));
        if parts.is_empty() {
            let node = self.graph.add(Operator::Unit, &[], 1);
            parts.push(Table { node, layout: layout_of([]), repeats: false, rows: 1.0 });
        }
        let mut joining = Joining { body, parts, wanted, waiting: body.conditions.iter().collect() };
        let plan = self.plan(&joining);
        let table = self.planned(&plan, &mut joining);
        self.conditions(table, &joining.waiting, wanted)
    }
}
