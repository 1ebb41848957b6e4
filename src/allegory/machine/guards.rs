//! Guards: tests on the argument registers that are tried before a clause is chosen.
//!
//! A choice is dear, and most are needless. In `max(X, Y, Y) :- X < Y`, a look at two registers shows whether the clause
//! must fail. If a cut follows the tests, the same look can show that no later clause will be tried.

use super::cell::Cell;
use super::code::{Operand, Place};
use super::heap::Heap;
use super::shortcuts::{Kinds, Shortcut};
use crate::allegory::units::{Callee, Step, Straight};
use crate::program::rules::variables_of;
use crate::term::Term;
use crate::term::dictionary::narrow;

#[derive(Default)]
pub(super) struct Guards<'c> {
    /// The clause cannot succeed unless all of these may hold.
    pub tests: Vec<Shortcut>,
    /// The steps after the clause's cut, if to pass the tests is enough to get there.
    pub steps_after_cut: Option<&'c [Step]>,
}

/// What a parameter is at its top, unless it is a variable.
pub(super) fn key(parameter: &Term, heap: &mut Heap<'_>) -> Option<Cell> {
    match parameter {
        Term::Compound(compound) => Some(heap.header(compound.symbol(), compound.arguments().len())),
        other => heap.immediate(other),
    }
}

fn register(at: usize) -> Operand {
    Operand::Place(Place::X(narrow(at)))
}

/// Whether a parameter is a variable that no earlier one has, so that it matches anything and binds nothing.
fn is_new_variable(parameters: &[Term], at: usize) -> bool {
    matches!(&parameters[at], Term::Variable(variable) if !variables_of(&parameters[..at]).contains(variable))
}

/// A step as a guard, if it is a test whose arguments are constants or whole parameters.
fn as_guard(step: &Step, parameters: &[Term], heap: &mut Heap<'_>) -> Option<Shortcut> {
    let operand = |term: &Term| match heap.immediate(term) {
        Some(cell) => Some(Operand::Constant(cell)),
        None => parameters.iter().position(|parameter| parameter == term).map(register),
    };
    let operands: Vec<Operand> = step.arguments.iter().map(operand).collect::<Option<_>>()?;
    let shortcut = Shortcut::of(&step.callee, &operands);
    matches!(shortcut, Shortcut::Kind(..) | Shortcut::Same { .. } | Shortcut::Compare(..)).then_some(shortcut)
}

/// The steps after the first, if that is the only cut to a mark.
fn after_only_cut<'c>(mark: &Step, steps: &'c [Step]) -> Option<&'c [Step]> {
    let (first, rest) = steps.split_first()?;
    let is_cut = matches!(first.callee, Callee::Cut) && first.arguments == mark.arguments;
    let is_marked_later = rest.iter().any(|step| step.arguments.contains(&mark.arguments[0]));
    (is_cut && !is_marked_later).then_some(rest)
}

pub(super) fn of<'c>(clause: &'c Straight, heap: &mut Heap<'_>) -> Guards<'c> {
    let parameters = &clause.parameters;
    let (mark, steps) = match clause.steps.split_first() {
        Some((first, rest)) if matches!(first.callee, Callee::Mark) => (Some(first), rest),
        _ => (None, &clause.steps[..]),
    };
    let mut body_tests: Vec<Shortcut> = steps.iter().map_while(|step| as_guard(step, parameters, heap)).collect();

    // Whether the clause is sure to come past these tests when the guards say that they hold.
    let mut is_exact = true;
    for at in (0..parameters.len()).filter(|&at| !is_new_variable(parameters, at)) {
        is_exact &= heap.immediate(&parameters[at]).is_some();
        // The head may yet bind a variable to a term of any kind, so a test of kinds must let a variable pass.
        for test in &mut body_tests {
            if let Shortcut::Kind(kinds, _) = test {
                *kinds = kinds.with(Kinds::VARIABLE);
                is_exact = false;
            }
        }
    }
    let steps_after_cut = mark.filter(|_| is_exact).and_then(|mark| after_only_cut(mark, &steps[body_tests.len()..]));

    // The switch has tested the first argument. But it lets a variable pass, and to commit takes more than that.
    let first_untested = if steps_after_cut.is_some() { 0 } else { 1 };
    let mut tests = Vec::new();
    for (at, parameter) in parameters.iter().enumerate().skip(first_untested) {
        if let Some(key) = key(parameter, heap) {
            tests.push(Shortcut::Key(key, register(at)));
        }
    }
    tests.append(&mut body_tests);
    if tests.is_empty() { Guards::default() } else { Guards { tests, steps_after_cut } }
}
