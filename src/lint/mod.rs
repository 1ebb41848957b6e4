//! All that is wrong or suspect in a program, found with no facts read and no functor library loaded.

mod products;
mod prolog;
mod rowless;

use crate::job::Job;
use crate::program::strata::CallGraph;
use crate::report::error::{Error, Problem, Result};
use crate::syntax::draft::{Draft, Findings};
use crate::syntax::{Dialect, Reader};
use hashbrown::HashSet;
use std::path::Path;

/// The errors and the warnings of a program, each in the order of its text. [`Reader::lint`] gives one.
#[derive(Clone, Debug, Default)]
pub struct Lint {
    errors: Vec<Error>,
    warnings: Vec<Error>,
}

impl Lint {
    /// What keeps the program from running. None of them only follows from another.
    pub fn errors(&self) -> &[Error] {
        &self.errors
    }

    /// What is suspect. Each has a [name](Error::name).
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }
}

impl Reader {
    /// Finds all the errors and warnings of the program in a file. It reads no facts, and loads no functor library.
    ///
    /// A Prolog procedure that is only called is an input if it has a file, which is sought in the folder `facts` or
    /// else beside the program. This fails only if a limit or a cancellation ends it.
    pub fn lint(&self, path: impl AsRef<Path>, facts: Option<&Path>) -> Result<Lint> {
        match examine(self, path.as_ref(), facts, Findings::default()) {
            Ok((lint, _)) => Ok(lint),
            Err(error) if error.is_interruption() => Err(error),
            Err(unreadable) => Ok(Lint { errors: vec![unreadable], warnings: Vec::new() }),
        }
    }
}

/// Reports the errors that only an evaluation would meet, and gives the warnings that need the whole program.
fn examine_whole(draft: &mut Draft, facts: Option<&Path>) -> std::result::Result<Vec<Problem>, Problem> {
    let mut job = Job::new(&draft.program);
    if let Some(folder) = facts {
        job.folder = folder.into();
    }
    let mut warnings = Vec::new();
    if draft.dialect != Dialect::Souffle {
        warnings = prolog::check(&job, draft.is_module, &mut draft.findings.problems)?;
    }
    // The clauses that have errors are missing, which would mislead these.
    if draft.findings.problems.is_empty() {
        let program = job.relational().program;
        let graph = CallGraph::whole(program);
        if draft.dialect == Dialect::Souffle {
            warnings.extend(rowless::without_source(program));
        }
        warnings.extend(rowless::without_base_case(program, &graph));
        warnings.extend(products::large_products(program, &graph)?);
    }
    Ok(warnings)
}

/// What tells two errors at one place from two at others.
fn position(error: &Error) -> Option<(&str, usize, usize)> {
    error.place().map(|place| (&*place.file, place.line, place.column))
}

/// The warnings in the order of the text, each once for its place, and none where there is an error.
fn tidied(draft: &Draft, mut warnings: Vec<Error>, errors: &[Error]) -> Vec<Error> {
    let files = draft.program.sources.files();
    warnings.sort_by_cached_key(|warning| {
        position(warning).map(|(file, line, column)| (files.iter().position(|it| it.name == file), line, column))
    });
    let faulty: HashSet<_> = errors.iter().filter_map(position).collect();
    warnings.retain(|warning| position(warning).is_none_or(|place| !faulty.contains(&place)));
    warnings.dedup_by(|a, b| position(a) == position(b) && a.message() == b.message());
    warnings
}

/// Lints the program in a file, and also gives it as it was read. It fails if the file cannot be read.
pub(crate) fn examine(reader: &Reader, path: &Path, facts: Option<&Path>, findings: Findings) -> Result<(Lint, Draft)> {
    let reader = reader.without_running();
    reader.limits.watch(|_| {
        let mut draft = Draft::new(&reader, &reader.text_of(path)?, path, findings);
        let mut warnings = std::mem::take(&mut draft.program.warnings);
        if !draft.findings.has_gap {
            let outcome = examine_whole(&mut draft, facts);
            let mut found = draft.findings.problems.ok(outcome).unwrap_or_default();
            // The instances of a component share their places.
            found.sort_by_key(|warning| warning.span.start);
            found.dedup_by(|a, b| a.span.start == b.span.start && a.error.name() == b.error.name());
            warnings.extend(found.into_iter().map(|warning| draft.program.locate(warning)));
        }
        let errors = match std::mem::take(&mut draft.findings.problems).finish(&draft.program.sources) {
            Ok(()) => Vec::new(),
            Err(first) if first.error.is_interruption() => return Err(first.error),
            Err(first) => draft.program.locate(first).into_all(),
        };
        Ok((Lint { warnings: tidied(&draft, warnings, &errors), errors }, draft))
    })
}
