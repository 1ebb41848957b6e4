//! The fast engine against the table algebra.

use super::analyses::analysis;
use super::programs::{Features, large, small};
use super::{printed, seeds};
use crate::control::probe::Probe;
use crate::{Engine, ErrorKind, Evaluation, Program};

/// The first rows of one model that another lacks.
fn beyond<'a>(
    one: &'a Result<String, ErrorKind>,
    other: &Result<String, ErrorKind>,
) -> Result<Vec<&'a str>, ErrorKind> {
    let known: std::collections::HashSet<&str> = other.iter().flat_map(|model| model.lines()).collect();
    Ok(one.as_ref().map_err(|kind| *kind)?.lines().filter(|row| !known.contains(row)).take(20).collect())
}

/// Compares the engines on one program, with the planner's own choices and with random ones.
pub(super) fn compare(
    text: &str,
    seed: u64,
    probe: &mut Probe,
    set_up: fn(Evaluation<'_>) -> Evaluation<'_>,
) -> Result<String, ErrorKind> {
    let program = Program::parse(text).unwrap_or_else(|error| panic!("{error}"));
    let expected = printed(&set_up(program.evaluation()).engine(Engine::Tables).threads(2));
    // Starting 64 threads takes far longer than most of the programs do.
    let many = if seed.is_multiple_of(8) { 64 } else { 7 };
    for (threads, estimates) in [(1, false), (2, false), (7, false), (1, true), (2, true), (many, true)] {
        probe.estimates =
            (estimates && text.len() < 10_000).then(|| fastrand::Rng::with_seed(seed * 8 + threads as u64));
        if estimates == probe.estimates.is_some() {
            let found = probe.during(|| printed(&set_up(program.evaluation()).threads(threads)));
            let rules: Vec<&str> = text.lines().filter(|line| text.len() < 10_000 || line.contains(":-")).collect();
            assert!(
                found == expected,
                "seed {seed}, {threads} threads, estimates {estimates}:\n{}\nwrong: {:?}\nmissing: {:?}",
                rules.join("\n"),
                beyond(&found, &expected),
                beyond(&expected, &found)
            );
        }
    }
    expected
}

pub(super) fn assert_reached(probe: &Probe, names: &str) {
    let reached = probe.reached.lock().unwrap();
    let missed: Vec<&str> = names.split(", ").filter(|name| !reached.contains(name)).collect();
    assert!(missed.is_empty(), "no program reached {missed:?}");
}

#[test]
fn random_programs_have_one_model() {
    let (mut probe, mut derived) = (Probe::default(), 0);
    for seed in seeds(400) {
        let text = small(seed, Features::default());
        let model = compare(&text, seed, &mut probe, |evaluation| evaluation)
            .unwrap_or_else(|kind| panic!("{kind:?}:\n{text}"));
        derived += model.lines().filter(|row| !text.contains(row)).count();
    }
    assert!(derived > 2000, "the programs derived only {derived} rows");
    assert_reached(
        &probe,
        "scan, probe, gather, exclude, without, each, within, member, exists, apply, invert, row, whole",
    );
    assert_reached(&probe, "fork, directory, intersection, shared aggregate");
    assert_reached(&probe, "rows, has row, direct row index, hashed row index, flat to sets, sets to flat");
    assert_reached(&probe, "ordered by ids, compacted pile");
}

#[test]
fn large_programs_have_one_model() {
    let mut probe = Probe::default();
    for seed in 0..seeds(440).end / 20 {
        let model = compare(&large(seed), seed, &mut probe, |evaluation| evaluation).unwrap();
        assert!(model.lines().count() > 1000);
    }
    assert_reached(
        &probe,
        "few, sorted, bitmap, chunks, shared, fork, parallel merge, compaction, gather, directory, carrying, transposition",
    );
    assert_reached(&probe, "composition, repeated set, patches, transitivity, sampling");
    assert_reached(&probe, "family, full family, shared aggregate, shared values");
    assert_reached(&probe, "shared flat merge, rebuilt row index, flat to sets, far cells");
}

#[test]
fn analyses_have_one_model() {
    let mut probe = Probe::default();
    for seed in seeds(150) {
        let text = analysis(seed);
        let model = compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap();
        assert!(model.lines().count() > 10, "{text}");
    }
    assert_reached(&probe, "rows, fields, seek, mask, distinct, memo, outdated memo, merged layers, halved search");
    assert_reached(&probe, "grouped columns, unfolding, avoided relation, numbering, carrying with a test");
    assert_reached(&probe, "shared join, equal relations");
    assert_reached(
        &probe,
        "trimming, swept index, sampling, excerpt, replanning, reverting, shared build, strata side by side",
    );
}

#[test]
fn a_search_finds_no_row_that_was_subsumed() {
    let text = ":- subsumed(least(A), (least(B), B < A)).
        n(X) :- between(1, 300, X).
        least(X) :- n(X).
        above(X) :- n(X), \\+ (least(Y), Y > X).";
    for seed in 0..20 {
        let model = compare(text, seed, &mut Probe::default(), |evaluation| evaluation).unwrap();
        assert_eq!(model.matches("above").count(), 300);
    }
}

#[test]
fn only_transitivity_is_closed_in_one_pass() {
    let facts: String = (0..40).map(|at| format!("p({at}, {}). ", (at * 7 + 3) % 43)).collect();
    let rules = [
        "p(X, Z) :- p(X, Y), p(Y, Z).",
        "p(X, Z) :- p(Y, Z), p(X, Y).",
        "p(1, Z) :- p(1, Y), p(Y, Z).",
        "p(X, Z) :- p(Y, X), p(Y, Z).",
        "p(X, Z) :- p(X, Y), p(Z, Y).",
        "p(Z, X) :- p(X, Y), p(Y, Z).",
        "p(X, Z) :- p(X, Y), p(Y, Z), X < Z.",
        "p(X, Z) :- p(X, Y), p(Y, Z). p(X, Z) :- p(Y, Z), Y < 9, between(40, 42, X).",
    ];
    for (seed, rule) in (0..).zip(rules) {
        let mut probe = Probe::default();
        compare(&format!("{facts} p(3, 9). p(20, 9). {rule}"), seed, &mut probe, |evaluation| evaluation).unwrap();
        assert_eq!(probe.reached.lock().unwrap().contains("carrying"), seed < 2, "{rule}");
    }
}

#[test]
fn a_fault_does_not_depend_on_the_plan() {
    let (mut probe, features) = (Probe::default(), Features { faults: true, ..Features::default() });
    let outcomes: Vec<_> =
        seeds(400).map(|seed| compare(&small(seed, features), seed, &mut probe, |evaluation| evaluation)).collect();
    assert!(outcomes.contains(&Err(ErrorKind::Evaluation)) && outcomes.iter().any(Result::is_ok));
    assert_reached(&probe, "cautious, shared aggregate");
}

#[test]
fn a_branch_of_a_negation_rejects_a_row_whose_fault_it_does_not_read() {
    for (branch, rejects) in [("q(A, 1)", true), ("q(A, B), u(B)", true), ("q(A, B), \\+ r(L), u(B)", false)] {
        let text = format!("p(0). p(1). q(0, 1). u(1). r(5). s(A) :- p(A), L is 6 // A, \\+ (({branch} ; r(L))).");
        let expected = if rejects { Ok("s(1).\n".into()) } else { Err(ErrorKind::Evaluation) };
        assert_eq!(compare(&text, 0, &mut Probe::default(), |evaluation| evaluation), expected, "{branch}");
    }
}

#[test]
fn a_fault_that_one_thread_meets_within_an_aggregate_is_raised() {
    let text = "n(X) :- between(1, 20000, X).
        s(N) :- aggregate_all(count, (n(X), Y is 6 // (X - 777), Y >= 0), N).";
    assert_eq!(compare(text, 0, &mut Probe::default(), |evaluation| evaluation), Err(ErrorKind::Evaluation));
}

#[test]
fn selective_procedures_keep_the_same_rows() {
    let mut probe = Probe::default();
    for seed in seeds(400) {
        let text = small(seed, Features { selection: true, ..Features::default() });
        compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap();
    }
    assert_reached(&probe, "shared choice");
}

#[test]
fn rows_with_variables_are_the_same() {
    let features = Features { variables: true, ..Features::default() };
    let models = seeds(300)
        .filter_map(|seed| compare(&small(seed, features), seed, &mut Probe::default(), |evaluation| evaluation).ok());
    assert!(models.filter(|model| model.contains("(A")).count() > 30);
}

#[test]
fn the_iterates_are_the_same() {
    let limits: [fn(Evaluation<'_>) -> Evaluation<'_>; 3] =
        [|e| e.max_rounds(0), |e| e.max_rounds(2), |e| e.max_rounds(3)];
    let each = |seed| {
        let text = small(seed, Features { selection: seed % 2 == 0, ..Features::default() });
        compare(&text, seed, &mut Probe::default(), limits[usize::try_from(seed).unwrap() % 3]).unwrap()
    };
    let partial: Vec<bool> = seeds(200).map(|seed| each(seed).starts_with("% partial")).collect();
    assert!(partial.contains(&true) && partial.contains(&false));
}
