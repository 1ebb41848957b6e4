//! Arrows of the regular Lawvere category of a program's signature, and their pullbacks.

use crate::term::{Term, Variable, deeper};
use std::fmt;

/// An arrow `domain → components.len()`, in normal form (definition 17): a tuple whose components are
/// projections, or function symbols after such tuples. The projection π(i+1) is held as variable `i`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Arrow {
    pub domain: usize,
    pub components: Vec<Term>,
}

impl Arrow {
    pub fn identity(object: usize) -> Arrow {
        Arrow::projection(object, 0..object)
    }

    /// The tuple of these projections of `domain`.
    pub fn projection(domain: usize, chosen: impl IntoIterator<Item = Variable>) -> Arrow {
        Arrow { domain, components: chosen.into_iter().map(Term::Variable).collect() }
    }

    /// The arrow that builds `terms` from a supply of variables (definition 13).
    pub fn of_terms(terms: impl IntoIterator<Item = Term>) -> Arrow {
        let components = crate::term::canonical(terms);
        Arrow { domain: crate::term::unify::variable_bound(&components), components }
    }

    /// `self ; component`, in normal form: composition goes into each tuple, and a projection picks from `self`.
    pub fn before(&self, component: &Term) -> Term {
        component.substitute(&mut |projection| self.components[projection].clone())
    }

    /// `self ; next`, in normal form.
    pub fn then(&self, next: &Arrow) -> Arrow {
        debug_assert_eq!(self.components.len(), next.domain);
        Arrow {
            domain: self.domain,
            components: next.components.iter().map(|component| self.before(component)).collect(),
        }
    }
}

/// The pullback `(h, h')` of two arrows into one object, with `h;f = h';g` (definition 21). It is their most general
/// unifier. `None` is the initial object: they have none.
pub(crate) fn pullback(f: &Arrow, g: &Arrow) -> Option<(Arrow, Arrow)> {
    // The starting diagram (definition 18) puts the two domains side by side.
    let size = f.domain + g.domain;
    let second = Arrow::projection(size, f.domain..size).then(g);
    let mut equations: Vec<(Term, Term)> = f.components.iter().cloned().zip(second.components).rev().collect();
    let mut h = Arrow::identity(size);
    while let Some((left, right)) = equations.pop() {
        let (projection, value) = match (h.before(&left), h.before(&right)) {
            (left, right) if left == right => continue,
            (left @ Term::Variable(_), Term::Variable(projection)) => (projection, left),
            (Term::Variable(projection), value) | (value, Term::Variable(projection)) => (projection, value),
            (Term::Compound(a), Term::Compound(b)) if a.same_functor(&b) => {
                equations.extend(a.arguments().iter().cloned().zip(b.arguments().iter().cloned()).rev());
                continue;
            }
            _ => return None,
        };
        if occurrences(projection, &value) > 0 {
            return None;
        }
        // S(i, arrow, h) of definition 20.
        let mut replacement = Arrow::identity(size);
        replacement.components[projection] = value;
        h = replacement.then(&h);
    }
    // Compaction: the projections that are no longer used leave the domain, which makes the arrow monic.
    let Arrow { domain, mut components } = Arrow::of_terms(h.components);
    let second = components.split_off(f.domain);
    Some((Arrow { domain, components }, Arrow { domain, components: second }))
}

/// How many times a component uses a projection.
pub(super) fn occurrences(projection: Variable, component: &Term) -> usize {
    let mut count = 0;
    component.each_variable(&mut |other| count += usize::from(other == projection));
    count
}

/// A component as the paper writes it: `π1 s` is `π1` and then `s`.
pub(super) fn component(term: &Term) -> String {
    deeper(|| match (term, term.functor()) {
        (Term::Variable(projection), _) => format!("π{}", projection + 1),
        (_, Some((name, [only]))) => format!("{} {}", component(only), Term::atom(name)),
        (_, Some((name, several @ [_, ..]))) => {
            format!("{} {}", tuple(several.iter().map(component)), Term::atom(name))
        }
        _ => term.to_string(),
    })
}

pub(super) fn tuple(components: impl Iterator<Item = String>) -> String {
    format!("⟨{}⟩", components.collect::<Vec<_>>().join(", "))
}

impl fmt::Display for Arrow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&tuple(self.components.iter().map(component)))
    }
}
