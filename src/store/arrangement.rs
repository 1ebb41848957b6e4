//! An index of a relation, with directories for lookups by a part of its key.

use super::absorb::Scratch;
use super::index::{Groups, Index, Key, Lookups, group_id};
use super::lazy::Lazy;
use super::merge::Merge;
use super::outbox::Outbox;
use super::partition::WORTH_SHARING;
use super::threads::Threads;
use smallvec::SmallVec;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Some of the first 64 cells of a key, as bits.
pub(crate) type Part = u64;

/// The positions that a part has.
pub(crate) fn cells_of(part: Part) -> impl Iterator<Item = usize> + Clone {
    let lowest_cleared = |rest: &Part| Some(rest & (rest - 1)).filter(|&rest| rest != 0);
    std::iter::successors(Some(part).filter(|&part| part != 0), lowest_cleared)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// How many rows an index of a growing relation has taken in since a plan last asked for it.
#[derive(Default)]
pub(super) struct Idle(AtomicUsize);

impl Idle {
    #[inline]
    pub fn end(&self) {
        // Many threads may ask at once, and mostly none has to write.
        if self.0.load(Relaxed) != 0 {
            self.0.store(0, Relaxed);
        }
    }

    /// For an index of a finished relation, whether no plan has asked for it since this was last asked.
    pub fn outlasts_sweep(&mut self) -> bool {
        /// What a sweep leaves, and a plan's asking replaces.
        const SWEPT: usize = usize::MAX;
        let has_outlasted = *self.0.get_mut() == SWEPT;
        *self.0.get_mut() = SWEPT;
        has_outlasted
    }

    /// Counts more rows, and tells whether the index is still worth keeping: it is not once its upkeep has cost
    /// about as much as building it again would.
    pub fn is_short(&mut self, added: usize, size: usize) -> bool {
        /// Building an index costs as much as this many rows, however small it is.
        const SETTING_UP: usize = 64;
        let idle = self.0.get_mut();
        let is_short = *idle <= size / 2 + SETTING_UP;
        *idle += added;
        is_short
    }
}

/// From a part of a key to the ids of the groups that have it.
struct Directory {
    ids: Index,
    /// How many groups of each shard have been entered, and of all together.
    entered: Vec<usize>,
    total: usize,
    idle: Idle,
}

impl Directory {
    fn catch_up(&mut self, index: &Index, part: Part, threads: Threads, scratch: &mut Scratch) {
        let Directory { ids, entered, total, .. } = self;
        let cells: SmallVec<[usize; 8]> = cells_of(part).collect();
        let shards: SmallVec<[(usize, &Groups); 8]> =
            index.parts().enumerate().filter(|(shard, groups)| entered[*shard] < groups.sets.len()).collect();
        let mut outboxes = fill(cells.len(), &shards, index.groups - *total, threads, |&(shard, groups), outbox| {
            let mut key = Key::from_elem(0, cells.len());
            for position in entered[shard]..groups.sets.len() {
                let whole = groups.key(position, index.width);
                key.iter_mut().zip(&cells).for_each(|(cell, &at)| *cell = whole[at]);
                outbox.push_row(&key, group_id(shard, position), None);
            }
        });
        ids.merge(&mut outboxes, Merge::union(), scratch, None);
        for (shard, groups) in shards {
            entered[shard] = groups.sets.len();
        }
        *total = index.groups;
    }
}

/// The rows as an index whose sets are one column, and whose keys are the others in order.
pub(crate) struct Arrangement {
    pub index: Index,
    directories: Lazy<Part, Directory>,
    pub(super) idle: Idle,
    /// Whether it will get no more rows.
    is_settled: bool,
}

impl Arrangement {
    pub(super) fn new(index: Index) -> Arrangement {
        Arrangement { index, directories: Lazy::default(), idle: Idle::default(), is_settled: false }
    }

    /// Notes that it will get no more rows. Long keys are seldom looked up whole, so their slots are not kept.
    pub(super) fn settle(&mut self, threads: Threads) {
        self.is_settled = true;
        let lookups = if self.index.width < 2 { Lookups::Expected } else { Lookups::Unlikely };
        self.index.trim(lookups, threads);
        self.directories.each_mut(|_, directory| directory.ids.trim(Lookups::Expected, threads));
    }

    /// Drops the directories that no plan has read since the last sweep.
    pub(super) fn sweep(&mut self) {
        self.directories.retain(&mut |_, directory| !directory.idle.outlasts_sweep());
    }

    #[inline]
    pub fn directory(&self, part: Part) -> Option<&Index> {
        self.directories.get(&part).map(|directory| &directory.ids)
    }

    /// The directory for `part`, which is built if there is none.
    #[inline]
    pub fn ensure_directory(&self, part: Part) -> &Index {
        let build = || {
            let ids = Index::new(part.count_ones() as usize);
            let entered = vec![0; self.index.parts().len()];
            let mut directory = Directory { ids, entered, total: 0, idle: Idle::default() };
            directory.catch_up(&self.index, part, Threads::All, &mut Scratch::default());
            if self.is_settled {
                directory.ids.trim(Lookups::Expected, Threads::All);
            }
            directory
        };
        self.directory(part).unwrap_or_else(|| &self.directories.get_or_build(&part, build).ids)
    }

    /// Notes that a plan reads it, through the directory for `part` unless that is 0.
    #[inline]
    pub fn touch(&self, part: Part) {
        self.idle.end();
        if let Some(directory) = self.directories.get(&part) {
            directory.idle.end();
        }
    }

    /// Enters the new groups in the directories that are still in use, and drops the others.
    #[inline]
    pub(super) fn update_directories(&mut self, scratch: &mut Scratch) {
        let index = &self.index;
        self.directories.retain(&mut |&part, directory| {
            let added = index.groups - directory.total;
            let stays = directory.entered.len() == index.parts().len() && directory.idle.is_short(added, index.groups);
            if stays && added > 0 {
                directory.catch_up(index, part, Threads::All, scratch);
            }
            stays
        });
    }

    /// About how many bytes it holds.
    pub(super) fn bytes(&self) -> usize {
        self.index.bytes() + self.directories.values().map(|directory| directory.ids.bytes()).sum::<usize>()
    }

    #[inline]
    pub(super) fn free_directories(&mut self) {
        self.directories.each_mut(|_, directory| directory.ids.free_sets());
        self.directories = Lazy::default();
    }

    /// Drops it, on all threads.
    pub(super) fn free(mut self) {
        self.free_directories();
        self.index.free_sets();
    }
}

/// Outboxes with the `rows` that `send` gives for each of `sources`, filled in parallel if they are many.
pub(super) fn fill<S: Sync>(
    width: usize,
    sources: &[S],
    rows: usize,
    threads: Threads,
    send: impl Fn(&S, &mut Outbox) + Sync,
) -> SmallVec<[Outbox; 1]> {
    let one = |sources: &[S]| {
        let mut outbox = Outbox::merged_by(threads, width);
        sources.iter().for_each(|source| send(source, &mut outbox));
        outbox
    };
    if rows < 2 * WORTH_SHARING || threads == Threads::One {
        return [one(sources)].into();
    }
    // Each outbox has a bucket for every shard, so it should have enough rows to fill them.
    let outboxes = (2 * threads.count()).min(rows / WORTH_SHARING);
    threads.map(sources.chunks(sources.len().div_ceil(outboxes).max(1)), one).into()
}
