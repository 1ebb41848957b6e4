//! Finding and loading the rows that a program starts from.

use super::file_stem;
use super::read::Reading;
use super::souffle::Forms;
use crate::control::limits::Alarm;
use crate::program::files::{Format, Input};
use crate::program::{Clause, Procedure, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::cells::coded;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::{Blocks, Interner};
use rayon::prelude::*;
use std::path::{Path, PathBuf};

const ENDINGS: [&str; 7] = ["csv", "tsv", "facts", "csv.gz", "tsv.gz", "facts.gz", "parquet"];

/// The rows that an evaluation starts from.
pub(crate) struct Database {
    pub dictionary: Dictionary,
    /// By procedure.
    pub rows: Vec<Blocks>,
    pub warnings: Vec<Error>,
}

pub(crate) struct Loader<'a> {
    pub program: &'a Program,
    pub folder: &'a Path,
    pub alarm: &'a Alarm,
    /// Whether the ground facts in the program's text are loaded too.
    pub facts: bool,
    /// Whether an input whose file is missing is taken to be empty.
    pub lenient: bool,
    pub share: Share,
}

/// Which of several processes this is. Each takes every `count`th block of a file.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    pub fn of<T>(self, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        items.into_iter().skip(self.index).step_by(self.count)
    }
}

