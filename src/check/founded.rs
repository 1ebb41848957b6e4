//! Whether a row is founded: it is given, or the head of an instance whose recursive calls have rows of lower ranks.
//! And, where a relation drops rows, whether it is rightly kept or dropped.

use super::closed::RESERVE;
use super::relation::Relation;
use crate::allegory::step::{Halt, Search, View};
use crate::program::{Keep, ProcedureId};
use crate::term::dictionary::Code;
use std::ops::ControlFlow::{Break, Continue};

pub(super) enum Outcome {
    /// With the rows of its own stratum that it rests on.
    Sound(Vec<(ProcedureId, usize)>),
    Faulty(String),
    TooMuchWork,
}

/// One thread's searches in the rules of a relation.
pub(super) struct Tester<'r> {
    relation: &'r Relation<'r>,
    /// The one that last found an instance comes first.
    rules: Vec<Search<'r>>,
    subsumptions: Vec<Search<'r>>,
}

/// Runs a search with at most `most` of the `steps` that are left.
fn within<'r, T>(search: &mut Search<'r>, steps: &mut u64, most: u64, run: impl FnOnce(&mut Search<'r>) -> T) -> T {
    let allowed = most.min(*steps);
    search.steps = allowed;
    let outcome = run(search);
    *steps = steps.saturating_sub((allowed - search.steps).max(1));
    outcome
}

