//! The table algebra at speed: each stratum by semi-naive rounds over sets of codes.
//!
//! A stratum whose rows are all ground takes the tuned path. Any other runs on [`crate::table`].

mod carry;
mod environment;
mod execute;
mod keep;
mod levels;
mod liveness;
mod numbering;
mod plan;
mod query;
mod rewrite;
mod rounds;
mod schedule;
mod step;
mod variant;

pub(crate) use plan::show::show_plan;
pub(crate) use rewrite::{Schema, share_equals, unfold};

use crate::control::lock;
use crate::control::probe::{random_estimate, reached};
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId, RollUp};
use crate::report::error::Result;
use crate::run::context::{Context, Ending};
use crate::store::{Relation, Store};
use crate::table::iterate::{Interpretation, Rounds};
use crate::term::interner::Blocks;
use environment::Environment;
use query::Lowering;
use std::sync::{Arc, Mutex};

/// A relation with fewer rows is stored, whatever it is made from.
const WORTH_AVOIDING: f64 = 300_000.0;

/// The relations of an evaluation, as codes or as terms or both, whichever the strata have needed.
struct Relations<'a> {
    context: &'a Context<'a>,
    /// A procedure's facts until its stratum starts, and its rows from when that ends until nothing more reads them.
    stored: Vec<Option<Arc<Relation>>>,
    terms: Interpretation,
    in_terms: Vec<bool>,
    ground: Vec<bool>,
    /// How many strata are still to read each, and one more if it is wanted.
    readers: Vec<usize>,
    /// By procedure, its stratum if it is not stored. Its callers then read what it calls.
    avoided: Vec<Option<usize>>,
    /// The rows that have been derived since the last sweep.
    unswept: usize,
    ending: Ending,
}

impl Relations<'_> {
    fn decode(&mut self, procedure: ProcedureId) {
        let (context, mut rows, mut decoded) = (self.context, Vec::new(), Default::default());
        let is_new = !std::mem::replace(&mut self.in_terms[procedure], true);
        for relation in self.stored[procedure].iter().filter(|_| is_new) {
            relation.each_row(|row| {
                let codes = row.iter().take(context.program.procedures[procedure].arity);
                rows.push(codes.map(|&code| context.dictionary.decode_sharing(code, &mut decoded)).collect());
            });
        }
        // The order of codes depends on the threads, and `autoinc` would show it.
        rows.sort_unstable();
        rows.into_iter().for_each(|row| _ = self.terms[procedure].insert(row));
    }

    fn encoded(&mut self, procedure: ProcedureId) -> &Arc<Relation> {
        self.stored[procedure].get_or_insert_with(|| {
            let mut rows = Blocks::of_arity(self.context.program.procedures[procedure].arity);
            let (mut block, mut encoded) = (Vec::new(), Default::default());
            for row in self.terms[procedure].as_slice() {
                block.extend(row.iter().map(|term| self.context.dictionary.encode_sharing(term, &mut encoded)));
                block.extend(row.is_empty().then_some(0));
            }
            rows.blocks.push(block);
            Arc::new(Relation::new(rows))
        })
    }

    fn len(&self, procedure: ProcedureId) -> usize {
        self.stored[procedure].as_ref().map_or(self.terms[procedure].len(), |relation| relation.len())
    }

    /// Takes a relation that no stratum is reading.
    fn take(&mut self, procedure: ProcedureId) -> Relation {
        self.encoded(procedure);
        self.terms[procedure] = Default::default();
        self.stored[procedure].take().and_then(Arc::into_inner).expect("a relation's readers have finished")
    }

    /// Counts new rows. Each time that they reach a share of all rows, the indexes that have not been read meanwhile are
    /// dropped. So building one again costs no more than a multiple of the work that was done without it.
    fn sweep(&mut self, derived: usize) {
        self.unswept += derived;
        let held = || self.stored.iter().flatten().map(|relation| relation.len()).sum::<usize>();
        if random_estimate().map_or(self.unswept > 50_000 && self.unswept > held() / 8, |random| random < 0.5) {
            self.unswept = 0;
            self.stored.iter_mut().flatten().filter_map(Arc::get_mut).for_each(Relation::sweep);
        }
    }

    /// Notes the sizes of some relations, if a profile is wanted.
    fn measure(&mut self, procedures: impl Iterator<Item = ProcedureId>) {
        let Some(tally) = &self.context.tally else { return };
        for procedure in Vec::from_iter(procedures.filter(|&id| self.avoided[id].is_none())) {
            let (relation, mut tally) = (self.encoded(procedure), lock(tally));
            let cost = tally.relation(procedure);
            (cost.rows, cost.memory) = (relation.len(), cost.memory.max(relation.bytes()));
        }
    }

    fn iterate_on_tables(&mut self, stratum: &Stratum<'_>, finished: &[ProcedureId], rounds: Rounds) -> Result<()> {
        finished.iter().chain(&stratum.procedures).for_each(|&procedure| self.decode(procedure));
        let mut iterate = || crate::table::iterate::iterate(self.context, stratum, &mut self.terms, rounds);
        // The table algebra numbers values as it meets them, which only one thread does repeatably.
        self.ending = match stratum.numbers_values(self.context.program) {
            true => crate::control::pool::pool(1)?.install(iterate),
            false => iterate(),
        }?;
        for &procedure in &stratum.procedures {
            (self.stored[procedure], self.ground[procedure]) = (None, self.terms[procedure].is_ground());
        }
        Ok(())
    }
}

