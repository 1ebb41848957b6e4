//! `emden lint`, and the listing of all errors by every command.

mod common;
#[path = "common/typing.rs"]
mod typing;
use common::Folder;
use typing::edit;

/// The lines of a program's messages in the short format.
fn messages(folder: &Folder, options: &[&str]) -> Vec<String> {
    let outcome = folder.emden(&[&["lint", "p.pl", "--message-format", "short"], options].concat());
    assert_eq!(outcome.status, i32::from(outcome.out.contains(": error: ")), "{}{}", outcome.out, outcome.err);
    outcome.out.lines().map(String::from).collect()
}

/// Holds a program's messages to the comments that end its lines: a line has one just if `marker` and some of the
/// message's words end it. `run` must list the same errors.
#[track_caller]
fn assert_messages(program: &str, marker: &str) {
    let folder = Folder::with_program(program);
    let expected = Vec::from_iter(
        program.lines().zip(1..).filter_map(|(line, number)| Some((number, line.split_once(marker)?.1))),
    );
    let found = messages(&folder, &[]);
    let is_it = |((number, words), line): (&(i32, &str), &String)| {
        line.starts_with(&format!("p.pl:{number}:")) && line.contains(words)
    };
    assert!(expected.len() == found.len() && expected.iter().zip(&found).all(is_it), "{}", found.join("\n"));
    let errors = found.iter().filter(|line| line.contains(": error: ")).count();
    if errors > 0 {
        let run = folder.run(&[]);
        assert_eq!(
            (run.status, run.err.lines().filter(|line| line.starts_with("error: ")).count()),
            (1, errors),
            "{}",
            run.err
        );
    }
}

