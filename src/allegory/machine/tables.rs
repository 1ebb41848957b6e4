//! The tables of tabled calls, and the order in which their consumers are served. [`super::tabling`] has the method.

use super::answers::{Answers, Moded};
use super::cell::{Cell, Tag};
use super::code::Address;
use super::heap::Heap;
use crate::control::limits::Alarm;
use crate::control::room::Doubling;
use crate::program::ProcedureId;
use crate::report::error::Result;
use hashbrown::HashMap;
use smallvec::SmallVec;

pub(super) type TableId = usize;
pub(super) type ConsumerId = usize;
/// The number of a recursion: a strongly connected part of the call graph.
pub(super) type Recursion = usize;

/// How many times an argument of a recursive call may be larger than ever, before it is taken to grow for good.
/// To take it so too soon costs only time, since the call is then made in a more general form.
const GROWTHS: usize = 6;

/// The answers to one call.
pub(super) struct Table {
    pub procedure: ProcedureId,
    /// How many variables the call has. An answer is a value for each.
    pub width: usize,
    pub answers: Answers,
    /// For a table that keeps only its best answers, until it is complete.
    pub moded: Option<Box<Moded>>,
    /// Its position among the unfinished tables, the oldest of which is 0. It has none once it is complete.
    pub position: Option<usize>,
    consumers: Vec<ConsumerId>,
}

impl Table {
    /// Stores the values of the call's variables, if they are news, and tells whether they were.
    #[inline]
    fn add_answer(&mut self, values: &[Cell], heap: &mut Heap<'_>, scratch: &mut Scratch) -> bool {
        if let Some(moded) = &mut self.moded
            && !moded.admits(values, heap)
        {
            return false;
        }
        scratch.freeze(values, heap);
        if self.moded.is_some() {
            self.answers.push(&scratch.frozen);
            return true;
        }
        self.answers.insert(&scratch.frozen, heap.alarm)
    }

    /// No more answers can come.
    fn complete(&mut self, heap: &mut Heap<'_>) {
        if let Some(moded) = self.moded.take() {
            self.answers = moded.best_of(&self.answers, self.width, heap);
        }
        self.answers.close();
        self.position = None;
        self.consumers = Vec::new();
    }
}

/// What it takes to make one of a consumer's frames again.
#[derive(Clone, Copy)]
pub(super) struct SavedFrame {
    /// Where its clause goes on.
    pub continuation: Address,
    pub slots: usize,
}

/// A call of an unfinished table, with all that was to follow it, put aside until there are answers for it.
pub(super) struct Consumer {
    pub table: TableId,
    /// The first answer that it has not had.
    next_answer: usize,
    /// Whether it is in the queue or is being served. Either way it will get any new answer.
    is_queued: bool,
    /// The innermost first.
    pub frames: Vec<SavedFrame>,
    /// Its roots are the call's variables, and then the frames' live slots.
    pub frozen: Vec<Cell>,
}

/// The first call of a goal, while it runs the clauses or serves consumers.
struct Generator {
    /// The recursion that it is in, if that one's calls may be generalised.
    recursion: Option<Recursion>,
    /// Its table's position among the unfinished ones.
    position: usize,
    /// The lowest position of a table that its work has consumed.
    oldest_needed: usize,
    /// How many entries the queue had at its start, and how many consumers and collections there were.
    queue_start: usize,
    first_consumer: ConsumerId,
    collections: usize,
    /// How far it has served the queue.
    served: usize,
}

impl Generator {
    /// Whether nothing older can add to its table or to the younger ones, so that it is the one to complete them.
    fn leads(&self) -> bool {
        self.oldest_needed >= self.position
    }
}

/// How one argument of one procedure has grown since its recursion was entered.
#[derive(Default)]
struct Growth {
    largest: usize,
    times: usize,
}

/// Room for the call or the answer that is being looked up. It is reused, so that a known one costs no allocation.
#[derive(Default)]
pub(super) struct Scratch {
    pub frozen: Vec<Cell>,
    /// The variables of what is frozen, as they are on the heap.
    pub variables: Vec<Cell>,
}

impl Scratch {
    #[inline]
    fn freeze(&mut self, roots: &[Cell], heap: &mut Heap<'_>) {
        self.frozen.clear();
        heap.freeze_into(roots, &mut self.frozen, &mut self.variables);
    }
}

