//! Taking a recursive rule apart into the call whose set it carries, the tests of that set's members, and the links.
//!
//! In `r(X, Z) :- e(X, Y), r(Y, Z), Z \= 0`, the call `r(Y, Z)` carries `Z`. The test is `Z \= 0`, and `e(X, Y)` links the
//! key `Y` to the key `X`.

use crate::control::probe::reached;
use crate::fixpoint::query::{Atom, Head, Lowered, Query, Register, Test, runnable};
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::store::Slot;
use crate::term::Term;

/// Whether a rule is the only recursive one of its stratum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Company {
    Alone,
    AmongOthers,
}

pub(super) struct Links<'p> {
    /// The rest of the rule, with the call's key and then the head's key as its head.
    pub rule: Lowered<'p>,
    /// The members that they lead from and to, and the width of the first's keys.
    pub from: Slot,
    pub to: Slot,
    pub width: usize,
    /// The call with the tests of what it carries, if there are any. Its rows are those that move on.
    pub passing: Option<Lowered<'p>>,
}

/// Whether a rule is `p(X, Z) :- p(X, Y), p(Y, Z)`, with its calls in either order.
fn is_transitivity(rule: &Rule<'_>) -> bool {
    let [x @ Term::Variable(_), z @ Term::Variable(_)] = &rule.parameters[..] else { return false };
    let [a, b] = &rule.body.calls[..] else { return false };
    let chains = |first: &[Term], second: &[Term]| match (first, second) {
        ([from, y @ Term::Variable(_)], [same, to]) => (from, same, to) == (x, y, z) && y != x && y != z,
        _ => false,
    };
    let is_plain = x != z && rule.body.conditions.is_empty() && [a.procedure, b.procedure] == [rule.procedure; 2];
    is_plain && (chains(&a.arguments, &b.arguments) || chains(&b.arguments, &a.arguments))
}

/// The part of a body that is connected to the carried register.
struct Tests {
    query: Query,
    /// All its registers that are no constants.
    registers: Vec<Register>,
}

impl Tests {
    fn take_from(rule: &mut Lowered<'_>, carried: Register) -> Tests {
        let mut tests = Tests { query: Query::default(), registers: vec![carried] };
        loop {
            tests.registers.retain(|register| !rule.constants.contains(register));
            let touches = |register: Register| tests.registers.contains(&register);
            let atoms = Vec::from_iter(rule.query.atoms.extract_if(.., |atom| atom.cells.iter().copied().any(touches)));
            let guards = Vec::from_iter(rule.query.guards.extract_if(.., |guard| guard.registers().any(touches)));
            if atoms.is_empty() && guards.is_empty() {
                return tests;
            }
            tests.registers.extend(atoms.iter().flat_map(|atom| &atom.cells));
            tests.registers.extend(guards.iter().flat_map(|guard| guard.registers()));
            tests.query.atoms.extend(atoms);
            tests.query.guards.extend(guards);
        }
    }

    fn is_empty(&self) -> bool {
        self.query.atoms.is_empty() && self.query.guards.is_empty()
    }

    /// The rule whose rows are those of `call` that pass, whatever their keys are. `column` has what is carried.
    fn into_rule<'p>(mut self, whole: &Lowered<'p>, mut call: Atom, column: usize) -> Lowered<'p> {
        let mut initial = whole.initial.clone();
        let key = Vec::from_iter((initial.len()..).take(call.cells.len() - 1));
        initial.resize(initial.len() + key.len(), 0);
        call.cells.clone_from(&key);
        call.cells.insert(column, whole.head.cell);
        self.query.atoms.push(call);
        Lowered { query: self.query, head: Head { key, cell: whole.head.cell }, initial, ..whole.clone() }
    }
}

/// Lets a rule make the compound values that none of its calls gives. A key that no row has yet may get one.
fn store_missing_values(rule: &mut Lowered<'_>) {
    let called = rule.known_from(&Vec::from_iter(&rule.query.atoms));
    for guard in &mut rule.query.guards {
        if let Test::Shape { stored, .. } = &mut guard.test {
            *stored |= !guard.output.is_some_and(|whole| called[whole]);
        }
    }
}

/// Whether a rule's body can run, and gives all of some registers their values.
fn gives_values(rule: &Lowered<'_>, registers: &[Register]) -> bool {
    let mut known = rule.known_from(&Vec::from_iter(&rule.query.atoms));
    let all_run = runnable(rule.query.guards.iter().collect(), &mut known).len() == rule.query.guards.len();
    all_run && registers.iter().all(|&register| known[register])
}

impl<'p> Links<'p> {
    /// Those of a recursive rule, if it only carries sets. By member, `columns` are the ones that form the sets.
    pub fn new(whole: &Lowered<'p>, stratum: &Stratum<'_>, columns: &[usize], company: Company) -> Option<Links<'p>> {
        let carried = whole.head.cell;
        let grows = |atom: &Atom| stratum.has(atom.procedure);
        let is_carrier = |atom: &Atom| grows(atom) && atom.cells[columns[atom.slot]] == carried;
        let mut rule = whole.clone();
        let call = rule.query.atoms.remove(whole.query.atoms.iter().position(is_carrier)?);
        let is_transitive = company == Company::Alone && is_transitivity(whole.rule);
        let tests_own =
            rule.query.guards.iter().flat_map(|guard| guard.slots_within()).any(|slot| slot < columns.len());
        if tests_own || (!is_transitive && rule.query.atoms.iter().any(grows)) {
            return None;
        }

        let (from, column) = (call.slot, columns[call.slot]);
        let mut keys = call.cells.clone();
        keys.remove(column);
        let width = keys.len();
        keys.extend(&whole.head.key);
        let tests = Tests::take_from(&mut rule, carried);
        let moves_whole = tests.registers.contains(&carried) && !keys.iter().any(|cell| tests.registers.contains(cell));
        let may_test = company == Company::Alone && columns.len() == 1;
        if !moves_whole || !(tests.is_empty() || may_test) || width == 0 || whole.head.key.is_empty() {
            return None;
        }

        store_missing_values(&mut rule);
        if !gives_values(&rule, &keys) {
            return None;
        }
        if is_transitive {
            reached("transitivity");
        }
        let cell = keys.pop()?;
        rule.head = Head { key: keys, cell };
        let passing = (!tests.is_empty()).then(|| tests.into_rule(whole, call, column));
        Some(Links { rule, from, to: stratum.position(whole.rule.procedure)?, width, passing })
    }
}
