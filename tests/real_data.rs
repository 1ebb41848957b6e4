//! Public graphs with known closures. `EMDEN_WORKLOADS` names the folder that has them.

mod common;
use common::Folder;
use sha2::{Digest, Sha256};

fn data(name: &str) -> String {
    format!("{}/{name}", std::env::var("EMDEN_WORKLOADS").expect("EMDEN_WORKLOADS names the data"))
}

fn closure() -> Folder {
    Folder::with_program(
        ":- output(path/2, [file('path.tsv')]). path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).",
    )
}

#[test]
#[ignore = "needs the real data"]
fn closures_have_their_known_sizes() {
    for (graph, size) in
        [("oldenburg", 146_120), ("gnutella04", 47_059_527), ("luxembourg", 5_022_084), ("wikivote", 11_947_132)]
    {
        assert_eq!(closure().run(&["-F", &data(graph), "--count"]).ok(), format!("path\t{size}\n"));
    }
}

#[test]
#[ignore = "needs the real data"]
fn closures_have_their_known_checksums() {
    for (graph, checksum) in [
        ("oldenburg", "b23d9b41d98259fa63a6c2b066ba70f5e8877dfc16cd7c2082c7ecc96d1ab6fb"),
        ("wikivote", "7a70f3bd183f4153c31485058fe4dcf887a3d37fa85d120e8764d3aeb7296da1"),
    ] {
        let folder = closure();
        folder.run(&["-F", &data(graph), "-D", "."]).ok();
        let text = folder.read("path.tsv");
        let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
        lines.sort();
        assert_eq!(
            Sha256::digest(lines.concat()).iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            checksum
        );
    }
}

#[test]
#[ignore = "needs the real data"]
fn the_workloads_in_souffles_dialect_print_their_known_sizes() {
    for (program, facts, sizes) in [
        ("closure", "gnutella04", "path 47059527"),
        ("closure", "luxembourg", "path 5022084"),
        ("export", "wikivote", "path 11947132"),
        ("generation", "cti", "peer 14503742"),
        ("cliques", "facebook", "triangle 1612010 clique 30004668"),
        ("points_to", "sqlite", "points_to 8034322"),
        ("alias", "inflate", "reaches 187672 same_value 995256 same_cell 12735"),
        ("borrow", "clap-error", "flows 1525538 holds 8724 violation 0"),
        ("reach", "random", "reached 1438481 stranded 57786 hub 14018"),
    ] {
        let printed = closure().emden(&[&data(&format!("programs/{program}.dl")), "-F", &data(facts), "-D", "."]).ok();
        assert_eq!(printed.split_whitespace().collect::<Vec<_>>().join(" "), sizes);
    }
}

#[test]
#[ignore = "needs the real data"]
fn the_machine_confirms_a_small_closure_whole_and_a_large_one_by_samples() {
    for (graph, manner) in [("oldenburg", "146120 rows, compared whole: agree"), ("gnutella04", "100 rows proved")] {
        assert!(closure().emden(&["check", "p.pl", "-F", &data(graph)]).ok().contains(manner));
    }
}
