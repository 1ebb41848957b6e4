//! Lazy streams, the depth-first model (Seres, Spivey and Hoare, §3).

use super::collections::Model;
use crate::report::error::{Error, Result};
use crate::term::{Term, deeper};
use std::rc::Rc;

/// A list that is computed as it is read, once. It may be endless, or end in a fault.
pub(super) struct Stream<T>(Option<Box<Node<T>>>);

enum Node<T> {
    Cons(T, Stream<T>),
    Later(Box<dyn FnOnce() -> Result<Stream<T>>>),
}

/// Answers, with a `None` wherever work was done and gave none yet, so that a reader can turn to something else.
pub(super) type Paced<T> = Stream<Option<T>>;

impl<T> Default for Stream<T> {
    fn default() -> Self {
        Stream(None)
    }
}

/// What a stream holds can nest deeper than the native stack.
impl<T> Drop for Stream<T> {
    fn drop(&mut self) {
        if self.0.is_some() {
            deeper(|| self.0 = None);
        }
    }
}

impl<T: 'static> Stream<T> {
    pub fn cons(first: T, rest: Stream<T>) -> Self {
        Stream(Some(Box::new(Node::Cons(first, rest))))
    }

    pub fn one(only: T) -> Self {
        Stream::cons(only, Stream::default())
    }

    pub fn later(make: impl FnOnce() -> Result<Stream<T>> + 'static) -> Self {
        Stream(Some(Box::new(Node::Later(Box::new(make)))))
    }

    pub fn fault(error: Error) -> Self {
        Stream::later(|| Err(error))
    }

    pub fn of(mut items: impl Iterator<Item = Result<T>> + 'static) -> Self {
        Stream::later(move || match items.next() {
            Some(first) => Ok(Stream::cons(first?, Stream::of(items))),
            None => Ok(Stream::default()),
        })
    }

    /// Whether it is known to be empty, without any work.
    pub fn is_spent(&self) -> bool {
        self.0.is_none()
    }

    /// The first item and the rest. The loop is the trampoline of every model.
    pub fn force(mut self) -> Result<Option<(T, Stream<T>)>> {
        loop {
            match self.0.take().map(|node| *node) {
                None => return Ok(None),
                Some(Node::Cons(first, rest)) => return Ok(Some((first, rest))),
                Some(Node::Later(make)) => self = deeper(make)?,
            }
        }
    }

    /// What `next` makes of the first item and the rest, when it is read. It is empty if this is.
    pub fn then<U: 'static>(self, next: impl FnOnce(T, Stream<T>) -> Stream<U> + 'static) -> Stream<U> {
        if self.is_spent() {
            return Stream::default();
        }
        Stream::later(move || match self.force()? {
            Some((first, rest)) => Ok(next(first, rest)),
            None => Ok(Stream::default()),
        })
    }

    pub fn append(self, back: Stream<T>) -> Self {
        match (self.is_spent(), back.is_spent()) {
            (true, _) => back,
            (_, true) => self,
            _ => Stream::later(move || {
                Ok(match self.force()? {
                    Some((first, rest)) => Stream::cons(first, rest.append(back)),
                    None => back,
                })
            }),
        }
    }

    /// `concat · map each`.
    pub fn concat_map<U: 'static>(self, each: impl Fn(T) -> Stream<U> + 'static) -> Stream<U> {
        self.then(move |first, rest| each(first).append(rest.concat_map(each)))
    }
}

impl<T: 'static> Iterator for Stream<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        match std::mem::take(self).force() {
            Ok(Some((first, rest))) => {
                *self = rest;
                Some(Ok(first))
            }
            Ok(None) => None,
            Err(error) => Some(Err(error)),
        }
    }
}

pub(super) struct Streams;

impl Model for Streams {
    type Item<T: 'static> = T;

    fn unit<T: 'static>(answer: T) -> Stream<T> {
        Stream::one(answer)
    }

    fn plus<T: 'static>(left: Stream<T>, right: Stream<T>) -> Stream<T> {
        left.append(right)
    }

    fn bind<T: 'static, U: 'static>(answers: Stream<T>, next: Rc<dyn Fn(T) -> Stream<U>>) -> Stream<U> {
        answers.concat_map(move |answer| next(answer))
    }

    fn step<T: 'static>(_: Option<Term>, answers: Stream<T>) -> Stream<T> {
        answers
    }

    fn answers<T: 'static>(answers: Stream<T>) -> Paced<T> {
        answers.then(|first, rest| Stream::cons(Some(first), Streams::answers(rest)))
    }
}
