//! Sums, counts and negations through a recursion, over data with no cycle.

mod common;
use common::Folder;
use emden::{Engine, Program, Verdict};

const COST: &str = "cost(P, C) :- price(P, C).
cost(P, C) :- uses(P, _, _), aggregate_all(sum(Q * X), (uses(P, K, Q), cost(K, X)), C).
";
const GAME: &str = "win(X) :- uses(X, Y, _), \\+ win(Y).\n";

fn bicycle(uses: &str) -> Folder {
    Folder::with_program(COST)
        .and("uses.csv", format!("bike,wheel,2\nbike,frame,1\nwheel,spoke,30\n{uses}"))
        .and("price.csv", "frame,100\nspoke,1\n")
}

#[test]
fn each_command_handles_a_roll_up() {
    let folder = bicycle("");
    assert_eq!(folder.run(&[]).ok(), "cost(bike, 160).\ncost(frame, 100).\ncost(spoke, 1).\ncost(wheel, 30).\n");
    for engine in ["machine", "fixpoint"] {
        assert_eq!(folder.emden(&["query", "p.pl", "cost(bike, C)", "--engine", engine]).ok(), "C = 160\n");
    }
    assert!(folder.emden(&["check", "p.pl"]).ok().contains("4 rows, compared whole: agree"));
    assert!(folder.emden(&["check", "p.pl", "cost(bike, C)"]).ok().contains("1 rows, compared whole: agree"));
    let proof = folder.emden(&["why", "p.pl", "cost(bike, 160)"]).ok();
    assert!(
        proof.contains("by the rule at p.pl:2")
            && proof.contains("cost(K, X)), 160)  % holds")
            && !proof.contains("level"),
        "{proof}"
    );
    assert!(folder.emden(&["why", "p.pl", "cost(bike, 1)"]).ok().contains(", 1)  % fails"));
}

#[test]
fn a_cycle_in_the_data_is_told_by_its_values() {
    let (folder, cycle) =
        (bicycle("spoke,bike,1\n"), "cost(bike, _) -> cost(wheel, _) -> cost(spoke, _) -> cost(bike, _)");
    for command in [
        &["run", "p.pl"][..],
        &["check", "p.pl"],
        &["why", "p.pl", "cost(bike, 1)"],
        &["query", "p.pl", "cost(bike, C)"],
    ] {
        folder.emden(command).assert_ends(1, &["the data has a cycle", cycle]);
    }
    Folder::with_program(GAME).and("uses.csv", "a,b,1\nb,b,1\n").run(&[]).assert_ends(1, &["cycle: win(b) -> win(b)"]);
    Folder::with_program("q(1). p(X) :- q(X), \\+ p(X).").run(&[]).assert_ends(1, &["through recursion: p/1 -> p/1"]);
}

#[test]
fn random_roll_ups_agree_with_a_direct_computation() {
    let mutual = "size(P, N) :- price(P, _), N = 1. size(P, N) :- below(P, M), N is M + 1.
        below(P, M) :- uses(P, _, _), aggregate_all(sum(S), (uses(P, K, _), size(K, S)), M).
        mean(P, C) :- price(P, C). mean(P, A) :- uses(P, _, _), aggregate_all(mean(X), (uses(P, K, _), mean(K, X)), A).";
    for seed in 0..40 {
        let (mut rng, mut uses, mut prices) = (fastrand::Rng::with_seed(seed), Vec::new(), Vec::new());
        let (mut costs, mut wins) = (Vec::<i64>::new(), Vec::<bool>::new());
        for part in 0..if seed % 10 == 0 { 3000 } else { 25usize } {
            let below: std::collections::BTreeSet<usize> =
                (0..rng.usize(..4).min(part)).map(|_| rng.usize(..part)).collect();
            let pieces: Vec<(usize, usize, i64)> = below.iter().map(|&piece| (part, piece, rng.i64(1..3))).collect();
            costs.push(if pieces.is_empty() {
                rng.i64(1..9)
            } else {
                pieces.iter().map(|it| it.2 * costs[it.1]).sum()
            });
            wins.push(below.iter().any(|&next| !wins[next]));
            prices.extend(pieces.is_empty().then_some((part, costs[part])));
            uses.extend(pieces);
        }
        let mut program = Program::parse(&format!("{COST}{GAME}{mutual}")).unwrap();
        program.add_facts("uses", uses).unwrap().add_facts("price", prices).unwrap();
        for engine in [Engine::Fixpoint, Engine::Tables].into_iter().take(if seed % 10 == 0 { 1 } else { 2 }) {
            let model = program.evaluation().engine(engine).model().unwrap();
            assert_eq!(
                model.rows::<(usize, i64)>("cost").unwrap(),
                Vec::from_iter(costs.iter().copied().enumerate()),
                "seed {seed}"
            );
            let winning = (0..wins.len()).filter(|&at| wins[at]).map(|at| (at,));
            assert_eq!(model.rows::<(usize,)>("win").unwrap(), Vec::from_iter(winning), "seed {seed}");
            let report = program.evaluation().engine(engine).check().run().unwrap();
            assert!(
                report.verdict() == Verdict::Agreement && report.to_string().matches("compared whole").count() == 5,
                "{report}"
            );
        }
    }
}

#[test]
fn a_large_roll_up_is_confirmed_a_step_at_a_time() {
    let data = "uses(P, K, 1) :- between(0, 299999, P), between(1, 2, D), K is 2 * P + D. price(P, 1) :- between(300000, 600000, P).";
    let report =
        Folder::with_program(&format!(":- output(cost/2). {COST}{data}")).emden(&["check", "p.pl", "--whole"]).ok();
    assert!(report.contains("cost/2: 600001 rows, every row and rule instance tested: agree"), "{report}");
}
