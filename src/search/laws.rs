//! The laws of Seres, Spivey and Hoare on random goals, by their numbers in the paper.

use super::algebra::{Algebra, Scope};
use super::collections::{Model, Of, Predicate};
use super::continuation::Continuations;
use super::forest::{Forest, Forests, Tree, bfs, dfs};
use super::goal::Kind;
use super::matrix::{Matrices, Matrix};
use super::state::State;
use super::stream::{Stream, Streams};
use super::{Goal, Method, Searcher, values};
use crate::testing::seeds;
use crate::{Program, Term};
use fastrand::Rng;
use std::rc::Rc;

const VARIABLES: usize = 3;

fn term(rng: &mut Rng) -> Term {
    match rng.u8(..8) {
        0..3 => Term::Variable(rng.usize(..VARIABLES)),
        3 => Term::compound("f", [term(rng)]),
        _ => Term::Integer(rng.i64(..).rem_euclid(2)),
    }
}

fn goal(rng: &mut Rng, depth: u8, cuts: bool) -> Goal {
    let choice = if depth == 0 { rng.u8(..8) } else { rng.u8(6..22) };
    let mut inner = || goal(rng, depth - 1, cuts);
    match choice {
        0 => Goal::succeed(),
        1 => Goal::fail(),
        2..8 => Goal::unify(Term::Variable(rng.usize(..VARIABLES)), term(rng)),
        8..11 => inner() & inner(),
        11..16 => inner() | inner(),
        16 => !inner(),
        17 if cuts => inner().cut(),
        18 => inner().local([Term::Variable(0)]),
        _ => inner().step(),
    }
}

fn goals(seed: u64, cuts: bool) -> [Goal; 3] {
    let mut rng = Rng::with_seed(seed);
    [(); 3].map(|()| goal(&mut rng, 3, cuts))
}

fn start<A: Algebra, T>(goal: &Goal, apply: impl Fn(&A, &super::algebra::Frame, State) -> T) -> T {
    let (program, wanted) = (Program::new(), (0..VARIABLES).map(Term::Variable).collect());
    let (frame, state) = Searcher::new(&program, "".as_ref(), &Default::default(), Method::default()).start(VARIABLES);
    apply(&Scope::default().compile(&Goal::new(Kind::Matching(wanted, goal.clone()))), &frame, state)
}

fn text(state: State) -> String {
    format!("{:?}", values(&state, VARIABLES))
}

fn map<M: Model, T: 'static>(answers: Of<M, T>, change: fn(T) -> String) -> Of<M, String> {
    M::bind::<T, String>(answers, Rc::new(move |answer| M::unit(change(answer))))
}

fn meaning<M: Model>(goal: &Goal) -> Of<M, String> {
    map::<M, State>(start(goal, Predicate::<M>::apply), text)
}

fn list<T: 'static>(stream: Stream<T>) -> Vec<T> {
    stream.map(Result::unwrap).collect()
}

/// A matrix is a stream of bags, and ends with its last answer.
fn bags(matrix: Matrix<String>) -> Vec<Vec<String>> {
    let mut bags = list(matrix);
    for bag in &mut bags {
        bag.sort();
    }
    bags.truncate(bags.iter().rposition(|bag| !bag.is_empty()).map_or(0, |last| last + 1));
    bags
}

fn trees(forest: Forest<String>) -> String {
    let tree = |tree| match tree {
        Tree::Leaf(answer) => answer,
        Tree::Fork(_, forest) => format!("Fork({})", trees(forest)),
    };
    list(forest).into_iter().map(tree).collect()
}

type Reading = fn(&Goal) -> String;

const MODELS: [(&str, Reading); 4] = [
    ("streams", |goal| format!("{:?}", list(meaning::<Streams>(goal)))),
    ("matrices", |goal| format!("{:?}", bags(meaning::<Matrices>(goal)))),
    ("forests", |goal| trees(meaning::<Forests>(goal))),
    ("continuations", |goal| {
        format!("{:?}", Vec::from_iter(list(start(goal, Continuations::solve)).into_iter().flatten().map(text)))
    }),
];

fn laws([p, q, r]: &[Goal; 3]) -> Vec<(u8, Goal, Goal)> {
    let (p, q, r) = (|| p.clone(), || q.clone(), || r.clone());
    vec![
        (6, (p() & q()) & r(), p() & (q() & r())),
        (7, p() & Goal::succeed(), p()),
        (7, Goal::succeed() & p(), p()),
        (8, Goal::fail() & p(), Goal::fail()),
        (9, (p() | q()) | r(), p() | (q() | r())),
        (10, p() | Goal::fail(), p()),
        (10, Goal::fail() | p(), p()),
        (11, (p() | q()) & r(), (p() & r()) | (q() & r())),
        (12, p().cut().cut(), p().cut()),
        (13, Goal::fail().cut(), Goal::fail()),
        (14, (p() & q()).cut(), (p() & q().cut()).cut()),
        (15, (p() | q()).cut(), (p().cut() | q()).cut()),
        (16, !!!p(), !p()),
        (17, !(p() | q()), !p() & !q()),
    ]
}

#[test]
fn laws_6_to_17_hold_in_each_model_but_for_14_and_15_in_matrices() {
    for seed in seeds(1000) {
        for (number, left, right) in laws(&goals(seed, true)) {
            for (model, read) in MODELS.into_iter().filter(|model| !matches!((model.0, number), ("matrices", 14 | 15)))
            {
                assert_eq!(read(&left), read(&right), "law {number} in {model}, seed {seed}");
            }
        }
    }
}

