//! Noticing that input files have changed, and that they are whole.

use crate::error::{Error, ErrorKind, Result};
use crate::io::load::Loader;
use crate::program::ProcedureId;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// How long a file must stay the same before it is read.
const SETTLING: Duration = Duration::from_millis(50);

/// One version of a file.
#[derive(Clone, PartialEq)]
struct Stamp {
    path: PathBuf,
    length: u64,
    times: [Option<SystemTime>; 2],
    /// Whether it is text whose last line has no end.
    ragged: bool,
}

/// The versions of each procedure's files, or why they cannot be found.
#[derive(Clone, PartialEq)]
pub(super) struct Stamps(Vec<(ProcedureId, std::result::Result<Vec<Stamp>, String>)>);

fn is_ragged(path: &Path) -> std::io::Result<bool> {
    let (mut file, mut start, mut end) = (std::fs::File::open(path)?, Vec::new(), Vec::new());
    Read::by_ref(&mut file).take(16).read_to_end(&mut start)?;
    file.seek(SeekFrom::End(-(start.len().min(2) as i64)))?;
    file.read_to_end(&mut end)?;
    let tells_its_end = start.starts_with(b"\x1f\x8b") || start.starts_with(b"SQLite format");
    Ok(!tells_its_end && !matches!(end[..], [] | [.., b'\n' | b'\r'] | [b'\n' | b'\r', 0]))
}

fn stamp(path: PathBuf) -> Stamp {
    let metadata = std::fs::metadata(&path).ok().filter(std::fs::Metadata::is_file);
    Stamp {
        length: metadata.as_ref().map_or(0, std::fs::Metadata::len),
        times: metadata.as_ref().map_or([None; 2], |metadata| [metadata.modified().ok(), metadata.created().ok()]),
        ragged: metadata.is_some() && is_ragged(&path).unwrap_or(false),
        path,
    }
}

/// Whether a process has a file open for writing, as far as Linux shows this user.
fn is_being_written(path: &Path) -> bool {
    let entries = |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let Ok(path) = path.canonicalize() else { return false };
    let mut open = entries("/proc".into()).flat_map(|process| entries(process.join("fd")));
    open.any(|link| {
        link.read_link().is_ok_and(|file| file == path)
            && link.symlink_metadata().is_ok_and(|mode| !mode.permissions().readonly())
    })
}

impl Stamps {
    pub fn now(procedures: &[ProcedureId], loader: &Loader<'_>) -> Stamps {
        let of = |id: ProcedureId| {
            loader.files(&loader.program.procedures[id]).map(|files| files.into_iter().map(stamp).collect())
        };
        Stamps(procedures.iter().map(|&id| (id, of(id).map_err(|error| error.message().into()))).collect())
    }

    fn files(&self) -> impl Iterator<Item = &Stamp> {
        self.0.iter().flat_map(|entry| entry.1.iter().flatten())
    }

    /// Whether the files are still as they were.
    pub fn hold(&self, loader: &Loader<'_>) -> bool {
        *self == Stamps::now(&self.0.iter().map(|entry| entry.0).collect::<Vec<_>>(), loader)
    }
}

/// What is known of the files.
pub(super) struct Watched {
    /// The versions that the model has.
    pub accepted: Stamps,
    /// The versions that were last looked at, and whether they are to be looked at again.
    tried: Option<(Stamps, bool)>,
}

impl Watched {
    pub fn new(accepted: Stamps) -> Watched {
        Watched { accepted, tried: None }
    }

    /// The files' versions and the procedures whose files are new, if they are ready to be read. Each version
    /// is given once, and refused once.
    pub fn changed(
        &mut self,
        procedures: &[ProcedureId],
        loader: &Loader<'_>,
    ) -> Result<Option<(Stamps, Vec<ProcedureId>)>> {
        let now = Stamps::now(procedures, loader);
        let known = self.tried.as_ref().filter(|tried| tried.0 == now).map(|tried| tried.1);
        if now == self.accepted || known == Some(false) || !(std::thread::sleep(SETTLING), now.hold(loader)).1 {
            return Ok(None);
        }
        let new: Vec<&Stamp> = now.files().filter(|file| !self.accepted.files().any(|old| old == *file)).collect();
        let open = new.iter().find(|file| is_being_written(&file.path));
        let (was_open, cut) = (self.tried.as_ref().is_some_and(|tried| tried.1), |file: &&&Stamp| {
            file.ragged && !self.accepted.files().any(|old| old.path == file.path && old.ragged)
        });
        let refusal = match (open, new.iter().find(cut)) {
            (Some(file), _) => {
                Some((format!("{} is still being written", file.path.display()), "it is read once it is closed"))
            }
            (_, Some(file)) => Some((
                format!("{} looks half-written: its last line has no end", file.path.display()),
                "it is read once it ends in a line break",
            )),
            _ => None,
        };
        let (is_open, changed) = (
            open.is_some(),
            now.0.iter().zip(&self.accepted.0).filter(|(new, old)| new != old).map(|(new, _)| new.0).collect(),
        );
        self.tried = Some((now.clone(), is_open));
        match refusal {
            Some(_) if is_open && was_open => Ok(None),
            Some((message, help)) => Err(Error::new(ErrorKind::Data, message).help(help)),
            None => Ok(Some((now, changed))),
        }
    }
}
