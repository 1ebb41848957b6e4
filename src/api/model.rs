//! The result of a bottom-up evaluation.

use crate::io::export::Export;
use crate::io::results::{Results, Rows};
use crate::job::{Engine, Job};
use crate::report::error::{Error, ErrorKind, Result};
use crate::run::profile::Profile;
use crate::term::convert::FromRow;
use std::fmt;
use std::io::Write;

/// The outputs of a program's least model.
pub struct Model<'p> {
    pub(crate) results: Results<'p>,
    pub(crate) profile: Option<Profile>,
}

impl<'p> Model<'p> {
    pub(super) fn new(job: &Job<'p>) -> Result<Model<'p>> {
        job.limits.watch(|alarm| {
            let outputs = job.outputs()?;
            if job.engine == Engine::Dataflow {
                return Ok(Model { results: job.model_of(outputs, alarm)?, profile: None });
            }
            let run = job.iterate(outputs, alarm, |_| ())?;
            Ok(Model { results: run.results, profile: run.profile })
        })
    }

    /// Whether [`Evaluation::max_rounds`](crate::Evaluation::max_rounds) stopped the work, so that rows may be missing.
    pub fn is_partial(&self) -> bool {
        self.results.stopped_after.is_some()
    }

    /// What was doubtful in the input files.
    pub fn warnings(&self) -> &[Error] {
        &self.results.warnings
    }

    /// What the rules and relations cost, if the evaluation was [profiled](crate::Evaluation::profiled).
    pub fn profile(&self) -> Option<&Profile> {
        self.profile.as_ref()
    }

    /// The outputs, in the order in which the program names them.
    pub fn relations(&self) -> impl Iterator<Item = Rows<'_>> {
        let mut seen = hashbrown::HashSet::new();
        let mut relations = Vec::new();
        for output in &self.results.outputs {
            if seen.insert(output.procedure) {
                relations.push(Rows { model: &self.results, procedure: output.procedure });
            }
        }
        relations.into_iter()
    }

    /// The output called `name`, or `name/arity`.
    pub fn relation(&self, name: &str) -> Option<Rows<'_>> {
        self.relations().find(|rows| self.results.program.procedures[rows.procedure].is_called(name))
    }

    /// The rows of the output called `name`, or `name/arity`, as Rust values in the standard order of terms.
    pub fn rows<T: FromRow>(&self, name: &str) -> Result<Vec<T>> {
        let missing = || {
            let outputs: Vec<&str> = self.relations().map(|rows| rows.name()).collect();
            let error = Error::new(ErrorKind::Program, format!("{name} is not an output of this model"));
            error.help(format!("its outputs are [{}], and `Evaluation::output` chooses others", outputs.join(", ")))
        };
        self.relation(name).ok_or_else(missing)?.typed().collect()
    }

    /// Delivers the outputs, with their rows in the standard order of terms. What is printed goes to `out`.
    ///
    /// Files are written beside their targets and renamed once all are whole, so a failure leaves the
    /// earlier files as they were. Devices, pipes and open descriptors are written to as they stand, and each
    /// SQLite database in one transaction. The result is any warnings.
    pub fn export(&self, export: &Export, out: &mut (dyn Write + Send)) -> Result<Vec<Error>> {
        self.results.export(export, out)
    }
}

impl fmt::Debug for Model<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.relations()).finish()
    }
}
