//! Making a copy of a relation with derived columns, and having a call read that.
//!
//! The copy also leaves out the rows that fail the rule's tests on that call alone, which may be what keeps a formula
//! from faulting. If it faults all the same, the rule stays as it is: whether that fault counts depends on the rest of the body.

use super::links::{Link, Wanted};
use super::{Contents, Keying, Scope};
use crate::control::lock;
use crate::control::probe::reached;
use crate::fixpoint::environment::Environment;
use crate::fixpoint::execute::{Address, Emit, Faults, Frame, Halt, Mailbox, Run};
use crate::fixpoint::keep::distinct;
use crate::fixpoint::plan::{Estimates, Plan, Request};
use crate::fixpoint::query::{Atom, Formula, Guard, Head, Lowered, Query, Register, Test};
use crate::report::error::Result;
use crate::store::{Index, Outbox, Relation, Scratch, Store};
use crate::term::function::Comparison;
use crate::term::interner::Blocks;
use std::sync::Arc;
use std::time::Instant;

/// A query, cut in two.
struct Cut {
    /// What makes the copy. Its first atom is the one that the copy is of.
    copying: Query,
    /// What is left. That atom is still in its place here.
    rest: Query,
    position: usize,
}

/// Has a guard read a register in the place of a part of its formulas.
fn read_column(guard: &mut Guard, part: &Formula, column: Register) {
    let formulas = match &mut guard.test {
        Test::Is(formula) => vec![formula],
        Test::Compare(_, left, right) => vec![left, right],
        _ => unreachable!("a link is an equation or an ordering"),
    };
    for formula in formulas {
        formula.replace(part, column);
    }
    guard.inputs = guard.formulas().into_iter().flat_map(Formula::registers).collect();
    guard.inputs.sort_unstable();
    guard.inputs.dedup();
    let computes = guard.formulas().iter().any(|formula| matches!(formula, Formula::Apply(..)));
    guard.may_fault &= computes || matches!(guard.test, Test::Compare(Comparison::Numbers(_), ..));
}

impl Cut {
    /// Moves to the copy all that the links need, and all that tests one row.
    fn new(query: &Query, rule: &mut Lowered<'_>, wanted: &Wanted) -> Cut {
        let mut guards = Vec::from_iter(query.guards.iter().cloned().map(Some));
        let mut deriving: Vec<Guard> = Vec::new();
        for link in &wanted.links {
            Cut::take_link(link, &mut guards[link.guard], &mut deriving, rule);
        }
        let mut needed = Vec::from_iter(wanted.links.iter().flat_map(|link| link.part.registers()));
        let mut last_first = deriving;
        for (at, gives) in wanted.local.guards.iter().rev() {
            let only_computes = |guard: &Guard| matches!(guard.test, Test::Is(_)) && !gives.is_empty();
            let is_needed = gives.iter().any(|register| needed.contains(register));
            if let Some(guard) = guards[*at].take_if(|guard| is_needed || !only_computes(guard)) {
                needed.extend(guard.registers());
                last_first.push(guard);
            }
        }
        last_first.reverse();
        Cut {
            copying: Query { atoms: vec![query.atoms[wanted.atom].clone()], guards: last_first },
            rest: Query { atoms: query.atoms.clone(), guards: guards.into_iter().flatten().collect() },
            position: wanted.atom,
        }
    }

    /// Has one of the guards that are `deriving` columns give the part of a link, and has its `guard` read that.
    fn take_link(link: &Link, guard: &mut Option<Guard>, deriving: &mut Vec<Guard>, rule: &mut Lowered<'_>) {
        let gives_part = |guard: &Guard| matches!(&guard.test, Test::Is(formula) if *formula == link.part);
        // The output of an equation is a key as it stands.
        if let Some(equation) = guard.take_if(|guard| gives_part(guard)) {
            return deriving.push(equation);
        }
        let (Some(guard), Formula::Apply(..)) = (guard, &link.part) else { return };
        let made = deriving.iter().find(|other| gives_part(other)).and_then(|other| other.output);
        let column = made.unwrap_or_else(|| rule.new_register());
        if made.is_none() {
            deriving.push(Guard::on_formulas(Test::Is(link.part.clone()), Some(column), guard));
        }
        read_column(guard, &link.part, column);
    }

    /// Moves to the copy the other calls that only test one row, since they may keep a formula from faulting.
    fn take_tests(&mut self, owns: &[bool], is_finished: impl Fn(&Atom) -> bool) {
        let position = self.position;
        for (at, atom) in std::mem::take(&mut self.rest.atoms).into_iter().enumerate() {
            if at == position {
                self.position = self.rest.atoms.len();
            }
            let is_test = at != position && is_finished(&atom) && atom.cells.iter().all(|&cell| owns[cell]);
            if is_test { self.copying.atoms.push(atom) } else { self.rest.atoms.push(atom) }
        }
    }

