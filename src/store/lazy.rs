//! Indexes that are built when a plan first reads them, by whichever thread gets there first.

use super::threads::Built;
use std::sync::OnceLock;

/// A few values by key. Readers take no lock, and a value never moves while it is shared.
pub(super) struct Lazy<K, V>(OnceLock<Box<Entry<K, V>>>);

struct Entry<K, V> {
    key: K,
    value: Built<V>,
    next: Lazy<K, V>,
}

impl<K, V> Default for Lazy<K, V> {
    fn default() -> Self {
        Lazy(OnceLock::new())
    }
}

impl<K: PartialEq + Clone, V> Lazy<K, V> {
    fn entries(&self) -> impl Iterator<Item = &Entry<K, V>> {
        std::iter::successors(self.0.get(), |entry| entry.next.0.get()).map(|entry| &**entry)
    }

    #[inline]
    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries().find(|entry| entry.key == *key)?.value.get()
    }

    /// Other threads that want the same key help with `build`.
    #[cold]
    pub fn get_or_build(&self, key: &K, build: impl FnOnce() -> V) -> &V {
        let mut link = self;
        loop {
            let new = || Box::new(Entry { key: key.clone(), value: Built::default(), next: Lazy::default() });
            let entry = link.0.get_or_init(new);
            if entry.key == *key {
                return entry.value.get_or_build(build);
            }
            link = &entry.next;
        }
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let entry = self.0.get_mut()?;
        if entry.key == *key { entry.value.get_mut() } else { entry.next.get_mut(key) }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries().filter_map(|entry| Some((&entry.key, entry.value.get()?)))
    }

    #[inline]
    pub fn each_mut(&mut self, mut update: impl FnMut(&K, &mut V)) {
        let mut link = self;
        while let Some(entry) = link.0.get_mut() {
            if let Some(value) = entry.value.get_mut() {
                update(&entry.key, value);
            }
            link = &mut entry.next;
        }
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.entries().filter_map(|entry| entry.value.get())
    }

    /// Lets `update` change each value, and drops those for which it says false.
    #[inline]
    pub fn retain(&mut self, update: &mut impl FnMut(&K, &mut V) -> bool) {
        let Some(entry) = self.0.get_mut() else { return };
        entry.next.retain(update);
        if !entry.value.get_mut().is_some_and(|value| update(&entry.key, value)) {
            *self = std::mem::take(&mut entry.next);
        }
    }
}
