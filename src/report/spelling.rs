//! Finding the name that was meant.

use super::error::Problem;
use std::cell::Cell;

/// A slip changes at most one in this many of a name's characters.
const CHARACTERS_PER_SLIP: usize = 3;

/// How many unknown names of one kind are compared with all the known ones. Doing so for each would be quadratic.
const MAX_SUGGESTIONS: usize = 50;

/// The candidate most like `name`, if one is close enough to be a slip.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let length = name.chars().count();
    let slips = length.div_ceil(CHARACTERS_PER_SLIP);
    let name = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| candidate.chars().count().abs_diff(length) <= slips)
        .map(|candidate| (candidate, strsim::osa_distance(&name, &candidate.to_lowercase())))
        .filter(|&(_, distance)| distance <= slips)
        .min_by_key(|&(_, distance)| distance)
        .map(|(candidate, _)| candidate)
}

/// Suggests a known name for each of the first unknown ones.
#[derive(Default)]
pub(crate) struct Speller {
    asked: Cell<usize>,
}

impl Speller {
    pub fn suggest<'a>(&self, problem: Problem, name: &str, known: impl IntoIterator<Item = &'a str>) -> Problem {
        self.asked.set(self.asked.get() + 1);
        if self.asked.get() > MAX_SUGGESTIONS {
            return problem;
        }
        match nearest(name, known) {
            Some(meant) if meant != name => problem.help(format!("did you mean {meant}?")),
            _ => problem,
        }
    }
}
