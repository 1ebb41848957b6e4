//! Soufflé's dialect, a feature at a time.

mod common;
use common::Folder;

/// Runs a program, and checks it too. Gives the rows of `r`, with spaces for tabs and bars between rows.
#[track_caller]
fn rows_with(program: &str, options: &[&str]) -> String {
    let folder = Folder::with_program(&format!("{program}\n.output r"));
    let read = |engine: &str| {
        folder.run(&[options, &["--engine", engine]].concat()).ok();
        folder.read("r.csv").trim_end().replace('\t', " ").replace('\n', "|")
    };
    let checked = folder.emden(&[&["check", "p.pl"], options].concat());
    assert!(
        checked.status == 0 || checked.out.contains("other rows would be right too"),
        "{}{}",
        checked.out,
        checked.err
    );
    assert_eq!(read("tables"), read("fixpoint"));
    read("fixpoint")
}

#[track_caller]
fn rows(program: &str) -> String {
    rows_with(program, &[])
}

#[track_caller]
fn assert_refused(program: &str, parts: &[&str]) {
    Folder::with_program(program).run(&[]).assert_ends(1, parts);
}

#[test]
fn functors_compute_in_wrapping_words() {
    for (kind, cases) in [
        (
            "number",
            "2147483647 + 1 => -2147483648; -7 / 2 => -3; -7 % 2 => -1; -2 ^ 2 => -4; 1 bshl 33 => 2; -8 bshru 28 => 15",
        ),
        (
            "number",
            "6 band 3 bor 8 bxor 1 => 11; lnot 0 land 5 => 1; max(1, 9, 4) => 9; strlen(\"abc\") => 3; to_number(\"0x10\") => 16",
        ),
        ("unsigned", "0 - 1 => 4294967295; as(-1, unsigned) / 2u => 2147483647; to_unsigned(2.9) => 2; 0b101 => 5"),
        ("float", "0.1 => 0.100000001; 1.0 / 0 => inf; to_float(3) / 2 => 1.5; 10.0 ^ 10 => 1e+10"),
        (
            "symbol",
            "cat(\"a\", to_string(1.5), \"b\") => a1.500000b; substr(\"hello\", 1, 3) => ell; min(\"b\", \"a\") + \"c\" => ac",
        ),
        ("number", "range(5, 0, -2) => 1|3|5; range(2, 0) => 1|2"),
    ] {
        for (expression, value) in cases.split("; ").map(|case| case.split_once(" => ").unwrap()) {
            assert_eq!(rows(&format!(".decl r(x: {kind}) r({expression}).")), value, "{expression}");
        }
    }
    let wide = ".decl r(x: number, u: unsigned) r(2147483647 + 1, u) :- u = 0 - 1, u > 5.";
    assert_eq!(rows_with(wide, &["--word-size", "64"]), "2147483648 18446744073709551615");
}

#[test]
fn rules_have_heads_disjunctions_and_constraints() {
    let words = ".decl w, r, s(x: symbol) w(\"ab\"). w(\"abb\"). w(\"c\").";
    assert_eq!(
        rows(&format!("{words} s(x), r(x) :- w(x), !(match(\"ab+\", x), !contains(\"bb\", x) ; false).")),
        "abb|c"
    );
    assert_eq!(rows(&format!("{words} r(x) :- w(x), (x > \"b\" ; (strlen(x) + 1) = 3).")), "ab|c");
    assert_eq!(rows(".decl a, r(x: number) a(5). a(7). r(autoinc()) :- a(_x)."), "0|1");
    assert_eq!(rows(".decl r(x: float) r(0.0). r(x + 1) :- r(x), x = -0.0."), "0|1");
}

