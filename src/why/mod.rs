//! Why a fact holds, or why it does not.
//!
//! The procedures that the fact needs are copied into one stratum, so that the round in which a row
//! arrives is the height of its shortest proof. The rounds are recorded, and the proof is read from them
//! backwards. Negations and aggregates consult the originals, which are complete by then.
//!
//! Where the rounds decide the rows, or the numbers of `ord`, the strata stay as `run` has them. A row's rank is then
//! its round in its own stratum, as in `check`.

mod explanation;
mod proof;
mod replay;
#[cfg(test)]
mod tests;

pub use explanation::Explanation;

use crate::control::limits::Alarm;
use crate::io::load::Database;
use crate::job::{Engine, Job};
use crate::program::demand::demanded;
use crate::program::rules::rules;
use crate::program::strata::{CallGraph, Stratum, strata};
use crate::program::{GoalKind, Procedure, ProcedureId, Program};
use crate::report::error::{Result, Sources};
use crate::run::context::Context;
use crate::run::history::{History, Record};
use crate::table::meaning::{Interpretation, Meaning};
use crate::term::Term;
use replay::Recorded;
use std::collections::BTreeSet;

/// A program with the copies added.
struct Ranked {
    program: Program,
    /// By procedure, the one whose rounds are recorded in its place.
    recorded: Vec<ProcedureId>,
    /// Each copy's original, in the order of the copies.
    copied: Vec<ProcedureId>,
    /// The equivalences, the procedures whose rows depend on how the work is cut into rounds, and those in a recursion
    /// with them. They are recorded in their own strata.
    apart: Vec<ProcedureId>,
    /// The procedures that are negated or aggregated.
    closed: BTreeSet<ProcedureId>,
}

