//! Solving term equations, with the occurs check.

use super::{Term, Variable, deeper};

/// A set of equations in triangular form: a variable's value may hold variables that have values too.
#[derive(Clone, Default)]
pub(crate) struct Substitution {
    values: Vec<Option<Term>>,
}

impl Substitution {
    fn walk<'a>(&'a self, mut term: &'a Term) -> &'a Term {
        while let Term::Variable(variable) = term {
            match self.values.get(*variable) {
                Some(Some(value)) => term = value,
                _ => break,
            }
        }
        term
    }

    fn occurs(&self, variable: Variable, term: &Term) -> bool {
        match self.walk(term) {
            Term::Variable(other) => *other == variable,
            Term::Compound(compound) if !compound.ground => {
                deeper(|| compound.arguments.iter().any(|argument| self.occurs(variable, argument)))
            }
            _ => false,
        }
    }

    /// Adds the equation `left = right`. After `false` there is no solution, and the value is spent.
    /// Of two variables, the lower number remains.
    pub fn unify(&mut self, left: &Term, right: &Term) -> bool {
        match (self.walk(left).clone(), self.walk(right).clone()) {
            (Term::Variable(a), Term::Variable(b)) if a == b => true,
            (Term::Variable(a), Term::Variable(b)) => self.bind(a.max(b), Term::Variable(a.min(b))),
            (Term::Variable(variable), term) | (term, Term::Variable(variable)) => self.bind(variable, term),
            (Term::Compound(a), Term::Compound(b)) if !(a.ground && b.ground) => {
                a.same_functor(&b) && deeper(|| self.unify_all(&a.arguments, &b.arguments))
            }
            (a, b) => a == b,
        }
    }

    pub fn unify_all(&mut self, left: &[Term], right: &[Term]) -> bool {
        left.iter().zip(right).all(|(a, b)| self.unify(a, b))
    }

    fn bind(&mut self, variable: Variable, term: Term) -> bool {
        if self.occurs(variable, &term) {
            return false;
        }
        if self.values.len() <= variable {
            self.values.resize(variable + 1, None);
        }
        self.values[variable] = Some(term);
        true
    }

    /// `term` under the solved form of the equations.
    pub fn apply(&self, term: &Term) -> Term {
        term.substitute(&mut |variable| match self.walk(&Term::Variable(variable)) {
            free @ Term::Variable(_) => free.clone(),
            value => self.apply(value),
        })
    }
}

/// Whether every instance of the row `special` is an instance of the row `general`.
pub(crate) fn subsumes(general: &[Term], special: &[Term]) -> bool {
    fn all<'a>(general: &[Term], special: &'a [Term], values: &mut Vec<Option<&'a Term>>) -> bool {
        general.iter().zip(special).all(|pair| match pair {
            (Term::Variable(variable), term) => {
                if values.len() <= *variable {
                    values.resize(variable + 1, None);
                }
                *values[*variable].get_or_insert(term) == term
            }
            (Term::Compound(a), Term::Compound(b)) if !a.ground => {
                a.same_functor(b) && deeper(|| all(&a.arguments, &b.arguments, values))
            }
            (a, b) => a == b,
        })
    }
    all(general, special, &mut Vec::new())
}

/// One more than the highest variable in `terms`.
pub(crate) fn variable_bound(terms: &[Term]) -> usize {
    let mut bound = 0;
    for term in terms {
        term.each_variable(&mut |variable| bound = bound.max(variable + 1));
    }
    bound
}

/// `term` with `offset` added to each variable, which renames it apart from the variables below.
pub(crate) fn shifted(term: &Term, offset: usize) -> Term {
    term.substitute(&mut |variable| Term::Variable(variable + offset))
}
