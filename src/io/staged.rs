//! Output files that appear whole or not at all.

use super::paths::folder_of;
use crate::control::limits::Cancellation;
use crate::control::unfinished::Unfinished;
use crate::report::error::{Error, Result};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// A whole file beside its target. It is closed, so there may be more of these than a process may have open files.
/// Dropping it leaves the target as it was.
pub(crate) struct Staged {
    target: PathBuf,
    beside: TempPath,
    _listed: Unfinished,
}

impl Staged {
    /// Has `fill` write the file that is to take the place of the regular file `target`.
    pub fn write<T>(target: &Path, fill: impl FnOnce(&File) -> io::Result<T>) -> io::Result<(Staged, T)> {
        let (folder, earlier) = (folder_of(target), target.metadata().ok());
        std::fs::create_dir_all(folder)?;
        let beside = tempfile::Builder::new().prefix(".emden-").suffix(".tmp").make_in(folder, Unfinished::create)?;
        let ((file, _listed), beside) = beside.into_parts();
        if let Some(earlier) = &earlier {
            file.set_permissions(earlier.permissions())?;
        }
        let outcome = fill(&file)?;
        // The rename must not reach the disk before the data, or a power cut would lose both versions. Where
        // there is no earlier version to lose, the wait is spared: about a second for each gigabyte.
        if earlier.is_some_and(|earlier| earlier.len() > 0) {
            file.sync_data()?;
        }
        Ok((Staged { target: target.into(), beside, _listed }, outcome))
    }

    /// Puts the file in its target's place.
    pub fn commit(self) -> Result<()> {
        self.beside.persist(&self.target).map_err(|failure| Error::file("write", self.target.display(), &failure.error))
    }
}

/// A writer that fails once the work is cancelled.
pub(crate) struct Stoppable<'a, W> {
    pub inner: W,
    pub cancellation: &'a Cancellation,
}

impl<W: io::Write> io::Write for Stoppable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.cancellation.check().map_err(io::Error::other)?;
        self.inner.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
