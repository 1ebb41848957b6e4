//! What is estimated of a relation and of its indexes, from its present size and its statistics.

use super::costs::{self, guess, index};
use super::policy::policy;
use crate::fixpoint::step::{Need, Source};
use crate::store::{Columns, Part, Relation, Rows, SHARING_FOR_FLAT, SHARING_FOR_SETS, Shape, Slot, Store, Version};

/// How many of a relation's columns can be in a key, or have statistics.
pub(super) const KEY_COLUMNS: usize = Columns::BITS as usize;

/// Those of some columns that can be in a key, as bits.
pub(super) fn bits(columns: impl IntoIterator<Item = usize>) -> Columns {
    columns.into_iter().filter(|&column| column < KEY_COLUMNS).map(|column| 1 << column).sum()
}

#[derive(Clone, Copy)]
pub(crate) struct Estimates<'a> {
    pub store: &'a Store<'a>,
    /// How many rounds are expected to share the cost of building an index.
    pub reuse: f64,
    /// The round that is under way, from 1.
    pub round: usize,
}

impl<'a> Estimates<'a> {
    /// For a plan that runs once.
    pub fn for_one_run(store: &'a Store<'a>) -> Estimates<'a> {
        Estimates { store, reuse: 1.0, round: 1 }
    }

    /// For a plan that is made in this round of a recursion.
    pub fn in_round(store: &'a Store<'a>, round: usize) -> Estimates<'a> {
        Estimates { store, reuse: guess::rounds_to_come(round), round }
    }

    pub fn relation(&self, version: Version) -> &Relation {
        &self.store[version]
    }

    /// How many rows it has, but at least one, so that it can be divided by.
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

    /// The same for one column.
    pub fn distinct(&self, version: Version, column: usize) -> f64 {
        self.combinations(version, std::iter::once(column))
    }

    /// How many values a column's sets are drawn from.
    pub fn domain(&self, source: Source) -> f64 {
        let all = Version::all(source.version.slot);
        let relation = self.relation(all);
        let different = if relation.width() > 1 { relation.different(bits([source.column])) } else { 0.0 };
        self.distinct(all, source.column).max(different).max(self.set_size(source))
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
        let relation = self.relation(source.version);
        if let Some(arrangement) = relation.arrangement(source.column) {
            return arrangement.index.groups.max(1) as f64;
        }
        let different = relation.different(bits(self.key_columns(source)));
        different.max(self.combinations(source.version, self.key_columns(source)))
    }

    /// How many different values `part` of the arrangement's keys has, if its rows were spread evenly.
    pub fn parts(&self, source: Source, part: Part) -> f64 {
        let columns = self.key_columns(source).take(KEY_COLUMNS).enumerate().filter(|(cell, _)| part >> cell & 1 == 1);
        self.combinations(source.version, columns.map(|(_, column)| column)).min(self.groups(source))
    }

    /// Whether an arrangement is there already.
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
        let is_cheap = self.reuse > 1.0 && self.rows(source.version) < costs::KEYS_IN_CACHE;
        self.set_size(source) >= if is_cheap { SHARING_FOR_FLAT } else { SHARING_FOR_SETS }
    }

    /// Whether a column's values may be read as sets.
    pub fn may_arrange(&self, source: Source) -> bool {
        !self.is_flat(source.version) || self.exists(source) || policy().arranges(source, self.earns_its_room(source))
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
        let values = match self.store.fields(of) {
            Some(index) => index.groups as f64,
            None => of.0.candidates(self.store.dictionary) as f64 / guess::TERMS_PER_FIELD,
        };
        values.max(1.0)
    }

    /// The work to put `rows` of a relation in another arrangement.
    fn turning(&self, slot: Slot, rows: f64) -> f64 {
        let all = self.relation(Version::all(slot));
        if all.width() == 2 {
            index::turn_pairs(rows, || all.different(bits([0])) * all.different(bits([1])))
        } else {
            rows * index::INSERT
        }
    }

    /// The work to build an index, less the arrangement that a directory is for. It is 0 if the index is there.
    pub fn building(&self, need: &Need) -> f64 {
        if need.is_met(self.store) {
            return 0.0;
        }
        match *need {
            Need::Arrangement(source, 0) => {
                let turning = self.turning(source.version.slot, self.rows(source.version));
                index::START + turning + self.groups(source) * index::NEW_GROUP
            }
            Need::Arrangement(source, _) => index::START + self.groups(source) * index::INSERT,
            Need::Rows(version, _) => index::START + self.rows(version) * index::INSERT_NUMBER,
            Need::Ordered(version, order) => {
                index::START_ORDERED + self.rows(version) * order.axis_count() as f64 * index::INSERT_ORDERED
            }
            Need::Fields((ref shape, _)) => {
                index::START + shape.candidates(self.store.dictionary) as f64 * index::INSERT
            }
        }
    }

    /// The work to build those of some indexes that are not there, other than the indexes of a delta.
    pub fn missing(&self, needs: &[Need]) -> f64 {
        needs.iter().filter(|need| !is_of_delta(need)).map(|need| self.building(need)).sum()
    }

    /// The work in each round to keep an index of a growing relation up to date.
    fn following(&self, need: &Need) -> f64 {
        let Some(version) = need.version().filter(|version| self.store.grows(version.slot)) else { return 0.0 };
        let delta = Version::delta(version.slot);
        let primary_column = self.relation(delta).primary().map(|(column, _)| column);
        let rows = self.relation(delta).len() as f64;
        match *need {
            Need::Arrangement(source, 0) if primary_column == Some(source.column) => 0.0,
            Need::Arrangement(_, 0) => {
                let weight = if version.delta { 1.0 } else { index::SECOND_ARRANGEMENT };
                index::VISIT_ARRANGEMENT + self.turning(version.slot, rows) * weight
            }
            Need::Arrangement(..) => {
                let share_new = if version.delta { 1.0 } else { guess::NEW_KEYS };
                index::VISIT_DIRECTORY + self.length(delta) * index::INSERT * share_new
            }
            Need::Rows(..) => index::VISIT_ROWS + rows * index::INSERT_NUMBER,
            Need::Ordered(_, order) => {
                (index::START_ORDERED + rows * index::INSERT_ORDERED_GROWING) * order.axis_count() as f64
            }
            Need::Fields(_) => 0.0,
        }
    }

    /// This round's share of building an index and of keeping it up to date.
    pub fn upkeep(&self, need: &Need) -> f64 {
        let building = if is_of_delta(need) { 0.0 } else { self.building(need) / self.reuse };
        self.following(need) + building
    }
}

/// Whether an index is of a delta, so that each round builds it anew.
fn is_of_delta(need: &Need) -> bool {
    need.version().is_some_and(|version| version.delta)
}
