//! The stacks of frames and of choices.
//!
//! A *frame* keeps what a clause needs after its calls. A *choice* keeps all that it takes to come back to a call and
//! try something else there. A frame that has returned stays in place for as long as a choice can come back into it.

use super::Machine;
use super::cell::Cell;
use super::code::{ALL_SLOTS, Address, HALT, Instruction, Operand, Place};
use super::entries::ClauseList;
use super::facts::Cursor;
use super::tables::{ConsumerId, TableId};
use crate::term::range::Range;
use smallvec::SmallVec;

/// Where a frame starts in the stack. It has three fields, and then its slots.
pub(super) type Frame = usize;

/// The caller's frame, where to go on in the caller, and how many slots follow.
const CALLER: usize = 0;
const RETURN_ADDRESS: usize = 1;
const SLOT_COUNT: usize = 2;
const FIELDS: usize = 3;

/// The frame at the bottom, whose slots are the query's arguments.
pub(super) const QUERY_FRAME: Frame = 0;

/// The stack grows by this many cells more than it must, so that most frames find room.
const SPARE_CELLS: usize = 1024;

/// A choice that saves up to this many registers copies just this many, which is faster than a loop or a call.
const FEW_REGISTERS: usize = 4;

/// Where a slot of a frame is in the stack.
#[inline(always)]
pub(super) fn slot_position(frame: Frame, slot: usize) -> usize {
    frame + FIELDS + slot
}

/// A clause that waits for a call to return.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub frame: Frame,
    pub continuation: Address,
}

/// What remains to be tried at a choice.
pub(super) enum Alternative {
    /// Nothing: the query has no more solutions.
    Bottom,
    Clauses(ClauseList),
    /// Rows of a table of facts.
    Rows(Cursor),
    /// The rest of a range, for the variable in the first register.
    Values(Box<Range>),
    /// The arguments that `arg/3` has yet to give, after so many.
    Arguments(usize),
    /// The clauses of a tabled call have run out, and its consumers are to be served.
    Generator(TableId),
    /// The answers of a complete table.
    Answers {
        table: TableId,
        next: usize,
    },
    /// The answers that a consumer has not had.
    Consumer(ConsumerId),
    /// Nothing, unless a ball is thrown. It has the number of collections that were under way.
    Catch {
        collections: usize,
    },
}

pub(super) struct Choice {
    pub alternative: Alternative,
    pub caller: Caller,
    /// The sizes that the heap, the trail and the stack of frames had.
    pub heap: usize,
    pub trail: usize,
    stack: usize,
    /// Where its registers start among the saved ones.
    pub saved: usize,
}

