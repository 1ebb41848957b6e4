//! Finding and loading the libraries that a run names.

use super::call::Address;
use libloading::Library;
use std::error::Error;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// A library is never unloaded, since threads may hold its thread-local values until they end.
type Loaded = (PathBuf, ManuallyDrop<Library>);

/// The libraries of one program, which are loaded together when the first function is sought.
pub(crate) struct Libraries {
    folders: Vec<PathBuf>,
    names: Vec<String>,
    origin: Option<PathBuf>,
    loaded: OnceLock<Result<Vec<Loaded>, String>>,
}

fn listed<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> String {
    paths.map(|path| format!("`{}`", path.display())).collect::<Vec<_>>().join(", ")
}

fn open(path: &Path) -> Result<Loaded, String> {
    // SAFETY: loading runs the library's own code, which whoever named it has chosen to trust.
    let library = unsafe { Library::new(path) };
    let library = library.map_err(|error| error.source().map_or_else(|| error.to_string(), ToString::to_string))?;
    Ok((path.into(), ManuallyDrop::new(library)))
}

impl Libraries {
    /// With no folder it is the current one, and with no name it is `functors`. A relative path is tried from
    /// `origin` first.
    pub fn new(folders: Vec<PathBuf>, names: Vec<String>, origin: Option<&Path>) -> Libraries {
        Libraries {
            folders: if folders.is_empty() { vec![".".into()] } else { folders },
            names: if names.is_empty() { vec!["functors".into()] } else { names },
            origin: origin.map(PathBuf::from),
            loaded: OnceLock::new(),
        }
    }

    /// The places that `path` may mean. None is a bare name, which the system would seek in folders of its own.
    fn places(&self, path: &Path) -> Vec<PathBuf> {
        let origins = self.origin.as_deref().filter(|_| path.is_relative()).into_iter().chain([Path::new(".")]);
        origins.map(|origin| origin.join(path).components().collect()).collect()
    }

    fn load(&self, name: &str) -> Result<Loaded, String> {
        let folders: Vec<PathBuf> = self.folders.iter().flat_map(|folder| self.places(folder)).collect();
        let file = PathBuf::from(libloading::library_filename(name));
        let paths = match name.contains('/') {
            true => self.places(Path::new(name)),
            false => folders.iter().map(|folder| folder.join(&file)).collect(),
        };
        match paths.iter().find(|path| path.exists()) {
            Some(path) => open(path).map_err(|cause| format!("its library cannot be loaded: {cause}")),
            None if name.contains('/') => Err(format!("there is no library {}", listed(paths.iter()))),
            None => open(&file).map_err(|cause| {
                let (file, folders) = (file.display(), listed(folders.iter()));
                format!("the library {file} is not in {folders}, and the system's search gave: {cause}")
            }),
        }
    }

    /// The function of this name in the first library that has one.
    pub(super) fn find(&self, function: &str) -> Result<Address, String> {
        let names = self.names.iter().filter(|name| !name.is_empty());
        let loaded = self.loaded.get_or_init(|| names.map(|name| self.load(name)).collect()).as_ref()?;
        // SAFETY: only the address is taken here, and it stays valid.
        let found = loaded.iter().find_map(|(_, library)| unsafe { library.get(function) }.ok());
        found.map(|symbol| Address(*symbol)).ok_or_else(|| match &loaded[..] {
            [] => "no library is named".into(),
            _ => format!("there is no symbol {function} in {}", listed(loaded.iter().map(|library| &library.0))),
        })
    }
}
