//! The formats besides CSV, and inputs in several parts. python/tests has the files that other tools write and read.

mod common;
use common::Folder;

/// The endings of the formats that this build has.
fn endings() -> Vec<&'static str> {
    let optional = [
        (cfg!(feature = "zstd"), "csv.zst"),
        (cfg!(feature = "zstd"), "jsonl.zst"),
        (cfg!(feature = "sqlite"), "sqlite"),
        (cfg!(feature = "parquet"), "parquet"),
        (cfg!(feature = "xlsx"), "xlsx"),
    ];
    let present = optional.into_iter().filter(|(is_there, _)| *is_there).map(|(_, ending)| ending);
    ["csv", "tsv.gz", "json", "jsonl", "json.gz"].into_iter().chain(present).collect()
}

const COLUMNS: &str = "a: atom, n: integer, f: float, d: date, t: term";
const FACTS: &str = r#"t('=1+1', -9223372036854775807, 2.0, '2024-02-29', f('A', "s")). t('007', 7, 0.1, '1899-12-31', [1, [b]]).
    t('q"\n,é', 0, 1.0e100, '1970-01-01', 'Up'). t('', 1, -1.5, '2024-01-01', [])."#;

#[test]
fn each_format_reads_back_what_it_wrote() {
    for ending in endings() {
        let folder = Folder::with_program(&format!("{FACTS} :- output(t({COLUMNS}), [file('t.{ending}')])."));
        let printed = folder.run(&[]).ok();
        folder.run(&["-D", "."]).ok();
        let first = std::fs::read(folder.path(&format!("t.{ending}"))).unwrap();
        folder.run(&["-D", "again", "-j", "1"]).ok();
        assert!(first == std::fs::read(folder.path(&format!("again/t.{ending}"))).unwrap(), "{ending}");
        assert!(folder.emden(&["check", "p.pl", "--against", "."]).ok().contains("compared whole: agree"), "{ending}");
        let outcome = folder.and("p.pl", format!(":- input(t({COLUMNS})). :- output(t/5).")).run(&[]);
        assert_eq!((outcome.out, outcome.err), (printed, String::new()), "{ending}");
    }
}

#[test]
fn an_empty_relation_reads_back() {
    for ending in endings() {
        let folder = Folder::with_program(&format!(":- dynamic t/1. :- output(t(a), [file('t.{ending}')])."));
        folder.run(&["-D", "."]).ok();
        assert_eq!(folder.and("p.pl", ":- input(t(a)). :- output(t/1).").run(&[]).ok(), "", "{ending}");
    }
}

#[test]
fn csv_under_another_formats_name_is_still_read() {
    for ending in endings().into_iter().filter(|ending| ["json", "jsonl", "sqlite", "xlsx"].contains(ending)) {
        let program = format!(":- input(t(k, v), [file('t.{ending}')]). :- output(t/2).");
        let outcome = Folder::with_program(&program).and(&format!("t.{ending}"), "k,v\na,1\n").run(&[]);
        outcome.assert_ends(0, &["is read as CSV", "format(csv)"]);
        assert_eq!(outcome.out, "t(a, 1).\n");
    }
}

#[test]
fn json_is_objects_arrays_or_values() {
    let read = |columns: &str, text: &str| {
        Folder::with_program(&format!(":- input(t{columns}).")).and("t.json", text).run(&["--output", "t"])
    };
    for text in [
        r#"[{"k": "007", "v": 1.0}, {"v": 2, "more": {}, "k": "\u00e9"}]"#,
        "{\"K\": \"007\", \"v\": \"1\"}\r\n\n{\"K\": \"é\", \"v\": 2e0}",
        "\u{feff}[[\"007\", 1], [\"é\", 2]]",
        "[\"007\", 1]\n[\"é\", 2]\n",
    ] {
        assert_eq!(read("(k, v: integer)", text).ok(), "t('007', 1).\nt(é, 2).\n", "{text}");
    }
    assert_eq!(read("/1", "[true, 1.5, \"7\"]").ok(), "t(1.5).\nt('7').\nt(true).\n");
    read("(k)", "[{\"k\": 1},\n{}]").assert_ends(1, &["row 2 of t.json, column `k`", "null", "t.json:2:1"]);
    read("(k)", "[{\"k\": 18446744073709551616}]").assert_ends(1, &["64 bits", "`atom`"]);
    read("(k)", "[{\"k\": 1, \"k\": 2}]").assert_ends(1, &["occurs twice"]);
    read("(k)", "[{\"k\": 1},\n{\"k\" 2}]").assert_ends(1, &["not JSON", "t.json:2:6"]);
    read("(k)", "{\"k\": [1, 2]}").assert_ends(0, &["an array for each column"]);

    let folder = Folder::with_program("t(a, [1]). t(b, 2). :- output(t(k, v), [format(json)]).");
    folder.run(&["-D", "."]).ok();
    assert_eq!(folder.read("t.json"), "[\n{\"k\": \"a\", \"v\": [1]},\n{\"k\": \"b\", \"v\": 2}\n]\n");
}

