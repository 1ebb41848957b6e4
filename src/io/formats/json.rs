//! JSON and JSON Lines. A row is an object, an array, or the one value of a relation of one column.

use crate::io::convert::names::{self, Heading, Place};
use crate::io::convert::{Cell, Misfit, SAMPLE};
use crate::io::render::{Punctuation, write_lines as write_rows};
use crate::io::source::{BATCH, Loaded, Source, unfit_cell};
use crate::io::table::{Out, Table, cell_text};
use crate::io::text::blocks::{Blocks, Fault, Lines};
use crate::program::files::{ColumnType, Format};
use crate::report::error::{Error, Result};
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::write::float_text;
use crate::term::{Term, deeper};
use rayon::prelude::*;
use serde::de::{self, Deserializer as _, MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::{fmt, io};

/// How deep arrays may lie within a cell. Each level is parsed again, so more would take time by the square.
const DEEPEST: usize = 100;

/// The whole text of a file.
pub(super) struct Document<'a> {
    text: String,
    lines: Lines<'a>,
}

impl<'a> Document<'a> {
    pub fn read(source: &'a Source<'a>) -> Result<Document<'a>> {
        let block = Blocks::open(source)?.whole()?;
        let lines = block.lines;
        let text = String::from_utf8(block.bytes).map_err(|invalid| {
            let misfit = Misfit::new("the file is not valid UTF-8").help("save it as UTF-8");
            lines.error(invalid.as_bytes(), Fault::at(invalid.utf8_error().valid_up_to(), misfit))
        })?;
        Ok(Document { text, lines })
    }

    /// Places an error at the start of a part of the text.
    fn error(&self, part: &str, error: impl Into<Error>) -> Error {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        error.into().at(self.lines.place(self.text.as_bytes(), start..start + 1))
    }

    /// The error for a fault that the parser has found in a part of the text.
    pub fn malformed(&self, part: &str, cause: &serde_json::Error) -> Error {
        let line = part.split_inclusive('\n').nth(cause.line().saturating_sub(1)).unwrap_or(&part[part.len()..]);
        let rest = line.get(cause.column().saturating_sub(1)..).unwrap_or(line);
        let text = cause.to_string();
        let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
        let misfit = Misfit::new(format!("this is not JSON that holds rows: {cause}"));
        if rest.starts_with("NaN") || rest.starts_with("Infinity") {
            return self.error(rest, misfit.help("JSON has no such number: write null, or put it in quotes"));
        }
        self.error(rest, misfit)
    }
}

/// Collects the texts of an array's elements, until the work is stopped.
struct Elements<'a>(&'a Source<'a>);

impl<'t> Visitor<'t> for Elements<'_> {
    type Value = Vec<&'t str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of rows")
    }

    fn visit_seq<A: SeqAccess<'t>>(self, mut array: A) -> std::result::Result<Self::Value, A::Error> {
        let mut elements = Vec::new();
        while let Some(element) = array.next_element::<&RawValue>()? {
            self.0.alarm.check().map_err(de::Error::custom)?;
            elements.push(element.get());
        }
        Ok(elements)
    }
}

/// Collects the names and the texts of an object's members, in order, with any name that occurs twice.
struct Members;

impl<'t> Visitor<'t> for Members {
    type Value = Vec<(Cow<'t, str>, &'t str)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object, as the first row is")
    }

    fn visit_map<A: MapAccess<'t>>(self, mut object: A) -> std::result::Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some((name, value)) = object.next_entry::<&RawValue, &RawValue>()? {
            members.push((string(name.get()).map_err(de::Error::custom)?, value.get()));
        }
        Ok(members)
    }
}

/// The text of each row of a document.
pub(super) struct Rows<'t>(Vec<&'t str>);

