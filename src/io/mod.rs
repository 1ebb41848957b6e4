//! Reading and writing relations.

mod aligned;
pub(crate) mod answer;
mod blocks;
mod cell;
mod dates;
pub(crate) mod export;
mod json;
pub(crate) mod load;
mod numbers;
#[cfg(feature = "parquet")]
mod parquet;
mod read;
mod render;
mod repeats;
pub(crate) mod results;
mod scan;
pub(crate) mod shape;
mod souffle;
#[cfg(feature = "sqlite")]
mod sqlite;
mod staged;
mod target;
mod traps;

fn is_parquet(path: &std::path::Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("parquet"))
}

/// A procedure's name as part of a file's name. Whatever could lead out of the folder is escaped.
fn file_stem(name: &str) -> String {
    let escaped = |(at, c): (usize, char)| match c {
        '/' | '\\' | ':' | '%' | '\0'..='\x1f' => format!("%{:02X}", u32::from(c)),
        '.' if at == 0 => "%2E".into(),
        _ => c.into(),
    };
    name.char_indices().map(escaped).collect()
}

/// What stands for the module of this name in a build without it.
#[cfg(not(feature = "sqlite"))]
mod sqlite {
    use super::souffle::Forms;
    use crate::program::files::Column;
    use std::path::Path;

    fn absent() -> std::io::Error {
        std::io::Error::other("this build has no SQLite, which is the cargo feature `sqlite`")
    }

    pub(super) fn read(
        path: &Path,
        _: &str,
        _: Forms<'_>,
        _: &[Column],
    ) -> crate::report::error::Result<Vec<Vec<crate::term::Term>>> {
        Err(crate::report::error::Error::file("read", path.display(), &absent()))
    }

    pub(super) fn write<T>(_: &Path, _: T, _: &super::results::Results<'_>) -> std::io::Result<()> {
        Err(absent())
    }
}

/// What stands for the module of this name in a build without it.
#[cfg(not(feature = "parquet"))]
mod parquet {
    use crate::report::error::{Error, Result};
    use std::path::Path;

    fn absent() -> std::io::Error {
        std::io::Error::other("this build has no Parquet: install it with `--features parquet`")
    }

    pub(super) fn read<A, B, C, D>(path: &Path, _: A, _: B, _: C, _: D) -> Result<Vec<Vec<u32>>> {
        Err(Error::file("read", path.display(), &absent()))
    }

    pub(super) fn write<A, B, C>(_: A, _: B, _: C) -> std::io::Result<()> {
        Err(absent())
    }
}
