//! Running a plan: each step calls the rest for every row that it lets through, and a sink takes the solutions.

mod aggregates;
mod batch;
mod control;
mod formulas;
mod guards;
mod loops;
mod memos;
mod repeats;
mod seek;
mod sinks;
mod terms;

pub(super) use control::{Faults, Halt, Run};
pub(super) use sinks::{Emit, Mailbox};

use super::query::Register;
use super::step::{Action, Hold, Source, Step};
use crate::control::probe::{planted, reached};
use crate::store::{Arrangement, Gatherer, Index, Set};
use crate::term::dictionary::Code;
use guards::{Failure, Outcome};
use sinks::Sink;
use std::ops::ControlFlow::{Break, Continue};

/// `Break` ends the plan: its question is answered, or the run has halted.
type Flow = std::ops::ControlFlow<()>;

/// The least work, in about nanoseconds, that is worth a task of its own.
pub(super) const TASK: f64 = 20_000.0;

/// The sets held for registers, the latest first. They live in the frames of the steps that hold them.
#[derive(Clone, Copy)]
struct Held<'a> {
    register: Register,
    set: &'a Set,
    earlier: Option<&'a Held<'a>>,
}

#[inline]
fn held_for<'a>(mut held: Option<&'a Held<'a>>, register: Register) -> &'a Set {
    while let Some(latest) = held {
        if latest.register == register {
            return latest.set;
        }
        held = latest.earlier;
    }
    unreachable!("a plan reads only the sets that it holds")
}

/// One thread's working state.
#[derive(Default)]
pub(super) struct Frame {
    registers: Vec<Code>,
    #[expect(clippy::vec_box, reason = "they move in and out for each key")]
    gatherers: Vec<Box<Gatherer>>,
    /// In a cautious plan, the first fault of the row in the registers.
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

/// Gives `with` the values of some registers, side by side.
#[inline(always)]
fn with_key<R>(registers: &[Code], key: &[Register], with: impl FnOnce(&[Code]) -> R) -> R {
    let value = |register: Register| registers[register];
    match *key {
        [] => with(&[]),
        [a] => with(&[value(a)]),
        [a, b] => with(&[value(a), value(b)]),
        [a, b, c] => with(&[value(a), value(b), value(c)]),
        [a, b, c, d] => with(&[value(a), value(b), value(c), value(d)]),
        _ if key.len() <= 12 => {
            let mut cells = [0; 12];
            cells.iter_mut().zip(key).for_each(|(cell, &register)| *cell = value(register));
            with(&cells[..key.len()])
        }
        _ => with(&key.iter().copied().map(value).collect::<Vec<_>>()),
    }
}

/// The set of the key that is in some registers.
#[inline(always)]
fn get<'i>(registers: &[Code], index: &'i Index, key: &[Register]) -> Option<&'i Set> {
    with_key(
        registers,
        key,
        #[inline(always)]
        |key| index.get(key),
    )
}

impl Frame {
    #[inline(always)]
    fn with_key<R>(&self, key: &[Register], with: impl FnOnce(&[Code]) -> R) -> R {
        with_key(&self.registers, key, with)
    }

    #[inline(always)]
    fn get<'i>(&self, index: &'i Index, key: &[Register]) -> Option<&'i Set> {
        get(&self.registers, index, key)
    }
}

