//! Equivalence relations, which take room for their members and not for their pairs.
//!
//! While one grows, it is stored as rows `(member, class)`, where a class is named by one of its members, and a call
//! `same(X, Y)` reads `(X, C)` and `(Y, C)`. When classes are joined, the members of the smaller take the name of the
//! larger, and those rows are the delta. So a member is in the delta only as often as its class doubles.

use crate::store::{Index, Outbox, Relation, Set};
use crate::term::dictionary::{Code, narrow};
use hashbrown::HashMap;

/// A forest with a tree for each class.
#[derive(Default)]
pub(crate) struct Partition {
    /// Members are numbered as they come.
    numbers: HashMap<Code, u32>,
    members: Vec<Code>,
    /// By number, each member's parent. A class's root is its own, and has its size.
    parents: Vec<u32>,
    sizes: Vec<usize>,
    /// How many rows the relation has.
    pub pairs: usize,
    /// If a history is kept, the pairs of the last round that were not equivalent before it.
    pub links: Option<Vec<[Code; 2]>>,
}

impl Partition {
    pub fn new(keeps_links: bool) -> Partition {
        Partition { links: keeps_links.then(Vec::new), ..Partition::default() }
    }

    fn root(&mut self, member: Code) -> u32 {
        let mut number = *self.numbers.entry(member).or_insert_with(|| {
            let number = narrow(self.members.len());
            self.members.push(member);
            self.parents.push(number);
            self.sizes.push(1);
            self.pairs += 1;
            number
        });
        while self.parents[number as usize] != number {
            let grandparent = self.parents[self.parents[number as usize] as usize];
            (self.parents[number as usize], number) = (grandparent, grandparent);
        }
        number
    }

    fn unjoined(&mut self, pairs: &Index) -> Vec<[Code; 2]> {
        let mut unjoined = Vec::new();
        for (key, set) in pairs.iter() {
            set.each(|other| {
                let [a, b] = [key[0], other].map(|it| self.numbers.contains_key(&it).then(|| self.root(it)));
                unjoined.extend((a.is_none() || a != b).then_some([key[0], other]));
            });
        }
        unjoined
    }

    /// Joins the classes of each of the `pairs`. Gives the rows of `classes` that this outdates, and the new ones.
    pub fn join(&mut self, pairs: &Index, classes: &Relation) -> (Option<Index>, Vec<Outbox>) {
        let (known, mut renamed) = (self.members.len(), Vec::new());
        self.links = self.links.take().map(|_| self.unjoined(pairs));
        for (key, set) in pairs.iter() {
            set.each(|other| {
                let mut roots = [key[0], other].map(|member| self.root(member) as usize);
                // Of equals, the one that has rows already keeps its name.
                roots.sort_unstable_by_key(|&root| (self.sizes[root], std::cmp::Reverse(root)));
                let [smaller, larger] = roots;
                if smaller != larger {
                    self.pairs += 2 * self.sizes[smaller] * self.sizes[larger];
                    self.sizes[larger] += self.sizes[smaller];
                    self.parents[smaller] = narrow(larger);
                    renamed.extend((smaller < known).then_some(smaller));
                }
            });
        }
        let (mut outdated, mut new) = (Index::new(1), Outbox::for_distinct_rows(1));
        for number in renamed.into_iter().chain(known..self.members.len()) {
            let (member, root) = (self.members[number], self.root(self.members[number]));
            let old = classes.primary().filter(|_| number < known).and_then(|(_, index)| index.get(&[member]));
            old.inspect(|&old| outdated.update(&[member], |_| old.clone()));
            new.push_set(&[self.members[root as usize]], old.cloned().unwrap_or(Set::one(member)), None);
        }
        ((outdated.rows > 0).then_some(outdated), vec![new])
    }
}

/// The finished relation, from its classes. The members of a class share one set.
pub(crate) fn pairs_of_classes(mut classes: Relation) -> Relation {
    let mut pairs = Index::new(1);
    for (_, class) in classes.take_sets().iter() {
        let class = class.clone().shared();
        class.each(|member| pairs.update(&[member], |_| class.clone()));
    }
    let mut relation = Relation::of_index(pairs, 1);
    relation.symmetric = true;
    relation
}
