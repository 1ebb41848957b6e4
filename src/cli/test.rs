//! `emden test`.

use super::options::{Evaluating, Reading};
use super::{Status, interrupt, print, report};
use clap::Args;
use emden::{Cancellation, ErrorKind, Evaluation};
use std::path::{Path, PathBuf};

/// Run a program on folders of facts, and compare its relations with the expected ones
#[derive(Args)]
#[command(
    mut_arg("fact_dir", |fact_dir| fact_dir.hide(true).conflicts_with("cases")),
    after_help = "A case is a folder with some input files, and a folder `expected` with the files of some relations.
An input with no file is empty. `-` marks a row that is missing, and `+` one that is not expected.

Examples:
  emden test graph.pl cases/*
  emden test analysis.dl cases/new --bless"
)]
pub struct Test {
    /// The program's file
    program: PathBuf,
    /// The folders of the cases
    #[arg(required = true, value_name = "CASE")]
    cases: Vec<PathBuf>,
    /// Write each case's expected files from what the program derives
    #[arg(long)]
    bless: bool,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
}

/// How many cases have ended in each way.
#[derive(Default)]
struct Tally {
    passed: usize,
    failed: usize,
    /// The status of each that could not be run.
    errors: Vec<Status>,
}

impl Tally {
    fn status(&self) -> Status {
        if self.errors.contains(&Status::Fault) {
            Status::Fault
        } else if self.failed > 0 {
            Status::Disagreement
        } else {
            self.errors.first().copied().unwrap_or(Status::Done)
        }
    }
}

impl Test {
    /// Runs or blesses a case, and tells whether it has passed.
    fn run_case(&self, evaluation: &Evaluation<'_>, case: &Path) -> emden::Result<bool> {
        if self.bless {
            self.reading.warn(&evaluation.bless(case)?);
            print(&format!("blessed {}\n", case.display()));
            return Ok(true);
        }
        let trial = evaluation.test(case)?;
        self.reading.warn(trial.warnings());
        print(&format!("{} {}\n{trial}", if trial.has_passed() { "ok" } else { "FAILED" }, case.display()));
        Ok(trial.has_passed())
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        let program = self.reading.read(&self.program, &self.evaluating)?;
        let stop = Cancellation::new();
        interrupt::cancels(&stop);
        let mut tally = Tally::default();
        for case in &self.cases {
            match self.run_case(&self.evaluating.each(&program).cancelled_by(&stop), case) {
                Ok(true) => tally.passed += 1,
                Ok(false) => tally.failed += 1,
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) => {
                    print(&format!("ERROR {}\n", case.display()));
                    tally.errors.push(report(&error));
                }
            }
        }
        if !self.bless {
            print(&format!("{} passed, {} failed\n", tally.passed, tally.failed + tally.errors.len()));
        }
        Ok(tally.status())
    }
}
