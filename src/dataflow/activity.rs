//! The progress and the faults of a commit under way.

use super::row::Row;
use crate::control::lock;
use crate::program::ProcedureId;
use crate::term::Term;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// What the workers and their driver see of each other while the work lasts.
#[derive(Default)]
pub(super) struct Activity {
    pub stopped: AtomicBool,
    pub procedure: AtomicUsize,
    pub round: AtomicUsize,
    pub rows: AtomicUsize,
    /// The least fault of the commit under way, which is of the earliest stratum, and when the first came.
    pub fault: Mutex<Option<(Vec<Term>, Instant)>>,
}

impl Activity {
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    pub fn note_fault(&self, row: &Row) {
        let (mut fault, terms) = (lock(&self.fault), row.terms());
        *fault = Some(match fault.take() {
            Some((least, since)) => (least.min(terms), since),
            None => (terms, Instant::now()),
        });
    }

    /// Says that some of a procedure's rows have changed in a round.
    pub fn note(&self, procedure: ProcedureId, round: u32, rows: usize) {
        self.procedure.store(procedure + 1, Relaxed);
        self.round.store(round as usize, Relaxed);
        self.rows.fetch_add(rows, Relaxed);
    }
}
