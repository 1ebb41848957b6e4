//! Giving the values that a reader meets their provisional codes.
//!
//! With millions of different values, the time goes to cache misses. So a lookup reads as few places as it can:
//! one for most integers, two for a short atom, and three for a long one.

use super::Term;
use super::dictionary::{Code, FIRST_ENTRY, FIRST_LARGE, narrow};
use super::interner::Interner;
use super::positions::{Hashed, Positions, SHARDS, packed};
use crate::control::cache::{prefetch, prefetch_tail};
use crate::control::lock;
use std::collections::VecDeque;

/// A value, or where it is. The top byte is the length of a [`packed`] atom, or else one of these kinds.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key([u64; 2]);

/// How many cells before its turn the cache is asked for what a cell will read.
pub(super) const AHEAD: usize = 32;

const INTEGER: u8 = 16;
/// The length and the start of an atom in the shard's text.
const LONG: u8 = 17;
/// A position among the shard's other terms.
const OTHER: u8 = 18;

impl Key {
    #[inline]
    fn new(kind: u8, first: u64, second: usize) -> Key {
        Key([first, u64::from(kind) << 56 | second as u64])
    }

    #[inline]
    fn integer(value: i64) -> Key {
        Key::new(INTEGER, value.cast_unsigned(), 0)
    }

    #[inline]
    fn parts(self) -> (u8, u64, usize) {
        (self.0[1].to_be_bytes()[0], self.0[0], usize::try_from(self.0[1] << 8 >> 8).unwrap_or(0))
    }
}

/// A value that no key can hold.
enum Large<'a> {
    Atom(&'a str),
    Term(Box<Term>),
}

/// A cell that waits for its code: the kept part of its value's hash, its position, and the rest of the value.
type Waiting<V> = (u32, u32, V);

/// The cells that wait for one shard.
#[derive(Default)]
struct Queue<'a> {
    /// Integers that their hashes tell.
    exact: Vec<Waiting<()>>,
    keyed: Vec<Waiting<Key>>,
    large: Vec<Waiting<Large<'a>>>,
}