#[test]
fn a_pattern_or_a_folder_is_one_input() {
    let folder = Folder::with_program("")
        .and("t/year=2023/part-0.csv", "k\na\nb\n")
        .and("t/year=2024/part-0.csv", "x,k\n0,c\n")
        .and("t/_SUCCESS", "")
        .and("t/year=2024/.part-0.csv.crc", "?");
    let read = |options: &str| {
        std::fs::write(folder.path("p.pl"), format!(":- input(t(n: row, k, year: integer), [{options}]).")).unwrap();
        folder.run(&["--output", "t"])
    };
    for options in ["", "file(t)", "file('t/*/*.csv')", "file('t/**/part-?.csv')", "file('t/year=*')"] {
        assert_eq!(read(options).ok(), "t(1, a, 2023).\nt(2, b, 2023).\nt(3, c, 2024).\n", "{options}");
    }
    read("file('t/*.csv')").assert_ends(1, &["missing", "t/*.csv"]);
    std::fs::write(folder.path("t/README.md"), "k\n").unwrap();
    read("").assert_ends(1, &["README.md", "a pattern"]);
}

#[test]
fn a_limit_stops_the_loading_before_the_last_row() {
    for ending in endings().into_iter().filter(|ending| !ending.contains('.')) {
        // A row of a workbook takes ten times as long.
        let count = if ending == "xlsx" { 30_000 } else { 300_000 };
        let rows = format!("t(X, X) :- between(1, {count}, X). t(last, last).");
        let folder = Folder::with_program(&format!("{rows} :- output(t(x, y), [file('t.{ending}')])."));
        folder.run(&["-D", "."]).ok();
        // The last row does not fit, so a reader that got there would end with status 1.
        let folder = folder.and("p.pl", ":- input(t(x: term, y: integer)). :- output(t/2).");
        folder.run(&["-j", "1", "--max-memory", "1M"]).assert_ends(4, &["memory limit"]);
    }
}

#[cfg(feature = "xlsx")]
#[test]
fn outputs_are_the_sheets_of_one_workbook() {
    let outputs = ":- output(a(x), [file('b.xlsx')]). :- output(b(y), [file('b.xlsx'), sheet('Second')]).";
    let folder = Folder::with_program(&format!("a(1). b(2). {outputs}"));
    folder.run(&["-D", "."]).ok();
    let folder = folder.and("p.pl", ":- input(t(y), [file('b.xlsx'), sheet(second)]). :- output(t/1).");
    assert_eq!(folder.run(&[]).ok(), "t(2).\n");
    let folder = folder.and("p.pl", ":- input(t(x), [file('b.xlsx')]). :- output(t(x), [file('b.xlsx')]).");
    folder.run(&[]).assert_ends(0, &["[a, Second]", "only the first"]);
    folder.run(&["-D", "."]).assert_ends(1, &["its sheet `a` would be lost"]);
}

#[cfg(feature = "sqlite")]
mod databases {
    use super::*;
    use rusqlite::Connection;

    const DATABASE: &str = "IO=sqlite, dbname=\"o.db\"";
    const TYPES: &str = ".type L = [h: symbol, t: L] .type D = A {x: symbol, y: symbol} .decl r(l: L, f: float)";

    fn execute(folder: &Folder, statements: &str) {
        Connection::open(folder.path("o.db")).unwrap().execute_batch(statements).unwrap();
    }

