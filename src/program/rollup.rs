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
use super::{Body, Call, Clause, Computation, Goal, GoalKind, Privacy, ProcedureId, Program, RollUp};
use crate::report::error::Span;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Expression, Function};
use crate::term::{Term, deeper};
use hashbrown::HashMap;

/// A head or a recursive call, with the goals of earlier strata around it and the variables that those bind.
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
}

/// One way through a recursive clause.
struct Way<'p> {
    clause: &'p Clause,
    head: Site<'p>,
    calls: Vec<Site<'p>>,
}

fn recurs(goal: &Goal, members: &[ProcedureId]) -> bool {
    matches!(&goal.kind, GoalKind::Call(call) if members.contains(&call.procedure))
        || goal.bodies().iter().flat_map(|body| &body.goals).any(|inner| deeper(|| recurs(inner, members)))
}

/// Adds the goals of a conjunction that can run without the recursion to `goals`, and what they bind to `bound`.
fn earlier<'p>(way: &[&'p Goal], members: &[ProcedureId], goals: &mut Vec<&'p Goal>, bound: &mut Variables) {
    let mut waiting: Vec<&Goal> = way.iter().copied().filter(|goal| !recurs(goal, members)).collect();
    let of = |goal: &Goal| {
        let mut variables = Variables::new();
        goal.each_variable(&mut |variable| _ = variables.insert(variable));
        variables
    };
    // A negation may wait for a variable that only the recursion binds.
    let outer: Variables = way.iter().filter(|goal| goal.bodies().is_empty()).flat_map(|goal| of(goal)).collect();
    let gives = |goal: &Goal, bound: &Variables| match &goal.kind {
        GoalKind::Call(_) => Some(of(goal)),
        GoalKind::Unify(a, b) => [a, b].iter().any(|it| variables_of([*it]).is_subset(bound)).then(|| of(goal)),
        GoalKind::Compute(computation) => {
            (&of(goal) - &variables_of(computation.output())).is_subset(bound).then(|| of(goal))
        }
        GoalKind::Aggregate { result, .. } => {
            (&(&of(goal) & &outer) - &variables_of([result])).is_subset(bound).then(|| variables_of([result]))
        }
        _ => (&of(goal) & &outer).is_subset(bound).then(Variables::new),
    };
    while let Some((at, given)) = waiting.iter().enumerate().find_map(|(at, goal)| Some((at, gives(goal, bound)?))) {
        bound.extend(given);
        goals.push(waiting.remove(at));
    }
}

fn find_calls<'p>(
    way: &[&'p Goal],
    members: &[ProcedureId],
    around: &Site<'p>,
    calls: &mut Vec<Site<'p>>,
) -> Option<()> {
    for goal in way.iter().filter(|goal| recurs(goal, members)) {
        let site = |procedure, arguments| Site {
            procedure,
            arguments,
            goals: around.goals.clone(),
            bound: around.bound.clone(),
        };
        if let GoalKind::Call(call) = &goal.kind {
            calls.push(site(call.procedure, &call.arguments));
        }
        for inner in goal.bodies().into_iter().map(branches).collect::<Result<Vec<_>, _>>().ok()?.iter().flatten() {
            let mut within = site(around.procedure, around.arguments);
            earlier(inner, members, &mut within.goals, &mut within.bound);
            deeper(|| find_calls(inner, members, &within, calls))?;
        }
    }
    Some(())
}

fn ways<'p>(program: &'p Program, members: &[ProcedureId]) -> Option<Vec<Way<'p>>> {
    let mut ways = Vec::new();
    for &procedure in members {
        let is_recursive = |clause: &&Clause| clause.body.goals.iter().any(|goal| recurs(goal, members));
        for clause in program.procedures[procedure].clauses.iter().filter(is_recursive) {
            for way in branches(&clause.body).ok()? {
                let mut head =
                    Site { procedure, arguments: &clause.parameters, goals: Vec::new(), bound: Variables::new() };
                earlier(&way, members, &mut head.goals, &mut head.bound);
                let mut calls = Vec::new();
                find_calls(&way, members, &head, &mut calls)?;
                ways.push(Way { clause, head, calls });
            }
        }
    }
    Some(ways)
}

