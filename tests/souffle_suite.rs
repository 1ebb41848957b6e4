//! Soufflé's own test cases, from the checkout that `SOUFFLE_CHECKOUT` names.
//!
//! `cargo test --release --test souffle_suite -- --ignored --nocapture` prints each case that differs.
//! Every case must pass, but for those named here, and each of those must fail: so a list never outlives its reasons.

mod common;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// A case that is known not to pass, as `folder/name`, and why.
type Exception = (&'static str, &'static str);

/// The positive cases whose results are not those that Soufflé records.
const OTHER_RESULTS: &[Exception] = &[
    ("evaluation/choice_highest_mark", "emden makes another choice, which is equally right"),
    ("example/access-policy", "the checkout has no view_employee.csv to compare with"),
    ("example/magic_access-policy", "the checkout has no view_employee.csv to compare with"),
];

/// The negative cases that are accepted, or refused for another reason than Soufflé's.
const OTHER_REFUSALS: &[Exception] = &[
    ("semantic/inline_negation", "emden runs the program"),
    ("semantic/mutually_dependent_aggregate", "emden runs the program"),
    ("semantic/type_system3", "the first error in the text is a rule's, which Soufflé does not reach"),
    ("semantic/type_system16", "the first error is an attribute that is defined twice"),
    ("semantic/type_system_records2", "the first error is a record with the wrong number of fields"),
];

/// The positive cases of which `check` cannot decide every relation.
const UNDECIDED: &[Exception] = &[("evaluation/magic_negignored", "one expression uses `autoinc` twice")];

/// `check` is cubic in this case's input and needs about the time that a case is allowed, so whether it ends would
/// depend on the machine.
const TOO_SLOW_TO_CHECK: &str = "evaluation/choice_total_order";

/// For each kind of error of Soufflé's, words that one of ours has when it is about the same thing.
const REASONS: [(&str, &str); 25] = [
    ("syntax error", "syntax error"),
    ("Ungrounded|not constant|Underscore", "ungrounded|not a constant|underscore|needs a value"),
    ("Undefined type|Undefined base type|Undefined alias", "undefined type"),
    ("Undefined relation", "undefined relation"),
    ("Undefined user-defined|Functor arity", "user-defined functor"),
    ("Undeclared branch", "undeclared branch"),
    ("arity|Wrong number of arguments", "wrong arity"),
    ("deduce|mismatch|subtype of|overloads|Nil constant|Ambiguous record", "type mismatch|ambiguous record"),
    ("Doubly defined|multiple times", "defined twice"),
    ("Redefinition", "redefinition"),
    ("Name clash", "name clash"),
    ("stratify", "through recursion"),
    ("omponent", "component|overridden"),
    ("Auto-increment", "autoinc"),
    ("plan", "this plan"),
    ("Infinite descent", "in terms of itself"),
    ("Union type|Subset type", "mixes|cannot be derived"),
    ("inline", "inlined"),
    ("not found in relation", "has no attribute"),
    ("Error loading", "is missing|are missing|is not a"),
    ("Subsumpti", "subsumption"),
    ("Witness", "witness"),
    ("qualifier", "qualifier"),
    ("quivalence", "equivalence"),
    ("not stateful", "must be stateful"),
];

fn checkout() -> PathBuf {
    std::env::var_os("SOUFFLE_CHECKOUT").expect("SOUFFLE_CHECKOUT names a checkout").into()
}

fn cases(list: &str) -> Vec<PathBuf> {
    cases_in(&["evaluation", "example", "semantic", "syntactic"], list)
}

fn cases_in(folders: &[&str], list: &str) -> Vec<PathBuf> {
    let tests = checkout().join("tests");
    let named = |folder: PathBuf| {
        let text = std::fs::read_to_string(folder.join("CMakeLists.txt")).unwrap();
        text.lines()
            .filter_map(|line| Some(folder.join(line.trim().strip_prefix(list)?.split([' ', ')']).next()?)))
            .collect::<Vec<_>>()
    };
    folders.iter().flat_map(|folder| named(tests.join(folder))).collect()
}

fn own_file(case: &Path, ending: &str) -> PathBuf {
    case.join(format!("{}.{ending}", case.file_name().unwrap().display()))
}

fn text(file: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).into()
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort();
    lines
}

fn csv_files(folder: &Path) -> BTreeSet<std::ffi::OsString> {
    std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .filter(|name| name.to_string_lossy().ends_with(".csv"))
        .collect()
}

fn emden(command: &str, case: &Path, folder: &Path) -> common::Outcome {
    let (program, facts) = (own_file(case, "dl"), case.join("facts"));
    let outcome = common::emden_in(
        folder,
        &[command, program.to_str().unwrap(), "-F", facts.to_str().unwrap(), "--wno=all", "--timeout", "60"],
        "",
    );
    assert!(
        [0, 1, 3, 4].contains(&outcome.status),
        "{} ended with {}: {}",
        case.display(),
        outcome.status,
        outcome.err
    );
    outcome
}

