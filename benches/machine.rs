//! Runs the allegory machine beside `swipl -O`, as whole processes, and checks that they agree.
//!
//! If `PROLOG_BENCH_CHECKOUT` names a checkout of SWI-Prolog's `bench`, its programs are timed too.

mod common;

use common::{geometric_mean, is_chosen, is_on_path, measure, once};
use std::path::Path;
use std::process::{Command, Stdio};

/// Each program of a checkout that runs, as many times as the checkout says, less those with tables: here a table outlives
/// `abolish_all_tables`, so that only the first time would be work.
fn classics(checkout: &Path) {
    let (list, mut ratios) =
        (std::fs::read_to_string(checkout.join("programs.pl")).expect("it lists the programs"), Vec::new());
    let entries = list.lines().filter_map(|line| line.strip_prefix("program(")?.split_once(')')?.0.split_once(','));
    for (name, times) in entries.filter(|entry| is_chosen(entry.0)) {
        let program = checkout.join(format!("programs/{name}.pl"));
        let query = |goal: &str| {
            let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
            command.arg("query").arg(&program).args([goal, "-w"]);
            command
        };
        let has_tables = std::fs::read_to_string(&program).is_ok_and(|text| text.contains(":- table"));
        if has_tables || query("once(top)").output().expect("emden starts").stdout != b"true\n" {
            continue;
        }
        let goal = format!("forall(between(1, {}, _), top)", times.split(',').next().unwrap_or_default().trim());
        let (ours, theirs) = (
            once(&mut query(&goal)),
            once(
                Command::new("swipl").args(["-O", "-q", "-g", &goal, "-t", "halt"]).arg(&program).stderr(Stdio::null()),
            ),
        );
        println!("{name}: {:.2}", theirs.seconds / ours.seconds);
        ratios.push(theirs.seconds / ours.seconds);
    }
    println!("The geometric mean of these {} is {:.2}.", ratios.len(), geometric_mean(&ratios));
}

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
    std::env::var_os("PROLOG_BENCH_CHECKOUT").inspect(|checkout| classics(checkout.as_ref()));
}
