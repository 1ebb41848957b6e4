//! The loop that runs instructions, enters units and backtracks.
//!
//! Whatever transfers control gives the address to go on at, which is [`FAIL`] if it has failed. The steps of the loop
//! are inlined by force, so that the loop is one function and its state stays in the processor's registers.

use super::Machine;
use super::cell::{Cell, Tag};
use super::code::{Address, Argument, FAIL, Instruction, NOWHERE, Place};
use super::entries::{ClauseList, Entry};
use super::shortcuts::Shortcut;
use super::stacks::Alternative;
use crate::allegory::units::UnitId;
use crate::report::error::{Error, ErrorKind, Result};

/// How many steps pass between two pauses. That is some tens of microseconds, and makes a pause's cost vanish.
const FUEL: u32 = 1024;

/// How the arguments of the structure under way are treated.
#[derive(Clone, Copy)]
enum Mode {
    /// The structure was there already. Its next argument is at this address of the heap.
    Reading(usize),
    /// They are pushed on the heap. If a variable has been bound to the structure, this is it, and no argument may lead
    /// back to it.
    Building(Option<Cell>),
}

/// The way into a clause whose guards have not failed.
#[derive(Clone, Copy)]
struct Entrance {
    address: Address,
    /// Whether that is past the clause's cut, so that no later clause can be tried.
    is_committed: bool,
}

