//! Where a thing was written: as a span of bytes while a program is read, and as a place for people.

use super::error::{Error, Problem};
use std::fmt;
use std::sync::{Arc, OnceLock};

/// How many characters of a line a message shows.
const SHOWN: usize = 140;

/// How many of those come before the position, if the line has to be cut.
const SHOWN_BEFORE: usize = 60;

/// How many must be left after the position, or else the line is cut.
const SHOWN_AFTER: usize = 20;

/// A place keeps a line of up to this many bytes whole. A generated program may be one line with thousands of warnings.
const LONGEST_KEPT: usize = 10_000;

/// A position in a file, with the line that it is on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's name, as it was given.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The character in the line, from 1.
    pub column: usize,
    /// The text of the line. Of one longer than 10,000 bytes, it is the part around the position.
    pub text: String,
    /// How many characters are marked.
    pub(crate) length: usize,
    /// How many characters of the line come before `text`.
    omitted: usize,
}

/// The part of `text` before the first character that starts at or after the byte `end`.
fn up_to(text: &str, end: usize) -> &str {
    let boundary = (end..text.len()).find(|&at| text.is_char_boundary(at));
    &text[..boundary.unwrap_or(text.len())]
}

impl Place {
    /// The place of the bytes `start..end` of `text`, which is line number `line`.
    pub(crate) fn in_line(file: &str, line: usize, text: &str, start: usize, end: usize) -> Place {
        let text = text.trim_end_matches(['\r', '\n']);
        let before = up_to(text, start);
        let marked = &up_to(text, end.max(start))[before.len()..];
        let (omitted, kept) = if text.len() > LONGEST_KEPT {
            let omitted = up_to(text, before.len().saturating_sub(LONGEST_KEPT / 2));
            (omitted, up_to(&text[omitted.len()..], LONGEST_KEPT))
        } else {
            ("", text)
        };
        Place {
            file: file.into(),
            line,
            column: before.chars().count() + 1,
            text: kept.into(),
            length: marked.chars().count().max(1),
            omitted: omitted.chars().count(),
        }
    }

    /// How many characters of the line are at fault, from the column on. It is at least 1.
    pub fn length(&self) -> usize {
        self.length
    }
}

impl fmt::Display for Place {
    /// The position, and the line with the position marked. A long line is cut to the part around it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = self.column - self.omitted;
        let skipped = if column > SHOWN - SHOWN_AFTER { column - SHOWN_BEFORE } else { 0 };
        let harmless = |c: char| if c.is_control() && c != '\t' { char::REPLACEMENT_CHARACTER } else { c };
        let shown: String = self.text.chars().skip(skipped).take(SHOWN).map(harmless).collect();
        let before = column - 1 - skipped;
        let indent: String = shown.chars().take(before).map(|c| if c == '\t' { c } else { ' ' }).collect();
        let gutter = " ".repeat(self.line.to_string().len());
        writeln!(f, "{gutter}--> {}:{}:{}", self.file, self.line, self.column)?;
        writeln!(f, "{} | {shown}", self.line)?;
        write!(f, "{gutter} | {indent}{}", "^".repeat(self.length.min(SHOWN - before)))
    }
}

/// A range of bytes in the [`Sources`]. The default is nowhere.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

/// Where a thing was written is no part of what it is.
impl PartialEq for Span {
    fn eq(&self, _: &Span) -> bool {
        true
    }
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }

    pub fn is_nowhere(self) -> bool {
        self.start == 0
    }
}

/// The texts of a program's files, laid end to end so that one offset says both file and position.
#[derive(Clone, Default)]
pub(crate) struct Sources {
    files: Vec<Source>,
}

/// One reading of a file. A file that is included twice has two.
#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    pub text: Arc<str>,
    /// The offset of its first byte.
    pub base: usize,
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    /// The byte at which each line starts.
    pub fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let after_breaks = memchr::memchr_iter(b'\n', self.text.as_bytes()).map(|at| at + 1);
            std::iter::once(0).chain(after_breaks).collect()
        })
    }
}

impl Sources {
    /// Adds a file, and gives the offset of its first byte.
    pub fn add(&mut self, name: &str, text: Arc<str>) -> usize {
        // The gap leaves a position for the end of each file, and keeps 0 for nowhere.
        let base = self.files.last().map_or(0, |last| last.base + last.text.len()) + 1;
        self.files.push(Source { name: name.into(), text, base, line_starts: OnceLock::new() });
        base
    }

    pub fn files(&self) -> &[Source] {
        &self.files
    }

    #[cfg(feature = "dataflow")]
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|file| &*file.text)
    }

    /// The position among the [files](Sources::files) of the one in which a span starts.
    pub fn file_of(&self, span: Span) -> Option<usize> {
        self.files.partition_point(|file| file.base <= span.start).checked_sub(1)
    }

    /// What is written in a span, as far as that is in one file.
    pub fn text(&self, span: Span) -> &str {
        let within = |file: &Source| span.start - file.base..span.end.saturating_sub(file.base).min(file.text.len());
        self.file_of(span).map(|at| &self.files[at]).and_then(|file| file.text.get(within(file))).unwrap_or_default()
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        let file = &self.files()[self.file_of(span)?];
        let starts = file.line_starts();
        let start = span.start - file.base;
        let line = starts.partition_point(|&line_start| line_start <= start);
        let from = starts[line - 1];
        let text = &file.text[from..starts.get(line).copied().unwrap_or(file.text.len())];
        Some(Place::in_line(&file.name, line, text, start - from, span.end.saturating_sub(file.base + from)))
    }

    pub fn locate(&self, problem: Problem) -> Error {
        problem.error.at(self.place(problem.span)).with_notes_placed(self)
    }
}
