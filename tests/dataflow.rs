//! The dataflow against the fixpoint.

#![cfg(feature = "dataflow")]

#[path = "../src/testing/programs.rs"]
mod programs;

use emden::{Engine, ErrorKind, Evaluation, Export, Model, Program, Term};
use programs::{Features, large, seeds, small};
use std::collections::BTreeSet;

fn text_of(model: Model<'_>) -> String {
    let mut text = Vec::new();
    model.export(&Export::new().printed(), &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn printed(evaluation: &Evaluation<'_>) -> Result<String, ErrorKind> {
    evaluation.model().map(text_of).map_err(|error| error.kind())
}

fn features(seed: u64) -> Features {
    Features { faults: !seed.is_multiple_of(3), selection: seed % 3 == 2, variables: false, ..Features::default() }
}

#[test]
fn terms_that_are_alike_stay_apart() {
    let texts = "t([0, -1, 1, 64, -9223372036854775808, 9223372036854775807, 0.0, -0.0, 1.0, a, \"a\", '', [], f(a), f(a, b), f(f(a), b), f(f(a, b)), [é, 1]]).";
    let mut terms = Program::parse(texts).unwrap().model().unwrap().rows::<(Vec<Term>,)>("t").unwrap().remove(0).0;
    terms.extend([Term::atom("x".repeat(70_000)), Term::list((0..100_000).map(Term::Integer))]);
    terms.sort();
    let mut program = Program::parse("same(X) :- t(X), u(f(X)). u(f(X)) :- t(X).").unwrap();
    program.add_facts("t", terms.iter().map(|term| [term.clone()])).unwrap();
    assert!(
        program.evaluation().engine(Engine::Dataflow).model().unwrap().rows::<Vec<Term>>("same").unwrap().concat()
            == terms
    );
}

#[test]
fn random_programs_have_the_fixpoints_model() {
    let (mut compared, mut faults) = (0, 0);
    for seed in seeds(300) {
        let text = if seed % 60 == 0 { large(seed / 60 * 2 + 2) } else { small(seed, features(seed)) };
        let program = Program::parse(&text).unwrap();
        let found = printed(&program.evaluation().engine(Engine::Dataflow).threads(1 + usize::from(seed % 2 == 0)));
        if found != Err(ErrorKind::Program) || !features(seed).selection {
            assert!(
                found == printed(&program.evaluation()),
                "seed {seed}\n{text:.5000}\n{:.2000}",
                format!("{found:?}")
            );
            (compared, faults) = (compared + 1, faults + usize::from(found.is_err()));
        }
    }
    assert!(compared > 220 && faults > 3, "{compared} programs, with {faults} faults");
}

#[test]
fn after_each_batch_the_model_is_the_one_computed_from_scratch() {
    let (mut changed, mut refused) = (0, 0);
    for seed in seeds(150) {
        let (text, mut rng) = (small(seed, features(seed)), fastrand::Rng::with_seed(seed));
        let (rules, facts): (Vec<&str>, Vec<&str>) =
            text.lines().partition(|line| line.contains(":-") || line.is_empty());
        let mut present: BTreeSet<&str> = facts.iter().copied().filter(|_| rng.bool()).collect();
        let parsed = |facts: &BTreeSet<&str>| {
            Program::parse(&Vec::from_iter(rules.iter().chain(facts).copied()).join("\n")).unwrap()
        };
        let program = parsed(&present);
        let Ok(mut live) = program.evaluation().threads(1 + usize::from(seed % 2 == 0)).live() else { continue };
        let mut rows: BTreeSet<String> = live.changes().iter().map(|change| change.to_string()[1..].into()).collect();
        for _ in 0..if facts.is_empty() { 0 } else { 6 } {
            let mut wanted = present.clone();
            for _ in 0..rng.usize(1..12) {
                let (fact, comes) = (facts[rng.usize(..facts.len())], rng.bool());
                live.edit(&format!("{}{fact}", if comes { '+' } else { '-' })).unwrap();
                if comes {
                    wanted.insert(fact);
                } else {
                    wanted.remove(fact);
                }
            }
            let outcome = live.commit().map_err(|error| error.kind());
            assert_eq!(outcome, printed(&parsed(&wanted).evaluation()).map(drop), "seed {seed}\n{text}");
            (present, refused) = if outcome.is_ok() { (wanted, refused) } else { (present, refused + 1) };
            for change in live.changes() {
                let row = change.to_string()[1..].to_string();
                assert!(if change.added { rows.insert(row) } else { rows.remove(&row) }, "seed {seed}: {change}");
                changed += 1;
            }
            let expected = printed(&parsed(&present).evaluation()).unwrap();
            assert_eq!(text_of(live.model().unwrap()), expected, "seed {seed}\n{text}");
            assert_eq!(rows, expected.lines().map(String::from).collect(), "seed {seed}");
        }
    }
    assert!(changed > 2000 && refused > 0, "{changed} changes, and {refused} refusals");
}

#[test]
fn a_batch_that_passes_a_limit_is_dropped_and_the_next_one_works() {
    let program = Program::parse(":- dynamic go/0. n(0). n(Y) :- go, n(X), Y is X + 1.").unwrap();
    let mut live = program.evaluation().timeout(std::time::Duration::from_secs(2)).live().unwrap();
    let error = live.edit("+go.").unwrap().commit().unwrap_err();
    assert!(error.kind() == ErrorKind::Limit && error.message().contains("n/1 was growing"), "{error}");
    live.insert("n", [7]).unwrap().commit().unwrap();
    assert_eq!(live.changes().iter().map(ToString::to_string).collect::<Vec<_>>(), ["+n(7)."]);
    assert_eq!(live.model().unwrap().rows::<[u8; 1]>("n").unwrap(), [[0], [7]]);
}

#[test]
fn a_fault_is_the_one_that_the_fixpoint_reports() {
    for text in [
        ":- table d(_, min). d(a, 5). d(a, 1) :- d(a, 5). d(b, Y) :- d(a, X), Y is 10 // (X - 5).",
        "k(0). ok(X) :- k(X), _ is 1 // X. n(0) :- \\+ ok(_). n(Y) :- n(X), Y is X + 1.",
        "mean(A) :- aggregate_all(count, v(_), N), A is 100 // N. v(Y) :- k(X), Y is X + 1. k(foo).",
    ] {
        let program = Program::parse(text).unwrap();
        let fault = |engine| program.evaluation().engine(engine).model().unwrap_err().to_string();
        assert_eq!(fault(Engine::Dataflow), fault(Engine::Fixpoint));
    }
}

#[test]
fn a_file_whose_commit_failed_counts_once_the_cause_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let save = |text: &str| std::fs::write(folder.path().join("n.csv"), text).unwrap();
    let program = Program::parse(":- dynamic skip/1. r(Y) :- n(X), \\+ skip(X), Y is 10 // X.").unwrap();
    save("1\n");
    let mut live = program.evaluation().facts_in(folder.path()).live().unwrap();
    save("1\n0\n2\n");
    assert!(live.refresh().unwrap() && live.commit().is_err() && !live.refresh().unwrap());
    live.insert("skip", [0]).unwrap().commit().unwrap();
    assert!(live.refresh().unwrap() && live.commit().is_ok());
    assert_eq!(live.model().unwrap().rows::<[u8; 1]>("r").unwrap(), [[5], [10]]);
}

#[test]
fn ord_numbers_the_inputs_and_the_program_and_nothing_else() {
    let declared = r#".decl e(x: symbol) .decl first(x: symbol) .output first .decl n(x: symbol, n: number) .output n
        e("pear"). e("apple"). e("fig")."#;
    let text = format!("{declared} first(x) :- e(x), ord(x) = min ord(y) : e(y). n(x, ord(x)) :- e(x).");
    let program = Program::parse(&text).unwrap();
    assert_eq!(printed(&program.evaluation().engine(Engine::Dataflow)), printed(&program.evaluation()));
    let mut live = program.evaluation().live().unwrap();
    live.insert("e", ["kiwi"]).unwrap().commit().unwrap();
    let numbers: Vec<(String, i64)> = live.model().unwrap().rows("n").unwrap();
    assert_eq!(BTreeSet::from_iter(numbers.iter().map(|row| row.1)).len(), 4);

    let program = Program::parse(&format!(r#"{declared} n(x, ord(cat(x, "s"))) :- e(x), ord("plum") >= 0."#)).unwrap();
    let error = program.evaluation().engine(Engine::Dataflow).model().unwrap_err();
    assert!(error.message().contains("a rule has computed apples"), "{error}");
}

#[test]
fn a_recursion_that_outgrows_its_first_plans_keeps_its_rows() {
    let text = ":- output(holds/2), output(field/3), output(busy/2).
        n(X) :- between(0, 299, X).
        assign(X, Y) :- n(X), Y is (X * 7 + 1) mod 300. assign(X, Y) :- n(X), X mod 3 =:= 0, Y is (X * 11) mod 300.
        store(X, F, Y) :- n(X), X mod 9 =:= 0, F is X mod 4, Y is (X * 13) mod 300.
        holds(X, X) :- n(X), X mod 5 =:= 0.
        holds(Y, H) :- holds(X, H), assign(X, Y), \\+ store(Y, 0, _).
        field(B, F, H) :- holds(X, B), holds(Y, H), store(X, F, Y).
        holds(Z, H) :- field(B, F, H), holds(X, B), assign(Y, Z), store(X, F, Y).
        busy(X, N) :- holds(X, H), aggregate_all(count, assign(_, H), N), N > 1.
        holds(X, N) :- busy(X, N).";
    let program = Program::parse(text).unwrap();
    let expected = printed(&program.evaluation()).unwrap();
    assert!(expected.lines().count() > 10_000);
    for threads in [1, 2, 3] {
        assert!(printed(&program.evaluation().engine(Engine::Dataflow).threads(threads)).unwrap() == expected);
    }
}
