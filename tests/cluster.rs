//! Several processes on loopback.
#![cfg(feature = "dataflow")]

mod common;
use common::{Folder, Running};
use std::net::TcpListener;

const CLOSURE: &str = "path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).";

/// Adds the file `hosts`, with three ports that are free.
fn with_hosts(folder: Folder) -> Folder {
    let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    folder.and("hosts", listeners.map(|listener| format!("{}\n", listener.local_addr().unwrap())).concat())
}

fn start(folder: &Folder, program: &str, process: usize, options: &[&str]) -> Running {
    folder.start(
        &[&["run", program, "-D", "out", "--hosts", "hosts", "--process", &process.to_string()], options].concat(),
    )
}

/// The parts of an output, which must each have some of it, are together what one process writes.
fn assert_parts_make_the_whole(folder: Folder, options: &[&str], names: &[&str]) {
    let folder = with_hosts(folder);
    [0, 1, 2]
        .map(|process| start(&folder, "p.pl", process, options))
        .into_iter()
        .for_each(|running| drop(running.finish().ok()));
    folder.run(&[&["-D", "whole"], options].concat()).ok();
    let sorted =
        |text: String| std::collections::BinaryHeap::from_iter(text.lines().map(String::from)).into_sorted_vec();
    for name in names {
        let parts = [0, 1, 2].map(|process| folder.read(&format!("out/{name}.part-{process}-of-3.csv")));
        assert!(parts.iter().all(|part| !part.is_empty()));
        assert!(sorted(parts.concat()) == sorted(folder.read(&format!("whole/{name}.csv"))), "{name}");
    }
}

#[test]
#[ignore = "needs the real data"]
fn three_processes_compute_the_closure_of_oldenburg() {
    let data = format!("{}/oldenburg", std::env::var("EMDEN_WORKLOADS").expect("EMDEN_WORKLOADS names the data"));
    assert_parts_make_the_whole(Folder::with_program(CLOSURE), &["-F", &data, "-j", "1"], &["path"]);
}

#[test]
fn symbols_and_records_mean_the_same_in_every_process() {
    let program = r#".type Route = [stop: symbol, before: Route]
        .decl link(a: symbol, b: symbol) .input link
        .decl route(end: symbol, r: Route) .output route
        .decl fan(a: symbol, n: number) .output fan
        route("town 1", nil). route("town 7", nil).
        route(b, [cat("via ", a), r]) :- route(a, r), link(a, b), !link(b, a).
        fan(a, n) :- route(a, _), n = count : { link(a, _) }."#;
    // The file is several blocks long, so each process reads some of it.
    let links: String = (2..50_000).map(|town| format!("town {}\ttown {town}\n", town * 7 / 30)).collect();
    assert_parts_make_the_whole(
        Folder::with_program(program).and("link.facts", links),
        &["-j", "2"],
        &["route", "fan"],
    );
}

#[test]
fn computed_values_extremes_and_ord_work_across_processes() {
    let program = ":- table far(_, min). :- output(far/2), output(best/2), output(apart/2).
        link(A, B, W) :- between(1, 400, N), between(1, 2, K), A = t(N), M is (N * K * 7 + K) mod 400, B = t(M), W is K * 0.5.
        far(t(1), 0). far(B, D) :- far(A, C), link(A, B, W), D is C + W.
        best(A, W) :- far(A, _), aggregate_all(max(V - 100000000), (far(B, D), link(A, B, _), V is integer(D)), W).
        apart(X, Y) :- word(X), word(Y), ord(X) =\\= ord(Y).";
    let words: String = (0..30).map(|number| format!("word(w{number}). ")).collect();
    assert_parts_make_the_whole(
        Folder::with_program(&format!("{program} {words}")),
        &["-j", "2"],
        &["far", "best", "apart"],
    );
}

#[test]
fn when_one_is_killed_the_others_end_and_write_nothing() {
    let folder = with_hosts(Folder::with_program("n(0). n(Y) :- n(X), Y is X + 1."));
    let [first, second, third] =
        [0, 1, 2].map(|process| start(&folder, "p.pl", process, &["-j", "1", "--timeout", "100"]));
    std::thread::sleep(std::time::Duration::from_secs(3));
    drop(second);
    for outcome in [first.finish(), third.finish()] {
        outcome.assert_ends(1, &["process 1 at 127.0.0.1", "before the work was done"]);
    }
    assert_eq!(folder.list("out"), [""; 0]);
}

#[test]
fn no_part_is_delivered_unless_all_can_be() {
    let folder =
        with_hosts(Folder::with_program("p(X) :- between(1, 99, X).").and("out/p.part-1-of-3.csv/in the way", ""));
    for (process, running) in [0, 1, 2].map(|process| start(&folder, "p.pl", process, &[])).into_iter().enumerate() {
        running.finish().assert_ends(1, &[if process == 1 { "cannot write" } else { "process 1" }]);
    }
    assert_eq!(folder.list("out"), ["p.part-1-of-3.csv"]);
}

#[test]
fn a_fault_is_reported_by_all() {
    let folder = with_hosts(Folder::with_program("p(Y) :- between(0, 99, X), Y is 1 // X."));
    [0, 1, 2]
        .map(|process| start(&folder, "p.pl", process, &[]))
        .into_iter()
        .for_each(|running| running.finish().assert_ends(1, &["division by zero"]));
}

#[test]
fn processes_with_different_work_refuse_to_start() {
    let folder = Folder::with_program(CLOSURE)
        .and("q.pl", "path(X, Y) :- edge(Y, X).")
        .and("edge.csv", "1,2\n")
        .and("other/edge.csv", "1,3\n");
    let folder = with_hosts(folder);
    for (program, options, words) in [
        ("q.pl", ["-j", "1", "-F."], "a different program"),
        ("p.pl", ["-j", "2", "-F."], "threads"),
        ("p.pl", ["-j", "1", "-Fother"], "different input files"),
    ] {
        let all = [
            start(&folder, "p.pl", 0, &["-j", "1"]),
            start(&folder, program, 1, &options),
            start(&folder, "p.pl", 2, &["-j", "1"]),
        ];
        all.into_iter().for_each(|running| running.finish().assert_ends(1, &[words, "refuses to start"]));
    }
    start(&folder, "p.pl", 0, &["--wait", "0.3"])
        .finish()
        .assert_ends(1, &["process 1 at", "did not come within 0.3 s"]);
    start(&folder, "p.pl", 3, &[]).finish().assert_ends(1, &["there is no process 3"]);
    let folder = folder.and("hosts", "# ours\n127.0.0.1:1\nlocalhost\n");
    start(&folder, "p.pl", 0, &[]).finish().assert_ends(1, &["hosts:3:1", "host:port"]);
    assert_eq!(folder.list("out"), [""; 0]);
}
