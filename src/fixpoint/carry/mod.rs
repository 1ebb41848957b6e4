//! Recursions that only carry sets from key to key.
//!
//! If each recursive rule has one call into the stratum, and hands that call's set to its head unchanged,
//! then the rest of each body is a set of [links](links) between keys, and a key's final set is the union of those
//! that lead to it. One [pass](spread) in topological order finds them all, where rounds would move each cell a link
//! at a time. The keys on a cycle come to share one set.
//!
//! A rule of transitivity has two such calls. If it is the only recursive rule, the rows so far serve as the links.
//! A lone recursive rule may also test what it carries, by itself: then only the cells that pass are spread.

mod links;
mod spread;

use super::environment::Environment;
use super::execute::{Address, Emit, Faults, Frame, Mailbox, Run};
use super::keep::distinct;
use super::plan::{Estimates, Plan, Request};
use super::query::Lowered;
use crate::control::probe::reached;
use crate::control::tuning::{Decision, Threshold};
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::run::context::Context;
use crate::store::{GroupId, Index, Outbox, Relation, Scratch, Slot, Version};
use crate::term::dictionary::narrow;
use links::{Company, Links};
use rayon::prelude::*;
use spread::{Edge, spread};

/// With fewer different values in the sets, moving them whole gains nothing over the rounds.
const LEAST_VALUES: f64 = 16.0;
const HAS_VALUES_ENOUGH: Decision = Decision { chance_in_tests: 0.7 };

/// The work, in about nanoseconds, that finding the links may be expected to take for each row so far. With more, the
/// recursion may reach only a small part of them.
const WORK_FOR_A_ROW: Threshold = Threshold { usual: 1000, in_tests: usize::MAX };

/// A query is given up once it has taken this many times the work that it was allowed to be expected to.
const PATIENCE: f64 = 8.0;

/// A stratum that only carries sets.
pub(super) struct Carrier<'p> {
    /// For each recursive rule.
    links: Vec<Links<'p>>,
    /// By member, the column that forms its sets.
    columns: &'p [usize],
}

/// The rows of a carrier's queries.
struct Found {
    /// For each recursive rule, the pairs of keys that it links.
    links: Vec<Relation>,
    /// If the one rule tests what it carries, the rows so far that pass.
    passing: Option<Index>,
}

/// One key of one member.
#[derive(Clone, Copy)]
struct Node {
    member: Slot,
    group: GroupId,
}

fn estimates<'e>(environment: &'e Environment<'e>) -> Estimates<'e> {
    Estimates::for_one_run(&environment.store)
}

fn plan_of<'q>(rule: &'q Lowered<'q>, environment: &Environment<'_>, frame: &mut Frame) -> Plan<'q> {
    let request = Request::plain(environment.context.alarm);
    let trial = Run::trial(environment, rule);
    Plan::new(rule, &request, estimates(environment), &environment.memos, Some((&trial, frame)))
}

/// The rows of a rule, unless it faults or its work passes `budget`.
fn rows_of(
    rule: &Lowered<'_>,
    plan: &Plan<'_>,
    budget: f64,
    environment: &Environment<'_>,
    frame: &mut Frame,
) -> Result<Option<Index>> {
    let width = rule.head.key.len();
    let mailbox = Mailbox::default();
    let mut outboxes = vec![Outbox::new(width)];
    let sink = Emit::new(&mut outboxes[0], Address { head: &rule.head, mailbox: &mailbox, known: None }, &[]);
    let (_, halt) = Run::new(environment, rule, Faults::Heeded(&[]), budget, None).start(&plan.steps, frame, sink);
    environment.check(rule.rule)?;
    outboxes.extend(mailbox.into_inner().unwrap_or_default());
    Ok(halt.is_none().then(|| distinct(&mut outboxes, width, &mut Scratch::default())))
}

