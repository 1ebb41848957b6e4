//! Functors from a shared library, which the system's C++ compiler builds from `functors/library.cpp`.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod common;
use common::{ENGINES, Folder};
use emden::Reader;
use std::sync::OnceLock;

const DECLARATIONS: &str = "
    .type List = [head: symbol, tail: List]
    .type Colour = Red {} | Blue {}
    .type Shape = Square {side: float} | Dot {} | Box {width: number, colour: Colour}
    .functor answer(): number
    .functor negated(number): number
    .functor complement(unsigned): unsigned
    .functor scaled(float, number): float
    .functor same_address(symbol, symbol): number
    .functor nothing(number): symbol
    .functor parsed(symbol): number
    .functor halved(number): number
    .functor spread(number, float, number, float, number, float, number, float, number, float, number, float,
                    unsigned, float, float, float, symbol, float): symbol
    .functor joined(symbol, symbol): symbol stateful
    .functor reversed(List): List stateful
    .functor next_shape(Shape): Shape stateful
    .functor surveyed(): number stateful
    .functor unchanged(number): List stateful
    .functor length_of(number): number stateful
    .functor head(List): symbol stateful
    .functor endless(): List stateful
    .functor absent(number): number
";

fn library(bits: &str) -> &'static [u8] {
    static BUILT: [OnceLock<Vec<u8>>; 2] = [OnceLock::new(), OnceLock::new()];
    BUILT[usize::from(bits == "64")].get_or_init(|| {
        let folder = Folder::with_program("").and("library.cpp", include_str!("functors/library.cpp"));
        folder.shell(&format!("${{CXX:-c++}} -std=c++17 -O1 -shared -fPIC -DBITS={bits} library.cpp -o built")).ok();
        std::fs::read(folder.path("built")).unwrap()
    })
}

/// A program whose output is `r`, with these attributes.
fn program(attributes: &str, rules: &str) -> Folder {
    Folder::with_program(&format!("{DECLARATIONS} .decl r({attributes}) .output r\n{rules}"))
}

/// The rows of `r`, which must be the same in each engine.
fn rows_with(bits: &str, attributes: &str, rules: &str) -> String {
    let folder = program(attributes, rules).and("libfunctors.so", library(bits));
    let run = |engine| {
        folder.run(&["--word-size", bits, "--engine", engine]).ok();
        folder.read("r.csv").trim_end().replace('\t', " ").replace('\n', "|")
    };
    let all: Vec<String> = ENGINES.iter().map(|&engine| run(engine)).collect();
    assert!(all.iter().all(|rows| *rows == all[0]), "{all:?}");
    all[0].clone()
}

#[track_caller]
fn assert_rows(attributes: &str, rules: &str, expected: &str) {
    for bits in ["32", "64"] {
        assert_eq!(rows_with(bits, attributes, rules), expected, "{bits} bits");
    }
}

#[track_caller]
fn assert_fails(attributes: &str, rules: &str, parts: &[&str]) {
    program(attributes, rules).and("libfunctors.so", library("32")).run(&[]).assert_ends(1, parts);
}

#[test]
fn plain_functors_take_numbers_floats_and_symbols() {
    assert_rows("a: number, b: number, c: float", "r(@answer(), @negated(7), @scaled(1.25, -3)).", "42 -7 -3.75");
    assert_eq!(rows_with("32", "a: unsigned", "r(@complement(1))."), "4294967294");
    assert_eq!(rows_with("64", "a: unsigned", "r(@complement(1))."), "18446744073709551614");
    assert_eq!(rows_with("64", "a: number", "r(@negated(5000000000))."), "-5000000000");
    assert_rows(
        "a: symbol",
        "r(@spread(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, \"é\", 17)).",
        "é 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17",
    );
}

