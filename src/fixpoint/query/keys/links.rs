//! Finding the calls that no index could find the rows of, but that a derived column would give a key or a bound.
//!
//! The body is walked as a plan would run it, from each call that a plan may have to begin with. The walk takes the calls
//! that their keys narrow to a few rows. Where there is none, it looks for one that formulas link to what is known.

use super::{Keying, Scope, few_rows};
use crate::fixpoint::plan::is_monotone;
use crate::fixpoint::query::{Atom, Formula, Guard, Lowered, Query, Register, Test};
use crate::store::Columns;
use crate::term::deeper;
use crate::term::function::{Function, Order};

/// How many calls of a rule that runs once are tried as its first. It keeps the work on a long body small.
const MOST_BEGINNINGS: usize = 8;

/// A guard that compares something known with a formula over one call's values.
pub(super) struct Link {
    /// Its position in the query.
    pub guard: usize,
    /// The formula, which is all of one side or a part of it.
    pub part: Formula,
}

/// A call that should get derived columns.
pub(super) struct Wanted {
    /// Its position in the query.
    pub atom: usize,
    pub links: Vec<Link>,
    pub local: Local,
}

/// What can be worked out from one row of a call.
pub(super) struct Local {
    /// By register, whether it is a constant, a cell of the call, or follows from those.
    pub owns: Vec<bool>,
    /// The positions of the guards that read nothing else, in an order in which they can run, each with the registers
    /// that it gives values to.
    pub guards: Vec<(usize, Vec<Register>)>,
}

/// Whether a formula may be worked out for rows that the rule would never have looked at.
fn is_pure(formula: &Formula) -> bool {
    !formula.applies(|function, _| {
        !matches!(function, Function::Arithmetic(_) | Function::Word(..) | Function::Text(_) | Function::Everyday(_))
    })
}

/// The one argument of a formula that reads something which is not `known`, if a search can see through to it.
fn searched_argument<'f>(formula: &'f Formula, known: &[bool]) -> Option<&'f Formula> {
    let Formula::Apply(function, arguments) = formula else { return None };
    let mut unknown = arguments.iter().enumerate().filter(|(_, argument)| !argument.reads_only(known));
    let (position, argument) = unknown.next()?;
    (unknown.next().is_none() && is_monotone(*function, position)).then_some(argument)
}

/// Whether an ordered index on one of an atom's columns could be searched for the values of a formula.
fn is_searchable(formula: &Formula, atom: &Atom, known: &[bool]) -> bool {
    let innermost = std::iter::successors(Some(formula), |outer| searched_argument(outer, known)).last();
    matches!(innermost, Some(Formula::Register(register)) if atom.cells.contains(register))
}

fn is_equation(guard: &Guard) -> bool {
    match guard.test {
        Test::Compare(how, ..) => how.order() == Order::Equal,
        _ => true,
    }
}

/// A body as far as a plan may have run it.
struct Walk<'w> {
    keying: &'w Keying<'w>,
    query: &'w Query,
    rule: &'w Lowered<'w>,
    /// By register, whether it has a value.
    known: Vec<bool>,
    /// The positions of the atoms that are still to run, the smallest first.
    pending: Vec<usize>,
    /// Whether many rows may have come this far. Until then a product is no worse than a pass over a relation.
    has_many_rows: bool,
}

