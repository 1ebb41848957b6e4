//! The queries that find what a rule will ask `ord` or `autoinc` to number.

use super::{Atom, Guard, Head, Lowered, Numbered, Query, Register, Test};
use crate::report::error::Span;
use crate::term::deeper;

/// A rule whose rows are the inputs that a guard may meet in a solution of another rule. They may be more.
pub(crate) struct Feeder<'p> {
    pub rule: Lowered<'p>,
    pub numbered: Numbered,
    pub span: Span,
}

/// The atoms around a guard, and the guards that come before it.
#[derive(Clone, Default)]
struct Before<'q> {
    atoms: Vec<&'q Atom>,
    guards: Vec<&'q Guard>,
}

/// A guard that can run, and the registers that it then gives values to.
pub(in crate::fixpoint) struct Runnable<'q> {
    pub guard: &'q Guard,
    pub gives: Vec<Register>,
}

/// Those of `guards` that can run once the `known` registers have values, in an order in which they can. It adds what
/// they give to `known`.
pub(in crate::fixpoint) fn runnable<'q>(mut guards: Vec<&'q Guard>, known: &mut [bool]) -> Vec<Runnable<'q>> {
    let can_run = |guard: &Guard, known: &[bool]| {
        // Whether a value that no row has is in the dictionary depends on the threads, so it is only taken apart.
        if guard.only_looks_up() { guard.can_invert(known) } else { guard.can_run(known) }
    };
    let mut order = Vec::new();
    while let Some(at) = guards.iter().position(|guard| can_run(guard, known)) {
        let guard = guards.remove(at);
        let mut gives = Vec::new();
        for register in guard.registers() {
            if !known[register] {
                known[register] = true;
                gives.push(register);
            }
        }
        order.push(Runnable { guard, gives });
    }
    order
}

fn query_of<'q>(atoms: &[&Atom], guards: impl Iterator<Item = &'q Guard>) -> Query {
    Query { atoms: atoms.iter().copied().cloned().collect(), guards: guards.cloned().collect() }
}

impl<'p> Lowered<'p> {
    /// A feeder for each guard that numbers. One may need the numbers of those before it.
    pub fn feeders(&self) -> Vec<Feeder<'p>> {
        let mut feeders = Vec::new();
        self.find_feeders(&self.query, Before::default(), &mut feeders);
        feeders
    }

    /// By register, whether it is a constant or a cell of one of these atoms.
    pub fn known_from(&self, atoms: &[&Atom]) -> Vec<bool> {
        let mut known = vec![false; self.initial.len()];
        for &register in self.constants.iter().chain(atoms.iter().flat_map(|atom| &atom.cells)) {
            known[register] = true;
        }
        known
    }

    fn find_feeders<'q>(&self, query: &'q Query, mut before: Before<'q>, feeders: &mut Vec<Feeder<'p>>) {
        before.atoms.extend(&query.atoms);
        for guard in &query.guards {
            if let Test::Number(numbered) = guard.test {
                let rule = match numbered {
                    Numbered::Ordinal => self.values_asked(guard.inputs[0], &before),
                    Numbered::Counter(_) => self.solutions_counted(&guard.inputs, &before),
                };
                feeders.push(Feeder { rule, numbered, span: guard.span });
            }
            for inner in guard.queries().filter(|inner| inner.guards.iter().any(Guard::is_volatile)) {
                deeper(|| self.find_feeders(inner, before.clone(), feeders));
            }
            before.guards.push(guard);
        }
    }

    /// The rule that gives the values which `ord` is asked about. It joins nothing, if one atom has what they come from.
    fn values_asked(&self, value: Register, before: &Before<'_>) -> Lowered<'p> {
        let mut at_most_one_atom = std::iter::once(&[][..]).chain(before.atoms.chunks(1));
        let query = at_most_one_atom.find_map(|atoms| self.computing(value, atoms, before));
        self.with_query(query.unwrap_or_else(|| self.all_of(before)), Head { key: Vec::new(), cell: value })
    }

    /// The rule that gives the solutions which `autoinc` counts. A constant stands last, so that a row has a cell
    /// even if a solution has no variables.
    fn solutions_counted(&self, solution: &[Register], before: &Before<'_>) -> Lowered<'p> {
        let constant = self.initial.len();
        let mut rule = self.with_query(self.all_of(before), Head { key: solution.to_vec(), cell: constant });
        rule.initial.push(0);
        rule.constants.push(constant);
        rule
    }

    /// The query of all the atoms, and of the guards that can run with them.
    fn all_of(&self, before: &Before<'_>) -> Query {
        let guards = runnable(before.guards.clone(), &mut self.known_from(&before.atoms));
        query_of(&before.atoms, guards.iter().map(|it| it.guard))
    }

    /// The query that computes `value` from these atoms alone, if they suffice.
    fn computing(&self, value: Register, atoms: &[&Atom], before: &Before<'_>) -> Option<Query> {
        let mut known = self.known_from(atoms);
        let simple = before.guards.iter().copied().filter(|guard| guard.queries().next().is_none());
        let order = runnable(simple.collect(), &mut known);
        let mut needed = vec![value];
        let mut last_first = Vec::new();
        for Runnable { guard, gives } in order.into_iter().rev() {
            if gives.iter().any(|register| needed.contains(register)) {
                needed.extend(guard.registers());
                last_first.push(guard);
            }
        }
        known[value].then(|| query_of(atoms, last_first.into_iter().rev()))
    }
}
