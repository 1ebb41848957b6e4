//! From a program to goals (Seres, Spivey and Hoare, §2): clauses are joined by `or`, calls by `and`, and
//! each call is a step.

use super::goal::{Callee, Exit, Goal, Kind, variables};
use super::run::{Run, Site};
use super::state::State;
use super::{facts, order};
use crate::control::room::Doubling;
use crate::io::load::Loader;
use crate::program::builtin::Builtin;
use crate::program::goals::{BodyReader, Spans};
use crate::program::meta::is_control;
use crate::program::rules::Variables;
use crate::program::{self, Body, GoalKind, ProcedureId, Program};
use crate::report::error::{Result, Span};
use crate::syntax::library::{self, Home};
use crate::term::fold::Fold;
use crate::term::function::Expression;
use crate::term::{Symbol, Term, deeper};

/// A run of at least this many ground facts is looked up by an index. Fewer are as fast to try in turn.
const MANY_FACTS: usize = 8;

struct Translation<'a> {
    program: &'a Program,
    home: Home,
    /// The procedure that faults are blamed on.
    owner: Option<Symbol>,
    /// Whether a cut has been met within the innermost goal that cuts cannot leave.
    has_cut: bool,
}

impl<'a> Translation<'a> {
    fn new(program: &'a Program, home: Home, owner: Option<Symbol>) -> Self {
        Translation { program, home, owner, has_cut: false }
    }

    /// What `make` gives, with its cuts going no further. If it has any, it has Prolog's order in every model.
    fn opaque(&mut self, make: impl FnOnce(&mut Self) -> Goal) -> Goal {
        let outer_has_cut = std::mem::replace(&mut self.has_cut, false);
        let goal = make(self);
        let has_cut = std::mem::replace(&mut self.has_cut, outer_has_cut);
        if has_cut { Goal::new(Kind::BindFailure(Exit::CUT, goal)) } else { goal }
    }

    /// The condition of an if-then-else is as good as cut after its first answer, and so has Prolog's order too.
    fn condition(&mut self, body: &Body) -> Goal {
        self.opaque(|this| {
            this.has_cut = true;
            this.body(body)
        })
    }

    fn clause(&mut self, parameters: &[Term], body: &Body) -> Goal {
        Goal::new(Kind::Matching(parameters.to_vec(), self.body(body)))
    }

    fn body(&mut self, body: &Body) -> Goal {
        deeper(|| Goal::all(body.goals.iter().map(|goal| self.goal(goal))))
    }

    fn goal(&mut self, goal: &program::Goal) -> Goal {
        // The library's places are not in the program's files.
        let span = if self.home.is_some() { Span::default() } else { goal.span };
        let site = Site { span, owner: self.owner.clone() };
        match &goal.kind {
            GoalKind::Call(call) => {
                let callee = Callee::Source { home: self.home, procedure: call.procedure };
                let entered = Goal::new(Kind::Call(callee, Some(call.arguments.clone())));
                Goal::new(Kind::Step(Some(self.program.call_term(call)), entered))
            }
            GoalKind::Unify(left, right) => Goal::unify(left, right),
            GoalKind::Differ(left, right) => !Goal::unify(left, right),
            GoalKind::Compute(computation) => site.compute(computation),
            GoalKind::Not(body) => !self.opaque(|this| this.body(body)),
            GoalKind::Or(bodies) => Goal::any(bodies.iter().map(|body| self.body(body))),
            GoalKind::Aggregate { fold, value, body, result } => self.aggregate(*fold, value, body, result, site),
            GoalKind::If { condition, then, otherwise } => {
                Goal::new(Kind::Choose(self.condition(condition), self.body(then), self.body(otherwise)))
            }
            GoalKind::Cut => {
                self.has_cut = true;
                Goal::succeed() | Goal::fail_to(Exit::CUT)
            }
            GoalKind::Builtin(builtin, arguments) => site.builtin(*builtin, arguments.clone()),
        }
    }

    /// `findall(solution(Variables…), Body, Solutions)`, and then the fold of those.
    fn aggregate(&mut self, fold: Fold, value: &Expression, body: &Body, result: &Term, site: Site) -> Goal {
        let mut within = Variables::new();
        let mut add = |variable| {
            within.insert(variable);
        };
        value.each_variable(&mut add);
        for goal in &body.goals {
            goal.each_variable(&mut add);
        }
        let template = Term::compound("solution", within.iter().copied().map(Term::Variable));
        let [solutions] = variables();
        let gathering = Goal::new(Kind::Gather(template, self.opaque(|this| this.body(body)), solutions.clone()));
        gathering & site.fold(fold, value, &within, solutions, result.clone())
    }

