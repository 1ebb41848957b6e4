//! Runs graphs on Differential Dataflow, which keeps each row's history, so that rows can go as well as come.

use super::activity::{Activity, FAULT_WIDTH};
use super::codes::Codes;
use super::exchange::Exchange;
use super::graph::{Graph, Kernel, NodeId, Operator, passes};
use super::row::{Row, Update};
use crate::program::ProcedureId;
use crate::report::error::Result;
use crate::term::dictionary::Code;
use differential_dataflow::consolidation::consolidate;
use differential_dataflow::input::{Input, InputSession};
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::operators::iterate::Variable;
use differential_dataflow::trace::implementations::ValSpine;
use differential_dataflow::{AsCollection, VecCollection};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator as _;
use timely::dataflow::operators::vec::Broadcast;
use timely::order::Product;

/// A commit, and a round within it. Every stratum has this time, so that the operators are compiled once.
type Time = Product<u32, u32>;
type Rows<'s> = VecCollection<'s, Time, Row>;
type Index<'s> = Arranged<'s, TraceAgent<ValSpine<Row, Row, Time, isize>>>;
/// Rows as they change from commit to commit.
type Relation<'s> = VecCollection<'s, u32, Row>;
type Make = dyn Fn(&[Code]) -> Row;
type Cells = SmallVec<[Code; 8]>;

/// Whether a dataflow will be given more changes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Commit {
    More,
    /// Its operators free what they hold as they finish.
    Last,
}

