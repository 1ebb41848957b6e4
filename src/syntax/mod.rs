//! Text to a [`Program`]. A notation ends here: no engine asks which one it was given.

mod bundle;
mod dialect;
pub(crate) mod draft;
mod encoding;
pub(crate) mod fact;
pub(crate) mod files;
pub(crate) mod library;
pub(crate) mod outline;
mod printer;
pub(crate) mod procedural;
pub(crate) mod prolog;
mod relational;
mod souffle;
mod typed;

pub use dialect::Dialect;
#[cfg(feature = "dataflow")]
pub(crate) use encoding::read_text;
pub(crate) use encoding::{decoded, marked_encoding};
pub(crate) use printer::Printer;
pub(crate) use relational::relational;
#[cfg(feature = "lsp")]
pub(crate) use souffle::words as souffle_words;
pub(crate) use typed::{Posed, with_clauses};

use crate::control::callback::Callback;
use crate::control::heed;
use crate::control::limits::{Cancellation, Limits};
use crate::program::Program;
use crate::report::error::{Error, Result};
use crate::term::Term;
use crate::term::convert::FromRow;
use crate::term::function::{Foreign, Functions};
use draft::{Draft, Findings};
use encoding::{decoded_or_kept, with_plain_line_ends};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// Where the functors of a Soufflé program are sought. An empty list means what the program's pragmas say.
#[derive(Clone, Debug)]
struct LibrarySearch {
    folders: Vec<PathBuf>,
    names: Vec<String>,
}

/// A program that is part of emden itself. No limit cuts its reading short.
fn built_in_program(text: &str) -> Program {
    let read = || Reader::new().program(text, Path::new("<program>"));
    heed::under(None, read).expect("emden's own text is a program")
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
    /// `None` if no library may be loaded.
    libraries: Option<LibrarySearch>,
    defers_functors: bool,
    pragmas: Vec<(String, String)>,
    pub(crate) files: files::Files,
    pub(crate) limits: Limits,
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
    /// a warning of the kind [`ErrorKind::File`](crate::ErrorKind::File).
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
        let function = Foreign { arity: A::ARITY, body: Callback::new(Arc::new(body)), native: None };
        self.functions.insert(name.into(), function);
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
        Reader { libraries: Some(LibrarySearch { folders: folders.to_vec(), names: names.to_vec() }), ..self }
    }

    /// Loads no functor library until a functor is applied, so that a program can be read without its libraries.
    /// Otherwise the functors that the outputs need are sought as it is read, and one that is missing is an error.
    #[must_use]
    pub fn defer_functors(self, defers_functors: bool) -> Reader {
        Reader { defers_functors, ..self }
    }

    /// Gives up reading a program, with [`ErrorKind::Limit`](crate::ErrorKind::Limit), after this long.
    #[must_use]
    pub fn timeout(mut self, time: Duration) -> Reader {
        self.limits.time = Some(time);
        self
    }

    /// Gives up reading a program once the process holds this many bytes, as
    /// [an evaluation](crate::Evaluation::max_memory) does.
    #[must_use]
    pub fn max_memory(mut self, bytes: u64) -> Reader {
        self.limits.memory = Some(bytes);
        self
    }

    /// Gives up reading a program, with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), once this switch is thrown.
    #[must_use]
    pub fn cancelled_by(mut self, cancellation: &Cancellation) -> Reader {
        self.limits.cancellation = cancellation.clone();
        self
    }

    /// Reads the program in a file, which may be in UTF-8 or UTF-16. A Soufflé program may have any bytes.
    ///
    /// If it has several errors, the one that it gives has [all](Error::all) of them.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Program> {
        let path = path.as_ref();
        self.limits.watch(|_| self.program(&self.text_of(path)?, path))
    }

    /// Reads the program in `text`. Its inputs are looked for in the current folder.
    pub fn parse(&self, text: &str) -> Result<Program> {
        let text = with_plain_line_ends(text.trim_start_matches('\u{feff}'));
        self.limits.watch(|_| self.program(&text, Path::new("<program>")))
    }

    fn dialect_of(&self, text: &str) -> Dialect {
        self.dialect.unwrap_or_else(|| Dialect::of(text))
    }

    /// The text of a program's main file.
    pub(crate) fn text_of(&self, path: &Path) -> Result<String> {
        let (bytes, name) = (self.files.bytes(path)?, path.to_string_lossy());
        let text = decoded_or_kept(&bytes, &name)?;
        if self.dialect_of(&text) == Dialect::Souffle { Ok(text) } else { decoded(&bytes, &name) }
    }

    /// The same reader for a program that is not to run. It takes each functor to be as it is declared.
    pub(crate) fn without_running(&self) -> Reader {
        self.clone().functor_libraries(&[], &[]).defer_functors(true)
    }

    fn program(&self, text: &str, path: &Path) -> Result<Program> {
        Draft::new(self, text, path, Findings::default()).finish()
    }
}
