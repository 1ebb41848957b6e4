//! Random recursions whose rounds need not be the plain ones: shortest paths and their like, and state machines.

use super::bottom_up::{assert_reached, compare};
use super::seeds;
use crate::control::probe::Probe;
use fastrand::Rng;

/// Rules for `d/2` over the edges `e/3`, whose result does not depend on the order of the rounds.
const MONOTONE: [&str; 9] = [
    ":- table d(_, min). d(0, 0). d(Y, C) :- d(X, B), e(X, Y, W), C is B + W.",
    ":- table d(_, min). d(0, 0.5). d(Y, C) :- d(X, B), e(X, Y, W), C is W / 7 + B, C < 9.",
    ":- table d(_, min). d(X, X) :- e(X, _, _). d(Y, L) :- d(X, L), e(X, Y, _). d(X, L) :- d(Y, L), e(X, Y, _).",
    ":- table d(_, min). d(X, n(X)) :- e(X, _, _). d(Y, L) :- d(X, K), e(X, Y, _), L = K.",
    ":- table d(_, max). d(0, 99). d(Y, C) :- d(X, B), e(X, Y, W), C is min(B, W).",
    ":- table d(_, max). d(0, 0). d(Y, C) :- d(X, B), e(X, Y, W), X < Y, C is B + W.",
    ":- table d(_, min). d(0, 0). d(Y, C) :- d(X, B), e(X, Y, W), X < Y, C is B + W - 9.",
    ":- table d(_, _, min). d(X, Y, W) :- e(X, Y, W), X < 12. d(X, Z, C) :- d(X, Y, A), d(Y, Z, B), C is A + B.",
    ":- table d(_, min), via(_, _, min). d(0, 0). via(X, Y, C) :- d(X, B), e(X, Y, W), C is B + W.
     d(Y, C) :- via(_, Y, B), C is B + 1.",
];

/// Rules that see values which are later replaced, so that only the plain rounds give their rows.
const NOT_MONOTONE: [&str; 7] = [
    "d(Y, C) :- d(X, B), e(X, Y, W), C is (B + W) mod 17.",
    "d(Y, C) :- d(X, B), e(X, Y, W), X < Y, C is max(W - B, 0).",
    "d(Y, C) :- d(X, B), e(X, Y, W), B > 20, C is max(B + W - 15, 0).",
    "d(Y, B) :- d(X, B), e(X, Y, B).",
    "d(B, 1) :- d(_, B), B < 60.",
    "d(Y, C) :- d(X, B), e(X, Y, _), \\+ e(B, _, _), C is B + 1.",
    "seen(X, B) :- d(X, B). d(Y, 500) :- seen(X, _), e(X, Y, _).",
];

/// A graph in which most edges are short steps ahead, so that a node is reached by many ways of different lengths.
fn edges(random: &mut Rng) -> String {
    let nodes = random.u32(15..50);
    let mut text = String::from("e(0, 1, 1).\n");
    for _ in 0..3 * nodes {
        let from = random.u32(..nodes);
        let to = if random.u8(..5) == 0 { random.u32(..nodes) } else { from + random.u32(1..4) };
        text += &format!("e({from}, {to}, {}).\n", random.u32(1..6) * from.abs_diff(to).clamp(1, 4).pow(2));
    }
    text
}

#[test]
fn the_least_rows_may_come_first() {
    let mut probe = Probe::default();
    for seed in seeds(54) {
        let rules = MONOTONE[usize::try_from(seed).unwrap() % MONOTONE.len()];
        let text = format!("{}{rules}", edges(&mut Rng::with_seed(seed)));
        let model = compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap();
        assert!(model.contains("d(1, ") || model.contains("d(0, 1, "), "{text}");
    }
    assert_reached(&probe, "least first, least first given up");
}

#[test]
fn rules_that_see_replaced_values_keep_the_plain_rounds() {
    let mut probe = Probe::default();
    for (seed, rule) in seeds(28).zip(NOT_MONOTONE.iter().cycle()) {
        let text = format!("{}{} {rule}", edges(&mut Rng::with_seed(seed)), MONOTONE[0]);
        compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap();
    }
    assert!(!probe.reached.lock().unwrap().contains("least first"));
}

/// A rule that goes from one state to another, with its constants written in one of several ways.
fn transition(random: &mut Rng, from: u32, to: u32) -> String {
    let mode = random.u32(..2);
    match random.u8(..6) {
        0 => format!("at({to}, M, Y) :- at({from}, M, X), X < 9, Y is X + 1."),
        1 => format!("at({to}, {mode}, X) :- at(S, _, X), S = {from}."),
        2 => format!("at({to}, 1, X) :- at({from}, {mode}, X)."),
        3 => format!("at({to}, M, X) :- at(S, M, X), {from} == S."),
        4 => format!("at({to}, 0, X) :- at({from}, _, X), at({}, {mode}, X).", random.u32(..=from)),
        _ => format!("at({to}, M, X) :- at({from}, M, X)."),
    }
}

#[test]
fn a_state_machine_runs_only_the_rules_of_its_states() {
    let mut probe = Probe::default();
    let mut rows = 0;
    for seed in seeds(40) {
        let random = &mut Rng::with_seed(seed);
        let mut text = String::from("at(0, 0, 0). at(0, 1, 3).\n");
        for from in (0..12).chain(0..12).chain(0..12) {
            let to = if random.bool() { from + 1 } else { random.u32(..12) };
            text += &transition(random, from, to);
            text.push('\n');
        }
        rows += compare(&text, seed, &mut probe, |evaluation| evaluation).unwrap().lines().count();
    }
    assert!(rows > 1000, "the machines reached only {rows} states");
    assert_reached(&probe, "readers by constants");
}
