//! The queries that find what a rule will ask `ord` or `autoinc` to number.

use super::{Atom, Guard, Head, Lowered, Numbered, Query, Register, Test};
use crate::term::deeper;

/// A rule whose rows are the inputs that a guard may meet in a solution of another rule. They may be more.
pub(crate) struct Feeder<'p> {
    pub rule: Lowered<'p>,
    pub numbered: Numbered,
    pub span: crate::report::error::Span,
}

/// The atoms around a guard, and the guards that come before it.
#[derive(Clone, Default)]
struct Before<'q> {
    atoms: Vec<&'q Atom>,
    guards: Vec<&'q Guard>,
}

/// Those of `guards` that can run once the `known` registers have values, each with the registers that it gives
/// values to. It adds those to `known`.
pub(in crate::fixpoint) fn runnable<'q>(
    mut guards: Vec<&'q Guard>,
    known: &mut [bool],
) -> Vec<(&'q Guard, Vec<Register>)> {
    let mut order = Vec::new();
    let runs = |guard: &Guard, known: &[bool]| {
        // Whether a value that no row has is in the dictionary depends on the threads.
        let looks_up = matches!(guard.test, Test::Shape { stored: false, .. });
        (!looks_up && guard.inputs.iter().all(|&input| known[input]))
            || (guard.is_reversible() && guard.output.is_some_and(|output| known[output]))
    };
    while let Some(at) = guards.iter().position(|guard| runs(guard, known)) {
        let guard = guards.remove(at);
        order.push((guard, guard.registers().filter(|&at| !std::mem::replace(&mut known[at], true)).collect()));
    }
    order
}

impl<'p> Lowered<'p> {
    /// By register, whether it is a constant or a cell of one of these atoms.
    pub fn known_from(&self, atoms: &[&Atom]) -> Vec<bool> {
        let mut known = vec![false; self.initial.len()];
        self.constants.iter().chain(atoms.iter().flat_map(|atom| &atom.cells)).for_each(|&at| known[at] = true);
        known
    }

    /// The query that computes `value` from these atoms alone, if they suffice.
    fn slice(&self, atoms: &[&Atom], before: &Before<'_>, value: Register) -> Option<Query> {
        let mut known = self.known_from(atoms);
        let order = runnable(
            before.guards.iter().copied().filter(|guard| guard.queries().next().is_none()).collect(),
            &mut known,
        );
        let (mut needed, mut guards) = (vec![value], Vec::new());
        for (guard, gives) in order.into_iter().rev() {
            if gives.iter().any(|register| needed.contains(register)) {
                needed.extend(guard.registers());
                guards.insert(0, guard.clone());
            }
        }
        known[value].then(|| Query { atoms: atoms.iter().copied().cloned().collect(), guards })
    }

    fn feeder(&self, guard: &Guard, numbered: Numbered, before: &Before<'_>) -> Feeder<'p> {
        let from_one = || {
            let mut choices = std::iter::once(&[][..]).chain(before.atoms.chunks(1));
            choices.find_map(|atoms| self.slice(atoms, before, guard.inputs[0]))
        };
        let query = (numbered == Numbered::Ordinal).then(from_one).flatten().unwrap_or_else(|| {
            let guards = runnable(before.guards.clone(), &mut self.known_from(&before.atoms));
            let atoms = before.atoms.iter().copied().cloned().collect();
            Query { atoms, guards: guards.into_iter().map(|(guard, _)| guard.clone()).collect() }
        });
        // A constant stands last, so that a row has a cell even if the guard has no inputs.
        let (mut initial, mut constants, mut key) =
            (self.initial.clone(), self.constants.clone(), guard.inputs.clone());
        let cell = key.pop_if(|_| numbered == Numbered::Ordinal).unwrap_or_else(|| {
            constants.push(initial.len());
            initial.push(0);
            initial.len() - 1
        });
        let rule =
            Lowered { rule: self.rule, query, head: Head { key, cell }, followers: Vec::new(), initial, constants };
        Feeder { rule, numbered, span: guard.span }
    }

    fn find_feeders<'q>(&self, query: &'q Query, mut before: Before<'q>, feeders: &mut Vec<Feeder<'p>>) {
        before.atoms.extend(&query.atoms);
        for guard in &query.guards {
            if let Test::Number(numbered) = guard.test {
                feeders.push(self.feeder(guard, numbered, &before));
            }
            for inner in guard.queries().filter(|inner| inner.guards.iter().any(Guard::is_volatile)) {
                deeper(|| self.find_feeders(inner, before.clone(), feeders));
            }
            before.guards.push(guard);
        }
    }

    /// A feeder for each guard that numbers. One may need the numbers of those before it.
    pub fn feeders(&self) -> Vec<Feeder<'p>> {
        let mut feeders = Vec::new();
        self.find_feeders(&self.query, Before::default(), &mut feeders);
        feeders
    }
}
