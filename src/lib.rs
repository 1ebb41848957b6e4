//! A logic engine: it computes the least model of a Prolog or Datalog program.
//!
//! ```
//! use emden::{Program, Term};
//!
//! let program = Program::parse(
//!     "edge(a, b). edge(b, c).
//!      path(X, Y) :- edge(X, Y).
//!      path(X, Z) :- path(X, Y), edge(Y, Z).",
//! )?;
//! let model = program.model()?;
//! let paths: Vec<Vec<Term>> = model.relation("path").unwrap().iter().collect();
//! assert_eq!(paths.len(), 3);
//! assert_eq!(paths[1], [Term::atom("a"), Term::atom("c")]);
//! # Ok::<(), emden::Error>(())
//! ```

mod allegory;
mod callback;
mod check;
mod context;
mod error;
mod evaluation;
mod fixpoint;
mod graph;
mod io;
mod limits;
mod listing;
mod memory;
mod model;
mod probe;
mod program;
mod query;
mod syntax;
mod table;
mod term;
#[cfg(test)]
mod testing;

pub use allegory::Strategy;
pub use check::{Check, Report, Verdict};
pub use error::{Error, ErrorKind, Place, Result};
pub use evaluation::{Engine, Evaluation};
pub use io::export::Export;
pub use limits::{Cancellation, Progress};
pub use model::{Model, Rows};
pub use program::Program;
pub use query::{Answer, Query};
pub use syntax::{Dialect, Reader};
pub use term::convert::{FromRow, IntoRow};
pub use term::{Compound, Term};
