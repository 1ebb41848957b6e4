//! Relations that choose among their rows, join them, or add to them: choices, lattices and equivalences.

use super::store::{Index, Key, Merge, Outbox, Relation, Scratch, Set};
use crate::context::Context;
use crate::error::Result;
use crate::probe::{reached, whim};
use crate::program::ProcedureId;
use crate::term::Symbol;
use crate::term::dictionary::{Code, Dictionary, narrow};
use crate::term::fold::least_upper_bounds;
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;

/// The rows in some outboxes, each once.
pub(super) fn distinct(outboxes: &mut [Outbox], width: usize, scratch: &mut Scratch) -> Index {
    let mut index = Index::new(width);
    index.merge(outboxes, Merge::union(), scratch, None);
    index
}

/// Puts a row in the outbox of a relation whose sets are of this column.
fn post(row: &[Code], column: usize, outbox: &mut Outbox) {
    let mut key = Key::from_slice(row);
    let cell = key.remove(column);
    outbox.push_row(&key, cell, None);
}

/// The keys that a relation's rows have taken.
pub(super) struct Choices<'p> {
    keys: &'p [Vec<usize>],
    /// By share, and then by key. Rows in different shares never compete, so with several keys there is one share.
    taken: Vec<Vec<HashSet<Key>>>,
}

fn claim(row: &[Code], key: &[usize]) -> Key {
    key.iter().map(|&at| row[at]).collect()
}

impl<'p> Choices<'p> {
    pub fn new(keys: &'p [Vec<usize>]) -> Choices<'p> {
        Choices { keys, taken: vec![vec![HashSet::new(); keys.len()]; if keys.len() == 1 { 64 } else { 1 }] }
    }

    /// The candidates whose keys are free. They are tried in the order of their values, which no
    /// thread's timing affects.
    pub fn choose(&mut self, candidates: Index, column: usize, dictionary: &Dictionary) -> Vec<Outbox> {
        let (keys, width, many) = (self.keys, candidates.width, candidates.rows > whim().map_or(4096, |_| 2));
        let mut shares: Vec<Vec<Code>> = vec![Vec::new(); self.taken.len()];
        Relation::of_index(candidates, column).each_row(|row| {
            let sum = keys
                .iter()
                .take(1)
                .flatten()
                .fold(0, |sum: Code, &at| sum.wrapping_add(row[at]).wrapping_mul(0x9e37_79b1));
            shares[(sum >> 26) as usize % self.taken.len()].extend_from_slice(row);
        });
        let choose = |mut chosen: Outbox, (rows, taken): (&Vec<Code>, &mut Vec<HashSet<Key>>)| {
            let is_free = |taken: &[HashSet<Key>], row: &[Code]| {
                keys.iter().zip(taken).all(|(key, taken)| !taken.contains(&claim(row, key)))
            };
            let mut rows: Vec<&[Code]> = rows.chunks_exact(width + 1).filter(|row| is_free(taken, row)).collect();
            rows.sort_unstable_by(|a, b| dictionary.compare_rows(a, b));
            for row in rows {
                if is_free(taken, row) {
                    keys.iter().zip(&mut *taken).for_each(|(key, taken)| _ = taken.insert(claim(row, key)));
                    post(row, column, &mut chosen);
                }
            }
            chosen
        };
        if many {
            reached("shared choice");
            return shares.par_iter().zip(&mut self.taken).fold(|| Outbox::for_distinct_rows(width), choose).collect();
        }
        let busy = shares.iter().zip(&mut self.taken).filter(|(rows, _)| !rows.is_empty());
        vec![busy.fold(Outbox::for_distinct_rows(width), choose)]
    }
}

/// The values that a relation holds in its lattice columns, by the values of the others.
pub(super) struct Joins<'p> {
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

/// An equivalence relation as its classes. In the index, the members of a class share one set, so the
/// relation takes room for its members and not for its pairs.
#[derive(Default)]
pub(super) struct Partition {
    /// Members are numbered as they come.
    numbers: HashMap<Code, u32>,
    members: Vec<Code>,
    /// By number, each member's parent. A class's root is its own.
    parents: Vec<u32>,
}

impl Partition {
    fn number(&mut self, member: Code) -> u32 {
        *self.numbers.entry(member).or_insert_with(|| {
            let number = narrow(self.members.len());
            self.members.push(member);
            self.parents.push(number);
            number
        })
    }

    fn root(&mut self, mut number: u32) -> u32 {
        while self.parents[number as usize] != number {
            let grandparent = self.parents[self.parents[number as usize] as usize];
            (self.parents[number as usize], number) = (grandparent, grandparent);
        }
        number
    }

    /// Joins the classes of each of the `pairs` in `all`, and puts the pairs that this adds in `news`.
    pub fn join(&mut self, pairs: &Index, all: &mut Index, news: &mut Index) {
        // The roots of each pair's classes, as the classes were.
        let mut roots = Vec::new();
        for (key, set) in pairs.iter() {
            set.each(|other| roots.extend([key[0], other].map(|member| self.number(member))));
        }
        roots.iter_mut().for_each(|number| *number = self.root(*number));
        for pair in roots.chunks_exact(2) {
            let (a, b) = (self.root(pair[0]), self.root(pair[1]));
            self.parents[a.max(b) as usize] = a.min(b);
        }
        roots.sort_unstable();
        roots.dedup();
        let mut touched: Vec<(u32, Code)> =
            roots.into_iter().map(|old| (self.root(old), self.members[old as usize])).collect();
        touched.sort_unstable();
        for class in touched.chunk_by(|a, b| a.0 == b.0) {
            let parts: Vec<(Code, Option<Set>)> =
                class.iter().map(|&(_, old)| (old, all.get(&[old]).cloned())).collect();
            if let [(_, Some(_))] = parts[..] {
                continue;
            }
            let members = |(old, part): &(Code, Option<Set>)| part.as_ref().map_or(vec![*old], Set::to_vec);
            let mut whole: Vec<Code> = parts.iter().flat_map(members).collect();
            whole.sort_unstable();
            let whole = Set::from_sorted(&whole).shared();
            for part in &parts {
                // The new pairs may be given with some old ones, which spares each small part a set of its own.
                let large = part.1.as_ref().filter(|part| part.len() * 4 > whole.len());
                let new = large.map_or_else(|| whole.clone(), |part| whole.difference(part).shared());
                for member in members(part) {
                    all.update(&[member], |_| whole.clone());
                    news.update(&[member], |_| new.clone());
                }
            }
        }
    }
}
