//! Delivering a model's outputs: as CSV files, or printed as facts.

use super::cell::plain_number;
use super::file_stem;
use super::render::{Punctuation, write_lines};
use super::souffle::Forms;
use super::staged::{Staged, Stoppable};
use super::target::{OutputFile, Target, by_target};
use crate::io::results::{Results, Rows};
use crate::program::files::{Column, ColumnType, Format, Input, Layout, Output};
use crate::program::flow::Flow;
use crate::program::strata::CallGraph;
use crate::program::{Keep, Procedure, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::store::Listing;
use crate::term::Term;
use crate::term::operators::Operators;
use crate::term::write::{ARGUMENT, Style, letter_name};
use rayon::prelude::*;
use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Where and how [`Model::export`](crate::Model::export) delivers the outputs.
#[derive(Clone, Debug, Default)]
pub struct Export {
    destination: Option<Destination>,
    spreadsheet: bool,
    aligned: bool,
}

#[derive(Clone, Debug)]
enum Destination {
    Folder(PathBuf),
    Printed,
    Counted,
    Csv,
}

impl Export {
    /// What the program's notation does when nothing is said.
    pub fn new() -> Export {
        Export::default()
    }

    /// Writes a file for each output in this folder, which is made if need be.
    #[must_use]
    pub fn to_folder(self, folder: impl Into<PathBuf>) -> Export {
        Export { destination: Some(Destination::Folder(folder.into())), ..self }
    }

    /// Prints the outputs, and writes no file.
    #[must_use]
    pub fn printed(self) -> Export {
        Export { destination: Some(Destination::Printed), ..self }
    }

    /// Prints the one output as CSV, and writes no file. It is an error if there are several.
    #[must_use]
    pub fn printed_as_csv(self) -> Export {
        Export { destination: Some(Destination::Csv), ..self }
    }

    /// Prints each output's name and number of rows, and writes no file.
    #[must_use]
    pub fn counted(self) -> Export {
        Export { destination: Some(Destination::Counted), ..self }
    }

    /// Writes files that a spreadsheet opens with every text as text. They do not read back exactly.
    #[must_use]
    pub fn for_spreadsheets(self, wanted: bool) -> Export {
        Export { spreadsheet: wanted, ..self }
    }

    /// Prints relations as aligned tables, for people to read.
    #[must_use]
    pub fn aligned(self, wanted: bool) -> Export {
        Export { aligned: wanted, ..self }
    }
}

/// The simplest type under which all these values read back from their cells.
fn simplest_type(values: &[Term]) -> ColumnType {
    let is_plain = |value: &Term| match value {
        Term::Atom(name) => plain_number(name).is_none(),
        _ => matches!(value, Term::Integer(_) | Term::Float(_)),
    };
    match values {
        _ if values.iter().all(is_plain) => ColumnType::Any,
        [Term::Atom(_), .., Term::Atom(_)] | [Term::Atom(_)] => ColumnType::Atom,
        [Term::String(_), .., Term::String(_)] | [Term::String(_)] => ColumnType::String,
        _ => ColumnType::Term,
    }
}

pub(crate) fn cell_text(value: &Term, kind: ColumnType) -> Cow<'_, str> {
    match value {
        Term::Atom(text) | Term::String(text) if kind != ColumnType::Term => Cow::Borrowed(text),
        _ => Style { operators: Operators::stored(), ..Style::naming(&letter_name) }.text(value, ARGUMENT).into(),
    }
}

fn is_formula(text: &str) -> bool {
    text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) && text.len() > 1
}

/// The text of a cell that a spreadsheet neither runs, nor turns into a number or a date.
fn inert(text: &str) -> Cow<'_, str> {
    let looks_typed = text.contains(|c: char| c.is_ascii_digit()) || ["true", "false"].contains(&&*text.to_lowercase());
    match text {
        _ if (is_formula(text) || looks_typed) && text.len() < 250 && !text.contains(char::is_control) => {
            format!("=\"{}\"", text.replace('"', "\"\"")).into()
        }
        _ if is_formula(text) => format!("'{text}").into(),
        _ => text.into(),
    }
}

