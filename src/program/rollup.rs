//! Roll-ups: negations and aggregates through a recursion, over data that has no cycle.
//!
//! ```text
//! cost(P, C) :- uses(P, _, _), aggregate_all(sum(Q * X), (uses(P, K, Q), cost(K, X)), C).
//! ```
//!
//! The *key* of `cost` is its first column, since earlier strata give that its values in the head and in each recursive
//! call. So earlier strata also tell which keys need which: `cost(P)` needs `cost(K)` if `uses(P, K, _)`. A key's
//! *level* is the length of its longest chain of needs. A clock ticks once a round, and the rule waits for its key's
//! level, by which time all that it reads is final:
//!
//! ```text
//! cost(P, C) :- clock(N), level(cost(P), N), uses(P, _, _), aggregate_all(…).
//! ```

use super::rules::{Variables, branches, variables_of};
use super::strata::CallGraph;
use super::{Body, Call, Clause, Computation, Goal, GoalKind, Privacy, Procedure, ProcedureId, Program, RollUp};
use crate::report::error::Span;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function};
use crate::term::{Term, deeper};
use hashbrown::HashMap;

/// A message shows a cycle of up to this many keys whole. Of a longer one it shows the start and the end.
const LONGEST_CYCLE_SHOWN: usize = 20;
const CYCLE_START: usize = 15;
const CYCLE_END: usize = 2;

/// A head or a recursive call, with the goals of earlier strata around it and the variables that those bind.
#[derive(Clone)]
struct Site<'p> {
    procedure: ProcedureId,
    arguments: &'p [Term],
    goals: Vec<&'p Goal>,
    bound: Variables,
}

impl Site<'_> {
    /// The clause that has its goals as a body. It is a site of `within`.
    fn clause(&self, parameters: Vec<Term>, within: &Clause) -> Clause {
        let body = Body { goals: self.goals.iter().copied().cloned().collect() };
        Clause { parameters, body, variables: within.variables.clone(), span: within.span }
    }

    /// Whether earlier strata give one of its arguments its values.
    fn binds(&self, column: usize) -> bool {
        variables_of([&self.arguments[column]]).is_subset(&self.bound)
    }
}

/// One way through a recursive clause.
struct Way<'p> {
    clause: &'p Clause,
    head: Site<'p>,
    calls: Vec<Site<'p>>,
}

/// Whether a goal calls one of a recursion's `members`, which are in ascending order.
fn recurs(goal: &Goal, members: &[ProcedureId]) -> bool {
    goal.call().is_some_and(|call| members.binary_search(&call.procedure).is_ok())
        || goal.bodies().iter().flat_map(|body| &body.goals).any(|inner| deeper(|| recurs(inner, members)))
}

fn is_recursive(clause: &Clause, members: &[ProcedureId]) -> bool {
    clause.body.goals.iter().any(|goal| recurs(goal, members))
}

fn variables_in(goal: &Goal) -> Variables {
    let mut variables = Variables::new();
    goal.each_variable(&mut |variable| variables.extend([variable]));
    variables
}

/// What a goal binds, if it can run once some variables are `bound`. Those that are not `outer` are local to it.
fn given_by(goal: &Goal, bound: &Variables, outer: &Variables) -> Option<Variables> {
    let own = variables_in(goal);
    let (needs, gives) = match &goal.kind {
        GoalKind::Call(_) => return Some(own),
        GoalKind::Unify(a, b) => {
            return [a, b].iter().any(|side| variables_of([*side]).is_subset(bound)).then_some(own);
        }
        GoalKind::Compute(computation) => (&own - &variables_of(computation.output()), own),
        GoalKind::Aggregate { result, .. } => (&(&own & outer) - &variables_of([result]), variables_of([result])),
        _ => (&own & outer, Variables::new()),
    };
    needs.is_subset(bound).then_some(gives)
}

