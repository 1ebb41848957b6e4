//! How time and memory grow with the input, and what tiny inputs cost.

use crate::common::{Measure, measure};
use crate::inputs::{self, Facts};
use crate::{WORKLOADS, emden, scratch};
use std::path::PathBuf;

fn generated(name: &str, generate: impl FnOnce(&mut Facts)) -> PathBuf {
    let folder = scratch(name);
    generate(&mut Facts::new(&folder));
    folder
}

fn of_text(name: &str, program: &str, facts: &std::path::Path) -> Measure {
    let file = scratch("programs").join(format!("{name}.pl"));
    std::fs::write(&file, program).expect("the file can be written");
    measure(emden(&file, facts, 2).arg("--count"))
}

fn row(name: &str, small: &Measure, large: &Measure) {
    println!(
        "| {name} | {:.3} | {:.3} | {:.1} | {:.1} |",
        small.seconds,
        large.seconds,
        large.seconds / small.seconds,
        large.megabytes / small.megabytes
    );
}

pub fn print() {
    println!(
        "\n| ten times the input and the result | small s | large s | time grows | memory grows |\n|{}",
        " --- |".repeat(5)
    );
    let run = |name: &str, generate: &dyn Fn(&mut Facts)| {
        let workload = WORKLOADS.iter().find(|workload| workload.name == name).expect("there is such a workload");
        measure(&mut workload.emden(&workload.source(), &generated(&format!("{name} scaled"), generate), 2))
    };
    let [small, large] = [2_000_000, 20_000_000].map(|edges| run("reach", &|facts| inputs::sparse_graph(facts, edges)));
    row("reach, 2 and 20 million edges", &small, &large);
    let [small, large] = [3, 30].map(|copies| run("export", &|facts| inputs::islands(facts, copies, 1000)));
    row("export, 3 and 30 million rows", &small, &large);
    let triangles = "triangle(A, B, C) :- edge(A, B), edge(B, C), edge(A, C).";
    let [small, large] = [100_000, 1_000_000].map(|spokes| {
        let found = of_text("star", triangles, &generated("star", |facts| inputs::star(facts, spokes)));
        assert_eq!(found.printed, format!("triangle\t{}\n", 6 * (spokes - 1)));
        found
    });
    row("triangles of a star, 100,000 and a million spokes", &small, &large);

    let few = generated("few", |facts| inputs::dense_graph(facts, 12));
    let rule = |number: usize| {
        let (own, other) = (number / 2 + 1, (number / 2).saturating_sub(number % 7));
        if number.is_multiple_of(2) {
            format!("p{own}(X, Y) :- p{other}(X, Z), edge(Z, Y), X \\= Y.\n")
        } else {
            format!("p{own}(X, Y) :- p{own}(Y, Z), p{other}(Z, W), edge(W, X).\n")
        }
    };
    for rules in [10, 2000] {
        let program = format!("p0(X, Y) :- edge(X, Y).\n{}", (0..rules - 1).map(rule).collect::<String>());
        println!(
            "\nA program of {rules} rules on 48 edges takes {:.1} ms.",
            of_text("rules", &program, &few).seconds * 1e3
        );
    }
}
