//! `emden watch`.

mod common;
use common::Folder;

const CLOSURE: &str = ":- input(edge/2). path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).";

#[test]
#[cfg(not(feature = "dataflow"))]
fn a_build_without_the_engine_says_how_to_get_it() {
    for arguments in [
        &["watch", "p.pl"][..],
        &["run", "p.pl", "--engine", "dataflow"],
        &["run", "p.pl", "--hosts", "h", "--process", "0"],
    ] {
        Folder::with_program(CLOSURE).emden(arguments).assert_ends(1, &["--features dataflow"]);
    }
}

#[test]
#[cfg(feature = "dataflow")]
fn a_batch_counts_whole_or_not_at_all() {
    let folder =
        Folder::with_program(&format!("{CLOSURE} big(Y) :- edge(X, _), Y is 9 // X, Y > 9.")).and("edge.csv", "1,2\n");
    let input = "+edge(2, 3).\r\n+edge(2, 3)\r\n\r\n+edge(3, 4).\n+edge(4.\n\n+edge(5, 6).\n+edge(0, 1).\n\n-edge(2, 3).\n-edge(7, 7).";
    let outcome = folder.typed(&["watch", "p.pl", "-D", "out", "--exit-on-eof"], input);
    assert_eq!(outcome.out, "+path(1, 3).\n+path(2, 3).\n\n-path(1, 3).\n-path(2, 3).\n\n");
    outcome.assert_ends(1, &["<batch>:2:", "division by zero"]);
    assert_eq!(folder.read("out/path.csv"), "1,2\n");
    assert_eq!(folder.emden(&["watch", "p.pl", "--exit-on-eof"]).ok(), "+path(1, 2).\n\n");
}

#[test]
#[cfg(feature = "dataflow")]
fn a_bad_or_half_written_file_leaves_the_last_good_state() {
    use std::io::{BufRead, BufReader, Write};
    let folder = Folder::with_program(CLOSURE).and("edge.csv", "1,2\n");
    let mut running = folder.start(&["watch", "p.pl", "-D", "out"]);
    let mut out = BufReader::new(running.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut err = BufReader::new(running.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let mut batch = || out.by_ref().take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
    let mut said = |words: &str| assert!(err.any(|line| line.contains(words)));
    let save = |text: &str| std::fs::write(folder.path("edge.csv"), text).unwrap();

    said("up to date");
    save("1,2\n2,3\n");
    assert_eq!(batch(), "+path(1, 3). +path(2, 3).");
    for (text, words) in [("1,2\n2,3\n3,4", "half-written"), ("1,2\n2\n", "this row has 1 cells")] {
        save(text);
        said(words);
    }
    std::fs::remove_file(folder.path("edge.csv")).unwrap();
    said("is missing");
    let mut file = std::fs::File::create(folder.path("edge.csv")).unwrap();
    file.write_all(b"2,3\n").unwrap();
    if cfg!(target_os = "linux") {
        said("still being written");
    }
    assert_eq!(folder.read("out/path.csv"), "1,2\n1,3\n2,3\n");
    file.write_all(b"3,4\n").unwrap();
    drop(file);
    assert_eq!(batch(), "-path(1, 2). -path(1, 3). +path(2, 4). +path(3, 4).");
    assert_eq!(folder.read("out/path.csv"), "2,3\n2,4\n3,4\n");
}

#[test]
#[cfg(feature = "dataflow")]
fn what_the_engine_cannot_run_is_refused_before_any_file_is_read() {
    for (clauses, words) in [
        ("p(X, _) :- e(X).", "rows with variables"),
        (":- choice(p/2, [[1], [2]]). p(X, X) :- e(X).", "a choice with several keys"),
        (":- subsumed(p(A), (p(B), B < A)). p(X) :- e(X).", "subsumption"),
        ("p(N) :- e(_), N is autoinc.", "autoinc"),
    ] {
        let folder = Folder::with_program(&format!(":- input(e/1). {clauses}"));
        folder.run(&["--engine", "dataflow"]).assert_ends(1, &["the dataflow engine cannot run", words]);
    }
}

#[test]
#[cfg(feature = "dataflow")]
fn the_removal_of_a_row_that_is_no_fact_is_told() {
    let folder = Folder::with_program(CLOSURE).and("edge.csv", "1,2\n");
    let outcome =
        folder.typed(&["watch", "p.pl", "-D", "out", "--exit-on-eof"], "-edge(7, 7).\n-path(1, 2).\n\n-edge(1, 2).");
    outcome.assert_ends(0, &["`-edge(7, 7).` changes nothing", "`-path(1, 2).` changes nothing"]);
    assert_eq!((&*outcome.out, outcome.err.matches("warning").count()), ("\n-path(1, 2).\n\n", 2));
}

#[test]
#[cfg(feature = "dataflow")]
fn an_output_may_not_be_an_input() {
    let folder = Folder::with_program(":- input(p/2). p(X, Y) :- p(Y, X).").and("p.csv", "1,2\n");
    folder.emden(&["watch", "p.pl", "-D", ".", "--exit-on-eof"]).assert_ends(1, &["would come back as facts"]);
    assert_eq!(folder.read("p.csv"), "1,2\n");
}

#[test]
#[cfg(all(feature = "dataflow", unix))]
fn standard_input_is_utf_8_with_any_line_ends() {
    let folder = Folder::with_program(CLOSURE)
        .and("edge.csv", "")
        .and("lines", b"+edge(1, 2).\n+edge(1, \"\xfc\").\n\n+edge(3, 4).\r+edge(5, 6).\r");
    let outcome = folder.shell("emden watch p.pl -D out --exit-on-eof < lines");
    outcome.assert_ends(1, &["not UTF-8"]);
    assert_eq!(outcome.out, "+path(3, 4).\n+path(5, 6).\n\n");
    folder.shell("emden repl < lines").assert_ends(1, &["not UTF-8"]);
}
