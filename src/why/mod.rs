//! Why a fact holds, or why it does not.
//!
//! The procedures that the fact needs are copied into one stratum, so that the round in which a row
//! arrives is the height of its shortest proof. The rounds are recorded, and the proof is read from them
//! backwards. Negations and aggregates consult the originals, which are complete by then.

mod explanation;
mod proof;
mod replay;
#[cfg(test)]
mod tests;

pub use explanation::Explanation;

use crate::context::Context;
use crate::error::{Result, Sources, Span};
use crate::evaluation::{Engine, Evaluation};
use crate::history::{History, Record};
use crate::io::load::Database;
use crate::limits::Alarm;
use crate::program::rules::rules;
use crate::program::strata::{CallGraph, Stratum, strata};
use crate::program::{Body, Call, Clause, Goal, GoalKind, Keep, Procedure, ProcedureId, Program};
use crate::table::meaning::{Interpretation, Meaning};
use crate::term::Term;
use std::collections::BTreeSet;

/// A program with the copies added.
struct Ranked {
    program: Program,
    /// By procedure, the one whose rounds are recorded in its place.
    recorded: Vec<ProcedureId>,
    /// Each copy's original, in the order of the copies.
    copied: Vec<ProcedureId>,
    /// The procedures whose rows depend on how the work is cut into rounds, and those in a recursion with
    /// them. They are recorded in their own strata.
    apart: Vec<ProcedureId>,
    /// The procedures that are negated or aggregated.
    closed: BTreeSet<ProcedureId>,
}

/// The clauses that make a relation reflexive, symmetric and transitive.
fn equivalence(procedure: ProcedureId, span: Span) -> [Clause; 3] {
    let pair = |pair: &[usize; 2]| pair.map(Term::Variable).to_vec();
    let shapes: [([usize; 2], &[[usize; 2]]); 3] =
        [([1, 0], &[[0, 1]]), ([0, 0], &[[0, 1]]), ([0, 2], &[[0, 1], [1, 2]])];
    shapes.map(|(head, calls)| {
        let goal = |call| Goal { kind: GoalKind::Call(Call { procedure, arguments: pair(call) }), span };
        Clause {
            parameters: pair(&head),
            body: Body { goals: calls.iter().map(goal).collect() },
            ..Clause::calling(procedure, 3, span)
        }
    })
}

impl Ranked {
    fn new(original: &Program, graph: &CallGraph, root: ProcedureId) -> Ranked {
        let (mut open, mut closed, mut waiting) = (BTreeSet::from([root]), BTreeSet::new(), vec![root]);
        while let Some(caller) = waiting.pop() {
            for call in &graph.calls[caller] {
                let is_new = if call.closed { closed.insert(call.callee) } else { open.insert(call.callee) };
                waiting.extend((is_new && !call.closed).then_some(call.callee));
            }
        }
        let depends =
            |members: &Vec<ProcedureId>| members.iter().any(|&id| original.procedures[id].depends_on_rounds());
        let is_apart: Vec<bool> = graph.components.iter().map(depends).collect();
        let (apart, copied): (Vec<_>, Vec<_>) =
            open.into_iter().partition(|&id| graph.component_of[id].is_some_and(|at| is_apart[at]));
        let (mut program, count) = (original.clone(), original.procedures.len());
        let mut recorded: Vec<ProcedureId> = (0..count + copied.len()).collect();
        copied.iter().zip(count..).for_each(|(&id, copy)| recorded[id] = copy);
        for procedure in copied.iter().map(|&id| &original.procedures[id]) {
            let mut clauses = procedure.clauses.clone();
            if procedure.keep == Keep::Equivalence {
                clauses.extend(equivalence(program.procedures.len(), procedure.span));
            }
            for clause in &mut clauses {
                clause.body.walk_mut(&mut |goal, closed| match &mut goal.kind {
                    GoalKind::Call(call) if !closed => call.procedure = recorded[call.procedure],
                    _ => {}
                });
            }
            program.procedures.push(Procedure { clauses, keep: Keep::All, ..procedure.clone_heading() });
        }
        Ranked { program, recorded, copied, apart, closed }
    }

