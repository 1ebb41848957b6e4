//! Comparisons as searches: `a(Y, Z), Y - X =< 3, Z > X` reads only the rows of `a` that pass, given `X`.

use super::costs::{self, STEP, guess};
use super::partial::{Effect, Partial, Reading};
use super::planner::{Planner, Task};
use crate::fixpoint::query::{Formula, Guard, Register, Test};
use crate::fixpoint::step::{Action, Bound, DEEPEST, Pattern, Registers, Seek, Wanted};
use crate::store::{MOST_AXES, Order, Part, SHARING_FOR_SETS, cells_of};
use crate::term::arithmetic::Arithmetic;
use crate::term::everyday::Everyday;
use crate::term::function::{self, Comparison, Function};
use crate::term::word::{Operation, Word};
use smallvec::SmallVec;

type Bounds<'q> = SmallVec<[Bound<'q>; 2]>;

/// Whether a function rises or falls with its argument at `position`, as long as it does not wrap around.
pub(in crate::fixpoint) fn is_monotone(function: Function, position: usize) -> bool {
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
        Function::Everyday(function) => function == Everyday::Evaluated,
        _ => false,
    }
}

/// Whether a formula reads `register` through monotone functions, of which there are at most `depth`.
fn reaches(formula: &Formula, register: Register, depth: usize) -> bool {
    match formula {
        Formula::Register(own) => *own == register,
        Formula::Apply(function, arguments) => {
            let through = |(at, argument)| is_monotone(*function, at) && reaches(argument, register, depth - 1);
            depth > 0 && arguments.iter().enumerate().any(through)
        }
    }
}

/// Whether a formula rises or falls with a register: it reads it once, and only through monotone functions.
pub(super) fn follows(formula: &Formula, register: Register) -> bool {
    reaches(formula, register, DEEPEST) && formula.registers().iter().filter(|&&read| read == register).count() == 1
}

fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Terms(order) => Comparison::Terms(order.reversed()),
        Comparison::Numbers(order) => Comparison::Numbers(order.reversed()),
    }
}

/// The columns of an atom whose registers pass a test.
fn columns_where(reading: Reading<'_>, passes: impl Fn(Register) -> bool) -> Part {
    let columns = reading.atom.cells.iter().enumerate().filter(|&(_, &cell)| passes(cell));
    columns.map(|(column, _)| 1 << column).sum()
}

