//! Tabling: each goal is solved once, and its answers are kept in a table. A left recursion thus ends, as in
//! `path(X, Z) :- path(X, Y), edge(Y, Z)`, where Prolog's search would call `path` for ever.
//!
//! 1. The first call of a goal is its *generator*. It runs the clauses, and each solution is stored and then fails.
//! 2. A call that meets an unfinished table is a *consumer*. It is copied off the heap with the frames that wait for it,
//!    and fails too.
//! 3. When a generator's clauses have run out, it wakes each consumer that has answers waiting. That may bring new
//!    answers and new consumers.
//! 4. When none has any, the table is *complete*, and only then do its answers go to the generator's caller.
//!
//! Tables that consume each other are completed together, by the oldest of their generators, which *leads* them. This is
//! known as local scheduling. Under it, a negated goal is complete by the time that it is used.

use super::Machine;
use super::answers::{Moded, Preference};
use super::cell::{Cell, Tag};
use super::code::{ANSWER, Address, FAIL, HALT};
use super::stacks::{Alternative, Caller, Frame, slot_position};
use super::tables::{ConsumerId, SavedFrame, TableId};
use crate::program::{Keep, Procedure, ProcedureId, rollup};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::Term;
use smallvec::SmallVec;

/// A call's arguments or variables, which are few as a rule.
type Cells = SmallVec<[Cell; 8]>;

/// A generator's frame has the number of its table, and then the call's variables.
const TABLE_SLOT: usize = 0;
const FIRST_VARIABLE_SLOT: usize = 1;

/// The argument by which a procedure's answers compete, if they do, and which of two wins.
fn mode_of(procedure: &Procedure) -> Option<(usize, Preference)> {
    match procedure.keep {
        Keep::Best { column, greatest: true } => Some((column, Preference::Greatest)),
        Keep::Best { column, greatest: false } => Some((column, Preference::Least)),
        _ => procedure.merge.map(|(column, _)| (column, Preference::Latest)),
    }
}