/// A case's `folder/name`. Two folders may have cases of one name.
fn name_of(case: &Path) -> String {
    case.strip_prefix(checkout().join("tests")).unwrap().display().to_string()
}

/// Asserts that the cases with which `judge` finds fault are just the `exceptions`. It gets an empty folder for each.
fn assert_all_pass_but(exceptions: &[Exception], cases: &[PathBuf], judge: impl Fn(&Path, &Path) -> Option<String>) {
    assert!(!cases.is_empty(), "the checkout lists no cases");
    let mut failing = BTreeSet::new();
    for case in cases {
        if let Some(fault) = judge(case, tempfile::tempdir().unwrap().path()) {
            println!("{}: {fault}", name_of(case));
            failing.insert(name_of(case));
        }
    }
    println!("{} of {} pass", cases.len() - failing.len(), cases.len());
    let excepted: BTreeSet<String> = exceptions.iter().map(|(name, _)| name.to_string()).collect();
    let unexpected: Vec<_> = failing.difference(&excepted).collect();
    let mended: Vec<_> = excepted.difference(&failing).collect();
    assert!(unexpected.is_empty() && mended.is_empty(), "these fail: {unexpected:?}; these no longer do: {mended:?}");
}

fn difference(case: &Path, folder: &Path) -> Option<String> {
    let outcome = emden("run", case, folder);
    if outcome.status != 0 {
        return Some(outcome.err.lines().take(3).collect::<Vec<_>>().join(" "));
    } else if sorted(&outcome.out) != sorted(&text(&own_file(case, "out"))) {
        return Some("the standard output differs".into());
    }
    let differs = |file: &&std::ffi::OsString| {
        !(case.join(file).exists() && folder.join(file).exists())
            || sorted(&text(&case.join(file))) != sorted(&text(&folder.join(file)))
    };
    csv_files(case).union(&csv_files(folder)).find(differs).map(|file| format!("{} differs", file.display()))
}

#[test]
#[ignore = "needs a checkout of Soufflé"]
fn the_positive_cases_give_the_expected_results() {
    assert_all_pass_but(OTHER_RESULTS, &cases("positive_test("), difference);
}

#[test]
#[ignore = "needs a checkout of Soufflé"]
fn the_negative_cases_are_refused_for_their_reasons() {
    let judge = |case: &Path, folder: &Path| {
        let (outcome, expected) = (emden("run", case, folder), text(&own_file(case, "err")));
        let ours = outcome.err.lines().next().unwrap_or("accepted");
        let has = |text: &str, words: &str| words.split('|').any(|word| text.contains(word));
        let errors = || {
            expected
                .lines()
                .filter(|line| line.starts_with("Error"))
                .map(|line| line.split(" in file ").next().unwrap())
        };
        let same_reason =
            REASONS.iter().any(|(theirs, mine)| errors().any(|error| has(error, theirs)) && has(ours, mine));
        (outcome.status != 1 || !same_reason).then(|| ours.into())
    };
    assert_all_pass_but(OTHER_REFUSALS, &cases("negative_test("), judge);
}

#[test]
#[ignore = "needs a checkout of Soufflé"]
fn check_finds_no_disagreement() {
    let judge = |case: &Path, folder: &Path| {
        let outcome = emden("check", case, folder);
        assert_ne!(outcome.status, 3, "{}:\n{}", case.display(), outcome.out);
        (outcome.status == 4)
            .then(|| outcome.out.lines().find(|line| !line.ends_with(": agree")).unwrap_or(&outcome.err).into())
    };
    let mut cases = cases("positive_test(");
    cases.retain(|case| name_of(case) != TOO_SLOW_TO_CHECK);
    assert_all_pass_but(UNDECIDED, &cases, judge);
}

/// `SOUFFLE_FUNCTORS` names a folder with each case's library, as `CASE/libfunctors.so`.
#[test]
#[ignore = "needs a checkout of Soufflé, and the libraries of its cases"]
fn the_cases_of_functors_lattices_and_aggregates_give_the_expected_results() {
    let judge = |case: &Path, folder: &Path| {
        let libraries = PathBuf::from(std::env::var_os("SOUFFLE_FUNCTORS").expect("SOUFFLE_FUNCTORS is set"));
        let library = libraries.join(case.file_name().unwrap()).join("libfunctors.so");
        std::fs::copy(&library, folder.join("libfunctors.so")).unwrap_or_else(|_| panic!("{library:?} is missing"));
        difference(case, folder)
    };
    assert_all_pass_but(&[], &cases_in(&["interface"], "souffle_positive_functor_test("), judge);
}
