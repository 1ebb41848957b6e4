//! `catch/3` and `throw/1`. A guard is a choice that only a ball can take, and faults are balls of ISO's form.

use super::heap::{Cell, Tag};
use super::{Alternative, Machine};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::function::Fault;
use crate::term::{Term, canonical};

/// `error(Formal, _)`.
pub(super) fn error_term(formal: Term) -> Term {
    Term::compound("error", [formal, Term::Variable(usize::MAX)])
}

pub(super) fn indicator(name: &str, arity: usize) -> Term {
    Term::compound("/", [Term::atom(name), Term::Integer(arity as i64)])
}

pub(super) fn ball_of(fault: &Fault) -> Term {
    let of = |name: &str, what: &str, rest: Option<Term>| {
        Term::compound(name, std::iter::once(Term::atom(what)).chain(rest))
    };
    error_term(match fault {
        Fault::Unbound => Term::atom("instantiation_error"),
        Fault::Overflow => of("evaluation_error", "int_overflow", None),
        Fault::DivisionByZero => of("evaluation_error", "zero_divisor", None),
        Fault::Undefined => of("evaluation_error", "undefined", None),
        Fault::Expected("the text of a number", _) => of("syntax_error", "illegal_number", None),
        Fault::Expected("the text of a term", _) => of("syntax_error", "illegal_term", None),
        Fault::Expected("a number", found) => of(
            "type_error",
            "evaluable",
            Some(found.functor().map_or(found.clone(), |(name, all)| indicator(name, all.len()))),
        ),
        Fault::Expected(kind, found) => {
            let name = match *kind {
                "an arity" => "integer",
                "a name" | "an atom, a string or a number" => "atomic",
                other => other.split(' ').nth(1).unwrap_or(other),
            };
            of("type_error", name, Some(found.clone()))
        }
        Fault::Foreign(message) | Fault::NoPattern(message) => match message.strip_prefix("format: ") {
            Some(cause) => of("format", cause, None),
            None => of("system_error", message, None),
        },
    })
}

impl Machine<'_> {
    /// `'$guard'(Catcher, Left, Caught)`, whose arguments are in the registers.
    pub(super) fn guard(&mut self) {
        self.push_choice(Alternative::Guard { collections: self.collections.len() }, 3);
    }

    /// `'$unguard'(Left)`. A goal that has left choices may be entered again, which unbinds `Left` and so restores the guard.
    pub(super) fn unguard(&mut self, left: Cell) {
        let top = self.choices.last().filter(|choice| matches!(choice.alternative, Alternative::Guard { .. }));
        match top.is_some_and(|choice| self.heap.follow(self.saved[choice.saved + 1]) == left) {
            true => self.pop_choice(),
            false => _ = self.heap.unify(left, Cell::new(Tag::Integer, 0)),
        }
    }

    /// The address to go on at after an error, if a guard catches its ball.
    #[cold]
    pub(super) fn recover(&mut self, error: Error) -> Result<usize> {
        let Some(ball) =
            self.ball.take().filter(|_| matches!(error.kind(), ErrorKind::Evaluation | ErrorKind::Program))
        else {
            return Err(error);
        };
        let is_open = |saved: usize| self.heap.follow(self.saved[saved + 1]).is(Tag::Pointer);
        let guards = self.choices.iter().enumerate().rev().filter_map(|(level, choice)| match choice.alternative {
            Alternative::Guard { collections } if is_open(choice.saved) => Some((level, collections)),
            _ => None,
        });
        let ball = canonical([ball]).remove(0);
        for (level, collections) in guards.collect::<Vec<_>>() {
            let generators =
                self.choices[level..].iter().filter(|it| matches!(it.alternative, Alternative::Generator(_)));
            self.tables.interrupt(generators.count());
            self.cut(level + 1);
            self.collections.truncate(collections);
            self.restore(level);
            let built = self.heap.build(&ball, &mut Vec::new());
            if self.heap.unify(self.registers[0], built)
                && self.heap.unify(self.registers[2], Cell::new(Tag::Integer, 0))
            {
                self.pop_choice();
                return Ok(self.continuation);
            }
        }
        Err(error)
    }
}
