//! Terms as bytes, for other processes. Each term has one spelling, so two are equal just when their bytes are.

use crate::term::{Term, deeper};

// A part is a number, which is eight times its content's length plus one of these kinds, and then the content.
const INTEGER: usize = 0;
const FLOAT: usize = 1;
const ATOM: usize = 2;
const STRING: usize = 3;
/// A compound term's name, which its arity and its arguments follow.
const NAME: usize = 4;

/// Takes a number that is written seven bits at a time.
pub(super) fn take_number(bytes: &mut &[u8]) -> usize {
    let (mut value, mut shift) = (0, 0);
    while let Some(&byte) = bytes.split_off_first() {
        (value, shift) = (value | usize::from(byte & 127).wrapping_shl(shift), shift + 7);
        if byte < 128 {
            break;
        }
    }
    value
}

pub(super) fn push_number(mut value: usize, bytes: &mut Vec<u8>) {
    while value >= 128 {
        bytes.push(value.to_le_bytes()[0] | 128);
        value >>= 7;
    }
    bytes.push(value.to_le_bytes()[0]);
}

pub(super) fn take_term(bytes: &mut &[u8]) -> Term {
    let header = take_number(bytes);
    let content = bytes.split_off(..header / 8).unwrap_or_default();
    let word = || content.iter().rev().fold(0u64, |word, &byte| word << 8 | u64::from(byte));
    let text = || String::from_utf8_lossy(content);
    match header % 8 {
        INTEGER => Term::Integer((word() >> 1).cast_signed() ^ -(word() & 1).cast_signed()),
        FLOAT => Term::Float(f64::from_bits(word())),
        ATOM => Term::Atom(text().into()),
        STRING => Term::String(text().into()),
        _ => deeper(|| Term::compound(text(), (0..take_number(bytes)).map(|_| take_term(bytes)))),
    }
}

/// Spells a ground term.
pub(super) fn push_term(term: &Term, bytes: &mut Vec<u8>) {
    let mut part = |kind: usize, content: &[u8]| {
        push_number(content.len() * 8 + kind, bytes);
        bytes.extend_from_slice(content);
    };
    let mut word = |kind, word: u64| part(kind, &word.to_le_bytes()[..8 - word.leading_zeros() as usize / 8]);
    match term {
        Term::Integer(value) => word(INTEGER, (value << 1 ^ value >> 63).cast_unsigned()),
        Term::Float(value) => word(FLOAT, value.to_bits()),
        Term::Atom(text) => part(ATOM, text.as_bytes()),
        Term::String(text) => part(STRING, text.as_bytes()),
        Term::Variable(_) => unreachable!("rows with variables have been refused"),
        Term::Compound(compound) => {
            part(NAME, compound.name().as_bytes());
            push_number(compound.arguments().len(), bytes);
            deeper(|| compound.arguments().iter().for_each(|argument| push_term(argument, bytes)));
        }
    }
}
