//! A program, and one with its facts and settings.

use super::answers::Answers;
use super::frames::{Frame, typed, unfit};
use super::live::Live;
use super::model::Model;
use super::values::{Atoms, Seen, Unfit, object};
use super::work::{Raised, exception, interruptible, misfit, texts};
use crate::api::Evaluation;
use crate::control::callback::Callback;
use crate::control::limits::Cancellation;
use crate::io::shape::normalised;
use crate::job::Engine;
use crate::program::files::{ColumnType, Input};
use crate::program::flow::Flow;
use crate::program::strata::CallGraph;
use crate::program::{self, Procedure, ProcedureId};
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::syntax::{Dialect, Reader};
use crate::term::Term;
use crate::term::cells::coded;
use hashbrown::HashMap;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyTuple};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Reading {
    dialect: Option<String>,
    include_dirs: Vec<PathBuf>,
    macros: Vec<(String, String)>,
    pragmas: Vec<(String, String)>,
    library_dirs: Vec<PathBuf>,
    libraries: Vec<String>,
    legacy: bool,
    wide_words: bool,
    no_warn: bool,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Settings {
    folder: Option<PathBuf>,
    outputs: Vec<String>,
    engine: String,
    threads: usize,
    #[pyo3(from_py_with = seconds)]
    timeout: Option<Duration>,
    max_memory: Option<u64>,
    max_rounds: Option<usize>,
}

fn seconds(value: &Bound<'_, PyAny>) -> PyResult<Option<Duration>> {
    let time = value.extract::<Option<f64>>()?.map(Duration::try_from_secs_f64).transpose();
    time.map_err(|cause| pyo3::exceptions::PyValueError::new_err(cause.to_string()))
}

/// A name, an arity unless any will do, and a callable.
type Function = (String, Option<usize>, Py<PyAny>);

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Program {
    program: program::Program,
    functions: Vec<Function>,
}

#[pymethods]
impl Program {
    #[new]
    fn new(
        py: Python<'_>,
        text: Option<String>,
        path: PathBuf,
        reading: Reading,
        functions: Vec<Function>,
    ) -> PyResult<Program> {
        let mut reader = Reader::new().legacy(reading.legacy).wide_words(reading.wide_words);
        reader = reader
            .missing_inputs_are_empty(reading.no_warn)
            .functor_libraries(&reading.library_dirs, &reading.libraries);
        reader = reading.include_dirs.into_iter().fold(reader, Reader::include_from);
        reader = reading.macros.into_iter().fold(reader, |reader, (name, value)| reader.define(name, value));
        reader = reading.pragmas.into_iter().fold(reader, |reader, (key, value)| reader.pragma(key, value));
        let dialect = reading.dialect.map(|name| match &*name {
            "souffle" => Dialect::Souffle,
            "procedural" => Dialect::Procedural,
            _ => Dialect::Prolog,
        });
        reader = dialect.into_iter().fold(reader, Reader::dialect);
        // Each job gives the functions their bodies.
        for (name, arity, _) in &functions {
            reader = reader.function(name, |_: Vec<Term>| Err::<Term, _>("it is called before a run".into()));
            reader.functions.entry(name.as_str().into()).and_modify(|function| function.arity = *arity);
        }
        let read = || text.map_or_else(|| reader.read(path), |text| reader.parse(&text));
        Ok(Program { program: interruptible(py, (&Cancellation::new(), &Raised::default()), read)?, functions })
    }

    fn warnings(&self) -> Vec<String> {
        texts(self.program.warnings())
    }
}

/// What a job shares with its functions.
#[derive(Default)]
pub(super) struct Context {
    pub raised: Raised,
    /// Whether dates have been given or declared.
    has_dates: AtomicBool,
}

impl Context {
    pub fn atoms(&self) -> Atoms {
        if self.has_dates.load(Relaxed) { Atoms::Dates } else { Atoms::Terms }
    }

    pub fn term(&self, value: &Bound<'_, PyAny>, seen: &mut Seen) -> std::result::Result<Term, String> {
        let term = seen.term(value).map_err(|Unfit(cause)| cause)?;
        self.has_dates.fetch_or(seen.dates, Relaxed);
        Ok(term)
    }

    fn apply(&self, function: &Py<PyAny>, arguments: &[Term]) -> std::result::Result<Term, String> {
        Python::attach(|py| {
            let arguments: PyResult<Vec<_>> = arguments.iter().map(|term| object(py, term, self.atoms())).collect();
            let result = arguments.and_then(|arguments| function.bind(py).call1(PyTuple::new(py, arguments)?));
            let result = result.map_err(|exception| self.raised.keep(exception))?;
            self.term(&result, &mut Seen::default()).map_err(|cause| format!("its result is no value: {cause}"))
        })
    }
}

pub(super) struct Task {
    pub program: program::Program,
    settings: Settings,
    pub context: Arc<Context>,
    /// The types of the columns that have been given, by procedure.
    given: HashMap<ProcedureId, Vec<ColumnType>>,
}

/// The number of a procedure's columns that are given. One of the type `row` is not.
fn width(procedure: &Procedure) -> usize {
    procedure.arity - procedure.columns.iter().filter(|column| column.kind == ColumnType::Row).count()
}

/// For each of a procedure's columns, its place among some that may have `names`.
fn places(procedure: &Procedure, count: usize, names: &[String]) -> Result<Vec<Option<usize>>> {
    let is_given = |at: &usize| procedure.columns.get(*at).is_none_or(|column| column.kind != ColumnType::Row);
    let named = |at: usize| {
        let wanted = &procedure.columns.get(at)?.name;
        names
            .iter()
            .position(|name| **name == **wanted)
            .or_else(|| names.iter().position(|name| normalised(name) == normalised(wanted)))
    };
    let given = Vec::from_iter((0..procedure.arity).filter(is_given));
    let by_name = !names.is_empty() && given.iter().all(|&at| named(at).is_some());
    if !by_name
        && (count != given.len()
            || given.iter().enumerate().any(|(place, &at)| named(at).is_some_and(|it| it != place)))
    {
        let wanted = Vec::from_iter(procedure.columns.iter().map(|column| &*column.name)).join(", ");
        let list = |names: &str| if names.is_empty() { String::new() } else { format!(" ({names})") };
        let message = format!("{count} columns{} do not fit {procedure}{}", list(&names.join(", ")), list(&wanted));
        return Err(Error::new(ErrorKind::Data, message)
            .help("give each declared column by its name, or just as many in their order"));
    }
    Ok((0..procedure.arity)
        .map(|at| given.iter().position(|&it| it == at).and_then(|place| if by_name { named(at) } else { Some(place) }))
        .collect())
}

impl Task {
    /// The procedure of this name, or `name/arity`, that rows of some `width` are for.
    pub fn procedure(&self, name: &str, given: Option<usize>) -> Result<ProcedureId> {
        let procedures = &self.program.procedures;
        let named =
            (0..procedures.len()).filter(|&id| procedures[id].private.is_none() && procedures[id].is_called(name));
        let best = named.min_by_key(|&id| given.is_some_and(|given| given != width(&procedures[id])));
        best.ok_or_else(|| self.program.locate(self.program.unknown(name, None, Span::default())))
    }

    /// Has a procedure take its rows from a supplier, in the place of its files.
    fn replace_inputs(&mut self, id: ProcedureId, kinds: Vec<ColumnType>, input: Input) -> Result<()> {
        let (name, arity) = (self.program.procedures[id].name.clone(), self.program.procedures[id].arity);
        let id = self.program.extended(&name, arity)?;
        self.context.has_dates.fetch_or(kinds.contains(&ColumnType::Date), Relaxed);
        self.given.insert(id, kinds);
        self.program.procedures[id].inputs = vec![input];
        Ok(())
    }

    fn give_frame(&mut self, name: &str, frame: Frame) -> Result<()> {
        let names = frame.names();
        let id = self.procedure(name, Some(names.len()))?;
        let places = places(&self.program.procedures[id], names.len(), &names)?;
        let kinds = places.iter().map(|place| place.map_or(ColumnType::Any, |place| frame.kind(place))).collect();
        self.replace_inputs(
            id,
            kinds,
            Input::supplied(Arc::new(move |program, id, interner| frame.coded(program, id, &places, interner))),
        )
    }

    /// The cells of a row, which may be a single value.
    pub fn cells<'py>(row: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let is_row = row.is_instance_of::<PyTuple>() || row.is_instance_of::<PyList>();
        if is_row { row.try_iter()?.collect() } else { Ok(vec![row.clone()]) }
    }

    /// The terms of a procedure's row of this `number`. `names` are those of the cells, if they have any.
    pub fn row(
        &self,
        id: ProcedureId,
        number: usize,
        (cells, names): (&[Bound<'_, PyAny>], &[String]),
        seen: &mut [Seen],
    ) -> Result<Vec<Term>> {
        let procedure = &self.program.procedures[id];
        let places = places(procedure, cells.len(), names);
        let places = places.map_err(|error| {
            Error::new(ErrorKind::Data, format!("{}, row {number}: {}", procedure.name, error.message()))
        })?;
        let term = |(at, place): (usize, Option<usize>)| -> Result<Term> {
            let Some(place) = place else { return Term::try_from(number + 1) };
            let declared = procedure.columns.get(at);
            let kind = declared.map_or(ColumnType::Any, |column| column.kind);
            self.context.term(&cells[place], &mut seen[at]).and_then(|term| typed(&self.program, term, kind)).map_err(
                |cause| {
                    let name = names.get(place).cloned().or(declared.map(|column| column.name.to_string()));
                    unfit(procedure, &name.unwrap_or(place.to_string()), number, &cause)
                },
            )
        };
        places.into_iter().enumerate().map(term).collect()
    }

    fn give_rows(&mut self, py: Python<'_>, name: &str, names: &[String], given: &Bound<'_, PyAny>) -> PyResult<()> {
        let (mut given, mut rows, fault) =
            (given.try_iter()?.peekable(), Vec::new(), |error: Error| exception(py, &error));
        let first = given.peek().and_then(|row| Task::cells(row.as_ref().ok()?).ok());
        let id = self.procedure(name, first.map(|cells| cells.len())).map_err(fault)?;
        let mut seen = vec![Seen::default(); self.program.procedures[id].arity];
        for (number, row) in given.enumerate() {
            py.check_signals()?;
            rows.push(self.row(id, number, (&Task::cells(&row?)?, names), &mut seen).map_err(fault)?);
        }
        let input = Input::supplied(Arc::new(move |_, _, interner| Ok(vec![coded(&rows, interner)])));
        self.replace_inputs(id, seen.into_iter().map(Seen::kind).collect(), input).map_err(fault)
    }

    /// How the atoms in each column of a procedure come back: as those of the columns that they come from went in.
    /// `program` is this one, or one that has been made from it.
    pub fn atoms(&self, program: &program::Program, id: ProcedureId) -> Vec<Atoms> {
        let kind = |id: ProcedureId, at: usize| {
            let declared =
                program.procedures[id].columns.get(at).map(|column| column.kind).filter(|&it| it != ColumnType::Any);
            declared.or(self.given.get(&id).map(|kinds| kinds[at])).unwrap_or(ColumnType::Any)
        };
        let is_read = |id: ProcedureId| self.given.contains_key(&id) || !program.procedures[id].columns.is_empty();
        let flow = Flow::new(program, &CallGraph::new(program, &[id]), is_read);
        let of = |(at, origins): (usize, &crate::program::flow::Origins)| {
            let own = Some(kind(id, at)).filter(|&own| own != ColumnType::Any);
            let kinds = origins.iter().map(|origin| own.or(origin.map(|(id, at)| kind(id, at))));
            match kinds.clone().any(|kind| kind == Some(ColumnType::Date)) {
                true => Atoms::Dates,
                false if kinds.clone().all(|kind| kind == Some(ColumnType::Atom)) => Atoms::Text,
                false => self.context.atoms(),
            }
        };
        flow.0[id].iter().enumerate().map(of).collect()
    }

    pub fn engine(&self) -> Engine {
        match &*self.settings.engine {
            "tables" => Engine::Tables,
            "dataflow" => Engine::Dataflow,
            _ => Engine::Fixpoint,
        }
    }

    pub fn evaluation(&self, cancellation: &Cancellation) -> Evaluation<'_> {
        let Settings { folder, outputs, threads, timeout, max_memory, max_rounds, .. } = &self.settings;
        let mut evaluation =
            self.program.evaluation().cancelled_by(cancellation).threads(*threads).engine(self.engine());
        evaluation = folder.iter().fold(evaluation, Evaluation::facts_in);
        evaluation = outputs.iter().fold(evaluation, Evaluation::output);
        evaluation = timeout.iter().copied().fold(evaluation, Evaluation::timeout);
        evaluation = max_memory.iter().copied().fold(evaluation, Evaluation::max_memory);
        max_rounds.iter().copied().fold(evaluation, Evaluation::max_rounds)
    }

    /// Does some work without the GIL, until Ctrl-C.
    pub fn work<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&Cancellation) -> Result<T> + Send) -> PyResult<T> {
        let cancellation = Cancellation::new();
        interruptible(py, (&cancellation, &self.context.raised), || work(&cancellation))
    }

    pub fn value(&self, what: &str, value: &Bound<'_, PyAny>) -> PyResult<Term> {
        self.context.term(value, &mut Seen::default()).map_err(|cause| misfit(value.py(), format!("{what}: {cause}")))
    }
}

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Job(Arc<Task>);

