//! The rows that an evaluation derives, with the round of each. Proofs are read from it.

use crate::program::ProcedureId;
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary, narrow};
use crate::term::unify::subsumes;
use hashbrown::HashMap;
use rayon::prelude::*;
use std::cell::RefCell;
use std::ops::Range;

/// How often the rows are scanned for values in the same columns, before they are sorted by them.
const SCANS: usize = 16;

#[derive(Default)]
struct Lookup {
    scans: usize,
    /// The positions of the rows, in the order of the columns. Equal rows stay in the order of their rounds.
    sorted: Vec<u32>,
}

/// One procedure's rows, in the order of their rounds.
#[derive(Default)]
pub(crate) struct Record {
    arity: usize,
    cells: Vec<Code>,
    rounds: Vec<u32>,
    /// The rows with variables, and their rounds.
    open: Vec<(Vec<Term>, usize)>,
    lookups: RefCell<HashMap<Vec<usize>, Lookup>>,
}

/// Some of a record's rows, among which are all that fit a pattern.
pub(crate) struct Candidates<'r> {
    record: &'r Record,
    ground: Box<dyn ExactSizeIterator<Item = usize>>,
    open: &'r [(Vec<Term>, usize)],
}

impl<'r> Candidates<'r> {
    pub fn len(&self) -> usize {
        self.ground.len() + self.open.len()
    }

    /// Each row, and its round.
    pub fn rows(self, dictionary: &'r Dictionary) -> impl Iterator<Item = (Vec<Term>, usize)> + 'r {
        let decoded = move |at: usize| {
            (self.record.row(at).iter().map(|&code| dictionary.decode(code)).collect(), self.record.rounds[at] as usize)
        };
        self.ground.map(decoded).chain(self.open.iter().cloned())
    }
}

impl Record {
    pub fn new(arity: usize) -> Record {
        Record { arity, ..Record::default() }
    }

    fn row(&self, position: usize) -> &[Code] {
        &self.cells[position * self.arity..][..self.arity]
    }

    pub fn add_codes(&mut self, row: &[Code], round: usize) {
        self.cells.extend(&row[..self.arity]);
        self.rounds.push(narrow(round));
    }

    pub fn add_terms(&mut self, row: &[Term], round: usize, dictionary: &Dictionary) {
        match row.iter().all(Term::is_ground) {
            true => self.add_codes(&row.iter().map(|term| dictionary.encode(term)).collect::<Vec<_>>(), round),
            false => self.open.push((row.to_vec(), round)),
        }
    }

    /// The positions `within` a range of the ground rows that have these `values` in these `columns`.
    fn find(&self, columns: Vec<usize>, values: &[Code], within: Range<usize>) -> Vec<usize> {
        let (cells, arity) = (&self.cells, self.arity);
        let key = |at: usize| columns.iter().map(move |&column| cells[at * arity + column]);
        let mut lookups = self.lookups.borrow_mut();
        let lookup = lookups.entry(columns.clone()).or_default();
        lookup.scans += usize::from(within.len() > 16);
        if lookup.scans <= SCANS {
            return within.filter(|&at| key(at).eq(values.iter().copied())).collect();
        }
        if lookup.sorted.len() < self.rounds.len() {
            lookup.sorted = (0..narrow(self.rounds.len())).collect();
            lookup.sorted.par_sort_unstable_by(|&a, &b| key(a as usize).cmp(key(b as usize)).then(a.cmp(&b)));
        }
        let [start, end] = [within.start, within.end].map(|bound| {
            let order = |at: usize| key(at).cmp(values.iter().copied()).then(at.cmp(&bound));
            lookup.sorted.partition_point(|&at| order(at as usize).is_lt())
        });
        lookup.sorted[start..end].iter().map(|&at| at as usize).collect()
    }

    /// The rows of some `rounds` that may unify with `pattern`.
    pub fn candidates(&self, pattern: &[Term], rounds: &Range<usize>, dictionary: &Dictionary) -> Candidates<'_> {
        let first = |round: usize| self.rounds.partition_point(|&other| (other as usize) < round);
        let first_open = |round: usize| self.open.partition_point(|other| other.1 < round);
        let given = pattern.iter().enumerate().filter(|(_, term)| term.is_ground());
        let (columns, values): (Vec<_>, Vec<_>) = given.map(|(column, term)| (column, dictionary.encode(term))).unzip();
        let within = first(rounds.start)..first(rounds.end);
        Candidates {
            record: self,
            ground: if columns.is_empty() {
                Box::new(within)
            } else {
                Box::new(self.find(columns, &values, within).into_iter())
            },
            open: &self.open[first_open(rounds.start)..first_open(rounds.end)],
        }
    }

    /// The earliest of some `rounds` that has a ground row, or a row that stands for it.
    pub fn round_of(&self, row: &[Term], rounds: &Range<usize>, dictionary: &Dictionary) -> Option<usize> {
        let found = self.candidates(row, rounds, dictionary).rows(dictionary);
        found.filter(|found| subsumes(&found.0, row)).map(|found| found.1).min()
    }
}

pub(crate) struct History {
    /// By procedure, for those that are recorded.
    pub records: Vec<Option<Record>>,
    /// A row whose arrival ends its stratum.
    pub goal: Option<(ProcedureId, Vec<Term>)>,
}

impl History {
    /// Whether this round of a stratum brought the goal.
    pub fn has_goal(&self, procedures: &[ProcedureId], round: usize, dictionary: &Dictionary) -> bool {
        let Some((procedure, row)) = self.goal.as_ref().filter(|goal| procedures.contains(&goal.0)) else {
            return false;
        };
        self.records[*procedure].as_ref().is_some_and(|record| {
            let found = record.round_of(row, &(round..round + 1), dictionary);
            // The record still grows, so an order of its rows would not last.
            record.lookups.take();
            found.is_some()
        })
    }
}
