//! The instruction set. The registers are the codomain of the paper's tabulation, and the pullback of a call with a
//! clause is cut into tests of one register each.

use super::cell::Cell;
use super::shortcuts::Shortcut;
use crate::allegory::units::{PrimitiveCall, UnitId};
use crate::term::Term;
use std::num::NonZeroUsize;
use std::rc::Rc;

/// The position of an instruction.
pub(super) type Address = usize;

/// No code goes on here, so it can end a list of addresses, or say that nothing is left to try.
pub(super) const NOWHERE: Address = 0;
/// Where a query's solution returns to.
pub(super) const HALT: Address = 1;
/// Where a solution of a tabled call returns to.
pub(super) const ANSWER: Address = 3;
/// Where to go in order to backtrack.
pub(super) const FAIL: Address = 4;

/// In place of the number of a list of live slots: all the frame's slots are live.
pub(super) const ALL_SLOTS: usize = usize::MAX;

/// Where a clause keeps a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// A register, which any call may overwrite.
    X(u32),
    /// A slot of the clause's frame, which lasts across calls.
    Y(u32),
}

/// An argument of a structure that is tested or built.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Argument {
    /// The first occurrence of a variable, which needs no occurs check.
    New(Place),
    Old(Place),
    /// A variable that occurs nowhere else.
    Unused,
}

/// A *test* unifies, and may fail. A *put* only makes a value.
///
/// The tag is a byte of its own, so that dispatch need not decode it from a field's spare values.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum Instruction {
    /// One of the [guards](super::guards) that start a clause, by its number in [`Code::guards`]. If the clause would
    /// cut once it has passed them all, the last one says where its code after the cut is.
    Guard {
        test: usize,
        committed: Option<NonZeroUsize>,
    },
    /// Makes a frame of so many slots.
    Allocate(u32),
    Deallocate,
    /// `live` numbers the list of the slots that are needed after the call.
    Call {
        unit: UnitId,
        live: usize,
    },
    /// A last call, which returns straight to this clause's caller.
    Execute(UnitId),
    /// Returns to the caller.
    Proceed,
    Move {
        from: Place,
        to: Place,
    },
    TestValue(Place, Place),
    TestConstant(Cell, Place),
    /// Reads the structure in the place, or builds it there. An instruction for each argument follows.
    TestStructure(Cell, Place),
    /// A test of a structure of two arguments, and those, in one. Lists make it the commonest.
    TestPair(Cell, Place, [Argument; 2]),
    /// The next argument of the structure under way.
    Part(Argument),
    ConstantArgument(Cell),
    PutVariable(Place),
    PutConstant(Cell, Place),
    /// Starts a structure. An instruction for each argument follows.
    PutStructure(Cell, Place),
    /// Copies a term from [`Code::ground`].
    PutGround(usize, Place),
    /// Notes how many choices were open when the clause was entered.
    Mark(Place),
    /// Drops the choices made since a mark.
    Cut(Place),
    /// Arithmetic and the rest, by their number in [`Code::primitives`].
    Primitive(usize),
    Fail,
    /// Adds an answer to the table that the frame names, and fails.
    Answer,
    /// The query has a solution.
    Halt,
}

/// An argument of a primitive or a guard.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Place(Place),
    Constant(Cell),
}

impl Operand {
    pub fn place(&self) -> Option<Place> {
        match self {
            Operand::Place(place) => Some(*place),
            Operand::Constant(_) => None,
        }
    }
}

/// A built-in or a computation that runs within its clause, since it has at most one solution.
pub(super) struct Primitive {
    pub call: PrimitiveCall,
    pub arguments: Vec<Operand>,
    /// The first argument's place, if it is a new variable. That can take the result without being made first.
    pub fresh_result: Option<Place>,
    pub shortcut: Shortcut,
}

/// A ground term of a clause that is copied whole.
pub(super) struct GroundTerm {
    pub term: Term,
    pub frozen: Vec<Cell>,
}

/// The instructions of all compiled units, and the tables that they refer to by number.
pub(super) struct Code {
    pub instructions: Vec<Instruction>,
    pub primitives: Vec<Rc<Primitive>>,
    pub guards: Vec<Shortcut>,
    pub ground: Vec<GroundTerm>,
    /// Lists of live slots.
    pub live: Vec<Vec<usize>>,
    /// Lists of the addresses of clauses to try, end to end. Each ends with [`NOWHERE`].
    pub alternatives: Vec<Address>,
    /// The most registers that any clause uses.
    pub registers: usize,
}

impl Code {
    /// The code at the fixed addresses. A frame's live slots are found in the call just before a return address, so
    /// [`HALT`] and [`ANSWER`] each follow a call that never runs.
    pub fn new() -> Code {
        let call = Instruction::Call { unit: 0, live: ALL_SLOTS };
        Code {
            instructions: vec![call, Instruction::Halt, call, Instruction::Answer, Instruction::Fail],
            primitives: Vec::new(),
            guards: Vec::new(),
            ground: Vec::new(),
            live: Vec::new(),
            alternatives: Vec::new(),
            registers: 0,
        }
    }

    #[inline(always)]
    pub fn past_guards(&self, mut address: Address) -> Address {
        while let Instruction::Guard { .. } = self.instructions[address] {
            address += 1;
        }
        address
    }
}
