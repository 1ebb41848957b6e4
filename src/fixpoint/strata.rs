//! An evaluation, stratum by stratum: which engine computes each, what it is given, and what is freed after it.

use super::environment::Environment;
use super::query::Lowering;
use super::relations::Relations;
use super::rewrite::{self, Schema};
use super::rounds::{self, Outcome};
use super::schedule::{self, IsAbandoned};
use crate::control::probe::reached;
use crate::control::{lock, tuning};
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId, RollUp};
use crate::report::error::Result;
use crate::run::context::{Context, Ending};
use crate::store::{Relation, Store};
use crate::table::iterate::Rounds;
use crate::term::interner::Blocks;
use std::sync::{Arc, Mutex};

/// A relation with fewer rows is stored, whatever it is made from.
const WORTH_AVOIDING: f64 = 300_000.0;

/// A plain join is not stored if it has this many times the rows of the largest relation that it joins.
const AVOIDED_GROWTH: f64 = 3.0;

/// What became of a stratum's relations.
#[derive(PartialEq, Eq)]
enum Fate {
    Stored,
    /// Its one relation was too large, and its rules are to take the place of its calls.
    Avoided,
}

struct Evaluation<'a> {
    context: &'a Context<'a>,
    strata: &'a [Stratum<'a>],
    schema: &'a Schema,
    /// By stratum, the procedures of earlier ones that it calls.
    callees: Vec<Vec<ProcedureId>>,
    /// By stratum, whether its relation need not be stored.
    avoidable: Vec<bool>,
    /// Whether every stratum is iterated naively on the table algebra.
    on_tables: bool,
    relations: Mutex<Relations<'a>>,
}

/// The most rows that a join of these relations may give and still be stored.
fn most_worth_storing(called: &[Arc<Relation>]) -> f64 {
    let largest = called.iter().map(|relation| relation.len()).max().unwrap_or(0);
    // In tests the limit is tiny, and sometimes negative, so that small relations are avoided too.
    tuning::amount((AVOIDED_GROWTH * largest as f64).max(WORTH_AVOIDING), -30.0..70.0)
}