impl<'t> Rows<'t> {
    /// The rows of a document that is one array.
    pub fn of_array(document: &'t Document<'_>) -> Result<Rows<'t>> {
        let source = document.lines.source;
        let mut parser = Deserializer::from_str(&document.text);
        let rows = parser.deserialize_seq(Elements(source)).and_then(|rows| parser.end().map(|()| rows));
        source.alarm.check()?;
        rows.map(Rows).map_err(|cause| document.malformed(&document.text, &cause))
    }

    /// The rows of a document that has one value after another.
    fn of_lines(document: &'t Document<'_>) -> Result<Rows<'t>> {
        let mut rows = Vec::new();
        for row in Deserializer::from_str(&document.text).into_iter::<&RawValue>() {
            document.lines.source.alarm.check()?;
            rows.push(row.map_err(|cause| document.malformed(&document.text, &cause))?.get());
        }
        Ok(Rows(rows))
    }

    /// Tools write JSON Lines under the name `.json` too.
    fn of(document: &'t Document<'_>) -> Result<Rows<'t>> {
        let source = document.lines.source;
        if source.layout.format_of(source.path) == Format::JsonLines {
            return Rows::of_lines(document);
        }
        if document.text.trim().is_empty() {
            return Err(source.unreadable(Misfit::new("it is empty").help("a JSON file with no rows is `[]`")));
        }
        Rows::of_array(document).or_else(|_| Rows::of_lines(document))
    }

    /// Converts this process's share on all threads. `add` is given each row's number, from 1, and its text.
    pub fn convert(
        &self,
        source: &Source<'_>,
        add: impl Fn(usize, &'t str, &mut Cells<'t>) -> Result<()> + Sync,
    ) -> Result<Vec<Vec<Code>>> {
        let batch = |(number, rows): (usize, &[&'t str])| {
            source.alarm.check()?;
            let mut cells = Cells::with_capacity(rows.len() * source.procedure.arity);
            rows.iter().zip(number * BATCH + 1..).try_for_each(|(text, row)| add(row, text, &mut cells))?;
            Ok(cells.finish(source.interner))
        };
        let own = self.0.par_chunks(BATCH).enumerate().filter(|(number, _)| source.share.has(*number));
        own.map(batch).collect::<Vec<Result<_>>>().into_iter().collect()
    }
}

/// The text that a JSON string stands for.
fn string(json: &str) -> serde_json::Result<Cow<'_, str>> {
    if json.contains('\\') {
        serde_json::from_str::<String>(json).map(Cow::Owned)
    } else {
        Ok(json[1..json.len() - 1].into())
    }
}

fn elements(json: &str) -> serde_json::Result<Vec<&str>> {
    Ok(serde_json::from_str::<Vec<&RawValue>>(json)?.into_iter().map(RawValue::get).collect())
}

/// The cell that a value is, within `depth` arrays. A number keeps all its digits.
fn cell(json: &str, depth: usize) -> Cell<'_> {
    let malformed =
        |cause: serde_json::Error| Cell::Unfit(Box::new(Misfit::of(json, format!("is not valid: {cause}"))));
    match json.as_bytes()[0] {
        b'n' => Cell::Null,
        b't' | b'f' => Cell::truth(json == "true"),
        b'"' => string(json).map_or_else(malformed, Cell::Text),
        b'[' if depth == DEEPEST => Cell::unfit(format!("it is nested more than {DEEPEST} deep"), "flatten it"),
        b'[' => {
            elements(json).map_or_else(malformed, |all| Cell::list(all.into_iter().map(|json| cell(json, depth + 1))))
        }
        b'{' => {
            Cell::unfit("it is an object", "a cell is a number, text or an array; save the table as one object a row")
        }
        _ => json.parse().map_or_else(|_| Cell::Digits(json.into()), Cell::Integer),
    }
}

/// How the rows of a document hold their cells. The first one shows it.
enum Form {
    /// With the names that the first rows have. Others may occur if the columns are found by name.
    Objects {
        names: Vec<String>,
        is_open: bool,
    },
    Arrays {
        width: usize,
    },
    Values,
}

