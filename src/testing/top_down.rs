//! The machine against its own calculus, and against the fixpoint.

use super::programs::{Features, large, small};
use super::seeds;
use crate::control::probe::Probe;
use crate::search::Method;
use crate::{Engine, ErrorKind, Program, Query, Strategy, Term, Verdict};
use fastrand::Rng;
use std::ops::ControlFlow;

/// The first 40 answers, as text.
fn answers(query: Query<'_>) -> Vec<String> {
    let mut answers = Vec::new();
    let each = |answer: &crate::Answer<'_>, _: &mut dyn std::io::Write| {
        answers.push(answer.to_string());
        if answers.len() < 40 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    query.for_each(&mut std::io::sink(), each).unwrap_or_else(|error| panic!("{error}"));
    answers
}

/// A count of random cases, and of those on which the engines could not be compared.
#[derive(Default)]
struct Cases {
    all: usize,
    undecided: usize,
}

impl Cases {
    /// Counts a case. One that is undecided proves nothing.
    fn count(&mut self, is_decided: bool) {
        self.all += 1;
        self.undecided += usize::from(!is_decided);
    }

    #[track_caller]
    fn assert_few_undecided(&self, most_in_100: usize) {
        let Cases { all, undecided } = *self;
        assert!(all > 0 && undecided * 100 <= all * most_in_100, "{undecided} of {all} cases were not decided");
    }
}

/// Whether the machine, left to itself, meets a fault in some output.
fn machine_faults(program: &Program) -> bool {
    program.outputs().iter().any(|output| {
        let procedure = &program.procedures[output.procedure];
        let goal = Term::compound(procedure.name.clone(), (0..procedure.arity).map(Term::Variable)).to_string();
        let query = program.evaluation().threads(1).query(&goal).unwrap().strategy(Strategy::Tabled);
        query.answers::<Vec<Term>>().is_err_and(|error| error.kind() == ErrorKind::Evaluation)
    })
}

#[test]
fn check_agrees_on_the_random_programs() {
    let mut cases = Cases::default();
    for seed in seeds(800) {
        let features = Features {
            faults: seed % 4 == 1,
            selection: seed % 4 == 2,
            variables: seed % 4 == 3,
            ..Features::default()
        };
        let text = small(seed / 4, features);
        let program = Program::parse(&text).unwrap();
        let mut probe = Probe::default();
        if seed % 3 == 0 {
            probe.estimates = Some(Rng::with_seed(seed));
            probe.planted = "garbage is collected often";
        }
        match probe.during(|| program.evaluation().threads(1).check().run()) {
            Ok(report) => {
                assert_eq!(report.verdict(), Verdict::Agreement, "seed {seed}\n{text}\n{report}");
                cases.count(!report.to_string().contains("not compared"));
            }
            // A check ends with the fixpoint's fault, before it has asked the machine anything.
            Err(error) => {
                assert!(program.model().is_err(), "seed {seed}\n{text}\n{error}");
                cases.count(error.kind() == ErrorKind::Evaluation && machine_faults(&program));
            }
        }
    }
    cases.assert_few_undecided(9);
    for seed in 0..10 {
        let report = Program::parse(&large(seed)).unwrap().evaluation().check().run().unwrap();
        assert_eq!(report.verdict(), Verdict::Agreement, "seed {seed}\n{report}");
    }
}

#[test]
fn a_goal_has_the_same_answers_on_demand() {
    let mut answered = 0;
    for seed in seeds(200) {
        let text = small(seed, Features { selection: seed % 3 == 0, ..Features::default() });
        let (program, mut rng) = (Program::parse(&text).unwrap(), Rng::with_seed(seed));
        let procedure = &program.procedures[rng.usize(3..8)];
        let arguments: Vec<&str> =
            (0..procedure.arity).map(|_| ["X", "Y", "_", "1", "2", "f(Z)"][rng.usize(..6)]).collect();
        let goal = format!("{}({})", procedure.name, arguments.join(", "));
        let report = program
            .evaluation()
            .threads(1)
            .check()
            .goal(&goal)
            .run()
            .unwrap_or_else(|error| panic!("{text}\n{goal}\n{error}"));
        assert_eq!(report.verdict(), Verdict::Agreement, "seed {seed}\n{text}\n{report}");
        answered +=
            usize::from(!answers(program.evaluation().query(&goal).unwrap().bottom_up(Engine::Fixpoint)).is_empty());
    }
    assert!(answered > 30);
}