/// The earlier strata that each must wait for: those that it reads, and the last that numbers values if it does too.
fn needs(context: &Context<'_>, strata: &[Stratum<'_>], finished: &[Vec<ProcedureId>]) -> Vec<Vec<usize>> {
    let (mut home, mut numbering) = (vec![None; context.program.procedures.len()], None);
    let needs_of = |(number, (stratum, finished)): (usize, (&Stratum<'_>, &Vec<ProcedureId>))| {
        stratum.procedures.iter().for_each(|&procedure| home[procedure] = Some(number));
        let before = stratum.numbers_values(context.program).then(|| numbering.replace(number)).flatten();
        finished.iter().filter_map(|&callee| home[callee]).chain(before).collect()
    };
    strata.iter().zip(finished).enumerate().map(needs_of).collect()
}

/// Computes the `wanted` relations from the loaded `rows` of each procedure. With `on_tables`, every
/// stratum is iterated naively on the table algebra.
pub(crate) fn evaluate(
    context: &Context<'_>,
    strata: &[Stratum<'_>],
    schema: &Schema,
    rows: Vec<Blocks>,
    wanted: &[ProcedureId],
    on_tables: bool,
) -> Result<(Vec<Option<Relation>>, Ending)> {
    let (program, dictionary, count) = (context.program, context.dictionary, rows.len());
    let finished: Vec<Vec<ProcedureId>> = strata.iter().map(Stratum::finished_callees).collect();
    let mut readers = vec![0; count];
    finished.iter().flatten().chain(wanted).for_each(|&procedure| readers[procedure] += 1);
    let relations = Mutex::new(Relations {
        context,
        stored: schema.relations(rows).into_iter().map(|relation| Some(Arc::new(relation))).collect(),
        terms: std::iter::repeat_with(Default::default).take(count).collect(),
        in_terms: vec![false; count],
        ground: vec![true; count],
        readers,
        avoided: vec![None; count],
        unswept: 0,
        ending: Ending::Complete,
    });
    let has_rounds = context.max_rounds.is_some() || context.history.is_some();
    let is_tuned = |stratum: &Stratum<'_>| !on_tables && stratum.is_ground(program);
    let in_turn = context.max_rounds.is_some() || context.tally.is_some() || !strata.iter().all(is_tuned);

    let may_avoid = !has_rounds && strata.iter().all(is_tuned);
    let avoidable = if may_avoid { rewrite::avoidable(program, strata, wanted) } else { vec![false; strata.len()] };

    let run = |number: usize, is_abandoned: &(dyn Fn() -> bool + Sync)| {
        let (stratum, mut shared, mut read) = (&strata[number], lock(&relations), finished[number].clone());
        context.begin_stratum(number, strata);
        let keeps_all = stratum.procedures.iter().all(|&id| program.procedures[id].keep == Keep::All);
        let has_rules = !(stratum.rules.is_empty() && stratum.subsumptions.is_empty());
        if shared.ending == Ending::Partial {
            // A later stratum may negate the unfinished one, so nothing of it can be told yet.
            for &procedure in &stratum.procedures {
                let width = shared.take(procedure).width();
                shared.stored[procedure] = Some(Arc::new(Relation::new(Blocks::of_arity(width))));
            }
        } else if !has_rules && keeps_all && context.max_rounds != Some(0) && !context.records(stratum) {
            // Its facts are its rows.
        } else if is_tuned(stratum) && read.iter().all(|&callee| shared.ground[callee]) {
            let avoided: Vec<_> = read.iter().filter_map(|&callee| Some((callee, shared.avoided[callee]?))).collect();
            let rules_of = |callee| avoided.iter().find(|it| it.0 == callee).map(|it| &strata[it.1].rules[..]);
            let unfolded = (!avoided.is_empty()).then(|| rewrite::unfolded(program, stratum, &rules_of));
            let stratum = unfolded.as_ref().unwrap_or(stratum);
            let finished = unfolded.as_ref().map_or_else(|| read.clone(), Stratum::finished_callees);
            let called: Vec<Arc<Relation>> = finished.iter().map(|&callee| shared.encoded(callee).clone()).collect();
            let facts = stratum.procedures.iter().map(|&procedure| shared.take(procedure)).collect();
            drop(shared);
            let lowering = Lowering { program, dictionary, schema, stratum, finished: &finished, counters: 0 };
            let columns =
                schema.columns_for(program, stratum, |id| &called[lowering.slot(id) - stratum.procedures.len()]);
            let largest = called.iter().map(|relation| relation.len()).max().unwrap_or(0) as f64;
            let most = avoidable[number].then(|| {
                random_estimate().map_or((3.0 * largest).max(WORTH_AVOIDING), |random| (random - 0.3) * 100.0)
            });
            let environment = Environment::new(context, Store::new(Vec::new(), called, dictionary), is_abandoned);
            let outcome = rounds::compute(environment, lowering, facts, &columns, most)?;
            shared = lock(&relations);
            match outcome {
                Some((computed, ending)) => {
                    shared.ending = ending;
                    shared.sweep(computed.iter().map(Relation::len).sum());
                    stratum
                        .procedures
                        .iter()
                        .zip(computed)
                        .for_each(|(&id, rows)| shared.stored[id] = Some(Arc::new(rows)));
                }
                None => {
                    reached("avoided relation");
                    shared.avoided[stratum.procedures[0]] = Some(number);
                    return Ok(());
                }
            }
        } else {
            shared.iterate_on_tables(stratum, &read, if on_tables { Rounds::Naive } else { Rounds::SemiNaive })?;
        }
        for &id in stratum.procedures.iter().filter(|&&id| program.procedures[id].roll_up == Some(RollUp::Level)) {
            let needs = shared.take(id);
            shared.stored[id] = Some(Arc::new(levels::levels(&needs, &program.procedures[id], context)?));
            shared.in_terms[id] = false;
        }
        context.count_rows(stratum.procedures.iter().map(|&id| shared.len(id)).sum());
        shared.measure(stratum.procedures.iter().chain(&read).copied());
        let mut unread: Vec<ProcedureId> =
            stratum.procedures.iter().copied().filter(|&id| shared.readers[id] == 0).collect();
        while let Some(callee) = read.pop() {
            shared.readers[callee] -= 1;
            if shared.readers[callee] == 0 {
                unread.push(callee);
                read.extend(shared.avoided[callee].iter().flat_map(|&number| &finished[number]));
            }
        }
        unread.iter().for_each(|&procedure| shared.terms[procedure] = Default::default());
        let unread: Vec<_> = unread.into_iter().filter_map(|procedure| shared.stored[procedure].take()).collect();
        drop(shared);
        unread.into_iter().filter_map(Arc::into_inner).for_each(Relation::free);
        Ok(())
    };
    schedule::in_order(
        &needs(context, strata, &finished),
        if in_turn { 1 } else { rayon::current_num_threads() },
        run,
    )?;
    let mut relations = lock(&relations);
    let result = |id: ProcedureId| {
        let mut relation = (relations.readers[id] > 0).then(|| relations.take(id))?;
        relation.drop_indexes();
        Some(relation)
    };
    Ok(((0..count).map(result).collect(), relations.ending))
}
