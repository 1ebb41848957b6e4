//! Forests, the model that has both searches (Seres, Spivey and Hoare, §5), and its morphisms (§7).

use super::collections::Model;
use super::matrix::{Matrices, Matrix, combine};
use super::stream::{Paced, Stream};
use crate::report::error::Result;
use crate::term::Term;
use std::rc::Rc;

pub(super) type Forest<T> = Stream<Tree<T>>;

/// An answer costs as much as it lies deep.
pub(super) enum Tree<T> {
    Leaf(T),
    /// One step, with the call that makes it where the forest is to be drawn.
    Fork(Option<Term>, Forest<T>),
}

/// The leaves from left to right (50 to 52).
pub(super) fn dfs<T: 'static>(forest: Forest<T>) -> Stream<T> {
    Forests::answers(forest).concat_map(|answer| answer.map(Stream::one).unwrap_or_default())
}

/// The leaves by their depth (54 to 57).
pub(super) fn bfs<T: 'static>(forest: Forest<T>) -> Matrix<T> {
    let levels = |tree| match tree {
        Tree::Leaf(answer) => Matrices::unit(answer),
        Tree::Fork(_, forest) => Matrices::step(None, bfs(forest)),
    };
    Stream::later(move || Ok(combine(forest.map(|tree| tree.map(levels)).collect::<Result<_>>()?)))
}

pub(super) struct Forests;

impl Model for Forests {
    type Item<T: 'static> = Tree<T>;

    fn unit<T: 'static>(answer: T) -> Forest<T> {
        Stream::one(Tree::Leaf(answer))
    }

    fn plus<T: 'static>(left: Forest<T>, right: Forest<T>) -> Forest<T> {
        left.append(right)
    }

    /// `fgraft · fmap next` (27).
    fn bind<T: 'static, U: 'static>(answers: Forest<T>, next: Rc<dyn Fn(T) -> Forest<U>>) -> Forest<U> {
        answers.concat_map(move |tree| match tree {
            Tree::Leaf(answer) => next(answer),
            Tree::Fork(call, forest) => Forests::step(call, Forests::bind(forest, next.clone())),
        })
    }

    fn step<T: 'static>(call: Option<Term>, answers: Forest<T>) -> Forest<T> {
        Stream::one(Tree::Fork(call, answers))
    }

    fn answers<T: 'static>(answers: Forest<T>) -> Paced<T> {
        answers.then(|tree, rest| match tree {
            Tree::Leaf(answer) => Stream::cons(Some(answer), Forests::answers(rest)),
            Tree::Fork(_, forest) => Stream::cons(None, Forests::answers(forest.append(rest))),
        })
    }
}
