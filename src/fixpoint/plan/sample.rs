//! Samples of the rows that reach a point of a plan.
//!
//! Statistics describe each relation alone, and go wrong where a join's columns are correlated. So a dear plan is
//! searched for with a sample of the rows that reach each point: the [sampler](super::sampler) runs a step on them and
//! counts what it lets through, and a sample of that goes on. This is the index-based join sampling of Leis and others (2017).

use crate::fixpoint::query::Register;
use crate::fixpoint::step::Hold;
use crate::store::{Key, Set};
use crate::term::dictionary::Code;
use smallvec::SmallVec;
use std::rc::Rc;

#[derive(Clone)]
pub(super) enum HeldSet<'s> {
    Stored(&'s Set),
    Made(Rc<Set>),
}

impl HeldSet<'_> {
    pub fn made(set: Set) -> Self {
        HeldSet::Made(Rc::new(set))
    }
}

impl std::ops::Deref for HeldSet<'_> {
    type Target = Set;

    fn deref(&self) -> &Set {
        match self {
            HeldSet::Stored(set) => set,
            HeldSet::Made(set) => set,
        }
    }
}

#[derive(Clone)]
pub(super) struct Row<'s> {
    pub registers: SmallVec<[Code; 20]>,
    pub held: SmallVec<[(Register, HeldSet<'s>); 2]>,
}

impl<'s> Row<'s> {
    /// The values of some registers.
    pub fn key(&self, registers: &[Register]) -> Key {
        registers.iter().map(|&register| self.registers[register]).collect()
    }

    /// The set that is held for a register.
    pub fn set(&self, register: Register) -> Option<&Set> {
        self.held.iter().find(|(own, _)| *own == register).map(|(_, set)| &**set)
    }

    /// A copy in which a register has this value.
    pub fn with_value(&self, register: Register, value: Code) -> Row<'s> {
        let mut row = self.clone();
        row.registers[register] = value;
        row
    }

    /// The row with no set held for a register.
    pub fn without(mut self, register: Register) -> Row<'s> {
        self.held.retain(|(own, _)| *own != register);
        self
    }

    /// The row with one more set held, unless that is empty.
    pub fn holding(self, Hold { register, meets }: Hold, set: HeldSet<'s>) -> Option<Row<'s>> {
        let set = match self.set(register) {
            Some(held) if meets => HeldSet::made(held.intersection(&set)),
            _ => set,
        };
        if set.is_empty() {
            return None;
        }
        let mut row = self.without(register);
        row.held.push((register, set));
        Some(row)
    }
}

/// Rows that stand, each for as many as any other, for all that reach a point of a plan.
pub(super) struct Sample<'s> {
    pub rows: Vec<Row<'s>>,
    /// How many rows the last step passed on for each that came. If it passed on none, this is an upper bound.
    pub fanout: f64,
}

impl<'s> Sample<'s> {
    /// The one row that a plan starts with.
    pub fn start(registers: &[Code]) -> Sample<'s> {
        Sample { rows: vec![Row { registers: registers.into(), held: SmallVec::new() }], fanout: 1.0 }
    }

    /// The `rows` that a step has passed on, each of which adds `weight` to its fanout.
    pub fn weighing(rows: Vec<Row<'s>>, weight: f64) -> Sample<'s> {
        /// If no row has passed, the next one tried might have.
        const IF_NONE: f64 = 0.5;
        Sample { fanout: (rows.len() as f64).max(IF_NONE) * weight, rows }
    }

    /// The `rows` that are left of so many that were `tried`.
    pub fn left_of(rows: Vec<Row<'s>>, tried: usize) -> Sample<'s> {
        Sample::weighing(rows, (tried as f64).recip())
    }

    /// The sample after a step that makes at most one row of each.
    pub fn filter_map(&self, next: impl FnMut(&Row<'s>) -> Option<Row<'s>>) -> Sample<'s> {
        Sample::left_of(self.rows.iter().filter_map(next).collect(), self.len())
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The mean size of the set held for each register that has one.
    pub fn held(&self) -> impl Iterator<Item = (Register, f64)> {
        self.rows[0].held.iter().map(|&(register, _)| {
            let members: usize = self.rows.iter().filter_map(|row| row.set(register)).map(Set::len).sum();
            (register, members as f64 / self.len() as f64)
        })
    }

    /// The same rows, with no sets held for some registers.
    pub fn without(&self, registers: &[Register]) -> Sample<'s> {
        let rows = self.rows.iter().map(|row| registers.iter().copied().fold(row.clone(), Row::without)).collect();
        Sample { rows, fanout: self.fanout }
    }

    /// How many different values some registers have in all the `rows` that this is a sample of. It is Chao's estimate,
    /// which infers the values that the sample missed from those that it met once and twice.
    pub fn different(&self, registers: &[Register], rows: f64) -> f64 {
        /// With fewer repeats in the sample, they say nothing.
        const LEAST_REPEATS: usize = 2;
        /// Rows that come from one earlier row are sampled together, and repeat more than others do. So at least this
        /// share of the values that seem to be alone are taken to be.
        const TRULY_ALONE: f64 = 0.25;
        let mut keys = Vec::from_iter(self.rows.iter().map(|row| crate::term::hash_of(&row.key(registers)[..])));
        keys.sort_unstable();
        let frequencies = || keys.chunk_by(|a, b| a == b).map(<[u64]>::len);
        let seen = frequencies().count();
        if keys.len() - seen < LEAST_REPEATS {
            return rows;
        }
        let [once, twice] = [1, 2].map(|times| frequencies().filter(|&frequency| frequency == times).count() as f64);
        let missed = once * once / (2.0 * twice + 1.0);
        let at_least = rows * once / keys.len() as f64 * TRULY_ALONE;
        (seen as f64 + missed).max(at_least).min(rows)
    }
}
