//! A recursion that keeps the least value of each key, taken in the order of its values.
//!
//! In plain rounds, a shortest path is Bellman and Ford's algorithm. It may improve one distance in every round, and
//! pass each improvement on. Dijkstra's passes on only final distances, but one at a time. This lies between them.
//! The rounds start plain. Once many rows have been replaced by better ones, the derived rows wait, and each round admits
//! only a portion: the least of them. The portion shrinks for as long as too many rows are still replaced.
//!
//! All that is said of the least holds for the greatest too. The relations come out the same, since the rules must be
//! [monotone](super::monotone).

use super::monotone::is_monotone;
use super::waiting::{Preference, Waiting};
use super::{Rounds, outboxes};
use crate::control::probe::reached;
use crate::control::tuning::{Decision, Threshold};
use crate::fixpoint::environment::Environment;
use crate::fixpoint::query::Lowered;
use crate::program::Keep;
use crate::program::strata::Stratum;
use crate::report::error::Result;
use crate::store::{Index, Key, Merge, Outbox, Slot, Version};
use crate::term::dictionary::{Code, narrow};
use std::cmp::Ordering;

/// Whether to leave the plain rounds.
const START: Decision = Decision { chance_in_tests: 0.7 };

/// They are left once there has been a replacement for every so many rows.
const ROWS_PER_REPLACEMENT: usize = 4;

/// A round costs about as much as this many rows do, so a smaller portion would save nothing.
const LEAST_PORTION: Threshold = Threshold { usual: 16, in_tests: 1 };

/// A portion is at most one in so many of the waiting rows.
const WAITING_PER_ADMITTED: usize = 4;

/// The portion shrinks when the replacements since it last changed reach this many for each row. So all of them
/// together are a small multiple of the rows.
const TOLERATED_REPLACEMENTS: usize = 2;

/// By how much it shrinks then, and for how many portions it must do well before it doubles.
const SHRINKING: usize = 8;

/// With fewer waiting rows, those that have lost to better ones are not worth a search.
const LEAST_TO_COMPACT: Threshold = Threshold { usual: 1 << 20, in_tests: 8 };

/// How many times as many rows as a compaction left may wait before the next.
const GROWTH_TO_COMPACT: usize = 4;

/// A waiting row is its value, its member, and its key, padded to the longest.
const VALUE: usize = 0;
const MEMBER: usize = 1;
const KEY: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Few rows have been replaced so far.
    Plain,
    Ordered,
    /// A row has led to a better one, as an edge of negative length does. Taking the least first could then take
    /// exponential time, so the rounds are plain for good.
    GivenUp,
}

/// What the rounds have done with the rows that they admitted.
#[derive(Clone, Copy, Default)]
struct Admitted {
    /// Those of new keys.
    added: usize,
    /// Those that took the place of worse ones.
    replacing: usize,
}

pub(super) struct LeastFirst<'a> {
    preference: Preference<'a>,
    phase: Phase,
    /// The cells in a waiting row.
    width: usize,
    waiting: Waiting<'a>,
    compact_at: usize,
    /// The best value in the last portion. No row that follows from that portion should be better.
    floor: Option<Code>,
    /// The most rows that a portion may have.
    largest_portion: usize,
    /// The members' rows.
    rows: usize,
    /// Since the phase or the largest portion last changed.
    lately: Admitted,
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
        let better = if greatest { Ordering::Greater } else { Ordering::Less };
        if !rules.iter().all(|rule| is_monotone(rule, &columns[..stratum.procedures.len()], better)) {
            return None;
        }
        let preference = Preference { dictionary: context.dictionary, better };
        let width = KEY + environment.store.own.iter().map(|[all, _]| all.width() - 1).max()?;
        Some(LeastFirst {
            preference,
            phase: Phase::Plain,
            width,
            waiting: Waiting::new(preference, width),
            compact_at: LEAST_TO_COMPACT.get(),
            floor: None,
            largest_portion: usize::MAX,
            rows: 0,
            lately: Admitted::default(),
        })
    }

    pub fn holds_rows(&self) -> bool {
        self.waiting.len() > 0
    }

    /// Has a member's row wait. `row` is room to lay it out in.
    #[inline]
    fn hold(&mut self, member: Slot, key: &[Code], value: Code, row: &mut [Code]) {
        if self.floor.is_some_and(|floor| self.preference.is_better(value, floor)) {
            reached("least first given up");
            self.phase = Phase::GivenUp;
        }
        row[VALUE] = value;
        row[MEMBER] = narrow(member);
        for (cell, &code) in row[KEY..].iter_mut().zip(key) {
            *cell = code;
        }
        self.waiting.push(row);
    }

    /// Takes the rows that the next merge is to admit.
    fn take_portion(&mut self) -> Vec<Code> {
        let wanted = match self.phase {
            Phase::Ordered => (self.waiting.len() / WAITING_PER_ADMITTED).min(self.largest_portion),
            Phase::Plain | Phase::GivenUp => usize::MAX,
        };
        let portion = self.waiting.take_best(wanted.max(LEAST_PORTION.get()));
        let values = portion.chunks_exact(self.width).map(|row| row[VALUE]);
        self.floor = values.reduce(|best, value| if self.preference.is_better(value, best) { value } else { best });
        portion
    }

    /// Takes account of a merge, and decides how large the portions are to be.
    fn review(&mut self, admitted: Admitted) {
        self.rows += admitted.added;
        self.lately.added += admitted.added;
        self.lately.replacing += admitted.replacing;
        let Admitted { added, replacing } = self.lately;
        match self.phase {
            Phase::Plain if START.given(replacing * ROWS_PER_REPLACEMENT > self.rows) => {
                reached("least first");
                self.phase = Phase::Ordered;
            }
            Phase::Ordered if replacing > TOLERATED_REPLACEMENTS * self.rows => {
                let portion = (admitted.added + admitted.replacing).min(self.largest_portion);
                self.largest_portion = (portion / SHRINKING).max(LEAST_PORTION.get());
            }
            Phase::Ordered if added / SHRINKING > self.largest_portion && replacing < added / 2 => {
                self.largest_portion *= 2;
            }
            _ => return,
        }
        self.lately = Admitted::default();
    }
}

