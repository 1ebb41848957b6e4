//! Some hundreds of rows side by side, a column for each value. A row's position among them is its *lane*.
//!
//! Lookups take their keys in this form. They hash all the keys in one loop and read the slots in the next, so that
//! the cache misses overlap.

use super::index::Key;
use crate::term::dictionary::Code;
use arrayvec::ArrayVec;
use smallvec::SmallVec;

/// How many rows go side by side. With 256, a lane is a byte, and a column needs no check of its bounds.
pub(crate) const LANES: usize = 256;

pub(crate) type Lane = u8;

pub(crate) type Column = [Code; LANES];

pub(crate) type PerLane<T> = ArrayVec<T, LANES>;

#[inline(always)]
#[expect(clippy::cast_possible_truncation, reason = "there are 256 lanes")]
pub(crate) fn lane_at(position: usize) -> Lane {
    debug_assert!(position < LANES);
    position as Lane
}

/// A list of lanes, in which one may repeat.
#[derive(Clone)]
pub(crate) struct Lanes {
    lanes: [Lane; LANES],
    len: usize,
}

impl Default for Lanes {
    #[inline]
    fn default() -> Lanes {
        Lanes { lanes: [0; LANES], len: 0 }
    }
}

impl Lanes {
    /// The first `count` lanes.
    #[inline]
    pub fn all(count: usize) -> Lanes {
        Lanes { lanes: std::array::from_fn(lane_at), len: count }
    }

    /// Those of the first `count` lanes that pass. The loop does not branch on whether they do.
    #[inline(always)]
    pub fn passing(count: usize, mut passes: impl FnMut(usize) -> bool) -> Lanes {
        let mut lanes = [0; LANES];
        let mut len = 0;
        for lane in 0..count.min(LANES) {
            lanes[len % LANES] = lane_at(lane);
            len += usize::from(passes(lane));
        }
        Lanes { lanes, len }
    }

    #[inline(always)]
    pub fn push(&mut self, lane: Lane) {
        self.lanes[self.len % LANES] = lane;
        self.len += 1;
    }

    /// Adds a lane so many times. There must be room.
    #[inline(always)]
    pub fn repeat(&mut self, lane: Lane, count: usize) {
        self.lanes[self.len..][..count].fill(lane);
        self.len += count;
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == LANES
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Keeps the lanes that pass.
    #[inline(always)]
    pub fn retain(&mut self, mut passes: impl FnMut(usize) -> bool) {
        let mut kept = 0;
        for at in 0..self.len.min(LANES) {
            let lane = self.lanes[at];
            self.lanes[kept % LANES] = lane;
            kept += usize::from(passes(lane.into()));
        }
        self.len = kept;
    }

    /// The lanes, as positions in a column.
    #[inline(always)]
    pub fn positions(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.iter().map(|&lane| usize::from(lane))
    }
}

impl std::ops::Deref for Lanes {
    type Target = [Lane];

    #[inline(always)]
    fn deref(&self) -> &[Lane] {
        &self.lanes[..self.len]
    }
}

impl std::ops::DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[..self.len]
    }
}

/// A key in each of the first `len` lanes.
pub(crate) struct Keys<'a> {
    pub columns: SmallVec<[&'a Column; 8]>,
    pub len: usize,
}

impl Keys<'_> {
    /// Visits each lane with its key.
    #[inline(always)]
    pub fn each(&self, visit: impl FnMut(usize, &[Code])) {
        self.each_of(0..self.len.min(LANES), visit);
    }

    /// Visits some lanes with their keys. The loop is compiled apart for short keys, whose cells then stay in registers.
    #[inline(always)]
    pub fn each_of(&self, lanes: impl Iterator<Item = usize>, mut visit: impl FnMut(usize, &[Code])) {
        match self.columns[..] {
            [a] => {
                for lane in lanes {
                    visit(lane, &[a[lane]]);
                }
            }
            [a, b] => {
                for lane in lanes {
                    visit(lane, &[a[lane], b[lane]]);
                }
            }
            [a, b, c] => {
                for lane in lanes {
                    visit(lane, &[a[lane], b[lane], c[lane]]);
                }
            }
            ref columns => {
                let mut key = Key::from_elem(0, columns.len());
                let key = &mut key[..];
                for lane in lanes {
                    for (cell, column) in key.iter_mut().zip(columns) {
                        *cell = column[lane];
                    }
                    visit(lane, key);
                }
            }
        }
    }

    /// Adds what `map` makes of each lane's key to a list. That is faster than pushing them one by one, since the
    /// list's length stays in a register.
    #[inline(always)]
    pub fn map_into<T>(&self, list: &mut PerLane<T>, map: impl Fn(&[Code]) -> T) {
        let lanes = 0..self.len.min(LANES);
        match self.columns[..] {
            [a] => list.extend(lanes.map(|lane| map(&[a[lane]]))),
            [a, b] => list.extend(lanes.map(|lane| map(&[a[lane], b[lane]]))),
            [a, b, c] => list.extend(lanes.map(|lane| map(&[a[lane], b[lane], c[lane]]))),
            _ => self.each(|_, key| list.push(map(key))),
        }
    }

    /// The keys that are some rows, which lie end to end. `columns` is room for them, with one for each of their cells.
    pub fn of_rows<'c>(rows: &[Code], columns: &'c mut [Column]) -> Keys<'c> {
        let width = columns.len();
        for (at, column) in columns.iter_mut().enumerate() {
            column.iter_mut().zip(rows.chunks_exact(width)).for_each(|(cell, row)| *cell = row[at]);
        }
        Keys { columns: columns.iter().collect(), len: rows.len() / width }
    }
}
