//! The operators of one stratum. Equal operators on equal inputs are one node, so rules share joins and indexes.
//!
//! Rows are codes laid end to end. No row is empty: one of no columns is the code 0.

use crate::program::ProcedureId;
use crate::term::dictionary::Code;
use hashbrown::HashMap;
use std::rc::Rc;

pub(super) type NodeId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Cell {
    Column(usize),
    Constant(Code),
}

impl Cell {
    /// What stands for no columns.
    pub const NOTHING: Cell = Cell::Constant(0);

    #[inline]
    pub fn of(self, row: &[Code]) -> Code {
        match self {
            Cell::Column(at) => row[at],
            Cell::Constant(code) => code,
        }
    }
}

/// Whether two cells are equal is as given.
pub(super) type Test = (Cell, Cell, bool);

#[inline]
pub(super) fn passes(tests: &[Test], row: &[Code]) -> bool {
    tests.iter().all(|&(a, b, equal)| (a.of(row) == b.of(row)) == equal)
}

pub(super) type Apply = dyn Fn(&[Code], &mut Vec<Code>);

/// Work on terms.
pub(super) struct Kernel {
    /// The columns of the input whose terms it may read.
    pub reads: Vec<usize>,
    pub apply: Box<Apply>,
}

impl Kernel {
    pub fn read<'a>(&'a self, rows: &'a [Code], width: usize) -> impl Iterator<Item = Code> + 'a {
        rows.chunks_exact(width).flat_map(|row| self.reads.iter().map(|&at| row[at]))
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Operator {
    /// One row of no columns.
    Unit,
    /// The rows of an earlier stratum's procedure, or the facts of one of this stratum.
    Given(ProcedureId),
    /// The rows of one of this stratum's procedures, as of the round before.
    Recursive(ProcedureId),
    Project(Vec<Cell>),
    Filter(Vec<Test>),
    /// The rows that a kernel appends for each row.
    Map(usize),
    Union,
    Distinct,
    /// The rows by their first `key` columns, for joins and exclusions.
    Index {
        key: usize,
        distinct: bool,
    },
    /// Of two indexes. The columns are those of the left row, and then those of the right one after its key.
    Join(Vec<Cell>),
    /// The rows of the first input that start with no key of the second, which is an index of earlier strata.
    Exclude,
    /// Each key with what a kernel appends, if anything, for all the different rows that start with it.
    Reduce {
        key: usize,
        kernel: usize,
    },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Node {
    pub operator: Operator,
    /// Each is earlier in the graph.
    pub inputs: Vec<NodeId>,
    pub width: usize,
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    numbers: HashMap<Node, NodeId>,
    pub kernels: Vec<Rc<Kernel>>,
    /// Each procedure's different rows.
    pub results: Vec<(ProcedureId, NodeId)>,
    /// The different faults, each after the numbers of its stratum and its procedure.
    pub faults: Option<NodeId>,
    /// Whether a round may drop a row of the round before, as a recursion with `min` does.
    pub drops_rows: bool,
}

impl Graph {
    pub fn add(&mut self, operator: Operator, inputs: &[NodeId], width: usize) -> NodeId {
        let node = Node { operator, inputs: inputs.to_vec(), width };
        if let Some(&known) = self.numbers.get(&node) {
            return known;
        }
        self.numbers.insert(node.clone(), self.nodes.len());
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// An operator whose rows are as wide as those of its first input.
    pub fn apply(&mut self, operator: Operator, inputs: &[NodeId]) -> NodeId {
        match (operator, inputs) {
            (Operator::Union, &[only]) => only,
            (Operator::Filter(tests), &[input]) if tests.is_empty() => input,
            (operator, _) => self.add(operator, inputs, self.nodes[inputs[0]].width),
        }
    }

    pub fn kernel(&mut self, reads: Vec<usize>, apply: impl Fn(&[Code], &mut Vec<Code>) + 'static) -> usize {
        self.kernels.push(Rc::new(Kernel { reads, apply: Box::new(apply) }));
        self.kernels.len() - 1
    }

    /// A projection, as part of its input where that can be.
    pub fn project(&mut self, input: NodeId, mut cells: Vec<Cell>) -> NodeId {
        if cells.is_empty() {
            cells.push(Cell::NOTHING);
        }
        let Node { operator, inputs, width } = self.nodes[input].clone();
        let through = |inner: &[Cell]| {
            Vec::from_iter(cells.iter().map(|&cell| if let Cell::Column(at) = cell { inner[at] } else { cell }))
        };
        match operator {
            _ if cells.iter().copied().eq((0..width).map(Cell::Column)) => input,
            Operator::Project(inner) => self.project(inputs[0], through(&inner)),
            Operator::Join(inner) => self.add(Operator::Join(through(&inner)), &inputs, cells.len()),
            _ => self.add(Operator::Project(cells.clone()), &[input], cells.len()),
        }
    }

    /// The width of an index's key.
    pub fn key(&self, index: NodeId) -> usize {
        let Operator::Index { key, .. } = self.nodes[index].operator else {
            unreachable!("a join's inputs are indexes")
        };
        key
    }

    /// The nodes that the results and the faults need, in order.
    pub fn needed(&self) -> Vec<NodeId> {
        let mut needed = vec![false; self.nodes.len()];
        for id in self.results.iter().map(|&(_, node)| node).chain(self.faults) {
            needed[id] = true;
        }
        for (id, node) in self.nodes.iter().enumerate().rev() {
            for &input in &node.inputs {
                needed[input] |= needed[id];
            }
        }
        (0..needed.len()).filter(|&id| needed[id]).collect()
    }
}
