//! Runs the allegory machine beside `swipl -O`, as whole processes, and checks that they agree.

mod common;

use common::{geometric_mean, is_chosen, is_on_path, measure};
use std::process::Command;

fn main() {
    assert!(is_on_path("swipl"), "this benchmark needs SWI-Prolog: Debian's package is swi-prolog-nox");
    println!("| program | emden s | emden MB | swipl s | swipl MB | times faster |\n|{}", " --- |".repeat(6));
    let mut ratios = Vec::new();
    for name in ["lists", "puzzle", "numbers", "trees", "symbols", "tabled"].into_iter().filter(|name| is_chosen(name))
    {
        let program = format!("{}/benches/prolog/{name}.pl", env!("CARGO_MANIFEST_DIR"));
        let ours = measure(Command::new(env!("CARGO_BIN_EXE_emden")).args([
            "query",
            &program,
            "main(X)",
            "--strategy",
            "dfs",
            "--limit",
            "1",
        ]));
        let theirs = measure(Command::new("swipl").args([
            "-O",
            "-g",
            "main(X), format('X = ~w~n', [X])",
            "-t",
            "halt",
            &program,
        ]));
        assert_eq!(ours.printed, theirs.printed, "the engines disagree on {name}");
        let ratio = theirs.seconds / ours.seconds;
        println!(
            "| {name} | {:.2} | {:.0} | {:.2} | {:.0} | {ratio:.1} |",
            ours.seconds, ours.megabytes, theirs.seconds, theirs.megabytes
        );
        ratios.extend((name != "tabled").then_some(ratio));
    }
    println!("\nThe geometric mean without `tabled` is {:.1}.", geometric_mean(&ratios));
}
