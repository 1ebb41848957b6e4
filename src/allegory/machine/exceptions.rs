//! Errors, `throw/1` and `catch/3`.
//!
//! An error leaves the loop of instructions as a Rust error, with its *ball* put aside: the term that was thrown, or one
//! of ISO's form for a fault. The library's `catch/3` opens a choice by `'$guard'(Catcher, Left, Caught)`, which only a
//! ball can take. The machine returns there, unifies the ball with `Catcher`, and binds `Caught`.

use super::Machine;
use super::cell::{Cell, Tag};
use super::code::Address;
use super::stacks::{Alternative, Choice};
use crate::allegory::units::PrimitiveCall;
use crate::program::ProcedureId;
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::function::Fault;
use crate::term::{Term, canonical};

/// The registers of `'$guard'/3`. `Left` is bound while control is outside the goal that the catch protects.
const CATCHER: usize = 0;
const LEFT: usize = 1;
const CAUGHT: usize = 2;

/// What `Left` and `Caught` are bound to. Only their being bound counts.
const SET: Cell = Cell::new(Tag::Integer, 0);

/// `error(Formal, _)`.
pub(super) fn error_term(formal: Term) -> Term {
    Term::compound("error", [formal, Term::Variable(usize::MAX)])
}

/// `name/arity`.
fn indicator(name: &str, arity: usize) -> Term {
    Term::compound("/", [Term::atom(name), Term::Integer(arity as i64)])
}

/// ISO's error for a term that is not of the `kind` that a fault names, such as "a list".
fn type_error(kind: &str, found: &Term) -> Term {
    let (name, culprit) = match (kind, found.functor()) {
        ("a number", Some((name, arguments))) => ("evaluable", indicator(name, arguments.len())),
        ("a number", None) => ("evaluable", found.clone()),
        ("an arity", _) => ("integer", found.clone()),
        ("a name" | "an atom, a string or a number", _) => ("atomic", found.clone()),
        // The word after the article.
        _ => (kind.split(' ').nth(1).unwrap_or(kind), found.clone()),
    };
    Term::compound("type_error", [Term::atom(name), culprit])
}

fn ball_of(fault: &Fault) -> Term {
    let of = |name: &str, what: &str| Term::compound(name, [Term::atom(what)]);
    error_term(match fault {
        Fault::Unbound => Term::atom("instantiation_error"),
        Fault::Overflow => of("evaluation_error", "int_overflow"),
        Fault::DivisionByZero => of("evaluation_error", "zero_divisor"),
        Fault::Undefined => of("evaluation_error", "undefined"),
        Fault::Expected("the text of a number", _) => of("syntax_error", "illegal_number"),
        Fault::Expected("the text of a term", _) => of("syntax_error", "illegal_term"),
        Fault::Expected(kind, found) => type_error(kind, found),
        Fault::Foreign(message) | Fault::NoPattern(message) => match message.strip_prefix("format: ") {
            Some(cause) => of("format", cause),
            None => of("system_error", message),
        },
    })
}

/// A catch whose goal is running.
struct OpenCatch {
    level: usize,
    collections: usize,
}

impl Machine<'_> {
    /// The error for a fault in a primitive. Its ball is put aside.
    pub(super) fn fault(&self, fault: &Fault, call: &PrimitiveCall) -> Error {
        self.ball.set(Some(ball_of(fault)));
        let message = match self.units.written_owner(call.owner) {
            Some(owner) => format!("{fault}, in a clause of {owner}"),
            None => fault.to_string(),
        };
        let error = self.units.program.locate(call.span.problem(ErrorKind::Evaluation, message));
        match fault {
            Fault::Overflow => error.help("numbers have 64 bits, and there are no big integers"),
            _ => error,
        }
    }

    /// The error for a call of a procedure that has no definition. Its ball is put aside.
    pub(super) fn existence_error(&self, procedure: ProcedureId) -> Error {
        let program = &self.units.program;
        let missing = &program.procedures[procedure];
        let details = [Term::atom("procedure"), indicator(&missing.name, missing.arity)];
        self.ball.set(Some(error_term(Term::compound("existence_error", details))));
        program.locate(program.unknown(&missing.name, Some(missing.arity), missing.span))
    }

    /// `'$guard'/3`, whose arguments are in the registers.
    pub(super) fn open_catch(&mut self) {
        self.push_choice(Alternative::Catch { collections: self.collections.len() }, CAUGHT + 1);
    }

    /// The value of a catch's `Left`.
    fn left_of(&self, catch: &Choice) -> Cell {
        self.heap.follow(self.saved[catch.saved + LEFT])
    }

    /// `'$unguard'(Left)`, after a solution of the protected goal. If that has left choices, the catch must stay below
    /// them. Backtracking into the goal then unbinds `Left`, and so opens the catch again.
    pub(super) fn leave_catch(&mut self, left: Cell) {
        let is_own = |it: &Choice| matches!(it.alternative, Alternative::Catch { .. }) && self.left_of(it) == left;
        if self.choices.last().is_some_and(is_own) {
            self.pop_choice();
        } else {
            self.heap.unify(left, SET);
        }
    }

    /// The innermost first.
    fn open_catches(&self) -> Vec<OpenCatch> {
        let if_open = |(level, choice): (usize, &Choice)| match choice.alternative {
            Alternative::Catch { collections } if self.left_of(choice).is(Tag::Pointer) => {
                Some(OpenCatch { level, collections })
            }
            _ => None,
        };
        self.choices.iter().enumerate().rev().filter_map(if_open).collect()
    }

    /// Drops all that was begun within a catch.
    fn unwind_to(&mut self, catch: &OpenCatch) {
        let is_generator = |choice: &&Choice| matches!(choice.alternative, Alternative::Generator(_));
        self.tables.interrupt(self.choices[catch.level..].iter().filter(is_generator).count());
        self.cut(catch.level + 1);
        self.collections.truncate(catch.collections);
        self.restore(catch.level);
    }

    /// The address to go on at after an error, if a catch takes its ball. None can take a limit's.
    #[cold]
    pub(super) fn recover(&mut self, error: Error) -> Result<Address> {
        let ball = self.ball.take();
        let (Some(ball), ErrorKind::Evaluation | ErrorKind::Program) = (ball, error.kind()) else { return Err(error) };
        let ball = canonical([ball]).remove(0);
        for catch in self.open_catches() {
            self.unwind_to(&catch);
            let built = self.heap.build(&ball, &mut Vec::new());
            if self.heap.unify(self.registers[CATCHER], built) && self.heap.unify(self.registers[CAUGHT], SET) {
                self.pop_choice();
                return Ok(self.continuation);
            }
        }
        Err(error)
    }
}