fn add(program: &mut Program, name: &str, owner: ProcedureId, arity: usize, role: RollUp) -> ProcedureId {
    let id =
        program.mention(&format!("{name} of {}", program.procedures[owner]), arity, program.procedures[owner].span);
    let procedure = &mut program.procedures[id];
    (procedure.roll_up, procedure.declared) = (Some(role), true);
    procedure.private = Some(Privacy { module: "roll-ups".into(), name: name.into(), exported: false });
    id
}

fn call(procedure: ProcedureId, arguments: Vec<Term>, span: Span) -> Goal {
    Goal { kind: GoalKind::Call(Call { procedure, arguments }), span }
}

/// A copy of a program in which a call of a member that only folds or negates says for which keys it may have rows.
/// In `cost(P, C) :- parts(P, S), C is S + 1`, nothing else tells the values of `P`.
fn with_keys(original: &Program, members: &[ProcedureId]) -> Option<Program> {
    let (ways, mut program) = (ways(original, members)?, original.clone());
    let callee = |goal: &Goal| if let GoalKind::Call(call) = &goal.kind { Some(call.clone()) } else { None };
    for &id in members {
        let procedure = &original.procedures[id];
        let is_fold = |clause: &Clause| {
            let mut recursive = clause.body.goals.iter().filter(|goal| recurs(goal, members)).peekable();
            recursive.peek().is_some()
                && recursive.all(|it| matches!(it.kind, GoalKind::Not(_) | GoalKind::Aggregate { .. }))
        };
        if !procedure.inputs.is_empty() || !procedure.clauses.iter().all(is_fold) {
            continue;
        }
        let own = || ways.iter().filter(|way| way.head.procedure == id);
        let is_key = |&at: &usize| own().all(|way| variables_of([&way.head.arguments[at]]).is_subset(&way.head.bound));
        let columns: Vec<usize> = (0..procedure.arity).filter(is_key).collect();
        let key = |arguments: &[Term]| Vec::from_iter(columns.iter().map(|&at| arguments[at].clone()));
        let keys = add(&mut program, "keys", id, columns.len(), RollUp::Keys);
        program.procedures[keys].clauses.extend(own().map(|way| way.head.clause(key(way.head.arguments), way.clause)));
        for &member in members {
            for Clause { body, span, .. } in &mut program.procedures[member].clauses {
                let calls: Vec<Call> = body.goals.iter().filter_map(callee).filter(|it| it.procedure == id).collect();
                body.goals.extend(calls.iter().map(|it| call(keys, key(&it.arguments), *span)));
            }
        }
    }
    Some(program)
}

