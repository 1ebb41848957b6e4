//! Faults planted in certificates and in the fixpoint, and the step-by-step check on random programs.

use super::certificate::Tamper;
use super::report::Coverage;
use super::{Report, Subject, Verdict};
use crate::control::probe::Probe;
use crate::program::{Computation, Goal, GoalKind, Procedure, ProcedureId};
use crate::run::history::Record;
use crate::term::dictionary::Dictionary;
use crate::term::function::{Comparison, Expression, Order};
use crate::testing::analyses::analysis;
use crate::testing::programs::{Features, large, small};
use crate::testing::seeds;
use crate::{Check, Evaluation, Program, Term};

/// Runs a check that must test the model a step at a time, however small it is.
fn by_steps(check: Check<'_>, tamper: Option<Tamper>) -> crate::Result<Report> {
    let mut probe = Probe::default();
    probe.planted = "no model is small";
    probe.tamper = tamper.map(|tamper| std::sync::Arc::new(tamper) as _);
    probe.during(|| check.run())
}

/// Rewrites the rows and ranks of the first procedure that has rules.
fn edit(records: &mut [Option<Record>], dictionary: &Dictionary, change: impl FnOnce(&mut Vec<(usize, Vec<i64>)>)) {
    let record = records.iter_mut().flatten().next().unwrap();
    let row = |at| (record.round(at), record.row(at).iter().map(|&it| dictionary.as_integer(it).unwrap()).collect());
    let mut rows: Vec<(usize, Vec<i64>)> = (0..record.len()).map(row).collect();
    change(&mut rows);
    rows.sort();
    *record = Record::new(record.arity);
    for (round, row) in rows {
        record.add_terms(&Vec::from_iter(row.into_iter().map(Term::Integer)), round, dictionary);
    }
}

#[track_caller]
fn assert_caught(program: &str, tamper: Tamper, expected: &str) {
    let program = Program::parse(program).unwrap();
    let check = || program.evaluation().check().whole(true);
    assert_eq!(by_steps(check(), None).unwrap().verdict(), Verdict::Agreement);
    let report = by_steps(check(), Some(tamper)).unwrap();
    assert!(report.verdict() == Verdict::Disagreement && report.to_string().contains(expected), "{report}");
}

/// A chain of 300 nodes from the start, and a cycle that nothing reaches.
const REACH: &str =
    "r(0).\nr(Y) :- r(X), e(X, Y).\ne(X, Y) :- between(0, 299, X), Y is X + 1.\ne(900, 901). e(901, 900).";

#[test]
fn a_missing_row_is_caught() {
    let expected =
        "r(300) is missing, though it follows by the rule at <program>:2\n    r(300) :- r(299), e(299, 300).";
    assert_caught(REACH, |all, codes| edit(all, codes, |rows| rows.retain(|row| row.1 != [300])), expected);
    assert_caught(REACH, |all, codes| edit(all, codes, Vec::clear), "r(0) is missing, though it is a fact");
}

#[test]
fn an_extra_row_is_caught() {
    assert_caught(REACH, |all, codes| edit(all, codes, |rows| rows.push((7, vec![555]))), "r(555) is unfounded");
}

#[test]
fn rows_that_support_only_each_other_are_caught() {
    let plant: Tamper = |all, codes| edit(all, codes, |rows| rows.extend([(5, vec![900]), (6, vec![901])]));
    assert_caught(REACH, plant, "r(900) is unfounded");
    assert_caught(
        REACH,
        |all, codes| edit(all, codes, |rows| rows.extend([(5, vec![900]), (5, vec![901])])),
        "unfounded",
    );
}

#[test]
fn a_wrong_rank_is_caught() {
    assert_caught(REACH, |all, codes| edit(all, codes, |rows| rows[150].0 = 150), "r(150) is unfounded");
}

#[test]
fn a_wrong_selection_is_caught() {
    let rules = "p(K, V) :- e(K, V). e(1, 5). e(1, 3). e(2, 4).";
    let [least, choice, subsumed] = ["table p(_, min)", "choice(p/2, [[1]])", "subsumed(p(K, A), (p(K, B), B < A))"]
        .map(|directive| format!(":- {directive}. {rules}"));
    let forget: Tamper = |all, codes| edit(all, codes, |rows| rows.retain(|row| row.1 != [1, 3]));
    assert_caught(&least, forget, "p(1, 3) is missing");
    assert_caught(&choice, forget, "is missing");
    assert_caught(&subsumed, forget, "p(1, 5) is missing: it is derived, and no row takes its place");
    assert_caught(
        &choice,
        |all, codes| edit(all, codes, |rows| rows.push((1, vec![1, 5]))),
        "p(1, 5) is missing: it is",
    );
    let equivalence = format!(":- equivalence(p/2). {rules}");
    assert_caught(&equivalence, forget, "p(1, 3) is missing");
    assert_caught(
        &equivalence,
        |all, codes| edit(all, codes, |rows| rows.push((2, vec![1, 2]))),
        "p(1, 2) is unfounded",
    );
}

