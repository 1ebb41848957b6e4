//! Rust values as terms and rows, and back.

use super::Term;
use crate::report::error::{Error, ErrorKind, Result};
use std::convert::Infallible;

impl From<Infallible> for Error {
    fn from(never: Infallible) -> Error {
        match never {}
    }
}

macro_rules! terms_from {
    ($($rust:ty),* => |$value:ident| $term:expr) => {$(
        impl From<$rust> for Term {
            fn from($value: $rust) -> Term {
                $term
            }
        }
    )*};
}

terms_from!(i8, i16, i32, u8, u16, u32 => |value| Term::Integer(value.into()));
terms_from!(i64 => |value| Term::Integer(value));
terms_from!(f32 => |value| Term::Float(value.into()));
terms_from!(f64 => |value| Term::Float(value));
terms_from!(&str, String => |text| Term::atom(text));
terms_from!(&String => |text| Term::atom(text.as_str()));
terms_from!(bool => |truth| Term::atom(truth.to_string()));
terms_from!(&Term => |term| term.clone());

impl<T: Into<Term>> From<Vec<T>> for Term {
    fn from(elements: Vec<T>) -> Term {
        Term::list(elements.into_iter().map(Into::into))
    }
}

macro_rules! terms_try_from {
    ($($rust:ty),*) => {$(
        impl TryFrom<$rust> for Term {
            type Error = Error;

            fn try_from(value: $rust) -> Result<Term> {
                let too_large = |_| Error::new(ErrorKind::Data, format!("{value} does not fit a 64-bit signed integer"));
                value.try_into().map(Term::Integer).map_err(too_large)
            }
        }
    )*};
}

terms_try_from!(u64, usize);

fn misfit(term: &Term, rust: &str) -> Error {
    Error::new(ErrorKind::Data, format!("`{}` does not fit the Rust type {rust}", term.abridged()))
}

macro_rules! from_terms {
    ($($rust:ty),* => $cases:expr) => {$(
        impl TryFrom<Term> for $rust {
            type Error = Error;

            fn try_from(term: Term) -> Result<$rust> {
                let value: fn(&Term) -> Option<$rust> = $cases;
                value(&term).ok_or_else(|| misfit(&term, stringify!($rust)))
            }
        }
    )*};
}

from_terms!(i8, i16, i32, i64, u8, u16, u32, u64, usize => |term| match term {
    &Term::Integer(value) => i128::from(value).try_into().ok(),
    _ => None,
});
from_terms!(f64 => |term| match *term {
    Term::Float(value) => Some(value),
    Term::Integer(value) if value.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => Some(value as f64),
    _ => None,
});
from_terms!(String => |term| match term {
    Term::Atom(text) | Term::String(text) => Some(text.to_string()),
    _ => None,
});
from_terms!(bool => |term| match term {
    Term::Atom(name) => name.parse().ok(),
    _ => None,
});

impl<T: TryFrom<Term, Error: Into<Error>>> TryFrom<Term> for Vec<T> {
    type Error = Error;

    fn try_from(list: Term) -> Result<Vec<T>> {
        let elements = list.elements().ok_or_else(|| misfit(&list, "Vec"))?;
        elements.into_iter().map(|element| T::try_from(element.clone()).map_err(Into::into)).collect()
    }
}

/// What can be given as a row: a tuple, an array or a vector of values that convert to [`Term`].
///
/// Integers and floats become numbers, text becomes an atom, and a vector within the row becomes a list.
pub trait IntoRow {
    /// The terms, or the reason that a value has none.
    fn into_row(self) -> Result<Vec<Term>>;
}

/// What a row can be taken as: a tuple, an array or a vector of values that a [`Term`] converts to.
pub trait FromRow: Sized {
    /// The number of columns, unless any will do.
    const ARITY: Option<usize> = None;

    /// The value, or the reason that the row does not fit.
    fn from_row(row: Vec<Term>) -> Result<Self>;
}

impl<T: TryInto<Term, Error: Into<Error>>> IntoRow for Vec<T> {
    fn into_row(self) -> Result<Vec<Term>> {
        self.into_iter().map(|value| value.try_into().map_err(Into::into)).collect()
    }
}

impl<T: TryInto<Term, Error: Into<Error>>, const N: usize> IntoRow for [T; N] {
    fn into_row(self) -> Result<Vec<Term>> {
        Vec::from(self).into_row()
    }
}

impl<T: TryFrom<Term, Error: Into<Error>>> FromRow for Vec<T> {
    fn from_row(row: Vec<Term>) -> Result<Self> {
        row.into_iter().map(|term| T::try_from(term).map_err(Into::into)).collect()
    }
}

impl<T: TryFrom<Term, Error: Into<Error>>, const N: usize> FromRow for [T; N] {
    const ARITY: Option<usize> = Some(N);

    fn from_row(row: Vec<Term>) -> Result<Self> {
        Vec::from_row(row)?.try_into().map_err(|row: Vec<T>| {
            Error::new(ErrorKind::Data, format!("the row has {} columns, and the Rust type has {N}", row.len()))
        })
    }
}

macro_rules! tuples {
    ($($count:literal ($($kind:ident $value:ident),*))*) => {$(
        impl<$($kind: TryInto<Term, Error: Into<Error>>),*> IntoRow for ($($kind,)*) {
            fn into_row(self) -> Result<Vec<Term>> {
                let ($($value,)*) = self;
                Ok(vec![$($value.try_into().map_err(Into::<Error>::into)?),*])
            }
        }

        impl<$($kind: TryFrom<Term, Error: Into<Error>>),*> FromRow for ($($kind,)*) {
            const ARITY: Option<usize> = Some($count);

            fn from_row(row: Vec<Term>) -> Result<Self> {
                let [$($value),*] = <[Term; $count]>::from_row(row)?;
                Ok(($($kind::try_from($value).map_err(Into::<Error>::into)?,)*))
            }
        }
    )*};
}

tuples! {
    0 ()
    1 (A a)
    2 (A a, B b)
    3 (A a, B b, C c)
    4 (A a, B b, C c, D d)
    5 (A a, B b, C c, D d, E e)
    6 (A a, B b, C c, D d, E e, F f)
    7 (A a, B b, C c, D d, E e, F f, G g)
    8 (A a, B b, C c, D d, E e, F f, G g, H h)
    9 (A a, B b, C c, D d, E e, F f, G g, H h, I i)
    10 (A a, B b, C c, D d, E e, F f, G g, H h, I i, J j)
}
