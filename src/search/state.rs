//! An answer so far: what is known of the variables on one branch of a search.
//!
//! Variables let a term share its parts, so that it can be exponentially larger than its bindings. Each walk over a term
//! therefore gives up once the alarm is raised. The search reports the alarm before it shows any result.

use super::run::Run;
use super::stream::{Paced, Stream};
use crate::report::error::Result;
use crate::term::unify::{shifted, variable_bound};
use crate::term::{CONS, NIL, Symbol, Term, Variable, canonical, deeper};
use std::rc::Rc;

/// The children of a node in the map of values. A binding copies a node at each level, so narrow ones are cheaper.
const DEGREE: u8 = 8;

/// A substitution in triangular form. Clones share it, so that a branch is cheap and nothing is ever undone.
#[derive(Clone)]
pub(super) struct State {
    pub run: Rc<Run>,
    values: rpds::HashTrieMap<Variable, Term>,
    /// The first variable that is not in use.
    next: Variable,
}

impl State {
    pub fn new(run: Rc<Run>) -> State {
        State { run, values: rpds::HashTrieMap::new_with_degree(DEGREE), next: 0 }
    }

    /// The first of `count` new variables.
    pub fn reserve(&mut self, count: usize) -> Variable {
        self.next += count;
        self.next - count
    }

    /// A variant of a resolved term, with new variables. Once the search is stopped, nothing is worth copying.
    pub fn renamed(&mut self, term: Term) -> Term {
        if self.run.is_stopped() {
            return term;
        }
        let variant = canonical([term]);
        shifted(&variant[0], self.reserve(variable_bound(&variant)))
    }

    /// The term, or if it is a variable with a value, that value.
    pub fn walk<'a>(&'a self, mut term: &'a Term) -> &'a Term {
        while let Term::Variable(variable) = term
            && let Some(value) = self.values.get(variable)
        {
            term = value;
        }
        term
    }

    /// The term with the values of its variables, at every depth.
    pub fn resolved(&self, term: &Term) -> Term {
        term.substitute(&mut |variable| match self.walk(&Term::Variable(variable)) {
            free @ Term::Variable(_) => free.clone(),
            value if self.run.is_stopped() => value.clone(),
            value => self.resolved(value),
        })
    }

    /// The list of some elements, which may be enough to pass a limit.
    pub fn list(&self, elements: Vec<Term>) -> Result<Term> {
        let cons = Symbol::from(CONS);
        let mut list = Term::atom(NIL);
        for element in elements.into_iter().rev() {
            self.run.alarm.check()?;
            list = Term::compound(cons.clone(), [element, list]);
        }
        Ok(list)
    }

    fn occurs(&self, variable: Variable, term: &Term) -> bool {
        match self.walk(term) {
            Term::Variable(other) => *other == variable,
            whole @ Term::Compound(compound) if !whole.is_ground() => {
                self.run.is_stopped() || deeper(|| compound.arguments().iter().any(|it| self.occurs(variable, it)))
            }
            _ => false,
        }
    }

    /// Unifies two terms, with the occurs check. After `false` the state is spent.
    pub fn unify(&mut self, left: &Term, right: &Term) -> bool {
        match (self.walk(left).clone(), self.walk(right).clone()) {
            (left, right) if left == right => true,
            (Term::Variable(a), Term::Variable(b)) => self.bind(a.max(b), Term::Variable(a.min(b))),
            (Term::Variable(variable), value) | (value, Term::Variable(variable)) => self.bind(variable, value),
            (Term::Compound(a), Term::Compound(b)) if a.same_functor(&b) && !self.run.is_stopped() => {
                deeper(|| self.unify_all(a.arguments(), b.arguments()))
            }
            _ => false,
        }
    }

    pub fn unify_all(&mut self, left: &[Term], right: &[Term]) -> bool {
        left.iter().zip(right).all(|(a, b)| self.unify(a, b))
    }

    fn bind(&mut self, variable: Variable, value: Term) -> bool {
        if self.occurs(variable, &value) {
            return false;
        }
        self.values.insert_mut(variable, value);
        true
    }

    /// This answer, if `holds`.
    pub fn only_if(self, holds: bool) -> Paced<State> {
        if holds { Stream::one(Some(self)) } else { Stream::default() }
    }

    pub fn unified(mut self, left: &Term, right: &Term) -> Paced<State> {
        let holds = self.unify(left, right);
        self.only_if(holds)
    }

    /// Unifies a clause's head with the arguments. The head's slots stand for the new variables from `base` on.
    pub fn matches(&mut self, head: &[Term], base: Variable, arguments: &[Term]) -> bool {
        HeadMatch { state: self, base, slots_seen: 0 }.all(head, arguments)
    }
}

/// Slots are numbered as they come, so a count tells the first occurrence of each. That one needs no occurs check, which
/// would make a walk down a list quadratic.
struct HeadMatch<'s> {
    state: &'s mut State,
    base: Variable,
    slots_seen: usize,
}

impl HeadMatch<'_> {
    fn all(&mut self, patterns: &[Term], arguments: &[Term]) -> bool {
        patterns.iter().zip(arguments).all(|(pattern, argument)| self.one(pattern, argument))
    }

    fn one(&mut self, pattern: &Term, argument: &Term) -> bool {
        match (pattern, self.state.walk(argument).clone()) {
            (&Term::Variable(slot), value) if slot == self.slots_seen => {
                self.state.values.insert_mut(self.base + slot, value);
                self.slots_seen += 1;
                true
            }
            (Term::Compound(a), Term::Compound(b)) if !pattern.is_ground() => {
                a.same_functor(&b) && deeper(|| self.all(a.arguments(), b.arguments()))
            }
            (_, value) => {
                self.slots_seen = self.slots_seen.max(variable_bound(std::slice::from_ref(pattern)));
                self.state.unify(&shifted(pattern, self.base), &value)
            }
        }
    }
}
