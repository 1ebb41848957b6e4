//! Slices that are stored once, numbered, and never moved or freed.
//!
//! Every thread looks symbols and records up for each row, so nothing here takes a lock. The entries form a hash trie,
//! which never has to be rebuilt: each has a few children, and the next bits of a key's hash say which to follow. To find
//! an entry writes nothing. To add one fills a place in the thread's own chunk, and sets one link.

use crate::term::dictionary::narrow;
use hashbrown::DefaultHashBuilder;
use std::hash::{BuildHasher, Hash};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

/// The trie has 2¹⁶ roots and four children to a node. A lookup among a million entries then reads about three.
const ROOT_BITS: u32 = 16;
const CHILD_BITS: u32 = 2;
/// How many numbers a thread takes at a time.
const CHUNK: usize = 256;
/// Up to this many workers have a cursor each.
const CURSORS: usize = 64;

pub(super) trait Entry {
    type Item: Hash + Eq;

    fn key(&self) -> &[Self::Item];
}

/// One more than the number of a node, or 0 for none. It is set once.
#[derive(Default)]
struct Link(AtomicU32);

impl Link {
    fn get(&self) -> Option<usize> {
        (self.0.load(Acquire) as usize).checked_sub(1)
    }

    /// Sets the link unless another thread has, and gives the number that it now has.
    fn set(&self, number: usize) -> usize {
        match self.0.compare_exchange(0, narrow(number + 1), AcqRel, Acquire) {
            Ok(_) => number,
            Err(other) => other as usize - 1,
        }
    }
}

struct Node<E> {
    entry: E,
    hash: u64,
    children: [Link; 1 << CHILD_BITS],
    /// Whether another thread added the same key first, so that nothing links to this node.
    is_spare: AtomicBool,
}

/// The next free number in a thread's chunk, on a cache line of its own. At a multiple of [`CHUNK`] it has none.
#[derive(Default)]
#[repr(align(64))]
struct Cursor(AtomicUsize);

/// The number of an entry that [`Pool::add`] has found or made.
pub(super) struct Added {
    pub number: usize,
    pub is_new: bool,
}

/// The first entry gets the number 0. After it the numbers have gaps, and say nothing of the entries' ages.
pub(super) struct Pool<E> {
    chunks: boxcar::Vec<Box<[OnceLock<Node<E>>]>>,
    cursors: Box<[Cursor]>,
    roots: Box<[Link]>,
    hasher: DefaultHashBuilder,
}

fn blank<T: Default>(count: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(count).collect()
}

/// Takes the lowest so many of some bits.
#[expect(clippy::cast_possible_truncation, reason = "only a few bits are taken")]
fn take_bits(bits: &mut u64, count: u32) -> usize {
    let taken = *bits % (1 << count);
    *bits >>= count;
    taken as usize
}

impl<E: Entry> Pool<E> {
    pub fn new() -> Pool<E> {
        let (cursors, roots) = (blank(CURSORS), blank(1 << ROOT_BITS));
        Pool { chunks: boxcar::Vec::new(), cursors, roots, hasher: DefaultHashBuilder::default() }
    }

    fn node(&self, number: usize) -> Option<&Node<E>> {
        self.chunks.get(number / CHUNK)?[number % CHUNK].get()
    }

    pub fn get(&self, number: usize) -> Option<&E> {
        self.node(number).map(|node| &node.entry)
    }

    /// The entries in the order of their numbers, from this number on.
    pub fn from(&self, first: usize) -> impl Iterator<Item = (usize, &E)> {
        let nodes = (first..self.chunks.count() * CHUNK).filter_map(|number| Some((number, self.node(number)?)));
        nodes.filter(|(_, node)| !node.is_spare.load(Relaxed)).map(|(number, node)| (number, &node.entry))
    }

    /// Follows a key's path to its number. At a link that is not set, `fill` gives the number to go on with, if any.
    fn follow(&self, key: &[E::Item], hash: u64, mut fill: impl FnMut(&Link) -> Option<usize>) -> Option<usize> {
        let mut path = hash;
        let mut link = &self.roots[take_bits(&mut path, ROOT_BITS)];
        loop {
            let number = link.get().or_else(|| fill(link))?;
            let node = self.node(number)?;
            if node.hash == hash && node.entry.key() == key {
                return Some(number);
            }
            link = &node.children[take_bits(&mut path, CHILD_BITS)];
        }
    }

    pub fn contains(&self, key: &[E::Item]) -> bool {
        self.follow(key, self.hasher.hash_one(key), |_| None).is_some()
    }

    /// The entry with this key. If there is none, `make` is given its number.
    pub fn add(&self, key: &[E::Item], make: impl Fn(usize) -> E) -> Added {
        let hash = self.hasher.hash_one(key);
        let mut own = None;
        let link_own = |link: &Link| Some(link.set(*own.get_or_insert_with(|| self.store(hash, &make))));
        let number = self.follow(key, hash, link_own).expect("a node is stored before it is linked");
        if let Some(spare) = own.filter(|&own| own != number).and_then(|own| self.node(own)) {
            spare.is_spare.store(true, Relaxed);
        }
        Added { number, is_new: own == Some(number) }
    }

    /// Makes a node that nothing links to yet, and gives its number.
    fn store(&self, hash: u64, make: impl Fn(usize) -> E) -> usize {
        let number = self.claim();
        let node = || Node { entry: make(number), hash, children: Default::default(), is_spare: false.into() };
        self.chunks[number / CHUNK][number % CHUNK].get_or_init(node);
        number
    }

    /// A number that is the caller's alone. Threads may share a cursor. If two renew it at once, a chunk stays unused.
    fn claim(&self) -> usize {
        let Cursor(cursor) = &self.cursors[rayon::current_thread_index().unwrap_or(0) % CURSORS];
        let advance = |next: usize| (!next.is_multiple_of(CHUNK)).then_some(next + 1);
        if let Ok(number) = cursor.fetch_update(AcqRel, Acquire, advance) {
            return number;
        }
        let first = CHUNK * self.chunks.push(blank(CHUNK));
        cursor.store(first + 1, Release);
        first
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_add_the_same_keys_get_the_same_numbers() {
        const KEYS: i32 = 150_000;
        let pool = Pool::<Box<[i32]>>::new();
        let together = std::sync::Barrier::new(4);
        let add_all = || {
            let mut added = Vec::new();
            for key in 0..KEYS {
                if key % 5000 == 0 {
                    together.wait();
                }
                added.push(pool.add(&[key], |_| [key].into()));
            }
            added
        };
        let all = std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(add_all)).map(|it| it.join().unwrap()));
        for (at, key) in (0..KEYS).enumerate() {
            assert!(all.iter().all(|added| added[at].number == all[0][at].number));
            assert_eq!(all.iter().filter(|added| added[at].is_new).count(), 1);
            assert_eq!(**pool.get(all[0][at].number).unwrap(), [key]);
        }
        assert_eq!(pool.from(0).count(), all[0].len());
        assert!(pool.contains(&[7]) && !pool.contains(&[KEYS]));
    }
}
