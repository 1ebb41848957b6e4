//! Answering a goal.

use crate::allegory::{Solver, Strategy};
use crate::control::limits::Alarm;
use crate::io::answer::Answer;
use crate::io::load::Loader;
use crate::job::{Engine, Job};
use crate::program::demand::{Demanded, demanded};
use crate::program::files::Output;
use crate::program::{Call, Goal, GoalKind};
use crate::report::error::{Error, Result, Span};
use crate::search::{Method, SearchTree, Searcher};
use crate::syntax::Posed;
use crate::term::convert::FromRow;
use crate::term::unify::{Substitution, shifted};
use crate::term::{Term, canonical};
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

/// What answers a goal.
#[derive(Clone, Copy)]
enum Answerer {
    Machine,
    BottomUp(Engine),
    Search(Method),
}

/// A goal, and how to answer it. [`Evaluation::query`](crate::Evaluation::query) makes one.
#[must_use]
pub struct Query<'a> {
    job: Job<'a>,
    pub(crate) posed: Posed,
    strategy: Strategy,
    answerer: Answerer,
    trace: Option<&'a mut (dyn Write + Send)>,
}

impl<'a> Query<'a> {
    pub(super) fn new(job: Job<'a>, goal: &str) -> Result<Query<'a>> {
        let posed = job.pose(goal)?;
        Ok(Query { job, posed, strategy: Strategy::Automatic, answerer: Answerer::Machine, trace: None })
    }

    /// Gives one of the goal's variables a value, which thus need not be written into the goal's text.
    pub fn with(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.posed.bind(variable, &value.into())?;
        Ok(self)
    }

    /// Has the machine search in this way.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Query { strategy, ..self }
    }

    /// Has this engine, and not the machine, compute the part of the least model that the goal demands.
    pub fn bottom_up(self, engine: Engine) -> Self {
        Query { answerer: Answerer::BottomUp(engine), ..self }
    }

    /// Has a model of the [algebra of goals](crate::search), and not the machine, search for the answers.
    pub fn search(self, method: Method) -> Self {
        Query { answerer: Answerer::Search(method), ..self }
    }

    /// The search forest, with the calls that are at most `depth` steps down opened.
    pub fn tree(&self, depth: usize) -> Result<SearchTree> {
        let method = if let Answerer::Search(method) = self.answerer { method } else { Method::default() };
        self.job.limits.watch(|alarm| SearchTree::new(&self.posed, &self.job.folder, alarm, method, depth))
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
        let Query { job, posed, strategy, answerer, trace } = self;
        job.limits.watch(|alarm| {
            let asking = Asking { job: &job, posed: &posed, alarm, each: &mut each };
            match (answerer, trace) {
                (Answerer::BottomUp(engine), _) => asking.by_model(engine, output),
                (Answerer::Search(method), _) => job.pool()?.install(|| asking.by_search(method, output)),
                (Answerer::Machine, None) => job.pool()?.install(|| asking.by_machine(strategy, output)),
                (Answerer::Machine, Some(trace)) => job.pool()?.install(|| asking.by_rewriting(trace, output)),
            }
        })
    }
}

type Receiver<'a> = dyn FnMut(&Answer<'_>, &mut dyn Write) -> ControlFlow<()> + Send + 'a;

/// A goal on its way to an engine. Each way of answering it gives the warnings about the input files.
struct Asking<'a> {
    job: &'a Job<'a>,
    posed: &'a Posed,
    alarm: &'a Arc<Alarm>,
    each: &'a mut Receiver<'a>,
}

impl<'a> Asking<'a> {
    /// Computes the part of the least model that the goal demands.
    fn by_model(self, engine: Engine, output: &mut dyn Write) -> Result<Vec<Error>> {
        let posed = self.posed;
        let job = Job { engine, ..self.job.of(&posed.program) };
        let demand = demanded(job.bottom_up().program, posed.procedure, None);
        let Demanded { program, root, .. } = demand.map_err(|problem| posed.program.locate(problem))?;
        let model = job.of(&program).model_of(vec![Output::plain(root, Span::default())], self.alarm)?;
        for mut values in model.listing(root).into_rows() {
            values.truncate(posed.names.len());
            if (self.each)(&Answer::new(posed, values), output).is_break() {
                break;
            }
        }
        Ok(model.warnings.clone())
    }

    fn by_search(self, method: Method, output: &mut dyn Write) -> Result<Vec<Error>> {
        let searcher = Searcher::new(&self.posed.program, &self.job.folder, self.alarm, method);
        let pass_on_output = |output: &mut dyn Write| {
            let written = output.write_all(searcher.take_output().as_bytes());
            written.map_err(|cause| Error::file("write", "the output", &cause))
        };
        for row in searcher.rows(self.posed.procedure) {
            // What the program wrote comes before the answer or the error that followed it.
            pass_on_output(output)?;
            let Some(values) = row? else { continue };
            let answer = Answer { names: &self.posed.names, values, operators: &searcher.operators() };
            if (self.each)(&answer, output).is_break() {
                break;
            }
        }
        pass_on_output(output)?;
        Ok(searcher.warnings())
    }

    fn solver<'s>(&self, strategy: Strategy, output: &'s mut dyn Write) -> Result<Solver<'s>>
    where
        'a: 's,
    {
        let loader = Loader { program: &self.posed.program, ..self.job.loader(self.alarm) };
        Solver::new(&loader, &[self.posed.procedure], strategy, output)
    }

    fn deliver(&mut self, solver: &mut Solver<'_>, values: Vec<Term>) -> ControlFlow<()> {
        let (operators, output) = solver.surroundings();
        (self.each)(&Answer { names: &self.posed.names, values, operators }, output)
    }

    fn by_machine(mut self, strategy: Strategy, output: &mut dyn Write) -> Result<Vec<Error>> {
        let mut solver = self.solver(strategy, output)?;
        solver.start(self.posed.procedure, &self.posed.free())?;
        while let Some(values) = solver.next()? {
            if self.deliver(&mut solver, values).is_break() {
                break;
            }
        }
        Ok(solver.warnings())
    }

    /// Runs the machine's transition rules as they are written, and writes each state to the `trace`.
    fn by_rewriting(mut self, trace: &mut dyn Write, output: &mut dyn Write) -> Result<Vec<Error>> {
        let mut solver = self.solver(Strategy::DepthFirst, output)?;
        // The goal is the body of a clause whose parameters are its variables. One call is traced as that call, as the
        // paper does.
        let clauses = &self.posed.program.procedures[self.posed.procedure].clauses;
        let clause = &clauses[0];
        let traced = match &clause.body.goals[..] {
            [Goal { kind: GoalKind::Call(call), .. }] if clauses.len() == 1 => call.clone(),
            _ => Call { procedure: self.posed.procedure, arguments: clause.parameters.clone() },
        };
        let values_under = |instance: &[Term]| {
            let apart: Vec<Term> = instance.iter().map(|term| shifted(term, clause.variables.len())).collect();
            let mut solved = Substitution::default();
            solved.unify_all(&traced.arguments, &apart);
            canonical(clause.parameters.iter().map(|parameter| solved.apply(parameter)))
        };
        let mut arrow = " ";
        let show = |state: &str| {
            let written = writeln!(trace, "{arrow} {state}");
            arrow = "⇒";
            written.map_err(|cause| Error::file("write", "the trace", &cause))
        };
        let deliver = |solver: &mut Solver<'_>, instance: Vec<Term>| self.deliver(solver, values_under(&instance));
        solver.rewrite(traced.procedure, &traced.arguments, show, deliver)?;
        Ok(solver.warnings())
    }
}