/// How many of so many rows are taken to lie within some bounds.
fn rows_within(bounds: &[Bound<'_>], rows: f64) -> f64 {
    match bounds {
        _ if bounds.iter().any(|bound| bound.comparison.order() == function::Order::Equal) => 1.0,
        [_] => rows * guess::PASS_TEST,
        // Several bounds are mostly written to pick out a few rows.
        _ => (rows * guess::PASS_TEST * guess::PASS_TEST).min(rows.sqrt()),
    }
}

impl<'q, 's> Partial<'q, 's> {
    /// The bound that a guard puts on the one register in it that has no value, if it is such a guard.
    pub fn bound_by(&self, planner: &Planner<'s>, guard: &'q Guard) -> Option<Bound<'q>> {
        let (comparison, left, right) = match &guard.test {
            Test::Compare(comparison, left, right) if comparison.order() != function::Order::Unequal => {
                (*comparison, left, Some(right))
            }
            Test::Is(formula) if self.is_bound(guard.output?) => {
                (Comparison::Terms(function::Order::Equal), formula, None)
            }
            _ => return None,
        };
        let mut open = guard.inputs.iter().copied().filter(|&input| !self.is_bound(input));
        let register = open.next().filter(|_| open.next().is_none() && !planner.is_delayed(guard))?;
        let is_fixed = |side: &Formula| !side.registers().contains(&register);
        if follows(left, register) && right.is_none_or(is_fixed) {
            return Some(Bound { guard, register, varying: left, comparison, fixed: right });
        }
        let varying = right.filter(|right| follows(right, register) && is_fixed(left))?;
        Some(Bound { guard, register, varying, comparison: mirrored(comparison), fixed: Some(left) })
    }

    /// Whether a cell of an atom is compared with the members of a set that is held. Running through that set first makes
    /// the comparison a bound. Searching first would test each member against each row found, which one large set makes
    /// quadratic, and a sample is likely to miss that set.
    pub fn awaits_bounds(&self, reading: Reading<'q>) -> bool {
        let cells = &reading.atom.cells;
        let is_searched = |input: &Register| cells.contains(input) && !self.is_bound(*input);
        let is_held = |input: &Register| !cells.contains(input) && self.registers[*input].held > 0.0;
        let mut comparisons = self.guards.iter().filter(|guard| matches!(guard.test, Test::Compare(..)));
        comparisons.any(|guard| guard.inputs.iter().any(is_searched) && guard.inputs.iter().any(is_held))
    }

    /// Takes the guards that are to be the bounds of a search of an atom.
    fn take_bounds(&mut self, planner: &Planner<'s>, task: &Task, reading: Reading<'q>) -> Bounds<'q> {
        let bounds = self.guards.iter().filter_map(|guard| self.bound_by(planner, guard));
        let mut bounds: Bounds<'q> = bounds.filter(|bound| reading.atom.cells.contains(&bound.register)).collect();
        let is_constant = |bound: &Bound<'_>| self.varying(bound.guard.registers()).is_empty();
        bounds.sort_by_key(is_constant);
        // A column that only constants bound is cheaper to test than to make an axis. But a test for existence would
        // pass over the same failing rows again and again, and has no other call that it could begin with.
        let only_tests_constants = !task.live.is_empty() && bounds.first().is_some_and(|first| !is_constant(first));
        let mut axes = Registers::new();
        for bound in bounds.iter().filter(|bound| !(only_tests_constants && is_constant(bound))) {
            if !axes.contains(&bound.register) && axes.len() < MOST_AXES {
                axes.push(bound.register);
            }
        }
        bounds.retain(|bound| axes.contains(&bound.register));
        self.guards.retain(|&mut guard| !bounds.iter().any(|bound| std::ptr::eq(bound.guard, guard)));
        bounds
    }

    /// The columns of an atom that a search must give values to, beside its axes.
    fn columns_read(&self, task: &Task, reading: Reading<'q>) -> Part {
        let is_read = |cell| self.is_wanted(cell) || task.live.contains(&cell) || self.registers[cell].held > 0.0;
        columns_where(reading, |cell| !self.is_bound(cell) && is_read(cell))
    }

    /// Takes an atom and its bounds, and gives the search for its rows. Where the other columns have many values for
    /// each that is found, the atom stays, so that those can move as sets.
    fn take_search(&mut self, planner: &Planner<'s>, task: &Task, atom: usize) -> Seek<'q> {
        let reading = self.atoms.remove(atom);
        let (cells, version) = (&reading.atom.cells, reading.version);
        let bounds = self.take_bounds(planner, task, reading);
        let key = columns_where(reading, |cell| self.is_bound(cell));
        let axes = columns_where(reading, |cell| bounds.iter().any(|bound| bound.register == cell));
        let mut carried = self.columns_read(task, reading) & !axes;
        let has_sets = || {
            let estimates = &planner.estimates;
            !estimates.is_flat(version) && estimates.alike(version, cells_of(key | axes)) >= SHARING_FOR_SETS
        };
        if carried != 0 && task.folded.is_none() && has_sets() {
            self.atoms.insert(atom, reading);
            carried = 0;
        }
        let order = Order { key, axes, carried };
        let binds = order.columns().map(|column| cells[column]).enumerate().skip(order.key_width()).collect();
        let pattern = Pattern { binds, ..Pattern::default() };
        let key = cells_of(key).map(|column| cells[column]).collect();
        Seek { version, order, key, pattern, bounds, wanted: Wanted::Each, totalling: None }
    }

    /// What a search costs for each row, and how many rows it finds.
    fn effect_of(&self, planner: &Planner<'s>, reading: Reading<'q>, seek: &Seek<'q>) -> Effect {
        let estimates = &planner.estimates;
        let key_columns = cells_of(seek.order.key);
        let keys = estimates.combinations(seek.version, key_columns.clone());
        let rows = (estimates.combinations(seek.version, seek.order.columns()) / keys).max(1.0);
        let fanout = rows_within(&seek.bounds, rows) * self.chance(estimates, reading, key_columns, keys);
        let coming = costs::lookup(keys) + costs::search(seek.bounds.len(), seek.order.axis_count(), rows);
        Effect { coming, passing: STEP, fanout }
    }

    /// Runs through the rows of an atom that lie within the bounds on its registers.
    pub fn seek(&mut self, planner: &Planner<'s>, task: &Task, atom: usize) {
        let reading = self.atoms[atom];
        let mut seek = self.take_search(planner, task, atom);
        let mut effect = self.effect_of(planner, reading, &seek);
        for column in cells_of(seek.order.axes | seek.order.carried) {
            let known = &mut self.registers[reading.atom.cells[column]];
            known.domain = planner.estimates.distinct(reading.version, column).max(known.domain);
        }
        self.shorten(planner, task, &mut seek);
        let most_rows = self.most_rows_taken(planner, task, &seek);
        if most_rows.is_some() {
            effect.passing = 0.0;
        }
        self.push(planner, Action::Seek(Box::new(seek)), effect);
        self.rows = most_rows.map_or(self.rows, |most| self.rows.min(most));
    }
}