#[pymethods]
impl Job {
    /// Each of the `facts` is a relation's name, the names of the given columns, and a capsule or some rows.
    #[new]
    fn new(
        py: Python<'_>,
        program: &Program,
        facts: Vec<(String, Vec<String>, Bound<'_, PyAny>)>,
        settings: Settings,
    ) -> PyResult<Job> {
        let mut task =
            Task { program: program.program.clone(), settings, context: Arc::default(), given: HashMap::new() };
        let declared = task.program.procedures.iter().flat_map(|procedure| &procedure.columns);
        task.context.has_dates.store(declared.into_iter().any(|column| column.kind == ColumnType::Date), Relaxed);
        for (name, _, function) in &program.functions {
            let (context, function) = (task.context.clone(), function.clone_ref(py));
            let body = move |arguments: &[Term]| context.apply(&function, arguments);
            task.program.functions.entry(name.as_str().into()).and_modify(|it| it.body = Callback::new(Arc::new(body)));
        }
        for (name, names, rows) in facts {
            if let Ok(capsule) = rows.cast::<PyCapsule>() {
                let stream = Frame::stream(capsule)?;
                let frame = py.detach(|| super::work::guarded(|| Frame::read(&name, stream)));
                frame.and_then(|frame| task.give_frame(&name, frame)).map_err(|error| exception(py, &error))?;
            } else {
                task.give_rows(py, &name, &names, &rows)?;
            }
        }
        Ok(Job(Arc::new(task)))
    }

    fn model(&self, py: Python<'_>) -> PyResult<Model> {
        self.0.work(py, |cancellation| Model::new(self.0.clone(), |task| task.evaluation(cancellation).model()))
    }

    /// Whether a fact holds, the explanation as text and as JSON, and the warnings. With a `row`, `fact` is a name.
    fn why(
        &self,
        py: Python<'_>,
        fact: String,
        row: Vec<Bound<'_, PyAny>>,
    ) -> PyResult<(bool, String, String, Vec<String>)> {
        let row = row.iter().enumerate().map(|(at, value)| self.0.value(&format!("{fact}, column {at}"), value));
        let row = row.collect::<PyResult<Vec<_>>>()?;
        let fact = if row.is_empty() { fact } else { Term::compound(fact, row).to_string() };
        let why = self.0.work(py, |cancellation| self.0.evaluation(cancellation).why(&fact))?;
        Ok((why.holds(), why.to_string(), why.to_json(), texts(why.warnings())))
    }

    /// The verdict, the report and the warnings.
    fn check(
        &self,
        py: Python<'_>,
        goal: Option<String>,
        whole: bool,
        seed: u64,
    ) -> PyResult<(String, String, Vec<String>)> {
        let report = self.0.work(py, |cancellation| {
            let check = self.0.evaluation(cancellation).check().whole(whole).seed(seed);
            goal.into_iter().fold(check, |check, goal| check.goal(goal)).run()
        })?;
        Ok((format!("{:?}", report.verdict()).to_lowercase(), report.to_string(), texts(report.warnings())))
    }

    fn query(
        &self,
        py: Python<'_>,
        goal: String,
        values: Vec<(String, Bound<'_, PyAny>)>,
        how: String,
    ) -> PyResult<Answers> {
        let values =
            values.into_iter().map(|(name, value)| Ok((self.0.value(&format!("the value for {name}"), &value)?, name)));
        Answers::start(py, self.0.clone(), goal, values.collect::<PyResult<_>>()?, how)
    }

    fn live(&self, py: Python<'_>) -> PyResult<Live> {
        self.0.work(py, |cancellation| Live::new(self.0.clone(), cancellation))
    }
}
