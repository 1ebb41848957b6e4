//! The compiled form of the allegory machine (§8 of the paper). It is close kin to Warren's machine for Prolog.
//!
//! Terms lie on a [heap] of [cell]s. A [unit](super::units) is [compile]d to [code] when it is first called, and [run]
//! carries that out. A call finds its arguments in the first registers.
//!
//! The union of §6 is a stack of choices, and the brackets of calls in progress are a stack of frames. Both [stacks]
//! are vectors, so memory alone bounds the depth of a recursion.

mod answers;
mod builtins;
mod calls;
mod cell;
mod code;
mod collections;
mod compile;
mod copying;
mod entries;
mod exceptions;
mod facts;
mod garbage;
mod guards;
mod heap;
mod inspect;
mod listing;
mod peephole;
mod primitives;
mod run;
mod shortcuts;
mod stacks;
mod tables;
mod tabling;

use super::units::{Definition, UnitId, Units};
use crate::control::limits::Alarm;
use crate::report::error::{Error, Result};
use crate::term::function::Counters;
use crate::term::{Term, canonical};
use cell::Cell;
use code::{Address, Code, FAIL, HALT};
use entries::Entry;
use heap::Heap;
use stacks::{Alternative, Choice, Frame, QUERY_FRAME};
use std::io::Write;

/// The number of a table of ground rows.
pub(super) type FactsId = usize;

pub(super) struct Machine<'a> {
    pub units: Units,
    code: Code,
    /// By unit, what a call of it does.
    entries: Vec<Entry>,
    facts: Vec<facts::Facts>,
    goals: calls::Goals,

    heap: Heap<'a>,
    /// The heap below this holds the terms of the facts, and never moves.
    facts_end: usize,
    /// The size of the heap at which its garbage is next collected.
    garbage_threshold: usize,
    registers: Vec<Cell>,
    /// The frames, end to end.
    stack: Vec<Cell>,
    choices: Vec<Choice>,
    /// The registers that the choices have saved, end to end.
    saved: Vec<Cell>,
    /// The running clause's frame, or its caller's if it needs none.
    frame: Frame,
    /// Where to go on when the running clause has succeeded.
    continuation: Address,
    /// How many choices there were when the running clause's unit was entered. Its cuts keep that many.
    entry_level: usize,
    /// The query's unit, until the search for its first solution begins.
    unentered: Option<UnitId>,

    tables: tables::Tables,
    /// The `findall`s and aggregates under way, the innermost last.
    collections: Vec<collections::Collection>,
    /// The faults that have been put off until their rows pass the other conditions.
    deferred: Vec<Error>,
    /// What `catch/3` gets for the last error.
    ball: std::cell::Cell<Option<Term>>,
    counters: Counters,

    /// Where `write/1` writes, and how far into its line that is.
    pub output: &'a mut dyn Write,
    column: usize,

    pub alarm: &'a Alarm,
    /// How many more steps the work may take. A step is a call or a return to a choice.
    pub budget: u64,
    /// How many steps are left before the next look at the budget, the alarm and the heap.
    fuel: u32,
}

impl<'a> Machine<'a> {
    pub fn new(units: Units, alarm: &'a Alarm, output: &'a mut dyn Write) -> Machine<'a> {
        Machine {
            counters: Counters::new(&units.program.functions),
            units,
            code: Code::new(),
            entries: Vec::new(),
            facts: Vec::new(),
            goals: calls::Goals::default(),
            heap: Heap::new(alarm),
            facts_end: 0,
            garbage_threshold: 0,
            registers: Vec::new(),
            stack: Vec::new(),
            choices: Vec::new(),
            saved: Vec::new(),
            frame: QUERY_FRAME,
            continuation: HALT,
            entry_level: 0,
            unentered: None,
            tables: tables::Tables::default(),
            collections: Vec::new(),
            deferred: Vec::new(),
            ball: None.into(),
            output,
            column: 0,
            alarm,
            budget: u64::MAX,
            fuel: 1,
        }
    }

    pub fn definition(&mut self, unit: UnitId) -> Result<Definition> {
        self.units.definition(unit, self.alarm)
    }

    /// Drops the query under way. Complete tables stay.
    fn reset(&mut self) {
        self.heap.cells.truncate(self.facts_end);
        self.heap.trail.clear();
        self.stack.clear();
        self.choices.clear();
        self.saved.clear();
        self.collections.clear();
        self.tables.forget_unfinished();
    }

    /// Makes an empty table of ground rows.
    pub fn new_facts(&mut self, arity: usize) -> FactsId {
        self.facts.push(facts::Facts::new(arity));
        self.facts.len() - 1
    }

    /// Replaces the rows of a table. No query is under way after it.
    pub fn set_facts(&mut self, table: FactsId, rows: impl Iterator<Item = impl AsRef<[Term]>>) -> Result<()> {
        self.reset();
        let filled = self.facts[table].fill(rows, &mut self.heap);
        self.facts_end = self.heap.cells.len();
        filled
    }

    pub fn forget_tables(&mut self) {
        self.tables = tables::Tables::default();
    }

    /// Sets what `recursive_iteration_cnt` gives.
    pub fn set_round(&mut self, round: i64) {
        self.counters.round = round;
    }

    /// Starts a call of `unit`. [`Machine::next`] gives the instances of `arguments` that solve it.
    pub fn start(&mut self, unit: UnitId, arguments: &[Term]) {
        self.reset();
        let mut variables = Vec::new();
        let arguments = canonical(arguments.iter().cloned());
        let cells: Vec<Cell> = arguments.iter().map(|term| self.heap.build(term, &mut variables)).collect();
        self.open_query_frame(&cells);
        self.load(&cells);
        self.push_choice(Alternative::Bottom, 0);
        self.unentered = Some(unit);
    }

    /// The query's next solution.
    pub fn next(&mut self) -> Result<Option<Vec<Term>>> {
        let solution = self.search().map(|is_solved| is_solved.then(|| self.solution()));
        // The heap's walks give up once the alarm is raised, so whatever came of them means nothing.
        self.alarm.check()?;
        solution
    }

    /// Runs to the next solution, and tells whether there is one. An error that `catch/3` takes does not end that.
    fn search(&mut self) -> Result<bool> {
        let first = match self.unentered.take() {
            Some(unit) => self.enter(unit),
            None => Ok(FAIL),
        };
        let mut outcome = first.and_then(|address| self.run(address));
        while let Err(error) = outcome {
            let handler = self.recover(error)?;
            outcome = self.run(handler);
        }
        outcome
    }

    fn solution(&self) -> Vec<Term> {
        let values: Vec<Term> = self.slots(QUERY_FRAME).iter().map(|&cell| self.heap.read(cell)).collect();
        // Values that a limit cut short will be thrown away, and a copy of them would take the limit over again.
        if self.heap.alarm.is_raised() { values } else { canonical(values) }
    }

    /// Puts values in the first registers.
    fn load(&mut self, cells: &[Cell]) {
        self.reserve_registers(cells.len());
        self.registers[..cells.len()].copy_from_slice(cells);
    }

    #[inline]
    fn reserve_registers(&mut self, count: usize) {
        if self.registers.len() < count {
            self.registers.resize(count, Cell::default());
        }
    }

    /// Where to go on after a goal that has no choice of its own to make.
    #[inline]
    fn proceed_if(&self, holds: bool) -> Address {
        if holds { self.continuation } else { FAIL }
    }
}
