//! An index of a table: from the values of some columns to the numbers of the rows that have them.
//!
//! It holds no values, so it takes about seven bytes for a key and four for each further row. A lookup reads a slot
//! and then the row, which it wants anyway.

use super::arrangement::Idle;
use super::buckets::{Buckets, Link, Place};
use super::lanes::{Keys, Lane, Lanes, PerLane, lane_at};
use super::partition::{Entry, Partition, Run, Spot, WORTH_SHARING, hash_cells, shards_for};
use super::repeats::count_hashes;
use super::table::{RowId, Table};
use super::threads::Threads;
use crate::control::probe::reached;
use crate::control::tuning::{Decision, Threshold};
use crate::term::dictionary::{Code, narrow};
use smallvec::SmallVec;
use std::ops::Range;

/// A smaller index stays in a core's cache, so that asking for its memory ahead only costs time.
const IN_CACHE: usize = 8192;

/// So many new rows are dealt out to the shards first, and entered on all threads.
const WORTH_PARTITIONING: Threshold = Threshold { usual: WORTH_SHARING, in_tests: 8 };

/// How many rows ahead an insertion asks for its slot.
const AHEAD: usize = 16;

#[derive(Clone, Copy)]
enum Addressing {
    /// The key is one cell, and its codes lie densely: each code from `first` on has a slot, and each shard has
    /// `1 << shift` of them.
    Direct {
        first: Code,
        shift: u32,
    },
    Hashed,
}

/// The rows that a lookup found for one lane.
#[derive(Clone, Copy)]
pub(crate) struct Hit<'a> {
    pub lane: Lane,
    pub first: RowId,
    /// All the rows, if there are several.
    pub several: &'a [RowId],
}

/// The columns that an index is by, and how it finds their values.
#[derive(Clone)]
struct Locator {
    columns: SmallVec<[usize; 6]>,
    addressing: Addressing,
    shards: usize,
}

impl Locator {
    #[inline(always)]
    fn key<'r>(&'r self, row: &'r [Code]) -> impl Iterator<Item = Code> {
        self.columns.iter().map(|&column| row[column])
    }

    /// With direct addressing, a code that has no slot gives a shard that is not there.
    #[inline(always)]
    fn spot(&self, mut key: impl Iterator<Item = Code>) -> Spot {
        match self.addressing {
            Addressing::Hashed => Spot::hashed(hash_cells(key), self.shards),
            Addressing::Direct { first, shift } => {
                let offset = key.next().unwrap_or_default().wrapping_sub(first);
                Spot { shard: offset >> shift, hash: offset & ((1 << shift) - 1) }
            }
        }
    }

    /// As [`Self::spot`], where the addressing is known to be by hashes.
    #[inline(always)]
    fn hashed_spot(&self, key: &[Code]) -> Spot {
        Spot::hashed(hash_cells(key.iter().copied()), self.shards)
    }

    #[inline(always)]
    fn is_direct(&self) -> bool {
        matches!(self.addressing, Addressing::Direct { .. })
    }

    #[inline(always)]
    fn warm(&self, shard: &Buckets, hash: u32) {
        if self.is_direct() { shard.warm_place(hash as Place) } else { shard.warm_hash(hash) }
    }

    /// Asks the cache for the row or the list that a key has already, once its slot is there.
    #[inline(always)]
    fn warm_rows(&self, shard: &Buckets, hash: u32, table: &Table) {
        let link = if self.is_direct() { shard.link_at(hash as Place) } else { shard.candidate(hash) };
        match link.row() {
            Some(row) if link.is_some() => table.warm(row),
            _ => shard.warm_list(link),
        }
    }

    #[inline(always)]
    fn insert(&self, shard: &mut Buckets, Entry { hash, row }: Entry, table: &Table) {
        if self.is_direct() {
            return shard.add(hash as Place, hash, row);
        }
        self.make_room(shard, 1, table);
        let place = shard.find(hash, |other| self.key(table.row(row)).eq(self.key(table.row(other))));
        shard.add(place, hash, row);
    }

    #[inline(always)]
    fn make_room(&self, shard: &mut Buckets, more: usize, table: &Table) {
        if !shard.has_room(more, table.len() + 1) {
            self.resize(shard, (shard.keys + more).max(2 * shard.keys), table);
        }
    }

    #[cold]
    fn resize(&self, shard: &mut Buckets, keys: usize, table: &Table) {
        shard.resize(keys, 2 * table.len() + 2, |rows| {
            rows.iter().for_each(|&row| table.warm(row));
            for row in rows {
                *row = self.spot(self.key(table.row(*row))).hash;
            }
        });
    }

    fn fill(&self, shard: &mut Buckets, entries: &[Entry], table: &Table) {
        if shard.keys == 0 && !self.is_direct() {
            self.make_room(shard, count_hashes(entries), table);
        }
        for (at, &entry) in entries.iter().enumerate() {
            if let Some(later) = entries.get(at + AHEAD) {
                self.warm(shard, later.hash);
                // Only a key that repeats needs its row.
                if shard.longest > 0 && !self.is_direct() {
                    table.warm(later.row);
                }
            }
            if let Some(soon) = entries.get(at + AHEAD / 2).filter(|_| shard.longest > 0) {
                self.warm_rows(shard, soon.hash, table);
            }
            self.insert(shard, entry, table);
        }
    }
}

