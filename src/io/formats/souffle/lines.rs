//! Lines as Soufflé reads and writes them: every line is a row, and the cells after the last column are ignored.

use crate::io::convert::forms::Symbols;
use crate::io::convert::{Cell, Converter, Misfit, names};
use crate::io::formats::csv::{Quoting, append_cell, inert};
use crate::io::render::{Punctuation, write_lines};
use crate::io::source::{Loaded, Source};
use crate::io::table::{Out, Table};
use crate::io::text::blocks::{Block, Blocks, Fault};
use crate::io::text::marks::{Marks, PaddedQuotes};
use crate::io::text::scan::{IntegerLines, split_line};
use crate::program::files::{ColumnType, Format, Layout, Output};
use crate::report::error::{Error, Result};
use crate::term::Term;
use crate::term::bytes::{of_text, to_text};
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use std::io;

const QUOTE_HELP: &str = "double a quote that is inside a quoted cell; if quotes are plain text, leave out rfc4180";

fn separator(layout: &Layout) -> &str {
    layout.separator.as_deref().unwrap_or("\t")
}

/// The position of a part of a text within it.
fn offset(part: &str, whole: &str) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

struct Parser<'a> {
    source: &'a Source<'a>,
    converter: Converter<'a>,
    /// How many cells a record needs.
    width: usize,
    separator: &'a str,
    /// Its separator is the last byte of the whole one.
    marks: Marks<'a>,
    line_end: u8,
    integer_lines: Option<IntegerLines>,
}

impl Parser<'_> {
    /// Takes one record off the start of `rest`, and sets `cells` to its cells, with any quotes around them.
    #[inline(always)]
    fn split<'t>(
        &self,
        whole: &'t str,
        rest: &mut &'t str,
        cells: &mut Vec<&'t str>,
    ) -> std::result::Result<(), Fault> {
        cells.clear();
        if self.separator.len() > 1 || self.marks.quotes || self.marks.separator == b',' {
            return self.split_slowly(whole, rest, cells);
        }
        let last = split_line(rest, self.marks.separator, self.line_end, |cell| cells.push(cell));
        cells.push(last.strip_suffix('\r').unwrap_or(last));
        Ok(())
    }

    /// The length of the text before the next line end.
    fn line_length(&self, text: &str) -> usize {
        memchr::memchr(self.line_end, text.as_bytes()).unwrap_or(text.len())
    }

    /// The length of the cell without quotes that starts a line. Where the separator has a comma, one within square
    /// brackets does not count.
    fn unquoted_length(&self, line: &str) -> usize {
        let line = line.strip_suffix('\r').unwrap_or(line);
        let counts_brackets = !self.marks.quotes && self.separator.contains(',');
        let is_outside =
            |&at: &usize| !counts_brackets || line[..at].matches('[').count() <= line[..at].matches(']').count();
        let found = match *self.separator.as_bytes() {
            [byte] => memchr::memchr_iter(byte, line.as_bytes()).find(is_outside),
            _ => line.match_indices(self.separator).map(|(at, _)| at).find(is_outside),
        };
        found.unwrap_or(line.len())
    }

    fn split_slowly<'t>(
        &self,
        whole: &'t str,
        rest: &mut &'t str,
        cells: &mut Vec<&'t str>,
    ) -> std::result::Result<(), Fault> {
        let fault = |at: &str, cause: &str| Fault::at(offset(at, whole), Misfit::new(cause).help(QUOTE_HELP));
        let mut line_length = self.line_length(rest);
        loop {
            let length = if self.marks.quotes && rest.starts_with('"') {
                1 + self.marks.closing(rest.as_bytes(), 0).ok_or_else(|| fault(rest, "this quote is never closed"))?
            } else {
                self.unquoted_length(&rest[..line_length])
            };
            let (cell, after) = rest.split_at(length);
            cells.push(cell);
            line_length = line_length.checked_sub(length).unwrap_or_else(|| self.line_length(after));
            match &after[..line_length] {
                "" | "\r" => {
                    *rest = after.get(line_length + 1..).unwrap_or(&after[line_length..]);
                    return Ok(());
                }
                line if line.starts_with(self.separator) => {
                    *rest = &after[self.separator.len()..];
                    line_length -= self.separator.len();
                }
                _ => return Err(fault(after, "text follows the quote that closes a cell")),
            }
        }
    }

    #[inline(always)]
    fn cell<'t>(&self, written: &'t str) -> Cell<'t> {
        if self.marks.quotes && written.starts_with('"') {
            return Cell::Written(self.marks.unescaped(&written[1..written.len() - 1], true));
        }
        Cell::Written(written.into())
    }

    fn rows<'t>(&self, text: &'t str, cells: &mut Cells<'t>) -> std::result::Result<(), Fault> {
        let (mut rest, mut record) = (text, Vec::new());
        while !rest.is_empty() {
            if let Some(lines) = &self.integer_lines
                && let Some(length) = lines.read(rest.as_bytes(), cells)
            {
                rest = &rest[length..];
                continue;
            }
            self.split(text, &mut rest, &mut record)?;
            if record.len() < self.width {
                let (count, procedure, width) = (record.len(), self.source.procedure, self.width);
                let cause = format!("values are missing: this row has {count} cells, where {procedure} needs {width}");
                return Err(Fault::at(offset(record[0], text), Misfit::new(cause)));
            }
            self.converter.add(|position| self.cell(record[position]), 0, cells).map_err(|unfit| {
                let cell = record[unfit.place.unwrap_or(0)];
                let column = self.converter.column_name(&unfit, &[], 1);
                let start = offset(cell, text);
                Fault {
                    misfit: unfit.misfit.within(format!("in the column `{column}`")),
                    bytes: start..start + cell.len(),
                }
            })?;
        }
        Ok(())
    }

    fn block(&self, Block { bytes, lines }: Block<'_>) -> Result<Vec<Code>> {
        let text = to_text(&bytes);
        let mut cells = Cells::with_capacity(text.len() / 4);
        self.rows(&text, &mut cells).map_err(|fault| lines.error(text.as_bytes(), fault))?;
        Ok(cells.finish(self.source.interner))
    }
}

