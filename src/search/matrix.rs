//! Matrices, the breadth-first model (Seres, Spivey and Hoare, §4).

use super::collections::Model;
use super::stream::{Paced, Stream};
use crate::control::heed::heed;
use crate::term::Term;
use std::rc::Rc;

/// A bag of answers for each cost, from 0.
pub(super) type Matrix<T> = Stream<Vec<T>>;

/// `foldr (zipwith (++)) []`, which is as long as the longest (58).
pub(super) fn combine<T: 'static>(mut matrices: Vec<Matrix<T>>) -> Matrix<T> {
    matrices.retain(|matrix| !matrix.is_spent());
    if matrices.len() < 2 {
        return matrices.pop().unwrap_or_default();
    }
    Stream::later(move || {
        let mut bag = Vec::new();
        let mut rests = Vec::new();
        for matrix in matrices {
            heed()?;
            if let Some((more, rest)) = matrix.force()? {
                bag.extend(more);
                rests.push(rest);
            }
        }
        Ok(if rests.is_empty() { Stream::default() } else { Stream::cons(bag, combine(rests)) })
    })
}

pub(super) struct Matrices;

impl Model for Matrices {
    type Item<T: 'static> = Vec<T>;

    fn unit<T: 'static>(answer: T) -> Matrix<T> {
        Stream::one(vec![answer])
    }

    fn plus<T: 'static>(left: Matrix<T>, right: Matrix<T>) -> Matrix<T> {
        combine(vec![left, right])
    }

    /// `shuffle · mmap next` (19): the costs add.
    fn bind<T: 'static, U: 'static>(answers: Matrix<T>, next: Rc<dyn Fn(T) -> Matrix<U>>) -> Matrix<U> {
        answers.then(move |bag, dearer| {
            let mut matrices = Vec::with_capacity(bag.len());
            for answer in bag {
                // A bag can hold millions, and what follows from one may take no step.
                if let Err(limit) = heed() {
                    return Stream::fault(limit);
                }
                matrices.push(next(answer));
            }
            if !dearer.is_spent() {
                matrices.push(Matrices::step(None, Matrices::bind(dearer, next)));
            }
            combine(matrices)
        })
    }

    fn step<T: 'static>(_: Option<Term>, answers: Matrix<T>) -> Matrix<T> {
        Stream::cons(Vec::new(), answers)
    }

    fn answers<T: 'static>(answers: Matrix<T>) -> Paced<T> {
        answers.concat_map(|bag| Stream::of(bag.into_iter().map(Some).chain([None]).map(Ok)))
    }
}
