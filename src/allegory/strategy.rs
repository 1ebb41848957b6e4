//! Which procedures are searched, and which are tabled.

use super::order::Safety;
use super::units::Treatment;
use crate::program::rules::rules;
use crate::program::strata::CallGraph;
use crate::program::{GoalKind, ProcedureId, Program};
use crate::term::Term;

/// How a query is searched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// In a pure program, tables for the procedures that are Datalog and depth-first search for the rest.
    /// In any other, depth-first search.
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

fn natures(program: &Program, graph: &CallGraph) -> Vec<Nature> {
    let mut natures: Vec<Nature> = Vec::new();
    for (number, members) in graph.components.iter().enumerate() {
        let mut nature = Nature { pure: true, safe: true, ground: true, datalog: true };
        let (mut recursive, mut has_terms) = (false, false);
        for &id in members {
            let procedure = &program.procedures[id];
            nature.pure &=
                procedure.is_defined() || crate::syntax::LIBRARY.find(&procedure.name, procedure.arity).is_none();
            for clause in procedure.all_clauses().filter(|clause| !clause.is_fact()) {
                clause.body.walk(&mut |goal, _| {
                    nature.pure &= !matches!(goal.kind, GoalKind::If { .. } | GoalKind::Cut | GoalKind::Builtin(..))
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

/// The treatment of each procedure for a query of `root`, and whether all that it needs is pure.
pub(super) fn treatments(
    program: &Program,
    graph: &CallGraph,
    roots: &[ProcedureId],
    strategy: Strategy,
) -> (Vec<Treatment>, bool) {
    let natures = natures(program, graph);
    let nature = |id: ProcedureId| graph.component_of[id].map(|component| natures[component]);
    let all_pure = roots.iter().filter_map(|&root| nature(root)).all(|nature| nature.pure);
    let treatment = |(id, procedure): (ProcedureId, &crate::program::Procedure)| {
        let Some(nature) = nature(id) else { return Treatment::Search };
        let asked = procedure.tabled || !procedure.is_plain();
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
    (program.procedures.iter().enumerate().map(treatment).collect(), all_pure)
}