/// Appends a cell, in quotes if RFC 4180 needs them or they are `forced`.
pub(crate) fn append_cell(text: &str, separator: u8, forced: bool, bytes: &mut Vec<u8>) {
    if !forced && !text.bytes().any(|byte| byte == separator || b"\"\r\n".contains(&byte)) {
        return bytes.extend(text.bytes());
    }
    let mut quoting = csv::WriterBuilder::new();
    quoting.quote_style(csv::QuoteStyle::Always).buffer_capacity(text.len() + 8);
    // Writing to memory cannot fail.
    let _ = quoting.from_writer(&mut *bytes).write_record([text]);
    bytes.pop();
}

/// The file that an output goes to.
fn path(model: &Results<'_>, output: &Output, folder: &Path) -> PathBuf {
    let procedures = &model.program.procedures;
    let procedure = &procedures[output.procedure];
    let namesake =
        |other: &Output| other.procedure != output.procedure && procedures[other.procedure].name == procedure.name;
    let arity = if model.outputs.iter().any(namesake) { format!(".{}", procedure.arity) } else { String::new() };
    let path =
        folder.join(output.layout.file.clone().unwrap_or_else(|| format!("{}{arity}.csv", file_stem(&procedure.name))));
    // Neither a part nor a partial result ever takes the place of a whole one.
    let part = model.part.as_ref().map(|part| format!("part-{}-of-{}", part.share.index, part.share.count));
    match (part.or_else(|| model.stopped_after.map(|_| "partial".into())), path.extension()) {
        (Some(_), _) if !matches!(Target::of(&path), Target::File(_)) => path,
        (Some(mark), Some(ending)) => path.with_extension(format!("{mark}.{}", ending.to_string_lossy())),
        (Some(mark), None) => path.with_extension(mark),
        (None, _) => path,
    }
}

/// A program whose inputs are the files that `outputs` were exported to, under the same numbers. A column
/// is read with the type that its values in `model` would be written with.
pub(crate) fn reading_back(model: &Results<'_>, outputs: &[Output], folder: &Path) -> Program {
    let mut program = model.program.clone();
    program.outputs = outputs.to_vec();
    for output in outputs {
        let (procedure, listing) = (&mut program.procedures[output.procedure], model.listing(output.procedure));
        let is_parquet = output.layout.format == Format::Csv && super::is_parquet(&path(model, output, folder));
        let typed = if is_parquet { model.typed_columns(output, &listing) } else { Vec::new() };
        let column = |(at, values): (usize, &Vec<Term>)| Column {
            name: output.columns.get(at).map_or_else(|| format!("{at}").into(), |column| column.name.clone()),
            kind: if is_parquet { typed[at].1 } else { column_type(output, at, values) },
        };
        let header = Some(!output.columns.is_empty() && output.layout.header != Some(false));
        let layout = Layout {
            file: Some(path(model, output, folder).to_string_lossy().into()),
            header,
            ..output.layout.clone()
        };
        let (inputs, columns) = (
            vec![Input { layout, span: output.span, stem: None }],
            listing.values.iter().take(procedure.arity).enumerate().map(column).collect(),
        );
        *procedure = Procedure { inputs, columns, keep: Keep::All, size_limit: None, ..procedure.clone_heading() };
    }
    program
}

fn column_type(output: &Output, column: usize, values: &[Term]) -> ColumnType {
    match output.columns.get(column).map(|column| column.kind) {
        Some(declared) if declared == ColumnType::Term || output.layout.format != Format::Csv => declared,
        _ => simplest_type(values),
    }
}

struct Exporter<'a> {
    model: &'a Results<'a>,
    spreadsheet: bool,
    aligned: bool,
    warnings: Vec<Error>,
}

