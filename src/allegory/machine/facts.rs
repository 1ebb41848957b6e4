//! Tables of ground facts. An index on some columns is made the first time that a call has just those ground.

use super::cell::{Cell, Tag};
use super::code::{Address, FAIL};
use super::heap::Heap;
use super::stacks::Alternative;
use super::{FactsId, Machine};
use crate::control::sort;
use crate::report::error::Result;
use crate::term::dictionary::narrow;
use crate::term::{Term, deeper, hash_of};
use hashbrown::HashMap;
use std::ops::Range;

/// An odd number near 2⁶⁴ over the golden ratio. Multiplying by it spreads a hash over the whole word.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// A set of columns, with a bit for each. Those past the 64th are never indexed.
#[derive(Clone, Copy, PartialEq)]
struct Columns(u64);

impl Columns {
    const MOST: usize = u64::BITS as usize;

    #[inline]
    fn ground_in(arguments: &[Cell], heap: &mut Heap<'_>) -> Columns {
        let mut bits = 0;
        for (column, &argument) in arguments.iter().take(Columns::MOST).enumerate() {
            bits |= u64::from(heap.is_ground(argument)) << column;
        }
        Columns(bits)
    }

    /// A hash of a row's terms in these columns.
    #[inline]
    fn hash(self, row: &[Cell], heap: &Heap<'_>) -> u64 {
        let mut hash: u64 = 0;
        for (column, &cell) in row.iter().take(Columns::MOST).enumerate() {
            if self.0 >> column & 1 == 1 {
                hash = hash.wrapping_mul(SPREAD).wrapping_add(content_hash(cell, heap));
            }
        }
        hash
    }
}

/// A hash of a ground term that does not depend on where it lies.
#[inline]
fn content_hash(cell: Cell, heap: &Heap<'_>) -> u64 {
    let cell = heap.follow(cell);
    if !cell.is(Tag::Structure) || heap.alarm.is_raised() {
        return cell.bits();
    }
    let functor = heap.top(cell);
    let arguments = &heap.cells[cell.value() + 1..][..functor.arity()];
    deeper(|| arguments.iter().fold(functor.bits(), |hash, &it| hash_of(&(hash, content_hash(it, heap)))))
}

/// Rows with one hash may still differ, so each is unified with the call.
struct Index {
    columns: Columns,
    /// For each hash of those columns, its part of `rows`.
    parts: HashMap<u64, Range<u32>>,
    /// The rows' numbers, in the program's order within each part.
    rows: Vec<u32>,
}

pub(super) struct Facts {
    arity: usize,
    count: usize,
    /// The rows, end to end. Their compound terms are at the bottom of the heap.
    cells: Vec<Cell>,
    indexes: Vec<Index>,
}

/// The rows that a call has yet to try, as a range of an index's `rows`. It is small, since a choice holds it.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    table: u32,
    index: u32,
    next: u32,
    end: u32,
}

impl Cursor {
    /// The rows after the next, if there are any.
    #[inline]
    fn rest(self) -> Option<Cursor> {
        (self.next + 1 < self.end).then_some(Cursor { next: self.next + 1, ..self })
    }
}

impl Facts {
    pub fn new(arity: usize) -> Facts {
        Facts { arity, count: 0, cells: Vec::new(), indexes: Vec::new() }
    }

    /// Replaces the rows.
    pub fn fill(&mut self, rows: impl Iterator<Item = impl AsRef<[Term]>>, heap: &mut Heap<'_>) -> Result<()> {
        *self = Facts::new(self.arity);
        for row in rows {
            heap.alarm.check()?;
            self.cells.extend(row.as_ref().iter().map(|term| heap.build(term, &mut Vec::new())));
            self.count += 1;
        }
        heap.alarm.check()
    }

    #[inline]
    fn row(&self, number: usize) -> &[Cell] {
        &self.cells[number * self.arity..][..self.arity]
    }

    /// The position of the index on some columns, which is made if need be.
    #[inline]
    fn index_on(&mut self, columns: Columns, heap: &Heap<'_>) -> Result<usize> {
        if let Some(known) = self.indexes.iter().position(|index| index.columns == columns) {
            return Ok(known);
        }
        self.indexes.push(self.new_index(columns, heap)?);
        Ok(self.indexes.len() - 1)
    }

    #[cold]
    fn new_index(&self, columns: Columns, heap: &Heap<'_>) -> Result<Index> {
        let alarm = heap.alarm;
        let mut hashed: Vec<(u64, u32)> = Vec::with_capacity(self.count);
        for number in 0..self.count {
            alarm.check()?;
            hashed.push((columns.hash(self.row(number), heap), narrow(number)));
        }
        sort::in_pieces(&mut hashed, alarm, &Ord::cmp)?;

        let groups = || hashed.chunk_by(|a, b| a.0 == b.0);
        let mut parts = HashMap::with_capacity(groups().count());
        alarm.make_room(parts.allocation_size() + self.count * size_of::<u32>())?;
        let mut start = 0;
        for group in groups() {
            alarm.check()?;
            let (hash, _) = group[0];
            let end = start + narrow(group.len());
            parts.insert(hash, start..end);
            start = end;
        }
        Ok(Index { columns, parts, rows: hashed.iter().map(|&(_, number)| number).collect() })
    }
}

impl Machine<'_> {
    /// Calls a table of facts with the arguments in the registers.
    pub(super) fn call_facts(&mut self, table: FactsId) -> Result<Address> {
        let facts = &mut self.facts[table];
        let arity = facts.arity;
        let arguments = &self.registers[..arity];
        let columns = Columns::ground_in(arguments, &mut self.heap);
        let index = facts.index_on(columns, &self.heap)?;
        let Some(part) = facts.indexes[index].parts.get(&columns.hash(arguments, &self.heap)) else { return Ok(FAIL) };
        let cursor = Cursor { table: narrow(table), index: narrow(index), next: part.start, end: part.end };
        if let Some(rest) = cursor.rest() {
            self.push_choice(Alternative::Rows(rest), arity);
        }
        Ok(self.try_row(cursor))
    }

    pub(super) fn retry_facts(&mut self, cursor: Cursor) -> Address {
        match cursor.rest() {
            Some(rest) => self.renew_choice(Alternative::Rows(rest)),
            None => self.pop_choice(),
        }
        self.try_row(cursor)
    }

    /// Unifies the registers with a cursor's next row.
    #[inline]
    fn try_row(&mut self, cursor: Cursor) -> Address {
        let facts = &self.facts[cursor.table as usize];
        let row = facts.row(facts.indexes[cursor.index as usize].rows[cursor.next as usize] as usize);
        let matches = row.iter().zip(&self.registers).all(|(&cell, &argument)| self.heap.unify(argument, cell));
        self.proceed_if(matches)
    }
}
