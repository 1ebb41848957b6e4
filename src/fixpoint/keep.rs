//! Relations that choose among their rows, or add to them: choices and equivalences.

use super::store::{Index, Key, Merge, Outbox, Relation, Scratch, Set};
use crate::term::dictionary::{Code, Dictionary};
use hashbrown::{HashMap, HashSet};

/// The rows in some outboxes, each once.
pub(super) fn distinct(outboxes: &mut [Outbox], width: usize, scratch: &mut Scratch) -> Index {
    let mut index = Index::new(width);
    index.merge(outboxes, Merge::union(), scratch, None);
    index
}

/// The keys that a relation's rows have taken.
pub(super) struct Choices<'p> {
    keys: &'p [Vec<usize>],
    taken: Vec<HashSet<Key>>,
}

impl<'p> Choices<'p> {
    pub fn new(keys: &'p [Vec<usize>]) -> Choices<'p> {
        Choices { keys, taken: vec![HashSet::new(); keys.len()] }
    }

    /// The candidates whose keys are free. They are tried in the order of their values, which no
    /// thread's timing affects.
    pub fn choose(&mut self, candidates: Index, column: usize, dictionary: &Dictionary) -> Outbox {
        let claims =
            |row: &[Code]| self.keys.iter().map(|key| key.iter().map(|&at| row[at]).collect()).collect::<Vec<Key>>();
        let is_free = |taken: &[HashSet<Key>], claims: &[Key]| {
            claims.iter().zip(taken).all(|(claim, taken)| !taken.contains(claim))
        };
        let (mut chosen, mut rows) = (Outbox::for_distinct_rows(candidates.width), Vec::new());
        Relation::of_index(candidates, column)
            .each_row(|row| rows.extend(is_free(&self.taken, &claims(row)).then(|| Key::from_slice(row))));
        rows.sort_unstable_by(|a, b| dictionary.compare_rows(a, b));
        for mut row in rows {
            let claims = claims(&row);
            if is_free(&self.taken, &claims) {
                claims.into_iter().zip(&mut self.taken).for_each(|(claim, taken)| _ = taken.insert(claim));
                let cell = row.remove(column);
                chosen.push_row(&row, cell, None);
            }
        }
        chosen
    }
}

/// An equivalence relation as its classes. In the index, the members of a class share one set, so the
/// relation takes room for its members and not for its pairs.
#[derive(Default)]
pub(super) struct Partition {
    /// Each member's parent. A class's root is its own.
    parents: HashMap<Code, Code>,
}

impl Partition {
    fn root(&mut self, mut member: Code) -> Code {
        loop {
            let parent = *self.parents.entry(member).or_insert(member);
            if parent == member {
                return member;
            }
            let grandparent = self.parents[&parent];
            self.parents.insert(member, grandparent);
            member = grandparent;
        }
    }

    /// Joins the classes of each of the `pairs` in `all`, and puts the pairs that this adds in `news`.
    pub fn join(&mut self, pairs: &Index, all: &mut Index, news: &mut Index) {
        // A member of each class that the pairs touch, as the classes were.
        let mut touched = HashSet::new();
        let mut links = Vec::new();
        for (key, set) in pairs.iter() {
            set.each(|other| links.push((self.root(key[0]), self.root(other))));
        }
        for (a, b) in links {
            touched.extend([a, b]);
            let (a, b) = (self.root(a), self.root(b));
            self.parents.insert(a, b);
        }
        let mut touched: Vec<(Code, Code)> = touched.into_iter().map(|old| (self.root(old), old)).collect();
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