impl Exporter<'_> {
    fn csv(
        &mut self,
        output: &Output,
        listing: &Listing<'_>,
        path: &Path,
        out: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let tabs = path.file_name().is_some_and(|name| {
            [".tsv", ".facts"].iter().any(|ending| name.to_string_lossy().trim_end_matches(".gz").ends_with(ending))
        });
        let between = output.layout.separator.as_deref().unwrap_or(if tabs { "\t" } else { "," });
        let (separator, procedure) = (between.as_bytes()[0], &self.model.program.procedures[output.procedure]);
        out.write_all(if self.spreadsheet { "\u{feff}" } else { "" }.as_bytes())?;
        if !output.columns.is_empty() && output.layout.header != Some(false) {
            let mut header = Vec::new();
            for (at, column) in output.columns.iter().enumerate() {
                append_cell(
                    &if self.spreadsheet { inert(&column.name) } else { Cow::from(&*column.name) },
                    separator,
                    false,
                    &mut header,
                );
                header.push(if at + 1 == output.columns.len() { b'\n' } else { separator });
            }
            out.write_all(&header)?;
        }
        if procedure.arity == 0 {
            return out.write_all("()\n".repeat(listing.len()).as_bytes());
        }
        let kind = |(at, values): (usize, &Vec<Term>)| column_type(output, at, values);
        let kinds: Vec<ColumnType> = listing.values.iter().enumerate().map(kind).collect();
        let is_text = |value: &Term| !matches!(value, Term::Integer(_) | Term::Float(_));
        if !self.spreadsheet && self.warnings.is_empty() {
            let mut texts = listing
                .values
                .iter()
                .zip(&kinds)
                .flat_map(|(values, &kind)| values.iter().filter(|v| is_text(v)).map(move |v| cell_text(v, kind)));
            self.warnings.extend(texts.find(|text| is_formula(text)).map(|text| {
                let message = format!(
                    "a spreadsheet would take the cell {} in {} for a formula",
                    Term::String((*text).into()).abridged(),
                    path.display()
                );
                Error::new(ErrorKind::Data, message)
                    .help("--spreadsheet writes files that open with every text as text")
            }));
        }
        let is_blank =
            |value: &Term| is_text(value) && cell_text(value, ColumnType::Any).trim_matches([' ', '\x1a']).is_empty();
        let may_be_blank =
            listing.values.iter().all(|values| values.iter().filter(|v| !matches!(v, Term::Compound(_))).any(is_blank));
        let text = |column: usize, value: &Term, bytes: &mut Vec<u8>| {
            if let Term::Integer(integer) = value {
                return bytes.extend(itoa::Buffer::new().format(*integer).bytes());
            }
            let text = cell_text(value, kinds[column]);
            // Quotes keep a line from being read as a comment, a mark of the encoding, or a blank line.
            let misleads =
                text.starts_with(['#', '\u{feff}']) || text.starts_with("sep=") || (may_be_blank && is_blank(value));
            append_cell(
                &if self.spreadsheet && is_text(value) { inert(&text) } else { Cow::from(&*text) },
                separator,
                column == 0 && misleads,
                bytes,
            );
        };
        write_lines(listing, &Punctuation { start: "", between, end: "\n" }, text, out)
    }

    /// Writes the lines of an output as Soufflé does.
    fn lines(&self, output: &Output, header: bool, out: &mut (dyn Write + Send)) -> io::Result<()> {
        let (listing, forms) =
            (self.model.listing(output.procedure), Forms(&self.model.program.conventions.structures));
        let between = output.layout.separator.as_deref().unwrap_or("\t");
        if header {
            writeln!(out, "{}", attribute_names(output))?;
        }
        if output.columns.is_empty() {
            return out.write_all("()\n".repeat(listing.len()).as_bytes());
        }
        let text = |column: usize, value: &Term, bytes: &mut Vec<u8>| match value {
            Term::Atom(text) if self.spreadsheet && output.columns[column].kind == ColumnType::Atom => {
                append_cell(&inert(text), between.as_bytes()[0], false, bytes)
            }
            _ => forms.cell(value, output.columns[column].kind, output.layout.quotes == Some(true), bytes),
        };
        write_lines(&listing, &Punctuation { start: "", between, end: "\n" }, text, out)
    }

    fn content(&mut self, output: &Output, path: &Path, out: &mut (dyn Write + Send)) -> io::Result<()> {
        let (rows, forms) = (
            Rows { model: self.model, procedure: output.procedure },
            Forms(&self.model.program.conventions.structures),
        );
        match output.layout.format {
            Format::Json { objects } => super::json::write(rows, forms, &output.columns, objects, out),
            Format::Csv if super::is_parquet(path) => {
                let listing = self.model.listing(output.procedure);
                super::parquet::write(&listing, &self.model.typed_columns(output, &listing), out)
            }
            Format::Csv => self.csv(output, &self.model.listing(output.procedure), path, out),
            _ => self.lines(output, output.layout.header == Some(true), out),
        }
    }

    /// Writes an output's bytes to an open file or stream.
    fn fill(&mut self, file: &OutputFile<'_>, handle: &File) -> io::Result<()> {
        let (OutputFile { output, path, .. }, mut handle) = (file, Stoppable(handle, &self.model.cancellation));
        if output.layout.compressed
            || (output.layout.format == Format::Csv && path.extension().is_some_and(|ending| ending == "gz"))
        {
            let mut packer = flate2::write::GzEncoder::new(handle, flate2::Compression::fast());
            self.content(output, path, &mut packer).and_then(|()| packer.try_finish())
        } else {
            self.content(output, path, &mut handle)
        }
    }

    /// Writes outputs to files beside their targets, and to streams and databases as they stand. A stream is
    /// opened once for all its outputs, since the reader of a pipe takes a close for the end.
    fn files(&mut self, files: Vec<OutputFile<'_>>) -> Result<()> {
        let (model, targets) = (self.model, by_target(files, self.model.program)?);
        let (databases, others): (Vec<_>, Vec<_>) = targets.into_iter().partition(|shared| shared[0].table().is_some());
        let stage = |shared: &Vec<OutputFile<'_>>| {
            let (Target::File(target), mut own) = (&shared[0].target, Exporter { warnings: Vec::new(), ..*self })
            else {
                return Ok((None, Vec::new()));
            };
            let file = Staged::write(target, |handle| own.fill(&shared[0], handle));
            Ok((Some(file.map_err(|cause| shared[0].failed(&cause))?), own.warnings))
        };
        // A file takes one writer at a time, so several are written at once, the largest first.
        let mut order: Vec<usize> = (0..others.len()).collect();
        order.sort_by_key(|&at| std::cmp::Reverse(model.stored(others[at][0].output.procedure).len()));
        let mut outcomes: Vec<(usize, Result<_>)> =
            order.into_iter().par_bridge().map(|at| (at, stage(&others[at]))).collect();
        outcomes.sort_unstable_by_key(|outcome| outcome.0);
        let mut staged = Vec::new();
        for (_, outcome) in outcomes {
            let (file, warnings) = outcome?;
            staged.extend(file);
            self.warnings.extend(warnings.into_iter().take(usize::from(self.warnings.is_empty())));
        }
        for shared in others.iter().filter(|shared| !matches!(shared[0].target, Target::File(_))) {
            let written =
                shared[0].target.open().and_then(|handle| shared.iter().try_for_each(|file| self.fill(file, &handle)));
            // A reader that has gone wants no more, but the other outputs are still wanted.
            written.or_else(|cause| {
                if cause.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(shared[0].failed(&cause)) }
            })?;
        }
        model.cancellation.check()?;
        model.part.iter().try_for_each(|part| (part.meet)())?;
        for shared in databases {
            let tables = shared.iter().filter_map(|file| Some((file.table()?, file.output)));
            super::sqlite::write(&shared[0].path, tables, model).map_err(|cause| shared[0].failed(&cause))?;
        }
        staged.into_iter().try_for_each(Staged::commit)
    }

    /// Prints an output. One that was `redirected` from its file has its attributes' names above it.
    fn print(
        &mut self,
        output: &Output,
        counted: bool,
        redirected: bool,
        out: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let relation = Rows { model: self.model, procedure: output.procedure };
        let name = Term::atom(relation.name()).to_string();
        match output.layout.format {
            _ if counted => writeln!(
                out,
                "{}\t{}",
                if relation.name().contains(char::is_control) { &name } else { relation.name() },
                relation.len()
            ),
            _ if self.aligned && relation.arity() > 0 && (redirected || output.layout.format == Format::Csv) => {
                super::aligned::write(relation, &output.columns, out)
            }
            Format::Csv if relation.arity() == 0 => {
                out.write_all(format!("{name}.\n").repeat(relation.len()).as_bytes())
            }
            Format::Csv => {
                let punctuation = Punctuation { start: &format!("{name}("), between: ", ", end: ").\n" };
                let text = |_, value: &Term, bytes: &mut Vec<u8>| bytes.extend(value.to_string().bytes());
                write_lines(&self.model.listing(relation.procedure), &punctuation, text, out)
            }
            Format::Json { .. } if !redirected => self.content(output, Path::new(""), out),
            _ => {
                let names = (redirected || output.layout.header == Some(true)).then(|| attribute_names(output) + "\n");
                write!(out, "---------------\n{}\n{}===============\n", relation.name(), names.unwrap_or_default())?;
                self.lines(output, false, out).and_then(|()| out.write_all(b"===============\n"))
            }
        }
    }

    fn print_csv(&mut self, out: &mut (dyn Write + Send)) -> Result<()> {
        let (model, name) = (self.model, |it: &Output| self.model.program.procedures[it.procedure].to_string());
        let Some(output) =
            model.outputs.first().filter(|first| model.outputs.iter().all(|it| it.procedure == first.procedure))
        else {
            let names = Vec::from_iter(model.outputs.iter().map(name)).join(", ");
            let error =
                Error::new(ErrorKind::Program, format!("CSV holds one relation, and the outputs are [{names}]"));
            return Err(error.help("choose one with --output"));
        };
        let written = match output.layout.format {
            Format::Csv => self.csv(output, &model.listing(output.procedure), Path::new("the output"), out),
            _ => self.lines(
                &Output {
                    layout: Layout { separator: Some(",".into()), quotes: Some(true), ..Layout::default() },
                    ..output.clone()
                },
                true,
                out,
            ),
        };
        written.and_then(|()| out.flush()).map_err(|cause| Error::file("write", "the output", &cause))
    }

    fn deliver(&mut self, destination: &Destination, out: &mut (dyn Write + Send)) -> Result<()> {
        let (model, failed) = (self.model, |cause| Error::file("write", "the output", &cause));
        if let Destination::Csv = destination {
            return self.print_csv(out);
        }
        let (mut files, mut printed) = (Vec::new(), Vec::<&Output>::new());
        for (at, output) in model.outputs.iter().enumerate() {
            let repeats = |earlier: &&Output| {
                earlier.procedure == output.procedure
                    && (matches!(destination, Destination::Counted) || output.layout.format == Format::Csv)
            };
            match destination {
                _ if model.outputs[..at].contains(output) || model.relations[output.procedure].is_none() => {}
                Destination::Folder(folder) if !output.layout.standard => {
                    let path = path(model, output, folder);
                    files.push(OutputFile { output, target: Target::of(&path), path });
                }
                _ => printed.extend((!printed.iter().any(repeats)).then_some(output)),
            }
        }
        self.files(files)?;
        if let Some(rounds) = model.stopped_after.filter(|_| !printed.is_empty()) {
            writeln!(out, "% partial: this is the iterate after {rounds} rounds, and not the least model")
                .map_err(failed)?;
        }
        for output in printed {
            let counted = matches!(destination, Destination::Counted) || output.layout.format == Format::Size;
            self.print(output, counted, matches!(destination, Destination::Printed), out).map_err(failed)?;
        }
        out.flush().map_err(failed)
    }
}