#[test]
fn what_rests_on_a_wrong_relation_is_not_confirmed() {
    let program = Program::parse(&format!("{REACH} big(X) :- r(X), X > 1000.")).unwrap();
    let plant: Tamper = |all, codes| edit(all, codes, |rows| rows.push((7, vec![555])));
    let report = by_steps(program.evaluation().check(), Some(plant)).unwrap().to_string();
    assert!(
        report.contains("big/1: 0 rows, every row and rule instance tested; rests on the unconfirmed r/1: undecided"),
        "{report}"
    );
}

#[test]
fn the_steps_confirm_the_random_programs() {
    let kinds =
        |seed| Features { faults: seed % 3 == 1, selection: seed % 3 == 2, variables: false, ..Features::default() };
    let texts = seeds(600).map(|seed| small(seed, kinds(seed))).chain(seeds(60).map(analysis)).chain((0..6).map(large));
    for (number, text) in texts.enumerate() {
        let program = Program::parse(&text).unwrap();
        match by_steps(program.evaluation().threads(2).check().whole(number % 2 == 0), None) {
            Ok(report) => assert_eq!(report.verdict(), Verdict::Agreement, "{text}\n{report}"),
            Err(error) => assert!(program.model().is_err(), "{text}\n{error}"),
        }
    }
}

/// The program with one clause of a procedure made to fail.
fn without_clause(program: &Program, id: ProcedureId, clause: usize) -> Program {
    let zero = || Expression::Term(Term::Integer(0));
    let never = Computation::Compare(Comparison::Terms(Order::Less), zero(), zero());
    let mut faulty = program.clone();
    let procedure = &mut faulty.procedures[id];
    procedure.clauses[clause].body.goals.push(Goal { kind: GoalKind::Compute(never), span: procedure.span });
    faulty
}

/// The default check of one procedure, when the fixpoint runs a `faulty` program in place of the evaluation's own.
fn report_on(evaluation: &Evaluation<'_>, faulty: &Program, procedure: &Procedure) -> String {
    let Check(checker) = evaluation.clone().output(procedure.to_string()).check();
    let outputs = checker.job.outputs().unwrap();
    let subject = Subject { program: evaluation.job.program, bottom_up: faulty, outputs, goal: None };
    let mut probe = Probe::default();
    probe.planted = "no model is small";
    probe.during(|| checker.job.limits.watch(|alarm| checker.compare(&subject, alarm))).unwrap().to_string()
}

/// Has the fixpoint skip each of some rules in turn. Gives how many took a hundredth of their relation with them, each of
/// which the default check must catch.
fn skip_each_rule(evaluation: &Evaluation<'_>, is_wanted: impl Fn(&Procedure) -> bool) -> usize {
    let program = evaluation.job.program;
    let mut caught = 0;
    for (id, procedure) in program.procedures.iter().enumerate().filter(|(_, procedure)| is_wanted(procedure)) {
        let size_in = |program: &Program| {
            let model = Evaluation { job: evaluation.job.of(program) }.output(procedure.to_string()).model();
            model.map(|model| model.results.stored(id).len())
        };
        let Ok(whole) = size_in(program) else { continue };
        for at in (0..procedure.clauses.len()).filter(|&at| !procedure.clauses[at].is_fact()) {
            let faulty = without_clause(program, id, at);
            if size_in(&faulty).is_ok_and(|size| whole.abs_diff(size) * 100 >= whole.max(1)) {
                let report = report_on(evaluation, &faulty, procedure);
                assert!(report.contains("is missing, though it follows"), "clause {at} of {procedure}:\n{report}");
                caught += 1;
            }
        }
    }
    caught
}

#[test]
fn a_rule_that_the_fixpoint_skips_is_caught() {
    let programs = (0..6).map(analysis).chain(seeds(30).map(|seed| small(seed, Features::default())));
    let each =
        programs.map(|text| skip_each_rule(&Program::parse(&text).unwrap().evaluation().threads(2), |it| !it.inline));
    assert!(each.sum::<usize>() > 50);
}

/// `EMDEN_MICRO` names the program, and `EMDEN_MICRO_FACTS` the folder of its facts.
#[test]
#[ignore = "needs FlowLog's cut of Doop, and its facts"]
fn a_skipped_rule_of_a_real_analysis_is_caught() {
    let [path, facts] = ["EMDEN_MICRO", "EMDEN_MICRO_FACTS"].map(|name| std::env::var(name).expect(name));
    let program = Program::read(path).unwrap();
    let evaluation = program.evaluation().facts_in(facts);
    // No skipped rule can escape a relation that is tested whole.
    let report = evaluation.check().run().unwrap();
    let is_sampled =
        |name: String| report.findings.iter().any(|it| it.name == name && it.coverage == Coverage::Sampled);
    assert!(skip_each_rule(&evaluation, |procedure| is_sampled(procedure.to_string())) > 10);
}

#[test]
fn a_sample_is_the_same_on_any_number_of_threads() {
    let text =
        "n(X) :- between(1, 1500, X). p(f(X), g(Y)) :- n(X), n(Y), X * Y mod 7 =:= 1. q(A, C) :- p(A, B), p(C, B).";
    let program = Program::parse(text).unwrap();
    let report = |threads| by_steps(program.evaluation().threads(threads).check(), None).unwrap().to_string();
    assert!(report(1).contains("sampled with seed 0") && report(1) == report(3), "{}", report(1));
}
