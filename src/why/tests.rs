//! Proofs of random programs' rows, replayed on the top-down machine.

use super::Explanation;
use super::explanation::Basis;
use crate::program::{GoalKind, Keep};
use crate::testing::programs::{Features, small};
use crate::testing::seeds;
use crate::{Program, Term};

fn holds(program: &Program, goal: &str) -> bool {
    let query = program.evaluation().threads(1).query(goal).unwrap().strategy(crate::Strategy::Tabled);
    !query.answers::<Vec<Term>>().unwrap().is_empty()
}

/// Checks that the clause on the cited line gives a node's goal, when its calls have only the premises to use.
/// Gives the node's height.
fn replay(program: &Program, explanation: &Explanation, number: usize) -> usize {
    let node = &explanation.nodes[number];
    if node.basis == Basis::Holds {
        return 0;
    }
    let name = node.goal.split('(').next().unwrap();
    let procedure = program.procedures.iter().find(|procedure| *procedure.name == *name).unwrap();
    let is_cited =
        |clause: &&crate::program::Clause| program.sources.place(clause.span).map(|place| place.line) == node.line;
    match procedure.clauses.iter().find(is_cited) {
        None => assert_eq!(procedure.keep, Keep::Equivalence, "{explanation}"),
        Some(clause) => {
            let (mut trial, mut clause) = (program.clone(), clause.clone());
            let rows =
                node.premises.iter().map(|&at| &explanation.nodes[at]).filter(|premise| premise.basis != Basis::Holds);
            trial.add_clauses(&rows.map(|premise| format!("given_{}.\n", premise.goal)).collect::<String>()).unwrap();
            clause.body.walk_mut(&mut |goal, closed| match &mut goal.kind {
                GoalKind::Call(call) if !closed => {
                    let name = format!("given_{}", program.procedures[call.procedure].name);
                    call.procedure = trial.mention(&name, call.arguments.len(), goal.span);
                    trial.procedures[call.procedure].declared = true;
                }
                _ => {}
            });
            let step = trial.mention(&format!("step_{name}"), procedure.arity, clause.span);
            trial.procedures[step].clauses.push(clause);
            assert!(holds(&trial, &format!("step_{}", node.goal)), "{} does not follow in\n{explanation}", node.goal);
        }
    }
    1 + node.premises.iter().map(|&premise| replay(program, explanation, premise)).max().unwrap_or(0)
}

/// A few of each relation's rows, as ground facts.
fn some_facts(model: &crate::Model<'_>) -> Vec<String> {
    let of = |rows: crate::Rows<'_>| {
        let fact = |row: Vec<Term>| Term::compound(rows.name(), row).substitute(&mut |_| Term::atom("z")).to_string();
        rows.iter().step_by(rows.len() / 3 + 1).map(fact).collect::<Vec<_>>()
    };
    model.relations().skip(3).flat_map(of).collect()
}

#[test]
fn every_step_of_a_proof_follows_from_its_premises() {
    let mut heights = Vec::new();
    for seed in seeds(150) {
        let text = small(
            seed,
            Features { selection: seed % 3 == 1, variables: seed % 3 == 2, faults: false, ..Features::default() },
        );
        let program = Program::parse(&text).unwrap();
        let Ok(model) = program.model() else { continue };
        for fact in some_facts(&model) {
            let explanation =
                program.evaluation().threads(1).why(&fact).unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert!(explanation.holds(), "seed {seed}\n{text}\n{explanation}");
            heights.push(replay(&program, &explanation, 0));
            let again = program.evaluation().threads(2).why(&fact).unwrap();
            assert_eq!(explanation.to_string(), again.to_string());
        }
    }
    assert!(heights.iter().filter(|&&height| height > 2).count() > 100, "{heights:?}");
}

#[test]
fn a_proof_is_as_high_as_the_first_iterate_that_has_its_fact() {
    for seed in seeds(30) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let edges: String = (0..25).map(|_| format!("e({}, {}).\n", rng.u8(..15), rng.u8(..15))).collect();
        let rules =
            "q(X, Y) :- e(X, Y).\nq(X, Z) :- q(X, Y), e(Y, Z).\np(X, Y) :- q(X, Y).\np(X, Z) :- p(X, Y), p(Y, Z).";
        let program = Program::parse(&(edges + rules)).unwrap();
        for (x, y) in program.model().unwrap().rows::<(u8, u8)>("p").unwrap().into_iter().step_by(25) {
            let height = replay(&program, &program.evaluation().why(&format!("p({x}, {y})")).unwrap(), 0);
            let has = |rounds| {
                program
                    .evaluation()
                    .max_rounds(rounds)
                    .model()
                    .unwrap()
                    .rows::<(u8, u8)>("p")
                    .unwrap()
                    .contains(&(x, y))
            };
            assert!(has(height) && !has(height - 1), "seed {seed}: p({x}, {y})");
        }
    }
}

#[test]
fn the_goal_at_which_a_rule_is_said_to_fail_has_no_answer() {
    let mut failures = 0;
    for seed in seeds(100) {
        let program = Program::parse(&small(seed, Features::default())).unwrap();
        for procedure in program.procedures.iter().skip(3) {
            let fact = Term::compound(procedure.name.clone(), vec![Term::Integer(1); procedure.arity]).to_string();
            let explanation = program.evaluation().threads(1).why(&fact).unwrap();
            assert_eq!(explanation.holds(), holds(&program, &fact), "seed {seed}\n{explanation}");
            for node in &explanation.nodes {
                assert_ne!(node.basis, Basis::Dropped, "seed {seed}\n{explanation}");
                if node.basis == Basis::Fails && node.goal.starts_with('p') {
                    assert!(!holds(&program, &node.goal), "seed {seed}\n{explanation}");
                    failures += 1;
                }
            }
        }
    }
    assert!(failures > 100);
}
