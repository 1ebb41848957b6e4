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
mod grounds;
mod recompute;
mod relation;
mod report;
mod sample;
#[cfg(test)]
mod tests;
mod third;

pub use report::{Report, Verdict};

use crate::control::limits::Alarm;
use crate::io::answer::Answer;
use crate::io::results::Results;
use crate::job::{Engine, Job};
use crate::program::demand::demanded;
use crate::program::files::Output;
use crate::program::{Keep, Procedure, ProcedureId, Program, rollup};
use crate::report::error::{Result, Span};
use crate::syntax::{Posed, Printer};
use crate::term::Term;
use crate::term::interner::Blocks;
use certificate::Certificate;
use confirm::Confirmation;
use recompute::Recomputation;
use report::Finding;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What is to be checked, and how thoroughly.
#[derive(Clone, Debug)]
pub(crate) struct Checker<'p> {
    pub job: Job<'p>,
    /// Its answers are compared in place of the outputs.
    pub goal: Option<String>,
    /// The files in this folder are compared in place of the fixpoint's model.
    pub against: Option<PathBuf>,
    pub seed: u64,
    /// Whether the search gives a third opinion.
    pub search: bool,
    pub extent: Extent,
}

/// How much of a large model is tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    Samples,
    Whole,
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
    /// The procedures of the outputs, each once.
    fn roots(&self) -> Vec<ProcedureId> {
        let mut roots = Vec::new();
        for output in &self.outputs {
            if !roots.contains(&output.procedure) {
                roots.push(output.procedure);
            }
        }
        roots
    }

    fn goal_of(&self, procedure: ProcedureId) -> Option<&Posed> {
        self.goal.filter(|goal| goal.procedure == procedure)
    }

    fn name(&self, procedure: ProcedureId) -> String {
        match self.goal_of(procedure) {
            Some(goal) => goal.text.clone(),
            None => self.bottom_up.procedures[procedure].to_string(),
        }
    }

    fn show(&self, procedure: ProcedureId, row: &[Term]) -> String {
        match self.goal_of(procedure) {
            Some(goal) => Answer::new(goal, row.to_vec()).to_string(),
            None => Printer::new(self.bottom_up, &[]).row(procedure, row),
        }
    }
}

/// The rows that are to be confirmed.
struct Sides<'a> {
    /// What a bottom-up engine has computed.
    model: &'a Results<'a>,
    /// The files that are checked in its place, if any.
    files: Option<&'a Results<'a>>,
    /// How many rows all the model's relations had, wanted or not.
    size: usize,
}

impl<'a> Sides<'a> {
    fn checked(&self) -> &'a Results<'a> {
        self.files.unwrap_or(self.model)
    }

    /// What the report calls the side that is checked.
    fn name(&self) -> &'static str {
        if self.files.is_some() { "the files" } else { "the fixpoint" }
    }
}

fn procedures_of(results: &Results<'_>) -> Vec<ProcedureId> {
    results.outputs.iter().map(|output| output.procedure).collect()
}

