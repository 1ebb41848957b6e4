//! Classic Prolog programs, from the checkout of SWI-Prolog's `bench` that `PROLOG_BENCH_CHECKOUT` names,
//! against the answers that `swipl` gives.

mod common;

const GOALS: [(&str, &str); 16] = [
    ("nreverse", "nreverse([1, 2, 3, 4, 5], X)"),
    ("tak", "tak(18, 12, 6, X)"),
    ("zebra", "zebra(X)"),
    ("queens_8", "queens(8, X)"),
    ("crypt", "mult([3, 4, 8], 2, X)"),
    ("derive", "d((x + 1) * (x ^ 2 + 2) / log(x), x, X)"),
    ("query", "query(X)"),
    ("qsort", "qsort([27, 74, 17, 33, 94, 18], X, [])"),
    ("mu", "theorem([m, u, i, i, u], 5, X)"),
    ("poly_10", "test_poly(P), poly_exp(10, P, X)"),
    ("sendmore", "digit(X), sumdigit(1, X, 8, 3, _)"),
    ("serialise", "atom_codes('ABLE WAS I ERE I SAW ELBA', C), serialise(C, X)"),
    ("boyer", "wff(W), rewrite(W, X)"),
    ("browse", "randomize([a, b, c, d, e], X, 21)"),
    ("meta_qsort", "interpret(qsort([3, 1, 2], X, []))"),
    ("prover", "problem(X, P, C), implies(P, C)"),
];

#[test]
#[ignore = "needs a checkout of SWI-Prolog's bench, and swipl"]
fn they_run_unchanged_with_swi_prologs_answers() {
    let folder =
        std::path::Path::new(&std::env::var_os("PROLOG_BENCH_CHECKOUT").expect("it names a checkout")).join("programs");
    for (name, goal) in GOALS {
        let (file, all) = (format!("{name}.pl"), format!("top, !, ( {goal}, writeq(X), nl, fail ; true )"));
        let theirs = std::process::Command::new("swipl")
            .current_dir(&folder)
            .args(["-q", "-g", &all, "-t", "halt", &file])
            .output()
            .unwrap();
        let theirs = String::from_utf8(theirs.stdout).unwrap();
        assert!(!theirs.is_empty(), "{name} has no answers");
        for options in [&[][..], &["--strategy", "dfs"]] {
            let ours =
                common::emden_in(&folder, &[&["query", &file, &format!("\\+ \\+ ({all})")], options].concat(), "").ok();
            assert_eq!(ours, format!("{theirs}true\n"), "{name}");
        }
    }
}
