//! Running a plan. Any loop that holds enough work is shared among the threads, so a key with very
//! many rows is split like any other work.

mod aggregates;
mod batch;
mod formulas;
mod guards;
mod repeats;
mod sinks;
mod terms;

pub(super) use sinks::{Emit, Mailbox};

use super::plan::query::{Lowered, Register};
use super::plan::step::{Action, Hold, Scan, Source, Step};
use super::store::{Arrangement, Gatherer, GroupId, Groups, Index, Key, Piece, Set, Store};
use crate::context::Context;
use crate::error::Span;
use crate::probe::{planted, reached, whim};
use crate::term::dictionary::{Code, lock};
use crate::term::function::Fault;
use rayon::prelude::*;
use sinks::{Gather, Sink};
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

/// `Break` ends the plan: its question is answered, or the alarm is raised.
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
    failure: Option<Box<(Fault, Span)>>,
    /// How many faults there have been, real or not.
    faults: usize,
    /// The images of sets under indexes, in the task under way.
    images: repeats::Repeats,
    /// The results of aggregates, by the guard's address, and the address of its set of values or else its inputs.
    remembered: hashbrown::HashMap<(usize, usize, Key), Option<Code>>,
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

/// Frames that no thread is using. They keep their scratch bitmaps from task to task.
pub(super) type Frames = Mutex<Vec<Frame>>;

/// One run of one plan.
pub(super) struct Run<'a> {
    pub context: &'a Context<'a>,
    pub store: &'a Store,
    pub rule: &'a Lowered<'a>,
    pub frames: &'a Frames,
    pub cautious: bool,
    /// Set by a plan that is not cautious when it drops a row for a fault, which may or may not be real.
    pub suspect: &'a AtomicBool,
    pub threads: usize,
}

impl<'a> Run<'a> {
    pub fn start(&self, steps: &[Step<'_>], frame: &mut Frame, sink: &mut Emit<'_>) {
        frame.registers.clear();
        self.rule.initial.iter().for_each(|&code| frame.registers.push(code));
        frame.images.drain(|_, _| {});
        let _ = self.run(steps, None, frame, sink);
    }

    #[inline]
    fn arrangement(&self, source: Source) -> &'a Arrangement {
        self.store[source.version].arrangement(source.column).expect("a plan's indexes are made before it runs")
    }

