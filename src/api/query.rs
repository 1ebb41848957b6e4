//! Answering a goal.

use crate::allegory::{Solver, Strategy};
use crate::io::answer::Answer;
use crate::io::load::Loader;
use crate::job::{Engine, Job};
use crate::program::GoalKind;
use crate::program::demand::{Demanded, demanded};
use crate::program::files::Output;
use crate::report::error::{Error, Result};
use crate::search::{Method, SearchTree, Searcher};
use crate::syntax::Posed;
use crate::term::Term;
use crate::term::convert::FromRow;
use std::io::Write;
use std::ops::ControlFlow;

/// A goal, and how to answer it. [`Evaluation::query`](crate::Evaluation::query) makes one.
#[must_use]
pub struct Query<'a> {
    job: Job<'a>,
    pub(crate) posed: Posed,
    strategy: Strategy,
    bottom_up: Option<Engine>,
    search: Option<Method>,
    trace: Option<&'a mut (dyn Write + Send)>,
}

impl<'a> Query<'a> {
    pub(super) fn new(job: Job<'a>, goal: &str) -> Result<Query<'a>> {
        let (posed, strategy) = (job.pose(goal)?, Strategy::Automatic);
        Ok(Query { job, posed, strategy, bottom_up: None, search: None, trace: None })
    }

    /// Gives one of the goal's variables a value, which thus need not be written into the goal's text.
    pub fn with(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.posed.bind(variable, &value.into()).map(|()| self)
    }

    /// Has the machine search in this way.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Query { strategy, ..self }
    }

    /// Has this engine, and not the machine, compute the part of the least model that the goal demands.
    pub fn bottom_up(self, engine: Engine) -> Self {
        Query { bottom_up: Some(engine), search: None, ..self }
    }

    /// Has a model of the [algebra of goals](crate::search), and not the machine, search for the answers.
    pub fn search(self, method: Method) -> Self {
        Query { search: Some(method), bottom_up: None, ..self }
    }

    /// The search forest, with the calls that are at most `depth` steps down opened.
    pub fn tree(&self, depth: usize) -> Result<SearchTree> {
        self.job.limits.watch(|alarm| {
            SearchTree::new(&self.posed, &self.job.folder, alarm, self.search.unwrap_or_default(), depth)
        })
    }

    /// Has the machine's transition rules run as written, depth-first, and write each state here.
    pub fn trace(self, to: &'a mut (dyn Write + Send)) -> Self {
        Query { trace: Some(to), ..self }
    }

    /// The names of the variables that an answer has values for.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.posed.names.iter().map(|name| &**name)
    }

    /// Every answer as a Rust value, with a column for each of the [variables](Query::variables). What the
    /// program writes is dropped.
    pub fn answers<T: FromRow>(self) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.for_each(&mut std::io::sink(), |answer, _| {
            rows.push(answer.values.clone());
            ControlFlow::Continue(())
        })?;
        rows.into_iter().map(T::from_row).collect()
    }

    /// Gives `each` the answers as they are found, until it breaks. The program's `write/1` goes to
    /// `output`, which `each` is lent too. The result is any warnings about the input files.
    pub fn for_each(
        self,
        output: &mut (dyn Write + Send),
        mut each: impl FnMut(&Answer<'_>, &mut dyn Write) -> ControlFlow<()> + Send,
    ) -> Result<Vec<Error>> {
        let Query { job, posed, strategy, bottom_up, search, trace } = self;
        let names = &posed.names;
        job.limits.watch(|alarm| {
            if let Some(engine) = bottom_up {
                let job = Job { engine, ..job.clone() };
                let Demanded { program, root, .. } =
                    demanded(job.of(&posed.program).bottom_up().program, posed.procedure, None)
                        .map_err(|problem| posed.program.locate(problem))?;
                let model = job.of(&program).model_of(vec![Output::plain(root, Default::default())], alarm)?;
                let mut rows = model.listing(root).into_rows().map(|row| row[..names.len()].to_vec());
                let _ = rows.try_for_each(|values| each(&Answer::new(&posed, values), output));
                return Ok(model.warnings.clone());
            }
            job.pool()?.install(|| {
                if let Some(method) = search {
                    let searcher = Searcher::new(&posed.program, &job.folder, alarm, method);
                    for row in searcher.rows(posed.procedure) {
                        output
                            .write_all(searcher.take_output().as_bytes())
                            .map_err(|cause| Error::file("write", "the output", &cause))?;
                        if row?.is_some_and(|values| {
                            each(&Answer { names, values, operators: &searcher.operators() }, output).is_break()
                        }) {
                            break;
                        }
                    }
                    output
                        .write_all(searcher.take_output().as_bytes())
                        .map_err(|cause| Error::file("write", "the output", &cause))?;
                    return Ok(searcher.warnings());
                }
                let loader = Loader { program: &posed.program, ..job.loader(alarm) };
                let mut solver = Solver::new(
                    &loader,
                    &[posed.procedure],
                    if trace.is_some() { Strategy::DepthFirst } else { strategy },
                    output,
                )?;
                let mut deliver = |solver: &mut Solver<'_>, values| {
                    let (operators, output) = solver.surroundings();
                    each(&Answer { names, values, operators }, output).is_continue()
                };
                let Some(trace) = trace else {
                    solver.start(posed.procedure, &posed.free())?;
                    while solver.next()?.is_some_and(|values| deliver(&mut solver, values)) {}
                    return Ok(solver.warnings());
                };
                // A goal of one call is traced as that call, as the paper does.
                let clauses = &posed.program.procedures[posed.procedure].clauses;
                let clause = &clauses[0];
                let (procedure, arguments) = match &clause.body.goals[..] {
                    [crate::program::Goal { kind: GoalKind::Call(call), .. }] if clauses.len() == 1 => {
                        (call.procedure, call.arguments.clone())
                    }
                    _ => (posed.procedure, clause.parameters.clone()),
                };
                let mut first = true;
                let show = |state: &dyn Fn() -> String| {
                    let arrow = if std::mem::take(&mut first) { " " } else { "⇒" };
                    writeln!(trace, "{arrow} {}", state()).map_err(|cause| Error::file("write", "the trace", &cause))
                };
                solver.rewrite(procedure, &arguments, show, |solver, instance| {
                    let mut solved = crate::term::unify::Substitution::default();
                    solved.unify_all(
                        &arguments,
                        &instance
                            .iter()
                            .map(|term| crate::term::unify::shifted(term, clause.variables.len()))
                            .collect::<Vec<_>>(),
                    );
                    Ok(deliver(solver, crate::term::canonical(clause.parameters.iter().map(|term| solved.apply(term)))))
                })?;
                Ok(solver.warnings())
            })
        })
    }
}
