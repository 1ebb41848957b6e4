//! Rows as bytes. A cell spells its term out, and each term has one spelling. So two cells are equal just
//! when their terms are, in every process, and there is no dictionary to share or to collide in.

use crate::term::dictionary::Dictionary;
use crate::term::interner::Blocks;
use crate::term::{Term, deeper};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

// A cell is a number, which is eight times its content's length plus one of these kinds, and then the content.
const INTEGER: usize = 0;
const FLOAT: usize = 1;
const ATOM: usize = 2;
const STRING: usize = 3;
/// The content is the term's parts in prefix order.
const COMPOUND: usize = 4;
/// Among those parts, a name, which its arity follows.
const NAME: usize = 5;
/// The cell of a variable that has no value.
pub(crate) const ABSENT: &[u8] = &[6];

/// Cells, end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Row(SmallVec<[u8; 16]>);

/// Takes a number that is written seven bits at a time.
#[inline]
fn number(bytes: &mut &[u8]) -> usize {
    let (mut value, mut shift) = (0, 0);
    while let Some(&byte) = bytes.split_off_first() {
        (value, shift) = (value | usize::from(byte & 127) << shift, shift + 7);
        if byte < 128 {
            break;
        }
    }
    value
}

/// Takes a cell's kind and content.
#[inline]
fn part<'a>(bytes: &mut &'a [u8]) -> (usize, &'a [u8]) {
    let header = number(bytes);
    (header % 8, bytes.split_off(..header / 8).unwrap_or_default())
}

fn take_term(bytes: &mut &[u8]) -> Term {
    let (kind, mut content) = part(bytes);
    let word = || content.iter().rev().fold(0u64, |word, &byte| word << 8 | u64::from(byte));
    match kind {
        INTEGER => Term::Integer((word() >> 1).cast_signed() ^ -(word() & 1).cast_signed()),
        FLOAT => Term::Float(f64::from_bits(word())),
        ATOM => Term::Atom(String::from_utf8_lossy(content).into()),
        STRING => Term::String(String::from_utf8_lossy(content).into()),
        COMPOUND => take_term(&mut content),
        _ => deeper(|| Term::compound(String::from_utf8_lossy(content), (0..number(bytes)).map(|_| take_term(bytes)))),
    }
}

/// The term of a cell that is not absent.
pub(crate) fn term(mut cell: &[u8]) -> Term {
    take_term(&mut cell)
}

impl Row {
    /// The row of some ground terms.
    pub fn of<'t>(terms: impl IntoIterator<Item = &'t Term>) -> Row {
        let mut row = Row::default();
        terms.into_iter().for_each(|term| row.push_term(term));
        row
    }

    /// The loaded rows of a procedure.
    pub fn loaded<'a>(rows: &'a Blocks, arity: usize, dictionary: &'a Dictionary) -> impl Iterator<Item = Row> + 'a {
        rows.rows().map(move |codes| {
            let mut row = Row::default();
            codes[..arity].iter().for_each(|&code| row.push_term(&dictionary.decode(code)));
            row
        })
    }

    fn push_number(&mut self, mut value: usize) {
        while value >= 128 {
            self.0.push(value.to_le_bytes()[0] | 128);
            value >>= 7;
        }
        self.0.push(value.to_le_bytes()[0]);
    }

    fn push_content(&mut self, kind: usize, content: &[u8]) {
        self.push_number(content.len() * 8 + kind);
        self.push_cell(content);
    }

    fn push_word(&mut self, kind: usize, word: u64) {
        self.push_content(kind, &word.to_le_bytes()[..8 - word.leading_zeros() as usize / 8]);
    }

    fn push_part(&mut self, term: &Term) {
        match term {
            Term::Integer(value) => self.push_word(INTEGER, (value << 1 ^ value >> 63).cast_unsigned()),
            Term::Float(value) => self.push_word(FLOAT, value.to_bits()),
            Term::Atom(text) => self.push_content(ATOM, text.as_bytes()),
            Term::String(text) => self.push_content(STRING, text.as_bytes()),
            Term::Variable(_) => self.push_cell(ABSENT),
            Term::Compound(compound) => {
                self.push_content(NAME, compound.name().as_bytes());
                self.push_number(compound.arguments().len());
                deeper(|| compound.arguments().iter().for_each(|argument| self.push_part(argument)));
            }
        }
    }

    pub fn push_term(&mut self, term: &Term) {
        let Term::Compound(_) = term else { return self.push_part(term) };
        let mut parts = Row::default();
        parts.push_part(term);
        self.push_content(COMPOUND, &parts.0);
    }

    #[inline]
    pub fn push_cell(&mut self, cell: &[u8]) {
        self.0.extend_from_slice(cell);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    #[inline]
    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let whole = Some(rest).filter(|rest| !rest.is_empty())?;
            part(&mut rest);
            Some(&whole[..whole.len() - rest.len()])
        })
    }

    pub fn terms(&self) -> Vec<Term> {
        self.cells().map(term).collect()
    }
}

impl<'a> FromIterator<&'a [u8]> for Row {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(cells: I) -> Row {
        let mut row = Row::default();
        cells.into_iter().for_each(|cell| row.push_cell(cell));
        row
    }
}

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Row {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Row, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Row(bytes.into()))
    }
}
