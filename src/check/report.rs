//! What a check compared, and what it found.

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
    /// Every row and every rule instance was.
    Complete,
    Sampled,
    /// Other rows would be right too, so it does not bear on the verdict.
    Arbitrary,
}

/// Indented lines, and the verdict that they call for.
pub(super) type Remarks = (Verdict, Vec<String>);

/// What was found of one relation.
#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub name: String,
    pub rows: usize,
    pub coverage: Coverage,
    pub method: String,
    pub verdict: Verdict,
    pub details: Vec<String>,
}

impl Finding {
    pub fn remark(&mut self, (verdict, lines): Remarks) {
        self.verdict = self.verdict.max(verdict);
        self.details.extend(lines);
    }

    pub fn excuse(&mut self) {
        self.method = "not compared: other rows would be right too, as with choice, autoinc and ord".into();
        self.coverage = Coverage::Arbitrary;
    }
}

/// The lines that tell of the first of `count` rows which one side alone has.
pub(super) fn only_in(side: &str, rows: impl Iterator<Item = String>, count: usize) -> Vec<String> {
    let more = (count > SHOWN).then(|| format!("  and {} more rows are only in {side}", count - SHOWN));
    rows.take(SHOWN).map(|row| format!("  {row} is only in {side}")).chain(more).collect()
}

/// The findings of a [`Check`](crate::Check). `Display` gives a line for each relation, and the verdict.
#[derive(Clone, Debug)]
pub struct Report {
    pub(super) findings: Vec<Finding>,
    /// Whether there was anything to compare.
    pub(super) is_wanted: bool,
    pub(super) warnings: Vec<crate::report::error::Error>,
}

impl Report {
    /// The worst outcome of any relation.
    pub fn verdict(&self) -> Verdict {
        let counts = |it: &&Finding| it.coverage != Coverage::Arbitrary || it.verdict != Verdict::Agreement;
        let worst = self.findings.iter().filter(counts).map(|finding| finding.verdict).max();
        worst.unwrap_or(if self.is_wanted { Verdict::Undecided } else { Verdict::Agreement })
    }

    /// What was doubtful in the files read.
    pub fn warnings(&self) -> &[crate::report::error::Error] {
        &self.warnings
    }

    fn summary(&self) -> String {
        let with = |verdict, coverage: Option<Coverage>| {
            let fits = |it: &&Finding| it.verdict == verdict && coverage.is_none_or(|wanted| it.coverage == wanted);
            self.findings.iter().filter(fits).collect::<Vec<_>>()
        };
        let agreed = [
            (Coverage::Computed, "compared whole"),
            (Coverage::Complete, "tested whole"),
            (Coverage::Sampled, "sampled"),
            (Coverage::Arbitrary, "not compared"),
        ];
        let counts =
            agreed.map(|(coverage, words)| (with(Verdict::Agreement, Some(coverage)).len(), words.to_string()));
        let named =
            [(Verdict::Undecided, "undecided"), (Verdict::Disagreement, "in disagreement")].map(|(verdict, words)| {
                let names: Vec<&str> = with(verdict, None).iter().map(|finding| &*finding.name).collect();
                (names.len(), format!("{words} ({})", abridged(&names)))
            });
        let parts =
            counts.into_iter().chain(named).filter(|part| part.0 > 0).map(|(count, words)| format!("{count} {words}"));
        format!("{} relations: {}", self.findings.len(), parts.collect::<Vec<_>>().join(", "))
    }
}

/// The first few of some names.
pub(super) fn abridged(names: &[&str]) -> String {
    match names {
        [first, second, rest @ ..] if rest.len() > 1 => format!("{first}, {second} and {} more", rest.len()),
        _ => names.join(", "),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Finding { name, rows, coverage, method, verdict, details } in &self.findings {
            let word = match verdict {
                Verdict::Agreement if *coverage == Coverage::Arbitrary => "",
                Verdict::Agreement => ": agree",
                Verdict::Undecided => ": undecided",
                Verdict::Disagreement => ": DISAGREE",
            };
            writeln!(f, "{name}: {rows} rows, {method}{word}")?;
            details.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        }
        if self.findings.len() > SHORT {
            writeln!(f, "{}", self.summary())?;
        }
        f.write_str(match self.verdict() {
            Verdict::Agreement => "agreement on everything compared\n",
            Verdict::Undecided => "undecided: the comparison is partial\n",
            Verdict::Disagreement => "disagreement\n",
        })
    }
}
