//! Clauses as relations: `I; K; W; (id × p); W°; …; I°` (§5 of the paper).

use super::arrow::{Arrow, pullback};
use super::units::{Callee, Straight, Units};
use crate::report::error::Span;
use crate::term::Term;

/// `W; (id × callee); W°`.
#[derive(Clone)]
pub(super) struct Wrapped {
    /// The permutation, which puts the callee's arguments last.
    pub w: Vec<usize>,
    pub arity: usize,
    pub callee: Callee,
    pub span: Span,
}

#[derive(Clone)]
pub(super) struct Translation {
    /// How many of `k`'s components are the clause's parameters.
    pub arity: usize,
    /// The tabulation of the coreflexive relation K.
    pub k: Arrow,
    pub calls: Vec<Wrapped>,
}

/// One relation in a composition.
#[derive(Clone)]
pub(super) enum Factor {
    /// The relation `left°; right`, and how it is written.
    Tabular {
        left: Arrow,
        right: Arrow,
        name: String,
    },
    Call {
        kept: usize,
        callee: Callee,
        span: Span,
    },
}

impl Translation {
    /// Completes the clause, giving each argument a component of its own unless an equal one is free.
    pub fn new(clause: &Straight) -> Translation {
        let mut terms = clause.parameters.clone();
        let mut selections = Vec::new();
        for step in &clause.steps {
            let mut selected: Vec<usize> = Vec::new();
            for argument in &step.arguments {
                let equal = (0..terms.len()).find(|at| terms[*at] == *argument && !selected.contains(at));
                selected.push(equal.unwrap_or(terms.len()));
                terms.extend(equal.is_none().then(|| argument.clone()));
            }
            selections.push(selected);
        }
        let wrap = |(step, selected): (&super::units::Step, Vec<usize>)| Wrapped {
            w: (0..terms.len()).filter(|at| !selected.contains(at)).chain(selected.iter().copied()).collect(),
            arity: selected.len(),
            callee: step.callee.clone(),
            span: step.span,
        };
        let calls = clause.steps.iter().zip(selections).map(wrap).collect();
        Translation { arity: clause.parameters.len(), k: Arrow::of_terms(terms), calls }
    }

    /// The composition, less the factors that are identities.
    pub fn factors(&self) -> Vec<Factor> {
        let (m, n) = (self.arity, self.k.components.len());
        let tabular = |left: &Arrow, right: &Arrow, name: String| Factor::Tabular {
            left: left.clone(),
            right: right.clone(),
            name,
        };
        let (identity, first) = (Arrow::identity(n), Arrow::projection(n, 0..m));
        let i = if n < 10 { format!("I{m}{n}") } else { format!("I{m},{n}") };
        let mut factors = Vec::from_iter((m < n).then(|| tabular(&first, &identity, i.clone())));
        factors.push(tabular(&self.k, &self.k, self.k.to_string()));
        for (number, call) in self.calls.iter().enumerate() {
            let (w, name) = (Arrow::projection(n, call.w.iter().copied()), self.permutation_name(number));
            factors.extend((w != identity).then(|| tabular(&identity, &w, name.clone())));
            factors.push(Factor::Call { kept: n - call.arity, callee: call.callee.clone(), span: call.span });
            factors.extend((w != identity).then(|| tabular(&w, &identity, format!("{name}°"))));
        }
        factors.extend((m < n).then(|| tabular(&identity, &first, format!("{i}°"))));
        factors
    }

    fn permutation_name(&self, call: usize) -> String {
        if self.calls.len() == 1 { "W".into() } else { format!("W{}", call + 1) }
    }

    /// The composition, and what each permutation in it is.
    pub fn describe(&self, units: &Units) -> String {
        let permutations = self.calls.iter().enumerate().filter(|(_, call)| !call.w.is_sorted());
        let define = |(number, call): (usize, &Wrapped)| {
            format!(
                "\n      where {} = {}",
                self.permutation_name(number),
                Arrow::projection(call.w.len(), call.w.iter().copied())
            )
        };
        composition(&self.factors(), units) + &permutations.map(define).collect::<String>()
    }

    /// The algebraic optimiser. It works out at compile time what does not depend on the call: the
    /// tabulation of `I; K`, that of `K; W` for each call, and the pullback of each equation that opens
    /// the body. `None` is the empty relation.
    pub fn tabulated(&self) -> Option<Straight> {
        let (mut k, mut calls) = (self.k.clone(), &self.calls[..]);
        let arguments = |k: &Arrow, call: &Wrapped| {
            k.then(&Arrow::projection(call.w.len(), call.w[call.w.len() - call.arity..].iter().copied()))
        };
        while let [equation @ Wrapped { callee: Callee::Unify, .. }, rest @ ..] = calls {
            let (h, _) = pullback(&arguments(&k, equation), &Arrow::projection(1, [0, 0]))?;
            let solved = h.then(&k);
            // A term that would be built twice is better built once, by the equation.
            let is_copied = |projection: usize| {
                let mut uses = 0;
                k.components
                    .iter()
                    .for_each(|term| term.each_variable(&mut |other| uses += usize::from(other == projection)));
                let used_later =
                    rest.iter().any(|call| arguments(&k, call).components.contains(&Term::Variable(projection)));
                matches!(h.components[projection], Term::Compound(_)) && (used_later || uses > 1)
            };
            if (0..k.domain).any(is_copied) {
                break;
            }
            (k, calls) = (solved, rest);
        }
        let step = |call: &Wrapped| super::units::Step {
            callee: call.callee.clone(),
            arguments: arguments(&k, call).components,
            span: call.span,
        };
        Some(Straight { parameters: k.components[..self.arity].to_vec(), steps: calls.iter().map(step).collect() })
    }
}

pub(super) fn composition(factors: &[Factor], units: &Units) -> String {
    let text = |factor: &Factor| match factor {
        Factor::Tabular { name, .. } => name.clone(),
        Factor::Call { kept: 0, callee, .. } => units.name_of(callee),
        Factor::Call { kept, callee, .. } => format!("(id{kept} × {})", units.name_of(callee)),
    };
    factors.iter().map(text).collect::<Vec<_>>().join("; ")
}
