//! The first records of a file, as they would be with some marks.

use super::records::{Field, Records};
use crate::io::convert::is_missing;
use crate::io::convert::numbers::Amount;
use crate::io::text::blocks::Blocks;
use crate::io::text::marks::{Marks, end_of_line};

/// A record of the pending text.
#[derive(Clone)]
pub(super) struct Record {
    pub cells: Vec<String>,
    pub starts_with_quote: bool,
    pub start: usize,
    pub end: usize,
}

impl Record {
    pub fn cell(&self, position: usize) -> &str {
        self.cells.get(position).map_or("", String::as_str)
    }

    /// Whether it has this many cells, and perhaps separators after the last.
    pub fn fits(&self, width: usize) -> bool {
        self.cells.len() >= width && self.cells[width..].iter().all(String::is_empty)
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.trim().is_empty())
    }

    pub fn has_number(&self, position: usize) -> bool {
        Amount::new(self.cell(position)).is_number()
    }

    pub fn lacks_value(&self, position: usize) -> bool {
        is_missing(self.cell(position))
    }
}

fn decoded(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0, Into::into)
}

/// The whole records of the pending text from `start` on. A line whose quotes are out of place is one cell.
pub(super) fn all<'a>(blocks: &'a Blocks<'_>, start: usize, marks: Marks<'a>) -> impl Iterator<Item = Record> + 'a {
    let bytes = &blocks.pending[..if blocks.finished { blocks.before_footer() } else { blocks.pending.len() }];
    let is_finished = blocks.finished;
    let mut records = Records::new(bytes, marks, start.min(bytes.len()));
    let mut fields = Vec::new();
    std::iter::from_fn(move || {
        let start = records.next_start()?;
        if records.split(&mut fields).is_err() {
            records.at = end_of_line(bytes, start);
            fields = vec![Field { content: start..records.at, is_quoted: false }];
        }
        if records.at == bytes.len() && !is_finished {
            return None;
        }
        let text =
            |field: &Field| marks.unescaped(&decoded(&bytes[field.content.clone()]), field.is_quoted).into_owned();
        let starts_with_quote = fields.first().is_some_and(|field| field.is_quoted);
        Some(Record { cells: fields.iter().map(text).collect(), starts_with_quote, start, end: records.at })
    })
}

/// The first `count` of those that have anything in them.
pub(super) fn first(blocks: &Blocks<'_>, start: usize, marks: Marks<'_>, count: usize) -> Vec<Record> {
    all(blocks, start, marks).filter(|record| !record.is_blank()).take(count).collect()
}
