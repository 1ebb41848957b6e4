//! Whether a row is founded: it is given, or is the head of an instance whose recursive calls have rows of lower ranks.
//! And, where a relation drops rows, whether it is rightly kept or dropped.

use super::Extent;
use super::closed::reserve_for;
use super::relation::Relation;
use super::report::SHOWN;
use super::sample::scattered;
use crate::allegory::step::{Halt, Plan, RowId, Search, View};
use crate::program::Keep;
use crate::term::Term;
use crate::term::dictionary::Code;
use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::ops::ControlFlow::{self, Break, Continue};

/// How many rows are followed down through their recursion.
const PROVED: usize = 100;
/// How many more are tested by one step: so many, or one in so many if that is more.
const LEAST_FOUNDED: usize = 20_000;
const FOUNDED_ONE_IN: usize = 50;
/// The steps for either of those, which is about a tenth of a second.
const STEPS: u64 = 3_000_000;
/// The steps of a rule's first turn at finding a row's instance, and how much longer each later turn is.
const FIRST_TURN: u64 = 200;
const TURN_GROWTH: u64 = 8;

/// The steps that some tests have left to share.
struct Budget(u64);

/// The steps ran out, or a limit ended the work.
struct TooMuchWork;

impl Budget {
    /// Searches for the instances that have a row as their head, with at `most` so many of the steps.
    fn solve<'r>(
        &mut self,
        search: &mut Search<'r>,
        row: &[Code],
        most: u64,
        visit: &mut dyn FnMut(&Search<'r>) -> ControlFlow<Halt>,
    ) -> ControlFlow<Halt> {
        let allowed = most.min(self.0);
        search.steps = allowed;
        let flow = search.solve(row, visit);
        self.0 = self.0.saturating_sub((allowed - search.steps).max(1));
        flow
    }
}

/// What is asked about a row.
#[derive(Clone, Copy, PartialEq)]
enum Question {
    /// A row that is known to be founded needs no search.
    IsItSound,
    WhatDoesItRestOn,
}

enum Outcome {
    /// With the rows of its own stratum that it rests on.
    Sound(Vec<RowId>),
    /// With the line that tells of it.
    Faulty(String),
}

/// Lattice values that some instance gives for a key, with the greatest rank of a row that it rests on.
struct Derived {
    values: Vec<Term>,
    rank: usize,
}

/// The different values that rest on a row of this rank or a higher one.
fn values_from(derived: &[Derived], rank: usize) -> Vec<Vec<Term>> {
    let different: BTreeSet<&Vec<Term>> = derived.iter().filter(|it| it.rank >= rank).map(|it| &it.values).collect();
    different.into_iter().cloned().collect()
}

/// One thread's searches in the rules of a relation.
struct Tester<'r> {
    relation: &'r Relation<'r>,
    /// The one that last found an instance comes first.
    rules: Vec<Search<'r>>,
    subsumptions: Vec<Search<'r>>,
}

