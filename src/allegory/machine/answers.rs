//! The answers of one tabled call.

use super::cell::Cell;
use super::heap::Heap;
use crate::control::limits::Alarm;
use crate::control::room::Doubling;
use crate::term::{Term, canonical, hash_of};
use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet, HashTable};

/// Frozen answers, end to end, in the order of their coming.
#[derive(Default)]
struct List {
    cells: Vec<Cell>,
    ends: Vec<usize>,
}

impl List {
    #[inline]
    fn get(&self, answer: usize) -> &[Cell] {
        let start = if answer == 0 { 0 } else { self.ends[answer - 1] };
        &self.cells[start..self.ends[answer]]
    }
}

/// The second cells of the answers of two cells that have the same first. Many have only one, which needs no set.
struct Seconds {
    earliest: Cell,
    others: HashSet<Cell>,
}

/// The frozen values of a call's variables, for each answer.
///
/// Known answers are found in one of three ways, by their length. Answers of two cells that follow each other tend to
/// share their first, and so a small set that stays in the cache.
#[derive(Default)]
pub(super) struct Answers {
    list: List,
    singles: HashSet<Cell>,
    pairs: HashMap<Cell, Seconds>,
    /// The numbers of the answers of any other length.
    others: HashTable<usize>,
}

/// Whether a table can take one more entry within the limit on memory. If not, the alarm is raised.
#[inline]
fn has_room(table: &impl Doubling, alarm: &Alarm) -> bool {
    alarm.make_room(table.growth()).is_ok()
}

impl Answers {
    /// Adds an answer unless it is known, and tells whether it did.
    #[inline]
    pub fn insert(&mut self, answer: &[Cell], alarm: &Alarm) -> bool {
        let is_new = match *answer {
            [only] => has_room(&self.singles, alarm) && self.singles.insert(only),
            [first, second] => has_room(&self.pairs, alarm) && self.note_pair(first, second, alarm),
            _ => has_room(&self.others, alarm) && self.note_other(answer),
        };
        if is_new {
            self.push(answer);
        }
        is_new
    }

    #[inline]
    fn note_pair(&mut self, first: Cell, second: Cell, alarm: &Alarm) -> bool {
        match self.pairs.entry(first) {
            Entry::Occupied(entry) => {
                let Seconds { earliest, others } = entry.into_mut();
                *earliest != second && has_room(others, alarm) && others.insert(second)
            }
            Entry::Vacant(entry) => {
                entry.insert(Seconds { earliest: second, others: HashSet::new() });
                true
            }
        }
    }

    #[inline]
    fn note_other(&mut self, answer: &[Cell]) -> bool {
        let Answers { list, others, .. } = self;
        let next = list.ends.len();
        let entry =
            others.entry(hash_of(answer), |&known| list.get(known) == answer, |&known| hash_of(list.get(known)));
        *entry.or_insert(next).get() == next
    }

    /// Adds an answer without asking whether it is known.
    #[inline]
    pub fn push(&mut self, answer: &[Cell]) {
        // For a cell or two, this is faster than a call to copy them.
        for &cell in answer {
            self.list.cells.push(cell);
        }
        self.list.ends.push(self.list.cells.len());
    }

    #[inline]
    pub fn get(&self, answer: usize) -> &[Cell] {
        self.list.get(answer)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.list.ends.len()
    }

    /// Frees what told new answers from known ones.
    pub fn close(&mut self) {
        *self = Answers { list: std::mem::take(&mut self.list), ..Answers::default() };
    }
}

/// Which of two answers that differ in one variable a table keeps.
#[derive(Clone, Copy)]
pub(super) enum Preference {
    Least,
    Greatest,
    /// The later one, which the clauses have already joined with the earlier in a lattice.
    Latest,
}

impl Preference {
    fn prefers(self, new: &Term, held: &Term) -> bool {
        match self {
            Preference::Least => new < held,
            Preference::Greatest => new > held,
            Preference::Latest => new != held,
        }
    }
}

/// The best answer so far for some values of the other variables.
struct Best {
    answer: usize,
    value: Term,
}

/// What a table with a mode, such as `min`, holds beside its answers. A better answer is added like any other, so that
/// consumers get it, and the one that it beats is only marked.
pub(super) struct Moded {
    /// The position of the moded argument among the call's variables.
    variable: usize,
    preference: Preference,
    /// By the frozen values of the other variables.
    best: HashMap<Box<[Cell]>, Best>,
    /// By answer, whether a better one has come.
    beaten: Vec<bool>,
}

impl Moded {
    pub fn new(variable: usize, preference: Preference) -> Moded {
        Moded { variable, preference, best: HashMap::new(), beaten: Vec::new() }
    }

    #[inline]
    pub fn is_beaten(&self, answer: usize) -> bool {
        self.beaten[answer]
    }

    fn key(&self, values: &[Cell], heap: &mut Heap<'_>) -> Vec<Cell> {
        heap.freeze(&[&values[..self.variable], &values[self.variable + 1..]].concat())
    }

    /// The moded value that is held for the other `values`.
    pub fn held(&self, values: &[Cell], heap: &mut Heap<'_>) -> Option<Term> {
        self.best.get(&self.key(values, heap)[..]).map(|best| best.value.clone())
    }

    /// Whether the `values` of the call's variables are the best so far. If so, they must become the next answer.
    pub fn admits(&mut self, values: &[Cell], heap: &mut Heap<'_>) -> bool {
        let key = self.key(values, heap);
        let mut value = heap.read(values[self.variable]);
        if !value.is_ground() {
            value = canonical([value]).remove(0);
        }
        let new = Best { answer: self.beaten.len(), value };
        if let Some(held) = self.best.get_mut(&key[..]) {
            if !self.preference.prefers(&new.value, &held.value) {
                return false;
            }
            self.beaten[held.answer] = true;
            *held = new;
        } else if has_room(&self.best, heap.alarm) {
            self.best.insert(key.into(), new);
        } else {
            return false;
        }
        self.beaten.push(false);
        true
    }

    /// Those of the answers that were never beaten, in the standard order. Each has `width` values.
    pub fn best_of(self, answers: &Answers, width: usize, heap: &mut Heap<'_>) -> Answers {
        let unbeaten = (0..self.beaten.len()).filter(|&answer| !self.beaten[answer]);
        let mut kept: Vec<&[Cell]> = unbeaten.map(|answer| answers.get(answer)).collect();
        kept.sort_by_cached_key(|frozen| {
            if heap.alarm.is_raised() { Vec::new() } else { canonical(heap.read_frozen(frozen, width)) }
        });
        let mut best = Answers::default();
        for answer in kept {
            best.push(answer);
        }
        best
    }
}
