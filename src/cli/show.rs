//! `emden show`.

use super::Status;
use super::errors::{Needs, Source};
use super::options::{Evaluating, Reading};
use clap::{Args, ValueEnum};
use std::path::PathBuf;

#[derive(Clone, Copy, ValueEnum)]
enum View {
    /// The program in van Emden's procedural notation
    Procedural,
    /// The strata, and each rule's filters, products and projection
    Plan,
    /// Each procedure as a union of compositions of tabular relations
    Allegory,
    /// The instructions of the compiled machine
    Code,
    /// The procedures and strata, for Graphviz
    Graph,
}

/// Print a program as one of the stages sees it
#[derive(Args)]
#[command(after_help = "Examples:
  emden show family.pl procedural
  emden show graph.pl plan -F facts
  emden show graph.pl graph | dot -Tsvg > strata.svg")]
pub struct Show {
    /// The program's file
    program: PathBuf,
    /// What to print
    view: View,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

impl Show {
    pub(super) fn source(&self) -> Source {
        Source::new(&self.program, &self.reading, &self.evaluating, Needs::Search)
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        let reader = self.evaluating.limiting(self.reading.reader()).defer_functors(true);
        let program = self.reading.read_with(&reader, &self.program)?;
        Ok(super::print(&match self.view {
            View::Procedural => program.to_procedural(),
            View::Allegory => program.to_allegory()?,
            View::Code => program.to_code()?,
            View::Graph => program.to_graph(),
            View::Plan => self.evaluating.of(&program).plan()?,
        }))
    }
}
