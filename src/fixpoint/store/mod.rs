//! Ground relations, stored so that whole sets of cells move at a time.
//!
//! A [`Relation`] has an [`Index`] for each column that plans want as a [`Set`]. Threads put derived
//! rows in [`Outbox`]es, and a merge, one thread to a shard, moves them in and tells which are new.

mod algebra;
mod arrangement;
mod bits;
mod gather;
mod index;
mod merge;
mod outbox;
mod piece;
mod relation;
mod set;
mod slots;
mod statistics;
#[cfg(test)]
mod tests;
mod transpose;

pub(crate) use arrangement::{Arrangement, Part};
pub(crate) use gather::Gatherer;
pub(crate) use index::{GroupId, Groups, Index};
pub(crate) use merge::{Merge, Scratch};
pub(crate) use outbox::Outbox;
pub(crate) use piece::Piece;
pub(crate) use relation::{Key, Relation};
pub(crate) use set::Set;
pub(crate) use statistics::Columns;

use crate::program::ProcedureId;
use crate::term::interner::Blocks;

/// A procedure's rows: all of them, or those that the last round added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub procedure: ProcedureId,
    pub news: bool,
}

impl Version {
    pub fn all(procedure: ProcedureId) -> Version {
        Version { procedure, news: false }
    }

    pub fn news(procedure: ProcedureId) -> Version {
        Version { procedure, news: true }
    }
}

/// The relations of one evaluation.
pub(crate) struct Store(Vec<[Relation; 2]>);

impl Store {
    pub fn new(loaded: Vec<Blocks>) -> Store {
        let versions = |rows: Blocks| {
            let news = Relation::new(Blocks::of_arity(rows.width));
            [Relation::new(rows), news]
        };
        Store(loaded.into_iter().map(versions).collect())
    }

    /// All of a procedure's rows, and the new ones.
    #[inline]
    pub fn both(&mut self, procedure: ProcedureId) -> &mut [Relation; 2] {
        &mut self.0[procedure]
    }

    /// Takes a relation, and leaves an empty one.
    pub fn take(&mut self, version: Version) -> Relation {
        let empty = Relation::new(Blocks::of_arity(self[version].width()));
        std::mem::replace(&mut self[version], empty)
    }
}

impl std::ops::Index<Version> for Store {
    type Output = Relation;

    #[inline]
    fn index(&self, version: Version) -> &Relation {
        &self.0[version.procedure][usize::from(version.news)]
    }
}

impl std::ops::IndexMut<Version> for Store {
    #[inline]
    fn index_mut(&mut self, version: Version) -> &mut Relation {
        &mut self.0[version.procedure][usize::from(version.news)]
    }
}
