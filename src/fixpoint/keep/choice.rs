//! Relations that take one row for each value of some keys. Their sets are of the last column.

use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::store::{Index, Key, Outbox, Set};
use crate::term::dictionary::{Code, Dictionary};
use hashbrown::HashSet;
use rayon::prelude::*;
use smallvec::SmallVec;

/// The candidates are dealt into so many shares, enough to keep many threads busy. Rows in different shares never compete.
const SHARES: usize = 64;

/// Choosing among no more candidates than this is sooner done on one thread.
const MOST_FOR_ONE_THREAD: Threshold = Threshold { usual: 4096, in_tests: 2 };

/// The candidates that differ only in their last cell.
#[derive(Clone, Copy)]
struct Group<'c> {
    prefix: &'c [Code],
    last_cells: &'c Set,
}

/// One of a relation's keys, and the values of it that rows have taken.
#[derive(Clone)]
struct Domain<'p> {
    columns: &'p [usize],
    taken: HashSet<Key>,
}

impl Domain<'_> {
    fn value(&self, row: &[Code]) -> Key {
        self.columns.iter().map(|&column| row[column]).collect()
    }

    fn is_free(&self, row: &[Code]) -> bool {
        !self.taken.contains(&self.value(row))
    }

    fn has(&self, column: usize) -> bool {
        self.columns.contains(&column)
    }
}

/// What the rows of one share have taken of each key.
#[derive(Clone)]
struct Share<'p>(Vec<Domain<'p>>);

impl Share<'_> {
    /// The last cells of the rows of a group that are to be taken. A group may be far larger than that, so its rows are
    /// never listed.
    fn free_cells(&self, group: Group<'_>, row: &mut [Code], dictionary: &Dictionary) -> SmallVec<[Code; 4]> {
        let last = group.prefix.len();
        // The rows of a group differ in every key that has the last column, and agree in every other.
        let differing = || self.0.iter().filter(|domain| domain.has(last));
        let agreeing = || self.0.iter().filter(|domain| !domain.has(last));
        let mut cells = SmallVec::new();
        if !agreeing().all(|domain| domain.is_free(row)) {
            return cells;
        }
        let takes_only_the_least = agreeing().next().is_some();
        group.last_cells.each(|cell| {
            row[last] = cell;
            let is_beaten =
                takes_only_the_least && cells.first().is_some_and(|&it| dictionary.compare(it, cell).is_lt());
            if !is_beaten && differing().all(|domain| domain.is_free(row)) {
                if takes_only_the_least {
                    cells.clear();
                }
                cells.push(cell);
            }
        });
        cells
    }

    /// Takes the rows of one group whose keys are free.
    fn choose_from(&mut self, group: Group<'_>, dictionary: &Dictionary, chosen: &mut Outbox) {
        let mut row: Key = group.prefix.iter().copied().chain([0]).collect();
        for cell in self.free_cells(group, &mut row, dictionary) {
            row[group.prefix.len()] = cell;
            for domain in &mut self.0 {
                domain.taken.insert(domain.value(&row));
            }
            chosen.push_row(group.prefix, cell, None);
        }
    }
}

/// The values that a relation's rows have taken.
pub(crate) struct Choices<'p> {
    keys: &'p [Vec<usize>],
    shares: Vec<Share<'p>>,
}

/// The groups of some candidates, by share. Those that agree in the `common` columns are in the same one.
fn deal<'c>(candidates: &'c Index, common: &[usize]) -> Vec<Vec<Group<'c>>> {
    /// 2^32 over the golden ratio, which spreads neighbouring codes over the top bits.
    const SCATTER: Code = 0x9e37_79b1;
    let mut shares = vec![Vec::new(); SHARES];
    for (prefix, last_cells) in candidates.iter() {
        let hash = common.iter().fold(0, |hash: Code, &column| hash.wrapping_add(prefix[column]).wrapping_mul(SCATTER));
        shares[(hash >> (Code::BITS - SHARES.ilog2())) as usize].push(Group { prefix, last_cells });
    }
    shares
}

impl<'p> Choices<'p> {
    pub fn new(keys: &'p [Vec<usize>]) -> Choices<'p> {
        let domains = keys.iter().map(|columns| Domain { columns, taken: HashSet::new() });
        Choices { keys, shares: vec![Share(domains.collect()); SHARES] }
    }

    /// The candidates whose keys are free. They are tried in the order of their values, which no
    /// thread's timing affects.
    pub fn choose(&mut self, candidates: &Index, dictionary: &Dictionary) -> Vec<Outbox> {
        let width = candidates.width;
        let common: Vec<usize> = (0..width).filter(|column| self.keys.iter().all(|key| key.contains(column))).collect();
        let dealt = deal(candidates, &common);
        let new_outbox = || Outbox::for_distinct_rows(width);
        let choose = |mut chosen: Outbox, (mut groups, share): (Vec<Group<'_>>, &mut Share<'_>)| {
            // Where all the other columns are in every key, the groups do not compete.
            if common.len() < width {
                groups.sort_unstable_by(|a, b| dictionary.compare_rows(a.prefix, b.prefix));
            }
            for group in groups {
                share.choose_from(group, dictionary, &mut chosen);
            }
            chosen
        };
        if candidates.rows > MOST_FOR_ONE_THREAD.get() {
            reached("shared choice");
            return dealt.into_par_iter().zip(&mut self.shares).fold(new_outbox, choose).collect();
        }
        vec![dealt.into_iter().zip(&mut self.shares).fold(new_outbox(), choose)]
    }
}
