//! The built-ins of `query` that work on text. Both top-down engines run them, on terms.

mod characters;
mod conversions;
mod format;
mod operations;
mod output;

pub(crate) use conversions::{converted, elements};
pub(crate) use operations::text_operation;
pub(crate) use output::{column_after, define_operator, written};
