//! Emptying outboxes into an index. One thread owns each shard, so there are no locks.

use super::absorb::{Absorption, Changes, Scratch};
use super::index::{Groups, Index, SHARDS, Shard};
use super::outbox::{Bucket, Outbox};
use super::set::Set;
use super::threads::Threads;
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::term::dictionary::{Code, Dictionary};
use std::cell::RefCell;
use std::cmp::Ordering;

/// A shard with fewer bytes of mail is merged before more threads could help with it.
const LEAST_CROWDED: Threshold = Threshold { usual: 128 << 10, in_tests: 64 };

/// How cells that arrive for one key combine.
#[derive(Clone, Copy)]
pub(crate) struct Merge<'a> {
    /// If given, a key has one cell, which yields to a cell that is in this order to it.
    best: Option<(&'a Dictionary, Ordering)>,
    /// Whether the rows that yield are wanted, for other indexes to drop.
    pub(super) lists_replaced: bool,
}

impl<'a> Merge<'a> {
    pub fn union() -> Merge<'a> {
        Merge { best: None, lists_replaced: false }
    }

    pub fn best(dictionary: &'a Dictionary, greatest: bool) -> Merge<'a> {
        let order = if greatest { Ordering::Greater } else { Ordering::Less };
        Merge { best: Some((dictionary, order)), lists_replaced: false }
    }

    #[inline]
    pub fn is_union(self) -> bool {
        self.best.is_none()
    }

    #[inline]
    pub(super) fn prefers(self, cell: Code, other: Code) -> bool {
        self.best.is_some_and(|(dictionary, order)| dictionary.compare(cell, other) == order)
    }
}

