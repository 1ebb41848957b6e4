//! A program as far as it could be read, with all that was found wrong with it.

use super::outline::Outline;
use super::prolog::modules::{Interface, Modules};
use super::{Dialect, Reader, procedural, prolog, souffle};
use crate::program::Program;
use crate::program::files::{Conventions, Output};
use crate::program::link::link;
use crate::report::error::{Problem, Result};
use crate::report::problems::Problems;
use std::path::Path;

/// The warning of a variable that occurs once, by Soufflé's name for it.
pub(super) const LONE_VARIABLE: &str = "var-appears-once";

/// What the reading of a program finds, apart from its clauses.
#[derive(Default)]
pub(crate) struct Findings {
    pub problems: Problems,
    /// It is filled if there is one.
    pub outline: Option<Outline>,
    /// Whether a part of the program was not read at all, so that no name is known to be undefined.
    pub has_gap: bool,
}

impl Findings {
    #[cfg(feature = "lsp")]
    pub fn with_outline() -> Findings {
        Findings { outline: Some(Outline::default()), ..Findings::default() }
    }
}

/// A text that is among the sources of a program.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    pub content: &'a str,
    /// The offset of its first byte in the sources.
    pub base: usize,
}

impl<'a> Text<'a> {
    /// Adds the text of the file `name` to a program's sources.
    pub fn added_to(program: &mut Program, name: &str, content: &'a str) -> Text<'a> {
        Text { content, base: program.sources.add(name, content.into()) }
    }
}

pub(crate) struct Draft {
    /// It lacks the clauses that have errors.
    pub program: Program,
    pub dialect: Dialect,
    /// Whether the file is a module, whose undefined procedures are parameters.
    pub is_module: bool,
    pub findings: Findings,
}

impl Draft {
    /// Reads the program in `text`, which is that of the file `path`.
    pub fn new(reader: &Reader, text: &str, path: &Path, findings: Findings) -> Draft {
        let conventions = Conventions { facts: path.parent().unwrap_or(path).into(), ..Conventions::default() };
        let mut program = Program::empty(conventions);
        program.functions = reader.functions.clone();
        let mut draft = Draft { program, dialect: reader.dialect_of(text), is_module: false, findings };
        if let Err(problem) = draft.read(reader, text, path) {
            draft.findings.problems.report(problem);
            draft.findings.has_gap = true;
        }
        draft
    }

    fn read(&mut self, reader: &Reader, text: &str, path: &Path) -> std::result::Result<(), Problem> {
        let Draft { program, findings, .. } = self;
        let text = Text::added_to(program, &path.to_string_lossy(), text);
        let modules = &mut Modules::new(path, reader.files.clone());
        let interface = match self.dialect {
            Dialect::Prolog => prolog::read(program, text, modules, findings)?,
            Dialect::Procedural => procedural::read(program, text, modules, findings)?,
            Dialect::Souffle => return souffle::read(reader, program, text, path, findings),
        };
        self.is_module = interface.is_module();
        let Interface { exports, imports, .. } = interface;
        if program.outputs.is_empty() {
            program.outputs = exports.iter().map(|export| Output::plain(export.procedure, export.span)).collect();
        }
        link(program, &imports)
    }

    /// The program, if it has no errors.
    pub fn finish(self) -> Result<Program> {
        match self.findings.problems.finish(&self.program.sources) {
            Ok(()) => Ok(self.program),
            Err(first) => Err(self.program.locate(first)),
        }
    }
}
