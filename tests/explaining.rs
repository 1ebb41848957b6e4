//! `why`, the profile, the graph and the REPL.

mod common;
use common::Folder;

const GRAPH: &str = "path(X, Y) :- edge(X, Y).
path(X, Z) :- path(X, Y), edge(Y, Z), \\+ shut(Z).
shut(d).
";

fn graph() -> Folder {
    Folder::with_program(GRAPH).and("edge.csv", "a,b\nb,c\nc,d\na,e\ne,f\nf,c\n")
}

#[test]
fn a_proof_is_shortest_and_goes_down_to_the_input_rows() {
    let proof = "path(a, c)  % by the rule at p.pl:2
├─ path(a, b)  % by the rule at p.pl:1
│  └─ edge(a, b)  % a row of edge.csv
├─ edge(b, c)  % a row of edge.csv
└─ \\+shut(c)  % holds
";
    assert_eq!(graph().emden(&["why", "p.pl", "path(a, c)."]).ok(), proof);
}

#[test]
fn each_rule_of_an_absent_fact_shows_where_it_fails() {
    let reasons = "path(a, d)  % does not hold
├─ path(X, Y)  % fails in the rule at p.pl:1
│  └─ edge(a, d)  % fails
└─ path(X, Z)  % fails in the rule at p.pl:2
   ├─ path(a, c)  % holds
   ├─ edge(c, d)  % holds
   └─ \\+shut(d)  % fails
";
    assert_eq!(graph().emden(&["why", "p.pl", "path(a, d)"]).ok(), reasons);
    assert!(graph().emden(&["why", "p.pl", "edge(d, a)"]).ok().contains("is not a row of edge.csv"));
    assert!(graph().emden(&["why", "p.pl", "shut(a)"]).ok().contains("is not among the facts that start at p.pl:3"));
    graph().emden(&["why", "p.pl", "path(a, X)"]).assert_ends(1, &["cannot have variables"]);
    graph().emden(&["why", "p.pl", "pth(a, b)"]).assert_ends(1, &["did you mean path/2?"]);
}

#[test]
fn a_proof_is_found_in_an_endless_model_and_shares_its_parts() {
    let folder = Folder::with_program("n(0).\nn(Y) :- n(X), n(X), Y is X + 1.");
    let proof = folder.emden(&["why", "p.pl", "n(5000)"]).ok();
    assert_eq!((proof.lines().count(), proof.matches("as above").count()), (15_001, 4999));
}

#[test]
fn a_best_row_has_a_proof_and_a_beaten_one_says_so() {
    let folder = Folder::with_program(
        ":- table d(_, min).\nd(a, 0).\nd(Y, M) :- d(X, N), e(X, Y, W), M is N + W.\ne(a, b, 9). e(a, c, 1). e(c, b, 1).",
    );
    let proof = folder.emden(&["why", "p.pl", "d(b, 2)"]).ok();
    assert!(
        proof.contains("├─ d(c, 1)  % by the rule at p.pl:3") && proof.contains("d(a, 0)  % a fact at p.pl:2"),
        "{proof}"
    );
    assert!(
        folder.emden(&["why", "p.pl", "d(b, 9)"]).ok().contains("is not kept, though it follows by the rule at p.pl:3")
    );
}

