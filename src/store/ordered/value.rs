//! Values as an axis lists them. Codes do not keep the order of values, so numbers are spelled out beside them.

use crate::term::dictionary::{Code, Dictionary};
use crate::term::{Term, date};
use std::cmp::Ordering;

/// The values of one kind lie together, since arithmetic keeps their order only within a kind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Integer,
    Float,
    Date,
    Other,
}

#[derive(Clone, Copy)]
pub(crate) struct Value {
    pub kind: Kind,
    /// An integer itself, or a number that sorts as a float or a date does. It is 0 for the others.
    pub number: i64,
    pub code: Code,
}

/// An integer that sorts as a float does in the standard order.
fn sortable(float: f64) -> i64 {
    let bits = float.to_bits().cast_signed();
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

impl Value {
    #[inline]
    pub fn new(code: Code, dictionary: &Dictionary) -> Value {
        if let Some(number) = dictionary.as_integer(code) {
            return Value { kind: Kind::Integer, number, code };
        }
        let term = dictionary.entry(code);
        if let Some(&Term::Float(float)) = term {
            return Value { kind: Kind::Float, number: sortable(float), code };
        }
        match term.and_then(date::days) {
            Some(days) => Value { kind: Kind::Date, number: days, code },
            None => Value { kind: Kind::Other, number: 0, code },
        }
    }

    /// By kind, and within a kind in the standard order of terms.
    #[inline]
    pub(super) fn compare(&self, other: &Value, dictionary: &Dictionary) -> Ordering {
        match (self.kind, other.kind) {
            (Kind::Other, Kind::Other) => dictionary.compare(self.code, other.code),
            _ => (self.kind, self.number).cmp(&(other.kind, other.number)),
        }
    }
}