/// Adds to a site the goals of a conjunction that can run without the recursion.
fn add_earlier<'p>(site: &mut Site<'p>, way: &[&'p Goal], members: &[ProcedureId]) {
    let mut waiting: Vec<&Goal> = way.iter().copied().filter(|goal| !recurs(goal, members)).collect();
    // A negation may wait for a variable that only the recursion binds.
    let outer: Variables =
        way.iter().filter(|goal| goal.bodies().is_empty()).flat_map(|goal| variables_in(goal)).collect();
    while let Some((at, given)) =
        waiting.iter().enumerate().find_map(|(at, goal)| Some((at, given_by(goal, &site.bound, &outer)?)))
    {
        site.bound.extend(given);
        site.goals.push(waiting.remove(at));
    }
}

/// The recursive calls in a conjunction, at any depth. `None` if its disjunctions are too many.
fn recursive_calls<'p>(way: &[&'p Goal], members: &[ProcedureId], around: &Site<'p>) -> Option<Vec<Site<'p>>> {
    let mut calls = Vec::new();
    for goal in way.iter().filter(|goal| recurs(goal, members)) {
        if let Some(Call { procedure, arguments }) = goal.call() {
            calls.push(Site { procedure: *procedure, arguments, ..around.clone() });
        }
        for body in goal.bodies() {
            for inner in branches(body).ok()? {
                let mut within = around.clone();
                add_earlier(&mut within, &inner, members);
                calls.extend(deeper(|| recursive_calls(&inner, members, &within))?);
            }
        }
    }
    Some(calls)
}

fn ways<'p>(program: &'p Program, members: &[ProcedureId]) -> Option<Vec<Way<'p>>> {
    let mut ways = Vec::new();
    for &procedure in members {
        for clause in program.procedures[procedure].clauses.iter().filter(|clause| is_recursive(clause, members)) {
            for way in branches(&clause.body).ok()? {
                let mut head =
                    Site { procedure, arguments: &clause.parameters, goals: Vec::new(), bound: Variables::new() };
                add_earlier(&mut head, &way, members);
                ways.push(Way { clause, calls: recursive_calls(&way, members, &head)?, head });
            }
        }
    }
    Some(ways)
}

/// Adds a procedure that plays a `role` in the roll-up of `owner`.
fn add(program: &mut Program, name: &str, owner: ProcedureId, arity: usize, role: RollUp) -> ProcedureId {
    let owner = &program.procedures[owner];
    let id = program.mention(&format!("{name} of {owner}"), arity, owner.span);
    let procedure = &mut program.procedures[id];
    procedure.roll_up = Some(role);
    procedure.declared = true;
    procedure.private = Some(Privacy { module: "roll-ups".into(), name: name.into(), exported: false });
    id
}

/// Whether all of a procedure's rows come from negating or aggregating the recursion.
fn only_folds(procedure: &Procedure, members: &[ProcedureId]) -> bool {
    let folds = |goal: &Goal| matches!(goal.kind, GoalKind::Not(_) | GoalKind::Aggregate { .. });
    let is_fold = |clause: &Clause| {
        is_recursive(clause, members) && clause.body.goals.iter().filter(|goal| recurs(goal, members)).all(folds)
    };
    procedure.inputs.is_empty() && procedure.clauses.iter().all(is_fold)
}

/// A copy of a program in which a call of a member that only folds or negates says for which keys it may have rows.
/// In `cost(P, C) :- parts(P, S), C is S + 1`, nothing else tells the values of `P`.
fn with_keys(original: &Program, members: &[ProcedureId]) -> Option<Program> {
    let ways = ways(original, members)?;
    let mut program = original.clone();
    for &id in members.iter().filter(|&&id| only_folds(&original.procedures[id], members)) {
        let own = || ways.iter().filter(|way| way.head.procedure == id);
        let is_key = |&column: &usize| own().all(|way| way.head.binds(column));
        let columns: Vec<usize> = (0..original.procedures[id].arity).filter(is_key).collect();
        let key = |arguments: &[Term]| Vec::from_iter(columns.iter().map(|&at| arguments[at].clone()));
        let keys = add(&mut program, "keys", id, columns.len(), RollUp::Keys);
        program.procedures[keys].clauses.extend(own().map(|way| way.head.clause(key(way.head.arguments), way.clause)));
        for &member in members {
            for Clause { body, span, .. } in &mut program.procedures[member].clauses {
                let calls = body.goals.iter().filter_map(Goal::call).filter(|call| call.procedure == id);
                let added: Vec<Goal> = calls.map(|call| Goal::calling(keys, key(&call.arguments), *span)).collect();
                body.goals.extend(added);
            }
        }
    }
    Some(program)
}