fn distinct(rows: Rows<'_>) -> Rows<'_> {
    rows.distinct()
}

/// Appends the rows that a kernel makes of some updates, whose rows have this `width`. Gives where each one's rows end.
fn apply_all(kernel: &Kernel, updates: &[(Row, Time, isize)], width: usize, rows: &mut Vec<Code>) -> Vec<usize> {
    let mut ends = Vec::with_capacity(updates.len());
    for (row, _, _) in updates {
        (kernel.apply)(row.cells(width), rows);
        ends.push(rows.len());
    }
    ends
}

/// The nodes of one graph, in a scope.
struct Rendering<'a, 's> {
    graph: &'a Graph,
    rows: HashMap<NodeId, Rows<'s>>,
    indexes: HashMap<NodeId, Index<'s>>,
    codes: &'a Rc<Codes>,
    activity: &'a Arc<Activity>,
}

/// Nothing can interrupt a step of timely's. So once the work is stopped, these operators drop their rows, and the step ends
/// without taking more memory.
impl<'s> Rendering<'_, 's> {
    /// The operator is compiled once for each pair of types, and not for each closure, which shortens the build.
    fn filter_map<D: Clone + 'static, E: Clone + 'static>(
        &self,
        rows: VecCollection<'s, Time, D>,
        make: impl Fn(D) -> Option<E> + 'static,
    ) -> VecCollection<'s, Time, E> {
        let activity = self.activity.clone();
        let make: Box<dyn Fn(D) -> Option<E>> =
            Box::new(move |row| if activity.is_stopped() { None } else { make(row) });
        rows.flat_map(make)
    }

    /// Rows of this `width` as keys and the rest.
    fn split(&self, rows: Rows<'s>, key: usize, width: usize) -> VecCollection<'s, Time, (Row, Row)> {
        self.filter_map(rows, move |row| Some((Row::new(&row.cells(width)[..key]), Row::new(&row.cells(width)[key..]))))
    }

    /// The rows, of `made` cells each, that a kernel makes of rows of `given` cells.
    fn map(&self, rows: Rows<'s>, kernel: Rc<Kernel>, given: usize, made: usize) -> Rows<'s> {
        let (codes, activity) = (self.codes.clone(), self.activity.clone());
        let updates = rows.inner.unary(Pipeline, "Map", move |_, _| {
            move |input, output| {
                input.for_each(|time, updates: &mut Vec<(Row, Time, isize)>| {
                    if activity.is_stopped() {
                        return;
                    }
                    let read = updates.iter().flat_map(|(row, _, _)| kernel.read(row.cells(given), given));
                    let mut ends = Vec::new();
                    let cells = codes.in_bulk(read, |cells| ends = apply_all(&kernel, updates, given, cells));
                    let mut session = output.session(&time);
                    let mut start = 0;
                    for (&(_, time, count), end) in updates.iter().zip(ends) {
                        let rows = cells[start..end].chunks_exact(made).take_while(|_| !activity.is_stopped());
                        session.give_iterator(rows.map(|row| (Row::new(row), time, count)));
                        start = end;
                    }
                });
            }
        });
        updates.as_collection()
    }

    /// What `make` gives for the cells of a left row and those of a right one after its key.
    fn join(&self, sides: [Index<'s>; 2], widths: [usize; 3], make: Box<Make>) -> Rows<'s> {
        let ([left, right], activity) = (sides, self.activity.clone());
        left.join_core(right, move |key: &Row, left: &Row, right: &Row| {
            let cells = [key, left, right].into_iter().zip(widths).flat_map(|(row, width)| row.cells(width));
            (!activity.is_stopped()).then(|| make(&cells.copied().collect::<Cells>()))
        })
    }

    /// The rows of a node that has inputs, unless it is an index.
    fn node(&mut self, id: NodeId) -> Option<Rows<'s>> {
        let (graph, node) = (self.graph, &self.graph.nodes[id]);
        let (input, width) = (self.rows.get(&node.inputs[0]).cloned(), graph.nodes[node.inputs[0]].width);
        let pick = |cells: Vec<super::graph::Cell>| {
            move |row: &[Code]| Row::new(&cells.iter().map(|cell| cell.of(row)).collect::<Cells>())
        };
        Some(match node.operator.clone() {
            Operator::Project(cells) => {
                let pick = pick(cells);
                self.filter_map(input?, move |row| Some(pick(row.cells(width))))
            }
            Operator::Filter(tests) => {
                self.filter_map(input?, move |row| passes(&tests, row.cells(width)).then_some(row))
            }
            Operator::Map(kernel) => self.map(input?, graph.kernels[kernel].clone(), width, node.width),
            Operator::Union => input?.concatenate(node.inputs[1..].iter().map(|other| self.rows[other].clone())),
            Operator::Distinct => distinct(input?),
            Operator::Index { key, distinct: repeats } => {
                // Counts multiply along a body, and would overflow.
                let rows = if repeats { distinct(input?) } else { input? };
                self.indexes.insert(id, self.split(rows, key, width).arrange_by_key());
                return None;
            }
            Operator::Join(cells) => {
                let (key, right) = (graph.key(node.inputs[0]), graph.nodes[node.inputs[1]].width);
                let sides = [0, 1].map(|side| self.indexes[&node.inputs[side]].clone());
                self.join(sides, [key, width - key, right - key], Box::new(pick(cells)))
            }
            Operator::Exclude => {
                let (key, rows) = (graph.key(node.inputs[1]), input?);
                let sides =
                    [self.split(rows.clone(), key, width).arrange_by_key(), self.indexes[&node.inputs[1]].clone()];
                rows.concat(self.join(sides, [key, width - key, 0], Box::new(Row::new)).negate())
            }
            Operator::Reduce { key, kernel } => {
                let kernel = graph.kernels[kernel].clone();
                let chosen =
                    self.split(input?, key, width).reduce(move |own: &Row, rests: &[(&Row, isize)], chosen| {
                        let group =
                            rests.iter().flat_map(|rest| own.cells(key).iter().chain(rest.0.cells(width - key)));
                        let mut row = own.cells(key).to_vec();
                        (kernel.apply)(&Vec::from_iter(group.copied()), &mut row);
                        if row.len() > key {
                            chosen.push((Row::new(&row), 1isize));
                        }
                    });
                self.filter_map(chosen, |(_, row)| Some(row))
            }
            Operator::Unit | Operator::Given(_) | Operator::Recursive(_) => unreachable!("a source has no inputs"),
        })
    }
}

/// Replaces the facts of a graph's procedures by their relations, and gives its faults.
fn render<'s>(
    graph: &Graph,
    relations: &mut HashMap<ProcedureId, Relation<'s>>,
    unit: &Relation<'s>,
    (codes, activity): (&Rc<Codes>, &Arc<Activity>),
) -> Option<Relation<'s>> {
    let outer = unit.scope();
    outer.iterative::<u32, _, _>(|scope| {
        let mut variables = HashMap::new();
        let mut rendering = Rendering { graph, rows: HashMap::new(), indexes: HashMap::new(), codes, activity };
        for id in graph.needed() {
            let rows = match graph.nodes[id].operator {
                Operator::Unit => Some(unit.clone().enter(scope)),
                Operator::Given(procedure) => Some(relations[&procedure].clone().enter(scope)),
                Operator::Recursive(procedure) => {
                    let (variable, rows) = Variable::new(scope, Product::new(0, 1));
                    variables.insert(procedure, variable);
                    Some(rows)
                }
                _ => rendering.node(id),
            };
            if let Some(rows) = rows {
                rendering.rows.insert(id, rows);
            }
        }
        for &(procedure, id) in &graph.results {
            let activity = activity.clone();
            let rows = rendering.rows[&id].clone().inspect_batch(move |_, batch| {
                if let Some((_, time, _)) = batch.last() {
                    activity.note(procedure, time.inner as usize, batch.len());
                }
            });
            if let Some(variable) = variables.remove(&procedure) {
                variable.set(rows.clone());
            }
            relations.insert(procedure, rows.leave(outer));
        }
        // A fault stays though its row is dropped, and once it has passed `distinct` it is certain.
        let mut faults = rendering.rows[&graph.faults?].clone();
        if graph.drops_rows {
            let (variable, old) = Variable::new(scope, Product::new(0, 1));
            faults = distinct(faults.concat(old));
            variable.set(faults.clone());
        }
        Some(faults.leave(outer))
    })
}

