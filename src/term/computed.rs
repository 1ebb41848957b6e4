//! One code for each term that rules compute, whichever threads ask for it.
//!
//! Most compound terms are built on an earlier one: a longer list, a deeper tree. The first few that are built on
//! a term form its *family*, a list that hangs on it. Finding or adding one of them reads memory that the
//! rule has just used. All other terms are found by their hashes. Neither way takes a lock.

use super::Term;
use super::codes_by_hash::CodesByHash;
use super::dictionary::Code;
use super::heap::{Heap, Node, Parts};
use super::positions::Hashed;
use crate::control::cache::prefetch;
use crate::control::probe::reached;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::Ordering::{AcqRel, Acquire};

/// How many terms a family takes. A lookup may have to read them all.
const FAMILY: usize = 4;

/// A table with more slots has outgrown the cache, which shows that many families are full.
const LARGE_TABLE: usize = 1 << 20;

pub(super) struct Computed {
    pub heap: Heap,
    /// The terms that are in no family.
    table: CodesByHash,
}

impl Computed {
    /// The codes start at `first`, which is not 0.
    pub fn new(first: usize) -> Computed {
        Computed { heap: Heap::new(first), table: CodesByHash::new() }
    }

    pub fn atomic(&self, hash: Hashed, term: &Term) -> Code {
        let is_it = |code| self.heap.atomic(code) == Some(term);
        let mut own = None;
        let add = || Some(*own.get_or_insert_with(|| self.heap.push_atomic(term.clone())));
        self.table.find_or_add(hash, is_it, add).expect("it is added if it is new")
    }

    #[inline]
    pub fn parts(&self, code: Code) -> Option<Parts<'_>> {
        self.heap.node(code).map(|node| self.heap.parts(node))
    }

    /// The term whose family these parts belong in: the compound argument with the greatest code.
    #[inline]
    fn base(&self, parts: &[Code]) -> Option<&Node> {
        let mut base = None;
        let mut greatest = 0;
        for &code in parts.iter().skip(1) {
            if code > greatest
                && let Some(node) = self.heap.node(code)
            {
                base = Some(node);
                greatest = code;
            }
        }
        base
    }

    /// Breaks with the answer, unless the family is full of other terms. A family only grows, and at its end,
    /// so all threads agree on whether a term is in it.
    #[inline]
    fn in_family(
        &self,
        base: &Node,
        parts: &[Code],
        mut add: impl FnMut() -> Option<Code>,
    ) -> ControlFlow<Option<Code>> {
        reached("family");
        let mut link = &base.family;
        for _ in 0..FAMILY {
            let mut member = link.load(Acquire);
            if member == 0 {
                let Some(own) = add() else { return Break(None) };
                match link.compare_exchange(0, own, AcqRel, Acquire) {
                    Ok(_) => return Break(Some(own)),
                    Err(other) => member = other,
                }
            }
            let node = self.heap.node(member).expect("a family holds compound terms");
            if self.heap.parts(node).are(parts) {
                return Break(Some(member));
            }
            link = &node.next;
        }
        reached("full family");
        Continue(())
    }

    /// The code of the term with these parts. One that has none is given one if it `stores`.
    #[inline]
    pub fn compound(&self, parts: &[Code], stores: bool) -> Option<Code> {
        // If another thread adds the same term first, this one's code is never used.
        let mut own = None;
        let mut add = || stores.then(|| *own.get_or_insert_with(|| self.heap.push_compound(parts)));
        if let Some(Break(answer)) = self.base(parts).map(|base| self.in_family(base, parts, &mut add)) {
            return answer;
        }
        self.table.find_or_add(Hashed::of(parts), |code| self.parts(code).is_some_and(|known| known.are(parts)), add)
    }

    /// Asks the cache for what [`Self::compound`] will read first.
    #[inline]
    pub fn warm_compound(&self, parts: &[Code]) {
        let base = self.base(parts);
        if let Some(base) = base {
            prefetch(base);
        }
        if base.is_none() || self.table.size() > LARGE_TABLE {
            self.table.warm(Hashed::of(parts));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Threads outside a pool share one cursor, so this races on the chunks as well as on families and tables.
    #[test]
    fn threads_that_build_the_same_terms_get_the_same_codes() {
        let (computed, start) = (Computed::new(100), std::sync::Barrier::new(4));
        let parts = |at: u32, codes: &[Code]| -> Vec<Code> {
            // Families of one to nine, terms with no base, and terms too long for a node.
            let base =
                codes.get((at / (1 + at / 1000 % 9)).wrapping_sub(1) as usize).filter(|_| !at.is_multiple_of(50));
            [7, at % 100, at / 100 % 100, at / 10_000].into_iter().chain(base.copied()).chain(0..at % 3).collect()
        };
        let build = || {
            let mut codes = Vec::new();
            for at in 0..60_000 {
                if at % 500 == 0 {
                    start.wait();
                }
                codes.push(computed.compound(&parts(at, &codes), true).unwrap());
            }
            codes
        };
        let all = std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(build)).map(|thread| thread.join().unwrap()));
        assert!(all.iter().all(|codes| *codes == all[0]));
        for (at, &code) in (0..).zip(&all[0]) {
            let mut parts = parts(at, &all[0]);
            assert_eq!(Vec::from_iter(computed.parts(code).unwrap().iter()), parts);
            assert_eq!(computed.compound(&parts, false), Some(code));
            parts[0] = 8;
            assert_eq!(computed.compound(&parts, false), None);
        }
    }
}