    /// The columns of the copy: those of its registers that anything else has.
    fn columns(&self, rule: &Lowered<'_>, scope: &Scope) -> Vec<Register> {
        let mut uses = vec![0; rule.initial.len()];
        self.rest.each_use(&mut |register| uses[register] += 1);
        for &register in scope.given.iter().chain(&scope.wanted) {
            uses[register] += 1;
        }
        for &cell in &self.rest.atoms[self.position].cells {
            uses[cell] -= 1;
        }
        let cells = self.copying.atoms.iter().flat_map(|atom| atom.cells.iter().copied());
        let mut columns = Vec::new();
        for register in cells.chain(self.copying.guards.iter().flat_map(Guard::registers)) {
            if uses[register] > 0 && !rule.is_constant(register) && !columns.contains(&register) {
                columns.push(register);
            }
        }
        columns
    }
}

/// The rows of a rule that reads only finished relations, unless it really faults.
fn rows_of(rule: &Lowered<'_>, environment: &Environment<'_>) -> Result<Option<Index>> {
    let width = rule.head.key.len();
    let mut frame = Frame::default();
    let mut delayed = Vec::new();
    loop {
        let request = Request { delayed: &delayed, ..Request::plain(environment.context.alarm) };
        let plan = Plan::new(rule, &request, Estimates::for_one_run(&environment.store), &environment.memos, None);
        let mailbox = Mailbox::default();
        let mut outboxes = vec![Outbox::new(width)];
        let sink = Emit::new(&mut outboxes[0], Address { head: &rule.head, mailbox: &mailbox, known: None }, &[]);
        let run = Run::new(environment, rule, Faults::Heeded(&delayed), f64::INFINITY, None);
        let (_, halt) = run.start(&plan.steps, &mut frame, sink);
        environment.check(rule.rule)?;
        match halt {
            Some(Halt::Suspect(guard)) => delayed.push(guard),
            Some(_) => return Ok(None),
            None => {
                outboxes.extend(mailbox.into_inner().unwrap_or_default());
                return Ok(Some(distinct(&mut outboxes, width, &mut Scratch::default())));
            }
        }
    }
}

/// The flat relation of the rows in an index whose sets are their last column.
fn flattened(index: Index) -> Relation {
    let mut rows = Blocks::of_arity(index.width + 1);
    let mut cells = Vec::with_capacity(index.rows * (index.width + 1));
    for (key, set) in index.iter() {
        set.each(|cell| {
            cells.extend_from_slice(key);
            cells.push(cell);
        });
    }
    drop(index);
    rows.blocks.push(cells);
    Relation::new(rows)
}

impl Keying<'_> {
    /// Gives a call of a query the columns that are wanted, and tells whether it could.
    pub(super) fn derive_columns(
        &mut self,
        query: &mut Query,
        rule: &mut Lowered<'_>,
        scope: &Scope,
        wanted: &Wanted,
    ) -> Result<bool> {
        let mut cut = Cut::new(query, rule, wanted);
        if cut.copying.guards.iter().any(|guard| guard.may_fault) {
            let mut owns = rule.known_from(&[&query.atoms[wanted.atom]]);
            for register in cut.copying.guards.iter().flat_map(Guard::registers) {
                owns[register] = true;
            }
            cut.take_tests(&owns, |atom| self.relation(atom.slot).is_some());
        }
        let columns = cut.columns(rule, scope);
        let Cut { copying, mut rest, position } = cut;
        let Some(copy) = self.copy(rule.with_query(copying, Head::new(columns.clone(), columns.len() - 1)))? else {
            reached("faulty column");
            return Ok(false);
        };
        reached("derived column");
        let atom = &mut rest.atoms[position];
        atom.slot = self.members + self.finished.len();
        atom.cells = columns;
        atom.is_derived = true;
        self.finished.push(Arc::new(copy));
        *query = rest;
        Ok(true)
    }

    /// The relation that a rule gives, unless it faults. It is run in a store of its own.
    fn copy(&self, mut rule: Lowered<'_>) -> Result<Option<Relation>> {
        let start = Instant::now();
        let mut read = Vec::new();
        rule.query.each_atom_mut(&mut |atom| {
            read.extend(self.relation(atom.slot).cloned());
            atom.slot = read.len() - 1;
        });
        if self.contents == Contents::Assumed {
            return Ok(Some(Relation::assumed(rule.head.key.len() + 1, rule.head.key.len(), read[0].len())));
        }
        let environment =
            Environment::new(self.context, Store::new(Vec::new(), read, self.context.dictionary), &|| false);
        let copy = rows_of(&rule, &environment)?.map(flattened);
        if let Some(tally) = &self.context.tally {
            lock(tally).charge(rule.rule, start.elapsed(), 0, copy.as_ref().map_or(0, Relation::bytes));
        }
        Ok(copy)
    }
}
