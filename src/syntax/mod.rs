//! Text to a [`Program`]. A notation ends here: no engine asks which one it was given.

mod bundle;
pub(crate) mod fact;
pub(crate) mod library;
mod printer;
pub(crate) mod procedural;
pub(crate) mod prolog;
mod relational;
mod souffle;
mod typed;

pub(crate) use printer::Printer;
pub(crate) use relational::relational;
pub(crate) use typed::{Posed, with_clauses};

use crate::control::callback::Callback;
use crate::program::Program;
use crate::program::files::{Conventions, Output};
use crate::program::link::link;
use crate::report::error::{Error, ErrorKind, Place, Result};
use crate::term::Term;
use crate::term::convert::FromRow;
use crate::term::function::{Foreign, Functions};
use prolog::modules::Modules;
use std::path::{Path, PathBuf};

/// A notation for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// Standard Prolog, and textbook Datalog.
    Prolog,
    /// Van Emden's procedures, clauses, bodies and calls, in braces.
    Procedural,
    /// The dialect of the Soufflé engine.
    Souffle,
}

/// Whether the text has a directive of Soufflé's or of its preprocessor, outside comments and quotes.
fn has_souffle_directive(mut text: &str) -> bool {
    while let Some(at) = text.find(['.', '#', '%', '/', '"', '\'']) {
        let rest = &text[at..];
        let word = |length: usize| {
            &rest[..rest[length..]
                .find(|c: char| !c.is_ascii_lowercase() && c != '_')
                .map_or(rest.len(), |end| length + end)]
        };
        let past = |start: usize, end: &str| rest[start..].find(end).map_or(rest.len(), |at| start + at + end.len());
        let skipped = match rest.as_bytes() {
            [b'.', ..]
                if souffle::lexer::DIRECTIVES.contains(&word(1))
                    && rest[word(1).len()..].starts_with(char::is_whitespace) =>
            {
                return true;
            }
            [b'#', ..] if ["#include", "#define", "#ifdef", "#ifndef", "#pragma"].contains(&word(1)) => return true,
            [b'%', ..] | [b'/', b'/', ..] => past(1, "\n"),
            [b'/', b'*', ..] => past(2, "*/"),
            [b'"' | b'\'', ..] => rest[1..].find([char::from(rest.as_bytes()[0]), '\n']).map_or(1, |end| end + 2),
            _ => 1,
        };
        text = &rest[skipped..];
    }
    false
}

impl Dialect {
    fn of(text: &str) -> Dialect {
        let mut rest = text.trim_start();
        while let Some((_, after)) = match rest.as_bytes() {
            [b'%', ..] => rest.split_once('\n'),
            [b'/', b'*', ..] => rest[2..].split_once("*/"),
            _ => None,
        } {
            rest = after.trim_start();
        }
        match rest {
            _ if rest.starts_with('{') => Dialect::Procedural,
            _ if rest.starts_with("//")
                && rest.lines().all(|line| line.trim().is_empty() || line.starts_with("//")) =>
            {
                Dialect::Souffle
            }
            _ if has_souffle_directive(text) => Dialect::Souffle,
            _ => Dialect::Prolog,
        }
    }
}

/// Reads programs, with settings other than those of [`Program::read`] and [`Program::parse`].
#[derive(Clone, Debug, Default)]
pub struct Reader {
    dialect: Option<Dialect>,
    includes: Vec<PathBuf>,
    macros: Vec<(String, String)>,
    legacy: bool,
    wide: bool,
    missing_is_empty: bool,
    pub(crate) functions: Functions,
    /// The folders and the names of the functor libraries, if any may be loaded.
    libraries: Option<(Vec<PathBuf>, Vec<String>)>,
    pragmas: Vec<(String, String)>,
    files: bundle::Files,
}

impl Reader {
    /// A reader that tells the notation from the text.
    pub fn new() -> Reader {
        Reader::default()
    }

    /// Takes the text to be in this notation.
    #[must_use]
    pub fn dialect(mut self, dialect: Dialect) -> Reader {
        self.dialect = Some(dialect);
        self
    }

    /// Looks for the files that a Soufflé program includes in this folder too.
    #[must_use]
    pub fn include_from(mut self, folder: impl Into<PathBuf>) -> Reader {
        self.includes.push(folder.into());
        self
    }

    /// Defines a macro for a Soufflé program.
    #[must_use]
    pub fn define(mut self, name: impl Into<String>, value: impl Into<String>) -> Reader {
        self.macros.push((name.into(), value.into()));
        self
    }

    /// Sets a pragma of a Soufflé program, in place of any `.pragma` with this key.
    #[must_use]
    pub fn pragma(mut self, key: impl Into<String>, value: impl Into<String>) -> Reader {
        self.pragmas.push((key.into(), value.into()));
        self
    }

    /// Lets a Soufflé program use a value of one subtype as another, as old programs do.
    #[must_use]
    pub fn legacy(self, legacy: bool) -> Reader {
        Reader { legacy, ..self }
    }

    /// Gives a Soufflé program's numbers 64 bits, and not 32.
    #[must_use]
    pub fn wide_words(self, wide: bool) -> Reader {
        Reader { wide, ..self }
    }

    /// Reads a Soufflé program's input as empty if its file is missing, as `souffle -w` does. The evaluation then has
    /// a warning of the kind [`ErrorKind::File`].
    #[must_use]
    pub fn missing_inputs_are_empty(self, missing_is_empty: bool) -> Reader {
        Reader { missing_is_empty, ..self }
    }

