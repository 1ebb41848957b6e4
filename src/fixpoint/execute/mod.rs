//! Running a plan: a batch of rows goes through the steps together, and a sink takes the solutions.
//!
//! A [batch](batch) has some hundreds of rows, as a column for each register. A step is a few tight loops over
//! columns, so its lookups wait for memory together, and what it costs to choose the step is shared by all the rows.
//! A test drops rows from the batch, a computation fills a column, and a loop [fans](fan) each row out into several.
//! A column may also stand for a set in each row, which is how [sets](sets) move whole.

mod aggregates;
mod batch;
mod control;
mod emit;
mod fan;
mod formulas;
mod guards;
mod joins;
mod list;
mod memos;
mod nested;
mod repeats;
mod seek;
mod sets;
mod shapes;
mod sinks;
mod trials;

pub(super) use control::{Faults, Halt, Run};
pub(super) use emit::{Address, Emit, Following, Mailbox};
pub(super) use trials::Trial;

use super::step::{Action, Step};
use crate::control::probe::planted;
use crate::store::{Gatherer, Lanes, Set};
use batch::{Batch, Held};
use guards::{Failure, Verdict};
use sinks::Sink;
use std::ops::ControlFlow::Continue;

/// `Break` ends the plan: its question is answered, or the run has halted.
type Flow = std::ops::ControlFlow<()>;

/// The least work, in about nanoseconds, that is worth a task of its own.
pub(super) const TASK: f64 = 20_000.0;

/// What a step costs beyond a tick for each row, however few they are.
const STEP_TICKS: usize = 6;

/// One thread's working state.
#[derive(Default)]
pub(super) struct Frame {
    #[expect(clippy::vec_box, reason = "they move in and out for each batch")]
    gatherers: Vec<Box<Gatherer>>,
    /// In a cautious plan, the first fault of the rows under way. They all come from the row that had it.
    failure: Option<Failure>,
    /// The images of sets under indexes, in the task under way.
    images: repeats::Repeats,
    memos: memos::Tables,
    /// The results of aggregates over a set that several keys share, by the addresses of the guard and the set.
    shared_results: hashbrown::HashMap<(usize, usize), Set>,
    /// The run and the thread that used it last.
    stamp: u64,
    pub thread: Option<usize>,
    /// The work that the run has not been told of.
    ticks: usize,
    /// The rows and whole sets that it has sent since then.
    given: usize,
    /// For a profile, the rows that have reached each step.
    counts: Vec<usize>,
}

/// A point in a plan: the step to take, those after it, and the sets that are held.
#[derive(Clone, Copy)]
struct At<'p, 'q> {
    step: &'p Step<'q>,
    rest: &'p [Step<'q>],
    held: Option<&'p Held<'p>>,
}

/// One thread at work on one plan.
struct Worker<'w, 'a> {
    run: &'w Run<'a>,
    frame: &'w mut Frame,
    sink: &'w mut dyn Sink,
}

impl Worker<'_, '_> {
    /// Breaks if the run has halted.
    #[inline]
    fn go_on(&mut self) -> Flow {
        self.run.go_on(self.frame)
    }

    /// Counts the rows for the profile, and tells whether the step must be passed over for a fault in them.
    #[cold]
    fn watch(&mut self, step: &Step<'_>, batch: &mut Batch) -> bool {
        if self.run.counts.is_some() {
            let counts = &mut self.frame.counts;
            counts.resize(counts.len().max(step.number + 1), 0);
            counts[step.number] += batch.len();
        }
        self.frame.failure.is_some() && guards::skip_if_poisoned(&step.action, batch)
    }

    /// Takes a batch, which is not empty, through some steps.
    #[inline]
    fn run_steps(&mut self, steps: &[Step<'_>], held: Option<&Held<'_>>, batch: &mut Batch) -> Flow {
        /// This many steps fit in any thread's stack, so that only longer plans have to make sure of it.
        const SHALLOW: usize = 16;
        if steps[0].number < SHALLOW {
            self.take_steps(steps, held, batch)
        } else {
            crate::term::deeper(|| self.take_steps(steps, held, batch))
        }
    }

    /// The steps that only drop rows or fill columns are taken here. Each of the others runs the rest itself.
    fn take_steps(&mut self, mut steps: &[Step<'_>], held: Option<&Held<'_>>, batch: &mut Batch) -> Flow {
        let ignores_negations = planted("the fixpoint ignores a negation");
        while let [step, rest @ ..] = steps {
            steps = rest;
            self.frame.ticks += STEP_TICKS + batch.len();
            if self.run.watchful && self.watch(step, batch) {
                continue;
            }
            #[cfg(test)]
            crate::control::probe::reached(step.action.name());
            let at = At { step, rest, held };
            let passed: Lanes = match &step.action {
                Action::Exclude { .. } | Action::Member { .. } | Action::HasRow { .. } if ignores_negations => continue,

                Action::Row => return self.sink.rows(self.run, self.frame, batch),
                Action::Whole(register) => return self.deliver_sets(at, *register, batch),

                Action::Rows(lookup) => return self.join_rows(at, lookup, batch),
                Action::Scan(scan) => return self.scan(at, scan, batch),
                Action::Seek(seek) => return self.seek(at, seek, batch),
                Action::Each(register) => return self.each(at, *register, batch),
                Action::Apply { guard, binds: true, .. } if guard.is_range() => return self.generate(at, guard, batch),

                Action::Probe { source, key, hold } => {
                    return self.probe(at, &self.run.arrangement(*source).index, key, *hold, batch);
                }
                Action::Fields { of, key, hold, .. } => {
                    return self.probe(at, self.run.store.ensure_fields(of), key, *hold, batch);
                }
                Action::Gather { steps, hold, memo } => return self.gather(at, steps, *hold, memo.as_ref(), batch),
                Action::Mask { steps, register, memo } => return self.mask(at, steps, *register, memo, batch),
                Action::Exclude { source, key, register } => return self.exclude(at, *source, key, *register, batch),
                Action::Without { value, register } => return self.without(at, *value, *register, batch),

                Action::HasRow { lookup, wanted } => self.with_row(lookup, *wanted, batch),
                Action::Member { source, key, cell, wanted } => self.members(*source, key, *cell, *wanted, batch),
                Action::Within(register) => self.within(at, *register, batch),
                Action::Distinct(memo) => self.first_of_their_kind(memo, batch),
                Action::Invert { guard, binds } => self.run.invert(guard, binds, batch),
                Action::Exists { .. } | Action::Apply { .. } => {
                    let Verdict { passed, failures } = self.guard(at, batch)?;
                    self.fail(at, failures, batch)?;
                    passed
                }
            };
            if passed.is_empty() {
                break;
            }
            batch.keep(&passed, &step.live.after);
        }
        Continue(())
    }
}
