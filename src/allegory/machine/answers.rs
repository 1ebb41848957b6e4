//! The answers of one tabled call.

use super::heap::{Cell, Heap};
use crate::term::{Term, hash_of};
use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet, HashTable};

/// The frozen values of a call's variables, for each answer.
#[derive(Default)]
pub(super) struct Answers {
    cells: Vec<Cell>,
    ends: Vec<usize>,
    known: HashTable<usize>,
    /// The answers of one cell, and those of two by their first. Answers that follow each other tend to
    /// share their first cell, and so a small set that stays in cache.
    singles: HashSet<Cell>,
    pairs: HashMap<Cell, (Cell, HashSet<Cell>)>,
}

impl Answers {
    #[inline]
    fn among<'a>(cells: &'a [Cell], ends: &[usize], answer: usize) -> &'a [Cell] {
        &cells[answer.checked_sub(1).map_or(0, |before| ends[before])..ends[answer]]
    }

    #[inline]
    pub fn insert(&mut self, answer: &[Cell]) -> bool {
        let Answers { cells, ends, known, singles, pairs } = self;
        let new = match *answer {
            [only] => singles.insert(only),
            [first, second] => match pairs.entry(first) {
                Entry::Occupied(entry) => {
                    let (earliest, others) = entry.into_mut();
                    *earliest != second && others.insert(second)
                }
                Entry::Vacant(entry) => {
                    entry.insert((second, HashSet::new()));
                    true
                }
            },
            _ => {
                let is_it = |&other: &usize| Answers::among(cells, ends, other) == answer;
                let entry = known.entry(hash_of(answer), is_it, |&other| hash_of(Answers::among(cells, ends, other)));
                *entry.or_insert(ends.len()).get() == ends.len()
            }
        };
        if new {
            self.push(answer);
        }
        new
    }

    #[inline]
    pub fn push(&mut self, answer: &[Cell]) {
        answer.iter().for_each(|&cell| self.cells.push(cell));
        self.ends.push(self.cells.len());
    }

    #[inline]
    pub fn get(&self, answer: usize) -> &[Cell] {
        Answers::among(&self.cells, &self.ends, answer)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Frees what told new answers from known ones.
    pub fn close(&mut self) {
        (self.known, self.singles, self.pairs) = Default::default();
    }
}

/// Which of two answers that differ in one variable a table keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Preference {
    Least,
    Greatest,
    /// The later one, which the clauses have already joined with the earlier.
    Latest,
}

/// What a table with a mode holds beside its answers. A better answer is added like any other, so that consumers get it.
pub(super) struct Moded {
    /// The position of the moded argument among the call's variables.
    pub variable: usize,
    pub preference: Preference,
    /// By the frozen values of the other variables, the answer that is kept and its moded value.
    held: HashMap<Box<[Cell]>, (usize, Term)>,
    /// By answer, whether a better one has come.
    pub beaten: Vec<bool>,
}

impl Moded {
    pub fn new(variable: usize, preference: Preference) -> Moded {
        Moded { variable, preference, held: HashMap::new(), beaten: Vec::new() }
    }

    fn key(&self, values: &[Cell], heap: &mut Heap) -> Vec<Cell> {
        let (others, mut key) = ([&values[..self.variable], &values[self.variable + 1..]].concat(), Vec::new());
        heap.freeze(&others, &mut key, &mut Vec::new());
        key
    }

    /// The moded value that is held for the other `values`.
    pub fn held(&self, values: &[Cell], heap: &mut Heap) -> Option<Term> {
        self.held.get(&self.key(values, heap)[..]).map(|held| held.1.clone())
    }

    /// Whether the `values` of the call's variables are to be the next answer.
    pub fn admits(&mut self, values: &[Cell], heap: &mut Heap) -> bool {
        let (key, value) = (self.key(values, heap), heap.read(values[self.variable]));
        let value = if value.is_ground() { value } else { crate::term::canonical([value]).remove(0) };
        let new = (self.beaten.len(), value);
        match (self.held.get_mut(&key[..]), self.preference) {
            (None, _) => _ = self.held.insert(key.into(), new),
            (Some(held), Preference::Least) if new.1 >= held.1 => return false,
            (Some(held), Preference::Greatest) if new.1 <= held.1 => return false,
            (Some(held), _) if new.1 == held.1 => return false,
            (Some(held), _) => self.beaten[std::mem::replace(held, new).0] = true,
        }
        self.beaten.push(false);
        true
    }

    /// The answers that were never beaten, in the standard order.
    pub fn finish(self, answers: &Answers, width: usize, heap: &mut Heap) -> Answers {
        let mut kept: Vec<&[Cell]> =
            (0..self.beaten.len()).filter(|&at| !self.beaten[at]).map(|at| answers.get(at)).collect();
        kept.sort_by_cached_key(|frozen| {
            let base = heap.thaw(frozen);
            let row = crate::term::canonical(frozen[..width].iter().map(|cell| heap.read(cell.moved(base))));
            heap.cells.truncate(base);
            row
        });
        let mut finished = Answers::default();
        kept.into_iter().for_each(|answer| finished.push(answer));
        finished
    }
}
