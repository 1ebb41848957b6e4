//! Runs Doop, ddisasm and Gigahorse beside compiled Soufflé, as whole processes on two threads,
//! and checks that the results agree.
//!
//! `EMDEN_ANALYSES=folder cargo bench --bench analyses -- NAME…` runs the workloads whose names
//! contain one of the words. docs/performance.md says what the folder holds.

#[path = "../common/mod.rs"]
mod common;
mod compare;

use common::{Measure, is_chosen, measure, once};
use compare::{Likeness, assert_alike};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The peer's and emden's cost on one workload.
struct Race {
    peer: Measure,
    emden: Measure,
}

/// The folder of checkouts, facts and compiled peers.
struct Folder(PathBuf);

fn scratch() -> tempfile::TempDir {
    tempfile::tempdir().expect("there is room for outputs")
}

fn emden(program: &Path, facts: &Path, outputs: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
    command.arg(program).args(["-w", "-j", "2", "-F"]).arg(facts).arg("-D").arg(outputs);
    command
}

fn sorted_lines(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    lines
}

impl Folder {
    fn at(&self, path: &str) -> PathBuf {
        let path = self.0.join(path);
        assert!(path.exists(), "{} is missing", path.display());
        path
    }

    fn facts(&self, name: &str) -> PathBuf {
        self.at(&format!("facts/{name}"))
    }

    fn peer(&self, name: &str, facts: &Path, outputs: &Path) -> Command {
        let mut command = Command::new(self.at(&format!("peers/{name}")));
        command.args(["-j", "2", "-F"]).arg(facts).arg("-D").arg(outputs);
        command
    }

    /// Doop names an object by the least `ord` among its like, so only the numbers of rows must agree.
    fn doop(&self, analysis: &str, facts: &str) -> Race {
        let (facts, theirs, ours) = (self.facts(facts), scratch(), scratch());
        let peer = measure(&mut self.peer(analysis, &facts, theirs.path()));
        let mut command = emden(&self.at(&format!("programs/{analysis}.dl")), &facts, ours.path());
        let emden = afresh(command.arg("-I").arg(self.at("doop/souffle-logic")), ours.path());
        assert_alike(theirs.path(), ours.path(), Likeness::Sizes);
        Race { peer, emden }
    }

    fn micro(&self, facts: &str) -> Race {
        let (facts, outputs) = (self.facts(facts), scratch());
        let peer = measure(&mut self.peer("micro", &facts, outputs.path()));
        let program = self.at("flowlog-bench/programs/oracle/souffle/doop.dl");
        let emden = measure(&mut emden(&program, &facts, outputs.path()));
        assert!(!peer.printed.is_empty());
        assert_eq!(sorted_lines(&emden.printed), sorted_lines(&peer.printed));
        Race { peer, emden }
    }

    /// The peer's time is what it reports for its rules alone. emden's includes reading and writing files.
    fn ddisasm(&self, binary: &str) -> Race {
        let (facts, theirs, ours) = (self.facts(binary), scratch(), scratch());
        let report = theirs.path().join("report");
        let mut command = Command::new(self.at("peers/ddisasm"));
        command.arg(facts.join("binary")).args(["-j", "2", "--ir"]).arg(theirs.path().join("binary.gtirb"));
        let mut peer = once(command.stderr(std::fs::File::create(&report).expect("the report can be written")));
        peer.seconds = compute_time(&std::fs::read_to_string(report).expect("the report is text"));

        let mut command = emden(&self.at("ddisasm/src/datalog/main.dl"), &facts, ours.path());
        command.args(["-M", "ARCH_AMD64", "--word-size", "64", "-L"]).arg(self.at("lib"));
        let emden = afresh(command.env("MEMORY", facts.join("memory.bin")), ours.path());
        assert_alike(&facts, ours.path(), Likeness::Numbers);
        Race { peer, emden }
    }

