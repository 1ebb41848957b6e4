//! The formats of files. Each has a module here, and a line in [`entry`].

pub(super) mod csv;
mod json;
#[cfg(feature = "parquet")]
mod parquet;
pub(super) mod souffle;
#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(feature = "xlsx")]
mod workbook;

use super::convert::Misfit;
use super::source::{Loaded, Source};
use super::table::{Out, Table};
use crate::program::files::{Ending, Format};
use crate::report::error::{Error, Result};
use std::io;
use std::path::Path;

/// The endings of kinds of file that there is no writer for. CSV under such a name would mislead whoever opens it.
const UNWRITTEN_ENDINGS: [&str; 20] = [
    "7z", "arrow", "avro", "br", "bz2", "duckdb", "feather", "html", "ipc", "lz4", "lzma", "ods", "orc", "tar", "tgz",
    "xls", "xlsb", "xml", "xz", "zip",
];

pub(super) enum Writer {
    /// Writes one output as bytes, and may give a warning.
    Bytes(fn(&Table<'_>, Out<'_>) -> io::Result<Option<Error>>),
    /// Writes one file that has several outputs.
    #[cfg_attr(not(feature = "xlsx"), expect(dead_code, reason = "only a workbook is one"))]
    Book(fn(&[Table<'_>], Out<'_>) -> io::Result<()>),
    /// Replaces tables of the database at their path, all at once or none.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "only SQLite is one"))]
    Database(fn(&[Table<'_>]) -> io::Result<()>),
}

/// How a format is read and written.
struct Entry {
    read: fn(&Source<'_>) -> Result<Loaded>,
    write: Writer,
    /// Whether a regular file is plainly not of the format that its name says, and so may be CSV.
    is_misnamed: fn(&Source<'_>) -> bool,
}

fn entry(format: &Format) -> io::Result<Entry> {
    use Writer::*;
    let entry = |read, write| Entry { read, write, is_misnamed: |_| false };
    #[cfg(not(all(feature = "parquet", feature = "sqlite", feature = "xlsx")))]
    let absent = |name: &str, feature: &str| {
        Err(io::Error::other(format!("this build has no {name}: install it with `--features {feature}`")))
    };
    Ok(match format {
        Format::Csv => entry(csv::read, Bytes(csv::write)),
        Format::Json => Entry { is_misnamed: json::is_misnamed, ..entry(json::read, Bytes(json::write_array)) },
        Format::JsonLines => Entry { is_misnamed: json::is_misnamed, ..entry(json::read, Bytes(json::write_lines)) },
        Format::Souffle { .. } => entry(souffle::lines::read, Bytes(souffle::lines::write)),
        Format::SouffleJson { .. } => entry(souffle::json::read, Bytes(souffle::json::write)),
        #[cfg(feature = "parquet")]
        Format::Parquet => entry(parquet::read, Bytes(parquet::write)),
        #[cfg(not(feature = "parquet"))]
        Format::Parquet => return absent("Parquet", "parquet"),
        #[cfg(feature = "sqlite")]
        Format::Sqlite => Entry { is_misnamed: sqlite::is_misnamed, ..entry(sqlite::read, Database(sqlite::write)) },
        #[cfg(feature = "sqlite")]
        Format::SouffleSqlite => entry(souffle::sqlite::read, Database(souffle::sqlite::write)),
        #[cfg(not(feature = "sqlite"))]
        Format::Sqlite | Format::SouffleSqlite => return absent("SQLite", "sqlite"),
        #[cfg(feature = "xlsx")]
        Format::Workbook => {
            Entry { is_misnamed: workbook::is_misnamed, ..entry(workbook::read, Book(workbook::write)) }
        }
        #[cfg(not(feature = "xlsx"))]
        Format::Workbook => return absent("workbooks", "xlsx"),
        Format::ByName | Format::Supplied(_) | Format::Size => return Err(io::ErrorKind::Unsupported.into()),
    })
}

pub(super) fn read(source: &Source<'_>) -> Result<Loaded> {
    let format = source.layout.format_of(source.path);
    let entry = entry(&format).map_err(|cause| Error::file("read", source.path.display(), &cause))?;
    if source.layout.format != Format::ByName || !source.path.is_file() || !(entry.is_misnamed)(source) {
        return (entry.read)(source);
    }
    let mut loaded = csv::read(source)?;
    let cause = format!("{} is not what its name says, and is read as CSV", source.path.display());
    loaded.warnings.push(Misfit::new(cause).help("rename it, or say format(csv)").into());
    Ok(loaded)
}

/// The writer for a format, unless the file's name promises what it cannot write.
pub(super) fn writer(table: &Table<'_>) -> io::Result<Writer> {
    let Table { output, path, .. } = table;
    let format = output.layout.format_of(path);
    if output.layout.format == Format::ByName {
        refuse_misleading(path)?;
    }
    if !format.is_text() && output.layout.compression_of(path).is_some() {
        return Err(io::Error::other("only a file of text can be compressed"));
    }
    Ok(entry(&format)?.write)
}

fn refuse_misleading(path: &Path) -> io::Result<()> {
    let Ending { kind, .. } = Ending::of(path);
    if UNWRITTEN_ENDINGS.contains(&&*kind) {
        let written = "csv, tsv, json and jsonl, each also with .gz or .zst, and parquet, xlsx and sqlite";
        return Err(io::Error::other(format!("the name says {kind}, and the formats are {written}")));
    }
    Ok(())
}
