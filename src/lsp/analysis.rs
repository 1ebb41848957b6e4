//! What one reading of a program found, by places in its files.
//!
//! A reader meets one place many times: for each inclusion, each instance and each use of a macro. Here it is one.

use super::document::{Document, uri_of};
use super::settings::Settings;
use crate::report::error::{Error, Place, Result, Span};
use crate::syntax::Dialect;
use crate::syntax::draft::{Draft, Findings};
use crate::syntax::files::identity_of;
use crate::syntax::outline::{Category, Declared, Outline};
use hashbrown::HashMap;
use lsp_types::{Diagnostic, DiagnosticRelatedInformation, DiagnosticSeverity, Location, NumberOrString, Uri};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// A range of bytes in one of an analysis's documents.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Site {
    pub document: usize,
    pub start: usize,
    pub end: usize,
}

impl Site {
    /// Whether this includes a cursor, which may be just after it.
    pub fn has(self, cursor: Site) -> bool {
        self.document == cursor.document && (self.start..=self.end).contains(&cursor.start)
    }
}

/// A position among an analysis's names.
pub(super) type NameId = usize;

/// One declaration as it is written.
pub(super) struct Name {
    pub category: Category,
    pub written: String,
    /// Its name in each instance.
    pub full: BTreeSet<String>,
    /// Where the name is written, or else the use of the macro that pasted it together.
    pub at: Site,
    pub whole: Site,
}

pub(super) struct Analysis {
    pub main: PathBuf,
    pub dialect: Dialect,
    pub documents: Vec<Document>,
    pub diagnostics: Vec<(Uri, Diagnostic)>,
    pub has_errors: bool,
    pub names: Vec<Name>,
    /// Each place that a name is written, with its declaration among them.
    pub uses: BTreeSet<(Site, NameId)>,
    /// Each occurrence of a variable, with the name of its type.
    pub variables: Vec<(Site, String)>,
    pub inclusions: Vec<(Site, PathBuf)>,
}

/// Turns the places of a reading into those of its documents.
struct Atlas<'a> {
    draft: &'a Draft,
    documents: Vec<Document>,
    /// The document of each of the program's sources, by its name. The macros of the command line have none.
    by_name: HashMap<&'a str, usize>,
}

