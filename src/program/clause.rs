//! Clauses, bodies, calls, and the other goals that a body may have.

use super::ProcedureId;
use super::builtin::Builtin;
use crate::report::error::Span;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::range::RangeKind;
use crate::term::write::letter_name;
use crate::term::{Symbol, Term, Variable, deeper};

/// Up to this many ways through a body's disjunctions cost next to nothing, and each gets a plan that suits it.
pub(crate) const FEW_WAYS: usize = 64;

/// A tuple of parameters and a body.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Clause {
    pub parameters: Vec<Term>,
    pub body: Body,
    /// The name of each variable, by its number. An anonymous one is `_`.
    pub variables: Vec<Symbol>,
    pub span: Span,
}

/// Goals that hold together.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Body {
    pub goals: Vec<Goal>,
}

/// A procedure and a tuple of arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Call {
    pub procedure: ProcedureId,
    pub arguments: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Goal {
    pub kind: GoalKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum GoalKind {
    Call(Call),
    Unify(Term, Term),
    /// The terms do not unify.
    Differ(Term, Term),
    Compute(Computation),
    Not(Body),
    /// One of the bodies holds. With none, the goal fails.
    Or(Vec<Body>),
    /// `result` is the fold of `value` over the distinct solutions of `body`.
    Aggregate {
        fold: Fold,
        value: Expression,
        body: Body,
        result: Term,
    },
    // The rest mean something only in Prolog's order of search.
    If {
        condition: Body,
        then: Body,
        otherwise: Body,
    },
    Cut,
    Builtin(Builtin, Vec<Term>),
}

/// A goal that consults no relation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Computation {
    Is(Term, Expression),
    Compare(Comparison, Expression, Expression),
    Range { kind: RangeKind, bounds: Vec<Expression>, value: Term },
}

impl Computation {
    /// What must have a value before it can run.
    pub fn inputs(&self) -> Vec<&Expression> {
        match self {
            Computation::Is(_, expression) => vec![expression],
            Computation::Compare(_, left, right) => vec![left, right],
            Computation::Range { bounds, .. } => bounds.iter().collect(),
        }
    }

    /// What it unifies with its result.
    pub fn output(&self) -> Option<&Term> {
        match self {
            Computation::Is(value, _) | Computation::Range { value, .. } => Some(value),
            Computation::Compare(..) => None,
        }
    }

    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Computation {
        match self {
            Computation::Is(value, expression) => Computation::Is(change(value), expression.map_terms(change)),
            Computation::Compare(how, a, b) => Computation::Compare(*how, a.map_terms(change), b.map_terms(change)),
            Computation::Range { kind, bounds, value } => Computation::Range {
                kind: *kind,
                bounds: bounds.iter().map(|bound| bound.map_terms(change)).collect(),
                value: change(value),
            },
        }
    }
}

impl Goal {
    pub fn calling(procedure: ProcedureId, arguments: Vec<Term>, span: Span) -> Goal {
        Goal { kind: GoalKind::Call(Call { procedure, arguments }), span }
    }

    /// The call that it is, if it is one.
    pub fn call(&self) -> Option<&Call> {
        if let GoalKind::Call(call) = &self.kind { Some(call) } else { None }
    }

    /// The bodies directly within it.
    pub fn bodies(&self) -> Vec<&Body> {
        match &self.kind {
            GoalKind::Not(body) | GoalKind::Aggregate { body, .. } => vec![body],
            GoalKind::Or(bodies) => bodies.iter().collect(),
            GoalKind::If { condition, then, otherwise } => vec![condition, then, otherwise],
            _ => Vec::new(),
        }
    }

    pub fn bodies_mut(&mut self) -> Vec<&mut Body> {
        match &mut self.kind {
            GoalKind::Not(body) | GoalKind::Aggregate { body, .. } => vec![body],
            GoalKind::Or(bodies) => bodies.iter_mut().collect(),
            GoalKind::If { condition, then, otherwise } => vec![condition, then, otherwise],
            _ => Vec::new(),
        }
    }

    /// The two terms that it says are equal, or are not.
    pub fn sides(&self) -> Option<[&Term; 2]> {
        match &self.kind {
            GoalKind::Unify(a, b) | GoalKind::Differ(a, b) => Some([a, b]),
            GoalKind::Compute(Computation::Compare(
                Comparison::Terms(Order::Equal | Order::Unequal),
                Expression::Term(a),
                Expression::Term(b),
            )) => Some([a, b]),
            _ => None,
        }
    }

    /// Visits each of its expressions and their parts. Those of the goals within it are left out.
    pub fn each_own_expression(&self, visit: &mut impl FnMut(&Expression)) {
        match &self.kind {
            GoalKind::Compute(computation) => computation.inputs().iter().for_each(|input| input.walk(visit)),
            GoalKind::Aggregate { value, .. } => value.walk(visit),
            _ => {}
        }
    }

    /// Whether it, or a goal within it, has an expression that is `wanted`.
    pub fn has_expression(&self, wanted: &dyn Fn(&Expression) -> bool) -> bool {
        let mut found = false;
        self.each_own_expression(&mut |part| found |= wanted(part));
        found || self.bodies().iter().flat_map(|body| &body.goals).any(|goal| deeper(|| goal.has_expression(wanted)))
    }

    pub fn applies(&self, wanted: impl Fn(Function) -> bool) -> bool {
        self.has_expression(&|part| matches!(part, Expression::Apply(function, _) if wanted(*function)))
    }

    /// Whether the procedures that it calls must be complete first.
    fn closes(&self) -> bool {
        matches!(self.kind, GoalKind::Not(_) | GoalKind::Aggregate { .. })
    }

