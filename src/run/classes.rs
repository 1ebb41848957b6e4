//! The classes of an equivalence, as they were after any number of its links.
//!
//! They are a union-find forest whose paths are never shortened, so that each edge keeps the link that made it.

use super::history::Record;
use crate::term::dictionary::Code;
use hashbrown::HashMap;

/// More links than any equivalence has, so that after so many it has them all.
const ALL_LINKS: usize = usize::MAX;

/// The edge from a member that was the root of a class to the root of the class that it was joined to.
#[derive(Clone, Copy)]
struct Edge {
    /// The position of the link that made it.
    link: usize,
    parent: usize,
}

/// The size that a class had from one link on.
struct Growth {
    link: usize,
    size: usize,
}

struct Member {
    /// The position of its first link.
    born: usize,
    edge: Option<Edge>,
    /// One for each class that was joined to it.
    growths: Vec<Growth>,
    /// Its place in the order.
    start: usize,
}

/// A member that stopped being a root, and how many members the class that it was joined to had before.
struct Union {
    member: usize,
    parent: usize,
    members_before: usize,
}

/// A value that a path is to reach, and the link that it is to cross from there, with the value on its far side.
struct Waypoint {
    value: Code,
    crossing: Option<(usize, Code)>,
}

#[derive(Default)]
pub(crate) struct Classes {
    numbers: HashMap<Code, usize>,
    members: Vec<Member>,
    /// The members as they came, and in an order in which every class that there ever was is a run.
    arrivals: Vec<Code>,
    order: Vec<Code>,
}

impl Classes {
    pub fn new(links: &Record) -> Classes {
        let mut classes = Classes::default();
        let mut unions = Vec::new();
        for link in 0..links.len() {
            let ends = [0, 1].map(|side| classes.enrol(links.row(link)[side], link));
            unions.extend(classes.unite(ends, link));
        }
        classes.put_in_order(&unions);
        classes
    }

    /// The number of a value, which becomes a member by this link if it is none yet.
    fn enrol(&mut self, code: Code, link: usize) -> usize {
        *self.numbers.entry(code).or_insert_with(|| {
            self.arrivals.push(code);
            self.members.push(Member { born: link, edge: None, growths: Vec::new(), start: 0 });
            self.members.len() - 1
        })
    }

    /// Joins the smaller of two members' classes to the larger, if they are two.
    fn unite(&mut self, ends: [usize; 2], link: usize) -> Option<Union> {
        let mut roots = ends.map(|member| self.root(member, ALL_LINKS));
        roots.sort_by_key(|&root| self.size(root, ALL_LINKS));
        let [member, parent] = roots;
        if member == parent {
            return None;
        }
        let members_before = self.size(parent, ALL_LINKS);
        let size = members_before + self.size(member, ALL_LINKS);
        self.members[member].edge = Some(Edge { link, parent });
        self.members[parent].growths.push(Growth { link, size });
        Some(Union { member, parent, members_before })
    }

    /// Gives each final class a run of the order. Within that, a class comes after the one that it was joined to.
    fn put_in_order(&mut self, unions: &[Union]) {
        let mut placed = 0;
        for root in Vec::from_iter(self.roots()) {
            self.members[root].start = placed;
            placed += self.size(root, ALL_LINKS);
        }
        for union in unions.iter().rev() {
            self.members[union.member].start = self.members[union.parent].start + union.members_before;
        }
        self.order = vec![0; placed];
        for (member, &code) in self.members.iter().zip(&self.arrivals) {
            self.order[member.start] = code;
        }
    }