thread_local! {
    /// What this thread merges its shards with.
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// Empties some outboxes, whose keys have this many cells, and gives their buckets by shard.
fn mail_by_shard(outboxes: &mut [Outbox], width: usize) -> Vec<Vec<Bucket>> {
    let unsplit = outboxes.iter_mut().filter(|outbox| !outbox.is_empty() && outbox.buckets.len() == 1);
    Threads::All.each(unsplit, Outbox::split);
    let mut mail: Vec<Vec<Bucket>> = std::iter::repeat_with(Vec::new).take(SHARDS).collect();
    for outbox in outboxes.iter_mut().filter(|outbox| !outbox.is_empty()) {
        let buckets = std::mem::replace(outbox, Outbox::new(width)).buckets;
        for (bucket, mail) in buckets.into_iter().zip(&mut mail) {
            mail.push(bucket);
        }
    }
    mail
}

impl Index {
    /// Empties the outboxes into this index. `delta`, if given, comes to hold just the rows that are
    /// new. The result is the rows that better ones replaced, if `how` lists them.
    pub fn merge(
        &mut self,
        outboxes: &mut [Outbox],
        how: Merge<'_>,
        scratch: &mut Scratch,
        mut delta: Option<&mut Index>,
    ) -> Groups {
        for outbox in outboxes.iter_mut() {
            outbox.give_up_pile();
        }
        if let ([outbox], Some(delta)) = (&mut *outboxes, &mut delta)
            && how.is_union()
            && self.merge_one_row(outbox, delta)
        {
            return Groups::default();
        }
        let changes = if Outbox::are_worth_sharing(outboxes) {
            self.merge_by_shards(outboxes, how, delta.as_deref_mut())
        } else {
            self.merge_on_this_thread(outboxes, how, scratch, delta.as_deref_mut())
        };
        self.rows = self.rows + changes.rows - changes.lost;
        self.groups += changes.groups;
        if let Some(delta) = delta {
            delta.count_as_delta(changes.rows);
        }
        changes.replaced
    }

    /// Merges an outbox if it has just one row, for a key that has a set, and tells whether it did. A long recursion of
    /// few rows spends its time here.
    #[inline]
    fn merge_one_row(&mut self, outbox: &mut Outbox, delta: &mut Index) -> bool {
        let ([bucket], [own]) = (&mut outbox.buckets[..], &mut delta.shards[..]) else { return false };
        let Some((&cell, key)) = bucket.rows.split_last() else { return false };
        // With more than one row, what precedes the last cell is longer than a key.
        if key.len() != self.width || !bucket.sets.sets.is_empty() {
            return false;
        }
        let Some(set) = self.get_mut(key) else { return false };
        own.groups.clear();
        own.late_slots.take();
        let is_new = set.insert(cell);
        if is_new {
            own.groups.push(key, Set::one(cell));
            self.rows += 1;
        }
        delta.count_as_delta(usize::from(is_new));
        bucket.clear();
        true
    }

    /// Empties a delta, which is to be filled by so many shards.
    fn reset(&mut self, shards: usize) {
        self.free_sets();
        self.shards.truncate(1);
        self.shards[0].groups.clear();
        self.shards[0].late_slots.take();
        self.shards.resize_with(shards, Shard::default);
    }

    /// Makes a delta hold these groups, whose keys all differ.
    pub(super) fn refill(&mut self, parts: impl IntoIterator<Item = Groups>) {
        self.reset(1);
        let own = &mut self.shards[0].groups;
        for mut part in parts {
            own.append(&mut part);
        }
        let rows = own.sets.iter().map(Set::len).sum();
        self.count_as_delta(rows);
    }

    /// Notes that its groups have been filled with so many rows, and have no slots.
    #[inline]
    fn count_as_delta(&mut self, rows: usize) {
        self.rows = rows;
        self.groups = self.parts().map(|groups| groups.sets.len()).sum();
        self.searchable = false;
    }

    #[inline]
    fn merge_on_this_thread(
        &mut self,
        outboxes: &mut [Outbox],
        how: Merge<'_>,
        scratch: &mut Scratch,
        mut delta: Option<&mut Index>,
    ) -> Changes {
        if let Some(delta) = &mut delta {
            delta.reset(1);
        }
        let delta = delta.map(|delta| &mut delta.shards[0].groups);
        Absorption::of_index(self, how, scratch).absorb(outboxes.iter_mut().map(|outbox| &mut outbox.buckets[0]), delta)
    }

    fn merge_by_shards(&mut self, outboxes: &mut [Outbox], how: Merge<'_>, mut delta: Option<&mut Index>) -> Changes {
        reached("parallel merge");
        let width = self.width;
        if !self.is_sharded() {
            self.shard();
        }
        if let Some(delta) = &mut delta {
            delta.reset(SHARDS);
        }
        let mut mail = mail_by_shard(outboxes, width);
        if how.is_union() {
            self.relieve_crowded_shards(&mut mail);
        }
        let mut deltas = delta.into_iter().flat_map(|delta| &mut delta.shards).map(|shard| &mut shard.groups);
        let mut tasks = Vec::with_capacity(SHARDS);
        for (shard, mail) in self.shards.iter_mut().zip(mail) {
            tasks.push((shard, mail, deltas.next()));
        }
        let each = Threads::All.map(tasks, |(shard, mut mail, delta)| {
            SCRATCH.with_borrow_mut(|scratch| {
                let mut absorption = Absorption::of_shard(shard, width, how, scratch);
                absorption.add_keys_in_order(&mail);
                absorption.absorb(&mut mail, delta)
            })
        });
        let mut changes = Changes::default();
        for more in each {
            changes.add(more);
        }
        changes
    }

    /// Has all the threads prepare the mail of a shard that has far more than a thread's share, as when one key has most
    /// of the rows or the relation has one column. They drop its known rows and make sets of the others, so that the
    /// shard's own thread has only to unite a few sets.
    fn relieve_crowded_shards(&self, mail: &mut [Vec<Bucket>]) {
        /// By how much a shard must pass a thread's share of the rows. Preparing them is extra work.
        const EXCESS: f64 = 1.5;
        let cells = |buckets: &Vec<Bucket>| buckets.iter().map(|bucket| bucket.rows.len()).sum::<usize>();
        // Shards are never quite equal, so with very many threads a share is still several of them.
        let share = mail.iter().map(cells).sum::<usize>() / Threads::All.count().min(SHARDS / 4);
        let is_crowded = |buckets: &&mut Vec<Bucket>| {
            let own = cells(buckets);
            buckets.len() > 1 && own * size_of::<Code>() > LEAST_CROWDED.get() && own as f64 > EXCESS * share as f64
        };
        Threads::All.each(mail.iter_mut().filter(is_crowded).flatten(), |bucket| {
            reached("crowded shard");
            bucket.drop_known_rows(self.width, Some(self));
            bucket.unite_by_key(self.width, None);
        });
    }
}
