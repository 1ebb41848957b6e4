//! Relations that take one row for each value of some keys. Their sets are of the last column.

use crate::control::probe::{random_estimate, reached};
use crate::store::{Index, Key, Outbox, Set};
use crate::term::dictionary::{Code, Dictionary};
use hashbrown::HashSet;
use rayon::prelude::*;

/// Rows in different shares never compete.
const SHARES: usize = 64;

/// Some groups of candidates, which compete with no others.
type Share<'c> = Vec<(&'c [Code], &'c Set)>;

/// The values that a relation's rows have taken.
pub(crate) struct Choices<'p> {
    keys: &'p [Vec<usize>],
    /// By share, and then by key.
    taken: Vec<Vec<HashSet<Key>>>,
}

fn claim(row: &[Code], key: &[usize]) -> Key {
    key.iter().map(|&at| row[at]).collect()
}

/// Takes the rows of one group whose keys are free, in the order of their last cells. A group may be far larger than
/// what is taken of it, so its rows are never listed.
fn choose_from(
    (prefix, set): (&[Code], &Set),
    keys: &[Vec<usize>],
    taken: &mut [HashSet<Key>],
    dictionary: &Dictionary,
    chosen: &mut Outbox,
) {
    let (last, mut row) = (prefix.len(), Key::from_iter(prefix.iter().copied().chain([0])));
    let is_free = |row: &[Code], with_last: bool| {
        keys.iter()
            .zip(&*taken)
            .all(|(key, taken)| key.contains(&last) != with_last || !taken.contains(&claim(row, key)))
    };
    if !is_free(&row, false) {
        return;
    }
    // The rows of a group differ in every key that has the last column, and agree in every other.
    let (only_one, mut cells) = (keys.iter().any(|key| !key.contains(&last)), Vec::new());
    set.each(|cell| {
        row[last] = cell;
        if !(only_one && cells.first().is_some_and(|&least| dictionary.compare(least, cell).is_lt()))
            && is_free(&row, true)
        {
            cells.truncate(if only_one { 0 } else { cells.len() });
            cells.push(cell);
        }
    });
    for cell in cells {
        row[last] = cell;
        keys.iter().zip(&mut *taken).for_each(|(key, taken)| _ = taken.insert(claim(&row, key)));
        chosen.push_row(prefix, cell, None);
    }
}

impl<'p> Choices<'p> {
    pub fn new(keys: &'p [Vec<usize>]) -> Choices<'p> {
        Choices { keys, taken: vec![vec![HashSet::new(); keys.len()]; SHARES] }
    }

    /// The candidates whose keys are free. They are tried in the order of their values, which no
    /// thread's timing affects.
    pub fn choose(&mut self, candidates: &Index, dictionary: &Dictionary) -> Vec<Outbox> {
        let (keys, width) = (self.keys, candidates.width);
        let common: Vec<usize> = (0..width).filter(|at| keys.iter().all(|key| key.contains(at))).collect();
        let mut shares: Vec<Share<'_>> = vec![Vec::new(); SHARES];
        for group in candidates.iter() {
            let sum = common.iter().fold(0, |sum: Code, &at| sum.wrapping_add(group.0[at]).wrapping_mul(0x9e37_79b1));
            shares[(sum >> 26) as usize].push(group);
        }
        let choose = |mut chosen: Outbox, (mut groups, taken): (Share<'_>, &mut Vec<HashSet<Key>>)| {
            // Where all the other columns are in every key, the groups do not compete.
            if common.len() < width {
                groups.sort_unstable_by(|a, b| dictionary.compare_rows(a.0, b.0));
            }
            groups.into_iter().for_each(|group| choose_from(group, keys, taken, dictionary, &mut chosen));
            chosen
        };
        if candidates.rows > random_estimate().map_or(4096, |_| 2) {
            reached("shared choice");
            return shares
                .into_par_iter()
                .zip(&mut self.taken)
                .fold(|| Outbox::for_distinct_rows(width), choose)
                .collect();
        }
        vec![shares.into_iter().zip(&mut self.taken).fold(Outbox::for_distinct_rows(width), choose)]
    }
}
