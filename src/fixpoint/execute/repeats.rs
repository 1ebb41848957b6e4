//! Tables keyed by the content of a set. In analyses of programs, thousands of keys often have equal
//! sets, and what is done for one of them need not be done again.

use crate::store::Set;
use hashbrown::HashTable;

/// A smaller set is cheaper to go through than to look up.
const WORTH_LOOKING_UP: usize = 48;
/// How many bytes of sets a table holds before it must be emptied.
const ROOM: usize = 4 << 20;

/// For a place in a plan and a set, another set.
#[derive(Default)]
pub(super) struct Repeats {
    entries: HashTable<(u64, usize, Set, Set)>,
    bytes: usize,
    /// The cells of the sets that were found, less a share of those that were not. While it is low,
    /// most sets are not looked up.
    credit: isize,
    skipped: usize,
}

impl Repeats {
    /// Whether to use the table for this set.
    #[inline]
    pub fn wants(&mut self, set: &Set) -> bool {
        if set.len() < crate::control::probe::random_estimate().map_or(WORTH_LOOKING_UP, |_| 2) {
            return false;
        }
        self.skipped += 1;
        self.bytes < ROOM && (self.credit > -50_000 || self.skipped.is_multiple_of(16))
    }

    /// The value for a set, and whether it was there already. A new one is empty.
    pub fn entry(&mut self, place: usize, set: &Set) -> (&mut Set, bool) {
        let hash = set.fingerprint();
        let is_it = |entry: &(u64, usize, Set, Set)| {
            (entry.0, entry.1, entry.2.len()) == (hash, place, set.len()) && set.difference(&entry.2).is_empty()
        };
        let mut found = true;
        let entry = self
            .entries
            .entry(hash, is_it, |entry| entry.0)
            .or_insert_with(|| (found = false, (hash, place, set.clone(), Set::default())).1);
        self.bytes += if found { 0 } else { 2 * set.heap_size() + 64 };
        self.credit = (self.credit + set.len().cast_signed() * if found { 4 } else { -1 }).clamp(-100_000, 100_000);
        crate::control::probe::reached(if found { "repeated set" } else { "new set" });
        (&mut entry.into_mut().3, found)
    }

    /// Takes each set with its value.
    #[inline]
    pub fn drain(&mut self, mut visit: impl FnMut(Set, Set)) {
        if std::mem::take(&mut self.bytes) > 0 {
            self.entries.drain().for_each(|entry| visit(entry.2, entry.3));
        }
    }
}
