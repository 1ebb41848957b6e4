//! Limits on time and memory, cancellation and progress. One thread watches, and the engines watch a flag.

use crate::control::callback::Callback;
use crate::control::lock;
use crate::control::memory;
use crate::control::overrun;
use crate::control::room::{self, Allowance, Room};
use crate::report::error::{Error, ErrorKind, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::{Duration, Instant};

/// How often the limits are looked at. A run fills about ten megabytes meanwhile.
pub(super) const INTERVAL: Duration = Duration::from_millis(10);

/// How often the progress is reported.
const BETWEEN_REPORTS: Duration = Duration::from_millis(100);

/// A switch by which any thread can stop an evaluation. Its clones are the same switch.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A switch that has not been thrown.
    pub fn new() -> Cancellation {
        Cancellation::default()
    }

    /// Ends the work that [was given](crate::Evaluation::cancelled_by) this switch, and any that starts
    /// with it later, with [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether the switch has been thrown.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Lets later work run, once all that this has cancelled has ended.
    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self.is_cancelled() {
            true => Err(Error::new(ErrorKind::Cancelled, "the work was cancelled")),
            false => Ok(()),
        }
    }
}

/// How far an evaluation has come. The counts are 0 until a stratum starts, and in a top-down search.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The stratum under way, from 1.
    pub stratum: usize,
    /// How many strata there are.
    pub strata: usize,
    /// The stratum's first procedure, as `name/arity`.
    pub procedure: String,
    /// The rounds that the stratum has finished.
    pub round: usize,
    /// The rows that its relations had then.
    pub rows: usize,
    /// The bytes that the process holds, where the system tells.
    pub memory: Option<u64>,
    /// The time since the work began.
    pub elapsed: Duration,
}

type Observer = dyn Fn(&Progress) + Send + Sync;

#[derive(Clone, Debug, Default)]
pub(crate) struct Limits {
    pub time: Option<Duration>,
    /// When that time began to run, if it was before this piece of work.
    pub since: Option<Instant>,
    /// Bytes that the whole process may hold.
    pub memory: Option<u64>,
    pub cancellation: Cancellation,
    pub observer: Option<Callback<Observer>>,
    pub last_resort: Option<Callback<overrun::LastResort>>,
}

/// Tells the threads of one evaluation to stop, and takes their word on how far they are.
#[derive(Default)]
pub(crate) struct Alarm {
    raised: AtomicBool,
    cause: OnceLock<Error>,
    /// Whether it has cut short a step whose caller may take the error for a plain "no".
    heeded: AtomicBool,
    asked: AtomicBool,
    progress: Mutex<Progress>,
    allowance: Allowance,
}

impl Alarm {
    /// Stops the work. The first cause given is the one reported.
    pub fn raise(&self, cause: Error) {
        self.cause.get_or_init(|| cause);
        self.raised.store(true, Ordering::Release);
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        match self.raised.load(Ordering::Acquire) {
            false => Ok(()),
            true => self.cause.get().cloned().map_or(Ok(()), Err),
        }
    }

    /// As [`Alarm::check`], and an error makes the whole of the watched work fail.
    #[inline]
    pub(super) fn heed(&self) -> Result<()> {
        self.check().inspect_err(|_| self.heeded.store(true, Ordering::Relaxed))
    }

    /// Asks before an allocation of so many bytes, and raises the alarm if that would pass the limit on memory.
    #[inline]
    pub fn make_room(&self, bytes: usize) -> Result<Room<'_>> {
        if bytes < room::LARGE {
            return Ok(Room::NONE);
        }
        self.allowance.promise(bytes).inspect_err(|cause| self.raise(cause.clone()))
    }

    /// Whether the last word on the progress has been read.
    #[inline]
    pub fn wants_progress(&self) -> bool {
        self.asked.load(Ordering::Relaxed)
    }

    /// A limit's error, with the procedure that was being computed if there was one.
    fn with_progress(&self, cause: Error) -> Error {
        match &*lock(&self.progress).procedure {
            "" => cause,
            procedure => Error::new(cause.kind(), format!("{} while {procedure} was growing", cause.message())),
        }
    }

    pub fn report(&self, change: impl FnOnce(&mut Progress)) {
        self.asked.store(false, Ordering::Relaxed);
        change(&mut lock(&self.progress));
    }
}

