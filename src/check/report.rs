//! What a check compared, and what it found.

use crate::program::ProcedureId;
use crate::report::error::Error;
use std::fmt;

/// How many rows of a disagreement are shown for each side.
pub(super) const SHOWN: usize = 5;
/// A report on more relations ends with a summary.
const SHORT: usize = 10;

/// The outcome of a [`Check`](crate::Check).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Verdict {
    /// The two sides agree on everything compared.
    Agreement,
    /// A limit or a fault kept some relation from being compared. No disagreement was found.
    Undecided,
    /// One side has a row that the other lacks.
    Disagreement,
}

/// How a relation was tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coverage {
    /// The machine computed it too.
    Computed,
    /// Every row and every rule instance was tested.
    Complete,
    Sampled,
    /// Other rows would be right too, so it does not bear on the verdict.
    Arbitrary,
}

/// What the search says of a relation.
#[derive(Clone, Debug)]
pub(super) enum Opinion {
    /// It has compared nothing. That is no agreement, and leaves the verdict to the machine.
    None { reason: String },
    /// It has found so many rows, and these lines tell how they differ from the relation's.
    Given { rows: usize, has_ended: bool, differences: Vec<String> },
}

impl fmt::Display for Opinion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Opinion::None { reason } => writeln!(f, "  the search has no opinion: {reason}"),
            Opinion::Given { rows, has_ended, differences } => {
                let extent = if *has_ended { "ended with" } else { "was stopped after" };
                let word = if differences.is_empty() { "agree" } else { "DISAGREE" };
                writeln!(f, "  the search {extent} {rows} rows: {word}")?;
                differences.iter().try_for_each(|line| writeln!(f, "{line}"))
            }
        }
    }
}

/// What was found of one relation.
#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub procedure: ProcedureId,
    pub name: String,
    pub rows: usize,
    pub coverage: Coverage,
    /// What was done, in words.
    pub method: String,
    pub verdict: Verdict,
    /// Indented lines.
    pub details: Vec<String>,
    /// If the search was asked.
    pub opinion: Option<Opinion>,
}

impl Finding {
    /// The finding on a relation that is compared whole, before any difference has shown.
    pub fn new(procedure: ProcedureId, name: String, rows: usize) -> Finding {
        let (coverage, method) = (Coverage::Computed, "compared whole".into());
        Finding {
            procedure,
            name,
            rows,
            coverage,
            method,
            verdict: Verdict::Agreement,
            details: Vec::new(),
            opinion: None,
        }
    }

    /// Adds the lines that tell of wrong rows, if there are any.
    pub fn add_faults(&mut self, lines: Vec<String>) {
        if !lines.is_empty() {
            self.verdict = Verdict::Disagreement;
            self.details.extend(lines);
        }
    }

    pub fn add_opinion(&mut self, opinion: Opinion) {
        if matches!(&opinion, Opinion::Given { differences, .. } if !differences.is_empty()) {
            self.verdict = Verdict::Disagreement;
        }
        self.opinion = Some(opinion);
    }

    /// Says that the comparison could not be made. A disagreement that has been found stands.
    pub fn give_up(&mut self, reason: &str) {
        self.method = format!("not compared: {reason}");
        self.verdict = self.verdict.max(Verdict::Undecided);
    }

    pub fn excuse(&mut self) {
        self.method = "not compared: other rows would be right too, as with choice, autoinc and ord".into();
        self.coverage = Coverage::Arbitrary;
    }

    fn is_excused(&self) -> bool {
        self.coverage == Coverage::Arbitrary && self.verdict == Verdict::Agreement
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ending = match self.verdict {
            _ if self.is_excused() => "",
            Verdict::Agreement => ": agree",
            Verdict::Undecided => ": undecided",
            Verdict::Disagreement => ": DISAGREE",
        };
        writeln!(f, "{}: {} rows, {}{ending}", self.name, self.rows, self.method)?;
        for line in &self.details {
            writeln!(f, "{line}")?;
        }
        self.opinion.as_ref().map_or(Ok(()), |opinion| opinion.fmt(f))
    }
}

/// The lines that tell of the first of `count` rows which one side alone has.
pub(super) fn only_in(side: &str, rows: impl Iterator<Item = String>, count: usize) -> Vec<String> {
    let mut lines: Vec<String> = rows.take(SHOWN).map(|row| format!("  {row} is only in {side}")).collect();
    if count > SHOWN {
        lines.push(format!("  and {} more rows are only in {side}", count - SHOWN));
    }
    lines
}

/// The first few of some names.
pub(super) fn abridged(names: &[&str]) -> String {
    match names {
        [first, second, rest @ ..] if rest.len() > 1 => format!("{first}, {second} and {} more", rest.len()),
        _ => names.join(", "),
    }
}

/// The findings of a [`Check`](crate::Check). `Display` gives a line for each relation, and the verdict.
#[derive(Clone, Debug)]
pub struct Report {
    pub(super) findings: Vec<Finding>,
    /// Whether anything was asked to be compared. If so, to have compared nothing is no agreement.
    pub(super) has_subject: bool,
    pub(super) warnings: Vec<Error>,
}

impl Report {
    /// The worst outcome of any relation.
    pub fn verdict(&self) -> Verdict {
        let worst = self.findings.iter().filter(|finding| !finding.is_excused()).map(|finding| finding.verdict).max();
        worst.unwrap_or(if self.has_subject { Verdict::Undecided } else { Verdict::Agreement })
    }

    /// What was doubtful in the files read.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    fn with_verdict(&self, verdict: Verdict) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(move |finding| finding.verdict == verdict)
    }

    /// Counts the relations that agree by how they were tested, and names the others.
    fn summary(&self) -> String {
        let mut parts = Vec::new();
        for (coverage, words) in [
            (Coverage::Computed, "compared whole"),
            (Coverage::Complete, "tested whole"),
            (Coverage::Sampled, "sampled"),
            (Coverage::Arbitrary, "not compared"),
        ] {
            let count = self.with_verdict(Verdict::Agreement).filter(|finding| finding.coverage == coverage).count();
            if count > 0 {
                parts.push(format!("{count} {words}"));
            }
        }
        for (verdict, words) in [(Verdict::Undecided, "undecided"), (Verdict::Disagreement, "in disagreement")] {
            let names: Vec<&str> = self.with_verdict(verdict).map(|finding| &*finding.name).collect();
            if !names.is_empty() {
                parts.push(format!("{} {words} ({})", names.len(), abridged(&names)));
            }
        }
        format!("{} relations: {}", self.findings.len(), parts.join(", "))
    }

    /// The relations on which the search was asked for an opinion, and had none.
    fn without_opinion(&self) -> Vec<&str> {
        let silent = self.findings.iter().filter(|finding| matches!(finding.opinion, Some(Opinion::None { .. })));
        silent.map(|finding| &*finding.name).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.findings {
            finding.fmt(f)?;
        }
        if self.findings.len() > SHORT {
            writeln!(f, "{}", self.summary())?;
        }
        let silent = self.without_opinion();
        if !silent.is_empty() {
            writeln!(f, "the search did not confirm {}", abridged(&silent))?;
        }
        f.write_str(match self.verdict() {
            Verdict::Agreement => "agreement on everything compared\n",
            Verdict::Undecided => "undecided: the comparison is partial\n",
            Verdict::Disagreement => "disagreement\n",
        })
    }
}
