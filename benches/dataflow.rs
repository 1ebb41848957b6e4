//! The dataflow engine's cost beside the fixpoint's, the cost of a change, and the memory of three processes.

mod common;

use common::{Measure, measure, once};
use std::net::TcpListener;
use std::process::Command;
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const CHANGES: usize = 101;

fn program(name: &str) -> String {
    format!("{}/benches/programs/{name}.pl", env!("CARGO_MANIFEST_DIR"))
}

fn run(name: &str, facts: &str, options: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
    command.args(["run", &program(name), "-F", facts, "--count"]).args(options);
    command
}

/// The closure in one process and in three, each with one thread.
fn spread(facts: &str) {
    let rows = |measure: &Measure| measure.printed.trim_start_matches("path").trim().parse::<usize>().expect("a count");
    let alone = once(&mut run("closure", facts, &["--engine", "dataflow", "-j", "1"]));
    let hosts = tempfile::NamedTempFile::new().expect("a file");
    let ports = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").expect("a free port"));
    std::fs::write(&hosts, ports.map(|port| format!("{}\n", port.local_addr().expect("an address"))).concat())
        .expect("a write");
    let part =
        |process: &str| once(run("closure", facts, &["-j", "1", "--process", process, "--hosts"]).arg(hosts.path()));
    let parts = std::thread::scope(|scope| {
        ["0", "1", "2"].map(|process| scope.spawn(|| part(process))).map(|part| part.join().expect("a part"))
    });
    assert_eq!(parts.iter().map(rows).sum::<usize>(), rows(&alone));
    let most = parts.iter().map(|part| part.megabytes).fold(0.0, f64::max);
    println!(
        "one process holds {:.0} MB, and the largest of three {most:.0} MB: {:.2} of that",
        alone.megabytes,
        most / alone.megabytes
    );
}

/// Removes edges and puts them back, one commit each.
fn changes(facts: &str) -> emden::Result<()> {
    let program = emden::Program::read(program("closure"))?;
    let evaluation = program.evaluation().facts_in(facts).threads(2);
    let edges: Vec<(u32, u32)> = evaluation.clone().output("edge").model()?.rows("edge")?;
    let (start, mut live) = (Instant::now(), evaluation.live()?);
    let (first, mut rng, mut times) = (start.elapsed().as_secs_f64(), fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..CHANGES {
        let edge = edges[rng.usize(..edges.len())];
        let mut changed = Vec::new();
        for comes in [false, true] {
            let start = Instant::now();
            if comes { live.insert("edge", edge) } else { live.remove("edge", edge) }?.commit()?;
            times.push(start.elapsed().as_secs_f64());
            changed.push(live.changes().into_iter().map(|change| change.row).collect::<Vec<_>>());
        }
        assert_eq!(changed[0], changed[1]);
    }
    assert!(live.model()?.rows::<(u32, u32)>("path")? == evaluation.model()?.rows::<(u32, u32)>("path")?);
    times.sort_by(f64::total_cmp);
    let [median, worst] = [times[times.len() / 2], times[times.len() - 1]]
        .map(|time| format!("{:.1} ms ({:.2}%)", time * 1e3, time / first * 100.0));
    println!("the first computation takes {first:.2} s, and one edge {median} at the median and {worst} at worst");
    Ok(())
}

fn main() -> emden::Result<()> {
    let data = std::env::var("EMDEN_WORKLOADS").expect("EMDEN_WORKLOADS names the folder of the data");
    println!(
        "| workload | fixpoint, s | MB | dataflow, s | MB | times slower |\n| --- | --- | --- | --- | --- | --- |"
    );
    for (name, facts) in
        [("closure", "oldenburg"), ("closure", "luxembourg"), ("generation", "oldenburg"), ("borrow", "clap-error")]
    {
        let [fast, slow] = ["fixpoint", "dataflow"]
            .map(|engine| measure(&mut run(name, &format!("{data}/{facts}"), &["-j", "2", "--engine", engine])));
        assert_eq!(fast.printed, slow.printed);
        println!(
            "| {name}, {facts} | {:.3} | {:.0} | {:.2} | {:.0} | {:.0} |",
            fast.seconds,
            fast.megabytes,
            slow.seconds,
            slow.megabytes,
            slow.seconds / fast.seconds
        );
    }
    spread(&format!("{data}/luxembourg"));
    changes(&format!("{data}/luxembourg"))
}
