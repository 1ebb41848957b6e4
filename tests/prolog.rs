//! Everyday Prolog on the machine.

mod common;

use common::Folder;

const GOALS: &str = include_str!("prolog/goals.pl");
const ANSWERS: &str = include_str!("prolog/answers.txt");

fn answers(program: &str, goal: &str) -> String {
    Folder::with_program(program).emden(&["query", "p.pl", goal, "--timeout", "20"]).ok()
}

#[test]
fn each_goal_has_the_answers_of_swi_prolog() {
    let (printed, goals) = (answers(GOALS, "main"), GOALS.lines().filter(|line| line.starts_with("goal(")));
    assert_eq!(goals.clone().count(), ANSWERS.lines().count());
    assert_eq!(printed.lines().count(), ANSWERS.lines().count() + 1);
    for ((goal, found), expected) in goals.zip(printed.lines()).zip(ANSWERS.lines()) {
        assert_eq!(found, expected, "{goal}");
    }
}

#[test]
#[ignore = "needs SWI-Prolog"]
fn the_recorded_answers_are_those_of_swi_prolog() {
    assert_eq!(Folder::with_program(GOALS).shell("LANG=C.UTF-8 swipl -g main -t halt p.pl").ok(), ANSWERS);
}

#[test]
fn a_least_model_counts_distinct_solutions_and_members_by_position() {
    let program = "e(1, a). e(1, b). n(N) :- aggregate_all(count, e(_, _), N). s(S) :- aggregate_all(sum(X), member(X, [5, 5, 3]), S).";
    assert_eq!(Folder::with_program(program).run(&[]).ok(), "n(2).\ns(13).\n");
}

#[test]
fn a_negation_that_runs_before_its_variable_is_bound_is_named() {
    let folder = Folder::with_program("p(1). q(1). q(2).\nr(X) :- \\+ p(X), q(X).");
    assert_eq!(folder.emden(&["query", "p.pl", "r(X)"]).ok(), "X = 2\n");
    for (goal, printed) in [("findall(_X, r(_X), L)", "L = []\n"), ("once(r(X))", "false\n")] {
        let outcome = folder.emden(&["query", "p.pl", goal]);
        outcome.assert_ends(0, &["warning", "negation", "X", "p.pl:2:9"]);
        assert_eq!(outcome.out, printed);
    }
}

#[test]
fn a_left_recursion_is_tabled_wherever_it_is_called() {
    let program = "edge(a, b). edge(b, a). path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).";
    assert_eq!(answers(program, "findall(_X, path(a, _X), _L), msort(_L, S)"), "S = [a, b]\n");
}

#[test]
fn a_table_of_minima_is_filled_only_as_far_as_the_goal_needs() {
    let program = ":- table path(_, _, min) as incremental.
        edge(X, Y, 1) :- Y is (X + 1) mod 5000. edge(X, Y, 3) :- Y is (X + 7) mod 5000.
        path(X, Y, W) :- edge(X, Y, W). path(X, Z, W) :- path(X, Y, A), edge(Y, Z, B), W is A + B.";
    assert_eq!(answers(program, "path(0, 4999, W)"), "W = 2143\n");
}

#[test]
fn an_endless_range_gives_its_first_answers() {
    assert_eq!(
        Folder::with_program("").emden(&["query", "p.pl", "between(1, inf, X)", "--limit", "1"]).ok(),
        "X = 1\n"
    );
}

#[test]
fn a_script_loads_its_files_and_runs_its_goals() {
    let folder = Folder::with_program(":- initialization(main).\n:- ensure_loaded(one).\n:- [two].\nmain :- a(X), b(Y), format(\"~w ~w~n\", [X, Y]), halt(5).")
        .and("one.pl", "a(1).")
        .and("two.pl", "b(2).");
    let outcome = folder.run(&[]);
    assert_eq!((outcome.status, &*outcome.out), (5, "1 2\n"));
}

#[test]
fn what_is_left_out_says_so() {
    for (program, words) in [
        ("p :- assertz(q).", &["assertz/1 is not supported"][..]),
        ("p :- open(f, read, _).", &["open/3 is not supported"]),
        ("p.\n:- use_module(library(clpfd)).", &["library(clpfd) is not supported", "p.pl:2:"]),
        ("p :- X is 2 ** 100, X > 0.", &["no big integers"]),
        ("p :- throw(oops(1)).", &["oops(1)"]),
    ] {
        Folder::with_program(program).emden(&["query", "p.pl", "p"]).assert_ends(1, words);
    }
    let outcome = Folder::with_program("p(S) :- foldl(plus, [1], 0, S).").run(&[]);
    outcome.assert_ends(1, &["foldl/4 is in the library of queries"]);
    assert!(!outcome.err.contains("foldl.csv"));
}
