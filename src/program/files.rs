//! What a program says about the files that its relations come from and go to.

use super::{ProcedureId, Program};
use crate::control::callback::Callback;
use crate::report::error::{Result, Span};
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::word::Word;
use crate::term::{Symbol, Term, date};
use std::path::{Path, PathBuf};

/// What holds where neither the program nor the command line says otherwise.
#[derive(Clone, Debug, Default)]
pub(crate) struct Conventions {
    /// Where the inputs are.
    pub facts: PathBuf,
    /// Where the outputs go, unless they are printed.
    pub outputs: Option<PathBuf>,
    /// How an output that the program does not name is written.
    pub layout: Layout,
    /// Whether an input whose file is missing is empty, with a warning.
    pub missing_is_empty: bool,
    /// What [`ColumnType::Structure`] refers to.
    pub structures: Vec<Structure>,
}

/// The name of every record, and the record that is none.
pub(crate) const RECORD: &str = "record";
pub(crate) const NIL_RECORD: &str = "nil";

/// The name of the terms of a data type's branch.
pub(crate) fn branch_name(branch: &str) -> Symbol {
    format!("${branch}").into()
}

/// A type of compound terms that has a text form of its own.
#[derive(Clone, Debug)]
pub(crate) enum Structure {
    Record(Vec<Column>),
    Branches(Vec<Alternative>),
}

impl Structure {
    pub fn has_fields(&self) -> bool {
        !matches!(self, Structure::Branches(branches) if branches.iter().all(|branch| branch.fields.is_empty()))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Alternative {
    pub name: Symbol,
    pub fields: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub name: Symbol,
    pub kind: ColumnType,
}

/// Which values a column holds. io/convert/column.rs says how a cell becomes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ColumnType {
    /// The type that the file gives the cell. In a file of text, a number if that number prints back as the same
    /// text, and otherwise an atom.
    Any,
    Atom,
    String,
    Integer,
    Float,
    /// A [`quantity`].
    Number,
    /// A date, as the atom of its ISO 8601 text.
    Date,
    /// No cell: the record's number in its file, from 1.
    Row,
    /// Any ground term, in Prolog's syntax.
    Term,
    Word(Word),
    /// By its number in the program's conventions.
    Structure(usize),
}

/// The one value that stands for an amount, however it was written: an integer if it is whole, and otherwise a float.
#[expect(clippy::cast_possible_truncation, reason = "the float is whole and in range")]
pub(crate) fn quantity(float: f64) -> Term {
    let limit = -(i64::MIN as f64);
    let is_integer = float.fract() == 0.0 && (-limit..limit).contains(&float);
    if is_integer { Term::Integer(float as i64) } else { Term::Float(float) }
}

impl ColumnType {
    pub const NAMES: [(&str, ColumnType); 9] = [
        ("any", ColumnType::Any),
        ("atom", ColumnType::Atom),
        ("string", ColumnType::String),
        ("integer", ColumnType::Integer),
        ("float", ColumnType::Float),
        ("number", ColumnType::Number),
        ("date", ColumnType::Date),
        ("row", ColumnType::Row),
        ("term", ColumnType::Term),
    ];

    /// The types that columns are written as, in a format whose columns have types. One that comes first takes the
    /// values that a later one would hold too.
    pub const STORED: [ColumnType; 5] =
        [ColumnType::Integer, ColumnType::Float, ColumnType::Date, ColumnType::Atom, ColumnType::String];

    /// Whether empty text is no value of it, and so is [`Missing`].
    pub fn needs_value(self) -> bool {
        matches!(self, ColumnType::Integer | ColumnType::Float | ColumnType::Number | ColumnType::Date)
    }

    pub fn name(self) -> &'static str {
        match self {
            ColumnType::Word(word) if word.is_float() => "float",
            ColumnType::Word(_) => "integer",
            _ => ColumnType::NAMES.iter().find(|(_, kind)| *kind == self).map_or("term", |(name, _)| name),
        }
    }

