//! Making a clause's body a straight line. Each goal that holds other goals becomes the call of a new unit:
//!
//! | goal | the new unit's clauses |
//! | --- | --- |
//! | `(A ; B)` | `A`, and `B` |
//! | `(C -> T ; E)` | `C, !, T`, and `E` |
//! | `\+ G` | `G, !, fail`, and `true` |
//! | `findall` or an aggregate of `G` | `open, G, collect, fail`, and `close` |
//!
//! A cut takes a *level*: a variable that is marked when its clause is entered. So a cut within a new unit can still
//! cut the clause that it was written in, whose level is passed as one more argument.

use super::order::variables_in;
use super::units::{Callee, Step, Straight, UnitId, Units};
use crate::program::builtin::Builtin;
use crate::program::goals::{BodyReader, Spans};
use crate::program::rules::{Variables, variables_of};
use crate::program::{Body, Clause, Computation, Goal, GoalKind};
use crate::report::error::{Problem, Span};
use crate::syntax::library::Home;
use crate::term::fold::Fold;
use crate::term::function::Expression;
use crate::term::{Term, Variable, deeper};
use std::cell::RefCell;
use std::rc::Rc;

type Result<T> = std::result::Result<T, Problem>;

/// What a clause's aggregates range over.
#[derive(Clone, Copy)]
pub(super) enum Reading {
    /// Every proof of the body.
    Prolog,
    /// Each solution once, however many proofs it has.
    LeastModel,
}

/// Straightens a clause of the unit with this name. The procedures that it calls are those of its `home`.
pub(super) fn straighten(
    units: &mut Units,
    name: &str,
    clause: &Clause,
    home: Home,
    reading: Reading,
) -> Result<Straight> {
    let mut straightener = Straightener { units, name, home, reading, next_variable: clause.variables.len() };
    let in_head = variables_of(&clause.parameters);
    straightener.clause(&clause.parameters, |this, level| this.body(&clause.body, &in_head, level))
}

/// Whether a goal has a cut that would cut the clause that the goal is in.
fn has_cut(goal: &Goal) -> bool {
    match &goal.kind {
        GoalKind::Cut => true,
        GoalKind::Or(branches) => branches.iter().flat_map(|branch| &branch.goals).any(has_cut),
        GoalKind::If { then, otherwise, .. } => then.goals.iter().chain(&otherwise.goals).any(has_cut),
        _ => false,
    }
}

fn as_terms(variables: &Variables) -> Vec<Term> {
    variables.iter().copied().map(Term::Variable).collect()
}

/// The step for a computation, whose terms become its arguments. A fault is bound to `holder`, if that is given.
fn computing(computation: &Computation, holder: Option<&Term>, span: Span) -> Step {
    let arguments = RefCell::new(Vec::new());
    let by_position = computation.map_terms(&|term| {
        let mut arguments = arguments.borrow_mut();
        arguments.push(term.clone());
        Term::Variable(arguments.len() - 1)
    });
    let callee = Callee::Compute { computation: Rc::new(by_position), defers: holder.is_some() };
    Step::new(callee, arguments.into_inner().into_iter().chain(holder.cloned()), span)
}

/// A `findall` or an aggregate.
struct Collection<'g> {
    /// With none, the values make a list.
    fold: Option<Fold>,
    value: Expression,
    /// What tells one solution from another, if each is to count once.
    solution: Option<Term>,
    body: &'g Body,
    result: &'g Term,
}

struct Straightener<'a> {
    units: &'a mut Units,
    name: &'a str,
    home: Home,
    reading: Reading,
    next_variable: Variable,
}

