//! The instruction set. The codomain of the tabulation is the registers, and the pullback of a call
//! with a clause is cut into tests of one register each.

use super::heap::{Cell, Heap, Tag};
use super::shortcuts::Shortcut;
use crate::allegory::units::{Callee, UnitId, Units};
use crate::report::error::Span;

/// A register, or a slot of the frame that keeps what a clause needs across a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    X(u32),
    Y(u32),
}

/// An argument of a structure that is tested or built.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Argument {
    /// The first occurrence of a projection, which needs no occurs check.
    New(Place),
    Old(Place),
    Unused,
}

/// The tag is a byte of its own, so that dispatch need not decode it from a field's spare values.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum Instruction {
    /// At the start of a clause: a test, by its number, that the arguments must pass for the clause to be
    /// worth a choice. If the clause would cut once it has passed them all, the rest of it is at `committed`.
    Guard {
        test: usize,
        committed: Option<std::num::NonZeroUsize>,
    },
    Allocate(u32),
    Deallocate,
    /// `live` numbers the list of the slots that are needed after the call.
    Call {
        unit: UnitId,
        live: usize,
    },
    /// A last call, which returns straight to this clause's caller.
    Execute(UnitId),
    Proceed,
    Move {
        from: Place,
        to: Place,
    },
    TestValue(Place, Place),
    TestConstant(Cell, Place),
    /// Reads the structure in the place, or builds it there. The arguments' instructions follow.
    TestStructure(Cell, Place),
    /// A test of a structure of two arguments, and those, in one.
    TestPair(Cell, Place, [Argument; 2]),
    Part(Argument),
    ConstantArgument(Cell),
    PutVariable(Place),
    PutConstant(Cell, Place),
    PutStructure(Cell, Place),
    /// Copies a ground term from the table of them.
    PutGround(usize, Place),
    Mark(Place),
    Cut(Place),
    /// Arithmetic and the rest, by their number in the table of primitives.
    Primitive(usize),
    Fail,
    /// Adds an answer to the table that the frame names, and fails.
    Answer,
    /// The query has a solution.
    Halt,
}

#[derive(Clone, Copy)]
pub(super) enum Operand {
    Place(Place),
    Constant(Cell),
}

impl Operand {
    pub fn place(&self) -> Option<Place> {
        if let Operand::Place(place) = self { Some(*place) } else { None }
    }
}

pub(super) struct Primitive {
    pub callee: Callee,
    pub arguments: Vec<Operand>,
    /// The first argument's place, if it is a new variable, which takes the result without being made.
    pub fresh_result: Option<Place>,
    pub shortcut: Shortcut,
    pub span: Span,
    /// The unit whose clause it is in.
    pub unit: UnitId,
}

impl Instruction {
    /// The places that it names. The flag says that it writes the place and does not read it.
    pub fn places_mut(&mut self) -> Vec<(&mut Place, bool)> {
        fn of(argument: &mut Argument) -> Option<(&mut Place, bool)> {
            match argument {
                Argument::New(place) => Some((place, true)),
                Argument::Old(place) => Some((place, false)),
                Argument::Unused => None,
            }
        }
        use Instruction::*;
        match self {
            Move { from, to } => vec![(from, false), (to, true)],
            TestValue(a, b) => vec![(a, false), (b, false)],
            TestConstant(_, place) | TestStructure(_, place) | Cut(place) => vec![(place, false)],
            TestPair(_, place, arguments) => {
                std::iter::once((place, false)).chain(arguments.iter_mut().filter_map(of)).collect()
            }
            Instruction::Part(argument) => of(argument).into_iter().collect(),
            PutVariable(place) | PutConstant(_, place) | PutStructure(_, place) | PutGround(_, place) | Mark(place) => {
                vec![(place, true)]
            }
            _ => Vec::new(),
        }
    }

    pub fn describe(&self, heap: &Heap, units: &Units, code: &super::Code) -> String {
        let place = |place: &Place| match place {
            Place::X(number) => format!("X{}", number + 1),
            Place::Y(number) => format!("Y{}", number + 1),
        };
        let argument = |argument: &Argument| match argument {
            Argument::New(to) => format!("new {}", place(to)),
            Argument::Old(from) => format!("old {}", place(from)),
            Argument::Unused => "unused".into(),
        };
        let symbol = |cell: &Cell| match cell.is(Tag::Header) {
            true => format!("{}/{}", heap.constant(cell.name()), cell.arity()),
            false => heap.read(*cell).to_string(),
        };
        let operand = |operand: &Operand| match operand {
            Operand::Place(at) => place(at),
            Operand::Constant(cell) => symbol(cell),
        };
        let unit = |unit: &UnitId| format!("{}/{}", units.units[*unit].name, units.units[*unit].arity);
        use Instruction::*;
        match self {
            Guard { committed, .. } => {
                format!("guard{}", if committed.is_some() { ", and commit without a choice" } else { "" })
            }
            Allocate(slots) => format!("allocate {slots}"),
            Deallocate => "deallocate".into(),
            Call { unit: callee, .. } => format!("call {}", unit(callee)),
            Execute(callee) => format!("execute {}", unit(callee)),
            Proceed => "proceed".into(),
            Move { from, to } => format!("move {}, {}", place(from), place(to)),
            TestValue(a, b) => format!("testv {}, {}", place(a), place(b)),
            TestConstant(cell, at) => format!("testc {}, {}", symbol(cell), place(at)),
            TestStructure(cell, at) => format!("testf {}, {}", symbol(cell), place(at)),
            TestPair(cell, at, [a, b]) => {
                format!("testp {}, {}, {}, {}", symbol(cell), place(at), argument(a), argument(b))
            }
            Instruction::Part(which) => format!("  arg {}", argument(which)),
            ConstantArgument(cell) => format!("  arg {}", symbol(cell)),
            PutVariable(to) => format!("putv {}", place(to)),
            PutConstant(cell, to) => format!("putc {}, {}", symbol(cell), place(to)),
            PutStructure(cell, to) => format!("putf {}, {}", symbol(cell), place(to)),
            PutGround(number, to) => format!("putg {}, {}", code.ground[*number].0.abridged(), place(to)),
            Mark(to) => format!("mark {}", place(to)),
            Cut(at) => format!("cut {}", place(at)),
            Instruction::Primitive(number) => {
                let primitive = &code.primitives[*number];
                format!(
                    "primitive {} {}",
                    units.name_of(&primitive.callee),
                    primitive.arguments.iter().map(operand).collect::<Vec<_>>().join(", ")
                )
            }
            Fail => "fail".into(),
            Answer => "answer".into(),
            Halt => "halt".into(),
        }
    }
}
