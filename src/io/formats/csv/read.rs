//! Reading a file's rows, a block to a thread.
//!
//! Most blocks have no quotes, and then a line is a record. Such a line goes the short way if it is a plain row. Any
//! other line, and all of any other block, goes through [`Parser::record`], which has every rule.

use super::records::{ESCAPE_HELP, Field, Records};
use super::shape::{self, Shape};
use crate::io::convert::{Cell, Misfit};
use crate::io::source::{Loaded, Source};
use crate::io::text::blocks::{Block, Blocks, Fault};
use crate::io::text::marks::{BYTE_ORDER_MARK, is_line_break};
use crate::io::text::scan::{IntegerLines, split_line};
use crate::program::files::Comments;
use crate::report::error::{Error, Place, Result};
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use std::borrow::Cow;
use std::ops::Range;

/// What starts a comment in the files that have them.
const COMMENT_MARKS: [&str; 4] = ["#", "//", "--", "%"];

const HEADER_HELP: &str =
    "the option repeated_header(true) says that it is a header, and repeated_header(false) that it is a row";

/// What is read in one way and may be meant in another. Each gets one warning for a file.
#[derive(Clone, Copy, PartialEq)]
enum Doubt {
    Comment,
    HeaderLeftOut,
    HeaderKept,
    StrayQuote,
    Backslash,
}

impl Doubt {
    fn misfit(self) -> Misfit {
        let (cause, help) = match self {
            Doubt::Comment => (
                "this is read as a row, but may be a comment",
                "the option comment('#') leaves out such lines, and comment(false) says that they are rows",
            ),
            Doubt::HeaderLeftOut => ("this record repeats the header, and is left out", HEADER_HELP),
            Doubt::HeaderKept => ("this is read as a row, but may be a repeated header", HEADER_HELP),
            Doubt::StrayQuote => (
                "a quote here opens a cell that takes in later lines, which look like whole records",
                "if quotes are plain text in this file, say quotes(false); if the cell is meant, say quotes(true)",
            ),
            Doubt::Backslash => ("the backslash before a quote here is read as part of the text", ESCAPE_HELP),
        };
        Misfit::new(cause).help(help)
    }
}

/// What has been made of a block so far.
struct Rows<'t> {
    cells: Cells<'t>,
    /// The number of the last record.
    number: i64,
    /// Each with the position of its first case.
    doubts: Vec<(Doubt, usize)>,
}

impl Rows<'_> {
    fn doubt(&mut self, doubt: Doubt, position: usize) {
        if self.doubts.iter().all(|(earlier, _)| *earlier != doubt) {
            self.doubts.push((doubt, position));
        }
    }
}

/// A record of a block.
struct Record<'t, 'f> {
    /// The whole block.
    text: &'t str,
    bytes: Range<usize>,
    fields: &'f [Field],
}

impl<'t> Record<'t, '_> {
    fn raw(&self) -> &'t str {
        &self.text[self.bytes.clone()]
    }

    /// A cell as it stands in the file, within any quotes.
    fn content(&self, position: usize) -> &'t str {
        self.fields.get(position).map_or("", |field| &self.text[field.content.clone()])
    }
}

/// Whether a cell has nothing but spaces, or the mark that DOS put at the end of a file.
fn is_blank(cell: &str) -> bool {
    cell.bytes().all(|byte| matches!(byte, b' ' | 0x1a))
}

/// Whether a text has a line break other than its usual one, or a carriage return before that.
fn has_other_line_breaks(bytes: &[u8], line_end: u8) -> bool {
    if line_end == b'\r' {
        return memchr::memchr(b'\n', bytes).is_some();
    }
    let Some(first) = memchr::memchr(b'\r', bytes) else { return false };
    // With no early exit, this loop takes many bytes at a time.
    let pairs = bytes[first..].iter().zip(&bytes[first + 1..]);
    pairs.fold(false, |found, (&byte, &next)| found | ((byte == b'\r') & (next != b'\n')))
}

struct Parser<'a> {
    source: &'a Source<'a>,
    shape: Shape<'a>,
    integer_lines: Option<IntegerLines>,
    line_end: u8,
}

