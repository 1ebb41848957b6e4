//! The compiled form of the allegory machine (§8 of the paper).
//!
//! The union of §6 is a stack of choices, and the brackets of calls in progress are a stack of frames.
//! Both are vectors, so memory alone bounds the depth of a recursion.

mod answers;
mod builtins;
mod code;
mod collect;
mod compile;
mod exceptions;
mod facts;
mod guards;
mod heap;
mod peephole;
mod run;
mod shortcuts;
mod tabling;

use super::translate::Translation;
use super::units::{Callee, Definition, Straight, UnitId, Units};
use crate::control::limits::Alarm;
use crate::program::ProcedureId;
use crate::report::error::{Error, ErrorKind, Result, Span};
use crate::term::Term;
use crate::term::function::{Counters, Fault};
use crate::term::range::Range;
use code::{Instruction, Primitive};
use hashbrown::HashMap;
use heap::{Cell, Heap};
use std::io::Write;
use std::rc::Rc;

/// Where a query's solution returns to, and where a tabled call's does. A call's list of live slots is
/// found just before its return address.
const HALT: usize = 1;
const ANSWER: usize = 3;
const FAIL: usize = 4;
/// As a list of live slots: all of them.
const ALL_SLOTS: usize = usize::MAX;
/// A frame is the frame below it, its return address and its number of slots, and then those.
const FRAME: usize = 3;

#[derive(Default)]
struct Code {
    instructions: Vec<Instruction>,
    primitives: Vec<Rc<Primitive>>,
    guards: Vec<shortcuts::Shortcut>,
    ground: Vec<(Term, Vec<Cell>)>,
    live: Vec<Vec<usize>>,
    /// Lists of the addresses of clauses to try, each ended by 0.
    alternatives: Vec<usize>,
    registers: usize,
}

impl Code {
    #[inline(always)]
    fn past_guards(&self, mut address: usize) -> usize {
        while let Instruction::Guard { .. } = self.instructions[address] {
            address += 1;
        }
        address
    }
}

/// The clauses that a first argument may match, as positions in [`Code::alternatives`].
struct Switch {
    arity: usize,
    all: usize,
    few: Vec<(Cell, usize)>,
    many: HashMap<Cell, usize>,
    otherwise: usize,
}

#[derive(Default)]
enum Entry {
    #[default]
    Uncompiled,
    Clauses(Switch),
    Facts(usize),
    Tabled(ProcedureId),
    Primitive(Rc<(Callee, Span, UnitId)>),
}

/// What remains to be tried at a choice.
enum Alternative {
    /// Nothing: the query has no more solutions.
    Bottom,
    Clauses(usize),
    Rows(facts::Cursor),
    /// The last saved register takes each value.
    Values(Box<Range>),
    Arguments(usize),
    Generator(usize),
    Answers {
        table: usize,
        next: usize,
    },
    Consumer(usize),
    /// Of `catch/3`, with the number of collections under way.
    Guard {
        collections: usize,
    },
}

struct Choice {
    alternative: Alternative,
    frame: usize,
    continuation: usize,
    /// The sizes of the heap, the trail and the frames, and where the saved registers start.
    heap: usize,
    trail: usize,
    stack: usize,
    saved: usize,
}

pub(super) struct Machine<'a> {
    pub units: Units,
    alarm: &'a Alarm,
    /// Where `write/1` writes.
    pub output: &'a mut dyn Write,
    /// How many more calls and retries the work may take.
    pub budget: u64,
    /// How many of those are left before the next look at the alarm and the heap.
    fuel: u32,
    code: Code,
    entries: Vec<Entry>,
    heap: Heap,
    /// The heap below this holds the terms of the facts, and never moves.
    base: usize,
    next_collection: usize,
    registers: Vec<Cell>,
    stack: Vec<Cell>,
    choices: Vec<Choice>,
    saved: Vec<Cell>,
    frame: usize,
    continuation: usize,
    /// How many choices there were when the running clause's unit was entered.
    entry_level: usize,
    facts: Vec<facts::Facts>,
    tables: tabling::Tables,
    collections: Vec<builtins::Collection>,
    /// The units made for goals that were built at run time: by their shapes, and plain calls by their names and arities.
    goals: HashMap<Term, UnitId>,
    callees: HashMap<(Cell, usize), UnitId>,
    deferred: Vec<Error>,
    /// What `catch/3` gets for the last error.
    ball: std::cell::Cell<Option<Term>>,
    /// Where the output is in its line.
    column: usize,
    counters: Counters,
    /// Where the next solution is looked for.
    resume: Option<UnitId>,
}

