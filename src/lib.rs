//! A logic engine: it computes the least model of a Prolog or Datalog program.
//!
//! Parse a [`Program`], give it facts, and then compute its [`Model`], ask a [`Query`], or have a second
//! engine [`Check`] the first.
//!
//! ```
//! use emden::{Program, Verdict};
//!
//! let mut program = Program::parse("path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).")?;
//! program.add_facts("edge", [(1, 2), (2, 3)])?;
//!
//! let paths: Vec<(u32, u32)> = program.model()?.rows("path")?;
//! assert_eq!(paths, [(1, 2), (1, 3), (2, 3)]);
//!
//! let evaluation = program.evaluation();
//! assert_eq!(evaluation.query("path(2, To)")?.answers::<(u32,)>()?, [(3,)]);
//! assert_eq!(evaluation.check().run()?.verdict(), Verdict::Agreement);
//! # Ok::<(), emden::Error>(())
//! ```
//!
//! A relation or a function can be a closure. An [`Evaluation`] has the limits, a [`Cancellation`] and
//! reports of [`Progress`].
//!
//! ```
//! use emden::{Cancellation, Reader};
//!
//! let reader = Reader::new().function("letters", |(word,): (String,)| Ok(word.chars().count()));
//! let mut program = reader.parse("long(Word) :- word(Word), letters(Word) > 4.")?;
//! program.supply("word", 1, || "the least model".split(' ').map(|word| (word,)))?;
//!
//! let stop = Cancellation::new();
//! let evaluation = program.evaluation().cancelled_by(&stop).on_progress(|at| eprintln!("{} rows", at.rows));
//! assert_eq!(evaluation.model()?.rows::<[String; 1]>("long")?, [["least"], ["model"]]);
//! # Ok::<(), emden::Error>(())
//! ```
//!
//! Goals can be written in Rust, with the combinators of [`search`], and call a program's procedures.
//!
//! ```
//! use emden::Program;
//! use emden::search::{Goal, Method, variables};
//!
//! let program = Program::parse("number(N) :- number(M), N is M + 1. number(0).")?;
//! let [n] = &variables();
//! let goal = Goal::call("number", [n]) & !Goal::unify(n, 1);
//! let first: Result<Vec<(u8,)>, _> = program.evaluation().solve(&goal, [n], Method::Matrices).typed().take(3).collect();
//! assert_eq!(first?, [(0,), (2,), (3,)]);
//! # Ok::<(), emden::Error>(())
//! ```
//!
//! The library never prints or exits. The default features are `cli`, which only the command needs, `lsp`,
//! `sqlite` and `zstd`. The feature `dataflow` adds the engine that keeps a model up to date, and `parquet` and `xlsx`
//! those formats. `full` is all of these, and `python` adds the extension module.

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;

// The wheel has the command too, which knows the library by its name.
#[cfg(feature = "python")]
extern crate self as emden;

// docs/architecture.md has the order of these layers, and tests/layers.rs holds it.
mod allegory;
mod api;
mod builtins;
mod cases;
mod check;
#[cfg(feature = "python")]
mod cli;
mod control;
#[cfg(feature = "dataflow")]
mod dataflow;
mod fixpoint;
mod functors;
mod io;
mod job;
mod lint;
#[cfg(feature = "lsp")]
mod lsp;
mod program;
#[cfg(feature = "python")]
mod python;
mod report;
mod run;
pub mod search;
mod store;
mod syntax;
mod table;
mod term;
#[cfg(test)]
mod testing;
mod why;

pub use allegory::Strategy;
#[cfg(feature = "dataflow")]
pub use api::{Change, Live};
pub use api::{Check, Evaluation, Model, Query};
pub use cases::Trial;
pub use check::{Report, Verdict};
pub use control::limits::{Cancellation, Progress};
pub use control::unfinished::remove_unfinished_files;
#[cfg(feature = "dataflow")]
pub use dataflow::Cluster;
pub use io::answer::Answer;
pub use io::export::Export;
pub use io::results::Rows;
pub use job::Engine;
pub use lint::Lint;
pub use program::Program;
pub use report::costs::{Cost, Profile};
pub use report::error::{Error, ErrorKind, Note, Place, Result};
pub use syntax::{Dialect, Reader};
pub use term::convert::{FromRow, IntoRow};
pub use term::{Compound, Term};
pub use why::Explanation;
