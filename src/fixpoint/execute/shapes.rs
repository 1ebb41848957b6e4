//! The steps that put a value together from its fields, or take it apart. Each first asks the cache for what all the
//! rows will read.

use super::Run;
use super::batch::Batch;
use super::guards::ABSENT;
use crate::fixpoint::query::{Guard, Test};
use crate::store::{Keys, Lanes, PerLane, Shape};
use crate::term::dictionary::Code;

impl Run<'_> {
    /// Finds the value that has each lane's fields. One that is not known is absent, unless it is to be `stored`.
    pub(super) fn assemble(&self, shape: &Shape, stored: bool, fields: &Keys<'_>, wholes: &mut PerLane<Code>) {
        let dictionary = self.dictionary;
        let Shape::Tuple(tuples) = shape else {
            if fields.len > 1 {
                fields.each(|_, parts| dictionary.warm_compound(parts));
            }
            return fields.each(|_, parts| {
                let whole = if stored { Some(dictionary.compound(parts)) } else { dictionary.known_compound(parts) };
                wholes.push(whole.unwrap_or(ABSENT));
            });
        };
        if stored { tuples.number_all(fields, wholes) } else { tuples.find_all(fields, ABSENT, wholes) }
    }

    /// Gives an equation's or a shape's inputs their values from its output, or tests those that they have.
    #[inline(never)]
    pub(super) fn invert(&self, guard: &Guard, binds: &[bool], batch: &mut Batch) -> Lanes {
        let mut wholes = PerLane::new();
        wholes.extend(batch.values(guard.output.unwrap_or_default()).iter().copied());
        let lanes = Lanes::all(batch.len());
        match &guard.test {
            Test::Equal => take_fields(guard, binds, lanes, batch, |lane, _| wholes[lane]),
            Test::Shape { shape: Shape::Tuple(tuples), .. } => {
                let mut fields = PerLane::new();
                fields.extend(wholes.iter().map(|&whole| tuples.fields(whole)));
                take_fields(guard, binds, lanes, batch, |lane, at| fields[lane][at])
            }
            _ => {
                wholes.iter().for_each(|&whole| self.dictionary.warm_parts(whole));
                let mut parts = PerLane::new();
                parts.extend(wholes.iter().map(|&whole| self.dictionary.parts(whole)));
                let lanes = batch.passing(|lane| parts[lane].is_some_and(|parts| parts.len() == binds.len()));
                take_fields(guard, binds, lanes, batch, |lane, at| parts[lane].map_or(ABSENT, |parts| parts.get(at)))
            }
        }
    }
}

/// Gives each input that it `binds` a field in some lanes, and keeps the lanes in which the other inputs equal theirs.
#[inline(always)]
fn take_fields(
    guard: &Guard,
    binds: &[bool],
    mut lanes: Lanes,
    batch: &mut Batch,
    field: impl Fn(usize, usize) -> Code,
) -> Lanes {
    for (at, (&input, &binds)) in guard.inputs.iter().zip(binds).enumerate() {
        let values = batch.values_mut(input);
        if binds {
            lanes.positions().for_each(|lane| values[lane] = field(lane, at));
        } else {
            lanes.retain(|lane| values[lane] == field(lane, at));
        }
    }
    lanes
}
