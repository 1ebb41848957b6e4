//! One algebra of goals, and four models that search for their answers.
//!
//! Streams, matrices and forests follow Seres, Spivey and Hoare's "Algebra of logic programming", and
//! continuations follow Wand's "A semantic algebra for logic programming".
//!
//! ```
//! use emden::search::{Goal, Method, Procedure, variables};
//! use emden::{Program, Term};
//!
//! let [x, y, z, head] = &variables();
//! let cons = |head: &Term, tail: &Term| Term::compound(".", [head.clone(), tail.clone()]);
//! let append = Procedure::recursive(|append| {
//!     Procedure::matching([&Term::list([]), y, y], Goal::succeed())
//!         | Procedure::matching([&cons(head, x), y, &cons(head, z)], append.call([x, y, z]))
//! });
//!
//! let program = Program::parse("short([_]). short([_, _]).")?;
//! let goal = append.call([x, y, &vec![1, 2, 3].into()]) & Goal::call("short", [x]);
//! let splits = program.evaluation().solve(&goal, [x, y], Method::Matrices).typed();
//! assert_eq!(splits.collect::<Result<Vec<(Vec<u8>, Vec<u8>)>, _>>()?, [(vec![1], vec![2, 3]), (vec![1, 2], vec![3])]);
//! # Ok::<(), emden::Error>(())
//! ```

mod algebra;
mod builtins;
mod collections;
mod computations;
mod continuation;
mod deep;
mod facts;
mod forest;
mod goal;
#[cfg(test)]
mod laws;
mod matrix;
mod order;
mod run;
mod state;
mod stream;
mod translate;
mod tree;

pub use goal::{Exit, Goal, Procedure, variables};
pub use tree::SearchTree;

use crate::control::heed;
use crate::control::limits::{Alarm, Watch};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, Result};
use crate::term::convert::FromRow;
use crate::term::operators::Operators;
use crate::term::{Term, canonical};
use algebra::{Algebra, Frame, Scope};
use collections::{Model, Predicate};
use continuation::Continuations;
use forest::Forests;
use goal::{Callee, Kind};
use matrix::Matrices;
use run::Run;
use state::State;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use stream::{Paced, Stream, Streams};

/// A model of the algebra, which fixes the order of the answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Success and failure continuations: Prolog's order, with a native stack that does not grow.
    #[default]
    Continuations,
    /// Lazy streams: Prolog's order.
    Streams,
    /// Matrices: breadth-first, so that every answer is found, the cheapest first. A call costs one.
    Matrices,
    /// Forests, read depth-first: Prolog's order.
    Forests,
    /// Forests, read breadth-first: the cheapest first.
    ForestsByLevel,
}

/// A program, ready to be searched by one method.
pub(crate) struct Searcher {
    run: Rc<Run>,
    method: Method,
}

impl Searcher {
    pub fn new(program: &Program, folder: &Path, alarm: &Arc<Alarm>, method: Method) -> Searcher {
        Searcher { run: Rc::new(Run::new(program, folder, alarm, method)), method }
    }

    /// Bounds the steps and the depth of the work from now on.
    pub fn allow(&self, steps: u64, depth: usize) {
        self.run.allow(steps, depth);
    }

    /// The frame of a call whose arguments are the first variables, and the state before it.
    fn start(&self, arity: usize) -> (Frame, State) {
        let mut state = State::new(self.run.clone());
        state.reserve(arity);
        (Frame { arguments: (0..arity).map(Term::Variable).collect(), ..Frame::default() }, state)
    }

    fn forest(&self, clauses: &Goal, arity: usize) -> forest::Forest<State> {
        let predicate: Predicate<Forests> = Scope::default().compile(clauses);
        let (frame, state) = self.start(arity);
        Stream::later(move || Ok(predicate.apply(&frame, state)))
    }

    /// The arguments for which some clauses hold.
    fn answers(&self, clauses: &Goal, arity: usize) -> Paced<Vec<Term>> {
        let mut scope = Scope::default();
        let (frame, state) = self.start(arity);
        let mut states = match self.method {
            Method::Continuations => scope.compile::<Continuations>(clauses).solve(&frame, state),
            Method::Streams => scope.compile::<Predicate<Streams>>(clauses).solve(&frame, state),
            Method::Matrices => scope.compile::<Predicate<Matrices>>(clauses).solve(&frame, state),
            Method::Forests => Streams::answers(forest::dfs(self.forest(clauses, arity))),
            Method::ForestsByLevel => Matrices::answers(forest::bfs(self.forest(clauses, arity))),
        };
        let alarm = self.run.alarm.clone();
        Stream::of(std::iter::from_fn(move || {
            let next = states.next().map(|state| Ok(state?.map(|state| values(&state, arity))));
            // Whatever comes after the alarm, even the end, may come of a walk that gave up.
            alarm.check().err().map(Err).or(next)
        }))
    }

    /// The rows of a procedure, with a `None` between them now and then.
    pub fn rows(&self, procedure: ProcedureId) -> impl Iterator<Item = Result<Option<Vec<Term>>>> + use<> {
        let arity = self.run.program.borrow().procedures[procedure].arity;
        self.answers(&entered(procedure), arity)
    }

    /// What the program has written since this was last asked.
    pub fn take_output(&self) -> String {
        self.run.output.take()
    }

    /// The operators as `op/3` has left them.
    pub fn operators(&self) -> std::cell::Ref<'_, Operators> {
        std::cell::Ref::map(self.run.program.borrow(), |program| &program.operators)
    }

    pub fn warnings(&self) -> Vec<Error> {
        self.run.warnings.borrow().clone()
    }
}

/// The goal that calls one of the program's procedures with the arguments of its frame.
fn entered(procedure: ProcedureId) -> Goal {
    Goal::new(Kind::Call(Callee::Source { home: None, procedure }, None))
}

/// The values of the first so many variables, which are the query's.
fn values(state: &State, arity: usize) -> Vec<Term> {
    let values: Vec<Term> = (0..arity).map(|variable| state.resolved(&Term::Variable(variable))).collect();
    // Values that a limit cut short will be thrown away, and a copy of them would take the limit over again.
    if state.run.is_stopped() { values } else { canonical(values) }
}

/// The answers to a [`Goal`], which are searched for as they are read. After an error there are no more.
#[must_use]
pub struct Solutions {
    answers: Paced<Vec<Term>>,
    searcher: Searcher,
    watch: Watch,
}

impl Solutions {
    pub(crate) fn new(
        program: &Program,
        folder: &Path,
        watch: Watch,
        goal: &Goal,
        wanted: Vec<Term>,
        method: Method,
    ) -> Solutions {
        let searcher = Searcher::new(program, folder, &watch.alarm, method);
        let arity = wanted.len();
        let answers = searcher.answers(&Goal::new(Kind::Matching(wanted, goal.clone())), arity);
        Solutions { answers, searcher, watch }
    }

    /// The answers as Rust values, such as `(String, i64)`. One that does not fit is an error.
    pub fn typed<T: FromRow>(self) -> impl Iterator<Item = Result<T>> {
        self.map(|row| T::from_row(row?))
    }
}

impl Iterator for Solutions {
    type Item = Result<Vec<Term>>;

    fn next(&mut self) -> Option<Self::Item> {
        heed::under(Some(self.watch.alarm.clone()), || {
            for answer in &mut self.answers {
                // What the program writes is dropped.
                self.searcher.take_output();
                if let Some(answer) = answer.transpose() {
                    return Some(answer);
                }
            }
            None
        })
    }
}

impl std::fmt::Debug for Solutions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solutions").field("method", &self.searcher.method).finish_non_exhaustive()
    }
}