    /// A goal for each of a procedure's clauses, or one for a long run of its facts.
    fn clauses(&mut self, id: ProcedureId, is_logical: bool) -> Vec<Goal> {
        let procedure = &self.program.procedures[id];
        let mut goals = Vec::new();
        for run in procedure.clauses.chunk_by(|a, b| a.is_fact() && b.is_fact()) {
            if run.len() >= MANY_FACTS {
                goals.push(facts::table(procedure.arity, run.iter().map(|fact| fact.parameters.clone()).collect()));
                continue;
            }
            for clause in run {
                let ordered = if is_logical || procedure.tabled { order::ordered(id, clause) } else { None };
                goals.push(self.clause(&clause.parameters, ordered.as_ref().unwrap_or(&clause.body)));
            }
        }
        goals
    }
}

/// The different rows in a procedure's files, as one goal.
fn loaded_rows(run: &Run, loader: &Loader<'_>, id: ProcedureId) -> Result<Goal> {
    let arity = loader.program.procedures[id].arity;
    let database = loader.load(&[id], &[])?;
    run.warnings.borrow_mut().extend(database.warnings);
    let mut seen = hashbrown::HashSet::new();
    let mut rows = Vec::new();
    for row in database.rows[id].rows() {
        run.alarm.check()?;
        run.alarm.make_room(seen.growth())?;
        if seen.insert(row) {
            rows.push(row[..arity].iter().map(|&code| database.dictionary.decode(code)).collect());
        }
    }
    Ok(facts::table(arity, rows))
}

/// The goal that holds of a call's arguments when the procedure does.
pub(super) fn procedure(run: &Run, home: Home, id: ProcedureId) -> Result<Goal> {
    let own = run.program.borrow();
    let program = library::program(home, &own);
    let procedure = &program.procedures[id];
    let loader = run.loader(program);
    // The library has the procedures for which the program has neither a clause nor a file.
    let is_lacking = !procedure.is_defined() && (home.is_some() || loader.inputs(procedure).is_err());
    if is_lacking && let Some((home, procedure)) = library::find(&procedure.name, procedure.arity) {
        return Ok(Goal::new(Kind::Call(Callee::Source { home, procedure }, None)));
    }
    let has_files = !loader.inputs(procedure)?.is_empty();
    if !procedure.is_plain() {
        let problem =
            procedure.span.invalid(format!("{procedure} has to be computed whole, which a search does not do"));
        return Err(program.locate(problem.help("the machine and the fixpoint can, with their usual strategy")));
    }
    let loaded = if has_files { Some(loaded_rows(run, &loader, id)?) } else { None };
    let is_written = home.is_none() && !procedure.name.starts_with('$');
    let mut translation = Translation::new(program, home, is_written.then(|| procedure.to_string().into()));
    Ok(translation.opaque(|this| Goal::any(this.clauses(id, run.is_logical).into_iter().chain(loaded))))
}

/// Adds a leaf, and gives the variable that stands for it.
fn add_leaf(term: &Term, leaves: &mut Vec<Term>) -> Term {
    leaves.push(term.clone());
    Term::Variable(leaves.len() - 1)
}

/// The control structure of `call(Goal, Extra…)`, with a variable for each of the `leaves` that it leaves out. That of
/// `(p(a), \+ q([b]))` is `(p(A), \+ q(B))`. Goals of one shape share their translation.
pub(super) fn shape(state: &State, goal: &Term, extra: &[Term], leaves: &mut Vec<Term>) -> Term {
    let goal = state.walk(goal);
    let Some((name, own)) = goal.functor() else {
        return if goal.is_ground() { goal.clone() } else { add_leaf(goal, leaves) };
    };
    let arity = own.len() + extra.len();
    let mut parts = Vec::with_capacity(arity);
    for (at, part) in own.iter().chain(extra).enumerate() {
        let is_goal = is_control(name, arity, at) && !state.run.is_stopped();
        parts.push(if is_goal { deeper(|| shape(state, part, &[], leaves)) } else { add_leaf(part, leaves) });
    }
    Term::compound(name, parts)
}

/// The procedure of a shape, whose parameters are its so many leaves.
pub(super) fn shaped(run: &Run, shape: &Term, leaves: usize, site: &Site) -> Result<Goal> {
    let program = &mut *run.program.borrow_mut();
    let body = BodyReader::new(program).body(shape, &Spans::leaf(site.span));
    let body = body.map_err(|problem| program.locate(problem))?;
    let parameters: Vec<Term> = (0..leaves).map(Term::Variable).collect();
    Ok(Translation::new(program, None, None).opaque(|this| this.clause(&parameters, &body)))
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
