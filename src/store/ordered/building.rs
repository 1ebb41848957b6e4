//! The long loops of building an ordered index. They are shared among the workers, and end when the alarm is raised.

use crate::control::limits::Alarm;
use crate::control::probe::reached;
use crate::store::threads::Threads;
use crate::term::dictionary::Dictionary;
use std::cmp::Ordering;

/// One thread sorts so many items in about a millisecond, within its cache.
pub(super) const PIECE: usize = 16 << 10;

/// What building an ordered index needs. Each of its methods gives `None` if the alarm has cut it short.
#[derive(Clone, Copy)]
pub(crate) struct Building<'a> {
    pub dictionary: &'a Dictionary,
    pub alarm: &'a Alarm,
}

impl Building<'_> {
    #[inline]
    pub(super) fn is_stopped(self) -> bool {
        self.alarm.is_raised()
    }

    pub(super) fn collect<T>(self, items: impl ExactSizeIterator<Item = T>) -> Option<Vec<T>> {
        let mut collected = Vec::with_capacity(items.len());
        for item in items {
            if self.is_stopped() {
                return None;
            }
            collected.push(item);
        }
        Some(collected)
    }

    /// Divides and conquers. `step` either finishes a part of the work, or leaves two smaller ones.
    pub(super) fn divide<P: Send>(self, whole: P, step: impl Fn(P) -> Option<[P; 2]> + Sync) -> Option<()> {
        let mut parts = Vec::from_iter(step(whole).into_iter().flatten());
        while !parts.is_empty() {
            reached("shared ordering");
            let smaller = Threads::All.map(parts, |part| if self.is_stopped() { None } else { step(part) });
            parts = smaller.into_iter().flatten().flatten().collect();
        }
        (!self.is_stopped()).then_some(())
    }

    pub(super) fn sort<T: Send>(self, items: &mut [T], compare: impl Fn(&T, &T) -> Ordering + Sync) -> Option<()> {
        self.divide(items, |items| {
            if items.len() <= PIECE {
                // The stable sort merges the runs that it finds, and layers that are being merged are such runs.
                items.sort_by(&compare);
                return None;
            }
            if items.is_sorted_by(|a, b| compare(a, b).is_le()) {
                return None;
            }
            let middle = items.len() / 2;
            items.select_nth_unstable_by(middle, &compare);
            Some(items.split_at_mut(middle).into())
        })
    }
}
