//! Giving each node of a graph the union of its own set and those of all the nodes that lead to it.

use crate::control::limits::Alarm;
use crate::program::graph::components;
use crate::store::{Gatherer, Set};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::OnceLock;

/// Uniting the sets of fewer components is not worth a task.
const COMPONENTS_FOR_A_TASK: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    pub to: u32,
    pub from: u32,
}

struct Graph {
    /// In ascending order.
    edges: Vec<Edge>,
    /// By node, where the edges to it start, and then the end of the last.
    starts: Vec<usize>,
}

impl Graph {
    fn new(nodes: usize, mut edges: Vec<Edge>) -> Graph {
        edges.par_sort_unstable();
        let mut starts = vec![0; nodes + 1];
        for edge in &edges {
            starts[edge.to as usize + 1] += 1;
        }
        for node in 0..nodes {
            starts[node + 1] += starts[node];
        }
        Graph { edges, starts }
    }

    fn edges_to(&self, node: usize) -> &[Edge] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }

    /// The nodes that have an edge to one of some others.
    fn sources<'g>(&'g self, nodes: &'g [usize]) -> impl Iterator<Item = usize> + Clone {
        nodes.iter().flat_map(|&node| self.edges_to(node)).map(|edge| edge.from as usize)
    }
}

/// Nodes that all lead to each other, and so come to have one set.
struct Component {
    /// It is deeper than all that lead to it, so those at one depth do not depend on each other.
    depth: usize,
    /// Where its nodes are in the list of all.
    nodes: Range<usize>,
    set: OnceLock<Set>,
}

/// A graph, and its strongly connected components.
struct Condensed {
    graph: Graph,
    components: Vec<Component>,
    /// The nodes, by component.
    nodes: Vec<usize>,
    component_of: Vec<usize>,
}

impl Condensed {
    fn new(graph: Graph) -> Condensed {
        /// The component of a node that is in none yet.
        const NONE: usize = usize::MAX;
        let count = graph.starts.len() - 1;
        let mut component_of = vec![NONE; count];
        let mut found: Vec<Component> = Vec::new();
        let mut nodes = Vec::with_capacity(count);
        let source = |node: usize, at: usize| graph.edges_to(node).get(at).map(|edge| edge.from as usize);
        // Each component is found after those that lead to it.
        components(count, 0..count, source, |own| {
            let earlier = graph.sources(own).filter_map(|source| found.get(component_of[source]));
            let depth = earlier.map(|component| component.depth + 1).max().unwrap_or(0);
            for &node in own {
                component_of[node] = found.len();
            }
            found.push(Component { depth, nodes: nodes.len()..nodes.len() + own.len(), set: OnceLock::new() });
            nodes.extend_from_slice(own);
        });
        Condensed { graph, components: found, nodes, component_of }
    }

    fn set_of(&self, node: usize) -> Option<&Set> {
        self.components[self.component_of[node]].set.get()
    }

    /// Gives a component its set, once all that lead to it have theirs. The largest part is copied, and not gathered.
    fn unite(&self, component: &Component, seeds: &[Set], gatherer: &mut Gatherer) {
        let own = &self.nodes[component.nodes.clone()];
        let earlier = self.graph.sources(own).filter_map(|source| self.set_of(source));
        let parts = own.iter().map(|&node| &seeds[node]).chain(earlier).filter(|set| !set.is_empty());
        let largest = parts.clone().max_by_key(|set| set.len());
        for part in parts.filter(|&part| largest.is_none_or(|largest| !std::ptr::eq(part, largest))) {
            gatherer.add(part);
        }
        let mut set = largest.cloned().unwrap_or_default();
        set.add_new(&gatherer.take(largest));
        component.set.get_or_init(|| set.shared());
    }
}

/// The set of each node, given its seed. If the alarm is raised, the result means nothing.
pub(super) fn spread(seeds: Vec<Set>, edges: Vec<Edge>, alarm: &Alarm) -> Vec<Set> {
    let condensed = Condensed::new(Graph::new(seeds.len(), edges));
    let mut order: Vec<&Component> = condensed.components.iter().collect();
    order.par_sort_by_key(|component| component.depth);
    let unite = |gatherer: &mut Gatherer, component: &&Component| {
        if !alarm.is_raised() {
            condensed.unite(component, &seeds, gatherer);
        }
    };
    let mut gatherer = Gatherer::default();
    for level in order.chunk_by(|a, b| a.depth == b.depth) {
        if level.len() >= 2 * COMPONENTS_FOR_A_TASK {
            level.par_iter().with_min_len(COMPONENTS_FOR_A_TASK).for_each_init(Gatherer::default, unite);
        } else {
            for component in level {
                unite(&mut gatherer, component);
            }
        }
    }
    // Some forms of set are copied for each node that has them.
    let set_of = |node| condensed.set_of(node).filter(|_| !alarm.is_raised()).cloned().unwrap_or_default();
    (0..seeds.len()).into_par_iter().map(set_of).collect()
}
