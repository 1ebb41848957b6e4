//! `findall/3` and the aggregates. Each opens a collection, adds to it and fails for every solution, and then closes it.

use super::Machine;
use super::cell::Cell;
use super::primitives::Outcome;
use crate::control::room::Doubling;
use crate::term::fold::{Accumulator, Fold};
use hashbrown::HashSet;

/// The cells that a list takes for each element: a header and two arguments, and one while it is being built.
pub(super) const CELLS_PER_ELEMENT: usize = 4;

/// What has been gathered so far. It is off the heap, which backtracking clears after each solution.
pub(super) enum Collection {
    /// Frozen terms, end to end.
    List { frozen: Vec<Cell>, ends: Vec<usize> },
    /// With the frozen solutions that have counted, if each is to count once.
    Fold { total: Accumulator, seen: HashSet<Vec<Cell>> },
}

impl Machine<'_> {
    pub(super) fn open_collection(&mut self, fold: Option<Fold>) {
        self.collections.push(match fold {
            None => Collection::List { frozen: Vec::new(), ends: Vec::new() },
            Some(fold) => Collection::Fold { total: Accumulator::new(fold), seen: HashSet::new() },
        });
    }

    /// Adds a value to the innermost collection. If its `solution` is given, it counts only the first time for that.
    pub(super) fn collect(&mut self, value: Cell, solution: &[Cell]) -> Outcome {
        match self.collections.last_mut() {
            Some(Collection::List { frozen, ends }) => {
                self.heap.freeze_into(&[value], frozen, &mut Vec::new());
                ends.push(frozen.len());
            }
            Some(Collection::Fold { total, seen }) => {
                if self.alarm.make_room(seen.growth()).is_err() {
                    return Ok(false);
                }
                if solution.is_empty() || seen.insert(self.heap.freeze(solution)) {
                    total.add(self.heap.read(value))?;
                }
            }
            None => return Ok(false),
        }
        Ok(true)
    }

    /// Ends the innermost collection, and unifies its list or its total with `result`.
    pub(super) fn close_collection(&mut self, result: Cell) -> Outcome {
        Ok(match self.collections.pop() {
            Some(Collection::List { frozen, ends }) => {
                self.thaw_list(&frozen, &ends).is_some_and(|list| self.heap.unify(result, list))
            }
            Some(Collection::Fold { total, .. }) => {
                total.finish()?.is_some_and(|total| self.unify_with_term(result, &total))
            }
            None => false,
        })
    }

    /// The list of some frozen terms, unless there is no room for it.
    fn thaw_list(&mut self, frozen: &[Cell], ends: &[usize]) -> Option<Cell> {
        if !self.heap.has_room_for(frozen.len() + CELLS_PER_ELEMENT * ends.len()) {
            return None;
        }
        let mut elements = Vec::with_capacity(ends.len());
        let mut start = 0;
        for &end in ends {
            elements.push(self.heap.thaw_one(&frozen[start..end]));
            start = end;
        }
        Some(self.heap.list(&elements))
    }
}