impl Loader<'_> {
    fn files_named(&self, stem: &str) -> Vec<PathBuf> {
        let path = |ending| self.folder.join(format!("{}.{ending}", file_stem(stem)));
        let mut found: Vec<PathBuf> = ENDINGS.into_iter().map(path).filter(|path| path.exists()).collect();
        let path_count = found.len();
        // A table in text comes first if there are both.
        found.pop_if(|last| super::is_parquet(last) && path_count > 1);
        found
    }

    /// The file of an input, or `None` if that is missing and may be.
    fn file(&self, procedure: &Procedure, input: &Input) -> Result<Option<PathBuf>> {
        let fault = |message: String, help: String| {
            self.program.locate(input.span.problem(ErrorKind::File, message).help(help))
        };
        let stem = input.stem.as_ref().unwrap_or(&procedure.name);
        let named = input.layout.file.as_ref().map(|file| self.folder.join(file));
        let found =
            named.clone().map_or_else(|| self.files_named(stem), |path| Vec::from_iter(path.exists().then_some(path)));
        match &found[..] {
            [] if self.lenient || input.layout.optional || self.program.conventions.missing_is_empty => Ok(None),
            [] => {
                let usual = self.folder.join(format!("{}.csv, .tsv or .facts", file_stem(stem)));
                let message =
                    format!("the file of {procedure} is missing: there is no {}", named.unwrap_or(usual).display());
                Err(fault(message, "-F names the folder of the facts".into()))
            }
            [path] => Ok(Some(path.clone())),
            [first, second, ..] => Err(fault(
                format!("both {} and {} could be the file of {procedure}", first.display(), second.display()),
                format!("say which with `:- input({procedure}, [file('…')]).`"),
            )),
        }
    }

    /// A procedure's inputs. One that the program only calls is an input if its file exists.
    pub fn inputs(&self, procedure: &Procedure) -> Result<Vec<Input>> {
        if procedure.is_defined() {
            return Ok(procedure.inputs.clone());
        }
        let misused =
            self.program.procedures.iter().any(|other| other.name == procedure.name && !other.inputs.is_empty());
        if misused || (self.files_named(&procedure.name).is_empty() && !self.lenient) {
            let error =
                self.program.locate(self.program.unknown(&procedure.name, Some(procedure.arity), procedure.span));
            let file = self.folder.join(format!("{}.csv", file_stem(&procedure.name)));
            return Err(error.or_help(format!("it has no clauses, and there is no file {}", file.display())));
        }
        Ok(vec![Input { span: procedure.span, ..Input::default() }])
    }

    /// The files that a procedure's rows are read from.
    #[cfg(feature = "dataflow")]
    pub fn files(&self, procedure: &Procedure) -> Result<Vec<PathBuf>> {
        let has_file = |input: &Input| !input.layout.standard && !matches!(input.layout.format, Format::Supplied(_));
        self.inputs(procedure)?
            .into_iter()
            .filter(has_file)
            .filter_map(|input| self.file(procedure, &input).transpose())
            .collect()
    }

    /// The names of the places that a procedure's rows are read from.
    pub fn sources(&self, procedure: &Procedure) -> Result<Vec<String>> {
        let name = |input: Input| match input.layout.format {
            Format::Supplied(_) => Ok(Some("a supplied relation".into())),
            _ if input.layout.standard => Ok(Some("standard input".into())),
            _ => Ok(self.file(procedure, &input)?.map(|path| path.to_string_lossy().into())),
        };
        self.inputs(procedure)?.into_iter().map(name).filter_map(Result::transpose).collect()
    }

    fn read(
        &self,
        id: ProcedureId,
        input: &Input,
        interner: &Interner,
        number: &mut i64,
        warnings: &mut Vec<Error>,
    ) -> Result<Vec<Vec<Code>>> {
        let procedure = &self.program.procedures[id];
        if let Format::Supplied(rows) = &input.layout.format {
            let own =
                |block: Vec<Code>| self.share.of(block.chunks(procedure.arity.max(1))).flatten().copied().collect();
            let blocks = rows(self.program, id, interner)?;
            return Ok(if self.share.count == 1 { blocks } else { blocks.into_iter().map(own).collect() });
        }
        let path = if input.layout.standard {
            Some("<standard input>".into()).filter(|_| !self.lenient)
        } else {
            self.file(procedure, input)?
        };
        let Some(path) = path else {
            if let Some(file) = input.layout.file.as_ref().filter(|_| !self.lenient && !input.layout.optional) {
                let message = format!("there is no {}, so it is read as empty", self.folder.join(file).display());
                warnings.push(Error::new(ErrorKind::File, message));
            }
            return Ok(Vec::new());
        };
        let (name, forms) = (path.to_string_lossy(), Forms(&self.program.conventions.structures));
        // Only SQLite may open a database: closing any other handle to it would drop this process's locks.
        if let Format::Sqlite { table } = &input.layout.format {
            let rows = super::sqlite::read(&path, table, forms, &procedure.columns)?;
            return Ok(vec![coded(self.share.of(&rows), interner)]);
        }
        if input.layout.format == Format::Csv && super::is_parquet(&path) {
            return super::parquet::read(&path, procedure, &input.layout, (interner, self.share), number);
        }
        let source: Box<dyn std::io::Read + Send> = match input.layout.standard {
            true => Box::new(std::io::stdin()),
            false => Box::new(
                std::fs::File::open(&path)
                    .map_err(|cause| Error::file("read", &name, &cause).at(self.program.sources.place(input.span)))?,
            ),
        };
        let rows = match &input.layout.format {
            Format::Json { .. } => super::json::read(&name, source, forms, &procedure.columns)?,
            _ => {
                return Reading {
                    name: &name,
                    procedure,
                    forms,
                    layout: &input.layout,
                    interner,
                    alarm: self.alarm,
                    share: self.share,
                }
                .read(source, number, warnings);
            }
        };
        Ok(vec![coded(self.share.of(&rows), interner)])
    }

    /// The warning for a file that would be a procedure's, but for the facts in the program.
    fn unread(&self, id: ProcedureId) -> Option<Error> {
        let procedure = &self.program.procedures[id];
        let has_only_facts = procedure.inputs.is_empty()
            && procedure.columns.is_empty()
            && procedure.clauses.iter().all(Clause::is_fact);
        let fact = procedure.clauses.first().filter(|_| has_only_facts && procedure.private.is_none())?;
        let file = self
            .files_named(&procedure.name)
            .pop()
            .filter(|_| !self.program.outputs().iter().any(|output| output.procedure == id))?;
        let problem = fact.span.problem(
            ErrorKind::Data,
            format!("{} is not read, since the program has facts for {procedure}", file.display()),
        );
        Some(self.program.locate(problem.help(format!("add `:- input({procedure}).` to have both"))))
    }

    fn rows(&self, id: ProcedureId, interner: &Interner) -> Result<(Vec<Vec<Code>>, Vec<Error>)> {
        let procedure = &self.program.procedures[id];
        let facts = procedure.clauses.iter().filter(|clause| self.facts && clause.is_fact());
        let (mut blocks, mut warnings) =
            (vec![coded(self.share.of(facts).map(|fact| &fact.parameters), interner)], Vec::new());
        let mut number = 0;
        for input in self.inputs(procedure)? {
            blocks.extend(self.read(id, &input, interner, &mut number, &mut warnings)?);
        }
        warnings.extend(self.unread(id));
        blocks.retain(|block| !block.is_empty());
        Ok((blocks, warnings))
    }

    /// Those of some procedures that are read from tables such as people make, with the names of those.
    fn tables(&self, needed: &[ProcedureId]) -> hashbrown::HashMap<ProcedureId, String> {
        let name = |&id: &ProcedureId| {
            let procedure = &self.program.procedures[id];
            let inputs = self.inputs(procedure).ok()?;
            inputs.iter().all(|input| input.layout.format == Format::Csv).then_some(())?;
            Some((id, self.sources(procedure).ok()?.join(" and "))).filter(|it| !it.1.is_empty())
        };
        needed.iter().filter_map(name).collect()
    }

    /// Loads the `needed` procedures. The values of the `leading` columns get the first codes.
    pub fn load(&self, needed: &[ProcedureId], leading: &[(ProcedureId, usize)]) -> Result<Database> {
        let (procedures, interner) = (&self.program.procedures, Interner::new());
        needed.iter().try_for_each(|&id| self.inputs(&procedures[id]).map(drop))?;
        let loaded: Vec<_> = needed.par_iter().map(|&id| self.rows(id, &interner)).collect();
        let mut rows: Vec<Blocks> = procedures.iter().map(|procedure| Blocks::of_arity(procedure.arity)).collect();
        let mut warnings = Vec::new();
        for (&id, outcome) in needed.iter().zip(loaded) {
            let (blocks, more) = outcome?;
            rows[id].blocks = blocks;
            warnings.extend(more);
        }
        let (dictionary, tables) = (interner.finish(&mut rows, leading), self.tables(needed));
        if !tables.is_empty() && self.share.count == 1 {
            warnings.extend(super::traps::find(self.program, needed, &tables, (&rows, &dictionary)));
        }
        Ok(Database { dictionary, rows, warnings })
    }
}
