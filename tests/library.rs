//! The library as an embedding program uses it.

use emden::{Cancellation, Engine, ErrorKind, Program, Reader, Term, Verdict};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

const CLOSURE: &str = "path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).";

#[test]
fn rust_values_go_in_and_come_out() -> emden::Result<()> {
    let mut program = Program::parse("both(N, W, L, B) :- item(N, W, L, B), W > 1.")?;
    program.add_facts("item", [("007", 1.5, vec![1u8, 2], true), ("x", 0.5, vec![], false)])?;
    let model = program.model()?;
    assert_eq!(model.rows::<(String, f64, Vec<i32>, bool)>("both")?, [("007".into(), 1.5, vec![1, 2], true)]);
    assert_eq!(program.evaluation().query("item(N, _, [], _)")?.answers::<[String; 1]>()?, [["x"]]);
    assert_eq!(program.evaluation().check().run()?.verdict(), Verdict::Agreement);
    for (error, part) in [
        (model.rows::<(i64, f64, Term, bool)>("both").unwrap_err(), "`'007'` does not fit the Rust type i64"),
        (model.rows::<(String,)>("both").unwrap_err(), "4 columns"),
        (model.rows::<Vec<Term>>("item").unwrap_err(), "not an output"),
        (program.clone().add_facts("big", [(u64::MAX,)]).unwrap_err(), "does not fit"),
        (program.clone().add_facts("ragged", [vec![1], vec![1, 2]]).unwrap_err(), "does not fit ragged/1"),
        (program.clone().add_facts("is", [(1, 2)]).unwrap_err(), "cannot be defined"),
        (program.clone().add_rule(1.into(), []).unwrap_err(), "must start with a name"),
    ] {
        assert!(error.to_string().contains(part), "{error}");
    }
    Ok(())
}

#[test]
fn added_values_take_a_souffle_programs_types() -> emden::Result<()> {
    let mut program = Program::parse(
        ".type P = [x: number, y: float] .decl at(name: symbol, p: P) .input at
         .decl high(name: symbol) .output high high(n) :- at(n, [_, y]), y > 1.5.",
    )?;
    program.add_facts("at", [("a", vec![1, 2]), ("b", vec![1, 1])])?;
    assert_eq!(program.add_facts("at", [(1, vec![1, 2])]).unwrap_err().kind(), ErrorKind::Data);
    assert_eq!(program.model()?.rows::<[String; 1]>("high")?, [["a"]]);
    Ok(())
}

#[test]
fn ill_typed_rows_from_added_rules_are_written_without_a_panic() -> emden::Result<()> {
    for options in ["", "(IO=json)", "(IO=jsonfile, format=object)", "(IO=sqlite, dbname=\"d\")"] {
        let mut program = Program::parse(&format!(
            ".type P = [x: number] .type T = A {{x: number}} | B {{}} .decl r(p: P, t: T, n: unsigned, f: float, s: symbol) .output r{options}"
        ))?;
        program.add_clauses(
            "r(X, X, X, X, X) :- v(X). v(1). v(a). v(2.5). v(f(x, y)). v(record(1, 2)). v('$A'(1, 2)). v('$C'). v(_).",
        )?;
        let (model, folder) = (program.model()?, tempfile::tempdir().unwrap());
        assert_eq!(model.relation("r").unwrap().len(), 1);
        let mut ground = Program::parse(&program.to_procedural().replace("(_)", "(0)"))?;
        ground.add_facts("v", [[3]])?;
        for model in [model, ground.model()?] {
            model.export(&emden::Export::new().to_folder(folder.path()), &mut Vec::new())?;
        }
    }
    Ok(())
}

#[test]
fn a_closure_supplies_a_relation_to_each_evaluation() -> emden::Result<()> {
    let (mut program, last) = (Program::parse(CLOSURE)?, Arc::new(AtomicI64::new(2)));
    let shared = last.clone();
    program.supply("edge", 2, move || (0..shared.load(Ordering::Relaxed)).map(|from| (from, from + 1)))?;
    assert_eq!(program.model()?.rows::<(u8, u8)>("path")?, [(0, 1), (0, 2), (1, 2)]);
    last.store(3, Ordering::Relaxed);
    assert_eq!(program.evaluation().query("path(0, X)")?.answers::<[u8; 1]>()?.len(), 3);
    assert_eq!(program.supply("edge", 2, || [(1,)])?.model().unwrap_err().kind(), ErrorKind::Data);
    Ok(())
}

#[test]
fn a_closure_is_a_function_in_every_engine() -> emden::Result<()> {
    let reader =
        Reader::new().function("half", |(n,): (i64,)| if n % 2 == 0 { Ok(n / 2) } else { Err("it is odd".into()) });
    let souffle = ".functor half(n: number): number .decl n(x: number) .decl h(x: number) .output h n(8). n(4). h(@half(x)) :- n(x).";
    for text in ["n(8). n(4). h(Y) :- n(X), Y is half(X).", souffle] {
        let mut program = reader.parse(text)?;
        for engine in [Engine::Fixpoint, Engine::Tables] {
            assert_eq!(program.evaluation().engine(engine).model()?.rows::<[i64; 1]>("h")?, [[2], [4]]);
        }
        let report = program.evaluation().check().with_search(true).run()?;
        assert!(
            report.to_string().contains("the search ended with 2 rows: agree")
                && report.verdict() == Verdict::Agreement
        );
        let error = program.add_facts("n", [[3]])?.model().unwrap_err();
        assert!(error.message().contains("the function half failed: it is odd") && error.place().is_some(), "{error}");
    }
    assert!(Program::parse(souffle).unwrap_err().to_string().contains("half"));
    Ok(())
}

#[test]
fn progress_is_reported_and_the_work_can_be_cancelled() -> emden::Result<()> {
    let program = Program::parse("n(0). n(M) :- n(N), M is N + 1. loop :- loop.")?;
    let (cancellation, seen) = (Cancellation::new(), Arc::new(Mutex::new(None)));
    let (switch, record) = (cancellation.clone(), seen.clone());
    let evaluation = program.evaluation().output("n").cancelled_by(&cancellation).on_progress(move |progress| {
        if progress.round > 0 {
            *record.lock().unwrap() = Some(progress.clone());
            switch.cancel();
        }
    });
    assert_eq!(evaluation.model().unwrap_err().kind(), ErrorKind::Cancelled);
    let progress = seen.lock().unwrap().take().unwrap();
    assert_eq!((progress.stratum, progress.strata, &*progress.procedure, progress.rows), (1, 1, "n/1", progress.round));
    assert_eq!(evaluation.query("loop")?.answers::<()>().unwrap_err().kind(), ErrorKind::Cancelled);
    let mut solutions = evaluation.solve(&emden::search::Goal::call("loop", [0; 0]), [0; 0], Default::default());
    assert_eq!(solutions.next().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    Ok(())
}

#[test]
fn programs_and_results_can_be_shared_between_threads() {
    fn shared<T: Send + Sync>() {}
    fn plain<T: Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    shared::<emden::Model<'_>>();
    plain::<(Program, Reader, emden::Evaluation<'_>, emden::Check<'_>, emden::Error, Term)>();
}