impl<'a> Run<'a> {
    #[inline]
    fn arrangement(&self, source: Source) -> &'a Arrangement {
        self.store[source.version].ensure(source.column, self.store.builders)
    }

    #[inline]
    fn look_up(&self, source: Source, key: &[Register], frame: &Frame) -> Option<&'a Set> {
        frame.get(&self.arrangement(source).index, key)
    }

    /// Runs `steps` with one more set held, unless that is empty.
    #[inline(always)]
    fn holding(
        &self,
        hold: Hold,
        set: &Set,
        steps: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let met;
        let set = if hold.meets {
            reached("intersection");
            let earlier = held_for(held, hold.register);
            frame.ticks += 1 + earlier.work().min(set.work());
            met = earlier.intersection(set);
            &met
        } else {
            set
        };
        if set.is_empty() {
            return Continue(());
        }
        self.run(steps, Some(&Held { register: hold.register, set, earlier: held }), frame, sink)
    }

    /// Counts a row for the profile, and tells whether the step must be passed over for a fault in that row.
    #[cold]
    fn watch(&self, step: &Step<'_>, frame: &mut Frame) -> bool {
        self.count(step, 1, frame);
        frame.failure.is_some() && guards::skip_if_poisoned(&step.action, frame)
    }

    #[inline]
    fn count(&self, step: &Step<'_>, rows: usize, frame: &mut Frame) {
        if self.counts.is_some() {
            frame.counts.resize(frame.counts.len().max(step.number + 1), 0);
            frame.counts[step.number] += rows;
        }
    }

    fn run(&self, mut steps: &[Step<'_>], held: Option<&Held<'_>>, frame: &mut Frame, sink: &mut dyn Sink) -> Flow {
        while let [step, rest @ ..] = steps {
            steps = rest;
            frame.ticks += 1;
            if self.watchful && self.watch(step, frame) {
                continue;
            }
            #[cfg(test)]
            reached(step.action.name());
            let passes = match &step.action {
                Action::Row => return sink.row(self, frame),
                Action::Whole(register) => return sink.whole(self, frame, held_for(held, *register)),
                Action::Scan(scan) => return self.scan(scan, step.weight, rest, held, frame, sink),
                Action::Rows { version, pattern } => {
                    return self.rows((*version, pattern), step.weight, rest, held, frame, sink);
                }
                Action::Seek(seek) => return self.seek(seek, step.weight, rest, held, frame, sink),
                // Most sets of a wide relation have one cell, which needs no loop.
                Action::Each(register) => match held_for(held, *register).only() {
                    Some(cell) => {
                        frame.registers[*register] = cell;
                        true
                    }
                    None => return self.each(*register, step, rest, held, frame, sink),
                },
                Action::Probe { source, key, hold } => match self.look_up(*source, key, frame) {
                    Some(set) => match (set.only(), rest) {
                        (Some(cell), [Step { action: Action::Each(register), .. }, rest @ ..])
                            if *register == hold.register && !hold.meets && !self.watchful =>
                        {
                            (frame.registers[*register], steps) = (cell, rest);
                            frame.ticks += 1;
                            true
                        }
                        _ => return self.holding(*hold, set, rest, held, frame, sink),
                    },
                    None => false,
                },
                Action::Fields { of, key, hold, .. } => match frame.get(self.store.ensure_fields(of), key) {
                    Some(set) => return self.holding(*hold, set, rest, held, frame, sink),
                    None => false,
                },
                Action::Gather { steps: inner, hold, memo } => {
                    return self.gather((inner, *hold, memo.as_ref()), rest, held, frame, sink);
                }
                Action::Mask { steps: inner, register, memo } => {
                    return self.mask((inner, *register, memo), rest, held, frame, sink);
                }
                Action::Exclude { source, key, register } => match self.look_up(*source, key, frame) {
                    Some(_) if planted("the fixpoint ignores a negation") => true,
                    Some(set) => {
                        let left = held_for(held, *register).difference(set);
                        frame.ticks += 1 + left.work();
                        return self.holding(Hold::new(*register), &left, rest, held, frame, sink);
                    }
                    None => true,
                },
                Action::Without { value, register } => {
                    let (set, value) = (held_for(held, *register), frame.registers[*value]);
                    if set.contains(value) {
                        let left = set.difference(&Set::one(value));
                        frame.ticks += 1 + left.work();
                        return self.holding(Hold::new(*register), &left, rest, held, frame, sink);
                    }
                    true
                }
                Action::Within(register) => held_for(held, *register).contains(frame.registers[*register]),
                Action::Member { source, key, cell, wanted } => {
                    self.look_up(*source, key, frame).is_some_and(|set| set.contains(frame.registers[*cell])) == *wanted
                        || planted("the fixpoint ignores a negation")
                }
                Action::Distinct(memo) => frame.is_first(memo, self.store),
                Action::Invert { guard, binds } => self.invert(guard, binds, frame),
                Action::Exists { .. } | Action::Apply { .. } => match self.guard(&step.action, held, frame) {
                    Continue(Outcome::Passes(passes)) => passes,
                    Continue(Outcome::Values(register, values)) => {
                        return self.generate(register, *values, rest, held, frame, sink);
                    }
                    Break(Some(failure)) => return self.fail(failure, &step.action, rest, held, frame, sink),
                    Break(None) => return Break(()),
                },
            };
            if !passes {
                break;
            }
        }
        Continue(())
    }
}
