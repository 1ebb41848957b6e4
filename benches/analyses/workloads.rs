//! The analyses: how each engine runs them, and what must agree.

use crate::common::{Measure, measure, once};
use crate::compare::{Likeness, assert_alike};
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

/// The folder of checkouts, facts and compiled peers.
pub struct Folder(pub PathBuf);

#[derive(Clone, Copy)]
enum Analysis {
    Sparse,
    /// One of Doop's, by the name of its program.
    Doop(&'static str),
    Micro,
    Ddisasm,
    Gigahorse,
    Galen,
}

pub struct Workload<'f> {
    pub name: &'static str,
    folder: &'f Folder,
    analysis: Analysis,
    /// Where its facts are, under `facts`.
    facts: &'static str,
    /// Whether it is one of those that the table for many cores has.
    pub is_scaled: bool,
}

/// One analysis of one folder of facts.
pub struct Case<'f> {
    folder: &'f Folder,
    analysis: Analysis,
    facts: PathBuf,
}

pub struct Run {
    pub measure: Measure,
    outputs: TempDir,
}

pub fn scratch() -> TempDir {
    tempfile::tempdir().expect("there is room for outputs")
}

fn sorted_lines(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    lines
}

fn assert_same_sizes(theirs: &Measure, ours: &Measure) {
    assert!(!theirs.printed.is_empty());
    assert_eq!(sorted_lines(&ours.printed), sorted_lines(&theirs.printed));
}

fn with_folders(mut command: Command, facts: &Path, outputs: &Path, threads: usize) -> Command {
    command.args(["-j", &threads.to_string(), "-F"]).arg(facts).arg("-D").arg(outputs);
    command
}

impl Folder {
    fn at(&self, path: &str) -> PathBuf {
        let path = self.0.join(path);
        assert!(path.exists(), "{} is missing", path.display());
        path
    }

    fn emden(&self, program: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
        command.arg(self.at(program)).arg("-w");
        command
    }

    pub fn workloads(&self) -> Vec<Workload<'_>> {
        let workload = |(name, analysis, facts, is_scaled)| Workload { name, folder: self, analysis, facts, is_scaled };
        let all = [
            ("sparse", Analysis::Sparse, "", true),
            ("doop_ci, antlr", Analysis::Doop("doop_ci"), "antlr", true),
            ("doop_ci, antlr-full", Analysis::Doop("doop_ci"), "antlr-full", false),
            ("doop_2obj, antlr", Analysis::Doop("doop_2obj"), "antlr", true),
            ("micro, antlr", Analysis::Micro, "antlr", true),
            ("micro, antlr-full", Analysis::Micro, "antlr-full", false),
            ("ddisasm, ls", Analysis::Ddisasm, "ls", false),
            ("ddisasm, bash", Analysis::Ddisasm, "bash", true),
            ("Gigahorse, contracts", Analysis::Gigahorse, "contracts", false),
            ("galen", Analysis::Galen, "galen/x", true),
        ];
        all.map(workload).into()
    }

    /// Contexts as columns of their own, against the same analysis with each context paired by hand.
    pub fn contexts(&self, threads: usize) -> (Measure, Measure) {
        let run = |program: &str, facts: &str| {
            measure(&mut with_folders(self.emden(program), &self.at(facts), scratch().path(), threads))
        };
        let wide = run("programs/contexts.dl", "facts/contexts");
        let paired = run("programs/contexts_paired.dl", "facts/contexts-paired");
        assert_same_sizes(&paired, &wide);
        (wide, paired)
    }
}

impl<'f> Workload<'f> {
    /// Gigahorse has a case for each contract, and the others have one.
    pub fn cases(&self) -> Vec<Case<'f>> {
        let facts = self.folder.at(&format!("facts/{}", self.facts));
        let case = |facts| Case { folder: self.folder, analysis: self.analysis, facts };
        match self.analysis {
            Analysis::Gigahorse => {
                let contracts = facts.read_dir().expect("the contracts are a folder");
                contracts.map(|contract| case(contract.expect("the contracts can be listed").path())).collect()
            }
            _ => vec![case(facts)],
        }
    }
}

