//! Reading a program, and writing it in other forms. [`crate::program::additions`] adds to one from Rust.

use super::{Evaluation, Model};
use crate::job::Job;
use crate::program::Program;
use crate::report::error::Result;
use crate::syntax::{Reader, procedural};
use std::path::Path;

impl Program {
    /// Reads the program in a file, in any notation.
    pub fn read(path: impl AsRef<Path>) -> Result<Program> {
        Reader::new().read(path)
    }

    /// Reads the program in `text`, in any notation.
    pub fn parse(text: &str) -> Result<Program> {
        Reader::new().parse(text)
    }

    /// Adds the clauses and directives in `text`, which is in the Prolog notation or, if the program is Soufflé's,
    /// in that one. After an error, the program is as it was.
    pub fn add_clauses(&mut self, text: &str) -> Result<&mut Program> {
        *self = crate::syntax::with_clauses(self, text)?;
        Ok(self)
    }

    /// An evaluation with the usual settings, which can then be changed.
    pub fn evaluation(&self) -> Evaluation<'_> {
        Evaluation { job: Job::new(self) }
    }

    /// The least model, with the usual settings.
    pub fn model(&self) -> Result<Model<'_>> {
        self.evaluation().model()
    }

    /// The program in the procedural notation, which reads back as the same program.
    pub fn to_procedural(&self) -> String {
        procedural::write(self)
    }

    /// Each procedure as a union of compositions of tabular relations.
    pub fn to_allegory(&self) -> Result<String> {
        crate::allegory::to_allegory(self)
    }

    /// Each procedure as the instructions of the compiled machine.
    pub fn to_code(&self) -> Result<String> {
        crate::allegory::to_code(self)
    }
}
