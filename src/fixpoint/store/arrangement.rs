//! An index of a relation, with directories for lookups by a part of its key.

use super::index::{Groups, Index, group_id};
use super::merge::{Merge, Scratch};
use super::outbox::Outbox;
use super::relation::Key;
use rayon::prelude::*;
use smallvec::SmallVec;

/// Some of the first 64 cells of a key, as bits.
pub(crate) type Part = u64;

/// From a part of a key to the ids of the groups that have it.
struct Directory {
    part: Part,
    ids: Index,
    /// How many groups of each shard have been entered, and of all together.
    entered: Vec<usize>,
    total: usize,
}

/// The rows as an index whose sets are one column, and whose keys are the others in order.
pub(crate) struct Arrangement {
    pub index: Index,
    directories: Vec<Directory>,
    /// Rows added since a plan last asked for it.
    pub(super) idle: usize,
}

impl Arrangement {
    pub(super) fn new(index: Index) -> Arrangement {
        Arrangement { index, directories: Vec::new(), idle: 0 }
    }

    #[inline]
    pub fn directory(&self, part: Part) -> Option<&Index> {
        self.directories.iter().find(|directory| directory.part == part).map(|directory| &directory.ids)
    }

    /// About how many bytes it holds.
    pub(super) fn bytes(&self) -> usize {
        self.index.bytes() + self.directories.iter().map(|directory| directory.ids.bytes()).sum::<usize>()
    }

    #[inline]
    pub(super) fn free_directories(&mut self) {
        while let Some(mut directory) = self.directories.pop() {
            directory.ids.free_sets();
        }
    }

    /// Drops it, on all threads.
    pub(super) fn free(mut self) {
        self.free_directories();
        self.index.free_sets();
    }

    /// Makes the directory for `part`, or brings it up to date.
    pub(super) fn ensure_directory(&mut self, part: Part, scratch: &mut Scratch) {
        let (index, width) = (&self.index, part.count_ones() as usize);
        self.directories.retain(|directory| directory.entered.len() == index.parts().len());
        let at = self.directories.iter().position(|directory| directory.part == part).unwrap_or_else(|| {
            self.directories.push(Directory {
                part,
                ids: Index::new(width),
                entered: vec![0; index.parts().len()],
                total: 0,
            });
            self.directories.len() - 1
        });
        let Directory { ids, entered, total, .. } = &mut self.directories[at];
        if *total == index.groups {
            return;
        }
        let cells: SmallVec<[usize; 8]> = (0..index.width.min(64)).filter(|cell| part >> cell & 1 == 1).collect();
        let shards: SmallVec<[(usize, &Groups); 8]> =
            index.parts().enumerate().filter(|(shard, groups)| entered[*shard] < groups.sets.len()).collect();
        let mut outboxes = fill(width, &shards, index.groups - *total, |&(shard, groups), outbox| {
            let mut key = Key::from_elem(0, width);
            for position in entered[shard]..groups.sets.len() {
                let whole = groups.key(position, index.width);
                key.iter_mut().zip(&cells).for_each(|(cell, &at)| *cell = whole[at]);
                outbox.push_row(&key, group_id(shard, position), None);
            }
        });
        ids.merge(&mut outboxes, Merge::union(), scratch, None);
        shards.iter().for_each(|(shard, groups)| entered[*shard] = groups.sets.len());
        *total = index.groups;
    }
}

/// Outboxes with the `rows` that `send` gives for each of `sources`, filled in parallel if they are many.
pub(super) fn fill<S: Sync>(
    width: usize,
    sources: &[S],
    rows: usize,
    send: impl Fn(&S, &mut Outbox) + Sync,
) -> SmallVec<[Outbox; 1]> {
    let one = |sources: &[S]| {
        let mut outbox = Outbox::for_distinct_rows(width);
        sources.iter().for_each(|source| send(source, &mut outbox));
        outbox
    };
    if rows < 8192 {
        return [one(sources)].into();
    }
    let share = sources.len().div_ceil(rayon::current_num_threads() * 2).max(1);
    sources.par_chunks(share).map(one).collect::<Vec<_>>().into()
}
