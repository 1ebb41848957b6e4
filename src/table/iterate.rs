//! The operator M_I, iterated to its least fixpoint (definition 13).

pub(crate) use super::meaning::Interpretation;
use super::meaning::Meaning;
use super::{Relation, keep};
use crate::program::Keep;
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::run::context::{Context, Ending};
use crate::term::function::Fault;
use rayon::prelude::*;

/// Which rows a round joins. The rounds give the same relations either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rounds {
    /// All of them, as the paper does.
    Naive,
    /// Only those combinations with a row that is new since the round before.
    SemiNaive,
}

/// The values of `rules`, gathered for each of the stratum's procedures. With `deltas`, only what
/// follows from one of those rows.
fn derive(
    meaning: Meaning<'_>,
    stratum: &Stratum<'_>,
    rules: &[Rule<'_>],
    deltas: Option<&[Relation]>,
) -> Result<Vec<Relation>> {
    let mut tasks = Vec::new();
    for rule in rules {
        let Some(deltas) = deltas else {
            tasks.push((rule, None));
            continue;
        };
        for (position, call) in rule.body.calls.iter().enumerate() {
            let new = stratum.position(call.procedure).map(|member| &deltas[member]).filter(|new| new.len() > 0);
            tasks.extend(new.map(|new| (rule, Some((position, new)))));
        }
    }
    let values: Vec<Result<Relation>> = match &meaning.context.tally {
        None => tasks.par_iter().map(|&(rule, changed)| meaning.of_rule(rule, changed)).collect(),
        Some(tally) => Vec::from_iter(tasks.iter().map(|&(rule, changed)| {
            let (start, value) = (std::time::Instant::now(), meaning.of_rule(rule, changed)?);
            let bytes = value.len() * rule.parameters.len() * size_of::<crate::term::Term>();
            crate::control::lock(tally).charge(rule, start.elapsed(), value.len(), bytes);
            Ok(value)
        })),
    };
    let mut by_procedure: Vec<Vec<Relation>> = stratum.procedures.iter().map(|_| Vec::new()).collect();
    for ((rule, _), value) in tasks.into_iter().zip(values) {
        let (value, procedure) = (value?, &meaning.context.program.procedures[rule.procedure]);
        if (procedure.keep != Keep::All || procedure.is_selective()) && !value.is_ground() {
            return Err(rule.fault(meaning.context.program, &Fault::Unbound, rule.clause.span));
        }
        by_procedure[stratum.position(rule.procedure).unwrap_or_default()].push(value);
    }
    Ok(by_procedure.into_iter().map(Relation::union).collect())
}

fn without(relation: &Relation, dropped: impl Fn(&[crate::term::Term]) -> bool) -> Relation {
    relation.as_slice().iter().filter(|row| !dropped(row)).cloned().collect()
}

/// Drops the subsumed rows: first the new ones, and then the old ones that those left subsume.
fn subsume(
    context: &Context<'_>,
    stratum: &Stratum<'_>,
    interpretation: &mut Interpretation,
    deltas: &mut [Relation],
) -> Result<()> {
    for old_too in [false, true] {
        let dropped = derive(Meaning { context, interpretation }, stratum, &stratum.subsumptions, None)?;
        for ((&id, dropped), new) in stratum.procedures.iter().zip(dropped).zip(deltas.iter_mut()) {
            interpretation[id] =
                without(&interpretation[id], |row| dropped.covers(row) && (old_too || new.covers(row)));
            *new = without(new, |row| dropped.covers(row));
        }
    }
    Ok(())
}

/// Computes a stratum's relations. They hold its facts at first, which count as the first round's rows.
pub(crate) fn iterate(
    context: &Context<'_>,
    stratum: &Stratum<'_>,
    interpretation: &mut Interpretation,
    rounds: Rounds,
) -> Result<Ending> {
    let mut facts: Vec<Relation> =
        stratum.procedures.iter().map(|&id| std::mem::take(&mut interpretation[id])).collect();
    let (mut deltas, mut ending): (Option<Vec<Relation>>, _) = (None, Ending::Complete);
    let naive =
        rounds == Rounds::Naive && !stratum.procedures.iter().any(|&id| context.program.procedures[id].is_stateful());
    for round in 1.. {
        context.begin_round(round);
        let since = deltas.as_deref().filter(|_| !naive);
        let derived = derive(Meaning { context, interpretation }, stratum, &stratum.rules, since)?;
        // The round after the last one allowed is made on a copy, to learn whether it would add anything.
        let before: Option<Vec<Relation>> = context
            .is_past_last_round(round)
            .then(|| stratum.procedures.iter().map(|&id| without(&interpretation[id], |_| false)).collect());
        let (mut new, mut links) = (Vec::new(), Vec::new());
        for ((&id, derived), facts) in stratum.procedures.iter().zip(derived).zip(&mut facts) {
            let derived = Relation::union([std::mem::take(facts), derived]);
            let (program, procedure) = (context.program, &context.program.procedures[id]);
            let admitted = keep::admit(&procedure.keep, &mut interpretation[id], &derived, &program.functions);
            new.push(admitted.map_err(|fault| procedure.join_fault(program, &fault))?);
            links.push((procedure.keep == Keep::Equivalence).then_some(derived));
        }
        if !stratum.subsumptions.is_empty() {
            subsume(context, stratum, interpretation, &mut new)?;
        }
        context.end_round(round, || stratum.procedures.iter().map(|&id| interpretation[id].len()).sum());
        let found = context.record(stratum, round, |member, record| {
            let rows = links[member].as_ref().unwrap_or(&new[member]);
            rows.as_slice().iter().for_each(|row| record.add_terms(row, round, context.dictionary));
        });
        if found || new.iter().all(|new| new.len() == 0) {
            break;
        }
        if let Some(before) = before {
            stratum.procedures.iter().zip(before).for_each(|(&id, relation)| interpretation[id] = relation);
            ending = Ending::Partial;
            break;
        }
        if !stratum.is_recursive() || stratum.is_at_size_limit(context.program, |id| interpretation[id].len()) {
            break;
        }
        deltas = Some(new);
    }
    for &id in &stratum.procedures {
        interpretation[id] = std::mem::take(&mut interpretation[id]).reduced();
    }
    Ok(ending)
}
