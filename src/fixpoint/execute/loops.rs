//! The steps that run through many rows. Any loop that holds enough work is shared among the threads, so a key with
//! very many rows is split like any other work.

use super::sinks::{Gather, Part, Sink};
use super::{Flow, Frame, Held, Run, TASK, held_for};
use crate::control::probe::{random_estimate, reached};
use crate::fixpoint::query::Register;
use crate::fixpoint::step::{Action, Pattern, Scan, Step};
use crate::store::{GroupId, Groups, Index, Key, Piece, Rows, Set, Version};
use crate::term::dictionary::Code;
use rayon::prelude::*;
use std::ops::ControlFlow::Continue;
use std::ops::Range;

impl<'a> Run<'a> {
    /// How many items each task takes, if a loop over `items` is worth sharing.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "an estimate")]
    pub(super) fn share(&self, sink: &dyn Sink, items: usize, weight: f64) -> Option<usize> {
        let tasks = random_estimate().map_or(items as f64 * weight / TASK, |random| random * 4.0);
        (tasks >= 3.0 && items > 1 && self.threads > 1 && sink.tasks_per_thread() > 0)
            .then(|| items.div_ceil((tasks as usize).min(self.threads * sink.tasks_per_thread())))
    }

    #[inline]
    pub(super) fn fork<T: Sync>(
        &self,
        tasks: &[T],
        frame: &mut Frame,
        sink: &mut dyn Sink,
        work: impl Fn(&T, &mut Frame, &mut dyn Sink) -> Flow + Sync,
    ) -> Flow {
        self.fork_tasks(tasks.len(), frame, sink, &|at, frame, sink| work(&tasks[at], frame, sink))
    }

    /// Runs each task with a frame and a fork of the sink of its own.
    fn fork_tasks(
        &self,
        tasks: usize,
        frame: &mut Frame,
        sink: &mut dyn Sink,
        work: &(dyn Fn(usize, &mut Frame, &mut dyn Sink) -> Flow + Sync),
    ) -> Flow {
        reached("fork");
        let (parent, registers) = (&*sink, &frame.registers);
        let run = |task: usize| {
            self.environment.with_frame(|own| {
                self.enter(own, registers);
                let part = parent.fork(own, &|own, sink| {
                    self.go_on(own)?;
                    work(task, own, sink)?;
                    self.go_on(own)
                });
                self.leave(own);
                part
            })
        };
        let parts: Vec<Part> = (0..tasks).into_par_iter().with_max_len(1).map(run).collect();
        parts.into_iter().for_each(|part| sink.join(part));
        // The tasks' work was counted in other frames, so this one cannot tell that it is time for a look.
        self.report(frame);
        self.go_on(frame)
    }

