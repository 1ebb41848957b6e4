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
use crate::error::Result;
use crate::evaluation::{Engine, Evaluation};
use crate::io::load::Loader;
use crate::limits::Alarm;
use crate::model::Model;
use crate::program::files::Output;
use crate::program::strata::CallGraph;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::query::Posed;
use crate::search::{Method, Searcher};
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

/// A comparison of two engines. [`Evaluation::check`] makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Check<'p> {
    evaluation: Evaluation<'p>,
    goal: Option<String>,
    against: Option<PathBuf>,
    seed: u64,
    search: bool,
    whole: bool,
}

impl<'p> Evaluation<'p> {
    /// A check of this evaluation's outputs by the top-down machine.
    pub fn check(&self) -> Check<'p> {
        Check { evaluation: self.clone(), goal: None, against: None, seed: 0, search: false, whole: false }
    }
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
            Some(goal) => goal.answer(row.to_vec()).to_string(),
            None => crate::syntax::Printer::new(self.bottom_up, &[]).row(procedure, row),
        }
    }
}

/// The fixpoint's model, and the files that are checked in its place, if any.
struct Sides<'a> {
    model: &'a Model<'a>,
    files: Option<&'a Model<'a>>,
    /// How many rows all the model's relations had.
    size: usize,
}

impl<'a> Sides<'a> {
    fn checked(&self) -> (&'a Model<'a>, &'static str) {
        self.files.map_or((self.model, "the fixpoint"), |files| (files, "the files"))
    }
}

impl Check<'_> {
    /// Compares the answers to this goal, and not the outputs.
    pub fn goal(self, goal: impl Into<String>) -> Self {
        Check { goal: Some(goal.into()), ..self }
    }

    /// Compares the machine with the files exported to this folder, in place of the fixpoint. With a
    /// [goal](Check::goal), the folder is not used.
    pub fn against(self, folder: impl Into<PathBuf>) -> Self {
        Check { against: Some(folder.into()), ..self }
    }

    /// Draws the samples of a large relation by this seed.
    pub fn seed(self, seed: u64) -> Self {
        Check { seed, ..self }
    }

    /// Tests every row and every rule instance of a large model, and not samples.
    pub fn whole(self, whole: bool) -> Self {
        Check { whole, ..self }
    }

    /// Has a breadth-first [search](crate::search) give a third opinion. It takes a bounded number of steps, and
    /// bears on the verdict only if it disagrees.
    pub fn with_search(self, search: bool) -> Self {
        Check { search, ..self }
    }

    /// Makes the comparison.
    pub fn run(&self) -> Result<Report> {
        let (evaluation, program) = (&self.evaluation, self.evaluation.program);
        evaluation.limits.watch(|alarm| {
            let Some(goal) = &self.goal else {
                let mut outputs = evaluation.outputs()?;
                outputs.retain(|output| self.against.is_none() || !output.layout.standard);
                return self.compare(&Subject { program, bottom_up: program, outputs, goal: None }, alarm);
            };
            let posed = Posed::new(evaluation, goal)?;
            let demanded = crate::program::demand::demanded(&posed.program, posed.procedure, None);
            let mut demanded = demanded.map_err(|problem| posed.program.locate(problem))?;
            // The machine is asked about the goal's own procedure, so the demanded one takes its number.
            demanded.program.procedures.swap(demanded.root, posed.procedure);
            let outputs = vec![Output::plain(posed.procedure, Default::default())];
            let subject =
                Subject { program: &posed.program, bottom_up: &demanded.program, outputs, goal: Some(&posed) };
            Check { against: None, ..self.clone() }.compare(&subject, alarm)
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
        let is_small = sides.size <= WHOLE_ROWS && !crate::probe::planted("no model is small");
        let by_goals = !at_hand || (sides.size > HUGE_ROWS && !self.whole && !has_classes);
        let roots: Vec<ProcedureId> = roots.iter().copied().filter(|&id| !arbitrary[id]).collect();
        if roots.is_empty() || !(is_small || by_goals) {
            return Ok(Vec::new());
        }
        let (mut ignored, mut findings) = (std::io::sink(), Vec::new());
        let loader = Loader { program, ..self.evaluation.loader(alarm) };
        let mut solver = Solver::new(&loader, &roots, Strategy::Tabled, &mut ignored)?;
        let searcher = self.search.then(|| Searcher::new(&self.evaluation, program, alarm, Method::Matrices));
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
            let is_passed_on = |error: &crate::Error| at_hand && error.kind() == crate::ErrorKind::Evaluation;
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
        let wanted = if subject.goal.is_some() { outputs.clone() } else { self.evaluation.outputs()? };
        let evaluation = self.evaluation.of(subject.bottom_up);
        let (model, size, inputs) =
            evaluation.clone().engine(Engine::Fixpoint).iterate(wanted, alarm, <[_]>::to_vec)?;
        let exported = |folder| model.pool.install(|| crate::io::export::reading_back(&model, outputs, folder));
        let reader = self.against.as_deref().map(exported);
        let files = match &reader {
            Some(reader) => Some(self.evaluation.of(reader).facts_in("").model_of(reader.outputs.clone(), alarm)?),
            None => None,
        };
        let is_other = files.is_none() && evaluation.engine != Engine::Fixpoint;
        let other = is_other.then(|| evaluation.model_of(outputs.clone(), alarm)).transpose()?;
        let sides = Sides { model: other.as_ref().unwrap_or(&model), files: files.as_ref(), size };

        model.pool.install(|| {
            let all: Vec<ProcedureId> = model.outputs.iter().map(|output| output.procedure).collect();
            let (strata, _) = evaluation.strata(&all, &evaluation.loader(alarm))?;
            let at_hand = strata.iter().all(|stratum| stratum.is_ground(subject.bottom_up));
            let mut found = self.ask_machine(subject, &roots, &sides, at_hand, alarm)?;
            roots.retain(|root| found.iter().all(|finding| finding.0 != *root));
            if at_hand && !roots.is_empty() {
                let mut certificate = Certificate::new(subject.bottom_up, &model.dictionary, inputs, alarm);
                let followed =
                    files.iter().flat_map(|files| certificate.follow(files, |it| self.is_arbitrary(it))).collect();
                let program = if subject.goal.is_some() { subject.bottom_up } else { subject.program };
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
            self.evaluation.limits.cancellation.check()?;
            let findings = found.into_iter().map(|finding| finding.1).collect();
            Ok(Report { findings, is_wanted: !outputs.is_empty() || files.is_some(), warnings: model.warnings.clone() })
        })
    }
}
