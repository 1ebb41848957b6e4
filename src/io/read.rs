//! Reading a file's rows, a block to a thread.

use super::blocks::{self, Block, Blocks};
use super::cell::{self, Misfit};
use super::scan::{leading_digits, split_line};
use super::shape::{self, Shape};
use super::souffle::{Forms, split_record};
use crate::control::limits::Alarm;
use crate::program::Procedure;
use crate::program::files::{ColumnType, Layout, Missing};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::bytes::to_text;
use crate::term::cells::Cells;
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::word::Word;
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::OnceLock;

/// A misfit, and the bytes of the block that it is about.
type Fault = (Misfit, usize, usize);

struct Parser<'a> {
    procedure: &'a Procedure,
    forms: Forms<'a>,
    shape: Shape,
    line_end: u8,
    /// Whether a record with a missing value is left out.
    skips: bool,
    /// Whether a record is the relation's columns in order, and each takes plain integers as they stand.
    takes_integers: bool,
    /// The largest such integer.
    largest: i64,
    /// Whether they may be negative.
    signed: bool,
}

impl Parser<'_> {
    /// Adds the row of one record, which it counts in `number`. A fault comes with the place of its cell.
    #[inline]
    fn record<'t>(
        &self,
        record: &[&'t str],
        number: &mut i64,
        cells: &mut Cells<'t>,
    ) -> std::result::Result<(), (Misfit, usize)> {
        let Shape { width, columns, styles, trims, .. } = &self.shape;
        *number += 1;
        if record.len() < *width || record[*width..].iter().any(|cell| !cell.is_empty()) {
            let cause = format!(
                "this row has {} cells, where {} has {width}",
                record.len(),
                match *width == self.procedure.arity {
                    true => self.procedure.to_string(),
                    false => "the header".into(),
                }
            );
            return Err((Misfit { cause, help: None }, (*width).min(record.len() - 1)));
        }
        if self.procedure.arity == 0 {
            let cause = || format!("a row of {} is written ()", self.procedure);
            return (record[0] == "()")
                .then(|| cells.integer(0))
                .ok_or_else(|| (Misfit { cause: cause(), help: None }, 0));
        }
        if self.skips && columns.iter().any(|column| column.1.needs_value() && cell::is_missing(record[column.0])) {
            return Ok(());
        }
        columns.iter().zip(styles).try_for_each(|(&(place, kind), style)| {
            if kind == ColumnType::Row {
                cells.integer(*number);
                return Ok(());
            }
            let text = if *trims { record[place].trim() } else { record[place] };
            cell::read(text, kind, style, self.forms, cells).map_err(|misfit| (misfit, place))
        })
    }

    /// Reads a line of small integers with no detour, which is four times as fast. Gives its length.
    #[inline(always)]
    fn integers(&self, line: &[u8], cells: &mut Cells<'_>) -> Option<usize> {
        let (mut at, mut values) = (0, [0; 8]);
        for (column, value) in values[..self.shape.width].iter_mut().enumerate() {
            let negative = self.signed & (*line.get(at)? == b'-');
            at += usize::from(negative);
            let (digits, length) = leading_digits(line.get(at..at + 16)?);
            if length == 0 || digits > self.largest || (line[at] == b'0' && (length > 1 || negative)) {
                return None;
            }
            at += length;
            if column + 1 == self.shape.width {
                at += usize::from(self.line_end == b'\n' && line.get(at) == Some(&b'\r'));
            }
            let expected = if column + 1 == self.shape.width { self.line_end } else { self.shape.separator };
            (*value, at) =
                (line.get(at) == Some(&expected)).then_some((digits * (1 - 2 * i64::from(negative)), at + 1))?;
        }
        values[..self.shape.width].iter().for_each(|&value| cells.integer(value));
        Some(at)
    }

    fn is_blank(&self, line: &str) -> bool {
        line.bytes().all(|byte| byte == self.shape.separator || b" \r\n\x1a".contains(&byte))
    }

    /// Reads a block with no quotes in it, where a line is a record.
    fn plain<'t>(&self, text: &'t str, number: &mut i64, cells: &mut Cells<'t>) -> std::result::Result<(), Fault> {
        let (separator, mut rest, mut record) = (self.shape.separator, text, Vec::new());
        while !rest.is_empty() {
            if let Some(length) = self.takes_integers.then(|| self.integers(rest.as_bytes(), cells)).flatten() {
                rest = &rest[length..];
                continue;
            }
            record.clear();
            let last = split_line(&mut rest, separator, self.line_end, |cell| record.push(cell));
            record.push(last.trim_end_matches('\r'));
            if record.iter().all(|cell| self.is_blank(cell)) {
                continue;
            } else if separator == b' ' {
                record.retain(|cell| !cell.is_empty());
            }
            let offset = |cell: &str| cell.as_ptr().addr() - text.as_ptr().addr();
            self.record(&record, number, cells)
                .map_err(|(misfit, place)| (misfit, offset(record[place]), record[place].len()))?;
        }
        Ok(())
    }

    /// Reads a block as Soufflé does: every line is a row, and the cells after the last column are ignored.
    fn exact<'t>(&self, whole: &'t str, separator: &str, cells: &mut Cells<'t>) -> std::result::Result<(), Fault> {
        let (Shape { width, columns, quotes, .. }, mut text, mut record) = (&self.shape, whole, Vec::new());
        while !text.is_empty() {
            if let Some(length) = self.takes_integers.then(|| self.integers(text.as_bytes(), cells)).flatten() {
                text = &text[length..];
                continue;
            }
            let start = whole.len() - text.len();
            record.clear();
            split_record(&mut text, separator, *quotes, self.line_end, &mut record);
            if record.len() < *width {
                let cause = format!(
                    "values are missing: this row has {} cells, where {} needs {width}",
                    record.len(),
                    self.procedure
                );
                return Err((Misfit { cause, help: None }, start, 1));
            }
            columns.is_empty().then(|| cells.integer(0));
            for (&(place, kind), style) in columns.iter().zip(&self.shape.styles) {
                match &record[place] {
                    Cow::Borrowed(cell) => {
                        cell::read(cell, kind, style, self.forms, cells)
                            .map_err(|misfit| (misfit, cell.as_ptr().addr() - whole.as_ptr().addr(), cell.len()))?;
                    }
                    Cow::Owned(cell) => {
                        let misfit = || {
                            (
                                Misfit {
                                    cause: format!("cell {} does not fit its column's type", place + 1),
                                    help: None,
                                },
                                start,
                                1,
                            )
                        };
                        cells.term(self.forms.read(cell, kind).ok_or_else(misfit)?);
                    }
                }
            }
        }
        Ok(())
    }

    /// Reads a block that has quotes. The cells' texts are put in `unquoted`.
    fn quoted<'t>(
        &self,
        text: &str,
        unquoted: &'t mut String,
        number: &mut i64,
        cells: &mut Cells<'t>,
    ) -> std::result::Result<(), Fault> {
        let (mut reader, mut record) =
            (shape::csv_reader(text.as_bytes(), self.shape.separator, true), csv::StringRecord::new());
        let (mut ends, mut records) = (vec![0], Vec::new());
        let offset = |position: &csv::Position| usize::try_from(position.byte()).unwrap_or(0);
        let unreadable = |error: csv::Error| {
            (Misfit { cause: error.to_string(), help: None }, error.position().map_or(0, offset), 1)
        };
        while reader.read_record(&mut record).map_err(unreadable)? {
            let raw = record.position().map_or(0, offset)..offset(reader.position());
            if !self.is_blank(&text[raw.clone()]) {
                let first = ends.len() - 1;
                for cell in record
                    .iter()
                    .filter(|cell| self.shape.separator != b' ' || !cell.is_empty() || record.as_slice().is_empty())
                {
                    unquoted.push_str(cell);
                    ends.push(unquoted.len());
                }
                records.push((raw, first..ends.len() - 1));
            }
        }
        let (unquoted, mut record): (&'t str, _) = (unquoted, Vec::new());
        for (raw, places) in records {
            record.clear();
            record.extend(places.map(|place| &unquoted[ends[place]..ends[place + 1]]));
            self.record(&record, number, cells).map_err(|(misfit, place)| {
                let line = text[raw.clone()].trim_start_matches(['\r', '\n']);
                (misfit, raw.end - line.len() + line.find(record[place]).unwrap_or(0), record[place].len())
            })?;
        }
        Ok(())
    }
}

