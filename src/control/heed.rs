//! The alarm of the work that this thread is doing, for long loops far from any engine: reading a program, multiplying
//! out a disjunction, matching a pattern. The engines are handed their alarm, and look at that.

use super::limits::Alarm;
use crate::report::error::Result;
use std::cell::RefCell;
use std::sync::Arc;

thread_local! {
    static ALARM: RefCell<Option<Arc<Alarm>>> = const { RefCell::new(None) };
}

/// Fails if a limit has ended this thread's work. That work then fails too, whatever becomes of this error.
#[inline]
pub(crate) fn heed() -> Result<()> {
    ALARM.with_borrow(|alarm| alarm.as_ref().map_or(Ok(()), |alarm| alarm.heed()))
}

/// As [`heed`], before an allocation of so many bytes. It also fails if that would pass the limit on memory.
#[inline]
pub(crate) fn make_room(bytes: usize) -> Result<()> {
    ALARM.with_borrow(|alarm| match alarm {
        Some(alarm) => {
            // A refusal raises the alarm.
            drop(alarm.make_room(bytes));
            alarm.heed()
        }
        None => Ok(()),
    })
}

/// What a new thread runs to heed this thread's alarm for good.
pub(crate) fn inheritance() -> impl Fn() + Send + Sync + 'static {
    let alarm = ALARM.with_borrow(Clone::clone);
    move || ALARM.set(alarm.clone())
}

/// Does some work with this alarm, or with none, in place of the thread's own.
pub(crate) fn under<T>(alarm: Option<Arc<Alarm>>, work: impl FnOnce() -> T) -> T {
    /// Puts the earlier alarm back, after a panic too.
    struct Earlier(Option<Arc<Alarm>>);

    impl Drop for Earlier {
        fn drop(&mut self) {
            ALARM.set(self.0.take());
        }
    }

    let _earlier = Earlier(ALARM.replace(alarm));
    work()
}
