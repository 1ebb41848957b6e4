//! A row as one value, for Differential Dataflow.

use crate::program::ProcedureId;
use crate::term::dictionary::Code;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A row of a procedure, and how many times it comes or goes.
pub(crate) type Update = ((ProcedureId, Row), isize);

/// Some codes, in sixteen bytes. Whoever holds it knows how many.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Row {
    /// Filled up with zeros.
    Short([Code; 3]),
    Long(Box<Box<[Code]>>),
}

impl Row {
    #[inline]
    pub fn new(cells: &[Code]) -> Row {
        match *cells {
            [] => Row::Short([0; 3]),
            [a] => Row::Short([a, 0, 0]),
            [a, b] => Row::Short([a, b, 0]),
            [a, b, c] => Row::Short([a, b, c]),
            _ => Row::Long(Box::new(cells.into())),
        }
    }

    #[inline]
    fn filled(&self) -> &[Code] {
        match self {
            Row::Short(cells) => cells,
            Row::Long(cells) => cells,
        }
    }

    #[inline]
    pub fn cells(&self, width: usize) -> &[Code] {
        &self.filled()[..width]
    }
}

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.filled().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Row {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Row, D::Error> {
        Vec::deserialize(deserializer).map(|cells| Row::new(&cells))
    }
}
