//! A program, as it has been read.

use super::work::{Raised, interruptible, texts};
use crate::control::limits::Cancellation;
use crate::program;
use crate::syntax::{Dialect, Reader};
use crate::term::Term;
use pyo3::prelude::*;
use std::path::PathBuf;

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

impl Reading {
    fn reader(self) -> Reader {
        let mut reader = Reader::new()
            .legacy(self.legacy)
            .wide_words(self.wide_words)
            .missing_inputs_are_empty(self.no_warn)
            .functor_libraries(&self.library_dirs, &self.libraries);
        for folder in self.include_dirs {
            reader = reader.include_from(folder);
        }
        for (name, value) in self.macros {
            reader = reader.define(name, value);
        }
        for (key, value) in self.pragmas {
            reader = reader.pragma(key, value);
        }
        match self.dialect.as_deref() {
            None => reader,
            Some("souffle") => reader.dialect(Dialect::Souffle),
            Some("procedural") => reader.dialect(Dialect::Procedural),
            Some(_) => reader.dialect(Dialect::Prolog),
        }
    }
}

/// A Python function that a program may call.
#[derive(FromPyObject)]
pub(super) struct Function {
    #[pyo3(item(0))]
    pub name: String,
    /// `None` if it takes any number of arguments.
    #[pyo3(item(1))]
    arity: Option<usize>,
    #[pyo3(item(2))]
    pub callable: Py<PyAny>,
}

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Program {
    pub program: program::Program,
    pub functions: Vec<Function>,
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
        let mut reader = reading.reader();
        // Each job gives the functions their bodies.
        for Function { name, arity, .. } in &functions {
            reader = reader.function(name, |_: Vec<Term>| Err::<Term, _>("it is called before a run".into()));
            reader.functions.entry(name.as_str().into()).and_modify(|function| function.arity = *arity);
        }
        let read = || text.map_or_else(|| reader.read(path), |text| reader.parse(&text));
        Ok(Program { program: interruptible(py, &Cancellation::new(), &Raised::default(), read)?, functions })
    }

    fn warnings(&self) -> Vec<String> {
        texts(self.program.warnings())
    }
}
