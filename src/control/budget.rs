//! The memory that the workers of one run may hold for passing things. It does not grow with their number.

/// A worker's share of so many bytes, or `least` if that is more.
pub(crate) fn share_of(bytes: usize, least: usize) -> usize {
    (bytes / rayon::current_num_threads()).max(least)
}

/// The text that is being parsed.
pub(crate) const READING: usize = 4 << 20;

/// The rows for one relation that wait for a merge, before their repeats are dropped.
pub(crate) const SENDING: usize = 32 << 20;

/// The sets that the tasks under way have met, each with what was made of it.
pub(crate) const RECOGNISING: usize = 8 << 20;

/// What is remembered of the outcomes of steps.
pub(crate) const REMEMBERING: usize = 64 << 20;