/// Calls and generators.
impl Machine<'_> {
    /// Calls a tabled procedure, whose arguments are in the registers.
    pub(super) fn call_tabled(&mut self, procedure: ProcedureId) -> Result<Address> {
        let arity = self.units.program.procedures[procedure].arity;
        let Some(table) = self.tables.look_up(procedure, &self.registers[..arity], &mut self.heap) else {
            return self.call_first_time(procedure, arity);
        };
        self.reserve_registers(self.tables.scratch.variables.len());
        for (register, &variable) in self.registers.iter_mut().zip(&self.tables.scratch.variables) {
            *register = variable;
        }
        self.consume(table)
    }

    /// Starts a generator for the call that has just been looked up, unless a more general call must take its place.
    fn call_first_time(&mut self, procedure: ProcedureId, arity: usize) -> Result<Address> {
        self.alarm.check()?;
        let mut moded = None;
        if let Some((column, preference)) = mode_of(&self.units.program.procedures[procedure]) {
            let Some(variable) = self.lone_variable_at(column) else {
                // The best value must be found first, and only then compared with what the call has in its place.
                return self.call_without(procedure, (0..arity).map(|at| at == column).collect());
            };
            moded = Some(Box::new(Moded::new(variable, preference)));
        }
        let recursion = self.units.generalisable(procedure);
        // Rows with variables can make a recursion ask about ever larger terms, though its model is finite.
        if let Some(recursion) = recursion
            && let Some(growing) = self.tables.growing_arguments(recursion, procedure, arity)
        {
            return self.call_without(procedure, growing);
        }
        let table = self.tables.begin(procedure, moded, recursion, self.collections.len(), self.alarm)?;
        self.generate(table, procedure, arity)
    }

    /// The position among the call's variables of one argument, if that is a variable which occurs nowhere else.
    fn lone_variable_at(&self, column: usize) -> Option<usize> {
        let call = &self.tables.scratch;
        // A frozen call begins with its arguments, and each occurrence of a variable is the same cell.
        let occurrences = call.frozen.iter().filter(|&&cell| cell == call.frozen[column]).count();
        if occurrences > 1 {
            return None;
        }
        let argument = self.heap.follow(self.registers[column]);
        call.variables.iter().position(|&variable| variable == argument)
    }

    /// Makes the call with new variables for the `withheld` arguments, and unifies those with each answer.
    fn call_without(&mut self, procedure: ProcedureId, withheld: Vec<bool>) -> Result<Address> {
        let unit = self.units.generalised(procedure, withheld);
        self.enter(unit)
    }

    /// Runs a procedure's clauses so that each solution goes to [`Self::add_answer`], and their end to [`Self::schedule`].
    fn generate(&mut self, table: TableId, procedure: ProcedureId, arity: usize) -> Result<Address> {
        let arguments = Cells::from_slice(&self.registers[..arity]);
        let variables = Cells::from_slice(&self.tables.scratch.variables);
        let ground: SmallVec<[bool; 8]> = arguments.iter().map(|&argument| self.heap.is_ground(argument)).collect();

        // The choice saves the variables, which the answers will be bound to in the end.
        self.load(&variables);
        self.push_choice(Alternative::Generator(table), variables.len());

        self.allocate(FIRST_VARIABLE_SLOT + variables.len());
        self.stack[slot_position(self.frame, TABLE_SLOT)] = Cell::new(Tag::Integer, table);
        self.stack[slot_position(self.frame, FIRST_VARIABLE_SLOT)..][..variables.len()].copy_from_slice(&variables);
        self.continuation = ANSWER;

        self.load(&arguments);
        let clauses = self.units.for_mode(procedure, &ground);
        self.enter(clauses)
    }

    /// The table of a generator's frame, and where the call's variables are in the stack.
    #[inline]
    fn generator_at(&self, frame: Frame) -> (TableId, std::ops::Range<usize>) {
        let table = self.stack[slot_position(frame, TABLE_SLOT)].value();
        let first = slot_position(frame, FIRST_VARIABLE_SLOT);
        (table, first..first + self.tables[table].width)
    }

    /// Stores the solution that has just returned to a generator's frame.
    pub(super) fn add_answer(&mut self) {
        let (table, values) = self.generator_at(self.frame);
        self.tables.add_answer(table, &self.stack[values], &mut self.heap);
    }

    /// For a lattice: the value that the table whose clause is running holds for the solution's other arguments.
    pub(super) fn held(&mut self) -> Option<Term> {
        let mut caller = self.caller();
        while caller.continuation != ANSWER {
            caller = self.caller_of(caller.frame);
        }
        let (table, values) = self.generator_at(caller.frame);
        self.tables[table].moded.as_ref()?.held(&self.stack[values], &mut self.heap)
    }

    /// Goes on from a generator's choice, once its clauses or the consumer that it last woke have failed.
    pub(super) fn schedule(&mut self, table: TableId) -> Result<Address> {
        if let Some(consumer) = self.tables.next_to_serve() {
            return Ok(self.wake(consumer));
        }
        self.tables.end_generator(&mut self.heap);
        self.pop_choice();
        // If an older generator leads this table, it is still unfinished, and the caller becomes a consumer of it.
        self.consume(table)
    }
}