impl Checker<'_> {
    /// Makes the comparison.
    pub fn run(&self) -> Result<Report> {
        self.job.limits.watch(|alarm| match &self.goal {
            None => self.check_outputs(alarm),
            Some(goal) => Checker { against: None, ..self.clone() }.check_goal(&self.job.pose(goal)?, alarm),
        })
    }

    fn check_outputs(&self, alarm: &Arc<Alarm>) -> Result<Report> {
        let written = self.job.relational();
        let mut outputs = self.job.outputs()?;
        if self.against.is_some() {
            // What is printed leaves no file.
            outputs.retain(|output| !output.layout.standard);
        }
        let bottom_up = written.layered().program;
        self.compare(&Subject { program: written.program, bottom_up, outputs, goal: None }, alarm)
    }

    fn check_goal(&self, goal: &Posed, alarm: &Arc<Alarm>) -> Result<Report> {
        let written = self.job.of(&goal.program).relational();
        let program = written.program;
        let mut demanded =
            demanded(written.layered().program, goal.procedure, None).map_err(|it| program.locate(it))?;
        // The machine is asked about the goal's own procedure, so the demanded one takes its number.
        demanded.program.procedures.swap(demanded.root, goal.procedure);
        let outputs = vec![Output::plain(goal.procedure, Span::default())];
        self.compare(&Subject { program, bottom_up: &demanded.program, outputs, goal: Some(goal) }, alarm)
    }

    /// Whether two engines may rightly give a procedure different rows. emden's own all choose alike, and stop alike at
    /// a size limit, but the files may be another's.
    fn is_arbitrary(&self, procedure: &Procedure) -> bool {
        let depends_on_order = matches!(procedure.keep, Keep::Choice(_)) || procedure.size_limit.is_some();
        procedure.numbers_values() || procedure.counts_rounds() || (depends_on_order && self.against.is_some())
    }

    /// A program whose inputs are the files that a model's outputs would be exported to.
    fn reader_of_files(&self, model: &Results<'_>, subject: &Subject<'_>, folder: &Path) -> Program {
        model.pool.install(|| crate::io::export::reading_back(model, &subject.outputs, folder))
    }

    fn read_files<'r>(&self, reader: &'r Program, alarm: &Alarm) -> Result<Results<'r>> {
        Job { folder: PathBuf::new(), ..self.job.of(reader) }.model_of(reader.outputs.clone(), alarm)
    }

    fn compare(&self, subject: &Subject<'_>, alarm: &Arc<Alarm>) -> Result<Report> {
        // A value's `ord` depends on what is loaded, so the run is the one that `run` would make.
        let wanted = if subject.goal.is_some() { subject.outputs.clone() } else { self.job.outputs()? };
        let job = self.job.of(subject.bottom_up);
        let run = Job { engine: Engine::Fixpoint, ..job.clone() }.iterate(wanted, alarm, <[Blocks]>::to_vec)?;
        let (fixpoint, inputs) = (&run.results, run.seen);

        let reader = self.against.as_deref().map(|folder| self.reader_of_files(fixpoint, subject, folder));
        let files = reader.as_ref().map(|reader| self.read_files(reader, alarm)).transpose()?;
        let checks_other_engine = files.is_none() && job.engine != Engine::Fixpoint;
        let other_model = if checks_other_engine { Some(job.model_of(subject.outputs.clone(), alarm)?) } else { None };
        let sides = Sides { model: other_model.as_ref().unwrap_or(fixpoint), files: files.as_ref(), size: run.size };

        let findings = fixpoint.pool.install(|| self.findings(subject, &sides, fixpoint, inputs, alarm))?;
        self.job.limits.cancellation.check()?;
        let has_subject = !subject.outputs.is_empty() || files.is_some();
        Ok(Report { findings, has_subject, warnings: fixpoint.warnings.clone() })
    }

    /// Has the machine compute what it can, and test the rest. The `fixpoint` has loaded these `inputs`.
    fn findings(
        &self,
        subject: &Subject<'_>,
        sides: &Sides<'_>,
        fixpoint: &Results<'_>,
        inputs: Vec<Blocks>,
        alarm: &Arc<Alarm>,
    ) -> Result<Vec<Finding>> {
        let job = self.job.of(subject.bottom_up);
        let (strata, _) = job.strata(&procedures_of(fixpoint), &job.loader(alarm))?;
        // A certificate has no place for rows with variables.
        let can_certify = strata.iter().all(|stratum| stratum.is_ground(subject.bottom_up));

        let mut findings = Recomputation { checker: self, subject, sides, can_certify, alarm }.findings()?;
        let is_settled = |id: ProcedureId| findings.iter().any(|finding| finding.procedure == id);
        let mut unsettled = subject.roots();
        unsettled.retain(|&root| !is_settled(root));
        let mut more = if can_certify && !unsettled.is_empty() {
            let certificate = Certificate::new(subject.bottom_up, &fixpoint.dictionary, inputs, alarm);
            self.certified(subject, sides, certificate, &procedures_of(fixpoint), &unsettled)?
        } else {
            unsettled.iter().map(|&root| excused(subject, sides, root)).collect()
        };
        more.retain(|finding| !is_settled(finding.procedure));
        findings.append(&mut more);
        Ok(findings)
    }

    /// The findings on some `roots`, and on what they need, by a certificate of the `computed` procedures.
    fn certified<'a>(
        &self,
        subject: &Subject<'a>,
        sides: &Sides<'_>,
        mut certificate: Certificate<'a>,
        computed: &[ProcedureId],
        roots: &[ProcedureId],
    ) -> Result<Vec<Finding>> {
        let followed = match sides.files {
            Some(files) => certificate.follow(files, |procedure| self.is_arbitrary(procedure))?,
            None => Vec::new(),
        };
        // The rewriting for a goal adds procedures that the written program lacks, so it is those rules that are tested.
        let rewritten = subject.goal.map(|_| rollup::unlayered(subject.bottom_up));
        let (claim, given) = certificate.claim(rewritten.as_ref().unwrap_or(subject.program), computed)?;
        Ok(Confirmation { checker: self, subject, claim: &claim, given: &given, followed }.findings(roots, sides))
    }
}

/// The finding on a relation that can be neither computed nor tested.
fn excused(subject: &Subject<'_>, sides: &Sides<'_>, procedure: ProcedureId) -> Finding {
    let mut finding = Finding::new(procedure, subject.name(procedure), sides.checked().stored(procedure).len());
    finding.excuse();
    finding
}
