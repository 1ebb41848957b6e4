//! The dataflow engine on Doop: beside compiled Soufflé, in three processes, and as its facts change.
//!
//! `EMDEN_ANALYSES` names the folder that docs/performance.md describes.

mod common;
#[expect(dead_code, reason = "only sizes are compared here")]
#[path = "analyses/compare.rs"]
mod compare;

use common::{Measure, is_chosen, measure, once};
use emden::Term;
use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const MICRO: &str = "flowlog-bench/programs/oracle/souffle/doop.dl";
/// How many rows of each relation are removed and restored.
const CHANGES: usize = 25;

fn with_facts(program: &Path, folder: &Path, options: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.arg("-F").arg(folder.join("facts/antlr")).args(options);
    command
}

fn emden(program: &str, folder: &Path, options: &[&str]) -> Command {
    let mut command = with_facts(env!("CARGO_BIN_EXE_emden").as_ref(), folder, options);
    command.arg(folder.join(program)).arg("-w");
    command
}

/// The sums of the sizes that some processes have printed.
fn sizes<'a>(measures: impl IntoIterator<Item = &'a Measure>) -> BTreeMap<&'a str, usize> {
    let mut sizes = BTreeMap::new();
    for (name, size) in measures.into_iter().flat_map(|it| it.printed.lines()).filter_map(|line| line.split_once('\t'))
    {
        *sizes.entry(name).or_default() += size.parse::<usize>().expect("a size");
    }
    assert!(!sizes.is_empty());
    sizes
}

fn beside_souffle(folder: &Path) {
    println!("| workload | dataflow s | MB | Soufflé s | MB |\n|{}", " --- |".repeat(5));
    for (name, program) in [("micro", MICRO), ("doop_ci", "programs/doop_ci.dl")] {
        let [ours, theirs] = [(); 2].map(|()| tempfile::tempdir().expect("there is room for outputs"));
        let mut command = emden(program, folder, &["-j", "2", "--engine", "dataflow"]);
        let own = measure(command.arg("-I").arg(folder.join("doop/souffle-logic")).arg("-D").arg(ours.path()));
        let peer = measure(with_facts(&folder.join("peers").join(name), folder, &["-j", "2", "-D"]).arg(theirs.path()));
        match name {
            "micro" => assert_eq!(sizes([&own]), sizes([&peer])),
            _ => compare::assert_alike(theirs.path(), ours.path(), compare::Likeness::Sizes),
        }
        println!(
            "| {name} | {:.1} | {:.0} | {:.1} | {:.0} |",
            own.seconds, own.megabytes, peer.seconds, peer.megabytes
        );
    }
}

/// In one process and in three, each with one thread.
fn spread(folder: &Path) {
    let alone = once(&mut emden(MICRO, folder, &["--engine", "dataflow", "-j", "1"]));
    let hosts = tempfile::NamedTempFile::new().expect("a file");
    let ports = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").expect("a free port"));
    std::fs::write(&hosts, ports.map(|port| format!("{}\n", port.local_addr().expect("an address"))).concat())
        .expect("a write");
    let part =
        |process: &str| once(emden(MICRO, folder, &["-j", "1", "--process", process]).arg("--hosts").arg(hosts.path()));
    let parts = std::thread::scope(|scope| {
        ["0", "1", "2"].map(|process| scope.spawn(|| part(process))).map(|part| part.join().expect("a part"))
    });
    assert_eq!(sizes(&parts), sizes([&alone]));
    let most = parts.iter().map(|part| part.megabytes).fold(0.0, f64::max);
    println!(
        "one process holds {:.0} MB, and the largest of three {most:.0} MB: {:.2} of that",
        alone.megabytes,
        most / alone.megabytes
    );
}

/// Removes facts and puts them back, one commit each.
fn changes(folder: &Path) -> emden::Result<()> {
    let anew = measure(&mut emden(MICRO, folder, &["-j", "2"]));
    let program = emden::Program::read(folder.join(MICRO))?;
    let evaluation = program.evaluation().facts_in(folder.join("facts/antlr")).threads(2);
    let (start, mut live) = (Instant::now(), evaluation.live()?);
    let (first, mut rng, mut times) = (start.elapsed().as_secs_f64(), fastrand::Rng::with_seed(1), Vec::new());
    for name in ["_AssignLocal", "_AssignHeapAllocation"] {
        let facts: Vec<Vec<Term>> = evaluation.clone().output(name).model()?.rows(name)?;
        for _ in 0..CHANGES {
            let (fact, mut changed) = (&facts[rng.usize(..facts.len())], Vec::new());
            for comes in [false, true] {
                let start = Instant::now();
                if comes { live.insert(name, fact.clone()) } else { live.remove(name, fact.clone()) }?.commit()?;
                times.push(start.elapsed().as_secs_f64());
                changed.push(live.changes().into_iter().map(|change| change.row).collect::<Vec<_>>());
            }
            assert!(changed[0] == changed[1]);
        }
    }
    assert_eq!(BTreeMap::from_iter(live.model()?.relations().map(|rows| (rows.name(), rows.len()))), sizes([&anew]));
    times.sort_by(f64::total_cmp);
    let [median, worst] = [times[times.len() / 2], times[times.len() - 1]].map(|time| time * 1e3);
    println!("a live model starts in {first:.1} s, and a new run of the fixpoint takes {:.1} s", anew.seconds);
    println!("one row takes {median:.1} ms at the median, and {worst:.0} ms at worst");
    Ok(())
}

fn main() -> emden::Result<()> {
    let folder = std::env::var_os("EMDEN_ANALYSES").expect("EMDEN_ANALYSES names the folder of the analyses");
    if is_chosen("souffle") {
        beside_souffle(folder.as_ref());
    }
    if is_chosen("processes") {
        spread(folder.as_ref());
    }
    if is_chosen("live") { changes(folder.as_ref()) } else { Ok(()) }
}
