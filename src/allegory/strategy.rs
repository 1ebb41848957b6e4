//! Which procedures are searched as in Prolog, which are tabled, and which are computed whole.

use super::monotone::are_monotone;
use super::order::Safety;
use super::units::Treatment;
use crate::program::rules::{Rule, branches, rules};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, Goal, GoalKind, Keep, Procedure, ProcedureId, Program, graph};
use crate::syntax::library;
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

/// What holds of a recursion and of all that it calls.
#[derive(Clone, Copy)]
struct Nature {
    /// No goal depends on the order of search.
    is_pure: bool,
    /// Bottom-up evaluation can run it.
    is_safe: bool,
    /// Its rows have no variables.
    is_ground: bool,
    /// It is pure and safe, and no recursion builds or takes apart a term.
    is_datalog: bool,
}

impl Nature {
    const PERFECT: Nature = Nature { is_pure: true, is_safe: true, is_ground: true, is_datalog: true };

    fn and(self, other: Nature) -> Nature {
        Nature {
            is_pure: self.is_pure && other.is_pure,
            is_safe: self.is_safe && other.is_safe,
            is_ground: self.is_ground && other.is_ground,
            is_datalog: self.is_datalog && other.is_datalog,
        }
    }

    fn safety(self) -> Safety {
        let is_finite = self.is_safe && (self.is_ground || self.is_datalog);
        Safety { is_safe: self.is_safe, is_finite, has_open_rows: !self.is_ground }
    }
}

/// Whether a term is a variable or a constant, so that to match it builds nothing and takes nothing apart.
fn is_flat(term: &Term) -> bool {
    term.is_ground() || matches!(term, Term::Variable(_))
}

/// Whether a goal runs through the numbers up to `inf`.
fn is_endless(goal: &Goal) -> bool {
    let GoalKind::Compute(Computation::Range { bounds, .. }) = &goal.kind else { return false };
    matches!(bounds.get(1), Some(Expression::Term(Term::Atom(_))))
}

/// Whether a test holds of each goal of a clause, at any depth.
fn all_goals(clause: &Clause, test: impl Fn(&Goal) -> bool) -> bool {
    let mut all_pass = true;
    clause.body.walk(&mut |goal, _| all_pass &= test(goal));
    all_pass
}

/// Whether a rule's head, or one of its calls into a recursion, has a compound term with variables.
fn builds_terms(rule: &Rule<'_>, recursion: &[ProcedureId]) -> bool {
    let recursive_calls = rule.body.calls.iter().filter(|call| recursion.contains(&call.procedure));
    !recursive_calls.flat_map(|call| &call.arguments).chain(&rule.parameters).all(is_flat)
}

/// The nature of one procedure's own clauses. `recursion` has the procedures that it is recursive with, if it is.
fn own_nature(id: ProcedureId, procedure: &Procedure, recursion: Option<&[ProcedureId]>) -> Nature {
    let is_from_library = !procedure.is_defined() && library::find(&procedure.name, procedure.arity).is_some();
    let mut nature = Nature { is_pure: procedure.merge.is_none() && !is_from_library, ..Nature::PERFECT };
    for clause in procedure.all_clauses().filter(|clause| !clause.is_fact()) {
        let is_impure = |goal: &Goal| matches!(goal.kind, GoalKind::If { .. } | GoalKind::Cut | GoalKind::Builtin(..));
        nature.is_pure &= all_goals(clause, |goal| !is_impure(goal));
        nature.is_datalog &= all_goals(clause, |goal| !is_endless(goal));
        let Ok(rules) = rules(id, clause) else {
            nature.is_safe = false;
            continue;
        };
        for rule in &rules {
            nature.is_ground &= rule.ground;
            nature.is_datalog &= !recursion.is_some_and(|members| builds_terms(rule, members));
        }
    }
    nature.is_datalog &= nature.is_pure && nature.is_safe;
    nature
}

/// By component of the call graph, its nature.
fn natures(program: &Program, graph: &CallGraph) -> Vec<Nature> {
    let mut natures: Vec<Nature> = Vec::new();
    for (number, members) in graph.components.iter().enumerate() {
        let calls = members.iter().flat_map(|&id| &graph.calls[id]);
        let mut nature = Nature::PERFECT;
        let mut recursion = None;
        for callee in calls.filter_map(|call| graph.component_of[call.callee]) {
            if callee == number {
                recursion = Some(&members[..]);
            } else {
                nature = nature.and(natures[callee]);
            }
        }
        for &id in members {
            nature = nature.and(own_nature(id, &program.procedures[id], recursion));
        }
        natures.push(nature);
    }
    natures
}

/// The choice of treatments for one query.
struct Analysis<'a> {
    program: &'a Program,
    graph: &'a CallGraph,
    natures: Vec<Nature>,
    strategy: Strategy,
}

