//! Settings for evaluating a program, and the way from them to a model.

use crate::callback::Callback;
use crate::context::{Context, Ending};
use crate::error::{Error, Result, Span};
use crate::fixpoint::{self, Schema};
use crate::io::load::{Database, Loader, Share};
use crate::limits::{Alarm, Cancellation, Limits, Progress};
use crate::model::Model;
use crate::program::files::{Format, Output};
use crate::program::strata::{CallGraph, Stratum, strata};
use crate::program::{ProcedureId, Program};
use crate::term::interner::Blocks;
use std::path::PathBuf;
use std::time::Duration;

/// A way to compute a least model. All give the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Semi-naive rounds over sets of cells, in parallel.
    #[default]
    Fixpoint,
    /// Van Emden's table algebra as he defines it, iterated naively. It is slow.
    Tables,
    /// Differential Dataflow, which can keep a model up to date and spread it over processes. It needs the
    /// cargo feature `dataflow`, and refuses rows with variables.
    Dataflow,
}

/// A program with the settings to evaluate it by. [`Program::evaluation`] makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Evaluation<'p> {
    pub(crate) program: &'p Program,
    pub(crate) folder: PathBuf,
    pub(crate) threads: usize,
    pub(crate) engine: Engine,
    pub(crate) max_rounds: Option<usize>,
    pub(crate) profiled: bool,
    #[cfg(feature = "dataflow")]
    pub(crate) cluster: Option<crate::dataflow::Cluster>,
    pub(crate) limits: Limits,
    outputs: Vec<String>,
}

impl Program {
    /// An evaluation with the usual settings, which can then be changed.
    pub fn evaluation(&self) -> Evaluation<'_> {
        let (engine, max_rounds, limits, outputs) = Default::default();
        Evaluation {
            program: self,
            folder: self.conventions.facts.clone(),
            threads: 0,
            engine,
            max_rounds,
            profiled: false,
            #[cfg(feature = "dataflow")]
            cluster: None,
            limits,
            outputs,
        }
    }

    /// The least model, with the usual settings.
    pub fn model(&self) -> Result<Model<'_>> {
        self.evaluation().model()
    }
}

impl<'p> Evaluation<'p> {
    /// Looks for the input files in this folder.
    pub fn facts_in(self, folder: impl Into<PathBuf>) -> Self {
        Evaluation { folder: folder.into(), ..self }
    }

