//! What a step would cost and let through, from the relations' present sizes. Costs are about nanoseconds.

use crate::control::probe::random_estimate;
use crate::fixpoint::step::{Need, Source};
use crate::store::{Columns, Part, Relation, Rows, SHARING_FOR_FLAT, SHARING_FOR_SETS, Shape, Store, Version};

/// Handing one row to the output.
pub(super) const EMIT: f64 = 18.0;
/// Going from one step to the next.
pub(super) const STEP: f64 = 3.0;
/// An index with more keys than this does not stay in cache.
const LARGE: f64 = 100_000.0;
/// Putting one row in an index.
const INSERT: f64 = 30.0;
/// Putting one row in an index of a flat relation, which holds only its number.
const INSERT_NUMBER: f64 = 18.0;
/// What a new key adds to putting a row in an arrangement: its cells, its slot and its set, which take some 40 bytes.
const NEW_GROUP: f64 = 40.0;

/// The work to go through a set of `size` codes out of `domain`: a code at a time, or a vector at a time.
pub(super) fn set_work(size: f64, domain: f64) -> f64 {
    2.0 + (size * 1.5).min(domain / 200.0 + 6.0).max(size / 200.0)
}

fn bits(columns: impl Iterator<Item = usize>) -> Columns {
    columns.filter(|&column| column < 64).map(|column| 1 << column).sum()
}

#[derive(Clone, Copy)]
pub(crate) struct Estimates<'a> {
    pub store: &'a Store<'a>,
    /// How many rounds are expected to share the cost of building an index.
    pub reuse: f64,
}

