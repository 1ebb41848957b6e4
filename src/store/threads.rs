//! Who does a piece of the store's work: one thread, the workers, or a pool of builders.

use super::partition::WORTH_SHARING;
use crate::control::probe::random_estimate;
use rayon::prelude::*;
use std::sync::OnceLock;

/// Whether a piece of work may be shared among threads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Threads {
    One,
    All,
}

impl Threads {
    pub fn count(self) -> usize {
        if self == Threads::All { rayon::current_num_threads() } else { 1 }
    }

    /// Those of them that a pass over so many rows is worth.
    pub fn for_rows(self, rows: usize) -> Threads {
        if rows < random_estimate().map_or(WORTH_SHARING, |_| 4) { Threads::One } else { self }
    }

    /// Does `work` on each item, and gives the results in order.
    pub fn map<T: Send, R: Send>(self, items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        if self.count() == 1 {
            return items.into_iter().map(work).collect();
        }
        Vec::from_iter(items).into_par_iter().with_max_len(1).map(&work).collect()
    }

    pub fn each<T: Send>(self, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        self.map(items, work);
    }
}

/// The threads that build large indexes while the workers that need them wait.
///
/// The workers cannot do it themselves. One that waits for a part of its build takes up other tasks meanwhile,
/// and would wait for ever if such a task needed the same index.
#[derive(Default)]
pub(crate) struct Builders(OnceLock<Option<rayon::ThreadPool>>);

impl Builders {
    pub(super) fn build<T: Send>(&self, rows: usize, work: impl FnOnce(Threads) -> T + Send) -> T {
        let threads = rayon::current_num_threads();
        if rows < crate::control::probe::random_estimate().map_or(16_384, |_| 20) {
            return work(Threads::One);
        } else if threads == 1 {
            return work(Threads::All);
        }
        let pool = || {
            let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
            #[cfg(test)]
            let builder = builder.start_handler(crate::control::probe::inheritance());
            builder.build().ok()
        };
        let Some(pool) = self.0.get_or_init(pool) else { return work(Threads::One) };
        crate::control::probe::reached("shared build");
        // A worker that called on the other pool itself would take up tasks while it waited.
        std::thread::scope(|scope| scope.spawn(|| pool.install(|| work(Threads::All))).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
