//! Who does a piece of the store's work: one thread, the workers, or a pool of builders.

use std::sync::OnceLock;

/// Whether a piece of work may be shared among threads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Threads {
    One,
    All,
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