impl Analysis<'_> {
    fn nature(&self, id: ProcedureId) -> Option<Nature> {
        self.graph.component_of[id].map(|component| self.natures[component])
    }

    fn rules_of(&self, id: ProcedureId) -> impl Iterator<Item = &Clause> {
        self.program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact())
    }

    /// Whether a goal in a recursion makes no new value and no cut, so that it leaves that recursion's tables finite.
    fn keeps_tables_finite(&self, goal: &Goal, members: &[ProcedureId]) -> bool {
        match &goal.kind {
            GoalKind::Call(call) if members.contains(&call.procedure) => call.arguments.iter().all(is_flat),
            GoalKind::Call(call) => {
                // As `member(X, [a, b])` does.
                let picks_from_list = call.arguments.last().is_some_and(|last| last.elements().is_some());
                picks_from_list || self.nature(call.procedure).is_some_and(|nature| nature.is_datalog)
            }
            GoalKind::Unify(a, b) => is_flat(a) && is_flat(b),
            GoalKind::Compute(computation) => computation.output().is_none(),
            GoalKind::Cut | GoalKind::Builtin(..) => false,
            _ => true,
        }
    }

    /// The members, by their positions, that some way through a procedure's clauses calls first, with a variable.
    fn first_callees(&self, id: ProcedureId, members: &[ProcedureId]) -> Vec<usize> {
        let ways = self.rules_of(id).flat_map(|clause| branches(&clause.body).unwrap_or_default());
        let first_callee = |way: Vec<&Goal>| match &way.first()?.kind {
            GoalKind::Call(call) if !call.arguments.iter().all(Term::is_ground) => {
                members.binary_search(&call.procedure).ok()
            }
            _ => None,
        };
        ways.filter_map(first_callee).collect()
    }

    /// Whether a recursion comes back to itself by first calls alone, and its tables are finite. Prolog's search of it
    /// would never end, so nothing is lost by tabling it unasked.
    fn is_left_recursive(&self, members: &[ProcedureId]) -> bool {
        let is_finite = |clause: &Clause| {
            clause.parameters.iter().all(is_flat) && all_goals(clause, |goal| self.keeps_tables_finite(goal, members))
        };
        if !members.iter().flat_map(|&id| self.rules_of(id)).all(is_finite) {
            return false;
        }
        let callees: Vec<Vec<usize>> = members.iter().map(|&id| self.first_callees(id, members)).collect();
        let mut has_cycle = false;
        let successor = |member: usize, at: usize| callees[member].get(at).copied();
        graph::components(members.len(), 0..members.len(), successor, |component| {
            has_cycle |= component.len() > 1 || callees[component[0]].contains(&component[0]);
        });
        has_cycle
    }

    /// Whether the strategy tables the members of a recursion, even if they do not ask for it.
    fn tables_unasked(&self, members: &[ProcedureId], nature: Nature, query_is_pure: bool) -> bool {
        match self.strategy {
            Strategy::Automatic => (query_is_pure && nature.is_datalog) || self.is_left_recursive(members),
            Strategy::DepthFirst => false,
            Strategy::Tabled => nature.is_pure,
        }
    }

    fn treatment(&self, procedure: &Procedure, nature: Nature, tables_unasked: bool) -> Treatment {
        if tables_unasked || procedure.tabled || !procedure.is_plain() {
            if nature.is_pure { Treatment::Ordered(nature.safety()) } else { Treatment::Table }
        } else if self.strategy == Strategy::Automatic && nature.is_datalog {
            Treatment::SearchInPlaceOfModel
        } else {
            Treatment::Search
        }
    }

    /// Whether a recursion must be computed whole, in rounds, since tables cannot say which of its rows are kept.
    fn is_whole(&self, members: &[ProcedureId], nature: Nature) -> bool {
        let procedures = || members.iter().map(|&id| &self.program.procedures[id]);
        let needs_rounds = |procedure: &Procedure| {
            !matches!(procedure.keep, Keep::All | Keep::Best { .. })
                || !procedure.subsumptions.is_empty()
                || procedure.size_limit.is_some()
                || procedure.counts_rounds()
        };
        if procedures().any(needs_rounds) {
            return true;
        }
        // With `min` or `max` the order of the derivations could show, and then a least model's rounds decide. A check,
        // whose strategy is `Tabled`, follows those always.
        let keeps_best = procedures().any(|procedure| procedure.keep != Keep::All);
        let has_model = nature.is_pure && nature.is_safe && nature.is_ground;
        keeps_best && has_model && (self.strategy == Strategy::Tabled || !are_monotone(self.program, members))
    }
}

/// How a query treats the procedures.
pub(super) struct Treatments {
    /// By procedure.
    pub each: Vec<Treatment>,
    /// By procedure, whether it is computed whole before the query starts.
    pub is_whole: Vec<bool>,
    /// Whether all that the query needs is pure.
    pub is_pure: bool,
}

impl Treatments {
    pub fn new(program: &Program, graph: &CallGraph, roots: &[ProcedureId], strategy: Strategy) -> Treatments {
        let analysis = Analysis { program, graph, natures: natures(program, graph), strategy };
        let is_pure = roots.iter().filter_map(|&root| analysis.nature(root)).all(|nature| nature.is_pure);
        let count = program.procedures.len();
        let mut treatments = Treatments { each: vec![Treatment::Search; count], is_whole: vec![false; count], is_pure };
        for (members, &nature) in graph.components.iter().zip(&analysis.natures) {
            let tables_unasked = analysis.tables_unasked(members, nature, is_pure);
            let is_whole = analysis.is_whole(members, nature);
            for &id in members {
                treatments.each[id] = analysis.treatment(&program.procedures[id], nature, tables_unasked);
                treatments.is_whole[id] = is_whole;
            }
        }
        treatments
    }
}
