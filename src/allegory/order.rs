//! Putting the goals of a pure clause in an order that a top-down search can follow.
//!
//! This is the machine's own reading of a body. It shares nothing with the bottom-up planner.

use crate::program::builtin::Builtin;
use crate::program::rules::{Variables, variables_of};
use crate::program::{Body, Clause, Computation, Goal, GoalKind, ProcedureId};
use crate::report::error::Problem;
use crate::term::function::{Comparison, Expression, Function};
use crate::term::word::Operation;
use crate::term::{Symbol, Term, deeper};

pub(super) fn variables_in(goal: &Goal) -> Variables {
    let mut variables = Variables::new();
    goal.each_variable(&mut |variable| _ = variables.insert(variable));
    variables
}

/// The conjunctions whose disjunction is `goals`.
pub(super) fn alternatives(goals: &[Goal]) -> Vec<Vec<Goal>> {
    let Some((at, branches)) = goals.iter().enumerate().find_map(|(at, goal)| match &goal.kind {
        GoalKind::Or(branches) => Some((at, branches)),
        _ => None,
    }) else {
        return vec![goals.to_vec()];
    };
    deeper(|| {
        branches
            .iter()
            .flat_map(|branch| alternatives(&[&goals[..at], &branch.goals, &goals[at + 1..]].concat()))
            .collect()
    })
}

/// Whether a goal can fault on values that some call of its clause would have rejected.
fn may_fault(goal: &Goal) -> bool {
    let mut faults = matches!(goal.kind, GoalKind::Aggregate { .. });
    match &goal.kind {
        GoalKind::Compute(Computation::Compare(Comparison::Numbers(_), ..) | Computation::Range { .. }) => return true,
        GoalKind::Compute(computation) => computation.inputs().iter().for_each(|input| {
            input.walk(&mut |part| {
                faults |= match part {
                    Expression::Apply(Function::Word(operation, _), _) => {
                        matches!(operation, Operation::Divide | Operation::Remainder)
                    }
                    other => matches!(other, Expression::Apply(..)),
                }
            });
        }),
        _ => faults |= goal.bodies().iter().flat_map(|body| &body.goals).any(may_fault),
    }
    faults
}

/// What is known of a procedure and of all that it calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Safety {
    /// Bottom-up evaluation can run it. So the calls alone give the conditions their values, and what may
    /// fault can wait for them.
    pub safe: bool,
    /// It is safe, and no recursion builds terms around open rows, as `append` does. So its calls may go in
    /// any order, and none need ask for a compound term.
    pub finite: bool,
    /// Rows may hold variables, so that a value is certain only after the last call.
    pub open: bool,
}

struct Ordering<'a> {
    names: Vec<Symbol>,
    safe: bool,
    finite: bool,
    open: bool,
    is_recursive: &'a dyn Fn(ProcedureId) -> bool,
}

