//! Success and failure continuations: Wand's semantic algebra.
//!
//! His domain of answers is here a lazy stream. A continuation is never called in place: it is returned as
//! the rest of that stream, so that the native stack does not grow with the search.

use super::algebra::{Algebra, Entry, Frame, Outcomes, Scope};
use super::deep::Deep;
use super::goal::{Exit, Goal};
use super::state::State;
use super::stream::{Paced, Stream};
use crate::report::error::Result;
use crate::term::{Term, deeper};
use std::cell::Cell;
use std::rc::Rc;

type Answers = Paced<State>;

/// κ_f, what to do when a goal fails. It is resumed at most once, since all that could resume it again is newer, and is dropped then.
#[derive(Clone, Default)]
pub(super) struct Failure(Rc<Cell<Answers>>);

impl Failure {
    fn new(resume: impl FnOnce() -> Answers + 'static) -> Failure {
        Failure(Rc::new(Cell::new(Stream::later(move || Ok(resume())))))
    }

    fn resume(&self) -> Answers {
        self.0.take()
    }
}

/// κ_s, what to do with an answer. It is given the way back for more.
#[derive(Clone)]
struct Success(Deep<Rc<dyn Fn(Failure, State) -> Answers>>);

impl Success {
    fn new(resume: impl Fn(Failure, State) -> Answers + 'static) -> Success {
        Success(Deep::new(Rc::new(resume)))
    }

    fn resume(self, failure: Failure, state: State) -> Answers {
        Stream::later(move || Ok((self.0)(failure, state)))
    }
}

type Command = dyn Fn(&Frame, Success, Failure, State) -> Answers;

/// A command, or a procedure, whose actual parameters are in its frame.
#[derive(Clone)]
pub(super) struct Continuations(Deep<Rc<Command>>);

impl Continuations {
    fn new(command: impl Fn(&Frame, Success, Failure, State) -> Answers + 'static) -> Self {
        Continuations(Deep::new(Rc::new(command)))
    }

    fn run(&self, frame: &Frame, success: Success, failure: Failure, state: State) -> Answers {
        deeper(|| (self.0)(frame, success, failure, state))
    }

    /// The failure continuation that runs this command.
    fn on_failure(&self, frame: &Frame, success: &Success, failure: &Failure, state: &State) -> Failure {
        let (this, frame, success, failure, state) =
            (self.clone(), frame.clone(), success.clone(), failure.clone(), state.clone());
        Failure::new(move || this.run(&frame, success, failure, state))
    }
}

/// Succeeds with each of the outcomes in turn.
fn each(outcomes: Answers, success: Success, failure: Failure) -> Answers {
    Stream::later(move || {
        Ok(match outcomes.force()? {
            None => failure.resume(),
            Some((None, rest)) => Stream::cons(None, each(rest, success, failure)),
            Some((Some(state), rest)) if rest.is_spent() => success.resume(failure, state),
            Some((Some(state), rest)) => {
                success.clone().resume(Failure::new(move || each(rest, success, failure)), state)
            }
        })
    })
}

impl Algebra for Continuations {
    fn succeed() -> Self {
        Self::new(|_, success, failure, state| success.resume(failure, state))
    }

    fn fail() -> Self {
        Self::new(|_, _, failure, _| failure.resume())
    }

    /// `Seq`.
    fn and(self, second: Self) -> Self {
        Self::new(move |frame, success, failure, state| {
            let (second, own) = (second.clone(), frame.clone());
            let next = Success::new(move |failure, state| second.run(&own, success.clone(), failure, state));
            self.run(frame, next, failure, state)
        })
    }

    /// `Alt`.
    fn or(self, second: Self) -> Self {
        Self::new(move |frame, success, failure, state| {
            let failure = second.on_failure(frame, &success, &failure, &state);
            self.run(frame, success, failure, state)
        })
    }

    fn step(self, _: Option<Term>) -> Self {
        Self::new(move |frame, success, failure, state| {
            let (this, frame) = (self.clone(), frame.clone());
            let rest = Stream::later(move || {
                state.run.step()?;
                Ok(this.run(&frame, success, failure, state))
            });
            Stream::cons(None, rest)
        })
    }

    fn choose(self, then: Self, otherwise: Self) -> Self {
        Self::new(move |frame, success, failure, state| {
            let none = otherwise.on_failure(frame, &success, &failure, &state);
            let (then, own) = (then.clone(), frame.clone());
            // To drop the failure continuation that comes with the first answer is to cut the others.
            let first = Success::new(move |_, state| then.run(&own, success.clone(), failure.clone(), state));
            self.run(frame, first, none, state)
        })
    }

    fn primitive(outcomes: impl Fn(&Frame, State) -> Outcomes + 'static) -> Self {
        Self::new(move |frame, success, failure, state| {
            each(outcomes(frame, state).unwrap_or_else(Stream::fault), success, failure)
        })
    }

    fn enter(entry: impl Fn(&Frame, State) -> Result<Option<Entry<Self>>> + 'static) -> Self {
        Self::new(move |frame, success, failure, state| match entry(frame, state) {
            Ok(Some(Entry { body, frame, state })) => {
                Stream::later(move || Ok(body.run(&frame, success, failure, state)))
            }
            Ok(None) => failure.resume(),
            Err(error) => Stream::fault(error),
        })
    }

    fn bind_failure(exit: Exit, goal: &Goal, scope: &mut Scope) -> Self {
        let body: Self = scope.compile(goal);
        Self::new(move |frame, success, failure, state| {
            let frame = Frame { exits: frame.exits.push_front((exit, failure.clone())), ..frame.clone() };
            body.run(&frame, success, failure, state)
        })
    }

    fn fail_to(exit: Exit) -> Self {
        Self::new(move |frame, _, _, _| match frame.exits.iter().find(|(name, _)| *name == exit) {
            Some((_, failure)) => failure.resume(),
            None => Stream::fault(Exit::escaped()),
        })
    }

    fn solve(&self, frame: &Frame, state: State) -> Answers {
        let answer =
            Success::new(|failure, state| Stream::cons(Some(state), Stream::later(move || Ok(failure.resume()))));
        self.on_failure(frame, &answer, &Failure::default(), &state).resume()
    }
}
