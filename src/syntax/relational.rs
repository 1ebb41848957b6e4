//! If-then-else, `member/2` and Prolog's procedures on text, as the goals of a least model.
//!
//! A query runs those as Prolog does, so the program itself keeps them. [`relational`] gives a copy for the rest.

use super::built_in_program;
use crate::program::goals::Spans;
use crate::program::rules::{Variables, variables_of};
use crate::program::{Body, Call, Clause, Goal, GoalKind, Privacy, ProcedureId, Program};
use crate::report::error::Span;
use crate::term::unify::{Substitution, shifted, subsumes};
use crate::term::{Symbol, Term, deeper};
use std::cell::OnceCell;
use std::sync::LazyLock;

/// The facts `means(Goal, Inputs, Body)` of relational.pl.
static MEANINGS: LazyLock<Vec<Clause>> =
    LazyLock::new(|| built_in_program(include_str!("relational.pl")).procedures.swap_remove(0).clauses);

/// One of the [`MEANINGS`], for the arguments of a goal.
struct Meaning {
    inputs: Term,
    body: Term,
    /// How many new variables it may have.
    variables: usize,
}

impl Meaning {
    /// Its variables are numbered from `offset`. There is none if the fact is not about the goal.
    fn of(fact: &Clause, goal: &Term, offset: usize) -> Option<Meaning> {
        let [pattern, inputs, body] = [0, 1, 2].map(|at| shifted(&fact.parameters[at], offset));
        let mut solved = Substitution::default();
        if !subsumes(std::slice::from_ref(&pattern), std::slice::from_ref(goal)) || !solved.unify(&pattern, goal) {
            return None;
        }
        Some(Meaning { inputs: solved.apply(&inputs), body: solved.apply(&body), variables: fact.variables.len() })
    }
}

/// The variables around a goal.
#[derive(Clone, Copy)]
struct Around<'a> {
    /// Those of the goals that come earlier.
    before: &'a Variables,
    /// Those of the rest of the clause.
    outside: &'a Variables,
}

/// The variables that the goals of a body may give values to.
fn given_by(body: &Body) -> Variables {
    let mut given = Variables::new();
    body.walk(&mut |goal, is_enclosed| match &goal.kind {
        _ if is_enclosed => {}
        GoalKind::Call(call) => given.extend(variables_of(&call.arguments)),
        GoalKind::Unify(a, b) => given.extend(variables_of([a, b])),
        GoalKind::Compute(computation) => given.extend(variables_of(computation.output())),
        GoalKind::Aggregate { result, .. } => given.extend(variables_of([result])),
        _ => {}
    });
    given
}