#[test]
fn all_independent_errors_of_a_souffle_program_come_in_order() {
    assert_messages(
        r#".type Name <: symbol
.type Age <: nubmer //! undefined type nubmer
.type Ages = Age | number
.decl person(name: Name, age: Age)
.decl edge(a: number b: number) //! expected `,` or `)`
.dcl node(a: number) //! found `.dcl`
.decl n, m(x: number)
.decl s(x: symbol)
.decl twice(x: number)
.decl twice(x: symbol) //! redefinition of the relation twice
n(x) :- edge(x, _), node(x), person(_, x), twice(x).
n(x) :- m(x) m(x). //! expected `,`, `;` or `.`
n(x) :- mm(x). //! undefined relation mm
n(x) :- m(x, 1). //! wrong arity
n(x) :- s(x), x > 1, x < 9. //! type mismatch
n(z) :- z = y + y. //! ungrounded variable y
n(1)
m(x) :- n(x). //! expected `.` or `:-`
s("open). //! quote is not closed
n(x) :- m(x), !n(x). //! through recursion
.output absent //! undefined relation absent
.init g = Graph //! undefined component Graph
n(x) :- g.edge(x).
.comp Broken { .decl r(x: number) r(1 2). r("a"). } //! expected `,` or `)`
n(x) :- (m(x) ; n(x)), s(x). //! type mismatch
"#,
        "//! ",
    );
}

#[test]
fn all_independent_errors_of_a_prolog_program_come_in_order() {
    assert_messages(
        r#":- output(p/1).
:- tabel(p/1). %! unknown directive
edge(a, b).
broken(X :- edge(X, _). %! expected `,` or `)`
p(X) :- broken(X), unended(X), quoted(X).
p(X) :- egde(X, _). %! unknown procedure egde/2
p(X) :- edge(X). %! wrong arity
unended(a)
p(c). %! expected an operator
quoted('a). %! quote is not closed
p(X) :- edge(X, _), X is bar(1). %! bar/1 is not a function
p(X) :- edge(X, _), Y > Y. %! needs a value for the variable Y
p('\q'). %! unknown escape
p(X) :- edge(X, _), q.
q :- \+ q. %! through recursion
"#,
        "%! ",
    );
}

#[test]
fn ordinary_prolog_has_no_false_errors() {
    let search = "max(X, Y, X) :- X >= Y, !.\nmax(_, Y, Y).\nall(L) :- findall(X, member(X, [a]), L), length(L, _).";
    assert_messages(search, "%! ");
    assert_messages(
        "f(0, 1).\nf(N, F) :- N > 0, M is N - 1, f(M, G), F is N * G. %! warning: the comparison needs",
        "%! ",
    );
    assert_messages(":- module(m, [p/1]).\np(X) :- parameter(X).", "%! ");
    assert_messages("move(a, b).\nwins(X) :- move(X, Y), \\+ wins(Y).", "%! ");
    let elsewhere = Folder::with_program("p(X) :- edge(X).").and("facts/edge.csv", "\"never read");
    assert_eq!((messages(&elsewhere, &[]).len(), messages(&elsewhere, &["-F", "facts"]).len()), (1, 0));
}

#[test]
fn a_missing_file_is_the_only_error_that_is_listed() {
    assert_messages("#include \"types.dl\" //! cannot find the included file\n.decl r(x: Missing)\nr(F(1)).", "//! ");
    assert_messages(":- use_module(graphs). %! there is no module\np(X) :- path(X, _).", "%! ");
}

#[test]
fn a_type_error_names_both_types_and_points_at_both_declarations() {
    let types = ".type A <: symbol .type B <: symbol .type U = A | B\n.decl a(x: A)\n.decl b(x: B)\n.decl u(x: U)\n.decl n(x: number)\n";
    let lint = |rule: &str| Folder::with_program(&format!("{types}{rule}")).emden(&["lint", "p.pl"]);
    let unrelated = lint("b(x) :- a(x).");
    unrelated.assert_ends(1, &["x is A, which is not a subtype of B", "p.pl:6:3", "p.pl:2:12", "p.pl:3:12"]);
    assert!(!unrelated.err.contains("as("), "{}", unrelated.err);
    lint("a(x) :- u(x).").assert_ends(1, &["x is U, which is not a subtype of A", "as(…, A)"]);
    lint("n(x) :- a(x).").assert_ends(1, &["found A, wanted number", "p.pl:2:12", "p.pl:5:12"]);
    lint("u(x) :- a(x), b(x).").assert_ends(1, &["used as A and as B", "p.pl:2:12", "p.pl:3:12"]);
    let component =
        lint(".comp C<T> { .decl r(x: T) r(x) :- n(x). }\n.init good = C<number>\n.init bad = C<A> .init worse = C<A>");
    component.assert_ends(1, &["in the instance bad", "p.pl:8:7"]);
    assert_eq!(component.err.matches("error: ").count(), 1);
}

#[test]
fn an_error_of_stratification_shows_each_rule_of_the_cycle() {
    let program = ".decl a, b, c()\na() :- !b().\nb() :- c().\nc() :- a().";
    let parts = ["a/0 -> b/0 -> c/0 -> a/0", "2 | a() :- !b().", "3 | b() :- c().", "4 | c() :- a()."];
    Folder::with_program(program).run(&[]).assert_ends(1, &parts);
}

const SUSPECT: &str = ".decl e, f(x: number, y: number) .input e, f
.decl few(x: number) few(1). few(2).
.decl none(x: number) //! [no-rules-nor-facts]
.decl r, s, ring(x: number, y: number)
ring(x, z) :- ring(x, y), e(y, z). //! [no-base-case]
r(x, z) :- e(x, _), f(_, z). //! [large-product]
r(x, y) :- e(x, _), few(y).
r(x, x) :- e(x, _), f(_, _).
r(x, y) :- e(x, _), f(y, _), x < y.
s(x, y) :- e(x, y) ; s(y, x).
s(x, 1) :- e(x, lone). //! [var-appears-once]
";

#[test]
fn each_warning_has_a_name_that_turns_it_off() {
    assert_messages(SUSPECT, "//! ");
    assert_messages(
        ":- input(e/2).\nring(X) :- ring(Y), e(Y, X). %! [no-base-case]\nr(X, Y) :- e(X, _), e(Y, _). %! [large-product]",
        "%! ",
    );
    let folder = Folder::with_program(SUSPECT).and("e.facts", "").and("f.facts", "");
    assert_eq!(messages(&folder, &["--wno=no-base-case,large-product", "--wno", "var-appears-once"]).len(), 1);
    assert_eq!(folder.run(&["--wno=var-appears-once"]).err, "");
    folder.emden(&["lint", "p.pl", "--deny-warnings"]).assert_ends(1, &["--wno=no-base-case"]);
    folder.emden(&["lint", "p.pl", "--deny-warnings", "--wno=all"]).ok();
}

#[test]
fn json_has_an_object_a_line() {
    let folder = Folder::with_program(".decl é(x: number)\né(1). é(1, 2).\né(x) :- é(x), é(lone).");
    let outcome = folder.emden(&["lint", "p.pl", "--message-format", "json"]);
    let objects: Vec<serde_json::Value> = outcome.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let summary = |it: &serde_json::Value| {
        ["severity", "name", "file", "line", "column", "length"].map(|key| it[key].to_string()).join(" ")
    };
    let summaries: Vec<String> = objects.iter().map(summary).collect();
    assert_eq!(summaries, [r#""error" null "p.pl" 2 7 1"#, r#""warning" "var-appears-once" "p.pl" 3 17 4"#]);
    assert_eq!((outcome.status, &objects[0]["notes"][0]["line"]), (1, &1.into()));
}

#[test]
fn only_an_evaluation_needs_the_functor_library() {
    let folder =
        Folder::with_program(".functor f(x: number): number .decl e, r(x: number) .output r e(1). r(@f(x)) :- e(x).");
    folder.run(&[]).assert_ends(1, &["libfunctors.so"]);
    folder.emden(&["lint", "p.pl"]).ok();
    folder.run(&["--show=parse-errors"]).ok();
    for view in ["procedural", "plan", "allegory", "code", "graph"] {
        folder.emden(&["show", "p.pl", view]).ok();
    }
}

#[test]
fn a_depfile_names_the_outputs_the_sources_and_the_inputs() {
    let folder = Folder::with_program(
        "#include \"my types.dl\"\n.decl e, unused, r(x: N) .input e, unused .output r r(x) :- e(x).",
    )
    .and("my types.dl", ".type N <: number")
    .and("$in/e.facts", "1\n");
    folder.run(&["-F", "$in", "-D", "out", "--depfile", "r.d"]).ok();
    let rules = "out/r.csv: $$in/e.facts \\\n  my\\ types.dl \\\n  p.pl\n$$in/e.facts:\nmy\\ types.dl:\np.pl:\n";
    assert_eq!(folder.read("r.d"), rules);
    folder.run(&["-F", "$in", "-D", "a;b", "--depfile", "r.d"]).assert_ends(1, &["make cannot read the name"]);
    assert_eq!(folder.read("r.d"), rules);
}

#[test]
fn programs_that_are_edited_at_random_are_linted_without_a_panic_or_a_hang() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let entries = |folder: &str| std::fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries("tests/dialect").map(|case| case.join("p.dl")).chain(entries("benches/programs")).collect();
    files.extend([root.join("src/syntax/library/grammars.pl"), root.join("tests/lint/features.dl")]);
    files.sort();
    let seeds = std::env::var("EMDEN_SEEDS").map_or(20, |count| count.parse().unwrap());
    let folder = Folder::with_program("");
    let reader = emden::Reader::new().timeout(std::time::Duration::from_secs(60));
    let mut refused = 0;
    for (file, seed) in files.iter().flat_map(|file| (0..seeds).map(move |seed| (file, seed))) {
        let mut text = String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned();
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..random.u8(1..4) {
            edit(&mut text, &mut random);
        }
        std::fs::write(folder.path("p.pl"), &text).unwrap();
        let lint = std::panic::catch_unwind(|| reader.lint(folder.path("p.pl"), None).unwrap());
        let lint = lint.unwrap_or_else(|_| panic!("{} with the seed {seed}:\n{text}", file.display()));
        assert!(lint.errors().iter().chain(lint.warnings()).all(|message| !message.to_string().is_empty()));
        refused += usize::from(!lint.errors().is_empty());
    }
    assert!(refused > files.len() * usize::try_from(seeds).unwrap() / 3);
    assert!(reader.lint(root.join("tests/lint/features.dl"), None).unwrap().errors().is_empty());
}
