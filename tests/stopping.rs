//! Every engine stops near its limit on memory, and stops at all at its limit on time, whatever it is doing.
#![cfg(target_os = "linux")]

mod common;
use common::Folder;

const LIMIT_MB: i64 = 160;

/// Each of its rules makes far more rows than fit within any limit here.
const NUMBERS: &str = "n(X) :- between(1, 30000, X).\n:- output(p/2).\n";
const WIDE_RULES: [&str; 5] = [
    "p(X, Y) :- n(X), n(Y).",
    "p(X, Y) :- n(X), between(1, 1000000000, Y).",
    "p(0, 0). p(X, f(Y)) :- p(Y, _), n(X). p(Y, X) :- p(X, Y).",
    ":- table p(_, min). p(K, X) :- n(X), n(Y), K is X * 30000 + Y.",
    ":- equivalence(q/2). q(1, X) :- n(X). p(f(X), Y) :- q(X, Y).",
];

/// `twice(N, T)` gives a term of 2^N leaves in N cells.
const SHARING: &str = "twice(0, _) :- !. twice(N, f(T, T)) :- M is N - 1, twice(M, T).";

/// Runs a command that must end at the limit on memory, and not pass it by more than a fifth.
#[track_caller]
#[expect(unsafe_code, reason = "only `wait4` tells the peak of one child")]
fn assert_stops_near_the_limit(program: &str, arguments: &[&str]) {
    let folder = Folder::with_program(program);
    let limit = format!("{LIMIT_MB}M");
    let mut running = folder.start(&[arguments, &["--max-memory", &limit, "-j", "2"]].concat());
    let out = std::io::read_to_string(running.0.stdout.take().unwrap()).unwrap();
    let said = out + &std::io::read_to_string(running.0.stderr.take().unwrap()).unwrap();
    let mut status = 0;
    // SAFETY: the child is this test's own and has not been waited for, and a `rusage` of zeros is a valid one.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(running.0.id().cast_signed(), &mut status, 0, &mut usage);
        usage
    };
    // It is gone, and its number may be another process's by now.
    std::mem::forget(running);
    assert!(libc::WEXITSTATUS(status) == 4 && said.contains("memory limit"), "{arguments:?} on {program}\n{said}");
    let peak = usage.ru_maxrss >> 10;
    assert!(peak <= LIMIT_MB + LIMIT_MB / 5, "{arguments:?} reached {peak} MB on {program}");
}

#[track_caller]
fn assert_stops_in_time(program: &str, arguments: &[&str]) {
    let outcome = Folder::with_program(program).emden(&[arguments, &["--timeout", "0.3"]].concat());
    assert_eq!(outcome.status, 4, "{arguments:?} on {program}\n{}{}", outcome.out, outcome.err);
    assert!((outcome.out + &outcome.err).contains("time limit"), "{arguments:?} on {program}");
}

#[test]
fn the_tables_engine_stops_near_the_limit() {
    for rule in WIDE_RULES {
        assert_stops_near_the_limit(&format!("{NUMBERS}{rule}"), &["run", "p.pl", "--engine", "tables"]);
    }
}

#[test]
#[cfg(feature = "dataflow")]
fn the_dataflow_engine_stops_near_the_limit() {
    let with_history = ":- table p(_, min). p(X, 0) :- n(X). p(K, M) :- p(X, N), n(Y), K is X * 30000 + Y, M is N + 1.";
    for rule in WIDE_RULES.into_iter().chain([with_history]) {
        assert_stops_near_the_limit(&format!("{NUMBERS}{rule}"), &["run", "p.pl", "--engine", "dataflow"]);
    }
}

#[test]
fn the_machine_stops_near_the_limit() {
    for rule in WIDE_RULES {
        assert_stops_near_the_limit(&format!("{NUMBERS}{rule}"), &["query", "p.pl", "p(X, Y)", "--strategy", "tabled"]);
    }
    let program =
        format!("{SHARING} :- table t/1. t(X) :- between(1, inf, X). deep(N) :- M is N + 1, deep(M), deep(M).");
    for goal in ["t(X)", "deep(0)", "findall(X, between(1, inf, X), _)"] {
        assert_stops_near_the_limit(&program, &["query", "p.pl", goal]);
    }
}

#[test]
fn one_built_in_cannot_pass_the_limit() {
    for engine in ["machine", "search"] {
        for goal in ["functor(_, f, 100000000)", "twice(60, _T), copy_term(_T, _)", "twice(60, T)"] {
            assert_stops_near_the_limit(SHARING, &["query", "p.pl", goal, "--engine", engine]);
        }
    }
}

#[test]
fn a_fair_search_stops_near_the_limit() {
    let program = "bits([]). bits([0|T]) :- bits(T). bits([1|T]) :- bits(T).";
    assert_stops_near_the_limit(program, &["query", "p.pl", "bits(X), length(X, N), N < 0", "--strategy", "bfs"]);
}

#[test]
fn check_and_why_stop_near_the_limit() {
    // The fixpoint holds these nine million rows as bitmaps. Only spelling them out takes memory.
    let program = "n(X) :- between(1, 3000, X). :- output(p/2). p(X, Y) :- n(X), n(Y).";
    assert_stops_near_the_limit(program, &["check", "p.pl", "--whole"]);
    assert_stops_near_the_limit(program, &["why", "p.pl", "p(1, 2)"]);
    assert_stops_near_the_limit(&format!("{program} q(X) :- n(X), \\+ p(X, 0)."), &["why", "p.pl", "q(1)"]);
}

#[test]
fn a_walk_over_a_term_that_shares_its_parts_can_be_stopped() {
    for engine in ["machine", "search"] {
        for goal in ["twice(60, _A), twice(60, _B), _A = _B", "twice(60, _A), _ = g(_A), ground(_A)"] {
            assert_stops_in_time(SHARING, &["query", "p.pl", goal, "--engine", engine]);
        }
    }
    let equal_terms = "ones(0, 1) :- !. ones(N, T + T) :- M is N - 1, ones(M, T).";
    for goal in ["ones(60, _A), ones(60, _B), msort([_A, _B], _)", "ones(60, _A), _ is _A"] {
        assert_stops_in_time(equal_terms, &["query", "p.pl", goal]);
    }
}

#[test]
fn multiplying_out_disjunctions_can_be_stopped() {
    let program = format!(":- table p/1. p(X) :- {}X = 1.", "(X = 1 ; X = 2), ".repeat(60));
    assert_stops_in_time(&program, &["query", "p.pl", "p(X)"]);
}
