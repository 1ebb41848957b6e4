//! Soufflé's formats. Every column has a declared type, and nothing is guessed.

pub(in crate::io) mod json;
pub(in crate::io) mod lines;
#[cfg(feature = "sqlite")]
pub(super) mod sqlite;
#[cfg(feature = "sqlite")]
mod verbatim;