    #[inline]
    fn look_up(&self, source: Source, key: &[Register], frame: &Frame) -> Option<&'a Set> {
        frame.get(&self.arrangement(source).index, key)
    }

    /// Runs `steps` with one more set held, unless that is empty.
    #[inline(always)]
    fn holding<S: Sink>(
        &self,
        hold: Hold,
        set: &Set,
        steps: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        let met;
        let set = if hold.meets {
            reached("intersection");
            met = held_for(held, hold.register).intersection(set);
            &met
        } else {
            set
        };
        if set.is_empty() {
            return Continue(());
        }
        self.run(steps, Some(&Held { register: hold.register, set, earlier: held }), frame, sink)
    }

    fn run<S: Sink>(&self, mut steps: &[Step<'_>], held: Option<&Held<'_>>, frame: &mut Frame, sink: &mut S) -> Flow {
        while let [step, rest @ ..] = steps {
            steps = rest;
            if self.cautious && frame.failure.is_some() && guards::skip_if_spoilt(&step.action, frame) {
                continue;
            }
            #[cfg(test)]
            reached(step.action.name());
            let replacing = |register| Hold { register, meets: false };
            let passes = match &step.action {
                Action::Row => return sink.row(self, frame),
                Action::Whole(register) => return sink.whole(self, frame, held_for(held, *register)),
                Action::Scan(scan) => return self.scan(scan, step.weight, rest, held, frame, sink),
                // Most sets of a wide relation have one cell, which needs no loop.
                Action::Each(register) => match held_for(held, *register).only() {
                    Some(cell) => {
                        frame.registers[*register] = cell;
                        true
                    }
                    None => return self.each(*register, step, rest, held, frame, sink),
                },
                Action::Probe { source, key, hold } => match self.look_up(*source, key, frame) {
                    Some(set) => return self.holding(*hold, set, rest, held, frame, sink),
                    None => false,
                },
                Action::Gather { steps: inner, hold } => return self.gather(inner, *hold, rest, held, frame, sink),
                Action::Exclude { source, key, register } => match self.look_up(*source, key, frame) {
                    Some(_) if planted("the fixpoint ignores a negation") => true,
                    Some(set) => {
                        let left = held_for(held, *register).difference(set);
                        return self.holding(replacing(*register), &left, rest, held, frame, sink);
                    }
                    None => true,
                },
                Action::Without { value, register } => {
                    let (set, value) = (held_for(held, *register), frame.registers[*value]);
                    if set.contains(value) {
                        return self.holding(
                            replacing(*register),
                            &set.difference(&Set::one(value)),
                            rest,
                            held,
                            frame,
                            sink,
                        );
                    }
                    true
                }
                Action::Within(register) => held_for(held, *register).contains(frame.registers[*register]),
                Action::Member { source, key, cell, wanted } => {
                    self.look_up(*source, key, frame).is_some_and(|set| set.contains(frame.registers[*cell])) == *wanted
                        || planted("the fixpoint ignores a negation")
                }
                Action::Invert { guard, binds } => self.invert(guard, binds, frame),
                Action::Exists { .. } | Action::Apply { .. } => match self.guard(&step.action, held, frame) {
                    Ok(guards::Outcome::Passes(passes)) => passes,
                    Ok(guards::Outcome::Values(register, values)) => {
                        return self.generate(register, *values, rest, held, frame, sink);
                    }
                    Err(failure) => return self.fail(failure, &step.action, rest, held, frame, sink),
                },
            };
            if !passes {
                break;
            }
        }
        Continue(())
    }

    fn gather<S: Sink>(
        &self,
        inner: &[Step<'_>],
        hold: Hold,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        let mut gather = Gather::new(hold.register, frame);
        self.run(inner, held, frame, &mut gather)?;
        if !hold.meets && matches!(rest, [Step { action: Action::Whole(whole), .. }] if *whole == hold.register) {
            // What the output has already is taken out in the scratch bitmap, and never copied.
            let set = gather.take(sink.known(frame), frame);
            return if set.is_empty() { Continue(()) } else { sink.unknown(self, frame, set) };
        }
        let set = gather.take(None, frame);
        self.holding(hold, &set, rest, held, frame, sink)
    }

    /// How many items each task takes, if a loop over `items` is worth sharing.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
    fn share<S: Sink>(&self, sink: &S, items: usize, weight: f64) -> Option<usize> {
        let tasks = whim().map_or(items as f64 * weight / TASK, |whim| whim * 4.0);
        (sink.may_fork() && tasks >= 3.0 && items > 1 && self.threads > 1 && !self.cautious)
            .then(|| items.div_ceil((tasks as usize).min(self.threads * S::TASKS_PER_THREAD)))
    }

    fn fork<S: Sink, T: Sync>(
        &self,
        tasks: &[T],
        frame: &mut Frame,
        sink: &mut S,
        work: impl Fn(&T, &mut Frame, &mut S) -> Flow + Sync,
    ) -> Flow {
        reached("fork");
        let (parent, registers) = (&*sink, &frame.registers);
        let run = |task: &T| {
            let mut own = lock(self.frames).pop().unwrap_or_default();
            own.registers.clone_from(registers);
            own.images.drain(|_, _| {});
            let mut sink = parent.fork(&mut own);
            let _ = work(task, &mut own, &mut sink);
            let part = (sink.finish(&mut own), std::mem::take(&mut own.faults));
            lock(self.frames).push(own);
            part
        };
        let parts: Vec<(S::Part, usize)> =
            tasks.par_iter().with_max_len(1).filter(|_| self.go_on().is_continue()).map(run).collect();
        for (part, faults) in parts {
            sink.join(part);
            frame.faults += faults;
        }
        self.go_on()
    }

    #[inline]
    fn go_on(&self) -> Flow {
        if self.context.alarm.is_raised() { Break(()) } else { Continue(()) }
    }

    /// Runs `visit` on the codes of a set, on several threads if they are worth it.
    #[inline]
    fn through<S: Sink>(
        &self,
        set: &Set,
        weight: f64,
        frame: &mut Frame,
        sink: &mut S,
        visit: impl Fn(Piece<'_>, &mut Frame, &mut S) -> Flow + Sync,
    ) -> Flow {
        let Some(size) = self.share(sink, set.len(), weight) else {
            set.pieces().try_for_each(|piece| visit(piece, frame, sink))?;
            return self.go_on();
        };
        let mut pieces = Vec::new();
        set.pieces().for_each(|piece| piece.split(size, &mut pieces));
        self.fork(&pieces, frame, sink, |piece, frame, sink| visit(*piece, frame, sink))
    }

    fn each<S: Sink>(
        &self,
        register: Register,
        &Step { weight, term_depth, .. }: &Step<'_>,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        let set = held_for(held, register);
        // The inner loop of a composition, with no steps between a key and its set.
        if let [Step { action: Action::Probe { source, key, hold }, .. }, Step { action: Action::Whole(whole), .. }] =
            rest
            && key[..] == [register]
            && !hold.meets
            && hold.register == *whole
        {
            reached("composition");
            let index = &self.arrangement(*source).index;
            if S::GATHERS && self.share(sink, set.len(), weight / 8.0).is_none() && frame.images.wants(set) {
                let mut gather = Gather::new(*whole, frame);
                let (image, found) = frame.images.entry(std::ptr::from_ref(index).addr(), set);
                if !found {
                    *image = gather.image(set, index).shared();
                }
                let image = image.clone();
                gather.release(frame);
                return sink.whole(self, frame, &image);
            }
            return self.through(set, weight, frame, sink, |piece, frame, sink| {
                sink.compose(self, frame, register, piece, index)
            });
        }
        // Each member of one set gets all of another.
        if let [Step { action: Action::Whole(whole), .. }] = rest
            && sink.takes_rectangle(register, set, held_for(held, *whole))
        {
            return Continue(());
        }
        let looks_ahead = term_depth > 0 && set.len() > whim().map_or(3, |_| 1);
        self.through(set, weight, frame, sink, |piece, frame, sink| {
            let mut visit = |code: Code, frame: &mut Frame| {
                frame.registers[register] = code;
                self.run(rest, held, frame, sink)
            };
            match looks_ahead {
                true => self.each_on_terms((register, piece), &rest[0].action, term_depth, frame, visit),
                false => piece.try_each(|code| visit(code, frame)),
            }
        })
    }

    fn scan<S: Sink>(
        &self,
        scan: &Scan,
        weight: f64,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut S,
    ) -> Flow {
        let arrangement = self.arrangement(scan.source);
        let index = &arrangement.index;
        let visit = |(key, set): (&[Code], &Set), frame: &mut Frame, sink: &mut S| {
            if !scan.bind(key, &mut frame.registers) {
                return Continue(());
            }
            self.holding(scan.hold, set, rest, held, frame, sink)
        };
        if scan.part != 0 {
            reached("directory");
            let directory = arrangement.directory(scan.part).expect("a plan's indexes are made before it runs");
            let Some(ids) = frame.get(directory, &scan.lookup) else { return Continue(()) };
            if let Some(id) = ids.only() {
                return visit(index.group(id), frame, sink);
            }
            return self.through(ids, weight, frame, sink, |piece, frame, sink| {
                if let Piece::Cells(ids @ [_, _, ..]) = piece {
                    ids.iter().take(32).for_each(|&id| index.warm_group(id));
                }
                piece.try_each(|id: GroupId| visit(index.group(id), frame, sink))
            });
        }
        let range = |groups: &'a Groups, positions: std::ops::Range<usize>, frame: &mut Frame, sink: &mut S| {
            if S::FORKS && self.suits_batches(scan, index, positions.len(), frame) {
                return self.in_batches(scan, (groups, positions), rest, held, frame, sink);
            }
            positions.into_iter().try_for_each(|at| {
                groups.sets.get(at + 2).inspect(|later| later.warm());
                visit((groups.key(at, index.width), &groups.sets[at]), frame, sink)?;
                self.go_on()
            })
        };
        let Some(size) = self.share(sink, index.groups, weight) else {
            return index.parts().try_for_each(|groups| range(groups, 0..groups.sets.len(), frame, sink));
        };
        let ranges = index.parts().flat_map(|groups| {
            (0..groups.sets.len()).step_by(size).map(move |start| (groups, start..groups.sets.len().min(start + size)))
        });
        let ranges: Vec<_> = ranges.collect();
        let tasks: Vec<_> = ranges.chunks(ranges.len().div_ceil(index.groups.div_ceil(size))).collect();
        self.fork(&tasks, frame, sink, |task, frame, sink| {
            task.iter().try_for_each(|(groups, positions)| range(groups, positions.clone(), frame, sink))
        })
    }
}
