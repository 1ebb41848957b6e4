//! Strongly connected components, by Tarjan's algorithm with a stack of its own.

/// Gives `found` each component that `roots` reach, after every component that it leads to.
/// The nodes are `0..nodes`, and `successor(node, i)` is the end of a node's `i`th edge.
pub(crate) fn components(
    nodes: usize,
    roots: impl IntoIterator<Item = usize>,
    successor: impl Fn(usize, usize) -> Option<usize>,
    mut found: impl FnMut(&[usize]),
) {
    const UNSEEN: usize = 0;
    const DONE: usize = usize::MAX;
    // For a node that is still open: the lowest position in `open`, from 1, that it is known to reach.
    let mut low = vec![UNSEEN; nodes];
    let mut open = Vec::new();
    // The path from the root: each node, its next edge, and its own position in `open`.
    let mut path: Vec<(usize, usize, usize)> = Vec::new();
    for root in roots {
        let mut entering = Some(root).filter(|&root| low[root] == UNSEEN);
        loop {
            if let Some(node) = entering.take() {
                open.push(node);
                low[node] = open.len();
                path.push((node, 0, open.len()));
            }
            let Some((node, edge, position)) = path.last_mut() else { break };
            match successor(*node, *edge) {
                Some(next) if low[next] == UNSEEN => entering = Some(next),
                Some(next) => {
                    low[*node] = low[*node].min(low[next]);
                    *edge += 1;
                }
                None => {
                    if low[*node] == *position {
                        found(&open[*position - 1..]);
                        open.drain(*position - 1..).for_each(|member| low[member] = DONE);
                    }
                    path.pop();
                }
            }
        }
    }
}
