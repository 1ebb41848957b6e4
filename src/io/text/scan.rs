//! Reading cells eight bytes at a time, with no branch on a byte.

use crate::io::convert::Converter;
use crate::io::convert::names::Place;
use crate::program::files::ColumnType;
use crate::term::cells::Cells;
use crate::term::word::Word;

/// The most cells that a line may have for [`IntegerLines`].
const WIDEST: usize = 8;

/// The value and the number of the digits that start these eight bytes.
#[inline(always)]
fn eight_digits(bytes: &[u8]) -> (u64, usize) {
    // A digit becomes its value. Any other byte then has its top bit set, or gets it by the addition.
    let word = u64::from_le_bytes(bytes.try_into().unwrap_or_default()) ^ 0x3030_3030_3030_3030;
    let others = (word | word.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080;
    let length = others.trailing_zeros() / 8;
    // The digits move to the top, with zeros before them. Then neighbours are combined, three times over.
    let digits = word.checked_shl(64 - 8 * length).unwrap_or(0);
    let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    ((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff, length as usize)
}

/// The same for 16 bytes.
#[inline(always)]
fn leading_digits(bytes: &[u8]) -> (i64, usize) {
    const POWERS: [u64; 9] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    match eight_digits(&bytes[..8]) {
        (high, 8) => {
            let (low, length) = eight_digits(&bytes[8..16]);
            ((high * POWERS[length] + low) as i64, 8 + length)
        }
        (value, length) => (value as i64, length),
    }
}

/// Reads a line of nothing but plain integers with no detour, which is four times as fast.
#[derive(Clone, Copy)]
pub(in crate::io) struct IntegerLines {
    width: usize,
    separator: u8,
    line_end: u8,
    /// The largest integer that every column takes.
    largest: i64,
    /// Whether every column takes negative ones.
    signed: bool,
}

impl IntegerLines {
    /// There is one if a record of `width` cells is the relation's columns in order, and each takes such integers.
    pub fn new(converter: &Converter<'_>, width: usize, separator: u8, line_end: u8) -> Option<IntegerLines> {
        if width > WIDEST || width != converter.columns().count() || separator.is_ascii_digit() {
            return None;
        }
        let mut lines = IntegerLines { width, separator, line_end, largest: i64::MAX, signed: separator != b'-' };
        for (position, (place, kind)) in converter.columns().enumerate() {
            match kind {
                _ if *place != Place::Cell(position) => return None,
                ColumnType::Any | ColumnType::Integer | ColumnType::Number => {}
                ColumnType::Word(word) if !word.is_float() => {
                    if matches!(word, Word::I32 | Word::U32) {
                        lines.largest = i32::MAX.into();
                    }
                    lines.signed &= !word.is_unsigned();
                }
                _ => return None,
            }
        }
        Some(lines)
    }

    /// Adds the row of the line that starts `text` and gives the line's length, if it is such a line.
    #[inline(always)]
    pub fn read(&self, text: &[u8], cells: &mut Cells<'_>) -> Option<usize> {
        let mut values = [0; WIDEST];
        let mut at = 0;
        for (column, value) in values[..self.width].iter_mut().enumerate() {
            let is_negative = self.signed & (*text.get(at)? == b'-');
            at += usize::from(is_negative);
            let (size, length) = leading_digits(text.get(at..at + 16)?);
            let is_padded = text[at] == b'0' && (length > 1 || is_negative);
            if length == 0 || size > self.largest || is_padded {
                return None;
            }
            at += length;
            let is_last = column + 1 == self.width;
            if is_last {
                at += usize::from(self.line_end == b'\n' && text.get(at) == Some(&b'\r'));
            }
            if *text.get(at)? != if is_last { self.line_end } else { self.separator } {
                return None;
            }
            at += 1;
            *value = size * (1 - 2 * i64::from(is_negative));
        }
        for &value in &values[..self.width] {
            cells.integer(value);
        }
        Some(at)
    }
}

/// The position of the first of these two marks, or else the length. Most cells are so short that calling a
/// search would cost more than the search.
#[inline(always)]
fn first_mark(bytes: &[u8], marks: [u8; 2]) -> usize {
    const ONES: u128 = u128::MAX / 255;
    if let Some(word) = bytes.first_chunk().copied().map(u128::from_le_bytes) {
        // A mark becomes a zero byte, and the subtraction sets the top bit of the first of those.
        let zeroed = marks.map(|mark| word ^ (ONES * u128::from(mark)));
        let [one, other] = zeroed.map(|word| word.wrapping_sub(ONES) & !word);
        let found = (one | other) & ONES << 7;
        if found != 0 {
            return found.trailing_zeros() as usize / 8;
        }
    }
    memchr::memchr2(marks[0], marks[1], bytes).unwrap_or(bytes.len())
}

/// Takes a line off the start of `text`. Each cell but the last goes to `give`, and the last is the result.
/// Both marks must be ASCII.
#[inline(always)]
pub(in crate::io) fn split_line<'t>(
    text: &mut &'t str,
    separator: u8,
    line_end: u8,
    mut give: impl FnMut(&'t str),
) -> &'t str {
    loop {
        let (cell, rest) = text.split_at(first_mark(text.as_bytes(), [separator, line_end]));
        *text = rest.get(1..).unwrap_or(rest);
        match rest.as_bytes().first() {
            Some(&mark) if mark != line_end => give(cell),
            _ => return cell,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_split_as_they_do_a_character_at_a_time() {
        let mut random = fastrand::Rng::with_seed(1);
        for rarity in (1..40).cycle().take(2000) {
            let marks = ['\t', '\n', '\u{8}', '\u{b}', '\u{89}', '\u{10a}', '\0'];
            let character = |_| if random.usize(..rarity) == 0 { marks[random.usize(..marks.len())] } else { 'a' };
            let whole: String = (0..90).map(character).collect();
            let mut text = &*whole;
            for line in whole.split_terminator('\n') {
                let mut cells = Vec::new();
                let last = split_line(&mut text, b'\t', b'\n', |cell| cells.push(cell));
                assert!(cells.into_iter().chain([last]).eq(line.split('\t')), "{whole:?}");
            }
            assert_eq!(text, "");
        }
    }
}
