//! Ordinary rules that a plain join makes quadratic.

mod common;
#[path = "../benches/idioms/programs.rs"]
mod programs;

use common::Folder;

/// What `run` prints for an idiom, and then the profile.
fn run(idiom: &programs::Idiom, size: usize, flags: &[&str]) -> (String, String) {
    let name = format!("idiom.{}", idiom.extension);
    let folder = Folder::with_program("").and(&name, idiom.at(size));
    let outcome = common::emden_in(&folder.path(""), &[&["run", &name, "--count"], idiom.flags, flags].concat(), "");
    assert_eq!(outcome.status, 0, "{}: {}", idiom.name, outcome.err);
    (outcome.out, outcome.err)
}

#[test]
fn each_gives_its_rows_on_both_engines() {
    for idiom in programs::all() {
        for engine in ["--engine=fixpoint", "--engine=tables"] {
            let line = format!("out\t{}", (idiom.rows)(100));
            assert!(run(&idiom, 100, &[engine]).0.lines().any(|printed| printed == line), "{}, {engine}", idiom.name);
        }
    }
}

#[test]
fn no_step_of_a_plan_is_reached_by_a_square_number_of_rows() {
    const SIZE: usize = 20_000;
    for idiom in programs::all() {
        let (printed, profile) = run(&idiom, SIZE, &["--profile"]);
        assert!(printed.contains(&format!("out\t{}\n", (idiom.rows)(SIZE))), "{}: {printed}", idiom.name);
        let (_, plans) = profile.split_once("the plans of").unwrap();
        let actual = plans.lines().filter_map(|step| step.split_whitespace().nth(1)?.parse::<usize>().ok());
        assert!(actual.max().unwrap() < SIZE * SIZE / 100, "{}:\n{profile}", idiom.name);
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
