//! What a program says about the files that its relations come from and go to.

use super::{ProcedureId, Program};
use crate::control::callback::Callback;
use crate::report::error::{Result, Span};
use crate::term::dictionary::Code;
use crate::term::interner::Interner;
use crate::term::word::Word;
use crate::term::{Symbol, Term};
use std::path::PathBuf;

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

/// How a cell's text and its value correspond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ColumnType {
    /// A number if that number prints back as the same text, and otherwise an atom.
    Any,
    Atom,
    String,
    Integer,
    Float,
    /// An integer or a float.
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

    /// Whether a cell of it can be [`Missing`].
    pub fn needs_value(self) -> bool {
        matches!(self, ColumnType::Integer | ColumnType::Float | ColumnType::Number | ColumnType::Date)
    }

    pub fn name(self) -> &'static str {
        match self {
            ColumnType::Word(word) if word.is_float() => "float",
            ColumnType::Word(_) => "integer",
            _ => ColumnType::NAMES.iter().find(|entry| entry.1 == self).map_or("term", |entry| entry.0),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Format {
    /// CSV and its like, as people save them.
    #[default]
    Csv,
    /// Lines as Soufflé reads and writes them. `columns` are the places of the cells to read, unless it is empty.
    Souffle {
        columns: Vec<usize>,
    },
    Json {
        objects: bool,
    },
    Sqlite {
        table: String,
    },
    /// No file: a closure of the embedding program gives the rows.
    Supplied(Callback<Supplier>),
    /// Only the number of rows.
    Size,
}

/// Gives blocks of a procedure's rows, which fit its types, in provisional codes.
pub(crate) type Supplier = dyn Fn(&Program, ProcedureId, &Interner) -> Result<Vec<Vec<Code>>> + Send + Sync;

/// Which of a date's first two numbers is the day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What becomes of a cell that should hold a number or a date, and is empty or says `NULL` or the like.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Missing {
    #[default]
    Refused,
    /// Its row is left out.
    Skipped,
    Filled(Term),
}

/// How a file of rows is laid out. What is `None` follows from the file's name or content.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub format: Format,
    pub file: Option<String>,
    /// Whether it is standard input or output, and no file.
    pub standard: bool,
    pub compressed: bool,
    /// Whether a file that is missing counts as empty.
    pub optional: bool,
    pub separator: Option<String>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether cells may be in double quotes, as in RFC 4180.
    pub quotes: Option<bool>,
    pub encoding: Option<String>,
    /// The mark between a number's whole part and its fraction.
    pub decimal: Option<char>,
    pub dates: Option<DateOrder>,
    pub missing: Missing,
    /// How many records at the end are no rows.
    pub footer: Option<usize>,
    /// Whether the spaces around a cell are dropped.
    pub trim: bool,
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