#[test]
fn faults_planted_in_either_engine_are_caught() {
    let program = Program::parse("e(1, 2). e(2, 3). e(3, 4). e(4, 4). p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z). q(X, Y) :- p(X, Y), \\+ e(X, Y). r(X, Y) :- e(X, Y), X \\= Y.").unwrap();
    for (planted, expected) in [
        ("the fixpoint stops early", "p(1, 4) is only in the machine"),
        ("the fixpoint ignores a negation", "q(1, 2) is only in the fixpoint"),
        ("the machine loses a clause", "p(1, 4) is only in the fixpoint"),
        ("the machine ignores a difference", "r(4, 4) is only in the machine"),
    ] {
        let mut probe = Probe::default();
        probe.planted = planted;
        let report = probe.during(|| program.evaluation().check().run()).unwrap();
        assert!(
            report.verdict() == Verdict::Disagreement && report.to_string().contains(expected),
            "{planted}:\n{report}"
        );
    }
}

fn term(rng: &mut Rng, depth: u8) -> String {
    match rng.u8(..if depth == 0 { 8 } else { 11 }) {
        choice @ 0..8 => ["_A", "_B", "_C", "_D", "_", "_A", "a", "1.5"][usize::from(choice)].into(),
        8 => format!("s({})", term(rng, depth - 1)),
        _ => format!("[{}|{}]", term(rng, depth - 1), term(rng, depth - 1)),
    }
}

/// A goal that calls only the procedures below a level.
fn goal(rng: &mut Rng, level: u8, depth: u8) -> String {
    if depth == 0 {
        return match rng.u8(..10) {
            0 => "!".into(),
            1 | 2 => format!("{} = {}", term(rng, 1), term(rng, 2)),
            _ => format!("p{}({}, {}, {})", rng.u8(..level), term(rng, 1), term(rng, 1), term(rng, 0)),
        };
    }
    let [a, b, c] = [(); 3].map(|()| goal(rng, level, depth - 1));
    match rng.usize(..6) {
        0 => format!("({a} ; {b})"),
        1 => format!("({a} -> {b} ; {c})"),
        2 => format!("\\+ {a}"),
        3 => format!("{a}, {b}"),
        _ => a,
    }
}

/// A program with no recursion, so that its search is finite. A `pure` one has only calls, equations and disjunctions.
fn layered(seed: u64, pure: bool) -> String {
    let (mut rng, mut text) = (Rng::with_seed(seed), String::new());
    for level in [0, 0, 0, 0, 1, 1, 1, 2, 2] {
        let body = if level == 0 {
            "true".into()
        } else {
            format!("{}, {}", goal(&mut rng, level, 1), goal(&mut rng, level, 0))
        };
        text += &format!("p{level}({}, {}, {}) :- {body}.\n", term(&mut rng, 2), term(&mut rng, 1), term(&mut rng, 0));
    }
    if pure { text.replace('!', "true").replace("\\+", "").replace("->", ",") } else { text }
}

#[test]
fn the_models_of_the_algebra_give_the_machines_answers() {
    let mut count = 0;
    for seed in seeds(600) {
        let text = layered(seed, seed % 2 == 0);
        let program = Program::parse(&text).unwrap();
        let query = || program.evaluation().threads(1).query("p2(X, Y, Z)").unwrap().strategy(Strategy::DepthFirst);
        let all = |query: Query<'_>| query.answers::<Vec<Term>>().unwrap();
        let mut expected = all(query());
        for method in [Method::Continuations, Method::Streams, Method::Forests] {
            assert_eq!(all(query().search(method)), expected, "seed {seed}, {method:?}\n{text}");
        }
        expected.sort();
        for method in [Method::Matrices, Method::ForestsByLevel].into_iter().filter(|_| seed % 2 == 0) {
            let mut found = all(query().search(method));
            found.sort();
            assert_eq!(found, expected, "seed {seed}, {method:?}\n{text}");
        }
        count += expected.len();
    }
    assert!(count > 2000);
}