    /// Visits each occurrence of a variable, in the bodies within it too.
    pub fn each_variable(&self, visit: &mut dyn FnMut(Variable)) {
        let mut visit = visit;
        match &self.kind {
            GoalKind::Call(Call { arguments, .. }) | GoalKind::Builtin(_, arguments) => {
                arguments.iter().for_each(|term| term.each_variable(&mut visit));
            }
            GoalKind::Unify(a, b) | GoalKind::Differ(a, b) => [a, b].iter().for_each(|t| t.each_variable(&mut visit)),
            GoalKind::Compute(computation) => {
                computation.output().iter().for_each(|term| term.each_variable(&mut visit));
                computation.inputs().iter().for_each(|input| input.each_variable(&mut visit));
            }
            GoalKind::Aggregate { value, result, .. } => {
                value.each_variable(&mut visit);
                result.each_variable(&mut visit);
            }
            GoalKind::Not(_) | GoalKind::Or(_) | GoalKind::If { .. } | GoalKind::Cut => {}
        }
        self.bodies().iter().flat_map(|body| &body.goals).for_each(|goal| goal.each_variable(visit));
    }
}

impl Body {
    /// Visits each goal at any depth, and says whether it is under a negation or an aggregate.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Goal, bool)) {
        for goal in &self.goals {
            visit(goal, false);
            for body in goal.bodies() {
                body.walk(&mut |inner, closed| visit(inner, closed || goal.closes()));
            }
        }
    }

    /// The same goals, with each of their terms changed.
    pub fn map_terms(&self, change: &impl Fn(&Term) -> Term) -> Body {
        let all = |terms: &[Term]| terms.iter().map(change).collect();
        let within = |body: &Body| deeper(|| body.map_terms(change));
        let kind = |goal: &Goal| match &goal.kind {
            GoalKind::Call(call) => GoalKind::Call(Call { procedure: call.procedure, arguments: all(&call.arguments) }),
            GoalKind::Unify(a, b) => GoalKind::Unify(change(a), change(b)),
            GoalKind::Differ(a, b) => GoalKind::Differ(change(a), change(b)),
            GoalKind::Compute(computation) => GoalKind::Compute(computation.map_terms(change)),
            GoalKind::Not(inner) => GoalKind::Not(within(inner)),
            GoalKind::Or(branches) => GoalKind::Or(branches.iter().map(within).collect()),
            GoalKind::Aggregate { fold, value, body, result } => GoalKind::Aggregate {
                fold: *fold,
                value: value.map_terms(change),
                body: within(body),
                result: change(result),
            },
            GoalKind::If { condition, then, otherwise } => {
                GoalKind::If { condition: within(condition), then: within(then), otherwise: within(otherwise) }
            }
            GoalKind::Cut => GoalKind::Cut,
            GoalKind::Builtin(builtin, arguments) => GoalKind::Builtin(*builtin, all(arguments)),
        };
        Body { goals: self.goals.iter().map(|goal| Goal { kind: kind(goal), span: goal.span }).collect() }
    }

    pub fn walk_mut(&mut self, visit: &mut dyn FnMut(&mut Goal, bool)) {
        for goal in &mut self.goals {
            visit(goal, false);
            let closes = goal.closes();
            for body in goal.bodies_mut() {
                body.walk_mut(&mut |inner, closed| visit(inner, closed || closes));
            }
        }
    }
}

impl Clause {
    /// The clause that has the rows of another procedure.
    pub fn calling(procedure: ProcedureId, arity: usize, span: Span) -> Clause {
        let parameters: Vec<Term> = (0..arity).map(Term::Variable).collect();
        let body = Body { goals: vec![Goal::calling(procedure, parameters.clone(), span)] };
        Clause { parameters, body, variables: (0..arity).map(|at| letter_name(at).into()).collect(), span }
    }

    /// The clause that has one ground row.
    pub fn fact(row: Vec<Term>, span: Span) -> Clause {
        Clause { parameters: row, body: Body::default(), variables: Vec::new(), span }
    }

    /// The goals that a call at `span` stands for under this clause, whose variables `rename` sets apart.
    pub fn called_with(&self, arguments: &[Term], rename: &impl Fn(&Term) -> Term, span: Span) -> Body {
        let pairs = arguments.iter().zip(&self.parameters);
        let passed = pairs.map(|(given, own)| Goal { kind: GoalKind::Unify(given.clone(), rename(own)), span });
        Body { goals: passed.chain(self.body.map_terms(rename).goals).collect() }
    }

    /// The clause without its outermost disjunctions, if several of those multiply out to many ways. If that is safe and
    /// ground they are only tests, and a check need not go through each way.
    pub fn without_many_disjunctions(&self) -> Option<Clause> {
        let width = |goal: &Goal| if let GoalKind::Or(branches) = &goal.kind { Some(branches.len()) } else { None };
        let widths: Vec<usize> = self.body.goals.iter().filter_map(width).collect();
        if widths.len() < 2 || widths.into_iter().fold(1, usize::saturating_mul) <= FEW_WAYS {
            return None;
        }
        let goals = self.body.goals.iter().filter(|goal| width(goal).is_none()).cloned().collect();
        Some(Clause {
            body: Body { goals },
            parameters: self.parameters.clone(),
            variables: self.variables.clone(),
            ..*self
        })
    }

    /// Whether it is one ground row.
    pub fn is_fact(&self) -> bool {
        self.body.goals.is_empty() && self.parameters.iter().all(Term::is_ground)
    }

    pub fn variable_name(&self, variable: Variable) -> String {
        self.variables.get(variable).map_or_else(|| format!("_{variable}"), |name| name.to_string())
    }
}
