//! Clauses in the form that bottom-up evaluation takes, and the check that they are safe.
//!
//! A rule has no disjunction and no equation at its top: there is a rule for each way through a
//! clause's disjunctions, with the equations solved. What remains is calls, whose order is free, and
//! conditions, in an order in which each has the values that it needs.

use super::goals::{chain, template_term};
use super::{Body, Call, Clause, Computation, Goal, GoalKind, ProcedureId, Program};
use crate::control::heed::heed;
use crate::report::error::{Error, ErrorKind, Problem, Span};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Fault, Order};
use crate::term::unify::Substitution;
use crate::term::{Term, Variable, deeper};
use std::collections::BTreeSet;

/// How many rules one clause's disjunctions may multiply out to.
const MAX_BRANCHES: usize = 1 << 16;

pub(crate) type Variables = BTreeSet<Variable>;

#[derive(Clone)]
pub(crate) struct Rule<'p> {
    pub procedure: ProcedureId,
    pub clause: &'p Clause,
    pub parameters: Vec<Term>,
    pub body: Conjunction,
    /// How many variables it may have: its clause's, and any that a rewriting has added.
    pub variables: usize,
    /// Whether it gives ground rows from ground rows.
    pub ground: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Conjunction {
    pub calls: Vec<Call>,
    pub conditions: Vec<Condition>,
    /// The variables that it gives values to, less those that come with one.
    pub binds: Variables,
}

#[derive(Clone)]
pub(crate) struct Condition {
    pub kind: ConditionKind,
    /// The variables that must have values first.
    pub needs: Variables,
    pub span: Span,
}

#[derive(Clone)]
pub(crate) enum ConditionKind {
    /// An equation under a negation or an aggregate. The first term has a value by then.
    Match(Term, Term),
    Compute(Computation),
    Not(Conjunction),
    /// A solution is the values of the variables that a branch binds.
    Aggregate {
        fold: Fold,
        value: Expression,
        branches: Vec<Conjunction>,
        result: Term,
    },
}

impl Rule<'_> {
    /// The error for a fault in the condition at `span`.
    pub fn fault(&self, program: &Program, fault: &Fault, span: Span) -> Error {
        let message = format!("{fault}, in a clause of {}", program.procedures[self.procedure]);
        program.locate(span.problem(ErrorKind::Evaluation, message))
    }
}

impl Conjunction {
    /// The procedures that it calls, at any depth.
    pub fn callees(&self) -> Vec<ProcedureId> {
        let mut callees: Vec<_> = self.calls.iter().map(|call| call.procedure).collect();
        for inner in self.conditions.iter().flat_map(Condition::within) {
            callees.extend(inner.callees());
        }
        callees
    }

    /// The variables that it uses, less those that are local to one of its conditions.
    pub fn mentioned(&self) -> Variables {
        let outputs = self.conditions.iter().filter_map(output);
        let mut variables = variables_of(self.calls.iter().flat_map(|call| &call.arguments).chain(outputs));
        variables.extend(self.conditions.iter().flat_map(|condition| &condition.needs));
        variables
    }
}

impl Condition {
    pub fn within(&self) -> &[Conjunction] {
        match &self.kind {
            ConditionKind::Not(inner) => std::slice::from_ref(inner),
            ConditionKind::Aggregate { branches, .. } => branches,
            _ => &[],
        }
    }
}

pub(crate) fn variables_of<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Variables {
    let mut variables = Variables::new();
    for term in terms {
        term.each_variable(&mut |variable| _ = variables.insert(variable));
    }
    variables
}

