//! The values of one column in their order, for each key, so that a comparison is a search.
//!
//! Codes do not keep the order of values. An ordered index lists each key's values by kind and then by size, with
//! the integers spelled out. A growing relation adds a run for each round, and runs of like size are merged.

use super::arrangement::{Idle, Part, cells_of};
use super::index::Key;
use super::index::{Index, SHARDS};
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary, narrow};
use std::cmp::Ordering;

/// Values of one kind lie together. Integers are cut at zero, where unsigned words change their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Negative,
    Natural,
    Float,
    Other,
}

#[derive(Clone, Copy)]
pub(crate) struct Value {
    pub kind: Kind,
    /// An integer itself, or a number that sorts as a float does.
    pub number: i64,
    pub code: Code,
}

impl Value {
    fn new(code: Code, dictionary: &Dictionary) -> Value {
        let (kind, number) = match dictionary.as_integer(code) {
            Some(integer) => (if integer < 0 { Kind::Negative } else { Kind::Natural }, integer),
            None if dictionary.parts(code).is_some() => (Kind::Other, 0),
            None => match *dictionary.term(code) {
                Term::Float(float) => {
                    let bits = float.to_bits().cast_signed();
                    (Kind::Float, bits ^ (bits >> 63 & i64::MAX))
                }
                _ => (Kind::Other, 0),
            },
        };
        Value { kind, number, code }
    }

    #[inline]
    fn compare(&self, other: &Value, dictionary: &Dictionary) -> Ordering {
        (self.kind, self.number)
            .cmp(&(other.kind, other.number))
            .then_with(|| dictionary.compare(self.code, other.code))
    }
}

/// Each key's values, which lie from its start to that of the next key.
struct Run {
    keys: Index,
    starts: Vec<u32>,
    values: Vec<Value>,
}

impl Run {
    /// The run of the rows that `rows` gives to its argument. They may repeat.
    fn new(width: usize, dictionary: &Dictionary, rows: impl FnOnce(&mut dyn FnMut(&[Code], Value))) -> Run {
        let (mut keys, mut entries) = (Index::new(width), Vec::new());
        rows(&mut |key, value| entries.push((keys.id_of(key) as usize / SHARDS, value)));
        let mut starts = vec![0; keys.groups + 1];
        entries.iter().for_each(|entry| starts[entry.0 + 1] += 1);
        (0..keys.groups).for_each(|group| starts[group + 1] += starts[group]);
        let (mut values, mut next) = (Vec::from_iter(entries.iter().map(|entry| entry.1)), starts.clone());
        for (group, value) in entries {
            values[next[group] as usize] = value;
            next[group] += 1;
        }
        let mut kept = 0;
        for group in 0..keys.groups {
            let own = starts[group] as usize..next[group] as usize;
            values[own.clone()].sort_by(|a, b| a.compare(b, dictionary));
            starts[group] = narrow(kept);
            for at in own.clone() {
                let repeats = at > own.start && values[at].code == values[kept - 1].code;
                values[kept] = values[at];
                kept += usize::from(!repeats);
            }
        }
        starts[keys.groups] = narrow(kept);
        values.truncate(kept);
        values.shrink_to_fit();
        Run { keys, starts, values }
    }

    #[inline]
    fn of_group(&self, group: usize) -> &[Value] {
        &self.values[self.starts[group] as usize..self.starts[group + 1] as usize]
    }

    fn each(&self, visit: &mut dyn FnMut(&[Code], Value)) {
        for (group, (key, _)) in self.keys.iter().enumerate() {
            self.of_group(group).iter().for_each(|&value| visit(key, value));
        }
    }
}

/// The columns of the key, and the one that is ordered.
pub(crate) type Order = (Part, usize);

/// A value stays when its last row is dropped from the relation.
#[derive(Default)]
pub(crate) struct Ordered {
    /// The longest first. No two have a value for the same key.
    runs: Vec<Run>,
    pub(super) idle: Idle,
}

impl Ordered {
    /// Visits the values of a key, in lists that are each in order.
    #[inline]
    pub fn each_list<'a>(&'a self, key: &[Code], visit: impl FnMut(&'a [Value])) {
        self.runs.iter().filter_map(|run| Some(run.of_group(run.keys.position(key)?))).for_each(visit);
    }

    pub(super) fn bytes(&self) -> usize {
        self.runs.iter().map(|run| size_of_val(&run.values[..])).sum()
    }

    /// Adds the rows that `each_row` visits.
    pub(super) fn add(
        &mut self,
        each_row: impl Fn(&mut dyn FnMut(&[Code])),
        (part, column): Order,
        dictionary: &Dictionary,
    ) {
        let (width, mut key) = (part.count_ones() as usize, Key::new());
        let mut run = Run::new(width, dictionary, |enter| {
            each_row(&mut |row| {
                key.clear();
                key.extend(cells_of(part).map(|at| row[at]));
                let value = Value::new(row[column], dictionary);
                let mut is_new = true;
                self.each_list(&key, |list| {
                    is_new &= list.binary_search_by(|it| it.compare(&value, dictionary)).is_err()
                });
                if is_new {
                    enter(&key, value);
                }
            });
        });
        while let Some(last) = self.runs.pop_if(|last| last.values.len() <= 2 * run.values.len()) {
            crate::control::probe::reached("merged runs");
            run = Run::new(width, dictionary, |enter| [&last, &run].iter().for_each(|part| part.each(enter)));
        }
        self.runs.extend((!run.values.is_empty()).then_some(run));
    }
}
