//! Finding the variants that a relation's new rows concern.
//!
//! A state machine has a rule for each state, such as `at(8, X) :- at(7, X)`, and only a few of them have anything to do
//! in a round. So the variants whose call has constants are found from the new rows, by those constants.

use crate::control::probe::reached;
use crate::control::tuning::Decision;
use crate::fixpoint::query::{Atom, Formula, Guard, Lowered, Register, Test};
use crate::store::{Key, Relation};
use crate::term::dictionary::Code;
use crate::term::function::{Comparison, Order};

/// Whether to go through the new rows, in place of running every variant that has constants.
const LOOK_UP: Decision = Decision { chance_in_tests: 0.8 };

/// Running a variant that finds nothing takes about as long as looking up this many rows.
const ROWS_PER_VARIANT: usize = 16;

/// The variants that want the same constants.
#[derive(Default)]
struct Wanting {
    variants: Vec<usize>,
    /// The last round that they were woken for.
    round: usize,
}

/// The variants whose calls have constants in the same columns.
struct Selection {
    columns: Vec<usize>,
    by_constants: hashbrown::HashMap<Key, Wanting>,
    all: Vec<usize>,
}

/// The variants that read one relation's delta.
#[derive(Default)]
pub(super) struct Readers {
    /// Those that any new row concerns.
    of_any_row: Vec<usize>,
    selections: Vec<Selection>,
}

/// The two registers that a guard says are equal.
fn equated(guard: &Guard) -> Option<[Register; 2]> {
    match guard.test {
        Test::Equal => Some([*guard.inputs.first()?, guard.output?]),
        Test::Compare(Comparison::Terms(Order::Equal), Formula::Register(left), Formula::Register(right)) => {
            Some([left, right])
        }
        _ => None,
    }
}

/// The value that a register has in every solution: it is a constant, or an equation ties it to one.
fn fixed_value(rule: &Lowered<'_>, register: Register) -> Option<Code> {
    let equations = rule.query.guards.iter().filter_map(equated).filter(|pair| pair.contains(&register));
    let constant = std::iter::once(register).chain(equations.flatten()).find(|it| rule.constants.contains(it))?;
    Some(rule.initial[constant])
}

impl Selection {
    fn wake(&mut self, delta: &Relation, round: usize, due: &mut Vec<usize>) {
        if !LOOK_UP.given(self.all.len() > 1 && delta.len() <= ROWS_PER_VARIANT * self.all.len()) {
            return due.extend_from_slice(&self.all);
        }
        reached("readers by constants");
        let mut constants = Key::new();
        delta.each_stored_row(|row| {
            constants.clear();
            constants.extend(self.columns.iter().map(|&column| row[column]));
            if let Some(wanting) = self.by_constants.get_mut(&constants).filter(|wanting| wanting.round != round) {
                wanting.round = round;
                due.extend_from_slice(&wanting.variants);
            }
        });
    }
}

impl Readers {
    /// Adds the variant of `rule` in which `atom` reads the delta.
    pub fn add(&mut self, variant: usize, rule: &Lowered<'_>, atom: &Atom) {
        let fixed = |(column, &register): (usize, &Register)| Some((column, fixed_value(rule, register)?));
        let (columns, constants): (Vec<usize>, Key) = atom.cells.iter().enumerate().filter_map(fixed).unzip();
        if columns.is_empty() {
            return self.of_any_row.push(variant);
        }
        let known = self.selections.iter().position(|selection| selection.columns == columns);
        let at = known.unwrap_or(self.selections.len());
        if known.is_none() {
            self.selections.push(Selection { columns, by_constants: Default::default(), all: Vec::new() });
        }
        let selection = &mut self.selections[at];
        selection.by_constants.entry(constants).or_default().variants.push(variant);
        selection.all.push(variant);
    }

    /// Adds to `due` each variant that may match a row of `delta` in this round, once.
    #[inline]
    pub fn wake(&mut self, delta: &Relation, round: usize, due: &mut Vec<usize>) {
        for &variant in &self.of_any_row {
            due.push(variant);
        }
        for selection in &mut self.selections {
            selection.wake(delta, round, due);
        }
    }
}
