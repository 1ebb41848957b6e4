//! The values that a type has.
//!
//! The types that are not unions form a forest, in which a subtype is a child of its base. They are numbered so that each
//! subtree is one run of numbers. The extent of any type is then a few runs, however many subtypes it has.

use std::ops::Range;
use std::rc::Rc;

/// Runs of numbers in ascending order, with a gap after each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Extent(Rc<[Range<usize>]>);

impl Extent {
    pub fn of(run: Range<usize>) -> Extent {
        Extent(Rc::new([run]))
    }

    pub fn union<'a>(extents: impl IntoIterator<Item = &'a Extent>) -> Extent {
        let mut runs: Vec<&Range<usize>> = extents.into_iter().flat_map(|extent| extent.0.iter()).collect();
        runs.sort_unstable_by_key(|run| run.start);
        let mut merged: Vec<Range<usize>> = Vec::new();
        for run in runs {
            match merged.last_mut() {
                Some(last) if run.start <= last.end => last.end = last.end.max(run.end),
                _ => merged.push(run.clone()),
            }
        }
        Extent(merged.into())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its runs from the first that ends after `number`.
    fn runs_from(&self, number: usize) -> &[Range<usize>] {
        &self.0[self.0.partition_point(|run| run.end <= number)..]
    }

    pub fn is_subset(&self, other: &Extent) -> bool {
        let is_covered = |run: &Range<usize>| {
            other.runs_from(run.start).first().is_some_and(|outer| outer.start <= run.start && run.end <= outer.end)
        };
        let is_covered_whole = match &self.0[..] {
            [] => true,
            [first, .., last] => is_covered(&(first.start..last.end)),
            [_] => false,
        };
        is_covered_whole || Rc::ptr_eq(&self.0, &other.0) || self.0.iter().all(is_covered)
    }

    pub fn intersection(&self, other: &Extent) -> Extent {
        let (shorter, longer) = if self.0.len() <= other.0.len() { (self, other) } else { (other, self) };
        if longer.is_subset(shorter) {
            return longer.clone();
        }
        let mut common = Vec::new();
        for run in shorter.0.iter() {
            let overlapping = longer.runs_from(run.start).iter().take_while(|other| other.start < run.end);
            common.extend(overlapping.map(|other| run.start.max(other.start)..run.end.min(other.end)));
        }
        Extent(common.into())
    }
}

/// The run of numbers that each node of a forest has with those below it. `parents` has no cycle.
pub(super) fn number_forest(parents: &[Option<usize>]) -> Vec<Range<usize>> {
    let mut children = vec![Vec::new(); parents.len()];
    let mut pending = Vec::new();
    for (node, parent) in parents.iter().enumerate().rev() {
        match *parent {
            Some(parent) => children[parent].push(node),
            None => pending.push(node),
        }
    }
    let mut order = Vec::new();
    while let Some(node) = pending.pop() {
        order.push(node);
        pending.append(&mut children[node]);
    }
    let mut runs = vec![0..0; parents.len()];
    for (number, &node) in order.iter().enumerate().rev() {
        runs[node] = number..runs[node].end.max(number + 1);
        if let Some(parent) = parents[node] {
            runs[parent].end = runs[parent].end.max(runs[node].end);
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    fn members(extent: &Extent) -> BTreeSet<usize> {
        extent.0.iter().cloned().flatten().collect()
    }

    #[test]
    fn extents_of_a_random_forest_behave_as_sets_of_descendants() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let parents: Vec<Option<usize>> =
                (0..12).map(|node| Some(random.usize(..12)).filter(|&it| it < node)).collect();
            let runs = number_forest(&parents);
            for (node, other) in (0..12).flat_map(|node| (0..12).map(move |other| (node, other))) {
                let is_below = std::iter::successors(Some(other), |&it| parents[it]).any(|it| it == node);
                assert_eq!(runs[node].contains(&runs[other].start), is_below);
            }
            let mut union = || {
                let parts: Vec<Extent> =
                    (0..random.usize(..5)).map(|_| Extent::of(runs[random.usize(..12)].clone())).collect();
                assert_eq!(members(&Extent::union(&parts)), parts.iter().flat_map(members).collect());
                Extent::union(&parts)
            };
            let (a, b) = (union(), union());
            assert_eq!(members(&a.intersection(&b)), &members(&a) & &members(&b));
            assert_eq!(a.is_subset(&b), members(&a).is_subset(&members(&b)));
        }
    }
}
