//! A unit's instructions as text, for `show code`.

use super::Machine;
use super::cell::{Cell, Tag};
use super::code::{Address, Argument, FAIL, Instruction, Operand, Place};
use super::entries::{ClauseList, Entry, Switch};
use crate::allegory::units::UnitId;
use crate::report::error::Result;

fn place(place: Place) -> String {
    match place {
        Place::X(number) => format!("X{}", number + 1),
        Place::Y(number) => format!("Y{}", number + 1),
    }
}

fn argument(argument: Argument) -> String {
    match argument {
        Argument::New(to) => format!("new {}", place(to)),
        Argument::Old(from) => format!("old {}", place(from)),
        Argument::Unused => "unused".into(),
    }
}

impl Machine<'_> {
    pub fn listing(&mut self, unit: UnitId) -> Result<String> {
        self.compile(unit)?;
        let Entry::Clauses(switch) = &self.entries[unit] else {
            return Ok("    a table of facts, indexed on demand\n".into());
        };
        let clauses = self.clauses_in(switch.all);
        let mut text = self.switch_text(switch, &clauses);
        for (number, &address) in clauses.iter().enumerate() {
            text += &format!("  clause {}\n", number + 1);
            for &instruction in &self.code.instructions[address..] {
                text += &format!("    {}\n", self.instruction_text(instruction));
                if matches!(instruction, Instruction::Proceed | Instruction::Execute(_)) {
                    break;
                }
            }
        }
        Ok(text)
    }

    fn clauses_in(&self, list: ClauseList) -> Vec<Address> {
        self.code.alternatives[list..].iter().copied().take_while(|&address| address > FAIL).collect()
    }

    /// A line for each first argument that narrows the choice among the `clauses`.
    fn switch_text(&self, switch: &Switch, clauses: &[Address]) -> String {
        let mut cases: Vec<_> = switch.cases().map(|(key, list)| (self.clauses_in(list), key)).collect();
        cases.sort();
        // A case may go to the middle of a clause, past its guards.
        let number = |address: &Address| clauses.partition_point(|start| start <= address).to_string();
        let line = |(chosen, key): &(Vec<Address>, Cell)| {
            let numbers: Vec<String> = chosen.iter().map(number).collect();
            format!("  if X1 is {}, try {}\n", self.cell_text(*key), numbers.join(", "))
        };
        cases.iter().map(line).collect()
    }

    fn cell_text(&self, cell: Cell) -> String {
        if cell.is(Tag::Header) {
            format!("{}/{}", self.heap.constant(cell.name()), cell.arity())
        } else {
            self.heap.read(cell).to_string()
        }
    }

    fn primitive_text(&self, number: usize) -> String {
        let primitive = &self.code.primitives[number];
        let operand = |&operand: &Operand| match operand {
            Operand::Place(at) => place(at),
            Operand::Constant(cell) => self.cell_text(cell),
        };
        let operands: Vec<String> = primitive.arguments.iter().map(operand).collect();
        format!("primitive {} {}", self.units.name_of(&primitive.call.callee), operands.join(", "))
    }

    fn instruction_text(&self, instruction: Instruction) -> String {
        use Instruction::*;
        let symbol = |cell| self.cell_text(cell);
        match instruction {
            Guard { committed: None, .. } => "guard".into(),
            Guard { committed: Some(_), .. } => "guard, and commit without a choice".into(),
            Allocate(slots) => format!("allocate {slots}"),
            Deallocate => "deallocate".into(),
            Call { unit, .. } => format!("call {}", self.units[unit]),
            Execute(unit) => format!("execute {}", self.units[unit]),
            Proceed => "proceed".into(),
            Move { from, to } => format!("move {}, {}", place(from), place(to)),
            TestValue(a, b) => format!("testv {}, {}", place(a), place(b)),
            TestConstant(cell, at) => format!("testc {}, {}", symbol(cell), place(at)),
            TestStructure(cell, at) => format!("testf {}, {}", symbol(cell), place(at)),
            TestPair(cell, at, [a, b]) => {
                format!("testp {}, {}, {}, {}", symbol(cell), place(at), argument(a), argument(b))
            }
            Part(which) => format!("  arg {}", argument(which)),
            ConstantArgument(cell) => format!("  arg {}", symbol(cell)),
            PutVariable(to) => format!("putv {}", place(to)),
            PutConstant(cell, to) => format!("putc {}, {}", symbol(cell), place(to)),
            PutStructure(cell, to) => format!("putf {}, {}", symbol(cell), place(to)),
            PutGround(number, to) => format!("putg {}, {}", self.code.ground[number].term.abridged(), place(to)),
            Mark(to) => format!("mark {}", place(to)),
            Cut(at) => format!("cut {}", place(at)),
            Primitive(number) => self.primitive_text(number),
            Fail => "fail".into(),
            Answer => "answer".into(),
            Halt => "halt".into(),
        }
    }
}