impl Machine<'_> {
    #[inline(always)]
    pub(super) fn get(&self, place: Place) -> Cell {
        match place {
            Place::X(number) => self.registers[number as usize],
            Place::Y(number) => self.stack[slot_position(self.frame, number as usize)],
        }
    }

    #[inline(always)]
    pub(super) fn set(&mut self, place: Place, cell: Cell) {
        match place {
            Place::X(number) => self.registers[number as usize] = cell,
            Place::Y(number) => self.stack[slot_position(self.frame, number as usize)] = cell,
        }
    }

    /// An operand's value, followed to its end.
    #[inline(always)]
    pub(super) fn operand(&self, operand: Operand) -> Cell {
        match operand {
            Operand::Place(place) => self.heap.follow(self.get(place)),
            Operand::Constant(cell) => cell,
        }
    }

    /// The clause that the call under way will return to.
    #[inline(always)]
    pub(super) fn caller(&self) -> Caller {
        Caller { frame: self.frame, continuation: self.continuation }
    }

    /// The clause that a frame's own clause will return to.
    #[inline(always)]
    pub(super) fn caller_of(&self, frame: Frame) -> Caller {
        Caller {
            frame: self.stack[frame + CALLER].as_untagged(),
            continuation: self.stack[frame + RETURN_ADDRESS].as_untagged(),
        }
    }

    #[inline(always)]
    pub(super) fn slot_count(&self, frame: Frame) -> usize {
        self.stack[frame + SLOT_COUNT].as_untagged()
    }

    pub(super) fn slots(&self, frame: Frame) -> &[Cell] {
        &self.stack[slot_position(frame, 0)..][..self.slot_count(frame)]
    }

    /// The positions in the stack of the slots that a caller will read when it goes on. Its others may hold anything.
    pub(super) fn live_positions(&self, caller: Caller) -> SmallVec<[usize; 8]> {
        let position = |slot| slot_position(caller.frame, slot);
        match self.code.instructions[caller.continuation - 1] {
            Instruction::Call { live, .. } if live != ALL_SLOTS => {
                self.code.live[live].iter().copied().map(position).collect()
            }
            _ => (0..self.slot_count(caller.frame)).map(position).collect(),
        }
    }

    /// The end of the frames that this clause or any choice still needs.
    #[inline]
    fn stack_top(&self) -> usize {
        let own_end = slot_position(self.frame, self.slot_count(self.frame));
        own_end.max(self.choices.last().map_or(0, |choice| choice.stack))
    }

    /// Starts an empty stack with the frame of a query.
    pub(super) fn open_query_frame(&mut self, arguments: &[Cell]) {
        self.stack.extend([QUERY_FRAME, HALT, arguments.len()].map(Cell::untagged));
        self.stack.extend_from_slice(arguments);
        self.frame = QUERY_FRAME;
        self.continuation = HALT;
    }

    #[inline(always)]
    pub(super) fn allocate(&mut self, slots: usize) {
        let new = self.stack_top();
        let end = slot_position(new, slots);
        if self.stack.len() < end {
            self.stack.resize(end + SPARE_CELLS, Cell::default());
        }
        let fields = [Cell::untagged(self.frame), Cell::untagged(self.continuation), Cell::untagged(slots)];
        self.stack[new..new + FIELDS].copy_from_slice(&fields);
        self.frame = new;
    }

    #[inline(always)]
    pub(super) fn deallocate(&mut self) {
        let caller = self.caller_of(self.frame);
        self.frame = caller.frame;
        self.continuation = caller.continuation;
    }

    /// Opens a choice, which saves so many of the first registers.
    #[inline(always)]
    pub(super) fn push_choice(&mut self, alternative: Alternative, registers: usize) {
        let heap = self.heap.cells.len();
        let trail = self.heap.trail.len();
        let stack = self.stack_top();
        let saved = self.saved.len();
        match self.registers.first_chunk::<FEW_REGISTERS>() {
            Some(few) if registers <= FEW_REGISTERS => self.saved.extend_from_slice(few),
            _ => self.saved.extend_from_slice(&self.registers[..registers]),
        }
        self.saved.truncate(saved + registers);
        self.choices.push(Choice { alternative, caller: self.caller(), heap, trail, stack, saved });
        self.heap.boundary = heap;
    }

    /// Keeps only the first `level` choices.
    #[inline]
    pub(super) fn cut(&mut self, level: usize) {
        if let Some(first_dropped) = self.choices.get(level) {
            self.saved.truncate(first_dropped.saved);
            self.choices.truncate(level);
            self.heap.boundary = self.choices.last().map_or(0, |choice| choice.heap);
        }
    }

    #[inline]
    pub(super) fn pop_choice(&mut self) {
        self.cut(self.choices.len() - 1);
    }

    /// Says what the latest choice is to try the next time.
    #[inline(always)]
    pub(super) fn renew_choice(&mut self, alternative: Alternative) {
        if let Some(choice) = self.choices.last_mut() {
            choice.alternative = alternative;
        }
    }

    /// Puts the machine back as it was at its latest choice, which has this level.
    #[inline(always)]
    pub(super) fn restore(&mut self, level: usize) {
        let choice = &self.choices[level];
        self.heap.undo(choice.trail);
        self.heap.cells.truncate(choice.heap);
        self.frame = choice.caller.frame;
        self.continuation = choice.caller.continuation;
        self.entry_level = level;
        for (register, &cell) in self.registers.iter_mut().zip(&self.saved[choice.saved..]) {
            *register = cell;
        }
    }
}
