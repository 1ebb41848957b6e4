//! The transition rules of §6 of the paper, run as they are written.
//!
//! A state is a union of compositions, and only its first member is rewritten. Built-ins and tables of
//! facts are relations that the calculus does not define: the compiled machine lists their rows, and
//! those are composed in like any others.

use super::arrow::{Arrow, component, pullback, tuple};
use super::machine::Machine;
use super::translate::{Factor, Translation, composition};
use super::units::{Callee, Definition, Step, Straight, UnitId, Units};
use crate::report::error::{Result, Span};
use crate::term::Term;
use std::rc::Rc;

/// A composition in progress: `(left | …); factors`. The right leg of the outer ones is
/// `⟨kept, [the next one]⟩`, and all share one domain.
#[derive(Clone)]
struct Level {
    left: Vec<Term>,
    /// The whole right leg, at the innermost level.
    kept: Vec<Term>,
    factors: Rc<[Factor]>,
    done: usize,
    /// How many members the union had when its clause was entered.
    union: usize,
}

#[derive(Clone)]
enum Member {
    /// The empty relation.
    Zero,
    Composition {
        domain: usize,
        levels: Vec<Level>,
    },
}

pub(super) struct Rewriting {
    /// The first member is the last.
    union: Vec<Member>,
}

fn describe(levels: &[Level], units: &Units) -> String {
    let [level, inner @ ..] = levels else { return String::new() };
    let inner = (!inner.is_empty()).then(|| format!("[{}]", crate::term::deeper(|| describe(inner, units))));
    let (left, right) = (tuple(level.left.iter().map(component)), tuple(level.kept.iter().map(component).chain(inner)));
    let tabular = if left == right { left } else { format!("({left} | {right})") };
    if level.done == level.factors.len() {
        tabular
    } else {
        format!("{tabular}; {}", composition(&level.factors[level.done..], units))
    }
}

fn row(terms: Vec<Term>) -> Rc<[Factor]> {
    Translation::new(&Straight { parameters: terms, steps: Vec::new() }).factors().into()
}

/// The members of the union that a callee is, for these arguments.
fn members(machine: &mut Machine<'_>, callee: &Callee, arguments: &[Term], span: Span) -> Result<Vec<Rc<[Factor]>>> {
    let unit = match callee {
        Callee::Unify => return Ok(vec![row(vec![Term::Variable(0); 2])]),
        Callee::Unit(unit) => {
            match machine.units.definition(*unit).map_err(|problem| machine.units.program.locate(problem))? {
                Definition::Clauses(clauses) if !machine.units.units[*unit].opaque => {
                    return Ok(clauses.iter().map(|clause| Translation::new(clause).factors().into()).collect());
                }
                _ => *unit,
            }
        }
        _ => {
            let parameters = Arrow::identity(arguments.len()).components;
            let clause = Straight {
                steps: vec![Step { callee: callee.clone(), arguments: parameters.clone(), span }],
                parameters,
            };
            machine.units.add("call".into(), arguments.len(), Definition::Clauses([clause].into()))
        }
    };
    machine.start(unit, arguments);
    std::iter::from_fn(|| machine.next().transpose()).map(|answer| answer.map(row)).collect()
}

impl Rewriting {
    /// The state `K(arguments); unit`.
    pub fn new(unit: UnitId, arguments: &[Term]) -> Rewriting {
        let Arrow { domain, components } = Arrow::of_terms(arguments.iter().cloned());
        let factors = [Factor::Call { kept: 0, callee: Callee::Unit(unit), span: Span::default() }].into();
        let level = Level { left: components.clone(), kept: components, factors, done: 0, union: 0 };
        Rewriting { union: vec![Member::Composition { domain, levels: vec![level] }] }
    }

    /// The state, with the members after the first left out.
    pub fn describe(&self, units: &Units) -> String {
        let member = |member: &Member| match member {
            Member::Zero => "0".into(),
            Member::Composition { levels, .. } => describe(levels, units),
        };
        let shown = if matches!(self.union.last(), Some(Member::Zero)) { 2 } else { 1 };
        let members =
            self.union.iter().rev().take(shown).map(member).chain((self.union.len() > shown).then(|| "…".into()));
        members.collect::<Vec<_>>().join(" ∪ ")
    }

    pub fn is_finished(&self) -> bool {
        self.union.is_empty()
    }

    /// Applies one rule. If the first member is a tabular relation, it is taken out instead, and is an answer.
    pub fn step(&mut self, machine: &mut Machine<'_>) -> Result<Option<Vec<Term>>> {
        let Some(Member::Composition { domain, mut levels }) = self.union.pop() else { return Ok(None) };
        let Some(mut level) = levels.pop() else { return Ok(None) };
        level.done += 1;
        match level.factors.get(level.done - 1).cloned() {
            None => {
                // Return: (f | ⟨g, [(g' | g')]⟩) ⇒ (f | ⟨g, g'⟩).
                let Some(caller) = levels.last_mut() else { return Ok(Some(crate::term::canonical(level.left))) };
                caller.kept.extend(level.kept);
                self.union.push(Member::Composition { domain, levels });
            }
            Some(Factor::Tabular { left, right, .. }) => {
                // Composition: (f | g); (f' | g') ⇒ (h; f | h'; g'), and h goes to the calls in progress too.
                let Some((h, other)) = pullback(&Arrow { domain, components: std::mem::take(&mut level.kept) }, &left)
                else {
                    self.union.push(Member::Zero);
                    return Ok(None);
                };
                levels.push(level);
                levels
                    .iter_mut()
                    .flat_map(|level| level.left.iter_mut().chain(&mut level.kept))
                    .for_each(|part| *part = h.before(part));
                levels.last_mut().into_iter().for_each(|level| level.kept = other.then(&right).components);
                self.union.push(Member::Composition { domain: h.domain, levels });
            }
            Some(Factor::Call { kept, callee, span }) => {
                // Call: (f | ⟨gK, gN⟩); (id × p) ⇒ the union of (f | ⟨gK, [(gN | gN); pi]⟩).
                let arguments = level.kept.split_off(kept);
                let members = match (&callee, &arguments[..]) {
                    (Callee::Mark, _) => vec![row(vec![Term::Integer(level.union as i64)])],
                    (Callee::Cut, [Term::Integer(union)]) => {
                        self.union.truncate(usize::try_from(*union).unwrap_or(0));
                        vec![row(arguments.clone())]
                    }
                    _ => members(machine, &callee, &arguments, span)?,
                };
                // The query's own call needs no brackets, since nothing is around it.
                let is_query = levels.is_empty() && level.factors.len() == 1 && kept == 0;
                levels.extend((!is_query).then_some(level));
                let union = self.union.len();
                self.union.extend(members.is_empty().then_some(Member::Zero));
                for factors in members.into_iter().rev() {
                    let inner = Level { left: arguments.clone(), kept: arguments.clone(), factors, done: 0, union };
                    self.union
                        .push(Member::Composition { domain, levels: levels.iter().cloned().chain([inner]).collect() });
                }
            }
        }
        Ok(None)
    }
}
