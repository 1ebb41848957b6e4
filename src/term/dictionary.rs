//! 32-bit codes for terms.

use super::computed::Computed;
use super::heap::Parts;
pub(crate) use super::heap::Watermark;
use super::positions::{Hashed, Positions, SHARDS};
use super::{Term, deeper};
use crate::control::cache::prefetch;
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

/// The stand-in for one term: two codes of one dictionary are equal just when their terms are.
pub(crate) type Code = u32;

/// A code below this is that integer. Every other code is a position in the dictionary.
pub(crate) const FIRST_ENTRY: Code = 1 << 31;

/// Loaded integers from this one on are given places in the dictionary, where they lie side by side and suit bitmaps.
/// One that a rule computes, and that no input has, is its own code all the same, and so costs no memory.
pub(crate) const FIRST_LARGE: Code = 1 << 26;

/// How many of the integers just below zero have their codes at hand. They serve as offsets and markers.
const NEGATIVES: usize = 4096;

/// The codes of those small integers that were given a place in the dictionary. 0 is none.
pub(super) enum Recoded {
    None,
    Direct(Vec<Code>),
    Hashed(HashMap<Code, Code>),
}

impl Recoded {
    pub fn set(&mut self, small: Code, code: Code) {
        match self {
            Recoded::None => {}
            Recoded::Direct(codes) => codes[small as usize] = code,
            Recoded::Hashed(codes) => {
                codes.insert(small, code);
            }
        }
    }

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

/// The codes of one evaluation.
///
/// The values that were loaded come first, in a fixed order, and are read without a lock. Values that
/// rules compute are added by any thread at any time, so the order of their codes means nothing.
pub(crate) struct Dictionary {
    loaded: Vec<Term>,
    /// The provisional positions of the loaded values, by shard, and the code that each was given.
    loaded_positions: Vec<Positions>,
    loaded_codes: Vec<Code>,
    recoded: Recoded,
    /// The least and the greatest of the loaded integers from [`FIRST_LARGE`] up to [`FIRST_ENTRY`].
    loaded_large: RangeInclusive<Code>,
    /// The code of -1, of -2 and so on, or 0 until it is asked for.
    negatives: Box<[AtomicU32]>,
    computed: Computed,
}

/// A count of things held in memory, as a code. Memory runs out before the codes do.
#[inline]
pub(crate) fn narrow(count: usize) -> u32 {
    u32::try_from(count).expect("fewer than 2^32 values")
}

impl Dictionary {
    pub(super) fn new(
        loaded: Vec<Term>,
        loaded_positions: Vec<Positions>,
        loaded_codes: Vec<Code>,
        recoded: Recoded,
    ) -> Dictionary {
        let computed = Computed::new(FIRST_ENTRY as usize + loaded.len());
        let large = loaded.iter().filter_map(|term| match *term {
            Term::Integer(value) => Code::try_from(value).ok().filter(|code| (FIRST_LARGE..FIRST_ENTRY).contains(code)),
            _ => None,
        });
        let (least, greatest) = large.fold((Code::MAX, 0), |(low, high), code| (low.min(code), high.max(code)));
        let negatives = std::iter::repeat_with(AtomicU32::default).take(NEGATIVES).collect();
        Dictionary {
            loaded,
            loaded_positions,
            loaded_codes,
            recoded,
            loaded_large: least..=greatest,
            negatives,
            computed,
        }
    }

    #[inline]
    pub fn integer(&self, value: i64) -> Code {
        match Code::try_from(value) {
            Ok(small) if small < FIRST_LARGE => self.recoded.code(small),
            Ok(large) if large < FIRST_ENTRY && !self.loaded_large.contains(&large) => large,
            _ => self.entered_integer(value),
        }
    }

    /// The code of an integer that may have a place in the dictionary.
    fn entered_integer(&self, value: i64) -> Code {
        let term = Term::Integer(value);
        if let Some(large) = Code::try_from(value).ok().filter(|&large| large < FIRST_ENTRY) {
            return self.loaded_code(Hashed::of_term(&term), &term).unwrap_or(large);
        }
        let Some(known) = usize::try_from(!value).ok().and_then(|at| self.negatives.get(at)) else {
            return self.atomic(&term);
        };
        if known.load(Acquire) == 0 {
            known.store(self.atomic(&term), Release);
        }
        known.load(Acquire)
    }