pub(crate) struct RowIndex {
    locator: Locator,
    shards: Vec<Buckets>,
    /// The rows that it has, and how many they were when its addressing and shards were chosen.
    rows: Range<usize>,
    chosen_at: usize,
    is_trimmed: bool,
    pub(super) idle: Idle,
}

/// Direct addressing for a column of some rows, if that takes little room. Codes that are still to come get a margin.
fn direct_addressing(runs: &[Run<'_>], width: usize, column: usize, shards: usize, grows: bool) -> Option<Addressing> {
    /// A slot for each code may take up to three times the room of hashing, since it is read in order more often.
    const SLOTS_PER_ROW: usize = 5;
    /// So many slots are too few to matter.
    const FREE_SLOTS: usize = 64;
    const DIRECT: Decision = Decision { chance_in_tests: 0.5 };
    let cells = runs.iter().flat_map(|run| run.1.chunks_exact(width)).map(|row| row[column]);
    let (low, high) = cells.fold((Code::MAX, 0), |(low, high), cell| (low.min(cell), high.max(cell)));
    let span = high.checked_sub(low)? as usize + 1;
    let rows = runs.iter().map(|run| run.1.len() / width).sum::<usize>();
    if span > SLOTS_PER_ROW * rows + FREE_SLOTS || !DIRECT.given(true) {
        return None;
    }
    let margin = if grows { span / 4 + 8 } else { 0 };
    let shift = (span + 2 * margin).div_ceil(shards).next_power_of_two().ilog2();
    (shift < Code::BITS - 1).then(|| Addressing::Direct { first: low.saturating_sub(narrow(margin)), shift })
}

impl RowIndex {
    /// An empty index that finds its keys by their hashes.
    pub fn hashed(columns: impl Iterator<Item = usize>) -> RowIndex {
        let locator = Locator { columns: columns.collect(), addressing: Addressing::Hashed, shards: 1 };
        RowIndex {
            locator,
            shards: vec![Buckets::hashed(0, 0)],
            rows: 0..0,
            chosen_at: 0,
            is_trimmed: false,
            idle: Idle::default(),
        }
    }

    /// The index of some rows. Unless it `grows`, it keeps no room for more.
    pub(super) fn new(table: &Table, rows: Range<usize>, columns: &[usize], grows: bool, threads: Threads) -> RowIndex {
        let runs: Vec<Run<'_>> = table.runs(rows.clone()).collect();
        let count = shards_for(rows.len(), rayon::current_num_threads());
        let addressing = match *columns {
            [column] => direct_addressing(&runs, table.width(), column, count, grows).unwrap_or(Addressing::Hashed),
            _ => Addressing::Hashed,
        };
        let blank = |_| match addressing {
            Addressing::Direct { shift, .. } => Buckets::direct(1 << shift),
            Addressing::Hashed => Buckets::hashed(0, 0),
        };
        let mut index = RowIndex {
            locator: Locator { columns: columns.into(), addressing, shards: count },
            shards: threads.for_rows(rows.len() / 8).map(0..count, blank),
            rows: rows.start..rows.start,
            chosen_at: rows.len(),
            is_trimmed: false,
            idle: Idle::default(),
        };
        reached(if index.locator.is_direct() { "direct row index" } else { "hashed row index" });
        index.enter(table, rows.end, threads);
        if !grows {
            index.trim(threads);
        }
        index
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn keys(&self) -> usize {
        self.shards.iter().map(|shard| shard.keys).sum()
    }

    /// The most rows that one key has.
    pub fn longest(&self) -> usize {
        self.shards.iter().map(|shard| shard.longest).fold(1, usize::max)
    }

    pub fn bytes(&self) -> usize {
        self.shards.iter().map(Buckets::bytes).sum()
    }

    /// Gives up the room that was kept for more rows.
    pub(super) fn trim(&mut self, threads: Threads) {
        if !self.is_trimmed {
            self.is_trimmed = true;
            threads.for_rows(self.rows.len() / 8).each(&mut self.shards, Buckets::trim);
        }
    }

    /// Enters the rows that the table has gained. The index is built anew if it has outgrown its form.
    pub(super) fn catch_up(&mut self, table: &Table, threads: Threads) {
        let locator = &self.locator;
        let has_slot = |row: &[Code]| (locator.spot(locator.key(row)).shard as usize) < locator.shards;
        let has_slots = |run: Run<'_>| run.1.chunks_exact(table.width()).all(has_slot);
        let fits = !locator.is_direct() || table.runs(self.rows.end..table.len()).all(has_slots);
        if fits && !self.is_outgrown(table.len()) {
            return self.enter(table, table.len(), threads);
        }
        reached("rebuilt row index");
        self.shards.clear();
        let rebuilt = RowIndex::new(table, self.rows.start..table.len(), &self.locator.columns, true, threads);
        *self = RowIndex { idle: std::mem::take(&mut self.idle), ..rebuilt };
    }

    /// Whether so many rows would be better off with more shards, or may have come to lie densely.
    fn is_outgrown(&self, rows: usize) -> bool {
        let may_be_direct = self.locator.columns.len() == 1 && !self.locator.is_direct();
        rows > 2 * self.chosen_at
            && (shards_for(rows, rayon::current_num_threads()) > 4 * self.shards.len()
                || (may_be_direct && rows > 8 * self.chosen_at))
    }

    /// Enters the table's rows up to the number `end`.
    fn enter(&mut self, table: &Table, end: usize, threads: Threads) {
        let RowIndex { locator, shards, rows, .. } = self;
        let new = rows.end..end;
        rows.end = end;
        let locate = |row: &[Code]| locator.spot(locator.key(row));
        if new.len() >= WORTH_PARTITIONING.get() {
            let runs: Vec<Run<'_>> = table.runs(new).collect();
            let partition = Partition::new(&runs, table.width(), shards.len(), threads, locate);
            return threads.each(shards.iter_mut().enumerate(), |(at, shard)| {
                locator.fill(shard, &Vec::from_iter(partition.of(at)).concat(), table);
            });
        }
        if let [only] = &mut shards[..]
            && !locator.is_direct()
        {
            locator.make_room(only, new.len(), table);
        }
        for start in new.step_by(4 * AHEAD) {
            let ids = narrow(start)..narrow(end.min(start + 4 * AHEAD));
            let spots: PerLane<Spot> = ids.clone().map(|id| locate(table.row(id))).collect();
            spots.iter().for_each(|spot| locator.warm(&shards[spot.shard as usize], spot.hash));
            for (row, Spot { shard, hash }) in ids.zip(spots) {
                locator.insert(&mut shards[shard as usize], Entry { hash, row }, table);
            }
        }
    }

    /// Asks the cache for the slot of a row, in a hashed index by all the columns.
    #[inline(always)]
    pub fn warm(&self, row: &[Code]) {
        let spot = self.locator.hashed_spot(row);
        self.shards[spot.shard as usize].warm_hash(spot.hash);
    }

    /// The number of a row, which is added to the table if it is new. The index is a hashed one by all the columns.
    #[inline(always)]
    pub fn number(&mut self, table: &mut Table, row: &[Code]) -> RowId {
        let Spot { shard, hash } = self.locator.hashed_spot(row);
        let shard = &mut self.shards[shard as usize];
        self.locator.make_room(shard, 1, table);
        let place = shard.find(hash, |other| table.row(other).iter().zip(row).all(|(a, b)| a == b));
        let link = shard.link_at(place);
        if link.is_some() {
            return shard.rows(link).0;
        }
        let id = narrow(table.len());
        table.push(row);
        shard.add(place, hash, id);
        self.rows.end = table.len();
        id
    }

    /// Finds the rows for each lane's key. The lanes that have none are left out.
    pub fn look_up<'a>(&'a self, table: &Table, keys: &Keys<'_>, hits: &mut PerLane<Hit<'a>>) {
        let is_large = self.len() > IN_CACHE && keys.len > 1;
        match self.locator.addressing {
            Addressing::Direct { first, shift } => {
                if keys.len == 1 {
                    self.warm_likely_row(table, keys.columns[0][0].wrapping_sub(first));
                }
                self.look_up_directly(first, shift, keys, is_large, hits)
            }
            Addressing::Hashed => self.look_up_hashes(table, keys, is_large, hits),
        }
    }

    /// Asks the cache for the row that has the key at this offset if the table is [in order](Table::in_order_of_ids).
    /// A lone lookup has no others to overlap its two misses with.
    #[inline]
    fn warm_likely_row(&self, table: &Table, offset: Code) {
        if self.rows.contains(&(offset as usize)) {
            table.warm(offset);
        }
    }

    fn look_up_directly<'a>(
        &'a self,
        first: Code,
        shift: u32,
        keys: &Keys<'_>,
        is_large: bool,
        hits: &mut PerLane<Hit<'a>>,
    ) {
        let codes = &keys.columns[0][..keys.len];
        let slot = |code: Code| {
            let offset = code.wrapping_sub(first) as Place;
            Some((self.shards.get(offset >> shift)?, offset & ((1 << shift) - 1)))
        };
        if is_large {
            codes.iter().filter_map(|&code| slot(code)).for_each(|(shard, place)| shard.warm_place(place));
        }
        let is_there = |lane: usize| slot(codes[lane]).is_some_and(|(shard, place)| shard.link_at(place).is_some());
        let found = Lanes::passing(codes.len(), is_there);
        let link = |lane: usize| slot(codes[lane]).map(|(shard, place)| (shard, shard.link_at(place)));
        if is_large && self.shards[0].longest > 0 {
            found.positions().filter_map(link).for_each(|(shard, link)| shard.warm_list(link));
        }
        hits.extend(found.positions().filter_map(|lane| link(lane).map(|(shard, link)| hit(lane, shard, link))));
    }

    fn look_up_hashes<'a>(&'a self, table: &Table, keys: &Keys<'_>, is_large: bool, hits: &mut PerLane<Hit<'a>>) {
        let shard_of = |spot: Spot| &self.shards[spot.shard as usize];
        let mut spots = PerLane::new();
        keys.map_into(&mut spots, |key| self.locator.hashed_spot(key));
        if is_large {
            spots.iter().for_each(|&spot| shard_of(spot).warm_hash(spot.hash));
        }
        let mut links = PerLane::new();
        links.extend(spots.iter().map(|&spot| shard_of(spot).candidate(spot.hash)));
        let likely = Lanes::passing(links.len(), |lane| links[lane].is_some());
        if is_large {
            for lane in likely.positions() {
                match links[lane].row() {
                    Some(row) => table.warm(row),
                    None => shard_of(spots[lane]).warm_list(links[lane]),
                }
            }
        }
        hits.extend(likely.positions().map(|lane| hit(lane, shard_of(spots[lane]), links[lane])));
        if is_large && self.shards[0].longest > 0 {
            hits.iter().for_each(|hit| table.warm(hit.first));
        }
        self.confirm(table, keys, &spots, hits);
    }

    /// A tag is short, so now and then it has led to another key's rows. This mends those hits, or drops them.
    #[inline(always)]
    fn confirm<'a>(&'a self, table: &Table, keys: &Keys<'_>, spots: &[Spot], hits: &mut PerLane<Hit<'a>>) {
        const ABSENT: RowId = RowId::MAX;
        let (columns, cells) = (&self.locator.columns[..], &keys.columns[..]);
        let has_key = |row: RowId, lane: Lane| {
            let row = table.row(row);
            let lane = usize::from(lane);
            match (columns, cells) {
                (&[column], [cells]) => row[column] == cells[lane],
                _ => columns.iter().zip(cells).all(|(&column, cells)| row[column] == cells[lane]),
            }
        };
        let mut is_any_absent = false;
        for found in hits.iter_mut().filter(|hit| !has_key(hit.first, hit.lane)) {
            let spot = spots[usize::from(found.lane)];
            let shard = &self.shards[spot.shard as usize];
            let link = shard.link_at(shard.find(spot.hash, |row| has_key(row, found.lane)));
            if link.is_some() {
                *found = hit(found.lane.into(), shard, link);
            } else {
                found.first = ABSENT;
                is_any_absent = true;
            }
        }
        if is_any_absent {
            hits.retain(|hit| hit.first != ABSENT);
        }
    }

    /// The rows with one key.
    pub fn get<'a>(&'a self, table: &Table, key: &[Code]) -> Option<Hit<'a>> {
        let Spot { shard, hash } = self.locator.spot(key.iter().copied());
        let shard = self.shards.get(shard as usize)?;
        let has_key = |row: RowId| self.locator.key(table.row(row)).eq(key.iter().copied());
        let link = shard.link_at(if self.locator.is_direct() { hash as Place } else { shard.find(hash, has_key) });
        link.is_some().then(|| hit(0, shard, link))
    }
}

#[inline(always)]
fn hit(lane: usize, shard: &Buckets, link: Link) -> Hit<'_> {
    let (first, several) = shard.rows(link);
    Hit { lane: lane_at(lane), first, several }
}

impl Hit<'_> {
    #[inline]
    pub fn rows(&self) -> &[RowId] {
        if self.several.is_empty() { std::slice::from_ref(&self.first) } else { self.several }
    }
}
