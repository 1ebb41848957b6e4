//! The fixpoint's outputs, or exported files, confirmed by the top-down machine.
//!
//! The machine computes a small model again, and [`answers`] compares the two. Any other is tested a step at a time:
//! a second run of the fixpoint gives every row with its rank, which is the [`certificate`], and the machine confirms
//! that those rows are [`closed`] under the rules and [`founded`] on rows of lower ranks. Nothing of the certificate
//! is trusted, since only the least model can pass. Last, the outputs must be the certificate's rows.

mod answers;
mod certificate;
mod closed;
mod confirm;
mod founded;
mod relation;
mod report;
mod sample;
#[cfg(test)]
mod tests;
mod third;

pub use report::{Report, Verdict};

use crate::allegory::{Solver, Strategy};
use crate::control::limits::Alarm;
use crate::io::answer::Answer;
use crate::io::load::Loader;
use crate::io::results::Results;
use crate::job::{Engine, Iterated, Job};
use crate::program::files::Output;
use crate::program::strata::CallGraph;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::report::error::Result;
use crate::search::{Method, Searcher};
use crate::syntax::Posed;
use crate::term::Term;
use answers::{Comparison, WHOLE_ROWS, WHOLE_STEPS};
use certificate::Certificate;
use confirm::Confirmation;
use report::{Coverage, Finding};
use std::path::PathBuf;
use std::sync::Arc;

/// The steps that the machine gets to compute a small model, where it could test it instead.
const SMALL_STEPS: u64 = 20_000_000;
/// A model with more rows would be dear to spell out, so goals are tried on it first.
const HUGE_ROWS: usize = 30_000_000;

/// What is to be checked, and how thoroughly.
#[derive(Clone, Debug)]
pub(crate) struct Checker<'p> {
    pub job: Job<'p>,
    pub goal: Option<String>,
    pub against: Option<PathBuf>,
    pub seed: u64,
    pub search: bool,
    pub whole: bool,
}

/// What one check compares.
struct Subject<'a> {
    /// The program that the machine answers for, and the one that the fixpoint runs. They number the outputs alike.
    program: &'a Program,
    bottom_up: &'a Program,
    outputs: Vec<Output>,
    goal: Option<&'a Posed>,
}

impl Subject<'_> {
    fn name(&self, procedure: ProcedureId) -> String {
        let goal = self.goal.filter(|goal| goal.procedure == procedure);
        goal.map_or_else(|| self.bottom_up.procedures[procedure].to_string(), |goal| goal.text.clone())
    }

    fn show(&self, procedure: ProcedureId, row: &[Term]) -> String {
        match self.goal.filter(|goal| goal.procedure == procedure) {
            Some(goal) => Answer::new(goal, row.to_vec()).to_string(),
            None => crate::syntax::Printer::new(self.bottom_up, &[]).row(procedure, row),
        }
    }
}

/// The fixpoint's model, and the files that are checked in its place, if any.
struct Sides<'a> {
    model: &'a Results<'a>,
    files: Option<&'a Results<'a>>,
    /// How many rows all the model's relations had.
    size: usize,
}

impl<'a> Sides<'a> {
    fn checked(&self) -> (&'a Results<'a>, &'static str) {
        self.files.map_or((self.model, "the fixpoint"), |files| (files, "the files"))
    }
}

