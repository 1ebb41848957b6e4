//! Aggregates over a search, from [totals](Totals) in place of its rows.
//!
//! In `sum V * W : { a(U, V, W), U =< T, !b(U) }`, all that comes after the search for `U =< T` depends on the row of `a`
//! alone. So it is run once for each row of the index, and what each gives is added up along the index. A sum is then
//! the difference of two running totals. The totals are made only once running through rows has cost more than that.

use super::Found;
use super::monotone::Chain;
use crate::control::probe::reached;
use crate::control::tuning::Decision;
use crate::fixpoint::execute::aggregates::{Folding, Total};
use crate::fixpoint::execute::batch::Batch;
use crate::fixpoint::execute::guards::ABSENT;
use crate::fixpoint::execute::{At, Frame, Run, Worker};
use crate::fixpoint::step::{PASSES_BEFORE_TOTALS, Seek, Step, Totalling};
use crate::store::{Contribution, Kind, LANES, Number, Ordered, RowId, Stretch, Summary, Table, Totals, Value};
use crate::term::Term;
use crate::term::dictionary::narrow;
use crate::term::fold::Fold;
use smallvec::{SmallVec, smallvec};
use std::ops::ControlFlow::{Break, Continue};
use std::sync::atomic::Ordering::Relaxed;

/// Running through no more rows than this costs about what a summary of them would.
const FEW_ROWS: usize = 16;

/// Whether it is time to make the totals.
const MAKES_TOTALS: Decision = Decision { chance_in_tests: 0.5 };

/// Counts the rows that a search has run through for want of totals.
#[inline]
pub(super) fn note_rows_taken(seek: &Seek<'_>, rows: usize) {
    if let Some(totalling) = seek.totalling.as_ref().filter(|it| rows > FEW_ROWS && it.totals.get().is_none()) {
        totalling.rows_taken.fetch_add(rows, Relaxed);
    }
}

/// The making of the totals for one search.
struct Making<'m, 'q, 'a> {
    /// A run of its own, since a fault in a row that no search finds is no fault of the rule's.
    run: Run<'a>,
    frame: Frame,
    seek: &'m Seek<'q>,
    totalling: &'m Totalling,
    /// The steps after the search.
    steps: &'m [Step<'q>],
    rows: &'m Table,
    /// A batch that has come to the search, for its constants.
    example: &'m Batch,
    /// The kind of the first candidate for a formula to be applied to.
    kind: Option<Kind>,
    contributions: Vec<Contribution>,
}

impl Making<'_, '_, '_> {
    /// Some rows of the index, as the search would pass them on. No value is the one that they must differ from.
    fn batch_of(&self, rows: Stretch) -> Batch {
        let mut batch = self.example.within(&[0; LANES][..rows.len()], &self.steps[0].live.before);
        let key = self.seek.key.iter().copied().enumerate();
        for (cell, register) in key.chain(self.seek.pattern.binds.iter().copied()) {
            if !self.run.rule.constants.contains(&register) {
                for (value, row) in batch.values_mut(register).iter_mut().zip(rows.clone()) {
                    *value = self.rows.row(row)[cell];
                }
            }
        }
        if let Some(difference) = &self.totalling.difference {
            batch.values_mut(difference.outer).fill(ABSENT);
        }
        batch
    }

    /// How each row's solutions are folded.
    fn fold(&self) -> Fold {
        match self.totalling.fold {
            _ if self.totalling.followed.is_some() => Fold::Count,
            // This one neither wraps nor rounds.
            Fold::Sum(_) | Fold::Mean(_) => Fold::Sum(None),
            fold => fold,
        }
    }

    /// Adds what some rows contribute. They are no more than a batch holds.
    fn add(&mut self, rows: Stretch) {
        let mut folding = Folding::new(self.fold(), &self.totalling.value, self.run.rule.rule.clause.span, rows.len());
        let batch = self.batch_of(rows.clone());
        self.run.begin_trial(f64::INFINITY, &mut self.frame);
        if self.run.run_within(&mut self.frame, self.steps, None, batch, &mut folding).is_continue() {
            for (row, total) in rows.zip(folding.into_totals()) {
                let contribution = self.contribution(row, total).unwrap_or(Contribution::Irregular);
                self.contributions.push(contribution);
            }
        } else if rows.len() == 1 {
            self.contributions.push(Contribution::Irregular);
        } else {
            for row in rows {
                self.add(row..row + 1);
            }
        }
    }

    /// What a row contributes, unless it is irregular.
    fn contribution(&mut self, row: RowId, total: Total) -> Option<Contribution> {
        let total = total.ok()?;
        let solutions = total.len();
        if solutions == 0 {
            return Some(Contribution::Nothing);
        }
        if let Some(register) = self.totalling.followed {
            let code = self.rows.row(row)[self.seek.cell_of(register)];
            // A formula is monotone only within one kind.
            let kind = Value::new(code, self.run.dictionary).kind;
            return (*self.kind.get_or_insert(kind) == kind).then_some(Contribution::Candidate(code));
        }
        match (self.fold(), total.finish().ok()??) {
            (Fold::Count, _) => Some(Contribution::Integers { solutions, sum: 0 }),
            (Fold::Min | Fold::Max, best) => Some(Contribution::Candidate(self.run.dictionary.encode(&best))),
            (_, Term::Integer(sum)) => Some(Contribution::Integers { solutions, sum }),
            (_, Term::Float(float)) if solutions == 1 => Some(Contribution::Float(float)),
            _ => None,
        }
    }

    /// The totals, unless the work is to stop.
    fn finish(mut self) -> Option<Totals> {
        let count = narrow(self.rows.len());
        for start in (0..count).step_by(LANES) {
            self.run.environment.check(self.run.rule.rule).ok()?;
            self.add(start..count.min(start + narrow(LANES)));
        }
        let rows = self.rows;
        let class_cell = self.totalling.difference.as_ref().map(|difference| self.seek.cell_of(difference.own));
        let classes = class_cell.into_iter().flat_map(|cell| (0..count).map(move |row| rows.row(row)[cell]));
        let _room =
            self.run.environment.context.alarm.make_room(Totals::bytes_for(rows.len(), class_cell.is_some())).ok()?;
        Some(Totals::new(&self.contributions, classes, self.run.dictionary))
    }
}