impl<'r> Tester<'r> {
    fn new(relation: &'r Relation<'r>, extent: Extent) -> Tester<'r> {
        let searches =
            |plans: &'r [Plan<'r>]| plans.iter().map(|plan| Search::new(plan, reserve_for(extent))).collect();
        Tester { relation, rules: searches(&relation.rules), subsumptions: searches(&relation.subsumptions) }
    }

    /// Tests the row at a position.
    fn test(&mut self, position: usize, question: Question, budget: &mut Budget) -> Result<Outcome, TooMuchWork> {
        let relation = self.relation;
        if relation.claim.alarm.is_raised() {
            return Err(TooMuchWork);
        }
        let (row, rank) = (relation.table.rows.row(position), relation.table.rows.round(position));
        let faulty = |fault: &str| Ok(Outcome::Faulty(format!("  {} {fault}", relation.show(row))));
        if relation.procedure.is_selective()
            && let Some(fault) = self.fault_in_selection(position, budget)?
        {
            return faulty(&fault);
        }
        let needs_no_search =
            (question == Question::IsItSound && relation.is_founded(position)) || relation.given.has(row);
        let premises = if needs_no_search { Some(Vec::new()) } else { self.foundation(row, rank, budget)? };
        let Some(premises) = premises else {
            return faulty(&format!(
                "is unfounded: it is no input, and no rule gives it from rows of a rank below its own, {rank}"
            ));
        };
        relation.mark_founded(position);
        Ok(Outcome::Sound(premises))
    }

    /// The rows of lower ranks that a row follows from, if there are such. A join in a lattice names none.
    fn foundation(
        &mut self,
        row: &[Code],
        rank: usize,
        budget: &mut Budget,
    ) -> Result<Option<Vec<RowId>>, TooMuchWork> {
        for search in &mut self.rules {
            search.view = View { below: rank, with_dropped: true };
        }
        let premises = self.instance(row, budget)?;
        match &self.relation.procedure.keep {
            Keep::Join(lubs) if premises.is_none() => {
                Ok(self.is_joined(row, row.len() - lubs.len(), rank, budget)?.then(Vec::new))
            }
            _ => Ok(premises),
        }
    }

    /// The premises of an instance for a row. A rule that has none may take long to show that, so the rules take turns
    /// of growing length.
    fn instance(&mut self, row: &[Code], budget: &mut Budget) -> Result<Option<Vec<RowId>>, TooMuchWork> {
        let mut undecided: Vec<usize> = (0..self.rules.len()).collect();
        let mut turn = FIRST_TURN;
        while !undecided.is_empty() {
            let most = if undecided.len() == 1 { u64::MAX } else { turn };
            for rule in std::mem::take(&mut undecided) {
                let mut premises = Vec::new();
                let flow = budget.solve(&mut self.rules[rule], row, most, &mut |search| {
                    premises = search.premises();
                    Break(Halt::Found)
                });
                match flow {
                    Continue(()) => {}
                    Break(Halt::Found) => {
                        self.rules[..=rule].rotate_right(1);
                        return Ok(Some(premises));
                    }
                    Break(Halt::Spent) if most >= budget.0 || self.relation.claim.alarm.is_raised() => {
                        return Err(TooMuchWork);
                    }
                    Break(Halt::Spent) => undecided.push(rule),
                }
            }
            turn = turn.saturating_mul(TURN_GROWTH);
        }
        Ok(None)
    }

    /// All the lattice values that are given or derived for a row's key, which is its first so many columns.
    fn derived_for_key(&mut self, row: &[Code], key: usize, budget: &mut Budget) -> Result<Vec<Derived>, TooMuchWork> {
        let Relation { claim, given, .. } = self.relation;
        let given_by_key =
            given.by_columns(&Vec::from_iter(0..key), claim.dictionary, claim.alarm).or(Err(TooMuchWork))?;
        let mut derived = Vec::new();
        for &position in given_by_key.with(row) {
            derived.push(Derived { values: self.relation.lattice_values(given.rows.row(position as usize)), rank: 0 });
        }
        for search in &mut self.rules {
            let flow = budget.solve(search, &row[..key], u64::MAX, &mut |search| {
                derived.push(Derived { values: self.relation.lattice_values(&search.new_head()), rank: search.rank() });
                Continue(())
            });
            if flow.is_break() {
                return Err(TooMuchWork);
            }
        }
        Ok(derived)
    }

    /// Whether a lattice's row is at most the join of the values that are derived for its key.
    fn is_joined(&mut self, row: &[Code], key: usize, rank: usize, budget: &mut Budget) -> Result<bool, TooMuchWork> {
        let relation = self.relation;
        let derived = self.derived_for_key(row, key, budget)?;
        if derived.is_empty() {
            return Ok(false);
        }
        let own = relation.lattice_values(row);
        if relation.is_at_most(own.clone(), relation.join(values_from(&derived, 0), None)) {
            return Ok(true);
        }
        // A function that widens is no true join. So the row may also be what its own round's values made of the one before.
        let rows = &relation.table.rows;
        let before = relation.rivals_of(row).filter(|&position| rows.round(position) < rank).last();
        let before = before.map(|position| relation.lattice_values(rows.row(position)));
        Ok(relation.join(values_from(&derived, rank - 1), before) == Some(own))
    }

    /// What `describe` makes of an instance of a subsumption that drops a row, if there is one.
    fn subsumption<T>(
        &mut self,
        row: &[Code],
        view: View,
        budget: &mut Budget,
        describe: impl Fn(&Plan<'r>, &Search<'r>) -> T,
    ) -> Result<Option<T>, TooMuchWork> {
        for (search, plan) in self.subsumptions.iter_mut().zip(&self.relation.subsumptions) {
            let mut found = None;
            search.view = view;
            let flow = budget.solve(search, row, u64::MAX, &mut |search| {
                found = Some(describe(plan, search));
                Break(Halt::Found)
            });
            match flow {
                Continue(()) => {}
                Break(Halt::Found) => return Ok(found),
                Break(Halt::Spent) => return Err(TooMuchWork),
            }
        }
        Ok(None)
    }

    /// What is wrong with keeping or dropping a row, if anything.
    fn fault_in_selection(&mut self, position: usize, budget: &mut Budget) -> Result<Option<String>, TooMuchWork> {
        let (relation, table) = (self.relation, self.relation.table);
        let row = table.rows.row(position);
        if table.is_dropped(position) {
            // A choice turns rows away, and never drops one that it has taken.
            let is_beaten = !matches!(relation.procedure.keep, Keep::Choice(_)) && relation.is_displaced(row);
            // The row that subsumed it may have been dropped in its turn.
            let all_rows = View { with_dropped: true, ..View::FINAL };
            let is_right = is_beaten || self.subsumption(row, all_rows, budget, |_, _| ())?.is_some();
            return Ok((!is_right).then(|| "is missing: it is derived, and no row takes its place".into()));
        }
        if let Some(rival) = relation.rivals_of(row).find(|&rival| !table.is_dropped(rival)) {
            let rival = relation.show(table.rows.row(rival));
            return Ok(Some(format!("is kept beside {rival}, which has the same key")));
        }
        self.subsumption(row, View::FINAL, budget, |plan, search| {
            format!("is kept, though it is subsumed by {}", relation.show_instance(plan, &search.instance()))
        })
    }
}

