//! A recursion that keeps the least value of each key, taken in the order of its values.
//!
//! In plain rounds, a shortest path is Bellman and Ford's algorithm. It may improve one distance in every round, and
//! pass each improvement on. Dijkstra's passes on only final distances, but one at a time. This lies between them.
//! New rows go into their relation at once, and then wait. The next delta is only a *portion* of them: the least of those
//! that no better row has replaced meanwhile. The portions shrink for as long as too many rows are passed on in vain.
//!
//! All that is said of the least holds for the greatest too. The relations come out the same, since the rules must be
//! [monotone](super::monotone).

use super::Rounds;
use super::monotone::is_monotone;
use super::waiting::{Preference, Waiting};
use crate::control::probe::reached;
use crate::control::tuning::Threshold;
use crate::fixpoint::environment::Environment;
use crate::fixpoint::query::Lowered;
use crate::program::Keep;
use crate::program::strata::Stratum;
use crate::store::{Groups, Index, Key, Keys, LANES, PerLane, Relation, Set, Slot, Threads, Version};
use crate::term::dictionary::{Code, narrow};
use std::cmp::Ordering;

/// A round costs about as much as this many rows do, so a smaller portion would save nothing.
const LEAST_PORTION: Threshold = Threshold { usual: 8, in_tests: 1 };

/// A portion is at most one in so many of the waiting rows.
const WAITING_PER_PASSED: usize = 4;

/// The portions shrink when so many rows for each key have been passed on since they last changed. So all the rounds
/// together pass on a small multiple of the result.
const TOLERATED_PER_KEY: usize = 3;

/// By how much they shrink then.
const SHRINKING: usize = 8;

/// They double once they have added this many portions' worth of keys with little waste.
const PORTIONS_BEFORE_DOUBLING: usize = 8;

/// How many rows one task looks up, to learn whether they have been replaced.
const TASK_ROWS: usize = 8 * LANES;

/// A waiting row is its value, its member, and its key, padded to the longest.
const VALUE: usize = 0;
const MEMBER: usize = 1;
const KEY: usize = 2;

/// How large the portions may be. It follows how many rows are passed on in vain.
struct Pace {
    largest_portion: usize,
    /// The keys of all the members.
    keys: usize,
    /// The keys that have been added, and the rows that have been passed on, since the largest portion last changed.
    keys_lately: usize,
    passed_lately: usize,
}

impl Pace {
    /// Takes account of a round that added so many keys and passed on so many rows.
    fn review(&mut self, added: usize, passed: usize) {
        self.keys += added;
        self.keys_lately += added;
        self.passed_lately += passed;
        // Fewer than one and a half rows were passed on for each new key.
        let is_mostly_final = 2 * self.passed_lately < 3 * self.keys_lately;
        if self.passed_lately > TOLERATED_PER_KEY * self.keys {
            self.largest_portion = (passed.min(self.largest_portion) / SHRINKING).max(LEAST_PORTION.get());
        } else if is_mostly_final && self.keys_lately / PORTIONS_BEFORE_DOUBLING > self.largest_portion {
            self.largest_portion *= 2;
        } else {
            return;
        }
        self.keys_lately = 0;
        self.passed_lately = 0;
    }
}

pub(super) struct LeastFirst<'a> {
    preference: Preference<'a>,
    /// The cells in a waiting row.
    width: usize,
    waiting: Waiting<'a>,
    /// The best value in the last portion. No row that follows from that portion should be better.
    floor: Option<Code>,
    /// Whether one was, as after an edge of negative length. Taking the least first could then take exponential time,
    /// so the rounds are plain from then on.
    has_given_up: bool,
    pace: Pace,
    /// By member, its keys at the last round.
    sizes: Vec<usize>,
}

/// The arrangement of a relation that keeps the best value of each key.
fn best_values(relation: &Relation) -> &Index {
    relation.primary().expect("best values are kept as sets").1
}

/// Each key of such a relation, with its value.
fn rows_of(relation: &Relation) -> impl Iterator<Item = (&[Code], Code)> {
    best_values(relation).iter().filter_map(|(key, set)| Some((key, set.only()?)))
}

/// Those of some waiting rows, of this width, that `all` still has.
fn not_replaced(rows: &[Code], width: usize, all: &Index) -> Groups {
    let mut current = Groups::default();
    let mut keep_if_current = |row: &[Code], held: &Set| {
        if held.only() == Some(row[VALUE]) {
            current.push(&row[KEY..][..all.width], Set::one(row[VALUE]));
        }
    };
    // Laying out a batch costs more than a few cache misses do.
    if rows.len() <= LEAST_PORTION.usual * width {
        for row in rows.chunks_exact(width) {
            keep_if_current(row, all.get(&row[KEY..][..all.width]).unwrap_or(Set::EMPTY));
        }
        return current;
    }
    let mut columns = vec![[0; LANES]; width];
    for batch in rows.chunks(LANES * width) {
        let whole = Keys::of_rows(batch, &mut columns);
        let mut held = PerLane::new();
        all.look_up(&Keys { columns: whole.columns[KEY..][..all.width].into(), len: whole.len }, &mut held);
        for (row, held) in batch.chunks_exact(width).zip(held) {
            keep_if_current(row, held);
        }
    }
    current
}

