//! A relation set against the answers that the machine works out from the clauses and the inputs alone.

use super::report::{SHOWN, only_in};
use super::sample::{self, Pattern};
use super::{Sides, Subject};
use crate::allegory::Solver;
use crate::control::limits::Alarm;
use crate::io::results::Rows;
use crate::program::ProcedureId;
use crate::report::error::{ErrorKind, Result};
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::unify::subsumes;
use hashbrown::HashSet;
use std::fmt;

type Row = Vec<Term>;

/// A relation of at most this many rows is compared whole. Both sides are then held as terms, in some hundreds of MB.
pub(super) const WHOLE_ROWS: usize = 1_000_000;
/// The machine's steps for that, when nothing else could confirm the relation.
pub(super) const WHOLE_STEPS: u64 = 200_000_000;
/// How many rows of a larger relation are drawn.
const SAMPLES: usize = 100;
/// The steps for all the goals that bind the same columns, so that a dear kind of goal cannot starve the others.
const PATTERN_STEPS: u64 = 15_000_000;
/// One goal in so many takes its value from another column. So a key that the model lacks altogether is asked about too.
const STRANGER_EVERY: usize = 4;

/// A relation's rows as terms.
pub(super) fn spelled_out(relation: Rows<'_>, alarm: &Alarm) -> Result<Vec<Row>> {
    relation.iter().map(|row| alarm.check().map(|()| row)).collect()
}

/// The rows that none of the `others` subsumes.
pub(super) fn uncovered<'a>(rows: &'a [Row], others: &[Row], alarm: &Alarm) -> Result<Vec<&'a Row>> {
    let exact: HashSet<&Row> = others.iter().collect();
    let open: Vec<&Row> = others.iter().filter(|row| !row.iter().all(Term::is_ground)).collect();
    let mut found = Vec::new();
    for row in rows {
        alarm.check()?;
        if !exact.contains(row) && !open.iter().any(|general| subsumes(general, row)) {
            found.push(row);
        }
    }
    Ok(found)
}

impl Subject<'_> {
    /// The lines that tell of some rows which one side alone has.
    pub(super) fn only_in(&self, side: &str, procedure: ProcedureId, rows: &[&Row]) -> Vec<String> {
        only_in(side, rows.iter().map(|row| self.show(procedure, row)), rows.len())
    }
}

/// How many goals the machine has answered, and how many rows they were compared on.
#[derive(Default)]
struct Answered {
    goals: usize,
    rows: usize,
}

/// What sampled goals have covered.
pub(super) struct Sampling {
    seed: u64,
    arity: usize,
    /// The drawn rows that the machine has proved.
    proved: usize,
    partly_bound: Answered,
    /// The goals that the steps did not last for.
    unanswered: usize,
    /// Whether the machine has judged the rows in which the files differ from the fixpoint.
    is_settled: bool,
}

impl Sampling {
    /// It takes both kinds of goal. A proof shows that a row is not extra, and a partly bound goal that none is missing.
    pub fn is_enough(&self) -> bool {
        self.is_settled && self.proved > 0 && (self.partly_bound.goals > 0 || self.arity == 1)
    }
}

impl fmt::Display for Sampling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Sampling { seed, proved, partly_bound: Answered { goals, rows }, unanswered, .. } = self;
        write!(
            f,
            "sampled with seed {seed}: {proved} rows proved, and {goals} partly bound goals compared on {rows} rows"
        )?;
        if *unanswered > 0 {
            write!(f, "; {unanswered} more were too much work, and are not compared")?;
        }
        Ok(())
    }
}

/// The goals that bind one column to the different values that some drawn rows have there.
fn patterns_on(column: usize, drawn: &[Vec<Code>]) -> Vec<Pattern> {
    let mut seen = HashSet::new();
    let mut patterns = Vec::new();
    for (number, row) in (1..).zip(drawn) {
        let source = if number % STRANGER_EVERY == 0 { (column + 1) % row.len() } else { column };
        if seen.insert(row[source]) {
            let mut pattern = vec![None; row.len()];
            pattern[column] = Some(row[source]);
            patterns.push(pattern);
        }
    }
    patterns
}

/// The comparison of one relation.
pub(super) struct Comparison<'a, 'm> {
    solver: &'a mut Solver<'m>,
    subject: &'a Subject<'a>,
    sides: &'a Sides<'a>,
    procedure: ProcedureId,
    alarm: &'a Alarm,
    /// The lines that tell of what has been found.
    pub differences: Vec<String>,
}

impl<'a, 'm> Comparison<'a, 'm> {
    pub fn new(
        solver: &'a mut Solver<'m>,
        subject: &'a Subject<'a>,
        sides: &'a Sides<'a>,
        procedure: ProcedureId,
        alarm: &'a Alarm,
    ) -> Self {
        Comparison { solver, subject, sides, procedure, alarm, differences: Vec::new() }
    }

