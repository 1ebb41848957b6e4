//! A k-d tree of the rows of a layer, whose nodes hold the least and the greatest place of their rows on each axis.
//!
//! The points are arranged so that each node's lie side by side: a node's first half is below its second on one axis,
//! and the axes take turns. So the tree has no pointers, and a node that lies within a region is one stretch of rows.
//!
//! With one bound on each of two axes, a search reads a path to each row that it finds and one more. To cover many rows
//! it reads the nodes along the region's edge, which are at worst about the square root of all.

use super::building::{Building, PIECE};
use super::region::{Direction, Stretch};
use crate::term::dictionary::narrow;
use std::ops::ControlFlow::{self, Continue};

/// Enough for two rectangles to be tested for overlap, and a point is then one vector.
pub(crate) const MOST_AXES: usize = 4;

/// Up to so many points are tested one by one, which takes about as long as two more levels would.
pub(super) const LEAF: usize = 16;

/// Reading a leaf takes about as long as reading this many other nodes.
const LEAF_WORK: usize = 5;

/// A row's place on each axis, and 0 beyond the last.
pub(super) type Point = [u32; MOST_AXES];

/// The point of a row that has been removed. No region has it.
const GONE: Point = [u32::MAX; MOST_AXES];

/// The least and the greatest place on each axis.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Extent {
    pub least: Point,
    pub greatest: Point,
}

#[inline(always)]
fn is_nowhere_above(a: &Point, b: &Point) -> bool {
    let ([a0, a1, a2, a3], [b0, b1, b2, b3]) = (*a, *b);
    // With no early exit, this is one comparison of vectors.
    (a0 <= b0) & (a1 <= b1) & (a2 <= b2) & (a3 <= b3)
}

impl Extent {
    const EMPTY: Extent = Extent { least: GONE, greatest: [0; MOST_AXES] };

    #[inline(always)]
    pub fn of_point(point: Point) -> Extent {
        Extent { least: point, greatest: point }
    }

    #[inline(always)]
    pub fn meets(&self, other: &Extent) -> bool {
        is_nowhere_above(&self.least, &other.greatest) & is_nowhere_above(&other.least, &self.greatest)
    }

    #[inline(always)]
    pub fn contains(&self, other: &Extent) -> bool {
        is_nowhere_above(&self.least, &other.least) & is_nowhere_above(&other.greatest, &self.greatest)
    }
}

/// How much of an extent a shape covers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cover {
    Nothing,
    Part,
    Whole,
}

/// What a search looks for.
pub(super) trait Shape {
    fn cover(&self, extent: &Extent) -> Cover;

    #[inline(always)]
    fn has(&self, point: Point) -> bool {
        self.cover(&Extent::of_point(point)) == Cover::Whole
    }
}

impl Shape for Extent {
    #[inline(always)]
    fn cover(&self, extent: &Extent) -> Cover {
        match (self.meets(extent), self.contains(extent)) {
            (false, _) => Cover::Nothing,
            (true, false) => Cover::Part,
            (true, true) => Cover::Whole,
        }
    }

    #[inline(always)]
    fn has(&self, point: Point) -> bool {
        self.contains(&Extent::of_point(point))
    }
}

/// Some places on one axis, which are to be taken in one direction.
#[derive(Clone)]
pub(super) struct Course {
    pub axis: usize,
    pub places: Stretch,
    pub direction: Direction,
}

impl Course {
    #[inline]
    pub fn next(&mut self) -> Option<u32> {
        match self.direction {
            Direction::Up => self.places.next(),
            Direction::Down => self.places.next_back(),
        }
    }

    /// Keeps only the places that come after one.
    pub fn start_after(&mut self, place: u32) {
        match self.direction {
            Direction::Up => self.places.start = place + 1,
            Direction::Down => self.places.end = place,
        }
    }

    /// Keeps only the places that come before one.
    fn end_before(&mut self, place: u32) {
        match self.direction {
            Direction::Up => self.places.end = place,
            Direction::Down => self.places.start = place + 1,
        }
    }

