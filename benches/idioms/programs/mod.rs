//! Ordinary rules that a plain join makes quadratic or worse. Each derives `out`.

#![allow(dead_code, reason = "the benchmark and the tests each use a part of this")]

mod columns;
mod constants;
mod existence;
mod orders;
mod sizes;
mod structures;

/// The size at which an idiom is timed, unless it has its own.
const USUAL_SIZE: usize = 200_000;

/// What the table algebra can say of an idiom at a small size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Oracle {
    Rows,
    /// It numbers values in another order.
    Count,
    /// It would take too long.
    Nothing,
}

pub struct Idiom {
    pub name: &'static str,
    /// The file's extension, which tells the notation.
    pub extension: &'static str,
    /// The program at a size, which is a multiple of 100.
    text: Box<dyn Fn(usize) -> String>,
    pub flags: &'static [&'static str],
    /// The rows of `out` at a size.
    pub rows: fn(usize) -> usize,
    /// The size at which it is timed.
    pub size: usize,
    pub oracle: Oracle,
}

impl Idiom {
    fn new(
        name: &'static str,
        extension: &'static str,
        rows: fn(usize) -> usize,
        text: Box<dyn Fn(usize) -> String>,
    ) -> Idiom {
        Idiom { name, extension, text, flags: &[], rows, size: USUAL_SIZE, oracle: Oracle::Rows }
    }

    pub fn at(&self, size: usize) -> String {
        (self.text)(size).replace("SIZE", &size.to_string())
    }

    fn of_size(self, size: usize) -> Idiom {
        Idiom { size, ..self }
    }

    fn with_wide_words(self) -> Idiom {
        Idiom { flags: &["--word-size", "64"], ..self }
    }

    fn numbered(self) -> Idiom {
        Idiom { oracle: Oracle::Count, ..self }
    }

    fn too_dear_for_tables(self) -> Idiom {
        Idiom { oracle: Oracle::Nothing, ..self }
    }
}

/// Rules in Soufflé's notation, in which `SIZE` is the size and `id` has the numbers below it.
fn souffle(name: &'static str, rows: fn(usize) -> usize, rules: &str) -> Idiom {
    let text = format!(".decl id(i: number)\nid(i) :- i = range(0, SIZE).\n{rules}\n");
    Idiom::new(name, "dl", rows, Box::new(move |_| text.clone()))
}

/// The same in Prolog's.
fn prolog(name: &'static str, rows: fn(usize) -> usize, rules: &str) -> Idiom {
    let text = format!("id(I) :- Last is SIZE - 1, between(0, Last, I).\n{rules}\n");
    Idiom::new(name, "pl", rows, Box::new(move |_| text.clone()))
}

/// A pattern for each of some numbers, with the number in the place of `#`.
fn repeated(pattern: &str, numbers: impl Iterator<Item = usize>, separator: &str) -> String {
    Vec::from_iter(numbers.map(|number| pattern.replace('#', &number.to_string()))).join(separator)
}

pub fn all() -> Vec<Idiom> {
    let families = [orders::all, structures::all, columns::all, existence::all, constants::all, sizes::all];
    families.into_iter().flat_map(|family| family()).collect()
}