impl Case<'_> {
    pub fn emden(&self, outputs: &Path, threads: usize) -> Command {
        let folder = self.folder;
        let mut command = folder.emden(&match self.analysis {
            Analysis::Sparse => "programs/sparse.dl".into(),
            Analysis::Doop(name) => format!("programs/{name}.dl"),
            Analysis::Micro => "flowlog-bench/programs/oracle/souffle/doop.dl".into(),
            Analysis::Ddisasm => "ddisasm/src/datalog/main.dl".into(),
            Analysis::Gigahorse => "gigahorse/logic/main.dl".into(),
            Analysis::Galen => "nemo-examples/evaluations/kr2024/programs/el/souffle/run.dl".into(),
        });
        match self.analysis {
            Analysis::Doop(_) => {
                command.arg("-I").arg(folder.at("doop/souffle-logic"));
            }
            Analysis::Ddisasm => {
                command.args(["-M", "ARCH_AMD64", "--word-size", "64", "-L"]).arg(folder.at("lib"));
                command.env("MEMORY", self.facts.join("memory.bin"));
            }
            Analysis::Gigahorse => {
                command.arg("-L").arg(folder.at("gigahorse/souffle-addon"));
                command.arg("-M").arg(format!("GIGAHORSE_DIR={} BULK_ANALYSIS=", folder.at("gigahorse").display()));
            }
            Analysis::Sparse | Analysis::Micro | Analysis::Galen => {}
        }
        with_folders(command, &self.facts, outputs, threads)
    }

    pub fn run_emden(&self, threads: usize) -> Run {
        let outputs = scratch();
        Run { measure: once(&mut self.emden(outputs.path(), threads)), outputs }
    }

    pub fn run_peer(&self, threads: usize) -> Run {
        let name = match self.analysis {
            Analysis::Ddisasm => return self.run_ddisasm(threads),
            Analysis::Sparse => "sparse",
            Analysis::Doop(name) => name,
            Analysis::Micro => "micro",
            Analysis::Gigahorse => "gigahorse",
            Analysis::Galen => "galen",
        };
        let outputs = scratch();
        let mut command = Command::new(self.folder.at(&format!("peers/{name}")));
        if let Analysis::Gigahorse = self.analysis {
            command.env("LD_LIBRARY_PATH", self.folder.at("gigahorse/souffle-addon"));
        }
        Run { measure: once(&mut with_folders(command, &self.facts, outputs.path(), threads)), outputs }
    }

    /// The time is what the tool reports for its rules alone, while emden's includes reading and writing files.
    fn run_ddisasm(&self, threads: usize) -> Run {
        let outputs = scratch();
        let report = outputs.path().join("report");
        let mut command = Command::new(self.folder.at("peers/ddisasm"));
        command.arg(self.facts.join("binary")).args(["-j", &threads.to_string(), "--ir"]);
        command.arg(outputs.path().join("binary.gtirb"));
        let mut measure = once(command.stderr(std::fs::File::create(&report).expect("the report can be written")));
        measure.seconds = compute_time(&std::fs::read_to_string(report).expect("the report is text"));
        Run { measure, outputs }
    }

    pub fn assert_alike(&self, theirs: &Run, ours: &Run) {
        /// Gigahorse makes up addresses from `ord`, and the sizes of these files depend on where those lie.
        const BY_ADDRESS: &[&str] = &["TAC_Statement_Next.csv", "TAC_Block_CodeChunkAccessed.csv"];
        let (their_files, our_files) = (theirs.outputs.path(), ours.outputs.path());
        match self.analysis {
            Analysis::Sparse | Analysis::Micro | Analysis::Galen => assert_same_sizes(&theirs.measure, &ours.measure),
            // Doop names an object by the least `ord` among its like, so only the numbers of rows must agree.
            Analysis::Doop(_) => assert_alike(their_files, our_files, Likeness::Sizes),
            Analysis::Ddisasm => assert_alike(&self.facts, our_files, Likeness::Numbers),
            Analysis::Gigahorse => assert_alike(their_files, our_files, Likeness::SizesBut(BY_ADDRESS)),
        }
    }
}

/// The seconds of the first "compute" step in ddisasm's report, which writes them as `[ 835ms]`, `[   4s]` or `[ 1m2s]`.
fn compute_time(report: &str) -> f64 {
    let (_, rest) = report.split_once("compute [").expect("the report has a compute step");
    let (text, _) = rest.split_once(']').expect("the time ends");
    let number = |digits: &str| digits.trim().parse::<f64>().expect("a time is a number");
    if let Some(milliseconds) = text.strip_suffix("ms") {
        return number(milliseconds) / 1e3;
    }
    let text = text.trim_end_matches('s');
    text.split_once('m').map_or_else(|| number(text), |(minutes, seconds)| 60.0 * number(minutes) + number(seconds))
}
