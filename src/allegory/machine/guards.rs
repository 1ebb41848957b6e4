//! Tests on the argument registers that tell, without a choice, that a clause must fail or must reach its cut.

use super::code::{Operand, Place};
use super::heap::{Cell, Heap};
use super::shortcuts::{Kinds, Shortcut};
use crate::allegory::units::{Callee, Step, Straight};
use crate::term::Term;
use crate::term::dictionary::narrow;

/// What a parameter is at its top, unless it is a variable.
pub(super) fn key(parameter: &Term, heap: &mut Heap) -> Option<Cell> {
    match parameter {
        Term::Compound(compound) => Some(heap.header(compound.symbol(), compound.arguments().len())),
        other => heap.immediate(other),
    }
}

/// The tests that a clause cannot succeed without, and its steps after its cut if passing them is enough to get there.
pub(super) fn of<'c>(clause: &'c Straight, heap: &mut Heap) -> (Vec<Shortcut>, Option<&'c [Step]>) {
    let (parameters, register) = (&clause.parameters, |at: usize| Operand::Place(Place::X(narrow(at))));
    let is_new_variable = |at: usize| {
        let Term::Variable(variable) = parameters[at] else { return false };
        let mut is_old = false;
        parameters[..at].iter().for_each(|earlier| earlier.each_variable(&mut |other| is_old |= other == variable));
        !is_old
    };
    let head_binds = !(0..parameters.len()).all(is_new_variable);
    let mark = clause.steps.first().filter(|step| matches!(step.callee, Callee::Mark));
    let mut steps = &clause.steps[usize::from(mark.is_some())..];
    let mut tests = Vec::new();
    while let Some((step, later)) = steps.split_first() {
        let mut operand = |term: &Term| {
            let place = || parameters.iter().position(|other| other == term).map(register);
            heap.immediate(term).map(Operand::Constant).or_else(place)
        };
        let operands: Option<Vec<Operand>> = step.arguments.iter().map(&mut operand).collect();
        tests.push(match operands.map(|operands| Shortcut::of(&step.callee, &operands)) {
            // The head may yet bind a variable to a term of any kind.
            Some(Shortcut::Kind(kinds, operand)) if head_binds => Shortcut::Kind(kinds.with(Kinds::VARIABLE), operand),
            Some(test @ (Shortcut::Kind(..) | Shortcut::Same(..) | Shortcut::Compare(..))) => test,
            _ => break,
        });
        steps = later;
    }
    let is_exact = !(head_binds && tests.iter().any(|test| matches!(test, Shortcut::Kind(..))));
    let is_constant = |at: usize, heap: &mut Heap| heap.immediate(&parameters[at]).is_some();
    let is_decided = is_exact && (0..parameters.len()).all(|at| is_new_variable(at) || is_constant(at, heap));
    let rest = mark.zip(steps.split_first()).filter(|(mark, (cut, rest))| {
        let uses_mark = |step: &Step| step.arguments.contains(&mark.arguments[0]);
        is_decided
            && matches!(cut.callee, Callee::Cut)
            && cut.arguments == mark.arguments
            && !rest.iter().any(uses_mark)
    });
    // Indexing has tested the first argument already, though it lets a variable pass.
    let keyed = parameters.iter().enumerate().skip(usize::from(rest.is_none()));
    let shapes = keyed.filter_map(|(at, parameter)| Some(Shortcut::Key(key(parameter, heap)?, register(at))));
    let tests: Vec<Shortcut> = shapes.chain(tests).collect();
    let rest = rest.map(|found| found.1.1).filter(|_| !tests.is_empty());
    (tests, rest)
}
