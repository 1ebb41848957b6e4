//! A model, and its relations as tuples and as frames.

use super::frames::{capsule, column};
use super::job::Task;
use super::values::{Atoms, object};
use super::work::{interruptible, misfit, texts};
use crate::api::Model as Computed;
use crate::io::export::Export;
use crate::program::files::{ColumnType, Output};
use crate::report::error::Result;
use crate::term::Term;
use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{Field, Schema};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyTuple};
use rayon::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

self_cell::self_cell!(
    struct Held {
        owner: Arc<Task>,
        #[covariant]
        dependent: Computed,
    }
);

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Model(Held);

impl Model {
    pub fn new(task: Arc<Task>, compute: impl FnOnce(&Task) -> Result<Computed<'_>>) -> Result<Model> {
        Held::try_new(task, |task| compute(task)).map(Model)
    }

    /// One output for each relation.
    fn outputs(&self) -> Vec<&Output> {
        let (outputs, mut seen) = (&self.0.borrow_dependent().results.outputs, hashbrown::HashSet::new());
        outputs.iter().filter(|output| seen.insert(output.procedure)).collect()
    }

    fn listed(&self, output: &Output) -> Table {
        let results = &self.0.borrow_dependent().results;
        let (listing, atoms) =
            (results.listing(output.procedure), self.0.borrow_owner().atoms(results.program, output.procedure));
        let (kinds, length) = (results.typed_columns(output, &listing), listing.len());
        let parts: Vec<_> =
            results.pool.install(|| listing.parts(1 << 16).into_par_iter().map(|part| listing.columns(part)).collect());
        let column = |(at, (values, ((name, kind), atoms))): (usize, (Vec<Term>, (_, Atoms)))| {
            let kind = match (kind, atoms) {
                (ColumnType::Integer, Atoms::Text) if length == 0 => ColumnType::Atom,
                (ColumnType::Date, Atoms::Text | Atoms::Terms) => ColumnType::Atom,
                _ => kind,
            };
            Column { name, kind, atoms, values, ranks: parts.iter().flat_map(|part| &part[at]).copied().collect() }
        };
        Table {
            columns: listing.values.into_iter().zip(kinds.into_iter().zip(atoms)).enumerate().map(column).collect(),
            length,
        }
    }
}

#[pymethods]
impl Model {
    /// The name, the arity and the number of rows of each relation.
    fn relations(&self) -> Vec<(String, usize, usize)> {
        self.0.borrow_dependent().relations().map(|rows| (rows.name().into(), rows.arity(), rows.len())).collect()
    }

    fn table(&self, py: Python<'_>, number: usize) -> PyResult<Table> {
        let output =
            self.outputs().get(number).copied().ok_or_else(|| misfit(py, "there is no such relation".into()))?;
        self.0.borrow_owner().work(py, |_| Ok(self.listed(output)))
    }

    fn is_partial(&self) -> bool {
        self.0.borrow_dependent().is_partial()
    }

    fn warnings(&self) -> Vec<String> {
        texts(self.0.borrow_dependent().warnings())
    }

    /// Writes the outputs' files, and gives what is printed and the warnings.
    fn export(&self, py: Python<'_>, folder: PathBuf, spreadsheet: bool) -> PyResult<(String, Vec<String>)> {
        let (model, mut printed) = (self.0.borrow_dependent(), Vec::new());
        let export = || model.export(&Export::new().to_folder(folder).for_spreadsheets(spreadsheet), &mut printed);
        let warnings = interruptible(py, (&model.results.cancellation, &self.0.borrow_owner().context.raised), export)?;
        Ok((String::from_utf8_lossy(&printed).into(), texts(&warnings)))
    }
}

struct Column {
    name: String,
    kind: ColumnType,
    atoms: Atoms,
    /// Its different values, and the place among those of each row's.
    values: Vec<Term>,
    ranks: Vec<u32>,
}

/// A relation's rows, in the standard order of terms.
#[pyclass(frozen, module = "emden._native")]
pub(super) struct Table {
    columns: Vec<Column>,
    length: usize,
}

#[pymethods]
impl Table {
    /// The name and the type of each.
    fn columns(&self) -> Vec<(String, &'static str)> {
        self.columns.iter().map(|column| (column.name.clone(), column.kind.name())).collect()
    }

    fn rows<'py>(&self, py: Python<'py>, start: usize, stop: usize) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let row = |row: usize| {
            let cells = self.columns.iter().map(|it| object(py, &it.values[it.ranks[row] as usize], it.atoms));
            PyTuple::new(py, cells.collect::<PyResult<Vec<_>>>()?)
        };
        (start..stop.min(self.length)).map(row).collect()
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let batch = py.detach(|| {
            let arrays = Vec::from_iter(self.columns.iter().map(|it| column(&it.values, &it.ranks, it.kind)));
            let fields = self
                .columns
                .iter()
                .zip(&arrays)
                .map(|(it, array)| Field::new(&it.name, array.data_type().clone(), true));
            let (schema, options) =
                (Schema::new(Vec::from_iter(fields)), RecordBatchOptions::new().with_row_count(Some(self.length)));
            RecordBatch::try_new_with_options(Arc::new(schema), arrays, &options)
        });
        capsule(py, batch.map_err(|cause| misfit(py, cause.to_string()))?)
    }
}
