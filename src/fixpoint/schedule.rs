//! Running strata side by side: each starts when those that it reads are finished and a thread is free.

use crate::control::lock;
use crate::control::probe::reached;
use crate::report::error::{Error, Result};
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Tells a task whether an earlier one has failed meanwhile, so that its own result is not wanted.
pub(super) type IsAbandoned<'a> = &'a (dyn Fn() -> bool + Sync);

struct Queue {
    ready: BTreeSet<usize>,
    /// By task, how many of those before it are still to finish.
    waiting: Vec<usize>,
    /// How many threads are taking tasks.
    runners: usize,
    error: Option<Error>,
}

struct Schedule<'a, F> {
    queue: Mutex<Queue>,
    /// By task, those that wait for it.
    followers: Vec<Vec<usize>>,
    most_runners: usize,
    /// The first task that has failed. Those before it go on, so the error that is told does not depend on the threads.
    failed: AtomicUsize,
    work: &'a F,
}

impl<'a, F: Fn(usize, IsAbandoned<'_>) -> Result<()> + Sync> Schedule<'a, F> {
    /// Runs tasks for as long as some are ready.
    fn run(&'a self, scope: &rayon::Scope<'a>) {
        while let Some(task) = self.next_task(scope) {
            match (self.work)(task, &|| self.failed.load(Relaxed) < task) {
                Ok(()) => self.finish(task),
                Err(error) => self.fail(task, error),
            }
        }
    }

    /// Takes the first task that is ready, and starts another runner if more are. With `None` this runner must end.
    fn next_task(&'a self, scope: &rayon::Scope<'a>) -> Option<usize> {
        let mut queue = lock(&self.queue);
        let task = queue.ready.pop_first().filter(|&task| task < self.failed.load(Relaxed));
        if task.is_none() {
            queue.runners -= 1;
        } else if !queue.ready.is_empty() && queue.runners < self.most_runners {
            reached("strata side by side");
            queue.runners += 1;
            scope.spawn(|scope| self.run(scope));
        }
        task
    }

    fn finish(&self, task: usize) {
        let mut queue = lock(&self.queue);
        for &follower in &self.followers[task] {
            queue.waiting[follower] -= 1;
            if queue.waiting[follower] == 0 {
                queue.ready.insert(follower);
            }
        }
    }

    fn fail(&self, task: usize, error: Error) {
        let mut queue = lock(&self.queue);
        let first_so_far = self.failed.fetch_min(task, Relaxed);
        if task < first_so_far {
            queue.error = Some(error);
        }
    }
}

/// Does `work` for each task, and for no more than `at_once` at a time. By task, `needs` has the earlier ones that it
/// must wait for.
pub(super) fn in_order(
    needs: &[Vec<usize>],
    at_once: usize,
    work: impl Fn(usize, IsAbandoned<'_>) -> Result<()> + Sync,
) -> Result<()> {
    let mut followers = vec![Vec::new(); needs.len()];
    for (task, needs) in needs.iter().enumerate() {
        for &need in needs {
            followers[need].push(task);
        }
    }
    let ready = (0..needs.len()).filter(|&task| needs[task].is_empty()).collect();
    let queue = Mutex::new(Queue { ready, waiting: needs.iter().map(Vec::len).collect(), runners: 1, error: None });
    let schedule = Schedule { queue, followers, most_runners: at_once, failed: usize::MAX.into(), work: &work };
    rayon::scope(|scope| schedule.run(scope));
    lock(&schedule.queue).error.take().map_or(Ok(()), Err)
}