impl Ranked {
    fn new(original: &Program, graph: &CallGraph, root: ProcedureId, all_apart: bool) -> Ranked {
        let (mut open, mut closed, mut waiting) = (BTreeSet::from([root]), BTreeSet::new(), vec![root]);
        while let Some(caller) = waiting.pop() {
            for call in &graph.calls[caller] {
                let is_new = if call.closed { closed.insert(call.callee) } else { open.insert(call.callee) };
                waiting.extend((is_new && !call.closed).then_some(call.callee));
            }
        }
        let is_special = |it: &Procedure| !it.is_plain();
        let depends =
            |members: &Vec<ProcedureId>| all_apart || members.iter().any(|&id| is_special(&original.procedures[id]));
        let is_apart: Vec<bool> = graph.components.iter().map(depends).collect();
        let (apart, copied): (Vec<_>, Vec<_>) =
            open.into_iter().partition(|&id| graph.component_of[id].is_some_and(|at| is_apart[at]));
        let (mut program, count) = (original.clone(), original.procedures.len());
        let mut recorded: Vec<ProcedureId> = (0..count + copied.len()).collect();
        copied.iter().zip(count..).for_each(|(&id, copy)| recorded[id] = copy);
        for procedure in copied.iter().map(|&id| &original.procedures[id]) {
            let mut clauses = procedure.clauses.clone();
            for clause in &mut clauses {
                clause.body.walk_mut(&mut |goal, closed| match &mut goal.kind {
                    GoalKind::Call(call) if !closed => call.procedure = recorded[call.procedure],
                    _ => {}
                });
            }
            program.procedures.push(Procedure { clauses, ..procedure.clone_heading() });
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

/// Explains a fact without variables.
pub(crate) fn why(job: &Job<'_>, fact: &str) -> Result<Explanation> {
    let mut sources = Sources::default();
    let base = sources.add("<fact>", fact.into());
    let (root, row) = crate::syntax::fact::read(job.program, fact, base).map_err(|problem| sources.locate(problem))?;
    let graph = CallGraph::new(job.program, &[root]);
    // Some clauses need values from their callers, as a textbook factorial does. They get them from the fact.
    let demand = strata(job.program, &graph, false).is_err().then(|| demanded(job.program, root, Some(&row)));
    let demand = demand.transpose().map_err(|problem| job.program.locate(problem))?;
    job.limits.watch(|alarm| {
        job.pool()?.install(|| match &demand {
            None => explain(job, root, row, &[], alarm),
            Some(demand) => explain(&job.of(&demand.program), demand.root, row, &demand.asked, alarm),
        })
    })
}

/// The calls of the `hidden` procedures are left out of the explanation.
fn explain(
    job: &Job<'_>,
    root: ProcedureId,
    row: Vec<Term>,
    hidden: &[ProcedureId],
    alarm: &Alarm,
) -> Result<Explanation> {
    let (loader, graph) = (job.loader(alarm), CallGraph::new(job.program, &[root]));
    // A value's number depends on what else is loaded and computed, and must be the one that `run` gives it.
    let is_numbered = hidden.is_empty() && graph.needed().any(|id| job.program.procedures[id].numbers_values());
    let outputs = if is_numbered { job.outputs()? } else { Vec::new() };
    let mut roots: Vec<ProcedureId> = outputs.iter().map(|output| output.procedure).chain([root]).collect();
    let (_, _, Database { dictionary, mut rows, warnings }) = job.prepare(&roots, &loader)?;
    let ranked = Ranked::new(job.program, &graph, root, is_numbered);
    let (program, is_selective) = (&ranked.program, |id: &ProcedureId| job.program.procedures[*id].is_selective());
    roots = if is_numbered { roots } else { ranked.closed.iter().chain(&ranked.apart).copied().collect() };
    let mut strata = strata(program, &CallGraph::new(program, &roots), false).map_err(|it| program.locate(it))?;
    if is_numbered {
        strata.truncate(strata.iter().position(|stratum| stratum.has(root)).map_or(0, |last| last + 1));
    }
    strata.extend(Some(ranked.copies()?).filter(|copies| !copies.procedures.is_empty()));
    ranked.copied.iter().for_each(|&id| rows.push(rows[id].clone()));

    let (root, empty) = (ranked.recorded[root], |id: ProcedureId| Record::new(program.procedures[id].arity));
    let mut records: Vec<Option<Record>> = program.procedures.iter().map(|_| None).collect();
    ranked.copied.iter().chain(&ranked.apart).for_each(|&id| records[ranked.recorded[id]] = Some(empty(id)));
    let mut context = Context::new(program, &dictionary, alarm, None);
    // The proofs of rows that are set apart may need any row of the copies.
    let is_last = ranked.apart.is_empty() || (ranked.copied.is_empty() && !is_selective(&root));
    context.history =
        Some(History { records, goal: is_last.then(|| (root, row.clone())), ..History::default() }.into());
    let wanted: Vec<ProcedureId> =
        ranked.apart.iter().copied().filter(is_selective).chain(ranked.closed.clone()).collect();
    let on_tables = job.engine == Engine::Tables;
    let schema = crate::fixpoint::Schema::new(program, &strata, !on_tables);
    let (relations, _) = crate::fixpoint::evaluate(&context, &strata, &schema, rows, &wanted, on_tables)?;
    let History { records, counted, .. } =
        context.history.take().and_then(|it| it.into_inner().ok()).unwrap_or_default();

    let mut interpretation: Interpretation = program.procedures.iter().map(|_| Default::default()).collect();
    let mut finals = hashbrown::HashMap::new();
    for (id, relation) in relations.into_iter().enumerate().filter_map(|(id, relation)| Some((id, relation?))) {
        let (arity, mut last) = (program.procedures[id].arity, is_selective(&id).then(|| empty(id)));
        relation.each_row(|row| {
            last.iter_mut().for_each(|record| record.add_codes(row, 1));
            ranked
                .closed
                .contains(&id)
                .then(|| interpretation[id].insert(row[..arity].iter().map(|&it| dictionary.decode(it)).collect()));
        });
        finals.extend(last.map(|record| (id, Recorded::new(record))));
    }
    for rule in strata.iter_mut().flat_map(|stratum| &mut stratum.rules) {
        rule.body.calls.retain(|call| !crate::program::rollup::is_wait(program, call));
    }
    let replay = replay::Replay {
        meaning: Meaning { context: &context, interpretation: &interpretation },
        records: records.into_iter().map(|record| record.map(Recorded::new)).collect(),
        finals,
        recorded: &ranked.recorded,
    };
    let hidden: Vec<ProcedureId> = hidden.iter().map(|&id| ranked.recorded[id]).collect();
    let nodes = proof::Prover::new(&replay, &strata, &loader, &hidden, &counted).explain(root, row)?;
    Ok(Explanation { nodes, warnings })
}