    fn loaded_code(&self, hash: Hashed, term: &Term) -> Option<Code> {
        let code = |at: u32| self.loaded_codes[at as usize * SHARDS + hash.shard()];
        let is_it = |at| code(at).checked_sub(FIRST_ENTRY).is_some_and(|at| self.loaded[at as usize] == *term);
        self.loaded_positions[hash.shard()].find(hash.kept(), is_it).map(code)
    }

    fn atomic(&self, term: &Term) -> Code {
        let hash = Hashed::of_term(term);
        self.loaded_code(hash, term).unwrap_or_else(|| self.computed.atomic(hash, term))
    }

    /// The compound term whose name and arguments have these codes.
    pub fn compound(&self, parts: &[Code]) -> Code {
        self.computed.compound(parts, true).expect("it is added if it is new")
    }

    /// As [`Self::compound`], if the term has a code already. A term without one is in no row.
    pub fn known_compound(&self, parts: &[Code]) -> Option<Code> {
        self.computed.compound(parts, false)
    }

    /// Asks the cache for what [`Self::compound`] will read first.
    #[inline]
    pub fn warm_compound(&self, parts: &[Code]) {
        self.computed.warm_compound(parts);
    }

    /// Asks the cache for what [`Self::parts`] will read.
    #[inline]
    pub fn warm_parts(&self, code: Code) {
        if let Some(node) = self.computed.heap.node(code) {
            prefetch(node);
        }
    }

    /// Whether a rule made the code, so that it may be another on the next run.
    pub fn is_computed(&self, code: Code) -> bool {
        code as usize >= FIRST_ENTRY as usize + self.loaded.len()
    }

    /// How many values were loaded.
    pub fn loaded(&self) -> usize {
        self.loaded.len()
    }

    pub fn compounds_at_most(&self) -> usize {
        self.computed.heap.capacity()
    }

    /// Visits the compound terms that were added since `mark`, with the codes of their names and arguments.
    pub fn compounds_since(&self, mark: &mut Watermark, visit: impl FnMut(Code, Parts<'_>)) {
        self.computed.heap.compounds_since(mark, visit);
    }

    /// The codes of a compound term's name and arguments.
    #[inline]
    pub fn parts(&self, code: Code) -> Option<Parts<'_>> {
        self.computed.parts(code)
    }

    /// The term for a code at or above [`FIRST_ENTRY`], unless it is compound.
    #[inline]
    pub fn entry(&self, code: Code) -> Option<&Term> {
        self.loaded.get((code - FIRST_ENTRY) as usize).or_else(|| self.computed.heap.atomic(code))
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
        self.term(code).into_owned()
    }

    /// As [`Self::decode`], and lends a term that is stored. A clone of text would have all threads count on one line.
    #[inline]
    pub fn term(&self, code: Code) -> Cow<'_, Term> {
        if code < FIRST_ENTRY {
            return Cow::Owned(Term::Integer(code.into()));
        }
        self.entry(code).map_or_else(|| Cow::Owned(self.decode_sharing(code, &mut HashMap::new())), Cow::Borrowed)
    }

    /// Decodes each compound term once, so that the terms share as much as the codes do.
    pub fn decode_sharing(&self, code: Code, decoded: &mut HashMap<Code, Term>) -> Term {
        if code < FIRST_ENTRY {
            return Term::Integer(code.into());
        }
        if let Some(term) = self.entry(code).or_else(|| decoded.get(&code)) {
            return term.clone();
        }
        let mut parts = self.parts(code).expect("a code stands for a term").iter();
        let Some(Term::Atom(name)) = parts.next().and_then(|name| self.entry(name)) else {
            unreachable!("a compound term's name is an atom")
        };
        let term = deeper(|| Term::compound(name.clone(), parts.map(|part| self.decode_sharing(part, decoded))));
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
                    (a, b) = left.iter().zip(right.iter()).find(|(a, b)| a != b).unwrap_or((0, 0));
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