    #[test]
    fn a_table_is_found_by_its_name_and_a_slow_view_is_stopped() {
        let folder = Folder::with_program(":- input(t(k, v: integer), [file('o.db')]). :- output(t/2).");
        execute(&folder, "CREATE TABLE sales (v, k); INSERT INTO sales VALUES (1.0, '007'), (NULL, 'b')");
        folder.run(&[]).assert_ends(1, &["no table `t`", "[sales]", "table("]);
        let with = |options: &str| format!(":- input(t(k, v: integer), [file('o.db'), {options}]). :- output(t/2).");
        let folder = folder.and("p.pl", with("table(sales)"));
        folder.run(&[]).assert_ends(1, &["row 2 of sales in o.db, column `v`", "empty(skip)"]);
        let folder = folder.and("p.pl", with("table(sales), empty(0)"));
        assert_eq!(folder.run(&[]).ok(), "t('007', 1).\nt(b, 0).\n");
        let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT 1 k, max(i) v FROM n";
        execute(&folder, &format!("CREATE VIEW endless AS {endless}"));
        folder.and("p.pl", with("table(endless)")).run(&["--timeout", "0.2"]).assert_ends(4, &["time limit"]);
    }

    #[test]
    fn names_that_differ_only_in_case_are_refused() {
        let output = |name: &str| format!(".decl {name}(x: number) {name}(1). .output {name}({DATABASE})\n");
        for other in ["edge", "_Edge"] {
            Folder::with_program(&(output("Edge") + &output(other))).run(&[]).assert_ends(1, &["would both be"]);
        }
        let folder = Folder::with_program(&output("Edge"));
        folder.run(&[]).ok();
        folder.and("p.pl", output("edge")).run(&[]).assert_ends(1, &["would replace the table `Edge`"]);
    }

    #[test]
    fn any_symbol_in_a_record_and_any_float_read_back() {
        let facts = r#"r([" a", ["\"c\"", nil]], 0.0 / 0.0). r(["a, b", ["]", ["", ["x\\", nil]]]], -0.0).
            .decl d(d: D) d($A("a, b", "c)"))."#;
        let shown = ".decl h(s: symbol) .output h .decl all(l: L) all(l) :- r(l, _). all(t) :- all([_, t]).
            h(s) :- all([s, _]). h(s) :- d($A(s, _)). h(to_string(f)) :- r(_, f).";
        let expected = Folder::with_program(&format!("{TYPES} {facts} {shown}")).run(&["-D-"]).ok();
        for parameters in ["IO=file", "rfc4180=true", "IO=jsonfile", DATABASE] {
            let folder =
                Folder::with_program(&format!("{TYPES} {facts} .output r({parameters}) .output d({parameters})"));
            folder.run(&[]).ok();
            folder.emden(&["check", "p.pl", "--against", "."]).ok();
            if parameters == DATABASE || parameters == "IO=jsonfile" {
                let reader = format!("{TYPES} .decl d(d: D) .input r({parameters}) .input d({parameters}) {shown}");
                assert_eq!(folder.and("p.pl", reader).run(&["-D-"]).ok(), expected, "{parameters}");
            }
        }
    }

    #[test]
    fn a_database_with_bare_symbols_reads_back_whole() {
        let rules = ".decl h(s: symbol, t: symbol, f: float) .output h h(s, t, f) :- r([s, [t, _]], f).";
        let folder = Folder::with_program(&format!("{TYPES} .input r({DATABASE}) {rules}"));
        execute(
            &folder,
            r#"CREATE TABLE _r ("0" INTEGER, "1" INTEGER); CREATE VIEW r AS SELECT "0" AS l, "1" AS f FROM _r;
               INSERT INTO _r VALUES ('[ a, ["c", nil]]', NULL), ('[a, b, [c, nil]]', 1)"#,
        );
        folder.run(&[]).ok();
        assert_eq!(folder.read("h.csv"), " a\t\"c\"\tnan\na, b\tc\t1\n");
    }

    #[test]
    fn a_uri_starts_from_the_current_folder() {
        let relation = ".decl a(x: number) ";
        let folder =
            Folder::with_program(&format!("{relation} a(1). .output a(IO=sqlite, filename=\"file:./a%20b.db\")"));
        folder.run(&["-D", "out"]).ok();
        let uri = format!("file://{}?mode=ro", folder.path("a%20b.db").display());
        let folder = folder.and("p.pl", format!("{relation} .input a(IO=sqlite, dbname=\"{uri}\") .printsize a"));
        assert_eq!(folder.run(&["-F", "."]).ok(), "a\t1\n");
    }
}
