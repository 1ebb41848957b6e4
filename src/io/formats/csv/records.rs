//! Splitting text into records and their cells.
//!
//! On RFC 4180 text this agrees with the csv crate, which the tests hold it to. Beyond that it knows padding around
//! quotes, escapes outside them, and where each cell is, and it refuses a quote that is out of place.

use crate::io::convert::Misfit;
use crate::io::text::blocks::Fault;
use crate::io::text::marks::{Marks, after_byte_order_marks, end_of_line, is_line_break};
use std::ops::Range;

pub(super) const ESCAPE_HELP: &str = r"if a backslash escapes quotes and separators in this file, say escape('\\')";
const QUOTE_HELP: &str =
    "double a quote that is inside a quoted cell; if quotes are plain text in this file, say quotes(false)";

/// Where a cell is.
#[derive(Clone)]
pub(super) struct Field {
    /// Its bytes, within any quotes.
    pub content: Range<usize>,
    pub is_quoted: bool,
}

pub(super) struct Records<'a> {
    bytes: &'a [u8],
    marks: Marks<'a>,
    /// How far it has read.
    pub at: usize,
}

impl<'a> Records<'a> {
    pub fn new(bytes: &'a [u8], marks: Marks<'a>, start: usize) -> Records<'a> {
        Records { bytes, marks, at: start }
    }

    /// Passes over empty lines, comments and byte-order marks, and gives the start of the next record.
    pub fn next_start(&mut self) -> Option<usize> {
        loop {
            self.at = after_byte_order_marks(self.bytes, self.at);
            if is_line_break(*self.bytes.get(self.at)?) {
                self.at += 1;
            } else if self.marks.starts_comment(&self.bytes[self.at..]) {
                self.at = end_of_line(self.bytes, self.at);
            } else {
                return Some(self.at);
            }
        }
    }

    /// Sets `fields` to those of the record that starts here, and stops at its line break.
    pub fn split(&mut self, fields: &mut Vec<Field>) -> Result<(), Fault> {
        fields.clear();
        loop {
            let field = match self.marks.opening(self.bytes, self.at) {
                Some(open) => self.quoted(open)?,
                None => self.unquoted(),
            };
            // A run of spaces is one separator.
            let is_gap = self.marks.separator == b' ' && field.content.is_empty() && !field.is_quoted;
            if !is_gap {
                fields.push(field);
            }
            if self.bytes.get(self.at) != Some(&self.marks.separator) {
                return Ok(());
            }
            self.at += 1;
        }
    }

    #[inline]
    fn unquoted(&mut self) -> Field {
        let start = self.at;
        while !self.marks.ends_cell(self.bytes, self.at) {
            let is_escape = Some(self.bytes[self.at]) == self.marks.escape && self.at + 1 < self.bytes.len();
            self.at += 1 + usize::from(is_escape);
        }
        Field { content: start..self.at, is_quoted: false }
    }

    #[inline]
    fn quoted(&mut self, open: usize) -> Result<Field, Fault> {
        let Some(close) = self.marks.closing(self.bytes, open) else {
            return Err(self.misquoted(open..end_of_line(self.bytes, open), open, "this quote is never closed"));
        };
        self.at = self.marks.after_padding(self.bytes, close + 1);
        if !self.marks.ends_cell(self.bytes, self.at) {
            return Err(self.misquoted(open..self.at, self.at, "text follows the quote that closes a cell"));
        }
        Ok(Field { content: open + 1..close, is_quoted: true })
    }

    #[cold]
    fn misquoted(&self, cell: Range<usize>, position: usize, cause: &str) -> Fault {
        let may_be_escaped = self.marks.escape.is_none() && memchr::memmem::find(&self.bytes[cell], b"\\\"").is_some();
        Fault::at(position, Misfit::new(cause).help(if may_be_escaped { ESCAPE_HELP } else { QUOTE_HELP }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::text::marks::PaddedQuotes;

    fn records(text: &str, marks: Marks<'_>) -> Option<Vec<Vec<String>>> {
        let (mut records, mut fields, mut all) = (Records::new(text.as_bytes(), marks, 0), Vec::new(), Vec::new());
        while records.next_start().is_some() {
            records.split(&mut fields).ok()?;
            let cell = |field: &Field| marks.unescaped(&text[field.content.clone()], field.is_quoted).into_owned();
            all.push(fields.iter().map(cell).collect());
        }
        Some(all)
    }

    #[test]
    fn a_text_that_is_cut_after_whole_records_has_the_same_records() {
        let parts = ["a", "b", ",", ",", "\"", "\"", " ", "\n", "\n", "\r", "\\", "#", "\u{feff}"];
        let mut random = fastrand::Rng::with_seed(1);
        let mut compared = 0;
        for _ in 0..60_000 {
            let text: String = (0..random.usize(..24)).map(|_| parts[random.usize(..parts.len())]).collect();
            let marks = Marks {
                separator: b',',
                quotes: random.usize(..5) > 0,
                padded_quotes: [PaddedQuotes::PlainText, PaddedQuotes::OpenIfClosed, PaddedQuotes::Open]
                    [random.usize(..3)],
                escape: random.bool().then_some(b'\\'),
                comment: random.bool().then_some("#"),
            };
            let Some(whole) = records(&text, marks) else { continue };
            let cut = marks.whole_records(&text.as_bytes()[..random.usize(..=text.len())], b'\n');
            let halves = [&text[..cut], &text[cut..]].map(|half| records(half, marks).expect(&text));
            assert_eq!(halves.concat(), whole, "{text:?} at {cut}");
            compared += usize::from(cut > 0);
        }
        assert!(compared > 10_000);
    }
}