impl<'w> Walk<'w> {
    fn new(keying: &'w Keying<'w>, query: &'w Query, rule: &'w Lowered<'w>, scope: &Scope) -> Walk<'w> {
        let mut known = rule.known_from(&[]);
        for &register in &scope.given {
            known[register] = true;
        }
        let mut pending = Vec::from_iter(0..query.atoms.len());
        pending.sort_by(|&a, &b| keying.size(&query.atoms[a]).total_cmp(&keying.size(&query.atoms[b])));
        Walk { keying, query, rule, known, pending, has_many_rows: scope.is_repeated && !scope.given.is_empty() }
    }

    /// Goes on to the first call that should get derived columns, if one should.
    fn finish(mut self) -> Option<Wanted> {
        loop {
            self.run_guards();
            let atom = |at: usize| &self.query.atoms[at];
            if let Some(&narrow) = self.pending.iter().find(|&&at| self.rows_for_each(atom(at)) <= few_rows()) {
                self.take(narrow);
                continue;
            }
            let mut linked = None;
            for &at in &self.pending {
                let local = self.local(atom(at));
                let (plain, derived): (Vec<Link>, Vec<Link>) =
                    self.links(&local).partition(|link| is_searchable(&link.part, atom(at), &self.known));
                let is_found = plain.iter().any(|link| is_equation(&self.query.guards[link.guard]));
                let is_finished = self.keying.relation(atom(at).slot).is_some();
                if self.has_many_rows && is_finished && !is_found && !derived.is_empty() {
                    return Some(Wanted { atom: at, links: derived, local });
                }
                if !plain.is_empty() || self.has_key(atom(at)) {
                    linked.get_or_insert(at);
                }
            }
            let next = linked.or(self.pending.first().copied())?;
            self.take(next);
        }
    }

    fn take(&mut self, at: usize) {
        let atom = &self.query.atoms[at];
        self.has_many_rows |= self.rows_for_each(atom) > few_rows();
        self.pending.retain(|&other| other != at);
        for &cell in &atom.cells {
            self.known[cell] = true;
        }
    }

    /// Runs the guards that give values, for as long as any can.
    fn run_guards(&mut self) {
        let mut has_given = true;
        while has_given {
            has_given = false;
            for guard in &self.query.guards {
                if guard.can_run(&self.known) && !guard.registers().all(|register| self.known[register]) {
                    has_given = true;
                    self.has_many_rows |= guard.is_range();
                    for register in guard.registers() {
                        self.known[register] = true;
                    }
                }
            }
        }
    }

    fn has_key(&self, atom: &Atom) -> bool {
        atom.cells.iter().any(|&cell| self.known[cell] && !self.rule.is_constant(cell))
    }

    /// About how many rows an atom has for each row so far. A key of a growing relation is taken to have one.
    fn rows_for_each(&self, atom: &Atom) -> f64 {
        let Some(relation) = self.keying.relation(atom.slot) else {
            return if self.has_key(atom) { 1.0 } else { f64::INFINITY };
        };
        let given = atom.cells.iter().take(Columns::BITS as usize).enumerate().filter(|&(_, &cell)| self.known[cell]);
        match given.map(|(column, _)| 1 << column).sum::<Columns>() {
            0 => relation.len() as f64,
            columns => relation.alike(columns),
        }
    }

    /// What follows from one row of an atom. It leaves out the registers that the rest of the body has given values.
    fn local(&self, atom: &Atom) -> Local {
        let mut local = Local { owns: self.rule.known_from(&[atom]), guards: Vec::new() };
        let mut waiting = Vec::from_iter(self.query.guards.iter().enumerate());
        loop {
            let count = waiting.len();
            for (at, guard) in std::mem::take(&mut waiting) {
                if !self.is_local(guard, &local.owns) {
                    waiting.push((at, guard));
                    continue;
                }
                let gives = Vec::from_iter(guard.registers().filter(|&register| !local.owns[register]));
                for &register in &gives {
                    local.owns[register] = true;
                }
                local.guards.push((at, gives));
            }
            if waiting.len() == count {
                return local;
            }
        }
    }

    /// Whether a guard can run on the registers that a row `owns`, and gives it at most one row.
    fn is_local(&self, guard: &Guard, owns: &[bool]) -> bool {
        let has_all = || guard.registers().all(|register| owns[register]);
        match &guard.test {
            _ if guard.is_implied || !guard.formulas().into_iter().all(is_pure) => false,
            Test::Shape { .. } => guard.can_invert(owns),
            Test::Equal | Test::Is(_) => guard.can_run(owns) && guard.registers().all(|it| owns[it] || !self.known[it]),
            Test::Differ | Test::Compare(..) | Test::Range(..) => has_all(),
            Test::Not(inner) => {
                has_all()
                    && inner.guards.is_empty()
                    && inner.atoms.iter().all(|it| self.keying.relation(it.slot).is_some())
            }
            Test::Number(_) | Test::Aggregate(_) => false,
        }
    }

    /// The guards that could be searches for a value that follows from one row.
    fn links(&self, local: &Local) -> impl Iterator<Item = Link> {
        self.query.guards.iter().enumerate().filter_map(|(at, guard)| {
            let is_join = guard.registers().any(|register| self.known[register] && !local.owns[register]);
            let part = self.sought_side(guard).filter(|_| is_join).and_then(|side| self.own_part(side, local))?;
            is_pure(part).then(|| Link { guard: at, part: part.clone() })
        })
    }

    /// The side of an ordering or an equation that has no value yet, if the other has one.
    fn sought_side<'g>(&self, guard: &'g Guard) -> Option<&'g Formula> {
        let is_known = |side: &Formula| side.reads_only(&self.known);
        match &guard.test {
            Test::Is(formula) if self.known[guard.output?] && !is_known(formula) => Some(formula),
            Test::Compare(how, left, right) if how.order() != Order::Unequal && is_known(left) != is_known(right) => {
                Some(if is_known(left) { right } else { left })
            }
            _ => None,
        }
    }

    /// The largest part of a formula that follows from one row, if the rest is known and a search can see through it.
    fn own_part<'f>(&self, formula: &'f Formula, local: &Local) -> Option<&'f Formula> {
        if formula.reads_only(&local.owns) {
            return Some(formula);
        }
        deeper(|| self.own_part(searched_argument(formula, &self.known)?, local))
    }
}

impl Keying<'_> {
    /// A call of a query that should get derived columns, if any should.
    pub(super) fn wanted_columns(&self, query: &Query, rule: &Lowered<'_>, scope: &Scope) -> Option<Wanted> {
        let start = || Walk::new(self, query, rule, scope);
        let beginning_with = |atom: usize| {
            let mut walk = start();
            walk.take(atom);
            walk.finish()
        };
        if !scope.given.is_empty() {
            return start().finish();
        }
        // A round must begin with the delta, if its work is to go by the size of that.
        let mut growing = (0..query.atoms.len()).filter(|&at| self.relation(query.atoms[at].slot).is_none()).peekable();
        if growing.peek().is_some() {
            return growing.find_map(beginning_with);
        }
        // A rule that runs once needs only one good order. If it has none, the largest relation is the one left as it is.
        let mut largest_first = start().pending.into_iter().rev().take(MOST_BEGINNINGS);
        let wanted = beginning_with(largest_first.next()?)?;
        largest_first.all(|atom| beginning_with(atom).is_some()).then_some(wanted)
    }
}
