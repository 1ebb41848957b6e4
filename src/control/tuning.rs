//! The sizes and estimates by which the store and the executor choose how to work. No result depends on them.
//!
//! The programs of the random comparisons are small, and would always be given the same choices. So those tests
//! replace them, and this is the one place outside the planner that knows it.

use super::probe::random_estimate;

/// A size from which the work is done in another way.
#[derive(Clone, Copy)]
pub(crate) struct Threshold {
    pub usual: usize,
    /// One that small programs pass.
    pub in_tests: usize,
}

impl Threshold {
    #[inline(always)]
    pub fn get(self) -> usize {
        if random_estimate().is_some() { self.in_tests } else { self.usual }
    }
}

/// A question that an estimate answers.
#[derive(Clone, Copy)]
pub(crate) struct Decision {
    /// How often the tests answer yes, whatever the estimate.
    pub chance_in_tests: f64,
}

impl Decision {
    #[inline(always)]
    pub fn given(self, estimate: bool) -> bool {
        random_estimate().map_or(estimate, |random| random < self.chance_in_tests)
    }
}

/// An estimate of some amount. In the tests it is any amount `within` a range.
#[inline(always)]
pub(crate) fn amount(estimate: f64, within: std::ops::Range<f64>) -> f64 {
    random_estimate().map_or(estimate, |random| within.start + random * (within.end - within.start))
}
