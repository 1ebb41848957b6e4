//! The transition rules of §6 of the paper, run as they are written.
//!
//! A state is a union of compositions, and only its first member is rewritten. Built-ins and tables of facts are
//! relations that the calculus does not define: the compiled machine lists their rows, and those are composed in like
//! any others.

use super::arrow::{Arrow, component, pullback, tuple};
use super::machine::Machine;
use super::translate::{Factor, Translation, composition};
use super::units::{Callee, Definition, Straight, UnitId, Units};
use crate::report::error::{Result, Span};
use crate::term::{Term, canonical, deeper};
use std::rc::Rc;

/// A clause, or a row, as a composition.
type Factors = Rc<[Factor]>;

/// One clause in progress: `(left | right); factors`. While it waits for a call, its right leg is written
/// `⟨right, [the callee's level]⟩`.
#[derive(Clone)]
struct Level {
    left: Vec<Term>,
    right: Vec<Term>,
    factors: Factors,
    /// How many of the factors have been composed in.
    done: usize,
    /// How many other members the union had when its clause was entered. A cut keeps that many.
    older_members: usize,
}

impl Level {
    fn new(arguments: Vec<Term>, factors: Factors, older_members: usize) -> Level {
        Level { left: arguments.clone(), right: arguments, factors, done: 0, older_members }
    }
}

/// The clauses in progress on one branch of the search. All their legs are arrows from one domain.
#[derive(Clone)]
struct Composition {
    domain: usize,
    /// The outermost first.
    callers: Vec<Level>,
    running: Level,
}

enum Member {
    /// The empty relation.
    Zero,
    Composition(Composition),
}

pub(super) struct Rewriting {
    /// The first member is the last here.
    union: Vec<Member>,
}

fn describe(levels: &[&Level], units: &Units) -> String {
    let [level, inner @ ..] = levels else { return String::new() };
    let callee = (!inner.is_empty()).then(|| format!("[{}]", deeper(|| describe(inner, units))));
    let left = tuple(level.left.iter().map(component));
    let right = tuple(level.right.iter().map(component).chain(callee));
    let tabular = if left == right { left } else { format!("({left} | {right})") };
    match &level.factors[level.done..] {
        [] => tabular,
        rest => format!("{tabular}; {}", composition(rest, units)),
    }
}

/// The relation that has just this row.
fn row(terms: Vec<Term>) -> Factors {
    Translation::new(&Straight { parameters: terms, steps: Vec::new() }).factors().into()
}

/// The members of the union that a callee is, for these arguments.
fn members(machine: &mut Machine<'_>, callee: &Callee, arguments: &[Term], span: Span) -> Result<Vec<Factors>> {
    let unit = match *callee {
        Callee::Unify => return Ok(vec![row(vec![Term::Variable(0); 2])]),
        Callee::Unit(unit) => unit,
        _ => return listed(machine.units.of_step(callee.clone(), arguments.len(), span), arguments, machine),
    };
    match machine.definition(unit)? {
        Definition::Clauses(clauses) if !machine.units[unit].is_opaque => {
            Ok(clauses.iter().map(|clause| Translation::new(clause).factors().into()).collect())
        }
        _ => listed(unit, arguments, machine),
    }
}

/// The compiled machine's answers to a call.
fn listed(unit: UnitId, arguments: &[Term], machine: &mut Machine<'_>) -> Result<Vec<Factors>> {
    machine.start(unit, arguments);
    let mut rows = Vec::new();
    while let Some(answer) = machine.next()? {
        rows.push(row(answer));
    }
    Ok(rows)
}

impl Composition {
    /// Composition: `(f | g); (f' | g') ⇒ (h; f | h'; g')`, where `(h, h')` is the pullback of `g` and `f'`. The callers
    /// share the domain, so `h` goes to their legs too.
    fn composed_with(mut self, left: &Arrow, right: &Arrow) -> Member {
        let own_right = Arrow { domain: self.domain, components: std::mem::take(&mut self.running.right) };
        let Some((h, other)) = pullback(&own_right, left) else { return Member::Zero };
        for level in self.callers.iter_mut().chain([&mut self.running]) {
            for part in level.left.iter_mut().chain(&mut level.right) {
                *part = h.before(part);
            }
        }
        self.running.right = other.then(right).components;
        self.domain = h.domain;
        Member::Composition(self)
    }
}