    fn copies(&self) -> Result<Stratum<'_>> {
        let procedures: Vec<ProcedureId> = self.copied.iter().map(|&id| self.recorded[id]).collect();
        let mut stratum = Stratum { procedures, rules: Vec::new(), subsumptions: Vec::new() };
        for &id in &stratum.procedures {
            for clause in self.program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact()) {
                stratum.rules.extend(rules(id, clause).map_err(|problem| self.program.locate(problem))?);
            }
        }
        Ok(stratum)
    }
}

impl Evaluation<'_> {
    /// Explains a fact without variables, such as `path(a, c)`: by a proof of the least height if it holds,
    /// and otherwise by the goal at which each clause fails.
    ///
    /// ```
    /// let program = emden::Program::parse("edge(a, b). path(X, Y) :- edge(X, Y).")?;
    /// let explanation = program.evaluation().why("path(a, b)")?;
    /// assert!(explanation.holds() && explanation.to_string().contains("└─ edge(a, b)"));
    /// # Ok::<(), emden::Error>(())
    /// ```
    pub fn why(&self, fact: &str) -> Result<Explanation> {
        let mut sources = Sources::default();
        let base = sources.add("<fact>", fact.into());
        let (root, row) =
            crate::syntax::fact::read(self.program, fact, base).map_err(|problem| sources.locate(problem))?;
        self.limits.watch(|alarm| self.pool()?.install(|| self.explain(root, row, alarm)))
    }

    fn explain(&self, root: ProcedureId, row: Vec<Term>, alarm: &Alarm) -> Result<Explanation> {
        let (loader, graph) = (self.loader(alarm), CallGraph::new(self.program, &[root]));
        let (_, _, Database { dictionary, mut rows, warnings }) = self.prepare(&[root], &loader)?;
        let ranked = Ranked::new(self.program, &graph, root);
        let (program, root) = (&ranked.program, ranked.recorded[root]);
        let wanted: Vec<ProcedureId> = ranked.closed.iter().chain(&ranked.apart).copied().collect();
        let mut strata =
            strata(program, &CallGraph::new(program, &wanted), false).map_err(|problem| program.locate(problem))?;
        strata.extend(Some(ranked.copies()?).filter(|copies| !copies.procedures.is_empty()));
        ranked.copied.iter().for_each(|&id| rows.push(rows[id].clone()));

        let empty = |id: ProcedureId| Record::new(program.procedures[id].arity);
        let mut records: Vec<Option<Record>> = program.procedures.iter().map(|_| None).collect();
        ranked.copied.iter().chain(&ranked.apart).for_each(|&id| records[ranked.recorded[id]] = Some(empty(id)));
        let mut context = Context::new(program, &dictionary, alarm, None);
        // The proofs of rows that are set apart may need any row of the copies.
        context.history = Some(History { records, goal: ranked.apart.is_empty().then(|| (root, row.clone())) }.into());
        let on_tables = self.engine == Engine::Tables;
        let schema = crate::fixpoint::Schema::new(program, &strata, !on_tables);
        let (relations, _) = crate::fixpoint::evaluate(&context, &strata, &schema, rows, &wanted, on_tables)?;
        let history = context.history.take().and_then(|history| history.into_inner().ok());

        let mut interpretation: Interpretation = program.procedures.iter().map(|_| Default::default()).collect();
        let mut finals = hashbrown::HashMap::from_iter(ranked.apart.iter().map(|&id| (id, empty(id))));
        for (id, relation) in relations.into_iter().enumerate().filter_map(|(id, relation)| Some((id, relation?))) {
            relation.each_row(|row| {
                let row: Vec<Term> =
                    row[..program.procedures[id].arity].iter().map(|&code| dictionary.decode(code)).collect();
                finals.get_mut(&id).into_iter().for_each(|record| record.add_terms(&row, 0, &dictionary));
                ranked.closed.contains(&id).then(|| interpretation[id].insert(row));
            });
        }
        let replay = replay::Replay {
            meaning: Meaning { context: &context, interpretation: &interpretation },
            records: history.map(|history| history.records).unwrap_or_default(),
            finals,
            recorded: &ranked.recorded,
        };
        let nodes = proof::Prover::new(&replay, &strata, &loader).explain(root, row)?;
        Ok(Explanation { nodes, warnings })
    }
}
