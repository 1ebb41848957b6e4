//! The standard order of deep terms.
//!
//! Comparing two lists reads all that they have in common, so sorting many long lists with equal elements is quadratic.
//! Here every compound term within them is put in one search tree, after its arguments, and given a number that tells its
//! place there. Two terms are then compared by the numbers of their arguments, in one step.
//!
//! The tree is Galperin and Rivest's scapegoat tree. A term's number is the middle of the interval that its subtree has.

use super::dictionary::{Code, Dictionary, narrow};
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use hashbrown::HashMap;
use std::cmp::Ordering;
use std::ops::Range;

/// Fewer terms are sorted without numbers, since the sample would cost as much as the sort.
const LEAST_TERMS: Threshold = Threshold { usual: 256, in_tests: 2 };

/// Numbering a term costs about as much as this many steps into two terms, for each comparison of a sort.
const LEAST_DEPTH: Threshold = Threshold { usual: 16, in_tests: 1 };

/// How many terms of a sample are compared with their neighbour, and with one that lies far off.
const SAMPLE: usize = 32;

/// The position of a node in the tree's list.
type NodeId = u32;

/// A name or an argument, with its node if it is compound.
struct Part {
    code: Code,
    node: Option<NodeId>,
}

struct Node {
    parts: Range<usize>,
    /// The subtrees of lesser and of greater terms.
    children: [Option<NodeId>; 2],
    /// How many nodes its subtree has.
    size: usize,
    number: u64,
}

/// A node on the way down, with the numbers that its subtree may use and the child that the way goes on to.
struct Turn {
    node: NodeId,
    numbers: Range<u64>,
    child: usize,
}

/// The intervals on either side of the middle of one.
fn halves(numbers: &Range<u64>) -> [Range<u64>; 2] {
    let middle = numbers.start.midpoint(numbers.end);
    [numbers.start..middle, middle + 1..numbers.end]
}

struct Tree<'d> {
    dictionary: &'d Dictionary,
    nodes: Vec<Node>,
    parts: Vec<Part>,
    ids: HashMap<Code, NodeId>,
    root: Option<NodeId>,
    /// The way to the node that was inserted last.
    way: Vec<Turn>,
}

impl Tree<'_> {
    fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    fn size(&self, subtree: Option<NodeId>) -> usize {
        subtree.map_or(0, |id| self.node(id).size)
    }

    /// The order of two nodes whose arguments have numbers.
    fn compare(&self, a: NodeId, b: NodeId) -> Ordering {
        let [a, b] = [a, b].map(|id| &self.parts[self.node(id).parts.clone()]);
        let by_parts = || match a.iter().zip(b).find(|(a, b)| a.code != b.code) {
            Some((Part { node: Some(a), .. }, Part { node: Some(b), .. })) => {
                self.node(*a).number.cmp(&self.node(*b).number)
            }
            Some((a, b)) => self.dictionary.compare(a.code, b.code),
            None => Ordering::Equal,
        };
        a.len().cmp(&b.len()).then_with(by_parts)
    }

    /// Enters a term and all that are within it, unless that would make more nodes than `most`.
    fn enter(&mut self, term: Code, most: usize) -> Option<()> {
        let dictionary = self.dictionary;
        let mut waiting = vec![term];
        while let Some(&code) = waiting.last() {
            let Some(parts) = dictionary.parts(code).filter(|_| !self.ids.contains_key(&code)) else {
                waiting.pop();
                continue;
            };
            let before = waiting.len();
            waiting
                .extend(parts.iter().filter(|part| dictionary.parts(*part).is_some() && !self.ids.contains_key(part)));
            if waiting.len() == before {
                self.add_node(code, parts.iter());
            }
            if self.nodes.len() + waiting.len() > most {
                return None;
            }
        }
        Some(())
    }

    fn add_node(&mut self, code: Code, parts: impl Iterator<Item = Code>) {
        let id = narrow(self.nodes.len());
        let start = self.parts.len();
        self.parts.extend(parts.map(|code| Part { code, node: self.ids.get(&code).copied() }));
        self.nodes.push(Node { parts: start..self.parts.len(), children: [None; 2], size: 1, number: 0 });
        self.ids.insert(code, id);
        self.insert(id);
        self.rebalance();
    }

    /// Makes a subtree the one that the first so many turns of the way lead to.
    fn attach(&mut self, turns: usize, subtree: Option<NodeId>) {
        match self.way[..turns].last() {
            Some(turn) => self.nodes[turn.node as usize].children[turn.child] = subtree,
            None => self.root = subtree,
        }
    }

    fn insert(&mut self, new: NodeId) {
        self.way.clear();
        let mut numbers = 0..u64::MAX;
        let mut next = self.root;
        while let Some(node) = next {
            let child = usize::from(self.compare(new, node).is_gt());
            let narrower = halves(&numbers)[child].clone();
            self.way.push(Turn { node, numbers, child });
            self.nodes[node as usize].size += 1;
            numbers = narrower;
            next = self.node(node).children[child];
        }
        self.nodes[new as usize].number = halves(&numbers)[0].end;
        self.attach(self.way.len(), Some(new));
    }

    /// Builds anew the largest subtree on the way that has over two thirds of its nodes on one side. So the depth stays
    /// below 56 for any number of codes, and the intervals never run out.
    fn rebalance(&mut self) {
        let is_lopsided = |turn: &Turn| {
            let node = self.node(turn.node);
            3 * self.size(node.children[turn.child]) > 2 * node.size
        };
        let Some(depth) = self.way.iter().position(is_lopsided) else { return };
        let Turn { node, numbers, .. } = &self.way[depth];
        let mut in_order = Vec::with_capacity(self.node(*node).size);
        self.list(Some(*node), &mut in_order);
        let balanced = self.balanced(&in_order, numbers.clone());
        self.attach(depth, balanced);
    }

    fn list(&self, subtree: Option<NodeId>, in_order: &mut Vec<NodeId>) {
        if let Some(id) = subtree {
            let [lesser, greater] = self.node(id).children;
            self.list(lesser, in_order);
            in_order.push(id);
            self.list(greater, in_order);
        }
    }

    fn balanced(&mut self, in_order: &[NodeId], numbers: Range<u64>) -> Option<NodeId> {
        let (lesser, rest) = in_order.split_at(in_order.len() / 2);
        let (&id, greater) = rest.split_first()?;
        let [below, above] = halves(&numbers);
        let number = below.end;
        let children = [self.balanced(lesser, below), self.balanced(greater, above)];
        let node = &mut self.nodes[id as usize];
        node.children = children;
        node.size = in_order.len();
        node.number = number;
        Some(id)
    }
}

