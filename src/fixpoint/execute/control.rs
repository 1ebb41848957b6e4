//! One run of one plan: how it starts, counts its work, and halts.

use super::batch::Batch;
use super::emit::Emit;
use super::{Flow, Frame, Worker};
use crate::control::lock;
use crate::control::tuning::Threshold;
use crate::fixpoint::environment::Environment;
use crate::fixpoint::query::{Guard, Lowered};
use crate::fixpoint::step::Step;
use crate::report::error::Error;
use crate::store::Store;
use crate::term::dictionary::Dictionary;
use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock};

/// About how many nanoseconds a step takes for one row. Work is counted in these ticks.
const TICK: f64 = 4.0;
/// How many ticks a thread does between looks at the limits.
const STRETCH: Threshold = Threshold { usual: 4096, in_tests: 4 };

/// What a fault does to a run.
#[derive(Clone, Copy)]
pub(crate) enum Faults<'a> {
    /// Its row is dropped.
    Ignored,
    /// It halts the run, unless its guard is one of these, by address. Those run last, so their faults are real.
    Heeded(&'a [usize]),
}

/// What is asked, with the work so far, when a run passes its budget. It gives a larger one, or `None` to halt the run.
/// The other threads go on meanwhile.
pub(crate) type Review<'a> = &'a (dyn Fn(f64) -> Option<f64> + Sync);

/// Why a run halted before its end.
pub(crate) enum Halt {
    /// It has passed its budget, or the alarm is raised.
    Stopped,
    /// The guard with this address faulted on a row that may yet be rejected.
    Suspect(usize),
    Fault(Error),
}

/// Every row that a run has given is right, even if it halts.
pub(crate) struct Run<'a> {
    pub environment: &'a Environment<'a>,
    pub store: &'a Store<'a>,
    pub dictionary: &'a Dictionary,
    pub rule: &'a Lowered<'a>,
    pub(super) faults: Faults<'a>,
    /// Whether some guards run last, and carry their faults to the end of the row.
    pub(super) cautious: bool,
    /// Whether each step needs a look first: the run is cautious, or counts its rows.
    pub(super) watchful: bool,
    pub(super) threads: usize,
    stamp: u64,
    /// How many more ticks it may take.
    budget: AtomicUsize,
    review: Option<Review<'a>>,
    spent: AtomicUsize,
    halted: AtomicBool,
    halt: OnceLock<Halt>,
    /// For a profile, how many rows have reached each step.
    pub(super) counts: Option<&'a Mutex<Vec<usize>>>,
}

#[expect(clippy::cast_possible_truncation, reason = "the cast saturates")]
fn ticks(work: f64) -> usize {
    (work / TICK) as usize
}

/// A number that no other run has. Each thread counts in a range of its own, so that they share no counter.
#[inline]
fn new_stamp() -> u64 {
    const FOR_EACH_THREAD: u64 = 1 << 40;
    static RANGES: AtomicU64 = AtomicU64::new(0);
    thread_local! {
        static LAST: Cell<u64> = Cell::new(RANGES.fetch_add(FOR_EACH_THREAD, Relaxed));
    }
    LAST.with(|last| {
        last.set(last.get() + 1);
        last.get()
    })
}