/// The one value that stands for all those in a sum or a mean, if adding it has just the effect of adding them.
#[expect(clippy::cast_possible_truncation, reason = "a sum in a word wraps")]
fn sum_of(totalling: &Totalling, sum: Number) -> Option<Term> {
    match (sum, totalling.fold) {
        (Number::Integer(sum), Fold::Sum(Some(word))) if !word.is_float() => Some(Term::Integer(sum as i64)),
        (Number::Integer(sum), _) => sum.try_into().ok().map(Term::Integer),
        (Number::Float { sum, bits }, Fold::Sum(word) | Fold::Mean(word)) => {
            let is_narrow = word.is_some_and(|word| word.is_narrow());
            let precision = if is_narrow { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS };
            // Floats are added in ascending order, so those from elsewhere might come between these, and round.
            (bits <= precision && totalling.is_alone).then_some(Term::Float(sum))
        }
        (Number::Float { .. }, _) => None,
    }
}

impl Worker<'_, '_> {
    /// The totals of a search, if they have been made or are now worth making.
    #[inline]
    fn totals<'t, 'q>(&self, at: At<'_, 'q>, seek: &'t Seek<'q>, index: &Ordered, batch: &Batch) -> Option<&'t Totals> {
        // A set that is held may depend on the outer row.
        let totalling = seek.totalling.as_deref().filter(|_| at.held.is_none())?;
        let is_due =
            || MAKES_TOTALS.given(totalling.rows_taken.load(Relaxed) > PASSES_BEFORE_TOTALS * index.rows().len());
        let make = || {
            let making = Making {
                run: Run::trial(self.run.environment, self.run.rule),
                frame: Frame::default(),
                seek,
                totalling,
                steps: at.rest,
                rows: index.rows(),
                example: batch,
                kind: None,
                contributions: Vec::with_capacity(index.rows().len()),
            };
            making.finish()
        };
        totalling.totals.get().or_else(|| is_due().then(|| totalling.totals.get_or_init(make)))?.as_ref()
    }

    /// Gives the aggregate what the rows that were found contribute, if totals can tell that. Says whether they could.
    #[inline]
    pub(super) fn add_totals<'q>(
        &mut self,
        at: At<'_, 'q>,
        seek: &Seek<'q>,
        index: &Ordered,
        batch: &Batch,
        found: Found<'_>,
    ) -> bool {
        let (Some(totalling), Some(totals)) = (seek.totalling.as_deref(), self.totals(at, seek, index, batch)) else {
            return false;
        };
        let Some(summary) = self.summary(totalling, totals, batch, found) else { return false };
        let Some(values) = self.values_for(totalling, totals, &summary, batch, found) else { return false };
        reached("totals");
        let solutions = summary.solutions().max(values.len());
        self.sink.add_summary(batch.owner(found.lane.into()), solutions, &values);
        true
    }

    /// The summary of the rows that were found, unless one of them is irregular.
    fn summary(&mut self, totalling: &Totalling, totals: &Totals, batch: &Batch, found: Found<'_>) -> Option<Summary> {
        let row = batch.row(found.lane.into());
        let without = totalling.difference.as_ref().map(|difference| row.get(difference.outer));
        let mut summary = Summary::default();
        let (flow, ticks) = found.try_each(|rows| {
            if !totals.can_summarise(&rows) {
                reached("irregular row");
                return Break(());
            }
            totals.add(&mut summary, rows, without, self.run.dictionary);
            Continue(())
        });
        self.frame.ticks += ticks;
        flow.is_continue().then_some(summary)
    }

    /// The few values that have the effect on an aggregate of all those in a summary, if there are such.
    fn values_for(
        &self,
        totalling: &Totalling,
        totals: &Totals,
        summary: &Summary,
        batch: &Batch,
        found: Found<'_>,
    ) -> Option<SmallVec<[Term; 2]>> {
        let dictionary = self.run.dictionary;
        match (summary.extremes, totalling.followed) {
            (Some(extremes), None) => Some(extremes.map(|code| dictionary.decode(code)).into()),
            (Some([least, greatest]), Some(register)) => {
                reached("formula of extremes");
                let chain = Chain::new(self.run, &totalling.value, register, batch.row(found.lane.into()));
                let ends = chain.ends(&Value::new(least, dictionary), &Value::new(greatest, dictionary))?;
                Some(ends.map(std::borrow::Cow::into_owned).into())
            }
            (None, _) if summary.solutions() == 0 || totalling.fold == Fold::Count => Some(SmallVec::new()),
            (None, _) => Some(smallvec![sum_of(totalling, totals.sum(summary))?]),
        }
    }
}
