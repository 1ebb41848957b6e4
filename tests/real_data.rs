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
