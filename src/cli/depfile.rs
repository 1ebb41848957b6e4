//! The file of dependencies that `run --depfile` writes for make and ninja.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

/// What make would take for a recipe, a pattern or an assignment, however it is written.
const UNWRITABLE: [char; 4] = [';', '=', '|', '%'];

/// A file's name as make reads it.
fn escaped(path: &Path) -> io::Result<String> {
    let is_writable =
        |name: &&str| !name.contains(UNWRITABLE) && !name.contains(char::is_control) && !name.ends_with('\\');
    let unwritable = || io::Error::other(format!("make cannot read the name {path:?}"));
    let mut text = String::new();
    for c in path.to_str().filter(is_writable).ok_or_else(unwritable)?.chars() {
        match c {
            '$' => text.push('$'),
            ' ' | '#' | ':' | '*' | '?' | '[' => {
                // The backslashes before an escape must be escaped themselves.
                let backslashes = text.len() - text.trim_end_matches('\\').len();
                text.push_str(&"\\".repeat(backslashes + 1));
            }
            _ => {}
        }
        text.push(c);
    }
    Ok(text)
}

/// Writes the rule that the `written` files depend on those `read`. If none was written, the depfile is its own target.
pub fn write(depfile: &Path, written: &BTreeSet<PathBuf>, read: &BTreeSet<PathBuf>) -> io::Result<()> {
    let names = |files: &BTreeSet<PathBuf>| files.iter().map(|file| escaped(file)).collect::<io::Result<Vec<_>>>();
    let targets = if written.is_empty() { escaped(depfile)? } else { names(written)?.join(" ") };
    let sources = names(&(read - written))?;
    let mut text = format!("{targets}: {}\n", sources.join(" \\\n  "));
    // With a rule of its own, a source that has been deleted does not stop make.
    for source in sources {
        text += &format!("{source}:\n");
    }
    std::fs::write(depfile, text)
}
