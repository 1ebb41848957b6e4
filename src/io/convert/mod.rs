//! From the cells of any source to the values of a relation.
//!
//! A source, be it a file or a frame, says what each of its cells holds as a [`Cell`], and decides nothing more. It has
//! [`names`] find its columns, and a [`Converter`] make rows of its records. That is why one table gives one relation,
//! whatever it was saved as.

mod cell;
mod column;
pub(super) mod dates;
pub(super) mod forms;
pub(crate) mod names;
pub(super) mod numbers;
mod records;

#[cfg(any(feature = "parquet", feature = "xlsx"))]
pub(crate) use cell::Moment;
pub(super) use cell::is_missing;
pub(crate) use cell::{Cell, Misfit};
pub(crate) use records::{Converter, SAMPLE, UnfitCell};