impl Straightener<'_> {
    fn new_variable(&mut self) -> Term {
        self.next_variable += 1;
        Term::Variable(self.next_variable - 1)
    }

    /// A clause with the steps that `make` gives. That is handed the level for a cut of this clause.
    fn clause(
        &mut self,
        parameters: &[Term],
        make: impl FnOnce(&mut Self, &Term) -> Result<Vec<Step>>,
    ) -> Result<Straight> {
        let level = self.new_variable();
        let mut steps = deeper(|| make(self, &level))?;
        if steps.iter().any(|step| step.arguments.contains(&level)) {
            // The equations stay at the front, where the compiler solves them into the head.
            let equations = steps.iter().take_while(|step| matches!(step.callee, Callee::Unify)).count();
            steps.insert(equations, Step::unwritten(Callee::Mark, [level]));
        }
        Ok(Straight { parameters: parameters.to_vec(), steps })
    }

    fn new_unit(&mut self, arity: usize, clauses: Vec<Straight>) -> UnitId {
        self.units.add_clauses(format!("{}.{}", self.name, self.units.len()), arity, clauses)
    }

    /// The steps of a body. `outside` are the variables that the rest of its clause has, and its cuts take `level`.
    fn body(&mut self, body: &Body, outside: &Variables, level: &Term) -> Result<Vec<Step>> {
        let by_goal: Vec<Variables> = body.goals.iter().map(variables_in).collect();
        let mut steps = Vec::new();
        let mut fault_holder = None;
        for (at, goal) in body.goals.iter().enumerate() {
            if let GoalKind::Builtin(Builtin::Defer, arguments) = &goal.kind {
                fault_holder = arguments.first();
            } else if let Some(step) = self.simple_step(goal, fault_holder, level) {
                steps.push(step);
            } else {
                let is_elsewhere = |variable: &Variable| {
                    let mut others = by_goal.iter().enumerate().filter(|&(other, _)| other != at);
                    outside.contains(variable) || others.any(|(_, theirs)| theirs.contains(variable))
                };
                let shared = by_goal[at].iter().copied().filter(is_elsewhere).collect();
                steps.push(self.control(goal, &shared, level)?);
            }
        }
        Ok(steps)
    }

    /// The step of a goal, unless that holds other goals.
    fn simple_step(&mut self, goal: &Goal, fault_holder: Option<&Term>, level: &Term) -> Option<Step> {
        // The library's places are not in the program's files.
        let span = if self.home.is_some() { Span::default() } else { goal.span };
        Some(match &goal.kind {
            GoalKind::Call(call) => {
                let unit = self.units.of(self.home, call.procedure);
                Step::new(Callee::Unit(unit), call.arguments.iter().cloned(), span)
            }
            GoalKind::Unify(a, b) => Step::new(Callee::Unify, [a.clone(), b.clone()], span),
            GoalKind::Differ(a, b) => Step::new(Callee::Differ, [a.clone(), b.clone()], span),
            GoalKind::Compute(computation) => computing(computation, fault_holder, span),
            GoalKind::Cut => Step::new(Callee::Cut, [level.clone()], span),
            GoalKind::Or(branches) if branches.is_empty() => Step::new(Callee::Fail, [], span),
            GoalKind::Builtin(builtin, arguments) if *builtin != Builtin::Findall => {
                Step::new(Callee::Builtin(*builtin), arguments.iter().cloned(), span)
            }
            _ => return None,
        })
    }

    /// The steps of a body whose cuts stay within it. If it has any, it becomes a unit.
    fn enclosed(&mut self, body: &Body, outside: &Variables, span: Span) -> Result<Vec<Step>> {
        if !body.goals.iter().any(has_cut) {
            let unused_level = Term::Integer(0);
            return self.body(body, outside, &unused_level);
        }
        let parameters = as_terms(outside);
        let clause = self.clause(&parameters, |this, own_level| this.body(body, outside, own_level))?;
        let unit = self.new_unit(parameters.len(), vec![clause]);
        Ok(vec![Step::new(Callee::Unit(unit), parameters, span)])
    }

    /// The call of a new unit for a goal that holds other goals. Its arguments are the `shared` variables.
    fn control(&mut self, goal: &Goal, shared: &Variables, level: &Term) -> Result<Step> {
        let span = goal.span;
        let all = variables_in(goal);
        let mut parameters = as_terms(shared);
        if has_cut(goal) {
            parameters.push(level.clone());
        }
        let branch = |this: &mut Self, body: &Body| this.clause(&parameters, |this, _| this.body(body, shared, level));
        let committing = |this: &mut Self, condition: &Body, then: &Body| {
            this.clause(&parameters, |this, own_level| {
                let mut steps = this.enclosed(condition, &all, span)?;
                steps.push(Step::new(Callee::Cut, [own_level.clone()], span));
                steps.extend(this.body(then, &all, level)?);
                Ok(steps)
            })
        };
        let clauses = match &goal.kind {
            GoalKind::Or(branches) => branches.iter().map(|body| branch(self, body)).collect::<Result<_>>()?,
            GoalKind::If { condition, then, otherwise } => {
                vec![committing(self, condition, then)?, branch(self, otherwise)?]
            }
            GoalKind::Not(body) => {
                let fail = Body { goals: vec![Goal { kind: GoalKind::Or(Vec::new()), span }] };
                vec![committing(self, body, &fail)?, branch(self, &Body::default())?]
            }
            GoalKind::Aggregate { fold, value, body, result } => {
                return self.collection(&self.aggregate(*fold, value, body, result), &all, span);
            }
            GoalKind::Builtin(Builtin::Findall, arguments) => {
                let body = &self.goal_argument(&arguments[1], span)?;
                let value = Expression::Term(arguments[0].clone());
                let findall = Collection { fold: None, value, solution: None, body, result: &arguments[2] };
                return self.collection(&findall, &all, span);
            }
            _ => unreachable!("the other goals hold none"),
        };
        let unit = self.new_unit(parameters.len(), clauses);
        Ok(Step::new(Callee::Unit(unit), parameters, span))
    }

    fn aggregate<'g>(&self, fold: Fold, value: &Expression, body: &'g Body, result: &'g Term) -> Collection<'g> {
        let (value, solution) = match self.reading {
            Reading::Prolog => (fold.as_prolog_has(value), None),
            Reading::LeastModel => {
                let in_body: Variables = body.goals.iter().flat_map(variables_in).collect();
                (value.clone(), Some(Term::compound("solution", as_terms(&in_body))))
            }
        };
        Collection { fold: Some(fold), value, solution, body, result }
    }

    /// The body that a term stands for. In the library it is read at run time, since it names the program's procedures.
    fn goal_argument(&mut self, goal: &Term, span: Span) -> Result<Body> {
        if self.home.is_some() {
            return Ok(Body { goals: vec![Goal { kind: GoalKind::Builtin(Builtin::Call, vec![goal.clone()]), span }] });
        }
        BodyReader::new(&mut self.units.program).body(goal, &Spans::leaf(span))
    }

    /// The call of a new unit for a collection, which has `all` these variables.
    fn collection(&mut self, collection: &Collection<'_>, all: &Variables, span: Span) -> Result<Step> {
        let parameters = as_terms(all);
        let gathering = self.clause(&parameters, |this, _| {
            let mut steps = vec![Step::new(Callee::Open(collection.fold), [], span)];
            steps.extend(this.enclosed(collection.body, all, span)?);
            let value = match &collection.value {
                Expression::Term(term) => term.clone(),
                expression => {
                    let computed = this.new_variable();
                    steps.push(computing(&Computation::Is(computed.clone(), expression.clone()), None, span));
                    computed
                }
            };
            steps.push(Step::new(Callee::Collect, [value].into_iter().chain(collection.solution.clone()), span));
            steps.push(Step::new(Callee::Fail, [], span));
            Ok(steps)
        })?;
        let close = Step::new(Callee::Close, [collection.result.clone()], span);
        let closing = Straight { parameters: parameters.clone(), steps: vec![close] };
        let unit = self.new_unit(parameters.len(), vec![gathering, closing]);
        self.units[unit].is_opaque = true;
        Ok(Step::new(Callee::Unit(unit), parameters, span))
    }
}
