//! The tests' policy. It decides at random, so that small programs reach the code that only large ones would need.

use super::policy::{Policy, search};
use crate::control::probe::{draw, reached};
use crate::fixpoint::step::Source;
use crate::store::RowIndex;

pub(super) struct Erratic;

fn chance(share: f64) -> bool {
    draw() < share
}

impl Policy for Erratic {
    /// Some searches get none, and about half get enough to take samples.
    fn first_budget(&self, _: f64) -> f64 {
        (draw() - 0.3) * 4.0 * search::SAMPLING_BUDGET
    }

    fn extends_budgets(&self) -> bool {
        false
    }

    #[expect(clippy::cast_possible_truncation, reason = "a random position")]
    fn forced_move(&self, moves: usize) -> Option<usize> {
        Some((draw() * moves as f64) as usize)
    }

    fn tries_plans_within(&self, _: f64) -> bool {
        true
    }

    fn samples_by_index(&self) -> bool {
        chance(0.5)
    }

    fn uses_directory(&self, _: f64, _: f64) -> bool {
        chance(0.7)
    }

    fn uses_row_index(&self, _: f64, _: f64) -> bool {
        chance(0.8)
    }

    fn makes_do_with(&self, _: &RowIndex) -> bool {
        true
    }

    fn arranges(&self, source: Source, _: bool) -> bool {
        !(source.version.slot + source.column).is_multiple_of(3)
    }

    fn remembers_test(&self, _: f64) -> bool {
        chance(0.5)
    }

    fn remembers_sets(&self, _: f64) -> bool {
        chance(0.5)
    }

    fn remembers_rows(&self, _: f64) -> bool {
        reached("rows of earlier rounds");
        chance(0.7)
    }

    fn looks_for_repeats(&self, _: f64) -> bool {
        true
    }

    fn share_that_differ(&self, _: f64) -> f64 {
        draw()
    }

    fn keeps_plan(&self, _: f64, _: f64) -> bool {
        chance(0.7)
    }

    /// The work of some hundred rows at most.
    fn run_budget(&self, _: f64) -> f64 {
        draw() * 2000.0
    }

    fn distrusts_estimates(&self, _: f64, _: f64) -> bool {
        reached("wary plan");
        true
    }

    fn halts_for(&self, _: f64, _: f64) -> bool {
        chance(0.5)
    }
}
