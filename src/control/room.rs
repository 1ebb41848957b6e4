//! Asking before one large allocation.
//!
//! The thread that watches the limits sees memory only once it is in use. That is soon enough for what grows a row at
//! a time. But a hash table doubles in one step that nothing can interrupt, so its owner asks first.

use super::{lock, memory};
use crate::report::error::Result;
use hashbrown::{HashMap, HashSet, HashTable};
use std::hash::Hash;
use std::sync::{Mutex, OnceLock};

/// A smaller allocation is left to the watching thread, since to ask the system takes about as long as to fill it.
pub(super) const LARGE: usize = 1 << 20;

/// The limit on memory, and what threads have been promised of it and are still filling.
#[derive(Default)]
pub(crate) struct Allowance {
    given: Option<u64>,
    /// What was given, or else what the system allows. Finding that out takes a moment, so it waits for a first need.
    limit: OnceLock<Option<u64>>,
    promises: Mutex<Promises>,
}

#[derive(Default)]
struct Promises {
    open: usize,
    /// What the process will hold when all the open ones have been used.
    peak: u64,
}

/// Room for one allocation. While it is held, other threads are not promised the same bytes.
pub(crate) struct Room<'a>(Option<&'a Allowance>);

impl Room<'_> {
    pub(super) const NONE: Room<'static> = Room(None);
}

impl Drop for Room<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(allowance) = self.0 {
            lock(&allowance.promises).open -= 1;
        }
    }
}

impl Allowance {
    pub fn new(given: Option<u64>) -> Allowance {
        Allowance { given, ..Allowance::default() }
    }

    /// Fails if so many more bytes would take the process past the limit.
    pub fn promise(&self, bytes: usize) -> Result<Room<'_>> {
        if bytes < LARGE {
            return Ok(Room::NONE);
        }
        let limit = *self.limit.get_or_init(|| memory::limit(self.given));
        let mut promises = lock(&self.promises);
        let Some((limit, resident)) = limit.zip(memory::resident()) else { return Ok(Room::NONE) };
        let taken = if promises.open > 0 { resident.max(promises.peak) } else { resident };
        let peak = taken.saturating_add(bytes as u64);
        if peak > limit {
            return Err(memory::exceeded(limit));
        }
        *promises = Promises { open: promises.open + 1, peak };
        Ok(Room(Some(self)))
    }
}

/// A table that moves to one of twice the size when it is full.
pub(crate) trait Doubling {
    /// The bytes that adding one entry would allocate.
    fn growth(&self) -> usize;
}

impl<T> Doubling for HashTable<T> {
    #[inline]
    fn growth(&self) -> usize {
        if self.len() == self.capacity() { 2 * self.allocation_size() } else { 0 }
    }
}

impl<T: Eq + Hash> Doubling for HashSet<T> {
    #[inline]
    fn growth(&self) -> usize {
        if self.len() == self.capacity() { 2 * self.allocation_size() } else { 0 }
    }
}

impl<K: Eq + Hash, V> Doubling for HashMap<K, V> {
    #[inline]
    fn growth(&self) -> usize {
        if self.len() == self.capacity() { 2 * self.allocation_size() } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn the_same_bytes_are_not_promised_twice() {
        // Far more than the other tests in this process hold.
        const TERABYTE: usize = 1 << 40;
        let allowance = Allowance::new(Some(3 * TERABYTE as u64));
        let first = allowance.promise(2 * TERABYTE).unwrap();
        assert!(allowance.promise(2 * TERABYTE).is_err());
        drop(first);
        assert!(allowance.promise(2 * TERABYTE).is_ok());
        assert!(allowance.promise(3 * TERABYTE).is_err());
    }
}