/// For each member of a recursion, the columns that earlier strata give values at all its sites.
struct Keys<'p> {
    program: &'p Program,
    columns: HashMap<ProcedureId, Vec<usize>>,
}

impl<'p> Keys<'p> {
    fn new(program: &'p Program, members: &[ProcedureId], ways: &[Way<'_>]) -> Keys<'p> {
        let all_columns = |&id: &ProcedureId| (id, Vec::from_iter(0..program.procedures[id].arity));
        let mut columns: HashMap<_, _> = members.iter().map(all_columns).collect();
        for site in ways.iter().flat_map(|way| way.calls.iter().chain([&way.head])) {
            columns.entry(site.procedure).or_default().retain(|&column| site.binds(column));
        }
        Keys { program, columns }
    }

    /// The key of a row, as a call with `_` in its other columns.
    fn of_row(&self, id: ProcedureId, row: &[Term]) -> Term {
        let cell =
            |(at, term): (usize, &Term)| if self.columns[&id].contains(&at) { term.clone() } else { Term::atom("_") };
        Term::compound(self.program.procedures[id].name.clone(), row.iter().enumerate().map(cell))
    }

    fn of(&self, site: &Site<'_>) -> Term {
        self.of_row(site.procedure, site.arguments)
    }

    /// Whether some key needs itself, whatever the data.
    fn are_circular(&self, ways: &[Way<'_>]) -> bool {
        self.columns.values().all(Vec::is_empty)
            || ways.iter().any(|way| way.calls.iter().any(|call| self.of(call) == self.of(&way.head)))
    }
}

/// `clock(0). clock(Next) :- clock(Now), Next is Now + 1, level(_, Next).`
fn clock_clauses(clock: ProcedureId, level: ProcedureId, span: Span) -> Vec<Clause> {
    let variables @ [now, next, any] = &[0, 1, 2].map(Term::Variable);
    let later = Expression::applying(Function::Arithmetic(Arithmetic::Add), [now.clone(), Term::Integer(1)]);
    let goals = vec![
        Goal::calling(clock, vec![now.clone()], span),
        Goal { kind: GoalKind::Compute(Computation::Is(next.clone(), later)), span },
        Goal::calling(level, vec![any.clone(), next.clone()], span),
    ];
    let tick = Clause {
        parameters: vec![next.clone()],
        body: Body { goals },
        variables: vec!["_".into(); variables.len()],
        span,
    };
    vec![Clause::fact(vec![Term::Integer(0)], span), tick]
}

/// Has a clause wait until the clock shows the level of its `key`.
fn wait_for_level(clause: &mut Clause, key: Term, clock: ProcedureId, level: ProcedureId) {
    let time = Term::Variable(clause.variables.len());
    clause.variables.push("_level".into());
    clause.body.goals.push(Goal::calling(clock, vec![time.clone()], clause.span));
    clause.body.goals.push(Goal::calling(level, vec![key, time], clause.span));
}

/// The ways through a recursion and its keys. There are none if its rules are circular whatever the data.
fn keyed_ways<'p>(program: &'p Program, members: &[ProcedureId]) -> Option<(Vec<Way<'p>>, Keys<'p>)> {
    let ways = ways(program, members)?;
    let keys = Keys::new(program, members, &ways);
    (!keys.are_circular(&ways)).then_some((ways, keys))
}

