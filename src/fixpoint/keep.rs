//! Relations that choose among their rows, or add to them: choices and equivalences.

use super::store::{Index, Key, Merge, Outbox, Relation, Scratch, Set};
use crate::probe::{reached, whim};
use crate::term::dictionary::{Code, Dictionary, narrow};
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;

/// The rows in some outboxes, each once.
pub(super) fn distinct(outboxes: &mut [Outbox], width: usize, scratch: &mut Scratch) -> Index {
    let mut index = Index::new(width);
    index.merge(outboxes, Merge::union(), scratch, None);
    index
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
                    let mut key = Key::from_slice(row);
                    let cell = key.remove(column);
                    chosen.push_row(&key, cell, None);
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
