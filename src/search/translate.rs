//! From a program to goals (Seres, Spivey and Hoare, §2): clauses are joined by `or`, calls by `and`, and
//! each call is a step.

use super::goal::{Callee, Exit, Goal, Kind, variables};
use super::run::{Run, Site};
use super::state::State;
use super::{facts, order};
use crate::program::builtin::Builtin;
use crate::program::goals::{BodyReader, Spans};
use crate::program::{self, Body, Clause, GoalKind, ProcedureId, Program};
use crate::report::error::{Result, Span};
use crate::syntax::library::{self, Home};
use crate::term::{Symbol, Term, deeper};

/// A run of at least this many ground facts is looked up by an index.
const MANY_FACTS: usize = 8;

struct Translation<'a> {
    program: &'a Program,
    home: Home,
    owner: Option<Symbol>,
    /// Whether the body under way has a cut of its own.
    cuts: bool,
}

impl Translation<'_> {
    /// What `within` makes, with its cuts going no further. If it is `committed`, it has Prolog's order in every model.
    fn opaque(&mut self, committed: bool, within: impl FnOnce(&mut Self) -> Goal) -> Goal {
        let outer = std::mem::replace(&mut self.cuts, committed);
        let goal = within(self);
        if std::mem::replace(&mut self.cuts, outer) { Goal::new(Kind::BindFailure(Exit::CUT, goal)) } else { goal }
    }

    fn clause(&mut self, parameters: &[Term], body: &Body) -> Goal {
        Goal::new(Kind::Matching(parameters.to_vec(), self.body(body)))
    }

    fn body(&mut self, body: &Body) -> Goal {
        deeper(|| Goal::all(body.goals.iter().map(|goal| self.goal(goal))))
    }

    fn goal(&mut self, goal: &program::Goal) -> Goal {
        let site =
            Site { span: if self.home.is_some() { Span::default() } else { goal.span }, owner: self.owner.clone() };
        match &goal.kind {
            GoalKind::Call(call) => {
                let callee = Callee::Source { home: self.home, procedure: call.procedure };
                let entered = Goal::new(Kind::Call(callee, Some(call.arguments.clone())));
                Goal::new(Kind::Step(Some(self.program.call_term(call)), entered))
            }
            GoalKind::Unify(left, right) => Goal::unify(left, right),
            GoalKind::Differ(left, right) => !Goal::unify(left, right),
            GoalKind::Compute(computation) => site.compute(computation),
            GoalKind::Not(body) => !self.opaque(false, |this| this.body(body)),
            GoalKind::Or(bodies) => Goal::any(bodies.iter().map(|body| self.body(body))),
            GoalKind::Aggregate { fold, value, body, result } => {
                let (mut solution, [solutions]) = (program::rules::Variables::new(), variables());
                body.goals.iter().for_each(|goal| goal.each_variable(&mut |variable| _ = solution.insert(variable)));
                value.each_variable(&mut |variable| _ = solution.insert(variable));
                let template = Term::compound("solution", solution.iter().copied().map(Term::Variable));
                Goal::new(Kind::Gather(template, self.opaque(false, |this| this.body(body)), solutions.clone()))
                    & site.fold(*fold, value, &solution, [solutions, result.clone()])
            }
            GoalKind::If { condition, then, otherwise } => {
                let condition = self.opaque(true, |this| this.body(condition));
                Goal::new(Kind::Choose(condition, self.body(then), self.body(otherwise)))
            }
            GoalKind::Cut => {
                self.cuts = true;
                Goal::succeed() | Goal::fail_to(Exit::CUT)
            }
            GoalKind::Builtin(builtin, arguments) => site.builtin(*builtin, arguments.clone()),
        }
    }
}

