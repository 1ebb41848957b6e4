//! Limits, and what is left when a run is cut short.

mod common;
use common::Folder;

const WIDE: &str = "p(X, Y) :- between(1, 3000, X), between(1, 3000, Y).";

#[test]
fn each_limit_on_a_program_is_a_clear_refusal() {
    let nested = format!("p({}a{}).", "f(".repeat(200_000), ")".repeat(200_000));
    let wide = format!("p({}).", vec!["a"; 2000].join(", "));
    let doubling: String = (0..40).map(|at| format!("#define M{} M{at} M{at}\n", at + 1)).collect();
    for (program, words) in [
        (nested, "100000"),
        (wide, "1024"),
        ("#include \"p.pl\"".into(), "200"),
        (format!("{doubling}.decl p()\nM40"), "5000000"),
    ] {
        Folder::with_program(&program).run(&[]).assert_ends(1, &[words, "p.pl:"]);
    }
    Folder::with_program(":- input(e/1). :- output(e/1).")
        .and("e.csv", vec![b'x'; 140 << 20])
        .run(&[])
        .assert_ends(1, &["longer than 64 MB"]);
}

#[test]
fn a_million_facts_are_ordinary_input() {
    let facts: String = (0..1_000_000).map(|at| format!("e({at}).\n")).collect();
    assert_eq!(Folder::with_program(&facts).run(&["--count"]).ok(), "e\t1000000\n");
}

