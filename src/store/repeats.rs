//! Finding what repeats among rows that have no index: whole rows, or their keys.

use super::partition::{Entry, Partition, Run, Spot, hash_cells, shards_for};
use super::table::{PAGE, RowId};
use super::threads::Threads;
use crate::term::dictionary::Code;

/// Keeps the rows of a page whose positions pass.
pub(super) fn retain_rows(page: &mut Vec<Code>, width: usize, mut passes: impl FnMut(usize) -> bool) {
    let mut kept = 0;
    for position in 0..page.len() / width {
        if !passes(position) {
            continue;
        }
        if kept < position {
            for cell in 0..width {
                page[kept * width + cell] = page[position * width + cell];
            }
        }
        kept += 1;
    }
    page.truncate(kept * width);
}

/// The rows among a shard's entries that equal an earlier one.
fn repeats_among<'e>(
    entries: impl Iterator<Item = &'e [Entry]> + Clone,
    are_equal: impl Fn(RowId, RowId) -> bool,
) -> Vec<RowId> {
    const FREE: RowId = RowId::MAX;
    // With two thirds of the slots free, the first try seldom meets another row, so the branch on that is foreseen.
    let size = (3 * entries.clone().map(<[Entry]>::len).sum::<usize>() + 1).next_power_of_two();
    let mut slots = vec![Entry { hash: 0, row: FREE }; size];
    let mut repeats = Vec::new();
    for entries in entries {
        for &entry in entries {
            let mut at = entry.hash as usize & (size - 1);
            loop {
                let held = slots[at];
                if held.row == FREE {
                    slots[at] = entry;
                    break;
                }
                if held.hash == entry.hash && are_equal(held.row, entry.row) {
                    repeats.push(entry.row);
                    break;
                }
                at = (at + 1) & (size - 1);
            }
        }
    }
    repeats
}

/// Drops each row that equals an earlier one. The pages need not be full.
pub(super) fn drop_repeats(pages: &mut [Vec<Code>], width: usize, threads: Threads) {
    let rows = pages.iter().map(|page| page.len() / width).sum::<usize>();
    if rows < 2 {
        return;
    }
    let threads = threads.for_rows(rows);
    // The slots of a shard take up to 48 bytes a row, which is several times what those of an index do.
    let shards = shards_for(rows * 4, threads.count());
    let runs: Vec<Run<'_>> = pages.iter().enumerate().map(|(number, page)| (number * PAGE, &page[..])).collect();
    let locate = |row: &[Code]| Spot::hashed(hash_cells(row.iter().copied()), shards);
    let partition = Partition::new(&runs, width, shards, threads, locate);
    let row = |id: RowId| &pages[id as usize / PAGE][id as usize % PAGE * width..][..width];
    let are_equal = |a, b| row(a).iter().zip(row(b)).all(|(a, b)| a == b);
    let repeats = threads.map(0..shards, |shard| repeats_among(partition.of(shard), are_equal));
    drop(partition);
    if repeats.iter().all(Vec::is_empty) {
        return;
    }
    let mut marks = vec![[0u64; PAGE / 64]; pages.len()];
    for id in repeats.into_iter().flatten().map(|id| id as usize) {
        marks[id / PAGE][id % PAGE / 64] |= 1 << (id % 64);
    }
    let marked = pages.iter_mut().zip(&marks).filter(|(_, marks)| marks.iter().any(|&word| word != 0));
    threads.each(marked, |(page, marks)| retain_rows(page, width, |at| marks[at / 64] >> (at % 64) & 1 == 0));
}

/// How many different hashes would leave so many of some bits unmarked, if each marked one. This is linear counting
/// (Whang and others, 1990).
fn hashes_leaving(unmarked: u32, bits: usize) -> f64 {
    bits as f64 * (bits as f64 / f64::from(unmarked.max(1))).ln()
}

/// About how many different hashes some entries have.
#[expect(clippy::cast_possible_truncation, reason = "an estimate")]
pub(super) fn count_hashes(entries: &[Entry]) -> usize {
    let bits = entries.len().next_power_of_two().max(64);
    let mut seen = vec![0u64; bits / 64];
    for entry in entries {
        seen[(entry.hash as usize & (bits - 1)) / 64] |= 1 << (entry.hash % 64);
    }
    (hashes_leaving(seen.iter().map(|word| word.count_zeros()).sum(), bits) as usize).min(entries.len())
}

/// About how many different values some rows have, leaving out one column. Only a share of the hashes is counted, so
/// that their bits stay in the cache.
pub(super) fn count_keys(runs: &[Run<'_>], width: usize, left_out: usize, threads: Threads) -> f64 {
    /// Of this many keys, the count is good to a few percent.
    const COUNTED: usize = 4096;
    let rows = runs.iter().map(|run| run.1.len() / width).sum::<usize>();
    let share = (rows / COUNTED).next_power_of_two();
    let bits = (2 * rows / share).next_power_of_two().max(64);
    let mark = |runs: &[Run<'_>]| {
        let mut seen = vec![0u64; bits / 64];
        for row in runs.iter().flat_map(|run| run.1.chunks_exact(width)) {
            let hash = hash_cells(row[..left_out].iter().chain(&row[left_out + 1..]).copied());
            let Spot { shard, hash } = Spot::hashed(hash, share);
            seen[(hash as usize & (bits - 1)) / 64] |= u64::from(shard == 0) << (hash % 64);
        }
        seen
    };
    let threads = threads.for_rows(rows / 8);
    let parts = threads.map(runs.chunks(runs.len().div_ceil(threads.count()).max(1)), mark);
    let unmarked = |word: usize| parts.iter().fold(0, |all, seen| all | seen[word]).count_zeros();
    (share as f64 * hashes_leaving((0..bits / 64).map(unmarked).sum(), bits)).clamp(1.0, rows.max(1) as f64)
}