/// Each way through the disjunctions of `body`, as a list of goals.
pub(crate) fn branches(body: &Body) -> Result<Vec<Vec<&Goal>>, Problem> {
    let mut ways = vec![Vec::new()];
    for goal in &body.goals {
        let GoalKind::Or(bodies) = &goal.kind else {
            ways.iter_mut().for_each(|way| way.push(goal));
            continue;
        };
        let mut endings = Vec::new();
        for body in bodies {
            endings.extend(deeper(|| branches(body))?);
            if ways.len() * endings.len() > MAX_BRANCHES {
                return Err(goal
                    .span
                    .invalid(format!("the disjunctions of this clause multiply out to more than {MAX_BRANCHES} cases"))
                    .help("give some of them procedures of their own"));
            }
        }
        ways = ways.iter().flat_map(|way| endings.iter().map(move |ending| [&way[..], ending].concat())).collect();
    }
    Ok(ways)
}

/// The equations between a variable and a term that say what `left = right` says, if it can hold.
fn decompose(left: &Term, right: &Term, equations: &mut Vec<(Term, Term)>) -> bool {
    match (left, right) {
        (Term::Variable(_), _) | (_, Term::Variable(_)) => equations.push((left.clone(), right.clone())),
        (Term::Compound(a), Term::Compound(b)) if !(left.is_ground() && right.is_ground()) => {
            let mut pairs = a.arguments().iter().zip(b.arguments());
            return a.same_functor(b) && deeper(|| pairs.all(|(a, b)| decompose(a, b, equations)));
        }
        _ => return left == right,
    }
    true
}

/// The reading of one way through a clause.
struct Lowering<'p> {
    clause: &'p Clause,
    solved: Substitution,
}