#[test]
fn a_program_in_any_notation_may_be_saved_in_any_ordinary_way() {
    let souffle = "// é\n.decl größe(x: symbol)\n.input größe\n.decl p(x: symbol)\n.output p\np(x) :- größe(x).";
    for (text, expected) in
        [("% é\np(X) :-\n größe(X).", "p(é).\n"), ("{ p{ (X) :-\n {größe(X)} } }", "p(é).\n"), (souffle, "=\né\n=")]
    {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [text.encode_utf16().flat_map(u16::to_be_bytes).collect(), text.into_bytes()] {
            let printed =
                Folder::with_program("").and("p.pl", bytes).and("größe.facts", "\u{feff}é\r\n").run(&["-D-"]).ok();
            assert!(printed.contains(expected), "{printed}");
        }
    }
    for text in ["p(“a”).", "p(‘a’).", "{ p{ (“a”) :- {} } }", ".decl p(x: symbol)\np(“a”)."] {
        Folder::with_program(text).run(&[]).assert_ends(1, &["typographic quot"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_cap_on_memory_is_met_with_an_error() {
    let folder = Folder::with_program("t(a).\nt(f(X, Y)) :- t(X), t(Y).");
    folder
        .shell("ulimit -v 1000000; emden run p.pl -j 2")
        .assert_ends(4, &["memory limit", "t/1 was growing", "p.pl:2"]);
}

#[test]
fn the_time_limit_is_heeded_within_any_kind_of_step() {
    let numbers = "n(X) :- between(1, 200000, X).\n:- output(p/1).\n";
    for rule in [
        "p(f(X, Y)) :- n(X), n(Y).",
        "p(X) :- n(X), n(Y), n(Z), X * Y + Z =:= -1.",
        "p(X) :- n(X), \\+ (n(Y), n(Z), X * Y + Z * Z =:= -1).",
        "p(N) :- aggregate_all(sum(X * Y mod 3), (n(X), n(Y)), N).",
        "p(X) :- n(X), n(Y), X < Y, n(Z), Y < Z, X * Y mod Z =:= -1.",
    ] {
        let outcome = Folder::with_program(&format!("{numbers}{rule}")).run(&["--timeout", "0.5", "-j", "2"]);
        outcome.assert_ends(4, &["time limit"]);
    }
}

#[test]
#[cfg(unix)]
fn a_write_that_fails_leaves_the_earlier_file() {
    let folder = Folder::with_program(WIDE).and("out/p.csv", "earlier");
    for line in ["trap '' XFSZ; ulimit -f 100; emden run p.pl -D out", "ulimit -f 100; emden run p.pl -D out"] {
        folder.shell(line).assert_ends(1, &["cannot write out/p.csv"]);
        assert_eq!((folder.read("out/p.csv"), folder.list("out")), ("earlier".into(), vec!["p.csv".into()]));
    }
}

#[test]
#[cfg(unix)]
fn a_signal_leaves_the_earlier_files() {
    for (signal, status) in [("INT", 130), ("TERM", -1), ("HUP", -1), ("KILL", -1)] {
        // The second output is a pipe, so the run waits there with the first one staged.
        let folder = Folder::with_program(&format!("a(1) :- true. {WIDE}")).and("out/a.csv", "earlier");
        folder.shell("mkfifo out/p.csv").ok();
        let running = folder.start(&["run", "p.pl", "-D", "out"]);
        let mut pipe = std::fs::File::open(folder.path("out/p.csv")).unwrap();
        folder.shell(&format!("kill -{signal} {}; sleep 0.3", running.0.id())).ok();
        std::io::copy(&mut pipe, &mut std::io::sink()).unwrap();
        running.finish().assert_ends(status, &[]);
        assert_eq!(folder.read("out/a.csv"), "earlier");
        assert!(signal == "KILL" || folder.list("out") == ["a.csv", "p.csv"]);
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    for arguments in [&["run", "p.pl"][..], &["query", "p.pl", "p(X, Y)"]] {
        let folder = Folder::with_program(WIDE);
        let mut running = folder.start(arguments);
        drop(running.0.stdout.take());
        let outcome = running.finish();
        assert_eq!((outcome.status, &*outcome.err), (0, ""));
    }
}

/// Starts a run that waits at its second output, a full pipe, with the first one staged.
#[cfg(unix)]
fn stuck_run(folder: &Folder, prelude: &str) -> (common::Running, std::fs::File) {
    folder.shell("mkfifo out/p.csv").ok();
    let line = format!("{prelude} exec \"$0\" run p.pl -D out");
    let mut command = std::process::Command::new("sh");
    command.args(["-c", &line, env!("CARGO_BIN_EXE_emden")]).current_dir(folder.path(""));
    let running = common::Running(command.spawn().unwrap());
    (running, std::fs::File::open(folder.path("out/p.csv")).unwrap())
}

#[cfg(unix)]
const TWO_OUTPUTS: &str = "a(1) :- true. p(X) :- between(1, 100000, X). :- output(a/1). :- output(p/1).";

#[test]
#[cfg(unix)]
fn a_run_that_is_stuck_when_it_is_killed_leaves_no_half_written_file() {
    let folder = Folder::with_program(TWO_OUTPUTS).and("out/a.csv", "earlier");
    let (mut running, _unread) = stuck_run(&folder, "");
    folder.shell(&format!("kill {}", running.0.id())).ok();
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&running.0.wait().unwrap()), Some(libc::SIGTERM));
    assert_eq!((folder.read("out/a.csv"), folder.list("out").join(" ")), ("earlier".into(), "a.csv p.csv".into()));
}

#[test]
#[cfg(unix)]
fn a_signal_that_is_ignored_stays_so() {
    let folder = Folder::with_program(TWO_OUTPUTS).and("out/a.csv", "earlier");
    let (running, mut pipe) = stuck_run(&folder, "trap '' HUP;");
    folder.shell(&format!("kill -HUP {}; sleep 0.1", running.0.id())).ok();
    std::io::copy(&mut pipe, &mut std::io::sink()).unwrap();
    running.finish().ok();
    assert_eq!(folder.read("out/a.csv"), "1\n");
}

/// Programs whose reading takes minutes and gigabytes: by macros, by instances, and by disjunctions.
fn explosive_programs() -> [String; 3] {
    let macros: String = (0..40).map(|at| format!("#define M{} M{at} M{at}\n", at + 1)).collect();
    let instances: String =
        (0..15).map(|at| format!(".comp C{} {{ .init a = C{at} .init b = C{at} }}\n", at + 1)).collect();
    let either: Vec<String> = (0..16).map(|at| format!("(e(x{at}, x{0}) ; e(x{0}, x{at}))", at + 1)).collect();
    [
        format!(".decl p()\n#define M0 p().\n{macros}M40"),
        format!(".comp C0 {{ .decl r(x: number) {} }}\n{instances}.init top = C15", "r(1). ".repeat(1000)),
        format!(".decl e(x: number, y: number)\n{}", format!("e(x0, x16) :- {}.\n", either.join(", ")).repeat(100)),
    ]
}

#[test]
fn reading_a_program_heeds_the_limits() {
    for program in explosive_programs() {
        let folder = Folder::with_program(&program);
        folder.run(&["--timeout", "0.05"]).assert_ends(4, &["time limit of 0.05 s"]);
        if cfg!(target_os = "linux") {
            folder.emden(&["query", "p.pl", "true", "--max-memory", "60M"]).assert_ends(4, &["memory limit of 60 MB"]);
        }
    }
    if cfg!(target_os = "linux") {
        Folder::with_program("").emden(&["run", "/dev/zero", "--max-memory", "100M"]).assert_ends(4, &["memory limit"]);
    }
}

#[test]
fn a_pattern_that_takes_exponential_time_heeds_the_time_limit() {
    let text = "a".repeat(48);
    let rules = format!(r#".decl s, r(x: symbol) .output r s("{text}"). r(x) :- s(x), match("(a*)*(a*)*\\1b", x)."#);
    let folder = Folder::with_program(&rules);
    for engine in common::ENGINES {
        folder.run(&["--timeout", "0.3", "--engine", engine]).assert_ends(4, &["time limit"]);
    }
    for engine in ["machine", "search"] {
        folder
            .emden(&["query", "p.pl", "r(X)", "--timeout", "0.3", "--engine", engine])
            .assert_ends(4, &["time limit"]);
    }
    let caught = Folder::with_program(&format!(r"q :- 1 is match('(a*)*(a*)*\\1b', {text}). p :- catch(q, _, true)."));
    caught.emden(&["query", "p.pl", "p", "--timeout", "0.3"]).assert_ends(4, &["time limit"]);
}

const ENDLESS: &str = "n(0).\nn(Y) :- n(X), Y is X + 1.";

#[test]
fn a_run_that_a_limit_ends_gives_its_profile() {
    let folder = Folder::with_program(ENDLESS);
    folder.run(&["--timeout", "0.5", "--profile", "-p", "costs"]).assert_ends(4, &["time limit", "n/1 at p.pl:2"]);
    assert!(folder.read("costs").contains("n/1 at p.pl:2"));
    // This rule never finishes its first round.
    let one_round =
        Folder::with_program("n(X) :- between(1, 5000, X).\np(X) :- n(X), n(Y), n(Z), X * Y * Z mod 7 =:= 9.");
    one_round.run(&["--timeout", "1", "--profile"]).assert_ends(4, &["time limit", "p/1 at p.pl:2"]);
}

#[test]
#[cfg(unix)]
fn a_run_that_ctrl_c_ends_gives_its_profile() {
    let folder = Folder::with_program(&format!("{ENDLESS}\n:- input(n/1, [file(gate)])."));
    folder.shell("mkfifo gate").ok();
    let running = folder.start(&["run", "p.pl", "--profile"]);
    // The evaluation has begun once it opens its input.
    folder.shell(&format!("echo 0 > gate; sleep 1; kill -INT {}", running.0.id())).ok();
    running.finish().assert_ends(130, &["cancelled", "n/1 at p.pl:2"]);
}

#[test]
#[cfg(target_os = "linux")]
fn the_limits_cover_the_writing_of_outputs() {
    // The sets of this relation take a few megabytes, and its rows in order take gigabytes.
    let program = "n(X) :- between(1, 20000, X). p(X, Y, 1) :- n(X), n(Y). p(X, 1, 2) :- n(X). :- output(p/3).";
    for (limit, words) in [(["--timeout", "1"], "time limit"), (["--max-memory", "150M"], "memory limit")] {
        let folder = Folder::with_program(program).and("out/p.csv", "earlier\n");
        folder.run(&["-D", "out", limit[0], limit[1]]).assert_ends(4, &[words]);
        assert_eq!(folder.read("out/p.csv"), "earlier\n");
        assert_eq!(std::fs::read_dir(folder.path("out")).unwrap().count(), 1);
    }
}
