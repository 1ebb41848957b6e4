//! Reading cells eight bytes at a time, with no branch on a byte.

/// The value and number of the digits that start these 16 bytes, found eight at a time with no branch on a digit.
#[inline(always)]
pub(super) fn leading_digits(bytes: &[u8]) -> (i64, usize) {
    const POWERS: [u64; 9] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    let eight = |bytes: &[u8]| {
        let word = u64::from_le_bytes(bytes.try_into().unwrap_or_default()) ^ 0x3030_3030_3030_3030;
        let length = ((word | word.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080).trailing_zeros() / 8;
        let digits = word.checked_shl(64 - 8 * length).unwrap_or(0);
        let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        ((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff, length as usize)
    };
    match eight(&bytes[..8]) {
        (high, 8) => {
            let (low, length) = eight(&bytes[8..16]);
            ((high * POWERS[length] + low) as i64, 8 + length)
        }
        (value, length) => (value as i64, length),
    }
}

/// The position of the first of these two marks, or else the length. Most cells are so short that calling a
/// search would cost more than the search.
#[inline(always)]
fn first_mark(bytes: &[u8], marks: [u8; 2]) -> usize {
    const ONES: u128 = u128::MAX / 255;
    if let Some(word) = bytes.first_chunk().copied().map(u128::from_le_bytes) {
        let [one, other] =
            marks.map(|mark| word ^ (ONES * u128::from(mark))).map(|word| word.wrapping_sub(ONES) & !word);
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
pub(super) fn split_line<'t>(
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
