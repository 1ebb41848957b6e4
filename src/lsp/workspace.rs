//! The texts that the editor holds, and the programs that they are part of.

use super::analysis::{Analysis, Site};
use super::document::path_of;
use super::settings::Settings;
use crate::syntax::Reader;
use crate::syntax::files::Files;
use lsp_types::{Diagnostic, Position, Range, Uri};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) struct Workspace {
    reader: Reader,
    texts: BTreeMap<PathBuf, Arc<str>>,
    addresses: BTreeMap<PathBuf, Uri>,
    pub analyses: Vec<Analysis>,
    /// Why an open file's settings or its program could not be read.
    failures: BTreeMap<PathBuf, String>,
    /// Whether anything has changed since the analyses were made.
    pub is_stale: bool,
}

impl Workspace {
    pub fn new(reader: &Reader) -> Workspace {
        let (texts, addresses, failures) = Default::default();
        Workspace { reader: reader.clone(), texts, addresses, analyses: Vec::new(), failures, is_stale: false }
    }

    pub fn hold(&mut self, uri: Uri, text: &str) {
        let Some(path) = path_of(&uri) else { return };
        self.texts.insert(path.clone(), text.into());
        self.addresses.insert(path, uri);
        self.is_stale = true;
    }

    pub fn release(&mut self, uri: &Uri) {
        let Some(path) = path_of(uri) else { return };
        self.texts.remove(&path);
        self.addresses.remove(&path);
        self.is_stale = true;
    }

    fn has_read(&self, path: &Path) -> bool {
        self.analyses.iter().any(|analysis| analysis.document(path).is_some())
    }

    fn read(&mut self, main: &Path, settings: &Settings) -> Result<(), String> {
        // A fault of ours on one half-typed text must not take the editor's server away.
        let outcome = catch_unwind(AssertUnwindSafe(|| Analysis::new(main, settings, &self.addresses)));
        let outcome = outcome.map_err(|_| "emden failed on this text, which is a bug")?;
        let analysis = outcome.map_err(|error| error.message().to_string())?;
        self.analyses.retain(|earlier| analysis.document(&earlier.main).is_none());
        self.analyses.push(analysis);
        Ok(())
    }

    /// Reads the main file of an open one, and the file alone if that does not include it.
    fn read_around(&mut self, path: &Path, reader: &Reader) -> Result<(), String> {
        let settings = Settings::plain(reader).with_those_above(path)?;
        for file in settings.main.as_deref().into_iter().chain([path]) {
            if !self.has_read(file) {
                self.read(file, &settings)?;
            }
        }
        Ok(())
    }

    pub fn refresh(&mut self) {
        let mut reader = self.reader.clone();
        reader.files = Files::Edited(Arc::new(self.texts.clone()));
        self.analyses.clear();
        self.failures.clear();
        for path in Vec::from_iter(self.texts.keys().cloned()) {
            if let Err(failure) = self.read_around(&path, &reader) {
                self.failures.insert(path, failure);
            }
        }
        self.is_stale = false;
    }

    /// By address. Every open file has a list, and another only if it has something in it.
    pub fn diagnostics(&self) -> BTreeMap<String, Vec<Diagnostic>> {
        let mut lists: BTreeMap<String, Vec<Diagnostic>> = BTreeMap::new();
        for (path, uri) in &self.addresses {
            let failure = self.failures.get(path).map(|why| Diagnostic::new_simple(Range::default(), why.clone()));
            lists.insert(uri.as_str().into(), Vec::from_iter(failure));
        }
        for (uri, diagnostic) in self.analyses.iter().flat_map(|analysis| &analysis.diagnostics) {
            lists.entry(uri.as_str().into()).or_default().push(diagnostic.clone());
        }
        lists
    }

    /// The program that a position is in, and the position as an empty site of it.
    pub fn cursor(&self, uri: &Uri, position: Position) -> Option<(&Analysis, Site)> {
        let path = path_of(uri)?;
        let (analysis, document) = self.analyses.iter().find_map(|it| Some((it, it.document(&path)?)))?;
        let start = analysis.documents[document].offset(position);
        Some((analysis, Site { document, start, end: start }))
    }
}
