//! Noticing that input files have changed, and that they are whole.

use crate::io::load::Loader;
use crate::program::ProcedureId;
use crate::report::error::{Error, ErrorKind, Result};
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
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// Text that ends in a line break, or a compressed file, whose reader notices a cut.
    Whole,
    /// Text whose last line has no end.
    Ragged,
    /// SQLite shows only whole transactions, however long a writer keeps the file open.
    Database,
}

/// The versions of each procedure's files, or why they cannot be found.
#[derive(Clone, PartialEq)]
pub(crate) struct Stamps(Vec<(ProcedureId, std::result::Result<Vec<Stamp>, String>)>);

fn form(path: &Path) -> std::io::Result<Form> {
    let (mut file, mut start, mut end) = (std::fs::File::open(path)?, Vec::new(), Vec::new());
    Read::by_ref(&mut file).take(16).read_to_end(&mut start)?;
    file.seek(SeekFrom::End(-(start.len().min(2) as i64)))?;
    file.read_to_end(&mut end)?;
    Ok(match (&start[..], &end[..]) {
        (b"SQLite format 3\0", _) => Form::Database,
        // gzip, zstd, a workbook and Parquet have no lines, and their readers tell if they are cut short.
        (
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'P', b'K', 3, 4, ..] | [b'P', b'A', b'R', b'1', ..],
            _,
        ) => Form::Whole,
        (_, [] | [.., b'\n' | b'\r'] | [b'\n' | b'\r', 0]) => Form::Whole,
        _ => Form::Ragged,
    })
}

/// The stamp of a file, and of a database's log if that has anything.
fn stamps(path: PathBuf) -> impl Iterator<Item = Stamp> {
    let file = stamp(path);
    let mut log = file.path.clone().into_os_string();
    log.push("-wal");
    let log = (file.form == Form::Database).then(|| Stamp { form: Form::Database, ..stamp(log.into()) });
    [file].into_iter().chain(log.filter(|log| log.length > 0))
}

fn stamp(path: PathBuf) -> Stamp {
    let metadata = std::fs::metadata(&path).ok().filter(std::fs::Metadata::is_file);
    Stamp {
        length: metadata.as_ref().map_or(0, std::fs::Metadata::len),
        times: metadata.as_ref().map_or([None; 2], |metadata| [metadata.modified().ok(), metadata.created().ok()]),
        form: metadata.and_then(|_| form(&path).ok()).unwrap_or(Form::Whole),
        path,
    }
}

/// Whether another process has a file open for writing, as far as Linux shows this user.
fn is_being_written(file: &Stamp) -> bool {
    let entries = |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let (Ok(path), false) = (file.path.canonicalize(), file.form == Form::Database) else { return false };
    let is_other = |process: &PathBuf| {
        process.file_name().and_then(|name| name.to_str()?.parse().ok()).is_some_and(|id: u32| id != std::process::id())
    };
    let mut open = entries("/proc".into()).filter(is_other).flat_map(|process| entries(process.join("fd")));
    open.any(|link| {
        link.read_link().is_ok_and(|file| file == path)
            && link.symlink_metadata().is_ok_and(|mode| !mode.permissions().readonly())
    })
}

impl Stamps {
    pub fn now(procedures: &[ProcedureId], loader: &Loader<'_>) -> Stamps {
        let of = |id: ProcedureId| {
            loader.files(&loader.program.procedures[id]).map(|files| files.into_iter().flat_map(stamps).collect())
        };
        Stamps(procedures.iter().map(|&id| (id, of(id).map_err(|error| error.message().into()))).collect())
    }