impl Ordering<'_> {
    fn fresh(&mut self) -> Term {
        self.names.push("_".into());
        Term::Variable(self.names.len() - 1)
    }

    /// The variables that a goal other than a call must have values for. `visible` are those that occur
    /// outside negations and aggregates.
    fn needs(&self, goal: &Goal, bound: &Variables, visible: &Variables) -> Variables {
        let mut needs = Variables::new();
        match &goal.kind {
            GoalKind::Unify(a, b) => {
                return [a, b]
                    .map(|side| &variables_of([side]) - bound)
                    .into_iter()
                    .min_by_key(Variables::len)
                    .unwrap_or(needs);
            }
            GoalKind::Compute(computation) => {
                computation.inputs().iter().for_each(|input| input.each_variable(&mut |v| _ = needs.insert(v)))
            }
            GoalKind::Aggregate { value, body, .. } => {
                value.each_variable(&mut |variable| _ = needs.insert(variable));
                needs.extend(body.goals.iter().flat_map(variables_in));
                needs = &needs & visible;
            }
            _ => needs = &variables_in(goal) & visible,
        }
        needs
    }

    /// Takes the compound arguments out of recursive calls, so that the calls are finitely many.
    fn generalise(&mut self, goals: Vec<Goal>) -> Vec<Goal> {
        let mut result = Vec::new();
        for mut goal in goals {
            let mut equations = Vec::new();
            if let GoalKind::Call(call) = &mut goal.kind
                && (self.is_recursive)(call.procedure)
            {
                for argument in call
                    .arguments
                    .iter_mut()
                    .filter(|argument| matches!(argument, Term::Compound(_)) && !argument.is_ground())
                {
                    let variable = self.fresh();
                    equations.push(Goal {
                        kind: GoalKind::Unify(variable.clone(), std::mem::replace(argument, variable)),
                        span: goal.span,
                    });
                }
            }
            result.push(goal);
            result.append(&mut equations);
        }
        result
    }

    /// The position of the goal to run next.
    fn next(&self, goals: &[Goal], bound: &Variables, visible: &Variables) -> usize {
        let calls =
            || goals.iter().filter_map(|goal| if let GoalKind::Call(call) = &goal.kind { Some(call) } else { None });
        let (calls_remain, recursion_remains) =
            (calls().next().is_some(), calls().any(|call| (self.is_recursive)(call.procedure)));
        let is_known = |term: &Term| variables_of([term]).is_subset(bound);
        let rank = |goal: &Goal| {
            let GoalKind::Call(call) = &goal.kind else {
                let makes_values = match &goal.kind {
                    GoalKind::Unify(a, b) => [(a, b), (b, a)]
                        .iter()
                        .any(|(made, from)| !is_known(made) && matches!(from, Term::Compound(_)) && is_known(from)),
                    GoalKind::Compute(computation) => computation.output().is_some_and(|output| !is_known(output)),
                    _ => false,
                };
                let is_early = may_fault(goal) || (self.open && !matches!(goal.kind, GoalKind::Unify(..)));
                let waits =
                    (self.safe && calls_remain && is_early) || (self.finite && recursion_remains && makes_values);
                return match &goal.kind {
                    _ if self.needs(goal, bound, visible).is_subset(bound) && !waits => {
                        // A fault within a negation or an aggregate cannot be put off, so those go last.
                        (0, usize::from(self.safe && may_fault(goal)) * (1 + usize::from(!goal.bodies().is_empty())))
                    }
                    GoalKind::Unify(..) => (3, 0),
                    _ => (4, 0),
                };
            };
            let known = call.arguments.iter().filter(|argument| is_known(argument)).count();
            (1, if !self.finite || known == call.arguments.len() { 0 } else { 1 + usize::from(known == 0) })
        };
        // Where the callers supply values, the written order is the author's plan, and only waits are added.
        let first_ready =
            goals.iter().position(|goal| rank(goal).0 <= 1).filter(|_| !self.finite && (calls_remain || !self.safe));
        first_ready.or_else(|| (0..goals.len()).min_by_key(|&at| rank(&goals[at]))).unwrap_or(0)
    }

    fn within(
        &mut self,
        body: &Body,
        bound: &Variables,
        visible: &Variables,
        span: crate::report::error::Span,
    ) -> Body {
        let mut ways: Vec<Body> = alternatives(&body.goals)
            .into_iter()
            .map(|way| deeper(|| self.conjunction(way, bound.clone(), visible)))
            .collect();
        if ways.len() == 1 { ways.remove(0) } else { Body { goals: vec![Goal { kind: GoalKind::Or(ways), span }] } }
    }

    fn conjunction(&mut self, goals: Vec<Goal>, mut bound: Variables, outer: &Variables) -> Body {
        let mut goals = if self.finite { self.generalise(goals) } else { goals };
        let mut visible = outer.clone();
        for goal in &goals {
            match &goal.kind {
                GoalKind::Not(_) => {}
                GoalKind::Aggregate { result, .. } => visible.extend(variables_of([result])),
                GoalKind::Differ(..) => {
                    visible.extend(variables_in(goal).into_iter().filter(|&v| &*self.names[v] != "_"))
                }
                _ => visible.extend(variables_in(goal)),
            }
        }
        // A fault is bound to a variable, and raised only if the row passes every other condition.
        let (mut ordered, mut fault): (Vec<Goal>, Option<Term>) = (Vec::new(), None);
        while !goals.is_empty() {
            let mut goal = goals.remove(self.next(&goals, &bound, &visible));
            let (span, needs, before) = (goal.span, self.needs(&goal, &bound, &visible), bound.clone());
            let builtin = |builtin, term: &Term| Goal { kind: GoalKind::Builtin(builtin, vec![term.clone()]), span };
            bound.extend(&variables_in(&goal) & &visible);
            if let GoalKind::Not(body) | GoalKind::Aggregate { body, .. } = &mut goal.kind {
                *body = self.within(body, &before, &visible, span);
            }
            match (&goal.kind, &fault) {
                (GoalKind::Compute(_), None) if self.safe && may_fault(&goal) => {
                    ordered.push(builtin(Builtin::Defer, fault.insert(self.fresh())))
                }
                (GoalKind::Compute(_) | GoalKind::Unify(..), _) | (_, None) => {}
                (_, Some(fault)) => {
                    let known = Body {
                        goals: vec![builtin(
                            Builtin::Ground,
                            &Term::compound("values", needs.into_iter().map(Term::Variable)),
                        )],
                    };
                    let faulted = Body {
                        goals: vec![builtin(Builtin::Nonvar, fault), Goal { kind: GoalKind::Not(known), span }],
                    };
                    goal = Goal {
                        kind: GoalKind::If {
                            condition: faulted,
                            then: Body::default(),
                            otherwise: Body { goals: vec![goal] },
                        },
                        span,
                    };
                }
            }
            ordered.push(goal);
        }
        ordered.extend(
            fault.map(|fault| Goal { kind: GoalKind::Builtin(Builtin::Raise, vec![fault]), span: Default::default() }),
        );
        Body { goals: ordered }
    }
}

