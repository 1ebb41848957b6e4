//! From some of a value's fields to the values that have them, so that a field can be a key.

use super::absorb::Scratch;
use super::arrangement::{Part, cells_of};
use super::index::{Index, Key};
use super::merge::Merge;
use super::outbox::Outbox;
use super::threads::Threads;
use super::tuples::Tuples;
use crate::term::dictionary::{Code, Dictionary, Watermark, narrow};
use std::sync::Arc;

/// A kind of value that is made of fields.
#[derive(Clone)]
pub(crate) enum Shape {
    /// A compound term with this name and this many fields, of which the name is the first.
    Term(Code, usize),
    /// Grouped columns.
    Tuple(Arc<Tuples>),
}

impl PartialEq for Shape {
    fn eq(&self, other: &Shape) -> bool {
        match (self, other) {
            (Shape::Term(a, m), Shape::Term(b, n)) => (a, m) == (b, n),
            (Shape::Tuple(a), Shape::Tuple(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl Shape {
    /// How many values must be read to find those of this shape.
    pub fn candidates(&self, dictionary: &Dictionary) -> usize {
        match self {
            Shape::Term(..) => dictionary.compounds_at_most(),
            Shape::Tuple(tuples) => tuples.len(),
        }
    }
}

/// The values of one shape that there were when it last caught up, by a part of their fields.
pub(super) struct Fields {
    pub index: Index,
    /// How far it has read the dictionary's compound terms.
    terms: Watermark,
}

impl Fields {
    pub fn new(part: Part) -> Fields {
        Fields { index: Index::new(part.count_ones() as usize), terms: Watermark::default() }
    }

    /// Enters the values that have been made since it last did.
    pub fn catch_up(&mut self, (shape, part): &(Shape, Part), dictionary: &Dictionary, threads: Threads) {
        // Most rounds make none, and then need no outbox.
        let mut outbox = None;
        let mut enter = |key: Key, whole: Code| {
            outbox.get_or_insert_with(|| Outbox::merged_by(threads, key.len())).push_row(&key, whole, None);
        };
        match *shape {
            // Tuples are numbered as they come, and each is one row of the index.
            Shape::Tuple(ref tuples) => {
                for whole in narrow(self.index.rows)..narrow(tuples.len()) {
                    enter(cells_of(*part).map(|at| tuples.fields(whole)[at]).collect(), whole);
                }
            }
            Shape::Term(name, length) => dictionary.compounds_since(&mut self.terms, |whole, fields| {
                if fields.len() == length && fields.get(0) == name {
                    enter(cells_of(*part).map(|at| fields.get(at)).collect(), whole);
                }
            }),
        }
        if let Some(outbox) = outbox {
            self.index.merge(&mut [outbox], Merge::union(), &mut Scratch::default(), None);
        }
    }
}