#[test]
fn failure_is_a_left_zero_even_of_an_endless_goal_and_no_right_zero() {
    let endless = super::Procedure::recursive(|this| super::Procedure::matching([0], this.call([0]).step()));
    let levels = |goal: Goal| meaning::<Matrices>(&goal).take(50).count();
    assert_eq!([levels(Goal::fail() & endless.call([0])), levels(endless.call([0]) & Goal::fail())], [0, 50]);
}

#[test]
fn a_cut_within_a_cut_changes_which_answer_is_cheapest() {
    let is = |value: i64| Goal::unify(Term::Variable(0), value);
    let answer = |goal: Goal| bags(meaning::<Matrices>(&goal.cut())).concat().concat();
    assert_eq!([answer(is(1).step() | is(2)), answer(is(1).step().cut() | is(2))], ["[2, A, B]", "[1, A, B]"]);
    let (p, q) = (|| is(1) | is(2), || is(1).step() | is(2));
    assert_eq!([answer(p() & q()), answer(p() & q().cut())], ["[2, A, B]", "[1, A, B]"]);
}

#[test]
fn order_and_number_count_so_that_other_laws_of_logic_fail() {
    let is = |variable: usize, value: i64| Goal::unify(Term::Variable(variable), value);
    let (p, stream) = (|| is(0, 1) | is(0, 2), MODELS[0].1);
    assert_ne!(stream(&(p() | p())), stream(&p()));
    assert_ne!(stream(&!!p()), stream(&p()));
    assert_ne!(stream(&!(p() & is(0, 3))), stream(&(!p() | !is(0, 3))));
    assert_ne!(stream(&(p() & (is(1, 1) | is(1, 2)))), stream(&((p() & is(1, 1)) | (p() & is(1, 2)))));
}

/// `fmap`, as the paper defines it (31 to 33).
fn fmap(forest: Forest<String>, change: fn(String) -> String) -> Forest<String> {
    Stream::of(forest.map(move |tree| {
        tree.map(|tree| match tree {
            Tree::Leaf(answer) => Tree::Leaf(change(answer)),
            Tree::Fork(call, forest) => Tree::Fork(call, fmap(forest, change)),
        })
    }))
}

/// The sides of a morphism's laws. The left ones use the operations of forests, and the right ones those of `M`.
fn morphism_laws<M: Model>(morphism: fn(Forest<State>) -> Of<M, State>, p: &Goal, q: &Goal) -> Vec<[Of<M, String>; 2]> {
    // The variables are the first ones in every frame, so that an answer of one goal can be given to another.
    let image = move |goal: &Goal| -> Rc<dyn Fn(State) -> Of<M, State>> {
        let clause = Goal::new(Kind::Matching((0..VARIABLES).map(Term::Variable).collect(), goal.clone()));
        let (predicate, frame): (Predicate<Forests>, _) =
            (Scope::default().compile(&clause), start(goal, |_: &Continuations, frame, _| frame.clone()));
        Rc::new(move |state| morphism(predicate.apply(&frame, state)))
    };
    let given = || start(p, |_: &Continuations, _, state| state);
    let sides = [
        (Goal::succeed(), M::unit(given())),
        (Goal::fail(), Stream::default()),
        (p.clone() & q.clone(), M::bind::<State, State>(image(p)(given()), image(q))),
        (p.clone() | q.clone(), M::plus::<State>(image(p)(given()), image(q)(given()))),
    ];
    sides
        .into_iter()
        .map(|(left, right)| [image(&left)(given()), right].map(|side| map::<M, State>(side, text)))
        .collect()
}

#[test]
fn dfs_and_bfs_are_morphisms_by_laws_59_to_63_and_67_to_69() {
    let (change, mut answers): (fn(String) -> String, _) = (|answer| answer.replace('0', "1"), 0);
    for seed in seeds(2000) {
        let [p, q, _] = &goals(seed, true);
        for [left, right] in morphism_laws::<Streams>(dfs, p, q) {
            assert_eq!(list(left), list(right), "seed {seed}");
        }
        for [left, right] in morphism_laws::<Matrices>(bfs, p, q) {
            assert_eq!(bags(left), bags(right), "seed {seed}");
        }
        let forest = || meaning::<Forests>(p);
        assert_eq!(list(dfs(fmap(forest(), change))), Vec::from_iter(list(dfs(forest())).into_iter().map(change)));
        let mapped = bfs(forest()).map(move |bag| bag.map(|bag| bag.into_iter().map(change).collect()));
        assert_eq!(bags(bfs(fmap(forest(), change))), bags(Stream::of(mapped)));
        answers += list(dfs(forest())).len();
    }
    assert!(answers > 2000);
}

#[test]
fn a_goals_forest_has_its_stream_and_its_matrix() {
    for seed in seeds(2000) {
        let [with_cuts, without] = [true, false].map(|cuts| Goal::all(goals(seed, cuts).into_iter().take(2)));
        assert_eq!(list(dfs(meaning::<Forests>(&with_cuts))), list(meaning::<Streams>(&with_cuts)), "seed {seed}");
        assert_eq!(MODELS[3].1(&with_cuts), MODELS[0].1(&with_cuts), "seed {seed}");
        assert_eq!(bags(bfs(meaning::<Forests>(&without))), bags(meaning::<Matrices>(&without)), "seed {seed}");
    }
}
