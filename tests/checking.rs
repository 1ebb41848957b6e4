//! `emden check`.

mod common;
use common::Folder;

fn closure_of_a_cycle(nodes: usize) -> Folder {
    let edges: String = (0..nodes).map(|node| format!("{node},{}\n", (node + 1) % nodes)).collect();
    Folder::with_program("path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).").and("edge.csv", edges)
}

#[test]
fn an_added_and_a_removed_row_are_found_in_small_and_large_exports() {
    for (nodes, manner) in
        [(20, "400 rows, compared whole: agree"), (1010, "1020100 rows, sampled with seed 0: 100 rows proved")]
    {
        let folder = closure_of_a_cycle(nodes);
        folder.run(&["-D", "out"]).ok();
        assert!(folder.emden(&["check", "p.pl", "--against", "out"]).ok().contains(manner));
        let changed = folder.read("out/path.csv").replace("\n7,3\n", "\n7,5000\n");
        let outcome = folder.and("out/path.csv", changed).emden(&["check", "p.pl", "--against", "out"]);
        assert_eq!(outcome.status, 3);
        assert!(
            outcome.out.contains("path(7, 5000) is only in the files")
                && outcome.out.contains("path(7, 3) is only in the machine")
        );
    }
}

#[test]
fn rows_with_variables_and_goals_are_compared() {
    let folder = Folder::with_program(
        ":- output(q/2). q(X, Y) :- p(X, Y). p(X, X). p(a, a). app([], Y, Y). app([H|X], Y, [H|Z]) :- app(X, Y, Z).",
    );
    assert_eq!(
        folder.emden(&["check", "p.pl"]).ok(),
        "q/2: 1 rows, compared whole: agree\nagreement on everything compared\n"
    );
    assert!(folder.emden(&["check", "p.pl", "app(X, Y, [a, b])"]).ok().contains("3 rows, compared whole: agree"));
}

#[test]
fn a_limit_is_never_agreement() {
    let outcome = Folder::with_program("n(0). n(Y) :- n(X), Y is X + 1.").emden(&["check", "p.pl", "--timeout", "0.2"]);
    assert!(outcome.status == 4 && !outcome.out.contains("agree"));
}

#[test]
fn a_search_with_no_opinion_is_not_taken_to_agree() {
    let folder =
        Folder::with_program("e(1, 2). e(1, 3). all(X, Y) :- e(X, Y). :- table least(_, min). least(X, Y) :- e(X, Y).");
    let report = folder.emden(&["check", "p.pl", "--search"]).ok();
    assert!(report.contains("  the search ended with 2 rows: agree"), "{report}");
    assert!(report.contains("  the search has no opinion: least/2 has to be computed whole"), "{report}");
    assert!(report.ends_with("the search did not confirm least/2\nagreement on everything compared\n"), "{report}");
}

const NUMBERED: &str = r#".decl e(x:symbol, y:symbol)  e("a","b"). e("b","c").
.decl path(x:symbol, y:symbol)
path(x,y) :- e(x,y).
path(x,z) :- path(x,y), e(y,z), ord(x) != ord(z).
.decl out(x:symbol, y:symbol)  .output out
out(x,y) :- path(x,y)."#;

#[test]
fn what_is_taken_from_the_run_shows_for_all_that_rests_on_it() {
    let tested = "3 rows, every row and rule instance tested; rests on the run's numbers for ord and autoinc: agree";
    assert_eq!(
        Folder::with_program(NUMBERED).emden(&["check", "p.pl"]).ok(),
        format!("path/2: {tested}\nout/2: {tested}\nagreement on everything compared\n")
    );
}

#[test]
fn counters_rounds_and_size_limits_are_confirmed() {
    let folder = Folder::with_program(
        r#".decl e(x: symbol) e("a"). e("b"). e("c").
        .decl id(x: symbol, name: symbol) .output id
        id(x, cat("n", to_string(autoinc() * 2))) :- e(x).
        .decl n(x: number, round: unsigned) .output n .limitsize n(n=20)
        n(0, 0). n(x + 1, recursive_iteration_cnt()) :- n(x, _)."#,
    );
    let report = folder.emden(&["check", "p.pl"]).ok();
    assert_eq!(report.matches("every row and rule instance tested").count(), 2, "{report}");
}

#[test]
fn exported_choices_are_followed_and_must_be_allowed_ones() {
    let program = ".decl e(x: number, y: number) e(0, 1). e(0, 2). e(1, 3). e(2, 3). e(3, 4). e(8, 9). e(9, 8).
        .decl tree(x: number, y: number) choice-domain y .output tree
        tree(0, y) :- e(0, y). tree(x, y) :- tree(_, x), e(x, y).";
    let check = |rows: &str| {
        let folder = Folder::with_program(program).and("out/tree.csv", rows.replace(' ', "\t").replace('|', "\n"));
        folder.emden(&["check", "p.pl", "--against", "out"])
    };
    for rows in ["0 1|0 2|1 3|3 4", "0 1|0 2|2 3|3 4"] {
        assert!(check(rows).ok().contains("rests on the files' choices: agree"));
    }
    for (rows, fault) in [
        ("0 1|0 2|2 3", "tree(3, 4) is missing"),
        ("0 1|0 2|1 3|2 3|3 4", "tree(2, 3) is only in the files"),
        ("0 1|0 2|2 3|3 4|8 9|9 8", "tree(8, 9) is only in the files"),
    ] {
        let outcome = check(rows);
        assert!(outcome.status == 3 && outcome.out.contains(fault), "{}", outcome.out);
    }
}

#[test]
fn whole_tests_all_of_a_large_model_and_a_long_report_has_a_summary() {
    let report = closure_of_a_cycle(1010).emden(&["check", "p.pl", "--whole"]).ok();
    assert!(report.contains("1020100 rows, every row and rule instance tested: agree"), "{report}");
    let rules: String = (0..12).map(|at| format!("p{at}(X) :- between(0, {at}, X). ")).collect();
    let report = Folder::with_program(&rules).emden(&["check", "p.pl"]).ok();
    assert!(report.ends_with("12 relations: 12 compared whole\nagreement on everything compared\n"), "{report}");
}
