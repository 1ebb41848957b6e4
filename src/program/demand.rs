//! Magic sets: a program whose least model holds only what one goal demands.
//!
//! A procedure gets a version for each pattern of bound arguments that it is called with, and a second
//! procedure that holds the values asked for. What is negated, aggregated or selective is computed whole.

use super::rules::{Variables, branches, rules, variables_of};
use super::strata::CallGraph;
use super::{Body, Call, Clause, Goal, GoalKind, Procedure, ProcedureId, Program};
use crate::control::heed::heed;
use crate::report::error::Problem;
use crate::term::Term;
use hashbrown::HashMap;
use std::cell::OnceCell;

/// A procedure, and for each of its arguments whether the caller gives it a value.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Demand {
    procedure: ProcedureId,
    pattern: Vec<bool>,
}

impl Demand {
    /// Those of some arguments that have values.
    fn given(&self, arguments: &[Term]) -> Vec<Term> {
        arguments.iter().zip(&self.pattern).filter(|&(_, &is_given)| is_given).map(|(term, _)| term.clone()).collect()
    }
}

/// The two procedures that meet a demand.
#[derive(Clone, Copy)]
struct Version {
    rows: ProcedureId,
    /// The values asked for.
    asked: ProcedureId,
}

/// What is known of a recursion, once it has been asked.
#[derive(Clone, Default)]
struct Recursion {
    /// Whether a member keeps only some of its rows, so that all must be computed.
    is_special: OnceCell<bool>,
    /// Whether bottom-up evaluation could run it as it stands, on ground rows.
    is_safe: OnceCell<bool>,
}

struct Rewriter<'p> {
    original: &'p Program,
    graph: CallGraph,
    /// By component.
    recursions: Vec<Recursion>,
    program: Program,
    versions: HashMap<Demand, Version>,
    pending: Vec<Demand>,
}

fn is_known(term: &Term, bound: &Variables) -> bool {
    variables_of([term]).is_subset(bound)
}

/// What a goal that is no call gives values to, if it can run now and is of use in finding a demand.
fn gives(goal: &Goal, bound: &Variables) -> Option<Variables> {
    match &goal.kind {
        GoalKind::Unify(a, b) => (is_known(a, bound) || is_known(b, bound)).then(|| variables_of([a, b])),
        GoalKind::Compute(computation) => {
            let mut is_ready = true;
            for input in computation.inputs() {
                input.each_variable(&mut |variable| is_ready &= bound.contains(&variable));
            }
            is_ready.then(|| variables_of(computation.output()))
        }
        GoalKind::Differ(a, b) => variables_of([a, b]).is_subset(bound).then(Variables::new),
        _ => None,
    }
}

/// Which of the goals of a safe clause comes next: a call with a known argument, or else any call. Such a clause needs no
/// computation to find its demands. Making none keeps them finite, and free of faults.
fn next_if_safe(waiting: &[&Goal], bound: &Variables) -> Option<usize> {
    let is_joined = |call: &Call| call.arguments.iter().any(|argument| is_known(argument, bound));
    let joined = waiting.iter().position(|goal| goal.call().is_some_and(is_joined));
    joined.or_else(|| waiting.iter().position(|goal| goal.call().is_some()))
}

/// Which of the goals of any other clause comes next: the first that can run.
fn next_in_order(waiting: &[&Goal], bound: &Variables) -> Option<usize> {
    waiting.iter().position(|goal| goal.call().is_some() || gives(goal, bound).is_some())
}