/// The goal that holds of a call's arguments when the procedure does.
pub(super) fn procedure(run: &Run, home: Home, id: ProcedureId) -> Result<Goal> {
    let own = run.program.borrow();
    let program = library::program(home, &own);
    let (source, loader) = (&program.procedures[id], run.loader(program));
    let is_lacking = !source.is_defined() && (home.is_some() || loader.inputs(source).is_err());
    if let Some((home, procedure)) = is_lacking.then(|| library::find(&source.name, source.arity)).flatten() {
        return Ok(Goal::new(Kind::Call(Callee::Source { home, procedure }, None)));
    }
    let inputs = loader.inputs(source)?;
    if !source.is_plain() {
        let problem = source.span.invalid(format!("{source} has to be computed whole, which a search does not do"));
        return Err(program.locate(problem.help("the machine and the fixpoint can, with their usual strategy")));
    }
    let owner = (home.is_none() && !source.name.starts_with('$')).then(|| source.to_string().into());
    let mut loaded = None;
    if !inputs.is_empty() {
        let (database, mut seen) = (loader.load(&[id], &[])?, hashbrown::HashSet::new());
        let decoded = |row: &[_]| row[..source.arity].iter().map(|&code| database.dictionary.decode(code)).collect();
        loaded = Some(facts::table(
            source.arity,
            database.rows[id].rows().filter(|row| seen.insert(*row)).map(decoded).collect(),
        ));
        run.warnings.borrow_mut().extend(database.warnings.iter().cloned());
    }
    Ok(Translation { program, home, owner, cuts: false }.opaque(false, |this| {
        let mut alternatives = Vec::new();
        for clauses in source.clauses.chunk_by(|a, b| a.is_fact() && b.is_fact()) {
            if clauses.len() >= MANY_FACTS {
                alternatives
                    .push(facts::table(source.arity, clauses.iter().map(|fact| fact.parameters.clone()).collect()));
                continue;
            }
            alternatives.extend(clauses.iter().map(|clause: &Clause| {
                let ordered = (run.logical || source.tabled).then(|| order::ordered(id, clause)).flatten();
                this.clause(&clause.parameters, ordered.as_ref().unwrap_or(&clause.body))
            }));
        }
        Goal::any(alternatives.into_iter().chain(loaded))
    }))
}

/// The control structure of `call(Goal, Extra…)`, with a variable for each of the `leaves` that it leaves out.
pub(super) fn shape(state: &State, goal: &Term, extra: &[Term], leaves: &mut Vec<Term>) -> Term {
    let leaf = |term: &Term, leaves: &mut Vec<Term>| (Term::Variable(leaves.len()), leaves.push(term.clone())).0;
    let goal = state.walk(goal);
    let Some((name, own)) = goal.functor() else {
        return if goal.is_ground() { goal.clone() } else { leaf(goal, leaves) };
    };
    let part = |(at, part)| {
        if crate::program::meta::is_control(name, own.len() + extra.len(), at) {
            shape(state, part, &[], leaves)
        } else {
            leaf(part, leaves)
        }
    };
    deeper(|| Term::compound(name, own.iter().chain(extra).enumerate().map(part)))
}

/// The procedure of a shape, whose parameters are its leaves.
pub(super) fn shaped(run: &Run, shape: &Term, leaves: usize, site: &Site) -> Result<Goal> {
    let program = &mut *run.program.borrow_mut();
    let body =
        BodyReader::new(program).body(shape, &Spans::leaf(site.span)).map_err(|problem| program.locate(problem))?;
    let parameters: Vec<Term> = (0..leaves).map(Term::Variable).collect();
    Ok(Translation { program, home: None, owner: None, cuts: false }
        .opaque(false, |this| this.clause(&parameters, &body)))
}

impl Site {
    pub fn builtin(self, builtin: Builtin, arguments: Vec<Term>) -> Goal {
        match (builtin, &arguments[..]) {
            (Builtin::Call, _) => Goal::new(Kind::Call(Callee::Argument(self), Some(arguments))),
            (Builtin::Throw | Builtin::Halt, _) => {
                Goal::primitive(arguments, move |arguments, state| Err(builtin.ending(&state.resolved(&arguments[0]))))
            }
            (Builtin::Findall, [template, goal, list]) => {
                Goal::new(Kind::Gather(template.clone(), self.builtin(Builtin::Call, vec![goal.clone()]), list.clone()))
            }
            _ => {
                self.primitive(arguments, move |arguments, state| super::builtins::perform(builtin, &arguments, state))
            }
        }
    }
}
