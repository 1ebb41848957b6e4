//! `emden query`, and the machine's views of a program.

mod common;
use common::Folder;

const ADD: &str = "add(o, X, X).\nadd(s(X), Y, s(Z)) :- add(X, Y, Z).";

fn ask(program: &str, goal: &str, options: &[&str]) -> common::Outcome {
    Folder::with_program(program).emden(&[&["query", "p.pl", goal], options].concat())
}

#[test]
fn the_papers_appendix_is_reproduced() {
    let translation = "add : 3 → 3
  = ⟨o, π1, π1⟩
  ∪ I35; ⟨π1 s, π2, π3 s, π1, π3⟩; W; (id2 × add); W°; I35°
      where W = ⟨π1, π3, π4, π2, π5⟩\n";
    assert_eq!(Folder::with_program(ADD).emden(&["show", "p.pl", "allegory"]).ok(), translation);
    let steps = "  ⟨π1 s, π2, π3⟩; add
⇒ ⟨π1 s, π2, π3⟩; ⟨o, π1, π1⟩ ∪ …
⇒ 0 ∪ ⟨π1 s, π2, π3⟩; I35; ⟨π1 s, π2, π3 s, π1, π3⟩; W; (id2 × add); W°; I35°
⇒ ⟨π1 s, π2, π3⟩; I35; ⟨π1 s, π2, π3 s, π1, π3⟩; W; (id2 × add); W°; I35°
⇒ (⟨π1 s, π2, π3⟩ | ⟨π1 s, π2, π3, π4, π5⟩); ⟨π1 s, π2, π3 s, π1, π3⟩; W; (id2 × add); W°; I35°
⇒ (⟨π1 s, π2, π3 s⟩ | ⟨π1 s, π2, π3 s, π1, π3⟩); W; (id2 × add); W°; I35°
⇒ (⟨π1 s, π2, π3 s⟩ | ⟨π1 s, π3 s, π1, π2, π3⟩); (id2 × add); W°; I35°
⇒ (⟨π1 s, π2, π3 s⟩ | ⟨π1 s, π3 s, [⟨π1, π2, π3⟩; ⟨o, π1, π1⟩]⟩); W°; I35° ∪ …
⇒ (⟨o s, π1, π1 s⟩ | ⟨o s, π1 s, [⟨o, π1, π1⟩]⟩); W°; I35° ∪ …
⇒ (⟨o s, π1, π1 s⟩ | ⟨o s, π1 s, o, π1, π1⟩); W°; I35° ∪ …
⇒ (⟨o s, π1, π1 s⟩ | ⟨o s, π1, π1 s, o, π1⟩); I35° ∪ …
⇒ ⟨o s, π1, π1 s⟩ ∪ …\n";
    let traced = ask(ADD, "add(s(X), Y, Z)", &["--limit", "1", "--trace"]);
    assert_eq!((&*traced.err, &*traced.out), (steps, "X = o, Z = s(Y)\n"));
    assert_eq!(ask(ADD, "add(s(X), Y, Z)", &["--limit", "2"]).ok(), "X = o, Z = s(Y)\nX = s(o), Z = s(s(Y))\n");
}

#[test]
fn the_code_of_append_is_two_tests_and_a_jump() {
    let code = Folder::with_program("app([], Y, Y). app([H|X], Y, [H|Z]) :- app(X, Y, Z).")
        .emden(&["show", "p.pl", "code"])
        .ok();
    assert!(code.contains("if X1 is [], try 1"), "{code}");
    assert!(
        code.ends_with(
            "clause 2\n    testp '.'/2, X1, new X4, new X1\n    testp '.'/2, X3, old X4, new X3\n    execute app/3\n"
        ),
        "{code}"
    );
}

