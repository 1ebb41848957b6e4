//! Symbols that are not UTF-8.
//!
//! Soufflé's symbols are bytes, and an atom is a `str`. So a byte that is no part of a character is held as its
//! *stand-in*, one of the last 128 code points. Where those code points occur themselves, each of their bytes has
//! a stand-in. Any bytes thus have one text, and nearly all UTF-8 is its own.

use super::Symbol;
use std::borrow::Cow;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::VecDeque;

/// The stand-in for the byte `b`, which is at least 0x80, is this code point plus `b`.
const BASE: u32 = 0x10_ff00;
/// The first byte of every stand-in, and of no character in common use.
const LEAD: u8 = 0xf4;

fn stands_for(c: char) -> Option<u8> {
    u32::from(c).checked_sub(BASE).and_then(|byte| u8::try_from(byte).ok()).filter(|byte| !byte.is_ascii())
}

#[inline]
fn has_stand_in(text: &str) -> bool {
    !text.is_ascii()
        && memchr::memchr_iter(LEAD, text.as_bytes()).any(|at| text[at..].starts_with(|c| stands_for(c).is_some()))
}

/// The text that holds these bytes.
#[inline]
pub(crate) fn to_text(bytes: &[u8]) -> Cow<'_, str> {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| !has_stand_in(text)) {
        return text.into();
    }
    let stand_in = |byte: u8| char::from_u32(BASE + u32::from(byte));
    let mut text = String::with_capacity(bytes.len() + 8);
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match stands_for(c) {
                Some(_) => text.extend(c.encode_utf8(&mut [0; 4]).bytes().filter_map(stand_in)),
                None => text.push(c),
            }
        }
        text.extend(chunk.invalid().iter().copied().filter_map(stand_in));
    }
    text.into()
}

/// The bytes that this text holds.
#[inline]
pub(crate) fn of_text(text: &str) -> Cow<'_, [u8]> {
    if !has_stand_in(text) {
        return text.as_bytes().into();
    }
    let mut bytes = Vec::with_capacity(text.len());
    for c in text.chars() {
        match stands_for(c) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(c.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    bytes.into()
}

/// How many bytes two texts start with in common.
#[inline]
fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    /// The bytes that one vector instruction compares.
    const BLOCK: usize = 16;
    let blocks = left.as_chunks::<BLOCK>().0.iter().zip(right.as_chunks::<BLOCK>().0);
    let skipped = BLOCK * blocks.take_while(|(x, y)| x == y).count();
    skipped + left[skipped..].iter().zip(&right[skipped..]).take_while(|(x, y)| x == y).count()
}

/// As [`of_text`], in constant time for a long symbol that this thread has lately asked about. A rule that takes each
/// character of one text would otherwise read all of it for each.
#[inline]
pub(crate) fn of_symbol(symbol: &Symbol) -> Cow<'_, [u8]> {
    /// A shorter text is read through in a few nanoseconds.
    const LONG: usize = 256;
    if symbol.len() >= LONG && is_known_to_be_plain(symbol) { symbol.as_bytes().into() } else { of_text(symbol) }
}

/// Whether a symbol has no stand-in. The last few that had none are remembered.
fn is_known_to_be_plain(symbol: &Symbol) -> bool {
    /// Enough for a rule that works on a few texts side by side.
    const REMEMBERED: usize = 4;
    thread_local! {
        /// Holding them keeps their addresses from being used again.
        static PLAIN: RefCell<VecDeque<Symbol>> = const { RefCell::new(VecDeque::new()) };
    }
    PLAIN.with_borrow_mut(|plain| {
        if plain.iter().any(|known| Symbol::ptr_eq(known, symbol)) {
            return true;
        }
        if has_stand_in(symbol) {
            return false;
        }
        plain.truncate(REMEMBERED - 1);
        plain.push_front(symbol.clone());
        true
    })
}

/// The order of the bytes that two texts hold.
#[inline]
pub(crate) fn compare(a: &str, b: &str) -> Ordering {
    /// The bytes of a stand-in after its [`LEAD`].
    const TRAILING: usize = 3;
    let (left, right) = (a.as_bytes(), b.as_bytes());
    let at = common_prefix(left, right);
    let order = left.get(at).cmp(&right.get(at));
    let may_stand_in = |text: &[u8]| text.get(at.saturating_sub(TRAILING)..=at).is_some_and(|it| it.contains(&LEAD));
    // A caller's text may have stand-ins for bytes that make a character, so equal bytes do not settle it.
    if may_stand_in(left) || may_stand_in(right) { of_text(a).cmp(&of_text(b)).then(order) } else { order }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_come_back_and_keep_their_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut sample = || -> Vec<u8> {
            let parts: [&[u8]; 9] =
                [b"a", b"z", b"\xc3", b"\xa9", b"\x80", b"\xff", b"\xf4\x8f", b"\xbe\x80", b"0123456789abcdef"];
            (0..random.usize(..5)).flat_map(|_| parts[random.usize(..parts.len())]).copied().collect()
        };
        for _ in 0..20_000 {
            let (a, b) = (sample(), sample());
            assert_eq!(*of_text(&to_text(&a)), *a);
            assert_eq!(compare(&to_text(&a), &to_text(&b)), a.cmp(&b), "{a:?} {b:?}");
        }
        for bytes in [&b"a"[..], b"\xff", b"b", b"c", b"\x80", b"d", b"e"].repeat(2) {
            let long = Symbol::from(to_text(&bytes.repeat(300)));
            assert!((0..2).all(|_| *of_symbol(&long) == bytes.repeat(300)));
        }
        assert!(matches!(to_text("Émile".as_bytes()), Cow::Borrowed("Émile")));
    }
}
