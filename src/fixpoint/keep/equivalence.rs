//! Equivalence relations, which take room for their members and not for their pairs.
//!
//! While one grows, it is stored as rows `(member, class)`, where a class is named by one of its members, and a call
//! `same(X, Y)` reads `(X, C)` and `(Y, C)`. When classes are joined, the members of the smaller take the name of the
//! larger, and those rows are the delta. So a member is in the delta only as often as its class doubles.

use super::Changes;
use crate::store::{Index, Outbox, Relation, Set};
use crate::term::dictionary::{Code, narrow};
use hashbrown::HashMap;
use std::cmp::Reverse;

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

/// Visits each row of a relation of two columns.
fn each_pair(pairs: &Index, mut visit: impl FnMut([Code; 2])) {
    for (key, set) in pairs.iter() {
        set.each(|other| visit([key[0], other]));
    }
}

impl Partition {
    /// One that notes its links, for a history.
    pub fn with_links() -> Partition {
        Partition { links: Some(Vec::new()), ..Partition::default() }
    }

    /// A member's number. One that is new becomes a class of its own.
    fn enrol(&mut self, member: Code) -> usize {
        let number = self.numbers.entry(member).or_insert_with(|| {
            let number = narrow(self.members.len());
            self.members.push(member);
            self.parents.push(number);
            self.sizes.push(1);
            self.pairs += 1;
            number
        });
        *number as usize
    }

    /// The root of a member's class. It halves the path there.
    fn root(&mut self, mut number: usize) -> usize {
        while self.parents[number] as usize != number {
            let grandparent = self.parents[self.parents[number] as usize];
            self.parents[number] = grandparent;
            number = grandparent as usize;
        }
        number
    }

    fn are_equivalent(&mut self, pair: [Code; 2]) -> bool {
        match pair.map(|member| self.numbers.get(&member).copied()) {
            [Some(a), Some(b)] => self.root(a as usize) == self.root(b as usize),
            _ => false,
        }
    }

    fn note_links(&mut self, pairs: &Index) {
        let mut links = Vec::new();
        each_pair(pairs, |pair| {
            if !self.are_equivalent(pair) {
                links.push(pair);
            }
        });
        self.links = Some(links);
    }

    /// Joins the classes of two members. If they were two, it gives the root of the one that loses its name.
    fn unite(&mut self, pair: [Code; 2]) -> Option<usize> {
        let mut roots = pair.map(|member| self.enrol(member)).map(|number| self.root(number));
        // Of equals, the one that has rows already keeps its name.
        roots.sort_unstable_by_key(|&root| (self.sizes[root], Reverse(root)));
        let [smaller, larger] = roots;
        if smaller == larger {
            return None;
        }
        self.pairs += 2 * self.sizes[smaller] * self.sizes[larger];
        self.sizes[larger] += self.sizes[smaller];
        self.parents[smaller] = narrow(larger);
        Some(smaller)
    }

    /// The name of a member's class.
    fn name(&mut self, number: usize) -> Code {
        let root = self.root(number);
        self.members[root]
    }

    /// Joins the classes of each of the `pairs`, and tells what that changes in the rows of `classes`.
    pub(super) fn join(&mut self, pairs: &Index, classes: &Relation) -> Changes {
        if self.links.is_some() {
            self.note_links(pairs);
        }
        let first_new = self.members.len();
        let mut renamed = Vec::new();
        each_pair(pairs, |pair| renamed.extend(self.unite(pair).filter(|&root| root < first_new)));

        let mut outdated = Index::new(1);
        let mut new = Outbox::for_distinct_rows(1);
        for root in renamed {
            let old_name = [self.members[root]];
            let members = classes.primary().and_then(|(_, index)| index.get(&old_name));
            let members = members.expect("a class has a row for each member");
            outdated.update(&old_name, |_| members.clone());
            new.push_set(&[self.name(root)], members.clone(), None);
        }
        for number in first_new..self.members.len() {
            new.push_set(&[self.name(number)], Set::one(self.members[number]), None);
        }
        Changes { outdated: (outdated.rows > 0).then_some(outdated), new: vec![new] }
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