#[test]
fn equal_symbols_have_one_address() {
    assert_rows("a: number, b: number", r#"r(@same_address("ab", cat("a", "b")), @same_address("ab", "a"))."#, "1 0");
}

#[test]
fn stateful_functors_take_and_make_symbols_records_and_branches() {
    assert_rows(
        "a: symbol",
        r#"r(@joined("short", "and one too long for a string's own buffer"))."#,
        "short+and one too long for a string's own buffer",
    );
    assert_rows("a: List", r#"r(@reversed(nil)). r(@reversed(["a", ["b", nil]]))."#, "nil|[b, [a, nil]]");
    assert_rows(
        "a: Shape",
        "r($Square(2)). r($Box(1, $Blue())). r(@next_shape(s)) :- r(s).",
        "$Dot|$Square(2)|$Square(2.5)|$Box(1, $Blue)|$Box(2, $Red)",
    );
    for bits in ["32", "64"] {
        let folder = program("a: number", "r(@surveyed()).").and("libfunctors.so", library(bits));
        folder.run(&["--word-size", bits]).ok();
        assert_eq!(folder.read("r.csv"), "1111\n");
    }
}

#[test]
fn all_threads_call_at_once_and_check_agrees() {
    let rules = r#".decl n(x: number) n(x) :- x = range(0, 40000).
        r(x, @head(@reversed(["a", [@joined(to_string(x % 977), to_string(@negated(x))), nil]]))) :- n(x)."#;
    let folder = program("x: number, y: symbol", rules).and("libfunctors.so", library("32"));
    folder.run(&["-j", "4"]).ok();
    assert!(folder.read("r.csv") == (0..40000).map(|x| format!("{x}\t{}+{}\n", x % 977, -x)).collect::<String>());
    folder.emden(&["check", "p.pl"]).ok();
}

#[test]
fn an_exception_is_a_fault_only_on_a_row_that_the_rule_accepts() {
    assert_fails("a: number", r#"r(@parsed("ten"))."#, &["parsed failed: it threw an exception: stoi", "p.pl:"]);
    assert_fails("a: number", "r(@halved(3)).", &["halved failed: it threw an exception"]);
    let rules = r#".decl word(x: symbol) word("1"). word("ten"). .decl wanted(x: symbol, y: number)
        wanted("1", y) :- y = range(0, 50). r(y) :- word(x), wanted(x, y), y = @parsed(x)."#;
    assert_rows("a: number", rules, "1");
}

#[test]
fn a_misuse_of_the_tables_is_a_fault() {
    assert_fails("a: symbol", "r(@nothing(1)).", &["nothing failed", "null pointer"]);
    assert_fails("a: symbol", "r(@head(nil)).", &["head failed: it unpacked nil"]);
    assert_fails("a: number", "r(@length_of(99)).", &["the symbol 99, which does not exist"]);
    assert_fails("a: List", "r(@unchanged(99)).", &["the word 99, is no value of the declared type"]);
    assert_fails("a: List", "r(@endless()).", &["no value of the declared type"]);
    assert_fails("a: List", ".functor plain(List): List r(@plain(nil)).", &["plain", "must be stateful"]);
}

#[test]
fn libraries_are_sought_by_flags_pragmas_and_the_system() {
    let folder = program("a: number", "r(@answer()).").and("lib/libmine.so", library("32"));
    folder.run(&["-L", "none", "-L", "lib", "-l", "mine"]).ok();
    folder.run(&["-l", "lib/libmine.so"]).ok();
    folder.shell("LD_LIBRARY_PATH=lib emden p.pl -lmine").ok();
    folder.run(&["-L", "lib"]).assert_ends(1, &["functor answer", "libfunctors.so is not in `./lib`", "p.pl:5:"]);
    folder.run(&["-L", "lib", "-l", "mine", "-l", "other"]).assert_ends(1, &["libother.so"]);
    folder.and("libfunctors.so", "no library").run(&[]).assert_ends(1, &["cannot be loaded", "./libfunctors.so"]);
    assert_fails("a: number", "r(@absent(1)).", &["there is no symbol absent in `./libfunctors.so`"]);

    let pragmas = r#".pragma "libraries" "mine" .pragma "library-dir" "lib" r(@answer())."#;
    let folder = program("a: number", pragmas).and("lib/libmine.so", library("32"));
    folder.run(&["-l", ""]).assert_ends(1, &["no library is named"]);
    assert!(!folder.path("loaded").exists());
    folder.run(&[]).ok();
}

#[test]
fn nothing_is_loaded_until_an_output_needs_it() {
    let rules = "r(1). .decl s(x: number) s(@answer()). .decl t(x: number) t(@absent(1)).";
    let folder = program("a: number", rules).and("libfunctors.so", library("32"));
    folder.run(&[]).ok();
    assert!(!folder.path("loaded").exists());
    assert_eq!(folder.emden(&["query", "p.pl", "s(X)"]).ok(), "X = 42\n");
    assert!(folder.path("loaded").exists());
    folder.run(&["--output", "t"]).assert_ends(1, &["no symbol absent"]);
}

#[test]
fn the_rust_library_loads_only_when_asked_and_prefers_closures() {
    let text = ".functor abs(number): number .functor toupper(number): number
        .decl r(a: number, b: number) .output r r(@abs(-3), @toupper(97)).";
    let reader = Reader::new().function("toupper", |(code,): (i64,)| Ok(code + 1));
    assert!(reader.parse(text).unwrap_err().message().contains("abs is not supplied"));
    let folder = Folder::with_program("int abs(int x) { return x < 0 ? -x : x; } int toupper(int) { return 0; }");
    folder
        .shell("(echo 'extern \"C\" {'; cat p.pl; echo '}') | ${CXX:-c++} -xc++ -shared -fPIC - -o libfunctors.so")
        .ok();
    let program = reader.functor_libraries(&[folder.path("")], &[]).parse(text).unwrap();
    assert_eq!(program.model().unwrap().rows::<(i32, i32)>("r").unwrap(), [(3, 98)]);
}

#[test]
fn an_executable_finds_its_library_from_another_folder() {
    let folder = program("a: number", "r(@negated(5000000000)).").and("lib/libfunctors.so", library("64"));
    folder.shell("emden p.pl --word-size 64 -L lib -o built && mkdir away && mv built away && rm p.pl").ok();
    folder.shell("cd away && ./built").ok();
    assert_eq!(folder.read("away/r.csv"), "-5000000000\n");
    folder.shell("mv lib moved && cd away && ./built").assert_ends(1, &["libfunctors.so is not in", "/lib`"]);
    folder.shell("cd away && LD_LIBRARY_PATH=../moved ./built").ok();
}
