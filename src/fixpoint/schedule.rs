//! Running strata side by side: each starts when those that it reads are finished and a thread is free.

use crate::control::lock;
use crate::report::error::{Error, Result};
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

struct Queue {
    ready: BTreeSet<usize>,
    /// By task, how many of those before it are still to finish.
    waiting: Vec<usize>,
    runners: usize,
    error: Option<Error>,
}

struct Schedule<'a, F> {
    queue: Mutex<Queue>,
    followers: Vec<Vec<usize>>,
    most: usize,
    /// The first task that has failed. Those before it go on, so the error that is told does not depend on the threads.
    failed: AtomicUsize,
    work: &'a F,
}

impl<'a, F: Fn(usize, &(dyn Fn() -> bool + Sync)) -> Result<()> + Sync> Schedule<'a, F> {
    /// Runs the tasks that are ready, the first first, and starts other runners while more are.
    fn run(&'a self, scope: &rayon::Scope<'a>) {
        loop {
            let mut queue = lock(&self.queue);
            let Some(task) = queue.ready.pop_first().filter(|&task| task < self.failed.load(Relaxed)) else {
                queue.runners -= 1;
                return;
            };
            if !queue.ready.is_empty() && queue.runners < self.most {
                crate::control::probe::reached("strata side by side");
                queue.runners += 1;
                scope.spawn(|scope| self.run(scope));
            }
            drop(queue);
            let outcome = (self.work)(task, &|| self.failed.load(Relaxed) < task);
            let queue = &mut *lock(&self.queue);
            match outcome {
                Err(error) if self.failed.fetch_min(task, Relaxed) > task => queue.error = Some(error),
                Err(_) => {}
                Ok(()) => {
                    for &follower in &self.followers[task] {
                        queue.waiting[follower] -= 1;
                        queue.ready.extend((queue.waiting[follower] == 0).then_some(follower));
                    }
                }
            }
        }
    }
}

/// Does `work` for each task, at most `most` at a time. `needs` has the earlier tasks that each must wait for.
/// `work` is given what tells whether an earlier task has failed meanwhile.
pub(super) fn in_order(
    needs: &[Vec<usize>],
    most: usize,
    work: impl Fn(usize, &(dyn Fn() -> bool + Sync)) -> Result<()> + Sync,
) -> Result<()> {
    let mut followers = vec![Vec::new(); needs.len()];
    needs.iter().enumerate().for_each(|(task, needs)| needs.iter().for_each(|&need| followers[need].push(task)));
    let ready = (0..needs.len()).filter(|&task| needs[task].is_empty()).collect();
    let queue = Mutex::new(Queue { ready, waiting: needs.iter().map(Vec::len).collect(), runners: 1, error: None });
    let schedule = Schedule { queue, followers, most, failed: usize::MAX.into(), work: &work };
    rayon::scope(|scope| schedule.run(scope));
    lock(&schedule.queue).error.take().map_or(Ok(()), Err)
}
