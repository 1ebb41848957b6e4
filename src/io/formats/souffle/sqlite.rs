//! Relations in SQLite databases, laid out as Soufflé does it: a table `_name` whose symbols are numbers
//! from `__SymbolTable`, and a view `name` that shows their text.
//!
//! Soufflé declares every column `INTEGER`, and so did earlier versions of emden. In such a column a record's symbols
//! have no quotes, and NaN has become NULL. So the columns that are written here with those kept have other types.

use super::verbatim;
use crate::io::convert::forms::{Forms, Symbols};
use crate::io::convert::{Cell, names};
use crate::io::formats::sqlite::connection::{self, Reader, quoted};
use crate::io::source::{Loaded, Source};
use crate::io::table::Table;
use crate::program::files::{Column, ColumnType};
use crate::report::error::Result;
use crate::term::{Term, bytes};
use rusqlite::types::{ToSqlOutput, Value, ValueRef};
use rusqlite::{Connection, Statement};
use std::io;

fn stored_name(table: &str) -> String {
    format!("_{table}")
}

/// How the values of a column are read.
struct Stored<'a> {
    forms: Forms<'a>,
    kind: ColumnType,
    /// Whether it is in a table of this layout, and is declared `INTEGER` there.
    is_lossy: bool,
}

impl Stored<'_> {
    fn cell(&self, value: ValueRef<'_>) -> Cell<'static> {
        match (value, self.kind) {
            (ValueRef::Integer(bits), ColumnType::Word(word)) if word.is_unsigned() && bits < 0 => {
                Cell::Integer(word.wrap(bits))
            }
            (ValueRef::Integer(integer), _) => Cell::Integer(integer),
            (ValueRef::Real(float), _) => Cell::Written(float.to_string().into()),
            (ValueRef::Null, ColumnType::Word(word)) if word.is_float() && self.is_lossy => Cell::Float(f64::NAN),
            // Soufflé reads a value as a C string, and NULL as the empty one.
            (ValueRef::Null, _) => Cell::Written("".into()),
            (ValueRef::Text(bytes) | ValueRef::Blob(bytes), _) => {
                self.text(&bytes::to_text(&bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]))
            }
        }
    }

    fn text(&self, text: &str) -> Cell<'static> {
        if !(self.is_lossy && matches!(self.kind, ColumnType::Structure(_))) {
            return Cell::Written(text.to_string().into());
        }
        match verbatim::read(self.forms, text, self.kind) {
            Some(value) => Cell::Term(value),
            None => Cell::Written(text.to_string().into()),
        }
    }
}

pub(in crate::io) fn read(source: &Source<'_>) -> Result<Loaded> {
    let reader = Reader::open(source)?;
    let declared = reader.texts("SELECT type FROM pragma_table_info(?)", [stored_name(reader.table)])?;
    let forms = Forms(&source.program.conventions.structures);
    let stored = |(at, column): (usize, &Column)| Stored {
        forms,
        kind: column.kind,
        is_lossy: declared.get(at).is_some_and(|declared| declared == "INTEGER"),
    };
    let columns: Vec<Stored<'_>> = source.procedure.columns.iter().enumerate().map(stored).collect();
    let places = names::in_order(source.procedure, 0..);
    reader.convert(&reader.column_names()?, places, |position, value| columns[position].cell(value))
}

fn declared_type(kind: ColumnType) -> &'static str {
    match kind {
        ColumnType::Structure(_) => "TEXT",
        // With any type of number, -0.0 would become 0.
        ColumnType::Word(word) if word.is_float() => "",
        _ => "INTEGER",
    }
}

/// The statements that make a relation's table and view anew.
fn definition(table: &str, columns: &[Column]) -> String {
    let (stored, view) = (quoted(&stored_name(table)), quoted(table));
    let (mut declared, mut shown) = (Vec::new(), Vec::new());
    for (at, Column { name, kind }) in columns.iter().enumerate() {
        declared.push(format!("\"{at}\" {}", declared_type(*kind)));
        shown.push(match kind {
            ColumnType::Atom => {
                format!("(SELECT symbol FROM __SymbolTable WHERE id = {stored}.\"{at}\") AS {}", quoted(name))
            }
            _ => format!("\"{at}\" AS {}", quoted(name)),
        });
    }
    if columns.is_empty() {
        declared.push("\"0\" INTEGER".into());
        shown.push("\"0\"".into());
    }
    format!(
        "CREATE TABLE IF NOT EXISTS __SymbolTable (id INTEGER PRIMARY KEY, symbol TEXT UNIQUE);
         DROP VIEW IF EXISTS {view}; DROP TABLE IF EXISTS {stored};
         CREATE TABLE {stored} ({}); CREATE VIEW {view} AS SELECT {} FROM {stored};",
        declared.join(", "),
        shown.join(", "),
    )
}

/// `numbering` gives a symbol its number.
fn value(forms: Forms<'_>, term: &Term, kind: ColumnType, numbering: &mut Statement<'_>) -> rusqlite::Result<Value> {
    match (term, kind) {
        (Term::Atom(symbol), ColumnType::Atom) => {
            numbering.query_row([ToSqlOutput::Borrowed(ValueRef::Text(&bytes::of_text(symbol)))], |row| row.get(0))
        }
        (Term::Integer(integer), _) => Ok(Value::Integer(*integer)),
        // SQLite would store NaN as NULL.
        (Term::Float(float), _) if !float.is_nan() => Ok(Value::Real(*float)),
        _ => Ok(Value::Text(forms.text(term, kind, Symbols::Guarded))),
    }
}

fn replace(connection: &Connection, table: &Table<'_>) -> rusqlite::Result<()> {
    let columns = &table.output.columns;
    connection.execute_batch(&definition(table.name(), columns))?;
    let mut numbering = connection
        .prepare("INSERT INTO __SymbolTable (symbol) VALUES (?) ON CONFLICT DO UPDATE SET id = id RETURNING id")?;
    let holes = vec!["?"; columns.len().max(1)].join(", ");
    let mut insert =
        connection.prepare(&format!("INSERT INTO {} VALUES ({holes})", quoted(&stored_name(table.name()))))?;
    let mut values = vec![Value::Null; columns.len().max(1)];
    for row in table.listing().into_rows() {
        connection::check(table)?;
        for (at, column) in columns.iter().enumerate() {
            values[at] = value(table.forms(), &row[at], column.kind, &mut numbering)?;
        }
        insert.execute(rusqlite::params_from_iter(&values))?;
    }
    Ok(())
}

pub(in crate::io) fn write(tables: &[Table<'_>]) -> io::Result<()> {
    connection::replace_all(tables, |name| vec![name.into(), stored_name(name)], replace)
}
