//! Loops over the words of bitmaps, in AVX2 where the processor has it.
//!
//! Each kernel is written once, in plain Rust, and compiled twice. The plain x86-64 target has neither
//! 256-bit registers nor an instruction that counts bits.
#![allow(unsafe_code, reason = "calling a function compiled for features that were checked at run time")]

use super::piece::{Patch, bit_of, word_of};
use crate::term::dictionary::narrow;

/// Setting `EMDEN_NO_AVX2` picks the plain kernels, so that tests reach both.
#[cfg(target_arch = "x86_64")]
static VECTORS: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && std::env::var_os("EMDEN_NO_AVX2").is_none()
});

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $kind:ty),*) -> $result:ty $body:block)*) => {$(
        $(#[$doc])*
        #[inline]
        pub(super) fn $name($($argument: $kind),*) -> $result {
            // A closure written in the function with the features would have them too, and could not be inlined.
            #[inline(always)]
            fn plain($($argument: $kind),*) -> $result $body
            #[cfg(target_arch = "x86_64")]
            if *VECTORS {
                #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
                fn vectorised($($argument: $kind),*) -> $result {
                    plain($($argument),*)
                }
                // SAFETY: `VECTORS` is true only on a processor with these features.
                return unsafe { vectorised($($argument),*) };
            }
            plain($($argument),*)
        }
    )*};
}

kernels! {
    fn count(words: &[u64]) -> usize {
        words.iter().map(|word| word.count_ones() as usize).sum()
    }

    fn or(target: &mut [u64], words: &[u64]) -> () {
        target.iter_mut().zip(words).for_each(|(target, word)| *target |= word);
    }

    /// As [`or`], and counts the bits that it sets.
    fn or_counting(target: &mut [u64], words: &[u64]) -> usize {
        let mut count = 0;
        for (target, word) in target.iter_mut().zip(words) {
            count += (word & !*target).count_ones() as usize;
            *target |= word;
        }
        count
    }

    fn and(target: &mut [u64], words: &[u64]) -> () {
        target.iter_mut().zip(words).for_each(|(target, word)| *target &= word);
    }

    fn and_not(target: &mut [u64], words: &[u64]) -> () {
        target.iter_mut().zip(words).for_each(|(target, word)| *target &= !word);
    }

    /// Writes the numbers of the bits that are set, to a buffer with four places to spare. Writing four
    /// for each word, whatever it has, avoids most branches that could be mispredicted.
    fn positions(first: usize, words: &[u64], cells: &mut [u32]) -> () {
        let first = narrow(first * 64);
        let mut count = 0;
        for (&word, base) in words.iter().zip((first..).step_by(64)).filter(|word| *word.0 != 0) {
            let mut rest = word;
            let mut at = count;
            count += word.count_ones() as usize;
            while at < count {
                for cell in &mut cells[at..at + 4] {
                    *cell = base + rest.trailing_zeros();
                    rest &= rest.wrapping_sub(1);
                }
                at += 4;
            }
        }
    }

    /// How many words are not empty.
    fn occupied(words: &[u64]) -> usize {
        words.iter().map(|&word| usize::from(word != 0)).sum()
    }

    /// Moves the words that are not empty to `patches`. They are found 64 at a time, with no branch on each.
    fn take_patches(first: usize, words: &mut [u64], patches: &mut [Patch]) -> () {
        let mut count = 0;
        for (block, base) in words.chunks_mut(64).zip((narrow(first)..).step_by(64)) {
            let mut rest = block.iter().enumerate().fold(0, |all, (at, &word)| all | u64::from(word != 0) << at);
            while rest != 0 {
                let at = rest.trailing_zeros();
                patches[count] = Patch { number: base + at, bits: std::mem::take(&mut block[at as usize]) };
                count += 1;
                rest &= rest - 1;
            }
        }
    }

    fn count_patches(patches: &[Patch]) -> usize {
        patches.iter().map(|patch| patch.bits.count_ones() as usize).sum()
    }

    /// Sets the bits of some codes, in a bitmap whose first word has the number `first`.
    fn set_cells(first: usize, words: &mut [u64], cells: &[u32]) -> () {
        cells.iter().for_each(|&cell| words[word_of(cell) - first] |= bit_of(cell));
    }

    /// The least and the greatest.
    fn bounds(cells: &[u32]) -> (u32, u32) {
        cells.iter().fold((u32::MAX, 0), |(low, high), &cell| (low.min(cell), high.max(cell)))
    }

    fn is_subset(part: &[u64], whole: &[u64]) -> bool {
        part.iter().zip(whole).fold(0, |outside, (part, whole)| outside | (part & !whole)) == 0
    }
}
