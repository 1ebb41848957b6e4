//! No output is lost, whether it goes to a stream, to a database that others use, or to one of very many files.
#![cfg(target_os = "linux")]

mod common;
use common::Folder;

/// A program whose relations `a` and `b` have one row each, with these parameters of their outputs.
fn two_outputs(a: &str, b: &str) -> Folder {
    Folder::with_program(&format!(".decl a, b(x: symbol) a(\"A\"). b(\"B\"). .output a({a}) .output b({b})"))
}

fn to_files(a: &str, b: &str) -> Folder {
    two_outputs(&format!("filename=\"{a}\""), &format!("filename=\"{b}\""))
}

#[test]
fn a_descriptor_is_written_to_where_it_stands() {
    for (a, b, redirection) in [
        ("/dev/stdout", "/dev/stdout", ""),
        ("/dev/fd/1", "/proc/self/fd/1", ""),
        ("/dev/stderr", "/dev/fd/7", "2>&1 7>&1"),
        ("link", "log", ""),
    ] {
        for (arrow, earlier) in [(">>", "earlier\n"), (">", "")] {
            let folder = to_files(a, b).and("log", "earlier\n");
            let line =
                format!("ln -s /dev/stdout link; (echo before; emden p.pl {redirection}; echo after) {arrow} log");
            folder.shell(&line).ok();
            assert_eq!(folder.read("log"), format!("{earlier}before\nA\nB\nafter\n"), "{a} {b} {arrow}");
        }
    }
    to_files("/dev/fd/77", "b").run(&[]).assert_ends(1, &["cannot write /dev/fd/77"]);
}

#[test]
fn outputs_share_a_pipe_or_a_device_but_not_a_file() {
    assert_eq!(to_files("/dev/stdout", "/dev/stdout").run(&[]).ok(), "A\nB\n");
    to_files("/dev/null", "/dev/null").run(&[]).ok();
    assert_eq!(to_files("pipe", "./pipe").shell("mkfifo pipe; emden p.pl & cat pipe; wait $!").ok(), "A\nB\n");
    assert_eq!(to_files("p", "q").shell("mkfifo p q; emden p.pl & cat p q; wait $!").ok(), "A\nB\n");
    to_files("a", "link").shell("ln -s a link; emden p.pl").assert_ends(1, &["another output goes to link too"]);
}

#[test]
fn a_reader_that_leaves_does_not_cost_the_other_outputs() {
    let program =
        ".decl a, b(x: number) a(x) :- x = range(0, 200000). b(1). .output a(filename=\"/dev/stdout\") .output b";
    let folder = Folder::with_program(program);
    assert_eq!(folder.shell("emden p.pl | head -1").ok(), "0\n");
    assert_eq!(folder.read("b.csv"), "1\n");
}

#[test]
fn a_link_to_a_file_not_yet_made_stays_a_link() {
    let folder = to_files("link", "b");
    folder.shell("ln -s made link; emden p.pl && test -L link").ok();
    assert_eq!(folder.read("made"), "A\n");
}

#[test]
fn there_may_be_more_outputs_than_open_files() {
    let kind = |at| if at % 10 == 0 && cfg!(feature = "sqlite") { "sqlite" } else { "file" };
    let relation = |at| format!(".decl r{at}(x: number) r{at}({at}). .output r{at}(IO={})\n", kind(at));
    let folder = Folder::with_program(&(0..1100).map(relation).collect::<String>());
    folder.shell("ulimit -n 64; emden p.pl -D out").ok();
    assert_eq!((folder.list("out").len(), &*folder.read("out/r1099.csv")), (1100, "1099\n"));
}

#[test]
fn json_has_large_unsigned_values_in_either_form() {
    let folder = Folder::with_program(".decl a(x: unsigned) .input a(IO=jsonfile) .output a");
    let folder = folder.and("a.json", "[[-1], [4294967294], [-2147483648]]");
    folder.run(&[]).ok();
    assert_eq!(folder.read("a.csv"), "2147483648\n4294967294\n4294967295\n");
    folder.and("a.json", "[[-2147483649]]").run(&[]).assert_ends(1, &["row 1 of a.json"]);
}

#[cfg(feature = "sqlite")]
mod databases {
    use super::*;
    use rusqlite::Connection;

    const DATABASE: &str = "IO=sqlite, dbname=\"db\"";

    fn open(folder: &Folder, statements: &str) -> Connection {
        let connection = Connection::open(folder.path("db")).unwrap();
        connection.execute_batch(statements).unwrap();
        connection
    }

    fn value(connection: &Connection, table: &str) -> String {
        connection.query_row(&format!("SELECT * FROM {table}"), [], |row| row.get(0)).unwrap()
    }

    #[test]
    fn a_connection_in_wal_mode_sees_the_tables_and_keeps_its_own() {
        let folder = two_outputs(DATABASE, DATABASE);
        let other = open(&folder, "PRAGMA journal_mode = WAL; CREATE TABLE own (x); INSERT INTO own VALUES ('kept')");
        folder.run(&[]).ok();
        for connection in [&other, &open(&folder, "")] {
            assert_eq!(["a", "b", "own"].map(|table| value(connection, table)), ["A", "B", "kept"]);
        }
    }

    #[test]
    fn runs_wait_for_a_lock_and_for_each_other() {
        let program = |name| format!(".decl {name}(x: symbol) {name}(\"{name}\"). .output {name}({DATABASE})");
        let folder = Folder::with_program("").and("a.dl", program("a")).and("b.dl", program("b"));
        let other = open(&folder, "BEGIN EXCLUSIVE; CREATE TABLE own (x); INSERT INTO own VALUES ('kept')");
        let runs = [folder.start(&["a.dl"]), folder.start(&["b.dl"])];
        std::thread::sleep(std::time::Duration::from_millis(700));
        other.execute_batch("COMMIT").unwrap();
        runs.into_iter().for_each(|run| drop(run.finish().ok()));
        assert_eq!(["a", "b", "own"].map(|table| value(&other, table)), ["a", "b", "kept"]);
    }

    #[test]
    fn a_failure_changes_no_table() {
        let folder = two_outputs(DATABASE, DATABASE);
        let other =
            open(&folder, "CREATE VIEW a AS SELECT 'earlier'; CREATE TABLE b (x); INSERT INTO b VALUES ('own')");
        folder.run(&[]).assert_ends(1, &["cannot write db"]);
        assert_eq!(["a", "b"].map(|table| value(&other, table)), ["earlier", "own"]);
    }

    #[test]
    fn null_is_the_empty_symbol_and_a_blob_is_its_bytes() {
        let folder = Folder::with_program(&format!(".decl a(x: symbol, y: number) .input a({DATABASE}) .output a"));
        let other =
            open(&folder, "CREATE TABLE a (x, y); INSERT INTO a VALUES (NULL, 1), (x'c3a9', 2), (x'610062', 3)");
        folder.run(&[]).ok();
        assert_eq!(folder.read("a.csv"), "\t1\na\t3\né\t2\n");
        other.execute_batch("INSERT INTO a VALUES ('b', NULL)").unwrap();
        folder.run(&[]).assert_ends(1, &["row 4 of a"]);
    }
}
