//! The rows of one layer whose places on each axis lie in given stretches.

use super::building::Building;
use super::layer::Layer;
use super::tree::{Course, Cover, Extent, LEAF, MOST_AXES, Shape, Tree};
use super::value::Value;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::store::table::RowId;
use smallvec::{SmallVec, smallvec};
use std::convert::Infallible;
use std::ops::ControlFlow::{self, Continue};

/// Testing so many rows along an axis takes as long as testing the points of a leaf, which lie side by side.
const ROWS_FOR_A_LEAF: Threshold = Threshold { usual: LEAF / 2, in_tests: 2 };

/// So many places are tried in turn before the tree is asked for the next that has a row. Where rows are dense, the tree
/// would read all the leaves along the region's edge.
const PLACES_TRIED: Threshold = Threshold { usual: 2 * LEAF, in_tests: 1 };

/// A region that has no more places on some axis is counted as it is run through.
const MOST_COUNTED_IN_TURN: Threshold = Threshold { usual: 2 * LEAF, in_tests: 4 };

/// Along an axis.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

/// Some places, positions or numbers of rows that follow each other.
pub(crate) type Stretch = std::ops::Range<u32>;

/// Stretches that ascend, and that neither touch nor are empty.
#[derive(Clone, Default)]
pub(crate) struct Stretches(SmallVec<[Stretch; 2]>);

impl Stretches {
    /// Adds one that starts no sooner than the others end.
    #[inline]
    pub fn push(&mut self, stretch: Stretch) {
        match self.0.last_mut() {
            _ if stretch.is_empty() => {}
            Some(last) if last.end == stretch.start => last.end = stretch.end,
            _ => self.0.push(stretch),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Stretch> {
        self.0.iter().cloned()
    }

    #[inline]
    fn places(&self) -> usize {
        self.iter().map(|stretch| stretch.len()).sum()
    }

    /// How much they cover of the places from `least` to `greatest`.
    fn cover(&self, least: u32, greatest: u32) -> Cover {
        match self.0.get(self.0.partition_point(|stretch| stretch.end <= least)) {
            Some(stretch) if stretch.start <= least && greatest < stretch.end => Cover::Whole,
            Some(stretch) if stretch.start <= greatest => Cover::Part,
            _ => Cover::Nothing,
        }
    }
}

/// It starts as all the rows of a key, and each bound narrows it on one axis.
pub(crate) struct Region<'a> {
    layer: &'a Layer,
    /// How many rows the key has.
    key_rows: usize,
    /// By axis.
    places: SmallVec<[Stretches; 2]>,
}

impl Shape for Region<'_> {
    fn cover(&self, extent: &Extent) -> Cover {
        let on_axis = |(axis, places): (usize, &Stretches)| places.cover(extent.least[axis], extent.greatest[axis]);
        self.places.iter().enumerate().map(on_axis).min().unwrap_or(Cover::Whole)
    }
}

impl<'a> Region<'a> {
    #[inline]
    pub(super) fn new(layer: &'a Layer, places: Stretch) -> Region<'a> {
        let on_each_axis = layer.axes.iter().map(|_| Stretches(smallvec![places.clone()]));
        Region { layer, key_rows: places.len(), places: on_each_axis.collect() }
    }

    /// All the values of an axis, by place.
    #[inline]
    pub fn values(&self, axis: usize) -> &'a [Value] {
        &self.layer.axes[axis].values
    }

    #[inline]
    pub fn places(&self, axis: usize) -> &Stretches {
        &self.places[axis]
    }

    /// Keeps only these of its places on an axis.
    #[inline]
    pub fn narrow(&mut self, axis: usize, places: Stretches) {
        self.places[axis] = places;
    }

    /// The numbers of its rows that lie at some of its places on an axis, in the order of those. It adds about how many
    /// nodes and points it reads to `work`.
    #[inline]
    pub fn rows_along(
        &self,
        axis: usize,
        places: Stretch,
        direction: Direction,
        work: &mut usize,
    ) -> impl Iterator<Item = RowId> {
        let mut course = Course { axis, places, direction };
        let places = std::iter::from_fn(move || match &self.layer.tree {
            Some(tree) => self.next_on(&mut course, tree, work),
            None => course.next(),
        });
        places.map(move |place| self.layer.first + self.layer.axes[axis].position(place))
    }

