//! What the common primitives can do on cells, without building terms.

use super::Machine;
use super::code::Operand;
use super::heap::{Cell, Tag};
use crate::allegory::units::Callee;
use crate::program::Computation;
use crate::program::builtin::Builtin;
use crate::report::error::Result;
use crate::term::arithmetic::Arithmetic;
use crate::term::function::{Comparison, Expression, Function, Order};
use crate::term::{Term, deeper};

/// How deep an expression on the heap is evaluated in place.
const DEPTH: usize = 2000;

pub(super) enum Formula {
    Operand(Operand),
    Apply(Function, Box<[Formula]>),
}

/// A set of kinds of terms.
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

    /// Those that a test of types accepts.
    fn of(builtin: Builtin) -> Option<Kinds> {
        Some(match builtin {
            Builtin::Var => Kinds::VARIABLE,
            Builtin::Nonvar => Kinds(!Kinds::VARIABLE.0),
            Builtin::Compound => Kinds::COMPOUND,
            Builtin::Atomic => Kinds(!Kinds::VARIABLE.with(Kinds::COMPOUND).0),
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

#[repr(u8)]
pub(super) enum Shortcut {
    None,
    /// Of small integers.
    Evaluate(Formula),
    Compare(Order, Formula, Formula),
    Kind(Kinds, Operand),
    /// Whether two constants are the same is as given.
    Same(bool, Operand, Operand),
    /// A term has this constant or functor at its top.
    Key(Cell, Operand),
    /// `functor/3` of a compound term.
    Functor([Operand; 3]),
}

fn formula(expression: &Expression, operands: &[Operand]) -> Formula {
    match *expression {
        Expression::Term(Term::Variable(at)) => Formula::Operand(operands[at]),
        Expression::Term(_) => unreachable!("a computation's terms are its arguments"),
        Expression::Apply(function, ref parts) => {
            deeper(|| Formula::Apply(function, parts.iter().map(|part| formula(part, operands)).collect()))
        }
    }
}

impl Shortcut {
    pub fn of(callee: &Callee, operands: &[Operand]) -> Shortcut {
        match (callee, operands) {
            (Callee::Compute { computation, .. }, _) => match &**computation {
                Computation::Is(_, expression) => Shortcut::Evaluate(formula(expression, operands)),
                Computation::Compare(comparison, a, b) => {
                    match (*comparison, formula(a, operands), formula(b, operands)) {
                        (
                            Comparison::Terms(order @ (Order::Equal | Order::Unequal)),
                            Formula::Operand(a),
                            Formula::Operand(b),
                        ) => Shortcut::Same(order == Order::Equal, a, b),
                        (_, a, b) => Shortcut::Compare(comparison.order(), a, b),
                    }
                }
                Computation::Range { .. } => Shortcut::None,
            },
            (Callee::Builtin(Builtin::Functor), &[term, name, arity]) => Shortcut::Functor([term, name, arity]),
            (&Callee::Builtin(builtin), &[term]) => {
                Kinds::of(builtin).map_or(Shortcut::None, |kinds| Shortcut::Kind(kinds, term))
            }
            _ => Shortcut::None,
        }
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn small(&self, operand: Operand) -> Option<i64> {
        Some(self.operand(operand)).filter(|cell| cell.is(Tag::Integer)).map(Cell::integer)
    }

    /// The value of a formula, if it and all its parts are small integers.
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

    /// The value of a term as an expression, if it and all its parts are small integers.
    fn evaluated(&self, cell: Cell, depth: usize) -> Option<i64> {
        let cell = self.heap.follow(cell);
        if cell.is(Tag::Integer) {
            return Some(cell.integer());
        }
        let ((header, arguments), depth) = (self.heap.parts(cell)?, depth.checked_sub(1)?);
        let function = Arithmetic::named(self.heap.constant(header.name()).functor()?.0, arguments.len())?;
        let second = arguments.get(1).map_or(Some(0), |&cell| self.evaluated(cell, depth))?;
        function.on_integers(self.evaluated(arguments[0], depth)?, second)
    }

    #[inline(always)]
    fn kind(&self, cell: Cell) -> Kinds {
        match () {
            () if cell.is(Tag::Pointer) => Kinds::VARIABLE,
            () if cell.is(Tag::Integer) => Kinds::INTEGER,
            () if cell.is(Tag::Constant) && matches!(self.heap.constant(cell), Term::Atom(_)) => Kinds::ATOM,
            () if cell.is(Tag::Constant) => Kinds::STRING,
            () if self.heap.parts(cell).is_some() => Kinds::COMPOUND,
            () if matches!(self.heap.read(cell), Term::Float(_)) => Kinds::FLOAT,
            () => Kinds::INTEGER,
        }
    }

    /// Whether a term passes a built-in, if that is a test of types.
    pub(super) fn has_type(&self, cell: Cell, builtin: Builtin) -> Option<bool> {
        Kinds::of(builtin).map(|kinds| kinds.0 & self.kind(cell).0 != 0)
    }

    /// The outcome of a test, if the cells tell it.
    #[inline(always)]
    pub(super) fn decide(&self, test: &Shortcut) -> Option<bool> {
        match *test {
            Shortcut::Compare(order, ref a, ref b) => Some(order.accepts(self.integer(a)?.cmp(&self.integer(b)?))),
            Shortcut::Key(key, operand) => {
                let cell = Some(self.operand(operand)).filter(|cell| !cell.is(Tag::Pointer))?;
                Some(key == if cell.is(Tag::Structure) { self.heap.cells[cell.value()].functor() } else { cell })
            }
            Shortcut::Kind(kinds, operand) => Some(kinds.0 & self.kind(self.operand(operand)).0 != 0),
            Shortcut::Same(wanted, a, b) => {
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
        let number = Some(self.heap.follow(self.registers[0])).filter(|cell| cell.is(Tag::Integer))?.integer();
        self.heap.parts(self.registers[1])?.1.get(usize::try_from(number - 1).ok()?).copied()
    }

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
                if let Some((header, _)) = self.heap.parts(self.operand(term)) {
                    let (name, arity) = (self.operand(name), self.operand(arity));
                    return Ok(self.test_constant(header.name(), name)
                        && self.test_constant(Cell::new(Tag::Integer, header.arity()), arity));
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
