//! Loops over the words of bitmaps, in AVX2 where the processor has it.
//!
//! Each kernel is written once, in plain Rust, and compiled twice. The plain x86-64 target has neither
//! 256-bit registers nor an instruction that counts bits.
#![allow(unsafe_code, reason = "calling a function compiled for features that were checked at run time")]

/// Setting `EMDEN_NO_AVX2` picks the plain kernels, so that tests reach both.
#[cfg(target_arch = "x86_64")]
static VECTORS: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("bmi1")
        && std::env::var_os("EMDEN_NO_AVX2").is_none()
});

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $kind:ty),*) -> $result:ty $body:block)*) => {$(
        $(#[$doc])*
        #[inline]
        pub(super) fn $name($($argument: $kind),*) -> $result {
            #[cfg(target_arch = "x86_64")]
            if *VECTORS {
                #[target_feature(enable = "avx2,popcnt,bmi1")]
                fn vectorised($($argument: $kind),*) -> $result $body
                // SAFETY: `VECTORS` is true only on a processor with these features.
                return unsafe { vectorised($($argument),*) };
            }
            $body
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
        let set = |(target, word): (&mut u64, &u64)| (word & !std::mem::replace(target, *target | word)).count_ones() as usize;
        target.iter_mut().zip(words).map(set).sum()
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
        let (mut count, first) = (0, crate::term::dictionary::narrow(first * 64));
        for (&word, base) in words.iter().zip((first..).step_by(64)).filter(|word| *word.0 != 0) {
            let (mut rest, mut at) = (word, count);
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

    fn is_subset(part: &[u64], whole: &[u64]) -> bool {
        part.iter().zip(whole).fold(0, |outside, (part, whole)| outside | (part & !whole)) == 0
    }
}
