//! The workers of one evaluation.

use crate::report::error::{Error, Result};
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// Plans and bodies are walked recursively, to a depth that the readers bound.
const STACK: usize = 32 << 20;

/// How many workers start at once. Starting 64 takes half as long as a small program does, so the others wait.
/// In tests all do, or the small programs there would never meet them.
const PROMPT: usize = if cfg!(test) { 1024 } else { 2 };

/// How long a run must last for the other workers to start.
const DELAY: Duration = Duration::from_millis(3);

fn start(work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    std::thread::Builder::new().stack_size(STACK).spawn(work).map(drop)
}

/// Starts some workers after a delay, unless the pool has `ended` by then. The pool does without any that the system refuses.
fn start_late(workers: Vec<ThreadBuilder>, ended: &Receiver<()>) {
    if ended.recv_timeout(DELAY) != Err(RecvTimeoutError::Timeout) {
        return;
    }
    for worker in workers {
        let started = start(|| worker.run());
        if started.is_err() {
            return;
        }
    }
}

/// A pool of so many workers. With 0 it has one for each core that the affinity mask and the control group's quota allow.
pub(crate) fn pool(threads: usize) -> Result<ThreadPool> {
    let inherit_alarm = super::heed::inheritance();
    #[cfg(test)]
    let inherit_probe = super::probe::inheritance();
    let builder = ThreadPoolBuilder::new().num_threads(threads).start_handler(move |_worker| {
        inherit_alarm();
        #[cfg(test)]
        inherit_probe(_worker);
    });
    let (running, ended) = channel::<()>();
    let mut late = Vec::new();
    let builder = builder.spawn_handler(|worker| {
        if worker.index() >= PROMPT {
            late.push(worker);
            return Ok(());
        }
        let running = running.clone();
        start(move || {
            worker.run();
            drop(running);
        })
    });
    let pool = builder.build().map_err(Error::threads)?;
    if !late.is_empty() {
        std::thread::Builder::new().spawn(move || start_late(late, &ended)).map_err(Error::threads)?;
    }
    Ok(pool)
}
