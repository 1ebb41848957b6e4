//! Tables as analysts save them: the right totals, or a word about the trap.

mod common;
use common::{Folder, Outcome};

fn run(program: &str, files: &[(&str, &str)]) -> Outcome {
    files.iter().fold(Folder::with_program(program), |folder, (name, text)| folder.and(name, text)).run(&[])
}

/// What is printed, with no warning.
#[track_caller]
fn quiet(outcome: Outcome) -> String {
    assert_eq!(outcome.err, "");
    outcome.ok().trim_end().replace('\n', " ")
}

/// The values that some cells have in a column of a type.
fn cells(kind: &str, options: &str, cells: &[&str]) -> Outcome {
    let rows: String = cells.iter().map(|cell| format!("x,\"{cell}\"\n")).collect();
    run(
        &format!(":- input(t(n: row, v: {kind}), [footer(0){options}]). :- output(t/2)."),
        &[("t.csv", &format!("k,v\n{rows}"))],
    )
}

#[track_caller]
fn values(kind: &str, options: &str, texts: &[&str]) -> String {
    let printed = quiet(cells(kind, options, texts));
    Vec::from_iter(printed.split(").").filter_map(|row| row.split_once(", ")).map(|row| row.1)).join(" ")
}

const SALES: (&str, &str) = ("sale.csv", "Order,Item,Amount\n1,coffee,5\n2,coffee,5\n3,tea,3\n");

#[test]
fn records_that_merge_under_a_sum_are_reported_and_a_row_column_keeps_them() {
    let input = ":- input(sale(item: atom, amount: integer)).";
    for rules in [
        "t(S) :- aggregate_all(sum(A), sale(_, A), S).",
        ":- output(t/1). l(I, A) :- sale(I, A). t(S) :- aggregate_all(sum(A), l(_, A), S).",
    ] {
        let outcome = run(&format!("{input} {rules}"), &[SALES]);
        outcome.assert_ends(0, &["1 record of sale.csv merged", "sale(coffee, 5)", "sale(n: row"]);
        assert_eq!(outcome.out, "t(8).\n");
    }
    assert_eq!(quiet(run(&format!("{input} t(S) :- aggregate_all(max(A), sale(_, A), S)."), &[SALES])), "t(5).");
    let mended =
        ":- input(sale(n: row, item: atom, amount: integer)). t(S) :- aggregate_all(sum(A), sale(_, _, A), S).";
    assert_eq!(quiet(run(mended, &[SALES])), "t(13).");
}

#[test]
fn records_are_numbered_through_a_long_file() {
    let program = ":- input(t(v: integer, n: row), [header(false), footer(1)]). m(N, C) :- t(8, N), aggregate_all(count, t(_, _), C).";
    assert_eq!(quiet(run(program, &[("t.csv", &("7\n".repeat(700_000) + "8\nend\n\n"))])), "m(700001, 700001).");
}

#[test]
fn text_that_is_used_as_a_number_is_reported() {
    let file = [("p.csv", "9.50\n100.5\n250\n")];
    for rule in ["m(M) :- aggregate_all(max(X), p(X), M).", "q(X) :- p(X). m(X) :- q(X), X @> 5."] {
        run(rule, &file).assert_ends(0, &["`9.50` in column 1 of p/1", "`: number`"]);
    }
    quiet(run("m(X) :- p(X).", &file));
    quiet(run("m(X) :- p(X), X @> a.", &[("p.csv", "007\n008\n")]));
    assert_eq!(
        quiet(run(":- input(p(v: number), [header(false)]). m(M) :- aggregate_all(max(X), p(X), M).", &file)),
        "m(250)."
    );
}

#[test]
fn only_a_missing_number_or_date_is_skipped() {
    let program = ":- input(e(boss: atom, pay: integer), [empty(skip)]). :- output(e/2).";
    assert_eq!(quiet(run(program, &[("e.csv", "boss,pay\n,9\na,\nb,NULL\nc,4\n")])), "e('', 9). e(c, 4).");
    assert_eq!(values("number", ", empty(0)", &["1", "", "n/a", "#N/A", "NULL"]), "1 0 0 0 0");
    assert_eq!(values("date", ", empty(unknown)", &["2024-01-05", ""]), "'2024-01-05' unknown");
    cells("number", "", &["1", "n/a"]).assert_ends(1, &["`n/a` where", "empty(skip)", "empty(0)", "t.csv:3"]);
}

