//! Recursions that only carry sets from key to key.
//!
//! If each recursive rule has one call into the stratum, and hands that call's set to its head unchanged,
//! then the rest of each body is a set of links between keys, and a key's final set is the union of those
//! that lead to it. One pass in topological order finds them all, where rounds would move each cell a link
//! at a time. The keys on a cycle come to share one set.
//!
//! A rule of transitivity has two such calls. If it is the only recursive rule, the rows so far serve as the links.

use super::execute::{Emit, Frame, Mailbox, Run};
use super::keep::distinct;
use super::plan::query::{Atom, Lowered};
use super::plan::{Estimates, Manner, Plan};
use super::store::{Gatherer, GroupId, Index, Outbox, Relation, Scratch, Set, Store, Version};
use super::variant::Crew;
use crate::error::Result;
use crate::program::Keep;
use crate::program::rules::Rule;
use crate::term::Term;
use crate::term::dictionary::narrow;
use rayon::prelude::*;
use std::sync::OnceLock;

/// The rest of a recursive rule, with the call's key and the head's key as its head.
pub(super) struct Links<'p> {
    rule: Lowered<'p>,
    /// The positions in the stratum of the procedures that they lead from and to, and the width of the first's keys.
    from: usize,
    to: usize,
    width: usize,
}

/// Whether a rule is `p(X, Z) :- p(X, Y), p(Y, Z)`, with its calls in either order.
fn is_transitivity(rule: &Rule<'_>) -> bool {
    let ([x @ Term::Variable(_), z @ Term::Variable(_)], [a, b]) = (&rule.parameters[..], &rule.body.calls[..]) else {
        return false;
    };
    let chains = |first: &[Term], second: &[Term]| matches!((first, second), ([from, y @ Term::Variable(_)], [same, to]) if (from, same, to) == (x, y, z) && y != x && y != z);
    let is_plain = x != z && rule.body.conditions.is_empty() && [a.procedure, b.procedure] == [rule.procedure; 2];
    is_plain && (chains(&a.arguments, &b.arguments) || chains(&b.arguments, &a.arguments))
}

/// The links of each recursive rule, if the stratum only carries sets.
pub(super) fn links<'p>(crew: &Crew<'p>, columns: &[usize]) -> Option<Vec<Links<'p>>> {
    let (context, stratum) = (crew.context, crew.stratum);
    let is_plain = |&id: &usize| {
        context.program.procedures[id].keep == Keep::All && !context.program.procedures[id].depends_on_rounds()
    };
    if context.max_rounds.is_some()
        || context.history.is_some()
        || !stratum.is_recursive()
        || !stratum.procedures.iter().all(is_plain)
    {
        return None;
    }
    let recursive = stratum.rules.iter().filter(|rule| rule.body.calls.iter().any(|call| stratum.has(call.procedure)));
    let is_transitive = recursive.clone().count() == 1 && recursive.clone().all(is_transitivity);
    recursive
        .map(|rule| {
            let mut rule = Lowered::new(rule, columns[rule.procedure], context.dictionary);
            let is_carrier =
                |atom: &Atom| stratum.has(atom.procedure) && atom.cells[columns[atom.procedure]] == rule.cell;
            let mut call = rule.query.atoms.remove(rule.query.atoms.iter().position(is_carrier)?);
            let (carried, width) = (call.cells.remove(columns[call.procedure]), call.cells.len());
            let given = |register: &usize| {
                rule.constants.contains(register) || rule.query.atoms.iter().any(|atom| atom.cells.contains(register))
            };
            let is_simple = |guard: &super::plan::query::Guard| {
                !guard.may_fault() && guard.registers().all(|register| given(&register))
            };
            let carries = !given(&carried) && rule.query.guards.iter().all(is_simple);
            let is_linked = width > 0 && !rule.key.is_empty() && call.cells.iter().chain(&rule.key).all(given);
            let is_fixed = is_transitive || !rule.query.atoms.iter().any(|atom| stratum.has(atom.procedure));
            if !carries || !is_linked || !is_fixed {
                return None;
            }
            is_transitive.then(|| crate::probe::reached("transitivity"));
            call.cells.append(&mut rule.key);
            (rule.cell, rule.key) = (call.cells.pop()?, call.cells);
            Some(Links {
                from: stratum.position(call.procedure)?,
                to: stratum.position(rule.rule.procedure)?,
                width,
                rule,
            })
        })
        .collect()
}

