//! Tables of ground facts. An index is made the first time that a call has those arguments ground.

use super::heap::{Cell, Heap, Tag};
use super::{Alternative, FAIL, Machine};
use crate::term::dictionary::narrow;
use crate::term::{Term, deeper, hash_of};
use hashbrown::HashMap;

struct Index {
    /// The columns, as bits.
    columns: u64,
    /// For each hash of those columns, its part of `rows`.
    parts: HashMap<u64, (u32, u32)>,
    /// The rows' numbers, in the program's order within each part.
    rows: Vec<u32>,
}

pub(super) struct Facts {
    arity: usize,
    count: usize,
    cells: Vec<Cell>,
    indexes: Vec<Index>,
}

/// The rows of a table that a call has yet to try.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    table: u32,
    index: u32,
    next: u32,
    end: u32,
}

/// A hash of a ground term that does not depend on where it lies.
#[inline]
fn content_hash(heap: &Heap, cell: Cell) -> u64 {
    let cell = heap.follow(cell);
    if !cell.is(Tag::Structure) {
        return cell.0;
    }
    let header = heap.cells[cell.value()].functor();
    deeper(|| {
        (1..=header.arity())
            .fold(header.0, |hash, at| hash_of(&(hash, content_hash(heap, heap.cells[cell.value() + at]))))
    })
}

#[inline]
fn key(heap: &Heap, row: &[Cell], columns: u64) -> u64 {
    let chosen = row.iter().take(64).enumerate().filter(|(column, _)| columns >> column & 1 == 1);
    chosen
        .fold(0, |key: u64, (_, &cell)| key.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(content_hash(heap, cell)))
}

impl Facts {
    pub fn new(arity: usize) -> Facts {
        Facts { arity, count: 0, cells: Vec::new(), indexes: Vec::new() }
    }

    pub fn fill(&mut self, rows: impl Iterator<Item = impl AsRef<[Term]>>, heap: &mut Heap) {
        *self = Facts::new(self.arity);
        for row in rows {
            self.cells.extend(row.as_ref().iter().map(|term| heap.build(term, &mut Vec::new())));
            self.count += 1;
        }
    }

    fn index(&mut self, columns: u64, heap: &Heap) -> usize {
        self.indexes.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            let keyed = (0..self.count)
                .map(|row| (key(heap, &self.cells[row * self.arity..][..self.arity], columns), narrow(row)));
            let mut keyed: Vec<(u64, u32)> = keyed.collect();
            keyed.sort_unstable();
            let mut parts = HashMap::new();
            keyed.iter().zip(0..).for_each(|(entry, at)| parts.entry(entry.0).or_insert((at, at)).1 = at + 1);
            self.indexes.push(Index { columns, parts, rows: keyed.into_iter().map(|entry| entry.1).collect() });
            self.indexes.len() - 1
        })
    }
}

impl Machine<'_> {
    pub(super) fn call_facts(&mut self, table: usize) -> usize {
        let facts = &mut self.facts[table];
        let (arity, arguments) = (facts.arity, &self.registers[..facts.arity]);
        let ground =
            arguments.iter().take(64).enumerate().map(|(column, &cell)| u64::from(self.heap.is_ground(cell)) << column);
        let columns = ground.sum();
        let index = facts.index(columns, &self.heap);
        let Some(&(next, end)) = facts.indexes[index].parts.get(&key(&self.heap, arguments, columns)) else {
            return FAIL;
        };
        let cursor = Cursor { table: narrow(table), index: narrow(index), next, end };
        if next + 1 < end {
            self.push_choice(Alternative::Rows(Cursor { next: next + 1, ..cursor }), arity);
        }
        self.try_row(cursor)
    }

    #[inline]
    fn try_row(&mut self, cursor: Cursor) -> usize {
        let facts = &self.facts[cursor.table as usize];
        let row = facts.indexes[cursor.index as usize].rows[cursor.next as usize] as usize;
        let mut pairs = facts.cells[row * facts.arity..][..facts.arity].iter().zip(&self.registers);
        if pairs.all(|(&cell, &argument)| self.heap.unify(argument, cell)) { self.continuation } else { FAIL }
    }

    pub(super) fn retry_facts(&mut self, cursor: Cursor) -> usize {
        match self.choices.last_mut().filter(|_| cursor.next + 1 < cursor.end) {
            Some(choice) => choice.alternative = Alternative::Rows(Cursor { next: cursor.next + 1, ..cursor }),
            None => self.pop_choice(),
        }
        self.try_row(cursor)
    }
}