    /// Supplies a function. A Prolog program applies it within `is`, and a Soufflé program declares it with
    /// `.functor` and applies it as `@name`.
    ///
    /// It must give the same result whenever it gets the same arguments, since the engines call it in any
    /// order and from several threads. An `Err` is a fault, as a division by zero is.
    ///
    /// ```
    /// let reader = emden::Reader::new().function("shout", |(word,): (String,)| Ok(word.to_uppercase()));
    /// let program = reader.parse(
    ///     r#".functor shout(word: symbol): symbol
    ///        .decl loud(word: symbol)
    ///        .output loud
    ///        loud(@shout("hey"))."#,
    /// )?;
    /// assert_eq!(program.model()?.rows::<(String,)>("loud")?, [("HEY".into(),)]);
    /// # Ok::<(), emden::Error>(())
    /// ```
    #[must_use]
    pub fn function<A: FromRow, R: TryInto<Term, Error: Into<Error>>>(
        mut self,
        name: &str,
        function: impl Fn(A) -> std::result::Result<R, String> + Send + Sync + 'static,
    ) -> Reader {
        let body = move |arguments: &[Term]| {
            let cause = |error: Error| error.message().to_string();
            function(A::from_row(arguments.to_vec()).map_err(cause)?)?.try_into().map_err(|error| cause(error.into()))
        };
        self.functions.insert(
            name.into(),
            Foreign { arity: A::ARITY, body: Callback::new(std::sync::Arc::new(body)), native: None },
        );
        self
    }

    /// Lets a Soufflé program take the functors that [`Reader::function`] does not supply from shared libraries,
    /// as Soufflé's `-L` and `-l` do. Without this, no library is ever loaded.
    ///
    /// The name `x` stands for `libx.so`, which is sought in the `folders` and then where the system keeps
    /// libraries. An empty list means what the program's pragmas say, or else `.` and `functors`.
    ///
    /// A library runs with all the rights of the process, and the program's declarations are taken to be true of
    /// it. Ask for this only with programs and libraries that you trust.
    #[must_use]
    pub fn functor_libraries(self, folders: &[PathBuf], names: &[String]) -> Reader {
        Reader { libraries: Some((folders.to_vec(), names.to_vec())), ..self }
    }

    /// Reads the program in a file, which may be in UTF-8 or UTF-16. A Soufflé program may have any bytes.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Program> {
        let path = path.as_ref();
        let (bytes, name) = (read_bytes(path)?, path.to_string_lossy());
        let text = decoded_or_kept(&bytes, &name)?;
        match self.dialect.unwrap_or_else(|| Dialect::of(&text)) {
            Dialect::Souffle => self.program(&text, path),
            _ => self.program(&decoded(&bytes, &name)?, path),
        }
    }

    /// Reads the program in `text`. Its inputs are looked for in the current folder.
    pub fn parse(&self, text: &str) -> Result<Program> {
        self.program(&with_plain_line_ends(text.trim_start_matches('\u{feff}')), Path::new("<program>"))
    }

    fn program(&self, text: &str, path: &Path) -> Result<Program> {
        let mut program =
            Program::empty(Conventions { facts: path.parent().unwrap_or(path).into(), ..Conventions::default() });
        program.functions = self.functions.clone();
        let base = program.sources.add(&path.to_string_lossy(), text.into());
        let modules = &mut Modules::new(path);
        let outcome = match self.dialect.unwrap_or_else(|| Dialect::of(text)) {
            Dialect::Prolog => prolog::read(&mut program, text, base, modules),
            Dialect::Souffle => souffle::read(self, &mut program, text, base, path).map(|()| Default::default()),
            Dialect::Procedural => procedural::read(&mut program, text, base, modules),
        };
        let outcome = outcome.and_then(|interface| {
            if program.outputs.is_empty() {
                program.outputs = interface.exports.iter().map(|&(id, span)| Output::plain(id, span)).collect();
            }
            link(&mut program, &interface.imports)
        });
        outcome.map_err(|problem| program.locate(problem))?;
        Ok(program)
    }
}

fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The Unicode encoding that the start of a file shows, and the length of its byte-order mark.
pub(crate) fn marked_encoding(start: &[u8]) -> Option<(&'static encoding_rs::Encoding, usize)> {
    encoding_rs::Encoding::for_bom(start).or(match start {
        [1..=255, 0, _, 0, ..] => Some((encoding_rs::UTF_16LE, 0)),
        [0, 1..=255, 0, ..] => Some((encoding_rs::UTF_16BE, 0)),
        _ => None,
    })
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|cause| Error::file("read", path.display(), &cause))
}

/// The text of a program's file.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    decoded(&read_bytes(path)?, &path.to_string_lossy())
}

/// As [`decoded`], and keeps the bytes of a file that is neither, as Soufflé does.
fn decoded_or_kept(bytes: &[u8], name: &str) -> Result<String> {
    match marked_encoding(bytes).unwrap_or((encoding_rs::UTF_8, 0)) {
        (encoding, mark) if encoding == encoding_rs::UTF_8 => {
            Ok(with_plain_line_ends(&crate::term::bytes::to_text(&bytes[mark..])))
        }
        _ => decoded(bytes, name),
    }
}

/// The text of the file `name`, which is in UTF-8 or UTF-16.
pub(crate) fn decoded(bytes: &[u8], name: &str) -> Result<String> {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = with_plain_line_ends(&text);
    if damaged {
        let bad = text.lines().enumerate().find_map(|(number, line)| Some((number, line, line.find('\u{fffd}')?)));
        let place = bad.map(|(number, line, at)| Place::in_line(name, number + 1, line, at, at));
        let error = Error::new(ErrorKind::Syntax, format!("the file is not valid {}", encoding.name()));
        return Err(error.at(place).help("save it as UTF-8"));
    }
    Ok(text)
}
