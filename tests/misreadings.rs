//! Files that could be misread in silence give the right rows, or a message that names the cause and the mend.

mod common;
use common::{Folder, Outcome};

/// Reads `t.csv` under a directive, and prints the relation.
fn read(columns: &str, options: &str, content: impl AsRef<[u8]>) -> Outcome {
    let program = format!(":- input(t{columns}, [{options}]).");
    Folder::with_program(&program).and("t.csv", content).run(&["--output", "t"])
}

fn run(program: &str, files: &[(&str, &str)]) -> Outcome {
    files.iter().fold(Folder::with_program(program), |folder, (name, text)| folder.and(name, text)).run(&[])
}

/// What is printed, on one line, with no warning.
#[track_caller]
fn quiet(outcome: Outcome) -> String {
    assert_eq!(outcome.err, "");
    outcome.ok().trim_end().replace('\n', " ")
}

fn value(kind: &str, cell: &str) -> Outcome {
    read(&format!("(v: {kind})"), "", format!("k,v\nx,{cell}\n"))
}

#[test]
fn equal_quantities_are_one_value() {
    let program = ":- input(bill(id, sum: number)). :- input(paid(sum: number)). open(I) :- bill(I, S), \\+ paid(S).";
    let files = [("bill.csv", "id,sum\na,100\nb,9.50\nc,1e3\nd,7\n"), ("paid.csv", "sum\n100.00\n9.5\n1000.0\n")];
    assert_eq!(quiet(run(program, &files)), "open(d).");
    for (kind, cell, expected) in [
        ("integer", "1.0", "1"),
        ("integer", "1e3", "1000"),
        ("integer", "1.50E+2", "150"),
        ("integer", "7.000000", "7"),
        ("integer", "9007199254740993.0", "9007199254740993"),
        ("number", "-0.0", "0"),
        ("number", "9007199254740993.000000000", "9007199254740993"),
        ("number", "0.10000000000000001", "0.1"),
        ("number", "1e30", "1.0e30"),
        ("float", "3.14159265358979323846", "3.141592653589793"),
        ("float", "-inf", "-1.0Inf"),
    ] {
        assert_eq!(quiet(value(kind, cell)), format!("t({expected})."), "{cell}");
    }
}

#[test]
fn a_number_that_cannot_be_held_is_refused() {
    for (kind, cell, mend) in [
        ("number", "12345678901234567.89", "`atom`"),
        ("number", "0.12345678901234567891", "`float` rounds"),
        ("number", "1e-400", "`float` rounds"),
        ("float", "9007199254740993", "`integer`"),
        ("integer", "9223372036854775808", "`atom`"),
        ("integer", "1.152921504606847e18", "as integers"),
        ("integer", "1.0000000000000000001", "fractions"),
        ("integer", "1.000", "decimal('.')"),
        ("number", "#DIV/0!", "empty(skip)"),
    ] {
        value(kind, cell).assert_ends(1, &["column `v`", "t.csv:2:3", mend]);
    }
}

#[test]
fn a_join_of_integers_with_floats_is_reported() {
    let rules = "above(X, Y) :- staff(X, Y). above(X, Z) :- above(X, Y), staff(Y, Z).";
    let staff = |columns: &str| {
        let program = format!(":- input(staff({columns}), [empty(skip)]). {rules}");
        run(&program, &[("staff.csv", "id,boss\n1,\n2,1.0\n3,2.0\n")])
    };
    for columns in ["id, boss", "id: integer, boss: float", "id: number, boss: float", "id: atom, boss: atom"] {
        staff(columns).assert_ends(0, &["is joined with", "1.0", "`number`"]);
    }
    for columns in ["id: integer, boss: integer", "id: number, boss: number"] {
        assert_eq!(quiet(staff(columns)), "above(2, 1). above(3, 1). above(3, 2).");
    }
    run("j(X) :- a(X), b(X).", &[("a.csv", "100\n"), ("b.csv", "100.00\n")])
        .assert_ends(0, &["`100.00` in one is text"]);
    run(":- input(a(v: number)). j :- a(100.0).", &[("a.csv", "v\n100.0\n")]).assert_ends(0, &["100.0 is a float"]);
}