    fn roots(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&member| self.members[member].edge.is_none())
    }

    /// The root of a member's class after this many links.
    fn root(&self, mut member: usize, links: usize) -> usize {
        while let Some(edge) = self.members[member].edge.filter(|edge| edge.link < links) {
            member = edge.parent;
        }
        member
    }

    /// The size of a root's class after this many links.
    fn size(&self, root: usize, links: usize) -> usize {
        let growths = &self.members[root].growths;
        let so_far = growths.partition_point(|growth| growth.link < links);
        growths[..so_far].last().map_or(1, |growth| growth.size)
    }

    /// How many rows the relation has.
    pub fn pairs(&self) -> usize {
        self.roots().map(|root| self.size(root, ALL_LINKS).pow(2)).sum()
    }

    /// The members after this many links.
    pub fn members(&self, links: usize) -> &[Code] {
        &self.arrivals[..self.members.partition_point(|member| member.born < links)]
    }

    /// A value's class after this many links.
    pub fn class(&self, code: Code, links: usize) -> &[Code] {
        let Some(&member) = self.numbers.get(&code).filter(|&&member| self.members[member].born < links) else {
            return &[];
        };
        let root = self.root(member, links);
        &self.order[self.members[root].start..][..self.size(root, links)]
    }

    /// The position of the link that made two values equivalent.
    pub fn link(&self, a: Code, b: Code) -> Option<usize> {
        let mut ends = [*self.numbers.get(&a)?, *self.numbers.get(&b)?];
        let mut last = self.members[ends[0]].born;
        // The ends climb towards each other, always by the earlier of their two edges.
        while ends[0] != ends[1] {
            let edges = (0..2).filter_map(|end| Some((end, self.members[ends[end]].edge?)));
            let (end, edge) = edges.min_by_key(|(_, edge)| edge.link)?;
            ends[end] = edge.parent;
            last = edge.link;
        }
        Some(last)
    }

    /// The positions of the links that lead from one value to an equivalent one.
    ///
    /// The link that made two values equivalent lies on the way between them, and the rest of the way is of earlier links.
    pub fn path(&self, from: Code, to: Code, links: &Record) -> Vec<usize> {
        if from == to {
            return Vec::from_iter(self.link(from, to));
        }
        let mut path = Vec::new();
        let mut here = from;
        let mut ahead = vec![Waypoint { value: to, crossing: None }];
        while let Some(next) = ahead.last() {
            if let Some(link) = self.link(here, next.value).filter(|_| here != next.value) {
                ahead.push(self.near_end(here, link, links));
                continue;
            }
            if let Some((link, far)) = next.crossing {
                path.push(link);
                here = far;
            }
            ahead.pop();
        }
        path
    }

    /// The end of a link that a value was equivalent to before that link.
    fn near_end(&self, value: Code, link: usize, links: &Record) -> Waypoint {
        let [a, b] = [0, 1].map(|side| links.row(link)[side]);
        let is_near_a = value == a || self.link(value, a).is_some_and(|earlier| earlier < link);
        let (near, far) = if is_near_a { (a, b) } else { (b, a) };
        Waypoint { value: near, crossing: Some((link, far)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_and_paths_are_those_of_the_links_so_far() {
        let (mut rng, mut links) = (fastrand::Rng::with_seed(1), Record::new(2));
        for round in 1..40 {
            links.add_codes(&[rng.u32(..40), rng.u32(..40)], round);
        }
        let (classes, mut names) = (Classes::new(&links), [None; 40]);
        for count in 1..=links.len() {
            let [a, b] = [0, 1].map(|side| links.row(count - 1)[side] as usize).map(|at| *names[at].get_or_insert(at));
            names.iter_mut().filter(|name| **name == Some(a)).for_each(|name| *name = Some(b));
            for (x, y) in (0..40).flat_map(|x| (0..40).map(move |y| (x, y))) {
                let same = names[x as usize].is_some() && names[x as usize] == names[y as usize];
                assert_eq!(classes.class(x, count).contains(&y), same);
                assert_eq!(classes.link(x, y).is_some_and(|link| link < count), same);
                if same && x != y {
                    let cross = |here, &link: &usize| {
                        assert!(link < count && links.row(link).contains(&here));
                        links.row(link)[0] + links.row(link)[1] - here
                    };
                    assert_eq!(classes.path(x, y, &links).iter().fold(x, cross), y);
                }
            }
        }
    }
}
