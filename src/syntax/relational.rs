//! If-then-else, `member/2` and Prolog's procedures on text, as the goals of a least model.
//!
//! A query runs those as Prolog does, so the program itself keeps them. [`relational`] gives a copy for the rest.

use super::Reader;
use crate::program::goals::Spans;
use crate::program::rules::{Variables, variables_of};
use crate::program::{Body, Call, Clause, Goal, GoalKind, Privacy, ProcedureId, Program};
use crate::report::error::Span;
use crate::term::unify::{Substitution, shifted, subsumes};
use crate::term::{Symbol, Term, deeper};
use std::sync::LazyLock;

static MEANINGS: LazyLock<Vec<Clause>> = LazyLock::new(|| {
    let mut table = Reader::new().parse(include_str!("relational.pl")).expect("the table is a program");
    table.procedures.swap_remove(0).clauses
});

fn all_variables<'g>(goals: impl IntoIterator<Item = &'g Goal>) -> Variables {
    let mut variables = Variables::new();
    goals.into_iter().for_each(|goal| goal.each_variable(&mut |variable| _ = variables.insert(variable)));
    variables
}

struct Rewriter<'a> {
    program: Program,
    /// Whether a procedure that the program only calls has a file.
    has_file: &'a dyn Fn(ProcedureId) -> bool,
    /// The names of the variables of the clause under way.
    names: Vec<Symbol>,
    is_changed: bool,
}

impl Rewriter<'_> {
    fn fresh(&mut self) -> Term {
        self.names.push(format!("_{}", self.names.len()).into());
        Term::Variable(self.names.len() - 1)
    }

    /// The name and arguments of a goal that is not the program's own.
    fn borrowed(&self, goal: &Goal) -> Option<Term> {
        match &goal.kind {
            GoalKind::Call(call) if self.program.procedures[call.procedure].is_defined() => None,
            GoalKind::Call(call) if (self.has_file)(call.procedure) => None,
            GoalKind::Call(_) | GoalKind::Builtin(..) => Some(self.program.goal_term(goal)),
            _ => None,
        }
    }

    /// A call of the facts that list a ground list's members, each with its position, by which a repeated one counts again.
    fn listed(&mut self, member: &Term, list: &Term, span: Span) -> Option<GoalKind> {
        let elements = list.elements().filter(|_| list.is_ground())?;
        let id = self.program.mention(&format!("member {}", self.program.procedures.len()), 3, span);
        let fact = |(element, at): (&Term, i64)| {
            let parameters = vec![element.clone(), list.clone(), Term::Integer(at)];
            Clause { parameters, body: Body::default(), variables: Vec::new(), span }
        };
        let procedure = &mut self.program.procedures[id];
        (procedure.clauses, procedure.declared) = (elements.into_iter().zip(1..).map(fact).collect(), true);
        procedure.name = "member".into();
        procedure.private = Some(Privacy { module: "lists".into(), name: "member".into(), exported: false });
        Some(GoalKind::Call(Call { procedure: id, arguments: vec![member.clone(), self.fresh(), self.fresh()] }))
    }

    /// What a borrowed goal means, where the `known` variables have values.
    fn meaning(&mut self, goal: &Term, known: &Variables, span: Span) -> Option<Body> {
        let read = |this: &mut Self, body: &Term| this.program.read_body(body, &Spans::leaf(span)).ok();
        let of = |kind| Body { goals: vec![Goal { kind, span }] };
        match goal.functor()? {
            ("member" | "memberchk", [member, list]) if list.is_ground() => {
                return self.listed(member, list, span).map(of);
            }
            ("memberchk", arguments @ [_, _]) => {
                return self.meaning(&Term::compound("member", arguments.to_vec()), known, span);
            }
            ("forall", [each, holds]) => {
                let fails = Term::compound(",", [each.clone(), Term::compound("\\+", [holds.clone()])]);
                return read(self, &fails).map(|body| of(GoalKind::Not(body)));
            }
            _ => {}
        }
        let offset = self.names.len();
        let instance = |clause: &Clause| {
            let (mut solved, parts) = (Substitution::default(), clause.parameters.iter().map(|it| shifted(it, offset)));
            let parts: Vec<Term> = parts.collect();
            (subsumes(&parts[..1], std::slice::from_ref(goal)) && solved.unify(&parts[0], goal))
                .then(|| (solved.apply(&parts[1]), solved.apply(&parts[2]), clause.variables.len()))
        };
        let instances: Vec<_> = MEANINGS.iter().filter_map(instance).collect();
        let (_, body, count) =
            instances.iter().find(|it| variables_of([&it.0]).is_subset(known)).or(instances.first())?;
        (0..*count).for_each(|_| _ = self.fresh());
        read(self, body)
    }

    /// `(Condition, Then ; \+ Condition, Otherwise)`. Within the negation, what the condition would give a value is
    /// another variable.
    fn either(
        &mut self,
        [condition, then, otherwise]: [Body; 3],
        before: &Variables,
        outside: &Variables,
        span: Span,
    ) -> GoalKind {
        let (mut given, in_otherwise) = (Variables::new(), all_variables(&otherwise.goals));
        condition.walk(&mut |goal, closed| match &goal.kind {
            GoalKind::Call(call) if !closed => given.extend(variables_of(&call.arguments)),
            GoalKind::Unify(a, b) if !closed => given.extend(variables_of([a, b])),
            GoalKind::Compute(computation) if !closed => given.extend(variables_of(computation.output())),
            GoalKind::Aggregate { result, .. } if !closed => given.extend(variables_of([result])),
            _ => {}
        });
        given.retain(|it| !before.contains(it) && (in_otherwise.contains(it) || !outside.contains(it)));
        let others: hashbrown::HashMap<_, _> = given.into_iter().map(|variable| (variable, self.fresh())).collect();
        let apart = |term: &Term| term.substitute(&mut |it| others.get(&it).cloned().unwrap_or(Term::Variable(it)));
        let fails = Goal { kind: GoalKind::Not(condition.map_terms(&apart)), span };
        let branches = [[condition.goals, then.goals].concat(), [vec![fails], otherwise.goals].concat()];
        GoalKind::Or(branches.map(|goals| Body { goals }).into())
    }

    /// `before` are the variables of the goals that come earlier, and `outside` those of the rest of the clause.
    fn body(&mut self, body: Body, before: &Variables, outside: &Variables) -> Body {
        let (mut goals, mut before) = (Vec::new(), before.clone());
        let is_own = |goal: &&Goal| matches!(goal.kind, GoalKind::Call(_)) && self.borrowed(goal).is_none();
        let called = all_variables(body.goals.iter().filter(is_own));
        for (at, goal) in body.goals.iter().enumerate() {
            let (span, outside) =
                (goal.span, outside | &all_variables(body.goals[..at].iter().chain(&body.goals[at + 1..])));
            let term = self.borrowed(goal);
            let known = term.as_ref().map(|_| &before | &called);
            // What comes earlier decides which way a goal runs, unless that leaves it no inputs.
            let has_earlier = term.as_ref().is_some_and(|term| !variables_of([term]).is_disjoint(&before));
            match term
                .zip(known)
                .and_then(|(term, known)| self.meaning(&term, if has_earlier { &before } else { &known }, span))
            {
                Some(meaning) => {
                    self.is_changed = true;
                    goals.extend(
                        deeper(|| {
                            self.body(
                                meaning,
                                &(&before | &if has_earlier { Variables::new() } else { called.clone() }),
                                &outside,
                            )
                        })
                        .goals,
                    );
                }
                None => goals.push(deeper(|| self.within(goal.clone(), &before, &outside))),
            }
            match &goal.kind {
                GoalKind::Not(_) => {}
                GoalKind::Aggregate { result, .. } => before.extend(variables_of([result])),
                _ => before.extend(all_variables([goal])),
            }
        }
        Body { goals }
    }

    fn within(&mut self, mut goal: Goal, before: &Variables, outside: &Variables) -> Goal {
        if let GoalKind::If { condition, then, otherwise } = goal.kind {
            let after = before | &all_variables(&condition.goals);
            let parts = [(condition, before), (then, &after), (otherwise, before)];
            let parts = parts.map(|(body, before)| self.body(body, before, outside));
            self.is_changed = true;
            return Goal { kind: self.either(parts, before, outside, goal.span), span: goal.span };
        }
        for body in goal.bodies_mut() {
            *body = self.body(std::mem::take(body), before, outside);
        }
        goal
    }
}