impl Form {
    fn of(source: &Source<'_>, rows: &[&str]) -> Form {
        match rows[0].as_bytes()[0] {
            b'{' => {
                let objects = rows
                    .iter()
                    .take(SAMPLE)
                    .filter_map(|row| Deserializer::from_str(row).deserialize_map(Members).ok());
                let mut seen = hashbrown::HashSet::new();
                let mut names = Vec::new();
                for (name, _) in objects.flatten() {
                    if seen.insert(name.clone()) {
                        names.push(name.into_owned());
                    }
                }
                Form::Objects { names, is_open: names::are_used(source.procedure, source.layout) }
            }
            b'[' => Form::Arrays { width: elements(rows[0]).map_or(0, |cells| cells.len()) },
            _ => Form::Values,
        }
    }

    fn names(&self) -> &[String] {
        if let Form::Objects { names, .. } = self { names } else { &[] }
    }

    fn places(&self, source: &Source<'_>) -> Result<Vec<Place>> {
        let width = match self {
            Form::Objects { names, .. } => return source.places(&Heading::new(names.clone())),
            Form::Arrays { width } => *width,
            Form::Values => 1,
        };
        let numbered = Heading::new((1..=width).map(|number| number.to_string()).collect());
        numbered.in_order(source.procedure).map_err(|misfit| source.unreadable(misfit))
    }

    /// The text of each cell of a row. A member that an object lacks is null.
    fn cells<'t>(&self, document: &Document<'_>, row: &'t str) -> Result<Vec<&'t str>> {
        let malformed = |cause| document.malformed(row, &cause);
        let (names, is_open) = match self {
            Form::Values => return Ok(vec![row]),
            Form::Arrays { width } => {
                let cells = elements(row).map_err(malformed)?;
                let cause = || format!("this row has {} cells, where the first has {width}", cells.len());
                return if cells.len() == *width { Ok(cells) } else { Err(document.error(row, Misfit::new(cause()))) };
            }
            Form::Objects { names, is_open } => (names, *is_open),
        };
        let mut cells = vec![None; names.len()];
        for (at, (name, value)) in
            Deserializer::from_str(row).deserialize_map(Members).map_err(malformed)?.into_iter().enumerate()
        {
            let is_in_order = names.get(at).is_some_and(|usual| *usual == name);
            match if is_in_order { Some(at) } else { names.iter().position(|known| *known == name) } {
                Some(position) if cells[position].is_none() => cells[position] = Some(value),
                Some(_) => return Err(document.error(value, Misfit::of(&name, "occurs twice in this row"))),
                None if is_open => {}
                None => {
                    let misfit = Misfit::of(&name, "is a column that the first rows do not have");
                    return Err(
                        document.error(value, misfit.help("an input directive can name the columns that are wanted"))
                    );
                }
            }
        }
        Ok(cells.into_iter().map(|cell| cell.unwrap_or("null")).collect())
    }
}

/// Whether a file starts with neither an array, an object, nor a line that is one value.
pub(super) fn is_misnamed(source: &Source<'_>) -> bool {
    let Ok(blocks) = Blocks::open(source) else { return false };
    let start = blocks.pending.trim_ascii_start();
    let first_line = start.split(|&byte| byte == b'\n').next().unwrap_or_default();
    // What starts with a comment or a fence is meant as JSON, and its fault is better reported as that.
    let is_meant = matches!(start, [] | [b'[' | b'{', ..] | [b'/', b'/' | b'*', ..] | [b'`', b'`', ..]);
    !is_meant && serde_json::from_slice::<&RawValue>(first_line).is_err()
}

