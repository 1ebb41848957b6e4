//! Ground relations, each in the form that suits its rows.
//!
//! Where most keys have one row, a relation is [`Flat`]: its rows lie once in a [`Table`], in the order of their arrival,
//! and a [`RowIndex`] finds their numbers by some of their columns.
//!
//! Where many rows share a key, whole sets of cells move at a time. The rows `edge(1, 5)`, `edge(1, 6)` and `edge(2, 5)`
//! can be kept in either of two indexes:
//!
//! ```text
//! sets of the second column      sets of the first
//!     1 → {5, 6}                     5 → {1, 2}
//!     2 → {5}                        6 → {1}
//! ```
//!
//! On the left of each arrow is a *key*, which is a row less one column. With the first index, the rule
//! `two(X, Z) :- edge(X, Y), edge(Y, Z)` adds the whole set of each `Y` to that of `X`, and never looks at a `Z`. If the
//! set is a bitmap, that moves 64 rows in one instruction.
//!
//! A [`Relation`] of either form has an [`Index`] for each column that plans want as a [`Set`]. Threads put derived
//! rows in [`Outbox`]es, and a merge, one thread to a shard, moves them in and tells which are new.

mod absorb;
mod algebra;
mod arrangement;
mod bits;
mod buckets;
mod buffers;
mod fields;
mod flat;
mod gather;
mod index;
mod lanes;
mod layout;
mod lazy;
mod listing;
mod membership;
mod merge;
mod ordered;
mod outbox;
mod partition;
mod piece;
mod ranks;
mod rearrange;
mod relation;
mod repeats;
mod row_index;
mod set;
mod slots;
mod statistics;
mod table;
#[cfg(test)]
mod tests;
mod threads;
mod transpose;
mod tuples;

pub(crate) use absorb::Scratch;
pub(crate) use arrangement::{Arrangement, Part, cells_of};
pub(crate) use fields::Shape;
pub(crate) use flat::{Flat, INDEXABLE};
pub(crate) use gather::Gatherer;
pub(crate) use index::{GroupId, Groups, Index, Key, SHARDS};
pub(crate) use lanes::{Column, Keys, LANES, Lane, Lanes, PerLane, lane_at};
pub(crate) use layout::{Layout, Stored};
pub(crate) use listing::Listing;
pub(crate) use membership::lanes_within_their_sets;
pub(crate) use merge::Merge;
pub(crate) use ordered::{
    Building, Contribution, Direction, Kind, MOST_AXES, Number, Order, Ordered, Region, Stretch, Stretches, Summary,
    Totals, Value,
};
pub(crate) use outbox::Outbox;
pub(crate) use piece::Piece;
pub(crate) use relation::{Relation, Rows, SHARING_FOR_FLAT, SHARING_FOR_SETS};
pub(crate) use row_index::{Hit, RowIndex};
pub(crate) use set::Set;
pub(crate) use statistics::{Columns, pick};
pub(crate) use table::{RowId, Table};
pub(crate) use threads::Threads;
pub(crate) use tuples::{Tuples, WIDEST};

use crate::term::dictionary::Dictionary;
use fields::Fields;
use lazy::Lazy;
use std::sync::Arc;

/// A relation's place in the store of one stratum.
pub(crate) type Slot = usize;

/// A relation's rows: all of them, or the delta, which the last round added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub slot: Slot,
    pub delta: bool,
}

impl Version {
    pub fn all(slot: Slot) -> Version {
        Version { slot, delta: false }
    }

    pub fn delta(slot: Slot) -> Version {
        Version { slot, delta: true }
    }
}

/// The relations that one stratum reads. The slots of its own come first, and then those of the finished ones.
pub(crate) struct Store<'a> {
    /// All the rows of each, and its delta.
    pub own: Vec<[Relation; 2]>,
    /// For each of its own, the last round that changed it.
    pub changed: Vec<usize>,
    pub finished: Vec<Arc<Relation>>,
    fields: Lazy<(Shape, Part), Fields>,
    pub dictionary: &'a Dictionary,
}

impl<'a> Store<'a> {
    pub fn new(own: Vec<[Relation; 2]>, finished: Vec<Arc<Relation>>, dictionary: &'a Dictionary) -> Store<'a> {
        Store { changed: vec![0; own.len()], own, finished, fields: Lazy::default(), dictionary }
    }

    /// Whether the relation is one of the stratum's own.
    #[inline]
    pub fn grows(&self, slot: Slot) -> bool {
        slot < self.own.len()
    }

    pub fn fields(&self, key: &(Shape, Part)) -> Option<&Index> {
        self.fields.get(key).map(|fields| &fields.index)
    }

    /// The values of a shape by a part of their fields. The index is built if there is none.
    #[inline]
    pub fn ensure_fields(&self, key: &(Shape, Part)) -> &Index {
        let build = || {
            let mut fields = Fields::new(key.1);
            fields.catch_up(key, self.dictionary, Threads::All);
            fields
        };
        &self.fields.get(key).unwrap_or_else(|| self.fields.get_or_build(key, build)).index
    }

    /// Enters the values that the last round made in the indexes by fields.
    #[inline]
    pub fn update_fields(&mut self) {
        self.fields.each_mut(|key, fields| fields.catch_up(key, self.dictionary, Threads::All));
    }
}

impl std::ops::Index<Version> for Store<'_> {
    type Output = Relation;

    #[inline]
    fn index(&self, Version { slot, delta }: Version) -> &Relation {
        match self.own.get(slot) {
            Some(versions) => &versions[usize::from(delta)],
            None => &self.finished[slot - self.own.len()],
        }
    }
}
