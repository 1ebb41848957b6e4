//! Putting a relation's rows in an arrangement, from its table or from the arrangement on another column.

use super::absorb::Scratch;
use super::arrangement::fill;
use super::flat::Flat;
use super::index::{Groups, Index, Key};
use super::merge::Merge;
use super::outbox::Outbox;
use super::relation::Rows;
use super::set::Set;
use super::table::{PAGE, Table};
use super::threads::Threads;
use crate::term::dictionary::Code;
use smallvec::SmallVec;
use std::ops::Range;

/// How many rows move at a time, since a row takes far more room in an outbox than in a set.
const WAVE: usize = 1 << 20;

/// How many rows of a wave one task takes, at least.
const PIECE: usize = 1 << 12;

/// Gives `visit` each row of a group of the arrangement on column `from`, as a key and a cell of the
/// arrangement on column `to`.
#[inline]
pub(super) fn each_turned(key: &[Code], set: &Set, from: usize, to: usize, mut visit: impl FnMut(&[Code], Code)) {
    if from == to {
        return set.each(|cell| visit(key, cell));
    }
    let mut moved = Key::from_slice(key);
    moved.insert(from, 0);
    let cell = moved.remove(to);
    let at = from - usize::from(to < from);
    set.each(|member| {
        moved[at] = member;
        visit(&moved, cell);
    });
}

/// Adds some rows to `target`, the arrangement on column `to`.
pub(super) fn rearrange(rows: Rows<'_>, target: &mut Index, to: usize, threads: Threads, scratch: &mut Scratch) {
    let mut merge = |outboxes: &mut [Outbox]| {
        target.merge(outboxes, Merge::union(), scratch, None);
    };
    match rows {
        Rows::Flat(flat) => send_table(flat, to, threads, &mut merge),
        Rows::Arranged(from, source) => send_groups(source, from, to, threads, &mut merge),
    }
}

fn send_table(flat: &Flat, to: usize, threads: Threads, merge: &mut dyn FnMut(&mut [Outbox])) {
    let width = flat.table().width();
    let runs: SmallVec<[&[Code]; 4]> = flat.runs().map(|run| run.1).collect();
    // A wave of single rows takes no more room than the table has for them, so it can be larger.
    for wave in runs.chunks(8 * WAVE / PAGE) {
        let rows = wave.iter().map(|run| run.len() / width).sum();
        merge(&mut fill(width - 1, wave, rows, threads, |run, outbox| {
            let mut key = Key::from_elem(0, width - 1);
            let key = &mut key[..];
            for row in run.chunks_exact(width) {
                for (at, cell) in key.iter_mut().enumerate() {
                    *cell = row[at + usize::from(at >= to)];
                }
                outbox.push_row(key, row[to], None);
            }
        }));
    }
}

fn send_groups(source: &Index, from: usize, to: usize, threads: Threads, merge: &mut dyn FnMut(&mut [Outbox])) {
    if threads == Threads::All
        && from != to
        && let Some(mut outboxes) = super::transpose::transposed(source)
    {
        return merge(&mut outboxes);
    }
    let mut flush = |wave: &[(&Groups, Range<usize>)], rows: usize| {
        merge(&mut fill(source.width, wave, rows, threads, |(groups, positions), outbox| {
            for position in positions.clone() {
                let key = groups.key(position, source.width);
                each_turned(key, &groups.sets[position], from, to, |key, cell| outbox.push_row(key, cell, None));
            }
        }));
    };
    let mut wave = SmallVec::<[_; 4]>::new();
    let mut rows = 0;
    for groups in source.parts() {
        let mut start = 0;
        let mut size = 0;
        for (position, set) in groups.sets.iter().enumerate() {
            size += set.len();
            if size >= PIECE || position + 1 == groups.sets.len() {
                wave.push((groups, start..position + 1));
                rows += size;
                size = 0;
                start = position + 1;
            }
            if rows >= WAVE {
                flush(&wave, rows);
                wave.clear();
                rows = 0;
            }
        }
    }
    flush(&wave, rows);
}

/// The rows of the arrangement on `column`, as a table.
pub(super) fn flattened(index: &Index, column: usize) -> Table {
    let width = index.width + 1;
    let pages_of = |groups: &Groups| {
        let mut table = Table::new(width);
        let mut row = Key::new();
        for (key, set) in groups.iter(index.width) {
            row.clear();
            row.extend(key[..column].iter().chain([&0]).chain(&key[column..]).copied());
            set.each(|cell| {
                row[column] = cell;
                table.push(&row);
            });
        }
        table.take_pages()
    };
    let mut table = Table::new(width);
    table.adopt(Threads::All.for_rows(index.rows).map(index.parts(), pages_of).into_iter().flatten().collect());
    table
}
