//! A Soufflé program with the files that it includes, as one text that can be read when they are gone.
//!
//! A bundle holds the sources as they were, so it is preprocessed again at each reading and messages keep their places.

use super::files::Files;
use super::{Dialect, Reader};
use crate::control::lock;
use crate::program::Program;
use crate::report::error::{Error, ErrorKind, Result};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub(super) fn damaged() -> Error {
    Error::new(ErrorKind::File, "the bundled program is damaged")
}

impl Reader {
    /// Reads a Soufflé program, and also gives a *bundle*: one text with the program and every file that it
    /// includes, as they are now.
    pub fn bundle(&self, path: impl AsRef<Path>) -> Result<(Program, String)> {
        let path = path.as_ref();
        let folder = std::env::current_dir().unwrap_or_default();
        let heading = json!({"program": path.to_string_lossy(), "folder": folder.to_string_lossy()});
        let bundle = Arc::new(Mutex::new(heading));
        let reader = Reader { files: Files::Recording(bundle.clone()), ..self.clone() };
        let program = self.limits.watch(|_| {
            let text = reader.files.text(path)?;
            if self.dialect_of(&text) != Dialect::Souffle {
                let message = format!("{} is not a Soufflé program, and only those can be bundled", path.display());
                return Err(Error::new(ErrorKind::Program, message));
            }
            reader.program(&text, path)
        })?;
        Ok((program, lock(&bundle).to_string()))
    }

    /// Reads the program in a bundle that a reader with the same settings made. No source file is opened. A relative
    /// path to a functor library is tried from the folder in which the bundle was made, and then from the current one.
    pub fn read_bundle(&self, bundle: &str) -> Result<Program> {
        let bundle: Value = serde_json::from_str(bundle).map_err(|_| damaged())?;
        let path = PathBuf::from(bundle["program"].as_str().ok_or_else(damaged)?);
        let reader =
            Reader { files: Files::Bundled(Arc::new(bundle)), dialect: Some(Dialect::Souffle), ..self.clone() };
        self.limits.watch(|_| reader.program(&reader.files.text(&path)?, &path))
    }
}
