//! The progress and the faults of a commit under way.

use super::codes::Codes;
use crate::control::lock;
use crate::program::ProcedureId;
use crate::term::Term;
use crate::term::dictionary::Code;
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

    /// Takes note of some rows of a [graph's faults](super::graph::Graph::faults).
    pub fn note_faults(&self, rows: &[Code], codes: &Codes) {
        for row in rows.chunks_exact(3) {
            let terms = vec![Term::Integer(row[0].into()), Term::Integer(row[1].into()), codes.term(row[2])];
            let mut fault = lock(&self.fault);
            *fault = Some(match fault.take() {
                Some((least, since)) => (least.min(terms), since),
                None => (terms, Instant::now()),
            });
        }
    }

    /// Says that some of a procedure's rows have changed in a round.
    pub fn note(&self, procedure: ProcedureId, round: usize, rows: usize) {
        self.procedure.store(procedure + 1, Relaxed);
        self.round.store(round, Relaxed);
        self.rows.fetch_add(rows, Relaxed);
    }
}
