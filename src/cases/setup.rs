//! The program as a case runs it: any input may lack its file, and every output is a file in one folder.

use crate::control::limits::Alarm;
use crate::job::Job;
use crate::program::files::{Format, Output};
use crate::program::{Procedure, ProcedureId, Program};
use crate::report::error::{Result, nearest};
use crate::syntax::library;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

fn has_file(job: &Job<'_>, procedure: &Procedure, folder: &Path) -> bool {
    Job { folder: folder.into(), ..job.clone() }.loader(&Alarm::default()).inputs(procedure).is_ok()
}

/// The folders beside a case, and the one that has the program's own facts.
fn other_folders(job: &Job<'_>) -> Vec<PathBuf> {
    let beside = std::fs::read_dir(job.folder.join("..")).into_iter().flatten().flatten().map(|entry| entry.path());
    beside.filter(|path| path.is_dir()).chain([job.program.conventions.facts.clone()]).collect()
}

/// Whether a procedure that the program only calls is an input, though the case may have no file for it. It is not if
/// its name looks like a slip, and no other folder has its file either.
fn is_implied_input(job: &Job<'_>, procedure: &Procedure) -> bool {
    let is_own = procedure.private.is_none() && library::find(&procedure.name, procedure.arity).is_none();
    let defined = job.program.procedures.iter().filter(|other| other.is_defined()).map(|other| &*other.name);
    // A name of one or two letters is near any other such.
    let is_slip = nearest(&procedure.name, defined).is_some_and(|near| *near == *procedure.name || near.len() > 2);
    is_own && (!is_slip || other_folders(job).iter().any(|folder| has_file(job, procedure, folder)))
}

fn allow_missing_inputs(job: &Job<'_>, program: &mut Program) {
    program.conventions.missing_is_empty = false;
    for (id, procedure) in job.program.procedures.iter().enumerate() {
        if procedure.is_defined() || is_implied_input(job, procedure) {
            program.open(id);
        }
        for input in &mut program.procedures[id].inputs {
            input.layout.standard = false;
        }
    }
}

/// An output that goes to a file directly in the folder of the outputs, wherever the program sends it.
fn confined(mut output: Output, program: &Program) -> Output {
    if output.layout.standard {
        output.layout = program.conventions.layout.clone();
    }
    let name = output.layout.file.as_ref().and_then(|file| Path::new(file).file_name());
    output.layout.file = name.map(|name| name.to_string_lossy().into());
    output
}

/// The program's outputs, and the other relations that have `expected` files.
fn outputs(job: &Job<'_>, expected: &BTreeSet<PathBuf>) -> Result<Vec<Output>> {
    let own = job.outputs()?.into_iter().filter(|output| output.layout.format != Format::Size);
    let mut outputs: Vec<Output> = own.map(|output| confined(output, job.program)).collect();
    for name in expected.iter().filter_map(|file| file.file_name()?.to_str()) {
        let Some(stem) = name.strip_suffix(".csv") else { continue };
        let is_called = |id: ProcedureId| job.program.procedures[id].is_called(stem);
        let is_its_file =
            |output: &Output| output.layout.file.as_deref().map_or(is_called(output.procedure), |it| it == name);
        if (0..job.program.procedures.len()).any(is_called) && !outputs.iter().any(is_its_file) {
            for output in (Job { outputs: vec![stem.into()], ..job.clone() }).outputs()? {
                let mut output = confined(output, job.program);
                output.layout.file = None;
                outputs.push(output);
            }
        }
    }
    Ok(outputs)
}

/// The program for the case that is a job's folder of facts.
pub(super) fn program_for(job: &Job<'_>, expected: &BTreeSet<PathBuf>) -> Result<Program> {
    let mut program = job.program.clone();
    allow_missing_inputs(job, &mut program);
    program.outputs = outputs(job, expected)?;
    Ok(program)
}
