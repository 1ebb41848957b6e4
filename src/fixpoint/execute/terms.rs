//! Taking compound terms apart, and asking the cache for them ahead of their turn.

use super::guards::POISON;
use super::{Flow, Frame, Run, with_key};
use crate::fixpoint::query::{Guard, Register, Test};
use crate::fixpoint::step::Action;
use crate::store::{Piece, Shape};
use crate::term::dictionary::Code;
use std::ops::ControlFlow::Continue;

impl Run<'_> {
    /// Gives an equation's or a shape's inputs their values from its output, or tests those that they have.
    #[inline]
    pub(super) fn invert(&self, guard: &Guard, binds: &[bool], frame: &mut Frame) -> bool {
        let whole = guard.output.map_or(POISON, |output| frame.registers[output]);
        let mut take = |at: usize, part: Code| {
            if binds[at] {
                frame.registers[guard.inputs[at]] = part;
            }
            frame.registers[guard.inputs[at]] == part
        };
        match &guard.test {
            Test::Equal => take(0, whole),
            Test::Shape { shape: Shape::Tuple(tuples), .. } => {
                tuples.fields(whole).iter().take(binds.len()).enumerate().all(|(at, &field)| take(at, field))
            }
            _ => self.dictionary.parts(whole).is_some_and(|parts| {
                parts.len() == binds.len() && parts.iter().enumerate().all(|(at, part)| take(at, part))
            }),
        }
    }

    /// Asks the cache for what an action [on terms](Action::is_on_terms) will read.
    #[inline]
    pub(super) fn warm_term(&self, action: &Action<'_>, registers: &[Code]) {
        let dictionary = self.dictionary;
        match action {
            Action::Apply { guard, .. } => with_key(registers, &guard.inputs, |parts| dictionary.warm_compound(parts)),
            Action::Invert { guard, .. } => {
                guard.output.into_iter().for_each(|whole| dictionary.warm_parts(registers[whole]))
            }
            _ => {}
        }
    }

    /// Visits the values of a register, a block at a time. First the cache is asked for what the `next` action will
    /// read if it is on terms, or else for the values themselves, and then for their arguments, if `depth` is above 1.
    #[inline(never)]
    pub(super) fn each_on_terms(
        &self,
        (register, piece): (Register, Piece<'_>),
        next: &Action<'_>,
        depth: u8,
        frame: &mut Frame,
        mut visit: impl FnMut(Code, &mut Frame) -> Flow,
    ) -> Flow {
        const BLOCK: usize = 32;
        crate::control::probe::reached("terms ahead");
        let (dictionary, mut block, mut count) = (self.dictionary, [0; BLOCK], 0);
        let mut run = |block: &[Code]| {
            for &code in block {
                frame.registers[register] = code;
                if next.is_on_terms() { self.warm_term(next, &frame.registers) } else { dictionary.warm_parts(code) }
            }
            for parts in block.iter().take_while(|_| depth > 1).filter_map(|&code| dictionary.parts(code)) {
                parts.iter().skip(1).for_each(|argument| dictionary.warm_parts(argument));
            }
            block.iter().try_for_each(|&code| visit(code, frame))
        };
        piece.try_each(|code| {
            (block[count], count) = (code, (count + 1) % BLOCK);
            if count == 0 { run(&block) } else { Continue(()) }
        })?;
        run(&block[..count])
    }
}