#[test]
fn a_join_or_a_constant_that_cannot_match_is_reported() {
    let files = [("a.csv", "id\n10234\nx1\n"), ("b.csv", "id\n10234\nx1\n")];
    let join = |other: &str| run(&format!(":- input(a(id: atom)). :- input(b({other})). j(X) :- a(X), b(X)."), &files);
    join("id").assert_ends(0, &["column `id` of a/1 (atom) is joined with column `id` of b/1 (untyped)", "`10234`"]);
    join("id: string").assert_ends(0, &["(atom) is joined with column `id` of b/1 (string)"]);
    assert_eq!(quiet(join("id: atom")), "j('10234'). j(x1).");
    let select = |goal: &str| {
        run(&format!(":- input(emp(name: atom, dept: atom)). e(E) :- {goal}."), &[("emp.csv", "name,dept\nann,Eng\n")])
    };
    for goal in ["emp(E, \"Eng\")", "emp(E, D), D == \"Eng\""] {
        select(goal).assert_ends(0, &["\"Eng\" is a string", "column `dept` of emp/2 (atom)"]);
    }
    assert_eq!(quiet(select("emp(E, 'Eng')")), "e(ann).");
}

#[test]
fn a_point_before_three_digits_is_doubtful_between_semicolons() {
    let read = |options: &str, text: &str| {
        run(&format!(":- input(t(k, v: number), [{options}]). :- output(t/2)."), &[("t.csv", text)])
    };
    read("", "k;v\na;1.250\nb;2.500\n").assert_ends(1, &["the point in `1.250`", "decimal('.')"]);
    assert_eq!(quiet(read("decimal(',')", "k;v\na;1.250\nb;2.500\n")), "t(a, 1250). t(b, 2500).");
    assert_eq!(quiet(read("", "k;v\na;1.250\nb;2.5\n")), "t(a, 1.25). t(b, 2.5).");
    assert_eq!(quiet(read("", "k,v\na,1.250\nb,2.500\n")), "t(a, 1.25). t(b, 2.5).");
}

#[test]
fn titles_headers_and_totals_among_the_rows_are_reported() {
    let read = |text: &str| run(":- input(t/2). :- output(t/2).", &[("t.csv", text)]);
    for top in ["item,amount\n", "Sales,\n", "Sales,\nitem,amount\n", "item,amount\n,EUR\n"] {
        read(&format!("{top}a,1\nb,2\nc,4\n")).assert_ends(0, &["may be a header", "t.csv:1"]);
    }
    for last in ["Total,7", ",7", "Grand Total:,7.00"] {
        read(&format!("a,1\nb,2\nc,4\n{last}\n")).assert_ends(0, &["a line of totals", "footer(1)"]);
    }
    quiet(read("a,1\nb,2\nc,4\nd,7\n"));
    let program = ":- input(t(item, amount: integer), [footer(1)]). s(S) :- aggregate_all(sum(A), t(_, A), S).";
    assert_eq!(quiet(run(program, &[("t.csv", "item,amount\na,1\nb,2\nTotal,3\n,\n")])), "s(3).");
}

#[test]
fn amounts_are_read_as_people_type_them() {
    assert_eq!(values("number", "", &["$250,000.00", "($40)", "-$5", "$-6", "$1,250", "7"]), "250000 -40 -5 -6 1250 7");
    assert_eq!(values("number", "", &["1.234,50 €", "(2,5 €)", "3 €"]), "1234.5 -2.5 3");
    assert_eq!(values("number", "", &["(40)", "60%", "1.5E+03", "12.3 %", "40-", "USD 9"]), "-40 0.6 1500 0.123 -40 9");
    assert_eq!(values("number", ", decimal('.')", &["$250,000.00"]), "250000");
    assert_eq!(values("integer", "", &["$1,250.00", "(3)"]), "1250 -3");
    cells("number", "", &["$5", "6", "€7"]).assert_ends(1, &["`€7` is in €", "amounts in $", "t.csv:4"]);
    for text in ["--5", "(-5)", "$5%", "5 apples", "$", "1,25,0"] {
        cells("number", "", &[text]).assert_ends(1, &["is not of the column's type"]);
    }
}

