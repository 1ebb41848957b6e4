//! A relation set against the answers that the machine works out from the clauses and the inputs alone.

use super::report::{SHOWN, only_in};
use super::sample::{self, Pattern};
use crate::allegory::Solver;
use crate::control::limits::Alarm;
use crate::io::results::{Results, Rows};
use crate::program::ProcedureId;
use crate::report::error::{ErrorKind, Result};
use crate::term::Term;
use crate::term::unify::subsumes;

/// A relation of at most this many rows is compared whole, if the machine can in [`WHOLE_STEPS`].
pub(super) const WHOLE_ROWS: usize = 1_000_000;
pub(super) const WHOLE_STEPS: u64 = 200_000_000;
/// How many rows of a larger one are drawn, and how many steps the goals of one pattern may take together.
const SAMPLES: usize = 100;
const PATTERN_STEPS: u64 = 15_000_000;

/// The rows of `rows` that no row of `others` subsumes.
pub(super) fn uncovered<'a>(rows: &'a [Vec<Term>], others: &[Vec<Term>]) -> Vec<&'a Vec<Term>> {
    let (exact, open): (hashbrown::HashSet<_>, Vec<_>) =
        (others.iter().collect(), others.iter().filter(|row| !row.iter().all(Term::is_ground)).collect());
    rows.iter().filter(|row| !exact.contains(row) && !open.iter().any(|general| subsumes(general, row))).collect()
}

/// The comparison of one relation.
pub(super) struct Comparison<'a, 'm> {
    pub solver: &'a mut Solver<'m>,
    pub alarm: &'a Alarm,
    pub model: &'a Results<'a>,
    pub procedure: ProcedureId,
    /// What the side that is not the machine is called.
    pub other: &'static str,
    pub show: &'a dyn Fn(&[Term]) -> String,
    pub differences: Vec<String>,
}

impl Comparison<'_, '_> {
    pub fn only_in(&self, side: &str, rows: &[&Vec<Term>]) -> Vec<String> {
        only_in(side, rows.iter().map(|row| (self.show)(row)), rows.len())
    }

    /// Compares the machine's answers to a call with `expected`. `false` if its steps ran out first.
    fn ask(&mut self, arguments: &[Term], expected: &[Vec<Term>]) -> Result<bool> {
        let answers = self
            .solver
            .start(self.procedure, arguments)
            .and_then(|()| std::iter::from_fn(|| self.solver.next().transpose()).collect::<Result<Vec<_>>>());
        let answers = match answers {
            Err(error) if error.kind() == ErrorKind::Limit && !self.alarm.is_raised() => return Ok(false),
            answers => answers?,
        };
        self.differences.extend(self.only_in(self.other, &uncovered(expected, &answers)));
        self.differences.extend(self.only_in("the machine", &uncovered(&answers, expected)));
        Ok(true)
    }

    /// Asks the goals of one pattern while the steps last. Gives how many were answered, and with how many rows.
    fn ask_all(&mut self, patterns: &[Pattern]) -> Result<(usize, usize)> {
        let (mut goals, mut rows) = (0, 0);
        self.solver.allow(PATTERN_STEPS);
        for (pattern, expected) in patterns.iter().zip(sample::matches(self.model, self.procedure, patterns)) {
            let argument = |(at, value): (usize, &Option<_>)| {
                value.map_or(Term::Variable(at), |code| self.model.dictionary.decode(code))
            };
            if !self.differences.is_empty()
                || !self.ask(&pattern.iter().enumerate().map(argument).collect::<Vec<_>>(), &expected)?
            {
                break;
            }
            (goals, rows) = (goals + 1, rows + expected.len());
        }
        Ok((goals, rows))
    }

    /// Says what was covered, and whether that is enough to count as a comparison.
    fn sample(&mut self, seed: u64) -> Result<(String, bool)> {
        let drawn = sample::rows(self.model, self.procedure, SAMPLES, seed);
        let arity = drawn.first().map_or(0, Vec::len);
        let (proved, _) =
            self.ask_all(&drawn.iter().map(|row| row.iter().copied().map(Some).collect()).collect::<Vec<_>>())?;
        let (mut goals, mut rows, mut unanswered) = (0, 0, 0);
        for column in (0..arity).filter(|_| arity > 1) {
            // The values come from every column, so that a key which the model lacks altogether is asked about too.
            let value =
                |(number, row): (usize, &Vec<_>)| row[if number % 4 == 3 { (column + 1) % arity } else { column }];
            let pattern = |value| (0..arity).map(|at| (at == column).then_some(value)).collect();
            let mut seen = hashbrown::HashSet::new();
            let patterns: Vec<Pattern> =
                drawn.iter().enumerate().map(value).filter(|&value| seen.insert(value)).map(pattern).collect();
            let (answered, covered) = self.ask_all(&patterns)?;
            (goals, rows, unanswered) = (goals + answered, rows + covered, unanswered + patterns.len() - answered);
        }
        let mut text = format!(
            "sampled with seed {seed}: {proved} rows proved, and {goals} partly bound goals compared on {rows} rows"
        );
        if self.differences.is_empty() && unanswered + drawn.len() - proved > 0 {
            text += &format!("; {} more were too much work, and are not compared", unanswered + drawn.len() - proved);
        }
        Ok((text, proved > 0 && (goals > 0 || arity == 1)))
    }

    /// Compares all the rows, unless the machine's steps run out first.
    pub fn whole(&mut self) -> Result<bool> {
        let relation = Rows { model: self.model, procedure: self.procedure };
        let free: Vec<Term> = (0..relation.arity()).map(Term::Variable).collect();
        Ok(relation.len() <= WHOLE_ROWS && self.ask(&free, &relation.iter().collect::<Vec<_>>())?)
    }

    /// Asks about the rows in which the other side differs from the fixpoint's `model`, and then about samples.
    /// Says what was covered, and whether that is enough to count as a comparison.
    pub fn by_goals(&mut self, model: &Results<'_>, seed: u64) -> Result<(String, bool)> {
        let sides = [self.model, model].map(|model| Rows { model, procedure: self.procedure });
        self.solver.forget_tables();
        self.solver.allow(WHOLE_STEPS);
        let mut settled = true;
        for (row, present) in if std::ptr::eq(self.model, model) { Vec::new() } else { first_differences(sides) } {
            settled &= self.ask(&row, &Vec::from_iter(present.then(|| row.clone())))?;
        }
        self.sample(seed).map(|(text, enough)| (text, enough && settled))
    }
}

/// The first rows that one of two relations has and the other lacks, each with whether the first has it.
fn first_differences([first, second]: [Rows<'_>; 2]) -> Vec<(Vec<Term>, bool)> {
    let (mut first, mut second, mut found) = (first.iter().peekable(), second.iter().peekable(), Vec::new());
    while found.len() < SHOWN && (first.peek().is_some() || second.peek().is_some()) {
        match (first.peek(), second.peek()) {
            (a, b) if a == b => drop((first.next(), second.next())),
            (Some(a), b) if b.is_none_or(|b| a < b) => found.extend(first.next().map(|row| (row, true))),
            _ => found.extend(second.next().map(|row| (row, false))),
        }
    }
    found
}
