//! The algebra of goals: Wand's examples, fair search, and the forest drawn.

mod common;
use common::Folder;
use emden::search::{Goal, Method, Procedure, variables};
use emden::{ErrorKind, Program, Term};

const DEPTH_FIRST: [Method; 3] = [Method::Continuations, Method::Streams, Method::Forests];
const METHODS: [Method; 5] =
    [Method::Continuations, Method::Streams, Method::Forests, Method::Matrices, Method::ForestsByLevel];

fn cons(head: &Term, tail: &Term) -> Term {
    Term::compound(".", [head.clone(), tail.clone()])
}

fn nil() -> Term {
    Term::list([])
}

fn answers<const N: usize>(goal: &Goal, wanted: [&Term; N], method: Method) -> Vec<String> {
    goal.solve(wanted, method).take(5).map(|row| format!("{:?}", row.unwrap())).collect()
}

/// The clauses of `Append`, with `at_end` as the body of the first.
fn append_clauses(append: &Procedure, at_end: Goal) -> Procedure {
    let [y, a, d, u, v] = &variables();
    Procedure::matching([&nil(), y, y], at_end)
        | Procedure::matching([&cons(a, d), u, &cons(a, v)], append.call([d, u, v]))
}

fn append() -> Procedure {
    Procedure::recursive(|append| append_clauses(append, Goal::succeed()))
}

fn rev() -> Procedure {
    let [x, y, z, a, d] = &variables();
    let rev1 = Procedure::recursive(|rev1| {
        Procedure::matching([&nil(), z, z], Goal::succeed())
            | Procedure::matching([&cons(a, d), y, z], rev1.call([d, &cons(a, y), z]))
    });
    Procedure::matching([x, y], rev1.call([x, &nil(), y]))
}

#[test]
fn append_splits_a_list_in_every_way() {
    let [x, y] = &variables();
    for method in METHODS {
        let goal = append().call([x, y, &vec!["a", "b"].into()]);
        assert_eq!(answers(&goal, [x, y], method), ["[[], [a, b]]", "[[a], [b]]", "[[a, b], []]"]);
        assert_eq!(answers(&append().call([x, &nil(), y]), [x, y], method)[2], "[[A, B], [A, B]]");
    }
}

#[test]
fn rev_has_a_local_procedure() {
    let [x] = &variables();
    for method in METHODS {
        assert_eq!(answers(&rev().call([&vec![1, 2, 3].into(), x]), [x], method), ["[[3, 2, 1]]"]);
    }
}

#[test]
fn append1_gives_one_answer() {
    let [x, y] = &variables();
    let append1 = Procedure::recursive(|append1| {
        Procedure::bind_failure(|exit| append_clauses(append1, Goal::succeed() | Goal::fail_to(exit)))
    });
    for method in METHODS {
        let goal = append1.call([x, y, &vec!["a", "b"].into()]) | Goal::unify(x, "other");
        let mut found = answers(&goal, [x, y], method);
        found.sort();
        assert_eq!(found, ["[[], [a, b]]", "[other, A]"]);
    }
}

#[test]
fn not_is_made_of_bind_failure_and_fail_to() {
    let not = |goal: Goal| Goal::bind_failure(|exit| (goal & Goal::fail_to(exit)) | Goal::succeed());
    let [x] = &variables();
    let starts_with_two = Goal::exists(|[rest]| append().call([&vec![2].into(), rest, x]));
    let lists = Goal::any([vec![1], vec![2, 1], vec![3]].map(|list| Goal::unify(x, list)));
    for method in METHODS {
        for negation in [not(starts_with_two.clone()), !starts_with_two.clone()] {
            assert_eq!(answers(&(lists.clone() & negation), [x], method), ["[[1]]", "[[3]]"]);
        }
    }
}

#[test]
fn local_variables_are_new_each_time() {
    let [x, y] = &variables();
    let twice = Goal::unify(x, 1).local([x]) & Goal::unify(x, 2).local([x]) & Goal::unify(y, x);
    assert_eq!(answers(&twice, [x, y], Method::default()), ["[A, A]"]);
}