#[test]
fn text_among_numbers_or_dates_is_reported() {
    let fold = |fold: &str, cells: [&str; 2]| {
        let program = format!(":- input(t/2, [header(false)]). m(M) :- aggregate_all({fold}(V), t(_, V), M).");
        run(&program, &[("t.csv", &format!("a,{}\nb,{}\n", cells[0], cells[1]))])
    };
    for (cell, shown) in [("", "an empty cell"), ("NA", "`NA`"), ("#DIV/0!", "`#DIV/0!`"), ("ask", "`ask`")] {
        fold("max", ["10", cell]).assert_ends(0, &[shown, "column 2 of t/2", "`: number`"]);
    }
    fold("sum", ["10", "e"]).assert_ends(0, &["`e`", "`: number`"]);
    fold("sum", ["pi", "e"]).assert_ends(0, &["`pi`", "a constant"]);
    fold("max", ["31/01/2024", "01/02/2024"]).assert_ends(0, &["`31/01/2024`", "`: date`"]);
    fold("min", ["2024-01-31", ""]).assert_ends(0, &["an empty cell", "`: date`"]);
    assert_eq!(quiet(fold("max", ["d", "e"])), "m(e).");
    assert_eq!(quiet(fold("max", ["2024-01-31", "2024-02-01"])), "m('2024-02-01').");
    for guard in ["number(V)", "V \\= 'NA'"] {
        let program = format!("m(M) :- aggregate_all(max(V), (t(_, V), {guard}), M).");
        assert_eq!(quiet(run(&program, &[("t.csv", "a,10\nb,NA\n")])), "m(10).");
    }
}

#[test]
fn a_constant_that_lacks_its_quotes_is_reported() {
    let files = [("needs.csv", "python3-numpy,libc6\n"), ("day.csv", "on\n2023-05-01\n")];
    for (program, mend) in [
        ("r(X) :- needs(python3-numpy, X).", "'python3-numpy'"),
        ("r(X) :- needs(P, X), P \\= usr/bin/env.", "'usr/bin/env'"),
        ("r(X) :- needs(P, X), skip(P). skip(python3-numpy).", "'python3-numpy'"),
        ("r(X) :- own(python3-numpy, X). own('python3-numpy', a).", "'python3-numpy'"),
        (":- input(day(on: date)). r(D) :- day(D), D @< 2023-06-01.", "'2023-06-01'"),
        (":- input(day(on: date)). r(1) :- day(2023-05-01).", "'2023-05-01'"),
        ("r(D) :- own(D), D @> 31/12/2022. own('2023-05-01').", "'2022-12-31'"),
    ] {
        run(program, &files).assert_ends(0, &["has no quotes", mend]);
    }
    assert_eq!(quiet(run("p(a-1). d(2023-5-1). r(X) :- p(a-1), d(X), X @< 2023-6-1.", &[])), "r(2023-5-1).");
}

#[test]
fn a_rule_that_merges_amounts_under_a_sum_is_reported() {
    let sales = |columns: &str, rules: &str| {
        let program = format!(":- input(sale({columns}, v: integer)). :- output(t/1). {rules}");
        run(&program, &[("sale.csv", "id,item,v\n1,tea,5\n2,tea,5\n3,jam,3\n")])
    };
    let total = "t(S) :- aggregate_all(sum(A), line(A), S).";
    for (columns, rules) in [
        ("n: row", "line(A) :- sale(_, V), A is V * 2."),
        ("id", "line(V) :- sale(_, V)."),
        ("n: row", "both(N, A) :- sale(N, V), A is V * 2. line(A) :- both(_, A)."),
        ("n: row, item", "line(P) :- sale(_, I, _), price(I, P). price(tea, 2). price(jam, 4)."),
    ] {
        sales(columns, &format!("{rules} {total}")).assert_ends(0, &["counts equal amounts once", "line/1"]);
    }
    for (rules, expected) in [
        ("line(N, A) :- sale(N, _, V), A is V * 2. t(S) :- aggregate_all(sum(A), line(_, A), S).", "t(26)."),
        ("kind(I) :- sale(_, I, _). t(S) :- aggregate_all(count, kind(_), S).", "t(2)."),
        (
            "sub(I, S) :- sale(_, I, _), aggregate_all(sum(V), sale(_, I, V), S). t(S) :- aggregate_all(sum(A), sub(_, A), S).",
            "t(13).",
        ),
    ] {
        assert_eq!(quiet(sales("n: row, item", rules)), expected);
    }
}

