//! Tables keyed by the content of a set. In analyses of programs, thousands of keys often have equal
//! sets, and what is done for one of them need not be done again.

use crate::control::budget;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::store::Set;
use hashbrown::HashTable;

/// A smaller set is cheaper to go through than to look up.
const WORTH_LOOKING_UP: Threshold = Threshold { usual: 48, in_tests: 2 };

/// However many threads there are, a table may hold this many bytes of sets before it must be emptied.
const LEAST_ROOM: usize = 256 << 10;

/// Finding a set saves about this many times what looking for it costs.
const GAIN_PER_CELL: isize = 4;

/// The credit stays within this of zero, so that it soon follows a change in the data.
const MOST_CREDIT: isize = 100_000;

/// With no credit, one set in so many is still looked up, to learn when that pays again.
const TRIED_WITHOUT_CREDIT: usize = 16;

struct Entry {
    hash: u64,
    place: usize,
    set: Set,
    value: Set,
}

/// For a place in a plan and a set, another set.
#[derive(Default)]
pub(super) struct Repeats {
    entries: HashTable<Entry>,
    bytes: usize,
    /// The cells of the sets that were found, less a share of those that were not. While it is low,
    /// most sets are not looked up.
    credit: isize,
    offered: usize,
}

impl Repeats {
    /// Whether to use the table for this set.
    #[inline]
    pub fn wants(&mut self, set: &Set) -> bool {
        if set.len() < WORTH_LOOKING_UP.get() {
            return false;
        }
        self.offered += 1;
        let has_room = self.bytes < LEAST_ROOM || self.bytes < budget::share_of(budget::RECOGNISING, LEAST_ROOM);
        has_room && (self.credit > -MOST_CREDIT / 2 || self.offered.is_multiple_of(TRIED_WITHOUT_CREDIT))
    }

    /// The value for a set, and whether it was there already. A new one is empty.
    pub fn entry(&mut self, place: usize, set: &Set) -> (&mut Set, bool) {
        let hash = set.fingerprint();
        let is_it = |entry: &Entry| {
            (entry.hash, entry.place, entry.set.len()) == (hash, place, set.len())
                && set.difference(&entry.set).is_empty()
        };
        let entry = self.entries.entry(hash, is_it, |entry| entry.hash);
        let is_found = matches!(entry, hashbrown::hash_table::Entry::Occupied(_));
        if is_found {
            reached("repeated set");
            self.credit = (self.credit + GAIN_PER_CELL * set.len().cast_signed()).min(MOST_CREDIT);
        } else {
            self.credit = (self.credit - set.len().cast_signed()).max(-MOST_CREDIT);
            // The value is taken to become as large as the set.
            self.bytes += size_of::<Entry>() + 2 * set.heap_size();
        }
        let entry = entry.or_insert_with(|| Entry { hash, place, set: set.clone(), value: Set::default() });
        (&mut entry.into_mut().value, is_found)
    }

    /// Takes each set with its value.
    #[inline]
    pub fn drain(&mut self, mut visit: impl FnMut(Set, Set)) {
        if self.bytes == 0 {
            return;
        }
        self.bytes = 0;
        for entry in self.entries.drain() {
            visit(entry.set, entry.value);
        }
    }
}
