//! Testing a program on a *case*: a folder with some facts, and a folder `expected` with what its outputs should hold.

mod setup;

use crate::io::export::{Export, reading_back};
use crate::io::results::{Results, Rows};
use crate::job::Job;
use crate::program::files::Output;
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result, nearest};
use crate::syntax::Printer;
use crate::term::Term;
use hashbrown::HashSet;
use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};

/// The folder of a case that has its expected files.
const EXPECTED: &str = "expected";

/// How many of a file's missing rows are printed, and how many of its surplus ones.
const ROWS_SHOWN: usize = 50;

/// How one relation differs from its expected file.
#[derive(Clone, Debug)]
struct Difference {
    file: PathBuf,
    /// The rows that only the file has, and those that only the program derives, as the program writes them.
    missing: Vec<String>,
    surplus: Vec<String>,
}

/// How a program's outputs compare with those that a case expects. [`Evaluation::test`](crate::Evaluation::test) gives one.
///
/// `Display` gives each file that differs, with `-` before a row that is expected and not derived, and `+` before one
/// that is derived and not expected.
#[derive(Clone, Debug)]
pub struct Trial {
    differences: Vec<Difference>,
    warnings: Vec<Error>,
}

impl Trial {
    /// Whether each expected file has just the rows of its relation.
    pub fn has_passed(&self) -> bool {
        self.differences.is_empty()
    }

    /// What was doubtful in the case's facts.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Difference { file, missing, surplus } in &self.differences {
            writeln!(f, "{}: {} missing, {} unexpected", file.display(), missing.len(), surplus.len())?;
            for (sign, rows) in [('-', missing), ('+', surplus)] {
                for row in rows.iter().take(ROWS_SHOWN) {
                    writeln!(f, "{sign} {row}")?;
                }
                if rows.len() > ROWS_SHOWN {
                    writeln!(f, "{sign} … and {} more", rows.len() - ROWS_SHOWN)?;
                }
            }
        }
        Ok(())
    }
}

/// The files in a case's folder `expected`, less the hidden ones. There are none if it has no such folder.
fn expected_files(case: &Path) -> Result<BTreeSet<PathBuf>> {
    std::fs::read_dir(case).map_err(|cause| Error::file("read the case", case.display(), &cause))?;
    let folder = case.join(EXPECTED);
    if !folder.exists() {
        return Ok(BTreeSet::new());
    }
    let failure = |cause| Error::file("read", folder.display(), &cause);
    let mut files = BTreeSet::new();
    for entry in std::fs::read_dir(&folder).map_err(failure)? {
        let entry = entry.map_err(failure)?;
        if !entry.file_name().to_string_lossy().starts_with('.') {
            files.insert(entry.path());
        }
    }
    Ok(files)
}

/// Computes the model for a case, and lends it to `judge` with the job that has made it.
fn with_model<T>(job: &Job<'_>, case: &Path, judge: impl FnOnce(&Job<'_>, &Results<'_>) -> Result<T>) -> Result<T> {
    let job = Job { folder: case.into(), ..job.clone() };
    let program = setup::program_for(&job, &expected_files(case)?)?;
    let job = job.of(&program).bottom_up();
    let model = job.limits.watch(|alarm| job.model_of(program.outputs.clone(), alarm))?;
    judge(&job, &model)
}

fn rows_of(model: &Results<'_>, procedure: ProcedureId) -> BTreeSet<Vec<Term>> {
    Rows { model, procedure }.iter().collect()
}

/// The file that a program which [reads outputs back](reading_back) has for one.
fn file_of(reader: &Program, output: &Output) -> PathBuf {
    reader.procedures[output.procedure].inputs[0].layout.file.clone().unwrap_or_default().into()
}

/// Compares some outputs, each of another procedure, with those of the `unmatched` files that are theirs.
fn compare(
    job: &Job<'_>,
    model: &Results<'_>,
    outputs: &[Output],
    unmatched: &mut BTreeSet<PathBuf>,
) -> Result<Vec<Difference>> {
    let reader = reading_back(model, outputs, &job.folder.join(EXPECTED));
    let mut compared = Vec::new();
    for output in outputs {
        if unmatched.remove(&file_of(&reader, output)) {
            compared.push(output.clone());
        }
    }
    let reading = Job { folder: PathBuf::new(), ..job.of(&reader) };
    let files = reading.limits.watch(|alarm| reading.model_of(compared.clone(), alarm))?;
    let printer = Printer::new(job.program, &[]);
    let difference = |output: &Output| {
        let (expected, derived) = (rows_of(&files, output.procedure), rows_of(model, output.procedure));
        let only_in = |one: &BTreeSet<Vec<Term>>, other| -> Vec<String> {
            one.difference(other).map(|row| printer.row(output.procedure, row)).collect()
        };
        let (missing, surplus) = (only_in(&expected, &derived), only_in(&derived, &expected));
        (expected != derived).then(|| Difference { file: file_of(&reader, output), missing, surplus })
    };
    Ok(compared.iter().filter_map(difference).collect())
}

/// The error of an expected file that no relation would be written to.
fn stray_file(file: &Path, program: &Program) -> Error {
    let error = Error::new(ErrorKind::File, format!("{} is not the file of any relation", file.display()));
    let stem = file.file_stem().unwrap_or_default().to_string_lossy();
    match nearest(&stem, program.procedures().map(|(name, _)| name)) {
        Some(name) => error.help(format!("did you mean {name}.csv?")),
        None => error.help("an expected file is named as `run` would name it"),
    }
}

/// Runs the program of a job on a case.
pub(crate) fn test(job: &Job<'_>, case: &Path) -> Result<Trial> {
    let mut unmatched = expected_files(case)?;
    if unmatched.is_empty() {
        let cause = format!(
            "the case {} expects nothing: there is no file in {}",
            case.display(),
            case.join(EXPECTED).display()
        );
        return Err(Error::new(ErrorKind::File, cause).help("--bless writes the program's outputs there"));
    }
    with_model(job, case, |job, model| {
        let mut differences = Vec::new();
        // A procedure is read back from one file at a time, and it may have several.
        let mut waiting = model.outputs.clone();
        while !waiting.is_empty() {
            let mut taken = HashSet::new();
            let outputs: Vec<Output> = waiting.extract_if(.., |output| taken.insert(output.procedure)).collect();
            differences.extend(compare(job, model, &outputs, &mut unmatched)?);
        }
        match unmatched.first() {
            Some(file) => Err(stray_file(file, job.program)),
            None => Ok(Trial { differences, warnings: model.warnings.clone() }),
        }
    })
}

/// Writes a case's expected files from what the program of a job derives. The result is any warnings.
pub(crate) fn bless(job: &Job<'_>, case: &Path) -> Result<Vec<Error>> {
    with_model(job, case, |_, model| {
        if model.outputs.is_empty() {
            let error = Error::new(ErrorKind::Program, "the program has no outputs to write");
            return Err(error.help(format!("an empty file {EXPECTED}/NAME.csv asks for the relation NAME")));
        }
        let written = model.export(&Export::new().to_folder(case.join(EXPECTED)), &mut std::io::sink())?;
        Ok([model.warnings.clone(), written].concat())
    })
}
