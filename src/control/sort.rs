//! A sort that the alarm can stop.

use super::limits::Alarm;
use crate::report::error::Result;
use rayon::slice::ParallelSliceMut;
use std::cmp::Ordering;

/// So many items are sorted in one go, which takes about a tenth of a second if each comparison misses the cache.
const PIECE: usize = if cfg!(test) { 64 } else { 1 << 18 };

/// Sorts in place and on all threads. Equal items may change their order.
///
/// A long slice is split at its median until the pieces are short, and the alarm is looked at between the splits.
pub(crate) fn in_pieces<T: Send>(
    items: &mut [T],
    alarm: &Alarm,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
) -> Result<()> {
    alarm.check()?;
    if items.len() <= PIECE {
        items.par_sort_unstable_by(compare);
        return Ok(());
    }
    if items.is_sorted_by(|a, b| compare(a, b).is_le()) {
        return Ok(());
    }
    let (lower, _, upper) = items.select_nth_unstable_by(items.len() / 2, compare);
    let (lower, upper) = rayon::join(|| in_pieces(lower, alarm, compare), || in_pieces(upper, alarm, compare));
    lower.and(upper)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::error::{Error, ErrorKind};

    #[test]
    fn it_sorts_unless_the_alarm_is_raised() {
        let alarm = Alarm::default();
        let mut rng = fastrand::Rng::with_seed(1);
        let mut items: Vec<u8> = (0..5000).map(|_| rng.u8(..)).collect();
        let mut expected = items.clone();
        expected.sort();
        in_pieces(&mut items, &alarm, &u8::cmp).unwrap();
        assert_eq!(items, expected);

        let reversed_and_stopped = |a: &u8, b: &u8| {
            alarm.raise(Error::new(ErrorKind::Limit, "stop"));
            b.cmp(a)
        };
        assert!(in_pieces(&mut items, &alarm, &reversed_and_stopped).is_err());
    }
}
