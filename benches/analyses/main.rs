//! Runs real analyses beside compiled Soufflé, as whole processes on two threads, and checks that the results agree.
//!
//! `EMDEN_ANALYSES=folder cargo bench --bench analyses -- NAME…` runs the workloads whose names contain one of the
//! words. With `--cores` it prints how they would scale to many cores instead. docs/performance.md says what the folder
//! holds.

#[path = "../common/mod.rs"]
mod common;
mod compare;
mod cores;
mod workloads;

use common::{Measure, is_chosen, median};
use workloads::{Folder, Workload};

/// Each engine runs this often, in turn with the other, so that a slow spell of the machine falls on both.
const TURNS: usize = 3;

const THREADS: usize = 2;

/// The median cost of the peer and of emden. Every run's results are compared.
fn race(workload: &Workload<'_>) -> (Measure, Measure) {
    let mut turns = (Vec::new(), Vec::new());
    for _ in 0..TURNS {
        let (mut peer, mut emden) = (Measure::default(), Measure::default());
        for case in workload.cases() {
            let theirs = case.run_peer(THREADS);
            let ours = case.run_emden(THREADS);
            case.assert_alike(&theirs, &ours);
            peer.add(&theirs.measure);
            emden.add(&ours.measure);
        }
        turns.0.push(peer);
        turns.1.push(emden);
    }
    (median(&turns.0), median(&turns.1))
}

fn print_races(workloads: &[Workload<'_>]) {
    println!("| workload | emden s | emden MB | Soufflé s | Soufflé MB | times faster |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for workload in workloads {
        let (peer, emden) = race(workload);
        println!(
            "| {} | {:.2} | {:.0} | {:.2} | {:.0} | {:.1} |",
            workload.name,
            emden.seconds,
            emden.megabytes,
            peer.seconds,
            peer.megabytes,
            peer.seconds / emden.seconds
        );
    }
}

fn main() {
    let Some(folder) = std::env::var_os("EMDEN_ANALYSES") else {
        return eprintln!("The real analyses did not run, because EMDEN_ANALYSES is not set.");
    };
    let folder = Folder(std::path::absolute(folder).expect("the folder has a name"));
    let mut workloads = folder.workloads();
    workloads.retain(|workload| is_chosen(workload.name));
    if std::env::args().any(|argument| argument == "--cores") {
        return cores::print_scaling(&workloads);
    }
    print_races(&workloads);
    if is_chosen("contexts") {
        let (wide, paired) = folder.contexts(THREADS);
        let ratio = wide.seconds / paired.seconds;
        println!("\ncontexts takes {:.2} s, which is {ratio:.2} times as long as contexts_paired.", wide.seconds);
    }
}
