//! Putting the goals of a pure clause in an order that a top-down search can follow.
//!
//! In a least model the order of a body means nothing, so `X > 0, p(X)` must call `p` first. Nor may a fault depend on
//! the order: it counts only on a row that every other goal accepts. So a computation that may fault *defers* that. It
//! binds the fault to a variable and succeeds, and the clause's last goal raises what is there.
//!
//! This is the machine's own reading of a body. It shares nothing with the bottom-up planner.

use crate::control::limits::Alarm;
use crate::program::builtin::Builtin;
use crate::program::rules::{Variables, variables_of};
use crate::program::{Body, Call, Clause, Computation, Goal, GoalKind, ProcedureId};
use crate::report::error::{Problem, Result, Span};
use crate::term::function::{Comparison, Expression, Function};
use crate::term::word::Operation;
use crate::term::{Symbol, Term, deeper};

/// All the variables of a goal, with those of the goals within it.
pub(super) fn variables_in(goal: &Goal) -> Variables {
    let mut variables = Variables::new();
    goal.each_variable(&mut |variable| {
        variables.insert(variable);
    });
    variables
}

pub(super) fn variables_in_expression(expression: &Expression) -> Variables {
    let mut variables = Variables::new();
    expression.each_variable(&mut |variable| {
        variables.insert(variable);
    });
    variables
}

/// The conjunctions whose disjunction is `goals`, in the written order. They may be exponentially many.
pub(super) fn alternatives(goals: &[Goal], alarm: &Alarm) -> Result<Vec<Vec<Goal>>> {
    let mut finished = Vec::new();
    let mut unfinished = vec![goals.to_vec()];
    while let Some(way) = unfinished.pop() {
        alarm.check()?;
        let Some(at) = way.iter().position(|goal| matches!(goal.kind, GoalKind::Or(_))) else {
            finished.push(way);
            continue;
        };
        for branch in way[at].bodies().into_iter().rev() {
            unfinished.push([&way[..at], &branch.goals, &way[at + 1..]].concat());
        }
    }
    Ok(finished)
}

/// Whether applying the function at the top of an expression can fault. Words wrap around, and fault only in a division.
fn is_risky(expression: &Expression) -> bool {
    match expression {
        Expression::Term(_) => false,
        Expression::Apply(Function::Word(operation, _), _) => {
            matches!(operation, Operation::Divide | Operation::Remainder)
        }
        Expression::Apply(..) => true,
    }
}

/// Whether a goal can fault on values that some call of its clause would have rejected.
fn may_fault(goal: &Goal) -> bool {
    match &goal.kind {
        GoalKind::Aggregate { .. } => true,
        GoalKind::Compute(Computation::Compare(Comparison::Numbers(_), ..) | Computation::Range { .. }) => true,
        GoalKind::Compute(_) => goal.has_expression(&is_risky),
        _ => goal.bodies().iter().flat_map(|body| &body.goals).any(may_fault),
    }
}

fn is_known(term: &Term, bound: &Variables) -> bool {
    variables_of([term]).is_subset(bound)
}

/// Whether a goal would give a variable a value that need not be in any relation: a new number, or a new compound term.
fn makes_values(goal: &Goal, bound: &Variables) -> bool {
    let builds =
        |made: &Term, from: &Term| !is_known(made, bound) && matches!(from, Term::Compound(_)) && is_known(from, bound);
    match &goal.kind {
        GoalKind::Unify(a, b) => builds(a, b) || builds(b, a),
        GoalKind::Compute(computation) => computation.output().is_some_and(|output| !is_known(output, bound)),
        _ => false,
    }
}

fn builtin(builtin: Builtin, argument: Term, span: Span) -> Goal {
    Goal { kind: GoalKind::Builtin(builtin, vec![argument]), span }
}

/// A goal that is skipped if an earlier fault has left it without the values that it `needs`:
/// `( nonvar(Fault), \+ ground(Needs) -> true ; Goal )`.
fn unless_starved(goal: Goal, needs: Variables, fault: &Term) -> Goal {
    let span = goal.span;
    let values = Term::compound("values", needs.into_iter().map(Term::Variable));
    let lacks_values = Goal { kind: GoalKind::Not(Body { goals: vec![builtin(Builtin::Ground, values, span)] }), span };
    let condition = Body { goals: vec![builtin(Builtin::Nonvar, fault.clone(), span), lacks_values] };
    Goal { kind: GoalKind::If { condition, then: Body::default(), otherwise: Body { goals: vec![goal] } }, span }
}

/// What is known of a procedure and of all that it calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Safety {
    /// Bottom-up evaluation can run it. So the calls alone give the conditions their values, and what may fault can wait
    /// for them.
    pub is_safe: bool,
    /// It is safe, and no recursion builds terms around open rows, as `append` does. So its calls may go in any order,
    /// and none need ask for a compound term.
    pub is_finite: bool,
    /// Rows may hold variables, so that a value is certain only after the last call.
    pub has_open_rows: bool,
}

