//! Listing all of a program's errors, once a command has met the first.
//!
//! A Prolog program's unknown procedures and unsafe clauses are found by the engine that runs it, one at a time. The
//! lint finds them all.

use super::options::{Evaluating, Reading};
use emden::{Error, ErrorKind, Reader};
use std::path::{Path, PathBuf};

/// Whether a command needs the program's least model, and so refuses what only a search can run.
#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    Model,
    Search,
}

/// What it takes to read a command's program again.
pub struct Source {
    path: PathBuf,
    reader: Reader,
    facts: Option<PathBuf>,
    needs: Needs,
}

fn position(error: &Error) -> Option<(&str, usize, usize)> {
    error.place().map(|place| (&*place.file, place.line, place.column))
}

impl Source {
    pub fn new(path: &Path, reading: &Reading, evaluating: &Evaluating, needs: Needs) -> Source {
        let reader = evaluating.limiting(reading.reader());
        Source { path: path.into(), reader, facts: evaluating.fact_dir.clone(), needs }
    }

    /// All the errors of the program, if the `first` is one of them and they are more than it knows of.
    pub fn all_errors(&self, first: &Error) -> Option<Vec<Error>> {
        // A pipe cannot be read twice.
        if !matches!(first.kind(), ErrorKind::Syntax | ErrorKind::Program) || !self.path.is_file() {
            return None;
        }
        let lint = self.reader.lint(&self.path, self.facts.as_deref()).ok()?;
        let mut errors = lint.errors().to_vec();
        let refused = lint.warnings().iter().filter(|warning| warning.name() == Some("needs-query"));
        let known = errors.len();
        errors.extend(refused.filter(|_| self.needs == Needs::Model).cloned());
        if errors.len() > known {
            errors.sort_by(|a, b| position(a).cmp(&position(b)));
        }
        let has_first = errors.iter().any(|error| position(error) == position(first));
        (has_first && errors.len() > first.all().count()).then_some(errors)
    }
}
