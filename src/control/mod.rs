//! What governs work under way, whichever engine does it: limits, cancellation, progress, and the hooks for tests.

pub(crate) mod budget;
pub(crate) mod cache;
pub(crate) mod callback;
pub(crate) mod heed;
pub(crate) mod limits;
mod memory;
pub(crate) mod overrun;
pub(crate) mod pool;
pub(crate) mod probe;
pub(crate) mod room;
pub(crate) mod sort;
pub(crate) mod tuning;
pub(crate) mod unfinished;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex whose content is valid at every step, so that another thread's panic does not matter.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
