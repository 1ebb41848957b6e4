//! A disjunction of tests as one test.
//!
//! [`rules`] gives a rule for each way through a clause's disjunctions, so fifteen of two alternatives make 32,768. But a
//! disjunction that gives no value to the rest of its clause is only a test, which `\+ (\+ A, \+ B)` makes as well.
//!
//! A test sees all the rows of what it calls, and no delta. So each disjunction that calls the clause's own recursion
//! is also multiplied out once, with the others as tests. Those rules find each row in the same round as all the ways would.

use super::rules::{Rule, Variables, rules, rules_with_body, variables_of};
use super::{Body, Clause, Computation, Goal, GoalKind, Procedure, ProcedureId, Program};
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::report::error::Problem;
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Operands};
use crate::term::{Term, deeper};

/// A body with no more ways than this is multiplied out. Each way then has its own plan, and its constants as keys.
const FEW_WAYS: Threshold = Threshold { usual: 16, in_tests: 1 };
/// For the same reason, the longest disjunction is multiplied out if it has more ways than this.
const LONG: usize = 8;

/// The procedures that are computed together with a clause's own.
#[derive(Clone, Copy)]
pub(crate) struct Recursion<'a> {
    /// In ascending order.
    pub members: &'a [ProcedureId],
    /// Whether they only gain rows, so that a test that has passed would pass again.
    pub only_grows: bool,
}

/// What is wanted of a body.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// The rows of a head, and the fault of any way.
    Rows,
    /// The values of all its variables, and the fault of any way.
    Solutions,
    /// Whether it has a solution. One without a fault settles that.
    Existence,
}

fn ways_through(goal: &Goal) -> usize {
    let GoalKind::Or(alternatives) = &goal.kind else { return 1 };
    alternatives.iter().map(|body| deeper(|| ways(body))).fold(0, usize::saturating_add)
}

fn ways(body: &Body) -> usize {
    body.goals.iter().map(ways_through).fold(1, usize::saturating_mul)
}

/// Whether a body has several disjunctions, which multiply to many ways.
fn multiplies(body: &Body) -> bool {
    body.goals.iter().filter(|goal| ways_through(goal) > 1).count() > 1 && ways(body) > FEW_WAYS.get()
}

fn multiplies_anywhere(body: &Body) -> bool {
    multiplies(body) || body.goals.iter().flat_map(Goal::bodies).any(|inner| deeper(|| multiplies_anywhere(inner)))
}

fn has_goal(within: &Goal, wanted: impl Fn(&GoalKind) -> bool) -> bool {
    let mut found = false;
    for body in within.bodies() {
        body.walk(&mut |goal, _| found |= wanted(&goal.kind));
    }
    found
}

struct Compacting<'a> {
    recursion: Recursion<'a>,
    operands: Operands,
    /// By variable, how often the clause has it.
    occurrences: Vec<usize>,
}

