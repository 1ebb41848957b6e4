//! Rules that compare columns, or that join classes, and which a plain join would make quadratic. The programs are in
//! tests/orders, and each has a family of such rules.

mod common;

use common::{Folder, Outcome};
use std::path::Path;

/// Runs a program with `SIZE` set, and prints its outputs.
fn run(name: &str, size: usize, flags: &[&str]) -> Outcome {
    let text = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/orders").join(name)).unwrap();
    let folder = Folder::with_program("").and(name, text.replace("SIZE", &size.to_string()));
    folder.emden(&[&["run", name], flags].concat())
}

fn assert_agrees_with_the_table_algebra(name: &str, flags: &[&str]) {
    /// Enough for a tree of several leaves, and for totals to be worth making.
    const SIZE: usize = 72;
    let printed = |options: &[&str]| run(name, SIZE, &[&["-D", "-"], options, flags].concat()).ok();
    let expected = printed(&["--engine=tables"]);
    for threads in ["1", "3"] {
        assert!(printed(&["-j", threads]) == expected, "{name} on {threads} threads");
    }
    let sizes = run(name, SIZE, &[&["--count"], flags].concat()).ok();
    assert!(sizes.lines().count() > 0 && !sizes.contains("\t0\n"), "{name} has an empty output:\n{sizes}");
}

fn assert_no_step_is_reached_by_a_square_number_of_rows(name: &str, flags: &[&str]) {
    const SIZE: usize = 12_000;
    let outcome = run(name, SIZE, &[&["--count", "--profile"], flags].concat());
    outcome.assert_ends(0, &["the plans of"]);
    let (_, plans) = outcome.err.split_once("the plans of").unwrap();
    let actual = plans.lines().filter_map(|step| step.split_whitespace().nth(1)?.parse::<usize>().ok());
    assert!(actual.max().unwrap() < SIZE * SIZE / 100, "{name}:\n{}", outcome.err);
}

fn assert_right_and_not_quadratic(name: &str, flags: &[&str]) {
    assert_agrees_with_the_table_algebra(name, flags);
    assert_no_step_is_reached_by_a_square_number_of_rows(name, flags);
}

#[test]
fn ranks() {
    assert_right_and_not_quadratic("ranks.dl", &[]);
    assert_right_and_not_quadratic("ranks.dl", &["--word-size", "64"]);
}

#[test]
fn running_totals_and_extremes() {
    assert_right_and_not_quadratic("totals.dl", &[]);
    assert_right_and_not_quadratic("totals.dl", &["--word-size", "64"]);
}

#[test]
fn intervals() {
    assert_right_and_not_quadratic("intervals.dl", &[]);
    assert_right_and_not_quadratic("intervals.dl", &["--word-size", "64"]);
}

#[test]
fn boxes_and_dominance() {
    assert_right_and_not_quadratic("points.dl", &[]);
}

#[test]
fn subsumption_on_two_orders() {
    assert_right_and_not_quadratic("subsumptions.dl", &[]);
}

#[test]
fn classes_joined_by_what_their_members_share() {
    assert_right_and_not_quadratic("classes.dl", &[]);
}

#[test]
fn numbers_of_deep_values() {
    assert_right_and_not_quadratic("deep.dl", &[]);
}

#[test]
fn in_prologs_notation() {
    assert_right_and_not_quadratic("prolog.pl", &[]);
}

#[test]
fn a_running_sum_of_floats_rounds_as_adding_them_in_ascending_order_does() {
    let text = ".decl a(t: number, v: float)\na(i, to_float(i % 7 * 100000 + 1)) :- i = range(0, 200).
        .decl o(t: number, s: float)\n.output o(IO=stdout)\no(t, s) :- a(t, _), s = sum v : { a(u, v), u <= t }.";
    let folder = Folder::with_program("").and("p.dl", text);
    let printed = folder.emden(&["p.dl"]).ok();
    let sums: Vec<(u16, f32)> = printed
        .lines()
        .filter_map(|row| row.split_once('\t'))
        .flat_map(|(t, s)| t.parse().ok().zip(s.parse().ok()))
        .collect();
    assert_eq!(sums.len(), 200);
    for (time, sum) in sums {
        let mut values: Vec<f32> = (0..=time).map(|i| f32::from(i % 7) * 100_000.0 + 1.0).collect();
        values.sort_by(f32::total_cmp);
        assert_eq!(sum, values.iter().sum::<f32>(), "up to {time}");
    }
}

#[test]
fn a_fault_in_a_running_sum_counts_only_if_some_sum_reaches_its_row() {
    let program = |last: usize, value: &str| {
        format!(
            "a(I, 1) :- between(1, 300, I). a(250, 0). a(260, 9223372036854775807). a(270, none).
             :- output(o/2). o(T, S) :- between(1, {last}, T), aggregate_all(sum({value}), (a(U, V), U =< T), S)."
        )
    };
    let run = |last, value| Folder::with_program(&program(last, value)).run(&[]);
    assert!(run(249, "6 // V").ok().ends_with("o(249, 1494).\n"));
    run(250, "6 // V").assert_ends(1, &["division by zero"]);
    assert!(run(259, "V").ok().ends_with("o(259, 259).\n"));
    run(260, "V").assert_ends(1, &["overflow"]);
    run(270, "min(V, 2)").assert_ends(1, &["`none` where a number is needed"]);
}