/// Whether a row has yet to be tested. The test of closure founds many, but does not ask if they are rightly kept.
fn is_untested(relation: &Relation<'_>, position: usize) -> bool {
    relation.procedure.is_selective() || !relation.is_founded(position)
}

/// Tests rows by one step each: all of them, or as many as the steps allow. Gives how many are known to be sound.
pub(super) fn test_rows(relation: &Relation<'_>, seed: u64, extent: Extent, faults: &mut Vec<String>) -> usize {
    let count = relation.table.rows.len();
    let known = (0..count).filter(|&position| !is_untested(relation, position)).count();
    match extent {
        Extent::Samples => known + test_sample(relation, seed, faults),
        Extent::Whole if test_all(relation, faults) => count,
        Extent::Whole => known,
    }
}

/// Tells whether all the rows are sound. It stops at the first that is not.
fn test_all(relation: &Relation<'_>, faults: &mut Vec<String>) -> bool {
    let untested = (0..relation.table.rows.len()).into_par_iter().filter(|&position| is_untested(relation, position));
    let test = |tester: &mut Tester<'_>, position| tester.test(position, Question::IsItSound, &mut Budget(u64::MAX));
    let outcomes = untested.map_init(|| Tester::new(relation, Extent::Whole), test);
    match outcomes.find_first(|outcome| !matches!(outcome, Ok(Outcome::Sound(_)))) {
        None => true,
        Some(Ok(Outcome::Faulty(fault))) => {
            faults.push(fault);
            false
        }
        Some(_) => false,
    }
}

/// Gives how many of the sampled rows are sound.
fn test_sample(relation: &Relation<'_>, seed: u64, faults: &mut Vec<String>) -> usize {
    let count = relation.table.rows.len();
    let untested = scattered(count, seed.wrapping_add(1)).filter(|&position| is_untested(relation, position));
    let mut tester = Tester::new(relation, Extent::Samples);
    let mut budget = Budget(STEPS);
    let mut sound = 0;
    for position in untested.take(LEAST_FOUNDED.max(count / FOUNDED_ONE_IN)) {
        match tester.test(position, Question::IsItSound, &mut budget) {
            Ok(Outcome::Sound(_)) => sound += 1,
            Ok(Outcome::Faulty(_)) if faults.len() >= SHOWN => break,
            Ok(Outcome::Faulty(fault)) if faults.contains(&fault) => {}
            Ok(Outcome::Faulty(fault)) => faults.push(fault),
            Err(TooMuchWork) => break,
        }
    }
    sound
}

/// Follows some rows' premises down to those that need no recursion. A wrong row makes many that are founded on it, and
/// this is how a sample comes to it. Gives how many were followed to the end.
pub(super) fn prove_sample(
    relation: &Relation<'_>,
    stratum: &[Relation<'_>],
    seed: u64,
    faults: &mut Vec<String>,
) -> usize {
    let mut testers: HashMap<_, _> = stratum.iter().map(|it| (it.id, Tester::new(it, Extent::Samples))).collect();
    let mut budget = Budget(STEPS);
    let mut seen = HashSet::new();
    let mut proved = 0;
    for position in scattered(relation.table.rows.len(), seed).take(PROVED) {
        let mut unproved = vec![RowId { procedure: relation.id, position }];
        while let Some(row) = unproved.pop() {
            if !seen.insert(row) {
                continue;
            }
            let Some(tester) = testers.get_mut(&row.procedure) else { return proved };
            match tester.test(row.position, Question::WhatDoesItRestOn, &mut budget) {
                Ok(Outcome::Sound(premises)) => unproved.extend(premises),
                Ok(Outcome::Faulty(fault)) => {
                    faults.push(fault);
                    return proved;
                }
                Err(TooMuchWork) => return proved,
            }
        }
        proved += 1;
    }
    proved
}