    fn checked(&self) -> Rows<'a> {
        Rows { model: self.sides.checked(), procedure: self.procedure }
    }

    fn answers(&mut self, arguments: &[Term]) -> Result<Vec<Row>> {
        self.solver.start(self.procedure, arguments)?;
        let mut answers = Vec::new();
        while let Some(answer) = self.solver.next()? {
            answers.push(answer);
        }
        Ok(answers)
    }

    /// Compares the machine's answers to a call with the `expected` ones. Tells whether its steps lasted for that.
    fn ask(&mut self, arguments: &[Term], expected: &[Row]) -> Result<bool> {
        let answers = match self.answers(arguments) {
            Ok(answers) => answers,
            Err(error) if error.kind() == ErrorKind::Limit && !self.alarm.is_raised() => return Ok(false),
            Err(error) => return Err(error),
        };
        let extra = uncovered(expected, &answers, self.alarm)?;
        let missing = uncovered(&answers, expected, self.alarm)?;
        self.differences.extend(self.subject.only_in(self.sides.name(), self.procedure, &extra));
        self.differences.extend(self.subject.only_in("the machine", self.procedure, &missing));
        Ok(true)
    }

    /// Compares all the rows, and tells whether it could.
    pub fn whole(&mut self) -> Result<bool> {
        let relation = self.checked();
        if relation.len() > WHOLE_ROWS {
            return Ok(false);
        }
        let free: Vec<Term> = (0..relation.arity()).map(Term::Variable).collect();
        self.ask(&free, &spelled_out(relation, self.alarm)?)
    }

    /// Asks about the rows in which the files differ from the fixpoint's model, and then about samples.
    pub fn by_goals(&mut self, seed: u64) -> Result<Sampling> {
        self.solver.forget_tables();
        self.solver.allow(WHOLE_STEPS);
        let mut is_settled = true;
        if self.sides.files.is_some() {
            let computed = Rows { model: self.sides.model, procedure: self.procedure };
            for Disputed { row, is_in_files } in first_disputed(self.checked(), computed, self.alarm)? {
                let expected = if is_in_files { std::slice::from_ref(&row) } else { &[] };
                is_settled &= self.ask(&row, expected)?;
            }
        }
        Ok(Sampling { is_settled, ..self.sample(seed)? })
    }

    fn sample(&mut self, seed: u64) -> Result<Sampling> {
        let drawn = sample::rows(self.checked(), SAMPLES, seed, self.alarm)?;
        let arity = drawn.first().map_or(0, Vec::len);
        let ground_goals: Vec<Pattern> = drawn.iter().map(|row| row.iter().copied().map(Some).collect()).collect();
        let proved = self.ask_all(&ground_goals)?.goals;
        let mut unanswered = drawn.len() - proved;
        let mut partly_bound = Answered::default();
        for column in (0..arity).filter(|_| arity > 1) {
            let patterns = patterns_on(column, &drawn);
            let answered = self.ask_all(&patterns)?;
            partly_bound.goals += answered.goals;
            partly_bound.rows += answered.rows;
            unanswered += patterns.len() - answered.goals;
        }
        // After a difference the other goals are not asked, and were not too much work.
        let unanswered = if self.differences.is_empty() { unanswered } else { 0 };
        Ok(Sampling { seed, arity, proved, partly_bound, unanswered, is_settled: true })
    }

    /// Asks some goals that bind the same columns, while the steps last and no difference has shown.
    fn ask_all(&mut self, patterns: &[Pattern]) -> Result<Answered> {
        let dictionary = &self.sides.checked().dictionary;
        let argument =
            |(at, value): (usize, &Option<Code>)| value.map_or(Term::Variable(at), |it| dictionary.decode(it));
        let mut answered = Answered::default();
        self.solver.allow(PATTERN_STEPS);
        for (pattern, expected) in patterns.iter().zip(sample::matches(self.checked(), patterns, self.alarm)?) {
            let arguments: Vec<Term> = pattern.iter().enumerate().map(argument).collect();
            if !self.differences.is_empty() || !self.ask(&arguments, &expected)? {
                break;
            }
            answered.goals += 1;
            answered.rows += expected.len();
        }
        Ok(answered)
    }
}

/// A row that only one of the files and the fixpoint has.
struct Disputed {
    row: Row,
    is_in_files: bool,
}

/// The first few such rows. Both sides come in the standard order, so they are merged.
fn first_disputed(files: Rows<'_>, computed: Rows<'_>, alarm: &Alarm) -> Result<Vec<Disputed>> {
    let (mut files, mut computed) = (files.iter().peekable(), computed.iter().peekable());
    let mut found = Vec::new();
    while found.len() < SHOWN {
        alarm.check()?;
        let is_in_files = match (files.peek(), computed.peek()) {
            (None, None) => break,
            (Some(a), Some(b)) if a == b => {
                files.next();
                computed.next();
                continue;
            }
            (Some(a), Some(b)) => a < b,
            (in_files, _) => in_files.is_some(),
        };
        let row = if is_in_files { files.next() } else { computed.next() };
        found.extend(row.map(|row| Disputed { row, is_in_files }));
    }
    Ok(found)
}
