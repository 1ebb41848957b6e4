//! Compaction of the heap. In the calculus each pullback drops the unused projections; here that is
//! done for many at once. The cells keep their order, so each choice's part of the heap stays together.

use super::heap::{Cell, Tag};
use super::{FRAME, Machine};

/// The fewest cells between two collections.
const INTERVAL: usize = 1 << 19;

struct Bits(Vec<u64>);

impl Bits {
    fn new(size: usize) -> Bits {
        Bits(vec![0; size / 64 + 1])
    }

    fn has(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    /// Sets a bit, and tells whether it was clear.
    fn set(&mut self, at: usize) -> bool {
        let clear = !self.has(at);
        self.0[at / 64] |= 1 << (at % 64);
        clear
    }
}

impl Machine<'_> {
    /// The positions in the stack of the slots that the running clause or any choice needs.
    fn live_positions(&self) -> Vec<usize> {
        let (mut seen, mut positions) = (Bits::new(self.stack.len()), Vec::new());
        let starts = self.choices.iter().map(|choice| (choice.frame, choice.continuation));
        for (mut frame, mut continuation) in starts.chain([(self.frame, self.continuation)]) {
            loop {
                positions.extend(
                    self.live_slots(frame, continuation)
                        .iter()
                        .map(|slot| frame + FRAME + slot)
                        .filter(|&at| seen.set(at)),
                );
                if !seen.set(frame) {
                    break;
                }
                (frame, continuation) = (self.field(frame, 0), self.field(frame, 1));
            }
        }
        positions
    }

    /// Drops the cells that nothing reaches. The first `registers` are in use.
    pub(super) fn collect_garbage(&mut self, registers: usize) {
        crate::control::probe::reached("garbage collection");
        let (base, positions) = (self.base, self.live_positions());
        let cells = &mut self.heap.cells;
        let mut marks = Bits::new(cells.len() - base);
        let mut pending: Vec<Cell> = Vec::new();
        for root in positions
            .iter()
            .map(|&at| self.stack[at])
            .chain(self.registers[..registers].iter().chain(&self.saved).copied())
        {
            pending.push(root);
            while let Some(cell) = pending.pop() {
                let address = cell.value();
                if cell.has_address() && address >= base && marks.set(address - base) {
                    let arguments =
                        address + 1..address + 1 + if cell.is(Tag::Structure) { cells[address].arity() } else { 0 };
                    pending.extend(arguments.rev().filter(|at| marks.set(at - base)).map(|at| cells[at]));
                    pending.push(cells[address]);
                }
            }
        }
        let before: Vec<usize> = marks
            .0
            .iter()
            .scan(base, |count, word| Some(std::mem::replace(count, *count + word.count_ones() as usize)))
            .collect();
        let new_address = |address: usize| match address.checked_sub(base) {
            Some(at) => before[at / 64] + (marks.0[at / 64] & ((1 << (at % 64)) - 1)).count_ones() as usize,
            None => address,
        };
        let moved =
            |cell: Cell| if cell.has_address() { Cell(cell.0 & 7).moved(new_address(cell.value())) } else { cell };
        let mut size = base;
        for address in (base..cells.len()).filter(|address| marks.has(address - base)) {
            cells[size] = moved(cells[address]);
            size += 1;
        }
        cells.truncate(size);
        positions.iter().for_each(|&at| self.stack[at] = moved(self.stack[at]));
        self.registers[..registers].iter_mut().chain(&mut self.saved).for_each(|cell| *cell = moved(*cell));

        // An entry is needed only for a live cell that is older than the choice that would undo it.
        let trail = std::mem::take(&mut self.heap.trail);
        for at in 0..self.choices.len() {
            let end = self.choices.get(at + 1).map_or(trail.len(), |next| next.trail);
            let choice = &mut self.choices[at];
            let entries = trail[std::mem::replace(&mut choice.trail, self.heap.trail.len())..end].iter();
            let needed =
                entries.filter(|&entry| (base..choice.heap).contains(&(entry / 2)) && marks.has(entry / 2 - base));
            self.heap.trail.extend(needed.map(|entry| new_address(entry / 2) * 2 + entry % 2));
            choice.heap = new_address(choice.heap);
            self.heap.boundary = choice.heap;
        }
        let interval = if crate::control::probe::random_estimate().is_some() { 0 } else { INTERVAL };
        self.next_collection = size + (2 * (size - base + positions.len() + self.choices.len())).max(interval);
    }
}