    /// Runs `visit` on the codes of a set, on several threads if they are worth it.
    #[inline]
    fn through(
        &self,
        set: &Set,
        weight: f64,
        frame: &mut Frame,
        sink: &mut dyn Sink,
        visit: impl Fn(Piece<'_>, &mut Frame, &mut dyn Sink) -> Flow + Sync,
    ) -> Flow {
        let Some(size) = self.share(sink, set.len(), weight) else {
            set.pieces().try_for_each(|piece| visit(piece, frame, sink))?;
            return self.go_on(frame);
        };
        let mut pieces = Vec::new();
        set.pieces().for_each(|piece| piece.split(size, &mut pieces));
        self.fork(&pieces, frame, sink, |piece, frame, sink| visit(*piece, frame, sink))
    }

    pub(super) fn each(
        &self,
        register: Register,
        step @ &Step { weight, term_depth, .. }: &Step<'_>,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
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
            frame.ticks += set.len() / 2 * (1 + index.rows / index.groups.max(1) / 64);
            if sink.gathers() && self.share(sink, set.len(), weight / 8.0).is_none() && frame.images.wants(set) {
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
            frame.ticks += set.len() / 8;
            return Continue(());
        }
        // Or they share one copy of it.
        if let [Step { action: Action::Whole(whole), .. }] = rest
            && let cells = held_for(held, *whole)
            && !cells.is_bitmap()
            && cells.heap_size() > 64
            && cells.shared_address().is_none()
        {
            let shared = Held { register: *whole, set: &cells.clone().shared(), earlier: held };
            return self.each(register, step, rest, Some(&shared), frame, sink);
        }
        let looks_ahead = term_depth > 0 && set.len() > random_estimate().map_or(3, |_| 1);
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

    /// Runs `visit` on stretches of an index's groups, on several threads if they are worth it.
    #[inline]
    fn through_groups(
        &self,
        index: &'a Index,
        weight: f64,
        frame: &mut Frame,
        sink: &mut dyn Sink,
        visit: impl Fn(&'a Groups, Range<usize>, &mut Frame, &mut dyn Sink) -> Flow + Sync,
    ) -> Flow {
        frame.ticks += index.groups / 4;
        let Some(size) = self.share(sink, index.groups, weight) else {
            index.parts().try_for_each(|groups| visit(groups, 0..groups.sets.len(), frame, sink))?;
            return self.go_on(frame);
        };
        let ranges = index.parts().flat_map(|groups| {
            (0..groups.sets.len()).step_by(size).map(move |start| (groups, start..groups.sets.len().min(start + size)))
        });
        let ranges: Vec<_> = ranges.collect();
        let tasks: Vec<_> = ranges.chunks(ranges.len().div_ceil(index.groups.div_ceil(size))).collect();
        self.fork(&tasks, frame, sink, |task, frame, sink| {
            task.iter().try_for_each(|(groups, positions)| visit(groups, positions.clone(), frame, sink))
        })
    }

    pub(super) fn scan(
        &self,
        scan: &Scan,
        weight: f64,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let arrangement = self.arrangement(scan.source);
        let index = &arrangement.index;
        let visit = |(key, set): (&[Code], &Set), frame: &mut Frame, sink: &mut dyn Sink| {
            if !scan.pattern.bind(key, &mut frame.registers) {
                return Continue(());
            }
            self.holding(scan.hold, set, rest, held, frame, sink)
        };
        if scan.part != 0 {
            reached("directory");
            let directory = arrangement.ensure_directory(scan.part, self.store.builders);
            let Some(ids) = frame.get(directory, &scan.lookup) else { return Continue(()) };
            if let Some(id) = ids.only() {
                return visit(index.group(id), frame, sink);
            }
            frame.ticks += ids.len() / 2;
            return self.through(ids, weight, frame, sink, |piece, frame, sink| {
                if let Piece::Cells(ids @ [_, _, ..]) = piece {
                    ids.iter().take(32).for_each(|&id| index.warm_group(id));
                }
                piece.try_each(|id: GroupId| visit(index.group(id), frame, sink))
            });
        }
        self.through_groups(index, weight, frame, sink, |groups, positions, frame, sink| {
            if sink.tasks_per_thread() > 0 && self.suits_batches(scan, index, positions.len(), frame) {
                return self.in_batches(scan, (groups, positions), rest, held, frame, sink);
            }
            positions.into_iter().try_for_each(|at| {
                groups.sets.get(at + 2).inspect(|later| later.warm());
                visit((groups.key(at, index.width), &groups.sets[at]), frame, sink)?;
                self.go_on(frame)
            })
        })
    }

    pub(super) fn rows(
        &self,
        (version, pattern): (Version, &Pattern),
        weight: f64,
        rest: &[Step<'_>],
        held: Option<&Held<'_>>,
        frame: &mut Frame,
        sink: &mut dyn Sink,
    ) -> Flow {
        let visit = |row: &[Code], frame: &mut Frame, sink: &mut dyn Sink| {
            if pattern.bind(row, &mut frame.registers) { self.run(rest, held, frame, sink) } else { Continue(()) }
        };
        let loose = match self.store[version].rows() {
            Rows::Loose(loose) => loose,
            Rows::Arranged(column, index) => {
                return self.through_groups(index, weight, frame, sink, |groups, positions, frame, sink| {
                    positions.into_iter().try_for_each(|at| {
                        let mut row = Key::from_slice(groups.key(at, index.width));
                        row.insert(column, 0);
                        let mut with = |cell| (row[column] = cell, visit(&row, frame, sink)).1;
                        groups.sets[at].pieces().try_for_each(|piece| piece.try_each(&mut with))?;
                        self.go_on(frame)
                    })
                });
            }
        };
        let all = |blocks: &&[&[Code]], frame: &mut Frame, sink: &mut dyn Sink| {
            blocks.iter().try_for_each(|rows| {
                rows.chunks_exact(loose.width).try_for_each(|row| visit(row, frame, sink))?;
                frame.ticks += rows.len() / loose.width / 4;
                self.go_on(frame)
            })
        };
        let size = self.share(sink, loose.len(), weight);
        let length = size.unwrap_or(usize::MAX).min(1024) * loose.width;
        let blocks: Vec<&[Code]> = loose.blocks.iter().flat_map(|block| block.chunks(length)).collect();
        match size {
            Some(size) => self.fork(&Vec::from_iter(blocks.chunks(size.div_ceil(1024))), frame, sink, all),
            None => all(&&blocks[..], frame, sink),
        }
    }
}