#[test]
fn an_added_clause_is_seen_by_the_recursive_calls() {
    let [x] = &variables();
    let even = Procedure::recursive(|even| Procedure::matching([Term::compound("ss", [x.clone()])], even.call([x])));
    let goal = even.call([Term::compound("ss", ["o".into()])]);
    assert_eq!(answers(&goal, [], Method::default()), [""; 0]);
    even.add_clause(|_| Procedure::matching(["o"], Goal::succeed()));
    assert_eq!(answers(&goal, [], Method::default()), ["[]"]);
}

#[test]
fn misuse_is_an_error() {
    let (mut exit, mut inner) = (None, None);
    drop(Goal::bind_failure(|name| {
        exit = Some(name);
        Goal::fail()
    }));
    drop(Procedure::recursive(|this| {
        inner = Some(this.clone());
        append()
    }));
    for goal in [Goal::fail_to(exit.unwrap()), inner.unwrap().call([1]), Goal::call("absent", [1])] {
        for method in METHODS {
            let outcomes: Vec<_> =
                goal.solve([1], method).map(|outcome| outcome.map_err(|error| error.kind())).collect();
            assert_eq!(outcomes, [Err(ErrorKind::Program)]);
        }
    }
}

#[test]
fn deep_recursion_needs_no_deep_stack() {
    let work = || {
        let program = Program::parse("len([], 0). len([_|T], N) :- len(T, M), N is M + 1.").unwrap();
        let ([reversed, n], list) = (&variables(), Term::from(Vec::from_iter(0..30_000)));
        let goal = rev().call([&list, reversed]) & Goal::call("len", [reversed, n]);
        for method in [Method::Continuations, Method::Streams] {
            assert_eq!(program.evaluation().solve(&goal, [n], method).next().unwrap().unwrap(), [30_000.into()]);
        }
        let nested = (0..30_000).fold(Goal::succeed(), |goal, _| (goal & Goal::succeed()) | Goal::fail());
        for method in METHODS {
            assert_eq!(nested.solve([n], method).count(), 1);
        }
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

#[test]
fn cuts_and_built_ins_give_the_machines_answers() {
    let program = Program::parse(
        "n(1). n(2). n(3). first(X) :- n(X), X > 1, !. first(9).
         sign(X, S) :- ( n(X), X > 1 -> S = big ; S = none ).
         ab --> [a], ( ab ; [] ), [b].",
    )
    .unwrap();
    for goal in [
        "n(Y), first(X)",
        "sign(X, S) ; sign(1, S)",
        "n(X), \\+ (n(_Y), !, _Y = X)",
        "G = (n(X), !), call(G), n(Y)",
        "findall(_X-_, n(_X), L), length(L, N), keysort(L, K), msort([b, 1, f(x), b], M), sort(M, S)",
        "aggregate_all(sum(_X), (n(_X) ; n(_X)), S), aggregate_all(max(_Y), n(_Y), M), aggregate_all(count, fail, C)",
        "functor(T, f, 2), arg(N, T, a), T =.. L, copy_term(T, U), V =.. [g, T], functor(V, F, A), arg(1, V, W)",
        "between(1, 3, X), compare(O, X, 2), X \\= 3, atom_concat(A, B, ab), atom_length(A, N)",
        "member(X, [_, a, 1, 2.0, \"s\", f(x), []]), member(T, [var, nonvar, atom, number, integer, float, string, compound, atomic, callable, is_list, ground]), call(T, X)",
        "length(L, 4), phrase(ab, L), maplist(atom_codes, L, M), permutation([1, 2], P)",
        "op(700, xfx, is_a), X = is_a(a, b), write(X), nl, writeq('A b')",
        "X = f(X) ; X is 1 / 0",
        "call(_)",
    ] {
        let outcome = |method: Option<Method>| {
            let (query, mut text) =
                (program.evaluation().query(goal).unwrap().strategy(emden::Strategy::DepthFirst), Vec::new());
            let each = |answer: &emden::Answer<'_>, out: &mut dyn std::io::Write| {
                writeln!(out, "{answer}").unwrap();
                std::ops::ControlFlow::Continue(())
            };
            let ending = method.into_iter().fold(query, emden::Query::search).for_each(&mut text, each);
            String::from_utf8(text).unwrap() + &ending.err().map_or(String::new(), |error| error.to_string())
        };
        assert!(!outcome(None).is_empty(), "{goal}");
        for method in DEPTH_FIRST {
            assert_eq!(outcome(Some(method)), outcome(None), "{goal}");
        }
    }
}

#[test]
fn breadth_first_search_is_fair_and_gives_the_cheapest_first() {
    let folder = Folder::with_program(
        "p(X) :- p(X). p(a).
         cost(three) :- two. cost(one). cost(two) :- one. two :- one. one.
         loop :- loop. loop :- loop. cut :- loop, !.
         stuck(1) :- \\+ loop. stuck(2) :- findall(x, loop, _). stuck(3) :- cut. stuck(4) :- between(1, inf, N), N < 0. stuck(5) :- two.
         late(X) :- \\+ cost(X), X \\= b, kind(X). kind(one). kind(b). kind(c).",
    );
    let bfs =
        |goal: &str, options: &[&str]| folder.emden(&[&["query", "p.pl", goal, "--strategy", "bfs"], options].concat());
    assert_eq!(bfs("p(X)", &["--limit", "1"]).ok(), "X = a\n");
    assert_eq!(bfs("cost(X)", &[]).ok(), "X = one\nX = two\nX = three\n");
    assert_eq!(bfs("stuck(X)", &["--limit", "1"]).ok(), "X = 5\n");
    assert_eq!(bfs("late(X)", &[]).ok(), "X = c\n");
    bfs("loop", &["--timeout", "0.2"]).assert_ends(4, &["time limit"]);
    assert_eq!(folder.emden(&["query", "p.pl", "cost(X)", "--engine", "search"]).ok(), "X = three\nX = one\nX = two\n");
    folder
        .emden(&["query", "p.pl", "p(X)", "--engine", "search", "--strategy", "tabled"])
        .assert_ends(2, &["no tables"]);
}

#[test]
fn the_forest_is_drawn_to_a_depth() {
    let folder = Folder::with_program("p(X) :- p(X). p(X) :- q(X, _). p('\"a\\\\N&'). q(_, _) :- fail.");
    let tree = |options: &[&str]| folder.emden(&[&["query", "p.pl", "p(X)", "--tree"], options].concat()).ok();
    let text = r#"?- p(X)
└─ p(X)
   ├─ p(X)
   │  ├─ p(X) …
   │  ├─ q(X, _1) …
   │  └─ answer: X = '"a\\N&'
   ├─ q(X, _2)
   │  └─ fails
   └─ answer: X = '"a\\N&'
"#;
    assert_eq!(tree(&["2"]), text);
    let dot = tree(&["1", "--format", "dot"]);
    assert!(
        dot.contains(r#"n4 [label="answer: X = '\"a\\\\N&amp;'" style=filled"#) && dot.contains("n1 -> n4;"),
        "{dot}"
    );
}

#[test]
fn check_takes_a_third_opinion() {
    let folder = Folder::with_program("p(X, Y) :- e(X, Y). p(X, Z) :- p(X, Y), e(Y, Z). q(X) :- \\+ e(_, X), e(X, _).")
        .and("e.csv", "1,2\n2,3\n");
    let report = folder.emden(&["check", "p.pl", "--search"]).ok();
    assert!(
        report.contains("the search was stopped after 3 rows: agree")
            && report.contains("the search ended with 1 rows: agree"),
        "{report}"
    );
    let outcome = folder.and("out/p.csv", "1,2\n").and("out/q.csv", "1\n7\n").emden(&[
        "check",
        "p.pl",
        "--search",
        "--against",
        "out",
    ]);
    assert!(outcome.status == 3 && outcome.out.contains("p(1, 3) is only in the search"), "{}", outcome.out);
    assert_eq!(outcome.out.matches("q(7) is only in the files").count(), 2);
}
