//! `emden.json`, which says how the files in its folder and below are read.

use crate::syntax::files::identity_of;
use crate::syntax::{Dialect, Reader};
use serde_json::{Map, Value};
use std::path::{Path, PathBuf};

const FILE: &str = "emden.json";

#[derive(Clone)]
pub(super) struct Settings {
    pub reader: Reader,
    /// The file that includes the others.
    pub main: Option<PathBuf>,
    pub facts: Option<PathBuf>,
    /// The names of the warnings that are turned off.
    pub unwanted: Vec<String>,
}

fn texts(value: &Value) -> Option<Vec<&str>> {
    value.as_array()?.iter().map(Value::as_str).collect()
}

fn dialect(name: &str) -> Option<Dialect> {
    match name {
        "prolog" => Some(Dialect::Prolog),
        "souffle" => Some(Dialect::Souffle),
        "procedural" => Some(Dialect::Procedural),
        _ => None,
    }
}

fn with_macro(reader: Reader, definition: &str) -> Reader {
    let (name, value) = definition.split_once('=').unwrap_or((definition, "1"));
    reader.define(name, value)
}

impl Settings {
    pub fn plain(reader: &Reader) -> Settings {
        Settings { reader: reader.clone(), main: None, facts: None, unwanted: Vec::new() }
    }

    /// With what the nearest settings above a file add.
    pub fn with_those_above(self, file: &Path) -> Result<Settings, String> {
        let Some(folder) = file.ancestors().skip(1).find(|folder| folder.join(FILE).is_file()) else { return Ok(self) };
        let path = folder.join(FILE);
        let fault = |cause: String| format!("{}: {cause}", path.display());
        let text = std::fs::read(&path).map_err(|cause| fault(cause.to_string()))?;
        let entries: Map<String, Value> = serde_json::from_slice(&text).map_err(|cause| fault(cause.to_string()))?;
        entries.iter().try_fold(self, |settings, (key, value)| {
            settings.with(key, value, folder).ok_or_else(|| fault(format!("\"{key}\": {value} is not a setting")))
        })
    }

    fn with(mut self, key: &str, value: &Value, folder: &Path) -> Option<Settings> {
        let include = |reader: Reader, name: &str| reader.include_from(folder.join(name));
        match key {
            "main" => self.main = Some(identity_of(&folder.join(value.as_str()?))),
            "fact-dir" => self.facts = Some(folder.join(value.as_str()?)),
            "wno" => self.unwanted = texts(value)?.into_iter().map(String::from).collect(),
            "include-dir" => self.reader = texts(value)?.into_iter().fold(self.reader, include),
            "macro" => self.reader = texts(value)?.into_iter().fold(self.reader, with_macro),
            "dialect" => self.reader = self.reader.dialect(dialect(value.as_str()?)?),
            "legacy" => self.reader = self.reader.legacy(value.as_bool()?),
            "word-size" if *value == 32 || *value == 64 => self.reader = self.reader.wide_words(*value == 64),
            _ => return None,
        }
        Some(self)
    }
}
