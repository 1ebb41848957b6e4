//! The files that are being written beside their targets, so that a process which must end at once can remove them.

use super::lock;
use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// `None` once they have been removed, after which no more are made.
static FILES: Mutex<Option<BTreeSet<PathBuf>>> = Mutex::new(Some(BTreeSet::new()));

/// Held while finished files take their targets' places, so that either all of them do or none.
static DELIVERING: Mutex<()> = Mutex::new(());

/// Does some work that removing the files must not come between.
pub(crate) fn undisturbed<T>(work: impl FnOnce() -> T) -> T {
    let _delivering = lock(&DELIVERING);
    work()
}

/// A file's entry in the list. It lasts until the file has been renamed or removed.
pub(crate) struct Unfinished(PathBuf);

impl Unfinished {
    /// Makes a new file, and lists it.
    pub fn create(path: &Path) -> io::Result<(std::fs::File, Unfinished)> {
        let mut files = lock(&FILES);
        let files = files.as_mut().ok_or_else(|| io::Error::other("the process is ending"))?;
        let file = std::fs::File::create_new(path)?;
        files.insert(path.into());
        Ok((file, Unfinished(path.into())))
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some(files) = &mut *lock(&FILES) {
            files.remove(&self.0);
        }
    }
}

/// Removes the files that exports in this process have begun and not finished, and makes later exports to files fail.
///
/// It is for a process that is about to exit while an export is stuck, as on a full pipe. An export that is
/// [cancelled](crate::Cancellation) and returns has removed its own.
pub fn remove_unfinished_files() {
    let _delivering = lock(&DELIVERING);
    for path in lock(&FILES).take().into_iter().flatten() {
        // There is nothing more to do for one that will not go.
        let _ = std::fs::remove_file(path);
    }
}