impl<'a> Machine<'a> {
    pub fn new(units: Units, alarm: &'a Alarm, output: &'a mut dyn Write) -> Machine<'a> {
        let returning = Instruction::Call { unit: 0, live: ALL_SLOTS };
        let instructions = vec![returning, Instruction::Halt, returning, Instruction::Answer, Instruction::Fail];
        let (entries, registers, stack, choices, saved, facts, tables, collections, goals, deferred) =
            Default::default();
        let counters = Counters::new(&units.program.functions);
        Machine {
            units,
            alarm,
            output,
            budget: u64::MAX,
            fuel: 1,
            code: Code { instructions, ..Code::default() },
            entries,
            heap: Heap::new(),
            base: 0,
            next_collection: 0,
            registers,
            stack,
            choices,
            saved,
            frame: 0,
            continuation: HALT,
            entry_level: 0,
            facts,
            tables,
            collections,
            goals,
            callees: HashMap::new(),
            deferred,
            ball: None.into(),
            column: 0,
            counters,
            resume: None,
        }
    }

    /// Drops the query under way. Complete tables stay.
    fn reset(&mut self) {
        self.heap.cells.truncate(self.base);
        self.heap.trail.clear();
        self.stack.clear();
        self.choices.clear();
        self.saved.clear();
        self.collections.clear();
        self.tables.abandon();
    }

    /// Makes a table of ground rows, and gives its number. No query is under way after it.
    pub fn add_facts(&mut self, arity: usize, rows: impl Iterator<Item = impl AsRef<[Term]>>) -> usize {
        self.facts.push(facts::Facts::new(arity));
        self.set_facts(self.facts.len() - 1, rows);
        self.facts.len() - 1
    }

    pub fn set_facts(&mut self, table: usize, rows: impl Iterator<Item = impl AsRef<[Term]>>) {
        self.reset();
        self.facts[table].fill(rows, &mut self.heap);
        self.base = self.heap.cells.len();
    }

    pub fn forget_tables(&mut self) {
        self.tables = Default::default();
    }

    pub fn set_round(&mut self, round: i64) {
        self.counters.round = round;
    }

    /// Starts a call of `unit`. [`Machine::next`] gives the instances of `arguments` that solve it.
    pub fn start(&mut self, unit: UnitId, arguments: &[Term]) {
        self.reset();
        let mut variables = Vec::new();
        let cells: Vec<Cell> = crate::term::canonical(arguments.iter().cloned())
            .iter()
            .map(|term| self.heap.build(term, &mut variables))
            .collect();
        (self.frame, self.continuation, self.resume) = (0, HALT, Some(unit));
        self.stack
            .extend([0, HALT, cells.len()].map(|field| Cell(field as u64)).into_iter().chain(cells.iter().copied()));
        self.load(&cells);
        self.push_choice(Alternative::Bottom, 0);
    }

    pub fn next(&mut self) -> Result<Option<Vec<Term>>> {
        let mut outcome =
            self.resume.take().map_or(Ok(FAIL), |unit| self.enter(unit)).and_then(|address| self.run(address));
        while let Err(error) = outcome {
            let address = self.recover(error)?;
            outcome = self.run(address);
        }
        let read = |this: &Self| crate::term::canonical(this.slots(0).iter().map(|&cell| this.heap.read(cell)));
        Ok(outcome?.then(|| read(self)))
    }

    /// Puts values in the first registers.
    fn load(&mut self, cells: &[Cell]) {
        self.registers.resize(self.registers.len().max(cells.len()), Cell::default());
        self.registers[..cells.len()].copy_from_slice(cells);
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "the fields of a frame were indexes")]
    fn field(&self, frame: usize, field: usize) -> usize {
        self.stack[frame + field].0 as usize
    }

    fn slots(&self, frame: usize) -> &[Cell] {
        &self.stack[frame + FRAME..][..self.field(frame, 2)]
    }

    /// The slots of `frame` that the code at the return address `continuation` needs.
    fn live_slots(&self, frame: usize, continuation: usize) -> smallvec::SmallVec<[usize; 8]> {
        match self.code.instructions[continuation - 1] {
            Instruction::Call { live, .. } if live != ALL_SLOTS => self.code.live[live][..].into(),
            _ => (0..self.field(frame, 2)).collect(),
        }
    }

    fn fault(&self, fault: &Fault, span: Span, unit: UnitId) -> Error {
        self.ball.set(Some(exceptions::ball_of(fault)));
        let name = self.units.units[unit].name.split('.').next().unwrap_or_default();
        let owner =
            self.units.units.iter().find(|unit| unit.name == name).filter(|_| !name.starts_with('$') && name != "call");
        let message =
            owner.map_or(fault.to_string(), |owner| format!("{fault}, in a clause of {name}/{}", owner.arity));
        let error = self.units.program.locate(span.problem(ErrorKind::Evaluation, message));
        if matches!(fault, Fault::Overflow) {
            error.help("numbers have 64 bits, and there are no big integers")
        } else {
            error
        }
    }

    #[cold]
    fn compile(&mut self, unit: UnitId) -> Result<()> {
        let definition = self.units.definition(unit).map_err(|problem| self.units.program.locate(problem))?;
        let entry = match definition {
            Definition::Facts(table) => Entry::Facts(table),
            Definition::Tabled(procedure) => Entry::Tabled(procedure),
            Definition::Primitive(callee, span, owner) => Entry::Primitive(Rc::new((callee, span, owner))),
            Definition::Undefined(procedure) | Definition::Source { procedure, .. } => {
                let (program, missing) = (&self.units.program, &self.units.program.procedures[procedure]);
                let which = exceptions::indicator(&missing.name, missing.arity);
                self.ball.set(Some(exceptions::error_term(Term::compound(
                    "existence_error",
                    [Term::atom("procedure"), which],
                ))));
                return Err(program.locate(program.unknown(&missing.name, Some(missing.arity), missing.span)));
            }
            Definition::Clauses(clauses) => {
                let clauses = Vec::from_iter(clauses.iter().filter_map(|clause| Translation::new(clause).tabulated()));
                let first =
                    |clause: &Straight| clause.parameters.first().and_then(|it| guards::key(it, &mut self.heap));
                let keys = Vec::from_iter(clauses.iter().map(first));
                let is_indexed =
                    keys.len() == 1 || keys.iter().flatten().collect::<hashbrown::HashSet<_>>().len() == keys.len();
                let compile =
                    |it| compile::compile(it, unit, is_indexed, &mut self.units, &mut self.code, &mut self.heap);
                let mut keyed = Vec::from_iter(keys.into_iter().zip(clauses.iter().map(compile)));
                if crate::control::probe::planted("the machine loses a clause") {
                    keyed.truncate(1);
                }
                Entry::Clauses(self.switch(self.units.units[unit].arity, &keyed))
            }
        };
        self.entries.resize_with(self.units.units.len(), Entry::default);
        self.entries[unit] = entry;
        self.registers.resize(self.registers.len().max(self.code.registers), Cell::default());
        Ok(())
    }

    fn switch(&mut self, arity: usize, keyed: &[(Option<Cell>, usize)]) -> Switch {
        let (mut unkeyed, mut by_key) = (Vec::new(), HashMap::<Cell, Vec<usize>>::new());
        for &(key, address) in keyed {
            match key {
                Some(key) => by_key.entry(key).or_insert_with(|| unkeyed.clone()).push(address),
                None => by_key.values_mut().chain([&mut unkeyed]).for_each(|list| list.push(address)),
            }
        }
        let mut list = |addresses: Vec<usize>| {
            let start = self.code.alternatives.len();
            match addresses[..] {
                [] => self.code.alternatives.push(FAIL),
                [only] => self.code.alternatives.push(self.code.past_guards(only)),
                _ => self.code.alternatives.extend(addresses),
            }
            self.code.alternatives.push(0);
            start
        };
        let (all, otherwise) = (list(keyed.iter().map(|clause| clause.1).collect()), list(unkeyed));
        let mut many: HashMap<Cell, usize> =
            by_key.into_iter().map(|(key, addresses)| (key, list(addresses))).collect();
        let few = if many.len() <= 8 { many.drain().collect() } else { Vec::new() };
        Switch { arity, all, few, many, otherwise }
    }

    /// The instructions of a unit's clauses, as text.
    pub fn listing(&mut self, unit: UnitId) -> Result<String> {
        self.compile(unit)?;
        let Entry::Clauses(switch) = &self.entries[unit] else {
            return Ok("    a table of facts, indexed on demand\n".into());
        };
        let addresses = |list: usize| {
            self.code.alternatives[list..].iter().copied().take_while(|&address| address > FAIL).collect::<Vec<_>>()
        };
        let (all, mut text) = (addresses(switch.all), String::new());
        let mut keys: Vec<(Vec<usize>, Cell)> =
            switch.few.iter().copied().chain(switch.many.clone()).map(|(key, list)| (addresses(list), key)).collect();
        keys.sort_by_key(|key| (key.0.clone(), key.1.0));
        for (chosen, key) in keys {
            let numbers: Vec<String> =
                chosen.iter().map(|address| (all.partition_point(|other| other <= address)).to_string()).collect();
            let test = Instruction::ConstantArgument(key).describe(&self.heap, &self.units, &self.code);
            text += &format!("  if X1 is {}, try {}\n", test.trim_start_matches("  arg "), numbers.join(", "));
        }
        for (number, &address) in all.iter().enumerate() {
            text += &format!("  clause {}\n", number + 1);
            for instruction in &self.code.instructions[address..] {
                text += &format!("    {}\n", instruction.describe(&self.heap, &self.units, &self.code));
                if matches!(instruction, Instruction::Proceed | Instruction::Execute(_)) {
                    break;
                }
            }
        }
        Ok(text)
    }
}
