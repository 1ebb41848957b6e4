//! Whether a recursion that keeps the best value of each key ends in the same rows in whatever order it takes them.
//!
//! It does if a better value in a call can only give a value in the head that is at least as good. The top-down machine
//! asks the same of clauses, by code of its own, so that a mistake here is not repeated in the check.

use crate::fixpoint::query::{Formula, Guard, Lowered, Register, Test};
use crate::term::arithmetic::Arithmetic;
use crate::term::deeper;
use crate::term::function::{Function, Order};
use crate::term::word::{Operation, Word};
use std::cmp::Ordering;

/// The registers of a rule that hold a recursive call's value, or something that rises and falls with one.
struct Values(Vec<Register>);

/// How a function's result moves with its arguments.
enum Rises {
    WithEach,
    WithFirst,
    Unknown,
}

fn rises(function: Function) -> Rises {
    match function {
        Function::Arithmetic(Arithmetic::Value | Arithmetic::Add | Arithmetic::Min | Arithmetic::Max) => {
            Rises::WithEach
        }
        Function::Arithmetic(Arithmetic::Subtract) => Rises::WithFirst,
        // The greater half of these words are negative as terms.
        Function::Word(_, Word::U64) => Rises::Unknown,
        Function::Word(Operation::Add | Operation::Min | Operation::Max, _) => Rises::WithEach,
        Function::Word(Operation::Subtract, _) => Rises::WithFirst,
        _ => Rises::Unknown,
    }
}

impl Values {
    fn has(&self, register: Register) -> bool {
        self.0.contains(&register)
    }

    fn are_read_by(&self, formula: &Formula) -> bool {
        formula.registers().into_iter().any(|register| self.has(register))
    }

    /// Whether a formula never falls when one of them rises.
    fn are_followed_by(&self, formula: &Formula) -> bool {
        let Formula::Apply(function, arguments) = formula else { return true };
        let follows = |argument: &Formula| deeper(|| self.are_followed_by(argument));
        match rises(*function) {
            Rises::WithEach => arguments.iter().all(follows),
            Rises::WithFirst => follows(&arguments[0]) && !self.are_read_by(&arguments[1]),
            Rises::Unknown => !self.are_read_by(formula),
        }
    }

    /// The register that a guard makes one more of them.
    fn passed_on_by(&self, guard: &Guard) -> Option<Register> {
        let output = guard.output?;
        match &guard.test {
            Test::Is(formula) if !self.has(output) && self.are_read_by(formula) => Some(output),
            Test::Equal => match (self.has(guard.inputs[0]), self.has(output)) {
                (true, false) => Some(output),
                (false, true) => Some(guard.inputs[0]),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether a comparison that accepts a value accepts each better one too, as `D < 100` does for the least.
    fn are_bounded_by(&self, order: Order, own: &Formula, bound: &Formula, better: Ordering) -> bool {
        let prefers_better = order.accepts(better) && !order.accepts(better.reverse());
        prefers_better && self.are_followed_by(own) && !self.are_read_by(bound)
    }

    /// Whether a guard that passes none on has the same outcome for a better value, or one that is kinder.
    fn are_tolerated_by(&self, guard: &Guard, better: Ordering) -> bool {
        if !guard.registers().any(|register| self.has(register)) {
            return true;
        }
        let Test::Compare(comparison, left, right) = &guard.test else { return false };
        let order = comparison.order();
        self.are_bounded_by(order, left, right, better) || self.are_bounded_by(order.reversed(), right, left, better)
    }
}

/// By member, `columns` has the one whose best value is kept. `better` is how such a value compares with another.
pub(super) fn is_monotone(rule: &Lowered<'_>, columns: &[usize], better: Ordering) -> bool {
    let atoms = &rule.query.atoms;
    let mut values = Values(atoms.iter().filter_map(|atom| Some(atom.cells[*columns.get(atom.slot)?])).collect());
    let called = values.0.len();
    if called == 0 {
        return true;
    }
    if rule.query.guards.iter().any(Guard::is_volatile) {
        return false;
    }

    let mut open: Vec<&Guard> = rule.query.guards.iter().collect();
    let mut formulas = Vec::new();
    while let Some((at, value)) = open.iter().enumerate().find_map(|(at, it)| Some((at, values.passed_on_by(it)?))) {
        formulas.extend(open.remove(at).formulas());
        values.0.push(value);
    }

    // A value that had to equal something else would match where a better one does not.
    let is_free = |(at, value): (usize, &Register)| {
        let uses_in_calls = atoms.iter().flat_map(|atom| &atom.cells).filter(|&cell| cell == value).count();
        uses_in_calls == usize::from(at < called) && !rule.constants.contains(value)
    };
    values.0.iter().enumerate().all(is_free)
        && formulas.into_iter().all(|formula| values.are_followed_by(formula))
        && open.into_iter().all(|guard| values.are_tolerated_by(guard, better))
        && !rule.head.key.iter().any(|&register| values.has(register))
}