/// Consumers. The variables of the call are in the first registers.
impl Machine<'_> {
    /// Gives a call the answers of its table: now if that is complete, and otherwise later.
    fn consume(&mut self, table: TableId) -> Result<Address> {
        if self.tables[table].position.is_some() {
            self.suspend(table)?;
            return Ok(FAIL);
        }
        self.push_choice(Alternative::Answers { table, next: 0 }, self.tables[table].width);
        Ok(self.retry_answers(table, 0))
    }

    /// Saves the call as a consumer, with the frames from here down to the nearest generator's.
    fn suspend(&mut self, table: TableId) -> Result<()> {
        let mut roots = self.registers[..self.tables[table].width].to_vec();
        let mut frames = Vec::new();
        let mut caller = self.caller();
        loop {
            roots.extend(self.live_positions(caller).iter().map(|&position| self.stack[position]));
            frames.push(SavedFrame { continuation: caller.continuation, slots: self.slot_count(caller.frame) });
            if matches!(caller.continuation, ANSWER | HALT) {
                break;
            }
            caller = self.caller_of(caller.frame);
        }
        // To fail now would look like a final failure to a cut, a negation or a collection that is waiting.
        // A `Level` cell is the choice point that a later cut will return to.
        let cuts_later = roots.iter().any(|&root| self.heap.follow(root).is(Tag::Level));
        if cuts_later || !self.tables.has_generator_within(self.collections.len()) {
            return Err(self.needed_too_soon(table));
        }
        let mut frozen = Vec::new();
        self.heap.freeze_into(&roots, &mut frozen, &mut self.tables.scratch.variables);
        self.tables.add_consumer(table, frames, frozen);
        Ok(())
    }

    /// Sets up a consumer's frames again, under a choice that feeds it its new answers.
    fn wake(&mut self, id: ConsumerId) -> Address {
        let consumer = self.tables.consumer(id);
        let width = self.tables[consumer.table].width;
        let frames = SmallVec::<[SavedFrame; 4]>::from_slice(&consumer.frames);
        let first_root = self.heap.thaw(&consumer.frozen);
        self.heed_alarm();

        // The frames are made from the outermost in, and their slots were frozen from the innermost out.
        let mut callers = SmallVec::<[Caller; 4]>::new();
        for saved in frames.iter().rev() {
            self.allocate(saved.slots);
            self.continuation = saved.continuation;
            callers.push(self.caller());
        }
        let mut next_root = first_root + width;
        for &caller in callers.iter().rev() {
            for position in self.live_positions(caller) {
                self.stack[position] = self.heap.cells[next_root];
                next_root += 1;
            }
        }

        self.load(&Cells::from_slice(&self.heap.cells[first_root..][..width]));
        self.push_choice(Alternative::Consumer(id), width);
        self.retry_consumer(id)
    }

    /// Gives a woken consumer its next answer. The table may have grown since the last one.
    pub(super) fn retry_consumer(&mut self, id: ConsumerId) -> Address {
        let Some(answer) = self.tables.next_answer_for(id) else {
            self.pop_choice();
            return FAIL;
        };
        self.take_answer(self.tables.consumer(id).table, answer)
    }

    /// Gives a call the `next` answer of a complete table.
    pub(super) fn retry_answers(&mut self, table: TableId, next: usize) -> Address {
        let count = self.tables[table].answers.len();
        if next + 1 < count {
            self.renew_choice(Alternative::Answers { table, next: next + 1 });
        } else {
            self.pop_choice();
        }
        if next < count { self.take_answer(table, next) } else { FAIL }
    }

    /// Binds the call's variables to an answer, unless a better one has come since.
    #[inline]
    fn take_answer(&mut self, table: TableId, answer: usize) -> Address {
        let table = &self.tables[table];
        if table.moded.as_ref().is_some_and(|moded| moded.is_beaten(answer)) {
            return FAIL;
        }
        let frozen = table.answers.get(answer);
        // An answer of constants alone needs no copy on the heap.
        let needs_copy = frozen.iter().any(|cell| cell.has_address());
        let start = if needs_copy { self.heap.thaw(frozen) } else { 0 };
        for (&variable, value) in self.registers[..table.width].iter().zip(frozen) {
            self.heap.bind(variable, value.moved(start));
        }
        if needs_copy {
            self.heed_alarm();
        }
        self.continuation
    }

    /// The error for a call that must have all the answers of a table which depends on that very call.
    #[cold]
    fn needed_too_soon(&mut self, table: TableId) -> Error {
        let program = &self.units.program;
        let any = Term::atom("_");
        let mut cycle = Vec::new();
        let mut has_values = false;
        for (member, call) in self.tables.unfinished_from(self.tables[table].position.unwrap_or(0)) {
            let procedure = &program.procedures[member.procedure];
            let arguments = self.heap.read_frozen(call, procedure.arity);
            has_values |= arguments.iter().any(|argument| !matches!(argument, Term::Variable(_)));
            let arguments = arguments.iter().map(|argument| argument.substitute(&mut |_| any.clone()));
            cycle.push(Term::compound(procedure.name.clone(), arguments));
        }
        let procedure = &program.procedures[self.tables[table].procedure];
        let cause = format!("a cut, a negation or a collection needs {procedure} while its table is unfinished");
        // A lone call with no values needs itself whatever the data are. Otherwise the fault is a cycle in the data.
        if cycle.len() == 1 && !has_values {
            return program.locate(procedure.span.problem(ErrorKind::Program, cause));
        }
        cycle.extend(cycle.first().cloned());
        program.locate(procedure.span.problem(ErrorKind::Data, rollup::cycle_text(cycle)).help(cause))
    }
}