impl Queue<'_> {
    fn is_empty(&self) -> bool {
        self.exact.is_empty() && self.keyed.is_empty() && self.large.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Shard {
    number: usize,
    /// By position, the kept part of each hash, until the shard is mixed. Then `keys` has all the values.
    hashes: Vec<u32>,
    keys: Vec<Key>,
    text: String,
    others: Vec<Term>,
    pub positions: Positions,
    /// Whether it has a value that its hash does not tell.
    mixed: bool,
}

impl Shard {
    pub fn new(number: usize) -> Shard {
        Shard { number, ..Shard::default() }
    }

    pub fn len(&self) -> usize {
        self.hashes.len() + self.keys.len()
    }

    #[inline]
    fn key_of(number: usize, kept: u32) -> Key {
        Key::integer(Hashed::integer(number, kept))
    }

    fn mix(&mut self) {
        self.keys.extend(std::mem::take(&mut self.hashes).into_iter().map(|kept| Shard::key_of(self.number, kept)));
        self.mixed = true;
    }

    #[inline]
    fn long(&self, key: Key) -> Option<&str> {
        let (LONG, length, start) = key.parts() else { return None };
        self.text.get(start..start + usize::try_from(length).ok()?)
    }

    /// Takes its values, by position, and frees what held them.
    pub fn take_terms(&mut self) -> Vec<Term> {
        let terms = (0..self.len()).map(|position| self.term(position)).collect();
        *self = Shard { positions: std::mem::take(&mut self.positions), ..Shard::default() };
        terms
    }

    fn term(&self, position: usize) -> Term {
        let key = if self.mixed { self.keys[position] } else { Shard::key_of(self.number, self.hashes[position]) };
        match key.parts() {
            (INTEGER, bits, _) => Term::Integer(bits.cast_signed()),
            (LONG, ..) => Term::atom(self.long(key).unwrap_or_default()),
            (OTHER, _, at) => self.others[at].clone(),
            (length, ..) => Term::atom(
                str::from_utf8(&key.0.map(u64::to_le_bytes).as_flattened()[..length.into()]).unwrap_or_default(),
            ),
        }
    }

    fn add(&mut self, kept: u32, key: Key) -> u32 {
        let position = narrow(self.len());
        self.positions.add(kept, position);
        if self.mixed {
            self.keys.push(key)
        } else {
            self.hashes.push(kept)
        }
        position
    }

    /// Sets `found` to the likely position of each cell's value, plus one, or to 0.
    #[inline]
    fn guess<V>(&self, cells: &[Waiting<V>], found: &mut Vec<u32>) {
        found.clear();
        found.extend(cells.iter().enumerate().map(|(at, cell)| {
            if let Some(later) = cells.get(at + AHEAD) {
                self.positions.warm(later.0);
            }
            self.positions.guess(cell.0)
        }));
    }

    /// Finds or adds values that keys hold. The passes before the last have no branch on what they read, so their
    /// cache misses overlap, and they leave only the values that are new or out of place.
    #[inline]
    fn settle<V>(&mut self, cells: &[Waiting<V>], key: impl Fn(&Waiting<V>) -> Key, found: &mut Vec<u32>) {
        self.guess(cells, found);
        for (at, cell) in cells.iter().enumerate().take_while(|_| self.mixed) {
            if let Some(later) = found.get(at + AHEAD) {
                prefetch(self.keys.as_ptr().wrapping_add(later.saturating_sub(1) as usize));
            }
            found[at] *= u32::from(self.keys.get(found[at].saturating_sub(1) as usize) == Some(&key(cell)));
        }
        for (cell, stored) in cells.iter().zip(found).filter(|(_, stored)| **stored == 0) {
            let known = self.positions.find(cell.0, |at| !self.mixed || self.keys[at as usize] == key(cell));
            *stored = 1 + known.unwrap_or_else(|| self.add(cell.0, key(cell)));
        }
    }

    /// Asks the cache for what the lookups of large values will read: the slots, then the keys, then the texts.
    fn warm(&self, cells: &[Waiting<Large<'_>>], found: &mut Vec<u32>) {
        self.guess(cells, found);
        let keys = found.iter().filter_map(|stored| self.keys.get(stored.saturating_sub(1) as usize));
        keys.for_each(|key| prefetch(self.text.as_ptr().wrapping_add(key.parts().2)));
    }

    fn long_position(&mut self, kept: u32, name: &str) -> u32 {
        self.positions.find(kept, |at| self.long(self.keys[at as usize]) == Some(name)).unwrap_or_else(|| {
            let key = Key::new(LONG, name.len() as u64, self.text.len());
            self.text.push_str(name);
            self.add(kept, key)
        })
    }

    fn position(&mut self, kept: u32, value: Large<'_>) -> u32 {
        let term = match value {
            Large::Atom(name) => return self.long_position(kept, name),
            Large::Term(term) => *term,
        };
        if let Term::Atom(name) = &term {
            return self.long_position(kept, name);
        }
        let is_it = |at: u32| matches!(self.keys[at as usize].parts(), (OTHER, _, at) if self.others[at] == term);
        self.positions.find(kept, is_it).unwrap_or_else(|| {
            self.others.push(term);
            self.add(kept, Key::new(OTHER, 0, self.others.len() - 1))
        })
    }
}

/// One reader's cells. Those that need the interner wait, so that each lock is taken once for them all.
pub(crate) struct Cells<'a> {
    codes: Vec<Code>,
    waiting: Vec<Queue<'a>>,
}

impl<'a> Cells<'a> {
    pub fn with_capacity(cells: usize) -> Cells<'a> {
        Cells { codes: Vec::with_capacity(cells), waiting: Vec::new() }
    }

    #[inline(always)]
    fn defer<V>(
        &mut self,
        hash: Hashed,
        value: V,
        list: impl for<'q> Fn(&'q mut Queue<'a>) -> &'q mut Vec<Waiting<V>>,
    ) {
        if self.waiting.is_empty() {
            self.waiting.resize_with(SHARDS, Queue::default);
        }
        let list = list(&mut self.waiting[hash.shard()]);
        if list.capacity() == 0 {
            // The lists together start with no more room than the codes have.
            list.reserve(size_of::<Code>() * self.codes.capacity() / size_of::<Waiting<V>>() / SHARDS);
        }
        prefetch_tail(list);
        list.push((hash.kept(), narrow(self.codes.len()), value));
        self.codes.push(0);
    }

    #[inline(always)]
    pub fn integer(&mut self, value: i64) {
        match (Code::try_from(value), Hashed::exact(value)) {
            (Ok(small), _) if small < FIRST_LARGE => self.codes.push(small),
            (_, Some(hash)) => self.defer(hash, (), |queue| &mut queue.exact),
            _ => self.large(value),
        }
    }

    #[inline(never)]
    fn large(&mut self, value: i64) {
        self.defer(Hashed::of(&value), Key::integer(value), |queue| &mut queue.keyed);
    }

    #[inline(always)]
    #[expect(clippy::cast_possible_truncation, reason = "the two halves")]
    fn short(&mut self, bytes: u128) {
        self.defer(Hashed::of(&bytes), Key([bytes as u64, (bytes >> 64) as u64]), |queue| &mut queue.keyed);
    }

    #[inline]
    pub fn atom(&mut self, name: &'a str) {
        match packed(name) {
            Some(bytes) => self.short(bytes),
            None => self.defer(Hashed::of(name), Large::Atom(name), |queue| &mut queue.large),
        }
    }

    pub fn term(&mut self, term: Term) {
        let bytes = match &term {
            &Term::Integer(value) => return self.integer(value),
            Term::Atom(name) => packed(name),
            _ => None,
        };
        match bytes {
            Some(bytes) => self.short(bytes),
            None => self.defer(Hashed::of(&term), Large::Term(Box::new(term)), |queue| &mut queue.large),
        }
    }

    /// Gives their codes to the cells that wait for a shard.
    fn look_up(&mut self, shard: &mut Shard, found: &mut Vec<u32>) {
        let number = shard.number;
        let Queue { exact, keyed, large } = &mut self.waiting[number];
        let code_at = |position: u32| narrow(FIRST_ENTRY as usize + position as usize * SHARDS + number);

        shard.settle(exact, |&(kept, ..)| Shard::key_of(number, kept), found);
        for (&(_, cell, ()), stored) in exact.iter().zip(&*found) {
            self.codes[cell as usize] = code_at(stored - 1);
        }
        if keyed.is_empty() && large.is_empty() {
            return;
        }

        shard.mix();
        shard.settle(keyed, |&(.., key)| key, found);
        for (&(_, cell, _), stored) in keyed.iter().zip(&*found) {
            self.codes[cell as usize] = code_at(stored - 1);
        }
        shard.warm(large, found);
        for (kept, cell, value) in large.drain(..) {
            self.codes[cell as usize] = code_at(shard.position(kept, value));
        }
    }

    /// The provisional codes. A shard that another thread has is left until later, and is waited for only when all that
    /// are left are taken.
    pub fn finish(mut self, interner: &Interner) -> Vec<Code> {
        let mut left: VecDeque<usize> = (0..self.waiting.len()).filter(|&at| !self.waiting[at].is_empty()).collect();
        // Each thread starts at another shard, so that they do not follow one another.
        left.rotate_left(rayon::current_thread_index().unwrap_or(0) * left.len() / rayon::current_num_threads());
        let mut found = Vec::new();
        let mut refusals = 0;
        while let Some(number) = left.pop_front() {
            let shard = &interner.shards[number];
            let mut shard = match shard.try_lock() {
                Ok(shard) => shard,
                Err(_) if refusals >= left.len() => lock(shard),
                Err(_) => {
                    refusals += 1;
                    left.push_back(number);
                    continue;
                }
            };
            refusals = 0;
            self.look_up(&mut shard, &mut found);
            interner.note_size(&shard);
        }
        self.codes.shrink_to_fit();
        self.codes
    }
}

