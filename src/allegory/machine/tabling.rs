//! Tabling, by local scheduling.
//!
//! The first call of a goal is its generator: it runs the clauses, and each solution is stored and then
//! fails. A call that meets an unfinished table is frozen, with its frames, as a consumer, and is resumed
//! whenever that table has new answers. The oldest of some tables that depend on each other completes
//! them all, and only then do answers go to its caller. So a negated goal is complete when it is used.

use super::answers::{Answers, Moded, Preference};
use super::heap::{Cell, Tag};
use super::{ANSWER, Alternative, FAIL, FRAME, HALT, Machine};
use crate::program::{Keep, ProcedureId, rollup};
use crate::report::error::{ErrorKind, Result};
use crate::term::Term;
use hashbrown::HashMap;
use smallvec::SmallVec;

/// How many times an argument of a recursive call may be larger than ever, before it is withheld.
const GROWTHS: usize = 6;

struct Table {
    procedure: ProcedureId,
    /// How many variables the call has.
    width: usize,
    answers: Answers,
    moded: Option<Box<Moded>>,
    /// Its place among the unfinished tables, until it is complete.
    position: Option<usize>,
    consumers: Vec<usize>,
}

struct Consumer {
    table: usize,
    /// The first answer that it has not had.
    next: usize,
    queued: bool,
    /// Each frame's return address and size, the innermost first.
    frames: Vec<(usize, usize)>,
    /// The call's variables, and then the frames' live slots.
    frozen: Vec<Cell>,
}

/// A generator that has not given up its choice.
struct Active {
    /// The recursion that it is in, if that one's calls may be generalised.
    recursion: Option<usize>,
    /// Its table's place among the unfinished ones.
    position: usize,
    /// The lowest position of a table that its work has depended on.
    depends: usize,
    /// The sizes of the queue, the consumers and the collections at its start, and how far it has served the queue.
    queue: usize,
    consumers: usize,
    collections: usize,
    served: usize,
}

/// For each argument of each procedure of a recursion, its largest size since the recursion was entered,
/// and how often that has grown.
type Growth = HashMap<(ProcedureId, usize), (usize, usize)>;

/// How many cells the term at `root` has in a frozen copy.
fn size_of(frozen: &[Cell], root: Cell) -> usize {
    let (mut pending, mut size) = (SmallVec::<[Cell; 16]>::from_slice(&[root]), 0);
    while let Some(cell) = pending.pop() {
        if cell.is(Tag::Structure) {
            pending.extend_from_slice(&frozen[cell.value() + 1..][..frozen[cell.value()].arity()]);
        }
        size += 1;
    }
    size
}

#[derive(Default)]
pub(super) struct Tables {
    /// By the frozen arguments, and then the procedure.
    by_call: HashMap<Box<[Cell]>, usize>,
    tables: Vec<Table>,
    unfinished: Vec<usize>,
    active: Vec<Active>,
    consumers: Vec<Consumer>,
    queue: Vec<usize>,
    growth: HashMap<usize, Growth>,
    frozen: Vec<Cell>,
    variables: Vec<Cell>,
}

impl Tables {
    /// Notes the sizes of the frozen call's arguments, and tells which of them keep growing, if any do. Rows
    /// with variables can make a recursion ask for ever larger terms, though its model is finite.
    fn growing(&mut self, recursion: usize, procedure: ProcedureId, arity: usize) -> Option<Vec<bool>> {
        if self.active.last().is_none_or(|caller| caller.recursion != Some(recursion)) {
            self.growth.remove(&recursion);
            return None;
        } else if self.frozen.len() == arity + 1 {
            return None;
        }
        let growth = self.growth.entry(recursion).or_default();
        let grows = |(at, &root): (usize, &Cell)| {
            let (size, (largest, growths)) = (size_of(&self.frozen, root), growth.entry((procedure, at)).or_default());
            if size > *largest {
                (*largest, *growths) = (size, *growths + 1);
            }
            *growths > GROWTHS && root.is(Tag::Structure)
        };
        Some(self.frozen[..arity].iter().enumerate().map(grows).collect::<Vec<_>>())
            .filter(|growing| growing.contains(&true))
    }