#[test]
fn dates_are_read_compared_and_computed_with() {
    let spellings = [
        "2024-01-05",
        "2024/1/5",
        "20240105",
        "5 Jan 2024",
        "Jan 5, 2024",
        "5-Jan-24",
        "Friday, 5th January 2024",
        "2024-01-05T09:30:00",
    ];
    assert_eq!(values("date", "", &spellings), ["'2024-01-05'"; 8].join(" "));
    assert_eq!(values("date", "", &["1/2/2024", "31/1/2024"]), "'2024-02-01' '2024-01-31'");
    assert_eq!(values("date", ", dates(mdy)", &["1/2/2024"]), "'2024-01-02'");
    cells("date", "", &["1/2/2024"]).assert_ends(1, &["day first or its month", "dates(dmy)"]);
    cells("date", "", &["31/1/2024", "1/31/2024"]).assert_ends(1, &["has its month first"]);
    cells("date", "", &["2023-02-29"]).assert_ends(1, &["is not a date"]);

    let program = ":- input(d(v: date)). :- output(r(date, days, y, m, d, due)).
        r(B, N, Y, M, D, Due) :- d(A), d(B), A < B, B >= '2024-03-01', N is B - A, Y is year(B), M is month(B), D is day(B), Due is B + 31.";
    let folder = Folder::with_program(program).and("d.csv", "v\n28 Feb 2024\n1 Mar 2024\n");
    for engine in common::ENGINES {
        assert_eq!(
            folder.run(&["--format", "csv", "--engine", engine]).ok(),
            "date,days,y,m,d,due\n2024-03-01,2,2024,3,1,2024-04-01\n"
        );
    }
    folder.emden(&["check", "p.pl"]).ok();
    let window = "d(D) :- between(0, 2999, N), D is '2020-01-01' + N. c(N) :- aggregate_all(count, (d(A), d(B), A < B, B - A =< 2), N).";
    assert_eq!(Folder::with_program(window).run(&["--output", "c"]).ok(), "c(5997).\n");
}

#[test]
fn everyday_conditions_have_the_same_rows_in_a_model_and_a_query() {
    let facts = "w(' Ab  c '). w(abc). w('12'). w(cabab). n(3). n(12). l([5, 5, 3]). price(abc, 4).";
    for (body, rows) in [
        ("n(X), member(X, [3, 4])", "3"),
        ("n(X), \\+ member(X, [3, 4])", "12"),
        ("l(L), member(X, L)", "3 5"),
        ("aggregate_all(sum(Y), member(Y, [5, 5, 3]), X)", "13"),
        ("l(L), aggregate_all(count, member(5, L), X)", "2"),
        ("n(N), ( N > 10 -> X = big ; N > 5 -> X = middling ; X = small )", "big small"),
        ("w(W), ( price(W, X) -> true ; X = 0 )", "0 4"),
        ("w(W), atom_number(W, X)", "12"),
        ("n(N), atom_string(N, X)", "\"12\" \"3\""),
        ("w(W), upcase_atom(W, X), sub_atom(X, 0, _, _, 'AB')", "'ABC'"),
        ("w(X), sub_atom(X, _, _, 0, ab)", "cabab"),
        ("sub_atom(cabab, X, _, _, ab)", "1 3"),
        ("w(W), atom_concat(ca, X, W)", "bab"),
        ("w(W), normalize_space(atom(T), W), downcase_atom(T, X), atom_length(X, 4)", "'ab c'"),
        ("w(W), X is trim(W), X \\= W", "'Ab  c'"),
        ("n(X), forall(n(Y), Y =< X)", "12"),
    ] {
        let folder = Folder::with_program(&format!("{facts} r(X) :- {body}."));
        for engine in common::ENGINES {
            assert_eq!(quiet(folder.run(&["--engine", engine])).replace("r(", "").replace(").", ""), rows, "{body}");
        }
        let answers = folder.emden(&["query", "p.pl", "r(X)"]).ok().replace("X = ", "");
        assert_eq!(Vec::from_iter(std::collections::BTreeSet::from_iter(answers.lines())).join(" "), rows, "{body}");
        assert!(folder.emden(&["check", "p.pl"]).ok().contains("compared whole: agree"), "{body}");
    }
    assert_eq!(quiet(run("r(X) :- member(X, team).", &[("member.csv", "ann,team\n")])), "r(ann).");
}

#[test]
fn one_relation_can_be_printed_as_csv() {
    let folder = Folder::with_program("a(X, 'x,y') :- b(X). c(X) :- b(X). b(1).");
    assert_eq!(folder.run(&["--format", "csv", "--output", "a"]).ok(), "1,\"x,y\"\n");
    folder.run(&["--format", "csv"]).assert_ends(1, &["[a/2, c/1]", "--output"]);
}
