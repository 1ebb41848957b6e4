//! A model, and its relations as tuples and as frames.

use super::frames::capsule;
use super::task::Task;
use super::values::{Atoms, object};
use super::work::{interruptible, misfit, texts};
use crate::api::Model as Computed;
use crate::io::arrow::Values;
use crate::io::export::Export;
use crate::io::table::{self, TypedColumn};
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

/// How many rows one thread lists at a time.
const PART: usize = 1 << 16;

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
        let mut seen = hashbrown::HashSet::new();
        let mut outputs = Vec::new();
        for output in &self.0.borrow_dependent().results.outputs {
            if seen.insert(output.procedure) {
                outputs.push(output);
            }
        }
        outputs
    }

    fn listed(&self, output: &Output) -> Table {
        let results = &self.0.borrow_dependent().results;
        let table = table::Table::new(results, output);
        let listing = table.listing();
        let length = listing.len();
        let typed = table.typed_columns(&listing);
        let parts: Vec<_> =
            results.pool.install(|| listing.parts(PART).into_par_iter().map(|part| listing.columns(part)).collect());
        let atoms = self.0.borrow_owner().atoms(results.program, output.procedure);
        let mut columns = Vec::new();
        for (at, (TypedColumn { name, kind }, values)) in typed.into_iter().zip(listing.values).enumerate() {
            // What went in as text comes back as text, even if it looks like dates or there is none.
            let kind = match (kind, atoms[at]) {
                (ColumnType::Integer, Atoms::Text) if length == 0 => ColumnType::Atom,
                (ColumnType::Date, Atoms::Text | Atoms::Terms) => ColumnType::Atom,
                _ => kind,
            };
            let ranks = parts.iter().flat_map(|part| &part[at]).copied().collect();
            columns.push(Column { name, kind, atoms: atoms[at], values, ranks });
        }
        Table { columns, length }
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
        let warnings =
            interruptible(py, &model.results.limits.cancellation, &self.0.borrow_owner().context.raised, export)?;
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
            let cells =
                self.columns.iter().map(|column| object(py, &column.values[column.ranks[row] as usize], column.atoms));
            PyTuple::new(py, cells.collect::<PyResult<Vec<_>>>()?)
        };
        (start..stop.min(self.length)).map(row).collect()
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let batch = py.detach(|| {
            let (mut fields, mut arrays) = (Vec::new(), Vec::new());
            for column in &self.columns {
                let array = Values::new(&column.values, column.kind).array(&column.ranks);
                fields.push(Field::new(&column.name, array.data_type().clone(), true));
                arrays.push(array);
            }
            let options = RecordBatchOptions::new().with_row_count(Some(self.length));
            RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), arrays, &options)
        });
        capsule(py, batch.map_err(|cause| misfit(py, cause.to_string()))?)
    }
}