/// The set of each node of a graph, which is its seed and the sets of the nodes that lead to it.
fn spread(seeds: Vec<Set>, mut edges: Vec<(u32, u32)>) -> Vec<Set> {
    edges.par_sort_unstable();
    let mut starts = vec![0; seeds.len() + 1];
    edges.iter().for_each(|edge| starts[edge.0 as usize + 1] += 1);
    (0..seeds.len()).for_each(|node| starts[node + 1] += starts[node]);
    let sources = |node: usize| &edges[starts[node]..starts[node + 1]];

    // Each component comes after those that lead to it. Those at one depth do not depend on each other.
    let (mut component_of, mut members, mut components) =
        (vec![usize::MAX; seeds.len()], Vec::new(), Vec::<(usize, std::ops::Range<usize>)>::new());
    crate::graph::components(
        seeds.len(),
        0..seeds.len(),
        |node, at| sources(node).get(at).map(|edge| edge.1 as usize),
        |found| {
            let earlier = found
                .iter()
                .flat_map(|&node| sources(node))
                .filter_map(|edge| components.get(component_of[edge.1 as usize]));
            let depth = earlier.map(|component| component.0 + 1).max().unwrap_or(0);
            found.iter().for_each(|&node| component_of[node] = components.len());
            components.push((depth, members.len()..members.len() + found.len()));
            members.extend_from_slice(found);
        },
    );
    let sets: Vec<OnceLock<Set>> = components.iter().map(|_| OnceLock::new()).collect();
    let unite = |gatherer: &mut Gatherer, &component: &usize| {
        let own = &members[components[component].1.clone()];
        let earlier =
            own.iter().flat_map(|&node| sources(node)).filter_map(|edge| sets[component_of[edge.1 as usize]].get());
        let parts = || own.iter().map(|&node| &seeds[node]).chain(earlier.clone()).filter(|set| !set.is_empty());
        let largest = parts().max_by_key(|set| set.len());
        parts()
            .filter(|&set| largest.is_none_or(|largest| !std::ptr::eq(set, largest)))
            .for_each(|set| gatherer.add(set));
        let mut set = largest.cloned().unwrap_or_default();
        set.add_new(&gatherer.take(largest));
        sets[component].get_or_init(|| set.shared());
    };
    let mut order: Vec<usize> = (0..components.len()).collect();
    order.par_sort_by_key(|&component| components[component].0);
    let mut gatherer = Gatherer::default();
    for level in order.chunk_by(|&a, &b| components[a].0 == components[b].0) {
        match level.len() {
            0..256 => level.iter().for_each(|component| unite(&mut gatherer, component)),
            _ => level.par_iter().with_min_len(128).for_each_init(Gatherer::default, unite),
        }
    }
    component_of.par_iter().map(|&component| sets[component].get().cloned().unwrap_or_default()).collect()
}

/// Completes the stratum from the rows that it has, and tells whether it did. It does not while the
/// links would be many beside those rows, or the sets too small to gain from it.
pub(super) fn complete(crew: &Crew<'_>, links: &[Links<'_>], store: &mut Store, columns: &[usize]) -> Result<bool> {
    let (Crew { context, stratum, frames, threads }, mut scratch) = (crew, Scratch::default());
    let own = || stratum.procedures.iter().map(|&id| Version::all(id));
    for version in own().chain(stratum.callees().into_iter().map(Version::all)) {
        store[version].refresh_statistics(false);
    }
    let (estimates, manner) =
        (Estimates { store, stratum, reuse: 1.0 }, Manner { news: None, whole: true, cautious: false });
    let plans: Vec<Plan<'_>> = links.iter().map(|links| Plan::new(&links.rule, manner, estimates)).collect();
    let (rows, values) = own().fold((0.0, 0.0), |sum, version| {
        (sum.0 + estimates.rows(version), sum.1 + estimates.distinct(version, columns[version.procedure]))
    });
    if !crate::probe::whim()
        .map_or(values >= 16.0 && plans.iter().map(|plan| plan.cost).sum::<f64>() < 1000.0 * rows, |whim| whim < 0.7)
    {
        return Ok(false);
    }
    crate::probe::reached("carrying");
    let mut found = Vec::new();
    for (Links { rule, .. }, plan) in links.iter().zip(&plans) {
        plan.ensure(store, &mut scratch);
        let (mailbox, suspect) = (Mailbox::default(), Default::default());
        let mut sink = Emit::new(Outbox::new(rule.key.len()), &mailbox, rule, None);
        Run { context, store, rule, frames, cautious: false, suspect: &suspect, threads: *threads }.start(
            &plan.steps,
            &mut Frame::default(),
            &mut sink,
        );
        context.check(rule.rule)?;
        let mut outboxes = vec![sink.into_outbox()];
        outboxes.extend(mailbox.into_inner().unwrap_or_default());
        found.push(Relation::of_index(distinct(&mut outboxes, rule.key.len(), &mut scratch), rule.key.len()));
    }

    let mut indexes: Vec<Index> = own().map(|version| store.take(version).into_primary()).collect();
    let mut ends: Vec<[(usize, GroupId); 2]> = Vec::new();
    for (&Links { from, to, width, .. }, found) in links.iter().zip(found) {
        found.each_row(|row| {
            ends.push([(to, indexes[to].id_of(&row[width..])), (from, indexes[from].id_of(&row[..width]))])
        });
    }
    let mut seeds = Vec::new();
    let firsts: Vec<Vec<usize>> = indexes.iter_mut().map(|index| index.take_sets(&mut seeds)).collect();
    let node = |(member, id): (usize, GroupId)| narrow(Index::number_of(&firsts[member], id));
    let mut sets = spread(seeds, ends.into_par_iter().map(|[to, from]| (node(to), node(from))).collect()).into_iter();
    for (version, mut index) in own().zip(indexes) {
        index.put_sets(&mut sets);
        store[version] = Relation::of_index(index, columns[version.procedure]);
    }
    Ok(true)
}