/// The thread that watches one piece of work. It ends when this is dropped.
pub(crate) struct Watch {
    pub alarm: Arc<Alarm>,
    thread: Option<(mpsc::Sender<()>, std::thread::JoinHandle<()>)>,
}

impl Drop for Watch {
    fn drop(&mut self) {
        if let Some((working, thread)) = self.thread.take() {
            drop(working);
            let _ = thread.join();
        }
    }
}

impl Limits {
    /// Fails if a limit has been passed by work that began at `start`.
    fn check(&self, start: Instant, ceiling: &memory::Ceiling) -> Result<()> {
        self.cancellation.check()?;
        if let Some(time) = self.time.filter(|&time| start.elapsed() > time) {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("the time limit of {} s was reached", time.as_secs_f64()),
            ));
        }
        ceiling.passed().map_or(Ok(()), |bytes| Err(memory::exceeded(bytes)))
    }

    /// Looks at the limits and reports the progress, until the work is `finished` or a limit is passed.
    fn patrol(&self, alarm: &Alarm, finished: &mpsc::Receiver<()>) -> Result<()> {
        let start = self.since.unwrap_or_else(Instant::now);
        let mut reported = Instant::now();
        // Most small runs end before the first look, and then need not read what the system allows.
        let ceiling = std::cell::LazyCell::new(|| memory::Ceiling::new(self.memory));
        while finished.recv_timeout(INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            self.check(start, &ceiling)?;
            let Some(observer) = &self.observer else { continue };
            alarm.asked.store(true, Ordering::Relaxed);
            if reported.elapsed() >= BETWEEN_REPORTS {
                let progress = lock(&alarm.progress).clone();
                observer(&Progress { memory: memory::resident(), elapsed: start.elapsed(), ..progress });
                reported = Instant::now();
            }
        }
        Ok(())
    }

    /// All that the watching thread does.
    fn guard(&self, alarm: &Alarm, finished: &mpsc::Receiver<()>) {
        let Err(cause) = self.patrol(alarm, finished) else { return };
        alarm.raise(cause.clone());
        if let Some(last_resort) = self.last_resort.as_ref().filter(|_| cause.kind() == ErrorKind::Limit)
            && overrun::overruns(finished)
        {
            last_resort(&alarm.with_progress(cause));
        }
    }

    /// Starts to watch, and raises the alarm when a limit is passed.
    pub fn start(&self) -> Watch {
        let alarm = Arc::new(Alarm { allowance: Allowance::new(self.memory), ..Alarm::default() });
        let (working, finished) = mpsc::channel();
        let (limits, watched) = (self.clone(), alarm.clone());
        let started = self.cancellation.check().and_then(|()| {
            std::thread::Builder::new().spawn(move || limits.guard(&watched, &finished)).map_err(Error::threads)
        });
        match started {
            Ok(thread) => Watch { alarm, thread: Some((working, thread)) },
            Err(cause) => {
                alarm.raise(cause);
                Watch { alarm, thread: None }
            }
        }
    }

    /// Starts to watch work that has no alarm, if there is a last resort to end it with.
    pub fn start_for_last_resort(&self) -> Option<Watch> {
        self.last_resort.as_ref()?;
        Some(Limits { observer: None, ..self.clone() }.start())
    }

    /// Does `work` under a watch.
    pub fn watch<T>(&self, work: impl FnOnce(&Arc<Alarm>) -> Result<T>) -> Result<T> {
        let watch = self.start();
        watch.alarm.check()?;
        let outcome = super::heed::under(Some(watch.alarm.clone()), || work(&watch.alarm));
        if watch.alarm.heeded.load(Ordering::Relaxed) && !outcome.as_ref().is_err_and(Error::is_interruption) {
            let profile = outcome.as_ref().err().and_then(Error::profile).cloned();
            watch.alarm.check().map_err(|cause| cause.with_profile(profile))?;
        }
        outcome
    }
}
