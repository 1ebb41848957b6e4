//! `emden test`.

mod common;
use common::Folder;

const PATHS: &str = "path(X, Y) :- edge(X, Y).\npath(X, Z) :- path(X, Y), edge(Y, Z), \\+ closed(Y).";
const SOUFFLE: &str = r#".decl edge, path, hop(a: symbol, b: number) .input edge .output path
    hop(a, b) :- edge(a, b).  path(a, b + 1) :- hop(a, b)."#;

fn test(folder: &Folder, arguments: &[&str]) -> common::Outcome {
    folder.emden(&[&["test", "p.pl"], arguments].concat())
}

#[test]
fn rows_are_compared_as_sets_and_an_input_with_no_file_is_empty() {
    let folder = Folder::with_program(PATHS)
        .and("open/edge.csv", "a,b\nb,c\n")
        .and("open/expected/path.csv", "\u{feff}b,c\r\n\"a\",c\r\na,b\r\na,b\r\n")
        .and("none/expected/path.csv", "");
    let outcome = test(&folder, &["open", "none"]);
    assert_eq!((outcome.status, &*outcome.out, &*outcome.err), (0, "ok open\nok none\n2 passed, 0 failed\n", ""));
}

#[test]
fn a_failure_prints_its_rows_in_the_programs_notation() {
    let folder =
        Folder::with_program(SOUFFLE).and("c/edge.facts", "a\t1\nb\t2\n").and("c/expected/path.csv", "a\t2\nz\t9\n");
    let outcome = test(&folder, &["c"]);
    let report = "FAILED c\nc/expected/path.csv: 1 missing, 1 unexpected\n- path(\"z\", 9)\n+ path(\"b\", 3)\n0 passed, 1 failed\n";
    assert_eq!((outcome.status, &*outcome.out), (3, report));
}

#[test]
fn a_relation_that_is_no_output_can_be_expected() {
    let folder = Folder::with_program(SOUFFLE).and("c/edge.facts", "a\t1\n").and("c/expected/hop.csv", "a\t1\n");
    test(&folder, &["c"]).ok();
    assert_eq!(test(&folder.and("c/expected/hop.csv", "a\t2\n"), &["c"]).status, 3);
}

#[test]
fn a_case_that_could_not_fail_is_an_error_and_the_others_still_run() {
    let folder = Folder::with_program(SOUFFLE)
        .and("bare/edge.facts", "a\t1\n")
        .and("hidden/expected/.keep", "")
        .and("slip/expected/pth.csv", "")
        .and("bad/expected/path.csv", "a\tb\n")
        .and("good/expected/path.csv", "");
    for (case, words) in [
        ("bare", "expects nothing"),
        ("hidden", "expects nothing"),
        ("slip", "did you mean path.csv?"),
        ("bad", "bad/expected/path.csv:1"),
        ("absent", "cannot read the case absent"),
    ] {
        let outcome = test(&folder, &[case, "good"]);
        outcome.assert_ends(1, &[words]);
        assert!(outcome.out.ends_with("ok good\n1 passed, 1 failed\n"), "{}", outcome.out);
    }
    let misspelt = Folder::with_program("edges(a). p(X) :- egdes(X).").and("cases/c/expected/p.csv", "");
    test(&misspelt, &["cases/c"]).assert_ends(1, &["unknown procedure egdes/1"]);
}

#[test]
fn blessing_writes_the_expected_files_and_no_others() {
    let program = format!("{SOUFFLE} .output hop(filename=\"../far.csv\") .output edge(IO=stdout) .printsize path");
    let folder = Folder::with_program(&program).and("c/edge.facts", "a\t1\n");
    assert_eq!(test(&folder, &["c", "--bless"]).ok(), "blessed c\n");
    assert_eq!(folder.list("c"), ["edge.facts", "expected"]);
    assert_eq!(folder.list("c/expected"), ["edge.csv", "far.csv", "path.csv"]);
    assert_eq!(folder.read("c/expected/path.csv"), "a\t2\n");
    test(&folder, &["c"]).ok();
}

#[test]
fn the_cases_of_the_dialect_pass() {
    let cases = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dialect")).unwrap();
    for case in cases.map(|entry| entry.unwrap().path()) {
        let options = std::fs::read_to_string(case.join("options")).unwrap_or_default();
        let arguments = Vec::from_iter(["test", "p.dl", "."].into_iter().chain(options.lines()));
        assert!(common::emden_in(&case, &arguments, "").ok().starts_with("ok ."), "{}", case.display());
    }
}
