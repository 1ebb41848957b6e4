//! All that can be done with a program.

#[cfg(feature = "dataflow")]
use super::Live;
use super::{Check, Model, Query};
use crate::control::callback::Callback;
use crate::control::limits::{Cancellation, Progress};
#[cfg(feature = "dataflow")]
use crate::dataflow::Cluster;
use crate::job::{Engine, Job};
use crate::program::Program;
use crate::report::error::{Error, Result};
use crate::search::{Goal, Method, Solutions};
use crate::term::Term;
use crate::why::Explanation;
use std::path::PathBuf;
use std::time::Duration;

/// A program with the settings to evaluate it by. [`Program::evaluation`] makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Evaluation<'p> {
    pub(crate) job: Job<'p>,
}

/// The settings.
impl Evaluation<'_> {
    /// Looks for the input files in this folder.
    pub fn facts_in(mut self, folder: impl Into<PathBuf>) -> Self {
        self.job.folder = folder.into();
        self
    }

    /// Uses this many threads. 0, the default, is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.job.threads = threads;
        self
    }

    /// Computes the model with this engine.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.job.engine = engine;
        self
    }

    /// Stops at this iterate of the program's operator. If there was more to derive, the model [is partial](Model::is_partial).
    pub fn max_rounds(mut self, rounds: usize) -> Self {
        self.job.max_rounds = Some(rounds);
        self
    }

    /// Measures each rule and relation, for [`Model::profile`]. The rules of a round then take turns.
    pub fn profiled(mut self, profiled: bool) -> Self {
        self.job.profiled = profiled;
        self
    }

    /// Gives up with [`ErrorKind::Limit`](crate::ErrorKind::Limit) after this long.
    pub fn timeout(mut self, time: Duration) -> Self {
        self.job.limits.time = Some(time);
        self
    }

    /// Counts the [timeout](Evaluation::timeout) from this moment, such as when the reading of the program began, and
    /// not from the start of each piece of work.
    pub fn timed_from(mut self, start: std::time::Instant) -> Self {
        self.job.limits.since = Some(start);
        self
    }

    /// Gives up with [`ErrorKind::Limit`](crate::ErrorKind::Limit) once the process holds this many bytes. The default is four
    /// fifths of what the machine or the control group has. It has effect on Linux only.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.job.limits.memory = Some(bytes);
        self
    }

    /// Gives up with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) once this switch is thrown.
    pub fn cancelled_by(mut self, cancellation: &Cancellation) -> Self {
        self.job.limits.cancellation = cancellation.clone();
        self
    }

    /// Calls `observer` about ten times a second while the work lasts, from another thread.
    pub fn on_progress(mut self, observer: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.job.limits.observer = Some(Callback::new(std::sync::Arc::new(observer)));
        self
    }

    /// Calls `end`, from another thread, if a limit on time or memory has been reached and the work has gone on for a third
    /// of a second or grown by a tenth since. A few steps cannot be interrupted, such as sorting a very large output, so
    /// `end` should [remove the unfinished files](crate::remove_unfinished_files) and end the process.
    ///
    /// With it the limits also cover [`Model::export`].
    pub fn on_overrun(mut self, end: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        self.job.limits.last_resort = Some(Callback::new(std::sync::Arc::new(end)));
        self
    }

    /// Makes `name`, or `name/arity`, an output. Those named so take the place of the program's own.
    pub fn output(mut self, name: impl Into<String>) -> Self {
        self.job.outputs.push(name.into());
        self
    }

    /// Has the [dataflow engine](Engine::Dataflow) share the work with other processes, which must have the same
    /// program, input files and number of threads.
    ///
    /// The [model](Evaluation::model) is then this process's part of each output, and its files are named
    /// `NAME.part-I-of-N.csv`. Its [export](Model::export) waits until every process has written its own.
    #[cfg(feature = "dataflow")]
    pub fn across(mut self, cluster: Cluster) -> Self {
        self.job.cluster = Some(cluster);
        self.engine(Engine::Dataflow)
    }
}

/// The work.
impl<'p> Evaluation<'p> {
    /// Computes the least model, as far as the outputs need it.
    pub fn model(&self) -> Result<Model<'p>> {
        Model::new(&self.job.bottom_up())
    }

    /// Reads a goal, such as `path(a, X), X \= b`. It is in Prolog's notation or, if the program is Soufflé's,
    /// in that one.
    pub fn query(&self, goal: &str) -> Result<Query<'p>> {
        Query::new(self.job.clone(), goal)
    }

    /// Searches for the instances of the `wanted` terms under which a goal holds. The limits of this
    /// evaluation hold from now until the result is dropped. What the program writes is dropped.
    pub fn solve(&self, goal: &Goal, wanted: impl IntoIterator<Item = impl Into<Term>>, method: Method) -> Solutions {
        let wanted = wanted.into_iter().map(Into::into).collect();
        Solutions::new(self.job.program, &self.job.folder, self.job.limits.start(), goal, wanted, method)
    }

    /// Whether the program is a Prolog script: it has `:- initialization(Goal)`, names no outputs, and has no least model.
    pub fn is_script(&self) -> bool {
        self.job.is_script()
    }

    /// Runs the goals of the program's directives, such as `:- initialization(main)`, in turn. What they write goes to
    /// `output`. One that fails is an error, and so is [`halt`](crate::ErrorKind::Halted). The result is any warnings.
    pub fn run_script(&self, output: &mut (dyn std::io::Write + Send)) -> Result<Vec<Error>> {
        self.job.run_script(output)
    }

    /// A check of this evaluation's outputs by the top-down machine.
    pub fn check(&self) -> Check<'p> {
        Check::new(self.job.clone())
    }

    /// Explains a fact without variables, such as `path(a, c)`: by a proof of the least height if it holds,
    /// and otherwise by the goal at which each clause fails. With `ord`, the height is the least within each recursion.
    ///
    /// ```
    /// let program = emden::Program::parse("edge(a, b). path(X, Y) :- edge(X, Y).")?;
    /// let explanation = program.evaluation().why("path(a, b)")?;
    /// assert!(explanation.holds() && explanation.to_string().contains("└─ edge(a, b)"));
    /// # Ok::<(), emden::Error>(())
    /// ```
    pub fn why(&self, fact: &str) -> Result<Explanation> {
        crate::why::why(&self.job.bottom_up(), fact)
    }

    /// The plans that the rules would start with, in the terms of the table algebra. The inputs whose
    /// files are there are read, for their sizes.
    pub fn plan(&self) -> Result<String> {
        self.job.bottom_up().plan()
    }

    /// Computes the least model on the [dataflow engine](crate::Engine::Dataflow), and keeps what it takes to
    /// update it. The limits of this evaluation hold for each commit.
    #[cfg(feature = "dataflow")]
    pub fn live(&self) -> Result<Live<'p>> {
        Live::new(&self.job.relational())
    }
}

impl Goal {
    /// As [`Evaluation::solve`], with no program and the usual limits.
    pub fn solve(&self, wanted: impl IntoIterator<Item = impl Into<Term>>, method: Method) -> Solutions {
        Program::new().evaluation().solve(self, wanted, method)
    }
}
