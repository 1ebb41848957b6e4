//! `emden run`.

use super::Status;
use super::executable::Overrides;
use super::options::{Evaluating, Reading};
use super::profile::Ranking;
use super::souffle::Flags;
use clap::{Args, ValueEnum};
use emden::{Cancellation, Engine, Evaluation, Export, Program};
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
    #[command(flatten)]
    evaluating: Evaluating,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    souffle: Flags,
}

/// Huge pages add tens of megabytes to a small run, and make a large or long one faster, so they start once it is either.
fn put_off_huge_pages() {
    #[cfg(target_os = "linux")]
    if rustix::thread::transparent_huge_pages_are_disabled() == Ok(false)
        && rustix::thread::disable_transparent_huge_pages(true).is_ok()
    {
        std::thread::spawn(|| {
            let kilobytes = || {
                let status = std::fs::read_to_string("/proc/self/status").ok()?;
                status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse::<u32>().ok()
            };
            for _ in (0..60).take_while(|_| kilobytes().is_some_and(|held| held < 280_000)) {
                std::thread::sleep(std::time::Duration::from_millis(50));
            }
            rustix::thread::disable_transparent_huge_pages(false)
        });
    }
}

/// Gives the system the memory that reading the program has freed. This thread only waits from now on, so its allocator
/// would never get round to that.
#[expect(unsafe_code, reason = "the allocator has no other way to be asked")]
fn return_freed_memory() {
    // SAFETY: it touches only memory that is free, and may be called at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// Whether a file was written. If not, it says why.
fn saved(file: &Path, outcome: std::io::Result<()>) -> bool {
    outcome.map_err(|cause| super::tell("error", format_args!("cannot write {}: {cause}", file.display()))).is_ok()
}

impl Run {
    pub(super) fn execute(self) -> emden::Result<Status> {
        put_off_huge_pages();
        let Some(path) = self.program.as_ref().filter(|_| !self.souffle.version) else {
            return Ok(super::print(&super::souffle::version(&self.reading.word_size)));
        };
        if let Some(refusal) = self.souffle.refusal() {
            super::tell("error", refusal);
            return Ok(Status::Usage);
        }
        let (program, bundle) = match self.souffle.executable {
            Some(_) => self.reading.reader().bundle(path).inspect(|read| self.reading.warn(read.0.warnings()))?,
            None => (self.reading.read(path)?, String::new()),
        };
        if let Some(file) = &self.souffle.debug_report
            && !saved(file, std::fs::write(file, super::souffle::debug_report(&program)))
        {
            return Ok(Status::Fault);
        }
        if let Some(text) = self.souffle.shown(&program) {
            return Ok(super::print(&text));
        }
        match &self.souffle.executable {
            Some(file) if file.canonicalize().is_ok_and(|file| path.canonicalize().is_ok_and(|path| path == file)) => {
                super::tell("error", "-o names the program's own file");
                Ok(Status::Usage)
            }
            Some(file) if !saved(file, super::executable::write(file, &bundle)) => Ok(Status::Fault),
            Some(_) if !self.souffle.compile => Ok(Status::Done),
            _ => self.evaluate(program),
        }
    }

    /// Runs as the executable that this command line wrote. The program's warnings were given then.
    pub(super) fn execute_bundled(mut self, bundle: &str, overrides: Overrides) -> emden::Result<Status> {
        put_off_huge_pages();
        let folder = |given: Option<OsString>| given.filter(|name| !name.is_empty()).map(PathBuf::from);
        self.evaluating.fact_dir = folder(overrides.facts).or(self.evaluating.fact_dir);
        self.evaluating.jobs = overrides.jobs.or(self.evaluating.jobs);
        self.output_dir = folder(overrides.output).or(self.output_dir);
        self.souffle.profile_file = overrides.profile.or(self.souffle.profile_file);
        let program = self.reading.reader().read_bundle(bundle)?;
        self.evaluate(program)
    }

    fn evaluate(self, program: Program) -> emden::Result<Status> {
        let engine = match (self.engine, &self.hosts) {
            (Some(EngineName::Dataflow), _) | (None, Some(_)) => Engine::Dataflow,
            (Some(EngineName::Fixpoint) | None, None) => Engine::Fixpoint,
            (Some(EngineName::Tables), None) => Engine::Tables,
            (Some(_), Some(_)) => {
                super::tell("error", "--hosts is for the dataflow engine");
                return Ok(Status::Usage);
            }
        };
        let (ranking, profile_file) =
            (self.profile.or(self.souffle.live_profile.then_some(Ranking::Time)), self.souffle.profile_file);
        let evaluation = self.evaluating.of(&program).engine(engine);
        #[cfg(feature = "dataflow")]
        let evaluation = match self.hosts.zip(self.process) {
            Some((hosts, process)) => evaluation
                .across(self.wait.into_iter().fold(emden::Cluster::read(hosts, process)?, emden::Cluster::wait)),
            None => evaluation,
        };
        let evaluation = self.max_rounds.into_iter().fold(evaluation, Evaluation::max_rounds);
        let stop = Cancellation::new();
        let evaluation = evaluation.profiled(ranking.is_some() || profile_file.is_some()).cancelled_by(&stop);
        let evaluation = self.output.iter().fold(evaluation, Evaluation::output);
        if evaluation.is_script() {
            super::progress::clear();
            let mut out = super::Streamed::new(std::io::stdout().is_terminal());
            let (outcome, status) = (evaluation.run_script(&mut out), super::after_writing(out.flush()));
            self.reading.warn(&outcome?);
            return Ok(status);
        }
        return_freed_memory();
        let model = evaluation.model()?;
        super::progress::clear();
        super::interrupt::cancels(&stop);
        self.reading.warn(model.warnings());
        let export = Export::new().for_spreadsheets(self.spreadsheet).aligned(std::io::stdout().is_terminal());
        let export = match self.output_dir {
            _ if self.count => export.counted(),
            _ if self.format.is_some() => export.printed_as_csv(),
            Some(folder) if folder == Path::new("-") => export.printed(),
            Some(folder) => export.to_folder(folder),
            None => export,
        };
        self.reading.warn(&model.export(&export, &mut std::io::stdout())?);
        if let Some((profile, by)) = model.profile().zip(ranking) {
            super::tell("profile", super::profile::report(profile, by, super::profile::SHOWN));
        }
        if let Some((profile, file)) = model.profile().zip(profile_file) {
            let report = super::profile::report(profile, ranking.unwrap_or(Ranking::Time), usize::MAX);
            if !saved(&file, std::fs::write(&file, report + "\n")) {
                return Ok(Status::Fault);
            }
        }
        let partial = model.is_partial();
        if let Some(rounds) = self.max_rounds.filter(|_| partial) {
            super::tell("partial", format_args!("stopped after {rounds} rounds, with more to derive"));
        }
        // The process is about to end, which frees it all at once.
        std::mem::forget(model);
        std::mem::forget(program);
        Ok(if partial { Status::Limit } else { Status::Done })
    }
}
