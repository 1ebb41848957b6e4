//! Reading exported files as the relations that they were written from, for a check.

use super::files;
use crate::control::callback::Callback;
use crate::io::convert::forms::Symbols;
use crate::io::results::Results;
use crate::io::table::Table;
use crate::program::files::{Column, ColumnType, Format, Input, Layout, Output, Spellings};
use crate::program::{Keep, Procedure, Program};
use crate::store::Listing;
use crate::term::Term;
use hashbrown::HashMap;
use std::path::Path;
use std::sync::Arc;

/// The columns, each with the type that its values are written as.
fn columns(table: &Table<'_>, listing: &Listing<'_>) -> Vec<Column> {
    let declared = &table.output.columns;
    let format = table.output.layout.format_of(table.path);
    if format.is_souffles() {
        return declared.clone();
    }
    let typed = table.typed_columns(listing).into_iter().zip(&listing.values).enumerate();
    let columns = typed.map(|(at, (typed, values))| {
        let kind = match format {
            Format::Csv => table.type_as_text(at, values),
            // It has floats for a column of both kinds of number.
            Format::Parquet if typed.kind == ColumnType::Float && !values.iter().all(|it| typed.kind.holds(it)) => {
                ColumnType::Number
            }
            Format::Parquet => typed.kind,
            // It has one kind of number, and keeps large integers as text.
            Format::Workbook if values.iter().all(|value| typed.kind.holds(value)) => typed.kind,
            _ => table.type_as_cells(at, values),
        };
        Column { name: typed.name.into(), kind }
    });
    columns.collect()
}

/// The records and branches of a relation, by their texts.
fn spellings(table: &Table<'_>, listing: &Listing<'_>) -> Callback<Spellings> {
    let of_column = |(column, values): (&Column, &Vec<Term>)| -> HashMap<String, Term> {
        let values = if matches!(column.kind, ColumnType::Structure(_)) { &values[..] } else { &[] };
        let spelled = |value: &Term| {
            let text = match table.output.layout.format {
                Format::Souffle { .. } if table.output.layout.quotes == Some(true) => {
                    table.forms().text(value, column.kind, Symbols::DoublyQuoted).replace("\"\"", "\"")
                }
                Format::Souffle { .. } => table.forms().text(value, column.kind, Symbols::Bare),
                _ => table.forms().text(value, column.kind, Symbols::Guarded),
            };
            (text, value.clone())
        };
        values.iter().map(spelled).collect()
    };
    let known: Vec<_> = table.output.columns.iter().zip(&listing.values).map(of_column).collect();
    Callback::new(Arc::new(move |column: usize, text: &str| known[column].get(text).cloned()))
}

/// A program whose inputs are the files that `outputs` were exported to, under the same numbers.
pub(crate) fn reading_back(model: &Results<'_>, outputs: &[Output], folder: &Path) -> Program {
    let mut program = model.program.clone();
    program.outputs = outputs.to_vec();
    for output in outputs {
        let path = files::path(model, output, folder);
        let table = Table { path: &path, ..Table::new(model, output) };
        let listing = table.listing();
        let layout = Layout {
            file: Some(path.to_string_lossy().into()),
            header: Some(table.has_header()),
            header_repeats: Some(false),
            spellings: Some(spellings(&table, &listing)),
            ..output.layout.clone()
        };
        program.procedures[output.procedure] = Procedure {
            inputs: vec![Input { layout, span: output.span, stem: None }],
            columns: columns(&table, &listing),
            keep: Keep::All,
            size_limit: None,
            ..table.procedure().clone_heading()
        };
    }
    program
}