impl Machine<'_> {
    /// Counts a step, and now and then pauses. `entering` is the unit that the step calls, if it is a call.
    #[inline(always)]
    fn tick(&mut self, entering: Option<UnitId>) -> Result<()> {
        self.fuel -= 1;
        if self.fuel == 0 { self.pause(entering) } else { Ok(()) }
    }

    /// Looks at the limits, and collects the heap's garbage if that is due.
    #[cold]
    fn pause(&mut self, entering: Option<UnitId>) -> Result<()> {
        self.fuel = FUEL;
        let Some(budget) = self.budget.checked_sub(FUEL.into()) else {
            return Err(Error::new(ErrorKind::Limit, "the machine's steps ran out"));
        };
        self.budget = budget;
        if self.heap.cells.len() > self.garbage_threshold {
            match entering {
                Some(unit) => self.collect_garbage(self.units[unit].arity)?,
                // Only at a call is it known which registers are in use.
                None => self.pause_at_next_step(),
            }
        }
        self.alarm.check()
    }

    fn pause_at_next_step(&mut self) {
        self.budget = self.budget.saturating_add(u64::from(self.fuel) - 1);
        self.fuel = 1;
    }

    /// For a step that has copied a term of any size, since many such steps could go far past a limit.
    #[inline]
    pub(super) fn heed_alarm(&mut self) {
        if self.alarm.is_raised() {
            self.pause_at_next_step();
        }
    }

    /// Calls a unit, whose arguments are in the registers.
    #[inline(always)]
    pub(super) fn enter(&mut self, unit: UnitId) -> Result<Address> {
        self.tick(Some(unit))?;
        let Some(Entry::Clauses(switch)) = self.entries.get(unit) else { return self.enter_other(unit) };
        // With no arguments, a pointer stands in for the first, and so lets all clauses pass.
        let first = if switch.arity == 0 { Cell::default() } else { self.heap.follow(self.registers[0]) };
        let list = if first.is(Tag::Pointer) { switch.all } else { switch.clauses_for(self.heap.top(first)) };
        self.entry_level = self.choices.len();
        let address = self.code.alternatives[list];
        let is_only = self.code.alternatives[list + 1] == NOWHERE;
        Ok(if is_only { address } else { self.choose(list, switch.arity) })
    }

    /// Calls a unit that has no compiled clauses.
    #[inline(never)]
    fn enter_other(&mut self, unit: UnitId) -> Result<Address> {
        match self.entries.get(unit) {
            Some(&Entry::Facts(table)) => self.call_facts(table),
            Some(&Entry::Tabled(procedure)) => self.call_tabled(procedure),
            Some(Entry::Primitive(call)) => match self.numbered_argument(&call.callee) {
                Some(argument) => {
                    let holds = self.heap.unify(self.registers[2], argument);
                    Ok(self.proceed_if(holds))
                }
                None => self.call_primitive(&call.clone(), self.units[unit].arity),
            },
            _ => {
                self.compile(unit)?;
                self.enter(unit)
            }
        }
    }

    /// Tries the guards of the clause at `address`. There is no entrance if the clause must fail.
    #[inline(always)]
    fn entrance(&self, mut address: Address) -> Option<Entrance> {
        let mut all_decided = true;
        while let Instruction::Guard { test, committed } = self.code.instructions[address] {
            let test = &self.code.guards[test];
            match (self.decide(test), committed) {
                (Some(false), _) => return None,
                (Some(true), Some(rest)) if all_decided => {
                    return Some(Entrance { address: rest.get(), is_committed: true });
                }
                (Some(true), _) => {}
                // The comparison may be an error, which the failure of a later guard must not hide.
                (None, _) if matches!(test, Shortcut::Compare(..)) => {
                    return Some(Entrance { address: self.code.past_guards(address), is_committed: false });
                }
                (None, _) => all_decided = false,
            }
            address += 1;
        }
        Some(Entrance { address, is_committed: false })
    }

    /// The rest of a list from its first clause that may succeed, and the entrance to that clause.
    #[inline(always)]
    fn first_viable(&self, mut list: ClauseList) -> Option<(ClauseList, Entrance)> {
        loop {
            let address = self.code.alternatives[list];
            if address == NOWHERE {
                return None;
            }
            if let Some(entrance) = self.entrance(address) {
                return Some((list, entrance));
            }
            list += 1;
        }
    }

    /// Takes the first clause of a list that may succeed, and opens a choice if a later one may too.
    #[inline(never)]
    fn choose(&mut self, list: ClauseList, arity: usize) -> Address {
        let Some((list, entrance)) = self.first_viable(list) else { return FAIL };
        if !entrance.is_committed
            && let Some((rest, _)) = self.first_viable(list + 1)
        {
            self.push_choice(Alternative::Clauses(rest), arity);
        }
        entrance.address
    }

    /// Takes the first clause of a list, whose guards have been tried already.
    #[inline(always)]
    fn retry_clauses(&mut self, list: ClauseList) -> Address {
        match self.first_viable(list + 1) {
            Some((rest, _)) => self.renew_choice(Alternative::Clauses(rest)),
            None => self.pop_choice(),
        }
        self.code.past_guards(self.code.alternatives[list])
    }

    /// Returns to the latest choice, and tries what remains there. It gives [`NOWHERE`] if the query is exhausted.
    #[inline(always)]
    fn backtrack(&mut self) -> Result<Address> {
        self.tick(None)?;
        let level = self.choices.len() - 1;
        self.restore(level);
        match self.choices[level].alternative {
            Alternative::Clauses(list) => Ok(self.retry_clauses(list)),
            Alternative::Bottom => Ok(NOWHERE),
            Alternative::Catch { .. } => {
                self.pop_choice();
                Ok(FAIL)
            }
            Alternative::Rows(cursor) => Ok(self.retry_facts(cursor)),
            Alternative::Values(_) => Ok(self.retry_range()),
            Alternative::Arguments(given) => Ok(self.retry_arg(given)),
            Alternative::Generator(table) => self.schedule(table),
            Alternative::Answers { table, next } => Ok(self.retry_answers(table, next)),
            Alternative::Consumer(consumer) => Ok(self.retry_consumer(consumer)),
        }
    }

    /// Unifies a term with a constant.
    #[inline(always)]
    pub(super) fn test_constant(&mut self, constant: Cell, cell: Cell) -> bool {
        let cell = self.heap.follow(cell);
        if cell.is(Tag::Pointer) {
            self.heap.bind(cell, constant);
            return true;
        }
        cell == constant
    }

    /// Unifies the top of a term with a functor, and tells how to treat the arguments unless that fails.
    #[inline(always)]
    fn test_structure(&mut self, functor: Cell, place: Place) -> Option<Mode> {
        let cell = self.heap.follow(self.get(place));
        if cell.is(Tag::Pointer) {
            let structure = self.heap.open(functor);
            self.heap.bind(cell, structure);
            return Some(Mode::Building(Some(structure)));
        }
        let matches = cell.is(Tag::Structure) && self.heap.cells[cell.value()].functor() == functor;
        matches.then(|| Mode::Reading(cell.value() + 1))
    }

    /// Unifies the next argument of the structure under way with a variable.
    #[inline(always)]
    fn argument(&mut self, argument: Argument, mode: &mut Mode) -> bool {
        let cell = match (mode, argument) {
            (Mode::Reading(next), _) => {
                *next += 1;
                self.heap.cells[*next - 1]
            }
            (Mode::Building(whole), Argument::Old(place)) => {
                let value = self.heap.follow(self.get(place));
                let is_acyclic = whole.is_none_or(|whole| !self.heap.reaches(value, whole));
                self.heap.cells.push(value);
                return is_acyclic;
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

    /// Unifies the next argument of the structure under way with a constant.
    #[inline(always)]
    fn constant_argument(&mut self, constant: Cell, mode: &mut Mode) -> bool {
        match mode {
            Mode::Reading(next) => {
                *next += 1;
                self.test_constant(constant, self.heap.cells[*next - 1])
            }
            Mode::Building(_) => {
                self.heap.cells.push(constant);
                true
            }
        }
    }

    /// Runs the arguments' instructions at `address`, and moves it past them. Here and in [`Self::moves`], a test for
    /// one kind of instruction is cheaper than the jump that tells all kinds apart.
    #[inline(always)]
    fn parts(&mut self, address: &mut Address, mode: &mut Mode) -> bool {
        while let Instruction::Part(argument) = self.code.instructions[*address] {
            *address += 1;
            if !self.argument(argument, mode) {
                return false;
            }
        }
        true
    }

    /// Runs the moves at `address`, and any last call after them.
    #[inline(always)]
    fn moves(&mut self, mut address: Address) -> Result<Address> {
        while let Instruction::Move { from, to } = self.code.instructions[address] {
            self.set(to, self.get(from));
            address += 1;
        }
        match self.code.instructions[address] {
            Instruction::Execute(unit) => self.enter(unit),
            _ => Ok(address),
        }
    }

    /// Runs from `address` until there is a solution or none is left, and tells which.
    pub(super) fn run(&mut self, mut address: Address) -> Result<bool> {
        let mut mode = Mode::Reading(0);
        loop {
            let instruction = self.code.instructions[address];
            address += 1;
            let holds = match instruction {
                Instruction::TestValue(a, b) => self.heap.unify(self.get(a), self.get(b)),
                Instruction::TestConstant(constant, place) => self.test_constant(constant, self.get(place)),
                Instruction::TestStructure(functor, place) => match self.test_structure(functor, place) {
                    Some(found) => {
                        mode = found;
                        self.parts(&mut address, &mut mode)
                    }
                    None => false,
                },
                Instruction::TestPair(functor, place, [a, b]) => match self.test_structure(functor, place) {
                    Some(mut mode) => self.argument(a, &mut mode) && self.argument(b, &mut mode),
                    None => false,
                },
                Instruction::Part(argument) => {
                    self.argument(argument, &mut mode) && self.parts(&mut address, &mut mode)
                }
                Instruction::ConstantArgument(constant) => self.constant_argument(constant, &mut mode),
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
                if address == NOWHERE {
                    return Ok(false);
                }
            }
        }
    }

    /// Runs an instruction that cannot fail. `next` is the address after it.
    #[inline(always)]
    fn perform(&mut self, instruction: Instruction, next: Address, mode: &mut Mode) -> Result<Address> {
        match instruction {
            Instruction::Move { from, to } => {
                self.set(to, self.get(from));
                return self.moves(next);
            }
            Instruction::Call { unit, .. } => {
                self.continuation = next;
                return self.enter(unit);
            }
            Instruction::Execute(unit) => return self.enter(unit),
            Instruction::Proceed => return Ok(self.continuation),
            Instruction::PutVariable(place) => {
                let variable = self.heap.variable();
                self.set(place, variable);
            }
            Instruction::PutConstant(constant, place) => self.set(place, constant),
            Instruction::PutStructure(functor, place) => {
                let structure = self.heap.open(functor);
                self.set(place, structure);
                *mode = Mode::Building(None);
            }
            Instruction::PutGround(number, place) => {
                let term = self.heap.thaw_one(&self.code.ground[number].frozen);
                self.set(place, term);
                self.heed_alarm();
            }
            Instruction::Mark(place) => self.set(place, Cell::new(Tag::Level, self.entry_level)),
            Instruction::Cut(place) => self.cut(self.heap.follow(self.get(place)).value()),
            Instruction::Allocate(slots) => self.allocate(slots as usize),
            Instruction::Deallocate => self.deallocate(),
            _ => unreachable!("the others may fail"),
        }
        Ok(next)
    }
}
