//! Giving the values that a reader meets their provisional codes.
//!
//! With millions of different values, the time goes to cache misses. So a lookup reads as few places as it can:
//! one for most integers, two for a short atom, and three for a long one.

use super::Term;
use super::dictionary::{Code, FIRST_ENTRY, Hashed, Positions, SHARDS, lock, narrow};
use super::interner::Interner;

/// A value, or where it is. The last byte is the length of an atom that fits in the others, or else a kind.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key([u8; 16]);

const INTEGER: u8 = 16;
/// The start and the length of an atom in the shard's text.
const LONG: u8 = 17;
/// A position among the shard's other terms.
const OTHER: u8 = 18;

impl Key {
    #[inline]
    fn new(kind: u8, first: u64, second: usize) -> Key {
        Key((u128::from(kind) << 120 | (second as u128) << 64 | u128::from(first)).to_le_bytes())
    }

    #[inline]
    fn short(name: &str) -> Option<Key> {
        let mut bytes = [0; 16];
        bytes[..15].get_mut(..name.len())?.copy_from_slice(name.as_bytes());
        bytes[15] = u8::try_from(name.len()).ok()?;
        Some(Key(bytes))
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "the parts that it was made of")]
    fn parts(self) -> (u8, u64, usize) {
        let whole = u128::from_le_bytes(self.0);
        (self.0[15], whole as u64, (whole << 8 >> 72) as usize)
    }
}

enum Value<'a> {
    /// An integer that its hash tells from the others like it.
    Exact(i64),
    Key(Key),
    Long(&'a str),
    Other(Box<Term>),
}

#[derive(Default)]
pub(super) struct Shard {
    keys: Vec<Key>,
    text: String,
    others: Vec<Term>,
    pub positions: Positions,
    /// Whether it has a value that its hash does not tell.
    mixed: bool,
}

impl Shard {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    fn long(&self, key: Key) -> Option<&str> {
        let (LONG, length, start) = key.parts() else { return None };
        self.text.get(start..start + usize::try_from(length).ok()?)
    }

    pub fn term(&self, position: usize) -> Term {
        let key = self.keys[position];
        match key.parts() {
            (INTEGER, bits, _) => Term::Integer(bits.cast_signed()),
            (LONG, ..) => Term::atom(self.long(key).unwrap_or_default()),
            (OTHER, _, at) => self.others[at].clone(),
            (length, ..) => Term::atom(str::from_utf8(&key.0[..length.into()]).unwrap_or_default()),
        }
    }

    /// Reads what the lookups of some hashes will: the slots, then the keys, then the texts. No read in a pass
    /// waits for another, so their cache misses overlap.
    fn warm(&self, hashes: impl Iterator<Item = Hashed>, guesses: &mut Vec<u32>) {
        guesses.clear();
        guesses.extend(hashes.map(|hash| self.positions.guess(hash)));
        let keys = || guesses.iter().map(|&at| self.keys[at as usize].parts());
        if self.mixed && keys().filter(|key| key.0 == LONG).count() > 0 {
            std::hint::black_box(keys().fold(0, |all, key| all ^ self.text.as_bytes().get(key.2).unwrap_or(&0)));
        }
    }

    #[inline]
    fn has(&self, position: u32, value: &Value<'_>) -> bool {
        let key = || self.keys[position as usize];
        match value {
            Value::Exact(integer) => !self.mixed || key() == Key::new(INTEGER, integer.cast_unsigned(), 0),
            Value::Key(wanted) => key() == *wanted,
            Value::Long(name) => self.long(key()) == Some(name),
            Value::Other(term) => match (key().parts(), &**term) {
                ((OTHER, _, at), _) => self.others[at] == **term,
                (_, Term::Atom(name)) => self.long(key()) == Some(name),
                _ => false,
            },
        }
    }

    fn add(&mut self, hash: Hashed, value: Value<'_>) -> u32 {
        let position = narrow(self.keys.len());
        self.positions.add(hash, position);
        self.mixed |= !matches!(value, Value::Exact(_));
        let mut long = |name: &str| (Key::new(LONG, name.len() as u64, self.text.len()), self.text.push_str(name)).0;
        self.keys.push(match value {
            Value::Exact(integer) => Key::new(INTEGER, integer.cast_unsigned(), 0),
            Value::Key(key) => key,
            Value::Long(name) => long(name),
            Value::Other(term) => match *term {
                Term::Atom(name) => long(&name),
                term => (Key::new(OTHER, 0, self.others.len()), self.others.push(term)).0,
            },
        });
        position
    }
}

/// One reader's cells. Those that need the interner wait, so that each lock is taken once for them all.
pub(crate) struct Cells<'a> {
    codes: Vec<Code>,
    waiting: Vec<Vec<(Hashed, usize, Value<'a>)>>,
}

impl<'a> Cells<'a> {
    pub fn with_capacity(cells: usize) -> Cells<'a> {
        Cells { codes: Vec::with_capacity(cells), waiting: Vec::new() }
    }

    #[cold]
    fn make_room(&mut self) {
        self.waiting.resize_with(SHARDS, || Vec::with_capacity(self.codes.capacity() / SHARDS / 2));
    }

    #[inline(always)]
    fn defer(&mut self, hash: Hashed, value: Value<'a>) {
        if self.waiting.is_empty() {
            self.make_room();
        }
        self.waiting[hash.shard()].push((hash, self.codes.len(), value));
        self.codes.push(0);
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        match Code::try_from(value) {
            Ok(small) if small < FIRST_ENTRY => self.codes.push(small),
            _ => self.large(value),
        }
    }

    fn large(&mut self, value: i64) {
        match Hashed::exact(value) {
            Some(hash) => self.defer(hash, Value::Exact(value)),
            None => self.defer(Hashed::of(&value), Value::Key(Key::new(INTEGER, value.cast_unsigned(), 0))),
        }
    }

    #[inline]
    pub fn atom(&mut self, name: &'a str) {
        self.defer(Hashed::of(name), Key::short(name).map_or(Value::Long(name), Value::Key));
    }

    pub fn term(&mut self, term: Term) {
        let short = match &term {
            &Term::Integer(value) => return self.integer(value),
            Term::Atom(name) => Key::short(name),
            _ => None,
        };
        self.defer(Hashed::of(&term), short.map_or_else(|| Value::Other(Box::new(term)), Value::Key));
    }

    /// The provisional codes.
    pub fn finish(mut self, interner: &Interner) -> Vec<Code> {
        // Each thread starts at another shard, so that they do not queue behind one another.
        let (first, mut guesses) =
            (rayon::current_thread_index().unwrap_or(0) * SHARDS / rayon::current_num_threads(), Vec::new());
        for number in (0..self.waiting.len()).map(|turn| (first + turn) % SHARDS) {
            let shard = &mut *lock(&interner.shards[number]);
            if shard.len() > 1024 {
                shard.warm(self.waiting[number].iter().map(|entry| entry.0), &mut guesses);
            }
            for (hash, cell, value) in self.waiting[number].drain(..) {
                let at =
                    shard.positions.find(hash, |at| shard.has(at, &value)).unwrap_or_else(|| shard.add(hash, value));
                self.codes[cell] = narrow(FIRST_ENTRY as usize + at as usize * SHARDS + number);
            }
        }
        self.codes.shrink_to_fit();
        self.codes
    }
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
