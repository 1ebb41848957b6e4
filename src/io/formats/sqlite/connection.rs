//! Reading a table, and replacing some in one transaction, while other connections may have the database open.

use crate::io::convert::names::Place;
use crate::io::convert::{Cell, Misfit};
use crate::io::paths::{Uri, folder_of};
use crate::io::source::{Loaded, Record, Source};
use crate::io::table::Table;
use crate::program::files::Layout;
use crate::report::error::{Error, ErrorKind, Result};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, ffi};
use std::io;
use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

/// How long to wait for a database that another connection has locked.
const PATIENCE: Duration = Duration::from_secs(60);
/// How often a wait or a query looks whether the work has been stopped.
const SPELL: Duration = Duration::from_millis(100);

pub(in crate::io::formats) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn interrupted() -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_INTERRUPT), None)
}

/// Opens a database, with the parameters of the URI that the program names it by, if it does.
fn open(path: &Path, layout: &Layout, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let mut parameters = Uri::of(layout).map(|uri| uri.parameters).unwrap_or_default();
    if flags == OpenFlags::SQLITE_OPEN_READ_ONLY {
        // A URI that also serves for writing may ask for more.
        parameters.retain(|parameter| !parameter.starts_with("mode=rw"));
    }
    let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    Connection::open_with_flags(format!("file:{path}?{}", parameters.join("&")), flags | OpenFlags::SQLITE_OPEN_URI)
}

/// Runs the statement that takes every lock that a transaction needs, so that nothing later waits.
fn lock(connection: &Connection, statement: &str, is_stopped: impl Fn() -> bool) -> rusqlite::Result<()> {
    let start = Instant::now();
    connection.busy_timeout(SPELL)?;
    loop {
        match connection.execute_batch(statement) {
            Err(_) if is_stopped() => return Err(interrupted()),
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && start.elapsed() < PATIENCE => {}
            outcome => return outcome,
        }
    }
}

pub(super) fn open_to_read(source: &Source<'_>) -> rusqlite::Result<Connection> {
    let connection = open(source.path, source.layout, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    connection.execute_batch("BEGIN")?;
    lock(&connection, "SELECT 1 FROM sqlite_master WHERE 0", || source.alarm.is_raised())?;
    Ok(connection)
}

/// The reading of one table or view.
pub(in crate::io::formats) struct Reader<'a> {
    source: &'a Source<'a>,
    connection: Connection,
    pub table: &'a str,
}

fn unreadable(source: &Source<'_>, table: &str, cause: rusqlite::Error) -> Error {
    let message = format!("cannot read {table} from {}: {cause}", source.path.display());
    source.alarm.check().err().unwrap_or_else(|| Error::new(ErrorKind::File, message))
}