#[test]
fn aggregates_nest_and_have_witnesses() {
    let marks = ".decl m(who: symbol, mark: number) m(\"a\", 1). m(\"a\", 4). m(\"b\", 4). m(\"c\", 2).";
    assert_eq!(
        rows(&format!("{marks} .decl r(w: symbol, n: number) r(w, n) :- n = max x : {{ m(w, x) }}.")),
        "a 4|b 4"
    );
    assert_eq!(
        rows(&format!(
            "{marks} .decl r(s: number, c: number, f: float) r(sum x : m(_, x), count : m(_, 9), mean to_float(x) : m(_, x))."
        )),
        "11 0 2.75"
    );
    assert_eq!(
        rows(&format!("{marks} .decl r(n: number) r(n) :- n = count : {{ m(w, x), x = min y : m(w, y) }}.")),
        "3"
    );
    assert_refused(
        &format!("{marks} .decl r(w: symbol, n: number) r(w, n) :- n = count : m(w, _)."),
        &["witness problem: w"],
    );
}

#[test]
fn records_and_data_types_are_read_matched_and_written() {
    let types = ".type L = [head: symbol, tail: L] .type T = Leaf {} | Node {l: L, f: float}";
    let program = format!(
        "{types} .decl i, r(t: T) .input i .output r r($Node([\"z\", t], f * 2)) :- i($Node([_, t], f)). r(t) :- i(t), t = $Leaf()."
    );
    let folder = Folder::with_program(&program).and("i.facts", "\u{feff}$Node([a, [\"b,]\", nil]], 1.25)\r\n$Leaf\r\n");
    folder.run(&[]).ok();
    assert_eq!(folder.read("r.csv"), "$Leaf\n$Node([z, [b,], nil]], 2.5)\n");
    assert_eq!(rows(".type E = A {} | B {} .decl r(x: number) r(ord($B())). r(y) :- p = [2, 3], p = [_, y]."), "1|3");
}

#[test]
fn type_errors_are_reported_at_their_source() {
    let types = ".type A <: symbol .type B <: symbol .type U = A | B\n.decl a(x: A) .decl u(x: U) .decl n(x: number)\n";
    assert_refused(&format!("{types}u(x) :- a(x).\na(x) :- u(x)."), &["not a subtype of A", "p.pl:4:3"]);
    assert_refused(&format!("{types}n(x) :- a(x)."), &["the variable x is symbol, where number is needed", "p.pl:3:3"]);
    assert_refused(&format!("{types}n(x + y) :- n(x)."), &["ungrounded variable y"]);
    assert_refused(&format!("{types}.type V = A | number"), &["mixes symbol and number"]);
    assert_refused(&format!("{types}.functor f(x: number): number\nn(@f(1))."), &["user-defined functor f"]);
    Folder::with_program(&format!("{types}a(x) :- u(x).")).run(&["--legacy"]).ok();
    Folder::with_program(&format!("{types}a(as(x, A)) :- u(x).")).run(&[]).ok();
}

#[test]
fn relations_close_choose_subsume_and_stop() {
    assert_eq!(rows(".decl r(a: number, b: number) eqrel r(1, 2). r(5, 5)."), "1 1|1 2|2 1|2 2|5 5");
    assert_eq!(rows(".decl r(a: number, b: number) choice-domain a, b r(1, 1). r(1, 2). r(2, 1). r(2, 2)."), "1 1|2 2");
    let paths = ".decl e(a: number, b: number, w: number) e(0, 1, 5). e(0, 2, 1). e(2, 1, 1). e(1, 0, 1).
        .decl r(n: number, d: number) btree_delete r(0, 0). r(b, d + w) :- r(a, d), e(a, b, w).";
    assert_eq!(rows(&format!("{paths} r(n, d) <= r(n, e) :- e <= d.")), "0 0|1 2|2 1");
    assert_eq!(rows(&format!("{paths} r(n, d) <= r(n, e) :- e < d + 0.")), "0 0|1 2|2 1");
    assert_eq!(rows(".decl r(n: number) .limitsize r(n=3) r(0). r(n + 1) :- r(n)."), "0|1|2");
    let huge = Folder::with_program(".decl r(a: number, b: number) eqrel .printsize r r(0, range(0, 100000)).");
    assert_eq!(huge.run(&["--max-memory", "200M"]).ok(), "r\t10000000000\n");
}