impl Evaluation<'_> {
    /// The earlier strata that each must wait for: those that it reads, and the last that numbers values if it does too.
    fn needs(&self) -> Vec<Vec<usize>> {
        let program = self.context.program;
        let mut home = vec![None; program.procedures.len()];
        let mut last_numbering = None;
        let mut all_needs = Vec::new();
        for (number, stratum) in self.strata.iter().enumerate() {
            for &procedure in &stratum.procedures {
                home[procedure] = Some(number);
            }
            let mut needs: Vec<usize> = self.callees[number].iter().filter_map(|&callee| home[callee]).collect();
            if stratum.numbers_values(program) {
                needs.extend(last_numbering);
                last_numbering = Some(number);
            }
            all_needs.push(needs);
        }
        all_needs
    }

    /// Whether a stratum's facts are its rows as they stand. They count as the first round's, so a limit of no rounds, or a
    /// history, must still see that round.
    fn has_only_facts(&self, stratum: &Stratum<'_>) -> bool {
        let keeps_all = stratum.procedures.iter().all(|&id| self.context.program.procedures[id].keep == Keep::All);
        let has_rules = !(stratum.rules.is_empty() && stratum.subsumptions.is_empty());
        !has_rules && keeps_all && self.context.max_rounds != Some(0) && !self.context.records(stratum)
    }

    fn can_run_on_codes(&self, number: usize) -> bool {
        let relations = lock(&self.relations);
        let reads_ground_rows = self.callees[number].iter().all(|&callee| relations.is_ground(callee));
        !self.on_tables && reads_ground_rows && self.strata[number].is_ground(self.context.program)
    }

    fn leave_empty(&self, stratum: &Stratum<'_>) {
        let mut relations = lock(&self.relations);
        for &procedure in &stratum.procedures {
            let width = relations.take(procedure).width();
            relations.put(procedure, Relation::new(Blocks::of_arity(width)));
        }
    }

    /// The stratum with the rules of the avoided relations in place of their calls, if it has any such call.
    fn unfolded(&self, number: usize) -> Option<Stratum<'_>> {
        let relations = lock(&self.relations);
        let with_stratum = |&callee: &ProcedureId| Some((callee, &self.strata[relations.avoided_in(callee)?]));
        let avoided: hashbrown::HashMap<_, _> = self.callees[number].iter().filter_map(with_stratum).collect();
        drop(relations);
        if avoided.is_empty() {
            return None;
        }
        let rules_of = |callee: ProcedureId| avoided.get(&callee).map(|stratum| &stratum.rules[..]);
        Some(rewrite::unfolded(self.context.program, &self.strata[number], &rules_of))
    }

    fn run_on_codes(&self, number: usize, is_abandoned: IsAbandoned<'_>) -> Result<Fate> {
        let Context { program, dictionary, .. } = *self.context;
        let unfolded = self.unfolded(number);
        let stratum = unfolded.as_ref().unwrap_or(&self.strata[number]);
        let finished = unfolded.as_ref().map_or_else(|| self.callees[number].clone(), Stratum::finished_callees);

        let mut relations = lock(&self.relations);
        let called: Vec<Arc<Relation>> = finished.iter().map(|&callee| relations.encoded(callee).clone()).collect();
        let facts = stratum.procedures.iter().map(|&procedure| relations.take(procedure)).collect();
        drop(relations);

        let lowering = Lowering { program, dictionary, schema: self.schema, stratum, finished: &finished, counters: 0 };
        let position = |callee: ProcedureId| lowering.slot(callee) - stratum.procedures.len();
        let columns = self.schema.columns_for(program, stratum, |callee| &called[position(callee)]);
        let most = self.avoidable[number].then(|| most_worth_storing(&called));
        let environment = Environment::new(self.context, Store::new(Vec::new(), called, dictionary), is_abandoned);
        let outcome = rounds::compute(environment, lowering, facts, &columns, most)?;

        let mut relations = lock(&self.relations);
        let Outcome::Computed(computed, ending) = outcome else {
            reached("avoided relation");
            relations.avoid(stratum.procedures[0], number);
            return Ok(Fate::Avoided);
        };
        relations.ending = ending;
        relations.sweep(computed.iter().map(Relation::len).sum());
        for (&procedure, relation) in stratum.procedures.iter().zip(computed) {
            relations.put(procedure, relation);
        }
        Ok(Fate::Stored)
    }

    fn compute(&self, number: usize, is_abandoned: IsAbandoned<'_>) -> Result<Fate> {
        let stratum = &self.strata[number];
        let ending_so_far = lock(&self.relations).ending;
        if ending_so_far == Ending::Partial {
            // This stratum may negate the unfinished one, so nothing of it can be told yet.
            self.leave_empty(stratum);
            return Ok(Fate::Stored);
        }
        if self.has_only_facts(stratum) {
            return Ok(Fate::Stored);
        }
        if self.can_run_on_codes(number) {
            return self.run_on_codes(number, is_abandoned);
        }
        let rounds = if self.on_tables { Rounds::Naive } else { Rounds::SemiNaive };
        lock(&self.relations).iterate_on_tables(stratum, &self.callees[number], rounds)?;
        Ok(Fate::Stored)
    }

    /// A [roll-up](crate::program::rollup) computes a key after the keys that it depends on. This turns the relation of
    /// those dependencies into each key's level: the length of the longest chain below it.
    fn find_levels(&self, stratum: &Stratum<'_>) -> Result<()> {
        for &id in &stratum.procedures {
            let procedure = &self.context.program.procedures[id];
            if procedure.roll_up == Some(RollUp::Level) {
                let dependencies = lock(&self.relations).take(id);
                let levels = super::levels::levels(&dependencies, procedure, self.context)?;
                lock(&self.relations).put(id, levels);
            }
        }
        Ok(())
    }

    /// Counts a finished stratum's rows, and frees the relations that it was the last to need.
    fn close(&self, number: usize) {
        let own = &self.strata[number].procedures;
        let mut relations = lock(&self.relations);
        self.context.count_rows(own.iter().map(|&procedure| relations.len(procedure)).sum());
        relations.measure(own);
        relations.measure(&self.callees[number]);
        let unread = relations.release(number, own, &self.callees);
        drop(relations);
        for relation in unread {
            relation.free();
        }
    }

    fn run_stratum(&self, number: usize, is_abandoned: IsAbandoned<'_>) -> Result<()> {
        self.context.begin_stratum(number, self.strata);
        if self.compute(number, is_abandoned)? == Fate::Stored {
            self.find_levels(&self.strata[number])?;
            self.close(number);
        }
        Ok(())
    }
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
    let are_on_codes = !on_tables && strata.iter().all(|stratum| stratum.is_ground(context.program));
    let avoidable = if are_on_codes && !context.shows_rounds() {
        rewrite::avoidable(context.program, strata, wanted)
    } else {
        vec![false; strata.len()]
    };
    let callees: Vec<Vec<ProcedureId>> = strata.iter().map(Stratum::finished_callees).collect();
    let reads = callees.iter().flatten().chain(wanted).copied();
    let relations = Mutex::new(Relations::new(context, schema.relations(rows), reads));
    let evaluation = Evaluation { context, strata, schema, callees, avoidable, on_tables, relations };

    // A limit on rounds ends the strata in their order, a profile times one at a time, and the table algebra works on
    // all the relations at once.
    let are_side_by_side = are_on_codes && context.max_rounds.is_none() && context.tally.is_none();
    let at_once = if are_side_by_side { rayon::current_num_threads() } else { 1 };
    let run = |number: usize, is_abandoned: IsAbandoned<'_>| evaluation.run_stratum(number, is_abandoned);
    schedule::in_order(&evaluation.needs(), at_once, run)?;

    let mut relations = lock(&evaluation.relations);
    Ok((relations.take_wanted(), relations.ending))
}
