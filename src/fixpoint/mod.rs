//! The table algebra at speed: strata in order, each by semi-naive rounds over sets of codes.
//!
//! A stratum whose rows are all ground takes the tuned path. Any other runs on [`crate::table`].

mod carry;
mod execute;
mod keep;
mod plan;
mod rounds;
pub(crate) mod store;
mod variant;

pub(crate) use plan::leading_columns;
pub(crate) use plan::show::show_plan;

use crate::context::{Context, Ending};
use crate::error::Result;
use crate::program::strata::Stratum;
use crate::program::{Keep, ProcedureId};
use crate::table::iterate::{Interpretation, Rounds};
use crate::term::interner::Blocks;
use store::{Relation, Store, Version};

/// The relations of an evaluation, as codes or as terms or both, whichever the strata have needed.
struct Relations<'a> {
    context: &'a Context<'a>,
    store: Store,
    terms: Interpretation,
    in_store: Vec<bool>,
    in_terms: Vec<bool>,
}

impl Relations<'_> {
    fn decode(&mut self, procedure: ProcedureId) {
        if !std::mem::replace(&mut self.in_terms[procedure], true) {
            let (arity, mut decoded) = (self.context.program.procedures[procedure].arity, Default::default());
            self.store[Version::all(procedure)].each_row(|row| {
                let terms = row[..arity].iter().map(|&code| self.context.dictionary.decode_sharing(code, &mut decoded));
                self.terms[procedure].insert(terms.collect());
            });
        }
    }

    fn encode(&mut self, procedure: ProcedureId) {
        if !std::mem::replace(&mut self.in_store[procedure], true) {
            let mut rows = Blocks::of_arity(self.context.program.procedures[procedure].arity);
            let (mut block, mut encoded) = (Vec::new(), Default::default());
            for row in self.terms[procedure].as_slice() {
                block.extend(row.iter().map(|term| self.context.dictionary.encode_sharing(term, &mut encoded)));
                block.extend(row.is_empty().then_some(0));
            }
            rows.blocks.push(block);
            self.store[Version::all(procedure)] = Relation::new(rows);
        }
    }

    /// Notes the sizes of a stratum's relations and of those that it has indexed, if a profile is wanted.
    fn measure(&mut self, stratum: &Stratum<'_>) {
        let Some(tally) = &self.context.tally else { return };
        for &procedure in stratum.procedures.iter().chain(&stratum.callees()) {
            self.encode(procedure);
            let (relation, mut tally) = (&self.store[Version::all(procedure)], crate::term::dictionary::lock(tally));
            let cost = tally.relation(procedure);
            (cost.rows, cost.memory) = (relation.len(), cost.memory.max(relation.bytes()));
        }
    }

    fn forget(&mut self, procedure: ProcedureId) {
        self.store.take(Version::all(procedure)).free();
        self.terms[procedure] = Default::default();
    }
}

/// Computes the `wanted` relations from the loaded `rows` of each procedure. With `on_tables`, every
/// stratum is iterated naively on the table algebra.
pub(crate) fn evaluate(
    context: &Context<'_>,
    strata: &[Stratum<'_>],
    rows: Vec<Blocks>,
    wanted: &[ProcedureId],
    on_tables: bool,
) -> Result<(Vec<Option<Relation>>, Ending)> {
    let (program, count) = (context.program, rows.len());
    let mut columns = plan::set_columns(program, strata);
    let terms = std::iter::repeat_with(Default::default).take(count).collect();
    let mut relations = Relations {
        context,
        store: Store::new(rows),
        terms,
        in_store: vec![true; count],
        in_terms: vec![false; count],
    };
    let callees: Vec<Vec<ProcedureId>> = strata.iter().map(Stratum::callees).collect();
    let mut last_use = vec![0; count];
    callees
        .iter()
        .enumerate()
        .for_each(|(number, callees)| callees.iter().for_each(|&callee| last_use[callee] = number));
    wanted.iter().for_each(|&procedure| last_use[procedure] = usize::MAX);

    let (mut ground, mut ending) = (vec![true; count], Ending::Complete);
    for (number, (stratum, callees)) in strata.iter().zip(&callees).enumerate() {
        context.begin_stratum(number, strata);
        let only_facts = stratum.rules.is_empty()
            && stratum.subsumptions.is_empty()
            && context.max_rounds != Some(0)
            && context.history.is_none();
        if ending == Ending::Partial {
            // A later stratum may negate the unfinished one, so nothing of it can be told yet.
            stratum.procedures.iter().for_each(|&procedure| relations.forget(procedure));
        } else if only_facts && stratum.procedures.iter().all(|&id| program.procedures[id].keep == Keep::All) {
            relations.measure(stratum);
            continue;
        } else if !on_tables
            && stratum.rules.iter().all(|rule| rule.ground)
            && callees.iter().all(|&callee| ground[callee])
        {
            callees.iter().for_each(|&callee| relations.encode(callee));
            plan::adapt_columns(stratum, &mut relations.store, &mut columns, program);
            ending = rounds::iterate(context, stratum, &mut relations.store, &columns)?;
        } else {
            callees.iter().chain(&stratum.procedures).for_each(|&procedure| relations.decode(procedure));
            let rounds = if on_tables { Rounds::Naive } else { Rounds::SemiNaive };
            ending = crate::table::iterate::iterate(context, stratum, &mut relations.terms, rounds)?;
            for &procedure in &stratum.procedures {
                (relations.in_store[procedure], ground[procedure]) = (false, relations.terms[procedure].is_ground());
            }
        }
        relations.measure(stratum);
        callees.iter().filter(|&&callee| last_use[callee] == number).for_each(|&callee| relations.forget(callee));
    }
    let finished = |procedure: ProcedureId| {
        (last_use[procedure] == usize::MAX).then(|| {
            relations.encode(procedure);
            relations.store.take(Version::all(procedure)).finished()
        })
    };
    Ok(((0..count).map(finished).collect(), ending))
}
