//! What the threads of one bottom-up evaluation share, whichever engine runs it.

use crate::control::limits::{Alarm, Progress};
use crate::control::lock;
use crate::program::Program;
use crate::program::rules::Rule;
use crate::program::strata::Stratum;
use crate::report::error::{Error, ErrorKind, Result};
use crate::run::history::{History, Record};
use crate::run::profile::Tally;
use crate::term::Term;
use crate::term::dictionary::Dictionary;
use crate::term::function::{Fault, Functions, State, Stateful};
use crate::term::ordinals::Ordinals;
use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};

/// More warnings of one kind would hide the rest of what a run says.
const MAX_WARNINGS: usize = 20;

/// How the iteration of a stratum ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Complete,
    /// At the last round allowed, with more to derive.
    Partial,
}

pub(crate) struct Context<'a> {
    pub program: &'a Program,
    pub dictionary: &'a Dictionary,
    pub alarm: &'a Alarm,
    pub max_rounds: Option<usize>,
    /// Where each round's new rows are noted, if a proof is wanted.
    pub history: Option<Mutex<History>>,
    /// Where the costs are noted, if a profile is wanted.
    pub tally: Option<Mutex<Tally>>,
    /// The first, in the order of their texts, of the faults that did not end the work.
    tolerated: Mutex<BTreeSet<String>>,
    pub ordinals: Mutex<Ordinals>,
    /// The round of the stratum that the table algebra is iterating.
    round: AtomicUsize,
    counter: AtomicI64,
    /// The rows of the strata that have ended.
    pub rows: AtomicUsize,
}

impl<'a> Context<'a> {
    pub fn new(program: &'a Program, dictionary: &'a Dictionary, alarm: &'a Alarm, max_rounds: Option<usize>) -> Self {
        Context {
            program,
            dictionary,
            alarm,
            max_rounds,
            history: None,
            tally: None,
            tolerated: Mutex::default(),
            ordinals: Mutex::default(),
            round: AtomicUsize::new(0),
            counter: AtomicI64::new(0),
            rows: AtomicUsize::new(0),
        }
    }

    /// What the rules have met that is suspect.
    pub fn warnings(&self) -> Vec<Error> {
        let warning =
            |fault| Error::new(ErrorKind::Evaluation, fault).help("neither `match` nor `!match` holds with it");
        lock(&self.tolerated).iter().map(warning).collect()
    }

    /// The next number of `autoinc`.
    pub fn next_count(&self) -> i64 {
        self.counter.fetch_add(1, Ordering::Relaxed)
    }

    /// Makes this the next number of `autoinc`, to replay a step.
    pub fn hold_counter(&self, number: i64) {
        self.counter.store(number, Ordering::Relaxed);
    }

    /// Rounds count from 1.
    pub fn begin_round(&self, round: usize) {
        self.round.store(round, Ordering::Relaxed);
    }

    pub fn begin_stratum(&self, number: usize, strata: &[Stratum<'_>]) {
        self.alarm.report(|progress| {
            let procedure = self.program.procedures[strata[number].procedures[0]].to_string();
            *progress = Progress { stratum: number + 1, strata: strata.len(), procedure, ..Progress::default() };
        });
    }

    /// `rows` is asked only now and then.
    #[inline]
    pub fn end_round(&self, round: usize, rows: impl FnOnce() -> usize) {
        if self.alarm.wants_progress() {
            self.alarm.report(|progress| {
                progress.round = round;
                progress.rows = rows();
            });
        }
    }

    pub fn count_rows(&self, rows: usize) {
        self.rows.fetch_add(rows, Ordering::Relaxed);
    }

    /// Whether a history is kept of any of a stratum's procedures.
    pub fn records(&self, stratum: &Stratum<'_>) -> bool {
        let is_recorded = |history| stratum.procedures.iter().any(|&id| lock::<History>(history).records[id].is_some());
        self.history.as_ref().is_some_and(is_recorded)
    }

    /// Has `add` put the new rows of each of a stratum's procedures, by its position, in the history.
    /// Tells whether the row that is to be proved was among them.
    #[inline]
    pub fn record(&self, stratum: &Stratum<'_>, round: usize, add: impl Fn(usize, &mut Record)) -> bool {
        self.history.as_ref().is_some_and(|history| {
            let mut history = lock(history);
            for (member, &id) in stratum.procedures.iter().enumerate() {
                if let Some(record) = &mut history.records[id] {
                    add(member, record);
                }
            }
            history.has_goal(&stratum.procedures, round, self.dictionary)
        })
    }

    /// Whether anyone sees in which round a row arrives, so that the rounds must be the iterates of the table algebra.
    pub fn shows_rounds(&self) -> bool {
        self.max_rounds.is_some() || self.history.is_some()
    }

    pub fn is_past_last_round(&self, round: usize) -> bool {
        self.max_rounds.is_some_and(|last| round > last)
    }

    /// Fails if the alarm is raised, and says that `rule` was at work.
    #[inline]
    pub fn check(&self, rule: &Rule<'_>) -> Result<()> {
        self.alarm.check().map_err(|error| match error.place() {
            Some(_) => error,
            None => {
                let message =
                    format!("{} while {} was growing", error.message(), self.program.procedures[rule.procedure]);
                self.program.locate(rule.clause.span.problem(error.kind(), message))
            }
        })
    }
}

impl State for Context<'_> {
    fn functions(&self) -> &Functions {
        &self.program.functions
    }

    fn value(&self, function: Stateful, arguments: &[Term]) -> i64 {
        match function {
            Stateful::Ordinal => lock(&self.ordinals).number(self.dictionary.encode(&arguments[0]), self.dictionary),
            Stateful::Counter => self.next_count(),
            Stateful::Round => self.round.load(Ordering::Relaxed) as i64 - 1,
        }
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        lock(&self.ordinals).term(ordinal, self.dictionary)
    }

    fn tolerates(&self, fault: &Fault) -> bool {
        let mut tolerated = lock(&self.tolerated);
        tolerated.insert(fault.to_string());
        if tolerated.len() > MAX_WARNINGS {
            tolerated.pop_last();
        }
        true
    }
}