impl<'a> LeastFirst<'a> {
    /// `None` unless the order of the stratum's rounds is free. By slot, `columns` form the relations' sets.
    pub fn new(
        environment: &Environment<'a>,
        stratum: &Stratum<'_>,
        rules: &[Lowered<'_>],
        columns: &[usize],
    ) -> Option<LeastFirst<'a>> {
        let context = environment.context;
        let mut procedures = stratum.procedures.iter().map(|&id| &context.program.procedures[id]);
        let Keep::Best { greatest, .. } = procedures.clone().next()?.keep else { return None };
        let are_alike = procedures.all(|procedure| {
            let keeps_best = matches!(procedure.keep, Keep::Best { greatest: own, .. } if own == greatest);
            keeps_best && procedure.size_limit.is_none() && procedure.roll_up.is_none()
        });
        if !are_alike || !stratum.is_recursive() || !stratum.subsumptions.is_empty() || context.shows_rounds() {
            return None;
        }
        let members = stratum.procedures.len();
        let better = if greatest { Ordering::Greater } else { Ordering::Less };
        if !rules.iter().all(|rule| is_monotone(rule, &columns[..members], better)) {
            return None;
        }
        let preference = Preference { dictionary: context.dictionary, better };
        let width = KEY + environment.store.own.iter().map(|[all, _]| all.width() - 1).max()?;
        Some(LeastFirst {
            preference,
            width,
            waiting: Waiting::new(preference, width),
            floor: None,
            has_given_up: false,
            pace: Pace { largest_portion: usize::MAX, keys: 0, keys_lately: 0, passed_lately: 0 },
            sizes: vec![0; members],
        })
    }

    pub fn holds_rows(&self) -> bool {
        self.waiting.len() > 0
    }

    /// Gives up if a new value is better than all that it can have come from.
    #[inline]
    fn watch(&mut self, value: Code) {
        if self.floor.is_some_and(|floor| self.preference.is_better(value, floor)) {
            reached("least first given up");
            self.has_given_up = true;
        }
    }

    /// Has the rows of a member's delta wait.
    fn hold(&mut self, member: Slot, delta: &Relation) {
        let mut row = Key::from_elem(0, self.width);
        let row = &mut row[..];
        row[MEMBER] = narrow(member);
        for (key, value) in rows_of(delta) {
            self.watch(value);
            row[VALUE] = value;
            for (cell, &code) in row[KEY..].iter_mut().zip(key) {
                *cell = code;
            }
            self.waiting.push(row);
        }
    }

    /// Takes the rows that are next, those of each member together.
    fn take_portion(&mut self) -> Vec<Code> {
        let wanted = if self.has_given_up {
            usize::MAX
        } else {
            (self.waiting.len() / WAITING_PER_PASSED).min(self.pace.largest_portion).max(LEAST_PORTION.get())
        };
        let portion = self.waiting.take_best(wanted);
        let rows = portion.chunks_exact(self.width);
        let better = |best: Code, value: Code| if self.preference.is_better(value, best) { value } else { best };
        self.floor = rows.clone().map(|row| row[VALUE]).reduce(better);
        if self.sizes.len() == 1 {
            return portion;
        }
        let mut rows = Vec::from_iter(rows);
        rows.sort_unstable_by_key(|row| row[MEMBER]);
        rows.concat()
    }
}

impl Rounds<'_, '_> {
    /// After a merge, makes the least of the rows that have yet to be passed on the members' deltas.
    pub(super) fn pass_on_least(&mut self, least_first: &mut LeastFirst<'_>) {
        if least_first.has_given_up {
            return;
        }
        let mut added = 0;
        for &member in &self.listed {
            let size = self.rows_of(member);
            added += size - least_first.sizes[member];
            least_first.sizes[member] = size;
        }
        match self.only_new_value().filter(|_| !least_first.holds_rows()) {
            // A search by breadth is in order as it is.
            Some(value) => {
                least_first.watch(value);
                least_first.floor = Some(value);
            }
            None => {
                reached("least first");
                self.hold_deltas(least_first);
                self.fill_deltas(&least_first.take_portion(), least_first.width);
            }
        }
        let passed = self.listed.iter().map(|&member| self.environment.store[Version::delta(member)].len()).sum();
        least_first.pace.review(added, passed);
    }

    /// The value of the new rows, if they all have the same.
    fn only_new_value(&self) -> Option<Code> {
        let deltas = self.listed.iter().map(|&member| &self.environment.store[Version::delta(member)]);
        let mut values = deltas.flat_map(rows_of).map(|(_, value)| value);
        let first = values.next()?;
        values.all(|value| value == first).then_some(first)
    }

    fn hold_deltas(&mut self, least_first: &mut LeastFirst<'_>) {
        for member in self.listed.drain(..) {
            let [_, delta] = &mut self.environment.store.own[member];
            least_first.hold(member, delta);
            delta.replace_delta([]);
            self.members[member].is_listed = false;
        }
    }

    /// Makes deltas of a portion, whose rows have this width.
    fn fill_deltas(&mut self, mut portion: &[Code], width: usize) {
        while let Some(&member) = portion.get(MEMBER) {
            let count = portion.chunks_exact(width).take_while(|row| row[MEMBER] == member).count();
            let rows;
            (rows, portion) = portion.split_at(count * width);

            let [all, delta] = &mut self.environment.store.own[member as Slot];
            let all = best_values(all);
            let tasks = rows.chunks(TASK_ROWS * width);
            delta.replace_delta(Threads::All.for_rows(count).map(tasks, |rows| not_replaced(rows, width, all)));
            if delta.len() > 0 {
                self.environment.store.changed[member as Slot] = self.environment.round;
                self.list(member as Slot);
            }
        }
    }
}