    /// The decompiler on each contract in turn. It makes up addresses from `ord`, so sizes are compared.
    fn gigahorse(&self) -> Race {
        /// The files whose sizes depend on where the made-up addresses lie.
        const BY_ADDRESS: &[&str] = &["TAC_Statement_Next.csv", "TAC_Block_CodeChunkAccessed.csv"];
        let (checkout, mut total) =
            (self.at("gigahorse"), Race { peer: Measure::default(), emden: Measure::default() });
        let libraries = checkout.join("souffle-addon");
        for contract in self.facts("contracts").read_dir().expect("the contracts are a folder") {
            let (facts, theirs, ours) = (contract.expect("the contracts can be listed").path(), scratch(), scratch());
            total.peer.add(&once(self.peer("gigahorse", &facts, theirs.path()).env("LD_LIBRARY_PATH", &libraries)));
            let mut command = emden(&checkout.join("logic/main.dl"), &facts, ours.path());
            command.arg("-L").arg(&libraries).arg("-M");
            total.emden.add(&once(command.arg(format!("GIGAHORSE_DIR={} BULK_ANALYSIS=", checkout.display()))));
            assert_alike(theirs.path(), ours.path(), Likeness::SizesBut(BY_ADDRESS));
        }
        total
    }

    /// Contexts as columns of their own, against the same analysis with each context paired by hand.
    fn contexts(&self) -> (Measure, Measure) {
        let run =
            |program: &str, facts: &str| measure(&mut emden(&self.at(program), &self.facts(facts), scratch().path()));
        let wide = run("programs/contexts.dl", "contexts");
        let paired = run("programs/contexts_paired.dl", "contexts-paired");
        assert!(!wide.printed.is_empty());
        assert_eq!(sorted_lines(&wide.printed), sorted_lines(&paired.printed));
        (wide, paired)
    }
}

/// The best of a few runs, each into an empty folder.
fn afresh(command: &mut Command, outputs: &Path) -> Measure {
    common::best_of(|| {
        std::fs::remove_dir_all(outputs).and_then(|()| std::fs::create_dir(outputs)).expect("the outputs are ours");
        once(command)
    })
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

fn main() {
    let Some(folder) = std::env::var_os("EMDEN_ANALYSES") else {
        return eprintln!("The real analyses did not run, because EMDEN_ANALYSES is not set.");
    };
    let folder = Folder(std::path::absolute(folder).expect("the folder has a name"));
    let workloads: [(&str, &dyn Fn() -> Race); 8] = [
        ("doop_ci, antlr", &|| folder.doop("doop_ci", "antlr")),
        ("doop_ci, antlr-full", &|| folder.doop("doop_ci", "antlr-full")),
        ("doop_2obj, antlr", &|| folder.doop("doop_2obj", "antlr")),
        ("micro, antlr", &|| folder.micro("antlr")),
        ("micro, antlr-full", &|| folder.micro("antlr-full")),
        ("ddisasm, ls", &|| folder.ddisasm("ls")),
        ("ddisasm, bash", &|| folder.ddisasm("bash")),
        ("Gigahorse, contracts", &|| folder.gigahorse()),
    ];
    println!("| workload | emden s | emden MB | Soufflé s | Soufflé MB | times faster |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for (name, run) in workloads.iter().filter(|(name, _)| is_chosen(name)) {
        let Race { peer, emden } = run();
        println!(
            "| {name} | {:.2} | {:.0} | {:.2} | {:.0} | {:.1} |",
            emden.seconds,
            emden.megabytes,
            peer.seconds,
            peer.megabytes,
            peer.seconds / emden.seconds
        );
    }
    if is_chosen("contexts") {
        let (wide, paired) = folder.contexts();
        let ratio = wide.seconds / paired.seconds;
        println!("\ncontexts takes {:.2} s, which is {ratio:.2} times as long as contexts_paired.", wide.seconds);
    }
}