impl Lowering<'_> {
    fn term(&self, term: &Term) -> Term {
        self.solved.apply(term)
    }

    /// The variables of a goal, once the equations are solved.
    fn variables(&self, goal: &Goal) -> Variables {
        let mut terms = Vec::new();
        goal.each_variable(&mut |variable| terms.push(self.term(&Term::Variable(variable))));
        variables_of(&terms)
    }

    /// The conjunction of `goals`, or `None` if it plainly fails. A variable under a negation or an
    /// aggregate is local to it unless it is `shared` or occurs in one of `goals` outside any such.
    fn conjunction(
        &self,
        goals: &[&Goal],
        given: &Variables,
        shared: &Variables,
    ) -> Result<Option<Conjunction>, Problem> {
        let mut shared = shared.clone();
        for goal in goals {
            match &goal.kind {
                GoalKind::Not(_) => {}
                GoalKind::Aggregate { result, .. } => shared.extend(variables_of([&self.term(result)])),
                GoalKind::Differ(..) => {
                    shared.extend(self.variables(goal).into_iter().filter(|&v| &*self.clause.variables[v] != "_"));
                }
                _ => shared.extend(self.variables(goal)),
            }
        }
        let (mut calls, mut waiting) = (Vec::new(), Vec::new());
        for goal in goals {
            match &goal.kind {
                GoalKind::Call(call) => calls.push(Call {
                    procedure: call.procedure,
                    arguments: call.arguments.iter().map(|term| self.term(term)).collect(),
                }),
                _ if !self.conditions(goal, &shared, &mut waiting)? => return Ok(None),
                _ => {}
            }
        }
        let mut bound = given | &variables_of(calls.iter().flat_map(|call| &call.arguments));
        let conditions = self.schedule(waiting, &mut bound)?;
        Ok(Some(Conjunction { calls, conditions, binds: &bound - given }))
    }

    /// Adds the conditions that say what `goal` says, or tells that it cannot hold.
    fn conditions(&self, goal: &Goal, shared: &Variables, into: &mut Vec<Condition>) -> Result<bool, Problem> {
        let mut add = |kind, needs| into.push(Condition { kind, needs, span: goal.span });
        let within = |body: &Body, needs: &Variables| -> Result<Vec<Conjunction>, Problem> {
            let each = branches(body)?.into_iter().map(|way| deeper(|| self.conjunction(&way, needs, needs)));
            each.filter_map(Result::transpose).collect()
        };
        match &goal.kind {
            GoalKind::Unify(left, right) => {
                let mut equations = Vec::new();
                if !decompose(&self.term(left), &self.term(right), &mut equations) {
                    return Ok(false);
                }
                for (left, right) in equations.into_iter().filter(|(left, right)| left != right) {
                    let needs = variables_of([&left]);
                    add(ConditionKind::Match(left, right), needs);
                }
            }
            GoalKind::Differ(left, right) => {
                let needs = &self.variables(goal) & shared;
                let sides = [self.term(left), self.term(right)];
                let is_plain = |side: &Term| side.is_ground() || matches!(side, Term::Variable(v) if needs.contains(v));
                if sides.iter().all(is_plain) {
                    let [left, right] = sides.map(Expression::Term);
                    add(
                        ConditionKind::Compute(Computation::Compare(Comparison::Terms(Order::Unequal), left, right)),
                        needs,
                    );
                } else {
                    let equation = Goal { kind: GoalKind::Unify(left.clone(), right.clone()), span: goal.span };
                    for inner in within(&Body { goals: vec![equation] }, &needs)? {
                        add(ConditionKind::Not(inner), needs.clone());
                    }
                }
            }
            GoalKind::Compute(computation) => {
                let computation = computation.map_terms(&|term| self.term(term));
                let mut needs = Variables::new();
                computation.inputs().iter().for_each(|input| input.each_variable(&mut |v| _ = needs.insert(v)));
                add(ConditionKind::Compute(computation), needs);
            }
            GoalKind::Not(body) => {
                let needs = &self.variables(goal) & shared;
                for inner in within(body, &needs)? {
                    // A branch can reject a row even if a value that only another branch reads has faulted.
                    let own = &needs & &inner.mentioned();
                    add(ConditionKind::Not(inner), own);
                }
            }
            GoalKind::Aggregate { fold, value, body, result } => {
                let value = value.map_terms(&|term| self.term(term));
                let mut in_value = Variables::new();
                value.each_variable(&mut |variable| _ = in_value.insert(variable));
                let inside: Variables = body.goals.iter().flat_map(|goal| self.variables(goal)).collect();
                let needs = &(&inside | &in_value) & shared;
                let branches = within(body, &needs)?;
                for branch in &branches {
                    if let Some(&unbound) = in_value.difference(&(&needs | &branch.binds)).next() {
                        return Err(self.unbound(unbound, "the aggregate", goal.span));
                    }
                }
                add(ConditionKind::Aggregate { fold: *fold, value, branches, result: self.term(result) }, needs);
            }
            GoalKind::If { .. } => return Err(impure("if-then-else", goal.span)),
            GoalKind::Cut => return Err(impure("the cut", goal.span)),
            GoalKind::Builtin(builtin, arguments) => {
                return Err(impure(&format!("{}/{}", builtin.name(), arguments.len()), goal.span));
            }
            GoalKind::Call(_) | GoalKind::Or(_) => unreachable!("calls are set apart, and disjunctions multiplied out"),
        }
        Ok(true)
    }

    /// Orders the conditions so that each has what it needs, and adds what they bind to `bound`.
    fn schedule(&self, mut waiting: Vec<Condition>, bound: &mut Variables) -> Result<Vec<Condition>, Problem> {
        let mut ordered = Vec::new();
        while !waiting.is_empty() {
            for condition in &mut waiting {
                if let ConditionKind::Match(known, pattern) = &mut condition.kind
                    && variables_of([&*pattern]).is_subset(bound)
                {
                    std::mem::swap(known, pattern);
                    condition.needs = variables_of([&*known]);
                }
            }
            let Some(ready) = waiting.iter().position(|condition| condition.needs.is_subset(bound)) else {
                return Err(self.stuck(&waiting, bound));
            };
            let condition = waiting.remove(ready);
            bound.extend(variables_of(output(&condition)));
            ordered.push(condition);
        }
        Ok(ordered)
    }

    /// Blames a variable that no condition could bind, or else one in a circle of conditions.
    fn stuck(&self, waiting: &[Condition], bound: &Variables) -> Problem {
        let promised = variables_of(waiting.iter().filter_map(output));
        let missing =
            waiting.iter().flat_map(|condition| condition.needs.difference(bound).map(move |v| (*v, condition)));
        let (variable, condition) =
            missing.min_by_key(|(v, _)| promised.contains(v)).expect("a condition is not ready");
        let user = match &condition.kind {
            ConditionKind::Match(..) => "the equation",
            ConditionKind::Compute(Computation::Compare(..)) => "the comparison",
            ConditionKind::Compute(_) => "the arithmetic",
            ConditionKind::Not(_) => "the negation",
            ConditionKind::Aggregate { .. } => "the aggregate",
        };
        self.unbound(variable, user, condition.span)
    }

    fn unbound(&self, variable: Variable, user: &str, span: Span) -> Problem {
        let name = self.clause.variable_name(variable);
        span.invalid(format!("{user} needs a value for the variable {name}, but nothing binds it"))
            .help(format!("add a call to the body that gives {name} its values"))
    }
}