/// Gives the members of one recursion a clock and levels. There is no way if its rules are circular whatever the data.
fn layer(original: &Program, members: &[ProcedureId], program: &mut Program) -> Option<()> {
    let (ways, span) = (ways(original, members)?, original.procedures[members[0]].span);
    let mut keys: HashMap<ProcedureId, Vec<usize>> =
        members.iter().map(|&id| (id, (0..original.procedures[id].arity).collect())).collect();
    for site in ways.iter().flat_map(|way| way.calls.iter().chain([&way.head])) {
        keys.get_mut(&site.procedure)?.retain(|&at| variables_of([&site.arguments[at]]).is_subset(&site.bound));
    }
    let node = |id: ProcedureId, arguments: &[Term]| {
        let procedure = &original.procedures[id];
        let column = |at| if keys[&id].contains(&at) { arguments[at].clone() } else { Term::atom("_") };
        Term::compound(procedure.name.clone(), (0..procedure.arity).map(column))
    };
    let of = |site: &Site<'_>| node(site.procedure, site.arguments);
    if keys.values().all(Vec::is_empty) || ways.iter().any(|way| way.calls.iter().any(|call| of(call) == of(&way.head)))
    {
        return None;
    }
    let level = add(program, "level", members[0], 2, RollUp::Level);
    let clock = add(program, "clock", members[0], 1, RollUp::Clock);
    for Way { clause, head, calls } in &ways {
        let needs = calls.iter().map(|call| (call, of(call))).chain([(head, Term::Integer(0))]);
        program.procedures[level]
            .clauses
            .extend(needs.map(|(site, needed)| site.clause(vec![of(head), needed], clause)));
    }
    let [now, next, any] = [0, 1, 2].map(Term::Variable);
    let later = Expression::Apply(
        Function::Arithmetic(Arithmetic::Add),
        [now.clone(), Term::Integer(1)].map(Expression::Term).into(),
    );
    let step = Goal { kind: GoalKind::Compute(Computation::Is(next.clone(), later)), span };
    let goals = vec![call(clock, vec![now], span), step, call(level, vec![any, next.clone()], span)];
    let tick = |at, goals| Clause { parameters: vec![at], body: Body { goals }, variables: vec!["_".into(); 3], span };
    program.procedures[clock].clauses = vec![tick(Term::Integer(0), Vec::new()), tick(next, goals)];
    for &id in members {
        program.procedures[id].roll_up = Some(RollUp::Member { clock });
        for clause in program.procedures[id]
            .clauses
            .iter_mut()
            .filter(|it| it.body.goals.iter().any(|goal| recurs(goal, members)))
        {
            let (time, span) = (Term::Variable(clause.variables.len()), clause.span);
            clause.variables.push("_level".into());
            let wait =
                [call(clock, vec![time.clone()], span), call(level, vec![node(id, &clause.parameters), time], span)];
            clause.body.goals.extend(wait);
        }
    }
    Some(())
}

fn layered_with_keys(original: &Program, members: &[ProcedureId]) -> Option<Program> {
    let keyed = with_keys(original, members)?;
    let mut program = keyed.clone();
    layer(&keyed, members, &mut program).map(|()| program)
}

/// A copy of a program in which the roll-ups wait for their levels, unless it has none.
pub(crate) fn layered(original: &Program) -> Option<Program> {
    let (graph, mut program) = (CallGraph::new(original, &Vec::from_iter(0..original.procedures.len())), None);
    for members in &graph.components {
        let is_circular =
            members.iter().flat_map(|&id| &graph.calls[id]).any(|call| call.closed && members.contains(&call.callee));
        if is_circular && members.iter().all(|&id| original.procedures[id].is_plain()) {
            let program = program.get_or_insert_with(|| original.clone());
            if layer(original, members, program).is_none() {
                layered_with_keys(program, members).into_iter().for_each(|layered| *program = layered);
            }
        }
    }
    program
}

/// Whether a recursion is a roll-up.
pub(crate) fn is_roll_up(program: &Program, members: &[ProcedureId]) -> bool {
    let mut headings = Program::empty(Default::default());
    headings.procedures = program.procedures.iter().map(super::Procedure::clone_heading).collect();
    members.iter().all(|&id| program.procedures[id].is_plain())
        && (layer(program, members, &mut headings).is_some() || layered_with_keys(program, members).is_some())
}

pub(crate) const CYCLE_HELP: &str =
    "a negation or an aggregate through recursion needs data in which nothing depends on itself";

/// The message for some keys, each of which needs the next. The last is the first again.
pub(crate) fn cycle_text(cycle: Vec<Term>) -> String {
    let mut names: Vec<String> = cycle.iter().map(|key| key.abridged().replace("'_'", "_")).collect();
    if names.len() > 20 {
        names.splice(15..names.len() - 2, [format!("({} more)", names.len() - 17)]);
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