    /// The versions to start from, and a warning for each file that is still being written. Such a file is read
    /// again, and what it has so far is no evidence of its form.
    pub fn first(procedures: &[ProcedureId], loader: &Loader<'_>) -> (Stamps, Vec<Error>) {
        let mut stamps = Stamps::now(procedures, loader);
        let mut doubts = Vec::new();
        for file in stamps.0.iter_mut().flat_map(|(_, files)| files.iter_mut().flatten()) {
            if is_being_written(file) {
                file.form = Form::Whole;
                file.times = [None; 2];
                let message =
                    format!("{} is still being written, so the first model may be wrong", file.path.display());
                doubts.push(Error::new(ErrorKind::Data, message));
            }
        }
        (stamps, doubts)
    }

    pub fn has(&self, path: &Path) -> bool {
        path.canonicalize()
            .is_ok_and(|path| self.files().any(|file| file.path.canonicalize().is_ok_and(|own| own == path)))
    }

    fn files(&self) -> impl Iterator<Item = &Stamp> {
        self.0.iter().flat_map(|entry| entry.1.iter().flatten())
    }

    /// Whether the files are still as they were.
    pub fn hold(&self, loader: &Loader<'_>) -> bool {
        *self == Stamps::now(&self.0.iter().map(|entry| entry.0).collect::<Vec<_>>(), loader)
    }
}

struct Tried {
    stamps: Stamps,
    /// Whether a file was open for writing, so that the same versions are to be looked at again.
    was_open: bool,
}

/// What is known of the files.
pub(crate) struct Watched {
    /// The versions that the model has.
    pub accepted: Stamps,
    /// The versions that were last looked at.
    tried: Option<Tried>,
    /// Whether those were read, and their commit failed.
    refused: bool,
}

impl Watched {
    pub fn new(accepted: Stamps) -> Watched {
        Watched { accepted, tried: None, refused: false }
    }

    /// Files whose commit failed get another chance after one that succeeds, which may have removed the cause.
    pub fn committed(&mut self, had_files: bool, succeeded: bool) {
        if succeeded && self.refused {
            self.tried = None;
        }
        self.refused = !succeeded && (had_files || self.refused);
    }

    /// The files' versions and the procedures whose files are new, if they are ready to be read. Each version
    /// is given once, and refused once.
    pub fn changed(
        &mut self,
        procedures: &[ProcedureId],
        loader: &Loader<'_>,
    ) -> Result<Option<(Stamps, Vec<ProcedureId>)>> {
        let now = Stamps::now(procedures, loader);
        let is_judged = self.tried.as_ref().is_some_and(|tried| tried.stamps == now && !tried.was_open);
        if now == self.accepted || is_judged {
            return Ok(None);
        }
        std::thread::sleep(SETTLING);
        if !now.hold(loader) {
            return Ok(None);
        }

        let new: Vec<&Stamp> = now.files().filter(|file| !self.accepted.files().any(|old| old == *file)).collect();
        let open = new.iter().find(|file| is_being_written(file));
        let earlier = self.tried.replace(Tried { stamps: now.clone(), was_open: open.is_some() });
        if let Some(file) = open {
            if earlier.is_some_and(|earlier| earlier.was_open) {
                return Ok(None);
            }
            let error = Error::new(ErrorKind::Data, format!("{} is still being written", file.path.display()));
            return Err(error.help("it is read once it is closed"));
        }
        if let Some(file) = new.iter().find(|file| self.looks_cut(file)) {
            let message = format!("{} looks half-written: its last line has no end", file.path.display());
            return Err(Error::new(ErrorKind::Data, message).help("it is read once it ends in a line break"));
        }
        let differing = now.0.iter().zip(&self.accepted.0).filter(|(new, old)| new != old);
        let changed = differing.map(|((procedure, _), _)| *procedure).collect();
        Ok(Some((now, changed)))
    }

    /// Whether a file's last line has no end, though that of its accepted version had one.
    fn looks_cut(&self, file: &Stamp) -> bool {
        let was_ragged = self.accepted.files().any(|old| old.path == file.path && old.form == Form::Ragged);
        file.form == Form::Ragged && !was_ragged
    }
}
