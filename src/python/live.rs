//! A model that follows its facts.

use super::facts;
use super::model::Model;
use super::task::Task;
use super::values::object;
use super::work::{exception, interruptible, texts};
use crate::api::{Live as Following, Model as Computed};
use crate::control::limits::Cancellation;
use crate::control::lock;
use crate::io::results::Results;
use crate::report::error::Result;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::sync::{Arc, Mutex};

self_cell::self_cell!(
    struct Held {
        owner: Arc<Task>,
        #[not_covariant]
        dependent: Following,
    }
);

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Live {
    task: Arc<Task>,
    /// It is locked only without the GIL, which the program's functions need while it is.
    held: Mutex<Held>,
    cancellation: Cancellation,
}

impl Live {
    pub fn new(task: Arc<Task>, cancellation: &Cancellation) -> Result<Live> {
        let held = Held::try_new(task.clone(), |task| task.evaluation(cancellation).live())?;
        Ok(Live { task, held: Mutex::new(held), cancellation: cancellation.clone() })
    }

    fn with<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut Following<'_>) -> Result<T> + Send) -> PyResult<T> {
        self.task.refuse_fork(py, "a live model")?;
        let work = || lock(&self.held).with_dependent_mut(|_, live| work(live));
        interruptible(py, &self.cancellation, &self.task.context.raised, work)
    }
}

#[pymethods]
impl Live {
    /// Has some rows come or go at the next commit. If one does not fit, none does.
    fn stage(&self, py: Python<'_>, name: String, rows: Vec<Bound<'_, PyAny>>, comes: bool) -> PyResult<()> {
        self.task.refuse_fork(py, "a live model")?;
        let mut facts = Vec::new();
        for (number, row) in rows.iter().enumerate() {
            facts.extend(facts::one_row(&self.task, &name, number, row)?);
        }
        let stage = |live: &mut Following<'_>| {
            for (id, row) in facts {
                let name = &self.task.program.procedures[id].name;
                if comes { live.insert(name, row) } else { live.remove(name, row) }?;
            }
            Ok(())
        };
        py.detach(|| lock(&self.held).with_dependent_mut(|_, live| stage(live))).map_err(|error| exception(py, &error))
    }

    fn commit(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |live| live.commit())
    }

    fn warnings(&self, py: Python<'_>) -> Vec<String> {
        py.detach(|| lock(&self.held).with_dependent(|_, live| texts(live.warnings())))
    }

    /// What the last commit did: each relation's name, whether a row has come, and the row.
    fn changes<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, bool, Bound<'py, PyTuple>)>> {
        let program = &self.task.program;
        let mut atoms_of = hashbrown::HashMap::new();
        let mut changes = Vec::new();
        for change in self.with(py, |live| Ok(live.changes()))? {
            let id = program.find(&change.relation, change.row.len());
            let atoms =
                atoms_of.entry(id).or_insert_with(|| id.map(|id| self.task.atoms(program, id)).unwrap_or_default());
            let atoms = atoms.iter().copied().chain(std::iter::repeat(self.task.context.atoms()));
            let row: PyResult<Vec<_>> =
                change.row.iter().zip(atoms).map(|(term, atoms)| object(py, term, atoms)).collect();
            changes.push((change.relation, change.added, PyTuple::new(py, row?)?));
        }
        Ok(changes)
    }

    fn model(&self, py: Python<'_>) -> PyResult<Model> {
        self.with(py, |live| {
            // The copy must refer to the task's program, which outlives it, and not to the live model.
            let Results { outputs, dictionary, relations, stopped_after, warnings, pool, part, .. } =
                live.model()?.results;
            Model::new(self.task.clone(), |task| {
                let program = &task.program;
                let results = Results {
                    program,
                    outputs,
                    dictionary,
                    relations,
                    stopped_after,
                    warnings,
                    pool,
                    limits: Default::default(),
                    part,
                };
                Ok(Computed { results, profile: None })
            })
        })
    }
}