impl<'r> Tester<'r> {
    pub fn new(relation: &'r Relation<'r>, whole: bool) -> Tester<'r> {
        let search = |plan| {
            let mut search = Search::new(plan);
            search.reserve = if whole { u64::MAX } else { RESERVE };
            search
        };
        let [rules, subsumptions] =
            [&relation.rules, &relation.subsumptions].map(|plans| plans.iter().map(search).collect());
        Tester { relation, rules, subsumptions }
    }

    /// An instance for a row. A rule that has none may take long to show it, so the rules take turns of growing length.
    fn instance(
        &mut self,
        row: &[Code],
        view: View,
        steps: &mut u64,
    ) -> Result<Option<Vec<(ProcedureId, usize)>>, Halt> {
        let (mut open, mut turn, mut premises) = (Vec::from_iter(0..self.rules.len()), 200u64, Vec::new());
        while !open.is_empty() {
            let most = if open.len() == 1 { u64::MAX } else { turn };
            for at in std::mem::take(&mut open) {
                self.rules[at].view = view;
                let mut found = |search: &Search<'r>| (premises = search.premises(), Break(Halt::Found)).1;
                match within(&mut self.rules[at], steps, most, |search| search.solve(row, &mut found)) {
                    Break(Halt::Found) => {
                        self.rules[..=at].rotate_right(1);
                        return Ok(Some(premises));
                    }
                    Break(Halt::Spent) if most >= *steps || self.relation.claim.alarm.is_raised() => {
                        return Err(Halt::Spent);
                    }
                    Break(Halt::Spent) => open.push(at),
                    Continue(()) => {}
                }
            }
            turn = turn.saturating_mul(8);
        }
        Ok(None)
    }

    /// Whether a lattice's row is at most the join of the values that are derived for its key. A function that widens
    /// is no true join, so the row may also be what its own round's values made of the one before it.
    fn is_joined(&mut self, row: &[Code], leading: usize, view: View, steps: &mut u64) -> Result<bool, Halt> {
        let (relation, key) = (self.relation, &row[..leading]);
        let given = relation.given.by_columns(&Vec::from_iter(0..leading));
        let given = given.with(row, relation.claim.dictionary).iter().map(|&at| relation.given.rows.row(at as usize));
        let mut derived: Vec<_> = given.map(|row| (relation.lattice_values(row), 0)).collect();
        for search in &mut self.rules {
            search.view = view;
            let mut add = |search: &Search<'r>| {
                (derived.push((relation.lattice_values(&search.new_head()), search.rank())), Continue(())).1
            };
            within(search, steps, u64::MAX, |search| search.solve(key, &mut add)).break_value().map_or(Ok(()), Err)?;
        }
        let values = |first_rank: usize| {
            let distinct: std::collections::BTreeSet<_> =
                derived.iter().filter(|it| it.1 >= first_rank).map(|it| it.0.clone()).collect();
            Vec::from_iter(distinct)
        };
        let (own, bound) = (relation.lattice_values(row), relation.join(values(0), None));
        let before = relation.rivals_of(row).filter(|&at| relation.table.rows.round(at) < view.below).last();
        let before = before.map(|at| relation.lattice_values(relation.table.rows.row(at)));
        Ok(!derived.is_empty()
            && (relation.join(vec![own.clone()], bound.clone()) == bound
                || relation.join(values(view.below - 1), before) == Some(own)))
    }

    /// The instance of a subsumption that drops a row, as text if it is `wanted`.
    fn subsumption(&mut self, row: &[Code], with_dropped: bool, steps: &mut u64) -> Result<Option<String>, Halt> {
        for (search, plan) in self.subsumptions.iter_mut().zip(&self.relation.subsumptions) {
            let mut text = String::new();
            search.view = View { with_dropped, ..View::FINAL };
            let mut found = |search: &Search<'r>| {
                text.extend((!with_dropped).then(|| self.relation.show_instance(plan, &search.instance())));
                Break(Halt::Found)
            };
            match within(search, steps, u64::MAX, |search| search.solve(row, &mut found)) {
                Break(Halt::Found) => return Ok(Some(text)),
                flow => flow.break_value().map_or(Ok(()), Err)?,
            }
        }
        Ok(None)
    }

    /// What is wrong with keeping or dropping a row.
    fn selection(&mut self, position: usize, steps: &mut u64) -> Result<Option<String>, Halt> {
        let (relation, table) = (self.relation, self.relation.table);
        let (row, chooses) = (table.rows.row(position), matches!(relation.procedure.keep, Keep::Choice(_)));
        if table.is_dropped(position) {
            let is_right = (!chooses && relation.is_displaced(row)) || self.subsumption(row, true, steps)?.is_some();
            return Ok((!is_right).then(|| "is missing: it is derived, and no row takes its place".into()));
        } else if let Some(rival) = relation.rivals_of(row).find(|&at| !table.is_dropped(at)) {
            return Ok(Some(format!(
                "is kept beside {}, which has the same key",
                relation.show(table.rows.row(rival))
            )));
        }
        Ok(self.subsumption(row, false, steps)?.map(|instance| format!("is kept, though it is subsumed by {instance}")))
    }

    /// Tests the row at a position. If it is known to be founded, that is not tested again unless its `premises` are wanted.
    pub fn test(&mut self, position: usize, premises: bool, steps: &mut u64) -> Outcome {
        let (relation, rank) = (self.relation, self.relation.table.rows.round(position));
        let (row, view) = (relation.table.rows.row(position), View { below: rank, with_dropped: true });
        let mut test = || {
            if let Some(fault) =
                relation.procedure.is_selective().then(|| self.selection(position, steps)).transpose()?.flatten()
            {
                return Ok(Err(fault));
            } else if (relation.is_founded(position) && !premises) || relation.given.has(row) {
                return Ok(Ok(Vec::new()));
            }
            let mut found = self.instance(row, view, steps)?;
            if let (None, Keep::Join(lubs)) = (&found, &relation.procedure.keep) {
                found = self.is_joined(row, row.len() - lubs.len(), view, steps)?.then(Vec::new);
            }
            let unfounded = || {
                format!("is unfounded: it is no input, and no rule gives it from rows of a rank below its own, {rank}")
            };
            Ok(found.ok_or_else(unfounded))
        };
        match test() {
            Ok(Ok(premises)) => {
                relation.mark(position);
                Outcome::Sound(premises)
            }
            Ok(Err(fault)) => Outcome::Faulty(format!("  {} {fault}", relation.show(row))),
            Err::<_, Halt>(_) => Outcome::TooMuchWork,
        }
    }
}