impl<'a> Run<'a> {
    /// A run that halts when it has done `budget` nanoseconds' worth of work.
    #[inline]
    pub fn new(
        environment: &'a Environment<'a>,
        rule: &'a Lowered<'a>,
        faults: Faults<'a>,
        budget: f64,
        counts: Option<&'a Mutex<Vec<usize>>>,
    ) -> Run<'a> {
        let cautious = matches!(faults, Faults::Heeded([_, ..]));
        Run {
            environment,
            store: &environment.store,
            dictionary: environment.context.dictionary,
            rule,
            faults,
            cautious,
            watchful: cautious || counts.is_some(),
            threads: if cautious { 1 } else { environment.threads },
            stamp: new_stamp(),
            budget: ticks(budget).into(),
            review: None,
            spent: 0.into(),
            halted: false.into(),
            halt: OnceLock::new(),
            counts,
        }
    }

    #[inline]
    pub fn reviewed_by(self, review: Review<'a>) -> Run<'a> {
        Run { review: Some(review), ..self }
    }

    /// A run for the planner to try steps with. A fault halts the trial, so that no memo hides it.
    pub fn trial(environment: &'a Environment<'a>, rule: &'a Lowered<'a>) -> Run<'a> {
        Run { threads: 1, ..Run::new(environment, rule, Faults::Heeded(&[]), 0.0, None) }
    }

    /// Readies a frame for a task of this run.
    #[inline]
    pub(super) fn enter(&self, frame: &mut Frame) {
        if frame.stamp != self.stamp {
            frame.stamp = self.stamp;
            frame.memos.begin_run();
        }
        frame.images.drain(|_, _| {});
    }

    /// Takes what a frame has counted.
    #[inline]
    pub(super) fn leave(&self, frame: &mut Frame) {
        self.spent.fetch_add(std::mem::take(&mut frame.ticks), Relaxed);
        if let Some(counts) = self.counts {
            for (total, count) in lock(counts).iter_mut().zip(frame.counts.drain(..)) {
                *total += count;
            }
        }
    }

    /// Runs a plan. Gives the work that it did, in about nanoseconds, and why it halted if it did.
    #[inline]
    pub fn start(self, steps: &[Step<'_>], frame: &mut Frame, mut sink: Emit<'_>) -> (f64, Option<Halt>) {
        self.enter(frame);
        let mut batch = Batch::of_row(&self.rule.initial, &steps[0].live.before);
        let _ = Worker { run: &self, frame, sink: &mut sink }.run_steps(steps, None, &mut batch);
        sink.finish();
        self.leave(frame);
        (self.work(), self.halt.into_inner())
    }

    /// The work that its frames have told it of, in about nanoseconds.
    #[inline]
    pub(super) fn work(&self) -> f64 {
        self.spent.load(Relaxed) as f64 * TICK
    }

    #[inline]
    pub(super) fn has_halted(&self) -> bool {
        self.halted.load(Relaxed)
    }

    #[cold]
    pub(super) fn halt(&self, why: Halt) -> Flow {
        self.halt.get_or_init(|| why);
        self.halted.store(true, Relaxed);
        Break(())
    }

    /// Notes that a guard has faulted where it cannot tell whether that is real.
    pub(super) fn suspect(&self, guard: &Guard) -> Flow {
        match self.faults {
            Faults::Ignored => Continue(()),
            Faults::Heeded(_) => self.halt(Halt::Suspect(std::ptr::from_ref(guard).addr())),
        }
    }

    /// Breaks if the run has halted. What a plan within has given is then incomplete, and must not be used.
    #[inline]
    pub(super) fn go_on(&self, frame: &mut Frame) -> Flow {
        if frame.ticks >= STRETCH.get() {
            self.report(frame);
        }
        if self.has_halted() { Break(()) } else { Continue(()) }
    }

    #[cold]
    pub(super) fn report(&self, frame: &mut Frame) {
        let ticks = std::mem::take(&mut frame.ticks);
        let spent = self.spent.fetch_add(ticks, Relaxed) + ticks;
        self.environment.count_given(std::mem::take(&mut frame.given));
        if !self.may_spend(spent) || self.environment.context.alarm.is_raised() || self.environment.is_given_up() {
            let _ = self.halt(Halt::Stopped);
        }
    }

    /// Whether it may go on after so many ticks. The thread that first finds the budget passed asks for a review, and
    /// the others have no limit meanwhile.
    fn may_spend(&self, spent: usize) -> bool {
        let lifted = self.budget.fetch_update(Relaxed, Relaxed, |budget| (spent > budget).then_some(usize::MAX));
        if lifted.is_err() {
            return true;
        }
        let Some(larger) = self.review.and_then(|review| review(spent as f64 * TICK)) else { return false };
        self.budget.store(ticks(larger), Relaxed);
        true
    }

    /// Starts it anew, with a budget of its own.
    pub(super) fn begin_trial(&self, budget: f64, frame: &mut Frame) {
        self.budget.store(ticks(budget), Relaxed);
        self.spent.store(0, Relaxed);
        self.halted.store(false, Relaxed);
        self.enter(frame);
    }
}
