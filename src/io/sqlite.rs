//! Relations in SQLite databases, laid out as Soufflé does it: a table `_name` whose symbols are numbers
//! from `__SymbolTable`, and a view `name` that shows their text.

use super::souffle::Forms;
use crate::control::limits::Cancellation;
use crate::io::results::{Results, Rows};
use crate::program::files::{Column, ColumnType, Output};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::{Term, bytes};
use rusqlite::types::{ToSqlOutput, Value, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, ffi};
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

/// How long to wait for a database that another connection has locked.
const PATIENCE: Duration = Duration::from_secs(60);

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn read(path: &Path, table: &str, forms: Forms<'_>, columns: &[Column]) -> Result<Vec<Vec<Term>>> {
    let failed = |cause: rusqlite::Error| {
        Error::new(ErrorKind::File, format!("cannot read {table} from {}: {cause}", path.display()))
    };
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(failed)?;
    connection.busy_timeout(PATIENCE).map_err(failed)?;
    let mut statement = connection.prepare(&format!("SELECT * FROM {}", quoted(table))).map_err(failed)?;
    let (mut found, mut rows) = (statement.query([]).map_err(failed)?, Vec::new());
    while let Some(row) = found.next().map_err(failed)? {
        let cell = |(at, column): (usize, &Column)| {
            let value = match (row.get_ref(at).map_err(failed)?, column.kind) {
                (ValueRef::Integer(bits), ColumnType::Word(word)) if word.is_unsigned() && bits < 0 => {
                    Some(Term::Integer(word.wrap(bits)))
                }
                (ValueRef::Integer(integer), kind) => forms.read(&integer.to_string(), kind),
                (ValueRef::Real(float), kind) => forms.read(&float.to_string(), kind),
                (ValueRef::Text(bytes) | ValueRef::Blob(bytes), kind) => {
                    // Soufflé reads a value as a C string, and NULL as the empty one.
                    let bytes = &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())];
                    forms.read(&bytes::to_text(bytes), kind)
                }
                (ValueRef::Null, kind) => forms.read("", kind),
            };
            value.ok_or_else(|| {
                Error::new(
                    ErrorKind::Data,
                    format!(
                        "row {} of {table} in {} has no value that fits {}",
                        rows.len() + 1,
                        path.display(),
                        column.name
                    ),
                )
            })
        };
        let row = columns.iter().enumerate().map(cell).collect::<Result<_>>()?;
        rows.push(row);
    }
    Ok(rows)
}

/// Replaces these tables in one transaction. Other connections see all of them change at once, or none.
pub(super) fn write<'a>(
    path: &Path,
    tables: impl Iterator<Item = (&'a str, &'a Output)>,
    model: &Results<'_>,
) -> io::Result<()> {
    std::fs::create_dir_all(super::target::folder_of(path))?;
    let fill = || {
        let connection = Connection::open(path)?;
        begin(&connection, &model.cancellation)?;
        for (table, output) in tables {
            replace(&connection, table, output, model)?;
        }
        // After a failure, closing the connection rolls the transaction back.
        connection.execute_batch("COMMIT")
    };
    fill().map_err(io::Error::other)
}

fn check(cancellation: &Cancellation) -> rusqlite::Result<()> {
    cancellation.check().map_err(|_| rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_INTERRUPT), None))
}

/// Takes every lock that the transaction needs, so that nothing later waits. It waits in short spells, to heed Ctrl-C.
fn begin(connection: &Connection, cancellation: &Cancellation) -> rusqlite::Result<()> {
    let start = Instant::now();
    connection.busy_timeout(Duration::from_millis(200))?;
    loop {
        match connection.execute_batch("BEGIN EXCLUSIVE") {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && start.elapsed() < PATIENCE => {
                check(cancellation)?
            }
            outcome => return outcome,
        }
    }
}

fn replace(connection: &Connection, table: &str, output: &Output, model: &Results<'_>) -> rusqlite::Result<()> {
    let (rows, columns) = (Rows { model, procedure: output.procedure }, &output.columns);
    let forms = Forms(&model.program.conventions.structures);
    let (stored, view) = (quoted(&format!("_{table}")), quoted(table));
    let shown = |(at, column): (usize, &Column)| match column.kind {
        ColumnType::Atom => {
            format!("(SELECT symbol FROM __SymbolTable WHERE id = {stored}.\"{at}\") AS {}", quoted(&column.name))
        }
        _ => format!("\"{at}\" AS {}", quoted(&column.name)),
    };
    let shown: Vec<String> =
        columns.iter().enumerate().map(shown).chain(columns.is_empty().then(|| "\"0\"".into())).collect();
    let declared: Vec<String> = (0..shown.len()).map(|at| format!("\"{at}\" INTEGER")).collect();
    connection.execute_batch(&format!(
        "CREATE TABLE IF NOT EXISTS __SymbolTable (id INTEGER PRIMARY KEY, symbol TEXT UNIQUE);
         DROP VIEW IF EXISTS {view}; DROP TABLE IF EXISTS {stored};
         CREATE TABLE {stored} ({}); CREATE VIEW {view} AS SELECT {} FROM {stored};",
        declared.join(", "),
        shown.join(", "),
    ))?;
    let mut number = connection
        .prepare("INSERT INTO __SymbolTable (symbol) VALUES (?) ON CONFLICT DO UPDATE SET id = id RETURNING id")?;
    let mut insert =
        connection.prepare(&format!("INSERT INTO {stored} VALUES ({})", vec!["?"; shown.len()].join(", ")))?;
    for row in rows.iter() {
        check(&model.cancellation)?;
        let cell = |(value, column): (&Term, &Column)| match (value, column.kind) {
            (Term::Atom(symbol), ColumnType::Atom) => {
                number.query_row([ToSqlOutput::Borrowed(ValueRef::Text(&bytes::of_text(symbol)))], |row| row.get(0))
            }
            (Term::Integer(integer), _) => Ok(Value::Integer(*integer)),
            (Term::Float(float), _) => Ok(Value::Real(*float)),
            (_, kind) => {
                let mut text = String::new();
                forms.write(value, kind, &|symbol, out| out.push_str(symbol), &mut text);
                Ok(Value::Text(text))
            }
        };
        let cells = row.iter().zip(columns).map(cell).chain(row.is_empty().then_some(Ok(Value::Null)));
        insert.execute(rusqlite::params_from_iter(cells.collect::<rusqlite::Result<Vec<Value>>>()?))?;
    }
    Ok(())
}
