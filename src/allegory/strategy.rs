//! Which procedures are searched, and which are tabled.

use super::order::Safety;
use super::units::Treatment;
use crate::program::rules::{branches, rules};
use crate::program::strata::CallGraph;
use crate::program::{Computation, Goal, GoalKind, Keep, ProcedureId, Program};
use crate::term::Term;
use crate::term::function::Expression;

/// How a query is searched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// In a pure program, tables for the procedures that are Datalog and depth-first search for the rest.
    /// In any other, depth-first search, with tables for left-recursive Datalog, on which that would never end.
    #[default]
    Automatic,
    /// Prolog's search, with its order of answers. Only procedures under `:- table` are tabled.
    DepthFirst,
    /// Tables for every pure procedure, with the calls of a body in any order. Each answer comes once.
    Tabled,
}

#[derive(Clone, Copy)]
struct Nature {
    /// No goal in it or below it depends on the order of search.
    pure: bool,
    /// Bottom-up evaluation can run it.
    safe: bool,
    /// It gives ground rows, if those below it do.
    ground: bool,
    /// It is safe, and no recursion in it or below it builds or takes apart a term.
    datalog: bool,
}

/// Whether a goal runs through the numbers up to `inf`.
fn is_endless(goal: &Goal) -> bool {
    let GoalKind::Compute(Computation::Range { bounds, .. }) = &goal.kind else { return false };
    matches!(bounds.get(1), Some(Expression::Term(Term::Atom(_))))
}

/// Whether a recursion comes back to itself by first calls alone, and makes no new values and no cuts on its way. Prolog's
/// search of it never ends, and its tables are finite.
fn is_left_recursive(program: &Program, members: &[ProcedureId], is_finite: impl Fn(ProcedureId) -> bool) -> bool {
    let clauses = |id: ProcedureId| program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact());
    let is_flat = |terms: &[Term]| terms.iter().all(|term| term.is_ground() || matches!(term, Term::Variable(_)));
    let mut suits = members.iter().flat_map(|&id| clauses(id)).all(|clause| is_flat(&clause.parameters));
    for clause in members.iter().flat_map(|&id| clauses(id)) {
        clause.body.walk(&mut |goal, _| {
            suits &= match &goal.kind {
                GoalKind::Call(call) if members.contains(&call.procedure) => is_flat(&call.arguments),
                GoalKind::Call(call) => {
                    is_finite(call.procedure) || call.arguments.last().is_some_and(|it| it.elements().is_some())
                }
                GoalKind::Unify(a, b) => is_flat(&[a.clone(), b.clone()]),
                GoalKind::Compute(computation) => computation.output().is_none(),
                GoalKind::Cut | GoalKind::Builtin(..) => false,
                _ => true,
            }
        });
    }
    let first = |way: &Vec<&Goal>| match &way.first()?.kind {
        GoalKind::Call(call) if call.arguments.iter().any(|it| !it.is_ground()) => {
            members.binary_search(&call.procedure).ok()
        }
        _ => None,
    };
    let firsts = |&id: &ProcedureId| {
        Vec::from_iter(clauses(id).flat_map(|it| branches(&it.body).unwrap_or_default()).filter_map(|way| first(&way)))
    };
    let (firsts, mut has_cycle) = (Vec::from_iter(members.iter().filter(|_| suits).map(firsts)), false);
    let visit = |found: &[usize]| has_cycle |= found.len() > 1 || firsts[found[0]].contains(&found[0]);
    crate::program::graph::components(
        firsts.len(),
        0..firsts.len(),
        |member, at| firsts[member].get(at).copied(),
        visit,
    );
    has_cycle
}

