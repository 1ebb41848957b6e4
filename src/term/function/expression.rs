//! Functions applied to terms and to each other's results.

use super::{Fault, Function, State};
use crate::term::{Term, Variable, deeper};

/// A term to be computed. A leaf is a value as it stands.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expression {
    Term(Term),
    Apply(Function, Vec<Expression>),
}

impl Expression {
    /// The application of the embedding program's function `name`.
    pub fn foreign(name: &str, mut arguments: Vec<Expression>) -> Expression {
        arguments.insert(0, Expression::Term(Term::atom(name)));
        Expression::Apply(Function::Foreign, arguments)
    }

    /// A function applied to values as they stand.
    pub fn applying(function: Function, arguments: impl IntoIterator<Item = Term>) -> Expression {
        Expression::Apply(function, arguments.into_iter().map(Expression::Term).collect())
    }

    pub fn evaluate(&self, leaf: &impl Fn(&Term) -> Term, state: &impl State) -> Result<Term, Fault> {
        match self {
            Expression::Term(term) => Ok(leaf(term)),
            Expression::Apply(function, arguments) => deeper(|| {
                let values: Result<Vec<_>, _> = arguments.iter().map(|e| e.evaluate(leaf, state)).collect();
                function.apply(&values?, state)
            }),
        }
    }

    /// Visits this expression and each one within it.
    pub fn walk(&self, visit: &mut impl FnMut(&Expression)) {
        visit(self);
        if let Expression::Apply(_, arguments) = self {
            deeper(|| arguments.iter().for_each(|argument| argument.walk(visit)));
        }
    }

    pub fn each_variable(&self, visit: &mut impl FnMut(Variable)) {
        self.walk(&mut |part| {
            if let Expression::Term(term) = part {
                term.each_variable(visit);
            }
        });
    }

    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Expression {
        match self {
            Expression::Term(term) => Expression::Term(change(term)),
            Expression::Apply(function, arguments) => {
                deeper(|| Expression::Apply(*function, arguments.iter().map(|e| e.map_terms(change)).collect()))
            }
        }
    }

    /// The term that reads as this expression.
    pub fn to_term(&self) -> Term {
        let (name, arguments) = match self {
            Expression::Term(term) => return term.clone(),
            Expression::Apply(function, arguments) => match (function, &arguments[..]) {
                (Function::Foreign, [Expression::Term(Term::Atom(name)), rest @ ..]) => (&**name, rest),
                (_, all) => (function.name(), all),
            },
        };
        deeper(|| Term::compound(name, arguments.iter().map(Expression::to_term)))
    }
}