    /// Goes on to the next place of a course that has one of its rows.
    fn next_on(&self, course: &mut Course, tree: &Tree, work: &mut usize) -> Option<u32> {
        for _ in 0..PLACES_TRIED.get() {
            *work += 1;
            let place = course.next()?;
            if self.has(tree.points()[self.layer.axes[course.axis].position(place) as usize]) {
                return Some(place);
            }
        }
        reached("first along an axis");
        let place = match self.as_box() {
            Some(extent) => tree.first_on(course.clone(), &extent, work),
            None => tree.first_on(course.clone(), self, work),
        }?;
        course.start_after(place);
        Some(place)
    }

    /// How many rows it has. It adds about how many nodes and points it reads to `work`.
    #[inline]
    pub fn count(&self, work: &mut usize, building: Building<'_>) -> usize {
        if let [first, second] = &self.places[..]
            && let ([first], [second]) = (&first.0[..], &second.0[..])
            && first.len().min(second.len()) > MOST_COUNTED_IN_TURN.get()
            && let Some(wavelet) = self.layer.wavelet(building)
        {
            reached("counted rectangle");
            *work += 2 * self.layer.len().ilog2() as usize;
            return wavelet.count(first.clone(), second.clone());
        }
        let mut rows = 0;
        let Continue::<Infallible>(()) = self.try_each(work, |stretch| {
            rows += stretch.len();
            Continue(())
        });
        rows
    }

    /// Visits the numbers of its rows in stretches, which are the same each time. It adds about how many nodes and
    /// points it reads to `work`.
    #[inline]
    pub fn try_each<B>(&self, work: &mut usize, mut visit: impl FnMut(Stretch) -> ControlFlow<B>) -> ControlFlow<B> {
        let first = self.layer.first;
        let mut visit = |positions: Stretch| visit(first + positions.start..first + positions.end);
        let Some(tree) = &self.layer.tree else { return self.places[0].iter().try_for_each(visit) };
        match self.as_box() {
            Some(extent) => self.try_each_within(tree, &extent, work, &mut visit),
            None => {
                reached("region with gaps");
                self.try_each_within(tree, self, work, &mut visit)
            }
        }
    }

    /// Its extent, if it has one stretch on each axis.
    #[inline]
    fn as_box(&self) -> Option<Extent> {
        let mut extent = Extent::of_point([0; MOST_AXES]);
        for (axis, places) in self.places.iter().enumerate() {
            let [only] = &places.0[..] else { return None };
            extent.least[axis] = only.start;
            extent.greatest[axis] = only.end - 1;
        }
        Some(extent)
    }

    fn try_each_within<B>(
        &self,
        tree: &Tree,
        shape: &impl Shape,
        work: &mut usize,
        visit: &mut impl FnMut(Stretch) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let Some(axis) = self.axis_to_run_along() else {
            reached("tree search");
            return tree.try_each(shape, work, visit);
        };
        reached("thin region");
        for place in self.places[axis].iter().flatten() {
            *work += 1;
            let position = self.layer.axes[axis].position(place);
            if shape.has(tree.points()[position as usize]) {
                visit(position..position + 1)?;
            }
        }
        Continue(())
    }

    /// The axis on which it is so thin that testing each row there beats the tree. A thin region that is long on another
    /// axis is the tree's worst case: it crosses many leaves, and has few of their points.
    #[inline]
    fn axis_to_run_along(&self) -> Option<usize> {
        let widths = self.places.iter().map(Stretches::places);
        let (axis, narrowest) = widths.clone().enumerate().min_by_key(|&(_, width)| width)?;
        let length = widths.max()? as f64 / self.key_rows as f64;
        let leaves_crossed = 1.0 + length * (self.key_rows as f64 / LEAF as f64).sqrt();
        let is_thin = narrowest as f64 <= leaves_crossed * ROWS_FOR_A_LEAF.get() as f64;
        is_thin.then_some(axis)
    }
}