/// The reading of one file.
pub(super) struct Reading<'a> {
    pub name: &'a str,
    pub procedure: &'a Procedure,
    pub forms: Forms<'a>,
    pub layout: &'a Layout,
    pub interner: &'a Interner,
    pub alarm: &'a Alarm,
    pub share: super::load::Share,
}

impl Reading<'_> {
    /// The rows, in provisional codes. A column of the type `row` counts on from `number`.
    pub fn read(
        &self,
        source: impl std::io::Read + Send,
        number: &mut i64,
        warnings: &mut Vec<Error>,
    ) -> Result<Vec<Vec<Code>>> {
        let encoding =
            self.layout.encoding.as_ref().and_then(|label| encoding_rs::Encoding::for_label(label.as_bytes()));
        let mut blocks = Blocks::open(self.name, source, encoding)?;
        blocks.drop_last_lines(self.layout.footer.unwrap_or(0));
        let shape = shape::discover(&mut blocks, self.name, self.procedure, self.layout, warnings)?;
        let plain = |(at, column): (usize, &(usize, ColumnType))| {
            column.0 == at
                && match column.1 {
                    ColumnType::Word(word) => !word.is_float(),
                    kind => matches!(kind, ColumnType::Any | ColumnType::Integer | ColumnType::Number),
                }
        };
        let takes_integers = shape.width <= 8
            && shape.exact.as_ref().is_none_or(|whole| whole.len() == 1)
            && !shape.separator.is_ascii_digit()
            && shape.width == shape.columns.len()
            && shape.columns.iter().enumerate().all(plain);
        let is_narrow = |column: &(usize, ColumnType)| matches!(column.1, ColumnType::Word(Word::I32 | Word::U32));
        let largest = if shape.columns.iter().any(is_narrow) { i32::MAX.into() } else { i64::MAX };
        let parser = Parser {
            procedure: self.procedure,
            forms: self.forms,
            largest,
            signed: shape.separator != b'-'
                && !shape.columns.iter().any(|column| matches!(column.1, ColumnType::Word(Word::U32 | Word::U64))),
            shape,
            line_end: blocks.line_end,
            takes_integers,
            skips: self.layout.missing == Missing::Skipped,
        };

        let (not_utf8, has_utf8, failed) = (OnceLock::new(), OnceLock::new(), OnceLock::new());
        let parse = |Block { bytes, line }: Block, number: &mut i64| -> Result<Vec<Code>> {
            let place = |bytes: &[u8], at, length| blocks::place(self.name, bytes, line, parser.line_end, at, length);
            let keeps_bytes = parser.shape.exact.is_some();
            if !keeps_bytes && !bytes.is_ascii() && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                has_utf8.get_or_init(|| ());
            }
            let text = if keeps_bytes { Ok(to_text(&bytes)) } else { str::from_utf8(&bytes).map(Into::into) };
            let text = text.unwrap_or_else(|invalid| {
                not_utf8.get_or_init(|| place(&bytes, invalid.valid_up_to(), 1));
                encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0
            });
            let (mut unquoted, mut cells) = (String::new(), Cells::with_capacity(text.len() / 4));
            let outcome = match &parser.shape.exact {
                Some(separator) => parser.exact(&text, separator, &mut cells),
                None if parser.shape.quotes && memchr::memchr(b'"', text.as_bytes()).is_some() => {
                    parser.quoted(&text, &mut unquoted, number, &mut cells)
                }
                None => parser.plain(&text, number, &mut cells),
            };
            outcome.map_err(|(Misfit { cause, help }, at, length)| {
                let error = Error::new(ErrorKind::Data, cause).at(place(text.as_bytes(), at, length));
                help.into_iter().fold(error, Error::help)
            })?;
            self.alarm.check()?;
            Ok(cells.finish(self.interner))
        };
        let stream = std::iter::from_fn(|| match failed.get() {
            Some(()) => None,
            None => {
                // Processes that share a file must cut it in the same places.
                if self.share.count == 1 && self.interner.is_large() {
                    blocks.size = blocks::large_block();
                }
                blocks.next_block().inspect_err(|_| *failed.get_or_init(|| ())).transpose()
            }
        });
        let each = |at: usize, block: Result<Block>, number: &mut i64| {
            (at, block.and_then(|block| parse(block, number)).inspect_err(|_| *failed.get_or_init(|| ())))
        };
        let is_own = |at: usize, is_fault: bool| is_fault || at % self.share.count == self.share.index;
        // A record's number is known only once those before it are read.
        let mut parsed: Vec<_> = match parser.shape.columns.iter().any(|column| column.1 == ColumnType::Row) {
            true => stream
                .enumerate()
                .map(|(at, block)| each(at, block, number))
                .filter(|it| is_own(it.0, it.1.is_err()))
                .collect(),
            false => stream
                .enumerate()
                .filter(|it| is_own(it.0, it.1.is_err()))
                .par_bridge()
                .map(|(at, block)| each(at, block, &mut 0))
                .collect(),
        };
        parsed.sort_unstable_by_key(|block| block.0);
        let rows = parsed.into_iter().map(|block| block.1).collect::<Result<_>>()?;

        if let Some(place) = not_utf8.into_inner() {
            let help = "name its encoding with an option such as encoding('windows-1252'), or save it as UTF-8";
            if has_utf8.get().is_some() || encoding.is_some() {
                return Err(Error::new(ErrorKind::Data, "the file is UTF-8 only in part").at(place).help(help));
            }
            warnings.push(
                Error::new(ErrorKind::Data, "the file is not UTF-8, and is read as Windows-1252").at(place).help(help),
            );
        }
        Ok(rows)
    }
}