#[test]
fn stray_quotes_are_reported() {
    let tsv = |options: &str| {
        let program = format!(":- input(t/2, [{options}]). :- output(t/2).");
        Folder::with_program(&program).and("t.tsv", "1\t\"twelve\n2\tplain\n3\tsix\"\n4\tlast\n").run(&["--count"])
    };
    tsv("").assert_ends(0, &["look like whole records", "quotes(false)", "t.tsv:1"]);
    assert_eq!(quiet(tsv("quotes(false)")), "t\t4");
    assert_eq!(quiet(tsv("quotes(true)")), "t\t2");
}

#[test]
fn spaces_around_a_quoted_cell_are_padding() {
    let expected = "t(1999, 'Salt, Sand'). t(2001, 'Rain').";
    let rows = "1999, \"Salt, Sand\"\n2001, \"Rain\" \n";
    assert_eq!(quiet(read("/2", "", rows)), expected);
    assert_eq!(quiet(read("(year: integer, title)", "trim(true)", format!("year, title\n{rows}"))), expected);
    assert_eq!(quiet(read("/2", "", "1, \"Hi\" she said\n2,x\n")), "t(1, ' \"Hi\" she said'). t(2, x).");
}

#[test]
fn joined_files_lose_their_headers_and_byte_order_marks() {
    let (both, columns) = ("t(a, b). t(c, d).", "(from, to)");
    assert_eq!(quiet(read(columns, "", "\u{feff}from,to\na,b\n\u{feff}\"from\",\"to\"\nc,d\n")), both);
    assert_eq!(quiet(read("/2", "", "\u{feff}\u{feff}a,b\n\u{feff}c,d\n")), both);
    assert_eq!(quiet(read("(k, v: integer)", "", "k,v\na,1\nk,v\nb,2\n")), "t(a, 1). t(b, 2).");
    let joined = "from,to\na,b\nfrom,to\nc,d\n";
    let outcome = read(columns, "", joined);
    outcome.assert_ends(0, &["repeats the header", "t.csv:3", "repeated_header(false)"]);
    assert_eq!(outcome.out.lines().count(), 2);
    assert_eq!(quiet(read(columns, "repeated_header(true)", joined)), both);
    assert_eq!(quiet(read(columns, "repeated_header(false)", joined)), format!("{both} t(from, to)."));
    read(columns, "", "from,to\na,b\nto,from\nd,c\n").assert_ends(1, &["in another order"]);

    let folder = Folder::with_program("t(from, to). :- output(t(from, to)).");
    folder.run(&["-D", "."]).ok();
    assert_eq!(quiet(read(columns, "", folder.read("t.csv"))), "t(from, to).");
}

#[test]
fn comments_short_rows_and_escapes_each_have_an_option() {
    let comments = "from,to\na,b\n# old: \"b,z\nb,c\n";
    read("(from, to)", "", comments).assert_ends(0, &["may be a comment", "comment('#')", "t.csv:3"]);
    assert_eq!(quiet(read("(from, to)", "comment('#')", comments)), "t(a, b). t(b, c).");
    read("/2", "", "a,b\n// next\nb,c\n").assert_ends(1, &["comment('//')"]);
    assert_eq!(quiet(read("/2", "comment(false)", "# a,b\nc,d\n")), "t('# a', b). t(c, d).");

    let ragged = "part,qty,note\nbolt,4,zinc\nnut,9\n";
    read("(part, qty)", "", ragged).assert_ends(1, &["has 2 cells", "short_rows(true)"]);
    assert_eq!(quiet(read("(part, note)", "short_rows(true)", ragged)), "t(bolt, zinc). t(nut, '').");

    for escaped in ["pipe,\"a 3\\\" bore, steel\"\n", "pipe,a 3\\\" bore\\, steel\n"] {
        read("/2", "separator(',')", escaped).assert_ends(1, &[r"escape('\\')"]);
        assert_eq!(quiet(read("/2", r"escape('\\')", escaped)), "t(pipe, 'a 3\" bore, steel').");
    }
}

