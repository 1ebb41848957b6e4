//! Ordinary rules that a plain join makes quadratic.

mod common;
#[path = "../benches/idioms/programs/mod.rs"]
mod programs;

use common::{Folder, Outcome};
use programs::{Idiom, Oracle};

fn run(idiom: &Idiom, size: usize, flags: &[&str]) -> Outcome {
    let name = format!("idiom.{}", idiom.extension);
    let folder = Folder::with_program("").and(&name, idiom.at(size));
    let arguments = [&["run", &name, "--output", "out", "-w"], idiom.flags, flags].concat();
    let outcome = common::emden_in(&folder.path(""), &arguments, "");
    assert_eq!(outcome.status, 0, "{}: {}", idiom.name, outcome.err);
    outcome
}

fn count_at(idiom: &Idiom, size: usize) -> String {
    format!("out\t{}\n", (idiom.rows)(size))
}

#[test]
fn each_gives_the_rows_of_the_table_algebra() {
    const SIZE: usize = 100;
    for idiom in programs::all() {
        let printed = |flags: &[&str]| run(&idiom, SIZE, flags).out;
        assert_eq!(printed(&["--count"]), count_at(&idiom, SIZE), "{}", idiom.name);
        match idiom.oracle {
            Oracle::Rows => assert_eq!(printed(&["-D-"]), printed(&["-D-", "--engine=tables"]), "{}", idiom.name),
            Oracle::Count => assert_eq!(printed(&["--count", "--engine=tables"]), count_at(&idiom, SIZE)),
            Oracle::Nothing => {}
        }
    }
}

/// The idioms that docs/limits.md lists as still quadratic. Their rows are held by the test above.
const STILL_QUADRATIC: [&str; 3] = ["prefix, counted", "longest prefix", "existence while growing, through a join"];

#[test]
fn no_step_of_a_plan_is_reached_by_a_square_number_of_rows() {
    for idiom in programs::all().into_iter().filter(|idiom| !STILL_QUADRATIC.contains(&idiom.name)) {
        let size = idiom.size / 10;
        let Outcome { out, err: profile, .. } = run(&idiom, size, &["--count", "--profile"]);
        assert_eq!(out, count_at(&idiom, size), "{}", idiom.name);
        let (_, plans) = profile.split_once("the plans of").unwrap();
        let actual = plans.lines().filter_map(|step| step.split_whitespace().nth(1)?.parse::<usize>().ok());
        assert!(actual.max().unwrap() < size * size / 20, "{}:\n{profile}", idiom.name);
    }
}

#[test]
fn numbers_are_the_same_for_any_number_of_threads() {
    let text = ".decl name(s: symbol)\nname(cat(\"n\", to_string(i * 7919 % 30011))) :- i = range(0, 30000).
        .decl out(s: symbol, o: number, t: number)\n.output out(IO=stdout)
        out(s, ord(cat(s, \"!\")), autoinc()) :- name(s).";
    let folder = Folder::with_program("").and("p.dl", text);
    let printed = ["1", "2", "5"].map(|jobs| common::emden_in(&folder.path(""), &["p.dl", "-j", jobs], "").out);
    assert!(printed[0].lines().count() > 30_000);
    assert!(printed[0] == printed[1] && printed[0] == printed[2]);
}
