//! Strongly connected components, by Tarjan's algorithm with a stack of its own.

/// What [`Search::low`] has for a node that has not been reached, and for one whose component has been found.
const UNSEEN: usize = 0;
const DONE: usize = usize::MAX;

/// A node on the path from the root.
struct Visit {
    node: usize,
    /// The edge to follow next.
    edge: usize,
    /// Its own position among the open nodes, from 1.
    position: usize,
}

struct Search {
    /// For a node that is open: the lowest position in `open`, from 1, that it is known to reach.
    low: Vec<usize>,
    /// The nodes that have been reached and are in no component yet.
    open: Vec<usize>,
    path: Vec<Visit>,
}

impl Search {
    #[inline]
    fn enter(&mut self, node: usize) {
        self.open.push(node);
        self.low[node] = self.open.len();
        self.path.push(Visit { node, edge: 0, position: self.open.len() });
    }

    /// Leaves the last node of the path. If it reaches nothing before it, the open nodes from it on are a component.
    #[inline]
    fn leave(&mut self, found: &mut impl FnMut(&[usize])) {
        let Some(Visit { node, position, .. }) = self.path.pop() else { return };
        if self.low[node] == position {
            found(&self.open[position - 1..]);
            for member in self.open.drain(position - 1..) {
                self.low[member] = DONE;
            }
        }
    }
}

/// Gives `found` each component that `roots` reach, after every component that it leads to.
/// The nodes are `0..nodes`, and `successor(node, i)` is the end of a node's `i`th edge.
pub(crate) fn components(
    nodes: usize,
    roots: impl IntoIterator<Item = usize>,
    successor: impl Fn(usize, usize) -> Option<usize>,
    mut found: impl FnMut(&[usize]),
) {
    let mut search = Search { low: vec![UNSEEN; nodes], open: Vec::new(), path: Vec::new() };
    for root in roots {
        if search.low[root] == UNSEEN {
            search.enter(root);
        }
        while let Some(visit) = search.path.last_mut() {
            match successor(visit.node, visit.edge) {
                // The edge is looked at again when its end has been left.
                Some(next) if search.low[next] == UNSEEN => search.enter(next),
                Some(next) => {
                    search.low[visit.node] = search.low[visit.node].min(search.low[next]);
                    visit.edge += 1;
                }
                None => search.leave(&mut found),
            }
        }
    }
}
