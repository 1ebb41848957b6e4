//! What the common primitives can do on cells, without building terms. A shortcut that does not apply, as to a float,
//! gives `None`, and the primitive then runs in full.

use super::Machine;
use super::cell::{Cell, Tag};
use super::code::Operand;
use crate::allegory::units::Callee;
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::report::error::Result;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::{Term, deeper};

/// How deep an expression on the heap is evaluated in place. So many levels fit the native stack.
const DEPTH: usize = 2000;

/// An expression over operands.
pub(super) enum Formula {
    Operand(Operand),
    Apply(Function, Box<[Formula]>),
}

impl Formula {
    /// The variables of the expression are the positions of its `operands`.
    fn new(expression: &Expression, operands: &[Operand]) -> Formula {
        match *expression {
            Expression::Term(Term::Variable(at)) => Formula::Operand(operands[at]),
            Expression::Term(_) => unreachable!("a computation's terms are its arguments"),
            Expression::Apply(function, ref parts) => {
                deeper(|| Formula::Apply(function, parts.iter().map(|part| Formula::new(part, operands)).collect()))
            }
        }
    }
}

/// A set of kinds of terms, with a bit for each.
#[derive(Clone, Copy)]
pub(super) struct Kinds(u8);

impl Kinds {
    pub const VARIABLE: Kinds = Kinds(1);
    const COMPOUND: Kinds = Kinds(2);
    const INTEGER: Kinds = Kinds(4);
    const FLOAT: Kinds = Kinds(8);
    const ATOM: Kinds = Kinds(16);
    const STRING: Kinds = Kinds(32);

    pub fn with(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }

    fn all_but(self) -> Kinds {
        Kinds(!self.0)
    }

    #[inline(always)]
    fn has(self, kind: Kinds) -> bool {
        self.0 & kind.0 != 0
    }

    /// Those that a built-in accepts, if it is a test of types.
    fn accepted_by(builtin: Builtin) -> Option<Kinds> {
        Some(match builtin {
            Builtin::Var => Kinds::VARIABLE,
            Builtin::Nonvar => Kinds::all_but(Kinds::VARIABLE),
            Builtin::Compound => Kinds::COMPOUND,
            Builtin::Atomic => Kinds::all_but(Kinds::VARIABLE.with(Kinds::COMPOUND)),
            Builtin::Atom => Kinds::ATOM,
            Builtin::Callable => Kinds::ATOM.with(Kinds::COMPOUND),
            Builtin::String => Kinds::STRING,
            Builtin::Integer => Kinds::INTEGER,
            Builtin::Float => Kinds::FLOAT,
            Builtin::Number => Kinds::INTEGER.with(Kinds::FLOAT),
            _ => return None,
        })
    }
}

/// The tag is a byte of its own, as an instruction's is.
#[repr(u8)]
pub(super) enum Shortcut {
    None,
    /// `is`, on small integers.
    Evaluate(Formula),
    /// A comparison of small integers.
    Compare(Order, Formula, Formula),
    /// A test of types.
    Kind(Kinds, Operand),
    /// `==` on two constants, or `\==` if they are not `wanted` to be the same.
    Same {
        wanted: bool,
        operands: [Operand; 2],
    },
    /// A term has this constant or functor at its top.
    Key(Cell, Operand),
    /// `functor/3` of a compound term.
    Functor([Operand; 3]),
}

impl Shortcut {
    pub fn of(callee: &Callee, operands: &[Operand]) -> Shortcut {
        match (callee, operands) {
            (Callee::Compute { computation, .. }, _) => Shortcut::of_computation(computation, operands),
            (Callee::Builtin(Builtin::Functor), &[term, name, arity]) => Shortcut::Functor([term, name, arity]),
            (&Callee::Builtin(builtin), &[term]) => {
                Kinds::accepted_by(builtin).map_or(Shortcut::None, |kinds| Shortcut::Kind(kinds, term))
            }
            _ => Shortcut::None,
        }
    }

