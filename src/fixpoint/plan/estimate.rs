//! What a step would cost and let through, from the relations' present sizes. Costs are about nanoseconds.

use super::step::Source;
use crate::fixpoint::store::{Part, Relation, Store, Version};
use crate::program::strata::Stratum;

/// Handing one row to the output.
pub(super) const EMIT: f64 = 20.0;
/// Going from one step to the next.
pub(super) const STEP: f64 = 4.0;
/// Putting one row in an index.
const INSERT: f64 = 25.0;

/// The work to go through a set of `size` codes out of `domain`: a code at a time, or a vector at a time.
pub(super) fn set_work(size: f64, domain: f64) -> f64 {
    2.0 + (size * 1.5).min(domain / 200.0 + 6.0).max(size / 200.0)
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

    /// How many different values a column has. New rows are taken to be spread as all rows are.
    pub fn distinct(&self, version: Version, column: usize) -> f64 {
        let among_all = self.store[Version::all(version.procedure)].distinct(column);
        match self.relation(version).primary() {
            Some((sets, index)) if sets != column && index.width == 1 => index.groups.max(1) as f64,
            Some((sets, index)) if sets != column => among_all.min(index.groups.max(1) as f64),
            _ => among_all.min(self.rows(version)),
        }
    }

    /// How many different keys the arrangement has.
    pub fn groups(&self, source: Source) -> f64 {
        let relation = self.relation(source.version);
        relation.arrangement(source.column).map_or_else(
            || self.combinations(source.version, (0..relation.width()).filter(|&column| column != source.column)),
            |arrangement| arrangement.index.groups.max(1) as f64,
        )
    }

    /// How many different values some columns have together, if they are independent.
    pub fn combinations(&self, version: Version, columns: impl Iterator<Item = usize>) -> f64 {
        columns.map(|column| self.distinct(version, column)).product::<f64>().min(self.rows(version))
    }

    /// How many different values `part` of the arrangement's keys has.
    pub fn parts(&self, source: Source, part: Part) -> f64 {
        let known = self.relation(source.version).arrangement(source.column).and_then(|found| found.directory(part));
        let columns =
            (0..64).filter(|cell| part >> cell & 1 == 1).map(|cell| cell + usize::from(cell >= source.column));
        known
            .map_or_else(|| self.combinations(source.version, columns), |directory| directory.groups as f64)
            .clamp(1.0, self.groups(source))
    }

    /// One lookup in an index of this many keys. A large one misses the cache.
    pub fn lookup(groups: f64) -> f64 {
        if groups > 100_000.0 { 25.0 } else { 7.0 }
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
        let is_primary = relation.primary().is_some_and(|(column, _)| column == source.column);
        let building = match relation.primary() {
            _ if is_primary || (self.exists(source) && !source.version.news) => 0.0,
            // Loose rows must be arranged somehow.
            None => self.rows(source.version) * INSERT * share / 4.0,
            Some(_) => self.rows(source.version) * INSERT * share,
        };
        let grows = !is_primary && !source.version.news && self.stratum.has(source.version.procedure);
        building + if grows { self.store[Version::news(source.version.procedure)].len() as f64 * INSERT } else { 0.0 }
    }
}
