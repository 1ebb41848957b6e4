//! Finding and loading the rows that a program starts from.

pub(crate) use super::source::Share;

use super::convert::Misfit;
use super::convert::numbers::CURRENCY_HELP;
use super::paths::{self, Part, file_stem};
use super::source::{Loaded, Source};
use super::{formats, traps};
use crate::control::limits::Alarm;
use crate::program::files::{ColumnType, Format, Input, Supplier};
use crate::program::{Clause, Procedure, ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::cells::coded;
use crate::term::dictionary::{Code, Dictionary};
use crate::term::interner::{Blocks, Interner};
use rayon::prelude::*;
use std::path::{Path, PathBuf};

/// The endings under which a procedure's file is looked for, if the program names none. The first list that has any
/// file counts, and it must have only one.
const USUAL_ENDINGS: [&[&str]; 4] = [
    &["csv", "tsv", "facts", "csv.gz", "tsv.gz", "facts.gz"],
    &["parquet"],
    &["csv.zst", "tsv.zst", "facts.zst"],
    &["jsonl", "ndjson", "json", "jsonl.gz", "ndjson.gz", "json.gz", "jsonl.zst", "json.zst", "xlsx", "sqlite", "db"],
];

/// How many of those lists hold where a file need not be there. A `package.json` that happens to lie beside a program
/// is no file of `package/2` if that has rows from elsewhere.
const UNASKED: usize = 2;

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

/// The rows of one procedure.
#[derive(Default)]
struct Relation {
    blocks: Vec<Vec<Code>>,
    warnings: Vec<Error>,
    /// How many records its files have had so far.
    records: i64,
    /// By column, the currency of its amounts, with the first file that showed it.
    currencies: hashbrown::HashMap<usize, (String, PathBuf)>,
}

impl Relation {
    fn add(&mut self, procedure: &Procedure, part: &Part, loaded: Loaded) -> Result<()> {
        for (column, own) in loaded.currencies.into_iter().enumerate() {
            let Some(own) = own else { continue };
            let (usual, file) = self.currencies.entry(column).or_insert_with(|| (own.clone(), part.path.clone()));
            if *usual != own {
                let (name, file, other) = (&procedure.columns[column].name, file.display(), part.path.display());
                let cause = format!("the column `{name}` has amounts in {usual} in {file}, and in {own} in {other}");
                return Err(Misfit::new(cause).help(CURRENCY_HELP).into());
            }
        }
        self.blocks.extend(loaded.blocks);
        self.records += loaded.records;
        self.warnings.extend(loaded.warnings);
        Ok(())
    }
}

impl Loader<'_> {
    /// The files of this name with the first of these lists of endings that any has.
    fn files_named(&self, stem: &str, lists: &[&[&str]]) -> Vec<PathBuf> {
        let path = |ending: &&str| self.folder.join(format!("{}.{ending}", file_stem(stem)));
        let existing = |endings: &&[&str]| Vec::from_iter(endings.iter().map(path).filter(|path| path.exists()));
        lists.iter().map(existing).find(|found| !found.is_empty()).unwrap_or_default()
    }

    /// The parts of an input that names no file.
    fn usual_parts(&self, procedure: &Procedure, input: &Input) -> Result<Vec<Part>> {
        let stem = input.stem.as_ref().unwrap_or(&procedure.name);
        let lists = if input.layout.optional { &USUAL_ENDINGS[..UNASKED] } else { &USUAL_ENDINGS };
        let folder = self.folder.join(file_stem(stem));
        match &self.files_named(stem, lists)[..] {
            [] if !input.layout.optional && !stem.is_empty() && folder.is_dir() => paths::parts_at(self.folder, folder),
            [] => Ok(Vec::new()),
            [path] => paths::parts_at(self.folder, path.clone()),
            [first, second, ..] => {
                let message =
                    format!("both {} and {} could be the file of {procedure}", first.display(), second.display());
                let problem = input.span.problem(ErrorKind::File, message);
                Err(self.program.locate(problem.help(format!("say which with `:- input({procedure}, [file('…')]).`"))))
            }
        }
    }

    /// The files of an input. There are none if its file is missing and may be.
    fn parts(&self, procedure: &Procedure, input: &Input) -> Result<Vec<Part>> {
        let layout = &input.layout;
        let named = paths::named(layout, self.folder);
        let parts = match named.clone() {
            None => self.usual_parts(procedure, input)?,
            Some(path) if layout.format.is_souffles() => Vec::from_iter(path.exists().then(|| Part::whole(path))),
            Some(path) if path.exists() => paths::parts_at(self.folder, path)?,
            Some(_) => paths::parts_matching(self.folder, layout.file.as_deref().unwrap_or_default())?,
        };
        if !parts.is_empty() || self.lenient || layout.optional || self.program.conventions.missing_is_empty {
            return Ok(parts);
        }
        let stem = file_stem(input.stem.as_ref().unwrap_or(&procedure.name));
        let wanted = named.unwrap_or_else(|| self.folder.join(format!("{stem}.csv, .tsv or .facts")));
        let lack = if wanted.is_dir() { "there is no file in" } else { "there is no" };
        let message = format!("the file of {procedure} is missing: {lack} {}", wanted.display());
        Err(self.program.locate(input.span.problem(ErrorKind::File, message).help("-F names the folder of the facts")))
    }

    /// A procedure's inputs. One that the program only calls is an input if its file exists.
    pub fn inputs(&self, procedure: &Procedure) -> Result<Vec<Input>> {
        if procedure.is_defined() {
            return Ok(procedure.inputs.clone());
        }
        let has_wrong_arity = self.program.namesakes(&procedure.name).any(|other| !other.inputs.is_empty());
        if has_wrong_arity || (!self.lenient && self.files_named(&procedure.name, &USUAL_ENDINGS).is_empty()) {
            let unknown = self.program.unknown(&procedure.name, Some(procedure.arity), procedure.span);
            let file = self.folder.join(format!("{}.csv", file_stem(&procedure.name)));
            let help = format!("it has no clauses, and there is no file {}", file.display());
            return Err(self.program.locate(unknown).or_help(help));
        }
        Ok(vec![Input { span: procedure.span, ..Input::default() }])
    }

    /// The files that a procedure's rows are read from.
    pub fn files(&self, procedure: &Procedure) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for input in self.inputs(procedure)? {
            if !input.layout.standard && !matches!(input.layout.format, Format::Supplied(_)) {
                files.extend(self.parts(procedure, &input)?.into_iter().map(|part| part.path));
            }
        }
        Ok(files)
    }

    /// The names of the places that a procedure's rows are read from. Many parts go by the name of their whole.
    pub fn sources(&self, procedure: &Procedure) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for input in self.inputs(procedure)? {
            if matches!(input.layout.format, Format::Supplied(_)) {
                names.push("a supplied relation".into());
            } else if input.layout.standard {
                names.push("standard input".into());
            } else {
                let parts = self.parts(procedure, &input)?;
                let Some(first) = parts.first() else { continue };
                let has_all = |path: &&Path| parts.iter().all(|part| part.path.starts_with(path));
                let pattern = paths::named(&input.layout, self.folder).filter(|_| parts.len() > 1);
                let whole = pattern.as_deref().or(first.path.ancestors().find(has_all)).unwrap_or(&first.path);
                names.push(whole.to_string_lossy().into());
            }
        }
        Ok(names)
    }

    fn supplied(&self, id: ProcedureId, supplier: &Supplier, interner: &Interner) -> Result<Vec<Vec<Code>>> {
        let blocks = supplier(self.program, id, interner)?;
        if self.share.count == 1 {
            return Ok(blocks);
        }
        let width = self.program.procedures[id].arity.max(1);
        Ok(blocks.iter().map(|block| self.share.of(block.chunks(width)).flatten().copied().collect()).collect())
    }

    /// Adds the rows of an input's files to a relation.
    fn read(&self, procedure: &Procedure, input: &Input, interner: &Interner, relation: &mut Relation) -> Result<()> {
        let Input { layout, span, .. } = input;
        let parts = match (layout.standard, self.lenient) {
            (true, true) => Vec::new(),
            (true, false) => vec![Part::whole("<standard input>".into())],
            (false, _) => self.parts(procedure, input)?,
        };
        if parts.is_empty()
            && !(self.lenient || layout.optional)
            && let Some(file) = paths::named(layout, self.folder)
        {
            let message = format!("there is no {}, so it is read as empty", file.display());
            relation.warnings.push(Error::new(ErrorKind::File, message));
        }
        let read = |part: &Part, records_before: i64| {
            let Loader { program, alarm, share, .. } = *self;
            let Part { path, keys } = part;
            alarm.check()?;
            let span = *span;
            formats::read(&Source {
                path,
                keys,
                program,
                procedure,
                layout,
                span,
                records_before,
                interner,
                alarm,
                share,
            })
        };
        // A record's number is known only once those before it are read.
        if procedure.columns.iter().any(|column| column.kind == ColumnType::Row) {
            return parts.iter().try_for_each(|part| relation.add(procedure, part, read(part, relation.records)?));
        }
        let outcomes: Vec<Result<Loaded>> = parts.par_iter().map(|part| read(part, 0)).collect();
        parts.iter().zip(outcomes).try_for_each(|(part, outcome)| relation.add(procedure, part, outcome?))
    }

    /// The warning for a file that would be a procedure's, but for the facts in the program.
    fn unread(&self, id: ProcedureId) -> Option<Error> {
        let procedure = &self.program.procedures[id];
        let has_only_facts = procedure.inputs.is_empty()
            && procedure.columns.is_empty()
            && procedure.clauses.iter().all(Clause::is_fact);
        let fact = procedure.clauses.first().filter(|_| has_only_facts && procedure.private.is_none())?;
        let file = self.files_named(&procedure.name, &USUAL_ENDINGS[..UNASKED]).pop()?;
        if self.program.outputs().iter().any(|output| output.procedure == id) {
            return None;
        }
        let message = format!("{} is not read, since the program has facts for {procedure}", file.display());
        let problem = fact.span.problem(ErrorKind::Data, message);
        Some(self.program.locate(problem.help(format!("add `:- input({procedure}).` to have both"))))
    }

    fn relation(&self, id: ProcedureId, interner: &Interner) -> Result<Relation> {
        let procedure = &self.program.procedures[id];
        let facts = procedure.clauses.iter().filter(|clause| self.facts && clause.is_fact());
        let mut relation = Relation::default();
        relation.blocks.push(coded(self.share.of(facts).map(|fact| &fact.parameters), interner));
        for input in self.inputs(procedure)? {
            match &input.layout.format {
                Format::Supplied(supplier) => relation.blocks.extend(self.supplied(id, &**supplier, interner)?),
                _ => self.read(procedure, &input, interner, &mut relation)?,
            }
        }
        relation.warnings.extend(self.unread(id));
        relation.blocks.retain(|block| !block.is_empty());
        Ok(relation)
    }

    /// What a procedure is read from, if that is a table such as people make.
    fn table(&self, id: ProcedureId) -> Option<traps::Table> {
        let procedure = &self.program.procedures[id];
        let inputs = self.inputs(procedure).ok()?;
        let is_supplied = inputs.iter().any(|input| matches!(input.layout.format, Format::Supplied(_)));
        let may_have_totals = !is_supplied && inputs.iter().all(|input| input.layout.footer.is_none());
        let name = self.sources(procedure).ok()?.join(" and ");
        (!name.is_empty()).then_some(traps::Table { name, may_have_totals })
    }

    /// Loads the `needed` procedures. The values of the `leading` columns get the first codes.
    pub fn load(&self, needed: &[ProcedureId], leading: &[(ProcedureId, usize)]) -> Result<Database> {
        let procedures = &self.program.procedures;
        // An unknown procedure is reported before any time goes to reading.
        for &id in needed {
            self.inputs(&procedures[id])?;
        }
        let interner = Interner::new();
        let relations: Vec<Result<Relation>> = needed.par_iter().map(|&id| self.relation(id, &interner)).collect();
        let mut rows: Vec<Blocks> = procedures.iter().map(|procedure| Blocks::of_arity(procedure.arity)).collect();
        let mut warnings = Vec::new();
        for (&id, relation) in needed.iter().zip(relations) {
            let relation = relation?;
            rows[id].blocks = relation.blocks;
            warnings.extend(relation.warnings);
        }
        self.alarm.check()?;
        let dictionary = interner.finish(&mut rows, leading);
        self.alarm.check()?;
        // Soufflé's programs declare every type, and one of several processes sees only some rows.
        let is_souffle = self.program.conventions.layout.format.is_souffles();
        if !is_souffle && self.share.count == 1 {
            let tables = needed.iter().filter_map(|&id| Some((id, self.table(id)?))).collect();
            let loaded = traps::Inputs { program: self.program, rows: &rows, dictionary: &dictionary, tables };
            warnings.extend(traps::find(&loaded, needed));
        }
        Ok(Database { dictionary, rows, warnings })
    }
}