impl Rounds<'_, '_> {
    /// As [`Rounds::merge`], for only the best of the rows that have been derived, if that pays.
    pub(super) fn merge_least(&mut self, least_first: &mut LeastFirst<'_>) -> Result<()> {
        if least_first.phase == Phase::Ordered {
            self.hold_mail(least_first);
            if least_first.waiting.len() > least_first.compact_at {
                self.compact(least_first);
            }
            self.post(&least_first.take_portion(), least_first.width);
        }
        let merged = Key::from_iter(self.listed.iter().map(|&member| narrow(member)));
        let before = self.rows_among(&merged, Version::all);
        self.merge(true)?;
        let added = self.rows_among(&merged, Version::all) - before;
        least_first.review(Admitted { added, replacing: self.rows_among(&merged, Version::delta) - added });
        Ok(())
    }

    fn rows_among(&self, members: &[u32], version: fn(Slot) -> Version) -> usize {
        members.iter().map(|&member| self.environment.store[version(member as Slot)].len()).sum()
    }

    /// Moves the rows in the mailboxes to those that wait.
    fn hold_mail(&mut self, least_first: &mut LeastFirst<'_>) {
        let mut row = Key::from_elem(0, least_first.width);
        for &member in &self.listed {
            for outbox in outboxes(&mut self.mailboxes[member]) {
                outbox.drain(|key, value| least_first.hold(member, key, value, &mut row));
            }
        }
    }

    /// Puts rows that have waited in their members' mailboxes.
    fn post(&mut self, rows: &[Code], width: usize) {
        for row in rows.chunks_exact(width) {
            let member = row[MEMBER] as Slot;
            let key_width = self.environment.store[Version::all(member)].width() - 1;
            let outboxes = outboxes(&mut self.mailboxes[member]);
            if outboxes.is_empty() {
                outboxes.push(Outbox::new(key_width));
            }
            outboxes[0].push_row(&row[KEY..][..key_width], row[VALUE], None);
            self.list(member);
        }
    }

    /// Leaves one waiting row for each key at most: its best, if that is better than what the relation has. So their
    /// number follows the result, and not the derivations.
    #[cold]
    fn compact(&mut self, least_first: &mut LeastFirst<'_>) {
        reached("compacted waiting rows");
        let Preference { dictionary, better } = least_first.preference;
        self.post(&least_first.waiting.take_best(usize::MAX), least_first.width);
        let mut row = Key::from_elem(0, least_first.width);
        for &member in &self.listed {
            let (_, held) =
                self.environment.store[Version::all(member)].primary().expect("best values are kept as sets");
            let mut best = Index::new(held.width);
            let how = Merge::best(dictionary, better == Ordering::Greater);
            best.merge(outboxes(&mut self.mailboxes[member]), how, &mut self.scratch, None);
            for (key, value) in best.iter().filter_map(|(key, set)| Some((key, set.only()?))) {
                let rival = held.get(key).and_then(|set| set.only());
                if rival.is_none_or(|rival| least_first.preference.is_better(value, rival)) {
                    least_first.hold(member, key, value, &mut row);
                }
            }
        }
        least_first.compact_at = (GROWTH_TO_COMPACT * least_first.waiting.len()).max(LEAST_TO_COMPACT.get());
    }
}