pub(super) fn read(source: &Source<'_>) -> Result<Loaded> {
    let document = Document::read(source)?;
    let mut rows = Rows::of(&document)?;
    rows.0.truncate(rows.0.len().saturating_sub(source.layout.footer.unwrap_or(0)));
    if rows.0.is_empty() {
        return Ok(Loaded::default());
    }
    let form = Form::of(source, &rows.0);
    let mut converter = source.converter(form.places(source)?);
    let sample: Vec<Vec<&str>> = rows.0.iter().take(SAMPLE).filter_map(|row| form.cells(&document, row).ok()).collect();
    converter.learn(|position| sample.iter().map(|cells| cell(cells[position], 0)).collect());
    let blocks = rows.convert(source, |row, text, cells| {
        let record = form.cells(&document, text)?;
        let added = converter.add(|position| cell(record[position], 0), source.records_before + row as i64, cells);
        added.map_err(|unfit| document.error(text, unfit_cell(&source.name(), row, &converter, form.names(), unfit)))
    })?;
    let mut warnings = Vec::new();
    if let ([cells], Form::Objects { .. }) = (&sample[..], &form)
        && !cells.is_empty()
        && cells.iter().all(|cell| cell.starts_with('['))
    {
        let misfit = Misfit::new("this is read as one row of lists, but may be a table with an array for each column");
        warnings.push(document.error(rows.0[0], misfit.help("save the table as one object a row")));
    }
    Ok(Loaded { blocks, records: rows.0.len() as i64, currencies: converter.currencies(), warnings })
}

fn append_string(text: &str, bytes: &mut Vec<u8>) {
    // Writing to memory cannot fail.
    let _ = serde_json::to_writer(bytes, text);
}

/// Whether a value reads back from JSON with no help from a column's type, if it is within `depth` arrays.
fn is_native(value: &Term, depth: usize) -> bool {
    match (value, value.elements()) {
        (_, Some(elements)) => depth < DEEPEST && elements.iter().all(|element| is_native(element, depth + 1)),
        (Term::Float(float), _) => float.is_finite(),
        _ => matches!(value, Term::Integer(_) | Term::Atom(_)),
    }
}

/// Appends a value of a column of this type. In one of terms, a list is an array if it can be.
fn append(value: &Term, kind: ColumnType, bytes: &mut Vec<u8>) {
    match (value, value.elements()) {
        (Term::Integer(integer), _) => bytes.extend(itoa::Buffer::new().format(*integer).bytes()),
        (Term::Float(float), _) if float.is_finite() => bytes.extend(float_text(*float).bytes()),
        (_, Some(elements)) if (kind == ColumnType::Term || !elements.is_empty()) && is_native(value, 0) => {
            bytes.push(b'[');
            for (at, element) in elements.into_iter().enumerate() {
                if at > 0 {
                    bytes.extend(b", ");
                }
                let kind = if element.elements().is_some() { ColumnType::Term } else { ColumnType::Any };
                deeper(|| append(element, kind, bytes));
            }
            bytes.push(b']');
        }
        _ => append_string(&cell_text(value, kind), bytes),
    }
}

/// Writes each row between `start` and `end`: as an object if the output names its columns, and otherwise as an array.
fn write_each(table: &Table<'_>, start: &str, end: &str, out: Out<'_>) -> io::Result<()> {
    let listing = table.listing();
    let (open, close) = if table.has_header() { ('{', '}') } else { ('[', ']') };
    let (start, end) = (format!("{start}{open}"), format!("{close}{end}"));
    if table.procedure().arity == 0 {
        return out.write_all([start, end].concat().repeat(listing.len()).as_bytes());
    }
    let kinds = Vec::from_iter(listing.values.iter().enumerate().map(|(at, values)| table.type_as_cells(at, values)));
    let member = |column: usize, value: &Term, bytes: &mut Vec<u8>| {
        if table.has_header() {
            append_string(&table.output.columns[column].name, bytes);
            bytes.extend(b": ");
        }
        append(value, kinds[column], bytes);
    };
    write_rows(&listing, &Punctuation { start: &start, between: ", ", end: &end }, member, out)
}

pub(super) fn write_lines(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    write_each(table, "", "\n", out).map(|()| None)
}

/// A writer that drops the first byte that it is given.
struct LessFirstByte<'a> {
    out: Out<'a>,
    has_dropped: bool,
}

impl io::Write for LessFirstByte<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.has_dropped || bytes.is_empty() {
            return self.out.write(bytes);
        }
        self.has_dropped = true;
        Ok(1)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

pub(super) fn write_array(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    out.write_all(b"[")?;
    // Every row is laid out with a comma before it, and the first must have none.
    write_each(table, ",\n", "", &mut LessFirstByte { out, has_dropped: false })?;
    out.write_all(b"\n]\n").map(|()| None)
}
