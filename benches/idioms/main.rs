//! Times each idiom at its size and at ten times that, and checks its number of rows.
//!
//! `cargo bench --bench idioms -- NAME…` runs the idioms whose names contain one of the words.

#[path = "../common/mod.rs"]
mod common;
mod programs;

use common::{Measure, attempt, is_chosen};
use programs::Idiom;
use std::process::Command;

/// An idiom that has met a cliff is stopped at these, and the others still run.
const LIMITS: [&str; 4] = ["--timeout", "30", "--max-memory", "4G"];

/// A run that takes less than this many seconds is made again, up to so many times, and the fastest counts.
const SHORT: f64 = 0.5;
const MOST_RUNS: usize = 3;

/// What an idiom takes at a size, unless it fails or reaches a limit.
fn run(idiom: &Idiom, size: usize) -> Option<Measure> {
    let folder = tempfile::tempdir().expect("there is room for a program");
    let program = folder.path().join("idiom").with_extension(idiom.extension);
    std::fs::write(&program, idiom.at(size)).expect("the program can be written");
    let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
    command
        .arg("run")
        .arg(program)
        .args(["--output", "out", "--count", "-w", "-j", "2"])
        .args(LIMITS)
        .args(idiom.flags);
    let mut runs = vec![attempt(&mut command)?];
    while runs[0].seconds < SHORT && runs.len() < MOST_RUNS {
        runs.push(attempt(&mut command)?);
    }
    assert_eq!(runs[0].printed, format!("out\t{}\n", (idiom.rows)(size)), "{}", idiom.name);
    runs.into_iter().min_by(|a, b| a.seconds.total_cmp(&b.seconds))
}

/// The cells of an idiom's row, after its name and size.
fn figures(idiom: &Idiom) -> Option<String> {
    let small = run(idiom, idiom.size)?;
    let growth = match run(idiom, 10 * idiom.size) {
        Some(large) => format!("{:.1} | {:.1}", large.seconds / small.seconds, large.megabytes / small.megabytes),
        None => "stopped | stopped".into(),
    };
    Some(format!("{:.3} | {:.0} | {growth}", small.seconds, small.megabytes))
}

fn main() {
    println!("| idiom | size | s | MB | time at ten times the size | memory at ten times the size |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for idiom in programs::all().iter().filter(|idiom| is_chosen(idiom.name)) {
        let figures = figures(idiom).unwrap_or_else(|| "stopped | | |".into());
        println!("| {} | {} | {figures} |", idiom.name, idiom.size);
    }
}
