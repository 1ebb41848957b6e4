//! The characters that separate, quote and escape cells, and where whole records end.

use std::borrow::Cow;

pub(in crate::io) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// What a quote means after the spaces that start a cell, as in `1999, "Salt"`.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum PaddedQuotes {
    PlainText,
    /// It opens the cell if another closes the cell on the same line.
    OpenIfClosed,
    Open,
}

#[derive(Clone, Copy)]
pub(in crate::io) struct Marks<'a> {
    pub separator: u8,
    /// Whether a cell may be in double quotes, within which a quote is doubled.
    pub quotes: bool,
    pub padded_quotes: PaddedQuotes,
    /// The character after this one has no meaning as a mark.
    pub escape: Option<u8>,
    /// What starts a line that is no record.
    pub comment: Option<&'a str>,
}

pub(in crate::io) fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// The position of the first line break from `start` on, or else the length.
pub(in crate::io) fn end_of_line(bytes: &[u8], start: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &bytes[start..]).map_or(bytes.len(), |length| start + length)
}

impl Marks<'_> {
    /// The next quote or escape from `start` on.
    #[inline]
    fn next_mark(&self, bytes: &[u8], start: usize) -> Option<usize> {
        let rest = bytes.get(start..)?;
        let distance = match (self.quotes, self.escape) {
            (true, None) => memchr::memchr(b'"', rest),
            (true, Some(escape)) => memchr::memchr2(b'"', escape, rest),
            (false, Some(escape)) => memchr::memchr(escape, rest),
            (false, None) => None,
        };
        Some(start + distance?)
    }

    /// Whether a text has a quote or an escape that counts.
    pub fn occur_in(&self, bytes: &[u8]) -> bool {
        self.next_mark(bytes, 0).is_some()
    }

    pub fn starts_comment(&self, line: &[u8]) -> bool {
        self.comment.is_some_and(|mark| line.starts_with(mark.as_bytes()))
    }

    /// The position of the quote that closes the one at `open`.
    #[inline]
    pub fn closing(&self, bytes: &[u8], open: usize) -> Option<usize> {
        let mut mark = self.next_mark(bytes, open + 1)?;
        while bytes[mark] != b'"' || bytes.get(mark + 1) == Some(&b'"') {
            mark = self.next_mark(bytes, mark + 2)?;
        }
        Some(mark)
    }

    /// The position after any spaces from `start` on that may pad a quoted cell.
    #[inline]
    pub fn after_padding(&self, bytes: &[u8], start: usize) -> usize {
        if self.padded_quotes == PaddedQuotes::PlainText {
            return start;
        }
        start + bytes[start..].iter().take_while(|&&byte| byte == b' ').count()
    }

    #[inline]
    pub fn ends_cell(&self, bytes: &[u8], at: usize) -> bool {
        bytes.get(at).is_none_or(|&byte| byte == self.separator || is_line_break(byte))
    }

    /// The position of the quote that opens the cell at `start`, if that is quoted.
    #[inline]
    pub fn opening(&self, bytes: &[u8], start: usize) -> Option<usize> {
        let open = self.after_padding(bytes, start);
        if !self.quotes || bytes.get(open) != Some(&b'"') {
            return None;
        }
        if open == start || self.padded_quotes == PaddedQuotes::Open {
            return Some(open);
        }
        let close = self.closing(&bytes[..end_of_line(bytes, open)], open)?;
        self.ends_cell(bytes, self.after_padding(bytes, close + 1)).then_some(open)
    }

    /// The text that a cell's content stands for. `\n`, `\r` and `\t` are what they are in C. Before any other letter
    /// or digit an escape stays, as in `\N` or `C:\dir`.
    pub fn unescaped<'t>(&self, content: &'t str, is_quoted: bool) -> Cow<'t, str> {
        let is_mark = |c: char| (is_quoted && c == '"') || self.escape.map(char::from) == Some(c);
        if !(is_quoted || self.escape.is_some()) || !self.occur_in(content.as_bytes()) {
            return content.into();
        }
        let mut text = String::with_capacity(content.len());
        let mut characters = content.chars();
        while let Some(character) = characters.next() {
            match if is_mark(character) { characters.next() } else { None } {
                None => text.push(character),
                Some('n') => text.push('\n'),
                Some('r') => text.push('\r'),
                Some('t') => text.push('\t'),
                Some(other) if other.is_alphanumeric() => text.extend([character, other]),
                Some(other) => text.push(other),
            }
        }
        text.into()
    }

    /// Whether the quote at `quote` opens a cell. From `start` up to it there is no quote and no escape.
    fn opens_cell(&self, bytes: &[u8], start: usize, quote: usize) -> bool {
        let mut before = &bytes[start..quote];
        while let (Some(rest), true) = (before.strip_suffix(b" "), self.padded_quotes != PaddedQuotes::PlainText) {
            before = rest;
        }
        let cell = start + before.len();
        let follows_separator = before.last() == Some(&self.separator);
        (follows_separator || starts_line(bytes, start, cell)) && self.opening(bytes, cell).is_some()
    }

    /// Whether `at` is in a comment whose line starts at or after `start`.
    fn is_in_comment(&self, bytes: &[u8], start: usize, at: usize) -> bool {
        if self.comment.is_none() {
            return false;
        }
        let line = memchr::memrchr2(b'\n', b'\r', &bytes[start..at]).map(|length| start + length + 1);
        let line = line.or((start == 0).then_some(0));
        line.is_some_and(|line| self.starts_comment(&bytes[after_byte_order_marks(bytes, line)..]))
    }

    /// The length of the whole records that start some bytes. It goes from quote to quote, and so keeps well ahead of
    /// the threads that split the records. They report any quote that is out of place.
    pub fn whole_records(&self, bytes: &[u8], line_end: u8) -> usize {
        let after_last_line = |start: usize, end: usize| {
            bytes[start..end].iter().rposition(|&byte| byte == line_end).map(|length| start + length + 1)
        };
        let mut whole = 0;
        // Up to here, every quoted cell is closed.
        let mut start = 0;
        while let Some(mark) = self.next_mark(bytes, start) {
            whole = after_last_line(start, mark).unwrap_or(whole);
            start = if self.is_in_comment(bytes, start, mark) {
                end_of_line(bytes, mark)
            } else if bytes[mark] != b'"' {
                bytes.len().min(mark + 2)
            } else if self.opens_cell(bytes, start, mark) {
                let Some(close) = self.closing(bytes, mark) else { return whole };
                close + 1
            } else {
                mark + 1
            };
        }
        after_last_line(start, bytes.len()).unwrap_or(whole)
    }
}

/// The position after any byte-order marks from `start` on. Files that were joined have one at the start of each.
pub(in crate::io) fn after_byte_order_marks(bytes: &[u8], mut start: usize) -> usize {
    while bytes[start..].starts_with(BYTE_ORDER_MARK) {
        start += BYTE_ORDER_MARK.len();
    }
    start
}

/// Whether a line starts at `at`, by the first byte or a line break at or after `start`.
fn starts_line(bytes: &[u8], start: usize, at: usize) -> bool {
    let mut before = &bytes[start..at];
    while let Some(rest) = before.strip_suffix(BYTE_ORDER_MARK) {
        before = rest;
    }
    before.last().map_or(start == 0, |&byte| is_line_break(byte))
}