#[derive(Default)]
pub(super) struct Tables {
    /// By a call's frozen arguments, which the number of its procedure follows.
    by_call: HashMap<Box<[Cell]>, TableId>,
    tables: Vec<Table>,
    /// The oldest first, and so are the generators and the consumers.
    unfinished: Vec<TableId>,
    generators: Vec<Generator>,
    consumers: Vec<Consumer>,
    /// The consumers that may have answers waiting.
    queue: Vec<ConsumerId>,
    growth: HashMap<Recursion, HashMap<(ProcedureId, usize), Growth>>,
    pub scratch: Scratch,
}

impl std::ops::Index<TableId> for Tables {
    type Output = Table;

    #[inline]
    fn index(&self, table: TableId) -> &Table {
        &self.tables[table]
    }
}

/// How many parts the term at `root` has in a frozen copy.
fn size_in(frozen: &[Cell], root: Cell) -> usize {
    let mut uncounted = SmallVec::<[Cell; 16]>::from_slice(&[root]);
    let mut size = 0;
    while let Some(cell) = uncounted.pop() {
        size += 1;
        if cell.is(Tag::Structure) {
            let header = cell.value();
            uncounted.extend_from_slice(&frozen[header + 1..][..frozen[header].arity()]);
        }
    }
    size
}

/// Calls and answers.
impl Tables {
    /// The table of a call, if one has been made that differs only in its variables. The call is left in the scratch.
    #[inline]
    pub fn look_up(&mut self, procedure: ProcedureId, arguments: &[Cell], heap: &mut Heap<'_>) -> Option<TableId> {
        self.scratch.freeze(arguments, heap);
        self.scratch.frozen.push(Cell::new(Tag::Integer, procedure));
        self.by_call.get(&self.scratch.frozen[..]).copied()
    }

    /// Notes the sizes of the arguments of the call in the scratch, and tells which of them keep growing, if any do.
    pub fn growing_arguments(
        &mut self,
        recursion: Recursion,
        procedure: ProcedureId,
        arity: usize,
    ) -> Option<Vec<bool>> {
        let is_within = self.generators.last().is_some_and(|caller| caller.recursion == Some(recursion));
        if !is_within {
            self.growth.remove(&recursion);
            return None;
        }
        let frozen = &self.scratch.frozen;
        if !frozen[..arity].iter().any(|root| root.is(Tag::Structure)) {
            return None;
        }
        let growths = self.growth.entry(recursion).or_default();
        let mut growing = Vec::new();
        for (at, &root) in frozen[..arity].iter().enumerate() {
            let growth = growths.entry((procedure, at)).or_default();
            let size = size_in(frozen, root);
            if size > growth.largest {
                growth.largest = size;
                growth.times += 1;
            }
            growing.push(growth.times > GROWTHS && root.is(Tag::Structure));
        }
        growing.contains(&true).then_some(growing)
    }

    /// Makes a table and its generator for the call in the scratch. So many `collections` are under way.
    pub fn begin(
        &mut self,
        procedure: ProcedureId,
        moded: Option<Box<Moded>>,
        recursion: Option<Recursion>,
        collections: usize,
        alarm: &Alarm,
    ) -> Result<TableId> {
        alarm.make_room(self.by_call.growth())?;
        let table = self.tables.len();
        let position = self.unfinished.len();
        self.by_call.insert(self.scratch.frozen[..].into(), table);
        self.tables.push(Table {
            procedure,
            width: self.scratch.variables.len(),
            answers: Answers::default(),
            moded,
            position: Some(position),
            consumers: Vec::new(),
        });
        self.unfinished.push(table);
        self.generators.push(Generator {
            recursion,
            position,
            oldest_needed: position,
            queue_start: self.queue.len(),
            first_consumer: self.consumers.len(),
            collections,
            served: self.queue.len(),
        });
        Ok(table)
    }

    /// Adds an answer to a table, and queues the table's consumers if it is new.
    #[inline]
    pub fn add_answer(&mut self, table: TableId, values: &[Cell], heap: &mut Heap<'_>) {
        let table = &mut self.tables[table];
        if !table.add_answer(values, heap, &mut self.scratch) {
            return;
        }
        for &id in &table.consumers {
            let consumer = &mut self.consumers[id];
            if !consumer.is_queued {
                consumer.is_queued = true;
                self.queue.push(id);
            }
        }
    }

