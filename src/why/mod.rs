//! Why a fact holds, or why it does not.
//!
//! The program is [`ranked`], so that the round in which a row arrives is the height of its shortest proof. It is run
//! with each round's rows recorded, until the fact arrives. The [`proof`] is then read backwards: a [`replay`] finds,
//! for each row, an instance of a rule whose calls have rows of earlier rounds.
//!
//! Where the rounds decide the rows, or the numbers of `ord`, the strata stay as `run` has them. A row's rank is then
//! its round in its own stratum, as in `check`.

mod explanation;
mod proof;
mod ranked;
mod replay;
#[cfg(test)]
mod tests;

pub use explanation::Explanation;

use crate::control::limits::Alarm;
use crate::fixpoint::{self, Schema};
use crate::io::load::Database;
use crate::job::{Engine, Job};
use crate::program::demand::demanded;
use crate::program::strata::{CallGraph, Stratum, strata};
use crate::program::{ProcedureId, rollup};
use crate::report::error::{Result, Sources};
use crate::run::context::Context;
use crate::run::history::{History, Record};
use crate::store::Relation;
use crate::table::meaning::{Interpretation, Meaning};
use crate::term::Term;
use crate::term::interner::Blocks;
use hashbrown::HashMap;
use proof::Prover;
use ranked::{Copying, Ranked};
use replay::{Recorded, Replay};

/// What is to be explained.
struct Question<'a> {
    job: Job<'a>,
    procedure: ProcedureId,
    row: Vec<Term>,
    /// The procedures that a rewriting for the fact has added. Their calls are left out of the explanation.
    hidden: &'a [ProcedureId],
}

/// Explains a fact without variables.
pub(crate) fn why(job: &Job<'_>, fact: &str) -> Result<Explanation> {
    let program = job.program;
    let mut sources = Sources::default();
    let start = sources.add("<fact>", fact.into());
    let (procedure, row) =
        crate::syntax::fact::read(program, fact, start).map_err(|problem| sources.locate(problem))?;
    job.limits.watch(|alarm| {
        let pool = job.pool()?;
        if strata(program, &CallGraph::new(program, &[procedure]), false).is_ok() {
            return pool.install(|| Question { job: job.clone(), procedure, row, hidden: &[] }.explain(alarm));
        }
        // Some clauses need values from their callers, as a textbook factorial does. They get them from the fact.
        let demand = demanded(program, procedure, Some(&row)).map_err(|problem| program.locate(problem))?;
        let question = Question { job: job.of(&demand.program), procedure: demand.root, row, hidden: &demand.asked };
        pool.install(|| question.explain(alarm))
    })
}

/// The relations that a replay reads whole, from those that the run has left.
struct Finished {
    /// The rows of the procedures that are negated or aggregated.
    interpretation: Interpretation,
    /// The rows that are left of the procedures that may drop some.
    finals: HashMap<ProcedureId, Recorded>,
}

impl Finished {
    fn new(relations: Vec<Option<Relation>>, ranked: &Ranked, context: &Context<'_>) -> Result<Finished> {
        let procedures = &ranked.program.procedures;
        let interpretation = procedures.iter().map(|_| Default::default()).collect();
        let mut finished = Finished { interpretation, finals: HashMap::new() };
        for (id, relation) in relations.into_iter().enumerate() {
            let Some(relation) = relation else { continue };
            let arity = procedures[id].arity;
            if procedures[id].is_selective() {
                let mut record = Record::new(arity);
                relation.each_row(|row| record.add_codes(row, 1));
                finished.finals.insert(id, Recorded::new(record));
            }
            if ranked.closed.contains(&id) {
                relation.each_row(|row| {
                    if !context.alarm.is_raised() {
                        let terms = row[..arity].iter().map(|&code| context.dictionary.decode(code));
                        finished.interpretation[id].insert(terms.collect());
                    }
                });
            }
            context.alarm.check()?;
        }
        Ok(finished)
    }
}

