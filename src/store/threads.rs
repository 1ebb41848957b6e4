//! Sharing a piece of the store's work among the workers, and building an index once for all that need it.
//!
//! A worker that waited in rayon's way would take up other tasks meanwhile, and would wait for ever if such a task
//! needed the index that this worker is building. So the store posts its loops on a board of its own. Idle workers are
//! called to help, and so do those that are waiting for an index. No item of such a loop waits for an index.

use super::partition::WORTH_SHARING;
use crate::control::lock;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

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
        const LEAST: Threshold = Threshold { usual: WORTH_SHARING, in_tests: 4 };
        if rows < LEAST.get() { Threads::One } else { self }
    }

    /// Does `work` on each item, and gives the results in order. It must not ask for an index that is not there.
    pub fn map<T: Send, R: Send>(self, items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        if self.count() == 1 {
            return items.into_iter().map(work).collect();
        }
        let places: Vec<Mutex<(Option<T>, Option<R>)>> = items.into_iter().map(|it| (Some(it), None).into()).collect();
        share(places.len(), &|at| {
            let (item, result) = &mut *lock(&places[at]);
            *result = item.take().map(&work);
        });
        places.into_iter().filter_map(|place| place.into_inner().ok()?.1).collect()
    }

    pub fn each<T: Send>(self, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        self.map(items, work);
    }
}

/// A loop that any thread may take items from.
struct Loop {
    /// It is called only for an item that has been taken and is not yet done. Its owner waits for all of those.
    work: &'static (dyn Fn(usize) + Sync),
    items: usize,
    taken: AtomicUsize,
    done: AtomicUsize,
    panic: Mutex<Option<Box<dyn std::any::Any + Send>>>,
}

/// The loops that may have items left.
static BOARD: Mutex<Vec<Arc<Loop>>> = Mutex::new(Vec::new());

/// Signalled when a loop is posted or done, and when an index is built.
static NEWS: Condvar = Condvar::new();

fn announce() {
    drop(lock(&BOARD));
    NEWS.notify_all();
}

impl Loop {
    fn left(&self) -> usize {
        self.items.saturating_sub(self.taken.load(Relaxed))
    }

    fn is_done(&self) -> bool {
        self.done.load(Acquire) == self.items
    }

    /// Does items until none is left, and tells whether the last to be done was one of them.
    fn take_items(&self) -> bool {
        let mut has_ended_it = false;
        while let Ok(item) =
            self.taken.fetch_update(Relaxed, Relaxed, |taken| (taken < self.items).then_some(taken + 1))
        {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| (self.work)(item))) {
                *lock(&self.panic) = Some(panic);
            }
            has_ended_it = self.done.fetch_add(1, AcqRel) + 1 == self.items;
        }
        has_ended_it
    }

    fn help(&self) {
        if self.take_items() {
            announce();
        }
    }

    /// Calls on some of the pool's idle workers. Each that comes calls on two more while there are items for them, so
    /// that a short loop wakes few.
    fn call_helpers(self: &Arc<Loop>, wanted: usize) {
        let wanted = wanted.min(self.left().saturating_sub(1));
        for share in [wanted.div_ceil(2), wanted / 2].into_iter().filter(|&share| share > 0) {
            let posted = self.clone();
            rayon::spawn(move || {
                posted.call_helpers(share - 1);
                posted.help();
            });
        }
    }
}

/// Helps with the loops on the board until `is_ready`.
fn help_until(is_ready: impl Fn() -> bool) {
    /// Most waits are for the last item of a short loop, and end sooner than a sleeping thread wakes.
    const SPINS: usize = 500;
    for _ in 0..SPINS {
        if is_ready() {
            return;
        }
        std::hint::spin_loop();
    }
    let mut board = lock(&BOARD);
    while !is_ready() {
        board = match board.iter().rfind(|posted| posted.left() > 0).cloned() {
            Some(posted) => {
                drop(board);
                posted.help();
                lock(&BOARD)
            }
            None => NEWS.wait(board).unwrap_or_else(PoisonError::into_inner),
        };
    }
}

/// Does `work` for each number below `items`, on this thread and on any that will help.
#[expect(unsafe_code, reason = "rayon lends data to other threads only while the lender takes up their tasks")]
fn share(items: usize, work: &(dyn Fn(usize) + Sync)) {
    if items < 2 {
        return (0..items).for_each(work);
    }
    // SAFETY: `work` is called only between the taking of an item and its being counted as done, and this function
    // neither returns nor unwinds before all the items are done.
    let work = unsafe { std::mem::transmute::<&(dyn Fn(usize) + Sync), &'static (dyn Fn(usize) + Sync)>(work) };
    let posted = Arc::new(Loop { work, items, taken: 0.into(), done: 0.into(), panic: Mutex::new(None) });
    lock(&BOARD).push(posted.clone());
    NEWS.notify_all();
    posted.call_helpers(rayon::current_num_threads() - 1);
    posted.take_items();
    lock(&BOARD).retain(|other| !Arc::ptr_eq(other, &posted));
    help_until(|| posted.is_done());
    if let Some(panic) = lock(&posted.panic).take() {
        resume_unwind(panic);
    }
}

/// An index that is built by the first thread that needs it, with the help of the others that do.
pub(super) struct Built<T> {
    value: OnceLock<T>,
    is_under_way: AtomicBool,
}

impl<T> Default for Built<T> {
    fn default() -> Built<T> {
        Built { value: OnceLock::new(), is_under_way: false.into() }
    }
}

impl<T> From<T> for Built<T> {
    fn from(value: T) -> Built<T> {
        Built { value: value.into(), is_under_way: false.into() }
    }
}

/// Ends a build when it is dropped, so that the threads that wait for it go on even after a panic.
struct UnderWay<'a>(&'a AtomicBool);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.store(false, Release);
        announce();
    }
}

impl<T> Built<T> {
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.value.get()
    }

    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut()
    }

    #[inline]
    pub fn take(&mut self) -> Option<T> {
        self.value.take()
    }

    #[cold]
    pub fn get_or_build(&self, build: impl FnOnce() -> T) -> &T {
        while self.is_under_way.swap(true, Acquire) {
            reached("shared build");
            help_until(|| !self.is_under_way.load(Acquire));
            if let Some(value) = self.get() {
                return value;
            }
        }
        let _under_way = UnderWay(&self.is_under_way);
        self.value.get_or_init(build)
    }
}
