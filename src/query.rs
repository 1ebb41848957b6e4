//! Answering a goal.

use crate::allegory::{Solver, Strategy};
use crate::error::{Error, Result};
use crate::evaluation::{Engine, Evaluation};
use crate::io::export::append_cell;
use crate::io::load::Loader;
use crate::limits::Alarm;
use crate::program::demand::{Demanded, demanded};
use crate::program::files::Output;
use crate::program::{GoalKind, ProcedureId, Program};
use crate::search::{Method, SearchTree, Searcher};
use crate::term::convert::FromRow;
use crate::term::dictionary::Dictionary;
use crate::term::operators::Operators;
use crate::term::write::Style;
use crate::term::{Symbol, Term, Variable};
use std::fmt;
use std::io::Write;
use std::ops::ControlFlow;

/// A program with a goal added, as a procedure whose parameters are the goal's named variables.
pub(crate) struct Posed {
    pub program: Program,
    pub procedure: ProcedureId,
    pub names: Vec<Symbol>,
    pub text: String,
}

impl Posed {
    pub fn new(evaluation: &Evaluation<'_>, goal: &str) -> Result<Posed> {
        let are_symbols = |names: &[Symbol]| {
            let all: Vec<ProcedureId> = (0..evaluation.program.procedures.len()).collect();
            let load = |alarm: &Alarm| {
                evaluation.pool()?.install(|| Loader { lenient: true, ..evaluation.loader(alarm) }.load(&all, &[]))
            };
            let has = |dictionary: &Dictionary, name: &Symbol| {
                !dictionary.is_computed(dictionary.encode(&Term::Atom(name.clone())))
            };
            evaluation
                .limits
                .watch(|alarm| load(alarm))
                .map_or(true, |it| names.iter().any(|name| has(&it.dictionary, name)))
        };
        let (program, (procedure, names)) = crate::syntax::with_goal(evaluation.program, goal, &are_symbols)?;
        Ok(Posed { program, procedure, names, text: goal.trim().trim_start_matches("?-").trim().into() })
    }

    pub fn answer(&self, values: Vec<Term>) -> Answer<'_> {
        Answer { names: &self.names, values, operators: &self.program.operators }
    }

    pub fn free(&self) -> Vec<Term> {
        (0..self.names.len()).map(Term::Variable).collect()
    }
}

/// The values that one solution gives a goal's variables. `Display` writes `X = o, Z = s(Y)`, or `true`.
pub struct Answer<'a> {
    names: &'a [Symbol],
    values: Vec<Term>,
    operators: &'a Operators,
}

impl Answer<'_> {
    /// The value of the goal's variable of this name.
    pub fn get(&self, name: &str) -> Option<&Term> {
        self.iter().find(|binding| binding.0 == name).map(|binding| binding.1)
    }

    /// Each variable's name and value, in the goal's order. Those whose names start with `_` are left out.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Term)> {
        self.names.iter().map(|name| &**name).zip(&self.values)
    }

    /// An unbound variable goes by the name of the last of the goal's that it is.
    fn name(&self, variable: Variable) -> String {
        let own = self.values.iter().rposition(|value| *value == Term::Variable(variable));
        own.map_or_else(|| format!("_{}", crate::term::write::letter_name(variable)), |at| self.names[at].to_string())
    }

    fn text(&self, value: &Term, priority: u16) -> String {
        Style { operators: self.operators, ..Style::naming(&|variable| self.name(variable)) }.text(value, priority)
    }

    /// The values as a line of CSV, with its line end.
    pub fn to_csv(&self) -> String {
        let cell = |value: &Term| match value {
            Term::Atom(text) | Term::String(text) => text.to_string(),
            _ => self.text(value, 999),
        };
        csv_line(self.values.iter().map(cell))
    }
}

fn csv_line(cells: impl ExactSizeIterator<Item = String>) -> String {
    let (mut line, alone) = (Vec::new(), cells.len() == 1);
    for cell in cells {
        append_cell(&cell, b',', alone && cell.is_empty(), &mut line);
        line.push(b',');
    }
    line.pop();
    String::from_utf8_lossy(&line).into_owned() + "\n"
}

impl fmt::Display for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bindings =
            self.iter().map(|(name, value)| (name, self.text(value, 699))).filter(|(name, value)| name != value);
        let bindings: Vec<String> = bindings.map(|(name, value)| format!("{name} = {value}")).collect();
        f.write_str(&if bindings.is_empty() { "true".into() } else { bindings.join(", ") })
    }
}

impl fmt::Debug for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A goal, and how to answer it. [`Evaluation::query`] makes one.
#[must_use]
pub struct Query<'a> {
    evaluation: Evaluation<'a>,
    posed: Posed,
    strategy: Strategy,
    bottom_up: Option<Engine>,
    search: Option<Method>,
    trace: Option<&'a mut (dyn Write + Send)>,
}

impl<'p> Evaluation<'p> {
    /// Reads a goal, such as `path(a, X), X \= b`. It is in Prolog's notation or, if the program is Soufflé's,
    /// in that one.
    pub fn query(&self, goal: &str) -> Result<Query<'p>> {
        Ok(Query {
            evaluation: self.clone(),
            posed: Posed::new(self, goal)?,
            strategy: Strategy::Automatic,
            bottom_up: None,
            search: None,
            trace: None,
        })
    }
}

impl<'a> Query<'a> {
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
        SearchTree::new(&self.evaluation, &self.posed, self.search.unwrap_or_default(), depth)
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
        let Query { evaluation, posed, strategy, bottom_up, search, trace } = self;
        let (names, pool) = (&posed.names, evaluation.pool()?);
        evaluation.limits.watch(|alarm| {
            if let Some(engine) = bottom_up {
                let Demanded { program, root, .. } =
                    demanded(&posed.program, posed.procedure, None).map_err(|problem| posed.program.locate(problem))?;
                let model = evaluation
                    .of(&program)
                    .engine(engine)
                    .model_of(vec![Output::plain(root, Default::default())], alarm)?;
                let mut rows = model.relations().flat_map(|rows| rows.iter());
                let _ = rows.try_for_each(|values| each(&posed.answer(values), output));
                return Ok(model.warnings.clone());
            }
            pool.install(|| {
                if let Some(method) = search {
                    let searcher = Searcher::new(&evaluation, &posed.program, alarm, method);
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
                let loader = Loader { program: &posed.program, ..evaluation.loader(alarm) };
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
                    return Ok(solver.warnings);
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
                Ok(solver.warnings)
            })
        })
    }
}
