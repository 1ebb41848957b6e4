//! Where a reader gets a program's files.

use super::bundle::damaged;
use super::encoding::{decoded, decoded_or_kept, read_bytes};
use crate::control::lock;
use crate::report::error::Result;
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

#[derive(Clone, Debug, Default)]
pub(crate) enum Files {
    #[default]
    Disk,
    /// The disk, with each answer noted in a [bundle](super::bundle).
    Recording(Arc<Mutex<Value>>),
    Bundled(Arc<Value>),
    /// The disk, except for the texts that an editor holds. They go by their [identities](identity_of).
    #[cfg_attr(not(feature = "lsp"), expect(dead_code, reason = "only the language server has unsaved texts"))]
    Edited(Arc<BTreeMap<PathBuf, Arc<str>>>),
}

/// A name that all the paths to one file share, even if it is yet to be saved.
pub(crate) fn identity_of(path: &Path) -> PathBuf {
    let in_real_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_real_folder).unwrap_or_else(|| path.into())
}

impl Files {
    fn note(&self, question: &str, path: &Path, answer: &str) {
        if let Files::Recording(bundle) = self {
            lock(bundle)[question][&*path.to_string_lossy()] = answer.into();
        }
    }

    fn unsaved(&self, path: &Path) -> Option<&str> {
        let Files::Edited(texts) = self else { return None };
        texts.get(&identity_of(path)).map(|text| &**text)
    }

    /// As [`identity_of`], and `None` if there is no such file.
    pub(super) fn identity(&self, path: &Path) -> Option<PathBuf> {
        if let Files::Bundled(bundle) = self {
            return bundle["identities"][&*path.to_string_lossy()].as_str().map(PathBuf::from);
        }
        if !path.is_file() && self.unsaved(path).is_none() {
            return None;
        }
        let identity = identity_of(path);
        self.note("identities", path, &identity.to_string_lossy());
        Some(identity)
    }

    pub(super) fn bytes(&self, path: &Path) -> Result<Vec<u8>> {
        self.unsaved(path).map_or_else(|| read_bytes(path), |text| Ok(text.into()))
    }

    /// The text of a file of a Soufflé program, which may have any bytes.
    pub(super) fn text(&self, path: &Path) -> Result<String> {
        let name = path.to_string_lossy();
        if let Files::Bundled(bundle) = self {
            return bundle["texts"][&*name].as_str().map(String::from).ok_or_else(damaged);
        }
        let text = decoded_or_kept(&self.bytes(path)?, &name)?;
        self.note("texts", path, &text);
        Ok(text)
    }

    /// The text of a file that must be in UTF-8 or UTF-16.
    pub(super) fn unicode_text(&self, path: &Path) -> Result<String> {
        decoded(&self.bytes(path)?, &path.to_string_lossy())
    }

    /// The folder in which the bundle was made, if the files are a bundle's.
    pub(super) fn origin(&self) -> Option<&Path> {
        if let Files::Bundled(bundle) = self { bundle["folder"].as_str().map(Path::new) } else { None }
    }
}
