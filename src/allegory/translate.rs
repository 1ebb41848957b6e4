//! Clauses as relations: `I; K; W; (id × p); W°; …; I°` (§5 of the paper).
//!
//! A clause works on a tuple that has its parameters and then the other arguments of its calls. `I` widens the caller's
//! tuple to that, and `K` says what terms it holds. For each call, `W` brings the arguments to the end of the tuple,
//! where `p` runs on them, and `W°` takes them back. Last, `I°` drops all but the parameters.

use super::arrow::{Arrow, occurrences, pullback};
use super::units::{Callee, Step, Straight, Units};
use crate::report::error::Span;
use crate::term::{Term, Variable};

/// `W; (id × callee); W°`.
struct Wrapped {
    /// The permutation, which puts the callee's arguments last.
    w: Vec<usize>,
    arity: usize,
    callee: Callee,
    span: Span,
}

impl Wrapped {
    fn permutation(&self) -> Arrow {
        Arrow::projection(self.w.len(), self.w.iter().copied())
    }

    fn moves_nothing(&self) -> bool {
        self.w.is_sorted()
    }

    /// How many components the call leaves alone.
    fn kept(&self) -> usize {
        self.w.len() - self.arity
    }

    /// The call's arguments, when the tuple is `k`.
    fn arguments(&self, k: &Arrow) -> Arrow {
        k.then(&Arrow::projection(self.w.len(), self.w[self.kept()..].iter().copied()))
    }
}

pub(super) struct Translation {
    /// How many of `k`'s components are the clause's parameters.
    arity: usize,
    /// The tabulation of the coreflexive relation K.
    k: Arrow,
    calls: Vec<Wrapped>,
}

/// One relation in a composition.
#[derive(Clone)]
pub(super) enum Factor {
    /// The relation `left°; right`, and how it is written.
    Tabular { left: Arrow, right: Arrow, name: String },
    /// `id × callee`, where the identity is on the first `kept` components.
    Call { kept: usize, callee: Callee, span: Span },
}

impl Factor {
    fn tabular(left: &Arrow, right: &Arrow, name: String) -> Factor {
        Factor::Tabular { left: left.clone(), right: right.clone(), name }
    }
}

/// The positions in the tuple of a call's arguments. Each shares an equal component, unless an earlier argument of the
/// same call has taken that, and is added otherwise.
fn place_arguments(arguments: &[Term], tuple: &mut Vec<Term>) -> Vec<usize> {
    let mut positions = Vec::new();
    for argument in arguments {
        let equal = (0..tuple.len()).find(|at| tuple[*at] == *argument && !positions.contains(at));
        positions.push(equal.unwrap_or(tuple.len()));
        if equal.is_none() {
            tuple.push(argument.clone());
        }
    }
    positions
}

/// Whether to solve an equation by `h` would put a compound term in several places of the tuple `k`, or in a `later`
/// call. Such a term is better built once, by the equation.
fn would_copy(h: &Arrow, k: &Arrow, later: &[Wrapped]) -> bool {
    let is_repeated =
        |projection: Variable| k.components.iter().map(|it| occurrences(projection, it)).sum::<usize>() > 1;
    let is_passed = |projection: Variable| {
        later.iter().any(|call| call.arguments(k).components.contains(&Term::Variable(projection)))
    };
    let mut made_compound = (0..k.domain).filter(|&projection| matches!(h.components[projection], Term::Compound(_)));
    made_compound.any(|projection| is_repeated(projection) || is_passed(projection))
}

impl Translation {
    pub fn new(clause: &Straight) -> Translation {
        let mut tuple = clause.parameters.clone();
        let mut placed = Vec::new();
        for step in &clause.steps {
            placed.push(place_arguments(&step.arguments, &mut tuple));
        }
        let wrap = |(step, positions): (&Step, &Vec<usize>)| {
            let others = (0..tuple.len()).filter(|at| !positions.contains(at));
            let w = others.chain(positions.iter().copied()).collect();
            Wrapped { w, arity: positions.len(), callee: step.callee.clone(), span: step.span }
        };
        let calls = clause.steps.iter().zip(&placed).map(wrap).collect();
        Translation { arity: clause.parameters.len(), k: Arrow::of_terms(tuple), calls }
    }

    /// The composition, less the factors that are identities.
    pub fn factors(&self) -> Vec<Factor> {
        let (arity, width) = (self.arity, self.k.components.len());
        let identity = Arrow::identity(width);
        let parameters = Arrow::projection(width, 0..arity);
        let i = if width < 10 { format!("I{arity}{width}") } else { format!("I{arity},{width}") };

        let mut factors = Vec::new();
        if arity < width {
            factors.push(Factor::tabular(&parameters, &identity, i.clone()));
        }
        factors.push(Factor::tabular(&self.k, &self.k, self.k.to_string()));
        for (number, call) in self.calls.iter().enumerate() {
            let called = Factor::Call { kept: call.kept(), callee: call.callee.clone(), span: call.span };
            if call.moves_nothing() {
                factors.push(called);
                continue;
            }
            let (w, name) = (call.permutation(), self.permutation_name(number));
            factors.push(Factor::tabular(&identity, &w, name.clone()));
            factors.push(called);
            factors.push(Factor::tabular(&w, &identity, format!("{name}°")));
        }
        if arity < width {
            factors.push(Factor::tabular(&identity, &parameters, format!("{i}°")));
        }
        factors
    }

    fn permutation_name(&self, call: usize) -> String {
        if self.calls.len() == 1 { "W".into() } else { format!("W{}", call + 1) }
    }

    /// The composition, and what each permutation in it is.
    pub fn describe(&self, units: &Units) -> String {
        let mut text = composition(&self.factors(), units);
        for (number, call) in self.calls.iter().enumerate().filter(|(_, call)| !call.moves_nothing()) {
            text += &format!("\n      where {} = {}", self.permutation_name(number), call.permutation());
        }
        text
    }

    /// The algebraic optimiser. It works out at compile time what does not depend on the call: the tabulation of `I; K`,
    /// that of `K; W` for each call, and the pullback of each equation that opens the body. `None` is the empty relation.
    pub fn tabulated(&self) -> Option<Straight> {
        let diagonal = Arrow::projection(1, [0, 0]);
        let mut k = self.k.clone();
        let mut calls = &self.calls[..];
        while let [equation @ Wrapped { callee: Callee::Unify, .. }, later @ ..] = calls {
            let (h, _) = pullback(&equation.arguments(&k), &diagonal)?;
            if would_copy(&h, &k, later) {
                break;
            }
            k = h.then(&k);
            calls = later;
        }
        let step = |call: &Wrapped| Step::new(call.callee.clone(), call.arguments(&k).components, call.span);
        Some(Straight { parameters: k.components[..self.arity].to_vec(), steps: calls.iter().map(step).collect() })
    }
}

/// Some factors as text.
pub(super) fn composition(factors: &[Factor], units: &Units) -> String {
    let text = |factor: &Factor| match factor {
        Factor::Tabular { name, .. } => name.clone(),
        Factor::Call { kept: 0, callee, .. } => units.name_of(callee),
        Factor::Call { kept, callee, .. } => format!("(id{kept} × {})", units.name_of(callee)),
    };
    factors.iter().map(text).collect::<Vec<_>>().join("; ")
}