/// Adds to an index the rows of another.
fn add_rows(index: &mut Index, more: &Index) {
    for (key, set) in more.iter() {
        let held = index.entry(key);
        let new = set.difference(held);
        held.add_new(&new);
        index.rows += new.len();
    }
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
        let needs_rounds = context.max_rounds.is_some() || context.history.is_some() || stratum.numbers_values(program);
        let keeps_all_rows = stratum.procedures.iter().all(|&id| program.procedures[id].is_plain());
        if needs_rounds || !keeps_all_rows || !stratum.is_recursive() {
            return None;
        }
        let is_recursive = |rule: &&Lowered<'_>| rule.query.atoms.iter().any(|atom| stratum.has(atom.procedure));
        let recursive: Vec<&Lowered<'p>> = rules.iter().filter(is_recursive).collect();
        let company = if recursive.len() == 1 { Company::Alone } else { Company::AmongOthers };
        let links = recursive.iter().map(|rule| Links::new(rule, stratum, columns, company));
        Some(Carrier { links: links.collect::<Option<_>>()?, columns })
    }

    /// Completes the stratum from the rows that it has, and tells whether it did. It does not while the
    /// links would be many beside those rows, or the sets too small to gain from it.
    pub fn complete(&self, environment: &mut Environment<'_>, frame: &mut Frame) -> Result<bool> {
        let Some(Found { links, passing }) = self.find(environment, frame)? else { return Ok(false) };
        reached(if passing.is_some() { "carrying with a test" } else { "carrying" });
        let mut indexes: Vec<Index> = environment.store.own.iter_mut().map(|[all, _]| all.take_sets()).collect();
        // The rows that fail the test stay where they are.
        let staying = passing.map(|passing| std::mem::replace(&mut indexes[0], passing));
        self.spread_along(links, &mut indexes, environment)?;
        if let Some(staying) = staying {
            add_rows(&mut indexes[0], &staying);
        }
        for ([all, _], index) in environment.store.own.iter_mut().zip(indexes) {
            all.replace_rows(index);
        }
        Ok(true)
    }

    /// The work that finding the links may be expected to take, unless carrying would not pay at all.
    fn budget(&self, environment: &Environment<'_>) -> Option<f64> {
        let estimates = estimates(environment);
        let members = || (0..self.columns.len()).map(Version::all);
        let values: f64 = members().zip(self.columns).map(|(all, &column)| estimates.distinct(all, column)).sum();
        let rows: f64 = members().map(|all| estimates.rows(all)).sum();
        HAS_VALUES_ENOUGH.given(values >= LEAST_VALUES).then(|| rows * WORK_FOR_A_ROW.get() as f64)
    }

    /// Runs its queries, unless they are too dear or fault.
    fn find(&self, environment: &Environment<'_>, frame: &mut Frame) -> Result<Option<Found>> {
        let Some(budget) = self.budget(environment) else { return Ok(None) };
        let plans: Vec<Plan<'_>> = self.links.iter().map(|links| plan_of(&links.rule, environment, frame)).collect();
        if plans.iter().map(|plan| plan.cost).sum::<f64>() > budget {
            return Ok(None);
        }
        let mut found = Found { links: Vec::new(), passing: None };
        for (links, plan) in self.links.iter().zip(&plans) {
            let Some(rows) = rows_of(&links.rule, plan, PATIENCE * budget, environment, frame)? else {
                return Ok(None);
            };
            found.links.push(Relation::of_index(rows, links.rule.head.key.len()));
            if let Some(rule) = &links.passing {
                let plan = plan_of(rule, environment, frame);
                let Some(rows) = rows_of(rule, &plan, PATIENCE * budget, environment, frame)? else { return Ok(None) };
                found.passing = Some(rows);
            }
        }
        Ok(Some(found))
    }

    /// Gives each key of the members' `indexes` the cells of all those that lead to it, by the links that were `found`.
    fn spread_along(&self, found: Vec<Relation>, indexes: &mut [Index], environment: &Environment<'_>) -> Result<()> {
        let mut ends: Vec<[Node; 2]> = Vec::new();
        for (links, found) in self.links.iter().zip(found) {
            found.each_row(|row| {
                let (from, to) = row.split_at(links.width);
                let to = Node { member: links.to, group: indexes[links.to].id_of(to) };
                let from = Node { member: links.from, group: indexes[links.from].id_of(from) };
                ends.push([from, to]);
            });
        }
        let mut seeds = Vec::new();
        let starts: Vec<Vec<usize>> = indexes.iter_mut().map(|index| index.take_sets(&mut seeds)).collect();
        let number = |node: Node| narrow(Index::number_of(&starts[node.member], node.group));
        let edges = ends.into_par_iter().map(|[from, to]| Edge { to: number(to), from: number(from) }).collect();
        let mut sets = spread(seeds, edges, environment.context.alarm).into_iter();
        environment.check(self.links[0].rule.rule)?;
        for index in indexes {
            index.put_sets(&mut sets);
        }
        Ok(())
    }
}
