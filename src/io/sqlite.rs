//! Relations in SQLite databases, laid out as Soufflé does it: a table `_name` whose symbols are numbers
//! from `__SymbolTable`, and a view `name` that shows their text.

use super::souffle::Forms;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Rows;
use crate::program::files::{Column, ColumnType};
use crate::term::Term;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, OpenFlags};
use std::path::Path;

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn read(path: &Path, table: &str, forms: Forms<'_>, columns: &[Column]) -> Result<Vec<Vec<Term>>> {
    let failed = |cause: rusqlite::Error| {
        Error::new(ErrorKind::File, format!("cannot read {table} from {}: {cause}", path.display()))
    };
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(failed)?;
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
                (ValueRef::Text(text), kind) => str::from_utf8(text).ok().and_then(|text| forms.read(text, kind)),
                _ => None,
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

/// Replaces a relation in the database at `path`, which is a copy that nothing else reads.
pub(super) fn write(
    path: &Path,
    table: &str,
    rows: Rows<'_>,
    forms: Forms<'_>,
    columns: &[Column],
) -> std::io::Result<()> {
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
    let fill = || {
        let connection = Connection::open(path)?;
        connection.execute_batch(&format!(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN;
             CREATE TABLE IF NOT EXISTS __SymbolTable (id INTEGER PRIMARY KEY, symbol TEXT UNIQUE);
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
            let cell = |(value, column): (&Term, &Column)| match (value, column.kind) {
                (Term::Atom(symbol), ColumnType::Atom) => number.query_row([&**symbol], |row| row.get(0)),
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
        connection.execute_batch("COMMIT")
    };
    fill().map_err(std::io::Error::other)
}
