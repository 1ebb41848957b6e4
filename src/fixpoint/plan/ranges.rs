//! Comparisons as searches: `a(Y), Y - X =< 3` reads only the values of `Y` that pass, given `X`.

use super::costs::{self, STEP};
use super::partial::{Effect, Partial};
use super::planner::{Planner, Task};
use crate::fixpoint::query::{Aggregate, Formula, Guard, Register, Test};
use crate::fixpoint::step::{Action, Bound, DEEPEST, Registers, Seek, Step, Wanted};
use crate::store::Part;
use crate::term::arithmetic::Arithmetic;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Function, Order};
use crate::term::word::{Operation, Word};
use smallvec::SmallVec;

/// Whether a function rises or falls with its argument at `position`, as long as it does not wrap around.
fn is_monotone(function: Function, position: usize) -> bool {
    use Operation::*;
    match function {
        Function::Word(Add | Subtract | Multiply | Negate, _) => true,
        Function::Word(Divide, _) => position == 0,
        // Only an exclusive or with the top bit is, which the search makes sure of.
        Function::Word(BitXor, word) => word == Word::I64,
        Function::Word(From(source) | Bits(source), word) => !source.is_float() && !word.is_float(),
        Function::Arithmetic(function) => {
            matches!(function, Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply | Arithmetic::Negate)
        }
        _ => false,
    }
}

/// Whether a formula reads `register`, and only through monotone functions.
fn follows(formula: &Formula, register: Register, depth: usize) -> bool {
    match formula {
        Formula::Register(own) => *own == register,
        Formula::Apply(function, arguments) => {
            let through = |(at, argument)| is_monotone(*function, at) && follows(argument, register, depth + 1);
            depth < DEEPEST && arguments.iter().enumerate().any(through)
        }
    }
}

fn mirrored(comparison: Comparison) -> Comparison {
    let order = comparison.order().reversed();
    if matches!(comparison, Comparison::Terms(_)) { Comparison::Terms(order) } else { Comparison::Numbers(order) }
}

/// The register whose order is that of an aggregate's values, if the aggregate wants only the first or the last.
pub(super) fn extreme(
    aggregate: &Aggregate,
    value: &Formula,
    is_top_bit: impl Fn(Register) -> bool,
) -> Option<Register> {
    let register = match value {
        Formula::Register(register) => *register,
        Formula::Apply(Function::Word(Operation::BitXor, Word::I64), arguments) => match arguments[..] {
            [Formula::Register(register), Formula::Register(bit)] if is_top_bit(bit) => register,
            _ => return None,
        },
        Formula::Apply(..) => return None,
    };
    matches!(aggregate.fold, Fold::Min | Fold::Max).then_some(register)
}

/// Lets the searches in a branch of an aggregate pass over the values that cannot change its result.
pub(super) fn shorten(steps: &mut [Step<'_>], fold: Fold, task: &Task) {
    for at in 1..steps.len() {
        let (is_last, may_fault) = (matches!(steps[at].action, Action::Row), steps[at].may_fault);
        match &mut steps[at - 1].action {
            Action::Seek(seek) if task.counts && is_last => seek.wanted = Wanted::Number,
            Action::Seek(seek) if task.extreme == Some(seek.register) && !may_fault => {
                seek.wanted = if fold == Fold::Min { Wanted::Least } else { Wanted::Greatest };
            }
            _ => {}
        }
    }
}

impl<'q, 's> Partial<'q, 's> {
    /// The one register without a value that a guard could bound, and the bound.
    pub fn bound_by(&self, planner: &Planner<'s>, guard: &'q Guard) -> Option<(Register, Bound<'q>)> {
        let (comparison, left, right) = match &guard.test {
            Test::Compare(comparison, left, right) if comparison.order() != Order::Unequal => {
                (*comparison, left, Some(right))
            }
            Test::Is(formula) if self.is_bound(guard.output?) => (Comparison::Terms(Order::Equal), formula, None),
            _ => return None,
        };
        let mut open = guard.inputs.iter().copied().filter(|&input| !self.is_bound(input));
        let register = open.next().filter(|_| open.next().is_none() && !planner.is_delayed(guard))?;
        let uses = guard.formulas().into_iter().flat_map(Formula::registers).filter(|&other| other == register).count();
        let bound = match right {
            _ if uses > 1 => return None,
            _ if follows(left, register, 0) => Bound { guard, varying: left, comparison, fixed: right },
            Some(right) if follows(right, register, 0) => {
                Bound { guard, varying: right, comparison: mirrored(comparison), fixed: Some(left) }
            }
            _ => return None,
        };
        Some((register, bound))
    }

    /// Gives the register in `column` of an atom the values that its bounds allow.
    pub fn seek(&mut self, planner: &Planner<'s>, task: &Task, atom: usize, column: usize) {
        let (estimates, reading) = (&planner.estimates, self.atoms[atom]);
        let (cells, version) = (&reading.atom.cells, reading.version);
        let (register, mut bounds) = (cells[column], SmallVec::<[Bound<'q>; 2]>::new());
        for guard in std::mem::take(&mut self.guards) {
            match self.bound_by(planner, guard) {
                Some((bounded, bound)) if bounded == register => bounds.push(bound),
                _ => self.guards.push(guard),
            }
        }
        let given: Registers = (0..cells.len()).filter(|&at| self.is_bound(cells[at])).collect();
        let is_unread = |cell: Register| {
            let is_lone = self.pending().filter(|&other| other == cell).count() == 1;
            is_lone && !task.live.contains(&cell) && self.registers[cell].held == 0.0
        };
        // The index of a growing relation may have values whose rows have been dropped.
        let is_whole = cells.iter().all(|&cell| cell == register || self.is_bound(cell) || is_unread(cell));
        if is_whole && (version.delta || !estimates.store.grows(version.slot)) {
            self.atoms.remove(atom);
        }
        let keys = estimates.combinations(version, given.iter().copied());
        let values = (estimates.combinations(version, given.iter().copied().chain([column])) / keys).max(1.0);
        let passing = match &bounds[..] {
            _ if bounds.iter().any(|bound| bound.comparison.order() == Order::Equal) => 1.0,
            [_] => values / 2.0,
            _ => (values / 4.0).min(values.sqrt()),
        };
        let fanout = passing * self.chance(estimates, reading, given.iter().copied(), keys);
        let known = &mut self.registers[register];
        known.domain = estimates.distinct(version, column).max(known.domain);
        let coming = costs::lookup(keys) + bounds.len() as f64 * (30.0 + values.log2() * 5.0);
        let (part, key): (Part, _) =
            (given.iter().map(|at| 1 << at).sum(), given.iter().map(|&at| cells[at]).collect());
        let seek = Seek { version, order: (part, column), key, register, bounds, wanted: Wanted::Each };
        let (before, is_last) = (self.rows, self.atoms.is_empty() && self.guards.is_empty());
        let stops_early = task.extreme == Some(register) || (is_last && (task.counts || task.live.is_empty()));
        let passing = if stops_early { 0.0 } else { STEP };
        self.push(planner, Action::Seek(Box::new(seek)), Effect { coming, passing, fanout });
        if stops_early {
            self.rows = self.rows.min(before * if is_last { 1.0 } else { 4.0 });
        }
    }
}
