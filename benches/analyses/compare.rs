//! Comparing the output folders of two engines.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{BufRead, BufReader};
use std::path::Path;

#[derive(Clone, Copy)]
pub enum Likeness {
    /// Each file has as many rows.
    Sizes,
    /// The same, but for these files.
    SizesBut(&'static [&'static str]),
    /// Each of our files has the same rows, where a number may be written in hexadecimal.
    Numbers,
}

fn rows(path: &Path) -> impl Iterator<Item = Vec<u8>> + use<> {
    let file = std::fs::File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    BufReader::new(file).split(b'\n').map(|row| row.expect("an output can be read"))
}

/// A hash of the rows that does not depend on their order, nor on the base of their numbers.
fn digest(path: &Path) -> u64 {
    let hash = |row: Vec<u8>| {
        let row = String::from_utf8_lossy(&row);
        let words = row.split(|c: char| !c.is_alphanumeric() && c != '-').map(|word| {
            let number = word.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
            number.map_or_else(|| word.to_owned(), |number| number.to_string())
        });
        BuildHasherDefault::<DefaultHasher>::default().hash_one(words.collect::<Vec<_>>())
    };
    rows(path).map(hash).fold(0, u64::wrapping_add)
}

pub fn assert_alike(theirs: &Path, ours: &Path, likeness: Likeness) {
    // ddisasm writes every relation, and not only the outputs.
    let listed = if matches!(likeness, Likeness::Numbers) { ours } else { theirs };
    let mut compared = 0;
    for entry in listed.read_dir().expect("the outputs are a folder") {
        let name = entry.expect("the outputs can be listed").file_name();
        let (theirs, ours) = (theirs.join(&name), ours.join(&name));
        match likeness {
            Likeness::SizesBut(others) if others.iter().any(|&other| name == other) => continue,
            Likeness::Sizes | Likeness::SizesBut(_) => {
                assert_eq!(rows(&ours).count(), rows(&theirs).count(), "{name:?}")
            }
            Likeness::Numbers => assert_eq!(digest(&ours), digest(&theirs), "{name:?}"),
        }
        compared += 1;
    }
    assert!(compared > 0, "{} has no outputs", listed.display());
}