/// How soon a goal should run, from the soonest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// A condition that has its values.
    Condition,
    ConditionThatMayFault,
    /// A fault within a negation or an aggregate cannot be deferred, so these let all other conditions go first.
    NestedThatMayFault,
    /// A call whose arguments are all known, or whose place is the author's choice.
    Call,
    PartlyKnownCall,
    FreeCall,
    /// An equation that must wait or has no side known. It can run all the same if nothing else can.
    OpenEquation,
    Waiting,
}

/// The variables at one point of a conjunction.
#[derive(Clone)]
struct Scope {
    /// Those that have values by now.
    bound: Variables,
    /// Those that occur outside the negations and aggregates, and so are not local to one.
    visible: Variables,
}

impl Scope {
    /// The variables that a goal must have values for.
    fn needs(&self, goal: &Goal) -> Variables {
        match &goal.kind {
            GoalKind::Unify(a, b) => {
                let [a, b] = [a, b].map(|side| &variables_of([side]) - &self.bound);
                if a.len() <= b.len() { a } else { b }
            }
            GoalKind::Compute(computation) => {
                computation.inputs().into_iter().flat_map(variables_in_expression).collect()
            }
            GoalKind::Aggregate { value, body, .. } => {
                let mut within = variables_in_expression(value);
                within.extend(body.goals.iter().flat_map(variables_in));
                &within & &self.visible
            }
            _ => &variables_in(goal) & &self.visible,
        }
    }
}

/// What is among the goals that have yet to run.
#[derive(Clone, Copy)]
struct Remaining {
    calls: bool,
    recursive_calls: bool,
}

/// The ordering of one way through a clause.
struct Ordering<'a> {
    /// The clause's variables, and those that have been added.
    names: Vec<Symbol>,
    safety: Safety,
    is_recursive: &'a dyn Fn(ProcedureId) -> bool,
    alarm: &'a Alarm,
}

impl Ordering<'_> {
    fn new_variable(&mut self) -> Term {
        self.names.push("_".into());
        Term::Variable(self.names.len() - 1)
    }

    /// Takes the compound arguments out of the recursive calls, into equations after them. The calls that a recursion can
    /// make are then finitely many.
    fn generalise(&mut self, goals: Vec<Goal>) -> Vec<Goal> {
        let mut result = Vec::new();
        for mut goal in goals {
            let mut equations = Vec::new();
            if let GoalKind::Call(call) = &mut goal.kind
                && (self.is_recursive)(call.procedure)
            {
                let is_built = |argument: &&mut Term| matches!(argument, Term::Compound(_)) && !argument.is_ground();
                for argument in call.arguments.iter_mut().filter(is_built) {
                    let variable = self.new_variable();
                    let term = std::mem::replace(argument, variable.clone());
                    equations.push(Goal { kind: GoalKind::Unify(variable, term), span: goal.span });
                }
            }
            result.push(goal);
            result.append(&mut equations);
        }
        result
    }

    /// The variables that a goal shows to the rest of its conjunction.
    fn shown_by(&self, goal: &Goal) -> Variables {
        match &goal.kind {
            GoalKind::Not(_) => Variables::new(),
            GoalKind::Aggregate { result, .. } => variables_of([result]),
            GoalKind::Differ(..) => variables_in(goal).into_iter().filter(|&it| &*self.names[it] != "_").collect(),
            _ => variables_in(goal),
        }
    }

    fn rank_of_call(&self, call: &Call, bound: &Variables) -> Rank {
        let known = call.arguments.iter().filter(|argument| is_known(argument, bound)).count();
        if !self.safety.is_finite || known == call.arguments.len() {
            Rank::Call
        } else if known > 0 {
            Rank::PartlyKnownCall
        } else {
            Rank::FreeCall
        }
    }

    /// Whether a condition must let some calls go first, though it may have its values.
    fn must_wait(&self, goal: &Goal, bound: &Variables, remaining: Remaining) -> bool {
        let Safety { is_safe, is_finite, has_open_rows } = self.safety;
        let is_hasty = may_fault(goal) || (has_open_rows && !matches!(goal.kind, GoalKind::Unify(..)));
        // New values would let a recursion ask about ever more of them.
        (is_safe && remaining.calls && is_hasty)
            || (is_finite && remaining.recursive_calls && makes_values(goal, bound))
    }

    fn rank(&self, goal: &Goal, scope: &Scope, remaining: Remaining) -> Rank {
        if let GoalKind::Call(call) = &goal.kind {
            return self.rank_of_call(call, &scope.bound);
        }
        if !scope.needs(goal).is_subset(&scope.bound) || self.must_wait(goal, &scope.bound, remaining) {
            return if matches!(goal.kind, GoalKind::Unify(..)) { Rank::OpenEquation } else { Rank::Waiting };
        }
        if !self.safety.is_safe || !may_fault(goal) {
            Rank::Condition
        } else if goal.bodies().is_empty() {
            Rank::ConditionThatMayFault
        } else {
            Rank::NestedThatMayFault
        }
    }

    /// The position of the goal to run next.
    fn next(&self, goals: &[Goal], scope: &Scope) -> usize {
        let remaining = Remaining {
            calls: goals.iter().any(|goal| matches!(goal.kind, GoalKind::Call(_))),
            recursive_calls: goals
                .iter()
                .any(|goal| matches!(&goal.kind, GoalKind::Call(call) if (self.is_recursive)(call.procedure))),
        };
        let rank = |at: &usize| self.rank(&goals[*at], scope, remaining);
        // Where the callers supply values, the written order is the author's plan, and only waits are added.
        let keeps_written_order = !self.safety.is_finite && (remaining.calls || !self.safety.is_safe);
        if keeps_written_order && let Some(first_ready) = (0..goals.len()).find(|at| rank(at) <= Rank::FreeCall) {
            return first_ready;
        }
        (0..goals.len()).min_by_key(rank).unwrap_or(0)
    }

    /// Orders the body of a negation or an aggregate.
    fn within(&mut self, body: &Body, scope: &Scope, span: Span) -> Result<Body> {
        let mut ways = Vec::new();
        for way in alternatives(&body.goals, self.alarm)? {
            ways.push(deeper(|| self.conjunction(way, scope.clone()))?);
        }
        Ok(if ways.len() == 1 { ways.remove(0) } else { Body { goals: vec![Goal { kind: GoalKind::Or(ways), span }] } })
    }

    /// Orders goals that have no disjunction at their top.
    fn conjunction(&mut self, mut goals: Vec<Goal>, mut scope: Scope) -> Result<Body> {
        if self.safety.is_finite {
            goals = self.generalise(goals);
        }
        scope.visible.extend(goals.iter().flat_map(|goal| self.shown_by(goal)));
        let mut ordered = Vec::new();
        // The variable that holds the row's fault, from the first computation that may have one.
        let mut fault: Option<Term> = None;
        while !goals.is_empty() {
            self.alarm.check()?;
            let mut goal = goals.remove(self.next(&goals, &scope));
            let needs = scope.needs(&goal);
            let binds = &variables_in(&goal) & &scope.visible;
            if let GoalKind::Not(body) | GoalKind::Aggregate { body, .. } = &mut goal.kind {
                *body = self.within(body, &scope, goal.span)?;
            }
            scope.bound.extend(binds);
            match (&goal.kind, &fault) {
                (GoalKind::Compute(_), None) if self.safety.is_safe && may_fault(&goal) => {
                    let holder = self.new_variable();
                    ordered.push(builtin(Builtin::Defer, holder.clone(), goal.span));
                    fault = Some(holder);
                }
                // A computation that lacks a value only faults once more, and an equation needs none.
                (GoalKind::Compute(_) | GoalKind::Unify(..), _) | (_, None) => {}
                (_, Some(holder)) => goal = unless_starved(goal, needs, holder),
            }
            ordered.push(goal);
        }
        if let Some(holder) = fault {
            ordered.push(builtin(Builtin::Raise, holder, Span::default()));
        }
        Ok(Body { goals: ordered })
    }
}