impl Rewriter<'_> {
    /// The members of a needed procedure's recursion, and what is known of it.
    fn recursion(&self, id: ProcedureId) -> (&[ProcedureId], &Recursion) {
        let component = self.graph.component_of[id].expect("only a needed procedure is demanded");
        (&self.graph.components[component], &self.recursions[component])
    }

    fn is_whole(&self, id: ProcedureId) -> bool {
        let (members, recursion) = self.recursion(id);
        let procedures = &self.original.procedures;
        *recursion.is_special.get_or_init(|| members.iter().any(|&member| !procedures[member].is_plain()))
            || procedures[id].clauses.iter().all(Clause::is_fact)
    }

    fn is_safe(&self, id: ProcedureId) -> bool {
        let (members, recursion) = self.recursion(id);
        let is_ground = |clause: &Clause| {
            clause.is_fact() || rules(id, clause).is_ok_and(|rules| rules.iter().all(|rule| rule.ground))
        };
        let clauses = || members.iter().flat_map(|&member| &self.original.procedures[member].clauses);
        *recursion.is_safe.get_or_init(|| clauses().all(is_ground))
    }

    fn add_procedure(&mut self, procedure: Procedure) -> ProcedureId {
        self.program.procedures.push(Procedure { declared: true, ..procedure });
        self.program.procedures.len() - 1
    }

    fn version(&mut self, demand: &Demand) -> Version {
        if let Some(&known) = self.versions.get(demand) {
            return known;
        }
        let source = &self.original.procedures[demand.procedure];
        let empty = |arity| Procedure { arity, inputs: Vec::new(), ..source.clone_heading() };
        let rows = self.add_procedure(empty(source.arity));
        let asked = self.add_procedure(empty(demand.pattern.iter().filter(|&&is_given| is_given).count()));
        self.versions.insert(demand.clone(), Version { rows, asked });
        self.pending.push(demand.clone());
        Version { rows, asked }
    }

    /// Gives a version the facts and the rows of files that are asked for. Those stay together, in a procedure with no rules.
    fn add_facts(&mut self, demand: &Demand, version: Version) {
        let source = &self.original.procedures[demand.procedure];
        let facts = source.clauses.iter().filter(|clause| clause.is_fact()).cloned().collect();
        let stored = self.add_procedure(Procedure { clauses: facts, ..source.clone_heading() });
        let mut clause = Clause::calling(stored, source.arity, source.span);
        clause.body.goals.insert(0, Goal::calling(version.asked, demand.given(&clause.parameters), source.span));
        clause.variables.fill("_".into());
        self.program.procedures[version.rows].clauses.push(clause);
    }

    /// What a call in a clause of `caller` demands, once some variables are `bound`.
    fn demand_of(&self, call: &Call, caller: ProcedureId, bound: &Variables) -> Demand {
        // A term that a safe recursion builds for itself could make its demands grow without end.
        let must_stay_finite = self.is_safe(caller) && self.graph.are_together(call.procedure, caller);
        let is_built = |term: &Term| matches!(term, Term::Compound(_)) && !term.is_ground();
        let is_given = |term: &Term| is_known(term, bound) && !(must_stay_finite && is_built(term));
        Demand { procedure: call.procedure, pattern: call.arguments.iter().map(is_given).collect() }
    }

    /// Gives a version one way through a clause, and has each of its calls ask for what the goals before it have found.
    fn add_way(&mut self, demand: &Demand, version: Version, clause: &Clause, mut waiting: Vec<&Goal>) {
        let next = if self.is_safe(demand.procedure) { next_if_safe } else { next_in_order };
        let with = |parameters, goals| Clause {
            parameters,
            body: Body { goals },
            variables: clause.variables.clone(),
            span: clause.span,
        };
        let given = demand.given(&clause.parameters);
        let mut bound = variables_of(&given);
        let mut goals = vec![Goal::calling(version.asked, given, clause.span)];
        while let Some(at) = next(&waiting, &bound) {
            let mut goal = waiting.remove(at).clone();
            if let GoalKind::Call(call) = &mut goal.kind {
                if !self.is_whole(call.procedure) {
                    let inner = self.demand_of(call, demand.procedure, &bound);
                    let Version { rows, asked } = self.version(&inner);
                    self.program.procedures[asked].clauses.push(with(inner.given(&call.arguments), goals.clone()));
                    call.procedure = rows;
                }
                bound.extend(variables_of(&call.arguments));
            } else {
                bound.extend(gives(&goal, &bound).unwrap_or_default());
            }
            goals.push(goal);
        }
        goals.extend(waiting.into_iter().cloned());
        self.program.procedures[version.rows].clauses.push(with(clause.parameters.clone(), goals));
    }

    fn meet(&mut self, demand: &Demand) -> Result<(), Problem> {
        let version = self.versions[demand];
        self.add_facts(demand, version);
        for clause in self.original.procedures[demand.procedure].clauses.iter().filter(|clause| !clause.is_fact()) {
            for way in branches(&clause.body)? {
                heed()?;
                self.add_way(demand, version, clause, way);
            }
        }
        Ok(())
    }
}

/// A program that is rewritten for one call.
pub(crate) struct Demanded {
    pub program: Program,
    /// The procedure that has the call's rows.
    pub root: ProcedureId,
    /// The procedures of the values asked for.
    pub asked: Vec<ProcedureId>,
}

/// The program for a call of `root`, which asks for one `row` or else for all.
pub(crate) fn demanded(original: &Program, root: ProcedureId, row: Option<&[Term]>) -> Result<Demanded, Problem> {
    let graph = CallGraph::new(original, &[root]);
    graph.check_stratified(original)?;
    let mut rewriter = Rewriter {
        original,
        recursions: vec![Recursion::default(); graph.components.len()],
        graph,
        program: original.clone(),
        versions: HashMap::new(),
        pending: Vec::new(),
    };
    let version =
        rewriter.version(&Demand { procedure: root, pattern: vec![row.is_some(); original.procedures[root].arity] });
    let seed = Clause::fact(row.unwrap_or_default().to_vec(), Default::default());
    rewriter.program.procedures[version.asked].clauses.push(seed);
    while let Some(demand) = rewriter.pending.pop() {
        rewriter.meet(&demand)?;
    }
    let asked = rewriter.versions.values().map(|version| version.asked).collect();
    Ok(Demanded { program: rewriter.program, root: version.rows, asked })
}
