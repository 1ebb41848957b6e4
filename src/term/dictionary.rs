//! 32-bit codes for terms.

use super::{Term, deeper, hash_of};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The stand-in for one term: two codes of one dictionary are equal just when their terms are.
pub(crate) type Code = u32;

/// A code below this is that integer. Every other code is a position in the dictionary.
pub(crate) const FIRST_ENTRY: Code = 1 << 26;

/// How many locks share the work of interning.
pub(super) const SHARDS: usize = 64;

/// A hash, cut into the choice of a shard and what the shard keeps.
#[derive(Clone, Copy)]
pub(super) struct Hashed(u64);

impl Hashed {
    #[inline]
    pub fn of(value: &(impl std::hash::Hash + ?Sized)) -> Hashed {
        Hashed(hash_of(value))
    }

    /// The hash of an integer of at most 38 bits, whose shard and kept part are no other such integer's.
    #[inline]
    pub fn exact(value: i64) -> Option<Hashed> {
        const MASK: u64 = (1 << 38) - 1;
        let bits = Some(value.wrapping_add(1 << 37).cast_unsigned()).filter(|&bits| bits <= MASK)?;
        let mixed = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) & MASK;
        let mixed = (mixed ^ mixed >> 19).wrapping_mul(0xbf58_476d_1ce4_e5b9) & MASK;
        Some(Hashed(mixed >> 32 << 58 | mixed))
    }

    #[inline]
    pub fn of_term(term: &Term) -> Hashed {
        if let &Term::Integer(value) = term { Hashed::exact(value) } else { None }.unwrap_or_else(|| Hashed::of(term))
    }

    #[inline]
    pub fn shard(self) -> usize {
        (self.0 >> 58) as usize
    }

    #[expect(clippy::cast_possible_truncation, reason = "the low half is the part kept")]
    fn kept(self) -> u32 {
        self.0 as u32
    }
}

/// Positions of values by their hashes, by open addressing. A slot has a hash and a position plus one,
/// so a lookup reads one place before the value, and growing reads no value.
#[derive(Default)]
pub(super) struct Positions {
    slots: Vec<[u32; 2]>,
    used: usize,
}

impl Positions {
    #[inline]
    fn home(&self, kept: u32) -> usize {
        ((u64::from(kept) * self.slots.len() as u64) >> 32) as usize
    }

    /// The position that is most likely a value's, found with no branch, so that many reads overlap.
    #[inline]
    pub fn guess(&self, hash: Hashed) -> u32 {
        let at = self.home(hash.kept());
        let Some(&[first, second]) = self.slots.get(at..at + 2) else { return 0 };
        std::hint::select_unpredictable(first[0] == hash.kept(), first[1], second[1]).saturating_sub(1)
    }