#[test]
fn a_header_is_never_missed_or_taken_from_the_rows() {
    assert_eq!(quiet(read("/2", "header(true)", ",\n1,2\n3,4\n")), "t(1, 2). t(3, 4).");
    assert_eq!(quiet(read("/2", "header(true)", ",\nfrom,to\n3,4\n")), "t(3, 4).");
    for empty in ["", "\u{feff}", "\n\n", "# none\n"] {
        read("(v: integer)", "", empty).assert_ends(1, &["t.csv", "no header"]);
        assert_eq!(quiet(read("/1", "", empty)), "");
    }
    read("(a)", "", "a,a\n1,2\n").assert_ends(1, &["more than one column `a`"]);
    read("(c, 'c++')", "", "C,D\n1,2\n").assert_ends(1, &["both `c` and `c++`"]);
}

#[test]
fn what_is_no_text_is_named() {
    read("/1", "", b"BZh91AY&SY\x01\x02").assert_ends(1, &["bzip2"]);
    read("/1", "", b"\xfd7zXZ\0\0\x04").assert_ends(1, &["xz"]);
    read("/1", "", b"PAR1\x15\x04").assert_ends(1, &["format(parquet)"]);
}

#[test]
fn no_option_is_dropped() {
    let files = [("a.csv", "k,v\na,$1\n"), ("b.csv", "v,k\n$2,b\n"), ("c.csv", "k,v\nc,3 €\n")];
    let input = |options: &str| run(&format!(":- input(t(k, v: number), [{options}]). :- output(t/2)."), &files);
    assert_eq!(quiet(input("file('a.csv'), file('b.csv')")), "t(a, 1). t(b, 2).");
    input("file('a.csv'), file('c.csv')").assert_ends(1, &["in $ in", "in € in"]);
    input("separator(','), separator(';')").assert_ends(1, &["contradict"]);
    for name in ["t.xls", "t.csv.bz2", "t.parquet.gz"] {
        let folder = Folder::with_program(&format!("t(1). :- output(t/1, [file('{name}')])."));
        folder.run(&["-D", "out"]).assert_ends(1, &["cannot write"]);
        assert!(folder.list("out").is_empty());
    }
}

/// Random records, with the line ends and the quoting that tools have. Without `quotes`, a line is a record.
fn random_text(random: &mut fastrand::Rng, records: usize, quotes: bool) -> String {
    let plain = ["a", "b c", "7", "-12", "é", "007", "a long cell that no word holds", "x'y", "\\"];
    let quoted = ["\"a,b\"", "\"say \"\"hi\"\"\"", "\"two\nlines\"", "\"\r\"", "\"\"", "6\" pipe"];
    let ends = [&["\n"][..], &["\r\n"], &["\r"], &["\n", "\r\n", "\r", "\n\n"]][random.usize(..4)];
    let mut text = String::new();
    for _ in 0..records {
        for mark in [",", ",", ends[random.usize(..ends.len())]] {
            let cells = if quotes && random.usize(..4) == 0 { &quoted[..] } else { &plain[..] };
            text.extend([cells[random.usize(..cells.len())], mark]);
        }
    }
    text
}

#[test]
fn records_are_those_that_the_csv_crate_finds() {
    let program = ":- input(t(n: row, a: atom, b: atom, c: atom), [header(false), separator(',')]). :- output(t/4).";
    let program = emden::Program::parse(program).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let folder = Folder::with_program("");
    for case in 0..200 {
        // A few are several blocks long.
        let text = random_text(&mut random, if case < 4 { 25_000 } else { case % 20 }, case % 2 == 0);
        std::fs::write(folder.path("t.csv"), &text).unwrap();
        let model = program.evaluation().facts_in(folder.path("")).model().unwrap();
        let rows: Vec<(i64, String, String, String)> = model.rows("t").unwrap();
        let records = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes()).into_records();
        let row = |(record, n): (csv::Result<csv::StringRecord>, i64)| {
            let record = record.unwrap();
            (n, record[0].to_string(), record[1].to_string(), record[2].to_string())
        };
        assert!(rows.into_iter().eq(records.zip(1..).map(row)), "case {case}: {text:.300?}");
    }
}