#[test]
fn components_inherit_take_types_and_override() {
    let program = ".comp Graph<T> { .decl e(a: T, b: T) overridable e(a, a) :- e(a, _). .decl p(a: T, b: T) p(a, b) :- e(a, b). }
        .comp Plain<T> : Graph<T> { .override e } .comp Both { .init g = Graph<number> .init h = Plain<number> g.e(1, 2). h.e(3, 4). }
        .init x = Both .decl r(a: number, b: number) r(a, b) :- x.g.p(a, b) ; x.h.p(a, b).";
    assert_eq!(rows(program), "1 1|1 2|3 4");
}

#[test]
fn inline_relations_take_their_values_from_their_callers() {
    let program = ".decl near(a: number, b: number) inline near(a, b) :- a = b + 1 ; b = a + 1. .decl n, r(x: number) brie magic n(1). n(2). n(9).
        r(x) :- n(x), !near(x, 3), x < 5. r(y) :- r(x), n(y), near(x, y). .plan 0: (2, 1, 3)";
    assert_eq!(rows(program), "1|2");
}

#[test]
fn the_preprocessor_needs_no_other_program_and_points_into_the_original() {
    let program = "#include \"lib.dl\"\n.include \"lib.dl\"\n#if defined(N) && N * 2 > 5\nROW(a, N)\n#elif 1\nROW(b, 0)\n#else\n#error no\n#endif";
    let library = ".once\n#define ROW(name, ...) \\\n  r(#name, __VA_ARGS__). r(\"p\", 1 ## 0).\n.decl r(s: symbol, n: number)\n.output r\n";
    let folder = Folder::with_program(program).and("lib/lib.dl", library);
    folder.emden(&["-c", "-I", "lib", "-M", "N=3 X", "p.pl"]).ok();
    assert_eq!(folder.read("r.csv"), "a\t3\np\t10\n");
    folder.run(&[]).assert_ends(1, &["cannot find the included file lib.dl", "p.pl:1:10"]);
    folder
        .and("lib/lib.dl", format!("{library}r(1 2)."))
        .run(&["-I", "lib"])
        .assert_ends(1, &["lib.dl:6:5", "6 | r(1 2)."]);
    assert_refused("#include \"p.pl\"", &["more than 200 deep"]);
}

#[test]
fn each_way_of_writing_reads_back() {
    let heading = ".type P = [a: number, b: symbol] .decl r(s: symbol, u: unsigned, f: float, p: P)";
    let expected =
        "---------------\nr\ns\tu\tf\tp\n===============\nit's \"x\", y\t4294967295\t0.5\t[-1, z]\n===============\n";
    for parameters in [
        "delimiter=\"::\", headers=true",
        "rfc4180=true",
        "compress=true",
        "IO=jsonfile",
        "IO=jsonfile, format=object",
        "IO=sqlite",
    ] {
        let writer = format!(
            "{heading} r(\"it's \\\"x\\\", y\", 4294967295, 0.5, [-1, \"z\"]). .output r(filename=\"f\", {parameters})"
        );
        let folder = Folder::with_program(&writer);
        folder.run(&[]).ok();
        assert!(
            folder.emden(&["check", "p.pl", "--against", "."]).ok().contains("compared whole: agree"),
            "{parameters}"
        );
        let reader = folder.and("p.pl", format!("{heading} .input r(filename=\"f\", {parameters}) .output r"));
        assert_eq!(reader.run(&["-D-"]).ok(), expected, "{parameters}");
    }
}

#[test]
fn standard_streams_and_chosen_columns() {
    let folder = Folder::with_program(
        ".decl r(a: symbol, b: number) .input r(IO=stdin, columns=\"2:0\") .output r(IO=stdout) .printsize r",
    );
    let printed = common::emden_in(&folder.path(""), &["p.pl"], "1\tskipped\t\"q\"\textra\n").ok();
    assert_eq!(printed, "---------------\nr\n===============\n\"q\"\t1\n===============\nr\t1\n");
    common::emden_in(&folder.path(""), &["p.pl"], "1\ta\tb\n2147483648\ta\tb\n")
        .assert_ends(1, &["fits i32", "<standard input>:2:1"]);
}

