//! Times each idiom at a size and at ten times that, and checks its number of rows.
//!
//! `cargo bench --bench idioms -- NAME…` runs the idioms whose names contain one of the words.

#[path = "../common/mod.rs"]
mod common;
mod programs;

use common::{Measure, is_chosen, measure};
use programs::Idiom;
use std::process::Command;

const SIZE: usize = 200_000;

fn run(idiom: &Idiom, size: usize) -> Measure {
    let folder = tempfile::tempdir().expect("there is room for a program");
    let program = folder.path().join("idiom").with_extension(idiom.extension);
    std::fs::write(&program, idiom.at(size)).expect("the program can be written");
    let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
    let measure = measure(
        command.arg("run").arg(program).args(["--count", "-w", "-j", "2", "--timeout", "20"]).args(idiom.flags),
    );
    let line = format!("out\t{}", (idiom.rows)(size));
    assert!(measure.printed.lines().any(|printed| printed == line), "{}: {}", idiom.name, measure.printed);
    measure
}

fn main() {
    println!("| idiom | s | MB | s at ten times the size | time grows |\n| --- | --- | --- | --- | --- |");
    for idiom in programs::all().iter().filter(|idiom| is_chosen(idiom.name)) {
        let (small, large) = (run(idiom, SIZE), run(idiom, 10 * SIZE));
        let growth = large.seconds / small.seconds;
        println!(
            "| {} | {:.3} | {:.0} | {:.3} | {growth:.1} |",
            idiom.name, small.seconds, small.megabytes, large.seconds
        );
    }
}