    fn meets(&self, extent: &Extent) -> bool {
        self.places.start.max(extent.least[self.axis]) < self.places.end.min(extent.greatest[self.axis] + 1)
    }

    /// Whether it comes to one extent before another.
    fn is_sooner(&self, a: &Extent, b: &Extent) -> bool {
        match self.direction {
            Direction::Up => a.least[self.axis] < b.least[self.axis],
            Direction::Down => a.greatest[self.axis] > b.greatest[self.axis],
        }
    }
}

#[derive(Clone, Copy)]
struct Node {
    /// That of the rows which are not gone.
    extent: Extent,
    has_lost_rows: bool,
}

impl Node {
    const EMPTY: Node = Node { extent: Extent::EMPTY, has_lost_rows: false };

    #[inline]
    fn of_point(point: Point) -> Node {
        match point {
            GONE => Node { extent: Extent::EMPTY, has_lost_rows: true },
            _ => Node { extent: Extent::of_point(point), has_lost_rows: false },
        }
    }

    #[inline]
    fn joined(self, other: Node) -> Node {
        let least = std::array::from_fn(|axis| self.extent.least[axis].min(other.extent.least[axis]));
        let greatest = std::array::from_fn(|axis| self.extent.greatest[axis].max(other.extent.greatest[axis]));
        Node { extent: Extent { least, greatest }, has_lost_rows: self.has_lost_rows | other.has_lost_rows }
    }
}

/// A node's number, and the positions of its rows.
#[derive(Clone, Copy)]
struct Subtree {
    node: usize,
    start: usize,
    end: usize,
}

impl Subtree {
    #[inline(always)]
    fn halves(self) -> Option<[Subtree; 2]> {
        let middle = self.start + (self.end - self.start) / 2;
        let first = Subtree { node: 2 * self.node, end: middle, ..self };
        let second = Subtree { node: 2 * self.node + 1, start: middle, ..self };
        (self.end - self.start > LEAF).then_some([first, second])
    }
}

/// Some points that are still to be arranged, and the axis that they are to be halved on.
struct Unarranged<'p> {
    points: &'p mut [Point],
    axis: usize,
}

impl<'p> Unarranged<'p> {
    fn halve(self, axes: usize) -> [Unarranged<'p>; 2] {
        let middle = self.points.len() / 2;
        self.points.select_nth_unstable_by_key(middle, |point| point[self.axis]);
        let halves: [&mut [Point]; 2] = self.points.split_at_mut(middle).into();
        halves.map(|points| Unarranged { points, axis: (self.axis + 1) % axes })
    }

    fn arrange(self, axes: usize) {
        if self.points.len() > LEAF {
            for half in self.halve(axes) {
                half.arrange(axes);
            }
        }
    }
}

pub(super) struct Tree {
    /// By position.
    points: Vec<Point>,
    /// The root is at 1, and the halves of node `n` at `2n` and `2n + 1`.
    nodes: Vec<Node>,
}

impl Tree {
    /// The tree of some points, which it gives new positions. Gives `None` if the alarm has cut that short.
    pub fn arranging(mut points: Vec<Point>, axes: usize, building: Building<'_>) -> Option<Tree> {
        building.divide(Unarranged { points: &mut points, axis: 0 }, |part| {
            if part.points.len() > PIECE {
                return Some(part.halve(axes));
            }
            part.arrange(axes);
            None
        })?;
        Some(Tree::of_arranged(points))
    }

    pub fn of_arranged(points: Vec<Point>) -> Tree {
        let nodes = vec![Node::EMPTY; 2 * points.len().div_ceil(LEAF).next_power_of_two()];
        let mut tree = Tree { points, nodes };
        tree.measure(tree.root(), &|_| true);
        tree
    }

