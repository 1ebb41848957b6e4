//! The progress and the faults of a commit under way.

use super::codes::Codes;
use crate::control::lock;
use crate::control::room::Allowance;
use crate::program::ProcedureId;
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::Term;
use crate::term::dictionary::Code;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// The cells of a row of a [graph's faults](super::graph::Graph::faults).
pub(super) const FAULT_WIDTH: usize = 3;

/// A fault that a worker has met. The least is the one reported, so that it does not depend on the workers.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Met {
    stratum: Code,
    pub procedure: ProcedureId,
    pub fault: Term,
}

pub(super) struct Faults {
    pub least: Met,
    /// When the first came.
    pub since: Instant,
}

/// What the workers and their driver see of each other while the work lasts.
#[derive(Default)]
pub(super) struct Activity {
    pub stopped: AtomicBool,
    /// What a worker asks before one of its tables doubles.
    pub allowance: Allowance,
    /// One more than the procedure that last changed, or 0.
    pub procedure: AtomicUsize,
    pub round: AtomicUsize,
    pub rows: AtomicUsize,
    /// Those of the commit under way.
    pub faults: Mutex<Option<Faults>>,
}

impl Activity {
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Fails if the work has been given up. The driver knows why.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.is_stopped() { Err(Error::new(ErrorKind::Cancelled, "the work was stopped")) } else { Ok(()) }
    }

    /// Takes note of some rows of a graph's faults.
    pub fn note_faults(&self, rows: &[Code], codes: &Codes) {
        for &[stratum, procedure, fault] in rows.as_chunks::<FAULT_WIDTH>().0 {
            let met = Met { stratum, procedure: procedure as usize, fault: codes.term(fault) };
            let mut faults = lock(&self.faults);
            *faults = Some(match faults.take() {
                Some(Faults { least, since }) => Faults { least: least.min(met), since },
                None => Faults { least: met, since: Instant::now() },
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
