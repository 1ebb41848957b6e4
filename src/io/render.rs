//! Writing a relation's rows as lines. Each value is turned into text once, and threads lay out the lines.

use crate::store::Listing;
use crate::term::Term;
use rayon::prelude::*;
use std::io::{self, Write};
use std::ops::Range;

/// Texts this long or shorter are copied by one fixed-size move, which is three times as fast.
const SHORT: usize = 16;

/// About how many bytes of lines a thread lays out at a time. So many stay in cache until they are written.
const PART: usize = 384 << 10;

/// Parts are sized as if no line had fewer bytes.
const SHORTEST_LINE: usize = 8;

/// How many values a thread turns into text at a time.
const VALUES_AT_A_TIME: usize = 4096;

/// How many parts are laid out at once. One thread writes them, and it could not keep up with more.
const WIDEST_WAVE: usize = 4;

/// The text of each value of a column, with what goes before and after it in a line.
struct Texts {
    /// Ends in [`SHORT`] bytes of padding.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Texts {
    /// `text` appends that of a value.
    fn new(values: &[Term], text: impl Fn(&Term, &mut Vec<u8>) + Sync) -> Texts {
        let part = |values: &[Term]| {
            let mut part = Texts { bytes: Vec::new(), ends: Vec::with_capacity(values.len()) };
            for value in values {
                text(value, &mut part.bytes);
                part.ends.push(part.bytes.len());
            }
            part
        };
        let mut texts = Texts { bytes: Vec::new(), ends: vec![0] };
        // A few parts are made at a time, so that the texts are not all held twice.
        for wave in values.chunks(VALUES_AT_A_TIME * rayon::current_num_threads() * 2) {
            let parts: Vec<Texts> = wave.par_chunks(VALUES_AT_A_TIME).map(part).collect();
            for part in parts {
                texts.ends.extend(part.ends.iter().map(|end| texts.bytes.len() + end));
                texts.bytes.extend(part.bytes);
            }
        }
        texts.bytes.extend([0; SHORT]);
        texts
    }

    /// The bytes from a value's text on, and the length of that text.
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

/// Appends the lines of a part of a listing. Rows that differ only in their last cells share the work for the others.
fn lay_out(listing: &Listing<'_>, texts: &[Texts], part: Range<usize>, lines: &mut Vec<u8>) {
    let last = &texts[texts.len() - 1];
    let mut prefix = Vec::new();
    listing.each_group(part, |key, cells| {
        prefix.clear();
        for (&rank, texts) in key.iter().zip(texts) {
            append(&mut prefix, texts.get(rank));
        }
        let length = prefix.len();
        prefix.extend([0; SHORT]);
        for &rank in cells {
            append(lines, (&prefix, length));
            append(lines, last.get(rank));
        }
    });
}

fn write_and_clear(buffers: &mut [Vec<u8>], out: &mut (dyn Write + Send)) -> io::Result<()> {
    for lines in buffers {
        out.write_all(lines)?;
        lines.clear();
    }
    Ok(())
}

/// Writes a line for each row. `text` appends the text of a value in a column.
pub(super) fn write_lines(
    listing: &Listing<'_>,
    punctuation: &Punctuation<'_>,
    text: impl Fn(usize, &Term, &mut Vec<u8>) + Sync,
    out: &mut (dyn Write + Send),
) -> io::Result<()> {
    let column_texts = |(column, values): (usize, &Vec<Term>)| {
        let before = if column == 0 { punctuation.start } else { "" };
        let after = if column + 1 == listing.values.len() { punctuation.end } else { punctuation.between };
        Texts::new(values, |value, bytes| {
            bytes.extend(before.bytes());
            text(column, value, bytes);
            bytes.extend(after.bytes());
        })
    };
    let texts: Vec<Texts> = listing.values.iter().enumerate().map(column_texts).collect();
    let fill = |(part, buffer): (&Range<usize>, &mut Vec<u8>)| {
        // The buffers' lengths lie side by side, so threads that wrote to them in place would fight over a cache line.
        let mut lines = std::mem::take(buffer);
        lay_out(listing, &texts, part.clone(), &mut lines);
        *buffer = lines;
    };
    let usual_line: usize = texts.iter().map(|texts| texts.bytes.len() / texts.ends.len()).sum();
    let parts = listing.parts(PART / usual_line.clamp(SHORTEST_LINE, PART));
    // One wave of parts is written while the next is laid out.
    let width = (2 * rayon::current_num_threads()).min(WIDEST_WAVE);
    let (mut ready, mut next) = (vec![Vec::new(); width], vec![Vec::new(); width]);
    for wave in parts.chunks(width) {
        let (written, ()) =
            rayon::join(|| write_and_clear(&mut ready, out), || wave.par_iter().zip(&mut next).for_each(fill));
        written?;
        std::mem::swap(&mut ready, &mut next);
    }
    write_and_clear(&mut ready, out)
}
