//! Rows of one width, laid end to end in the order of their arrival. A row is known by its number.

use super::lanes::Keys;
use crate::control::cache::prefetch;
use crate::term::dictionary::Code;
use std::ops::Range;

pub(crate) type RowId = u32;

/// How many rows a page holds. A table grows by pages, so that it never has to move, and a page is the unit of
/// work when threads share a pass over one.
pub(super) const PAGE: usize = 2048;

/// Whether so many values, within a span of codes, could all differ and leave few gaps.
fn are_ids(values: usize, span: usize) -> bool {
    (values..=values + values / 64).contains(&span)
}

/// Every page but the last is full.
#[derive(Clone)]
pub(crate) struct Table {
    width: usize,
    len: usize,
    pages: Vec<Vec<Code>>,
}

impl Table {
    pub fn new(width: usize) -> Table {
        Table { width, len: 0, pages: Vec::new() }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.len * self.width * size_of::<Code>()
    }

    #[inline(always)]
    pub fn row(&self, id: RowId) -> &[Code] {
        let id = id as usize;
        &self.pages[id / PAGE][id % PAGE * self.width..][..self.width]
    }

    /// Asks the cache for a row.
    #[inline(always)]
    pub fn warm(&self, id: RowId) {
        let id = id as usize;
        prefetch(self.pages[id / PAGE].as_ptr().wrapping_add(id % PAGE * self.width));
    }

    /// The rows with these numbers, in runs that lie end to end, each with the number of its first row.
    pub fn runs(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, &[Code])> {
        let pages = if rows.is_empty() { 0..0 } else { rows.start / PAGE..rows.end.div_ceil(PAGE) };
        pages.map(move |page| {
            let first = page * PAGE;
            let start = rows.start.max(first);
            let end = rows.end.min(first + PAGE);
            (start, &self.pages[page][(start - first) * self.width..(end - first) * self.width])
        })
    }

    /// The page that takes the next row. The first grows as it fills, since most tables stay small.
    #[inline(always)]
    fn open_page(&mut self) -> &mut Vec<Code> {
        let number = self.len / PAGE;
        if number == self.pages.len() {
            let room = if number == 0 { 0 } else { PAGE * self.width };
            self.pages.push(Vec::with_capacity(room));
        }
        &mut self.pages[number]
    }

    #[inline(always)]
    pub fn push(&mut self, row: &[Code]) {
        self.open_page().extend(row.iter().copied());
        self.len += 1;
    }

    /// Adds a row for each lane.
    pub fn push_lanes(&mut self, rows: &Keys<'_>) {
        let width = self.width;
        let mut done = 0;
        while done < rows.len {
            let count = (rows.len - done).min(PAGE - self.len % PAGE);
            let page = self.open_page();
            let start = page.len();
            page.resize(start + count * width, 0);
            for (at, column) in rows.columns.iter().enumerate() {
                for (row, &cell) in page[start..].chunks_exact_mut(width).zip(&column[done..]) {
                    row[at] = cell;
                }
            }
            done += count;
            self.len += count;
        }
    }

    /// Adds rows that lie end to end.
    pub fn extend(&mut self, mut rows: &[Code]) {
        while !rows.is_empty() {
            let room = (PAGE - self.len % PAGE) * self.width;
            let (now, later) = rows.split_at(room.min(rows.len()));
            self.open_page().extend_from_slice(now);
            self.len += now.len() / self.width;
            rows = later;
        }
    }

    /// Adds the rows of some pages, none of which is overfull. A full page is taken as it is, and the others are
    /// topped up from the last ones, so that few rows are copied.
    pub(super) fn adopt(&mut self, pages: Vec<Vec<Code>>) {
        let full = PAGE * self.width;
        let mut pages = std::collections::VecDeque::from(pages);
        if let Some(open) = self.pages.pop_if(|page| page.len() < full) {
            pages.push_front(open);
        }
        while let Some(mut page) = pages.pop_front() {
            while page.len() < full
                && let Some(last) = pages.back_mut()
            {
                let stays = last.len().saturating_sub(full - page.len());
                page.extend_from_slice(&last[stays..]);
                last.truncate(stays);
                if last.is_empty() {
                    pages.pop_back();
                }
            }
            self.pages.push(page);
        }
        let last = self.pages.last().map_or(0, Vec::len);
        self.len = self.pages.len().saturating_sub(1) * PAGE + last / self.width;
    }

    /// The same rows in the order of their first cells, if those are ids: all different, and with few gaps between them.
    /// An id then tells about where its row is, so a lookup can ask for the row without waiting for the index.
    pub(super) fn in_order_of_ids(&self) -> Option<Table> {
        const NONE: RowId = RowId::MAX;
        let ids = || self.runs(0..self.len).flat_map(|run| run.1.iter().step_by(self.width).copied());
        let (least, greatest) = ids().fold((Code::MAX, 0), |(least, greatest), id| (least.min(id), greatest.max(id)));
        let span = greatest.checked_sub(least)? as usize + 1;
        if !are_ids(self.len, span) {
            return None;
        }
        let mut rows = vec![NONE; span];
        for (id, row) in ids().zip(0..) {
            let place = &mut rows[(id - least) as usize];
            if *place != NONE {
                return None;
            }
            *place = row;
        }
        let mut ordered = Table::new(self.width);
        rows.into_iter().filter(|&row| row != NONE).for_each(|row| ordered.push(self.row(row)));
        Some(ordered)
    }

    /// Takes all the rows.
    pub(super) fn take_pages(&mut self) -> Vec<Vec<Code>> {
        self.len = 0;
        std::mem::take(&mut self.pages)
    }

    /// Forgets the rows, and keeps the room of the first page.
    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
        self.pages.truncate(1);
        self.pages.iter_mut().for_each(Vec::clear);
    }

    /// Forgets all but the first so many rows.
    pub(super) fn truncate(&mut self, len: usize) {
        self.len = len;
        self.pages.truncate(len / PAGE + 1);
        if let Some(open) = self.pages.get_mut(len / PAGE) {
            open.truncate(len % PAGE * self.width);
        }
    }

    /// Gives up the room that the last page has kept for more rows.
    pub(super) fn trim(&mut self) {
        if let Some(last) = self.pages.last_mut().filter(|last| last.capacity() > last.len() + last.len() / 4) {
            // The allocator would keep a block that is over half full, so the rows move to a new one.
            *last = last.clone();
        }
    }
}
