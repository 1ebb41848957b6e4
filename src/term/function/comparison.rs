//! Comparisons of numbers and of terms.

use super::Fault;
use crate::term::{Term, arithmetic};
use std::cmp::Ordering;

/// Which outcomes of an ordering a comparison accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Order {
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Unequal,
}

impl Order {
    /// The same comparison, with its sides swapped.
    pub fn reversed(self) -> Order {
        match self {
            Order::Less => Order::Greater,
            Order::LessOrEqual => Order::GreaterOrEqual,
            Order::Greater => Order::Less,
            Order::GreaterOrEqual => Order::LessOrEqual,
            Order::Equal | Order::Unequal => self,
        }
    }

    #[inline]
    pub fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Order::Less => ordering.is_lt(),
            Order::LessOrEqual => ordering.is_le(),
            Order::Greater => ordering.is_gt(),
            Order::GreaterOrEqual => ordering.is_ge(),
            Order::Equal => ordering.is_eq(),
            Order::Unequal => ordering.is_ne(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    /// Of the values of two arithmetic expressions.
    Numbers(Order),
    /// Of two terms, in the standard order.
    Terms(Order),
}

const COMPARISONS: [(&str, Comparison); 12] = [
    ("<", Comparison::Numbers(Order::Less)),
    ("=<", Comparison::Numbers(Order::LessOrEqual)),
    (">", Comparison::Numbers(Order::Greater)),
    (">=", Comparison::Numbers(Order::GreaterOrEqual)),
    ("=:=", Comparison::Numbers(Order::Equal)),
    ("=\\=", Comparison::Numbers(Order::Unequal)),
    ("@<", Comparison::Terms(Order::Less)),
    ("@=<", Comparison::Terms(Order::LessOrEqual)),
    ("@>", Comparison::Terms(Order::Greater)),
    ("@>=", Comparison::Terms(Order::GreaterOrEqual)),
    ("==", Comparison::Terms(Order::Equal)),
    ("\\==", Comparison::Terms(Order::Unequal)),
];

impl Comparison {
    pub fn named(name: &str) -> Option<Comparison> {
        COMPARISONS.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    pub fn name(self) -> &'static str {
        COMPARISONS.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    pub fn order(self) -> Order {
        let (Comparison::Numbers(order) | Comparison::Terms(order)) = self;
        order
    }

    pub fn holds(self, left: &Term, right: &Term) -> Result<bool, Fault> {
        Ok(match self {
            Comparison::Terms(order) => order.accepts(left.cmp(right)),
            Comparison::Numbers(order) => match arithmetic::compare(left, right)? {
                Some(ordering) => order.accepts(ordering),
                None => order == Order::Unequal,
            },
        })
    }
}
