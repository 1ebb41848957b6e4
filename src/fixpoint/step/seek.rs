//! The step that searches an ordered index, and what a plan may want of its rows.

use super::{Pattern, Registers};
use crate::fixpoint::query::{Formula, Guard, Register};
use crate::store::{Order, Totals, Version};
use crate::term::fold::Fold;
use crate::term::function::Comparison;
use smallvec::SmallVec;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

/// How many functions may stand between a register and a comparison. A search keeps a count for each.
pub(crate) const DEEPEST: usize = 6;

/// Totals are made once a search has run through all its rows this many times, which costs about what making them does.
pub(crate) const PASSES_BEFORE_TOTALS: usize = 2;

/// A comparison of a formula that rises or falls with one register, and one that does not read that.
#[derive(Clone)]
pub(crate) struct Bound<'q> {
    pub guard: &'q Guard,
    pub register: Register,
    pub varying: &'q Formula,
    /// How the varying side must compare to the other.
    pub comparison: Comparison,
    /// `None` for the guard's output.
    pub fixed: Option<&'q Formula>,
}

/// A minimum or a maximum whose value rises or falls with one axis of a search.
#[derive(Clone)]
pub(crate) struct Extreme {
    pub value: Formula,
    /// That of the axis.
    pub register: Register,
    pub is_greatest: bool,
}

/// What is wanted of the rows within some bounds.
#[derive(Clone)]
pub(crate) enum Wanted {
    Each,
    /// Their number, for a count that has no further steps.
    Number,
    /// The first that leads to a solution, from the better end.
    Extreme(Extreme),
}

/// A test that a cell of the rows found differs from a value that the search is given, as in "all the others".
pub(crate) struct Difference {
    pub own: Register,
    pub outer: Register,
}

/// An aggregate to which each row of a search's index contributes the same, whichever outer row it is found for.
pub(crate) struct Totalling {
    pub fold: Fold,
    pub value: Formula,
    /// For a minimum or a maximum whose value reads the outer row too, the one cell that it rises or falls with.
    pub followed: Option<Register>,
    /// The one later step that reads the outer row, if there is one.
    pub difference: Option<Difference>,
    /// Whether the search is made just once for each result of the aggregate.
    pub is_alone: bool,
    /// How many rows have been run through for want of the totals.
    pub rows_taken: AtomicUsize,
    /// `None` if their making was cut short.
    pub totals: OnceLock<Option<Totals>>,
}

/// Runs through the rows of a relation that have a key and lie within bounds, by searching an ordered index.
#[derive(Clone)]
pub(crate) struct Seek<'q> {
    pub version: Version,
    pub order: Order,
    pub key: Registers,
    /// The registers of the axes and then of the carried columns, each with its cell in the rows of the index.
    pub pattern: Pattern,
    pub bounds: SmallVec<[Bound<'q>; 2]>,
    pub wanted: Wanted,
    pub totalling: Option<Arc<Totalling>>,
}

impl Seek<'_> {
    /// The axis whose values a register is given.
    #[inline]
    pub fn axis_of(&self, register: Register) -> usize {
        self.cell_of(register) - self.key.len()
    }

    /// The cell of the index's rows that a register is given.
    #[inline]
    pub fn cell_of(&self, register: Register) -> usize {
        let bind = self.pattern.binds.iter().find(|&&(_, own)| own == register);
        bind.expect("the search gives the register its value").0
    }
}
