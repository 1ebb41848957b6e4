//! Recursions that only carry sets from key to key.
//!
//! If each recursive rule has one call into the stratum, and hands that call's set to its head unchanged,
//! then the rest of each body is a set of links between keys, and a key's final set is the union of those
//! that lead to it. One pass in topological order finds them all, where rounds would move each cell a link
//! at a time. The keys on a cycle come to share one set.
//!
//! A rule of transitivity has two such calls. If it is the only recursive rule, the rows so far serve as the links.
//! A lone recursive rule may also test what it carries, by itself: then only the cells that pass are spread.

use super::environment::Environment;
use super::execute::{Address, Emit, Faults, Frame, Mailbox, Run};
use super::keep::distinct;
use super::plan::{Estimates, Plan, Request};
use super::query::{Atom, Head, Lowered, Query, Register, Test, runnable};
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{Gatherer, GroupId, Index, Outbox, Relation, Scratch, Set, Slot, Version};
use crate::term::Term;
use crate::term::dictionary::narrow;
use rayon::prelude::*;
use std::sync::OnceLock;

/// The rest of a recursive rule, with the call's key and the head's key as its head.
struct Links<'p> {
    rule: Lowered<'p>,
    /// The procedures that they lead from and to, and the width of the first's keys.
    from: Slot,
    to: Slot,
    width: usize,
    /// The call with the tests of what it carries, if there are any. Its rows are those that move on.
    passing: Option<Lowered<'p>>,
}

/// A stratum that only carries sets.
pub(super) struct Carrier<'p> {
    links: Vec<Links<'p>>,
    columns: &'p [usize],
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

/// Takes out of a rule's query all that is connected to `carried`, and gives it with the registers that it has.
fn tests_of(rule: &mut Lowered<'_>, carried: Register) -> (Query, Vec<Register>) {
    let (mut tests, mut registers) = (Query::default(), vec![carried]);
    loop {
        let touches = |register: Register| registers.contains(&register) && !rule.constants.contains(&register);
        let atoms = Vec::from_iter(rule.query.atoms.extract_if(.., |atom| atom.cells.iter().copied().any(touches)));
        let guards = Vec::from_iter(rule.query.guards.extract_if(.., |guard| guard.registers().any(touches)));
        if atoms.is_empty() && guards.is_empty() {
            registers.retain(|register| !rule.constants.contains(register));
            return (tests, registers);
        }
        registers.extend(
            atoms.iter().flat_map(|atom| atom.cells.clone()).chain(guards.iter().flat_map(|it| it.registers())),
        );
        tests.atoms.extend(atoms);
        tests.guards.extend(guards);
    }
}

impl<'p> Links<'p> {
    fn new(whole: &Lowered<'p>, stratum: &Stratum<'_>, columns: &[usize], is_alone: bool) -> Option<Links<'p>> {
        let (mut rule, grows) = (whole.clone(), |atom: &Atom| atom.slot < columns.len());
        let is_carrier = |atom: &Atom| grows(atom) && atom.cells[columns[atom.slot]] == whole.head.cell;
        let call = rule.query.atoms.remove(rule.query.atoms.iter().position(is_carrier)?);
        let (mut key, is_transitive) = (call.cells.clone(), is_alone && is_transitivity(rule.rule));
        let carried = key.remove(columns[call.slot]);
        let is_fixed = is_transitive || !rule.query.atoms.iter().any(grows);
        let (mut tests, tested) = tests_of(&mut rule, carried);
        let is_tested = !tests.atoms.is_empty() || !tests.guards.is_empty();
        let carries = tested.contains(&carried) && !key.iter().chain(&rule.head.key).any(|cell| tested.contains(cell));
        if !is_fixed
            || !carries
            || (is_tested && !(is_alone && columns.len() == 1))
            || key.is_empty()
            || rule.head.key.is_empty()
        {
            return None;
        }
        // A key that no row has yet may get one.
        let called = rule.known_from(&Vec::from_iter(&rule.query.atoms));
        for guard in &mut rule.query.guards {
            if let Test::Shape { stored, .. } = &mut guard.test {
                *stored |= !guard.output.is_some_and(|whole| called[whole]);
            }
        }
        let mut known = called;
        let all_run = runnable(rule.query.guards.iter().collect(), &mut known).len() == rule.query.guards.len();
        if !all_run || !key.iter().chain(&rule.head.key).all(|&cell| known[cell]) {
            return None;
        }
        is_transitive.then(|| crate::control::probe::reached("transitivity"));
        let (from, to, width) = (call.slot, stratum.position(rule.rule.procedure)?, key.len());
        let mut moving = call;
        // The key of the call is free in this query, whatever the rule asks of it.
        let mut initial = whole.initial.clone();
        let own_key: Vec<Register> = (initial.len()..initial.len() + width).collect();
        initial.resize(initial.len() + width, 0);
        moving.cells = own_key.clone();
        moving.cells.insert(columns[from], carried);
        tests.atoms.push(moving);
        let head = Head { key: own_key, cell: whole.head.cell };
        let passing = is_tested.then(|| Lowered { query: tests, head, initial, ..whole.clone() });
        key.append(&mut rule.head.key);
        (rule.head.cell, rule.head.key) = (key.pop()?, key);
        Some(Links { rule, from, to, width, passing })
    }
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
    crate::program::graph::components(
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

fn plan_of<'q>(rule: &'q Lowered<'q>, environment: &Environment<'_>, frame: &mut Frame) -> Plan<'q> {
    let request = Request {
        delta: None,
        whole: true,
        usual_delta: 1.0,
        drops: false,
        delayed: &[],
        budget: 0.0..f64::INFINITY,
        discredited: None,
        alarm: environment.context.alarm,
    };
    let (estimates, trial) = (Estimates { store: &environment.store, reuse: 1.0 }, Run::trial(environment, rule));
    Plan::new(rule, &request, estimates, &environment.memos, Some((&trial, frame)))
}