/// What a condition unifies with its result.
pub(crate) fn output(condition: &Condition) -> Option<&Term> {
    match &condition.kind {
        ConditionKind::Match(_, term) | ConditionKind::Aggregate { result: term, .. } => Some(term),
        ConditionKind::Compute(computation) => computation.output(),
        ConditionKind::Not(_) => None,
    }
}

fn impure(what: &str, span: Span) -> Problem {
    span.invalid(format!("{what} has no meaning in a least model: it depends on Prolog's order of search"))
        .help("`emden query` runs such procedures")
}

/// The rules that together say what `clause` says.
pub(crate) fn rules(procedure: ProcedureId, clause: &Clause) -> Result<Vec<Rule<'_>>, Problem> {
    rules_with_body(procedure, clause, &clause.body)
}

/// The rules of a clause, with another body in the place of its own.
pub(super) fn rules_with_body<'p>(
    procedure: ProcedureId,
    clause: &'p Clause,
    body: &Body,
) -> Result<Vec<Rule<'p>>, Problem> {
    let mut rules = Vec::new();
    for way in branches(body)? {
        heed().map_err(|limit| clause.span.problem(limit.kind(), limit.message()))?;
        let mut solved = Substitution::default();
        if !way.iter().all(|goal| !matches!(&goal.kind, GoalKind::Unify(a, b) if !solved.unify(a, b))) {
            continue;
        }
        let lowering = Lowering { clause, solved };
        let parameters: Vec<Term> = clause.parameters.iter().map(|term| lowering.term(term)).collect();
        let in_head = variables_of(&parameters);
        let goals: Vec<&Goal> = way.into_iter().filter(|goal| !matches!(goal.kind, GoalKind::Unify(..))).collect();
        if let Some(body) = lowering.conjunction(&goals, &Variables::new(), &in_head)? {
            let (variables, ground) = (clause.variables.len(), in_head.is_subset(&body.binds));
            rules.push(Rule { procedure, clause, parameters, body, variables, ground });
        }
    }
    Ok(rules)
}

impl Program {
    fn conjunction_term(&self, body: &Conjunction) -> Term {
        let calls = body.calls.iter().map(|call| self.call_term(call));
        chain(
            ",",
            "true",
            calls.chain(body.conditions.iter().map(|condition| self.condition_term(condition))).collect(),
        )
    }

    /// The goal that says what a condition says.
    pub(crate) fn condition_term(&self, condition: &Condition) -> Term {
        deeper(|| match &condition.kind {
            ConditionKind::Match(known, pattern) => Term::compound("=", [known.clone(), pattern.clone()]),
            ConditionKind::Compute(computation) => computation.to_term(),
            ConditionKind::Not(body) => Term::compound("\\+", [self.conjunction_term(body)]),
            ConditionKind::Aggregate { fold, value, branches, result } => {
                let body = chain(";", "fail", branches.iter().map(|body| self.conjunction_term(body)).collect());
                Term::compound("aggregate_all", [template_term(*fold, value), body, result.clone()])
            }
        })
    }
}
