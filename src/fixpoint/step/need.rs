//! The indexes that steps read.

use super::Source;
use crate::store::{Columns, Order, Part, Shape, Store, Version};

/// An index that a plan reads.
#[derive(Clone, PartialEq)]
pub(crate) enum Need {
    /// An arrangement, with its directory for the part unless that is 0.
    Arrangement(Source, Part),
    /// The index of a flat relation by some columns.
    Rows(Version, Columns),
    Ordered(Version, Order),
    /// The values of a shape, by some of their fields.
    Fields((Shape, Part)),
}

impl Need {
    /// The relation that it is an index of.
    pub fn version(&self) -> Option<Version> {
        match *self {
            Need::Arrangement(Source { version, .. }, _) | Need::Rows(version, _) | Need::Ordered(version, _) => {
                Some(version)
            }
            Need::Fields(_) => None,
        }
    }

    /// Whether the index is there.
    pub fn is_met(&self, store: &Store<'_>) -> bool {
        match *self {
            Need::Arrangement(Source { version, column }, part) => {
                store[version].arrangement(column).is_some_and(|found| part == 0 || found.directory(part).is_some())
            }
            Need::Rows(version, columns) => store[version].flat().is_some_and(|flat| flat.index(columns).is_some()),
            Need::Ordered(version, order) => store[version].ordered(order).is_some(),
            Need::Fields(ref of) => store.fields(of).is_some(),
        }
    }

    /// Tells an index of a growing relation that it is still in use.
    #[inline]
    pub fn touch(&self, store: &Store<'_>) {
        match *self {
            Need::Arrangement(Source { version, column }, part) => {
                if let Some(arrangement) = store[version].arrangement(column) {
                    arrangement.touch(part);
                }
            }
            Need::Rows(version, columns) => {
                if let Some(flat) = store[version].flat() {
                    flat.touch(columns);
                }
            }
            Need::Ordered(version, order) => store[version].touch_ordered(order),
            Need::Fields(_) => {}
        }
    }
}
