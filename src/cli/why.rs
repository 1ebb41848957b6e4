//! `emden why`.

use super::Status;
use super::errors::{Needs, Source};
use super::options::{Evaluating, Reading};
use clap::{Args, ValueEnum};
use std::path::PathBuf;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    /// Graphviz
    Dot,
    Json,
}

/// Print a shortest proof of a fact, or where each rule for it fails
#[derive(Args)]
#[command(after_help = "Examples:
  emden why graph.pl 'path(a, c)'
  emden why analysis.dl 'Alias(\"p\", \"q\")' -F facts
  emden why graph.pl 'path(a, c)' --format dot | dot -Tsvg > proof.svg")]
pub struct Why {
    /// The program's file
    program: PathBuf,
    /// The fact, without variables
    fact: String,
    /// How to print the explanation
    #[arg(long, value_name = "NAME", default_value = "text")]
    format: Format,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

impl Why {
    pub(super) fn source(&self) -> Source {
        Source::new(&self.program, &self.reading, &self.evaluating, Needs::Search)
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        let program = self.reading.read(&self.program, &self.evaluating)?;
        let explanation = self.evaluating.of(&program).why(&self.fact)?;
        self.reading.warn(explanation.warnings());
        Ok(super::print(&match self.format {
            Format::Text => explanation.to_string(),
            Format::Dot => explanation.to_dot(),
            Format::Json => explanation.to_json(),
        }))
    }
}
