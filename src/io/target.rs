//! What an output's path leads to: a file that may be replaced, or a stream that may only be written to.

use super::paths::folder_of;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

/// Two outputs go to one place just if their targets are equal.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Target {
    /// A regular file or none yet, at the end of any links. A link stays a link.
    File(PathBuf),
    /// A device, a named pipe, or a descriptor of another process.
    Device(PathBuf),
    /// A descriptor that this process was given, whatever it is open on.
    Descriptor(i32),
}

impl Target {
    pub fn of(path: &Path) -> Target {
        let mut path = path.to_path_buf();
        for _ in 0..MAX_LINKS {
            let (Ok(folder), Some(name)) = (folder_of(&path).canonicalize(), path.file_name()) else { break };
            if folder.ends_with("fd") && (folder.starts_with("/proc") || folder == Path::new("/dev/fd")) {
                let is_own = Path::new("/dev/fd").canonicalize().is_ok_and(|own| own == folder);
                let number = name.to_str().and_then(|name| name.parse().ok()).filter(|_| is_own && path.exists());
                return number.map_or(Target::Device(path), Target::Descriptor);
            }
            path = folder.join(name);
            let Ok(further) = path.read_link() else { break };
            path = folder.join(further);
        }
        match path.metadata() {
            Ok(found) if !found.is_file() => Target::Device(path),
            Ok(found) => descriptor::standard_on(&found).map_or(Target::File(path), Target::Descriptor),
            Err(_) if path.is_symlink() => Target::Device(path),
            Err(_) => Target::File(path),
        }
    }

    /// Opens it for writing after whatever it has been given so far.
    pub fn open(&self) -> io::Result<File> {
        match self {
            Target::File(path) | Target::Device(path) => File::options().append(true).open(path),
            Target::Descriptor(number) => descriptor::duplicate(*number),
        }
    }
}

#[cfg(unix)]
mod descriptor {
    use std::fs::{File, Metadata};
    use std::os::fd::BorrowedFd;
    use std::os::unix::fs::MetadataExt;

    /// A duplicate shares the original's position, so what the shell writes later follows the output. Opening
    /// `/dev/fd/N` anew would start another position.
    #[expect(unsafe_code, reason = "an inherited descriptor has no owner to borrow it from")]
    pub fn duplicate(number: i32) -> std::io::Result<File> {
        // SAFETY: the number is a standard stream's or was found in `/dev/fd`, and it is only duplicated.
        unsafe { BorrowedFd::borrow_raw(number) }.try_clone_to_owned().map(File::from)
    }

    /// Standard output or error, if the shell has sent it to this file.
    pub fn standard_on(file: &Metadata) -> Option<i32> {
        let is_it = |open: Metadata| (open.dev(), open.ino()) == (file.dev(), file.ino());
        [1, 2].into_iter().find(|&number| duplicate(number).and_then(|open| open.metadata()).is_ok_and(is_it))
    }
}

#[cfg(not(unix))]
mod descriptor {
    pub fn duplicate(_: i32) -> std::io::Result<std::fs::File> {
        Err(std::io::ErrorKind::Unsupported.into())
    }

    pub fn standard_on(_: &std::fs::Metadata) -> Option<i32> {
        None
    }
}
