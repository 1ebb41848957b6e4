//! Plain tables of SQLite databases.

pub(super) mod connection;

use crate::io::convert::names::{Heading, Place};
use crate::io::convert::{Cell, Misfit};
use crate::io::source::{Loaded, Source};
use crate::io::table::{Table, cell_text};
use crate::program::files::ColumnType;
use crate::report::error::Result;
use crate::term::Term;
use connection::{Reader, quoted};
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, ErrorCode};
use std::io;

/// Whether SQLite finds that a file is no database. Nothing else may open one: closing any other handle to it would
/// drop this process's locks.
pub(super) fn is_misnamed(source: &Source<'_>) -> bool {
    connection::open_to_read(source).is_err_and(|cause| cause.sqlite_error_code() == Some(ErrorCode::NotADatabase))
}

fn cell(value: ValueRef<'_>) -> Cell<'static> {
    match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(integer) => Cell::Integer(integer),
        ValueRef::Real(float) => Cell::Float(float),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => match str::from_utf8(bytes) {
            Ok(text) => Cell::Text(text.to_string().into()),
            Err(_) => Cell::unfit("it is bytes that are not UTF-8", "store it as text"),
        },
    }
}

pub(super) fn read(source: &Source<'_>) -> Result<Loaded> {
    let reader = Reader::open(source)?;
    let tables = reader.tables()?;
    if !tables.iter().any(|table| table.eq_ignore_ascii_case(reader.table)) {
        let misfit =
            Misfit::new(format!("there is no table `{}`: the tables are [{}]", reader.table, tables.join(", ")));
        return Err(source.unreadable(misfit.help("say which with an option such as table(sales)")));
    }
    let heading = Heading::new(reader.column_names()?);
    let places: Vec<Place> = source.places(&heading)?;
    reader.convert(&heading.names, places, |_, value| cell(value))
}

/// The declared type of a column with these values. With none, SQLite keeps each value as it is given.
fn declared_type(values: &[Term]) -> &'static str {
    let is_real = |value: &Term| matches!(value, Term::Float(float) if !float.is_nan());
    match values {
        [] => "",
        _ if values.iter().all(|value| matches!(value, Term::Integer(_))) => "INTEGER",
        _ if values.iter().all(is_real) => "REAL",
        _ if values.iter().any(crate::io::table::is_number) => "",
        _ => "TEXT",
    }
}

fn value(term: &Term, kind: ColumnType) -> Value {
    match *term {
        Term::Integer(integer) => Value::Integer(integer),
        // SQLite would store NaN as NULL.
        Term::Float(float) if !float.is_nan() => Value::Real(float),
        _ => Value::Text(cell_text(term, kind).into_owned()),
    }
}

fn replace(connection: &Connection, table: &Table<'_>) -> rusqlite::Result<()> {
    let listing = table.listing();
    let name = quoted(table.name());
    let columns = table.typed_columns(&listing);
    let declared = columns.iter().zip(&listing.values);
    let declared =
        Vec::from_iter(declared.map(|(column, values)| format!("{} {}", quoted(&column.name), declared_type(values))));
    connection.execute_batch(&format!("DROP TABLE IF EXISTS {name}; CREATE TABLE {name} ({})", declared.join(", ")))?;
    let kinds = Vec::from_iter(listing.values.iter().enumerate().map(|(at, values)| table.type_as_cells(at, values)));
    let mut insert =
        connection.prepare(&format!("INSERT INTO {name} VALUES ({})", vec!["?"; kinds.len()].join(", ")))?;
    for row in listing.into_rows() {
        connection::check(table)?;
        insert.execute(rusqlite::params_from_iter(row.iter().zip(&kinds).map(|(term, &kind)| value(term, kind))))?;
    }
    Ok(())
}

pub(super) fn write(tables: &[Table<'_>]) -> io::Result<()> {
    if tables.iter().any(|table| table.procedure().arity == 0) {
        return Err(io::Error::other("a table needs at least one column"));
    }
    connection::replace_all(tables, |name| vec![name.into()], replace)
}