    /// The value of this type that `value` stands for. Either kind of text will do for the other, and an integer for a
    /// float. Structures need their declarations, and are left to [`admitted`](super::admission::admitted).
    pub fn admit(self, value: &Term) -> Option<Term> {
        match (self, value) {
            (ColumnType::Any | ColumnType::Term, _)
            | (ColumnType::Integer | ColumnType::Number | ColumnType::Row, Term::Integer(_))
            | (ColumnType::Float, Term::Float(_)) => Some(value.clone()),
            (ColumnType::Number, &Term::Float(float)) => Some(quantity(float)),
            (ColumnType::Float, &Term::Integer(integer)) => Some(Term::Float(integer as f64)),
            (ColumnType::Atom, Term::Atom(text) | Term::String(text)) => Some(Term::Atom(text.clone())),
            (ColumnType::String, Term::Atom(text) | Term::String(text)) => Some(Term::String(text.clone())),
            (ColumnType::Date, Term::Atom(text) | Term::String(text)) => {
                Some(Term::Atom(text.clone())).filter(|atom| date::days(atom).is_some())
            }
            (ColumnType::Word(word), &Term::Float(float)) if word.is_float() => Some(Term::Float(word.round(float))),
            (ColumnType::Word(word), &Term::Integer(integer)) if word.is_float() => {
                Some(Term::Float(word.round(integer as f64)))
            }
            (ColumnType::Word(word), &Term::Integer(integer)) if word.wrap(integer) == integer => Some(value.clone()),
            _ => None,
        }
    }

    /// Whether a column of this type can have this very value.
    pub fn holds(self, value: &Term) -> bool {
        self.admit(value).as_ref() == Some(value)
    }
}

/// How rows are kept outside a program. io/formats has the reader and the writer of each.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Format {
    /// Whichever the ending of the file's name says. See [`Layout::format_of`].
    #[default]
    ByName,
    /// CSV and its like, as people save them.
    Csv,
    Parquet,
    /// One array of rows.
    Json,
    /// A row on each line.
    JsonLines,
    /// A plain table of a database.
    Sqlite,
    /// A sheet of an Excel workbook.
    Workbook,
    /// Lines as Soufflé reads and writes them. `columns` are the places of the cells to read, unless it is empty.
    Souffle {
        columns: Vec<usize>,
    },
    SouffleJson {
        objects: bool,
    },
    /// Soufflé's layout of a database, with its table of symbols.
    SouffleSqlite,
    /// No file: a closure of the embedding program gives the rows.
    Supplied(Callback<Supplier>),
    /// Only the number of rows.
    Size,
}

impl Format {
    /// The endings of files' names, which the option `format` takes too. A format's usual one comes first.
    pub const ENDINGS: [(&str, Format); 12] = [
        ("csv", Format::Csv),
        ("tsv", Format::Csv),
        ("facts", Format::Csv),
        ("parquet", Format::Parquet),
        ("json", Format::Json),
        ("jsonl", Format::JsonLines),
        ("ndjson", Format::JsonLines),
        ("xlsx", Format::Workbook),
        ("xlsm", Format::Workbook),
        ("sqlite", Format::Sqlite),
        ("sqlite3", Format::Sqlite),
        ("db", Format::Sqlite),
    ];

