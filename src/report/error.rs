//! Faults and warnings, each with its place.

use std::fmt;
use std::sync::OnceLock;

/// The result of anything that reads or evaluates a program.
pub type Result<T> = std::result::Result<T, Error>;

/// What an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Text that is not in the notation.
    Syntax,
    /// A program that is well formed and has no meaning, or none for the engine asked.
    Program,
    /// A row that does not fit its relation.
    Data,
    /// A file that cannot be read or written.
    File,
    /// A computation with no result, such as a division by zero.
    Evaluation,
    /// A limit on time or memory ended the work.
    Limit,
    /// The reader of the output has gone.
    OutputClosed,
    /// A [`Cancellation`](crate::Cancellation) ended the work.
    Cancelled,
    /// Another process of a cluster is missing, or has other work.
    Peer,
    /// The program called `halt`. [`Error::status`] has its argument.
    Halted,
}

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
    /// The text of the line.
    pub text: String,
    pub(crate) length: usize,
}

impl Place {
    /// The place of the bytes `start..end` of `text`, which is line number `line`.
    pub(crate) fn in_line(file: &str, line: usize, text: &str, start: usize, end: usize) -> Place {
        let text = text.trim_end_matches(['\r', '\n']);
        let characters = |end: usize| text.char_indices().take_while(|(at, _)| *at < end).count();
        let before = characters(start);
        let length = characters(end).saturating_sub(before).max(1);
        Place { file: file.into(), line, column: before + 1, text: text.into(), length }
    }
}

impl fmt::Display for Place {
    /// The position, and the line with the position marked. A long line is cut to the part around it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 140;
        let skipped = if self.column > SHOWN - 20 { self.column - 60 } else { 0 };
        let harmless = |c: char| if c.is_control() && c != '\t' { '\u{fffd}' } else { c };
        let shown: String = self.text.chars().skip(skipped).take(SHOWN).map(harmless).collect();
        let before = self.column - 1 - skipped;
        let indent: String = shown.chars().take(before).map(|c| if c == '\t' { c } else { ' ' }).collect();
        let gutter = " ".repeat(self.line.to_string().len());
        writeln!(f, "{gutter}--> {}:{}:{}", self.file, self.line, self.column)?;
        writeln!(f, "{} | {shown}", self.line)?;
        write!(f, "{gutter} | {indent}{}", "^".repeat(self.length.min(SHOWN - before)))
    }
}

/// A fault in a program, its data or a file. Warnings have this type too.
///
/// `Display` gives the cause, the place with its source line, and the mend where one is known.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
    help: Option<String>,
    status: Option<u8>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error(Box::new(Details { kind, message: message.into(), place: None, help: None, status: None }))
    }

    /// A failure to `verb` the file `name`.
    pub(crate) fn file(verb: &str, name: impl fmt::Display, cause: &std::io::Error) -> Error {
        let closed = cause.kind() == std::io::ErrorKind::BrokenPipe;
        let kind = if closed { ErrorKind::OutputClosed } else { ErrorKind::File };
        Error::new(kind, format!("cannot {verb} {name}: {cause}"))
    }

    pub(crate) fn halted(status: u8) -> Error {
        let mut error = Error::new(ErrorKind::Halted, format!("the program called halt({status})"));
        error.0.status = Some(status);
        error
    }

    /// The exit status that the program asked for, if it [halted](ErrorKind::Halted).
    pub fn status(&self) -> Option<u8> {
        self.0.status
    }

    pub(crate) fn threads(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Limit, format!("cannot start threads: {cause}"))
    }

    /// Gives the error a place, unless it has one.
    pub(crate) fn at(mut self, place: impl Into<Option<Place>>) -> Error {
        self.0.place = self.0.place.or(place.into());
        self
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Error {
        self.0.help = Some(help.into());
        self
    }

    /// Gives the error a mend, unless it has one.
    pub(crate) fn or_help(self, help: impl Into<String>) -> Error {
        if self.0.help.is_some() { self } else { self.help(help) }
    }

    /// What the error is about.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where the fault is, if it is in a file.
    pub fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        self.0.place.iter().try_for_each(|place| write!(f, "\n{place}"))?;
        self.0.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl std::error::Error for Error {}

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

    pub fn problem(self, kind: ErrorKind, message: impl Into<String>) -> Problem {
        Problem { span: self, error: Error::new(kind, message) }
    }

    pub fn syntax(self, message: impl Into<String>) -> Problem {
        self.problem(ErrorKind::Syntax, message)
    }

    pub fn invalid(self, message: impl Into<String>) -> Problem {
        self.problem(ErrorKind::Program, message)
    }
}

/// An error whose span has yet to be turned into a place.
#[derive(Debug)]
pub(crate) struct Problem {
    pub span: Span,
    pub error: Error,
}

impl Problem {
    pub fn help(self, help: impl Into<String>) -> Problem {
        Problem { span: self.span, error: self.error.help(help) }
    }
}

/// The texts of a program's files, laid end to end so that one offset says both file and position.
#[derive(Clone, Default)]
pub(crate) struct Sources {
    files: Vec<Source>,
}

#[derive(Clone)]
struct Source {
    name: String,
    text: std::sync::Arc<str>,
    base: usize,
    line_starts: OnceLock<Vec<usize>>,
}

impl Sources {
    /// Adds a file, and gives the offset of its first byte.
    pub fn add(&mut self, name: &str, text: std::sync::Arc<str>) -> usize {
        let base = self.files.last().map_or(0, |last| last.base + last.text.len()) + 1;
        self.files.push(Source { name: name.into(), text, base, line_starts: OnceLock::new() });
        base
    }

    #[cfg(feature = "dataflow")]
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|file| &*file.text)
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        let file = self.files.iter().rfind(|file| file.base <= span.start)?;
        let starts = file.line_starts.get_or_init(|| {
            std::iter::once(0).chain(memchr::memchr_iter(b'\n', file.text.as_bytes()).map(|at| at + 1)).collect()
        });
        let start = span.start - file.base;
        let line = starts.partition_point(|&line_start| line_start <= start);
        let from = starts[line - 1];
        let text = &file.text[from..starts.get(line).copied().unwrap_or(file.text.len())];
        Some(Place::in_line(&file.name, line, text, start - from, span.end.saturating_sub(file.base + from)))
    }

    pub fn locate(&self, problem: Problem) -> Error {
        problem.error.at(self.place(problem.span))
    }
}

/// The candidate most like `name`, if one is close enough to be a slip.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let distance = |candidate: &str| strsim::osa_distance(&name.to_lowercase(), &candidate.to_lowercase());
    let close = |candidate: &&str| distance(candidate) <= name.chars().count().div_ceil(3);
    candidates.into_iter().filter(close).min_by_key(|candidate| distance(candidate))
}
