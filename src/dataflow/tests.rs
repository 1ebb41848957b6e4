//! The dataflow against the fixpoint.

use super::row::Row;
use crate::testing::programs::{Features, large, small};
use crate::testing::{printed, seeds};
use crate::{Engine, ErrorKind, Export, Program, Term};
use std::collections::BTreeSet;

fn features(seed: u64) -> Features {
    Features { faults: seed % 3 == 1, selection: seed % 3 == 2, variables: false }
}

#[test]
fn a_row_spells_its_terms_in_one_way() {
    let texts = "t(0, -1, 1, 64, -9223372036854775808, 9223372036854775807, 0.0, -0.0, 1.0, a, \"a\", '', [], f(a), f(a, b), f(f(a), b), f(f(a, b)), [é, 1]).";
    let mut terms = Program::parse(texts).unwrap().procedures[0].clauses[0].parameters.clone();
    terms.extend([Term::atom("x".repeat(70_000)), Term::list((0..100_000).map(Term::Integer))]);
    assert_eq!(Row::of(&terms).terms(), terms);
    assert_eq!(terms.iter().map(|term| Row::of([term])).collect::<BTreeSet<_>>().len(), terms.len());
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
                let _ = if comes { wanted.insert(fact) } else { wanted.remove(fact) };
            }
            let outcome = live.commit().map_err(|error| error.kind());
            assert_eq!(outcome, printed(&parsed(&wanted).evaluation()).map(drop), "seed {seed}\n{text}");
            (present, refused) = if outcome.is_ok() { (wanted, refused) } else { (present, refused + 1) };
            for change in live.changes() {
                let row = change.to_string()[1..].to_string();
                assert!(if change.added { rows.insert(row) } else { rows.remove(&row) }, "seed {seed}: {change}");
                changed += 1;
            }
            let (mut model, expected) = (Vec::new(), printed(&parsed(&present).evaluation()).unwrap());
            live.model().unwrap().export(&Export::new().printed(), &mut model).unwrap();
            assert_eq!(String::from_utf8(model).unwrap(), expected, "seed {seed}\n{text}");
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
