//! Relations that join the values derived for a key to their least upper bound.

use super::{Changes, distinct};
use crate::program::ProcedureId;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Index, Key, Outbox, Relation, Scratch};
use crate::term::Symbol;
use crate::term::dictionary::Code;
use crate::term::fold::least_upper_bounds;
use crate::term::function::Fault;
use hashbrown::HashMap;
use rayon::prelude::*;

/// Joining the values of fewer keys is not worth a task.
const KEYS_FOR_A_TASK: usize = 256;

/// Puts a row in the outbox of a relation whose sets are of this column.
fn post(row: &[Code], column: usize, outbox: &mut Outbox) {
    let mut key = Key::from_slice(row);
    let cell = key.remove(column);
    outbox.push_row(&key, cell, None);
}

/// The values that a relation holds in its lattice columns, which are its last, by the values of the others.
pub(crate) struct Joins<'p> {
    procedure: ProcedureId,
    /// The function that joins two values, for each lattice column.
    lubs: &'p [Symbol],
    held: HashMap<Key, Key>,
}

impl<'p> Joins<'p> {
    pub fn new(procedure: ProcedureId, lubs: &'p [Symbol]) -> Joins<'p> {
        Joins { procedure, lubs, held: HashMap::new() }
    }

    fn key<'r>(&self, row: &'r [Code]) -> &'r [Code] {
        &row[..row.len() - self.lubs.len()]
    }

    fn values<'r>(&self, row: &'r [Code]) -> &'r [Code] {
        &row[row.len() - self.lubs.len()..]
    }

    /// The least upper bounds of some rows that have one key, and of what is held for it.
    fn bounds(&self, rows: &[&[Code]], context: &Context<'_>) -> std::result::Result<Key, Fault> {
        let held = self.held.get(self.key(rows[0]));
        if let [only] = rows
            && held.is_none_or(|held| held[..] == *self.values(only))
        {
            return Ok(Key::from_slice(self.values(only)));
        }
        let dictionary = context.dictionary;
        let terms = |codes: &[Code]| codes.iter().map(|&code| dictionary.decode(code)).collect();
        let derived = rows.iter().map(|row| terms(self.values(row))).collect();
        let bounds = least_upper_bounds(self.lubs, derived, held.map(|held| terms(held)), &context.program.functions)?;
        Ok(bounds.iter().map(|bound| dictionary.encode(bound)).collect())
    }

    /// The bounds of each of some groups of rows.
    fn all_bounds(&self, groups: &[&[&[Code]]], context: &Context<'_>) -> Result<Vec<Key>> {
        let groups = groups.par_iter().with_min_len(KEYS_FOR_A_TASK);
        let outcomes: Vec<_> = groups.map(|rows| self.bounds(rows, context)).collect();
        // Codes depend on the threads, so of several faults the one to tell is found by its text.
        let faults = outcomes.iter().filter_map(|outcome| outcome.as_ref().err());
        if let Some(fault) = faults.min_by_key(|fault| fault.to_string()) {
            return Err(context.program.procedures[self.procedure].join_fault(context.program, fault));
        }
        Ok(outcomes.into_iter().flatten().collect())
    }

    /// Joins the candidates with what is held, for a relation whose sets are `column`.
    pub(super) fn join(
        &mut self,
        candidates: Index,
        column: usize,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<Changes> {
        let width = candidates.width;
        let mut codes = Vec::new();
        Relation::of_index(candidates, column).each_row(|row| codes.extend_from_slice(row));
        let mut rows: Vec<&[Code]> = codes.chunks_exact(width + 1).collect();
        rows.par_sort_unstable();
        let groups: Vec<&[&[Code]]> = rows.chunk_by(|a, b| self.key(a) == self.key(b)).collect();

        let mut superseded = Outbox::for_distinct_rows(width);
        let mut new = Outbox::for_distinct_rows(width);
        for (rows, bounds) in groups.iter().zip(self.all_bounds(&groups, context)?) {
            let key = self.key(rows[0]);
            match self.held.insert(Key::from_slice(key), bounds.clone()) {
                Some(old) if old == bounds => continue,
                Some(old) => post(&[key, &old].concat(), column, &mut superseded),
                None => {}
            }
            post(&[key, &bounds].concat(), column, &mut new);
        }
        Ok(Changes { outdated: Some(distinct(&mut [superseded], width, scratch)), new: vec![new] })
    }
}