/// A copy of a program in which such goals have their meanings, unless it has none of them.
pub(crate) fn relational(program: &Program, has_file: &dyn Fn(ProcedureId) -> bool) -> Option<Program> {
    let mut may_change = false;
    for clause in program.procedures.iter().flat_map(|procedure| procedure.all_clauses()) {
        clause.body.walk(&mut |goal, _| match &goal.kind {
            GoalKind::Call(call) => {
                may_change |= !program.procedures[call.procedure].is_defined() && !has_file(call.procedure)
            }
            kind => may_change |= matches!(kind, GoalKind::If { .. } | GoalKind::Builtin(..)),
        });
    }
    let mut rewriter =
        Rewriter { program: may_change.then(|| program.clone())?, has_file, names: Vec::new(), is_changed: false };
    for (id, procedure) in program.procedures.iter().enumerate() {
        for (at, clause) in procedure.all_clauses().enumerate().filter(|clause| !clause.1.body.goals.is_empty()) {
            rewriter.names.clone_from(&clause.variables);
            let body = rewriter.body(clause.body.clone(), &Variables::new(), &variables_of(&clause.parameters));
            let own = &mut rewriter.program.procedures[id];
            let own = own.clauses.get_mut(at).unwrap_or_else(|| &mut own.subsumptions[at - procedure.clauses.len()]);
            (own.body, own.variables) = (body, std::mem::take(&mut rewriter.names));
        }
    }
    rewriter.is_changed.then_some(rewriter.program)
}