impl<'a> Atlas<'a> {
    fn new(draft: &'a Draft, open: &BTreeMap<PathBuf, Uri>) -> Atlas<'a> {
        let mut atlas = Atlas { draft, documents: Vec::new(), by_name: HashMap::new() };
        for source in draft.program.sources.files() {
            let path = identity_of(Path::new(&source.name));
            if let Some(known) = atlas.documents.iter().position(|document| document.path == path) {
                atlas.by_name.insert(&source.name, known);
            } else if let Some(uri) = open.get(&path).cloned().or_else(|| uri_of(&path).filter(|_| path.is_file())) {
                atlas.by_name.insert(&source.name, atlas.documents.len());
                atlas.documents.push(Document::new(path, uri, source.text.clone()));
            }
        }
        atlas
    }

    fn site(&self, span: Span) -> Option<Site> {
        let sources = &self.draft.program.sources;
        let source = &sources.files()[sources.file_of(span)?];
        let document = *self.by_name.get(&*source.name)?;
        let start = span.start - source.base;
        let end = start + sources.text(span).len();
        self.documents[document].text.get(start..end).map(|_| Site { document, start, end })
    }

    fn location(&self, place: &Place) -> Option<Location> {
        let document = &self.documents[*self.by_name.get(&*place.file)?];
        Some(Location::new(document.uri.clone(), document.marked(place.line, place.column, place.length())))
    }

    /// A message with no place in a file is put at the start of the program.
    fn diagnostic(&self, error: &Error, severity: DiagnosticSeverity) -> Option<(Uri, Diagnostic)> {
        let start = || Some(Location::new(self.documents.first()?.uri.clone(), lsp_types::Range::default()));
        let Location { uri, range } = error.place().and_then(|place| self.location(place)).or_else(start)?;
        let mut message = error.message().to_string();
        let mut related = Vec::new();
        for note in error.notes() {
            match note.place.as_ref().and_then(|place| self.location(place)) {
                Some(location) => {
                    related.push(DiagnosticRelatedInformation { location, message: note.message.clone() })
                }
                None => message.extend(["\nnote: ", &note.message]),
            }
        }
        message.extend(error.advice().into_iter().flat_map(|advice| ["\nhelp: ", advice]));
        let code = error.name().map(|name| NumberOrString::String(name.into()));
        Some((uri, Diagnostic::new(range, Some(severity), code, Some("emden".into()), message, Some(related), None)))
    }

    fn name(&self, declared: &Declared) -> Option<Name> {
        let at = self.site(declared.at).or_else(|| self.site(declared.whole))?;
        let whole = self.site(declared.whole).unwrap_or(at);
        Some(Name {
            category: declared.category,
            written: String::from(&*declared.written),
            full: BTreeSet::new(),
            at,
            whole,
        })
    }

    fn names_and_uses(&self, outline: &Outline) -> (Vec<Name>, BTreeSet<(Site, NameId)>) {
        let mut names: Vec<Name> = Vec::new();
        let mut known = HashMap::new();
        let mut ids = vec![None; outline.declarations.len()];
        for (declared, id) in outline.declarations.iter().zip(&mut ids) {
            let Some(name) = self.name(declared) else { continue };
            let found = *known.entry((name.at, &*declared.written)).or_insert(names.len());
            if found == names.len() {
                names.push(name);
            }
            names[found].full.insert(String::from(&*declared.name));
            *id = Some(found);
        }
        let mentions = outline.mentions.iter().filter_map(|it| self.site(it.at).zip(ids[it.declaration]));
        let uses = names.iter().map(|name| name.at).zip(0..).chain(mentions).collect();
        (names, uses)
    }
}

impl Analysis {
    /// Reads the program that starts in `main`. `open` has the addresses by which the editor knows its files.
    pub fn new(main: &Path, settings: &Settings, open: &BTreeMap<PathBuf, Uri>) -> Result<Analysis> {
        let facts = settings.facts.as_deref();
        let (lint, mut draft) = crate::lint::examine(&settings.reader, main, facts, Findings::with_outline())?;
        let outline = draft.findings.outline.take().unwrap_or_default();
        let atlas = Atlas::new(&draft, open);
        let is_wanted = |it: &&Error| !settings.unwanted.iter().any(|name| name == "all" || it.name() == Some(name));
        let errors = lint.errors().iter().map(|error| atlas.diagnostic(error, DiagnosticSeverity::ERROR));
        let warnings = lint.warnings().iter().filter(is_wanted);
        let warnings = warnings.map(|warning| atlas.diagnostic(warning, DiagnosticSeverity::WARNING));
        let (names, uses) = atlas.names_and_uses(&outline);
        let variables =
            outline.variables.iter().filter_map(|it| Some((atlas.site(it.at)?, String::from(&*it.type_name))));
        Ok(Analysis {
            main: main.into(),
            dialect: draft.dialect,
            diagnostics: errors.chain(warnings).flatten().collect(),
            has_errors: !lint.errors().is_empty(),
            names,
            uses,
            variables: variables.collect(),
            inclusions: outline
                .inclusions
                .iter()
                .filter_map(|it| Some((atlas.site(it.at)?, it.file.clone())))
                .collect(),
            documents: atlas.documents,
        })
    }

    pub fn document(&self, path: &Path) -> Option<usize> {
        self.documents.iter().position(|document| document.path == path)
    }

    pub fn text(&self, site: Site) -> &str {
        &self.documents[site.document].text[site.start..site.end]
    }

    pub fn location(&self, site: Site) -> Location {
        let document = &self.documents[site.document];
        Location::new(document.uri.clone(), document.range(site.start, site.end))
    }

    /// The names that the reader met at a cursor. In a macro or a component it may be a different one each time.
    pub fn used_at(&self, cursor: Site) -> BTreeSet<NameId> {
        let here = || self.uses.iter().filter(|(site, _)| site.has(cursor));
        let shortest = here().map(|(site, _)| site.end - site.start).min();
        here().filter(|(site, _)| Some(site.end - site.start) == shortest).map(|&(_, name)| name).collect()
    }

    pub fn sites_of(&self, names: &BTreeSet<NameId>) -> BTreeSet<Site> {
        self.uses.iter().filter(|(_, name)| names.contains(name)).map(|&(site, _)| site).collect()
    }
}