fn all_variables<'g>(goals: impl IntoIterator<Item = &'g Goal>) -> Variables {
    let mut variables = Variables::new();
    for goal in goals {
        goal.each_variable(&mut |variable| variables.extend([variable]));
    }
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

/// Whether a goal is one that may have to be rewritten, or has one within it.
fn may_change(goal: &Goal, program: &Program, has_file: &dyn Fn(ProcedureId) -> bool) -> bool {
    match &goal.kind {
        GoalKind::Call(call) => !program.procedures[call.procedure].is_defined() && !has_file(call.procedure),
        GoalKind::If { .. } | GoalKind::Builtin(..) => true,
        _ => deeper(|| goal.bodies().iter().flat_map(|body| &body.goals).any(|it| may_change(it, program, has_file))),
    }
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
        let fact =
            |(element, at): (&Term, i64)| Clause::fact(vec![element.clone(), list.clone(), Term::Integer(at)], span);
        let procedure = &mut self.program.procedures[id];
        procedure.clauses = elements.into_iter().zip(1..).map(fact).collect();
        procedure.declared = true;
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
        let meanings: Vec<Meaning> =
            MEANINGS.iter().filter_map(|fact| Meaning::of(fact, goal, self.names.len())).collect();
        let chosen =
            meanings.iter().find(|meaning| variables_of([&meaning.inputs]).is_subset(known)).or(meanings.first())?;
        for _ in 0..chosen.variables {
            self.fresh();
        }
        read(self, &chosen.body)
    }

    /// `(Condition, Then ; \+ Condition, Otherwise)`. Within the negation, what the condition would give a value is
    /// another variable.
    fn either(&mut self, [condition, then, otherwise]: [Body; 3], around: Around<'_>, span: Span) -> GoalKind {
        let in_otherwise = all_variables(&otherwise.goals);
        let mut given = given_by(&condition);
        given.retain(|it| !around.before.contains(it) && (in_otherwise.contains(it) || !around.outside.contains(it)));
        let others: hashbrown::HashMap<_, _> = given.into_iter().map(|variable| (variable, self.fresh())).collect();
        let apart = |term: &Term| term.substitute(&mut |it| others.get(&it).cloned().unwrap_or(Term::Variable(it)));
        let fails = Goal { kind: GoalKind::Not(condition.map_terms(&apart)), span };
        let branches = [[condition.goals, then.goals].concat(), [vec![fails], otherwise.goals].concat()];
        GoalKind::Or(branches.map(|goals| Body { goals }).into())
    }

    /// The goals that take the place of one. `called` are the variables of the program's own calls beside it.
    fn goal(&mut self, goal: &Goal, called: &Variables, around: Around<'_>) -> Vec<Goal> {
        if let Some(term) = self.borrowed(goal) {
            // What comes earlier decides which way a goal runs, unless that leaves it no inputs.
            let has_earlier = !variables_of([&term]).is_disjoint(around.before);
            let known = if has_earlier { around.before.clone() } else { around.before | called };
            if let Some(meaning) = self.meaning(&term, &known, goal.span) {
                self.is_changed = true;
                return self.body(meaning, Around { before: &known, ..around }).goals;
            }
        }
        vec![self.within(goal.clone(), around)]
    }

    fn body(&mut self, body: Body, around: Around<'_>) -> Body {
        let is_own = |goal: &&Goal| goal.call().is_some() && self.borrowed(goal).is_none();
        let called = all_variables(body.goals.iter().filter(is_own));
        let mut before = around.before.clone();
        let mut goals = Vec::new();
        for (at, goal) in body.goals.iter().enumerate() {
            if may_change(goal, &self.program, self.has_file) {
                let outside = around.outside | &all_variables(body.goals[..at].iter().chain(&body.goals[at + 1..]));
                goals.extend(deeper(|| self.goal(goal, &called, Around { before: &before, outside: &outside })));
            } else {
                goals.push(goal.clone());
            }
            match &goal.kind {
                GoalKind::Not(_) => {}
                GoalKind::Aggregate { result, .. } => before.extend(variables_of([result])),
                _ => before.extend(all_variables([goal])),
            }
        }
        Body { goals }
    }

    /// A goal with the bodies within it rewritten.
    fn within(&mut self, mut goal: Goal, around: Around<'_>) -> Goal {
        if let GoalKind::If { condition, then, otherwise } = goal.kind {
            let after = Around { before: &(around.before | &all_variables(&condition.goals)), ..around };
            let parts = [self.body(condition, around), self.body(then, after), self.body(otherwise, around)];
            self.is_changed = true;
            return Goal { kind: self.either(parts, around, goal.span), span: goal.span };
        }
        for body in goal.bodies_mut() {
            *body = self.body(std::mem::take(body), around);
        }
        goal
    }

    fn clause(&mut self, clause: &Clause) -> Clause {
        self.names.clone_from(&clause.variables);
        let around = Around { before: &Variables::new(), outside: &variables_of(&clause.parameters) };
        let body = self.body(clause.body.clone(), around);
        Clause {
            parameters: clause.parameters.clone(),
            body,
            variables: std::mem::take(&mut self.names),
            span: clause.span,
        }
    }
}

/// A copy of a program in which such goals have their meanings, unless it has none of them.
pub(crate) fn relational(program: &Program, has_file: &dyn Fn(ProcedureId) -> bool) -> Option<Program> {
    // Each answer costs a look at the disk.
    let answers = vec![OnceCell::new(); program.procedures.len()];
    let has_file = &|id| answers.get(id).is_some_and(|answer: &OnceCell<bool>| *answer.get_or_init(|| has_file(id)));
    let is_affected = |clause: &Clause| clause.body.goals.iter().any(|goal| may_change(goal, program, has_file));
    if !program.procedures.iter().flat_map(|procedure| procedure.all_clauses()).any(is_affected) {
        return None;
    }
    let mut rewriter = Rewriter { program: program.clone(), has_file, names: Vec::new(), is_changed: false };
    for (id, procedure) in program.procedures.iter().enumerate() {
        for (at, clause) in procedure.clauses.iter().enumerate().filter(|(_, clause)| is_affected(clause)) {
            rewriter.program.procedures[id].clauses[at] = rewriter.clause(clause);
        }
        for (at, clause) in procedure.subsumptions.iter().enumerate().filter(|(_, clause)| is_affected(clause)) {
            rewriter.program.procedures[id].subsumptions[at] = rewriter.clause(clause);
        }
    }
    rewriter.is_changed.then_some(rewriter.program)
}
