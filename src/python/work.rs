//! Work without the GIL, which Ctrl-C can end, and its faults as exceptions.

use crate::control::limits::Cancellation;
use crate::control::lock;
use crate::report::error::{Error, ErrorKind, Result};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// How often Python's signal handlers get a turn.
const INTERVAL: Duration = Duration::from_millis(25);
/// How many exceptions of a program's functions are kept. A row that is rejected anyway may raise one in vain.
const KEPT: usize = 10_000;

/// Room for the recursion of the readers and the planners.
const STACK: usize = 32 << 20;

/// The exceptions that a program's functions have raised, by their texts.
#[derive(Default)]
pub(super) struct Raised(Mutex<hashbrown::HashMap<String, PyErr>>);

impl Raised {
    /// The text by which an exception is known again in the fault that it causes.
    pub fn keep(&self, exception: PyErr) -> String {
        let text = exception.to_string();
        let mut kept = lock(&self.0);
        // An exception is dropped only after the lock, since that may run Python.
        let unkept = if kept.len() < KEPT { kept.insert(text.clone(), exception) } else { Some(exception) };
        drop(kept);
        drop(unkept);
        text
    }

    /// The exception behind a fault, or else the fault as one.
    pub fn exception(&self, py: Python<'_>, error: Error) -> PyErr {
        let kept = std::mem::take(&mut *lock(&self.0));
        let causes = kept.into_iter().filter(|(text, _)| error.message().contains(&format!(" failed: {text}")));
        causes.max_by_key(|(text, _)| text.len()).map_or_else(|| exception(py, &error), |(_, raised)| raised)
    }
}

pub(super) fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let place = error.place().map(|place| (&place.file, place.line, place.column));
    let arguments = (format!("{:?}", error.kind()), error.to_string(), error.message(), place);
    let made = py.import("emden._errors").and_then(|errors| errors.call_method1("of_kind", arguments));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

pub(super) fn misfit(py: Python<'_>, message: String) -> PyErr {
    exception(py, &Error::new(ErrorKind::Data, message))
}

pub(super) fn texts(warnings: &[Error]) -> Vec<String> {
    warnings.iter().map(Error::to_string).collect()
}

pub(super) fn thread() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(STACK)
}

/// Does some work, and makes an error of a panic.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::new(ErrorKind::Evaluation, format!("a fault in emden itself: {}", text.unwrap_or("a panic"))))
    })
}

/// The next message, unless there are no more or a signal's handler raises an exception first. The GIL is not held.
pub(super) fn receive<T>(messages: &Receiver<T>) -> PyResult<Option<T>> {
    loop {
        match messages.recv_timeout(INTERVAL) {
            Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())?,
            outcome => return Ok(outcome.ok()),
        }
    }
}

/// Does some work on a thread of its own. After Ctrl-C, it is cancelled and waited for.
pub(super) fn interruptible<T: Send>(
    py: Python<'_>,
    cancellation: &Cancellation,
    raised: &Raised,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    let outcome = py.detach(|| {
        let (sender, outcomes) = channel();
        let outcome = std::thread::scope(|scope| {
            if let Err(cause) = thread().spawn_scoped(scope, move || _ = sender.send(guarded(work))) {
                return Ok(Some(Err(Error::threads(cause))));
            }
            let outcome = receive(&outcomes);
            if outcome.is_err() {
                cancellation.cancel();
            }
            outcome
        });
        cancellation.reset();
        outcome
    });
    outcome?.unwrap_or_else(|| Err(Error::threads("the work has ended"))).map_err(|error| raised.exception(py, error))
}
