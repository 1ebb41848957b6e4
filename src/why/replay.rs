//! Finding a solution of a rule's body among the recorded rows.

use crate::error::Result;
use crate::history::{Candidates, Record};
use crate::program::rules::{Condition, ConditionKind};
use crate::program::{Call, Computation, ProcedureId};
use crate::table::meaning::{Meaning, Solution};
use crate::term::{Term, deeper};
use std::ops::Range;

pub(super) const ALL_ROUNDS: Range<usize> = 0..usize::MAX;

pub(super) struct Replay<'a> {
    pub meaning: Meaning<'a>,
    /// By procedure.
    pub records: Vec<Option<Record>>,
    /// The rows that are left in the end, for the procedures that may drop some.
    pub finals: hashbrown::HashMap<ProcedureId, Record>,
    /// By procedure, the one that is recorded in its place.
    pub recorded: &'a [ProcedureId],
}

/// A part of a body.
#[derive(Clone)]
pub(super) enum Step<'a> {
    /// A call of the rows that some rounds brought, or else of the complete relation.
    Call(&'a Call, Option<Range<usize>>),
    Condition(&'a Condition),
}

/// Whether a condition is a range that would have to run through its values, which may be endless.
pub(super) fn enumerates(condition: &Condition, has_value: impl Fn(&Term) -> bool) -> bool {
    matches!(&condition.kind, ConditionKind::Compute(Computation::Range { value, .. }) if !has_value(value))
}

impl Replay<'_> {
    pub fn record(&self, procedure: ProcedureId) -> &Record {
        self.records[self.recorded[procedure]].as_ref().expect("every procedure in a proof is recorded")
    }

    pub fn complete(&self, procedure: ProcedureId) -> &Record {
        self.finals.get(&procedure).unwrap_or_else(|| self.record(procedure))
    }

    fn candidates(&self, call: &Call, rounds: Option<&Range<usize>>, solution: &Solution) -> Candidates<'_> {
        let record = if rounds.is_some() { self.record(call.procedure) } else { self.complete(call.procedure) };
        let pattern: Vec<Term> = call.arguments.iter().map(|term| solution.equations.apply(term)).collect();
        record.candidates(&pattern, rounds.unwrap_or(&ALL_ROUNDS), self.meaning.context.dictionary)
    }

    /// One solution of all the steps. A condition goes as soon as it has its values, and otherwise the call
    /// that has the fewest rows. The rows are tried in the standard order, so the proof is the same on every run.
    pub fn solve(&self, steps: &[Step<'_>], solution: Solution) -> Result<Option<Solution>> {
        self.meaning.context.alarm.check()?;
        let has_value = |term: &Term| solution.equations.apply(term).is_ground();
        let is_ready = |step: &Step<'_>| {
            matches!(step, Step::Condition(condition) if !enumerates(condition, has_value)
                && condition.needs.iter().all(|&variable| solution.value(variable).is_ground()))
        };
        let ready = steps.iter().position(is_ready);
        let calls = steps.iter().enumerate().filter(|_| ready.is_none()).filter_map(|(at, step)| match step {
            Step::Call(call, rounds) => Some((at, *call, self.candidates(call, rounds.as_ref(), &solution))),
            Step::Condition(_) => None,
        });
        let (at, next): (_, Box<dyn Iterator<Item = Solution>>) =
            match (calls.min_by_key(|call| call.2.len()), steps.get(ready.unwrap_or(0))) {
                (Some((at, call, candidates)), _) => {
                    let mut rows: Vec<_> = candidates.rows(self.meaning.context.dictionary).collect();
                    rows.sort_unstable_by(|a, b| (a.1, &a.0).cmp(&(b.1, &b.0)));
                    (at, Box::new(rows.into_iter().filter_map(|(row, _)| solution.matching(&call.arguments, &row))))
                }
                (None, Some(Step::Condition(condition))) => (
                    ready.unwrap_or(0),
                    Box::new(self.meaning.condition(condition, &solution).unwrap_or_default().into_iter()),
                ),
                (None, _) => return Ok(Some(solution.clone())),
            };
        let rest = [&steps[..at], &steps[at + 1..]].concat();
        next.map(|solution| deeper(|| self.solve(&rest, solution))).find_map(Result::transpose).transpose()
    }
}