    /// Forgets the tables of the last few generators, which an exception has ended, and all that those began.
    pub fn interrupt(&mut self, generators: usize) {
        let Some(first) = self.active.drain(self.active.len() - generators..).next() else { return };
        self.by_call.retain(|_, table| self.tables[*table].position.is_none_or(|position| position < first.position));
        self.unfinished.truncate(first.position);
        self.unfinished.iter().for_each(|&table| self.tables[table].consumers.retain(|&it| it < first.consumers));
        self.consumers.truncate(first.consumers);
        self.queue.retain(|&consumer| consumer < first.consumers);
    }

    /// Forgets the tables that a query left unfinished.
    pub fn abandon(&mut self) {
        if !self.unfinished.is_empty() {
            self.by_call.retain(|_, table| self.tables[*table].position.is_none());
            self.unfinished.drain(..).for_each(|table| self.tables[table].answers = Answers::default());
            (self.active, self.consumers, self.queue) = Default::default();
        }
    }
}

impl Machine<'_> {
    pub(super) fn call_tabled(&mut self, procedure: ProcedureId) -> Result<usize> {
        let (arity, tables) = (self.units.program.procedures[procedure].arity, &mut self.tables);
        tables.frozen.clear();
        self.heap.freeze(&self.registers[..arity], &mut tables.frozen, &mut tables.variables);
        tables.frozen.push(Cell::new(Tag::Integer, procedure));
        if let Some(&table) = tables.by_call.get(&tables.frozen[..]) {
            self.registers.resize(self.registers.len().max(tables.variables.len()), Cell::default());
            self.registers.iter_mut().zip(&tables.variables).for_each(|(register, &cell)| *register = cell);
            return self.consume(table);
        }
        self.alarm.check()?;
        let mode = match &self.units.program.procedures[procedure] {
            &crate::program::Procedure { keep: Keep::Best { column, greatest }, .. } => {
                Some((column, if greatest { Preference::Greatest } else { Preference::Least }))
            }
            other => other.merge.map(|(column, _)| (column, Preference::Latest)),
        };
        let mut moded = None;
        if let Some((column, preference)) = mode {
            // The best value is found first, and only then compared with what the call has in its place.
            let (own, cell) = (tables.frozen[column], self.heap.follow(self.registers[column]));
            let is_free = own.is(Tag::Pointer) && tables.frozen.iter().filter(|&&other| other == own).count() == 1;
            let Some(variable) = tables.variables.iter().position(|&it| it == cell).filter(|_| is_free) else {
                let unit = self.units.generalised(procedure, (0..arity).map(|at| at == column).collect());
                return self.enter(unit);
            };
            moded = Some(Moded::new(variable, preference).into());
        }
        let recursion = self.units.generalisable(procedure);
        if let Some(growing) = recursion.and_then(|recursion| tables.growing(recursion, procedure, arity)) {
            let unit = self.units.generalised(procedure, growing);
            return self.enter(unit);
        }
        let variables = SmallVec::<[Cell; 8]>::from_slice(&tables.variables);
        let (table, position) = (tables.tables.len(), tables.unfinished.len());
        tables.by_call.insert(tables.frozen[..].into(), table);
        tables.tables.push(Table {
            procedure,
            width: variables.len(),
            answers: Answers::default(),
            moded,
            position: Some(position),
            consumers: Vec::new(),
        });
        tables.unfinished.push(table);
        let (queue, consumers) = (tables.queue.len(), tables.consumers.len());
        tables.active.push(Active {
            recursion,
            position,
            depends: position,
            queue,
            consumers,
            collections: self.collections.len(),
            served: queue,
        });

        let arguments = SmallVec::<[Cell; 8]>::from_slice(&self.registers[..arity]);
        let ground: SmallVec<[bool; 8]> = arguments.iter().map(|&argument| self.heap.is_ground(argument)).collect();
        self.load(&variables);
        self.push_choice(Alternative::Generator(table), variables.len());
        self.allocate(1 + variables.len());
        self.stack[self.frame + FRAME] = Cell::new(Tag::Integer, table);
        self.stack[self.frame + FRAME + 1..][..variables.len()].copy_from_slice(&variables);
        self.continuation = ANSWER;
        self.load(&arguments);
        let unit = self.units.for_mode(procedure, &ground);
        self.enter(unit)
    }

    pub(super) fn add_answer(&mut self) {
        let Tables { tables, consumers, queue, frozen, variables, .. } = &mut self.tables;
        let table = &mut tables[self.stack[self.frame + FRAME].value()];
        let values = &self.stack[self.frame + FRAME + 1..][..table.width];
        if table.moded.as_mut().is_some_and(|moded| !moded.admits(values, &mut self.heap)) {
            return;
        }
        frozen.clear();
        self.heap.freeze(values, frozen, variables);
        if if table.moded.is_some() { (table.answers.push(frozen), true).1 } else { table.answers.insert(frozen) } {
            queue.extend(
                table.consumers.iter().filter(|&&consumer| !std::mem::replace(&mut consumers[consumer].queued, true)),
            );
        }
    }

    /// What the table whose clause is running holds for the arguments that are not moded.
    pub(super) fn held(&mut self) -> Option<Term> {
        let (mut frame, mut continuation) = (self.frame, self.continuation);
        while continuation != ANSWER {
            (frame, continuation) = (self.field(frame, 0), self.field(frame, 1));
        }
        let table = &self.tables.tables[self.stack[frame + FRAME].value()];
        table.moded.as_ref()?.held(&self.stack[frame + FRAME + 1..][..table.width], &mut self.heap)
    }

    /// Gives a call, whose variables are in the registers, the answers of its table: now if it is complete, and else later.
    fn consume(&mut self, table: usize) -> Result<usize> {
        let Table { position, width, procedure, .. } = self.tables.tables[table];
        let Some(position) = position else {
            self.push_choice(Alternative::Answers { table, next: 0 }, width);
            return Ok(self.retry_answers(table, 0));
        };
        let (mut roots, mut frames) = (self.registers[..width].to_vec(), Vec::new());
        let (mut frame, mut continuation) = (self.frame, self.continuation);
        while frames.last().is_none_or(|&(last, _)| last != ANSWER && last != HALT) {
            roots.extend(self.live_slots(frame, continuation).iter().map(|slot| self.stack[frame + FRAME + slot]));
            frames.push((continuation, self.field(frame, 2)));
            (frame, continuation) = (self.field(frame, 0), self.field(frame, 1));
        }
        let cuts_later = roots.iter().any(|&root| self.heap.follow(root).is(Tag::Level));
        let Some(active) =
            self.tables.active.last_mut().filter(|active| !cuts_later && active.collections == self.collections.len())
        else {
            let (cycle, procedure) = (self.unfinished_calls(position), &self.units.program.procedures[procedure]);
            if cycle.len() > 2 || cycle[0].functor().is_some_and(|call| call.1.iter().any(|it| *it != Term::atom("_")))
            {
                let problem = procedure.span.problem(ErrorKind::Data, rollup::cycle_text(cycle));
                let help = format!("a cut, a negation or a collection needs {procedure} while its table is unfinished");
                return Err(self.units.program.locate(problem.help(help)));
            }
            let message = format!("a cut, a negation or a collection needs {procedure} while its table is unfinished");
            return Err(self.units.program.locate(procedure.span.problem(ErrorKind::Program, message)));
        };
        active.depends = active.depends.min(position);
        let (mut frozen, tables) = (Vec::new(), &mut self.tables);
        self.heap.freeze(&roots, &mut frozen, &mut tables.variables);
        tables.tables[table].consumers.push(tables.consumers.len());
        tables.queue.push(tables.consumers.len());
        tables.consumers.push(Consumer { table, next: 0, queued: true, frames, frozen });
        Ok(FAIL)
    }

    /// The calls of the unfinished tables from a position on, and then the first again.
    fn unfinished_calls(&mut self, first: usize) -> Vec<Term> {
        let mut calls = std::collections::BTreeMap::new();
        for (frozen, table) in self.tables.by_call.iter().map(|(frozen, &table)| (frozen, &self.tables.tables[table])) {
            let Some(position) = table.position.filter(|&position| position >= first) else { continue };
            let (procedure, base) = (&self.units.program.procedures[table.procedure], self.heap.thaw(frozen));
            let argument = |cell: &Cell| self.heap.read(cell.moved(base)).substitute(&mut |_| Term::atom("_"));
            calls.insert(
                position,
                Term::compound(procedure.name.clone(), frozen[..procedure.arity].iter().map(argument)),
            );
        }
        calls.values().chain(calls.values().next()).cloned().collect()
    }

    /// Binds the call's variables to an answer.
    #[inline]
    fn take_answer(&mut self, table: usize, answer: usize) -> usize {
        let Table { answers, width, moded, .. } = &self.tables.tables[table];
        if moded.as_ref().is_some_and(|moded| moded.beaten[answer]) {
            return FAIL;
        }
        let frozen = answers.get(answer);
        let base = frozen.iter().any(|cell| cell.has_address()).then(|| self.heap.thaw(frozen));
        for (at, &variable) in self.registers[..*width].iter().enumerate() {
            self.heap.bind(variable, base.map_or(frozen[at], |base| frozen[at].moved(base)));
        }
        self.continuation
    }

    pub(super) fn retry_answers(&mut self, table: usize, next: usize) -> usize {
        let count = self.tables.tables[table].answers.len();
        match self.choices.last_mut().filter(|_| next + 1 < count) {
            Some(choice) => choice.alternative = Alternative::Answers { table, next: next + 1 },
            None => self.pop_choice(),
        }
        if next < count { self.take_answer(table, next) } else { FAIL }
    }

    pub(super) fn retry_consumer(&mut self, consumer: usize) -> usize {
        let Consumer { table, ref mut next, ref mut queued, .. } = self.tables.consumers[consumer];
        if *next == self.tables.tables[table].answers.len() {
            *queued = false;
            self.pop_choice();
            return FAIL;
        }
        *next += 1;
        let answer = *next - 1;
        self.take_answer(table, answer)
    }

    /// Sets up a consumer's frames again, under a choice that feeds it its new answers.
    fn wake(&mut self, consumer: usize) -> usize {
        let Consumer { table, frames, frozen, .. } = &self.tables.consumers[consumer];
        let (width, frames, base) =
            (self.tables.tables[*table].width, SmallVec::<[_; 4]>::from_slice(frames), self.heap.thaw(frozen));
        let mut placed = SmallVec::<[usize; 4]>::new();
        for &(continuation, slots) in frames.iter().rev() {
            self.allocate(slots);
            self.continuation = continuation;
            placed.push(self.frame);
        }
        let mut roots = base + width..;
        for (&(continuation, _), &frame) in frames.iter().zip(placed.iter().rev()) {
            for (slot, root) in self.live_slots(frame, continuation).into_iter().zip(&mut roots) {
                self.stack[frame + FRAME + slot] = self.heap.cells[root];
            }
        }
        self.load(&SmallVec::<[Cell; 8]>::from_slice(&self.heap.cells[base..base + width]));
        self.push_choice(Alternative::Consumer(consumer), width);
        self.retry_consumer(consumer)
    }

    /// Goes on from a generator's choice, once its clauses or its last consumer have failed.
    pub(super) fn schedule(&mut self, table: usize) -> Result<usize> {
        let Tables { tables, unfinished, active, consumers, queue, .. } = &mut self.tables;
        let (position, depth) = (tables[table].position.unwrap_or_default(), active.len() - 1);
        let leads = active[depth].depends >= position;
        while let Some(&consumer) = queue.get(active[depth].served).filter(|_| leads) {
            active[depth].served += 1;
            let Consumer { table, next, ref mut queued, .. } = consumers[consumer];
            *queued = next < tables[table].answers.len();
            if *queued {
                return Ok(self.wake(consumer));
            }
        }
        let own = active.remove(depth);
        if leads {
            for finished in unfinished.drain(position..) {
                let finished = &mut tables[finished];
                if let Some(moded) = finished.moded.take() {
                    finished.answers = moded.finish(&finished.answers, finished.width, &mut self.heap);
                }
                finished.answers.close();
                (finished.position, finished.consumers) = Default::default();
            }
            queue.truncate(own.queue);
            consumers.truncate(own.consumers);
        } else if let Some(outer) = active.last_mut() {
            outer.depends = outer.depends.min(own.depends);
        }
        self.pop_choice();
        self.consume(table)
    }
}
