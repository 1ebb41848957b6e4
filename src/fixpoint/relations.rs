//! The relations of one evaluation, from one stratum to the next.

use crate::control::tuning::Decision;
use crate::control::{lock, sort};
use crate::program::ProcedureId;
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::run::context::{Context, Ending};
use crate::store::Relation;
use crate::table::iterate::{Interpretation, Rounds};
use crate::term::Term;
use crate::term::interner::Blocks;
use std::sync::Arc;

/// Whether to drop the indexes that have gone unread.
const SWEEP: Decision = Decision { chance_in_tests: 0.5 };

/// The fewest new rows between sweeps. Smaller relations have indexes that are too small to matter.
const LEAST_BETWEEN_SWEEPS: usize = 50_000;

/// A sweep waits for this share of all rows to be derived. So building an index again costs no more than a multiple
/// of the work that was done without it.
const SHARE_BETWEEN_SWEEPS: usize = 8;

/// What is known of one procedure.
struct Entry {
    /// Its facts until its stratum starts, and its rows from when that ends until nothing more reads them.
    stored: Option<Arc<Relation>>,
    /// Whether the interpretation has its rows.
    is_in_terms: bool,
    is_ground: bool,
    /// How many strata are still to read it, and one more if it is wanted.
    readers: usize,
    /// Its stratum, if it was too large to store. Its callers then read what it calls.
    avoided_in: Option<usize>,
}

/// Each relation as codes or as terms or both, whichever the strata have needed.
pub(super) struct Relations<'a> {
    context: &'a Context<'a>,
    /// By procedure.
    entries: Vec<Entry>,
    terms: Interpretation,
    /// The rows that have been derived since the last sweep, and how many are worth a look at the next.
    unswept: usize,
    sweep_at: usize,
    pub ending: Ending,
}

impl<'a> Relations<'a> {
    /// `facts` are by procedure, and `reads` names each procedure once for each of its readers.
    pub fn new(context: &'a Context<'a>, facts: Vec<Relation>, reads: impl Iterator<Item = ProcedureId>) -> Self {
        let entry = |facts| Entry {
            stored: Some(Arc::new(facts)),
            is_in_terms: false,
            is_ground: true,
            readers: 0,
            avoided_in: None,
        };
        let mut entries: Vec<Entry> = facts.into_iter().map(entry).collect();
        for procedure in reads {
            entries[procedure].readers += 1;
        }
        let terms = std::iter::repeat_with(Default::default).take(entries.len()).collect();
        Relations { context, entries, terms, unswept: 0, sweep_at: LEAST_BETWEEN_SWEEPS, ending: Ending::Complete }
    }

    pub fn is_ground(&self, procedure: ProcedureId) -> bool {
        self.entries[procedure].is_ground
    }

    pub fn avoided_in(&self, procedure: ProcedureId) -> Option<usize> {
        self.entries[procedure].avoided_in
    }

    pub fn avoid(&mut self, procedure: ProcedureId, stratum: usize) {
        self.entries[procedure].avoided_in = Some(stratum);
    }

    pub fn len(&self, procedure: ProcedureId) -> usize {
        let stored = self.entries[procedure].stored.as_ref();
        stored.map_or(self.terms[procedure].len(), |relation| relation.len())
    }

    /// Puts a procedure's stored rows in the interpretation, unless they are there.
    fn decode(&mut self, procedure: ProcedureId) -> Result<()> {
        let entry = &mut self.entries[procedure];
        if entry.is_in_terms {
            return Ok(());
        }
        entry.is_in_terms = true;
        let Some(relation) = &entry.stored else { return Ok(()) };
        let arity = self.context.program.procedures[procedure].arity;
        let alarm = self.context.alarm;
        let mut rows: Vec<Vec<Term>> = Vec::new();
        let mut decoded = Default::default();
        relation.each_row(|row| {
            // A term takes many times the room of a code, so this is where a compact relation meets the limit.
            if alarm.is_raised() {
                return;
            }
            let codes = row.iter().take(arity);
            rows.push(codes.map(|&code| self.context.dictionary.decode_sharing(code, &mut decoded)).collect());
        });
        // The order of codes depends on the threads, and `autoinc` would show it.
        sort::in_pieces(&mut rows, alarm, &Vec::cmp)?;
        self.terms[procedure].extend(rows);
        alarm.check()
    }

