//! Confirming a model with the second engine.

use crate::check::{Checker, Extent, Report};
use crate::job::Job;
use crate::report::error::Result;
use std::path::PathBuf;

/// A comparison of two engines. [`Evaluation::check`](crate::Evaluation::check) makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Check<'p>(pub(crate) Checker<'p>);

impl<'p> Check<'p> {
    pub(super) fn new(job: Job<'p>) -> Check<'p> {
        Check(Checker { job, goal: None, against: None, seed: 0, search: false, extent: Extent::Samples })
    }

    /// Compares the answers to this goal, and not the outputs.
    pub fn goal(mut self, goal: impl Into<String>) -> Self {
        self.0.goal = Some(goal.into());
        self
    }

    /// Compares the machine with the files exported to this folder, in place of the fixpoint. With a
    /// [goal](Check::goal), the folder is not used.
    pub fn against(mut self, folder: impl Into<PathBuf>) -> Self {
        self.0.against = Some(folder.into());
        self
    }

    /// Draws the samples of a large relation by this seed.
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.seed = seed;
        self
    }

    /// Tests every row and every rule instance of a large model, and not samples.
    pub fn whole(mut self, whole: bool) -> Self {
        self.0.extent = if whole { Extent::Whole } else { Extent::Samples };
        self
    }

    /// Has a breadth-first [search](crate::search) give a third opinion. It takes a bounded number of steps, and
    /// bears on the verdict only if it disagrees. The report names the relations on which it had no opinion.
    pub fn with_search(mut self, search: bool) -> Self {
        self.0.search = search;
        self
    }

    /// Makes the comparison.
    pub fn run(&self) -> Result<Report> {
        self.0.run()
    }
}
