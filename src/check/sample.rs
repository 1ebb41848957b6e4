//! Drawing rows from a relation by a seed, and finding the rows that match the goals made from them.

use crate::control::limits::Alarm;
use crate::io::results::Rows;
use crate::report::error::Result;
use crate::term::Term;
use crate::term::dictionary::{Code, Dictionary};
use hashbrown::HashMap;
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// The fraction of the golden ratio, as a float and in 64 bits. Its multiples are spread more evenly than any other's.
const GOLDEN: f64 = 0.618_033_988_75;
const GOLDEN_BITS: u64 = 0x9e37_79b9_7f4a_7c15;
/// The fraction of π in 64 bits. Any irregular number would do, to keep zeros from hashing to zero.
const SALT: u64 = 0x243f_6a88_85a3_08d3;

/// A call whose arguments are values, or free.
pub(super) type Pattern = Vec<Option<Code>>;

/// Visits a stored relation's rows, until a visit fails or the alarm is raised.
pub(super) fn try_each_row(
    relation: Rows<'_>,
    alarm: &Alarm,
    mut visit: impl FnMut(&[Code]) -> Result<()>,
) -> Result<()> {
    let mut outcome = Ok(());
    // The store's walk cannot be left, but takes only a moment for rows that are passed over.
    relation.model.stored(relation.procedure).each_row(|row| {
        if outcome.is_ok() {
            outcome = alarm.check().and_then(|()| visit(row));
        }
    });
    outcome
}

/// A hash and one more word: the two halves of a wide product, folded together.
#[expect(clippy::cast_possible_truncation, reason = "each half is taken")]
fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word ^ SALT) * u128::from(GOLDEN_BITS);
    (product >> 64) as u64 ^ product as u64
}

/// Numbers for values that are the same in every run. The code of a computed value depends on the threads.
struct StableNumbers<'d> {
    dictionary: &'d Dictionary,
    computed: HashMap<Code, u64>,
}

impl StableNumbers<'_> {
    fn of(&mut self, code: Code) -> u64 {
        if !self.dictionary.is_computed(code) {
            return code.into();
        }
        let hash_of_text =
            || BuildHasherDefault::<DefaultHasher>::default().hash_one(self.dictionary.decode(code).to_string());
        *self.computed.entry(code).or_insert_with(hash_of_text)
    }
}

/// The `count` rows whose hashes under `seed` are least. They depend on the rows' values alone.
pub(super) fn rows(relation: Rows<'_>, count: usize, seed: u64, alarm: &Alarm) -> Result<Vec<Vec<Code>>> {
    let mut numbers = StableNumbers { dictionary: &relation.model.dictionary, computed: HashMap::new() };
    let mut least: BinaryHeap<(u64, Vec<Code>)> = BinaryHeap::new();
    try_each_row(relation, alarm, |row| {
        let hash = row.iter().fold(mix(seed, 0), |hash, &code| mix(hash, numbers.of(code)));
        if least.len() < count || least.peek().is_some_and(|&(greatest, _)| hash < greatest) {
            least.push((hash, row.to_vec()));
        }
        if least.len() > count {
            least.pop();
        }
        Ok(())
    })?;
    Ok(least.into_sorted_vec().into_iter().map(|(_, row)| row).collect())
}

/// For each of some patterns that all bind the same columns, the rows that match it. It reads the relation once.
pub(super) fn matches(relation: Rows<'_>, patterns: &[Pattern], alarm: &Alarm) -> Result<Vec<Vec<Vec<Term>>>> {
    let mut found = vec![Vec::new(); patterns.len()];
    let Some(column) = patterns.first().and_then(|first| first.iter().position(Option::is_some)) else {
        return Ok(found);
    };
    let mut by_value: HashMap<Option<Code>, Vec<usize>> = HashMap::new();
    for (at, pattern) in patterns.iter().enumerate() {
        by_value.entry(pattern[column]).or_default().push(at);
    }
    try_each_row(relation, alarm, |row| {
        for &at in by_value.get(&Some(row[column])).into_iter().flatten() {
            if patterns[at].iter().zip(row).all(|(wanted, &code)| wanted.is_none_or(|wanted| wanted == code)) {
                found[at].push(row.iter().map(|&code| relation.model.dictionary.decode(code)).collect());
            }
        }
        Ok(())
    })?;
    Ok(found)
}

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

/// The numbers below `count`, each once, in an order by `seed` of which any beginning is spread over all of them.
///
/// It strides round by the golden section of the count, or the next number that has no divisor in common with that.
#[expect(clippy::cast_possible_truncation, reason = "the stride and the remainders are less than the count")]
pub(super) fn scattered(count: usize, seed: u64) -> impl Iterator<Item = usize> {
    let modulus = count.max(1);
    let golden_section = (count as f64 * GOLDEN) as usize;
    let stride = (golden_section..).find(|&stride| common_divisor(modulus, stride) == 1).unwrap_or(1);
    // The product's low bits follow the seed's too closely.
    let first = (seed.wrapping_mul(GOLDEN_BITS) >> 16) as usize % modulus;
    std::iter::successors(Some(first), move |at| Some((at + stride) % modulus)).take(count)
}