/// How many steps into two terms it takes to compare them.
fn depth_of_difference(mut a: Code, mut b: Code, dictionary: &Dictionary) -> usize {
    let mut depth = 0;
    while let Some((left, right)) = dictionary.parts(a).zip(dictionary.parts(b))
        && let Some(differing) = left.iter().zip(right.iter()).find(|(a, b)| a != b)
    {
        (a, b) = differing;
        depth += 1;
    }
    depth
}

/// The mean of that for some pairs of terms. Those that were made one after the other tend to be most alike.
fn usual_depth(terms: &[Code], dictionary: &Dictionary) -> usize {
    let count = SAMPLE.min(terms.len());
    let depths = (0..count).map(|number| number * terms.len() / count).flat_map(|at| {
        [1, terms.len() / 2]
            .map(|offset| depth_of_difference(terms[at], terms[(at + offset) % terms.len()], dictionary))
    });
    depths.sum::<usize>().div_ceil(2 * count)
}

/// The standard order, made ready for sorting some codes.
pub(crate) struct Ranking<'d> {
    dictionary: &'d Dictionary,
    /// If the terms are deep, a number for each that is compound.
    numbers: HashMap<Code, u64>,
}

impl<'d> Ranking<'d> {
    pub fn for_sorting(codes: &[Code], dictionary: &'d Dictionary) -> Ranking<'d> {
        Ranking { dictionary, numbers: Ranking::numbers(codes, dictionary).unwrap_or_default() }
    }

    /// Gives `None` where comparing the terms as they are is sooner done.
    fn numbers(codes: &[Code], dictionary: &Dictionary) -> Option<HashMap<Code, u64>> {
        if codes.len() < LEAST_TERMS.get() {
            return None;
        }
        let mut terms: Vec<Code> = codes.iter().copied().filter(|&code| dictionary.parts(code).is_some()).collect();
        terms.sort_unstable();
        terms.dedup();
        let depth = (terms.len() >= LEAST_TERMS.get()).then(|| usual_depth(&terms, dictionary))?;
        if depth < LEAST_DEPTH.get() {
            return None;
        }
        let (nodes, parts, ids, way) = Default::default();
        let mut tree = Tree { dictionary, nodes, parts, ids, root: None, way };
        // A few terms may have very many others within them, and then no sort would read so many.
        let most = 2 * terms.len().saturating_mul(depth);
        terms.iter().try_for_each(|&term| tree.enter(term, most))?;
        reached("ranked terms");
        Some(terms.into_iter().map(|term| (term, tree.node(tree.ids[&term]).number)).collect())
    }

    #[inline]
    pub fn compare(&self, a: Code, b: Code) -> Ordering {
        match self.numbers.get(&a).and_then(|a| Some((a, self.numbers.get(&b)?))) {
            Some((a, b)) => a.cmp(b),
            None => self.dictionary.compare(a, b),
        }
    }

    /// The order of two rows, column by column.
    #[inline]
    pub fn compare_rows(&self, a: &[Code], b: &[Code]) -> Ordering {
        a.iter().zip(b).find(|(a, b)| a != b).map_or(Ordering::Equal, |(a, b)| self.compare(*a, *b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::Term;

    #[test]
    fn deep_terms_sort_as_they_compare() {
        let dictionary = crate::term::interner::Interner::new().finish(&mut [], &[]);
        let [f, g, nil] = ["f", "g", "nil"].map(|name| dictionary.encode(&Term::atom(name)));
        for (seed, rarity) in [(1, u32::MAX), (2, 200), (3, 150)] {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut codes = vec![nil, 7];
            for _ in 0..1500 {
                let (last, any) = (codes[codes.len() - 1], codes[rng.usize(..codes.len())]);
                let parts = match rng.u32(..rarity) {
                    0 => vec![g, 0, last],
                    1 => vec![f, any, last],
                    2 => vec![f, last],
                    _ => vec![f, 0, last],
                };
                codes.push(dictionary.compound(&parts));
            }
            rng.shuffle(&mut codes);
            let ranking = Ranking::for_sorting(&codes, &dictionary);
            assert_eq!(ranking.numbers.len(), 1500);
            codes.sort_by(|&a, &b| ranking.compare(a, b));
            assert!(codes.is_sorted_by(|&a, &b| dictionary.compare(a, b).is_lt()));
        }
    }
}
