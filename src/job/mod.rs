//! The way from a program and its settings to a model: load the inputs, pick an engine, and run it.

#[cfg(feature = "dataflow")]
pub(crate) mod dataflow;
mod prepare;

use crate::allegory::{Solver, Strategy};
use crate::control::limits::{Alarm, Limits};
use crate::fixpoint;
use crate::io::load::{Database, Loader, Share};
use crate::io::results::Results;
use crate::program::files::{Format, Output};
use crate::program::strata::{CallGraph, Stratum, strata};
use crate::program::{Clause, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::run::context::{Context, Ending};
use crate::run::profile::Profile;
use crate::store::Relation;
use crate::syntax::Posed;
use crate::term::dictionary::Dictionary;
use crate::term::interner::Blocks;
use crate::term::{Symbol, Term};
use prepare::{Prepared, for_all_procedures};
use std::path::PathBuf;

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

/// A program with the settings to evaluate it by.
#[derive(Clone, Debug)]
pub(crate) struct Job<'p> {
    pub program: &'p Program,
    pub folder: PathBuf,
    pub threads: usize,
    pub engine: Engine,
    pub max_rounds: Option<usize>,
    pub profiled: bool,
    #[cfg(feature = "dataflow")]
    pub cluster: Option<crate::dataflow::Cluster>,
    pub limits: Limits,
    /// The names of those that take the place of the program's own.
    pub outputs: Vec<String>,
}

/// A model that was computed by rounds.
pub(crate) struct Iterated<'p, T> {
    pub results: Results<'p>,
    /// How many rows its relations had, wanted or not.
    pub size: usize,
    pub profile: Option<Profile>,
    /// What was made of the loaded rows.
    pub seen: T,
}

impl<'p> Job<'p> {
    pub fn new(program: &'p Program) -> Job<'p> {
        let (engine, max_rounds, limits, outputs) = Default::default();
        Job {
            program,
            folder: program.conventions.facts.clone(),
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

    /// The results that are these relations, with nothing else to tell.
    fn results(
        &self,
        outputs: Vec<Output>,
        dictionary: Dictionary,
        relations: Vec<Option<Relation>>,
        pool: rayon::ThreadPool,
    ) -> Results<'p> {
        let program = self.program;
        let (stopped_after, warnings, part) = Default::default();
        Results {
            program,
            outputs,
            dictionary,
            relations,
            stopped_after,
            warnings,
            pool: pool.into(),
            limits: self.limits.clone(),
            part,
        }
    }

    /// The same job, for the program with the meanings that Prolog's everyday goals have in a least model.
    pub fn relational(&self) -> Job<'p> {
        let (alarm, program) = (Alarm::default(), self.program);
        let has_file =
            |id: ProcedureId| program.procedures.get(id).is_some_and(|it| self.loader(&alarm).inputs(it).is_ok());
        self.rewritten(crate::syntax::relational(program, &has_file))
    }

    /// The same job, for the program with its roll-ups in levels. The dataflow engine has none.
    pub fn layered(&self) -> Job<'p> {
        self.rewritten(
            (self.engine != Engine::Dataflow).then(|| crate::program::rollup::layered(self.program)).flatten(),
        )
    }