#[test]
fn ordinary_prolog_gives_prologs_answers() {
    let program = ":- op(700, xfx, likes). ann likes bob. n(1). n(2). n(3). first(X) :- n(X), X > 1, !. first(9).
        inner(X) :- ( n(X), X > 1, ! ; X = 0 ). inner(8). word --> [a], ( word -> [] ; \"b\" ). same(X, X).";
    for (goal, expected) in [
        ("first(X) ; inner(X)", "X = 2|X = 2"),
        ("n(X), ( X =:= 2 -> Y = two ; \\+ X = 1, Y = other )", "X = 2, Y = two|X = 3, Y = other"),
        ("call((n(X), !)) ; call(n, X)", "X = 1|X = 1|X = 2|X = 3"),
        ("findall(_X-_Y, (n(_X), _X < 3), L)", "L = [1-_A, 2-_B]"),
        ("T = (A likes B), call(T)", "T = (ann likes bob), A = ann, B = bob"),
        ("phrase(word, [a, a, 98])", "true"),
        ("functor(T, f, 2), arg(1, T, x), T =.. L, copy_term(T, C)", "T = f(x, _A), L = [f, x, _A], C = f(x, _B)"),
        ("arg(N, f(a, b), X)", "N = 1, X = a|N = 2, X = b"),
        ("msort([b, 1, f(x), a, 1.0, b], M), sort(M, S)", "M = [1.0, 1, a, b, b, f(x)], S = [1.0, 1, a, b, f(x)]"),
        (
            "atom_codes(A, [104, 105]), atom_chars(A, C), number_codes(N, \"-12\"), atom_length(A, L)",
            "A = hi, C = [h, i], N = -12, L = 2",
        ),
        ("append(X, Y, [a]), length(X, N)", "X = [], Y = [a], N = 0|X = [a], Y = [], N = 1"),
        (
            "atomic(1.5), var(_), \\+ compound(a), compare(O, 1, a), X is 2 ** 62 + 1",
            "O = (<), X = 4611686018427387905",
        ),
        ("write(f('A', 1+2*3, [x], \"s\")), nl, writeq('A'), nl", "f(A,1+2*3,[x],s)|'A'|true"),
        ("same(X, f(X)) ; X = f(Y), same(Y, g(X))", "false"),
        ("same(X, Y)", "X = Y"),
    ] {
        assert_eq!(ask(program, goal, &["--strategy", "dfs"]).ok().trim_end().replace('\n', "|"), expected, "{goal}");
    }
    ask(program, "assertz(n(4))", &[]).assert_ends(1, &["the built-in assertz/1 is not supported", "<goal>:1:1"]);
    ask(program, "X is Y + 1", &["--strategy", "dfs"]).assert_ends(1, &["a variable where a value is needed"]);
    Folder::with_program("p(X) :- append(X, _, [a]).").run(&[]).assert_ends(1, &["append/3", "emden query"]);
}

#[test]
fn datalog_ends_whatever_its_order() {
    let program = "e(a, b). e(b, a). e(b, c). p(X, Z) :- p(Y, Z), p(X, Y). p(X, Y) :- e(X, Y). q(X, N) :- N > 2, \\+ e(X, c), aggregate_all(count, p(X, _), N), e(X, _).";
    for options in [&[][..], &["--strategy", "tabled"], &["--engine", "fixpoint"]] {
        assert_eq!(ask(program, "q(X, N)", options).ok(), "X = a, N = 3\n");
        assert_eq!(ask(program, "p(c, _)", options).ok(), "false\n");
        assert_eq!(ask(program, "q(X, N)", &[options, &["--format", "csv"]].concat()).ok(), "X,N\na,3\n");
    }
    assert_eq!(ask(&format!(":- table p/2. {program}"), "p(a, c), !", &["--strategy", "dfs"]).ok(), "true\n");
    ask(program, "p(c, _)", &["--strategy", "dfs", "--timeout", "0.2"]).assert_ends(4, &["time limit"]);
    ask("p :- \\+ q. q :- p.", "p", &[]).assert_ends(1, &["through recursion"]);
}

#[test]
fn the_fixpoint_computes_only_what_a_goal_demands() {
    let program = "app([], Y, Y). app([H|X], Y, [H|Z]) :- app(X, Y, Z).
        fib(0, 0). fib(1, 1). fib(N, F) :- N > 1, A is N - 1, B is N - 2, fib(A, G), fib(B, H), F is G + H.";
    let answers = ask(program, "app(X, Y, [a,b,c])", &["--engine", "fixpoint"]).ok();
    assert_eq!(answers, "X = [], Y = [a, b, c]\nX = [a], Y = [b, c]\nX = [a, b], Y = [c]\nX = [a, b, c], Y = []\n");
    for options in [["--engine", "fixpoint"], ["--strategy", "tabled"]] {
        assert_eq!(ask(program, "fib(80, F)", &options).ok(), "F = 23416728348467685\n");
    }
}

#[test]
fn memory_bounds_recursion_and_a_loop_needs_little() {
    let program = "len([], 0). len([_|T], N) :- len(T, M), N is M + 1. loop(0) :- !. loop(N) :- length(_, 20), M is N - 1, loop(M).";
    assert_eq!(ask(program, "length(_L, 1000000), len(_L, N)", &[]).ok(), "N = 1000000\n");
    assert_eq!(ask(program, "loop(400000)", &["--max-memory", "100M"]).ok(), "true\n");
}
