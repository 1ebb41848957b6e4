//! A program with its facts and settings, which models, answers and live models share.

use super::program::Program;
use super::values::{Atoms, Seen, object};
use super::work::{Raised, exception, interruptible};
use crate::api::Evaluation;
use crate::control::callback::Callback;
use crate::control::limits::Cancellation;
use crate::io::convert::{Cell, Misfit, names};
use crate::job::Engine;
use crate::program::files::{ColumnType, Input, Layout, Supplier};
use crate::program::flow::{Flow, Origin, Origins};
use crate::program::strata::CallGraph;
use crate::program::{self, ProcedureId};
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::term::Term;
use hashbrown::HashMap;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(super) struct Settings {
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

/// What a task shares with its functions.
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

    pub fn cell(&self, value: &Bound<'_, PyAny>, seen: &mut Seen) -> Cell<'static> {
        let cell = seen.cell(value);
        if seen.has_dates {
            self.has_dates.store(true, Relaxed);
        }
        cell
    }

    /// The term of a value that is in no column.
    fn term(&self, value: &Bound<'_, PyAny>) -> std::result::Result<Term, Misfit> {
        match self.cell(value, &mut Seen::default()) {
            Cell::Null => Err(Misfit::new("it is null")),
            cell => cell.untyped(),
        }
    }

    fn apply(&self, function: &Py<PyAny>, arguments: &[Term]) -> std::result::Result<Term, String> {
        Python::attach(|py| {
            let arguments: PyResult<Vec<_>> = arguments.iter().map(|term| object(py, term, self.atoms())).collect();
            let result = arguments.and_then(|arguments| function.bind(py).call1(PyTuple::new(py, arguments)?));
            let result = result.map_err(|exception| self.raised.keep(exception))?;
            self.term(&result).map_err(|misfit| format!("its result is no value: {}", misfit.cause))
        })
    }
}

pub(super) struct Task {
    pub program: program::Program,
    settings: Settings,
    pub context: Arc<Context>,
    /// The types of the columns that have been given, by procedure.
    given: HashMap<ProcedureId, Vec<ColumnType>>,
    /// The process that made it.
    process: u32,
}

impl Task {
    /// A task with no facts yet.
    pub fn new(py: Python<'_>, read: &Program, settings: Settings) -> Task {
        let mut program = read.program.clone();
        let mut declared = program.procedures.iter().flat_map(|procedure| &procedure.columns);
        let has_dates = declared.any(|column| column.kind == ColumnType::Date).into();
        let context = Arc::new(Context { raised: Raised::default(), has_dates });
        for function in &read.functions {
            let (context, callable) = (context.clone(), function.callable.clone_ref(py));
            let body = move |arguments: &[Term]| context.apply(&callable, arguments);
            if let Some(declared) = program.functions.get_mut(function.name.as_str()) {
                declared.body = Callback::new(Arc::new(body));
            }
        }
        Task { program, settings, context, given: HashMap::new(), process: std::process::id() }
    }

    /// The procedure of this name, or `name/arity`. Of several, it is the one that takes rows of this `width`.
    pub fn procedure(&self, name: &str, width: Option<usize>) -> Result<ProcedureId> {
        let procedures = &self.program.procedures;
        let named = (0..procedures.len()).filter(|&id| procedures[id].is_called(name));
        let best = named.min_by_key(|&id| width.is_some_and(|width| width != names::width(&procedures[id])));
        best.ok_or_else(|| self.program.locate(self.program.unknown(name, None, Span::default())))
    }

    /// The options of a procedure's input directive, which hold for what is given in the place of its file too.
    pub fn layout(&self, id: ProcedureId) -> Layout {
        let holder = &self.program.procedures[self.program.procedures[id].intake.unwrap_or(id)];
        holder.inputs.first().map(|input| input.layout.clone()).unwrap_or_default()
    }

    /// Has a procedure take its rows from a supplier, in the place of its files. `kinds` are what its columns hold.
    pub fn supply(&mut self, id: ProcedureId, kinds: Vec<ColumnType>, supplier: Arc<Supplier>) -> Result<()> {
        let mut input = Input::supplied(supplier);
        input.layout = Layout { format: input.layout.format, file: None, standard: false, ..self.layout(id) };
        let (name, arity) = (self.program.procedures[id].name.clone(), self.program.procedures[id].arity);
        let id = self.program.extended(&name, arity)?;
        self.context.has_dates.fetch_or(kinds.contains(&ColumnType::Date), Relaxed);
        self.given.insert(id, kinds);
        self.program.procedures[id].inputs = vec![input];
        Ok(())
    }

    /// The type that a column is declared with, or else that of the values that it was given.
    fn kind(&self, program: &program::Program, origin: Origin) -> ColumnType {
        let declared = program.procedures[origin.procedure].columns.get(origin.column).map(|column| column.kind);
        let given = self.given.get(&origin.procedure).map(|kinds| kinds[origin.column]);
        declared.filter(|&kind| kind != ColumnType::Any).or(given).unwrap_or(ColumnType::Any)
    }

    /// How the atoms in each column of a procedure come back: as those of the columns that they come from went in.
    /// `program` is this one, or one that has been made from it.
    pub fn atoms(&self, program: &program::Program, procedure: ProcedureId) -> Vec<Atoms> {
        let is_read = |id: ProcedureId| self.given.contains_key(&id) || !program.procedures[id].columns.is_empty();
        let flow = Flow::new(program, &CallGraph::new(program, &[procedure]), is_read);
        let atoms = |(column, origins): (usize, &Origins)| {
            let kinds = Vec::from_iter(origins.read.iter().map(|&origin| self.kind(program, origin)));
            match self.kind(program, Origin { procedure, column }) {
                ColumnType::Date => Atoms::Dates,
                ColumnType::Atom => Atoms::Text,
                ColumnType::Any if kinds.contains(&ColumnType::Date) => Atoms::Dates,
                ColumnType::Any if !origins.has_others && kinds.iter().all(|&kind| kind == ColumnType::Atom) => {
                    Atoms::Text
                }
                _ => self.context.atoms(),
            }
        };
        flow.of_columns(procedure).iter().enumerate().map(atoms).collect()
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
        if let Some(folder) = folder {
            evaluation = evaluation.facts_in(folder);
        }
        for name in outputs {
            evaluation = evaluation.output(name);
        }
        if let Some(time) = *timeout {
            evaluation = evaluation.timeout(time);
        }
        if let Some(bytes) = *max_memory {
            evaluation = evaluation.max_memory(bytes);
        }
        if let Some(rounds) = *max_rounds {
            evaluation = evaluation.max_rounds(rounds);
        }
        evaluation
    }

    /// Does some work without the GIL, until Ctrl-C.
    pub fn work<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&Cancellation) -> Result<T> + Send) -> PyResult<T> {
        let cancellation = Cancellation::new();
        interruptible(py, &cancellation, &self.context.raised, || work(&cancellation))
    }

    /// Fails in a forked child, which lacks the threads that `what` needs and would wait for them forever.
    pub fn refuse_fork(&self, py: Python<'_>, what: &str) -> PyResult<()> {
        if self.process == std::process::id() {
            return Ok(());
        }
        let error = Error::new(ErrorKind::Program, format!("{what} cannot go on in a forked process"));
        Err(exception(py, &error.help("start it in this process, or take its results before the fork")))
    }

    /// The term of a value in a goal. `what` says where it is.
    pub fn value(&self, what: &str, value: &Bound<'_, PyAny>) -> PyResult<Term> {
        self.context.term(value).map_err(|misfit| exception(value.py(), &misfit.within(what).into()))
    }
}
