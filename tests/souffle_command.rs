//! The flags of the `souffle` command, and the executables that `-o` writes.
#![cfg(unix)]

mod common;
use common::Folder;

const PROGRAM: &str = r#"#include "types.dl"
#include "../lib/types.dl"
.decl e(x: N) .input e
.decl r(x: N) .output r
r(x * FACTOR / x) :- e(x), e(lonely).
"#;

fn folder() -> Folder {
    Folder::with_program("")
        .and("src/p.dl", PROGRAM)
        .and("lib/types.dl", "#pragma once\n.type N = number\n")
        .and("facts/e.facts", "2\n")
}

const SOUFFLE: &str = "emden src/p.dl -I lib -M FACTOR=3";

#[test]
fn an_executable_holds_its_program_and_runs_anywhere() {
    let folder = folder().and("zero/e.facts", "0\n");
    folder.shell(&format!("{SOUFFLE} -o built")).assert_ends(0, &["lonely occurs only once"]);
    assert!(!folder.path("r.csv").exists());
    folder.shell("mkdir away && cp -p built away/copy && rm -r built src lib").ok();
    for (line, file) in [
        ("away/copy --facts=facts --output=long", "long/r.csv"),
        ("away/copy -j2 -Ffacts -Dshort", "short/r.csv"),
        ("cd facts && PATH= ../away/copy --jobs auto", "facts/r.csv"),
    ] {
        let outcome = folder.shell(line);
        assert_eq!((outcome.status, &*outcome.err, &*folder.read(file)), (0, "", "3\n"), "{line}");
    }
    folder.shell("away/copy -F zero").assert_ends(1, &["division by zero", "src/p.dl:5:"]);
    folder.shell("away/copy --unknown").assert_ends(2, &["--unknown"]);
}

#[test]
fn the_flags_beside_o_are_the_defaults_of_the_executable() {
    let folder = folder().and("other/e.facts", "");
    folder.shell(&format!("{SOUFFLE} -o built -Ffacts -D out -pcosts -j2 && ./built")).ok();
    assert_eq!(folder.read("out/r.csv"), "3\n");
    assert!(folder.read("costs").contains("r/1"));
    folder.shell("./built -F other -p more").ok();
    assert_eq!(folder.read("out/r.csv"), "");
    assert!(folder.path("more").exists());
    folder.shell(&format!("{SOUFFLE} -M FACTOR=4 -c -o built -F facts && ./built -F facts -D again")).ok();
    assert_eq!([folder.read("r.csv"), folder.read("again/r.csv")], ["4\n", "4\n"]);
}

#[test]
fn no_executable_is_written_for_a_faulty_command() {
    let folder = folder().and("p.pl", "a(1).");
    folder.shell("emden src/p.dl -o built").assert_ends(1, &["types.dl"]);
    folder.shell("emden p.pl -o built").assert_ends(1, &["not a Soufflé program"]);
    folder.shell(&format!("{SOUFFLE} -o none/built")).assert_ends(1, &["cannot write none/built"]);
    folder.shell(&format!("{SOUFFLE} -o src/p.dl")).assert_ends(2, &["the program's own file"]);
    assert_eq!((folder.list("").join(" "), &*folder.read("src/p.dl")), ("facts lib p.pl src".into(), PROGRAM));
}

#[test]
fn flags_that_cannot_change_a_result_are_accepted() {
    let (folder, manual) = (folder(), include_str!("../docs/souffle.md"));
    let flags = "-a x|--auto-schedule=x|-c|--compile|-C|--compile-many|-z A,B|--disable-transformers=A|-m '*'|\
        --magic-transform=r|--magic-transform-exclude=r|--inline-exclude=r|-N x|--generate-namespace=x|-v|--verbose|\
        -W all|--warn=all|--wno=var-appears-once|--emit-statistics|--profile-frequency|--live-profile|-t none|\
        --provenance=none|--preprocessor=mcpp|-P RamSIPS:max-bound|--pragma=x|--legacy|-w|--no-warn|--jobs=auto";
    for flag in flags.split('|') {
        assert_eq!(folder.shell(&format!("{SOUFFLE} -F facts {flag} && cat r.csv && rm r.csv")).ok(), "3\n", "{flag}");
        assert!(
            manual.contains(&format!("`{}", flag.split([' ', '=']).next().unwrap())),
            "{flag} is not in the manual"
        );
    }
    folder.shell(&format!("{SOUFFLE} -F facts {}", flags.replace('|', " "))).ok();
}

#[test]
fn the_other_flags_do_their_jobs() {
    let folder = folder();
    let run = |flags: &str| folder.shell(&format!("{SOUFFLE} {flags}"));
    assert_eq!(run("--show=parse-errors").ok() + &run("--parse-errors").ok(), "");
    assert!(run("--show scc-graph-text").ok().starts_with("digraph"));
    assert!(!folder.path("r.csv").exists());
    assert_eq!(run("-F facts --wno=all -r report.html -p costs").err, "");
    assert!(folder.read("report.html").contains("<pre>digraph") && folder.read("costs").contains("src/p.dl:5"));
    assert_eq!(run("-F facts -w --profile=long").err, "");
    assert_eq!(folder.shell("emden --profile spaced src/p.dl -Ilib -MFACTOR -Ffacts -w && test -s spaced").ok(), "");
    assert!(folder.read("long").contains("r/1") && run("-F facts --profile=rows").err.contains("r/1"));
    run("-F facts -p none/costs").assert_ends(1, &["cannot write none/costs"]);

    let folder = folder.and("q.dl", ".pragma \"output-dir\" \"own\" .decl r(x: number) .output r r(X) :- X = 1.");
    folder.shell("emden q.dl -P output-dir:given -P macro:X=2 && emden q.dl -M X=2 --no-preprocessor").ok();
    assert_eq!([folder.read("given/r.csv"), folder.read("own/r.csv")], ["", "1\n"]);
}

#[test]
fn a_refused_flag_names_what_to_use() {
    for (flag, way) in [
        ("-t explain", "emden why"),
        ("--provenance=explore", "emden repl"),
        ("-g p.cpp", "Rust library"),
        ("--generate-many=out", "Rust library"),
        ("-s java", "Rust library"),
        ("--show=transformed-ram", "emden show"),
        ("--preprocessor m4", "the output of `m4`"),
    ] {
        folder().shell(&format!("{SOUFFLE} {flag}")).assert_ends(2, &[way]);
    }
}

#[test]
fn a_link_named_souffle_is_the_same_command() {
    let folder = folder();
    folder.shell("ln -s \"$(command -v emden)\" souffle").ok();
    let version = folder.shell("./souffle --version").ok();
    assert!(
        version.starts_with("emden ") && version.contains("\nVersion: 2.") && version.contains("Word size: 32 bits")
    );
    assert_eq!(version, folder.emden(&["--version"]).ok());
    assert!(folder.shell("./souffle --word-size 64 --version").ok().contains("Word size: 64 bits"));
    folder.shell("./souffle -M 'FACTOR=5 UNUSED=' -o built src/p.dl -Ilib -L . && ./built --facts=facts").ok();
    assert_eq!(folder.read("r.csv"), "5\n");
}