impl Checker<'_> {
    /// Makes the comparison.
    pub fn run(&self) -> Result<Report> {
        self.job.limits.watch(|alarm| {
            let posed = self.goal.as_deref().map(|goal| self.job.pose(goal)).transpose()?;
            let written =
                posed.as_ref().map_or_else(|| self.job.clone(), |posed| self.job.of(&posed.program)).relational();
            let (program, layered) = (written.program, written.layered().program);
            let Some(goal) = &posed else {
                let mut outputs = self.job.outputs()?;
                outputs.retain(|output| self.against.is_none() || !output.layout.standard);
                return self.compare(&Subject { program, bottom_up: layered, outputs, goal: None }, alarm);
            };
            let demanded = crate::program::demand::demanded(layered, goal.procedure, None);
            let mut demanded = demanded.map_err(|problem| program.locate(problem))?;
            // The machine is asked about the goal's own procedure, so the demanded one takes its number.
            demanded.program.procedures.swap(demanded.root, goal.procedure);
            let outputs = vec![Output::plain(goal.procedure, Default::default())];
            let subject = Subject { program, bottom_up: &demanded.program, outputs, goal: Some(goal) };
            Checker { against: None, ..self.clone() }.compare(&subject, alarm)
        })
    }

    /// Whether two engines may rightly give a procedure different rows.
    fn is_arbitrary(&self, procedure: &Procedure) -> bool {
        let by_rounds = matches!(procedure.keep, Keep::Choice(_)) || procedure.size_limit.is_some();
        procedure.numbers_values() || procedure.counts_rounds() || (by_rounds && self.against.is_some())
    }

    /// The findings that the machine's own answers give. A root that has none is left to the certificate, which is
    /// `at_hand` unless rows may have variables.
    fn ask_machine(
        &self,
        subject: &Subject<'_>,
        roots: &[ProcedureId],
        sides: &Sides<'_>,
        at_hand: bool,
        alarm: &Arc<Alarm>,
    ) -> Result<Vec<(ProcedureId, Finding)>> {
        let (program, graph) = (subject.program, CallGraph::new(subject.program, roots));
        let arbitrary = graph.resting_on(|id| self.is_arbitrary(&program.procedures[id]));
        let has_classes = graph.needed().any(|id| program.procedures[id].keep == Keep::Equivalence);
        let is_small = sides.size <= WHOLE_ROWS && !crate::control::probe::planted("no model is small");
        let by_goals = !at_hand || (sides.size > HUGE_ROWS && !self.whole && !has_classes);
        let roots: Vec<ProcedureId> = roots.iter().copied().filter(|&id| !arbitrary[id]).collect();
        if roots.is_empty() || !(is_small || by_goals) {
            return Ok(Vec::new());
        }
        let (mut ignored, mut findings) = (std::io::sink(), Vec::new());
        let loader = Loader { program, ..self.job.loader(alarm) };
        let mut solver = Solver::new(&loader, &roots, Strategy::Tabled, &mut ignored)?;
        let searcher = self.search.then(|| Searcher::new(program, &self.job.folder, alarm, Method::Matrices));
        solver.allow(SMALL_STEPS);
        for procedure in roots {
            by_goals.then(|| solver.allow(WHOLE_STEPS));
            let ((model, other), show) = (sides.checked(), &|row: &[Term]| subject.show(procedure, row));
            let mut comparison =
                Comparison { solver: &mut solver, alarm, model, procedure, other, show, differences: Vec::new() };
            let (coverage, outcome) = match comparison.whole() {
                Ok(false) if by_goals => (Coverage::Sampled, comparison.by_goals(sides.model, self.seed)),
                whole => (Coverage::Computed, whole.map(|whole| ("compared whole".into(), whole))),
            };
            let is_passed_on = |error: &crate::report::error::Error| {
                at_hand && error.kind() == crate::report::error::ErrorKind::Evaluation
            };
            let (method, enough) = match outcome {
                Err(error) if is_passed_on(&error) => continue,
                Ok((_, false)) if at_hand && comparison.differences.is_empty() => break,
                outcome => outcome.unwrap_or_else(|error| (format!("not compared: {}", error.message()), false)),
            };
            let verdict =
                match (comparison.differences.is_empty(), enough && !(self.whole && coverage == Coverage::Sampled)) {
                    (false, _) => Verdict::Disagreement,
                    (true, true) => Verdict::Agreement,
                    (true, false) => Verdict::Undecided,
                };
            let (name, rows) = (subject.name(procedure), model.stored(procedure).len());
            let details = std::mem::take(&mut comparison.differences);
            let mut finding = Finding { name, rows, coverage, method, verdict, details };
            searcher.iter().for_each(|searcher| finding.remark(third::opinion(searcher, &comparison)));
            findings.push((procedure, finding));
        }
        Ok(findings)
    }

    fn compare(&self, subject: &Subject<'_>, alarm: &Arc<Alarm>) -> Result<Report> {
        let (outputs, mut roots) = (&subject.outputs, Vec::new());
        outputs.iter().for_each(|output| roots.extend(Some(output.procedure).filter(|id| !roots.contains(id))));
        // A value's `ord` depends on what is loaded, so the run is the one that `run` would make.
        let wanted = if subject.goal.is_some() { outputs.clone() } else { self.job.outputs()? };
        let job = self.job.of(subject.bottom_up);
        let Iterated { results: model, size, seen: inputs, .. } =
            Job { engine: Engine::Fixpoint, ..job.clone() }.iterate(wanted, alarm, <[_]>::to_vec)?;
        let exported = |folder| model.pool.install(|| crate::io::export::reading_back(&model, outputs, folder));
        let reader = self.against.as_deref().map(exported);
        let files = match &reader {
            Some(reader) => {
                Some(Job { folder: PathBuf::new(), ..self.job.of(reader) }.model_of(reader.outputs.clone(), alarm)?)
            }
            None => None,
        };
        let is_other = files.is_none() && job.engine != Engine::Fixpoint;
        let other = is_other.then(|| job.model_of(outputs.clone(), alarm)).transpose()?;
        let sides = Sides { model: other.as_ref().unwrap_or(&model), files: files.as_ref(), size };

        model.pool.install(|| {
            let all: Vec<ProcedureId> = model.outputs.iter().map(|output| output.procedure).collect();
            let (strata, _) = job.strata(&all, &job.loader(alarm))?;
            let at_hand = strata.iter().all(|stratum| stratum.is_ground(subject.bottom_up));
            let mut found = self.ask_machine(subject, &roots, &sides, at_hand, alarm)?;
            roots.retain(|root| found.iter().all(|finding| finding.0 != *root));
            if at_hand && !roots.is_empty() {
                let mut certificate = Certificate::new(subject.bottom_up, &model.dictionary, inputs, alarm);
                let followed =
                    files.iter().flat_map(|files| certificate.follow(files, |it| self.is_arbitrary(it))).collect();
                let unlayered = subject.goal.map(|_| crate::program::rollup::unlayered(subject.bottom_up));
                let program = unlayered.as_ref().unwrap_or(subject.program);
                let (claim, inputs) = certificate.claim(program, &all)?;
                let confirmation = Confirmation { check: self, subject, claim: &claim, inputs: &inputs, followed };
                let (mut confirmed, known) = (confirmation.findings(&roots, &sides), &found);
                confirmed.retain(|new| known.iter().all(|old| old.0 != new.0));
                found.extend(confirmed);
            } else {
                found.extend(roots.iter().map(|&root| {
                    let (name, rows) = (subject.name(root), sides.checked().0.stored(root).len());
                    let (coverage, verdict) = (Coverage::Arbitrary, Verdict::Agreement);
                    let mut finding =
                        Finding { name, rows, coverage, method: String::new(), verdict, details: Vec::new() };
                    finding.excuse();
                    (root, finding)
                }));
            }
            self.job.limits.cancellation.check()?;
            let findings = found.into_iter().map(|finding| finding.1).collect();
            Ok(Report { findings, is_wanted: !outputs.is_empty() || files.is_some(), warnings: model.warnings.clone() })
        })
    }
}
