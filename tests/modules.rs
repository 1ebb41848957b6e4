//! Modules: imports, renaming, parameters, and their faults.

mod common;
use common::Folder;

const CLOSURE: &str = ":- module(closure, [path/2]).
path(X, Y) :- step(X, Y).
path(X, Z) :- path(X, Y), step(Y, Z).
step(X, Y) :- edge(X, Y), X \\= Y.";

fn with_closure(program: &str) -> Folder {
    Folder::with_program(program).and("lib/closure.pl", CLOSURE)
}

#[test]
fn one_closure_module_serves_two_graphs_on_every_engine() {
    let folder = with_closure(
        ":- use_module(lib/closure, [path/2 as drive], [edge/2 = road]).
         :- use_module('lib/closure.pl', [path/2 as ride/2], [edge/2 = rail/2]).
         rail(a, c). rail(c, c). step(own, own).
         only(X, Y) :- drive(X, Y), \\+ ride(X, Y).",
    )
    .and("road.csv", "a,b\nb,c\n");
    let model = "drive(a, b).\ndrive(a, c).\ndrive(b, c).\nride(a, c).\nonly(a, b).\nonly(b, c).\n";
    for engine in common::ENGINES {
        assert_eq!(folder.run(&["--engine", engine]).ok(), model);
    }
    for options in [["--engine", "machine"], ["--engine", "fixpoint"], ["--strategy", "bfs"]] {
        let goal = ["query", "p.pl", "drive(a, X), ride(a, X)", "--limit", "1"];
        assert_eq!(folder.emden(&[&goal[..], &options].concat()).ok(), "X = c\n");
    }
    folder.emden(&["check", "p.pl"]).ok();
    let flat = folder.emden(&["show", "p.pl", "procedural"]).ok();
    assert_eq!(folder.and("p.pl", flat).run(&[]).ok(), model);
}

#[test]
fn a_parameter_is_passed_on_by_name_and_may_depend_on_the_module() {
    let folder = with_closure(":- use_module(cycles). edge(1, 2). edge(2, 1). edge(2, 3).").and(
        "cycles.pl",
        "{ :- module(cycles, [cyclic/1]), :- use_module(lib/closure), cyclic{ (X) :- {path(X, X)} } }",
    );
    assert_eq!(folder.run(&[]).ok(), "cyclic(1).\ncyclic(2).\n");
    let both_ways =
        with_closure(":- use_module(lib/closure). :- output(path/2). edge(1, 2). edge(Y, X) :- path(X, Y).");
    assert_eq!(both_ways.run(&["--count"]).ok(), "path\t4\n");
}

#[test]
fn a_module_that_many_import_is_there_once() {
    let mut folder = Folder::with_program(":- use_module(m39). :- use_module(m0). :- use_module(m0, [p0/1 as again]).")
        .and("m0.pl", ":- module(m0, [p0/1]). :- input(p0/1).")
        .and("p0.csv", "x\n");
    for level in 1..40 {
        let imports: String = (0..level).map(|lower| format!(":- use_module(m{lower}).\n")).collect();
        let text = format!(":- module(m{level}, [p{level}/1]).\n{imports}p{level}(X) :- p{}(X).", level - 1);
        folder = folder.and(&format!("m{level}.pl"), text);
    }
    assert_eq!(folder.run(&[]).ok(), "p39(x).\nagain(x).\n");
    assert_eq!(folder.emden(&["show", "p.pl", "procedural"]).ok().matches("input").count(), 1);
}

#[test]
fn goals_passed_as_terms_mean_the_modules_procedures() {
    let module = ":- module(m, [all/1, map/2, op(700, xfx, from)]).
        n(1). n(2). twice(X, Y) :- Y is 2 * X.
        all(L) :- findall(Y, (n(X), given(X), apply(twice(X), Y)), L).
        apply(G, Y) :- call(G, Y).
        map(G, L) :- maplist(G, [1, 2], M), maplist(twice, M, L).";
    let folder =
        Folder::with_program(":- use_module(m). n(7). twice(_, no). given(2). next(X, Y) :- Y is X + 1. a from b.")
            .and("m.pl", module);
    for engine in ["machine", "search"] {
        let answer = folder.emden(&["query", "p.pl", "all(A), map(next, B), a from C", "--engine", engine]).ok();
        assert_eq!(answer, "A = [4], B = [4, 6], C = b\n");
    }
}

#[test]
fn a_module_run_alone_outputs_its_exports() {
    assert_eq!(Folder::with_program(CLOSURE).and("edge.csv", "1,2\n").run(&[]).ok(), "path(1, 2).\n");
}

#[test]
fn faults_of_modules_are_named() {
    for (program, parts) in [
        ("edge(1, 2). p(X) :- step(X, _).", &["step/2 is private to the module closure", "p.pl:2:21"][..]),
        ("edge(1, 2). p(X) :- closure:step(X, _).", &["private procedures are invisible"]),
        (":- use_module(lib/closure, [step/2]).", &["step/2 is private to the module closure", "[path/2]"]),
        ("path(1, 2).", &["a clash of names: path/2 is imported from the module closure, and defined here too"]),
        (":- use_module(lib/closure, all, [edge/2 = road]).", &["a clash of names", "also from the module closure"]),
        (":- use_module(lib/closure, [], [arc/2 = road]).", &["arc/2 is not among the parameters", "[edge/2]"]),
        (":- use_module(lib/closure, [], [edge/2 = road/3]).", &["road/3 cannot stand for a procedure of 2"]),
        (":- use_module(a).", &["a cycle of imports: a.pl -> b.pl -> a.pl", "b.pl:1:"]),
        (":- use_module(absent).", &["there is no module absent"]),
        (":- use_module(plain).", &["plain.pl is not a module"]),
        (":- use_module(hollow).", &["p/1 is exported, and not defined", "hollow.pl:1:"]),
        ("", &["unknown procedure edge/2", "closure.pl:4:15"]),
    ] {
        with_closure(&format!(":- use_module(lib/closure).\n{program}"))
            .and("a.pl", ":- module(a, []). :- use_module(b).")
            .and("b.pl", ":- module(b, []). :- use_module(a).")
            .and("plain.pl", "p(1).")
            .and("hollow.pl", ":- module(hollow, [p/1]).")
            .run(&[])
            .assert_ends(1, parts);
    }
    let folder = with_closure(":- use_module(lib/closure, except([path/2])). edge(1, 2).");
    folder.emden(&["query", "p.pl", "path(X, Y)"]).assert_ends(1, &["path/2 of the module closure is not imported"]);
    folder.emden(&["query", "p.pl", "'closure:step'(X, Y)"]).assert_ends(1, &["private"]);
}