impl Parser<'_> {
    fn header(&self) -> &[String] {
        self.shape.header.as_ref().map_or(&[], |header| &header.cells)
    }

    /// Whether the cells of a line with no quotes are a row, with nothing else to be said of them.
    #[inline(always)]
    fn is_plain_row(&self, cells: &[&str]) -> bool {
        let Some((used @ [first, ..], after)) = cells.split_at_checked(self.shape.width) else { return false };
        let may_be_comment = first.starts_with('#') || self.shape.marks.starts_comment(first.as_bytes());
        after.iter().all(|cell| cell.is_empty())
            && !used.iter().all(|cell| is_blank(cell))
            && !may_be_comment
            && !self.header().iter().any(|name| name == first)
    }

    /// Reads a block in which a line is a record.
    fn lines<'t>(&self, text: &'t str, rows: &mut Rows<'t>) -> std::result::Result<(), Fault> {
        let separator = self.shape.marks.separator;
        let (mut rest, mut cells) = (text, Vec::new());
        while !rest.is_empty() {
            if let Some(lines) = &self.integer_lines
                && let Some(length) = lines.read(rest.as_bytes(), &mut rows.cells)
            {
                rest = &rest[length..];
                continue;
            }
            let start = text.len() - rest.len();
            cells.clear();
            let last = split_line(&mut rest, separator, self.line_end, |cell| cells.push(cell));
            cells.push(last.strip_suffix('\r').unwrap_or(last));
            if separator == b' ' {
                cells.retain(|cell| !cell.is_empty());
            }
            let cell = |position: usize| Cell::Written(Cow::Borrowed(cells[position]));
            if self.is_plain_row(&cells) && self.shape.converter.add(cell, rows.number + 1, &mut rows.cells).is_ok() {
                rows.number += 1;
                continue;
            }
            // A line that failed above fails here too, with its place.
            self.records(&text[..text.len() - rest.len()], start, rows)?;
        }
        Ok(())
    }

    /// Reads any text from `start` on.
    fn records<'t>(&self, text: &'t str, start: usize, rows: &mut Rows<'t>) -> std::result::Result<(), Fault> {
        let mut records = Records::new(text.as_bytes(), self.shape.marks, start);
        let mut fields = Vec::new();
        while let Some(start) = records.next_start() {
            let outcome = records
                .split(&mut fields)
                .and_then(|()| self.record(&Record { text, bytes: start..records.at, fields: &fields }, rows));
            outcome.map_err(|fault| self.with_comment_help(&text[start..], fault))?;
        }
        Ok(())
    }

    /// A record that does not fit, and starts as comments do, is most likely one.
    fn with_comment_help(&self, record: &str, fault: Fault) -> Fault {
        let is_mark = |mark: &&str| record.starts_with(mark) && self.source.layout.comments == Comments::AtTop;
        match COMMENT_MARKS.into_iter().find(is_mark) {
            Some(mark) if mark == "#" && !self.shape.doubts_hashes => fault,
            Some(mark) => {
                Fault { misfit: fault.misfit.help(format!("if this is a comment, say comment('{mark}')")), ..fault }
            }
            None => fault,
        }
    }

    /// Adds the row of a record, unless it is blank or a header.
    fn record<'t>(&self, record: &Record<'t, '_>, rows: &mut Rows<'t>) -> std::result::Result<(), Fault> {
        let Shape { marks, converter, .. } = &self.shape;
        let is_empty = |field: &Field| !field.is_quoted && is_blank(&record.text[field.content.clone()]);
        if record.fields.iter().all(is_empty) || self.is_repeated_header(record, rows)? {
            return Ok(());
        }
        self.check_width(record)?;
        self.note_doubts(record, rows);
        if self.source.procedure.arity == 0 && record.content(0) != "()" {
            let misfit = Misfit::new(format!("a row of {} is written ()", self.source.procedure));
            return Err(Fault::at(record.bytes.start, misfit));
        }
        let cell = |position: usize| {
            let is_quoted = record.fields.get(position).is_some_and(|field| field.is_quoted);
            Cell::Written(marks.unescaped(record.content(position), is_quoted))
        };
        rows.number += 1;
        converter.add(cell, rows.number, &mut rows.cells).map_err(|unfit| {
            let field = unfit.place.and_then(|position| record.fields.get(position));
            let column = converter.column_name(&unfit, self.header(), 1);
            let bytes = field.map_or(record.bytes.clone(), |field| field.content.clone());
            Fault { misfit: unfit.misfit.within(format!("in the column `{}`", column.trim())), bytes }
        })
    }

    /// Whether a record is the header again, as it is where files have been joined.
    fn is_repeated_header(&self, record: &Record<'_, '_>, rows: &mut Rows<'_>) -> std::result::Result<bool, Fault> {
        let Some(header) = &self.shape.header else { return Ok(false) };
        let is_name = |position: usize| header.cells.iter().any(|name| name == record.content(position));
        let follows_mark = record.text.as_bytes()[..record.bytes.start].ends_with(BYTE_ORDER_MARK);
        // A writer quotes a row that equals the header, to show that it is a row.
        let is_marked_as_row = record.fields[0].is_quoted && !header.starts_with_quote && !follows_mark;
        let option = self.source.layout.header_repeats;
        if option == Some(false) || !(0..self.shape.width).all(is_name) || (is_marked_as_row && option.is_none()) {
            return Ok(false);
        }
        let cells = || (0..self.shape.width).map(|position| record.content(position));
        if !cells().eq(&header.cells) {
            if !header.cells.iter().all(|name| cells().any(|cell| cell == name)) {
                return Ok(false);
            }
            let misfit = Misfit::new("this record has the header's names in another order");
            let help = "give each of the joined files a `file` option; if this is a row, say repeated_header(false)";
            return Err(Fault::at(record.bytes.start, misfit.help(help)));
        }
        let cannot_be_row = self.shape.converter.columns().any(|(_, kind)| kind.needs_value());
        if option == Some(true) || follows_mark || cannot_be_row {
            return Ok(true);
        }
        // A lone name is a likely value too.
        let is_header = self.shape.width > 1;
        rows.doubt(if is_header { Doubt::HeaderLeftOut } else { Doubt::HeaderKept }, record.bytes.start);
        Ok(is_header)
    }

    fn check_width(&self, record: &Record<'_, '_>) -> std::result::Result<(), Fault> {
        let (width, count) = (self.shape.width, record.fields.len());
        let is_short = count < width && !self.source.layout.short_rows;
        if !is_short && record.fields.iter().skip(width).all(|field| field.content.is_empty()) {
            return Ok(());
        }
        let owner = if self.shape.header.is_some() { "the header".into() } else { self.source.procedure.to_string() };
        let misfit = Misfit::new(format!("this row has {count} cells, where {owner} has {width}"));
        let help = if self.shape.marks.escape.is_none() && self.has_escapes(record) {
            ESCAPE_HELP
        } else if record.raw().bytes().any(is_line_break) {
            "a quoted cell takes in later lines; if quotes are plain text in this file, say quotes(false)"
        } else if is_short {
            "the option short_rows(true) reads the cells that a row lacks at its end as empty"
        } else {
            "a cell that has the separator in it must be in double quotes"
        };
        Err(Fault { misfit: misfit.help(help), bytes: record.fields[width.min(count - 1)].content.clone() })
    }

    /// Whether a backslash stands before a quote or a separator.
    fn has_escapes(&self, record: &Record<'_, '_>) -> bool {
        let is_escape = |pair: &[u8]| pair[0] == b'\\' && (pair[1] == b'"' || pair[1] == self.shape.marks.separator);
        record.raw().as_bytes().windows(2).any(is_escape)
    }

    fn note_doubts(&self, record: &Record<'_, '_>, rows: &mut Rows<'_>) {
        let raw = record.raw();
        if self.shape.doubts_hashes && raw.starts_with('#') {
            rows.doubt(Doubt::Comment, record.bytes.start);
        }
        let is_unsettled = self.source.layout.quotes.is_none();
        if !is_unsettled || memchr::memchr3(b'\n', b'\r', b'\\', raw.as_bytes()).is_none() {
            return;
        }
        if self.has_whole_records_within(raw) {
            rows.doubt(Doubt::StrayQuote, record.bytes.start);
        }
        let has_escaped_quote = |field: &Field| !field.is_quoted && record.text[field.content.clone()].contains("\\\"");
        if self.shape.marks.escape.is_none() && record.fields.iter().any(has_escaped_quote) {
            rows.doubt(Doubt::Backslash, record.bytes.start);
        }
    }

    /// Whether a record has several lines, and each would be a record if quotes were plain text.
    fn has_whole_records_within(&self, raw: &str) -> bool {
        let (separator, width) = (self.shape.marks.separator, self.shape.width);
        let is_record = |line: &str| line.bytes().filter(|&byte| byte == separator).count() + 1 == width;
        // With one column any line would do. Only tools that write tabs are known to leave quotes alone.
        (width > 1 || separator == b'\t')
            && raw.contains(['\n', '\r'])
            && raw.split(['\n', '\r']).filter(|line| !line.is_empty()).all(is_record)
    }

    /// Whether each line of a block is a record, whose cells are all that is between the separators.
    fn has_only_lines(&self, text: &str) -> bool {
        let bytes = text.as_bytes();
        self.source.procedure.arity > 0
            && !self.shape.marks.occur_in(bytes)
            && !has_other_line_breaks(bytes, self.line_end)
            && memchr::memmem::find(bytes, BYTE_ORDER_MARK).is_none()
    }

    /// `number` is that of the last record before the block, and then of the block's last.
    fn block(&self, Block { bytes, lines }: Block<'_>, number: &mut i64) -> Result<Parsed> {
        let (text, not_utf8) = match str::from_utf8(&bytes) {
            Ok(text) => (Cow::from(text), None),
            Err(invalid) => {
                let place = lines.place(&bytes, invalid.valid_up_to()..invalid.valid_up_to() + 1);
                (encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0, Some(place))
            }
        };
        let has_utf8 = !bytes.is_ascii() && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        let mut rows = Rows { cells: Cells::with_capacity(text.len() / 4), number: *number, doubts: Vec::new() };
        let outcome =
            if self.has_only_lines(&text) { self.lines(&text, &mut rows) } else { self.records(&text, 0, &mut rows) };
        outcome.map_err(|fault| lines.error(text.as_bytes(), fault))?;
        *number = rows.number;
        let warning =
            |(doubt, position): (Doubt, usize)| lines.error(text.as_bytes(), Fault::at(position, doubt.misfit()));
        let warnings = rows.doubts.into_iter().map(warning).collect();
        Ok(Parsed { codes: rows.cells.finish(self.source.interner), warnings, not_utf8, has_utf8 })
    }
}

