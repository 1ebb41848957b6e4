//! Writing a relation as RFC 4180 has it, so that it reads back the same.

use crate::io::convert::Misfit;
use crate::io::render::{Punctuation, write_lines};
use crate::io::table::{Out, Table, cell_text, is_number};
use crate::program::files::{ColumnType, Ending};
use crate::report::error::Error;
use crate::store::Listing;
use crate::term::Term;
use std::borrow::Cow;
use std::io;

/// A spreadsheet takes no text of 255 characters or more within a formula.
const LONGEST_IN_FORMULA: usize = 250;

fn is_formula(text: &str) -> bool {
    text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) && text.len() > 1
}

/// The text of a cell that a spreadsheet neither runs, nor turns into a number or a date.
pub(in crate::io) fn inert(text: &str) -> Cow<'_, str> {
    let looks_typed = text.contains(|c: char| c.is_ascii_digit()) || ["true", "false"].contains(&&*text.to_lowercase());
    let fits_formula = text.len() < LONGEST_IN_FORMULA && !text.contains(char::is_control);
    if (is_formula(text) || looks_typed) && fits_formula {
        format!("=\"{}\"", text.replace('"', "\"\"")).into()
    } else if is_formula(text) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum Quoting {
    /// Where RFC 4180 needs it.
    IfNeeded,
    Always,
}

pub(in crate::io) fn append_cell(text: &str, separator: u8, quoting: Quoting, bytes: &mut Vec<u8>) {
    if quoting == Quoting::IfNeeded && !text.bytes().any(|byte| byte == separator || b"\"\r\n".contains(&byte)) {
        return bytes.extend(text.bytes());
    }
    let mut builder = csv::WriterBuilder::new();
    builder.quote_style(csv::QuoteStyle::Always).buffer_capacity(text.len() + 8);
    // Writing to memory cannot fail. The record's line feed is taken off again.
    let _ = builder.from_writer(&mut *bytes).write_record([text]);
    bytes.pop();
}

fn is_blank(value: &Term) -> bool {
    matches!(value, Term::Atom(text) | Term::String(text) if text.trim_matches([' ', '\x1a']).is_empty())
}

struct Writer<'a> {
    table: &'a Table<'a>,
    separator: u8,
    /// By column, the type that its values are written as.
    kinds: Vec<ColumnType>,
    /// Whether each column has a blank value, so that a row might be read as a blank line.
    may_be_blank: bool,
    /// Whether each column has one of the header's names among its values.
    may_be_header: bool,
}

impl Writer<'_> {
    fn header(&self) -> Vec<u8> {
        let mut line = Vec::new();
        for column in &self.table.output.columns {
            let name = if self.table.for_spreadsheets { inert(&column.name) } else { Cow::from(&*column.name) };
            append_cell(&name, self.separator, Quoting::IfNeeded, &mut line);
            line.push(self.separator);
        }
        line.pop();
        line.push(b'\n');
        line
    }

    /// Whether a line that starts with this cell could be read as something other than a row.
    fn misleads(&self, value: &Term, text: &str) -> bool {
        text.starts_with(['#', '\u{feff}'])
            || text.starts_with("sep=")
            || (self.may_be_blank && is_blank(value))
            || (self.may_be_header && is_name(self.table, value))
    }

    fn append(&self, column: usize, value: &Term, bytes: &mut Vec<u8>) {
        if let Term::Integer(integer) = value {
            return bytes.extend(itoa::Buffer::new().format(*integer).bytes());
        }
        let text = cell_text(value, self.kinds[column]);
        let quoting = if column == 0 && self.misleads(value, &text) { Quoting::Always } else { Quoting::IfNeeded };
        let shown = if self.table.for_spreadsheets && !is_number(value) { inert(&text) } else { Cow::from(&*text) };
        append_cell(&shown, self.separator, quoting, bytes);
    }

    /// The warning for the first cell that a spreadsheet would run.
    fn formula(&self, listing: &Listing<'_>) -> Option<Error> {
        let mut texts = listing.values.iter().zip(&self.kinds).flat_map(|(values, &kind)| {
            values.iter().filter(|value| !is_number(value)).map(move |value| cell_text(value, kind))
        });
        let cell = Term::String((*texts.find(|text| is_formula(text))?).into()).abridged();
        let cause = format!("a spreadsheet would take the cell {cell} in {} for a formula", self.table.path.display());
        Some(Misfit::new(cause).help("--spreadsheet writes files that open with every text as text").into())
    }
}

fn is_name(table: &Table<'_>, value: &Term) -> bool {
    let (Term::Atom(text) | Term::String(text)) = value else { return false };
    table.output.columns.iter().any(|column| column.name == *text)
}

pub(in crate::io) fn write(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    let listing = table.listing();
    let usual = char::from(Ending::of(table.path).separator()).to_string();
    let between = table.output.layout.separator.as_deref().unwrap_or(&usual);
    let each_column_has =
        |wanted: &dyn Fn(&Term) -> bool| listing.values.iter().all(|values| values.iter().any(wanted));
    let writer = Writer {
        table,
        separator: between.as_bytes()[0],
        kinds: listing.values.iter().enumerate().map(|(column, values)| table.type_as_text(column, values)).collect(),
        may_be_blank: each_column_has(&is_blank),
        may_be_header: table.has_header() && each_column_has(&|value| is_name(table, value)),
    };
    if table.for_spreadsheets {
        out.write_all("\u{feff}".as_bytes())?;
    }
    if table.has_header() {
        out.write_all(&writer.header())?;
    }
    if table.procedure().arity == 0 {
        out.write_all("()\n".repeat(listing.len()).as_bytes())?;
        return Ok(None);
    }
    let punctuation = Punctuation { start: "", between, end: "\n" };
    write_lines(&listing, &punctuation, |column, value, bytes| writer.append(column, value, bytes), out)?;
    Ok(if table.for_spreadsheets { None } else { writer.formula(&listing) })
}