    /// Uses this many threads. 0, the default, is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Evaluation { threads, ..self }
    }

    /// Computes the model with this engine.
    pub fn engine(self, engine: Engine) -> Self {
        Evaluation { engine, ..self }
    }

    /// Stops at this iterate of the program's operator. If there was more to derive, the model [is partial](Model::is_partial).
    pub fn max_rounds(self, rounds: usize) -> Self {
        Evaluation { max_rounds: Some(rounds), ..self }
    }

    /// Measures each rule and relation, for [`Model::profile`]. The rules of a round then take turns.
    pub fn profiled(self, profiled: bool) -> Self {
        Evaluation { profiled, ..self }
    }

    /// Gives up with [`ErrorKind::Limit`](crate::ErrorKind::Limit) after this long.
    pub fn timeout(mut self, time: Duration) -> Self {
        self.limits.time = Some(time);
        self
    }

    /// Gives up with [`ErrorKind::Limit`](crate::ErrorKind::Limit) once the process holds this many bytes. The default is four
    /// fifths of what the machine or the control group has. It has effect on Linux only.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.limits.memory = Some(bytes);
        self
    }

    /// Gives up with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) once this switch is thrown.
    pub fn cancelled_by(mut self, cancellation: &Cancellation) -> Self {
        self.limits.cancellation = cancellation.clone();
        self
    }

    /// Calls `observer` about ten times a second while the work lasts, from another thread.
    pub fn on_progress(mut self, observer: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.limits.observer = Some(Callback::new(std::sync::Arc::new(observer)));
        self
    }

    /// Makes `name`, or `name/arity`, an output. Those named so take the place of the program's own.
    pub fn output(mut self, name: impl Into<String>) -> Self {
        self.outputs.push(name.into());
        self
    }

    /// The same settings for a program derived from this one. No limit on rounds applies to it.
    pub(crate) fn of<'q>(&self, program: &'q Program) -> Evaluation<'q> {
        Evaluation {
            program,
            folder: self.folder.clone(),
            max_rounds: None,
            profiled: false,
            #[cfg(feature = "dataflow")]
            cluster: None,
            outputs: Vec::new(),
            threads: self.threads,
            engine: self.engine,
            limits: self.limits.clone(),
        }
    }

    pub(crate) fn outputs(&self) -> Result<Vec<Output>> {
        let (program, mut outputs) = (self.program, Vec::new());
        for name in &self.outputs {
            let before = outputs.len();
            for (id, procedure) in
                program.procedures.iter().enumerate().filter(|(_, procedure)| procedure.is_called(name))
            {
                let declared: Vec<Output> = program
                    .outputs
                    .iter()
                    .filter(|output| output.procedure == id && output.layout.format != Format::Size)
                    .cloned()
                    .collect();
                outputs.extend(if declared.is_empty() {
                    vec![Output {
                        columns: if program.conventions.outputs.is_some() {
                            procedure.columns.clone()
                        } else {
                            Vec::new()
                        },
                        layout: program.conventions.layout.clone(),
                        ..Output::plain(id, procedure.span)
                    }]
                } else {
                    declared
                });
            }
            if outputs.len() == before {
                let (name, arity) =
                    name.rsplit_once('/').map_or((&**name, None), |(name, arity)| (name, arity.parse().ok()));
                return Err(program.locate(program.unknown(name, arity, Span::default())));
            }
        }
        Ok(if self.outputs.is_empty() { program.outputs() } else { outputs })
    }

    pub(crate) fn pool(&self) -> Result<rayon::ThreadPool> {
        // Plans and bodies are walked recursively, to a depth that the readers bound.
        let builder = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(32 << 20);
        #[cfg(test)]
        let builder = builder.start_handler(crate::probe::inheritance());
        builder.build().map_err(Error::threads)
    }

    pub(crate) fn loader<'a>(&'a self, alarm: &'a Alarm) -> Loader<'a> {
        Loader { program: self.program, folder: &self.folder, alarm, facts: true, lenient: false, share: Share::WHOLE }
    }

    /// The strata that the `wanted` procedures need, and all of their procedures.
    pub(crate) fn strata(
        &self,
        wanted: &[ProcedureId],
        loader: &Loader<'_>,
    ) -> Result<(Vec<Stratum<'p>>, Vec<ProcedureId>)> {
        let graph = CallGraph::new(self.program, wanted);
        let strata =
            strata(self.program, &graph, self.max_rounds.is_some()).map_err(|problem| self.program.locate(problem))?;
        for procedure in graph.needed().map(|id| &self.program.procedures[id]) {
            if !loader.lenient
                && loader.inputs(procedure).is_err()
                && crate::syntax::LIBRARY.find(&procedure.name, procedure.arity).is_some()
            {
                let problem = procedure
                    .span
                    .invalid(format!("{procedure} is in the library of queries, and has no finite least model"));
                return Err(self.program.locate(problem.help("`emden query` runs such procedures")));
            }
        }
        Ok((strata, graph.needed().collect()))
    }

    /// The strata that the `wanted` procedures need, how their relations are stored, and the rows that they start from.
    pub(crate) fn prepare(
        &self,
        wanted: &[ProcedureId],
        loader: &Loader<'_>,
    ) -> Result<(Vec<Stratum<'p>>, Schema, Database)> {
        let ((mut strata, needed), is_fast) = (self.strata(wanted, loader)?, self.engine != Engine::Tables);
        if is_fast && self.max_rounds.is_none() {
            fixpoint::unfold(self.program, &mut strata, wanted, false);
        }
        let schema = Schema::new(self.program, &strata, is_fast);
        let database = loader.load(&needed, &schema.leading_columns(&strata))?;
        Ok((strata, schema, database))
    }

    /// Computes the least model, as far as the outputs need it.
    pub fn model(&self) -> Result<Model<'p>> {
        self.limits.watch(|alarm| self.model_of(self.outputs()?, alarm))
    }

    #[cfg(not(feature = "dataflow"))]
    fn dataflow_model(&self, _: Vec<Output>, _: &Alarm) -> Result<Model<'p>> {
        let error = Error::new(crate::ErrorKind::Program, "this build has no dataflow engine");
        Err(error.help("build it with the cargo feature `dataflow`: `cargo install --path . --features dataflow`"))
    }

    pub(crate) fn model_of(&self, outputs: Vec<Output>, alarm: &Alarm) -> Result<Model<'p>> {
        match self.engine {
            Engine::Dataflow => self.dataflow_model(outputs, alarm),
            _ => self.iterate(outputs, alarm, |_| ()).map(|result| result.0),
        }
    }

    /// The model by rounds, how many rows its relations had, wanted or not, and what `look` makes of the loaded rows.
    pub(crate) fn iterate<T: Send>(
        &self,
        outputs: Vec<Output>,
        alarm: &Alarm,
        look: impl FnOnce(&[Blocks]) -> T + Send,
    ) -> Result<(Model<'p>, usize, T)> {
        let (pool, wanted) = (self.pool()?, outputs.iter().map(|output| output.procedure).collect::<Vec<_>>());
        let (dictionary, (relations, ending), warnings, profile, size, seen) = pool.install(|| {
            let start = std::time::Instant::now();
            let (strata, schema, Database { dictionary, rows, mut warnings }) =
                self.prepare(&wanted, &self.loader(alarm))?;
            let (loading, mut context) =
                (start.elapsed(), Context::new(self.program, &dictionary, alarm, self.max_rounds));
            context.tally = self.profiled.then(Default::default);
            let seen = look(&rows);
            let result = fixpoint::evaluate(&context, &strata, &schema, rows, &wanted, self.engine == Engine::Tables)?;
            warnings.extend(context.warnings());
            let profile = context.tally.and_then(|tally| Some(tally.into_inner().ok()?.finish(self.program, loading)));
            let size = context.rows.into_inner();
            Ok::<_, Error>((dictionary, result, warnings, profile, size, seen))
        })?;
        let stopped_after = self.max_rounds.filter(|_| ending == Ending::Partial);
        let model = Model::new(self, outputs, dictionary, relations, pool);
        Ok((Model { stopped_after, warnings, profile, ..model }, size, seen))
    }

    /// The plans that the rules would start with, in the terms of the table algebra. The inputs whose
    /// files are there are read, for their sizes.
    pub fn plan(&self) -> Result<String> {
        let wanted: Vec<ProcedureId> = self.outputs()?.iter().map(|output| output.procedure).collect();
        self.limits.watch(|alarm| {
            self.pool()?.install(|| {
                let (strata, schema, database) =
                    self.prepare(&wanted, &Loader { lenient: true, ..self.loader(alarm) })?;
                let context = Context::new(self.program, &database.dictionary, alarm, None);
                fixpoint::show_plan(&context, &strata, &schema, schema.relations(database.rows))
            })
        })
    }
}