fn attribute_names(output: &Output) -> String {
    output
        .columns
        .iter()
        .map(|column| &*column.name)
        .collect::<Vec<_>>()
        .join(output.layout.separator.as_deref().unwrap_or("\t"))
}

impl Results<'_> {
    /// The name of each column of an output, and the one type that holds its values: integer, float, date, atom or else term.
    pub(crate) fn typed_columns(&self, output: &Output, listing: &Listing<'_>) -> Vec<(String, ColumnType)> {
        let (program, procedure) = (self.program, &self.program.procedures[output.procedure]);
        let graph = CallGraph::new(program, &[output.procedure]);
        let flow = Flow::new(program, &graph, |id| !program.procedures[id].columns.is_empty());
        let column = |(at, values): (usize, &Vec<Term>)| {
            let (named, all) = (output.columns.get(at).or(procedure.columns.get(at)), |test: fn(&Term) -> bool| {
                values.iter().all(test)
            });
            let sources =
                flow.0[output.procedure][at].iter().flatten().map(|&(id, at)| program.procedures[id].columns[at].kind);
            let declared = named
                .map(|it| it.kind)
                .filter(|&kind| kind != ColumnType::Any)
                .or(sources.min_by_key(|&it| it != ColumnType::Date));
            let is_exact = |it: &Term| {
                matches!(it, Term::Float(_)) || matches!(it, Term::Integer(it) if it.unsigned_abs() <= 1 << 53)
            };
            let kind = match declared {
                Some(kind @ (ColumnType::Date | ColumnType::Atom | ColumnType::String)) if values.is_empty() => kind,
                Some(ColumnType::Float) if all(is_exact) => ColumnType::Float,
                _ if all(|it| matches!(it, Term::Integer(_))) => ColumnType::Integer,
                _ if all(is_exact) => ColumnType::Float,
                Some(ColumnType::Atom) if all(|it| matches!(it, Term::Atom(_))) => ColumnType::Atom,
                _ if all(|it| crate::term::date::days(it).is_some()) => ColumnType::Date,
                _ if all(|it| matches!(it, Term::Atom(_))) => ColumnType::Atom,
                _ if all(|it| matches!(it, Term::String(_))) => ColumnType::String,
                _ => ColumnType::Term,
            };
            (named.map_or_else(|| format!("column{}", at + 1), |it| it.name.to_string()), kind)
        };
        listing.values.iter().take(procedure.arity).enumerate().map(column).collect()
    }

    fn destination(&self, export: &Export) -> Destination {
        let usual = || self.program.conventions.outputs.clone().map_or(Destination::Printed, Destination::Folder);
        export.destination.clone().unwrap_or_else(usual)
    }

    /// The files that an export writes.
    #[cfg(feature = "dataflow")]
    pub(crate) fn targets(&self, export: &Export) -> Vec<PathBuf> {
        let Destination::Folder(folder) = self.destination(export) else { return Vec::new() };
        self.outputs.iter().filter(|output| !output.layout.standard).map(|output| path(self, output, &folder)).collect()
    }

    pub fn export(&self, export: &Export, out: &mut (dyn Write + Send)) -> Result<Vec<Error>> {
        let mut exporter =
            Exporter { model: self, spreadsheet: export.spreadsheet, aligned: export.aligned, warnings: Vec::new() };
        let (destination, out) = (&self.destination(export), &mut Stoppable(out, &self.cancellation));
        self.pool
            .install(|| exporter.deliver(destination, out))
            .or_else(|error| self.cancellation.check().and(Err(error)))?;
        Ok(exporter.warnings)
    }
}