#[test]
fn text_stays_text_in_graphviz_and_json() {
    let folder = Folder::with_program(".decl E(x: symbol)\n.decl P(x: symbol)\n.input E\nP(x) :- E(x).")
        .and("E.facts", "\"]; a -> b &lt;\n");
    let why = |format: &str| folder.emden(&["why", "p.pl", r#"P("\"]; a -> b &lt;")"#, "--format", format]).ok();
    assert!(why("dot").contains(r#"n1 [label="E(\"\\\"]; a -> b &amp;lt;\")\na row of"#), "{}", why("dot"));
    let json: serde_json::Value = serde_json::from_str(&why("json")).unwrap();
    let root = serde_json::json!({"goal": r#"P("\"]; a -> b &lt;")"#, "basis": "rule", "file": "p.pl", "line": 4, "premises": [1]});
    assert_eq!((&json["holds"], &json["nodes"][0], &json["nodes"][1]["basis"]), (&true.into(), &root, &"input".into()));
}

#[test]
fn the_profile_ranks_rules_and_relations() {
    let folder = Folder::with_program("few(X) :- between(1, 7, X).\nmany(X, Y) :- few(X), between(1, 1000, Y).");
    for engine in ["fixpoint", "tables"] {
        let outcome = folder.run(&["--count", "--profile=rows", "--engine", engine]);
        let rows = outcome
            .err
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()))
            .filter(|cells| cells.len() > 4 && cells[4].contains('/'));
        let rows: Vec<String> = rows.map(|cells| format!("{} {}", cells[1], cells[4..].join(" "))).collect();
        assert_eq!(rows, ["7,000 many/2 at p.pl:2", "7 few/1 at p.pl:1", "7,000 many/2", "7 few/1"], "{}", outcome.err);
        assert_eq!(outcome.ok(), "few\t7\nmany\t7000\n");
    }
}

#[test]
fn the_graph_has_strata_and_marks_negation() {
    let dot = graph().emden(&["show", "p.pl", "graph"]).ok();
    for part in [
        "label=\"stratum 3\"",
        "n0 [label=\"path/2\" style=filled",
        "n2 [label=\"edge/2\" style=dashed]",
        "n0 -> n0;",
        "n1 -> n0 [color=red",
    ] {
        assert!(dot.contains(part), "no {part} in\n{dot}");
    }
}

#[test]
fn the_repl_keeps_its_state_through_errors_and_reloads() {
    let lines = "path(f, X).\n:add edge(c, g)\n:add oops(\nfar(X) :- path(f, X), X \\= c.\n:reload\nfar(X)\nwhy edge(c, g)\n:run far\n:forget\npath(f, g).\n:quit\npath(a, b).";
    let outcome = graph().typed(&["repl", "p.pl"], lines);
    assert_eq!(outcome.out, "X = c\nX = g\nedge(c, g)  % a fact at <added>:1\nfar(g).\nfalse\n");
    outcome.assert_ends(1, &["oops("]);
    assert_eq!(graph().typed(&["repl"], ":add p(1)\np(X), Y is X + 1\n").ok(), "X = 1, Y = 2\n");
}

#[test]
fn each_command_has_examples_and_completions() {
    let (folder, commands) = (graph(), ["run", "query", "check", "why", "show", "repl", "watch", "completions"]);
    let script = folder.emden(&["completions", "bash"]).ok();
    for command in commands {
        assert!(folder.emden(&[command, "--help"]).ok().contains("Examples:") && script.contains(command), "{command}");
    }
}

#[test]
fn a_table_for_people_is_aligned() {
    let (program, mut text) =
        (emden::Program::parse(":- output(t(name, n)). t(東京, 7). t('a\\nb', 1234).").unwrap(), Vec::new());
    program.model().unwrap().export(&emden::Export::new().aligned(true), &mut text).unwrap();
    assert_eq!(
        String::from_utf8(text).unwrap(),
        "t/2: 2 rows\n  name       n\n  ──────  ────\n  'a\\nb'  1234\n  東京       7\n"
    );
}

#[test]
fn a_clause_that_needs_its_callers_values_has_a_proof() {
    let folder = Folder::with_program("fact(0, 1).\nfact(N, F) :- N > 0, M is N - 1, fact(M, G), F is N * G.");
    let proof = folder.emden(&["why", "p.pl", "fact(2, 2)"]).ok();
    assert!(
        proof.starts_with("fact(2, 2)  % by the rule at p.pl:2\n├─ fact(1, 1)  % by the rule at p.pl:2\n"),
        "{proof}"
    );
    assert!(proof.contains("fact(0, 1)  % a fact at p.pl:1") && !proof.contains("fact(2)"), "{proof}");
    let reasons = folder.emden(&["why", "p.pl", "fact(2, 3)"]).ok();
    assert!(reasons.contains("does not hold") && reasons.contains("3 is 2*1  % fails"), "{reasons}");
}

#[test]
fn a_pair_of_a_large_class_is_proved_by_the_links_between_its_values() {
    let folder = Folder::with_program(":- equivalence(same/2).\nsame(X, Y) :- between(1, 50000, X), Y is X + 1.");
    let proof = folder.emden(&["why", "p.pl", "same(703, 700)"]).ok();
    let steps: Vec<&str> = proof.lines().filter_map(|line| line.split_once("same(")).map(|step| step.1).collect();
    let link = |from: u32| format!("{from}, {})  % by the rule at p.pl:2", from + 1);
    assert_eq!(steps, ["703, 700)  % by the equivalence at p.pl:1".into(), link(702), link(701), link(700)]);
}

const SOUFFLE: &str = r#".type P = [a: symbol, n: unsigned]
.type T = Leaf {} | Box {p: P}
.decl edge(x: symbol, y: symbol) .input edge
.decl path(x: symbol, y: symbol) .output path
path(x, y) :- edge(x, y).
.decl r(t: T, n: unsigned, id: number) .output r
r($Box([x, n]), n + 1, autoinc()) :- edge(x, y), !edge(y, _), n = count : { edge(_, _) }, n < 7, x < y."#;

fn souffle() -> Folder {
    Folder::with_program(SOUFFLE).and("edge.facts", "a\tb\nb\tc\n")
}

#[test]
fn a_proof_of_a_souffle_program_is_in_its_notation() {
    for size in ["32", "64"] {
        let proof = souffle().emden(&["why", "p.pl", r#"r($Box(["b", 2]), 3, 0)"#, "--word-size", size]).ok();
        let goals: Vec<&str> =
            proof.lines().map(|it| it.trim_start_matches(['├', '└', '─', ' ']).split("  %").next().unwrap()).collect();
        let expected = [
            r#"r($Box(["b", 2]), 3, 0)"#,
            r#"edge("b", "c")"#,
            r#"!edge("c", _)"#,
            "2 = count : { edge(_, _) }",
            "2 < 7",
        ];
        assert_eq!(goals, [&expected[..], &[r#""b" < "c""#, "3 = 2 + 1", "0 = autoinc()"]].concat());
    }
}

#[test]
fn goals_and_rules_may_be_typed_in_souffles_notation() {
    let ask = |goal: &str| souffle().emden(&["query", "p.pl", goal]).ok();
    assert_eq!(ask(r#"path("a", to)"#), "to = b\n");
    assert_eq!(ask("path(x, y), !edge(y, _)"), "x = b, y = c\n");
    assert_eq!(ask("path(x, y)"), "x = a, y = b\nx = b, y = c\n");
    assert_eq!([ask("path(a, b)"), ask("path(a, X)"), ask("path(q, z)")], ["true\n", "X = b\n", "false\n"]);
    assert_eq!(souffle().and("edge.facts", "x\ty\n").emden(&["query", "p.pl", "path(x, y)"]).ok(), "true\n");
    let lines = "path(x,y) :- edge(y,x).\npath(\"c\", w)\nlong(s) :- path(\"a\", t), s = cat(t, t).\nlong(S)\n.decl z(n: number)\n:add z(1 + 2)\nz(n)";
    assert_eq!(souffle().typed(&["repl", "p.pl"], lines).ok(), "w = b\nS = bb\nn = 3\n");
    souffle().typed(&["repl", "p.pl"], "path(x, y) :- edge(x, z).").assert_ends(1, &["ungrounded variable y"]);
}
