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
