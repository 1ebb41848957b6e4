//! Which relations the machine computes again from the clauses and the inputs, and what comes of that.

use super::answers::{Comparison, WHOLE_ROWS, WHOLE_STEPS};
use super::report::{Coverage, Finding, Verdict};
use super::{Checker, Extent, Sides, Subject, third};
use crate::allegory::{Solver, Strategy};
use crate::control::limits::Alarm;
use crate::control::probe::planted;
use crate::io::load::Loader;
use crate::program::strata::CallGraph;
use crate::program::{Keep, ProcedureId};
use crate::report::error::{ErrorKind, Result};
use crate::search::{Method, Searcher};
use std::sync::Arc;

/// The steps that the machine gets for all of a small model, which is a few seconds. Past that, to test is cheaper.
const SMALL_STEPS: u64 = 20_000_000;
/// The certificate of a model with more rows would take gigabytes, so goals are tried on it first.
const HUGE_ROWS: usize = 30_000_000;

/// How hard the machine tries.
#[derive(Clone, Copy, PartialEq)]
enum Effort {
    /// It computes what it can within [`SMALL_STEPS`] in all.
    Slight,
    /// It has [`WHOLE_STEPS`] for each relation, and answers sampled goals about one that it cannot compute.
    Full,
}

/// What has come of trying one relation.
enum Attempt {
    Found(Finding),
    /// A rule faulted on values that the fixpoint never put to it. The certificate will decide.
    Faulted,
    /// The certificate is the cheaper way, for this relation and the later ones.
    OutOfSteps,
}

pub(super) struct Recomputation<'a> {
    pub checker: &'a Checker<'a>,
    pub subject: &'a Subject<'a>,
    pub sides: &'a Sides<'a>,
    /// Whether a certificate could take over what the machine leaves.
    pub can_certify: bool,
    pub alarm: &'a Arc<Alarm>,
}

impl Recomputation<'_> {
    /// There is none if all is better left to the certificate.
    fn effort(&self, graph: &CallGraph) -> Option<Effort> {
        // An equivalence's certificate has only its links, however many pairs they make.
        let has_classes = graph.needed().any(|id| self.subject.program.procedures[id].keep == Keep::Equivalence);
        let is_huge = self.sides.size > HUGE_ROWS && !has_classes;
        if !self.can_certify || (is_huge && self.checker.extent == Extent::Samples) {
            return Some(Effort::Full);
        }
        (self.sides.size <= WHOLE_ROWS && !planted("no model is small")).then_some(Effort::Slight)
    }

    /// The findings on those of the outputs that the machine's own answers settle.
    pub fn findings(&self) -> Result<Vec<Finding>> {
        let (job, program) = (&self.checker.job, self.subject.program);
        let mut roots = self.subject.roots();
        let graph = CallGraph::new(program, &roots);
        let is_arbitrary = graph.resting_on(|id| self.checker.is_arbitrary(&program.procedures[id]));
        roots.retain(|&root| !is_arbitrary[root]);
        let Some(effort) = self.effort(&graph).filter(|_| !roots.is_empty()) else { return Ok(Vec::new()) };

        let mut unread = std::io::sink();
        let loader = Loader { program, ..job.loader(self.alarm) };
        let mut solver = Solver::new(&loader, &roots, Strategy::Tabled, &mut unread)?;
        solver.allow(SMALL_STEPS);
        let searcher = self.checker.search.then(|| Searcher::new(program, &job.folder, self.alarm, Method::Matrices));
        let mut findings = Vec::new();
        for procedure in roots {
            if effort == Effort::Full {
                solver.allow(WHOLE_STEPS);
            }
            let mut finding = match self.attempt(&mut solver, procedure, effort) {
                Attempt::Found(finding) => finding,
                Attempt::Faulted => continue,
                Attempt::OutOfSteps => break,
            };
            if let Some(searcher) = &searcher {
                finding.add_opinion(third::opinion(searcher, self.subject, self.sides, procedure, self.alarm));
            }
            findings.push(finding);
        }
        Ok(findings)
    }

    fn attempt(&self, solver: &mut Solver<'_>, procedure: ProcedureId, effort: Effort) -> Attempt {
        let rows = self.sides.checked().stored(procedure).len();
        let mut finding = Finding::new(procedure, self.subject.name(procedure), rows);
        let mut comparison = Comparison::new(solver, self.subject, self.sides, procedure, self.alarm);
        let outcome = self.compare(&mut comparison, effort, &mut finding);
        let differences = comparison.differences;
        let is_enough = match outcome {
            Ok(false) if self.can_certify && differences.is_empty() => return Attempt::OutOfSteps,
            Ok(is_enough) => is_enough,
            Err(error) if self.can_certify && error.kind() == ErrorKind::Evaluation => return Attempt::Faulted,
            Err(error) => {
                finding.give_up(error.message());
                false
            }
        };
        if !is_enough || (finding.coverage == Coverage::Sampled && self.checker.extent == Extent::Whole) {
            finding.verdict = Verdict::Undecided;
        }
        finding.add_faults(differences);
        Attempt::Found(finding)
    }

    /// Says in the finding what was covered, and tells whether that is enough to count as a comparison.
    fn compare(&self, comparison: &mut Comparison<'_, '_>, effort: Effort, finding: &mut Finding) -> Result<bool> {
        let is_whole = comparison.whole()?;
        if is_whole || effort == Effort::Slight {
            return Ok(is_whole);
        }
        finding.coverage = Coverage::Sampled;
        let sampling = comparison.by_goals(self.checker.seed)?;
        finding.method = sampling.to_string();
        Ok(sampling.is_enough())
    }
}
