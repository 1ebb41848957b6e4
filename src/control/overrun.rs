//! Work that goes on after a limit has been reached.
//!
//! The engines look at their alarm every few microseconds. But a merge of very many rows, the building of an index and
//! the sorting of an output are single steps, and each may take seconds and gigabytes. Only ending the process stops those.

use super::limits::INTERVAL;
use super::memory;
use crate::report::error::Error;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

/// Told the cause when a limit has not stopped the work.
pub(crate) type LastResort = dyn Fn(&Error) + Send + Sync;

/// How long the work may take to stop. With the time to end the process, that is under half a second.
const GRACE: Duration = Duration::from_millis(350);

/// It may meanwhile grow by one part in so many. With what it grows between two looks, that is under a fifth.
const GROWTH: u64 = 10;

/// A small process may grow by this many bytes, since telling its error takes some.
const LEAST_GROWTH: u64 = 12 << 20;

/// Waits for work that has been told to stop, and tells whether it has taken too long or grown too much before it
/// `finished`.
pub(super) fn overruns(finished: &Receiver<()>) -> bool {
    let start = Instant::now();
    let most = memory::resident().map(|held| held + (held / GROWTH).max(LEAST_GROWTH));
    while finished.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let has_grown = memory::resident().zip(most).is_some_and(|(held, most)| held > most);
        if has_grown || start.elapsed() > GRACE {
            return true;
        }
    }
    false
}
