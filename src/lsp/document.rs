//! A file's text, with positions as the protocol counts them: lines from 0, and columns in units of UTF-16.

use crate::syntax::files::identity_of;
use lsp_types::{Position, Range, Uri};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::path::{Path, PathBuf};
use std::sync::Arc;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// The identity of the file that an address names, if it names one.
pub(super) fn path_of(uri: &Uri) -> Option<PathBuf> {
    let path = percent_decode_str(uri.as_str().strip_prefix("file://")?).decode_utf8().ok()?;
    let path = if cfg!(windows) { path.trim_start_matches('/') } else { &path };
    Some(identity_of(Path::new(path)))
}

pub(super) fn uri_of(path: &Path) -> Option<Uri> {
    let path = path.to_str()?;
    let path =
        if cfg!(windows) { format!("/{}", path.trim_start_matches(r"\\?\").replace('\\', "/")) } else { path.into() };
    format!("file://{}", utf8_percent_encode(&path, ESCAPED)).parse().ok()
}

pub(super) fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '?'
}

pub(super) struct Document {
    pub path: PathBuf,
    pub uri: Uri,
    pub text: Arc<str>,
    line_starts: Vec<usize>,
}

fn units(text: &str) -> u32 {
    u32::try_from(text.encode_utf16().count()).unwrap_or(u32::MAX)
}

impl Document {
    pub fn new(path: PathBuf, uri: Uri, text: Arc<str>) -> Document {
        let after_breaks = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        Document { path, uri, line_starts: std::iter::once(0).chain(after_breaks).collect(), text }
    }

    /// Where a line starts, and its text without its end. One past the last is empty.
    fn line(&self, number: usize) -> (usize, &str) {
        let start_of = |number: usize| self.line_starts.get(number).copied().unwrap_or(self.text.len());
        let start = start_of(number);
        (start, self.text[start..start_of(number + 1)].trim_end_matches(['\r', '\n']))
    }

    fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset) - 1
    }

    pub fn position(&self, offset: usize) -> Position {
        let line = self.line_of(offset);
        let before = self.text.get(self.line_starts[line]..offset).unwrap_or_default();
        Position::new(u32::try_from(line).unwrap_or(u32::MAX), units(before))
    }

    pub fn range(&self, start: usize, end: usize) -> Range {
        Range::new(self.position(start), self.position(end))
    }

    /// The range of `length` characters from a line and a column that count from 1.
    pub fn marked(&self, line: usize, column: usize, length: usize) -> Range {
        let (start, text) = self.line(line.saturating_sub(1));
        let byte = |character: usize| start + text.char_indices().nth(character).map_or(text.len(), |(at, _)| at);
        self.range(byte(column.saturating_sub(1)), byte(column.saturating_sub(1) + length))
    }

    /// The byte at a position, or the end of its line if it is past that.
    pub fn offset(&self, position: Position) -> usize {
        let (start, text) = self.line(position.line as usize);
        let mut passed = 0;
        for (at, c) in text.char_indices() {
            passed += c.len_utf16();
            if passed > position.character as usize {
                return start + at;
            }
        }
        start + text.len()
    }

    /// Where the run of such characters that ends at a byte starts.
    pub fn run_start(&self, offset: usize, belongs: impl Fn(char) -> bool) -> usize {
        self.text[..offset].trim_end_matches(belongs).len()
    }

    pub fn word_at(&self, offset: usize) -> &str {
        let end = self.text.len() - self.text[offset..].trim_start_matches(is_in_word).len();
        &self.text[self.run_start(offset, is_in_word)..end]
    }

    /// The comment that ends on the line before the one with this byte, without its marks.
    pub fn comment_above(&self, offset: usize) -> String {
        let is_comment = |line: &&str| ["//", "/*", "*", "%"].iter().any(|mark| line.starts_with(mark));
        let above = (0..self.line_of(offset)).rev().map(|number| self.line(number).1.trim());
        let bare =
            above.take_while(is_comment).map(|line| line.trim_end_matches("*/").trim_start_matches(['/', '*', '%']));
        let lines: Vec<&str> = bare.map(str::trim).collect();
        Vec::from_iter(lines.into_iter().rev()).join("\n").trim().into()
    }
}
