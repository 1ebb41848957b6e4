//! Runs emden beside Ascent, as whole processes on two threads, and checks that they agree.
//!
//! `cargo bench --bench workloads -- NAME…` runs the workloads whose names contain one of the words.
//! The options `--peers`, `--rewritings` and `--scaling` each choose one table. With the feature `dataflow`, the first
//! has that engine too.
//! If `EMDEN_WORKLOADS` names a folder of real data sets, they replace the generated inputs.
//! If `EMDEN_BASELINE` names another build of emden, the two take turns, and only that table is printed.

#[path = "../common/mod.rs"]
mod common;
mod inputs;
mod peer;
mod rewrite;
mod scaling;
mod variations;

use common::{Measure, geometric_mean, is_chosen, is_on_path, measure};
use inputs::Facts;
use rewrite::{REWRITINGS, Rewriting};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::BufRead;
use std::path::{Path, PathBuf};
use std::process::Command;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Workload {
    name: &'static str,
    program: &'static str,
    /// The real data set, if there is one, and its outputs' sizes as Soufflé computed them.
    real: Option<(&'static str, &'static [usize])>,
    generate: fn(&mut Facts),
}

const fn workload(
    name: &'static str,
    program: &'static str,
    real: Option<(&'static str, &'static [usize])>,
    generate: fn(&mut Facts),
) -> Workload {
    Workload { name, program, real, generate }
}

const WORKLOADS: [Workload; 13] = [
    workload("closure, dense", "closure", Some(("gnutella04", &[47_059_527])), |facts| {
        inputs::dense_graph(facts, 6000)
    }),
    workload("closure, roads", "closure", Some(("luxembourg", &[5_022_084])), inputs::roads),
    workload("export", "closure", Some(("wikivote", &[11_947_132])), |facts| inputs::dense_graph(facts, 3500)),
    workload("generation", "generation", Some(("cti", &[14_503_742])), inputs::mesh),
    workload("cliques", "cliques", Some(("facebook", &[1_612_010, 30_004_668])), inputs::communities),
    workload("points_to", "points_to", Some(("sqlite", &[8_034_322])), inputs::pointers),
    workload("alias", "alias", Some(("inflate", &[187_672, 995_256, 12_735])), inputs::flows),
    workload("borrow", "borrow", Some(("clap-error", &[1_525_538, 8724, 0])), inputs::regions),
    workload("reach", "reach", Some(("random", &[1_438_481, 57_786, 14_018])), |facts| {
        inputs::sparse_graph(facts, 5_000_000)
    }),
    workload("wide", "wide", None, inputs::object_program),
    workload("shortest", "shortest", None, inputs::weighted_graph),
    workload("records", "records", None, inputs::routes),
    workload("chain", "chain", None, inputs::chain),
];

/// The workloads that the dataflow engine is measured on.
const ON_DATAFLOW: [&str; 3] = ["closure, roads", "borrow", "reach"];

fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name.replace(", ", "-"));
    std::fs::create_dir_all(&folder).expect("the folder can be made");
    folder
}

fn this_program() -> Command {
    Command::new(std::env::current_exe().expect("the benchmark has a path"))
}

/// Runs a chore in a process of its own, since a child's peak memory starts from its parent's.
fn apart(command: &mut Command) {
    assert!(command.status().is_ok_and(|status| status.success()), "{command:?} failed");
}

fn emden(program: &Path, facts: &Path, threads: usize) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
    command.arg("run").arg(program).arg("-F").arg(facts).args(["-w", &format!("-j{threads}")]);
    command
}

/// A sum of the hashes of the lines that an engine exported, which their order does not change.
fn digest(engine: &str) -> u64 {
    let file = scratch(engine).join("path.csv");
    let lines = std::io::BufReader::new(std::fs::File::open(file).expect("the file was written")).split(b'\n');
    lines
        .map(|line| BuildHasherDefault::<DefaultHasher>::default().hash_one(line.expect("it can be read")))
        .fold(0, u64::wrapping_add)
}

impl Workload {
    /// The folder of its facts, and the sizes that are known to be right for them.
    fn facts(&self) -> (PathBuf, &'static [usize]) {
        if let Some((folder, (name, sizes))) = std::env::var_os("EMDEN_WORKLOADS").zip(self.real) {
            return (Path::new(&folder).join(name), sizes);
        }
        apart(this_program().args(["--generate", self.name]));
        (scratch(self.name), &[])
    }

