//! Sorting the codes of many texts.
//!
//! The names in an analysis are long, and agree for most of their length, so comparing two reads both nearly to the end.
//! Here each text is read once, some bytes at a time, and only numbers are compared. That is three times as fast.

use super::Term;
use super::bytes::of_text;
use super::dictionary::{Code, Dictionary, FIRST_ENTRY};
use rayon::prelude::*;
use std::borrow::Cow;

/// How many bytes of a text one key has. Its last byte says how many of them are the text's own.
const STRIDE: usize = size_of::<u128>() - 1;

/// With fewer texts, the work is not worth sharing among threads.
const WORTH_SHARING: usize = 4096;

struct Entry<'t> {
    key: u128,
    /// What has not yet gone into a key.
    rest: &'t [u8],
    code: Code,
}

impl Entry<'_> {
    fn take_key(&mut self) {
        let (now, rest) = self.rest.split_at(self.rest.len().min(STRIDE));
        let mut bytes = [0; STRIDE + 1];
        bytes[..now.len()].copy_from_slice(now);
        self.key = u128::from_be_bytes(bytes) | now.len() as u128;
        self.rest = rest;
    }
}

/// Sorts different texts by what is left of them.
fn sort_entries(entries: &mut [Entry<'_>]) {
    /// So few are sorted sooner by comparing them.
    const FEW: usize = 6;
    if entries.len() <= FEW {
        return entries.sort_unstable_by_key(|entry| entry.rest);
    }
    entries.iter_mut().for_each(Entry::take_key);
    let are_alike = |a: &Entry<'_>, b: &Entry<'_>| a.key == b.key;
    if entries.len() < WORTH_SHARING {
        entries.sort_unstable_by_key(|entry| entry.key);
        entries.chunk_by_mut(are_alike).filter(|run| run.len() > 1).for_each(|run| super::deeper(|| sort_entries(run)));
    } else {
        entries.par_sort_unstable_by_key(|entry| entry.key);
        entries.par_chunk_by_mut(are_alike).for_each(|run| super::deeper(|| sort_entries(run)));
    }
}

impl Dictionary {
    /// Sorts different codes in the standard order of their terms.
    pub fn sort(&self, codes: &mut [Code]) {
        // A text with stand-ins for bytes does not sort as it is stored.
        let entry = |&code: &Code| match self.entry(Some(code).filter(|&code| code >= FIRST_ENTRY)?)? {
            Term::Atom(text) if matches!(of_text(text), Cow::Borrowed(_)) => {
                Some(Entry { key: 0, rest: text.as_bytes(), code })
            }
            _ => None,
        };
        let Some(mut entries) = codes.par_iter().with_min_len(WORTH_SHARING).map(entry).collect::<Option<Vec<_>>>()
        else {
            // Codes follow the order of the input files, so a sort that finds runs has little to do.
            return codes.par_sort_by(|&a, &b| self.compare(a, b));
        };
        sort_entries(&mut entries);
        codes.iter_mut().zip(entries).for_each(|(code, entry)| *code = entry.code);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_sort_as_their_terms_compare() {
        let dictionary = crate::term::interner::Interner::new().finish(&mut [], &[]);
        let mut random = fastrand::Rng::with_seed(1);
        for (count, letters) in [(5, "ab"), (300, "\0a"), (9000, "\0\u{1}aé"), (300, "a\u{10ff80}é")] {
            let letters = Vec::from_iter(letters.chars());
            let mut text = || {
                let ending: String = (0..random.usize(..9)).map(|_| letters[random.usize(..letters.len())]).collect();
                Term::atom("x".repeat([0, 12, 15, 28][random.usize(..4)]) + &ending)
            };
            let terms: std::collections::BTreeSet<Term> = (0..count).map(|_| text()).collect();
            let expected = Vec::from_iter(terms.iter().map(|term| dictionary.encode(term)));
            let mut codes = expected.clone();
            random.shuffle(&mut codes);
            dictionary.sort(&mut codes);
            assert_eq!(codes, expected);
        }
    }
}
