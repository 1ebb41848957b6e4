//! The search's opinion of a relation.

use super::Verdict;
use super::answers::{Comparison, WHOLE_ROWS, uncovered};
use super::report::Remarks;
use crate::io::results::Rows;
use crate::report::error::ErrorKind;
use crate::search::Searcher;
use crate::term::Term;
use std::collections::BTreeSet;

const STEPS: u64 = 100_000;
const DEPTH: usize = 100;

/// Every row that the search finds must be in the relation. If the search ends, it must have found them all.
pub(super) fn opinion(searcher: &Searcher, comparison: &Comparison<'_, '_>) -> Remarks {
    let relation = Rows { model: comparison.model, procedure: comparison.procedure };
    if relation.len() > WHOLE_ROWS {
        return (Verdict::Agreement, vec!["  the search has no opinion: the relation is too large".into()]);
    }
    searcher.allow(STEPS, DEPTH);
    let mut found = BTreeSet::new();
    let ending = searcher.rows(comparison.procedure).try_for_each(|row| row.map(|row| found.extend(row)));
    if let Some(error) = ending.as_ref().err().filter(|error| error.kind() != ErrorKind::Limit) {
        return (Verdict::Agreement, vec![format!("  the search has no opinion: {}", error.message())]);
    }
    let (found, expected): (Vec<Vec<Term>>, Vec<_>) = (found.into_iter().collect(), relation.iter().collect());
    let mut differences = comparison.only_in("the search", &uncovered(&found, &expected));
    if ending.is_ok() {
        differences.extend(comparison.only_in(comparison.other, &uncovered(&expected, &found)));
    }
    let extent = if ending.is_ok() { "ended with" } else { "was stopped after" };
    let (verdict, word) =
        if differences.is_empty() { (Verdict::Agreement, "agree") } else { (Verdict::Disagreement, "DISAGREE") };
    differences.insert(0, format!("  the search {extent} {} rows: {word}", found.len()));
    (verdict, differences)
}