/// Clauses that say what `clause` says, and can be run from left to right when the `ground` parameters
/// are.
pub(super) fn ordered(
    clause: &Clause,
    ground: &[bool],
    Safety { safe, finite, open }: Safety,
    is_recursive: &dyn Fn(ProcedureId) -> bool,
) -> Vec<Clause> {
    let given = variables_of(clause.parameters.iter().zip(ground).filter(|pair| *pair.1).map(|pair| pair.0));
    let each = |goals| {
        let mut ordering = Ordering { names: clause.variables.clone(), safe, finite, open, is_recursive };
        let body = ordering.conjunction(goals, given.clone(), &variables_of(&clause.parameters));
        Clause { parameters: clause.parameters.clone(), body, variables: ordering.names, span: clause.span }
    };
    alternatives(&clause.body.goals).into_iter().map(each).collect()
}

/// The warning for a negation that, from left to right, runs before a later call binds one of its variables.
pub(super) fn early_negation(clause: &Clause) -> Option<Problem> {
    let (goals, mut bound) = (&clause.body.goals, Variables::new());
    goals.iter().enumerate().find_map(|(at, goal)| {
        let mut later =
            goals[at + 1..].iter().filter(|goal| matches!(goal.kind, GoalKind::Call(_))).flat_map(variables_in);
        if !matches!(goal.kind, GoalKind::Not(_) | GoalKind::Differ(..)) {
            bound.extend(variables_in(goal));
            return None;
        }
        let name = clause.variable_name(later.find(|it| !bound.contains(it) && variables_in(goal).contains(it))?);
        let problem =
            goal.span.invalid(format!("this negation runs before {name} is bound, unless the caller binds it"));
        Some(problem.help(format!(
            "this goal runs as in Prolog, and the least model may have other rows; put the call that binds {name} first"
        )))
    })
}