impl Estimates<'_> {
    pub fn relation(&self, version: Version) -> &Relation {
        &self.store[version]
    }

    pub fn rows(&self, version: Version) -> f64 {
        self.relation(version).len().max(1) as f64
    }

    /// About how many rows agree with a given one in these columns.
    pub fn alike(&self, version: Version, columns: impl Iterator<Item = usize>) -> f64 {
        self.relation(version).alike(bits(columns))
    }

    /// How many different values some columns would have together if their rows were spread evenly.
    pub fn combinations(&self, version: Version, columns: impl Iterator<Item = usize>) -> f64 {
        self.rows(version) / self.alike(version, columns)
    }

    pub fn distinct(&self, version: Version, column: usize) -> f64 {
        self.combinations(version, std::iter::once(column))
    }

    /// How many values a column's sets are drawn from.
    pub fn domain(&self, source: Source) -> f64 {
        let (all, column) = (Version::all(source.version.slot), source.column);
        let different =
            if self.relation(all).width() > 1 { self.relation(all).different(bits([column].into_iter())) } else { 0.0 };
        self.distinct(all, column).max(different).max(self.set_size(source))
    }

    fn key_columns(&self, source: Source) -> impl Iterator<Item = usize> + use<> {
        (0..self.relation(source.version).width()).filter(move |&column| column != source.column)
    }

    /// The size of the set that a lookup finds. Large sets are found more often, since what is looked up
    /// comes from rows too.
    pub fn set_size(&self, source: Source) -> f64 {
        self.alike(source.version, self.key_columns(source))
    }

    /// How many different keys the arrangement has.
    pub fn groups(&self, source: Source) -> f64 {
        let known = self
            .relation(source.version)
            .arrangement(source.column)
            .map(|arrangement| arrangement.index.groups.max(1) as f64);
        known.unwrap_or_else(|| {
            let different = self.relation(source.version).different(bits(self.key_columns(source)));
            different.max(self.combinations(source.version, self.key_columns(source)))
        })
    }

    /// How many different values `part` of the arrangement's keys has, if its rows were spread evenly.
    pub fn parts(&self, source: Source, part: Part) -> f64 {
        let columns = self.key_columns(source).take(64).enumerate().filter(|(cell, _)| part >> cell & 1 == 1);
        self.combinations(source.version, columns.map(|(_, column)| column)).min(self.groups(source))
    }

    /// One lookup in an index of this many keys. A large one misses the cache.
    pub fn lookup(groups: f64) -> f64 {
        if groups > LARGE { 12.0 } else { 5.0 }
    }

    pub fn exists(&self, source: Source) -> bool {
        self.relation(source.version).arrangement(source.column).is_some()
    }

    pub fn is_flat(&self, version: Version) -> bool {
        self.relation(version).flat().is_some()
    }

    pub fn has_large_sets(&self, source: Source) -> bool {
        self.set_size(source) >= SHARING_FOR_SETS
    }

    /// Whether an arrangement's room is worth its sets. One that stays in cache and serves many rounds needs smaller sets.
    fn earns_its_room(&self, source: Source) -> bool {
        let is_cheap = self.reuse > 1.0 && self.rows(source.version) < LARGE;
        self.set_size(source) >= if is_cheap { SHARING_FOR_FLAT } else { SHARING_FOR_SETS }
    }

    /// Whether a column's values may be read as sets.
    pub fn may_arrange(&self, source: Source) -> bool {
        let earns_its_room = || self.earns_its_room(source);
        !self.is_flat(source.version)
            || self.exists(source)
            || random_estimate()
                .map_or_else(earns_its_room, |_| !(source.version.slot + source.column).is_multiple_of(3))
    }

    /// How many items a loop over all of a relation has: its rows if it is flat, and else its groups.
    pub fn length(&self, version: Version) -> f64 {
        match self.relation(version).rows() {
            Rows::Flat(flat) => flat.len() as f64,
            Rows::Arranged(_, index) => index.groups as f64,
        }
    }

    /// How many different values a part of a shape's fields has.
    pub fn field_values(&self, of: &(Shape, Part)) -> f64 {
        let guess = || of.0.candidates(self.store.dictionary) as f64 / 8.0;
        self.store.fields(of).map_or_else(guess, |index| index.groups as f64).max(1.0)
    }

    /// The work to put `rows` of a relation in another arrangement.
    fn turning(&self, slot: usize, rows: f64) -> f64 {
        // A dense relation of two columns is turned round by words, and not by rows.
        let all = self.relation(Version::all(slot));
        let is_dense = all.width() == 2 && rows > 4096.0 && rows * 32.0 > all.different(1) * all.different(2);
        rows * if is_dense { INSERT / 8.0 } else { INSERT }
    }

    /// The work to build an index, less the arrangement that a directory is for. It is 0 if the index is there.
    pub fn building(&self, need: &Need) -> f64 {
        match *need {
            _ if need.is_met(self.store) => 0.0,
            Need::Arrangement(source, 0) => {
                300.0 + self.turning(source.version.slot, self.rows(source.version)) + self.groups(source) * NEW_GROUP
            }
            Need::Rows(version, _) => 300.0 + self.rows(version) * INSERT_NUMBER,
            Need::Arrangement(source, _) => 300.0 + self.groups(source) * INSERT,
            Need::Ordered(version, _) => 500.0 + self.rows(version) * INSERT * 2.0,
            Need::Fields((ref shape, _)) => 300.0 + shape.candidates(self.store.dictionary) as f64 * INSERT,
        }
    }

    /// The work in each round to keep an index of a growing relation up to date.
    pub fn following(&self, need: &Need) -> f64 {
        let Some(version) = need.version().filter(|version| self.store.grows(version.slot)) else { return 0.0 };
        let delta = Version::delta(version.slot);
        let primary = self.relation(delta).primary();
        let (rows, groups) = (self.relation(delta).len() as f64, self.length(delta));
        match *need {
            Need::Arrangement(source, 0) if primary.is_some_and(|primary| primary.0 == source.column) => 0.0,
            // The relation is likely to grow faster yet, and a second arrangement doubles its memory.
            Need::Arrangement(_, 0) => 500.0 + self.turning(version.slot, rows) * if version.delta { 1.0 } else { 2.0 },
            Need::Arrangement(..) => 100.0 + groups * INSERT * if version.delta { 1.0 } else { 0.3 },
            Need::Rows(..) => 200.0 + rows * INSERT_NUMBER,
            _ => 500.0 + rows * INSERT * 4.0,
        }
    }

    /// This round's share of building an index and of keeping it up to date.
    pub fn upkeep(&self, need: &Need) -> f64 {
        let is_of_delta = need.version().is_some_and(|version| version.delta);
        self.following(need) + if is_of_delta { 0.0 } else { self.building(need) / self.reuse }
    }
}