    fn source(&self) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("benches/programs/{}.pl", self.program))
    }

    /// The file of the program to run on `facts`. Those with real data are in Soufflé's dialect.
    fn program(&self, rewriting: Rewriting, facts: &Path) -> PathBuf {
        if self.real.is_none() || rewriting == Rewriting::PrologNotation {
            return self.source();
        }
        let symbols = rewriting == Rewriting::TextIds || facts.ends_with("clap-error");
        let (prolog, file) = (
            std::fs::read_to_string(self.source()).expect("the program is there"),
            scratch("programs").join(format!("{}.dl", rewriting as usize)),
        );
        std::fs::write(&file, rewrite::souffle(&prolog, rewriting, symbols, self.name == "export"))
            .expect("the file can be written");
        file
    }

    fn emden(&self, program: &Path, facts: &Path, threads: usize) -> Command {
        let mut command = emden(program, facts, threads);
        if self.name == "export" {
            command.arg("-D").arg(scratch("emden"))
        } else {
            command.arg("--count")
        };
        command
    }

    /// Soufflé's compiled program, with the time to compile it left out.
    fn souffle(&self, program: &Path, facts: &Path, printed: &str) -> Option<Measure> {
        let compiled = scratch("souffle").join("program");
        (self.real.is_some() && is_on_path("souffle")).then(|| {
            apart(Command::new("souffle").args(["-w", "-j2", "-o"]).arg(&compiled).arg(program));
            let theirs =
                measure(Command::new(&compiled).arg("-j2").arg("-F").arg(facts).arg("-D").arg(scratch("souffle")));
            assert!(
                printed.lines().all(|line| theirs.printed.lines().any(|other| other == line)),
                "Soufflé disagrees on {}",
                self.name
            );
            if self.name == "export" {
                assert_eq!(digest("emden"), digest("souffle"), "Soufflé writes other lines");
            }
            theirs
        })
    }

    fn ascent(&self, facts: &Path) -> Measure {
        let form = |form: &str| {
            let mut command = this_program();
            command.args(["--peer", self.program, form]).arg(facts).env("RAYON_NUM_THREADS", "2");
            measure(command.envs((self.name == "export").then(|| ("PEER_EXPORT", scratch("ascent")))))
        };
        // The parallel form takes minutes over a million rounds.
        let forms = if self.name == "chain" { &["serial"][..] } else { &["serial", "parallel"] };
        forms.iter().map(|name| form(name)).min_by(|a, b| a.seconds.total_cmp(&b.seconds)).expect("there is a form")
    }

    /// Prints a line of the table, and gives the ratio.
    fn compare(&self) -> f64 {
        let (facts, sizes) = self.facts();
        let program = self.program(Rewriting::None, &facts);
        let (ours, theirs) = (measure(&mut self.emden(&program, &facts, 2)), self.ascent(&facts));
        let cells = |peer: &Measure| {
            format!(" {:.2} | {:.0} | {:.1} |", peer.seconds, peer.megabytes, peer.seconds / ours.seconds)
        };
        let souffle = match self.souffle(&program, &facts, &ours.printed) {
            Some(souffle) => cells(&souffle),
            None => " - |".repeat(if is_on_path("souffle") { 3 } else { 0 }),
        };
        let counts = |printed: &str| {
            printed.lines().filter_map(|line| line.split_once('\t')?.1.parse().ok()).collect::<Vec<usize>>()
        };
        if self.name == "export" {
            assert_eq!(digest("emden"), digest("ascent"));
        } else {
            assert_eq!(ours.printed, theirs.printed, "the engines disagree on {}", self.name);
        }
        assert!(sizes.is_empty() || counts(&theirs.printed) == sizes, "{} has the wrong sizes", self.name);
        let data = self.real.filter(|_| !sizes.is_empty()).map_or("generated", |real| real.0);
        let rows: usize = counts(&theirs.printed).iter().sum();
        let dataflow = cfg!(feature = "dataflow").then(|| {
            if !ON_DATAFLOW.contains(&self.name) {
                return " - | - |".into();
            }
            let other = measure(self.emden(&program, &facts, 2).args(["--engine", "dataflow"]));
            assert_eq!(other.printed, ours.printed, "the dataflow disagrees on {}", self.name);
            format!(" {:.2} | {:.0} |", other.seconds, other.megabytes)
        });
        let dataflow = dataflow.unwrap_or_default();
        println!(
            "| {} | {data} | {rows} | {:.3} | {:.0} |{}{souffle}{dataflow}",
            self.name,
            ours.seconds,
            ours.megabytes,
            cells(&theirs)
        );
        theirs.seconds / ours.seconds
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--peer", program, form, folder] => return peer::run(program, Path::new(folder), form == "parallel"),
        ["--generate", name] => {
            return WORKLOADS
                .iter()
                .filter(|w| w.name == name)
                .for_each(|w| (w.generate)(&mut Facts::new(&scratch(name))));
        }
        ["--rewrite", how, from, to] => {
            return rewrite::facts(Path::new(from), Path::new(to), how).expect("the files can be copied");
        }
        _ => {}
    }
    let tables =
        ["--peers", "--rewritings", "--scaling"].map(|option| arguments.iter().any(|argument| argument == option));
    let [peers, rewritings, scaling] = if tables.contains(&true) { tables } else { [true; 3] };
    let chosen = || WORKLOADS.iter().filter(|workload| is_chosen(workload.name));
    if let Some(other) = std::env::var_os("EMDEN_BASELINE") {
        println!("| workload | time, as a multiple of the baseline's |\n| --- | --- |");
        return chosen().for_each(|workload| workload.against(&other));
    }
    if peers {
        let (souffle, columns) =
            if is_on_path("souffle") { (" Soufflé s | Soufflé MB | times faster |", 11) } else { ("", 8) };
        let (dataflow, columns) =
            if cfg!(feature = "dataflow") { (" dataflow s | dataflow MB |", columns + 2) } else { ("", columns) };
        println!(
            "| workload | data | rows | emden s | emden MB | Ascent s | Ascent MB | times faster |{souffle}{dataflow}\n|{}",
            " --- |".repeat(columns)
        );
        let ratios: Vec<f64> =
            chosen().filter_map(|workload| Some(workload.compare()).filter(|_| workload.real.is_some())).collect();
        if ratios.len() == 9 {
            println!("\nThe geometric mean of the first nine is {:.1}.", geometric_mean(&ratios));
        }
    }
    if rewritings {
        println!(
            "\n| time, as a multiple | {} | two threads' gain | two copies' gain | serial share |\n|{}",
            REWRITINGS.map(|entry| entry.1).join(" | "),
            " --- |".repeat(10)
        );
        chosen().for_each(Workload::vary);
    }
    if scaling && is_chosen("scaling") {
        scaling::print();
    }
}