/// Clauses that say what `clause` says, and can be run from left to right when the parameters that are `ground` are.
pub(super) fn ordered(
    clause: &Clause,
    ground: &[bool],
    safety: Safety,
    is_recursive: &dyn Fn(ProcedureId) -> bool,
    alarm: &Alarm,
) -> Result<Vec<Clause>> {
    let given =
        clause.parameters.iter().zip(ground).filter_map(|(parameter, &is_ground)| is_ground.then_some(parameter));
    let scope = Scope { bound: variables_of(given), visible: variables_of(&clause.parameters) };
    let mut clauses = Vec::new();
    for way in alternatives(&clause.body.goals, alarm)? {
        let mut ordering = Ordering { names: clause.variables.clone(), safety, is_recursive, alarm };
        let body = ordering.conjunction(way, scope.clone())?;
        clauses.push(Clause {
            parameters: clause.parameters.clone(),
            body,
            variables: ordering.names,
            span: clause.span,
        });
    }
    Ok(clauses)
}

/// The warning for a negation that, from left to right, runs before a later call binds one of its variables.
pub(super) fn early_negation(clause: &Clause) -> Option<Problem> {
    let goals = &clause.body.goals;
    let mut bound = Variables::new();
    for (at, goal) in goals.iter().enumerate() {
        if !matches!(goal.kind, GoalKind::Not(_) | GoalKind::Differ(..)) {
            bound.extend(variables_in(goal));
            continue;
        }
        let unbound = &variables_in(goal) - &bound;
        let later_calls = goals[at + 1..].iter().filter(|later| matches!(later.kind, GoalKind::Call(_)));
        let Some(variable) = later_calls.flat_map(variables_in).find(|it| unbound.contains(it)) else { continue };
        let name = clause.variable_name(variable);
        let problem =
            goal.span.invalid(format!("this negation runs before {name} is bound, unless the caller binds it"));
        return Some(problem.help(format!(
            "this goal runs as in Prolog, and the least model may have other rows; put the call that binds {name} first"
        )));
    }
    None
}
