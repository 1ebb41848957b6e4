//! What a check compared, and what it found.

use std::fmt;

/// The outcome of a [`Check`](super::Check).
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

/// The findings of a [`Check`](super::Check). `Display` gives a line for each relation, and the verdict.
#[derive(Clone, Debug)]
pub struct Report {
    pub(super) verdict: Verdict,
    pub(super) lines: Vec<String>,
    pub(super) warnings: Vec<crate::Error>,
}

impl Report {
    /// The worst outcome of any relation.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// What was doubtful in the files read.
    pub fn warnings(&self) -> &[crate::Error] {
        &self.warnings
    }

    pub(super) fn add(&mut self, verdict: Verdict, line: String) {
        self.verdict = self.verdict.max(verdict);
        self.lines.push(line);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        writeln!(
            f,
            "{}",
            match self.verdict {
                Verdict::Agreement => "agreement on everything compared",
                Verdict::Undecided => "undecided: the comparison is partial",
                Verdict::Disagreement => "disagreement",
            }
        )
    }
}