impl Rewriting {
    /// The state `K(arguments); unit`.
    pub fn new(unit: UnitId, arguments: &[Term]) -> Rewriting {
        let Arrow { domain, components } = Arrow::of_terms(arguments.iter().cloned());
        let call = Factor::Call { kept: 0, callee: Callee::Unit(unit), span: Span::default() };
        let query = Composition { domain, callers: Vec::new(), running: Level::new(components, [call].into(), 0) };
        Rewriting { union: vec![Member::Composition(query)] }
    }

    /// The state, with the members after the first left out. After a zero, the one that will follow it is shown too.
    pub fn describe(&self, units: &Units) -> String {
        let text = |member: &Member| match member {
            Member::Zero => "0".into(),
            Member::Composition(it) => describe(&Vec::from_iter(it.callers.iter().chain([&it.running])), units),
        };
        let shown = if matches!(self.union.last(), Some(Member::Zero)) { 2 } else { 1 };
        let mut texts: Vec<String> = self.union.iter().rev().take(shown).map(text).collect();
        if self.union.len() > shown {
            texts.push("…".into());
        }
        texts.join(" ∪ ")
    }

    pub fn is_finished(&self) -> bool {
        self.union.is_empty()
    }

    /// Applies one rule. If the first member is a tabular relation, it is taken out instead, and is an answer.
    pub fn step(&mut self, machine: &mut Machine<'_>) -> Result<Option<Vec<Term>>> {
        let Some(Member::Composition(mut first)) = self.union.pop() else { return Ok(None) };
        let Some(factor) = first.running.factors.get(first.running.done).cloned() else {
            return Ok(self.return_from(first));
        };
        first.running.done += 1;
        match factor {
            Factor::Tabular { left, right, .. } => self.union.push(first.composed_with(&left, &right)),
            Factor::Call { kept, callee, span } => self.call(first, kept, &callee, span, machine)?,
        }
        Ok(None)
    }

    /// Return: `(f | ⟨g, [(g' | g')]⟩) ⇒ (f | ⟨g, g'⟩)`. With no caller to return to, it gives an answer.
    fn return_from(&mut self, finished: Composition) -> Option<Vec<Term>> {
        let Composition { domain, mut callers, running: callee } = finished;
        let Some(mut caller) = callers.pop() else { return Some(canonical(callee.left)) };
        caller.right.extend(callee.right);
        self.union.push(Member::Composition(Composition { domain, callers, running: caller }));
        None
    }

    /// Call: `(f | ⟨gK, gN⟩); (id × p) ⇒` the union of `(f | ⟨gK, [(gN | gN); pi]⟩)` for each member `pi` of `p`.
    fn call(
        &mut self,
        first: Composition,
        kept: usize,
        callee: &Callee,
        span: Span,
        machine: &mut Machine<'_>,
    ) -> Result<()> {
        let Composition { domain, mut callers, running: mut caller } = first;
        let arguments = caller.right.split_off(kept);
        let members = match (callee, &arguments[..]) {
            (Callee::Mark, _) => vec![row(vec![Term::Integer(caller.older_members as i64)])],
            (Callee::Cut, &[Term::Integer(older_members)]) => {
                self.union.truncate(usize::try_from(older_members).unwrap_or(0));
                vec![row(arguments.clone())]
            }
            _ => members(machine, callee, &arguments, span)?,
        };
        // The query's own call needs no brackets, since nothing is around it.
        let is_query = callers.is_empty() && caller.factors.len() == 1 && kept == 0;
        if !is_query {
            callers.push(caller);
        }
        let older_members = self.union.len();
        if members.is_empty() {
            self.union.push(Member::Zero);
        }
        for factors in members.into_iter().rev() {
            machine.alarm.check()?;
            let running = Level::new(arguments.clone(), factors, older_members);
            self.union.push(Member::Composition(Composition { domain, callers: callers.clone(), running }));
        }
        Ok(())
    }
}
