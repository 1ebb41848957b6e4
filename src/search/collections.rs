//! The algebra in which a predicate takes an answer to a collection of answers.
//!
//! Streams, matrices and forests are such collections: each is an extended monad (Seres, Spivey and Hoare, §6).

use super::algebra::{Algebra, Entry, Frame, Outcomes, Scope};
use super::continuation::Continuations;
use super::deep::Deep;
use super::goal::{Exit, Goal};
use super::state::State;
use super::stream::{Paced, Stream};
use crate::report::error::Result;
use crate::term::{Term, deeper};
use std::rc::Rc;

/// A model's collection of answers. The empty one is `false`.
pub(super) type Of<M, T> = Stream<<M as Model>::Item<T>>;

pub(super) trait Model: 'static {
    type Item<T: 'static>: 'static;

    /// `true`.
    fn unit<T: 'static>(answer: T) -> Of<Self, T>;
    /// `‖`.
    fn plus<T: 'static>(left: Of<Self, T>, right: Of<Self, T>) -> Of<Self, T>;
    /// `join · map next`, of which `&` is made.
    fn bind<T: 'static, U: 'static>(answers: Of<Self, T>, next: Rc<dyn Fn(T) -> Of<Self, U>>) -> Of<Self, U>;
    /// The same answers, each dearer by one.
    fn step<T: 'static>(call: Option<Term>, answers: Of<Self, T>) -> Of<Self, T>;
    /// The answers in the model's order.
    fn answers<T: 'static>(answers: Of<Self, T>) -> Paced<T>;
}

type Function<M> = dyn Fn(&Frame, State) -> Of<M, State>;

/// A goal in the model `M`: what it makes of one answer so far.
pub(super) struct Predicate<M: Model>(Deep<Rc<Function<M>>>);

impl<M: Model> Clone for Predicate<M> {
    fn clone(&self) -> Self {
        Predicate(self.0.clone())
    }
}

impl<M: Model> Predicate<M> {
    fn new(function: impl Fn(&Frame, State) -> Of<M, State> + 'static) -> Self {
        Predicate(Deep::new(Rc::new(function)))
    }

    pub fn apply(&self, frame: &Frame, state: State) -> Of<M, State> {
        deeper(|| (self.0)(frame, state))
    }

    /// As [`Predicate::apply`], with no work done until the answers are read.
    fn later(&self, frame: &Frame, state: State) -> Of<M, State> {
        let (this, frame) = (self.clone(), frame.clone());
        Stream::later(move || Ok(this.apply(&frame, state)))
    }
}

/// The answers as a collection in which each pause is a step.
fn collected<M: Model>(answers: Paced<State>) -> Of<M, State> {
    answers.then(|first, rest| match first {
        Some(state) => M::plus::<State>(M::unit(state), collected::<M>(rest)),
        None => M::step::<State>(None, collected::<M>(rest)),
    })
}

/// What `next` makes of the first of the answers, or of there being none.
fn after_first<M: Model>(
    answers: Paced<State>,
    next: impl FnOnce(Option<State>) -> Of<M, State> + 'static,
) -> Of<M, State> {
    Stream::later(move || {
        Ok(match answers.force()? {
            Some((None, rest)) => M::step::<State>(None, after_first::<M>(rest, next)),
            Some((first, _)) => next(first),
            None => next(None),
        })
    })
}

impl<M: Model> Algebra for Predicate<M> {
    fn succeed() -> Self {
        Predicate::new(|_, state| M::unit(state))
    }

    fn fail() -> Self {
        Predicate::new(|_, _| Stream::default())
    }

    fn and(self, second: Self) -> Self {
        Predicate::new(move |frame, state| {
            let (second, own) = (second.clone(), frame.clone());
            M::bind::<State, State>(self.apply(frame, state), Rc::new(move |state| second.apply(&own, state)))
        })
    }

    fn or(self, second: Self) -> Self {
        Predicate::new(move |frame, state| {
            M::plus::<State>(self.apply(frame, state.clone()), second.later(frame, state))
        })
    }

    fn step(self, call: Option<Term>) -> Self {
        Predicate::new(move |frame, state| {
            let call = call.as_ref().filter(|_| state.run.is_drawing).map(|call| state.resolved(&frame.instance(call)));
            match state.run.step() {
                Ok(()) => M::step::<State>(call, self.later(frame, state)),
                Err(error) => Stream::fault(error),
            }
        })
    }

    fn choose(self, then: Self, otherwise: Self) -> Self {
        Predicate::new(move |frame, state| {
            let answers = state.run.patiently(M::answers::<State>(self.later(frame, state.clone())));
            let (then, otherwise, frame) = (then.clone(), otherwise.clone(), frame.clone());
            after_first::<M>(answers, move |first| match first {
                Some(first) => then.apply(&frame, first),
                None => otherwise.apply(&frame, state),
            })
        })
    }

    fn primitive(outcomes: impl Fn(&Frame, State) -> Outcomes + 'static) -> Self {
        Predicate::new(move |frame, state| outcomes(frame, state).map_or_else(Stream::fault, collected::<M>))
    }

    fn enter(entry: impl Fn(&Frame, State) -> Result<Option<Entry<Self>>> + 'static) -> Self {
        Predicate::new(move |frame, state| match entry(frame, state) {
            Ok(Some(Entry { body, frame, state })) => body.later(&frame, state),
            Ok(None) => Stream::default(),
            Err(error) => Stream::fault(error),
        })
    }

    /// A collection has no failure continuation to name, so the goal runs on continuations.
    fn bind_failure(exit: Exit, goal: &Goal, scope: &mut Scope) -> Self {
        let command = Continuations::bind_failure(exit, goal, scope);
        Predicate::primitive(move |frame, state| {
            let run = state.run.clone();
            Ok(run.patiently(command.solve(frame, state)))
        })
    }

    fn fail_to(_: Exit) -> Self {
        Predicate::new(|_, _| Stream::fault(Exit::escaped()))
    }

    fn solve(&self, frame: &Frame, state: State) -> Paced<State> {
        M::answers::<State>(self.later(frame, state))
    }
}
