//! The search's opinion of a relation. It is a third, after the fixpoint's and the machine's.

use super::answers::{WHOLE_ROWS, spelled_out, uncovered};
use super::report::Opinion;
use super::{Sides, Subject};
use crate::control::limits::Alarm;
use crate::io::results::Rows;
use crate::program::ProcedureId;
use crate::report::error::{ErrorKind, Result};
use crate::search::Searcher;
use crate::term::Term;
use std::collections::BTreeSet;

/// The search has no tables, and so would not end on most recursions. These stop it after about a second.
const STEPS: u64 = 100_000;
const DEPTH: usize = 100;

/// The different rows that a search has found.
struct Found {
    rows: Vec<Vec<Term>>,
    /// Whether the search ended by itself, so that there are no others.
    are_all: bool,
}

fn search(searcher: &Searcher, procedure: ProcedureId) -> Result<Found> {
    searcher.allow(STEPS, DEPTH);
    let mut rows = BTreeSet::new();
    let mut are_all = true;
    for row in searcher.rows(procedure) {
        match row {
            Ok(row) => rows.extend(row),
            Err(error) if error.kind() == ErrorKind::Limit => are_all = false,
            Err(error) => return Err(error),
        }
    }
    Ok(Found { rows: rows.into_iter().collect(), are_all })
}

/// Every row that the search finds must be in the relation. If the search ends, it must have found them all.
pub(super) fn opinion(
    searcher: &Searcher,
    subject: &Subject<'_>,
    sides: &Sides<'_>,
    procedure: ProcedureId,
    alarm: &Alarm,
) -> Opinion {
    let relation = Rows { model: sides.checked(), procedure };
    if relation.len() > WHOLE_ROWS {
        return Opinion::None { reason: "the relation is too large".into() };
    }
    let compared = || -> Result<Opinion> {
        let Found { rows: found, are_all } = search(searcher, procedure)?;
        if found.is_empty() && !are_all {
            return Ok(Opinion::None { reason: "it was stopped before it found a row".into() });
        }
        let expected = spelled_out(relation, alarm)?;
        let mut differences = subject.only_in("the search", procedure, &uncovered(&found, &expected, alarm)?);
        if are_all {
            differences.extend(subject.only_in(sides.name(), procedure, &uncovered(&expected, &found, alarm)?));
        }
        Ok(Opinion::Given { rows: found.len(), has_ended: are_all, differences })
    };
    compared().unwrap_or_else(|error| Opinion::None { reason: error.message().into() })
}