    fn of_computation(computation: &Computation, operands: &[Operand]) -> Shortcut {
        match computation {
            Computation::Is(_, expression) => Shortcut::Evaluate(Formula::new(expression, operands)),
            Computation::Compare(comparison, a, b) => {
                let is_identity = matches!(comparison, Comparison::Terms(Order::Equal | Order::Unequal));
                match (Formula::new(a, operands), Formula::new(b, operands)) {
                    (Formula::Operand(a), Formula::Operand(b)) if is_identity => {
                        Shortcut::Same { wanted: comparison.order() == Order::Equal, operands: [a, b] }
                    }
                    (a, b) => Shortcut::Compare(comparison.order(), a, b),
                }
            }
            Computation::Range { .. } => Shortcut::None,
        }
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn small(&self, operand: Operand) -> Option<i64> {
        let cell = self.operand(operand);
        cell.is(Tag::Integer).then(|| cell.integer())
    }

    /// The value of a formula, if it and all its parts are small integers. The two commonest shapes need no call.
    #[inline(always)]
    fn integer(&self, formula: &Formula) -> Option<i64> {
        match formula {
            Formula::Operand(operand) => self.small(*operand),
            Formula::Apply(function, arguments) => match &arguments[..] {
                [Formula::Operand(a), Formula::Operand(b)] => function.on_integers(self.small(*a)?, self.small(*b)?),
                _ => self.applied(*function, arguments),
            },
        }
    }

    #[inline(never)]
    fn applied(&self, function: Function, arguments: &[Formula]) -> Option<i64> {
        match (function, arguments) {
            (Function::Arithmetic(Arithmetic::Value), &[Formula::Operand(a)]) => self.evaluated(self.operand(a), DEPTH),
            (_, [a, b]) => function.on_integers(self.integer(a)?, self.integer(b)?),
            (_, [a]) => function.on_integers(self.integer(a)?, 0),
            _ => None,
        }
    }

    /// The value of a term on the heap as an expression, if it and all its parts are small integers.
    fn evaluated(&self, cell: Cell, depth_left: usize) -> Option<i64> {
        let cell = self.heap.follow(cell);
        if cell.is(Tag::Integer) {
            return Some(cell.integer());
        }
        if depth_left == 0 || self.alarm.is_raised() {
            return None;
        }
        let (functor, arguments) = self.heap.parts(cell)?;
        let (name, _) = self.heap.constant(functor.name()).functor()?;
        let function = Arithmetic::named(name, arguments.len())?;
        let second = arguments.get(1).map_or(Some(0), |&cell| self.evaluated(cell, depth_left - 1))?;
        function.on_integers(self.evaluated(arguments[0], depth_left - 1)?, second)
    }

    /// The kind of a followed cell.
    #[inline(always)]
    fn kind(&self, cell: Cell) -> Kinds {
        if cell.is(Tag::Pointer) {
            Kinds::VARIABLE
        } else if cell.is(Tag::Integer) {
            Kinds::INTEGER
        } else if cell.is(Tag::Constant) {
            if matches!(self.heap.constant(cell), Term::Atom(_)) { Kinds::ATOM } else { Kinds::STRING }
        } else if self.heap.parts(cell).is_some() {
            Kinds::COMPOUND
        } else if self.heap.top(cell) == super::heap::FLOAT {
            Kinds::FLOAT
        } else {
            Kinds::INTEGER
        }
    }

    /// Whether a term passes a built-in, if that is a test of types.
    pub(super) fn has_type(&self, cell: Cell, builtin: Builtin) -> Option<bool> {
        Kinds::accepted_by(builtin).map(|kinds| kinds.has(self.kind(cell)))
    }

    /// The outcome of a test, if the cells tell it.
    #[inline(always)]
    pub(super) fn decide(&self, test: &Shortcut) -> Option<bool> {
        match *test {
            Shortcut::Compare(order, ref a, ref b) => Some(order.accepts(self.integer(a)?.cmp(&self.integer(b)?))),
            Shortcut::Key(key, operand) => {
                let cell = self.operand(operand);
                (!cell.is(Tag::Pointer)).then(|| self.heap.top(cell) == key)
            }
            Shortcut::Kind(kinds, operand) => Some(kinds.has(self.kind(self.operand(operand)))),
            Shortcut::Same { wanted, operands: [a, b] } => {
                let (a, b) = (self.operand(a), self.operand(b));
                (!a.has_address() && !b.has_address()).then_some((a == b) == wanted)
            }
            _ => None,
        }
    }

    /// What `arg/3` picks with the registers as its arguments, if that is the callee and the number is given.
    #[inline]
    pub(super) fn numbered_argument(&self, callee: &Callee) -> Option<Cell> {
        let Callee::Builtin(Builtin::Arg) = callee else { return None };
        let number = self.heap.follow(self.registers[0]);
        if !number.is(Tag::Integer) {
            return None;
        }
        let (_, arguments) = self.heap.parts(self.registers[1])?;
        arguments.get(usize::try_from(number.integer() - 1).ok()?).copied()
    }

    /// Runs the primitive with this number, by its shortcut if that applies.
    #[inline(always)]
    pub(super) fn primitive(&mut self, number: usize) -> Result<bool> {
        let primitive = &self.code.primitives[number];
        match primitive.shortcut {
            Shortcut::Evaluate(ref formula) => {
                if let Some(result) = self.integer(formula).and_then(Cell::small) {
                    let Some(place) = primitive.fresh_result else {
                        return Ok(self.test_constant(result, self.operand(primitive.arguments[0])));
                    };
                    self.set(place, result);
                    return Ok(true);
                }
            }
            Shortcut::Functor([term, name, arity]) => {
                if let Some((functor, _)) = self.heap.parts(self.operand(term)) {
                    let (name, arity) = (self.operand(name), self.operand(arity));
                    return Ok(self.test_constant(functor.name(), name)
                        && self.test_constant(Cell::new(Tag::Integer, functor.arity()), arity));
                }
            }
            ref test => {
                if let Some(holds) = self.decide(test) {
                    return Ok(holds);
                }
            }
        }
        self.run_primitive(&primitive.clone())
    }
}
