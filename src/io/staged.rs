//! Output files that appear whole or not at all.

use crate::error::{Error, Result};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A file that is written beside its target. Dropping it leaves the target as it was.
pub(crate) struct Staged {
    target: PathBuf,
    /// `None` for a device or a pipe, which is written directly.
    beside: Option<NamedTempFile>,
}

impl Staged {
    /// Starts the file, and gives the handle to write it by.
    pub fn create(target: &Path) -> Result<(Staged, File)> {
        let start = || {
            let existing = std::fs::metadata(target).ok();
            if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
                return Ok((Staged { target: target.into(), beside: None }, File::options().write(true).open(target)?));
            }
            // A link stays a link, and what it points to is replaced.
            let target = if existing.is_some() { target.canonicalize()? } else { target.into() };
            let folder = target.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
            std::fs::create_dir_all(folder)?;
            let beside = tempfile::Builder::new()
                .prefix(".emden-")
                .suffix(".tmp")
                .make_in(folder, |path| File::create_new(path))?;
            existing.into_iter().try_for_each(|existing| beside.as_file().set_permissions(existing.permissions()))?;
            let file = beside.as_file().try_clone()?;
            Ok((Staged { target, beside: Some(beside) }, file))
        };
        start().map_err(|cause| Error::file("write", target.display(), &cause))
    }

    /// Where the file is being written.
    pub fn path(&self) -> &Path {
        self.beside.as_ref().map_or(&self.target, NamedTempFile::path)
    }

    /// Puts the file in its target's place.
    pub fn commit(self) -> Result<()> {
        let renamed = self.beside.map_or(Ok(()), |beside| beside.persist(&self.target).map(drop));
        renamed.map_err(|failure| Error::file("write", self.target.display(), &failure.error))
    }
}

/// A writer that fails once the work is cancelled.
pub(crate) struct Stoppable<'a, W>(pub W, pub &'a crate::limits::Cancellation);

impl<W: io::Write> io::Write for Stoppable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.check().map_err(io::Error::other).and_then(|()| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
