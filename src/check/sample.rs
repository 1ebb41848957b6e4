//! Drawing rows from a relation by a seed, and finding the rows that match the goals made from them.

use crate::io::results::Results;
use crate::program::ProcedureId;
use crate::term::Term;
use crate::term::dictionary::Code;
use hashbrown::HashMap;
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// A call whose arguments are values, or free.
pub(super) type Pattern = Vec<Option<Code>>;

/// The `count` rows whose hashes under `seed` are least. They depend on the rows' values alone.
pub(super) fn rows(model: &Results<'_>, procedure: ProcedureId, count: usize, seed: u64) -> Vec<Vec<Code>> {
    let (dictionary, mut hashes) = (&model.dictionary, HashMap::new());
    let mut stable = |code: Code| match dictionary.is_computed(code) {
        false => u64::from(code),
        true => *hashes.entry(code).or_insert_with(|| {
            BuildHasherDefault::<DefaultHasher>::default().hash_one(dictionary.decode(code).to_string())
        }),
    };
    let mix = |hash: u64, value: u64| {
        let product = u128::from(hash ^ value ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        u64::try_from((product >> 64 ^ product) & u128::from(u64::MAX)).unwrap_or_default()
    };
    let mut least: BinaryHeap<(u64, Vec<Code>)> = BinaryHeap::new();
    model.stored(procedure).each_row(|row| {
        let hash = row.iter().fold(mix(seed, 0), |hash, &code| mix(hash, stable(code)));
        if least.len() < count || least.peek().is_some_and(|greatest| hash < greatest.0) {
            least.push((hash, row.to_vec()));
            least.len().gt(&count).then(|| least.pop());
        }
    });
    least.into_sorted_vec().into_iter().map(|entry| entry.1).collect()
}

/// For each of some patterns that all bind the same columns, the rows that match it.
pub(super) fn matches(model: &Results<'_>, procedure: ProcedureId, patterns: &[Pattern]) -> Vec<Vec<Vec<Term>>> {
    let mut found = vec![Vec::new(); patterns.len()];
    let Some(column) = patterns.first().and_then(|pattern| pattern.iter().position(Option::is_some)) else {
        return found;
    };
    let mut by_value = HashMap::<_, Vec<usize>>::new();
    patterns
        .iter()
        .enumerate()
        .for_each(|(at, pattern)| by_value.entry(pattern[column].unwrap_or_default()).or_default().push(at));
    model.stored(procedure).each_row(|row| {
        for &at in by_value.get(&row[column]).into_iter().flatten() {
            if patterns[at].iter().zip(row).all(|(wanted, &code)| wanted.is_none_or(|wanted| wanted == code)) {
                found[at].push(row.iter().map(|&code| model.dictionary.decode(code)).collect());
            }
        }
    });
    found
}

/// The numbers below `count`, each once, in an order by `seed` of which any start is spread over all of them.
#[expect(clippy::cast_possible_truncation, reason = "the stride and the remainders are less than the count")]
pub(super) fn scattered(count: usize, seed: u64) -> impl Iterator<Item = usize> {
    fn common_divisor(a: usize, b: usize) -> usize {
        if b == 0 { a } else { common_divisor(b, a % b) }
    }
    let golden = (count as f64 * 0.618_033_988_75) as usize;
    let stride = (golden..).find(|&stride| count <= 1 || common_divisor(count, stride) == 1).unwrap_or(1);
    let first = (seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16) as usize % count.max(1);
    std::iter::successors(Some(first), move |at| Some((at + stride) % count.max(1))).take(count)
}