fn natures(program: &Program, graph: &CallGraph) -> Vec<Nature> {
    let mut natures: Vec<Nature> = Vec::new();
    for (number, members) in graph.components.iter().enumerate() {
        let mut nature = Nature { pure: true, safe: true, ground: true, datalog: true };
        let (mut recursive, mut has_terms) = (false, false);
        for &id in members {
            let procedure = &program.procedures[id];
            nature.pure &= procedure.merge.is_none();
            nature.pure &=
                procedure.is_defined() || crate::syntax::library::find(&procedure.name, procedure.arity).is_none();
            for clause in procedure.all_clauses().filter(|clause| !clause.is_fact()) {
                clause.body.walk(&mut |goal, _| {
                    nature.pure &= !matches!(goal.kind, GoalKind::If { .. } | GoalKind::Cut | GoalKind::Builtin(..));
                    nature.datalog &= !is_endless(goal);
                });
                let rules = rules(id, clause);
                nature.safe &= rules.is_ok();
                for rule in rules.iter().flatten() {
                    let arguments = rule
                        .body
                        .calls
                        .iter()
                        .filter(|call| members.contains(&call.procedure))
                        .flat_map(|call| &call.arguments);
                    nature.ground &= rule.ground;
                    has_terms |= arguments
                        .chain(&rule.parameters)
                        .any(|term| matches!(term, Term::Compound(_)) && !term.is_ground());
                }
            }
            for callee in graph.calls[id].iter().filter_map(|call| graph.component_of[call.callee]) {
                recursive |= callee == number;
                let below = natures.get(callee).copied().unwrap_or(nature);
                (nature.pure, nature.safe) = (nature.pure && below.pure, nature.safe && below.safe);
                (nature.ground, nature.datalog) = (nature.ground && below.ground, nature.datalog && below.datalog);
            }
        }
        nature.datalog &= nature.pure && nature.safe && !(recursive && has_terms);
        natures.push(nature);
    }
    natures
}

/// How a query treats the procedures.
pub(super) struct Treatments {
    pub each: Vec<Treatment>,
    /// Whether all that the query needs is pure.
    pub pure: bool,
    /// By procedure, whether it is computed whole before the query starts, and whether it would be tabled in a pure query
    /// and is searched in this one.
    pub whole: Vec<bool>,
    pub as_written: Vec<bool>,
}

pub(super) fn treatments(
    program: &Program,
    graph: &CallGraph,
    roots: &[ProcedureId],
    strategy: Strategy,
) -> Treatments {
    let natures = natures(program, graph);
    let nature = |id: ProcedureId| graph.component_of[id].map(|component| natures[component]);
    let all_pure = roots.iter().filter_map(|&root| nature(root)).all(|nature| nature.pure);
    let is_finite = |id| nature(id).is_some_and(|nature| nature.datalog);
    let loops =
        |members: &Vec<ProcedureId>| strategy == Strategy::Automatic && is_left_recursive(program, members, is_finite);
    let loops: Vec<bool> = graph.components.iter().map(loops).collect();
    let treatment = |(id, procedure): (ProcedureId, &crate::program::Procedure)| {
        let Some(nature) = nature(id) else { return Treatment::Search };
        let asked = graph.component_of[id].is_some_and(|at| loops[at]) || procedure.tabled || !procedure.is_plain();
        let tabled = asked
            || match strategy {
                Strategy::Automatic => all_pure && nature.datalog,
                Strategy::DepthFirst => false,
                Strategy::Tabled => nature.pure,
            };
        match tabled {
            false => Treatment::Search,
            true if nature.pure => Treatment::Ordered(Safety {
                safe: nature.safe,
                finite: nature.safe && (nature.ground || nature.datalog),
                open: !nature.ground,
            }),
            true => Treatment::Table,
        }
    };
    let (each, mut whole) =
        (Vec::from_iter(program.procedures.iter().enumerate().map(treatment)), vec![false; program.procedures.len()]);
    for (members, nature) in graph.components.iter().zip(&natures) {
        let procedures = || members.iter().map(|&id| &program.procedures[id]);
        let by_rounds = procedures().any(|it| {
            !matches!(it.keep, Keep::All | Keep::Best { .. })
                || !it.subsumptions.is_empty()
                || it.size_limit.is_some()
                || it.counts_rounds()
        });
        // Where the order of the derivations could show, a least model's rounds decide, and a check follows them always.
        let has_model = nature.pure && nature.safe && nature.ground && procedures().any(|it| it.keep != Keep::All);
        let is_whole = by_rounds
            || (has_model && (strategy == Strategy::Tabled || !super::monotone::are_monotone(program, members)));
        members.iter().for_each(|&id| whole[id] = is_whole);
    }
    let as_written = (0..each.len())
        .map(|id| strategy == Strategy::Automatic && each[id] == Treatment::Search && is_finite(id))
        .collect();
    Treatments { each, pure: all_pure, whole, as_written }
}