/// The provisional codes of some rows.
pub(crate) fn coded<'r>(rows: impl IntoIterator<Item = &'r Vec<Term>>, interner: &Interner) -> Vec<Code> {
    let mut cells = Cells::with_capacity(0);
    for row in rows {
        if row.is_empty() {
            cells.integer(0);
        }
        for term in row {
            cells.term(term.clone());
        }
    }
    cells.finish(interner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::interner::Blocks;

    #[test]
    fn each_value_has_one_code_however_it_arrives() {
        let names: Vec<String> = (0..90_000).map(|at| format!("{}{at}", "é\0".repeat(at % 7))).collect();
        let edges =
            [37, 38, 62].map(|bits| 1i64 << bits).into_iter().flat_map(|edge| [edge - 1, edge, -edge, -edge - 1]);
        let integers = (1..100_000).map(|at| -at << (at % 30)).chain(edges).map(Term::Integer);
        let others = [Term::atom(""), Term::String("0".into()), Term::Float(0.0), Term::list([1.into()])];
        let terms: Vec<Term> = integers.chain(names.iter().map(|name| Term::atom(&**name))).chain(others).collect();
        let (interner, mut rows) = (Interner::new(), Blocks::of_arity(1));
        for (turn, part) in terms.chunks(5000).cycle().take(2 * terms.len().div_ceil(5000)).enumerate() {
            let mut cells = Cells::with_capacity(0);
            part.iter().enumerate().for_each(|(at, term)| match term {
                Term::Atom(name) if (at + turn / 3) % 2 == 0 => cells.atom(name),
                _ => cells.term(term.clone()),
            });
            rows.blocks.push(cells.finish(&interner));
        }
        let dictionary = interner.finish(std::slice::from_mut(&mut rows), &[]);
        assert!(
            rows.blocks
                .concat()
                .iter()
                .zip(terms.iter().cycle())
                .all(|(&code, term)| { dictionary.decode(code) == *term && dictionary.encode(term) == code })
        );
    }
}