    #[inline]
    pub fn find(&self, hash: Hashed, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        let mut at = self.home(hash.kept());
        loop {
            let [kept, stored] = *self.slots.get(at)?;
            let position = stored.checked_sub(1)?;
            if kept == hash.kept() && is_it(position) {
                return Some(position);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    #[inline]
    fn place(&mut self, slot: [u32; 2]) {
        let mut at = self.home(slot[0]);
        while self.slots[at][1] != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.slots[at] = slot;
    }

    #[inline]
    pub fn add(&mut self, hash: Hashed, position: u32) {
        self.used += 1;
        if self.used * 8 > self.slots.len() * 5 {
            let slots = vec![[0; 2]; (self.slots.len() * 2).max(8)];
            std::mem::replace(&mut self.slots, slots)
                .into_iter()
                .filter(|slot| slot[1] != 0)
                .for_each(|slot| self.place(slot));
        }
        self.place([hash.kept(), position + 1]);
    }

    pub fn renumber(&mut self, new: impl Fn(u32) -> u32) {
        self.slots.iter_mut().filter(|slot| slot[1] != 0).for_each(|slot| slot[1] = new(slot[1] - 1) + 1);
    }
}

/// The codes of those small integers that were given a place in the dictionary. 0 is none.
pub(super) enum Recoded {
    None,
    Direct(Vec<Code>),
    Hashed(HashMap<Code, Code>),
}

impl Recoded {
    #[inline]
    pub fn code(&self, small: Code) -> Code {
        let code = match self {
            Recoded::None => return small,
            Recoded::Direct(codes) => codes.get(small as usize),
            Recoded::Hashed(codes) => codes.get(&small),
        };
        code.copied().filter(|&code| code != 0).unwrap_or(small)
    }
}

enum Entry {
    Atomic(Term),
    /// The code of the name, then those of the arguments.
    Compound(SmallVec<[Code; 4]>),
}

/// The codes of one evaluation.
///
/// The values that were loaded come first, in a fixed order, and are read without a lock. Values that
/// rules compute are added by any thread at any time, so the order of their codes means nothing.
pub(crate) struct Dictionary {
    loaded: Vec<Term>,
    loaded_positions: Vec<Positions>,
    recoded: Recoded,
    computed: boxcar::Vec<Entry>,
    computed_positions: Vec<Padded>,
}

/// A lock on a cache line of its own.
#[derive(Default)]
#[repr(align(64))]
struct Padded(Mutex<Positions>);

/// Locks a mutex whose content is valid at every step, so that another thread's panic does not matter.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A count of things held in memory, as a code. Memory runs out before the codes do.
#[inline]
pub(crate) fn narrow(count: usize) -> u32 {
    u32::try_from(count).expect("fewer than 2^32 values")
}

impl Dictionary {
    pub(super) fn new(loaded: Vec<Term>, loaded_positions: Vec<Positions>, recoded: Recoded) -> Dictionary {
        let computed_positions = std::iter::repeat_with(Padded::default).take(SHARDS).collect();
        Dictionary { loaded, loaded_positions, recoded, computed: boxcar::Vec::new(), computed_positions }
    }

    #[inline]
    pub fn integer(&self, value: i64) -> Code {
        let Some(small) = Code::try_from(value).ok().filter(|&small| small < FIRST_ENTRY) else {
            return self.atomic(&Term::Integer(value));
        };
        self.recoded.code(small)
    }

    fn atomic(&self, term: &Term) -> Code {
        let hash = Hashed::of_term(term);
        if let Some(at) = self.loaded_positions[hash.shard()].find(hash, |at| self.loaded[at as usize] == *term) {
            return FIRST_ENTRY + at;
        }
        let is_it = |entry: &Entry| matches!(entry, Entry::Atomic(known) if known == term);
        self.intern(hash, is_it, || Entry::Atomic(term.clone()))
    }

    fn intern(&self, hash: Hashed, is_it: impl Fn(&Entry) -> bool, entry: impl FnOnce() -> Entry) -> Code {
        let mut positions = lock(&self.computed_positions[hash.shard()].0);
        let at = positions.find(hash, |at| is_it(&self.computed[at as usize])).unwrap_or_else(|| {
            let at = narrow(self.computed.push(entry()));
            positions.add(hash, at);
            at
        });
        narrow(FIRST_ENTRY as usize + self.loaded.len() + at as usize)
    }

    /// The compound term whose name and arguments have these codes.
    pub fn compound(&self, parts: &[Code]) -> Code {
        let is_it = |entry: &Entry| matches!(entry, Entry::Compound(known) if known.iter().eq(parts));
        self.intern(Hashed::of(parts), is_it, || Entry::Compound(parts.into()))
    }

    /// As [`Self::compound`], if the term has a code already. A term without one is in no row.
    pub fn known_compound(&self, parts: &[Code]) -> Option<Code> {
        let hash = Hashed::of(parts);
        let is_it = |at| matches!(&self.computed[at as usize], Entry::Compound(known) if known.iter().eq(parts));
        let at = lock(&self.computed_positions[hash.shard()].0).find(hash, is_it)?;
        Some(FIRST_ENTRY + narrow(self.loaded.len()) + at)
    }

    /// Whether a rule made the code, so that it may be another on the next run.
    pub fn is_computed(&self, code: Code) -> bool {
        code as usize >= FIRST_ENTRY as usize + self.loaded.len()
    }

    /// The codes of a compound term's name and arguments.
    #[inline]
    pub fn parts(&self, code: Code) -> Option<&[Code]> {
        match self.computed.get((code as usize).checked_sub(FIRST_ENTRY as usize + self.loaded.len())?)? {
            Entry::Compound(parts) => Some(parts),
            Entry::Atomic(_) => None,
        }
    }

    /// The term for a code at or above [`FIRST_ENTRY`], unless it is compound.
    #[inline]
    fn entry(&self, code: Code) -> Option<&Term> {
        let at = (code - FIRST_ENTRY) as usize;
        self.loaded.get(at).or_else(|| match &self.computed[at - self.loaded.len()] {
            Entry::Atomic(term) => Some(term),
            Entry::Compound(_) => None,
        })
    }

    #[inline]
    pub fn as_integer(&self, code: Code) -> Option<i64> {
        if code < FIRST_ENTRY {
            return Some(code.into());
        }
        match self.entry(code) {
            Some(&Term::Integer(value)) => Some(value),
            _ => None,
        }
    }

    #[inline]
    pub fn encode(&self, term: &Term) -> Code {
        match term {
            Term::Integer(value) => self.integer(*value),
            Term::Compound(_) => self.encode_sharing(term, &mut HashMap::new()),
            _ => self.atomic(term),
        }
    }

    /// Encodes each compound term once, however many others it is part of.
    pub fn encode_sharing<'t>(&self, term: &'t Term, encoded: &mut HashMap<&'t Term, Code>) -> Code {
        let Term::Compound(compound) = term else { return self.encode(term) };
        if let Some(&code) = encoded.get(term) {
            return code;
        }
        let name = self.atomic(&Term::Atom(compound.name.clone()));
        let arguments = compound.arguments.iter().map(|argument| self.encode_sharing(argument, encoded));
        let code = deeper(|| self.compound(&std::iter::once(name).chain(arguments).collect::<SmallVec<[Code; 8]>>()));
        encoded.insert(term, code);
        code
    }

    pub fn decode(&self, code: Code) -> Term {
        if code < FIRST_ENTRY { Term::Integer(code.into()) } else { self.decode_sharing(code, &mut HashMap::new()) }
    }

    /// Decodes each compound term once, so that the terms share as much as the codes do.
    pub fn decode_sharing(&self, code: Code, decoded: &mut HashMap<Code, Term>) -> Term {
        if code < FIRST_ENTRY {
            return Term::Integer(code.into());
        }
        if let Some(term) = self.entry(code).or_else(|| decoded.get(&code)) {
            return term.clone();
        }
        let parts = self.parts(code).unwrap_or_default();
        let Some(Term::Atom(name)) = self.entry(parts[0]) else { unreachable!("a compound term's name is an atom") };
        let term = deeper(|| Term::compound(name.clone(), parts[1..].iter().map(|&c| self.decode_sharing(c, decoded))));
        decoded.insert(code, term.clone());
        term
    }

    /// The standard order of the terms for two codes.
    #[inline]
    pub fn compare(&self, a: Code, b: Code) -> Ordering {
        if a == b || a.max(b) < FIRST_ENTRY { a.cmp(&b) } else { self.compare_entries(a, b) }
    }

    fn compare_entries(&self, mut a: Code, mut b: Code) -> Ordering {
        loop {
            match (self.parts(a), self.parts(b)) {
                (Some(left), Some(right)) if left.len() == right.len() => {
                    (a, b) = left.iter().zip(right).map(|(a, b)| (*a, *b)).find(|(a, b)| a != b).unwrap_or((0, 0));
                }
                (Some(left), Some(right)) => return left.len().cmp(&right.len()),
                (None, None) => break,
                (left, right) => return left.is_some().cmp(&right.is_some()),
            }
        }
        let term = |code| if code < FIRST_ENTRY { None } else { self.entry(code) };
        term(a).unwrap_or(&Term::Integer(a.into())).cmp(term(b).unwrap_or(&Term::Integer(b.into())))
    }

    /// The order of two rows, column by column.
    pub fn compare_rows(&self, a: &[Code], b: &[Code]) -> Ordering {
        a.iter().zip(b).find(|(a, b)| a != b).map_or(Ordering::Equal, |(a, b)| self.compare(*a, *b))
    }
}
