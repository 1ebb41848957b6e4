//! Gathering a program's errors, so that one run reports all that are independent.

use super::error::{Error, Problem, Sources, Span};
use hashbrown::HashSet;

/// After this many errors the text is probably no program at all.
const MAX_ERRORS: usize = 1000;

/// The errors found so far. A stage reports each and goes on with the next clause or declaration.
#[derive(Default)]
pub(crate) struct Problems {
    found: Vec<Problem>,
    /// The start and the message of each. The ways through a disjunction often have the same error.
    seen: HashSet<(usize, String)>,
    /// The names whose declarations have an error.
    excused: HashSet<Box<str>>,
}

fn identity(problem: &Problem) -> (usize, String) {
    (problem.span.start, problem.error.message().into())
}

impl Problems {
    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    /// Whether a problem has been reported, or only follows from one that has.
    pub fn is_covered(&self, problem: &Problem) -> bool {
        let is_excused = |name: &str| name.split('.').any(|part| self.excused.contains(part));
        problem.error.missing_name().is_some_and(is_excused) || self.seen.contains(&identity(problem))
    }

    pub fn report(&mut self, problem: Problem) {
        if !self.is_covered(&problem) {
            self.seen.insert(identity(&problem));
            self.found.push(problem);
        }
    }

    /// The value of a step, or else nothing, with its error reported.
    pub fn ok<T>(&mut self, outcome: Result<T, Problem>) -> Option<T> {
        match outcome {
            Ok(value) => Some(value),
            Err(problem) => {
                self.report(problem);
                None
            }
        }
    }

    /// Keeps quiet from now on about the uses of a name, since the error in its declaration has been reported.
    pub fn excuse(&mut self, name: &str) {
        self.excused.insert(name.rsplit('.').next().unwrap_or(name).into());
    }

    /// Fails if there are too many errors to go on.
    pub fn check_room(&self) -> Result<(), Problem> {
        if self.found.len() >= MAX_ERRORS {
            return Err(Span::default().invalid(format!("the rest is not checked, after {MAX_ERRORS} errors")));
        }
        Ok(())
    }

    /// Fails with the error that was found first, which has [all](Error::all) of them.
    pub fn finish(mut self, sources: &Sources) -> Result<(), Problem> {
        if let Some(at) = self.found.iter().position(|problem| problem.error.is_interruption()) {
            return Err(self.found.swap_remove(at));
        }
        if self.found.is_empty() {
            return Ok(());
        }
        let order = |problem: &Problem| (problem.span.is_nowhere(), problem.span.start);
        let first = self.found.remove(0);
        self.found.sort_by_key(order);
        let rank = self.found.partition_point(|other| order(other) < order(&first));
        let others: Vec<Error> = self.found.into_iter().map(|problem| sources.locate(problem)).collect();
        Err(Problem { span: first.span, error: first.error.among(others, rank) })
    }
}
