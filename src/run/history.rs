//! The rows that an evaluation derives, with the round of each, which is its *rank*. Proofs and checks read them.

use crate::program::ProcedureId;
use crate::report::error::Span;
use crate::term::dictionary::{Code, Dictionary, narrow};
use crate::term::unify::subsumes;
use crate::term::{Term, Variable};
use std::ops::Range;

/// One procedure's rows, in the order of their rounds. Those of an equivalence are the *links* that its rules gave,
/// from which [`Classes`](super::classes::Classes) makes the rest.
#[derive(Clone, Default)]
pub(crate) struct Record {
    pub arity: usize,
    pub cells: Vec<Code>,
    /// By round, how many rows it and the earlier ones brought.
    ends: Vec<u32>,
    /// The rows with variables, and their rounds.
    pub open: Vec<(Vec<Term>, usize)>,
}

impl Record {
    pub fn new(arity: usize) -> Record {
        Record { arity, ..Record::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.ends.last().map_or(0, |&end| end as usize)
    }

    #[inline]
    pub fn row(&self, position: usize) -> &[Code] {
        &self.cells[position * self.arity..][..self.arity]
    }

    /// The position of the first row of this round or a later one.
    #[inline]
    pub fn start_of(&self, round: usize) -> usize {
        round.checked_sub(1).map_or(0, |before| self.ends.get(before).map_or(self.len(), |&end| end as usize))
    }

    pub fn positions(&self, rounds: &Range<usize>) -> Range<usize> {
        self.start_of(rounds.start)..self.start_of(rounds.end)
    }

    #[inline]
    pub fn round(&self, position: usize) -> usize {
        self.ends.partition_point(|&end| end as usize <= position)
    }

    pub fn last_round(&self) -> usize {
        self.ends.len().saturating_sub(1)
    }

    /// No row may be of an earlier round than one before it.
    #[inline]
    pub fn add_codes(&mut self, row: &[Code], round: usize) {
        self.cells.extend_from_slice(&row[..self.arity]);
        self.ends.resize(round + 1, narrow(self.len()));
        self.ends[round] += 1;
    }

    pub fn add_terms(&mut self, row: &[Term], round: usize, dictionary: &Dictionary) {
        match row.iter().all(Term::is_ground) {
            true => self.add_codes(&row.iter().map(|term| dictionary.encode(term)).collect::<Vec<_>>(), round),
            false => self.open.push((row.to_vec(), round)),
        }
    }

    /// Whether this round brought a ground row, or a row that stands for it.
    fn brought(&self, row: &[Term], round: usize, dictionary: &Dictionary) -> bool {
        let codes: Vec<Code> = row.iter().map(|term| dictionary.encode(term)).collect();
        let mut open = self.open.iter().rev().take_while(|open| open.1 == round);
        self.positions(&(round..round + 1)).any(|at| self.row(at) == codes) || open.any(|open| subsumes(&open.0, row))
    }
}

/// The numbers that one `autoinc` gave.
pub(crate) struct Counted {
    pub procedure: ProcedureId,
    /// The position of its clause in the procedure, and the place of its goal.
    pub clause: usize,
    pub span: Span,
    /// Each value of these has a number.
    pub variables: Vec<Variable>,
    pub numbers: Vec<(Vec<Code>, i64)>,
}

#[derive(Default)]
pub(crate) struct History {
    /// By procedure, for those that are recorded.
    pub records: Vec<Option<Record>>,
    /// Whether a row is recorded even if it is subsumed in the round that derives it, so that no call sees it.
    pub with_subsumed: bool,
    pub counted: Vec<Counted>,
    /// A row whose arrival ends its stratum.
    pub goal: Option<(ProcedureId, Vec<Term>)>,
}

impl History {
    /// Whether this round of a stratum brought the goal.
    pub fn has_goal(&self, procedures: &[ProcedureId], round: usize, dictionary: &Dictionary) -> bool {
        self.goal.as_ref().filter(|goal| procedures.contains(&goal.0)).is_some_and(|(procedure, row)| {
            self.records[*procedure].as_ref().is_some_and(|record| record.brought(row, round, dictionary))
        })
    }
}