    pub fn of_ending(ending: &str) -> Option<Format> {
        Format::ENDINGS.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(ending)).map(|(_, format)| format)
    }

    pub fn usual_ending(&self) -> Option<&'static str> {
        Format::ENDINGS.into_iter().find(|(_, format)| format == self).map(|(ending, _)| ending)
    }

    /// Whether only a program in Soufflé's notation has it.
    pub fn is_souffles(&self) -> bool {
        matches!(self, Format::Souffle { .. } | Format::SouffleJson { .. } | Format::SouffleSqlite | Format::Size)
    }

    pub fn is_database(&self) -> bool {
        matches!(self, Format::Sqlite | Format::SouffleSqlite)
    }

    /// Whether a file of it may be compressed whole.
    pub fn is_text(&self) -> bool {
        !self.is_database() && !matches!(self, Format::Parquet | Format::Workbook)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

/// What the end of a file's name says: `a.TSV.gz` is `tsv`, gzipped.
pub(crate) struct Ending {
    /// In lower case, and empty if there is none.
    pub kind: String,
    pub compression: Option<Compression>,
}

impl Ending {
    pub fn of(path: &Path) -> Ending {
        let last = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let compression = match &*last(path) {
            "gz" | "gzip" => Some(Compression::Gzip),
            "zst" | "zstd" => Some(Compression::Zstd),
            _ => None,
        };
        let kind = if compression.is_some() { last(&path.with_extension("")) } else { last(path) };
        Ending { kind, compression }
    }

    /// The separator of cells that such a file usually has.
    pub fn separator(&self) -> u8 {
        if matches!(&*self.kind, "tsv" | "facts") { b'\t' } else { b',' }
    }
}

/// Gives blocks of a procedure's rows, which fit its types, in provisional codes.
pub(crate) type Supplier = dyn Fn(&Program, ProcedureId, &Interner) -> Result<Vec<Vec<Code>>> + Send + Sync;

/// Gives the value that is known to be written as this text, in the column of this number.
pub(crate) type Spellings = dyn Fn(usize, &str) -> Option<Term> + Send + Sync;

/// Which of a date's first two numbers is the day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What becomes of a null, and of a cell that should hold a number or a date and is empty or says `NULL` or the like.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Missing {
    #[default]
    Refused,
    /// Its row is left out.
    Skipped,
    Filled(Term),
}

impl Missing {
    pub fn is_filled_with(&self, value: &Term) -> bool {
        matches!(self, Missing::Filled(own) if own == value)
    }
}

/// Which lines of a file of text are comments.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Comments {
    /// Those above the first row that start with `#`, and could not be rows.
    #[default]
    AtTop,
    None,
    /// All that start with this mark.
    Marked(String),
}

/// How a file of rows is laid out. What is `None` follows from the file's name or content.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub format: Format,
    pub file: Option<String>,
    /// The table of a database, or the sheet of a workbook.
    pub table: Option<String>,
    /// Whether it is standard input or output, and no file.
    pub standard: bool,
    /// Whether it is gzipped, whatever its name.
    pub compressed: bool,
    /// Whether a file that is missing counts as empty.
    pub optional: bool,
    pub separator: Option<String>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether a later record that equals the header is left out.
    pub header_repeats: Option<bool>,
    /// Whether cells may be in double quotes, as in RFC 4180.
    pub quotes: Option<bool>,
    /// The character after which a quote or a separator is plain text.
    pub escape: Option<u8>,
    pub comments: Comments,
    /// Whether the cells that a record lacks at its end are empty ones.
    pub short_rows: bool,
    pub encoding: Option<String>,
    /// The mark between a number's whole part and its fraction.
    pub decimal: Option<char>,
    pub dates: Option<DateOrder>,
    pub missing: Missing,
    /// How many records at the end are no rows.
    pub footer: Option<usize>,
    /// Whether the spaces around a cell are dropped.
    pub trim: bool,
    /// Soufflé's text of a record does not show where its symbols end. A check knows which records to expect.
    pub spellings: Option<Callback<Spellings>>,
}

impl Layout {
    /// The format of a file with this layout. It is CSV where neither the program nor the name says otherwise.
    pub fn format_of(&self, path: &Path) -> Format {
        if self.format != Format::ByName {
            return self.format.clone();
        }
        Format::of_ending(&Ending::of(path).kind).unwrap_or(Format::Csv)
    }

    /// How a file with this layout is compressed when it is written. A reader goes by the content.
    pub fn compression_of(&self, path: &Path) -> Option<Compression> {
        if self.format.is_souffles() {
            return self.compressed.then_some(Compression::Gzip);
        }
        Ending::of(path).compression
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Input {
    /// The name that its file goes by, if that is not the procedure's.
    pub stem: Option<Symbol>,
    pub layout: Layout,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub procedure: ProcedureId,
    /// Empty if the program names none.
    pub columns: Vec<Column>,
    pub layout: Layout,
    pub span: Span,
}

impl Output {
    pub fn plain(procedure: ProcedureId, span: Span) -> Output {
        Output { procedure, columns: Vec::new(), layout: Layout::default(), span }
    }
}