    /// The job as a bottom-up engine takes it.
    pub fn bottom_up(&self) -> Job<'p> {
        self.relational().layered()
    }

    fn rewritten(&self, program: Option<Program>) -> Job<'p> {
        Job { program: program.map_or(self.program, |program| self.program.rewritten.keep(program)), ..self.clone() }
    }

    /// The same settings for a program derived from this one. No limit on rounds applies to it.
    pub fn of<'q>(&self, program: &'q Program) -> Job<'q> {
        Job {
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

    pub fn outputs(&self) -> Result<Vec<Output>> {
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

    /// The program with a goal added.
    pub fn pose(&self, goal: &str) -> Result<Posed> {
        let are_symbols = |names: &[Symbol]| {
            let all: Vec<ProcedureId> = (0..self.program.procedures.len()).collect();
            let load =
                |alarm: &Alarm| self.pool()?.install(|| Loader { lenient: true, ..self.loader(alarm) }.load(&all, &[]));
            let has = |dictionary: &Dictionary, name: &Symbol| {
                !dictionary.is_computed(dictionary.encode(&Term::Atom(name.clone())))
            };
            self.limits.watch(|alarm| load(alarm)).map_or(true, |it| names.iter().any(|name| has(&it.dictionary, name)))
        };
        Posed::new(self.program, goal, &are_symbols)
    }

    /// Whether the program is one to run for its `initialization` goals: it has some, and no least model to give.
    pub fn is_script(&self) -> bool {
        let has_model = || {
            let (job, alarm) = (self.bottom_up(), Alarm::default());
            let wanted: Vec<ProcedureId> = job.program.outputs().iter().map(|output| output.procedure).collect();
            !wanted.is_empty() && job.strata(&wanted, &job.loader(&alarm)).is_ok()
        };
        !self.program.script.is_empty() && self.program.outputs.is_empty() && self.outputs.is_empty() && !has_model()
    }

    /// Runs the goals of the program's directives in turn, each to its first solution.
    pub fn run_script(&self, output: &mut (dyn std::io::Write + Send)) -> Result<Vec<Error>> {
        let mut program = self.program.clone();
        let add = |(at, goal): (usize, &Clause)| {
            let id = program.mention(&format!("$initialization {at}"), 0, goal.span);
            program.procedures[id].clauses.push(goal.clone());
            id
        };
        let goals: Vec<ProcedureId> = self.program.script.iter().enumerate().map(add).collect();
        self.limits.watch(|alarm| {
            self.pool()?.install(|| {
                let mut solver = Solver::new(
                    &Loader { program: &program, ..self.loader(alarm) },
                    &goals,
                    Strategy::Automatic,
                    output,
                )?;
                for &goal in &goals {
                    let failed = || {
                        program.locate(program.procedures[goal].span.problem(ErrorKind::Evaluation, "this goal failed"))
                    };
                    solver.start(goal, &[]).and_then(|()| solver.next())?.ok_or_else(failed)?;
                }
                Ok(solver.warnings())
            })
        })
    }

    pub fn pool(&self) -> Result<rayon::ThreadPool> {
        crate::control::pool::pool(self.threads)
    }

    pub fn loader<'a>(&'a self, alarm: &'a Alarm) -> Loader<'a> {
        Loader { program: self.program, folder: &self.folder, alarm, facts: true, lenient: false, share: Share::WHOLE }
    }

    /// The strata that the `wanted` procedures need, and all of their procedures.
    pub fn strata(&self, wanted: &[ProcedureId], loader: &Loader<'_>) -> Result<(Vec<Stratum<'p>>, Vec<ProcedureId>)> {
        let graph = CallGraph::new(self.program, wanted);
        let strata =
            strata(self.program, &graph, self.max_rounds.is_some()).map_err(|problem| self.program.locate(problem))?;
        self.check_bottom_up(&graph, loader)?;
        Ok((strata, graph.needed().collect()))
    }

    /// Refuses the procedures that only a query can run.
    fn check_bottom_up(&self, graph: &CallGraph, loader: &Loader<'_>) -> Result<()> {
        for procedure in graph.needed().map(|id| &self.program.procedures[id]) {
            if procedure.merge.is_some() {
                let problem = procedure
                    .span
                    .invalid(format!("{procedure} is tabled with a lattice, whose join is a Prolog procedure"));
                return Err(self.program.locate(problem.help("`emden query` runs such procedures")));
            }
            if !loader.lenient
                && loader.inputs(procedure).is_err()
                && crate::syntax::library::find(&procedure.name, procedure.arity).is_some()
            {
                let problem = procedure
                    .span
                    .invalid(format!("{procedure} is in the library of queries, and has no finite least model"));
                return Err(self.program.locate(problem.help("`emden query` runs such procedures")));
            }
        }
        Ok(())
    }

    #[cfg(not(feature = "dataflow"))]
    fn dataflow_model(&self, _: Vec<Output>, _: &Alarm) -> Result<Results<'p>> {
        let error = Error::new(ErrorKind::Program, "this build has no dataflow engine");
        Err(error.help("build it with the cargo feature `dataflow`: `cargo install --path . --features dataflow`"))
    }

    pub fn model_of(&self, outputs: Vec<Output>, alarm: &Alarm) -> Result<Results<'p>> {
        match self.engine {
            Engine::Dataflow => self.dataflow_model(outputs, alarm),
            _ => self.iterate(outputs, alarm, |_| ()).map(|it| it.results),
        }
    }

    /// Computes the model by rounds. `look` is shown the loaded rows first.
    pub fn iterate<T: Send>(
        &self,
        outputs: Vec<Output>,
        alarm: &Alarm,
        look: impl FnOnce(&[Blocks]) -> T + Send,
    ) -> Result<Iterated<'p, T>> {
        let (pool, wanted) = (self.pool()?, outputs.iter().map(|output| output.procedure).collect::<Vec<_>>());
        let (dictionary, (relations, ending), warnings, profile, size, seen) = pool.install(|| {
            let start = std::time::Instant::now();
            let Prepared { program, strata, schema, database } = self.prepare(&wanted, &self.loader(alarm))?;
            let Database { dictionary, rows, mut warnings } = database;
            let loading = start.elapsed();
            let mut context = Context::new(&program, &dictionary, alarm, self.max_rounds);
            context.tally = self.profiled.then(Default::default);
            let unrun = self
                .program
                .script
                .first()
                .map(|goal| goal.span.invalid("a goal in a directive is not run, since the program has outputs"));
            warnings.extend(unrun.map(|problem| self.program.locate(problem.help("give it to `emden query`"))));
            let seen = look(&rows);
            let rows = for_all_procedures(rows, &program);
            let result = fixpoint::evaluate(&context, &strata, &schema, rows, &wanted, self.engine == Engine::Tables);
            warnings.extend(context.warnings());
            let profile = context.tally.and_then(|tally| Some(tally.into_inner().ok()?.finish(&program, loading)));
            let (mut relations, ending) = result.map_err(|error| error.with_profile(profile.clone()))?;
            relations.truncate(self.program.procedures.len());
            let size = context.rows.into_inner();
            Ok::<_, Error>((dictionary, (relations, ending), warnings, profile, size, seen))
        })?;
        let stopped_after = self.max_rounds.filter(|_| ending == Ending::Partial);
        let model = self.results(outputs, dictionary, relations, pool);
        Ok(Iterated { results: Results { stopped_after, warnings, ..model }, size, profile, seen })
    }

    pub fn plan(&self) -> Result<String> {
        let wanted: Vec<ProcedureId> = self.outputs()?.iter().map(|output| output.procedure).collect();
        self.limits.watch(|alarm| {
            self.pool()?.install(|| {
                let Prepared { program, strata, schema, database } =
                    self.prepare(&wanted, &Loader { lenient: true, ..self.loader(alarm) })?;
                let context = Context::new(&program, &database.dictionary, alarm, None);
                let inputs = schema.relations(for_all_procedures(database.rows, &program));
                fixpoint::show_plan(&context, &strata, &schema, inputs)
            })
        })
    }
}