#[test]
fn the_search_agrees_with_the_fixpoint_on_random_programs() {
    let mut opinions = Cases::default();
    let mut ended = 0;
    for seed in seeds(12) {
        let text = small(seed, Features::default());
        let report = Program::parse(&text).unwrap().evaluation().threads(1).check().with_search(true).run().unwrap();
        assert_eq!(report.verdict(), Verdict::Agreement, "seed {seed}\n{text}\n{report}");
        for line in report.to_string().lines().filter(|line| line.starts_with("  the search")) {
            opinions.count(!line.contains("no opinion"));
            ended += usize::from(line.contains("ended"));
        }
    }
    // The search has no tables, so it cannot see that a left recursion with no rows has none.
    opinions.assert_few_undecided(8);
    assert!(ended > 40);
}

#[test]
fn the_rewriting_and_the_compiled_machine_give_the_same_answers_in_order() {
    let mut count = 0;
    for seed in seeds(600) {
        let text = layered(seed, false);
        let (program, mut trace) = (Program::parse(&text).unwrap(), std::io::sink());
        let query = || program.evaluation().threads(1).query("p2(X, Y, Z)").unwrap().strategy(Strategy::DepthFirst);
        let compiled = answers(query());
        assert_eq!(compiled, answers(query().trace(&mut trace)), "seed {seed}\n{text}");
        count += compiled.len();
    }
    assert!(count > 2000);
}

#[test]
fn collection_keeps_what_choices_and_frames_need() {
    let program = Program::parse(
        "tree(0, leaf(_)) :- !. tree(N, t(L, X, R)) :- M is N - 1, tree(M, L), member(X, [N, 2.5]), length(_, 3), tree(M, R).
         sum(leaf(V), S, S) :- V = S. sum(t(L, X, R), A, S) :- sum(L, A, B), C is B + X, sum(R, C, S).
         all(Sums) :- findall(S, (tree(3, T), sum(T, 0, S)), List), sort(List, Sums).",
    )
    .unwrap();
    let query = || answers(program.evaluation().query("all(S)").unwrap());
    let mut probe = Probe::default();
    probe.planted = "garbage is collected often";
    assert_eq!(probe.during(query), query());
    assert!(
        query()[0].starts_with("S = [10.5, 11.0, 11,") && probe.reached.lock().unwrap().contains("garbage collection")
    );
}

#[test]
fn the_machine_answers_what_the_fixpoint_does_over_open_rows() {
    for text in [
        "p(a, a, a, a). p(C, B, C, B) :- p(_, _, B, g(C, B)).",
        "any(_). e(a). e(b). bad(a). p(f(X)) :- any(X), \\+ bad(X), e(X). p(X) :- p(f(X)).",
        "twice(A, f(A, A)). p(f(a, a)). p(X) :- twice(X, Y), p(Y).",
        "next(A, s(A)). next(A, t(A)). p(s(t(s(s(t(s(s(s(t(s(o))))))))))). p(X) :- next(X, Y), q(Y). q(X) :- p(X).",
    ] {
        let program = Program::parse(text).unwrap();
        let report = program.evaluation().check().run().unwrap();
        assert_eq!(report.verdict(), Verdict::Agreement, "{text}\n{report}");
    }
}

#[test]
fn an_accumulator_may_grow_while_the_input_shrinks() {
    let program = Program::parse("twice([], A, A). twice([H|T], A, R) :- twice(T, [H, H|A], R).").unwrap();
    let query = program.evaluation().query("twice([a, b, c, d, e, f, g, h, i, j], [], [X, X, Y|_])").unwrap();
    assert_eq!(answers(query.strategy(Strategy::Tabled)), ["X = j, Y = i"]);
}
