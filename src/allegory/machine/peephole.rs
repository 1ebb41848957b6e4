//! The peephole optimiser. It has a value made in the register that it would be moved to, and fuses the tests of pairs.

use super::code::{Argument, Instruction, Operand, Place, Primitive};
use std::rc::Rc;

/// How far back from a move its value may have been made. The bound keeps a long clause from taking quadratic time.
const WINDOW: usize = 24;

#[derive(Clone, Copy, PartialEq)]
enum Access {
    Read,
    Write,
}

/// The places that an instruction names in its own fields.
fn places_in(instruction: &mut Instruction) -> Vec<(&mut Place, Access)> {
    use Instruction::*;
    fn in_argument(argument: &mut Argument) -> Option<(&mut Place, Access)> {
        match argument {
            Argument::New(place) => Some((place, Access::Write)),
            Argument::Old(place) => Some((place, Access::Read)),
            Argument::Unused => None,
        }
    }
    match instruction {
        Move { from, to } => vec![(from, Access::Read), (to, Access::Write)],
        TestValue(a, b) => vec![(a, Access::Read), (b, Access::Read)],
        TestConstant(_, place) | TestStructure(_, place) | Cut(place) => vec![(place, Access::Read)],
        TestPair(_, place, arguments) => {
            std::iter::once((place, Access::Read)).chain(arguments.iter_mut().filter_map(in_argument)).collect()
        }
        Part(argument) => in_argument(argument).into_iter().collect(),
        PutVariable(place) | PutConstant(_, place) | PutStructure(_, place) | PutGround(_, place) | Mark(place) => {
            vec![(place, Access::Write)]
        }
        _ => Vec::new(),
    }
}

/// The removal of moves from one clause.
struct Forwarding<'a> {
    primitives: &'a [Rc<Primitive>],
    /// The registers from this one up are each written once.
    first_temporary: usize,
    done: Vec<Instruction>,
}

impl Forwarding<'_> {
    fn uses(&self, mut instruction: Instruction, place: Place) -> bool {
        match instruction {
            Instruction::Primitive(number) => {
                self.primitives[number].arguments.iter().filter_map(Operand::place).any(|used| used == place)
            }
            _ => places_in(&mut instruction).iter().any(|(used, _)| **used == place),
        }
    }

    /// The position of the recent instruction that wrote a register.
    fn birth(&self, register: Place) -> Option<usize> {
        let writes = |mut instruction: Instruction| {
            places_in(&mut instruction).iter().any(|(place, access)| **place == register && *access == Access::Write)
        };
        (self.done.len().saturating_sub(WINDOW)..self.done.len()).rfind(|&at| writes(self.done[at]))
    }

    /// Has the value of `from` be made in `to`, if that can be done, and tells whether it was.
    fn forward(&mut self, from: Place, to: Place, later: &[Instruction]) -> bool {
        let (Place::X(number), Place::X(_)) = (from, to) else { return false };
        if (number as usize) < self.first_temporary {
            return false;
        }
        let Some(birth) = self.birth(from) else { return false };
        // Only the other moves before the same call can still read a register.
        let mut other_moves = later.iter().take_while(|it| matches!(it, Instruction::Move { .. }));
        let is_read_later = other_moves.any(|&other| self.uses(other, from));
        // A primitive's operands lie in another table, and cannot be renamed here.
        let is_in_the_way = |&between: &Instruction| {
            self.uses(between, to) || (matches!(between, Instruction::Primitive(_)) && self.uses(between, from))
        };
        if is_read_later || self.done[birth + 1..].iter().any(is_in_the_way) {
            return false;
        }
        for (place, _) in self.done[birth..].iter_mut().flat_map(places_in) {
            if *place == from {
                *place = to;
            }
        }
        true
    }
}

fn fuse_pairs(code: Vec<Instruction>) -> Vec<Instruction> {
    use Instruction::{Part, TestPair, TestStructure};
    let mut fused = Vec::new();
    for instruction in code {
        fused.push(instruction);
        if let [.., TestStructure(functor, place), Part(a), Part(b)] = fused[..]
            && functor.arity() == 2
        {
            fused.truncate(fused.len() - 3);
            fused.push(TestPair(functor, place, [a, b]));
        }
    }
    fused
}

/// Improves a clause's instructions. The registers from `first_temporary` up must each be written once.
pub(super) fn optimise(code: &[Instruction], first_temporary: usize, primitives: &[Rc<Primitive>]) -> Vec<Instruction> {
    let mut forwarding = Forwarding { primitives, first_temporary, done: Vec::new() };
    for (at, &instruction) in code.iter().enumerate() {
        if let Instruction::Move { from, to } = instruction
            && forwarding.forward(from, to, &code[at + 1..])
        {
            continue;
        }
        forwarding.done.push(instruction);
    }
    fuse_pairs(forwarding.done)
}