#[test]
fn queries_and_views_work_on_the_dialect() {
    let folder = Folder::with_program(
        ".decl e, p(a: symbol, b: symbol) .output p e(\"a\", \"b\"). p(x, cat(y, \"!\")) :- e(x, y), strlen(x) > 0.",
    );
    assert_eq!(folder.emden(&["query", "p.pl", "p(a, Y)"]).ok(), "Y = 'b!'\n");
    ["plan", "allegory", "code"]
        .iter()
        .for_each(|view| assert!(folder.emden(&["show", "p.pl", view]).ok().contains("strlen")));
    assert_eq!(
        Folder::with_program(&folder.emden(&["show", "p.pl", "procedural"]).ok()).run(&[]).ok(),
        "p(a, 'b!').\n"
    );
}

#[test]
fn goals_and_added_clauses_take_names_and_symbols_as_the_program_writes_them() {
    let folder = Folder::with_program(".decl Edge(a: symbol, b: symbol)\nEdge(\"a\", \"B\").");
    for engine in ["machine", "fixpoint", "search"] {
        assert_eq!(folder.emden(&["query", "p.pl", "Edge(\"a\", Y)", "--engine", engine]).ok(), "Y = 'B'\n");
    }
    let lines = ":add Edge(\"a\", \"c\")\nto(Y) :- Edge(\"a\", Y), Y \\= \"B\".\nto(Y)";
    assert_eq!(folder.typed(&["repl", "p.pl"], lines).ok(), "Y = c\n");
}

/// A rule with eight disjunctions, which is 256 ways. `test` has `K` for the number of each.
fn with_many_tests(beginning: &str, test: &str) -> String {
    let tests: Vec<String> = (0..8).map(|number| test.replace('K', &number.to_string())).collect();
    format!("{beginning}, {}.", tests.join(", "))
}

#[test]
fn many_disjunctions_mean_what_their_ways_do() {
    let facts = r#".type Low <: number .type High <: number .type Both = Low | High
        .decl n, r(x: number) n(range(0, 12)). .decl w(x: symbol, n: number) w("a", 3). w("b", 20).
        .decl low(x: Low) low(1). .decl high(x: High) high(9). .decl both(x: Both) both(1). both(5). both(9)."#;
    for (beginning, test, expected) in [
        ("r(x) :- n(x)", "(x < K ; x > K)", "8|9|10|11"),
        ("r(x) :- n(x)", "!(x = K, !w(_, x))", "3|8|9|10|11"),
        ("r(x) :- n(x)", "(w(yK, x), yK != \"b\" ; w(\"b\", yK), yK = x + 19)", "1|3"),
        ("r(x) :- n(x)", "(x = 0 ; r(x - 4) ; x > 10 + K)", "0|4|8"),
        ("r(x) :- n(x), x != 0", "(12 / x = 1 ; x = K)", "7|8|9|10|11"),
        ("r(x) :- n(x)", "(to_float(x) = 2.0 ; x > 3 + K)", "2|11"),
        (".decl l(x: Low) r(x) :- l(x). l(x) :- both(x)", "(low(x) ; low(x), x > K)", "1"),
        (".decl c(k: number, x: number) choice-domain k r(x) :- c(_, x). c(0, x) :- n(x)", "(x > 8 ; x < K + 1)", "9"),
        (".decl odd(x: number) inline odd(x) :- x % 2 = 1. r(x) :- n(x)", "(odd(x) ; x > 2 + K)", "1|3|5|7|9|10|11"),
    ] {
        let folder = Folder::with_program(&format!("{facts} {} .output r", with_many_tests(beginning, test)));
        folder.run(&[]).ok();
        assert_eq!(folder.read("r.csv").trim_end().replace('\n', "|"), expected, "{test}");
    }
    let unbound = with_many_tests("r(x) :- n(x)", "(x < K ; yK > x + yK)");
    assert_refused(&format!("{facts} {unbound}"), &["ungrounded variable y0"]);
}