/// Some strata as one dataflow.
pub(super) struct Dataflow {
    inputs: HashMap<ProcedureId, InputSession<u32, Row, isize>>,
    probe: ProbeHandle<u32>,
    commits: u32,
    changes: Rc<RefCell<Vec<Update>>>,
    pub is_faulty: Rc<Cell<bool>>,
}

impl Dataflow {
    pub fn new(exchange: &mut Exchange<'_>, graphs: &[Graph], outputs: &[ProcedureId], codes: &Rc<Codes>) -> Dataflow {
        let mut inputs = HashMap::new();
        let probe = ProbeHandle::new();
        let changes: Rc<RefCell<Vec<Update>>> = Rc::default();
        let is_faulty: Rc<Cell<bool>> = Rc::default();
        let (has_unit, activity) = (exchange.worker.index() == 0, &exchange.activity);
        exchange.worker.dataflow::<u32, _, _>(|scope| {
            let mut relations = HashMap::new();
            for node in graphs.iter().flat_map(|graph| &graph.nodes) {
                if let Operator::Given(procedure) = node.operator
                    && !inputs.contains_key(&procedure)
                {
                    let (input, facts) = scope.new_collection();
                    inputs.insert(procedure, input);
                    relations.insert(procedure, facts);
                }
            }
            let (_, unit) = scope.new_collection_from(has_unit.then(|| Row::new(&[])));
            let faults = graphs.iter().filter_map(|graph| render(graph, &mut relations, &unit, (codes, activity)));
            if let Some(faults) = faults.reduce(Relation::concat) {
                let (activity, codes, is_faulty) = (activity.clone(), codes.clone(), is_faulty.clone());
                let note = move |(row, _, count): &(Row, u32, isize)| {
                    if *count > 0 {
                        is_faulty.set(true);
                        activity.note_faults(row.cells(FAULT_WIDTH), &codes);
                    }
                };
                faults.inner.broadcast().as_collection().inspect(note).probe_with(&probe);
            }
            for (id, rows) in outputs.iter().map(|id| (*id, relations[id].clone())) {
                let changes = changes.clone();
                rows.inspect(move |(row, _, count)| changes.borrow_mut().push(((id, row.clone()), *count)))
                    .probe_with(&probe);
            }
        });
        Dataflow { inputs, probe, commits: 0, changes, is_faulty }
    }

    /// The procedures whose rows or facts it is given.
    pub fn given(&self) -> Vec<ProcedureId> {
        self.inputs.keys().copied().collect()
    }

    /// Changes what is given, and tells how the outputs change.
    pub fn commit(
        &mut self,
        exchange: &mut Exchange<'_>,
        updates: impl Iterator<Item = Update>,
        commit: Commit,
    ) -> Result<Vec<Update>> {
        for ((id, row), count) in updates {
            exchange.activity.check()?;
            if let Some(input) = self.inputs.get_mut(&id) {
                input.update(row, count);
            }
        }
        self.commits += 1;
        for input in self.inputs.values_mut() {
            input.advance_to(self.commits);
            input.flush();
        }
        if commit == Commit::Last {
            self.inputs.clear();
            exchange.work_until(|| self.probe.done())?;
        } else {
            exchange.work_until(|| !self.probe.less_than(&self.commits))?;
        }
        let mut changes = self.changes.take();
        consolidate(&mut changes);
        Ok(changes)
    }
}