impl Compacting<'_> {
    /// The bodies of which one holds just when `body` does. The variables that are `given` have values before it.
    fn bodies(&self, body: &Body, given: &Variables, purpose: Purpose) -> Vec<Body> {
        let given = self.with_values(body, given);
        let tests = self.chosen_tests(body, &given, purpose);
        let within = |goal: &Goal| deeper(|| self.compacted_within(goal, &given, purpose));
        let with_tests = |multiplied: Option<usize>| {
            let goals = body.goals.iter().enumerate().map(|(at, goal)| {
                let is_test = tests.contains(&at) && Some(at) != multiplied;
                if is_test { self.as_test(within(goal), purpose) } else { within(goal) }
            });
            Body { goals: goals.collect() }
        };
        let recursive = Vec::from_iter(tests.iter().copied().filter(|&at| self.is_recursive(&body.goals[at])));
        if recursive.is_empty() {
            return vec![with_tests(None)];
        }
        reached("recursive disjunction");
        recursive.into_iter().map(Some).map(with_tests).collect()
    }

    /// The variables that are sure to have values in a body, whichever way is taken and whatever faults.
    fn with_values(&self, body: &Body, given: &Variables) -> Variables {
        let mut known = given.clone();
        for goal in &body.goals {
            if let GoalKind::Call(call) = &goal.kind {
                known.extend(variables_of(&call.arguments));
            }
        }
        let has_values = |terms: &[&Term], known: &Variables| variables_of(terms.iter().copied()).is_subset(known);
        for goal in &body.goals {
            match &goal.kind {
                GoalKind::Unify(a, b) if has_values(&[a], &known) || has_values(&[b], &known) => {
                    known.extend(variables_of([a, b]));
                }
                GoalKind::Compute(computation)
                    if !computation.may_fault(self.operands) && has_inputs(computation, &known) =>
                {
                    known.extend(variables_of(computation.output()));
                }
                _ => {}
            }
        }
        known
    }

    /// The positions of the disjunctions in a body that are to become tests.
    fn chosen_tests(&self, body: &Body, given: &Variables, purpose: Purpose) -> Vec<usize> {
        if !multiplies(body) {
            return Vec::new();
        }
        let disjunctions = (0..body.goals.len()).filter(|&at| ways_through(&body.goals[at]) > 1);
        let longest = disjunctions.clone().max_by_key(|&at| ways_through(&body.goals[at]));
        let stays = longest.filter(|&at| ways_through(&body.goals[at]) > LONG);
        disjunctions.filter(|&at| Some(at) != stays && self.is_test(&body.goals[at], given, purpose)).collect()
    }

    /// Whether a disjunction gives no value that anything else needs.
    fn is_test(&self, disjunction: &Goal, given: &Variables, purpose: Purpose) -> bool {
        let mut counts = hashbrown::HashMap::new();
        disjunction.each_variable(&mut |variable| *counts.entry(variable).or_insert(0) += 1);
        let is_unseen =
            |variable: usize| purpose != Purpose::Solutions && counts[&variable] == self.occurrences[variable];
        counts.keys().all(|&variable| given.contains(&variable) || is_unseen(variable))
            // A library's function must wait for the rest of the body, which a test need not.
            && !disjunction.applies(|function| matches!(function, Function::Native(_)))
            && (self.recursion.only_grows || !self.is_recursive(disjunction))
    }

    fn is_recursive(&self, disjunction: &Goal) -> bool {
        let members = self.recursion.members;
        has_goal(
            disjunction,
            |kind| matches!(kind, GoalKind::Call(call) if members.binary_search(&call.procedure).is_ok()),
        )
    }

    fn may_fault(&self, disjunction: &Goal) -> bool {
        has_goal(disjunction, |kind| match kind {
            GoalKind::Compute(computation) => computation.may_fault(self.operands),
            GoalKind::Aggregate { .. } => true,
            _ => false,
        })
    }

    /// The test that a disjunction has a solution. An aggregate tries all the alternatives, so it misses no fault.
    fn as_test(&self, disjunction: Goal, purpose: Purpose) -> Goal {
        let span = disjunction.span;
        let tries_all = purpose != Purpose::Existence && self.may_fault(&disjunction);
        let body = Body { goals: vec![disjunction] };
        if tries_all {
            reached("disjunction that may fault");
            let one = Term::Integer(1);
            let kind = GoalKind::Aggregate { fold: Fold::Max, value: Expression::Term(one.clone()), body, result: one };
            return Goal { kind, span };
        }
        reached("disjunction as a test");
        let fails = Goal { kind: GoalKind::Not(body), span };
        Goal { kind: GoalKind::Not(Body { goals: vec![fails] }), span }
    }

    /// A goal with the bodies within it made compact.
    fn compacted_within(&self, goal: &Goal, given: &Variables, purpose: Purpose) -> Goal {
        let purpose = match goal.kind {
            GoalKind::Not(_) => Purpose::Existence,
            GoalKind::Aggregate { .. } => Purpose::Solutions,
            _ => purpose,
        };
        let mut goal = goal.clone();
        let span = goal.span;
        for body in goal.bodies_mut().into_iter().filter(|body| multiplies_anywhere(body)) {
            let kind = GoalKind::Or(self.bodies(body, given, purpose));
            *body = Body { goals: vec![Goal { kind, span }] };
        }
        goal
    }
}

impl Procedure {
    /// What is known of the values that its rules give their functions.
    pub fn operands(&self) -> Operands {
        if self.columns.is_empty() { Operands::Untyped } else { Operands::Typed }
    }
}

impl Computation {
    /// Whether it may fault on some values.
    pub fn may_fault(&self, operands: Operands) -> bool {
        let needs_numbers =
            matches!(self, Computation::Compare(Comparison::Numbers(_), ..) | Computation::Range { .. });
        let mut may_fault = needs_numbers && operands == Operands::Untyped;
        for input in self.inputs() {
            input.walk(&mut |part| {
                if let Expression::Apply(function, arguments) = part {
                    let is_safe_divisor = || matches!(arguments[1], Expression::Term(Term::Integer(it)) if it != 0);
                    may_fault |= function.may_fault(operands, is_safe_divisor);
                }
            });
        }
        may_fault
    }
}

fn has_inputs(computation: &Computation, known: &Variables) -> bool {
    let mut has_all = true;
    for input in computation.inputs() {
        input.each_variable(&mut |variable| has_all &= known.contains(&variable));
    }
    has_all
}

/// As [`rules`], with disjunctions as tests where they would multiply to many. The rules say the same only if no
/// relation has a row with variables, and may call their own recursion under two negations.
pub(crate) fn compact_rules<'p>(
    program: &Program,
    id: ProcedureId,
    clause: &'p Clause,
    recursion: Recursion<'_>,
) -> Result<Vec<Rule<'p>>, Problem> {
    // What is numbered depends on the ways that are taken.
    let is_stateful = |goal: &Goal| goal.applies(|function| matches!(function, Function::Stateful(_)));
    if !multiplies_anywhere(&clause.body) || clause.body.goals.iter().any(is_stateful) {
        return rules(id, clause);
    }
    let mut occurrences = vec![0; clause.variables.len()];
    for parameter in &clause.parameters {
        parameter.each_variable(&mut |variable| occurrences[variable] += 1);
    }
    for goal in &clause.body.goals {
        goal.each_variable(&mut |variable| occurrences[variable] += 1);
    }
    let compacting = Compacting { recursion, operands: program.procedures[id].operands(), occurrences };
    let mut all = Vec::new();
    for body in compacting.bodies(&clause.body, &Variables::new(), Purpose::Rows) {
        match rules_with_body(id, clause, &body) {
            Ok(own) => all.extend(own),
            // An equation between variables without values is solved in a rule, but is unsafe in a test.
            Err(_) => return rules(id, clause),
        }
    }
    Ok(all)
}
