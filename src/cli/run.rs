//! `emden run`.

use super::errors::{Needs, Source};
use super::executable::Overrides;
use super::options::{Evaluating, Reading};
use super::profile::Ranking;
use super::souffle::Flags;
use super::{Status, interrupt, memory, tell};
use clap::{Args, ValueEnum};
use emden::{Cancellation, Engine, Evaluation, Export, Profile, Program, Reader};
use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    /// Semi-naive rounds over sets, in parallel
    Fixpoint,
    /// The table algebra as its paper defines it; slow
    Tables,
    /// Differential Dataflow, which can use several processes
    Dataflow,
}

/// Compute the least model, and print or export its relations
#[derive(Args)]
#[command(
    args_override_self = true,
    infer_long_args = true,
    after_help = "Examples:
  emden run graph.pl -F facts -D out
  emden run graph.pl --output path --count
  emden run graph.pl --count --profile=rows
  emden run lists.pl --max-rounds 3"
)]
pub struct Run {
    /// The program's file
    #[arg(required_unless_present = "version")]
    program: Option<PathBuf>,
    /// Write a file for each output in this folder; `-` prints them
    #[arg(short = 'D', long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
    /// Output this relation in place of the program's outputs; may be repeated
    #[arg(long, value_name = "NAME")]
    output: Vec<String>,
    /// Print each output's number of rows, and write no file
    #[arg(long)]
    count: bool,
    /// Print the one output in this format, and write no file
    #[arg(long, value_name = "NAME", value_parser = ["csv"], conflicts_with_all = ["count", "output_dir"])]
    format: Option<String>,
    /// Write files that a spreadsheet opens with every text as text
    #[arg(long)]
    spreadsheet: bool,
    /// Stop at the N-th iterate; if it is not the least model, mark it as partial and exit with 4
    #[arg(long, value_name = "N")]
    max_rounds: Option<usize>,
    /// The engine that computes the model [default: fixpoint; with --hosts, dataflow]
    #[arg(long, value_name = "NAME")]
    engine: Option<EngineName>,
    /// Share the work among processes: a file with the host:port of each, one a line, on a trusted network
    #[arg(long, value_name = "FILE", requires = "process")]
    hosts: Option<PathBuf>,
    /// Which line of the hosts file is this process's, from 0
    #[arg(long, value_name = "I", requires = "hosts")]
    process: Option<usize>,
    /// How long to wait for the other processes to start [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = super::options::seconds, requires = "hosts")]
    wait: Option<std::time::Duration>,
    /// Rank the rules and relations by their cost, on standard error
    #[arg(long, value_name = "BY", num_args = 0..=1, require_equals = true, default_missing_value = "time")]
    profile: Option<Ranking>,
    /// Write a rule for make to this file, by which the outputs depend on the program's files and its inputs
    #[arg(long, value_name = "FILE")]
    depfile: Option<PathBuf>,
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    souffle: Flags,
}

/// The status after writing a file. A failure is told.
fn after_saving(file: &Path, outcome: std::io::Result<()>) -> Status {
    let Err(cause) = outcome else { return Status::Done };
    tell("error", format_args!("cannot write {}: {cause}", file.display()));
    Status::Fault
}

fn are_one_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

impl Run {
    pub(super) fn source(&self) -> Option<Source> {
        Some(Source::new(self.program.as_ref()?, &self.reading, &self.evaluating, Needs::Model))
    }

    fn reader(&self) -> Reader {
        self.evaluating.limiting(self.reading.reader()).defer_functors(self.souffle.only_shows())
    }

    /// Why the command line cannot be followed for the program in this file.
    fn refusal(&self, program: &Path) -> Option<String> {
        if self.hosts.is_some() && self.chosen_engine() != Engine::Dataflow {
            Some("--hosts is for the dataflow engine".into())
        } else if self.souffle.executable.as_ref().is_some_and(|file| are_one_file(file, program)) {
            Some("-o names the program's own file".into())
        } else {
            self.souffle.refusal()
        }
    }

    /// Reads the program, with its bundle if an executable is to hold that.
    fn read(&self, path: &Path) -> emden::Result<(Program, String)> {
        if self.souffle.executable.is_none() {
            return Ok((self.reading.read_with(&self.reader(), path)?, String::new()));
        }
        let (program, bundle) = self.reader().bundle(path)?;
        self.reading.warn(program.warnings());
        Ok((program, bundle))
    }

    pub(super) fn execute(self) -> emden::Result<Status> {
        memory::put_off_huge_pages();
        let Some(path) = self.program.as_ref().filter(|_| !self.souffle.version) else {
            return Ok(super::print(&super::souffle::version(&self.reading.word_size)));
        };
        if let Some(refusal) = self.refusal(path) {
            tell("error", refusal);
            return Ok(Status::Usage);
        }
        let (program, bundle) = self.read(path)?;
        if let Some(file) = &self.souffle.debug_report {
            let status = after_saving(file, std::fs::write(file, super::souffle::debug_report(&program)));
            if status != Status::Done {
                return Ok(status);
            }
        }
        if self.souffle.only_shows() {
            return Ok(super::print(&self.souffle.shown(&program)));
        }
        let stop = Cancellation::new();
        if let Some(file) = &self.souffle.executable {
            // A signal then waits for the file to be whole.
            interrupt::cancels(&stop);
            let status = after_saving(file, super::executable::write(file, &bundle));
            if status != Status::Done || !self.souffle.compile {
                return Ok(status);
            }
        }
        self.evaluate(program, &stop)
    }