/// Gives the members of one recursion a clock and levels, in a copy of the `original` program. Tells whether it could.
fn layer(original: &Program, members: &[ProcedureId], program: &mut Program) -> bool {
    let Some((ways, keys)) = keyed_ways(original, members) else { return false };
    let level = add(program, "level", members[0], 2, RollUp::Level);
    let clock = add(program, "clock", members[0], 1, RollUp::Clock);
    for Way { clause, head, calls } in &ways {
        let needs = &mut program.procedures[level].clauses;
        needs.extend(calls.iter().map(|call| call.clause(vec![keys.of(head), keys.of(call)], clause)));
        // This gives a level to a key that needs no other.
        needs.push(head.clause(vec![keys.of(head), Term::Integer(0)], clause));
    }
    program.procedures[clock].clauses = clock_clauses(clock, level, original.procedures[members[0]].span);
    for &id in members {
        program.procedures[id].roll_up = Some(RollUp::Member { clock });
        for clause in program.procedures[id].clauses.iter_mut().filter(|clause| is_recursive(clause, members)) {
            wait_for_level(clause, keys.of_row(id, &clause.parameters), clock, level);
        }
    }
    true
}

fn layered_with_keys(original: &Program, members: &[ProcedureId]) -> Option<Program> {
    let keyed = with_keys(original, members)?;
    let mut program = keyed.clone();
    let is_layered = layer(&keyed, members, &mut program);
    is_layered.then_some(program)
}

/// A copy of a program in which the roll-ups wait for their levels, unless it has none.
pub(crate) fn layered(original: &Program) -> Option<Program> {
    let graph = CallGraph::whole(original);
    let closes =
        |&id: &ProcedureId| graph.calls[id].iter().any(|call| call.closed && graph.are_together(id, call.callee));
    let mut copy = None;
    for members in &graph.components {
        if !members.iter().any(closes) || !members.iter().all(|&id| original.procedures[id].is_plain()) {
            continue;
        }
        let program = copy.get_or_insert_with(|| original.clone());
        let is_layered = layer(original, members, program);
        if !is_layered && let Some(layered) = layered_with_keys(program, members) {
            *program = layered;
        }
    }
    copy
}

/// Whether a recursion is a roll-up.
pub(crate) fn is_roll_up(program: &Program, members: &[ProcedureId]) -> bool {
    let has_keys = |program: &Program| keyed_ways(program, members).is_some();
    members.iter().all(|&id| program.procedures[id].is_plain())
        && (has_keys(program) || with_keys(program, members).is_some_and(|keyed| has_keys(&keyed)))
}

pub(crate) const CYCLE_HELP: &str =
    "a negation or an aggregate through recursion needs data in which nothing depends on itself";

/// The message for some keys, each of which needs the next. The last is the first again.
pub(crate) fn cycle_text(cycle: Vec<Term>) -> String {
    let mut names: Vec<String> = cycle.iter().map(|key| key.abridged().replace("'_'", "_")).collect();
    if names.len() > LONGEST_CYCLE_SHOWN {
        let middle = CYCLE_START..names.len() - CYCLE_END;
        names.splice(middle.clone(), [format!("({} more)", middle.len())]);
    }
    format!("the data has a cycle: {}", names.join(" -> "))
}

/// Whether a call is one by which a rule waits for its level.
pub(crate) fn is_wait(program: &Program, call: &Call) -> bool {
    matches!(program.procedures[call.procedure].roll_up, Some(RollUp::Clock | RollUp::Level | RollUp::Keys))
}

/// A copy of a program in which no rule waits for its level.
pub(crate) fn unlayered(layered: &Program) -> Program {
    let mut program = layered.clone();
    for procedure in program.procedures.iter_mut().filter(|it| it.roll_up.is_some()) {
        let is_kept = |goal: &Goal| !matches!(&goal.kind, GoalKind::Call(call) if is_wait(layered, call));
        procedure.clauses.iter_mut().for_each(|clause| clause.body.goals.retain(is_kept));
    }
    program
}
