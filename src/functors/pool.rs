//! Slices that are stored once, numbered, and never moved or freed.

use crate::control::lock;
use hashbrown::{DefaultHashBuilder, HashTable};
use std::hash::{BuildHasher, Hash};
use std::sync::{Mutex, MutexGuard};

const SHARDS: usize = 64;

pub(super) trait Entry {
    type Item: Hash + Eq;

    fn key(&self) -> &[Self::Item];
}

/// Any thread may add to it. Reading an entry by its number takes no lock.
pub(super) struct Pool<E> {
    entries: boxcar::Vec<E>,
    numbers: [Mutex<HashTable<usize>>; SHARDS],
    hasher: DefaultHashBuilder,
}

impl<E: Entry> Pool<E> {
    pub fn new() -> Pool<E> {
        Pool {
            entries: boxcar::Vec::new(),
            numbers: std::array::from_fn(|_| Mutex::default()),
            hasher: Default::default(),
        }
    }

    pub fn get(&self, number: usize) -> Option<&E> {
        self.entries.get(number)
    }

    /// The entries in the order of their numbers, from the one with this number.
    pub fn from(&self, first: usize) -> impl Iterator<Item = (usize, &E)> {
        (first..).map_while(|number| Some((number, self.get(number)?)))
    }

    fn shard(&self, key: &[E::Item]) -> (u64, MutexGuard<'_, HashTable<usize>>) {
        let hash = self.hasher.hash_one(key);
        (hash, lock(&self.numbers[(hash >> 32) as usize % SHARDS]))
    }

    pub fn contains(&self, key: &[E::Item]) -> bool {
        let (hash, numbers) = self.shard(key);
        numbers.find(hash, |&number| self.entries[number].key() == key).is_some()
    }

    /// The number of the entry with this key, and whether it is new. `make` is given a new entry's number.
    pub fn add(&self, key: &[E::Item], make: impl FnOnce(usize) -> E) -> (usize, bool) {
        let (hash, mut numbers) = self.shard(key);
        if let Some(&number) = numbers.find(hash, |&number| self.entries[number].key() == key) {
            return (number, false);
        }
        let number = self.entries.push_with(make);
        numbers.insert_unique(hash, number, |&number| self.hasher.hash_one(self.entries[number].key()));
        (number, true)
    }
}
