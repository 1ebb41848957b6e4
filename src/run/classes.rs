//! The classes of an equivalence, as they were after any number of its links.
//!
//! They are a union-find forest whose paths are never shortened, so that each edge keeps the link that made it.

use super::history::Record;
use crate::term::dictionary::Code;
use hashbrown::HashMap;

struct Member {
    /// The positions of its first link, and of the one that gave it a parent.
    born: usize,
    joined: usize,
    parent: usize,
    /// Each link that joined a class to it, and the size that it then had.
    sizes: Vec<(usize, usize)>,
    /// Its place in the order.
    start: usize,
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
        let (mut classes, mut unions) = (Classes::default(), Vec::new());
        for position in 0..links.len() {
            let mut roots = [0, 1].map(|side| {
                let member = classes.enrol(links.row(position)[side], position);
                classes.root(member, usize::MAX)
            });
            roots.sort_by_key(|&root| classes.size(root, usize::MAX));
            let ([smaller, larger], sizes) = (roots, roots.map(|root| classes.size(root, usize::MAX)));
            if smaller != larger {
                (classes.members[smaller].joined, classes.members[smaller].parent) = (position, larger);
                classes.members[larger].sizes.push((position, sizes[0] + sizes[1]));
                unions.push((smaller, sizes[1]));
            }
        }
        let mut placed = 0;
        for root in Vec::from_iter(classes.roots()) {
            classes.members[root].start = placed;
            placed += classes.size(root, usize::MAX);
        }
        for (member, offset) in unions.into_iter().rev() {
            classes.members[member].start = classes.members[classes.members[member].parent].start + offset;
        }
        classes.order = vec![0; placed];
        classes.members.iter().zip(&classes.arrivals).for_each(|(member, &code)| classes.order[member.start] = code);
        classes
    }

    fn enrol(&mut self, code: Code, born: usize) -> usize {
        *self.numbers.entry(code).or_insert_with(|| {
            self.arrivals.push(code);
            self.members.push(Member { born, joined: usize::MAX, parent: 0, sizes: Vec::new(), start: 0 });
            self.members.len() - 1
        })
    }

    fn roots(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&member| self.members[member].joined == usize::MAX)
    }

    fn root(&self, mut member: usize, links: usize) -> usize {
        while self.members[member].joined < links {
            member = self.members[member].parent;
        }
        member
    }

    fn size(&self, root: usize, links: usize) -> usize {
        let sizes = &self.members[root].sizes;
        sizes[..sizes.partition_point(|size| size.0 < links)].last().map_or(1, |size| size.1)
    }

    /// How many rows the relation has.
    pub fn pairs(&self) -> usize {
        self.roots().map(|root| self.size(root, usize::MAX).pow(2)).sum()
    }

    /// The members after this many links.
    pub fn members(&self, links: usize) -> &[Code] {
        &self.arrivals[..self.members.partition_point(|member| member.born < links)]
    }

    /// A value's class after this many links.
    pub fn class(&self, code: Code, links: usize) -> &[Code] {
        self.numbers.get(&code).filter(|&&member| self.members[member].born < links).map_or(&[], |&member| {
            let root = self.root(member, links);
            &self.order[self.members[root].start..][..self.size(root, links)]
        })
    }

    /// The position of the link that made two values equivalent.
    pub fn link(&self, a: Code, b: Code) -> Option<usize> {
        let (mut a, mut b) = (*self.numbers.get(&a)?, *self.numbers.get(&b)?);
        let mut last = self.members[a].born;
        while a != b {
            let earlier = if self.members[a].joined < self.members[b].joined { &mut a } else { &mut b };
            last = Some(self.members[*earlier].joined).filter(|&joined| joined != usize::MAX)?;
            *earlier = self.members[*earlier].parent;
        }
        Some(last)
    }

    /// The positions of the links that lead from one value to an equivalent one.
    pub fn path(&self, from: Code, to: Code, links: &Record) -> Vec<usize> {
        if from == to {
            return Vec::from_iter(self.link(from, to));
        }
        let (mut path, mut here, mut ahead) = (Vec::new(), from, vec![(to, None)]);
        while let Some(&(target, crossing)) = ahead.last() {
            let Some(link) = self.link(here, target).filter(|_| here != target) else {
                ahead.pop();
                if let Some((link, far)) = crossing {
                    path.push(link);
                    here = far;
                }
                continue;
            };
            let (a, b) = (links.row(link)[0], links.row(link)[1]);
            let is_near = here == a || self.link(here, a).is_some_and(|earlier| earlier < link);
            ahead.push(if is_near { (a, Some((link, b))) } else { (b, Some((link, a))) });
        }
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_and_paths_are_those_of_the_links_so_far() {
        let (mut rng, mut links) = (fastrand::Rng::with_seed(1), Record::new(2));
        (1..40).for_each(|round| links.add_codes(&[rng.u32(..40), rng.u32(..40)], round));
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
