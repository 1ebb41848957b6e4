//! A Soufflé program with the files that it includes, as one text that can be read when they are gone.
//!
//! A bundle holds the sources as they were, so it is preprocessed again at each reading and messages keep their places.

use super::{Dialect, Reader, decoded_or_kept, read_bytes};
use crate::control::lock;
use crate::program::Program;
use crate::report::error::{Error, ErrorKind, Result};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

/// Where a reader gets a Soufflé program's files.
#[derive(Clone, Debug, Default)]
pub(super) enum Files {
    #[default]
    Disk,
    /// The disk, with each answer noted in a bundle.
    Recording(Arc<Mutex<Value>>),
    Bundled(Arc<Value>),
}

impl Files {
    fn note(&self, question: &str, path: &Path, answer: &str) {
        if let Files::Recording(bundle) = self {
            lock(bundle)[question][&*path.to_string_lossy()] = answer.into();
        }
    }

    /// A name that all the paths to one file share. `None` if there is no such file.
    pub fn identity(&self, path: &Path) -> Option<PathBuf> {
        match self {
            Files::Bundled(bundle) => bundle["identities"][&*path.to_string_lossy()].as_str().map(PathBuf::from),
            _ => (path.is_file().then(|| path.canonicalize().ok())?)
                .inspect(|identity| self.note("identities", path, &identity.to_string_lossy())),
        }
    }

    pub fn text(&self, path: &Path) -> Result<String> {
        match self {
            Files::Bundled(bundle) => {
                bundle["texts"][&*path.to_string_lossy()].as_str().map(String::from).ok_or_else(damaged)
            }
            _ => decoded_or_kept(&read_bytes(path)?, &path.to_string_lossy())
                .inspect(|text| self.note("texts", path, text)),
        }
    }

    /// The folder in which the bundle was made, if the files are a bundle's.
    pub fn origin(&self) -> Option<&Path> {
        if let Files::Bundled(bundle) = self { bundle["folder"].as_str().map(Path::new) } else { None }
    }
}

fn damaged() -> Error {
    Error::new(ErrorKind::File, "the bundled program is damaged")
}

impl Reader {
    /// Reads a Soufflé program, and also gives a *bundle*: one text with the program and every file that it
    /// includes, as they are now.
    pub fn bundle(&self, path: impl AsRef<Path>) -> Result<(Program, String)> {
        let (path, folder) = (path.as_ref(), std::env::current_dir().unwrap_or_default());
        let bundle =
            Arc::new(Mutex::new(json!({"program": path.to_string_lossy(), "folder": folder.to_string_lossy()})));
        let reader = Reader { files: Files::Recording(bundle.clone()), ..self.clone() };
        let text = reader.files.text(path)?;
        if self.dialect.unwrap_or_else(|| Dialect::of(&text)) != Dialect::Souffle {
            let message = format!("{} is not a Soufflé program, and only those can be bundled", path.display());
            return Err(Error::new(ErrorKind::Program, message));
        }
        Ok((reader.program(&text, path)?, lock(&bundle).to_string()))
    }

    /// Reads the program in a bundle that a reader with the same settings made. No source file is opened. A relative
    /// path to a functor library is tried from the folder in which the bundle was made, and then from the current one.
    pub fn read_bundle(&self, bundle: &str) -> Result<Program> {
        let bundle: Value = serde_json::from_str(bundle).map_err(|_| damaged())?;
        let path = PathBuf::from(bundle["program"].as_str().ok_or_else(damaged)?);
        let reader =
            Reader { files: Files::Bundled(Arc::new(bundle)), dialect: Some(Dialect::Souffle), ..self.clone() };
        reader.program(&reader.files.text(&path)?, &path)
    }
}
