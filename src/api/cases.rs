//! Testing a program on folders of facts and expected outputs.

use super::Evaluation;
use crate::cases::{self, Trial};
use crate::report::error::{Error, Result};
use std::path::Path;

/// Tests. A *case* is a folder with some input files, and a folder `expected` with files as an export would write them.
/// An input that has no file in it is empty.
impl Evaluation<'_> {
    /// Runs the program on a case, and compares each expected file with its relation, as sets of rows. The relation
    /// need not be an output. It is an error if there is no such file, or one that is of no relation.
    pub fn test(&self, case: impl AsRef<Path>) -> Result<Trial> {
        cases::test(&self.job, case.as_ref())
    }

    /// Runs the program on a case, and writes the expected files: those of the outputs, and those of other relations
    /// that are there already. The result is any warnings.
    pub fn bless(&self, case: impl AsRef<Path>) -> Result<Vec<Error>> {
        cases::bless(&self.job, case.as_ref())
    }
}