pub(in crate::io) fn read(source: &Source<'_>) -> Result<Loaded> {
    let Source { procedure, layout, .. } = source;
    let mut blocks = Blocks::open(source)?;
    let line_end = blocks.lines.end;
    if layout.header == Some(true) {
        blocks.take(memchr::memchr(line_end, &blocks.pending).map_or(blocks.pending.len(), |end| end + 1));
    }
    let places = match &layout.format {
        Format::Souffle { columns } if !columns.is_empty() => names::in_order(procedure, columns.iter().copied()),
        _ => names::in_order(procedure, 0..),
    };
    let width = places.iter().filter_map(names::Place::position).max().map_or(1, |last| last + 1);
    let separator = separator(layout);
    let marks = Marks {
        separator: separator.as_bytes()[separator.len() - 1],
        quotes: layout.quotes == Some(true),
        padded_quotes: PaddedQuotes::PlainText,
        escape: None,
        comment: None,
    };
    let converter = source.converter(places);
    let integer_lines =
        IntegerLines::new(&converter, width, marks.separator, line_end).filter(|_| separator.len() == 1);
    let parser = Parser { source, converter, width, separator, marks, line_end, integer_lines };
    Ok(Loaded { blocks: blocks.parse_at_once(&marks, |block| parser.block(block))?, ..Loaded::default() })
}

/// The names of an output's columns, as a header has them.
pub(in crate::io) fn header(output: &Output) -> String {
    Vec::from_iter(output.columns.iter().map(|column| &*column.name)).join(separator(&output.layout))
}

fn append(table: &Table<'_>, kind: ColumnType, value: &Term, bytes: &mut Vec<u8>) {
    let layout = &table.output.layout;
    let has_quotes = layout.quotes == Some(true);
    let text = match (value, kind) {
        (Term::Atom(symbol), ColumnType::Atom) if table.for_spreadsheets => {
            return append_cell(&inert(symbol), separator(layout).as_bytes()[0], Quoting::IfNeeded, bytes);
        }
        (Term::Atom(symbol), ColumnType::Atom) if !has_quotes => return bytes.extend_from_slice(&of_text(symbol)),
        (_, ColumnType::Structure(_)) if has_quotes => {
            format!("\"{}\"", table.forms().text(value, kind, Symbols::DoublyQuoted))
        }
        (_, ColumnType::Word(_) | ColumnType::Structure(_)) => table.forms().text(value, kind, Symbols::Bare),
        _ if has_quotes => format!("\"{}\"", table.forms().text(value, kind, Symbols::Bare).replace('"', "\"\"")),
        _ => table.forms().text(value, kind, Symbols::Bare),
    };
    bytes.extend_from_slice(&of_text(&text));
}

/// Writes the rows, with no header.
pub(in crate::io) fn write_rows(table: &Table<'_>, out: Out<'_>) -> io::Result<()> {
    let (listing, columns) = (table.listing(), &table.output.columns);
    if columns.is_empty() {
        return out.write_all("()\n".repeat(listing.len()).as_bytes());
    }
    let punctuation = Punctuation { start: "", between: separator(&table.output.layout), end: "\n" };
    write_lines(&listing, &punctuation, |column, value, bytes| append(table, columns[column].kind, value, bytes), out)
}

pub(in crate::io) fn write(table: &Table<'_>, out: Out<'_>) -> io::Result<Option<Error>> {
    if table.output.layout.header == Some(true) {
        writeln!(out, "{}", header(table.output))?;
    }
    write_rows(table, out).map(|()| None)
}
