//! Which files a run reads and writes, for a build tool.

use super::{Evaluation, Model};
use crate::control::limits::Alarm;
use crate::io::export::Export;
use crate::program::strata::CallGraph;
use crate::report::error::Result;
use std::collections::BTreeSet;
use std::path::PathBuf;

impl Evaluation<'_> {
    /// The files that the model depends on: those of the program, and those of the inputs that the outputs need.
    pub fn files_read(&self) -> Result<BTreeSet<PathBuf>> {
        let (job, alarm) = (self.job.bottom_up(), Alarm::default());
        let sources = job.program.sources.files().iter().map(|source| PathBuf::from(&source.name));
        let mut files: BTreeSet<PathBuf> = sources.filter(|path| path.is_file()).collect();
        let wanted = Vec::from_iter(job.outputs()?.iter().map(|output| output.procedure));
        for id in CallGraph::new(job.program, &wanted).needed() {
            files.extend(job.loader(&alarm).files(&job.program.procedures[id])?);
        }
        Ok(files)
    }
}

impl Model<'_> {
    /// The files that an [export](Model::export) writes.
    pub fn files_written(&self, export: &Export) -> BTreeSet<PathBuf> {
        self.results.targets(export).into_iter().collect()
    }
}
