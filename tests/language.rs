//! What programs in the Prolog notation mean, and how their faults are reported.

mod common;
use common::Folder;

#[track_caller]
fn assert_model(program: &str, expected: &str) {
    for engine in ["fixpoint", "tables"] {
        let printed = Folder::with_program(program).run(&["--engine", engine]).ok();
        assert_eq!(printed.trim_end().replace('\n', " "), expected, "{engine}");
    }
}

#[track_caller]
fn assert_refused(program: &str, parts: &[&str]) {
    for engine in ["fixpoint", "tables"] {
        Folder::with_program(program).run(&["--engine", engine]).assert_ends(1, parts);
    }
}

#[test]
fn arithmetic_is_prologs() {
    let cases = "7 // -2:-3|7 div -2:-4|-7 mod 2:1|-7 rem 2:-1|6 / 3:2|7 / 2:3.5|2 ** 62:4611686018427387904|2 ** -1:0.5\
        |max(1, 2.0):2.0|1 << 3 \\/ 1:9|0'a + 0xff:352|round(2.5):3|- 3 ^ 2:-9|gcd(12, 18):6|1.0e10:10000000000.0";
    for (expression, value) in cases.split('|').map(|case| case.split_once(':').unwrap()) {
        assert_model(&format!("p(X) :- X is {expression}."), &format!("p({value})."));
    }
}

#[test]
fn aggregates_range_over_distinct_solutions() {
    let facts = "e(a, 1). e(a, 1). e(b, 1). e(b, 5). n(a). n(c).";
    assert_model(&format!("{facts} p(S) :- aggregate_all(sum(W), e(_, W), S)."), "p(7).");
    assert_model(&format!("{facts} p(X, N) :- aggregate_all(count, e(X, _), N), n(X)."), "p(a, 1). p(c, 0).");
    assert_model(&format!("{facts} p(X, M) :- n(X), aggregate_all(max(W * 2), e(X, W), M)."), "p(a, 2).");
    assert_model(&format!("{facts} p(N) :- aggregate_all(count, (n(X) ; e(X, 1)), N)."), "p(3).");
    let nested = format!("{facts} p(S) :- aggregate_all(sum(N), (e(X, 1), aggregate_all(count, e(X, _), N)), S).");
    assert_eq!(Folder::with_program(&nested).emden(&["query", "p.pl", "p(S)"]).ok(), "S = 3\n");
    assert_model(&nested, "p(3).");
}

#[test]
fn conditions_hold_wherever_they_are_written() {
    assert_model("p(X) :- not(q(X)), X \\= 3, between(1, 4, X). q(2).", "p(1). p(4).");
    assert_model("p(Z) :- Z is 6 // X, n(X), \\+ zero(X). n(0). n(2). zero(0).", "p(3).");
    assert_model("p(Y) :- n(X), Y is 6 // X, m(X). n(0). n(2). m(2). m(3). m(4).", "p(3).");
    assert_model("p :- [X|_] = [a, b], (X == b ; X @< b). q :- fail.", "p.");
}

#[test]
fn rows_keep_their_variables() {
    assert_model("p(X, X). p(a, a). p(a, b). q(X) :- p(X, f(X)). r(X, Y) :- p(X, Y).", "r(A, A). r(a, b).");
}

#[test]
fn a_fault_shows_its_place_and_its_line() {
    assert_refused(
        "p(a).\nq(X) :- p(X) p(X).",
        &["syntax error", "p.pl:2:14", "2 | q(X) :- p(X) p(X).", "  |              ^"],
    );
    assert_refused(
        "edge(a, b).\np(X) :- egde(X, _).",
        &["unknown procedure egde/2", "p.pl:2:9", "did you mean edge/2?"],
    );
    assert_refused("edge(a, b).\np(X) :- edge(X).", &["wrong arity", "there is edge/2"]);
    assert_refused("q(a).\np(X) :- \\+ q(X).", &["the negation needs a value for the variable X", "p.pl:2:9"]);
    assert_refused("p(X) :- X is Y + Y.", &["the arithmetic needs a value for the variable Y"]);
    assert_refused("p :- \\+ q. q :- r. r :- p.", &["p/0 -> q/0 -> r/0 -> p/0", "p.pl:1:9"]);
    assert_refused(":- input(e/2).\np(X) :- e(X, X).", &["the file of e/2 is missing", "p.pl:1:10"]);
    assert_refused("n(1).\nn(Y) :- n(X), Y is X * 2.", &["arithmetic overflow, in a clause of n/1", "p.pl:2:15"]);
    assert_refused("n(0). n(1).\np :- n(X), 1 // X > 0.", &["division by zero, in a clause of p/0"]);
    assert_refused("p(X) :- q(X), !. q(1).", &["the cut", "emden query"]);
    assert_refused("p(“a”).", &["typographic quote"]);
}

