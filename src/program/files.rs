//! What a program says about the files that its relations come from and go to.

use super::ProcedureId;
use crate::error::Span;
use crate::term::Symbol;
use std::path::PathBuf;

/// What holds where neither the program nor the command line says otherwise.
#[derive(Clone, Debug, Default)]
pub(crate) struct Conventions {
    /// Where the inputs are.
    pub facts: PathBuf,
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
    /// Any ground term, in Prolog's syntax.
    Term,
}

impl ColumnType {
    pub const NAMES: [(&str, ColumnType); 7] = [
        ("any", ColumnType::Any),
        ("atom", ColumnType::Atom),
        ("string", ColumnType::String),
        ("integer", ColumnType::Integer),
        ("float", ColumnType::Float),
        ("number", ColumnType::Number),
        ("term", ColumnType::Term),
    ];

    pub fn name(self) -> &'static str {
        ColumnType::NAMES.iter().find(|entry| entry.1 == self).map_or("any", |entry| entry.0)
    }
}

/// How a file of rows is laid out. What is `None` follows from the file's name or content.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub file: Option<String>,
    pub separator: Option<String>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether cells may be in double quotes, as in RFC 4180.
    pub quotes: Option<bool>,
    pub encoding: Option<String>,
    /// The mark between a number's whole part and its fraction.
    pub decimal: Option<char>,
    /// Whether a row with an empty cell is left out.
    pub skip_empty: bool,
    /// Whether the spaces around a cell are dropped.
    pub trim: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Input {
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