    #[inline]
    pub fn points(&self) -> &[Point] {
        &self.points
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.points[..]) + size_of_val(&self.nodes[..])
    }

    #[inline]
    fn root(&self) -> Subtree {
        Subtree { node: 1, start: 0, end: self.points.len() }
    }

    /// Works out the nodes of those subtrees that are `outdated`, and gives the one at the top.
    fn measure(&mut self, subtree: Subtree, outdated: &impl Fn(Subtree) -> bool) -> Node {
        if outdated(subtree) {
            self.nodes[subtree.node] = match subtree.halves() {
                Some([first, second]) => self.measure(first, outdated).joined(self.measure(second, outdated)),
                None => {
                    let points = self.points[subtree.start..subtree.end].iter().copied();
                    points.map(Node::of_point).fold(Node::EMPTY, Node::joined)
                }
            };
        }
        self.nodes[subtree.node]
    }

    #[inline]
    pub fn has_lost_rows(&self) -> bool {
        self.nodes[self.root().node].has_lost_rows
    }

    pub fn remove(&mut self, position: u32) {
        let position = position as usize;
        self.points[position] = GONE;
        self.measure(self.root(), &|subtree| (subtree.start..subtree.end).contains(&position));
    }

    /// The first of the places on a course that has a row of a shape. It adds the nodes that it reads to `work`.
    pub fn first_on(&self, mut course: Course, shape: &impl Shape, work: &mut usize) -> Option<u32> {
        let mut first = None;
        self.search_first(self.root(), &mut course, shape, work, &mut first);
        first
    }

    /// Each row that it finds becomes `first`, and cuts the course short before itself.
    fn search_first(
        &self,
        subtree: Subtree,
        course: &mut Course,
        shape: &impl Shape,
        work: &mut usize,
        first: &mut Option<u32>,
    ) {
        *work += 1;
        let extent = &self.nodes[subtree.node].extent;
        if !course.meets(extent) || shape.cover(extent) == Cover::Nothing {
            return;
        }
        let Some([a, b]) = subtree.halves() else {
            *work += LEAF_WORK;
            for &point in &self.points[subtree.start..subtree.end] {
                if course.places.contains(&point[course.axis]) && shape.has(point) {
                    *first = Some(point[course.axis]);
                    course.end_before(point[course.axis]);
                }
            }
            return;
        };
        let is_b_sooner = course.is_sooner(&self.nodes[b.node].extent, &self.nodes[a.node].extent);
        for half in if is_b_sooner { [b, a] } else { [a, b] } {
            self.search_first(half, course, shape, work, first);
        }
    }

    /// Visits the positions of the rows in a shape, in stretches. It adds the nodes that it reads to `work`.
    #[inline]
    pub fn try_each<B>(
        &self,
        shape: &impl Shape,
        work: &mut usize,
        visit: &mut impl FnMut(Stretch) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.search(self.root(), shape, work, visit)
    }

    fn search<B>(
        &self,
        subtree: Subtree,
        shape: &impl Shape,
        work: &mut usize,
        visit: &mut impl FnMut(Stretch) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        *work += 1;
        let node = &self.nodes[subtree.node];
        match (shape.cover(&node.extent), subtree.halves()) {
            (Cover::Nothing, _) => Continue(()),
            (Cover::Whole, _) if !node.has_lost_rows => visit(narrow(subtree.start)..narrow(subtree.end)),
            (_, Some([first, second])) => {
                self.search(first, shape, work, visit)?;
                self.search(second, shape, work, visit)
            }
            (_, None) => {
                *work += LEAF_WORK;
                self.search_leaf(subtree, shape, visit)
            }
        }
    }

    #[inline(always)]
    fn search_leaf<B>(
        &self,
        leaf: Subtree,
        shape: &impl Shape,
        visit: &mut impl FnMut(Stretch) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        // A bit for each point that the shape has. Testing them all first leaves no branch to be guessed wrong.
        let mut found = 0_u32;
        for (at, &point) in self.points[leaf.start..leaf.end].iter().enumerate() {
            found |= u32::from(shape.has(point)) << at;
        }
        let mut position = narrow(leaf.start);
        while found != 0 {
            let gap = found.trailing_zeros();
            let length = (found >> gap).trailing_ones();
            visit(position + gap..position + gap + length)?;
            position += gap + length;
            found >>= gap + length;
        }
        Continue(())
    }
}
