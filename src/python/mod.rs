//! The extension module `emden._native`. The package in python/emden gives it its face, and _native.pyi its types.

mod answers;
mod facts;
mod frames;
mod job;
mod live;
mod model;
mod program;
mod task;
mod values;
mod work;

use pyo3::prelude::*;
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

#[cfg(wheel)]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the `emden` command, and gives its exit status.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>, file: Option<PathBuf>, launcher: String) -> u8 {
    py.detach(|| {
        let status = crate::cli::main(crate::cli::Process { arguments, file, launcher: Some(launcher) });
        // Python's exit does not flush Rust's buffer. If the reader has gone, there is nobody to tell.
        let _ = std::io::stdout().flush();
        status
    })
}

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_class::<program::Program>()?;
    module.add_class::<job::Job>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<model::Table>()?;
    module.add_class::<answers::Answers>()?;
    module.add_class::<live::Live>()
}
