//! The loop that runs instructions, enters units and backtracks.

use super::code::{Argument, Instruction, Operand, Place};
use super::heap::{Cell, Tag};
use super::shortcuts::Shortcut;
use super::{Alternative, Choice, Entry, FAIL, FRAME, Machine};
use crate::allegory::units::UnitId;
use crate::report::error::{Error, ErrorKind, Result};

/// How many calls and retries pass between looks at the alarm and the heap.
const FUEL: u32 = 1024;

/// How the arguments of a structure are treated.
#[derive(Clone, Copy)]
enum Mode {
    /// They are read, from this address on.
    Reading(usize),
    /// They are built. If a variable has been bound to the structure, none of them may lead back to it.
    Building(Option<Cell>),
}

impl Machine<'_> {
    #[inline(always)]
    pub(super) fn get(&self, place: Place) -> Cell {
        match place {
            Place::X(number) => self.registers[number as usize],
            Place::Y(number) => self.stack[self.frame + FRAME + number as usize],
        }
    }

    #[inline(always)]
    pub(super) fn set(&mut self, place: Place, cell: Cell) {
        match place {
            Place::X(number) => self.registers[number as usize] = cell,
            Place::Y(number) => self.stack[self.frame + FRAME + number as usize] = cell,
        }
    }

    /// The end of the frames that this clause or any choice still needs.
    #[inline]
    fn stack_top(&self) -> usize {
        (self.frame + FRAME + self.field(self.frame, 2)).max(self.choices.last().map_or(0, |choice| choice.stack))
    }

    #[inline(always)]
    pub(super) fn allocate(&mut self, slots: usize) {
        let top = self.stack_top();
        if self.stack.len() < top + FRAME + slots {
            self.stack.resize(top + FRAME + slots + 1024, Cell::default());
        }
        self.stack[top..top + FRAME].copy_from_slice(&[
            Cell(self.frame as u64),
            Cell(self.continuation as u64),
            Cell(slots as u64),
        ]);
        self.frame = top;
    }

    /// Opens a choice, which saves the first `registers`.
    #[inline(always)]
    pub(super) fn push_choice(&mut self, alternative: Alternative, registers: usize) {
        let (heap, trail, stack, saved) =
            (self.heap.cells.len(), self.heap.trail.len(), self.stack_top(), self.saved.len());
        // Copying a fixed number of registers is faster than a loop or a call.
        match self.registers.first_chunk::<4>().filter(|_| registers <= 4) {
            Some(four) => self.saved.extend_from_slice(four),
            None => self.saved.extend_from_slice(&self.registers[..registers]),
        }
        self.saved.truncate(saved + registers);
        self.choices.push(Choice {
            alternative,
            frame: self.frame,
            continuation: self.continuation,
            heap,
            trail,
            stack,
            saved,
        });
        self.heap.boundary = heap;
    }

    /// Keeps only the first `level` choices.
    #[inline]
    pub(super) fn cut(&mut self, level: usize) {
        if let Some(first_dropped) = self.choices.get(level) {
            self.saved.truncate(first_dropped.saved);
            self.choices.truncate(level);
            self.heap.boundary = self.choices.last().map_or(0, |choice| choice.heap);
        }
    }

    #[inline]
    pub(super) fn pop_choice(&mut self) {
        self.cut(self.choices.len() - 1);
    }

    /// Counts a step, and now and then looks at the limits. `registers` are those in use, if it may collect.
    #[inline(always)]
    fn tick(&mut self, unit: Option<UnitId>) -> Result<()> {
        self.fuel -= 1;
        if self.fuel == 0 { self.pause(unit) } else { Ok(()) }
    }

    #[cold]
    fn pause(&mut self, unit: Option<UnitId>) -> Result<()> {
        self.fuel = FUEL;
        self.budget = self
            .budget
            .checked_sub(FUEL.into())
            .ok_or_else(|| Error::new(ErrorKind::Limit, "the machine's steps ran out"))?;
        match unit {
            _ if self.heap.cells.len() <= self.next_collection => {}
            Some(unit) => self.collect_garbage(self.units.units[unit].arity),
            // The registers' use is known only at a call, so the next one is made to pause.
            None => (self.fuel, self.budget) = (1, self.budget.saturating_add(u64::from(FUEL) - 1)),
        }
        self.alarm.check()
    }

    /// Goes to a unit, whose arguments are in the registers, and gives the address to go on at.
    #[inline(always)]
    pub(super) fn enter(&mut self, unit: UnitId) -> Result<usize> {
        self.tick(Some(unit))?;
        let Some(Entry::Clauses(switch)) = self.entries.get(unit) else { return self.enter_other(unit) };
        let first = if switch.arity == 0 { Cell::default() } else { self.heap.follow(self.registers[0]) };
        let list = if first.is(Tag::Pointer) {
            switch.all
        } else {
            let key = if first.is(Tag::Structure) { self.heap.cells[first.value()].functor() } else { first };
            let found = switch.few.iter().find(|entry| entry.0 == key).map(|entry| entry.1);
            found.or_else(|| switch.many.get(&key).copied()).unwrap_or(switch.otherwise)
        };
        self.entry_level = self.choices.len();
        let address = self.code.alternatives[list];
        if self.code.alternatives[list + 1] == 0 { Ok(address) } else { Ok(self.choose(list, switch.arity)) }
    }

    /// What the guards of the clause at `address` say: nothing if it must fail, and else where to go on, and whether
    /// it has passed its cut.
    #[inline(always)]
    fn guarded(&self, mut address: usize) -> Option<(usize, bool)> {
        let mut is_sure = true;
        while let Instruction::Guard { test, committed } = self.code.instructions[address] {
            let test = &self.code.guards[test];
            match (self.decide(test), committed) {
                (Some(false), _) => return None,
                (Some(true), Some(rest)) if is_sure => return Some((rest.get(), true)),
                (Some(true), _) => {}
                // It may be an error, which a later test must not hide.
                (None, _) if matches!(test, Shortcut::Compare(..)) => {
                    return Some((self.code.past_guards(address), false));
                }
                (None, _) => is_sure = false,
            }
            address += 1;
        }
        Some((address, false))
    }

    /// The first place in a list of clauses, from `list` on, of one that may succeed, with what its guards say.
    #[inline(always)]
    fn viable(&self, mut list: usize) -> Option<(usize, (usize, bool))> {
        loop {
            let address = Some(self.code.alternatives[list]).filter(|&address| address != 0)?;
            match self.guarded(address) {
                Some(found) => return Some((list, found)),
                None => list += 1,
            }
        }
    }

    /// Takes the first clause of a list that may succeed, and opens a choice if a later one may too.
    #[inline(never)]
    fn choose(&mut self, list: usize, arity: usize) -> usize {
        let Some((list, (address, committed))) = self.viable(list) else { return FAIL };
        if !committed && let Some((next, _)) = self.viable(list + 1) {
            self.push_choice(Alternative::Clauses(next), arity);
        }
        address
    }

    #[inline(never)]
    fn enter_other(&mut self, unit: UnitId) -> Result<usize> {
        match self.entries.get(unit) {
            Some(&Entry::Facts(table)) => Ok(self.call_facts(table)),
            Some(&Entry::Tabled(procedure)) => self.call_tabled(procedure),
            Some(Entry::Primitive(primitive)) => match self.numbered_argument(&primitive.0) {
                Some(argument) => {
                    Ok(if self.heap.unify(self.registers[2], argument) { self.continuation } else { FAIL })
                }
                None => self.call_primitive(&primitive.clone(), self.units.units[unit].arity),
            },
            _ => self.compile(unit).and_then(|()| self.enter(unit)),
        }
    }

    /// Puts the machine back as it was at a choice.
    #[inline(always)]
    pub(super) fn restore(&mut self, level: usize) {
        let choice = &self.choices[level];
        self.heap.undo(choice.trail);
        self.heap.cells.truncate(choice.heap);
        (self.frame, self.continuation, self.entry_level) = (choice.frame, choice.continuation, level);
        let saved = &self.saved[choice.saved..];
        self.registers.iter_mut().zip(saved).for_each(|(register, &cell)| *register = cell);
    }

    /// Returns to the latest choice, and gives the address to go on at. 0 says that none is left.
    #[inline(always)]
    fn backtrack(&mut self) -> Result<usize> {
        self.tick(None)?;
        let level = self.choices.len() - 1;
        self.restore(level);
        match self.choices[level].alternative {
            Alternative::Clauses(list) => {
                match self.viable(list + 1) {
                    Some((next, _)) => self.choices[level].alternative = Alternative::Clauses(next),
                    None => self.pop_choice(),
                }
                Ok(self.code.past_guards(self.code.alternatives[list]))
            }
            Alternative::Bottom => Ok(0),
            Alternative::Guard { .. } => {
                self.pop_choice();
                Ok(FAIL)
            }
            Alternative::Rows(cursor) => Ok(self.retry_facts(cursor)),
            Alternative::Values(..) | Alternative::Arguments(_) => Ok(self.retry_primitive()),
            Alternative::Generator(table) => self.schedule(table),
            Alternative::Answers { table, next } => Ok(self.retry_answers(table, next)),
            Alternative::Consumer(consumer) => Ok(self.retry_consumer(consumer)),
        }
    }

    #[inline(always)]
    pub(super) fn test_constant(&mut self, constant: Cell, cell: Cell) -> bool {
        let cell = self.heap.follow(cell);
        if cell.is(Tag::Pointer) {
            self.heap.bind(cell, constant);
        }
        cell == constant || cell.is(Tag::Pointer)
    }

    #[inline(always)]
    fn test_structure(&mut self, header: Cell, place: Place) -> Option<Mode> {
        let cell = self.heap.follow(self.get(place));
        if cell.is(Tag::Pointer) {
            let structure = self.heap.open(header);
            self.heap.bind(cell, structure);
            return Some(Mode::Building(Some(structure)));
        }
        (cell.is(Tag::Structure) && self.heap.cells[cell.value()].functor() == header)
            .then(|| Mode::Reading(cell.value() + 1))
    }

    #[inline(always)]
    fn argument(&mut self, argument: Argument, mode: &mut Mode) -> bool {
        let cell = match (mode, argument) {
            (Mode::Reading(next), _) => {
                *next += 1;
                self.heap.cells[*next - 1]
            }
            (Mode::Building(whole), Argument::Old(place)) => {
                let value = self.heap.follow(self.get(place));
                let acyclic = whole.is_none_or(|whole| !self.heap.reaches(value, whole));
                self.heap.cells.push(value);
                return acyclic;
            }
            (Mode::Building(_), _) => self.heap.variable(),
        };
        match argument {
            Argument::New(place) => self.set(place, cell),
            Argument::Old(place) => return self.heap.unify(self.get(place), cell),
            Argument::Unused => {}
        }
        true
    }

    /// Runs the arguments' instructions at `address`. Here and in [`Self::moves`], a test for one kind of
    /// instruction is cheaper than the jump that tells all kinds apart.
    #[inline(always)]
    fn parts(&mut self, address: &mut usize, mode: &mut Mode) -> bool {
        while let Instruction::Part(argument) = self.code.instructions[*address] {
            *address += 1;
            if !self.argument(argument, mode) {
                return false;
            }
        }
        true
    }

    /// Runs the moves at `address` and any last call after them, and gives the address to go on at.
    #[inline(always)]
    fn moves(&mut self, mut address: usize) -> Result<usize> {
        while let Instruction::Move { from, to } = self.code.instructions[address] {
            self.set(to, self.get(from));
            address += 1;
        }
        if let Instruction::Execute(unit) = self.code.instructions[address] { self.enter(unit) } else { Ok(address) }
    }

    #[inline(always)]
    pub(super) fn operand(&self, operand: Operand) -> Cell {
        match operand {
            Operand::Place(place) => self.heap.follow(self.get(place)),
            Operand::Constant(cell) => cell,
        }
    }

    /// Runs from `address` until there is a solution, or none is left.
    pub(super) fn run(&mut self, mut address: usize) -> Result<bool> {
        let mut mode = Mode::Reading(0);
        loop {
            let instruction = self.code.instructions[address];
            address += 1;
            let holds = match instruction {
                Instruction::TestValue(a, b) => self.heap.unify(self.get(a), self.get(b)),
                Instruction::TestConstant(constant, place) => self.test_constant(constant, self.get(place)),
                Instruction::TestStructure(header, place) => {
                    self.test_structure(header, place).map(|found| mode = found).is_some()
                        && self.parts(&mut address, &mut mode)
                }
                Instruction::TestPair(header, place, [a, b]) => match self.test_structure(header, place) {
                    Some(mut mode) => self.argument(a, &mut mode) && self.argument(b, &mut mode),
                    None => false,
                },
                Instruction::Part(argument) => {
                    self.argument(argument, &mut mode) && self.parts(&mut address, &mut mode)
                }
                Instruction::ConstantArgument(constant) => match &mut mode {
                    Mode::Reading(next) => {
                        *next += 1;
                        self.test_constant(constant, self.heap.cells[*next - 1])
                    }
                    Mode::Building(_) => {
                        self.heap.cells.push(constant);
                        true
                    }
                },
                Instruction::Primitive(number) => self.primitive(number)?,
                Instruction::Fail => false,
                Instruction::Answer => {
                    self.add_answer();
                    false
                }
                Instruction::Halt => return Ok(true),
                certain => {
                    address = self.perform(certain, address, &mut mode)?;
                    continue;
                }
            };
            if !holds {
                address = self.backtrack()?;
                if address == 0 {
                    return Ok(false);
                }
            }
        }
    }

    /// Runs an instruction that cannot fail, and gives the address of the next.
    #[inline(always)]
    fn perform(&mut self, instruction: Instruction, next: usize, mode: &mut Mode) -> Result<usize> {
        let (place, cell) = match instruction {
            Instruction::Move { from, to } => {
                self.set(to, self.get(from));
                return self.moves(next);
            }
            Instruction::PutVariable(place) => (place, self.heap.variable()),
            Instruction::PutConstant(constant, place) => (place, constant),
            Instruction::PutStructure(header, place) => {
                *mode = Mode::Building(None);
                (place, self.heap.open(header))
            }
            Instruction::PutGround(number, place) => {
                let root = self.heap.thaw(&self.code.ground[number].1);
                (place, self.heap.cells[root])
            }
            Instruction::Mark(place) => (place, Cell::new(Tag::Level, self.entry_level)),
            Instruction::Call { unit, .. } => {
                self.continuation = next;
                return self.enter(unit);
            }
            Instruction::Execute(unit) => return self.enter(unit),
            Instruction::Proceed => return Ok(self.continuation),
            Instruction::Allocate(slots) => {
                self.allocate(slots as usize);
                return Ok(next);
            }
            Instruction::Deallocate => {
                (self.frame, self.continuation) = (self.field(self.frame, 0), self.field(self.frame, 1));
                return Ok(next);
            }
            Instruction::Cut(place) => {
                self.cut(self.heap.follow(self.get(place)).value());
                return Ok(next);
            }
            _ => unreachable!("the others may fail"),
        };
        self.set(place, cell);
        Ok(next)
    }
}
