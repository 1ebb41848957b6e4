//! Writing a relation's rows as lines. Each value is turned into text once, and threads lay out the lines.

use crate::store::Listing;
use crate::term::Term;
use rayon::prelude::*;
use std::io::{self, Write};

/// Texts this long or shorter are copied by one fixed-size move, which is three times as fast.
const SHORT: usize = 16;

/// About how many bytes of lines a thread lays out at a time.
const PART: usize = 384 << 10;

/// How many parts are laid out at once. One thread writes them, and it could not keep up with more.
const WIDEST_WAVE: usize = 4;

/// The text of each value of a column, with what goes before and after it in a line.
struct Texts {
    /// Ends in [`SHORT`] bytes of padding.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Texts {
    fn new(values: &[Term], text: impl Fn(&Term, &mut Vec<u8>) + Sync) -> Texts {
        let part = |values: &[Term]| {
            let mut bytes = Vec::new();
            let ends: Vec<usize> = values.iter().map(|value| (text(value, &mut bytes), bytes.len()).1).collect();
            (bytes, ends)
        };
        let mut texts = Texts { bytes: Vec::new(), ends: vec![0] };
        let parts: Vec<_> = values.par_chunks(4096).map(part).collect();
        texts.bytes.reserve_exact(parts.iter().map(|part| part.0.len()).sum::<usize>() + SHORT);
        for (bytes, ends) in parts {
            texts.ends.extend(ends.iter().map(|end| texts.bytes.len() + end));
            texts.bytes.extend(bytes);
        }
        texts.bytes.extend([0; SHORT]);
        texts
    }

    #[inline]
    fn get(&self, rank: u32) -> (&[u8], usize) {
        let (start, end) = (self.ends[rank as usize], self.ends[rank as usize + 1]);
        (&self.bytes[start..], end - start)
    }
}

/// Appends the first `length` of `bytes`, which are padded.
#[inline]
fn append(line: &mut Vec<u8>, (bytes, length): (&[u8], usize)) {
    if length <= SHORT {
        line.extend_from_slice(&bytes[..SHORT]);
        line.truncate(line.len() - SHORT + length);
    } else {
        line.extend_from_slice(&bytes[..length]);
    }
}

/// What surrounds the cells of a line.
pub(super) struct Punctuation<'a> {
    pub start: &'a str,
    pub between: &'a str,
    pub end: &'a str,
}

/// Writes a line for each row. `text` appends the text of a value in a column.
pub(super) fn write_lines(
    listing: &Listing<'_>,
    punctuation: &Punctuation<'_>,
    text: impl Fn(usize, &Term, &mut Vec<u8>) + Sync,
    out: &mut (dyn Write + Send),
) -> io::Result<()> {
    let last = listing.values.len() - 1;
    let column = |(column, values): (usize, &Vec<Term>)| {
        Texts::new(values, |value, bytes| {
            bytes.extend(if column == 0 { punctuation.start } else { "" }.bytes());
            text(column, value, bytes);
            bytes.extend(if column == last { punctuation.end } else { punctuation.between }.bytes());
        })
    };
    let texts: Vec<Texts> = listing.values.iter().enumerate().map(column).collect();
    let lay_out = |(part, place): (&std::ops::Range<usize>, &mut Vec<u8>)| {
        // The buffers' lengths lie side by side, so threads that wrote to them in place would fight over a cache line.
        let (mut prefix, mut lines) = (Vec::new(), std::mem::take(place));
        listing.each_group(part.clone(), |key, cells| {
            prefix.clear();
            key.iter().zip(&texts).for_each(|(&rank, texts)| append(&mut prefix, texts.get(rank)));
            let length = prefix.len();
            prefix.extend([0; SHORT]);
            for &rank in cells {
                append(&mut lines, (&prefix, length));
                append(&mut lines, texts[last].get(rank));
            }
        });
        *place = lines;
    };
    // One wave of parts is written while the next is laid out.
    let wave = (2 * rayon::current_num_threads()).min(WIDEST_WAVE);
    let (mut ready, mut next) = (vec![Vec::new(); wave], vec![Vec::new(); wave]);
    // A part stays in cache from when it is laid out until it is written.
    let line: usize = texts.iter().map(|texts| texts.bytes.len() / texts.ends.len()).sum();
    for parts in listing.parts(PART / line.clamp(8, PART)).chunks(wave).chain([&[][..]]) {
        let write =
            || ready.iter_mut().try_for_each(|lines: &mut Vec<u8>| out.write_all(lines).map(|()| lines.clear()));
        rayon::join(write, || parts.par_iter().zip(&mut next).for_each(lay_out)).0?;
        std::mem::swap(&mut ready, &mut next);
    }
    Ok(())
}
