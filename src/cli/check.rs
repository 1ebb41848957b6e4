//! `emden check`.

use super::Status;
use super::errors::{Needs, Source};
use super::options::{Evaluating, Reading};
use clap::Args;
use emden::Verdict;
use std::path::PathBuf;

/// Confirm the least model, or exported files, with an independent top-down engine
#[derive(Args)]
#[command(after_help = "Examples:
  emden check graph.pl -F facts
  emden check graph.pl -F facts --whole
  emden check graph.pl 'path(a, X)'
  emden check graph.pl -F facts --against out")]
pub struct Check {
    /// The program's file
    program: PathBuf,
    /// Compare the answers to this goal, and not the outputs
    goal: Option<String>,
    /// Check the files exported to this folder, in place of the fixpoint
    #[arg(long, value_name = "DIR", conflicts_with = "goal")]
    against: Option<PathBuf>,
    /// The seed for the samples of large relations
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// Test every row and every rule instance of a large model, and not samples
    #[arg(long)]
    whole: bool,
    /// Take a third opinion from a breadth-first search of the goal algebra
    #[arg(long)]
    search: bool,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

impl Check {
    pub(super) fn source(&self) -> Source {
        Source::new(&self.program, &self.reading, &self.evaluating, Needs::Model)
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        let program = self.reading.read(&self.program, &self.evaluating)?;
        let mut check = self.evaluating.of(&program).check().seed(self.seed).whole(self.whole).with_search(self.search);
        if let Some(folder) = self.against {
            check = check.against(folder);
        }
        if let Some(goal) = self.goal {
            check = check.goal(goal);
        }
        let report = check.run()?;
        self.reading.warn(report.warnings());
        let printed = super::print(&report.to_string());
        Ok(match report.verdict() {
            Verdict::Agreement => printed,
            Verdict::Disagreement => Status::Disagreement,
            _ => Status::Limit,
        })
    }
}
