//! The files that a name stands for: one file, a pattern, a folder of parts, or SQLite's URI of a database.

use super::convert::names::Key;
use crate::program::files::{Ending, Layout};
use crate::report::error::{Error, ErrorKind, Result};
use percent_encoding::percent_decode_str;
use std::path::{Path, PathBuf};

/// What Hive, and the tools that follow it, put in a folder's name for a null.
const NULL_KEYS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

/// One of the files of an input.
#[derive(Clone)]
pub(super) struct Part {
    pub path: PathBuf,
    pub keys: Vec<Key>,
}

impl Part {
    pub fn whole(path: PathBuf) -> Part {
        Part { path, keys: Vec::new() }
    }

    /// One of several. Each folder between `base` and it that is named `key=value` gives it a column.
    fn below(base: &Path, path: PathBuf) -> Part {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let key = |folder: &std::ffi::OsStr| {
            let (name, text) = folder.to_str()?.split_once('=')?;
            Some(Key { name: decoded(name), text: (!NULL_KEYS.contains(&text)).then(|| decoded(text)) })
        };
        let folders = path.strip_prefix(base).unwrap_or(&path).parent().unwrap_or(Path::new(""));
        Part { keys: folders.iter().filter_map(key).collect(), path }
    }
}

/// A procedure's name as part of a file's name. Whatever could lead out of the folder is escaped.
pub(super) fn file_stem(name: &str) -> String {
    let escaped = |(at, c): (usize, char)| match c {
        '/' | '\\' | ':' | '%' | '\0'..='\x1f' => format!("%{:02X}", u32::from(c)),
        '.' if at == 0 => "%2E".into(),
        _ => c.into(),
    };
    name.char_indices().map(escaped).collect()
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// A database's name in the form `file:path?key=value&…`.
pub(super) struct Uri<'a> {
    pub path: PathBuf,
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "only SQLite takes them"))]
    pub parameters: Vec<&'a str>,
}

impl Uri<'_> {
    pub fn of(layout: &Layout) -> Option<Uri<'_>> {
        let rest = layout.file.as_deref()?.strip_prefix("file:")?;
        let rest = rest.split_once('#').map_or(rest, |(before_fragment, _)| before_fragment);
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
        let path = path.strip_prefix("//localhost").or(path.strip_prefix("//")).unwrap_or(path);
        let path = PathBuf::from(&*percent_decode_str(path).decode_utf8_lossy());
        let parameters = query.split('&').filter(|parameter| !parameter.is_empty()).collect();
        layout.format_of(&path).is_database().then_some(Uri { path, parameters })
    }
}

/// The path that a layout names, if it names one. As in Soufflé, a URI starts from the current folder.
pub(super) fn named(layout: &Layout, folder: &Path) -> Option<PathBuf> {
    match Uri::of(layout) {
        Some(uri) => Some(uri.path),
        None => layout.file.as_ref().map(|file| folder.join(file)),
    }
}

/// Tools leave files such as `_SUCCESS` and `.part-0.crc` beside their parts.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '_']))
}

/// Adds the file at `path`, or the files at any depth of the folder there. No link is followed into a folder twice.
fn add_files(path: PathBuf, visited: &mut hashbrown::HashSet<PathBuf>, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        files.push(path);
        return Ok(());
    }
    let unreadable = |cause: std::io::Error| Error::file("read", path.display(), &cause);
    if !visited.insert(path.canonicalize().map_err(unreadable)?) {
        return Ok(());
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = entries.map_err(unreadable)?;
    entries.sort();
    entries.into_iter().filter(|entry| !is_hidden(entry)).try_for_each(|entry| add_files(entry, visited, files))
}

/// The parts in some files and folders that lie below `base`.
fn parts(base: &Path, paths: Vec<PathBuf>) -> Result<Vec<Part>> {
    let (mut visited, mut files) = (hashbrown::HashSet::new(), Vec::new());
    paths.into_iter().try_for_each(|path| add_files(path, &mut visited, &mut files))?;
    Ok(files.into_iter().map(|path| Part::below(base, path)).collect())
}

/// The file at a path that exists, or the parts in the folder there. Those must all be of one kind.
pub(super) fn parts_at(base: &Path, path: PathBuf) -> Result<Vec<Part>> {
    if !path.is_dir() {
        return Ok(vec![Part::whole(path)]);
    }
    let parts = parts(base, vec![path])?;
    let kind = |part: &Part| Ending::of(&part.path).kind;
    if let Some(other) = parts.iter().find(|part| kind(part) != kind(&parts[0])) {
        let (first, other) = (parts[0].path.display(), other.path.display());
        let error = Error::new(ErrorKind::File, format!("{first} and {other} are not parts of one kind"));
        return Err(error.help("choose the parts with a pattern, such as file('sales/*.csv')"));
    }
    Ok(parts)
}

/// The parts that a pattern such as `sales-*.csv` matches in the folder `base`, in the order of their names.
pub(super) fn parts_matching(base: &Path, pattern: &str) -> Result<Vec<Part>> {
    if !pattern.contains(['*', '?', '[']) {
        return Ok(Vec::new());
    }
    let whole = Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(pattern);
    let matches = glob::glob(&whole.to_string_lossy()).map_err(|cause| {
        Error::new(ErrorKind::File, format!("{pattern} is neither a file nor a pattern: {}", cause.msg))
    })?;
    let matches: std::result::Result<Vec<PathBuf>, _> = matches.collect();
    let mut matches = matches.map_err(|cause| Error::file("read", cause.path().display(), cause.error()))?;
    if !is_hidden(Path::new(pattern)) {
        matches.retain(|path| !is_hidden(path));
    }
    parts(base, matches)
}
