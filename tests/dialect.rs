//! Programs whose answers are Soufflé's own. A case is a folder in `dialect`: the program `p.dl`, its facts, any
//! `options` (one to a line), and the files that are `expected`.

mod common;
use common::Folder;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The lines of each file in a folder, in order.
fn contents(folder: &Path) -> BTreeMap<std::ffi::OsString, Vec<String>> {
    let lines = |file: PathBuf| {
        let bytes = std::fs::read(&file).unwrap();
        let mut lines: Vec<String> =
            bytes.split(|&byte| byte == b'\n').map(|line| line.escape_ascii().to_string()).collect();
        lines.sort();
        (file.file_name().unwrap().into(), lines)
    };
    entries(folder).into_iter().map(lines).collect()
}

#[test]
fn each_case_gives_the_expected_files_and_passes_its_check() {
    let cases = entries(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dialect")));
    assert!(cases.len() >= 19);
    for case in cases {
        let options = std::fs::read_to_string(case.join("options")).unwrap_or_default();
        let emden =
            |arguments: &[&str]| common::emden_in(&case, &[arguments, &Vec::from_iter(options.lines())].concat(), "");
        for engine in ["fixpoint", "tables"] {
            let out = tempfile::tempdir().unwrap();
            emden(&["run", "p.dl", "--engine", engine, "-D", out.path().to_str().unwrap()]).ok();
            assert_eq!(contents(out.path()), contents(&case.join("expected")), "{} on {engine}", case.display());
        }
        let checked = emden(&["check", "p.dl"]);
        assert!([0, 4].contains(&checked.status), "{}:\n{}{}", case.display(), checked.out, checked.err);
    }
}

#[test]
fn a_text_that_is_no_pattern_is_reported_and_never_holds() {
    let program = r#".decl p, r(x: symbol) .input p .output r
        r(x) :- p(x), (match(x, "a") ; !match(x, "a")).
        r("constant") :- !match("a{", "b")."#;
    let folder = Folder::with_program(program).and("p.facts", "a\n(a\nb\n");
    folder.run(&[]).assert_ends(0, &["\"(a\" is no pattern: a `(` is never closed", "\"a{\" is no pattern", "p.pl:3:"]);
    assert_eq!(folder.read("r.csv"), "a\nb\n");
    folder.emden(&["query", "p.pl", "r(X)", "--engine", "machine"]).assert_ends(1, &["\"(a\" is no pattern"]);
}

#[test]
fn a_missing_file_is_empty_under_no_warn_which_says_so() {
    let folder = Folder::with_program(".decl e, r(x: number) .input e .output r r(1) :- !e(_). r(2) :- e(lone).");
    folder.run(&[]).assert_ends(1, &["e.facts", "is missing"]);
    let outcome = folder.run(&["-w"]);
    assert_eq!((outcome.status, &*outcome.err), (0, "warning: there is no e.facts, so it is read as empty\n"));
    assert_eq!(folder.read("r.csv"), "1\n");
}

#[test]
fn a_number_that_is_no_ordinal_is_no_symbol() {
    let folder = Folder::with_program(".decl r(x: symbol) .output r r(as(40 + strlen(\"ab\"), symbol)).");
    folder.run(&[]).assert_ends(1, &["`42` where the `ord` of a symbol is needed", "p.pl:1:"]);
}

#[test]
fn added_rows_take_part_in_a_choice_as_a_file_does() {
    let text = ".decl r(k: number, v: number) choice-domain k .output r r(1, 0). r(k + 1, v) :- r(k, v), k < 2.";
    let mut program = emden::Program::parse(text).unwrap();
    program.add_facts("r", [(1, 7)]).unwrap().add_clauses("r(3, 8).").unwrap();
    assert_eq!(program.model().unwrap().rows::<(i32, i32)>("r").unwrap(), [(1, 7), (2, 7), (3, 8)]);
}
