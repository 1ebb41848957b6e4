//! An answer so far: what is known of the variables on one branch of a search.

use super::run::Run;
use super::stream::{Paced, Stream};
use crate::term::unify::{shifted, variable_bound};
use crate::term::{Term, Variable, canonical, deeper};
use std::rc::Rc;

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
        State { run, values: rpds::HashTrieMap::new_with_degree(8), next: 0 }
    }

    /// The first of `count` new variables.
    pub fn reserve(&mut self, count: usize) -> Variable {
        self.next += count;
        self.next - count
    }

    /// A variant of a resolved term, with new variables.
    pub fn renamed(&mut self, term: Term) -> Term {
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
            value => self.resolved(value),
        })
    }

    fn occurs(&self, variable: Variable, term: &Term) -> bool {
        let mut found = false;
        term.each_variable(&mut |other| {
            found = found
                || other == variable
                || self.values.get(&other).is_some_and(|value| deeper(|| self.occurs(variable, value)));
        });
        found
    }

    /// After `false` the state is spent.
    pub fn unify(&mut self, left: &Term, right: &Term) -> bool {
        let (variable, value) = match (self.walk(left).clone(), self.walk(right).clone()) {
            (left, right) if left == right => return true,
            (Term::Variable(a), Term::Variable(b)) => (a.max(b), Term::Variable(a.min(b))),
            (Term::Variable(variable), value) | (value, Term::Variable(variable)) => (variable, value),
            (Term::Compound(a), Term::Compound(b)) if a.same_functor(&b) => {
                return deeper(|| a.arguments().iter().zip(b.arguments()).all(|(a, b)| self.unify(a, b)));
            }
            _ => return false,
        };
        !self.occurs(variable, &value) && (self.values.insert_mut(variable, value), true).1
    }

    /// This answer, if `holds`.
    pub fn only_if(self, holds: bool) -> Paced<State> {
        if holds { Stream::one(Some(self)) } else { Stream::default() }
    }

    pub fn unified(mut self, left: &Term, right: &Term) -> Paced<State> {
        let holds = self.unify(left, right);
        self.only_if(holds)
    }

    /// Unifies a clause's head with the arguments. Its variables are new from `base` on, and numbered as they
    /// come, so the first occurrence of each needs no occurs check.
    pub fn matches(&mut self, head: &[Term], base: Variable, arguments: &[Term]) -> bool {
        fn all(state: &mut State, head: &[Term], base: Variable, arguments: &[Term], seen: &mut usize) -> bool {
            head.iter().zip(arguments).all(|(pattern, argument)| match (pattern, state.walk(argument).clone()) {
                (&Term::Variable(slot), value) if slot == *seen => {
                    state.values.insert_mut(base + slot, value);
                    *seen += 1;
                    true
                }
                (Term::Compound(a), Term::Compound(b)) if !pattern.is_ground() => {
                    a.same_functor(&b) && deeper(|| all(state, a.arguments(), base, b.arguments(), seen))
                }
                (_, value) => {
                    pattern.each_variable(&mut |slot| *seen = (slot + 1).max(*seen));
                    state.unify(&shifted(pattern, base), &value)
                }
            })
        }
        all(self, head, base, arguments, &mut 0)
    }
}