    /// Runs as the executable that this command line wrote. The program's warnings were given then.
    pub(super) fn execute_bundled(mut self, bundle: &str, overrides: Overrides) -> emden::Result<Status> {
        memory::put_off_huge_pages();
        let folder = |given: Option<OsString>| given.filter(|name| !name.is_empty()).map(PathBuf::from);
        self.evaluating.fact_dir = folder(overrides.facts).or(self.evaluating.fact_dir);
        self.evaluating.jobs = overrides.jobs.or(self.evaluating.jobs);
        self.output_dir = folder(overrides.output).or(self.output_dir);
        self.souffle.profile_file = overrides.profile.or(self.souffle.profile_file);
        let program = self.reader().read_bundle(bundle)?;
        self.evaluate(program, &Cancellation::new())
    }

    fn chosen_engine(&self) -> Engine {
        match self.engine {
            Some(EngineName::Fixpoint) => Engine::Fixpoint,
            Some(EngineName::Tables) => Engine::Tables,
            Some(EngineName::Dataflow) => Engine::Dataflow,
            None if self.hosts.is_some() => Engine::Dataflow,
            None => Engine::Fixpoint,
        }
    }

    /// The order of the profile on standard error, if one is wanted there.
    fn ranking(&self) -> Option<Ranking> {
        self.profile.or(self.souffle.live_profile.then_some(Ranking::Time))
    }

    fn is_profiled(&self) -> bool {
        self.ranking().is_some() || self.souffle.profile_file.is_some()
    }

    fn evaluation<'p>(&self, program: &'p Program) -> emden::Result<Evaluation<'p>> {
        let mut evaluation = self.evaluating.of(program).engine(self.chosen_engine()).profiled(self.is_profiled());
        #[cfg(feature = "dataflow")]
        if let (Some(hosts), Some(process)) = (&self.hosts, self.process) {
            let mut cluster = emden::Cluster::read(hosts, process)?;
            if let Some(time) = self.wait {
                cluster = cluster.wait(time);
            }
            evaluation = evaluation.across(cluster);
        }
        if let Some(rounds) = self.max_rounds {
            evaluation = evaluation.max_rounds(rounds);
        }
        Ok(self.output.iter().fold(evaluation, Evaluation::output))
    }

    fn export(&self) -> Export {
        let export = Export::new().for_spreadsheets(self.spreadsheet).aligned(std::io::stdout().is_terminal());
        match &self.output_dir {
            _ if self.count => export.counted(),
            _ if self.format.is_some() => export.printed_as_csv(),
            Some(folder) if folder == Path::new("-") => export.printed(),
            Some(folder) => export.to_folder(folder),
            None => export,
        }
    }

    /// Prints a profile and writes it, as far as each is wanted.
    fn give_profile(&self, profile: Option<&Profile>) -> Status {
        let Some(profile) = profile else { return Status::Done };
        if let Some(ranking) = self.ranking() {
            tell("profile", super::profile::report(profile, ranking, super::profile::SHOWN));
        }
        let Some(file) = &self.souffle.profile_file else { return Status::Done };
        let report = super::profile::report(profile, self.ranking().unwrap_or(Ranking::Time), usize::MAX);
        after_saving(file, std::fs::write(file, report + "\n"))
    }

    fn run_script(&self, evaluation: &Evaluation<'_>) -> emden::Result<Status> {
        super::progress::clear();
        let mut out = super::Streamed::for_stdout();
        let outcome = evaluation.run_script(&mut out);
        let status = super::after_writing(out.flush());
        self.reading.warn(&outcome?);
        Ok(status)
    }

    fn evaluate(self, program: Program, stop: &Cancellation) -> emden::Result<Status> {
        let mut evaluation = self.evaluation(&program)?.cancelled_by(stop);
        if evaluation.is_script() {
            return self.run_script(&evaluation);
        }
        memory::return_freed_memory();
        if self.is_profiled() {
            // The work must come to an end by itself, to give its profile.
            interrupt::cancels(stop);
        } else {
            evaluation = evaluation.on_overrun(interrupt::end_at_limit);
        }
        let model = match evaluation.model() {
            Ok(model) => model,
            Err(error) => {
                self.give_profile(error.profile());
                return Err(error);
            }
        };
        super::progress::clear();
        interrupt::cancels(stop);
        self.reading.warn(model.warnings());
        let exported = model.export(&self.export(), &mut std::io::stdout());
        let mut status = self.give_profile(model.profile());
        self.reading.warn(&exported?);
        if let Some(file) = self.depfile.as_ref().filter(|_| status == Status::Done) {
            let (written, read) = (model.files_written(&self.export()), evaluation.files_read()?);
            status = after_saving(file, super::depfile::write(file, &written, &read));
        }
        if let Some(rounds) = self.max_rounds.filter(|_| model.is_partial() && status == Status::Done) {
            tell("partial", format_args!("stopped after {rounds} rounds, with more to derive"));
            status = Status::Limit;
        }
        // The process is about to end, which frees it all at once.
        std::mem::forget(model);
        std::mem::forget(program);
        Ok(status)
    }
}