/// The rows of a rule, unless it faults or its work passes `budget`.
fn rows_of(
    rule: &Lowered<'_>,
    plan: &Plan<'_>,
    budget: f64,
    environment: &Environment<'_>,
    frame: &mut Frame,
) -> Result<Option<Index>> {
    let mailbox = Mailbox::default();
    let mut outboxes = vec![Outbox::new(rule.head.key.len())];
    let sink = Emit::new(&mut outboxes[0], Address { head: &rule.head, mailbox: &mailbox, known: None }, &[]);
    let (_, halt) = Run::new(environment, rule, Faults::Heeded(&[]), budget, None).start(&plan.steps, frame, sink);
    environment.check(rule.rule)?;
    outboxes.extend(mailbox.into_inner().unwrap_or_default());
    Ok(halt.is_none().then(|| distinct(&mut outboxes, rule.head.key.len(), &mut Scratch::default())))
}

impl<'p> Carrier<'p> {
    /// The links of each recursive rule, if the stratum only carries sets.
    pub fn new(
        context: &Context<'_>,
        stratum: &Stratum<'_>,
        rules: &[Lowered<'p>],
        columns: &'p [usize],
    ) -> Option<Self> {
        let program = context.program;
        let is_plain = |&id: &usize| program.procedures[id].is_plain();
        let has_rounds = context.max_rounds.is_some() || context.history.is_some();
        if has_rounds
            || !stratum.is_recursive()
            || !stratum.procedures.iter().all(is_plain)
            || stratum.numbers_values(program)
        {
            return None;
        }
        let is_recursive = |rule: &&Lowered<'_>| rule.query.atoms.iter().any(|atom| atom.slot < columns.len());
        let recursive: Vec<&Lowered<'p>> = rules.iter().filter(is_recursive).collect();
        let links = recursive.iter().map(|rule| Links::new(rule, stratum, columns, recursive.len() == 1));
        Some(Carrier { links: links.collect::<Option<_>>()?, columns })
    }

    /// Completes the stratum from the rows that it has, and tells whether it did. It does not while the
    /// links would be many beside those rows, or the sets too small to gain from it.
    pub fn complete(&self, environment: &mut Environment<'_>, frame: &mut Frame) -> Result<bool> {
        let estimates = Estimates { store: &environment.store, reuse: 1.0 };
        let (rows, values) = self.columns.iter().enumerate().fold((0.0, 0.0), |sum, (slot, &column)| {
            (sum.0 + estimates.rows(Version::all(slot)), sum.1 + estimates.distinct(Version::all(slot), column))
        });
        if crate::control::probe::random_estimate().map_or(values < 16.0, |random| random > 0.7) {
            return Ok(false);
        }
        let plans: Vec<Plan<'_>> = self.links.iter().map(|links| plan_of(&links.rule, environment, frame)).collect();
        let budget = crate::control::probe::random_estimate().map_or(1000.0 * rows, |_| f64::INFINITY);
        if plans.iter().map(|plan| plan.cost).sum::<f64>() > budget {
            return Ok(false);
        }
        let (mut found, mut passing) = (Vec::new(), None);
        for (links, plan) in self.links.iter().zip(&plans) {
            let Some(rows) = rows_of(&links.rule, plan, 8.0 * budget, environment, frame)? else { return Ok(false) };
            found.push(Relation::of_index(rows, links.rule.head.key.len()));
            if let Some(rule) = &links.passing {
                let plan = plan_of(rule, environment, frame);
                let Some(rows) = rows_of(rule, &plan, 8.0 * budget, environment, frame)? else { return Ok(false) };
                passing = Some(rows);
            }
        }
        crate::control::probe::reached(if passing.is_some() { "carrying with a test" } else { "carrying" });

        let own = &mut environment.store.own;
        let mut indexes: Vec<Index> = own.iter_mut().map(|[all, _]| all.take_sets()).collect();
        let given = passing.map(|passing| std::mem::replace(&mut indexes[0], passing));
        let mut ends: Vec<[(usize, GroupId); 2]> = Vec::new();
        for (&Links { from, to, width, .. }, found) in self.links.iter().zip(found) {
            found.each_row(|row| {
                ends.push([(to, indexes[to].id_of(&row[width..])), (from, indexes[from].id_of(&row[..width]))])
            });
        }
        let mut seeds = Vec::new();
        let firsts: Vec<Vec<usize>> = indexes.iter_mut().map(|index| index.take_sets(&mut seeds)).collect();
        let node = |(member, id): (usize, GroupId)| narrow(Index::number_of(&firsts[member], id));
        let mut sets =
            spread(seeds, ends.into_par_iter().map(|[to, from]| (node(to), node(from))).collect()).into_iter();
        indexes.iter_mut().for_each(|index| index.put_sets(&mut sets));
        for (key, set) in given.iter().flat_map(Index::iter) {
            let spread = indexes[0].entry(key);
            let stayed = set.difference(spread);
            spread.add_new(&stayed);
            indexes[0].rows += stayed.len();
        }
        own.iter_mut().zip(indexes).for_each(|([all, _], index)| all.replace_rows(index));
        Ok(true)
    }
}