    /// The unfinished tables from a position on, the oldest first, each with its frozen call.
    pub fn unfinished_from(&self, first: usize) -> Vec<(&Table, &[Cell])> {
        let all = self.by_call.iter().map(|(call, &table)| (&self.tables[table], &call[..]));
        let mut found: Vec<_> = all.filter(|(table, _)| table.position >= Some(first)).collect();
        found.sort_by_key(|(table, _)| table.position);
        found
    }
}

/// Consumers.
impl Tables {
    /// Whether the latest generator began with so many collections under way, so that none has been opened since.
    pub fn has_generator_within(&self, collections: usize) -> bool {
        self.generators.last().is_some_and(|generator| generator.collections == collections)
    }

    /// Has a call wait for the answers of an unfinished table. The latest generator then depends on that table.
    pub fn add_consumer(&mut self, table: TableId, frames: Vec<SavedFrame>, frozen: Vec<Cell>) {
        if let (Some(generator), Some(position)) = (self.generators.last_mut(), self.tables[table].position) {
            generator.oldest_needed = generator.oldest_needed.min(position);
        }
        let id = self.consumers.len();
        self.consumers.push(Consumer { table, next_answer: 0, is_queued: true, frames, frozen });
        self.tables[table].consumers.push(id);
        self.queue.push(id);
    }

    #[inline]
    pub fn consumer(&self, id: ConsumerId) -> &Consumer {
        &self.consumers[id]
    }

    /// Hands a consumer the number of its next answer. If there is none, it sleeps until there is.
    #[inline]
    pub fn next_answer_for(&mut self, id: ConsumerId) -> Option<usize> {
        let consumer = &mut self.consumers[id];
        if consumer.next_answer == self.tables[consumer.table].answers.len() {
            consumer.is_queued = false;
            return None;
        }
        consumer.next_answer += 1;
        Some(consumer.next_answer - 1)
    }

    /// The next consumer that the latest generator is to serve. One that does not lead leaves them all to its leader.
    pub fn next_to_serve(&mut self) -> Option<ConsumerId> {
        let generator = self.generators.last_mut().filter(|generator| generator.leads())?;
        while let Some(&id) = self.queue.get(generator.served) {
            generator.served += 1;
            let consumer = &mut self.consumers[id];
            if consumer.next_answer < self.tables[consumer.table].answers.len() {
                consumer.is_queued = true;
                return Some(id);
            }
            consumer.is_queued = false;
        }
        None
    }
}

/// Endings.
impl Tables {
    /// Ends the latest generator, which has nothing left to serve. If it leads, its table and the younger ones are
    /// complete. Otherwise the generator that called it depends on whatever it did.
    pub fn end_generator(&mut self, heap: &mut Heap<'_>) {
        let ended = self.generators.pop().expect("each generator's choice has its entry");
        if ended.leads() {
            for table in self.unfinished.drain(ended.position..) {
                self.tables[table].complete(heap);
            }
            self.queue.truncate(ended.queue_start);
            self.consumers.truncate(ended.first_consumer);
        } else if let Some(caller) = self.generators.last_mut() {
            caller.oldest_needed = caller.oldest_needed.min(ended.oldest_needed);
        }
    }

    /// Forgets the last few generators, which an exception has ended, and all that those began and did not complete.
    pub fn interrupt(&mut self, count: usize) {
        let kept = self.generators.len() - count;
        let Some(&Generator { position, first_consumer, .. }) = self.generators.get(kept) else { return };
        self.generators.truncate(kept);
        self.by_call.retain(|_, table| self.tables[*table].position.is_none_or(|own| own < position));
        self.unfinished.truncate(position);
        for &table in &self.unfinished {
            self.tables[table].consumers.retain(|&consumer| consumer < first_consumer);
        }
        self.consumers.truncate(first_consumer);
        self.queue.retain(|&consumer| consumer < first_consumer);
    }

    /// Forgets the tables that a query left unfinished.
    pub fn forget_unfinished(&mut self) {
        if self.unfinished.is_empty() {
            return;
        }
        self.by_call.retain(|_, table| self.tables[*table].position.is_none());
        for table in self.unfinished.drain(..) {
            self.tables[table].answers = Answers::default();
        }
        self.generators = Vec::new();
        self.consumers = Vec::new();
        self.queue = Vec::new();
    }
}
