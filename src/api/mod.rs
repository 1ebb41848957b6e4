//! The library's face. [`Evaluation`] lists all that can be done with a program.

mod cases;
mod check;
mod evaluation;
mod files;
#[cfg(feature = "dataflow")]
mod live;
mod model;
mod program;
mod query;

pub use check::Check;
pub use evaluation::Evaluation;
#[cfg(feature = "dataflow")]
pub use live::{Change, Live};
pub use model::Model;
pub use query::Query;
