//! Faults and warnings, each with its place.

use super::costs::Profile;
pub use super::place::Place;
pub(crate) use super::place::{Sources, Span};
pub(crate) use super::spelling::{Speller, nearest};
use std::fmt;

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

/// Another place that bears on an [`Error`], such as a declaration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Note {
    /// What is there.
    pub message: String,
    /// Where it is, if it is in a file.
    pub place: Option<Place>,
    span: Span,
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
    notes: Vec<Note>,
    help: Option<String>,
    /// What `--wno` calls it.
    name: Option<&'static str>,
    /// The name that was not found, if that is the fault.
    missing_name: Option<Box<str>>,
    /// The program's other errors, and how many of them come before this one in its text.
    others: Vec<Error>,
    rank: usize,
    status: Option<u8>,
    profile: Option<Profile>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error(Box::new(Details {
            kind,
            message: message.into(),
            place: None,
            notes: Vec::new(),
            help: None,
            name: None,
            missing_name: None,
            others: Vec::new(),
            rank: 0,
            status: None,
            profile: None,
        }))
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

    /// The other places that bear on it.
    pub fn notes(&self) -> &[Note] {
        &self.0.notes
    }

    /// How to mend it, if that is known.
    pub fn advice(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The name of a warning's kind, such as `var-appears-once`.
    pub fn name(&self) -> Option<&str> {
        self.0.name
    }

    /// This error among the others that the same program has, in the order of its text. This one was found first, and
    /// `Display` gives only it.
    pub fn all(&self) -> impl Iterator<Item = &Error> {
        let (earlier, later) = self.0.others.split_at(self.0.rank);
        earlier.iter().chain([self]).chain(later)
    }

    /// What the rules had cost when a limit or a cancellation ended a [profiled](crate::Evaluation::profiled) evaluation.
    pub fn profile(&self) -> Option<&Profile> {
        self.0.profile.as_ref()
    }

    /// Whether the work was ended from outside, and nothing is known to be wrong with it.
    pub(crate) fn is_interruption(&self) -> bool {
        matches!(self.kind(), ErrorKind::Limit | ErrorKind::Cancelled)
    }

    pub(super) fn missing_name(&self) -> Option<&str> {
        self.0.missing_name.as_deref()
    }

    /// Gives a warning the name of its kind.
    pub(crate) fn named(mut self, name: &'static str) -> Error {
        self.0.name = Some(name);
        self
    }

    pub(super) fn among(mut self, others: Vec<Error>, rank: usize) -> Error {
        self.0.others = others;
        self.0.rank = rank;
        self
    }

    /// As [`Error::all`], with each on its own.
    pub(crate) fn into_all(mut self) -> Vec<Error> {
        let mut all = std::mem::take(&mut self.0.others);
        all.insert(self.0.rank, self.among(Vec::new(), 0));
        all
    }

    pub(crate) fn with_profile(mut self, profile: Option<Profile>) -> Error {
        self.0.profile = profile;
        self
    }

    pub(super) fn with_notes_placed(mut self, sources: &Sources) -> Error {
        for note in self.0.notes.iter_mut().filter(|note| note.place.is_none()) {
            note.place = sources.place(note.span);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        if let Some(place) = self.place() {
            write!(f, "\n{place}")?;
        }
        for note in self.notes() {
            write!(f, "\nnote: {}", note.message)?;
            if let Some(place) = &note.place {
                write!(f, "\n{place}")?;
            }
        }
        if let Some(help) = self.advice() {
            write!(f, "\nhelp: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

impl Span {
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
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub span: Span,
    pub error: Error,
}

impl Problem {
    pub fn help(self, help: impl Into<String>) -> Problem {
        Problem { span: self.span, error: self.error.help(help) }
    }

    /// Gives a warning the name of its kind.
    pub fn named(self, name: &'static str) -> Problem {
        Problem { span: self.span, error: self.error.named(name) }
    }

    /// Points at another place too.
    pub fn note(mut self, span: Span, message: impl Into<String>) -> Problem {
        self.error.0.notes.push(Note { message: message.into(), place: None, span });
        self
    }

    /// Adds some words to the end of the message.
    pub fn extended(mut self, words: &str) -> Problem {
        self.error.0.message.push_str(words);
        self
    }

    /// Says that the fault is that nothing is called `name`, which a faulty declaration would explain.
    pub fn for_lack_of(mut self, name: &str) -> Problem {
        self.error.0.missing_name = Some(name.into());
        self
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Problem {
        Problem { span: Span::default(), error }
    }
}
