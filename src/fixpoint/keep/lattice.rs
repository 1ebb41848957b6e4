//! Relations that join the values derived for a key to their least upper bound.

use super::post;
use crate::program::ProcedureId;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Index, Key, Outbox, Relation};
use crate::term::Symbol;
use crate::term::dictionary::Code;
use crate::term::fold::least_upper_bounds;
use hashbrown::HashMap;
use rayon::prelude::*;

/// The values that a relation holds in its lattice columns, by the values of the others.
pub(crate) struct Joins<'p> {
    procedure: ProcedureId,
    lubs: &'p [Symbol],
    held: HashMap<Key, Key>,
}

impl<'p> Joins<'p> {
    pub fn new(procedure: ProcedureId, lubs: &'p [Symbol]) -> Joins<'p> {
        Joins { procedure, lubs, held: HashMap::new() }
    }

    /// Joins the candidates with what is held. Gives the rows that are superseded, and the rows that are new.
    pub fn join(&mut self, candidates: Index, column: usize, context: &Context<'_>) -> Result<[Vec<Outbox>; 2]> {
        let (program, dictionary, width) = (context.program, context.dictionary, candidates.width);
        let (leading, mut codes) = (width + 1 - self.lubs.len(), Vec::new());
        Relation::of_index(candidates, column).each_row(|row| codes.extend_from_slice(row));
        let mut rows: Vec<&[Code]> = codes.chunks_exact(width + 1).collect();
        rows.par_sort_unstable();
        let groups: Vec<&[&[Code]]> = rows.chunk_by(|a, b| a[..leading] == b[..leading]).collect();

        let terms = |codes: &[Code]| codes.iter().map(|&code| dictionary.decode(code)).collect();
        let bounds = |group: &&[&[Code]]| match (group, self.held.get(&group[0][..leading])) {
            ([only], held) if held.is_none_or(|held| held[..] == only[leading..]) => {
                Ok(Key::from_slice(&only[leading..]))
            }
            (_, held) => {
                let derived = group.iter().map(|row| terms(&row[leading..])).collect();
                let bounds = least_upper_bounds(self.lubs, derived, held.map(|held| terms(held)), &program.functions);
                bounds.map(|bounds| bounds.iter().map(|bound| dictionary.encode(bound)).collect())
            }
        };
        let bounds: Vec<_> = groups.par_iter().with_min_len(256).map(bounds).collect();
        // Codes depend on the threads, so of several faults the one to tell is found by its text.
        if let Some(fault) =
            bounds.iter().filter_map(|bounds| bounds.as_ref().err()).min_by_key(|fault| fault.to_string())
        {
            return Err(program.procedures[self.procedure].join_fault(program, fault));
        }

        let [mut superseded, mut new] = [width; 2].map(Outbox::for_distinct_rows);
        for (group, bounds) in groups.iter().zip(bounds.into_iter().flatten()) {
            let key = &group[0][..leading];
            let old = self.held.insert(Key::from_slice(key), bounds.clone());
            if old.as_ref() != Some(&bounds) {
                old.inspect(|old| post(&[key, old].concat(), column, &mut superseded));
                post(&[key, &bounds].concat(), column, &mut new);
            }
        }
        Ok([vec![superseded], vec![new]])
    }
}
