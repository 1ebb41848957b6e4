//! The folders of src import one way, in the order that docs/architecture.md gives.

use std::path::{Path, PathBuf};

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// Each folder, with the number of its line in the manual's list of layers.
fn layers(root: &Path) -> Vec<(String, usize)> {
    let page = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows =
        page.split("\n## ").find(|part| part.starts_with("Layers")).unwrap().lines().filter(|it| it.starts_with("| `"));
    let names =
        |row: &str| Vec::from_iter(row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).map(String::from));
    rows.enumerate().flat_map(|(level, row)| names(row).into_iter().map(move |name| (name, level))).collect()
}

/// The first name after each `crate::` in a file's code, less its comments and its tests.
fn imports(file: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(file).unwrap();
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let paths =
        lines.filter(|line| !line.trim_start().starts_with("//")).flat_map(|line| line.split("crate::").skip(1));
    paths.map(|path| path.chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect()).collect()
}

#[test]
fn each_folder_uses_only_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (layers, mut seen) = (layers(root), 0);
    let level = |name: &str| layers.iter().find(|layer| layer.0 == name).map(|layer| layer.1);
    for file in sources(&root.join("src")) {
        let folder = file.strip_prefix(root.join("src")).unwrap().iter().next().unwrap().to_str().unwrap();
        if ["lib.rs", "main.rs", "testing"].contains(&folder) || file.ends_with("tests.rs") || file.ends_with("laws.rs")
        {
            continue;
        }
        let own = level(folder).unwrap_or_else(|| panic!("{folder} is not among the layers"));
        for used in imports(&file).into_iter().filter(|used| used != folder) {
            assert!(level(&used).is_some_and(|level| level < own), "{} uses `crate::{used}`", file.display());
            seen += 1;
        }
    }
    assert!(seen > 500);
}
