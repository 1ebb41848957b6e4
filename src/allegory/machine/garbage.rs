//! Collecting the heap's garbage. In the calculus each pullback drops the unused projections; here that is done for many
//! at once.
//!
//! The cells that can still be reached are marked, and then slid down over the others. They keep their order, so each
//! choice's part of the heap stays together. The facts at the bottom of the heap take no part.

use super::Machine;
use super::cell::{Cell, Tag};
use super::heap::Heap;
use crate::control::probe::{planted, reached};
use crate::report::error::Result;

/// The fewest new cells between two collections, which is 4 MB. Most queries end before they have made so many.
const LEAST_INTERVAL: usize = 1 << 19;
/// The heap may grow by this multiple of what a collection had to visit, so that the cost for each new cell is bounded.
const GROWTH_FACTOR: usize = 2;

const WORD: usize = u64::BITS as usize;

/// A set of small numbers.
struct Bits(Vec<u64>);

impl Bits {
    /// The empty set, with room for the numbers up to `most`.
    fn new(most: usize) -> Bits {
        Bits(vec![0; most / WORD + 1])
    }

    #[inline]
    fn has(&self, number: usize) -> bool {
        self.0[number / WORD] >> (number % WORD) & 1 == 1
    }

    /// Adds a number, and tells whether it is new.
    #[inline]
    fn insert(&mut self, number: usize) -> bool {
        let is_new = !self.has(number);
        self.0[number / WORD] |= 1 << (number % WORD);
        is_new
    }
}

/// The cells above the facts that the `roots` reach, counted from the `bottom`, where the facts end.
fn mark(heap: &Heap<'_>, bottom: usize, roots: impl Iterator<Item = Cell>) -> Result<Bits> {
    let cells = &heap.cells[..];
    let mut marks = Bits::new(cells.len() - bottom);
    let mut unvisited = Vec::new();
    for root in roots {
        unvisited.push(root);
        while let Some(cell) = unvisited.pop() {
            let address = cell.value();
            if !cell.has_address() || address < bottom || !marks.insert(address - bottom) {
                continue;
            }
            if !cell.is(Tag::Structure) {
                unvisited.push(cells[address]);
                continue;
            }
            heap.alarm.check()?;
            // The last argument is visited last, so that a long list needs no long stack.
            for argument in (address + 1..address + 1 + cells[address].arity()).rev() {
                if marks.insert(argument - bottom) {
                    unvisited.push(cells[argument]);
                }
            }
        }
    }
    Ok(marks)
}

/// Where the marked cells go. A cell's new address is the bottom plus the number of marks below it.
struct Relocation {
    bottom: usize,
    marks: Bits,
    /// By word of the marks, the new address of its first marked cell.
    starts: Vec<usize>,
}

impl Relocation {
    fn new(bottom: usize, marks: Bits) -> Relocation {
        let mut starts = Vec::with_capacity(marks.0.len());
        let mut next = bottom;
        for word in &marks.0 {
            starts.push(next);
            next += word.count_ones() as usize;
        }
        Relocation { bottom, marks, starts }
    }

    #[inline]
    fn is_marked(&self, address: usize) -> bool {
        address >= self.bottom && self.marks.has(address - self.bottom)
    }

    #[inline]
    fn address(&self, old: usize) -> usize {
        let Some(at) = old.checked_sub(self.bottom) else { return old };
        let marks_below = self.marks.0[at / WORD] & ((1 << (at % WORD)) - 1);
        self.starts[at / WORD] + marks_below.count_ones() as usize
    }

    #[inline]
    fn cell(&self, cell: Cell) -> Cell {
        if cell.has_address() { cell.with_value(self.address(cell.value())) } else { cell }
    }

    fn slide(&self, cells: &mut Vec<Cell>) {
        let mut size = self.bottom;
        for address in self.bottom..cells.len() {
            if self.marks.has(address - self.bottom) {
                cells[size] = self.cell(cells[address]);
                size += 1;
            }
        }
        cells.truncate(size);
    }
}

impl Machine<'_> {
    /// The positions in the stack of the slots that the running clause or any choice needs, each once.
    fn needed_slots(&self) -> Vec<usize> {
        // It has the positions of both the slots and the frames that have been met.
        let mut seen = Bits::new(self.stack.len());
        let mut positions = Vec::new();
        for mut caller in self.choices.iter().map(|choice| choice.caller).chain([self.caller()]) {
            loop {
                // One frame may be resumed at several addresses, and need other slots at each.
                for position in self.live_positions(caller) {
                    if seen.insert(position) {
                        positions.push(position);
                    }
                }
                if !seen.insert(caller.frame) {
                    break;
                }
                caller = self.caller_of(caller.frame);
            }
        }
        positions
    }

    /// Drops the cells that nothing reaches. So many of the first registers are in use.
    pub(super) fn collect_garbage(&mut self, registers: usize) -> Result<()> {
        reached("garbage collection");
        let slots = self.needed_slots();
        let in_registers = self.registers[..registers].iter().chain(&self.saved).copied();
        let roots = slots.iter().map(|&position| self.stack[position]).chain(in_registers);
        let relocation = Relocation::new(self.facts_end, mark(&self.heap, self.facts_end, roots)?);

        relocation.slide(&mut self.heap.cells);
        for &position in &slots {
            self.stack[position] = relocation.cell(self.stack[position]);
        }
        for cell in self.registers[..registers].iter_mut().chain(&mut self.saved) {
            *cell = relocation.cell(*cell);
        }
        self.relocate_choices(&relocation);

        let size = self.heap.cells.len();
        let visited = size - self.facts_end + slots.len() + self.choices.len();
        let least = if planted("garbage is collected often") { 0 } else { LEAST_INTERVAL };
        self.garbage_threshold = size + (GROWTH_FACTOR * visited).max(least);
        Ok(())
    }

    /// Rewrites the choices and the trail. A change stays there only if its cell is live, and is older than the choice
    /// that would undo it.
    fn relocate_choices(&mut self, relocation: &Relocation) {
        let old_trail = std::mem::take(&mut self.heap.trail);
        for level in 0..self.choices.len() {
            let end = self.choices.get(level + 1).map_or(old_trail.len(), |next| next.trail);
            let choice = &mut self.choices[level];
            let changes = &old_trail[choice.trail..end];
            choice.trail = self.heap.trail.len();
            for change in changes {
                if change.address() < choice.heap && relocation.is_marked(change.address()) {
                    self.heap.trail.push(change.at(relocation.address(change.address())));
                }
            }
            choice.heap = relocation.address(choice.heap);
            self.heap.boundary = choice.heap;
        }
    }
}
