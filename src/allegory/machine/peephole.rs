//! The peephole optimiser: it sends values straight to where they are moved, and fuses tests of pairs.

use super::code::{Instruction, Place, Primitive};
use std::rc::Rc;

/// How far back from a move its value may have been made.
const WINDOW: usize = 24;

/// Improves a clause's instructions. The registers from `first_temporary` up are each written once.
pub(super) fn optimise(
    code: Vec<Instruction>,
    first_temporary: usize,
    primitives: &[Rc<Primitive>],
) -> Vec<Instruction> {
    let places = |mut instruction: Instruction| -> Vec<(Place, bool)> {
        match instruction {
            Instruction::Primitive(number) => {
                primitives[number].arguments.iter().filter_map(|operand| Some((operand.place()?, false))).collect()
            }
            _ => instruction.places_mut().into_iter().map(|(place, written)| (*place, written)).collect(),
        }
    };
    let mut out: Vec<Instruction> = Vec::new();
    for (at, &instruction) in code.iter().enumerate() {
        if let Instruction::Move { from: from @ Place::X(number), to: to @ Place::X(_) } = instruction
            && number as usize >= first_temporary
        {
            let recent = out.len().saturating_sub(WINDOW);
            let birth = out[recent..]
                .iter()
                .rposition(|&earlier| places(earlier).contains(&(from, true)))
                .map(|at| recent + at);
            let is_in_the_way = |&other: &Instruction| {
                places(other)
                    .iter()
                    .any(|place| place.0 == to || (place.0 == from && matches!(other, Instruction::Primitive(_))))
            };
            let moves = code[at + 1..].iter().take_while(|later| matches!(later, Instruction::Move { .. }));
            let read_later = moves.flat_map(|&later| places(later)).any(|place| place.0 == from);
            if let Some(birth) = birth.filter(|&birth| !read_later && !out[birth + 1..].iter().any(is_in_the_way)) {
                out[birth..]
                    .iter_mut()
                    .flat_map(Instruction::places_mut)
                    .filter(|place| *place.0 == from)
                    .for_each(|place| *place.0 = to);
                continue;
            }
        }
        out.push(instruction);
    }
    let mut fused = Vec::new();
    for instruction in out {
        fused.push(instruction);
        if let [.., Instruction::TestStructure(header, place), Instruction::Part(a), Instruction::Part(b)] = fused[..]
            && header.arity() == 2
        {
            fused.truncate(fused.len() - 3);
            fused.push(Instruction::TestPair(header, place, [a, b]));
        }
    }
    fused
}