#[test]
fn a_lone_variable_gets_a_warning() {
    let folder = Folder::with_program("q(1, 2).\np(X) :- q(X, Other), q(_, _Meant).");
    let outcome = folder.run(&[]);
    outcome.assert_ends(0, &["warning: the variable Other occurs only once", "p.pl:2:14"]);
    assert_eq!((outcome.err.matches("warning").count(), &*outcome.out), (1, "p(1).\n"));
    assert_eq!(folder.run(&["-w"]).err, "");
}

#[test]
fn a_limit_on_rounds_gives_that_iterate_as_partial() {
    let folder = Folder::with_program("n(o). n(s(X)) :- n(X).").and("out/n.csv", "whole");
    let outcome = folder.run(&["--max-rounds", "2"]);
    assert_eq!((outcome.status, outcome.out.split_once('\n').unwrap().1), (4, "n(o).\nn(s(o)).\n"));
    assert!(outcome.out.starts_with("% partial"));
    folder.run(&["--max-rounds", "2", "-D", "out"]).assert_ends(4, &["partial"]);
    assert_eq!((folder.read("out/n.csv"), folder.read("out/n.partial.csv")), ("whole".into(), "o\ns(o)\n".into()));
    assert_eq!(Folder::with_program("a. b :- a.").run(&["--max-rounds", "2"]).ok(), "b.\n");
}

#[test]
fn a_model_that_never_ends_stops_at_a_limit() {
    let folder =
        Folder::with_program("n(0).\nn(Y) :- n(X), Y is X + 1.\nw(f(X, Y)) :- between(1, inf, X), between(1, 9, Y).");
    folder.run(&["--timeout", "0.2", "--output", "n"]).assert_ends(4, &["time limit", "n/1 was growing", "p.pl:2:1"]);
    if cfg!(target_os = "linux") {
        folder.run(&["--max-memory", "100M", "--output", "w"]).assert_ends(4, &["memory limit", "w/1 was growing"]);
    }
}

#[test]
fn a_long_list_is_ordinary_input() {
    let list = format!("[{}]", vec!["a"; 300_000].join(", "));
    assert_eq!(Folder::with_program(&format!("p({list}). q(L) :- p([_|L]).")).run(&[]).ok().len(), list.len() + 2);
}

#[test]
fn the_command_line_is_as_documented() {
    let folder = Folder::with_program("e(1, 2). e(2, 3). p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z).");
    assert_eq!(folder.emden(&["p.pl", "-j", "3", "--count", "--output", "e", "--output", "p/2"]).ok(), "e\t2\np\t3\n");
    folder.run(&["--output", "q"]).assert_ends(1, &["unknown procedure q"]);
    folder.run(&["--engine", "none"]).assert_ends(2, &[]);
    folder.emden(&["run", "absent.pl"]).assert_ends(1, &["cannot read absent.pl"]);
    let plan = folder.emden(&["show", "p.pl", "plan"]).ok();
    assert!(
        ["p/2 is the union of", "project (X, Z) of the product of", "filter new p : (X, Y)"]
            .iter()
            .all(|part| plan.contains(part))
    );
    let procedural = folder.emden(&["show", "p.pl", "procedural"]).ok();
    assert_eq!(Folder::with_program(&procedural).run(&[]).ok(), folder.run(&[]).ok());
}

#[test]
fn a_fact_of_no_arguments_holds_beside_sparse_numbers() {
    let facts: String = (0..100).map(|number| format!("id({}).\n", number * 100_000)).collect();
    let folder = Folder::with_program(&format!("{facts} on. kept(X) :- id(X), on. lost(X) :- id(X), \\+ on."));
    assert_eq!(folder.run(&["--count"]).ok(), "kept\t100\nlost\t0\n");
}

#[test]
fn the_triangles_of_a_star_are_planned_without_a_product_of_scans() {
    let edges = |tip: u32| format!("edge(0, {tip}). edge({tip}, 0). edge({tip}, {0}). edge({0}, {tip}).\n", tip + 1);
    let star: String = (1..5000).map(edges).collect();
    let folder = Folder::with_program(&format!("{star} triangle(A, B, C) :- edge(A, B), edge(B, C), edge(A, C)."));
    let plan = folder.emden(&["show", "p.pl", "plan"]).ok();
    assert_eq!(plan.lines().filter(|line| line.contains("filter") && line.contains("for each")).count(), 1, "{plan}");
}

#[test]
fn nested_prefix_operators_print_in_linear_time() {
    assert_model(
        "p(-(1)). p(- a). p(-(-(a))). p(-(2^a)). p(\\+ (a, b)).",
        "p(-(1)). p(-a). p(- -a). p(-(2^a)). p(\\+((a, b))).",
    );
    let folder = Folder::with_program(&format!("p({}a{}).", "-(1^ ".repeat(5000), ")".repeat(5000)));
    let printed = folder.run(&[]).ok();
    assert_eq!(folder.and("p.pl", &printed).run(&[]).ok(), printed);
}
