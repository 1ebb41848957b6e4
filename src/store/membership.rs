//! Asking many sets at once whether each has a code.
//!
//! A binary search waits for each of its reads before it knows the next. Here the searches of a whole batch advance
//! together, a step at a time, so that their reads overlap.

use super::lanes::{LANES, Lanes, PerLane};
use super::set::Set;
use crate::term::dictionary::Code;
use std::hint::select_unpredictable;

/// With fewer lanes, the searches are done one by one.
const WORTH_OVERLAPPING: usize = 4;

/// A binary search that is under way.
struct Search<'s> {
    /// The cells that may be the code. There is at least one.
    cells: &'s [Code],
    code: Code,
    lane: usize,
}

impl Search<'_> {
    #[inline(always)]
    fn halve(&mut self) {
        let half = self.cells.len() / 2;
        let start = select_unpredictable(self.cells[half] <= self.code, half, 0);
        self.cells = &self.cells[start..][..self.cells.len() - half];
    }
}

/// The lanes whose cells are in their sets, or if that is not `wanted`, the others.
pub(crate) fn lanes_within_their_sets(sets: &[&Set], cells: &[Code], wanted: bool) -> Lanes {
    if sets.len() < WORTH_OVERLAPPING {
        return Lanes::passing(sets.len(), |lane| sets[lane].contains(cells[lane]) == wanted);
    }
    let is_within = are_within(sets, cells);
    Lanes::passing(sets.len(), |lane| is_within[lane] == wanted)
}

/// By lane, whether its cell is in its set.
pub(super) fn are_within(sets: &[&Set], cells: &[Code]) -> [bool; LANES] {
    let mut is_within = [false; LANES];
    let mut searches = PerLane::new();
    let mut longest = 0;
    for (lane, (set, &code)) in sets.iter().zip(cells).enumerate() {
        match set.part_for(code) {
            Set::Sorted { len: len @ 1.., cells } => {
                longest = longest.max(*len as usize);
                searches.push(Search { cells: &cells[..*len as usize], code, lane });
            }
            other => is_within[lane] = other.contains(code),
        }
    }
    while longest > 1 {
        longest -= longest / 2;
        for search in &mut searches {
            search.halve();
        }
    }
    for search in &searches {
        is_within[search.lane] = search.cells[0] == search.code;
    }
    is_within
}
