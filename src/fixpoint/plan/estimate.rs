//! What a step would cost and let through, from the relations' present sizes. Costs are about nanoseconds.

use super::step::Source;
use crate::fixpoint::store::{Columns, Part, Relation, Store, Version};
use crate::program::strata::Stratum;

/// Handing one row to the output.
pub(super) const EMIT: f64 = 25.0;
/// Going from one step to the next.
pub(super) const STEP: f64 = 7.0;
/// An index with more keys than this does not stay in cache.
const LARGE: f64 = 100_000.0;
/// Putting one row in an index.
const INSERT: f64 = 30.0;

/// The work to go through a set of `size` codes out of `domain`: a code at a time, or a vector at a time.
pub(super) fn set_work(size: f64, domain: f64) -> f64 {
    2.0 + (size * 1.5).min(domain / 200.0 + 6.0).max(size / 200.0)
}

fn bits(columns: impl Iterator<Item = usize>) -> Columns {
    columns.filter(|&column| column < 64).map(|column| 1 << column).sum()
}

#[derive(Clone, Copy)]
pub(crate) struct Estimates<'a> {
    pub store: &'a Store,
    pub stratum: &'a Stratum<'a>,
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
        self.distinct(Version::all(source.version.procedure), source.column).max(self.set_size(source))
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
        if groups > LARGE { 30.0 } else { 8.0 }
    }

    pub fn exists(&self, source: Source) -> bool {
        self.relation(source.version).arrangement(source.column).is_some()
    }

    /// This round's share of building the arrangement, or its directory for `part`, and of keeping it up to date.
    pub fn upkeep(&self, source: Source, part: Part) -> f64 {
        let relation = self.relation(source.version);
        let share = if source.version.news { 1.0 } else { 1.0 / self.reuse };
        if part != 0 {
            let exists = relation.arrangement(source.column).is_some_and(|found| found.directory(part).is_some());
            return if exists && !source.version.news { 0.0 } else { self.groups(source) * INSERT * share };
        }
        // A dense relation of two columns is turned round by words, and not by rows.
        let cells = || {
            self.distinct(Version::all(source.version.procedure), 0)
                * self.distinct(Version::all(source.version.procedure), 1)
        };
        let turning = |rows: f64| {
            if relation.width() == 2 && rows * 32.0 > cells() { rows * INSERT / 8.0 } else { rows * INSERT }
        };
        let is_primary = relation.primary().is_some_and(|(column, _)| column == source.column);
        let building = match relation.primary() {
            _ if is_primary || (self.exists(source) && !source.version.news) => 0.0,
            // Loose rows must be arranged somehow.
            None => self.rows(source.version) * INSERT * share / 4.0,
            Some(_) => turning(self.rows(source.version)) * share,
        };
        let grows = !is_primary && !source.version.news && self.stratum.has(source.version.procedure);
        building + if grows { turning(self.rows(Version::news(source.version.procedure))) } else { 0.0 }
    }
}