    /// A procedure's rows as codes. They are made from its terms if it has only those.
    pub fn encoded(&mut self, procedure: ProcedureId) -> &Arc<Relation> {
        self.entries[procedure].stored.get_or_insert_with(|| {
            let mut block = Vec::new();
            let mut encoded = Default::default();
            for row in self.terms[procedure].as_slice() {
                block.extend(row.iter().map(|term| self.context.dictionary.encode_sharing(term, &mut encoded)));
                if row.is_empty() {
                    block.push(0);
                }
            }
            let mut rows = Blocks::of_arity(self.context.program.procedures[procedure].arity);
            rows.blocks.push(block);
            Arc::new(Relation::new(rows))
        })
    }

    /// Takes a relation that no stratum is reading.
    pub fn take(&mut self, procedure: ProcedureId) -> Relation {
        self.encoded(procedure);
        self.terms[procedure] = Default::default();
        let entry = &mut self.entries[procedure];
        entry.is_in_terms = false;
        entry.stored.take().and_then(Arc::into_inner).expect("a relation's readers have finished")
    }

    pub fn put(&mut self, procedure: ProcedureId, relation: Relation) {
        self.entries[procedure].stored = Some(Arc::new(relation));
    }

    /// Counts new rows, and now and then drops the indexes that have not been read since the last time.
    pub fn sweep(&mut self, derived: usize) {
        self.unswept += derived;
        if self.unswept > self.sweep_at {
            let held: usize = self.entries.iter().flat_map(|entry| &entry.stored).map(|it| it.len()).sum();
            self.sweep_at = (held / SHARE_BETWEEN_SWEEPS).max(LEAST_BETWEEN_SWEEPS);
        }
        if !SWEEP.given(self.unswept > self.sweep_at) {
            return;
        }
        self.unswept = 0;
        self.sweep_at = LEAST_BETWEEN_SWEEPS;
        for relation in self.entries.iter_mut().flat_map(|entry| &mut entry.stored).filter_map(Arc::get_mut) {
            relation.sweep();
        }
    }

    /// Notes the sizes of some relations, if a profile is wanted.
    pub fn measure(&mut self, procedures: &[ProcedureId]) {
        let Some(tally) = &self.context.tally else { return };
        for &procedure in procedures {
            if self.avoided_in(procedure).is_none() {
                let relation = self.encoded(procedure);
                let mut tally = lock(tally);
                let cost = tally.relation(procedure);
                cost.rows = relation.len();
                cost.memory = cost.memory.max(relation.bytes());
            }
        }
    }

    /// Computes a stratum by the table algebra. It calls the `finished` procedures.
    pub fn iterate_on_tables(&mut self, stratum: &Stratum<'_>, finished: &[ProcedureId], rounds: Rounds) -> Result<()> {
        for &procedure in finished.iter().chain(&stratum.procedures) {
            self.decode(procedure)?;
        }
        let mut iterate = || crate::table::iterate::iterate(self.context, stratum, &mut self.terms, rounds);
        // The table algebra numbers values as it meets them, which only one thread does repeatably.
        self.ending = if stratum.numbers_values(self.context.program) {
            crate::control::pool::pool(1)?.install(iterate)?
        } else {
            iterate()?
        };
        for &procedure in &stratum.procedures {
            self.entries[procedure].stored = None;
            self.entries[procedure].is_ground = self.terms[procedure].is_ground();
        }
        Ok(())
    }

    /// Notes that the stratum of this number is done, and gives the relations that nothing reads any more.
    /// By stratum, `callees` are the finished procedures that it calls.
    pub fn release(&mut self, number: usize, own: &[ProcedureId], callees: &[Vec<ProcedureId>]) -> Vec<Relation> {
        let mut unread: Vec<ProcedureId> = own.iter().copied().filter(|&id| self.entries[id].readers == 0).collect();
        let mut read = callees[number].clone();
        while let Some(callee) = read.pop() {
            let entry = &mut self.entries[callee];
            entry.readers -= 1;
            if entry.readers > 0 {
                continue;
            }
            unread.push(callee);
            // What an avoided relation calls has been kept for its callers.
            if let Some(stratum) = entry.avoided_in {
                read.extend(&callees[stratum]);
            }
        }
        let mut released = Vec::new();
        for procedure in unread {
            self.terms[procedure] = Default::default();
            released.extend(self.entries[procedure].stored.take().and_then(Arc::into_inner));
        }
        released
    }

    /// By procedure, the rows of those that are wanted, once all the strata are done.
    pub fn take_wanted(&mut self) -> Vec<Option<Relation>> {
        let mut wanted = Vec::new();
        for procedure in 0..self.entries.len() {
            if self.entries[procedure].readers == 0 {
                wanted.push(None);
                continue;
            }
            let mut relation = self.take(procedure);
            relation.drop_indexes();
            wanted.push(Some(relation));
        }
        wanted
    }
}
