//! What the writer of a format is given: an output, and the types that its values are written as.

use super::convert::forms::Forms;
use super::convert::numbers::{LARGEST_EXACT, plain_number};
use super::results::Results;
use crate::program::Procedure;
use crate::program::files::{ColumnType, Output};
use crate::program::flow::{Flow, Origins};
use crate::program::strata::CallGraph;
use crate::store::Listing;
use crate::term::Term;
use crate::term::operators::Operators;
use crate::term::write::{ARGUMENT, Style, letter_name};
use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

/// Where the bytes of a file go.
pub(super) type Out<'a> = &'a mut (dyn Write + Send);

/// One output of a model, on its way to a file.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    pub model: &'a Results<'a>,
    pub output: &'a Output,
    /// As the program and the command line spell it.
    pub path: &'a Path,
    /// Whether text is to be kept from a spreadsheet's guesses.
    pub for_spreadsheets: bool,
}

/// A column of a format whose columns have names and types.
pub(crate) struct TypedColumn {
    pub name: String,
    /// The one type that holds its values, or else `term`.
    pub kind: ColumnType,
}

/// The text of a value in a column of this type. In one of terms it is Prolog's, with quotes where those are needed.
pub(crate) fn cell_text(value: &Term, kind: ColumnType) -> Cow<'_, str> {
    match value {
        Term::Atom(text) | Term::String(text) if kind != ColumnType::Term => Cow::Borrowed(text),
        _ => Style { operators: Operators::stored(), ..Style::naming(&letter_name) }.text(value, ARGUMENT).into(),
    }
}

pub(super) fn is_number(value: &Term) -> bool {
    matches!(value, Term::Integer(_) | Term::Float(_))
}

/// The first of these types that holds all the values, or else `term`.
fn first_holding(kinds: impl IntoIterator<Item = ColumnType>, values: &[Term]) -> ColumnType {
    let is_written_exactly = |kind: ColumnType, value: &Term| match (kind, value) {
        (ColumnType::Float, Term::Integer(integer)) => integer.unsigned_abs() <= LARGEST_EXACT,
        _ => kind.holds(value),
    };
    let holds_all = |&kind: &ColumnType| values.iter().all(|value| is_written_exactly(kind, value));
    kinds.into_iter().find(holds_all).unwrap_or(ColumnType::Term)
}

impl<'a> Table<'a> {
    /// An output that goes to no file.
    pub fn new(model: &'a Results<'a>, output: &'a Output) -> Table<'a> {
        Table { model, output, path: Path::new("the output"), for_spreadsheets: false }
    }

    pub fn procedure(&self) -> &'a Procedure {
        &self.model.program.procedures[self.output.procedure]
    }

    pub fn listing(&self) -> Listing<'a> {
        self.model.listing(self.output.procedure)
    }

    /// How many rows it has.
    pub fn len(&self) -> usize {
        self.model.stored(self.output.procedure).len()
    }

    pub(super) fn forms(&self) -> Forms<'a> {
        Forms(&self.model.program.conventions.structures)
    }

    /// What it is called in a database or a workbook.
    #[cfg(any(feature = "sqlite", feature = "xlsx"))]
    pub(super) fn name(&self) -> &'a str {
        self.output.layout.table.as_deref().unwrap_or(&self.procedure().name)
    }

    /// Whether the names of its columns are written, in a format that can do without them.
    pub(super) fn has_header(&self) -> bool {
        !self.output.columns.is_empty() && self.output.layout.header != Some(false)
    }

    fn is_declared_term(&self, column: usize) -> bool {
        self.output.columns.get(column).is_some_and(|column| column.kind == ColumnType::Term)
    }

    /// The simplest type under which a column's values read back from a format in which every cell is text.
    pub(super) fn type_as_text(&self, column: usize, values: &[Term]) -> ColumnType {
        let is_plain = |value: &Term| match value {
            Term::Atom(name) => plain_number(name).is_none(),
            _ => is_number(value),
        };
        match values {
            _ if self.is_declared_term(column) => ColumnType::Term,
            _ if values.iter().all(is_plain) => ColumnType::Any,
            // The values are in order, so their ends show what lies between.
            [Term::Atom(_), .., Term::Atom(_)] | [Term::Atom(_)] => ColumnType::Atom,
            [Term::String(_), .., Term::String(_)] | [Term::String(_)] => ColumnType::String,
            _ => ColumnType::Term,
        }
    }

    /// The same, for a format in which each cell is a number or text.
    pub(super) fn type_as_cells(&self, column: usize, values: &[Term]) -> ColumnType {
        match values {
            _ if self.is_declared_term(column) => ColumnType::Term,
            _ if values.iter().all(|value| is_number(value) || matches!(value, Term::Atom(_))) => ColumnType::Any,
            _ => first_holding([ColumnType::String], values),
        }
    }

    /// The type that the program gives a column, or the input columns that its values come from.
    fn declared_type(&self, column: usize, origins: &Origins) -> Option<ColumnType> {
        let own = self.output.columns.get(column).or(self.procedure().columns.get(column)).map(|column| column.kind);
        let procedures = &self.model.program.procedures;
        let inherited = origins.read.iter().map(|origin| procedures[origin.procedure].columns[origin.column].kind);
        own.filter(|&kind| kind != ColumnType::Any).or(inherited.min_by_key(|&kind| kind != ColumnType::Date))
    }

    /// The columns, for a format in which each has one type.
    pub fn typed_columns(&self, listing: &Listing<'_>) -> Vec<TypedColumn> {
        let (program, id) = (self.model.program, self.output.procedure);
        let flow = Flow::new(program, &CallGraph::new(program, &[id]), |id| !program.procedures[id].columns.is_empty());
        let column = |(at, origins): (usize, &Origins)| {
            let named = self.output.columns.get(at).or(self.procedure().columns.get(at));
            let declared = self.declared_type(at, origins).filter(|kind| ColumnType::STORED.contains(kind));
            TypedColumn {
                name: named.map_or_else(|| format!("column{}", at + 1), |column| column.name.to_string()),
                kind: first_holding(declared.into_iter().chain(ColumnType::STORED), &listing.values[at]),
            }
        };
        flow.of_columns(id).iter().enumerate().map(column).collect()
    }
}