impl<'a> Reader<'a> {
    pub fn open(source: &'a Source<'a>) -> Result<Reader<'a>> {
        let table = source.layout.table.as_deref().unwrap_or(&source.procedure.name);
        let connection = open_to_read(source).map_err(|cause| unreadable(source, table, cause))?;
        Ok(Reader { source, connection, table })
    }

    fn failed(&self, cause: rusqlite::Error) -> Error {
        unreadable(self.source, self.table, cause)
    }

    /// The one column of a query's rows.
    pub fn texts(&self, query: &str, parameters: impl rusqlite::Params) -> Result<Vec<String>> {
        let run = || {
            self.connection.prepare(query)?.query_map(parameters, |row| row.get(0))?.collect::<rusqlite::Result<_>>()
        };
        run().map_err(|cause| self.failed(cause))
    }

    pub fn tables(&self) -> Result<Vec<String>> {
        self.texts("SELECT name FROM sqlite_master WHERE type IN ('table', 'view') ORDER BY name", [])
    }

    fn select(&self) -> Result<rusqlite::Statement<'_>> {
        self.connection.prepare(&format!("SELECT * FROM {}", quoted(self.table))).map_err(|cause| self.failed(cause))
    }

    pub fn column_names(&self) -> Result<Vec<String>> {
        Ok(self.select()?.column_names().into_iter().map(String::from).collect())
    }

    /// Does some work with a watch beside it, since a view may compute for long before it gives a row.
    fn watched<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let (alarm, handle) = (self.source.alarm, self.connection.get_interrupt_handle());
        let (working, ended) = channel::<()>();
        let watch = move || {
            while ended.recv_timeout(SPELL) == Err(RecvTimeoutError::Timeout) {
                if alarm.is_raised() {
                    handle.interrupt();
                }
            }
        };
        std::thread::scope(|scope| {
            std::thread::Builder::new().spawn_scoped(scope, watch).map_err(Error::threads)?;
            let outcome = work();
            drop(working);
            outcome
        })
    }

    /// Reads the rows. `cell` says what the value at a position holds.
    pub fn convert(
        &self,
        names: &[String],
        places: Vec<Place>,
        cell: impl Fn(usize, ValueRef<'_>) -> Cell<'static>,
    ) -> Result<Loaded> {
        let table = format!("{} in {}", self.table, self.source.path.display());
        let wanted: Vec<usize> = places.iter().filter_map(Place::position).collect();
        let width = wanted.iter().max().map_or(0, |last| last + 1);
        if width > names.len() {
            let cause = format!("{table} has {} columns, where {} needs {width}", names.len(), self.source.procedure);
            return Err(Misfit::new(cause).into());
        }
        let mut statement = self.select()?;
        let mut rows = statement.query([]).map_err(|cause| self.failed(cause))?;
        let mut count = 0;
        let mut next_record = || {
            let Some(row) = rows.next()? else { return Ok(None) };
            let mut cells = vec![Cell::Null; width];
            for &position in &wanted {
                cells[position] = cell(position, row.get_ref(position)?);
            }
            count += 1;
            Ok(Some(Record { row: count, cells }))
        };
        self.watched(|| {
            self.source.convert_all(&table, names, places, || next_record().map_err(|cause| self.failed(cause)))
        })
    }
}

/// Fails once the writing of a table has been cancelled.
pub(in crate::io::formats) fn check(table: &Table<'_>) -> rusqlite::Result<()> {
    if table.model.limits.cancellation.is_cancelled() { Err(interrupted()) } else { Ok(()) }
}

/// Refuses tables of which one would take the place of another. SQLite ignores letter case in names.
fn refuse_clashes(connection: &Connection, tables: &[Table<'_>], names_of: fn(&str) -> Vec<String>) -> io::Result<()> {
    let mend = "SQLite ignores letter case, so give one of them another name or another database";
    let mut taken = hashbrown::HashMap::new();
    for table in tables {
        for name in names_of(table.name()) {
            let earlier = taken.insert(name.to_ascii_lowercase(), table);
            if let Some(other) = earlier.filter(|other| other.output.procedure != table.output.procedure) {
                let (one, other) = (other.procedure(), table.procedure());
                return Err(io::Error::other(format!("{one} and {other} would both be the table `{name}`: {mend}")));
            }
        }
        let query = "SELECT name FROM sqlite_master WHERE name = ?1 COLLATE NOCASE AND name <> ?1";
        let namesake = connection.query_row(query, [table.name()], |row| row.get::<_, String>(0)).optional();
        if let Some(other) = namesake.map_err(io::Error::other)? {
            return Err(io::Error::other(format!("`{}` would replace the table `{other}`: {mend}", table.name())));
        }
    }
    Ok(())
}

/// Has `replace` write each of some tables of one database. Other connections see all of them change at once, or none.
/// `names_of` gives the names that a table of some name takes up.
pub(in crate::io::formats) fn replace_all(
    tables: &[Table<'_>],
    names_of: fn(&str) -> Vec<String>,
    replace: fn(&Connection, &Table<'_>) -> rusqlite::Result<()>,
) -> io::Result<()> {
    let Table { path, output, model, .. } = tables[0];
    std::fs::create_dir_all(folder_of(path))?;
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
    let connection = open(path, &output.layout, flags).map_err(io::Error::other)?;
    // After a failure, closing the connection rolls the transaction back.
    lock(&connection, "BEGIN EXCLUSIVE", || model.limits.cancellation.is_cancelled()).map_err(io::Error::other)?;
    refuse_clashes(&connection, tables, names_of)?;
    tables.iter().try_for_each(|table| replace(&connection, table)).map_err(io::Error::other)?;
    connection.execute_batch("COMMIT").map_err(io::Error::other)
}