/// A block that has been read.
struct Parsed {
    codes: Vec<Code>,
    warnings: Vec<Error>,
    /// The place of its first byte that is not UTF-8.
    not_utf8: Option<Place>,
    /// Whether it has any UTF-8 that is not ASCII.
    has_utf8: bool,
}

/// The warning for a file that is not UTF-8. It is an error if part of the file is.
fn check_encoding(source: &Source<'_>, blocks: &[Parsed]) -> Result<Option<Error>> {
    let Some(place) = blocks.iter().find_map(|block| block.not_utf8.clone()) else { return Ok(None) };
    let help = "name its encoding with an option such as encoding('windows-1252'), or save it as UTF-8";
    let error = |cause: &str| Error::from(Misfit::new(cause).help(help)).at(place);
    if source.layout.encoding.is_some() || blocks.iter().any(|block| block.has_utf8) {
        return Err(error("the file is UTF-8 only in part"));
    }
    Ok(Some(error("the file is not UTF-8, and is read as Windows-1252")))
}

pub(in crate::io) fn read(source: &Source<'_>) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    let mut blocks = Blocks::open(source)?;
    let shape = shape::discover(source, &mut blocks, &mut loaded.warnings)?;
    let (marks, line_end) = (shape.marks, blocks.lines.end);
    let integer_lines = IntegerLines::new(&shape.converter, shape.width, marks.separator, line_end);
    let parser = Parser { source, shape, integer_lines, line_end };

    // A record's number is known only once those before it are read.
    let mut number = source.records_before;
    let parsed = if parser.shape.converter.numbers_records() {
        blocks.parse_in_turn(&marks, |block| parser.block(block, &mut number))?
    } else {
        blocks.parse_at_once(&marks, |block| parser.block(block, &mut 0))?
    };
    loaded.records = number - source.records_before;
    loaded.currencies = parser.shape.converter.currencies();
    loaded.warnings.extend(check_encoding(source, &parsed)?);
    for block in parsed {
        loaded.blocks.push(block.codes);
        for warning in block.warnings {
            if loaded.warnings.iter().all(|earlier| earlier.message() != warning.message()) {
                loaded.warnings.push(warning);
            }
        }
    }
    Ok(loaded)
}