impl Question<'_> {
    fn explain(self, alarm: &Alarm) -> Result<Explanation> {
        let (job, loader) = (&self.job, self.job.loader(alarm));
        let graph = CallGraph::new(job.program, &[self.procedure]);
        // A value's number depends on what else is loaded and computed, and must be the one that `run` gives it.
        let has_numbers =
            self.hidden.is_empty() && graph.needed().any(|id| job.program.procedures[id].numbers_values());
        let (copying, outputs) =
            if has_numbers { (Copying::Nothing, job.outputs()?) } else { (Copying::WherePossible, Vec::new()) };
        let loaded: Vec<ProcedureId> = outputs.iter().map(|output| output.procedure).chain([self.procedure]).collect();
        let Database { dictionary, rows, warnings } = job.prepare(&loaded, &loader)?.database;

        let ranked = Ranked::new(job.program, &graph, self.procedure, copying);
        let mut strata = if has_numbers { self.strata_as_run(&ranked, &loaded)? } else { strata_with_copies(&ranked)? };
        let mut context = Context::new(&ranked.program, &dictionary, alarm, None);
        context.history = Some(self.empty_history(&ranked).into());
        let relations = self.run(&context, &ranked, &strata, rows)?;
        let History { records, counted, .. } =
            context.history.take().and_then(|it| it.into_inner().ok()).unwrap_or_default();
        let Finished { interpretation, finals } = Finished::new(relations, &ranked, &context)?;

        // A roll-up's rules wait for their levels by calls that the user never wrote.
        for rule in strata.iter_mut().flat_map(|stratum| &mut stratum.rules) {
            rule.body.calls.retain(|call| !rollup::is_wait(&ranked.program, call));
        }
        let replay = Replay {
            meaning: Meaning { context: &context, interpretation: &interpretation },
            records: records.into_iter().map(|record| record.map(Recorded::new)).collect(),
            finals,
            recorded: &ranked.recorded,
            counted: &counted,
        };
        let hidden: Vec<ProcedureId> = self.hidden.iter().map(|&id| ranked.recorded[id]).collect();
        let nodes =
            Prover::new(&replay, &strata, &loader, &hidden).explain(ranked.recorded[self.procedure], &self.row)?;
        Ok(Explanation { nodes, warnings })
    }

    /// The strata that `run` would compute for some roots, up to the fact's own.
    fn strata_as_run<'r>(&self, ranked: &'r Ranked, roots: &[ProcedureId]) -> Result<Vec<Stratum<'r>>> {
        let mut strata = strata_for(ranked, roots)?;
        let own = strata.iter().position(|stratum| stratum.has(self.procedure));
        strata.truncate(own.map_or(0, |own| own + 1));
        Ok(strata)
    }

    /// An empty record for each procedure that a proof may go through.
    fn empty_history(&self, ranked: &Ranked) -> History {
        let procedures = &ranked.program.procedures;
        let mut records = vec![None; procedures.len()];
        for &id in ranked.copied.iter().chain(&ranked.apart) {
            records[ranked.recorded[id]] = Some(Record::new(procedures[id].arity));
        }
        // The run must go on past the fact if that may yet be dropped. It must too if there are both copies and rows that
        // are set apart, whose proofs may need any row of the copies.
        let root = ranked.recorded[self.procedure];
        let may_stop = ranked.apart.is_empty() || (ranked.copied.is_empty() && !procedures[root].is_selective());
        History { records, goal: may_stop.then(|| (root, self.row.clone())), ..History::default() }
    }

    /// Runs the strata from the loaded `rows`, and gives the relations that a replay reads whole.
    fn run(
        &self,
        context: &Context<'_>,
        ranked: &Ranked,
        strata: &[Stratum<'_>],
        mut rows: Vec<Blocks>,
    ) -> Result<Vec<Option<Relation>>> {
        for &original in &ranked.copied {
            context.alarm.check()?;
            rows.push(rows[original].clone());
        }
        let selective = ranked.apart.iter().filter(|&&id| ranked.program.procedures[id].is_selective());
        let wanted: Vec<ProcedureId> = selective.chain(&ranked.closed).copied().collect();
        let on_tables = self.job.engine == Engine::Tables;
        let schema = Schema::new(&ranked.program, strata, !on_tables);
        let (relations, _) = fixpoint::evaluate(context, strata, &schema, rows, &wanted, on_tables)?;
        Ok(relations)
    }
}

fn strata_for<'r>(ranked: &'r Ranked, roots: &[ProcedureId]) -> Result<Vec<Stratum<'r>>> {
    let program = &ranked.program;
    strata(program, &CallGraph::new(program, roots), false).map_err(|problem| program.locate(problem))
}

/// The strata of the originals that are still consulted, and then that of the copies.
fn strata_with_copies(ranked: &Ranked) -> Result<Vec<Stratum<'_>>> {
    let consulted: Vec<ProcedureId> = ranked.closed.iter().chain(&ranked.apart).copied().collect();
    let mut strata = strata_for(ranked, &consulted)?;
    strata.extend(ranked.copies()?);
    Ok(strata)
}
